"""Trying functions in frames until the checker accepts one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation, parse
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.certification import Certified, certify, deductions
from epicontrol.proof.lyapunov.flow import Domain, ReducedFlow, Side, is_kept, settle
from epicontrol.proof.lyapunov.frames import Frame, Question, below_threshold, frames
from epicontrol.proof.lyapunov.functions import Atoms, LyapunovFunction, as_terms, fitted, linear_weights
from epicontrol.proof.lyapunov.statement import Descent, GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.algebra import cancel, denominators, factors, ordered, put, rate_along, starred
from epicontrol.proof.scope.parameters import POSITIVE
from epicontrol.proof.scope.sampling import real_at, some_points
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.signs.lemmas import Finder

_RISES = "the function increases somewhere"


def thresholds(question: Question) -> Iterator[tuple[str, tuple[Relation, ...]]]:
    """Yield R0 <= 1 and then R0 < 1; or nothing more than the assumptions, if they settle the matter."""
    for operator in ("<=", "<"):
        relations = below_threshold(question.scope, operator) if question.is_disease_free else ()
        if relations and some_points(question.scope.region.within(*relations)):
            yield operator, relations
        elif operator == "<=":
            yield "", ()
            return


def construct(question: Question) -> Certified | str:
    """Return a proof, or what stood in the way of the last attempt."""
    obstacle = "no sum of Volterra, linear and quadratic terms was found that never increases"
    finder = Finder()
    for operator, threshold in thresholds(question):
        for frame, candidate in _attempts(question, operator, threshold):
            try:
                return _certified(question, frame, candidate, finder)
            except RejectedError as error:
                obstacle = error.cause if question.function is not None else obstacle
        if obstacle == _RISES:
            break  # leaving out R0 = 1 would not mend that
    return obstacle


def _attempts(
    question: Question, operator: str, threshold: Sequence[Relation]
) -> Iterator[tuple[Frame, LyapunovFunction]]:
    scope, seen = question.scope, []
    for frame in frames(question, operator, threshold):
        if question.function is not None:
            yield frame, LyapunovFunction(scope.resolve(question.function))
        elif question.is_disease_free:
            seen.append(frame)
            yield from ((frame, LyapunovFunction(function)) for function in _linear(scope, frame))
        else:
            yield from _fitted(frame)
    for frame in seen:
        yield from _fitted(frame)


def _linear(scope: Scope, frame: Frame) -> list[sp.Expr]:
    infected, generation = list(map(sp.Symbol, scope.model.infected)), scope.generation
    matrices = (matrix.applyfunc(scope.resolve) for matrix in (generation.F, generation.V))
    options = linear_weights(next(matrices), next(matrices), frame.core.region)
    return list(dict.fromkeys(sp.Add(*map(sp.Mul, weights, infected)) for weights in options))


def _fitted(frame: Frame) -> Iterator[tuple[Frame, LyapunovFunction]]:
    core, infected = frame.core, list(map(sp.Symbol, frame.statement.model.infected))
    present = [state for state, value in core.point.items() if core.region.signs(value) == POSITIVE]
    sides = (Side(state, strict=True) for state in present if -1 not in core.domain.signs(state))
    if not frame.absorbing:
        atoms = Atoms(frame.statement, replace(core, domain=core.domain.within(*sides)))
        yield from ((frame, candidate) for candidate in fitted(atoms, infected))


def _with_function(frame: Frame, function: sp.Expr) -> GlobalStatement:
    """Open the sides of the domain on which the function has a logarithm, and close the others."""
    core = frame.core
    arguments = (node.args[0] for node in core.reduce(function).atoms(sp.log))
    barriers = [f for a in arguments if is_rational(a) for f, _ in factors(a)[1] if core.domain.varies(f)]
    domain = []
    for relation, side in zip(frame.statement.domain, core.constraints(frame.statement.domain), strict=True):
        is_open = side.expression != 0 and any(
            not core.domain.varies(cancel(b / side.expression)) for b in barriers
        )
        domain.append(relation._replace(operator=relation.operator[0] + "=" * (not is_open)))
    return replace(frame.statement, domain=tuple(dict.fromkeys(domain)), function=function)


def _terms(
    question: Question, atoms: Atoms, expression: sp.Expr, shapes: set[sp.Expr]
) -> tuple[LyapunovTerm, ...]:
    """A user's function deserves the sign prover's time; one of ours gives way to the next."""
    terms = as_terms(atoms, expression, shapes)
    if terms is None and is_rational(expression):
        is_worth_it = question.function is not None or -1 not in atoms.domain.signs(expression)
        terms = (LyapunovTerm(cancel(expression)),) if is_worth_it else None
    require(terms is not None, "the function, or minus its derivative, is no sum of terms of known sign")
    return terms or ()


def _certified(question: Question, frame: Frame, candidate: LyapunovFunction, finder: Finder) -> Certified:
    statement = _with_function(frame, candidate.function)
    core = settle(statement, frame.solved, question.scope.prover).within(frame.absorbing)
    atoms, function = Atoms(statement, core), core.reduce(candidate.function)
    _require_smooth(function, core.domain)
    decrease = -rate_along(function, core.field)
    require(is_rational(decrease), "the derivative of the function is not rational")
    values = (real_at(decrease, point) for point in some_points(core.domain.joint()))
    require(all(value is None or value >= 0 for value in values), _RISES)
    _require_as_asked(question, statement, core)
    height = function - put(function, core.point)
    sums = (
        candidate.height or _terms(question, atoms, height, atoms.shapes_of_function(function)),
        candidate.decrease or _terms(question, atoms, decrease, atoms.shapes_of_rate(function)),
    )
    height, decrease = (tuple(t._replace(weight=atoms.readable(t.weight)) for t in terms) for terms in sums)
    evidence = Descent(frame.solved, frame.absorbing, height, decrease)
    document = certify(statement, evidence, finder)
    names = [*document["order"], *(starred(state).name for state in statement.states)]
    cases = [
        tuple(Relation(sp.Symbol(s["solve"]), "==", atoms.readable(parse(s["value"], names))) for s in steps)
        for steps in deductions(document["evidence"]["orbits"])
    ]
    return Certified(statement, evidence, cases, document)


def _require_smooth(function: sp.Expr, domain: Domain) -> None:
    logarithms = ordered(function.atoms(sp.log))
    plain = put(function, {node: sp.Dummy() for node in logarithms})
    arguments = [node.args[0] for node in logarithms]
    is_known = all(map(is_rational, [plain, *arguments, *denominators(function)]))
    require(is_known, "only functions built from rational functions and their logarithms can be certified")
    for argument in arguments:
        require(domain.holds(argument, POSITIVE), f"{to_text(argument)} could not be shown to be positive")


def _require_as_asked(question: Question, statement: GlobalStatement, core: ReducedFlow) -> None:
    """Given totals must hold for all parameters. A closed side opens only if it is crossed at once."""
    scope = question.scope
    field = {state: scope.resolve(scope.model.equations[state.name]) for state in statement.states}
    for total in (bound for bound in question.domain if bound.operator == "=="):
        drift = cancel(put(rate_along(total.left - total.right, field), statement.eliminated))
        require(drift == 0, f"{relation_text(total)} does not last for all parameters; assume what it needs")
    for bound in question.domain:
        if bound.operator in ("<=", ">=") and bound not in statement.domain:
            (constraint,) = core.constraints([bound])
            closed = replace(core, domain=core.domain.closure())
            opened = relation_text(bound._replace(operator=bound.operator[0]))
            cause = f"the function is not defined on all of {relation_text(bound)}; give the domain {opened}"
            require(is_kept(closed, constraint, POSITIVE), cause)
