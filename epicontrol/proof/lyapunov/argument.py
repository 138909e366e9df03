"""The hypotheses of the theorem behind every proof of global stability.

Let f be rational and regular on a forward-invariant domain whose solutions stay in compact sets, and let
L >= L(x*) and L' <= 0 there. If x* is the only complete bounded orbit on which L' = 0, then it is the only
complete bounded orbit at all: L has the same limit at both ends of one, so is constant on it. A point that
is the largest invariant set of each compact forward-invariant neighbourhood is stable, and attracts every
solution. So L need not be definite, and need only work where all complete bounded orbits lie.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation
from epicontrol.proof.checker.reading import require
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import cancel, denominators, linear_in, ordered, put, rate_along
from epicontrol.proof.lyapunov.boundedness import check_bounded
from epicontrol.proof.lyapunov.domain import Constraint, Domain
from epicontrol.proof.lyapunov.identity import is_zero
from epicontrol.proof.lyapunov.lasalle import largest_invariant_set
from epicontrol.proof.lyapunov.region import AT_LEAST_ZERO, NEGATIVE, POSITIVE, Oracle, relation_text
from epicontrol.proof.lyapunov.setting import Setting, settle
from epicontrol.proof.lyapunov.statement import Evidence, Statement, Term


def check_argument(statement: Statement, evidence: Evidence, oracle: Oracle) -> list[tuple[Relation, ...]]:
    """Reject unless every hypothesis holds. Return the cases of LaSalle's condition."""
    setting = settle(statement, evidence.solved, oracle)
    check_domain(setting)
    core = setting
    for bound in evidence.absorbing:
        require(absorbs(core, bound), f"solutions could not be shown to enter {relation_text(bound)}")
        core = core.within([bound])
    function = setting.reduce(statement.function)
    check_smooth(function, core.domain)
    height, decrease = (
        [Term(setting.reduce(term.weight), term.shape, setting.reduce(term.argument)) for term in terms]
        for terms in (evidence.function, evidence.decrease)
    )
    _check_sum(function - put(function, setting.point), height, core.domain, "the function")
    _check_sum(-rate_along(function, setting.field), decrease, core.domain, "minus its derivative")
    # Outside absorbing bounds the function may rise, so it bounds nothing there.
    check_bounded(setting, () if evidence.absorbing else height)
    return largest_invariant_set(core, [term.zero for term in decrease])


def check_domain(setting: Setting) -> None:
    """Reject unless the domain holds the equilibrium, the field is regular on it, and no solution leaves."""
    _check_regular(setting.field.values(), setting.domain)
    _check_regular(setting.point.values(), setting.domain)
    for constraint in setting.domain.constraints:
        text = relation_text(constraint.relation)
        _check_regular([constraint.expression], setting.domain)
        inside = setting.region.signs(put(constraint.expression, setting.point)) <= constraint.signs
        require(inside, f"the equilibrium could not be shown to meet {text}")
        require(
            constraint.strict or is_kept(setting, constraint), f"solutions could not be shown to keep {text}"
        )


def face(setting: Setting, constraint: Constraint) -> tuple[sp.Symbol, sp.Expr] | None:
    """Return the face on which a constraint is tight, as a state and its value."""
    for state in setting.domain.states:
        line = linear_in(constraint.expression, state)
        if line and 0 not in setting.region.signs(line[0]):
            return state, line[1]
    return None


def is_kept(setting: Setting, constraint: Constraint) -> bool:
    """Return whether the field points inwards on a face, which is Nagumo's condition on a polyhedron."""
    if not setting.domain.varies(constraint.expression):
        return True
    if (side := face(setting, constraint)) is None:
        return False
    rate = cancel(rate_along(constraint.expression, setting.field))
    return setting.domain.at(*side).holds(put(rate, dict([side])), AT_LEAST_ZERO)


def absorbs(setting: Setting, bound: Relation) -> bool:
    """Return whether solutions beyond a bound move towards it, so that no complete bounded orbit is there."""
    (constraint,) = setting.constraints([bound])
    beyond = setting.domain.within(Constraint(cancel(-constraint.expression), strict=True))
    return (
        not constraint.strict and beyond.signs(rate_along(constraint.expression, setting.field)) == POSITIVE
    )


def check_smooth(function: sp.Expr, domain: Domain) -> None:
    """Reject unless a function is built from rational functions and their logarithms, all defined."""
    logarithms = ordered(function.atoms(sp.log))
    plain = put(function, {node: sp.Dummy() for node in logarithms})
    arguments = [node.args[0] for node in logarithms]
    is_known = all(map(is_rational, [plain, *arguments, *denominators(function)]))
    require(is_known, "only functions built from rational functions and their logarithms can be certified")
    _check_regular([function], domain)
    for argument in arguments:
        require(domain.holds(argument, POSITIVE), f"{to_text(argument)} could not be shown to be positive")


def _check_regular(expressions: Iterable[sp.Expr], domain: Domain) -> None:
    for divisor in ordered(divisor for expression in expressions for divisor in denominators(expression)):
        is_safe = domain.signs(divisor) == NEGATIVE or domain.holds(divisor, POSITIVE)
        require(is_safe, f"the denominator {to_text(divisor)} may vanish in the domain")


def _check_sum(expression: sp.Expr, terms: Sequence[Term], domain: Domain, what: str) -> None:
    for term in terms:
        require(is_rational(term.weight) and is_rational(term.argument), f"a term of {what} is not rational")
        _check_regular([cancel(term.weight), cancel(term.argument)], domain)
        is_defined = term.shape != "entropy" or domain.holds(term.argument, POSITIVE)
        is_signed = is_defined and domain.holds(term.weight, AT_LEAST_ZERO)
        require(is_signed, f"{what} could not be shown to be non-negative")
    rest = expression - sp.Add(*(term.value for term in terms))
    require(is_zero(rest, domain.region), f"{what} is not the sum of its terms")
