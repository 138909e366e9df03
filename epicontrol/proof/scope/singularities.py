"""Where a formula has a pole, is not real, jumps or has a corner."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation
from epicontrol.proof.scope.algebra import Values, ordered
from epicontrol.proof.scope.identity import is_zero
from epicontrol.proof.scope.inequalities import holds
from epicontrol.proof.scope.parameters import ParameterSet

_ZERO = sp.S.Zero


def requirements(*expressions: sp.Expr) -> list[Relation]:
    """Return what must hold for some expressions to be finite and real; ``!=`` is among the operators."""
    nodes = set().union(*(e.atoms(sp.Pow, sp.Function) for e in expressions))
    found = (need for node in ordered(nodes) for need in _needs(node))
    return list(dict.fromkeys(found))


def _needs(node: sp.Expr) -> Iterator[Relation]:
    if node.is_Pow and node.exp.is_Integer:
        parts = sp.Mul.make_args(node.base) if node.exp < 0 else ()
        yield from (Relation(part, "!=", _ZERO) for part in parts)
    elif node.is_Pow:
        yield Relation(node.base, ">=" if node.exp.is_positive else ">", _ZERO)
    elif isinstance(node, sp.log | sp.gamma):
        yield Relation(node.args[0], ">", _ZERO)
    elif isinstance(node, sp.tan):
        yield Relation(sp.cos(node.args[0]), "!=", _ZERO)
    elif isinstance(node, sp.asin | sp.acos):
        yield Relation(1 - node.args[0] ** 2, ">=", _ZERO)
    elif isinstance(node, sp.Mod):
        yield Relation(node.args[1], "!=", _ZERO)


def is_met(need: Relation, region: ParameterSet) -> bool:
    """Return whether one of the `requirements` is shown to hold throughout a region."""
    signs = "><" if need.operator == "!=" else [need.operator]
    return any(holds(need._replace(operator=sign), region) for sign in signs)


def provisos(region: ParameterSet, *expressions: sp.Expr, is_real: bool = True) -> tuple[Relation, ...]:
    """Return what is needed for some expressions to be defined, and is not shown to hold in a region."""
    needs = (need for need in requirements(*expressions) if is_real or need.operator != ">=")
    return tuple(need for need in needs if not is_met(need, region))


def switches(*expressions: sp.Expr) -> list[sp.Expr]:
    """Return the quantities at whose zeros some expressions may jump or have a corner."""
    found = []
    for node in set().union(*(e.atoms(sp.Function, sp.Min, sp.Max, sp.Rel) for e in expressions)):
        if isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
            found.append(node.args[0])
        elif isinstance(node, sp.Min | sp.Max | sp.Rel):
            found += [a - b for a, b in itertools.combinations(node.args, 2)]
        elif isinstance(node, sp.floor | sp.ceiling | sp.Mod):
            found.append(sp.sin(sp.pi * node.args[0] / sp.Mul(*node.args[1:])))
    return ordered(found)


def at_point(expression: sp.Expr, values: Values, region: ParameterSet) -> sp.Expr:
    """Substitute. A power of zero is zero only if its exponent is positive throughout the region."""
    try:
        return _at_point(expression, values, region)
    except InputError:
        with suppress(UndecidedError):  # sympy writes the slope of x^p as p*x^p/x
            return _at_point(sp.powsimp(expression, deep=True, combine="exp"), values, region)
        raise


def _at_point(expression: sp.Expr, values: Values, region: ParameterSet) -> sp.Expr:
    powers = (node for node in expression.atoms(sp.Pow) if not node.exp.is_number and node.base.has(*values))
    vanishing = ordered(node for node in powers if substitute(node.base, values) == 0)
    for node in vanishing:
        exponent = substitute(node.exp, values)
        is_known = exponent.free_symbols <= region.limits.keys()
        if not (is_known and holds(Relation(exponent, ">", _ZERO), region)):
            raise UndecidedError(
                f"{to_text(node)} at {to_text(node.base)} = 0 depends on its exponent; "
                f'assume = "{to_text(node.exp)} > 0", or a value for it, would settle that'
            )
    return substitute(expression, {**values, **dict.fromkeys(vanishing, _ZERO)})


def require_smooth(rates: Iterable[sp.Expr], point: Values, region: ParameterSet) -> None:
    """Raise `UndecidedError` if a point lies on a switch of the rates, where they have no Jacobian."""
    for switch in switches(*rates):
        if switch.has(*point) and is_zero(substitute(switch, point), region):
            raise UndecidedError(f"the rates switch at {to_text(switch)} = 0, and so have no Jacobian there")
