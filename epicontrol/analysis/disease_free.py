"""The state at which R0 is taken, in symbols."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from epicontrol.analysis.closed_forms import disease_free_forms
from epicontrol.analysis.polynomials import cancelling_sums
from epicontrol.analysis.populations import populations, starting_state
from epicontrol.analysis.rational import tidy
from epicontrol.analysis.readable import fresh_symbol
from epicontrol.analysis.reduction import Reduced, size_symbol
from epicontrol.analysis.steady import SteadyStates
from epicontrol.core.errors import InputError
from epicontrol.model.algebra import substitute
from epicontrol.model.model import Model, exact_values, system_of

Constants = dict[sp.Symbol, sp.Rational]


def disease_free_state(model: Model, reduced: Reduced, constants: Constants) -> dict[str, sp.Expr] | None:
    """Return the form that gives the computed state, and add the sizes that it needs to ``constants``.

    What the flow conserves while nobody is infected keeps its untouched value, which picks one point
    of a continuum.
    """
    steady = SteadyStates(model)
    resting = steady.resting()
    point = dict(
        zip(model.states, (steady.untouched() if resting is None else resting).tolist(), strict=True)
    )
    swaps = {**reduced.held, **dict.fromkeys(map(sp.Symbol, model.infected), sp.S.Zero)}
    healthy = [name for name in model.states if name not in (*model.infected, *reduced.counters)]
    try:
        rates = {
            name: sp.S.Zero if resting is None else substitute(model.equations[name], swaps)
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
    """Return what stands for a weighted sum of the untouched state: N if it is a whole population."""
    found = populations(model)
    untouched = found.untouched(starting_state(model))
    present = {name: weight for name, weight in weights.items() if untouched[name]}
    for members in found.members:
        living = {name for name in members if untouched[name] and name not in reduced.counters}
        if living and living == present.keys() and len(set(present.values())) == 1:
            sizes = [size for whole, size in reduced.totals if whole.has(*map(sp.Symbol, living))]
            size = (
                sizes[0]
                if sizes
                else size_symbol(model, members, sum(untouched[n] for n in living), constants)
            )
            return next(iter(present.values())) * size
    symbols = {name: fresh_symbol(f"{name}_0", system_of(model).names) for name in present}
    constants.update({symbol: untouched[name] for name, symbol in symbols.items()})
    return sp.Add(*(weight * symbols[name] for name, weight in present.items()))
