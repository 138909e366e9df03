"""The next-generation matrix and R0 in symbols, at the disease-free state in symbols.

The method is that of van den Driessche and Watmough (2002).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.closed_forms import disease_free_forms, value_of
from epicontrol.analysis.equilibria.general import in_general_position
from epicontrol.analysis.equilibria.spectrum import transmitting
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.populations import populations, starting_state
from epicontrol.analysis.structure.reduction import (
    Reduced,
    jacobian_of,
    reduced_system,
    size_symbol,
    zero_parameters,
)
from epicontrol.analysis.structure.values import with_signs
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.exact import matrices
from epicontrol.exact.rational import Field, RationalFunction, cancelling_sums, length, monic_factors, tidy
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.algebra import substitute
from epicontrol.model.model import Model, exact_values, system_of

#: Larger blocks of the next-generation matrix are not searched for a closed form, unless of rank one.
_LARGEST_BLOCK = 5


@dataclass(frozen=True)
class NextGeneration:
    """R0 and what it is made from.

    Attributes
    ----------
    branches
        The number of each part that can spread on its own, such as a strain; R0 is the largest.
        Empty when there is no closed form.
    held, constants
        As in `Reduced`.
    """

    disease_free: Mapping[str, sp.Expr]
    new_infections: Mapping[str, sp.Expr]
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    branches: tuple[sp.Expr, ...]
    held: Mapping[sp.Symbol, sp.Expr]
    constants: Mapping[sp.Symbol, sp.Rational]

    @property
    def expression(self) -> sp.Expr | None:
        """R0, or ``None`` when there is no closed form."""
        return (
            sp.Max(*self.branches, evaluate=False)
            if len(self.branches) > 1
            else next(iter(self.branches), None)
        )

    def named(self, taken: Collection[str]) -> dict[sp.Symbol, sp.Expr]:
        """Return a symbol for R0, or one for each branch, with what it stands for."""
        names = (
            ["R_c" if "R0" in taken else "R0"]
            if len(self.branches) == 1
            else [f"R0_{n + 1}" for n in range(len(self.branches))]
        )
        pairs = zip(names, self.branches, strict=True)
        return {fresh_symbol(name, taken): branch for name, branch in pairs if not branch.is_number}


@per_model
def next_generation(
    model: Model, symbols: Collection[str] = (), at: Mapping[str, sp.Expr] | None = None
) -> NextGeneration:
    """Return F, V and R0 at the disease-free state, or at a given one."""
    model = in_general_position(model)
    for special in (False, True) if zero_parameters(model, symbols) else (False,):
        reduced = reduced_system(model, symbols, special=special)
        constants = dict(reduced.constants)
        state = at or disease_free_state(model, reduced, constants)
        found = None if state is None else _matrices(model, state, reduced.held, constants)
        if found is not None:
            branches = spectral_radii(found.F, found.V, {**exact_values(model), **constants})
            if branches or special or not zero_parameters(model, symbols):
                return replace(found, branches=branches)
    raise UndecidedError("the disease-free state has no closed form", "Use the value of R0.")


def _matrices(
    model: Model,
    state: Mapping[str, sp.Expr],
    held: Mapping[sp.Symbol, sp.Expr],
    constants: Mapping[sp.Symbol, sp.Rational],
) -> NextGeneration | None:
    rates = {name: substitute(system_of(model).expand(e), held) for name, e in new_infections(model).items()}
    losses = [rates[name] - substitute(model.equations[name], held) for name in model.infected]
    point = {sp.Symbol(name): value for name, value in state.items()}
    try:
        transmissions, transitions = (
            sp.ImmutableMatrix(
                jacobian_of(part, model.infected).applyfunc(
                    lambda e: tidy(with_signs(substitute(e, point), model))
                )
            )
            for part in (rates.values(), losses)
        )
    except (InputError, ZeroDivisionError):
        return None
    return NextGeneration(state, rates, transmissions, transitions, (), held, constants)


def spectral_radii(
    transmissions: sp.Matrix, transitions: sp.Matrix, values: Mapping[sp.Symbol, sp.Expr]
) -> tuple[sp.Expr, ...]:
    """Return the radius of each block of F/V. The ``values`` tell which factor it is a root of."""
    field = Field([*transmissions, *transitions], [sp.Dummy("z")])
    f, v = (
        [[field.ratio(entry) for entry in row] for row in m.tolist()] for m in (transmissions, transitions)
    )
    kept = transmitting(*(np.array([[bool(entry) for entry in row] for row in m]) for m in (f, v)))
    entered = [i for i in kept if any(f[i])]
    zero = field.ratio(sp.S.Zero)
    try:
        stays = matrices.solve(
            [[v[i][j] for j in kept] for i in kept], [[zero + int(i == j) for j in entered] for i in kept]
        )
    except ZeroDivisionError:
        return (sp.oo,)
    columns = list(zip(*stays, strict=True))
    following = [[matrices.dot([f[i][j] for j in kept], column, zero) for column in columns] for i in entered]
    radii = [_radius(block, field, values) for block in matrices.diagonal_blocks(following)]
    if any(radius is None for radius in radii):
        return ()
    return tuple(dict.fromkeys(radius for radius in radii if radius != 0)) or (sp.S.Zero,)


def _radius(
    block: Sequence[Sequence[RationalFunction]], field: Field, values: Mapping[sp.Symbol, sp.Expr]
) -> sp.Expr | None:
    """Return the largest eigenvalue of an irreducible block, which is a root of one factor throughout."""
    places = [(i, j) for i in range(1, len(block)) for j in range(1, len(block))]
    if not any(block[i][j] * block[0][0] - block[i][0] * block[0][j] for i, j in places) and (
        block[0][0] or len(block) == 1
    ):
        diagonal = [row[i] for i, row in enumerate(block)]
        return min(field.tidy(sum(diagonal[1:], diagonal[0])), sp.Add(*map(field.tidy, diagonal)), key=length)
    if len(block) > _LARGEST_BLOCK:
        return None
    factors = [factor for factor, _ in monic_factors(matrices.characteristic(block))]
    return _largest_root(max(factors, key=lambda factor: _reach(factor, field, values)), field)


def _reach(factor: Sequence[RationalFunction], field: Field, values: Mapping[sp.Symbol, sp.Expr]) -> float:
    numbers = [value_of(field.tidy(term), values) for term in factor]
    return float(np.roots(numbers).real.max()) if np.isfinite(numbers).all() else -math.inf


def _largest_root(factor: Sequence[RationalFunction], field: Field) -> sp.Expr | None:
    """Solve a polynomial of degree 1 or 2 in a power of its variable."""
    stride = math.gcd(len(factor) - 1, *(place for place, term in enumerate(factor) if term))
    _, *terms = factor[::stride]
    if len(terms) == 1:
        root = field.tidy(-terms[0])
    elif len(terms) == 2:
        root = _quadratic_root(-terms[0], -terms[1], field)
    else:
        return None
    return sp.Pow(root, sp.Rational(1, stride))


def _quadratic_root(trace: RationalFunction, product: RationalFunction, field: Field) -> sp.Expr:
    """Solve z^2 = trace*z + product, with the positive factors that scale the root in front of it."""
    scale = trace * 0 + 1
    for sign, mine, other in (
        (1, trace.numerator, product.numerator),
        (-1, trace.denominator, product.denominator),
    ):
        for factor, power in mine.factor()[1]:
            if all(c > 0 for c in factor.coeffs()) and (other % factor ** (2 * power)).is_zero():
                scale *= RationalFunction(factor) ** int(sign * power)
    trace, product = trace / scale, product / scale**2
    forms = (field.tidy(trace) ** 2 + 4 * field.tidy(product), field.tidy(trace**2 + product * 4))
    return field.tidy(scale / 2) * (field.tidy(trace) + sp.sqrt(min(forms, key=length)))


Constants = dict[sp.Symbol, sp.Rational]


def disease_free_state(model: Model, reduced: Reduced, constants: Constants) -> dict[str, sp.Expr] | None:
    """Return the form that gives the computed state, and add the sizes that it needs to ``constants``.

    What the flow conserves while nobody is infected keeps its initial value, which picks one point
    of a continuum.
    """
    steady = SteadyStates(model)
    settled = steady.disease_free_equilibrium()
    point = dict(
        zip(model.states, (steady.fully_susceptible() if settled is None else settled).tolist(), strict=True)
    )
    swaps = {**reduced.held, **dict.fromkeys(map(sp.Symbol, model.infected), sp.S.Zero)}
    healthy = [name for name in model.states if name not in (*model.infected, *reduced.counters)]
    try:
        rates = {
            name: sp.S.Zero if settled is None else substitute(model.equations[name], swaps)
            for name in healthy
        }
    except InputError:
        return None
    fixed = {}
    for mix in cancelling_sums(list(rates.values())):
        weights = {name: weight for name, weight in zip(healthy, mix, strict=True) if weight}
        *others, last = weights
        size = _size(model, weights, reduced, constants)
        fixed[last] = (size - sum(weights[name] * sp.Symbol(name) for name in others)) / weights[last]
    moved = {sp.Symbol(name): rest for name, rest in fixed.items()}
    equations = {name: rate.xreplace(moved) for name, rate in rates.items() if name not in fixed}
    values = {**exact_values(model), **constants}
    for form in disease_free_forms(model, replace(reduced, equations=equations, eliminated=fixed)):
        if not form.free and len(form.coefficients) <= 3 and form.fits(point, values):
            root = form.root(point, values)
            return {name: tidy(formula.xreplace(root)) for name, formula in form.state.items()}
    return None


def _size(
    model: Model, weights: Mapping[str, sp.Rational], reduced: Reduced, constants: Constants
) -> sp.Expr:
    """Return what stands for a weighted sum of the fully susceptible state: N if it is a whole population."""
    found = populations(model)
    start = found.fully_susceptible(starting_state(model))
    present = {name: weight for name, weight in weights.items() if start[name]}
    for members in found.members:
        living = {name for name in members if start[name] and name not in reduced.counters}
        if living and living == present.keys() and len(set(present.values())) == 1:
            sizes = [size for whole, size in reduced.totals if whole.has(*map(sp.Symbol, living))]
            size = (
                sizes[0] if sizes else size_symbol(model, members, sum(start[n] for n in living), constants)
            )
            return next(iter(present.values())) * size
    symbols = {name: fresh_symbol(f"{name}_0", system_of(model).names) for name in present}
    constants.update({symbol: start[name] for name, symbol in symbols.items()})
    return sp.Add(*(weight * symbols[name] for name, weight in present.items()))
