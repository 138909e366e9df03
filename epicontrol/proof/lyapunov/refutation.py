"""Exact counterexamples: to a function, to a domain, or to global stability itself."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicontrol.analysis.stability.routh import routh
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.wording import sentences
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.documents import Document
from epicontrol.proof.lyapunov.certification import draft
from epicontrol.proof.lyapunov.construction import thresholds
from epicontrol.proof.lyapunov.flow import ReducedFlow, face, settle, unsolved
from epicontrol.proof.lyapunov.frames import Frame, Question, frames
from epicontrol.proof.lyapunov.statement import GlobalStatement
from epicontrol.proof.scope.algebra import Values, put, rate_along, starred
from epicontrol.proof.scope.endemic import solve_all
from epicontrol.proof.scope.parameters import ParameterSet
from epicontrol.proof.scope.sampling import (
    Point,
    completed,
    contains,
    decide,
    meets,
    nearby,
    points,
    real_at,
    some_points,
)
from epicontrol.proof.scope.witness import Witness, witness

_SAMPLES = 120


class Refuted(NamedTuple):
    """Why a statement is false."""

    statement: GlobalStatement
    reason: str
    witness: Witness
    document: Document


Attempt = Iterator[tuple[str, Values, dict[str, object]]]


def refute(question: Question, *, quickly: bool = False) -> Refuted | None:
    """Return a counterexample, if one is found; ``quickly`` tries only what takes no search."""
    operator, threshold = next(thresholds(question))
    options = list(
        itertools.islice(frames(question, operator, threshold), 1 if question.function is None else None)
    )
    # A function is judged where it has the best chance: with every total and every bound in force.
    wide, narrow = options[0], options[-1]
    others = itertools.chain(_moved(wide.core), () if quickly and threshold else _endemic(question, wide))
    attempts = [
        (narrow, _against_function(question, narrow)),
        (wide, _against_domain(question, wide)),
        (wide, _other_equilibria(question, wide.core, others)),
        (wide, _on_the_boundary(question, wide)),
        (wide, _instability(wide.core, (some_points if quickly else points)(wide.core.region))),
    ]
    for frame, attempt in attempts:
        for reason, point, figures in attempt:
            statement = replace(frame.statement, domain=(*frame.statement.domain, *frame.absorbing))
            document = draft(statement)
            return Refuted(
                statement, reason, witness(point, figures), document | {"text": sentences(document)}
            )
    return None


def _negative(
    expression: sp.Expr, region: ParameterSet, tried: Iterable[Point]
) -> Iterator[tuple[Point, sp.Expr]]:
    """Yield where an expression is negative, and its value: of the points ``tried``, then the prover's."""
    for point in itertools.chain(tried, _from_prover(expression, region)):
        value = real_at(expression, point)
        if value is not None and value < 0:
            yield point, value


def _from_prover(expression: sp.Expr, region: ParameterSet) -> Iterator[Point]:
    found = decide(expression, False, region).counterexample if is_rational(expression) else None
    if found is not None:
        yield from (point | found for point in some_points(region) if contains(region, point | found))


def _far_and_near(setting: ReducedFlow, preferred: Values) -> Iterator[Point]:
    """A wrong weight may show only close to the equilibrium."""
    joint, rng = setting.domain.joint(), random.Random(0)
    far = list(itertools.islice(points(joint, preferred), _SAMPLES))
    close = (nearby(completed(point, setting.point), setting.point, rng) for point in far)
    yield from (*far, *(point for point in close if contains(joint, point)))


def _against_function(question: Question, frame: Frame) -> Attempt:
    if question.function is None:
        return
    core, preferred = frame.core, question.scope.preferred
    function = core.reduce(question.scope.resolve(question.function))
    height, decrease = function - put(function, core.point), -rate_along(function, core.field)
    for expression, sign, reason, label in (
        (decrease, -1, "the function increases along a solution", "derivative of the function"),
        (height, 1, "the function is not least at the equilibrium", "function less its value there"),
    ):
        for point, value in _negative(expression, core.domain.joint(), _far_and_near(core, preferred)):
            yield reason, completed(point, core.values), {label: sign * value}


def _against_domain(question: Question, frame: Frame) -> Attempt:
    setting = frame.core
    bounds = [relation for relation in question.domain if relation.operator != "=="]
    for bound, constraint in zip(bounds, setting.constraints(bounds), strict=True):
        text, inside = relation_text(bound), put(constraint.expression, setting.point)
        for point, value in _negative(inside, setting.region, some_points(setting.region)):
            yield f"the equilibrium breaks {text}", completed(point, setting.values), {"by": -value}
        if (side := face(setting, constraint)) is not None:
            inward = put(rate_along(constraint.expression, setting.field), dict([side]))
            region = setting.domain.at(*side).joint()
            for point, value in _negative(inward, region, itertools.islice(points(region), _SAMPLES)):
                found = completed(completed(point, dict([side])), setting.values)
                if all((real_at(c.expression, found) or 0) >= 0 for c in setting.domain.constraints):
                    yield f"solutions leave the domain through {text}", found, {"outward speed": -value}


def _other_equilibria(question: Question, setting: ReducedFlow, candidates: Iterable[Point]) -> Attempt:
    has_logarithm = question.function is not None and question.function.has(sp.log)
    for point in candidates if question.is_disease_free else ():
        home = completed(point, setting.point)
        rooms = [
            (real_at(c.expression, point), c.strict or has_logarithm) for c in setting.domain.constraints
        ]
        is_inside = all(
            room is not None and (room > 0 or (room == 0 and not is_open)) for room, is_open in rooms
        )
        if is_inside and home != point and all(real_at(rate, point) == 0 for rate in setting.field.values()):
            distance = max(abs(home[state] - point[state]) for state in setting.point)
            yield (
                "the domain holds another equilibrium",
                completed(point, setting.values),
                {"distance": distance},
            )


def _on_the_boundary(question: Question, frame: Frame) -> Attempt:
    """Where the user closes a side of the domain, the disease-free state may lie on it."""
    scope, setting = question.scope, frame.core
    if question.is_disease_free or not scope.model.infected or not question.domain:
        return
    try:
        free = {
            sp.Symbol(n): setting.reduce(scope.resolve(v)) for n, v in scope.generation.disease_free.items()
        }
    except (InputError, UndecidedError):
        return
    asked = setting.constraints(r for r in question.domain if r.operator in ("<=", ">="))
    for values in some_points(setting.region):
        point = completed(values, {state: free[state] for state in setting.field if state in free})
        if not setting.field.keys() <= point.keys():
            return
        infected = [sp.Symbol(name) for name in scope.model.infected]
        is_asked = any(c.expression.has(*infected) and real_at(c.expression, point) == 0 for c in asked)
        sides = [c.relation for c in setting.domain.constraints]
        is_at_rest = all(real_at(rate, point) == 0 for rate in setting.field.values())
        if (
            is_asked
            and is_at_rest
            and all(meets(side, point) for side in sides)
            and completed(point, setting.point) != point
        ):
            reason = "the disease-free state lies on a closed side of the domain; write that side with < or >"
            yield reason, completed(point, setting.values), {}


def _moved(setting: ReducedFlow) -> Iterator[Point]:
    """Yield the equilibrium with one state changed: in a closed population any share may be immune."""
    for point in some_points(setting.region)[:1]:
        home = completed(point, setting.point)
        for state in setting.point:
            yield from (
                home | {state: home[state] + step} for step in (-home[state] / 2, sp.Rational(1, 1000))
            )


def _endemic(question: Question, frame: Frame) -> Iterator[Point]:
    statement = replace(frame.statement, point={})
    try:
        setting = settle(
            statement, solve_all(unsolved(statement, question.scope.prover)[1])[0], question.scope.prover
        )
    except (InputError, UndecidedError, RejectedError):
        return
    stars = set(map(starred, statement.states))
    for point in some_points(setting.region):
        found = completed(completed(point, setting.point), setting.values)
        yield {symbol: value for symbol, value in found.items() if symbol not in stars}


def _instability(setting: ReducedFlow, tried: Iterable[Point]) -> Attempt:
    jacobian = sp.Matrix(list(setting.field.values())).jacobian(list(setting.field))
    for point in tried:
        home = completed(point, setting.point)
        # On the boundary, the unstable direction may point out of the domain.
        if not all(
            (real_at(constraint.expression, home) or 0) > 0 for constraint in setting.domain.constraints
        ):
            continue
        entries = [real_at(entry, home) for entry in jacobian]
        if not all(entry is not None and entry.is_Rational for entry in entries):
            continue
        matrix = sp.Matrix(*jacobian.shape, entries)
        worst = max(np.linalg.eigvals(np.array(matrix, dtype=float)), key=lambda z: (z.real, z.imag))
        if worst.real > 0 and routh(matrix.charpoly().all_coeffs()).right:
            yield "the equilibrium is unstable", completed(point, setting.values), {"eigenvalue": worst}
