"""The kinks of abs, min and max, at which Newton's method would cycle for ever.

Those that act before the final time go into `Epigraph` form. Those of the terminal cost cut the problem into
smooth pieces, which `solve_by_pieces` tries one after another.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Mask
from epicontrol.core.errors import ConvergenceError, InfeasibleError, UndecidedError
from epicontrol.optimal.candidates.guesses import first_guesses, primal_curves, resimulated
from epicontrol.optimal.candidates.refinement import state_errors
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import KINK, Formulation
from epicontrol.optimal.method import Method, RawSolution, Settings
from epicontrol.optimal.reductions.reduction import Reduction
from epicontrol.optimal.statement import Constraint

_KINKS = frozenset({ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX})
_JUMPS = frozenset({ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL})
_CROSSINGS = 12


def has_kinks(form: Formulation) -> bool:
    """Whether abs, min or max acts, before the final time, on something that the optimiser moves."""
    return bool(form.cached(_running, _KINKS).nodes)


def has_jumps(form: Formulation) -> bool:
    """Whether a comparison, a sign or a rounding does."""
    return bool(form.cached(_running, _JUMPS).nodes)


class Epigraph(Reduction):
    """The smooth problem in which ``max(a, b)`` is one more input, held above both ``a`` and ``b``.

    That is the same problem wherever the cost presses it down on them, as it does in a fuel cost or in a
    penalty above a threshold.
    """

    def __init__(self, form: Formulation) -> None:
        kinks = form.cached(_running, _KINKS)
        count = len(kinks.nodes)
        extra, bounds = ca.SX.sym("kink", count), list[ca.SX]()

        def stand_in(k: int, is_min: bool, sides: list[ca.SX]) -> ca.SX:
            value = extra[k]
            bounds.extend(value - side if is_min else side - value for side in sides)
            return value

        f, running, spending, excess = kinks.replaced(form.terms[:4], stand_in)
        lifted = form.with_terms(f, running, spending, ca.vertcat(excess, *bounds), *form.terms[4:])
        free = np.full(count, np.inf)
        lifted.u, lifted.inputs = ca.vertcat(form.u, extra), form.inputs + (KINK,) * count
        lifted.low, lifted.high = np.r_[form.low, -free], np.r_[form.high, free]
        lifted.rest = np.r_[form.rest, np.zeros(count)]
        lifted.paths = form.paths + [Constraint(KINK, "path", sp.S.Zero, sp.S.Zero)] * len(bounds)
        super().__init__(form, lifted)
        self._kinks = form.function(*kinks.nodes)

    def apply(self, guess: Curves) -> Curves:
        values = self.original.evaluate(self._kinks, guess.times, guess.x, guess.u)
        return primal_curves(self.reduced, guess.mesh, guess.x, np.concatenate([guess.u, values], axis=-1))

    def invert(self, curves: Curves) -> Curves:
        form, paths = self.original, len(self.original.paths)
        own = replace(
            curves,
            u=curves.u[..., : len(form.inputs)],
            multipliers=np.delete(curves.multipliers, range(paths, len(self.reduced.paths))),
            path_multipliers=curves.path_multipliers[..., :paths],
        )
        # A new input may have left its kink. That is harmless where the cost does not notice.
        strayed = state_errors(form, own).max() > 10 * state_errors(self.reduced, curves).max() + 1e-6
        return resimulated(form, own) if strayed else own


def solve_by_pieces(method: Method, form: Formulation, settings: Settings) -> RawSolution:
    """Return the method's answer, by pieces if the terminal cost has kinks and the method can."""
    if form.cached(_terminal).nodes:
        try:
            return _search_pieces(method, form, settings)
        except (ConvergenceError, InfeasibleError, UndecidedError):
            # The fault may be the piece's own. The problem as stated has the last word.
            settings.check_time("the search along the kinks of the terminal cost")
    return method(form, settings)


def _search_pieces(method: Method, form: Formulation, settings: Settings) -> RawSolution:
    """Where the edge of a piece binds, try its other side. If that is no better, the optimum lies on it."""
    start, own = settings.guess or next(first_guesses(form)), len(form.constraints)
    sides = (_sides(node, _operands(node)) for node in form.cached(_terminal).nodes)
    differences = form.function(*(a - b for a, b in sides))
    first = form.evaluate(differences, start.mesh[-1:], start.x[-1, -1], form.rest)[0] >= 0
    piece, before = SmoothPiece(form, first), np.inf
    guess = settings.guess and piece.apply(start)
    for _ in range(_CROSSINGS):
        found = method(piece.reduced, replace(settings, guess=guess))
        binding = (found.curves.multipliers * found.scales.constraints)[own:] > 1e-6 * found.scales.cost
        if not binding.any() or found.cost > before - settings.tolerance * found.scales.cost:
            return piece.retrieve(found)
        piece, before = SmoothPiece(form, piece.first ^ binding), found.cost
        guess = replace(found.curves.without_costates(), multipliers=0 * found.curves.multipliers)
    raise ConvergenceError("the optimum keeps crossing the kinks of the terminal cost", "Round them.")


class SmoothPiece(Reduction):
    """The problem that final conditions keep on one side of each kink of the terminal cost.

    ``first`` says of each kink whether its first argument is the greater.
    """

    def __init__(self, form: Formulation, first: Mask) -> None:
        edges = []

        def choose(k: int, is_min: bool, sides: list[ca.SX]) -> ca.SX:
            greater, less = sides if first[k] else sides[::-1]
            edges.append(less - greater)
            return less if is_min else greater

        (terminal,) = form.cached(_terminal).replaced([form.terminal], choose)
        piece = form.with_terms(*form.terms[:4], terminal, ca.vertcat(form.final_excess, *edges))
        piece.finals = form.finals + [Constraint(KINK, "final", sp.S.Zero, sp.S.Zero)] * len(edges)
        super().__init__(form, piece)
        self.first = first

    def apply(self, guess: Curves) -> Curves:
        return replace(guess, multipliers=np.r_[guess.multipliers, np.zeros(len(self.first))])

    def invert(self, curves: Curves) -> Curves:
        return replace(curves, multipliers=curves.multipliers[: len(self.original.constraints)])


class _Operations:
    """The ``nodes`` of a function's expression graph that are of these ``kinds``, and depend on ``moved``."""

    def __init__(self, function: ca.Function, moved: ca.SX, kinds: frozenset[int]) -> None:
        present = any(function.instruction_id(k) in kinds for k in range(function.n_instructions()))
        self._graph = ca.vertsplit(function.instructions_sx()) if present else []  # each after its operands
        self.nodes = [node for node in self._graph if node.op() in kinds and ca.depends_on(node, moved)]

    def replaced(
        self, terms: list[ca.SX], stand_in: Callable[[int, bool, list[ca.SX]], ca.SX]
    ) -> list[ca.SX]:
        """Return ``terms`` with ``stand_in(its number, whether a min, its two sides)`` for each kink."""
        rebuilt, places = dict[int, ca.SX](), {node.element_hash(): k for k, node in enumerate(self.nodes)}

        def current(nodes: list[ca.SX]) -> list[ca.SX]:
            return [rebuilt.get(node.element_hash(), node) for node in nodes]

        for node in self._graph:
            key, operands = node.element_hash(), current(_operands(node))
            if key in places:
                rebuilt[key] = stand_in(places[key], node.op() == ca.OP_FMIN, _sides(node, operands))
            elif operands:
                rebuilt[key] = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.op(), *operands)
        return [ca.vertcat(ca.SX(0, 1), *current(ca.vertsplit(term))) for term in terms]


def _operands(node: ca.SX) -> list[ca.SX]:
    return [node.dep(k) for k in range(node.n_dep())]


def _sides(kink: ca.SX, operands: list[ca.SX]) -> list[ca.SX]:
    return [operands[0], -operands[0]] if kink.op() == ca.OP_FABS else operands


def _running(form: Formulation, kinds: frozenset[int]) -> _Operations:
    return _Operations(form.point, ca.vertcat(form.x, form.u), kinds)


def _terminal(form: Formulation) -> _Operations:
    moved = ca.vertcat(form.x, form.t) if form.statement.is_free else form.x
    return _Operations(form.function(form.terminal), moved, _KINKS)
