"""The value of a parameter or an input at which R0 is 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.reproduction.next_generation import next_generation
from epicontrol.analysis.structure.parameter import FreeParameter
from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget
from epicontrol.core.checks import positive
from epicontrol.core.errors import EpicontrolError, InfeasibleError, UndecidedError
from epicontrol.core.result import Result
from epicontrol.exact.rational import tidy
from epicontrol.model.fractional import order_parameters
from epicontrol.model.model import Model, exact_values, system_of
from epicontrol.model.terms import SMALL
from epicontrol.model.types import Name

_DECADES = 9  # searched on either side of the model's own value


@dataclass(frozen=True, repr=False, eq=False)
class CriticalValue(Result):
    """Where R0 crosses 1 as one parameter or input varies.

    Attributes
    ----------
    parameter : str
        Its name.
    value : float
        The crossing nearest to the model's own value.
    values : tuple of float
        Every crossing that was found, in rising order.
    controlled : {"above", "below"}
        The side of `value` on which R0 is under 1.
    current : float
        The model's own value.
    reproduction_number : float
        R0 at the model's own values.
    """

    model: Model
    parameter: str
    value: float
    values: tuple[float, ...]
    controlled: Literal["above", "below"]
    current: float
    reproduction_number: float
    _time_limit: float

    _json = "parameter value values expression controlled current reproduction_number"

    def __float__(self) -> float:
        return self.value

    @cached_property
    def expression(self) -> sp.Expr | None:
        """`value` as a formula in the other parameters; ``None`` if none is found within the time limit."""
        if len(self.model.states) > SMALL or system_of(self.model).groups:
            return None
        try:
            return Budget(self._time_limit).run(self._formula, "the critical value")
        except UndecidedError:
            return None

    def _formula(self) -> sp.Expr | None:
        # At the crossing, since a rate of 0 in the model itself may give it another structure.
        model = self.model.with_parameters({self.parameter: self.value})
        generation = next_generation(model, (self.parameter,) if self.parameter in model.inputs else ())
        values = {**exact_values(model), **generation.constants}
        # R0 = 1 makes F - V singular, which is an equation even where R0 has no closed form.
        condition = tidy((generation.F - generation.V).det(method="berkowitz"))
        for root in _roots(sp.fraction(condition)[0], sp.Symbol(self.parameter)):
            number = root.xreplace(values).evalf(30)
            if number.is_number and abs(complex(number) - self.value) <= 1e-7 * abs(self.value):
                return tidy(root)
        return None


def _roots(product: sp.Expr, unknown: sp.Symbol) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(product):
        base = factor.base if factor.is_Pow and factor.exp.is_number else factor
        if not base.has(unknown):
            continue
        if not base.is_polynomial(unknown):
            try:
                roots = sp.solve(base, unknown, check=False, simplify=False)
            except NotImplementedError:
                continue
            yield from (sp.powdenest(root, force=True) for root in roots)  # each is checked by its value
        elif sp.degree(base, unknown) <= 2 or len(sp.Poly(base, unknown).terms()) == 2:
            yield from sp.roots(sp.Poly(base, unknown))


def critical_value(
    model: Model, parameter: Name, within: tuple[float, float] | None = None, *, time_limit: float = 20
) -> CriticalValue:
    """Return the value of a parameter or an input that makes R0 equal to 1.

    Below 1 a small outbreak dies out. An established infection may still persist, if `bifurcation`
    shows the bifurcation to be backward.

    Parameters
    ----------
    model
        With its infected states named.
    parameter
        A parameter or an input. In a stratified model an unstratified name sets every group alike.
    within
        ``(low, high)`` to search; by default the whole range, to nine decades from the model's value.
    time_limit
        Seconds for the formula, which is worked out when first asked for.

    Returns
    -------
    CriticalValue
        Every crossing, and the side of the nearest on which R0 is under 1.

    Raises
    ------
    InfeasibleError
        If R0 stays on one side of 1, or jumps across it.

    Examples
    --------
    >>> import epicontrol as ec
    >>> rate = critical_value(ec.load("seir"), "u")
    >>> round(rate.value, 7), rate.controlled
    (0.0029587, 'above')
    """
    varied, time_limit = FreeParameter(model, parameter), positive(time_limit, "time_limit")
    steady = SteadyStates(model)
    own, r0 = steady.reproduction_number(), _reproduction(steady, varied)
    grid = _search_grid(
        varied, varied.limits if within is None else varied.interval(within), len(model.states)
    )
    if varied.name in order_parameters(model):
        grid = grid[grid > 0]
    samples = [(value, number) for value in grid.tolist() if not math.isnan(number := r0(value))]
    # Rounding must not make crossings out of an R0 that is 1 throughout, nor hide one at an end.
    sided = [(value, number > 1) for value, number in samples if abs(number - 1) > 1e-12]
    changes = [(a, b, falls) for (a, falls), (b, other) in pairwise(sided) if falls != other]
    crossings = {_crossing(r0, a, b): falls for a, b, falls in changes}
    if sided and sided[0][0] != samples[0][0]:
        crossings[samples[0][0]] = not sided[0][1]
    if sided and sided[-1][0] != samples[-1][0]:
        crossings[samples[-1][0]] = sided[-1][1]
    values = tuple(sorted(value for value in crossings if abs(r0(value) - 1) < 1e-7))
    if not values:
        raise _no_crossing(varied.name, samples, list(crossings))
    value = min(values, key=lambda value: abs(value - varied.value))
    side: Literal["above", "below"] = "above" if crossings[value] else "below"
    return CriticalValue(model, varied.name, value, values, side, varied.value, own, time_limit)


def reproduction_curve(result: CriticalValue) -> tuple[Array, Array]:
    """Return R0 around the crossings and the model's own value."""
    varied, marks = FreeParameter(result.model, result.parameter), [0, *result.values, result.current]
    margin = (max(marks) - min(marks)) / 2 or 1
    low, high = np.clip([min(marks) - margin * (min(marks) < 0), max(marks) + margin], *varied.limits)
    grid = np.union1d(np.linspace(low, high, 200 if len(result.model.states) <= SMALL else 15), result.values)
    r0 = _reproduction(SteadyStates(result.model), varied)
    return grid, np.array([r0(value) for value in grid])


def _reproduction(steady: SteadyStates, varied: FreeParameter) -> Callable[[float], float]:
    """Return R0 as a function of the value; NaN where it is not defined."""

    def r0(value: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return steady.reproduction_number(*varied(value))
        except (EpicontrolError, np.linalg.LinAlgError):
            return math.nan

    return r0


def _search_grid(varied: FreeParameter, limits: tuple[float, float], states: int) -> Array:
    per_decade, across = (12, 101) if states <= SMALL else (0.5, 5)
    sizes = (abs(varied.value) or 1) * np.logspace(-_DECADES, _DECADES, int(2 * _DECADES * per_decade) + 1)
    even = np.linspace(*limits, across) if np.isfinite(limits).all() else np.empty(0)
    grid = np.unique(np.r_[sizes, -sizes, 0, varied.value, even, limits])
    return np.asarray(grid[np.isfinite(grid) & (grid >= limits[0]) & (grid <= limits[1])])


def _crossing(r0: Callable[[float], float], low: float, high: float) -> float:
    def excess(value: float) -> float:
        return float(np.nan_to_num(1 - 2 / (1 + r0(value)), nan=1))  # finite even where R0 is not

    return float(brentq(excess, low, high, xtol=1e-16 * (high - low), disp=False))


def _no_crossing(name: str, samples: list[tuple[float, float]], jumps: list[float]) -> EpicontrolError:
    if not samples:
        return UndecidedError(f"R0 is not defined for these values of {name}", "Give another interval.")
    if jumps:
        at = jumps[0] if abs(jumps[0]) > 1e-8 * min(abs(value) for value, _ in samples if value) else 0
        return InfeasibleError(
            f"R0 jumps across 1 at {name} = {at:.6g}, and equals it nowhere",
            "Without births or waning, any rate of vaccination in the end leaves nobody susceptible.",
        )
    numbers = [number for _, number in samples]
    return InfeasibleError(
        f"R0 does not cross 1: it stays between {min(numbers):.4g} and {max(numbers):.4g} "
        f"for {name} from {samples[0][0]:g} to {samples[-1][0]:g}",
        "Vary another parameter too. ec.bifurcation finds the other changes of stability.",
    )
