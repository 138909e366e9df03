"""The lines of a fit's table: each unknown and R0, with a 95 % interval."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from epicontrol.core.errors import ConvergenceError, EpicontrolError
from epicontrol.estimation.profile import Interval, standard_error
from epicontrol.estimation.quantities import read_quantity

if TYPE_CHECKING:
    from epicontrol.estimation.result import Fit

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


def summary_rows(fit: Fit) -> list[Row]:
    """Return the unknowns, then R0 for each period of constant rates if the model has one."""
    problem, curvature, errors = fit._problem, fit._curvature, fit.standard_errors
    begins = {
        piece: time
        for name, pieces in problem.pieces.items()
        for piece, time in zip(pieces, [0.0, *problem.changes[name]], strict=True)
    }
    rows = [_row(fit, name, begins.get(name), value, errors[name]) for name, value in fit.parameters.items()]
    if not problem.base.infected or "R0" in fit.parameters:
        return rows
    periods: list[float | None] = [*sorted(set(begins.values()))] or [None]
    with suppress(EpicontrolError):  # rates that vary, or no disease-free state: there is no R0 to show
        for since in periods:
            function = read_quantity(problem, "R0", since or 0.0)
            rows.append(
                _row(fit, "R0", since, function(curvature.values), standard_error(curvature, function))
            )
    return rows


def _row(fit: Fit, name: str, since: float | None, value: float, error: float) -> Row:
    clock, curvature = fit._problem.clock, fit._curvature
    at = (since or 0.0) + (0 if clock.days else clock.origin)
    is_small = (
        len(curvature.values) <= _MOST_PROFILED_UNKNOWNS and len(fit.model.states) <= _MOST_PROFILED_STATES
    )
    if is_small and not curvature.is_exact and not curvature.objective.predictor.is_fractional:
        with suppress(ConvergenceError):
            return Row(name, since, value, error, fit.interval(name, at=at), "profile")
    return Row(name, since, value, error, fit.interval(name, method="linear", at=at), "linear")
