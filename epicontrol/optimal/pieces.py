"""A terminal cost with abs, min or max, solved piece by smooth piece.

Final conditions keep the answer on one side of each kink. Where one of them binds, the other side is
tried from there. If that is no better, the optimum lies on the kink.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.errors import ConvergenceError, InfeasibleError, UndecidedError
from epicontrol.optimal.curves import Mask
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.kinks import KINK, KINKS, rebuild
from epicontrol.optimal.scales import measure
from epicontrol.optimal.settings import Found, Method, Settings
from epicontrol.optimal.start import guesses
from epicontrol.optimal.statement import Condition

_CROSSINGS = 12


def solve_by_pieces(method: Method, form: Formulation, settings: Settings) -> Found:
    """Return the method's answer, by pieces if the terminal cost has kinks and the method can."""
    if form.cached(_kinks):
        try:
            return _walk(method, form, settings)
        except (ConvergenceError, InfeasibleError, UndecidedError):
            # The fault may be the piece's own. The problem as stated has the last word.
            settings.check_time("the search along the kinks of the terminal cost")
    return method(form, settings)


def _walk(method: Method, form: Formulation, settings: Settings) -> Found:
    start, own = settings.guess or next(guesses(form)), len(form.conditions)
    differences = form.function(*(a - b for a, b in map(_sides, form.cached(_kinks))))
    first = form.evaluate(differences, start.mesh[-1:], start.x[-1, -1], form.rest)[0] >= 0
    guess = settings.guess and replace(start, multipliers=np.r_[start.multipliers, np.zeros(len(first))])
    before = np.inf
    for _ in range(_CROSSINGS):
        piece = _piece(form, first)
        found = method(piece, replace(settings, guess=guess))
        binding = (found.curves.multipliers * found.scales.conditions)[own:] > 1e-6 * found.scales.cost
        if not binding.any() or found.cost > before - settings.tolerance * found.scales.cost:
            curves = replace(found.curves, multipliers=found.curves.multipliers[:own])
            lifted = found.lifted or (piece, found)
            return replace(found, curves=curves, scales=measure(form, curves), lifted=lifted)
        first, before = first ^ binding, found.cost
        guess = replace(found.curves, costate=0 * found.curves.x, multipliers=0 * found.curves.multipliers)
    raise ConvergenceError("the optimum keeps crossing the kinks of the terminal cost", "Round them.")


def _piece(form: Formulation, first: Mask) -> Formulation:
    """Return the problem in which, of each kink's two sides, the first is the greater or else the second."""
    places = {node.element_hash(): k for k, node in enumerate(form.cached(_kinks))}
    limits = []

    def choose(node: Any, sides: list[ca.SX]) -> ca.SX:
        greater, less = sides if first[places[node.element_hash()]] else sides[::-1]
        limits.append(less - greater)
        return less if node.op() == ca.OP_FMIN else greater

    (terminal,) = rebuild(form.cached(_graph), form.cached(_kinks), choose, [form.terminal])
    piece = form.with_terms(*form.terms[:4], terminal, ca.vertcat(form.miss, *limits))
    piece.finals = form.finals + [Condition(KINK, "final", sp.S.Zero, sp.S.Zero)] * len(limits)
    return piece


def _sides(node: Any) -> tuple[ca.SX, ca.SX]:
    return node.dep(0), -node.dep(0) if node.op() == ca.OP_FABS else node.dep(1)


def _graph(form: Formulation) -> list[Any]:
    return list(ca.vertsplit(form.function(form.terminal).instructions_sx()))


def _kinks(form: Formulation) -> list[Any]:
    if form.terminal.is_constant():
        return []
    moved = ca.vertcat(form.x, form.t) if form.statement.is_free else form.x
    return [node for node in form.cached(_graph) if node.op() in KINKS and ca.depends_on(node, moved)]
