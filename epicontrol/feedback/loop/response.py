"""The results of a loop: one run with its verdict, and the verdicts on one design side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.result import Result
from epicontrol.feedback.loop.record import Experiment, Record
from epicontrol.feedback.loop.requirements import Check, LimitLine
from epicontrol.feedback.loop.verdict import Metrics, Verdict
from epicontrol.feedback.loop.wiring import Wiring
from epicontrol.model.grammar import parse
from epicontrol.model.model import system_of
from epicontrol.model.types import Expression
from epicontrol.numerics.ode import Path
from epicontrol.simulation.schedules import Drive
from epicontrol.simulation.simulate import spaced
from epicontrol.simulation.trajectory import Peak, Trajectory, path_of, signals_at

# The share of the step from which a distance is worth a warning.
_FAR = 0.1


@dataclass(frozen=True, eq=False)
class _Recorded(Drive):
    """The inputs as they were applied."""

    record: Record

    def __call__(self, t: float, x: Array | None = None) -> Array:
        return np.asarray(self.record.inputs(np.array([t]))[0])

    def along(self, t: Array, x: Array | None = None) -> Array:
        return self.record.inputs(t)


class LinearPrediction(NamedTuple):
    """The first output of the linearized loop, and its greatest distance from the true one."""

    t: Array
    output: Array
    departure: float


class RunDetails(NamedTuple):
    """What a response keeps for its report, beside its public members."""

    wiring: Wiring
    bounds: tuple[LimitLine, ...]
    prediction: LinearPrediction | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class LoopResponse(Trajectory):
    """A `Trajectory` in closed loop, with its verdict.

    Attributes
    ----------
    metrics
        ``rise_time``, ``settling_time``, ``overshoot``, ``steady_state_error``, ``effort`` and
        ``final_value`` of the true output; ``None`` if the set-point does not move.
    checks
        Each limit of the specification, each requirement, and whether the run is possible: ``name``,
        ``limit``, ``value``, ``met``, ``margin`` and ``time``.
    impossible
        The states and inputs that left their declared ranges, in words.
    time_at_limits, time_at_rate_limit
        For each driven input.
    """

    metrics: Metrics | None
    checks: tuple[Check, ...]
    impossible: tuple[str, ...]
    time_at_limits: Mapping[str, float]
    time_at_rate_limit: Mapping[str, float]
    _details: RunDetails

    _json = (
        "meets_spec checks=_check_records metrics=_metric_record impossible time_at_limits "
        f"time_at_rate_limit departure {Trajectory._json}"
    )

    @property
    def meets_spec(self) -> bool:
        """Whether the run is possible, and meets the specification and every requirement."""
        return not self.missed

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of the checks that failed."""
        return tuple(check.name for check in self.checks if not check.met)

    @property
    def departure(self) -> float | None:
        """The greatest distance of the output from the linear prediction, as a share of the step.

        ``None`` without a linear controller and an operating point.
        """
        return None if self._details.prediction is None else self._details.prediction.departure

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Impossible values, time at the limits, and departure from the linear prediction, in words."""
        found, unit = list(self.impossible), f" {self.model.time_unit}(s)" * bool(self.model.time_unit)
        for limit, times in (("a limit", self.time_at_limits), ("its rate limit", self.time_at_rate_limit)):
            found += [f"{name} is at {limit} for {time:.4g}{unit}" for name, time in times.items() if time]
        if (departure := self.departure or 0) > _FAR:
            size = f" by {100 * departure:.0f} % of the step" if departure < 100 else ""
            found.append(f"the output departs from the linear prediction{size}")
        if self.metrics and _FAR < self.metrics.steady_state_error < np.inf:
            found.append(f"the output ends at {self.metrics.final_value:.4g}, far from its set-point")
        return (*found, *self._details.notes)

    def lowest(self, signal: Expression) -> Peak:
        """Return the ``time`` and ``value`` of a signal's minimum.

        Returns
        -------
        Peak
            As from `peak`, found between the samples too.
        """
        time, value = self.peak(-parse(signal, system_of(self.model).names))
        return Peak(time, 0 - value)

    def integral(self, signal: Expression) -> float:
        """Return the integral of a signal over the run, such as the total effort ``"u"``.

        Returns
        -------
        float
            By Gauss-Legendre quadrature on each step of the solver.
        """
        t, (nodes, weights) = path_of(self).t, np.polynomial.legendre.leggauss(3)
        half = np.diff(t)[:, None] / 2
        values = signals_at(self, [signal], (t[:-1, None] + half * (1 + nodes)).ravel())
        return float(values[:, 0] @ (half * weights).ravel())

    @property
    def _check_records(self) -> list[dict[str, object]]:
        return [check._asdict() for check in self.checks]

    @property
    def _metric_record(self) -> dict[str, float] | None:
        return self.metrics._asdict() if self.metrics else None


def details_of(response: LoopResponse) -> RunDetails:
    """Return what the report of a run needs."""
    return response._details


def response_fields(
    experiment: Experiment, record: Record, verdict: Verdict, details: RunDetails
) -> dict[str, Any]:
    """Return the fields of a `LoopResponse`, or of a subclass."""
    model, wiring = experiment.model, experiment.wiring
    steps = np.abs(record.varying[0, 1:] - record.varying[2, :-1])
    jumps = record.t[1:-1][(steps > 1e-3 * np.ptp(record.varying, axis=(0, 1))).any(axis=1)]
    method = "lsoda" if record.error is None else "rk4"
    at_limits, rate_limited = (
        _time_at_limits(record, wiring),
        np.diff(record.t) @ record.rate_limited.mean(axis=0),
    )
    return {
        "model": model,
        "t": spaced(10.0 ** np.floor(np.log10(record.t[-1] / 300)), float(record.t[-1])),
        "names": (*model.states, *model.inputs, *system_of(model).outputs),
        "_path": Path(record.t, record.x, record.states, method, len(record.t) - 1, record.error),
        "_drive": _Recorded(record.u, {}, {}, model.states, jumps, record),
        **verdict._asdict(),
        "time_at_limits": dict(zip(wiring.inputs, at_limits.tolist(), strict=True)),
        "time_at_rate_limit": dict(zip(wiring.inputs, rate_limited.tolist(), strict=True)),
        "_details": details,
    }


def _time_at_limits(record: Record, wiring: Wiring) -> Array:
    """Return how long each command was at or past a limit, taking it as straight within a step."""
    low, high = wiring.actuator.low, wiring.actuator.high
    width = np.where(
        np.isfinite(high - low), high - low, np.ptp(record.varying[..., : len(low)], axis=(0, 1))
    )
    depth = np.maximum(low - record.commands, record.commands - high).clip(min=-1e300) + 1e-6 * width
    deepest, span = depth.max(axis=0), np.ptp(depth, axis=0)
    share = np.divide(deepest, span, out=(deepest >= 0) * 1.0, where=span > np.abs(deepest)).clip(0, 1)
    return np.asarray(np.diff(record.t) @ share)


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Result):
    """What each check of a design found.

    Attributes
    ----------
    results
        Under ``"linear"``, ``"nonlinear"`` and ``"robustness"``: a result that has ``meets_spec``, or the
        reason why there is none.
    decided_by
        Those of them that make the answer.
    """

    results: Mapping[str, Result | str]
    decided_by: tuple[str, ...]

    _json = "meets_spec verdicts decided_by not_checked=_reasons"

    @property
    def verdicts(self) -> dict[str, bool | None]:
        """Whether each check is met; ``None`` if it was not made."""
        return {name: getattr(result, "meets_spec", None) for name, result in self.results.items()}

    @property
    def meets_spec(self) -> bool | None:
        """Whether all that decide are met; ``None`` if none is missed but one could not be made."""
        decisive = [self.verdicts[name] for name in self.decided_by]
        return False if False in decisive else None if None in decisive else True

    @property
    def _reasons(self) -> dict[str, str]:
        return {name: result for name, result in self.results.items() if isinstance(result, str)}
