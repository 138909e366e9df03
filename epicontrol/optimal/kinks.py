"""The kinks of abs, min and max, at which Newton's method would cycle for ever.

``max(a, b)`` becomes one more input, held above both ``a`` and ``b``. That is the same problem wherever
the cost presses it down on them, as it does in a fuel cost or in a penalty above a threshold.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.optimal.curves import POINTS, Curves, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.statement import Condition

KINK = "a kink"
KINKS = frozenset({ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX})
_JUMPS = frozenset({ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL})


def has_kinks(form: Formulation) -> bool:
    """Whether abs, min or max acts, before the final time, on something that the optimiser moves."""
    return bool(form.cached(_nodes, KINKS))


def has_jumps(form: Formulation) -> bool:
    """Whether a comparison, a sign or a rounding does."""
    return bool(form.cached(_nodes, _JUMPS))


def lift(form: Formulation, guess: Curves) -> tuple[Formulation, Curves]:
    """Return the smooth problem with an input for each kink, and the guess for it."""
    nodes = form.cached(_nodes, KINKS)
    extra, bounds = ca.SX.sym("kink", len(nodes)), list[ca.SX]()
    places = {node.element_hash(): k for k, node in enumerate(nodes)}

    def stand_in(node: Any, sides: list[ca.SX]) -> ca.SX:
        value = extra[places[node.element_hash()]]
        bounds.extend(value - side if node.op() == ca.OP_FMIN else side - value for side in sides)
        return value

    f, running, spending, excess = rebuild(form.cached(_graph), nodes, stand_in, form.terms[:4])
    lifted = form.with_terms(f, running, spending, ca.vertcat(excess, *bounds), form.terminal, form.miss)
    free = np.full(len(nodes), np.inf)
    lifted.u, lifted.inputs = ca.vertcat(form.u, extra), form.inputs + (KINK,) * len(nodes)
    lifted.low, lifted.high = np.r_[form.low, -free], np.r_[form.high, free]
    lifted.rest = np.r_[form.rest, np.zeros(len(nodes))]
    lifted.paths = form.paths + [Condition(KINK, "path", sp.S.Zero, sp.S.Zero)] * len(bounds)
    values = form.evaluate(form.function(*nodes), times_in(guess.mesh, POINTS), guess.x, guess.u)
    multipliers, pull = np.zeros(len(lifted.conditions)), np.zeros((len(guess.x), 4, len(lifted.paths)))
    u = np.concatenate([guess.u, values], axis=-1)
    return lifted, Curves(guess.mesh, guess.x, u, 0 * guess.x, multipliers, pull)


def lower(form: Formulation, lifted: Formulation, curves: Curves) -> Curves:
    """Return curves of the lifted problem without its own inputs and constraints."""
    multipliers = np.delete(curves.multipliers, range(len(form.paths), len(lifted.paths)))
    u, pull = curves.u[..., : len(form.inputs)], curves.pull[..., : len(form.paths)]
    return replace(curves, u=u, multipliers=multipliers, pull=pull)


def rebuild(
    graph: list[Any], kinks: list[Any], stand_in: Callable[[Any, list[ca.SX]], ca.SX], terms: list[ca.SX]
) -> list[ca.SX]:
    """Return ``terms``, whose operations are ``graph``, with ``stand_in(kink, its two sides)`` for each."""
    rebuilt, chosen = dict[int, ca.SX](), {node.element_hash() for node in kinks}
    for node in graph:
        parts = [rebuilt.get(node.dep(k).element_hash(), node.dep(k)) for k in range(node.n_dep())]
        if node.element_hash() in chosen:
            sides = [parts[0], -parts[0]] if node.op() == ca.OP_FABS else parts
            rebuilt[node.element_hash()] = stand_in(node, sides)
        elif parts:
            apply = ca.SX.unary if len(parts) == 1 else ca.SX.binary
            rebuilt[node.element_hash()] = apply(node.op(), *parts)
    return [
        ca.vertcat(ca.SX(0, 1), *(rebuilt.get(entry.element_hash(), entry) for entry in ca.vertsplit(term)))
        for term in terms
    ]


def _graph(form: Formulation) -> list[Any]:
    """Every operation of the problem, each after those that it needs."""
    return list(ca.vertsplit(form.point.instructions_sx()))


def _nodes(form: Formulation, operations: frozenset[int]) -> list[Any]:
    if not any(form.point.instruction_id(k) in operations for k in range(form.point.n_instructions())):
        return []
    moved = ca.vertcat(form.x, form.u)
    return [node for node in form.cached(_graph) if node.op() in operations and ca.depends_on(node, moved)]
