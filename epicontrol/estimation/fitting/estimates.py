"""The lines of a fit's table: each unknown and R0, with a 95 % interval."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from epicontrol.core.errors import ConvergenceError, EpicontrolError
from epicontrol.estimation.fitting.joint import DataSet, tagged
from epicontrol.estimation.fitting.uncertainty import Interval, standard_error

if TYPE_CHECKING:
    from epicontrol.estimation.fitting.fit import Fit

# Printing a fit must not take much longer than making it.
_MOST_PROFILED_UNKNOWNS = 8
_MOST_PROFILED_STATES = 40


class Row(NamedTuple):
    """An unknown or R0; ``since`` is the model time from which it holds, where rates change."""

    name: str
    since: float | None
    value: float
    standard_error: float
    interval: Interval
    method: str


def summary_rows(fit: Fit) -> Iterator[tuple[Row, DataSet]]:
    """Yield the unknowns, then R0 for each period between changes, each with the set whose clock it is on."""
    curvature, estimates, errors = fit._curvature, fit.parameters, fit.standard_errors
    for label, place in fit._places.items():
        one, k = fit._owner(place)
        since = one.problem.periods(one.own(curvature.values)).get(one.problem.unknowns.names[k])
        interval, method = _interval(fit, place, None)
        yield Row(label, since, estimates[label], errors[label], interval, method), one
    for one in fit._sets:
        problem, values = one.problem, one.own(curvature.values)
        if not problem.base.infected or "R0" in problem.unknowns.names:
            continue
        begin = problem.begin(values)
        periods: list[float | None] = [*sorted(set(problem.periods(values).values()))]
        name = tagged("R0", one.label if fit._label is None else None)
        with suppress(EpicontrolError):  # without a disease-free state there is no R0 to show
            for since in periods or [begin if problem.varies else None]:
                function = fit._quantity(name, lambda _, time=since: time)  # type: ignore[misc]
                value, error = function(curvature.values), standard_error(curvature, function)
                yield Row(name, since, value, error, *_interval(fit, name, since)), one


def _interval(fit: Fit, quantity: int | str, time: float | None) -> tuple[Interval, str]:
    curvature, states = fit._curvature, max(len(one.problem.model.states) for one in fit._joint.sets)
    is_small = len(curvature.values) <= _MOST_PROFILED_UNKNOWNS and states <= _MOST_PROFILED_STATES
    if is_small and not curvature.is_exact and not curvature.objective.predictor.is_fractional:
        with suppress(ConvergenceError):
            return fit._interval(quantity, lambda _: time, 0.95, "profile"), "profile"
    return fit._interval(quantity, lambda _: time, 0.95, "linear"), "linear"
