"""The characteristic polynomial of a model at a point."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.stability.jacobian import SymbolicPoint, symbolic_jacobian, symbolic_point
from epicontrol.analysis.stability.routh import MAX_DEGREE
from epicontrol.analysis.structure.conservation import lifting, structure
from epicontrol.analysis.structure.reduction import read_symbols
from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result
from epicontrol.exact.matrices import characteristic, diagonal_blocks
from epicontrol.exact.rational import Field, RationalFunction, monic_factors
from epicontrol.exact.rewriting import fresh_symbol, rewritten
from epicontrol.exact.routh_hurwitz import stability_conditions
from epicontrol.model.model import Model, require_autonomous, require_values, system_of
from epicontrol.model.types import Names, Point


@dataclass(frozen=True, repr=False, eq=False)
class CharacteristicPolynomial(Result):
    """det(z - J), where J is the Jacobian without conserved totals and counters. `routh` accepts it.

    Attributes
    ----------
    coefficients
        By falling powers of ``variable``, in terms of the parameters; floats without a closed form.
    values
        The coefficients at the model's values; ``None`` at a point that is given in terms of states, and
        while values are missing.
    expression
        The polynomial as a product of irreducible factors, in terms of the parameters.
    formula
        The same in terms of R0. A state that is the root of a quadratic stays in it.
    conditions
        The Hurwitz conditions of ``formula`` that positive parameters do not already make true. Roots
        that are zero throughout a continuum are left aside. ``None`` if they are too long, and for a
        Caputo model, to which they do not apply.
    """

    model: Model
    variable: sp.Symbol
    coefficients: tuple[sp.Expr, ...]
    values: tuple[float, ...] | None
    expression: sp.Expr
    formula: sp.Expr
    conditions: tuple[sp.Basic, ...] | None = None
    _factors: tuple[tuple[tuple[sp.Expr, ...], int], ...] = ()

    _json = "variable coefficients values expression formula conditions"


def characteristic_polynomial(
    model: Model, at: Point | None = None, *, symbols: Names = (), time_limit: float = 10
) -> CharacteristicPolynomial:
    """Compute the characteristic polynomial of the Jacobian, factored and in terms of R0.

    Parameters
    ----------
    model, at, symbols, time_limit
        As for `jacobian`.

    Returns
    -------
    CharacteristicPolynomial
        Its coefficients, its factors and their Hurwitz conditions.

    Examples
    --------
    >>> import epicontrol as ec
    >>> polynomial = ec.characteristic_polynomial(ec.load("sis"), "endemic")
    >>> polynomial.expression, polynomial.conditions
    (beta - gamma + z, (R0 > 1,))
    """
    require_autonomous(model, "a characteristic polynomial")
    if len(structure(model).states) > MAX_DEGREE:
        cause = f"the polynomial would have a degree above the limit of {MAX_DEGREE}"
        raise InputError(cause, "Use the eigenvalues of ec.equilibria(model).")
    at = dict(zip(model.states, model.states, strict=True)) if at is None else at
    place = symbolic_point(model, at, read_symbols(model, symbols), time_limit)
    z, states = fresh_symbol("z", system_of(model).names), map(sp.Symbol, model.states)
    is_general = place.equilibrium is None and sp.Tuple(*(place.state or {}).values()).has(*states)
    values = None if is_general or (model.missing and place.state is not None) else _values(model, place)
    if place.state is None:
        terms = tuple(map(sp.Float, values or ()))
        whole = _polynomial(terms, z)
        return CharacteristicPolynomial(model, z, terms, values, whole, whole, None, ((terms, 1),))
    found = Budget(time_limit).run(lambda: _symbolic(model, place, z), "the characteristic polynomial")
    return replace(found, model=model, values=values)


def factors_of(polynomial: CharacteristicPolynomial) -> tuple[tuple[tuple[sp.Expr, ...], int], ...]:
    """Return the coefficients of each factor of ``formula``, with its multiplicity."""
    return polynomial._factors


def _values(model: Model, place: SymbolicPoint) -> tuple[float, ...]:
    require_values(model, "a polynomial without a closed form")
    found = place.equilibrium
    roots = found.eigenvalues if found else SteadyStates(model).eigenvalues(place.values(model))
    return tuple(np.atleast_1d(np.poly(roots)).real.tolist())


def _polynomial(terms: Sequence[sp.Expr], z: sp.Symbol) -> sp.Expr:
    return sp.Add(*(term * z**power for power, term in enumerate(reversed(terms))))


def _symbolic(model: Model, place: SymbolicPoint, z: sp.Symbol) -> CharacteristicPolynomial:
    kept = [model.states.index(state) for state in structure(model).states]
    lift = lifting(model)
    matrix = symbolic_jacobian(model, place)[kept, :] * sp.Matrix(*lift.shape, list(lift.flat))
    field = Field(matrix, [z])
    factors: Counter[tuple[sp.Expr, ...]] = Counter()
    product = [field.ratio(sp.S.One)]
    for block in diagonal_blocks([[field.ratio(entry) for entry in row] for row in matrix.tolist()]):
        terms = characteristic(block)
        product = _times(product, terms)
        for factor, power in monic_factors(terms):
            factors[tuple(map(field.tidy, factor))] += power
    readable = {tuple(rewritten(term, place.numbers) for term in f): n for f, n in factors.items()}
    return CharacteristicPolynomial(
        model,
        z,
        coefficients=tuple(field.tidy(term).xreplace(place.root) for term in product),
        values=None,
        expression=_product(factors, z).xreplace(place.root),
        formula=_product(readable, z),
        conditions=None if model.orders else _conditions(model, place, list(readable)),
        _factors=tuple(sorted(readable.items(), key=lambda item: len(item[0]))),
    )


def _times(left: Sequence[RationalFunction], right: Sequence[RationalFunction]) -> list[RationalFunction]:
    product = [left[0] * 0] * (len(left) + len(right) - 1)
    for i, a in enumerate(left):
        for j, b in enumerate(right):
            product[i + j] += a * b
    return product


def _product(factors: Mapping[tuple[sp.Expr, ...], int], z: sp.Symbol) -> sp.Expr:
    return sp.Mul(*(_polynomial(terms, z) ** power for terms, power in factors.items()))


def _conditions(
    model: Model, place: SymbolicPoint, factors: list[tuple[sp.Expr, ...]]
) -> tuple[sp.Basic, ...] | None:
    if place.equilibrium is not None and place.equilibrium.free:
        factors = [terms for terms in factors if terms != (1, 0)]
    ranges, symbols = system_of(model).ranges, sp.Tuple(*factors).free_symbols
    positive = {s for s in symbols if (ranges[s.name].low >= 0 if s.name in ranges else bool(model.infected))}
    return stability_conditions(factors, positive, place.numbers)
