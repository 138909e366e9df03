"""A fit, and everything that it says."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, count
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result, plain
from epicontrol.estimation import diagnostics
from epicontrol.estimation.clock import Moment
from epicontrol.estimation.data import TableLike, read_data
from epicontrol.estimation.observations import Series
from epicontrol.estimation.prediction import Prediction, Validation, bands, continued, joined
from epicontrol.estimation.problem import Problem
from epicontrol.estimation.profile import Interval, profile_quantity, profile_unknown, standard_error
from epicontrol.estimation.quantities import read_quantity
from epicontrol.estimation.search import Optimum
from epicontrol.estimation.statistics import Statistics, agreement
from epicontrol.estimation.summary import Row, summary_rows
from epicontrol.estimation.uncertainty import Curvature
from epicontrol.estimation.window import last_time, window_series
from epicontrol.model.model import Expression, Model, require_autonomous, require_classical
from epicontrol.simulation.simulate import simulate

_PLAIN = (
    *("parameters", "standard_errors", "dispersion", "sum_of_squares", "mse", "log_likelihood", "aic"),
    *("at_bound", "inseparable", "correlated", "warnings"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """What `fit` returns. ``plot()`` draws the data and the bands, ``plot("residuals")`` the residuals."""

    _problem: Problem
    _optimum: Optimum
    _profiles: dict[tuple[str, float, float], Interval] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, float]:
        """The estimate of each unknown; under a state's name, its initial value."""
        return self._labelled(self._curvature.values)

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the Fisher information; infinite for an unknown that the data leave free."""
        return self._labelled(self._curvature.errors)

    @cached_property
    def model(self) -> Model:
        """The model with the estimates, ready to analyse, design for or ``save``."""
        return self._problem.fitted(self._curvature.values)

    @property
    def method(self) -> str:
        """The likelihood that was maximized."""
        return self._optimum.objective.noise.method

    @property
    def dispersion(self) -> dict[str, float]:
        """Of a negative binomial fit, each series' ``k`` in the variance ``mean + mean^2/k``; else empty."""
        spreads = zip(self._problem.series, self._optimum.objective.noise.spread, strict=True)
        return {one.link.name: float(1 / a) for one, a in spreads if self.method == "negative_binomial"}

    @property
    def statistics(self) -> dict[str, Statistics]:
        """The agreement of each series: ``.fit_index``, ``.mse``, ``.mape`` and ``.icc``."""
        return {
            one.link.name: agreement(one.observed, mean)
            for one, mean in self._split(self._optimum.point.mean)
        }

    @property
    def sum_of_squares(self) -> float:
        """The sum of the squared differences from the data, without weights."""
        return sum(found.mse * found.count for found in self.statistics.values())

    @property
    def mse(self) -> float:
        """The mean squared error, added up over the series."""
        return sum(found.mse for found in self.statistics.values())

    @property
    def log_likelihood(self) -> float:
        """At the optimum, with all its constants; least squares stands for normal errors."""
        return self._optimum.objective.noise.log_likelihood(self._optimum.point.mean)

    @property
    def aic(self) -> float:
        """Akaike's criterion; estimated variances and dispersions count as parameters."""
        return 2 * (
            len(self.parameters) + self._optimum.objective.noise.parameter_count - self.log_likelihood
        )

    @property
    def at_bound(self) -> dict[str, str]:
        """The unknowns that ended on a bound, with ``"lower"`` or ``"upper"``."""
        return diagnostics.at_bound(self._curvature)

    @property
    def inseparable(self) -> tuple[tuple[str, ...], ...]:
        """The groups of unknowns that the data cannot tell apart; a group of one has no effect."""
        return diagnostics.inseparable(self._curvature)

    @property
    def correlated(self) -> dict[str, float]:
        """The series whose residuals are correlated, with the correlation from one to the next."""
        return diagnostics.correlated(self._curvature, self._problem.series)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason, in words, not to take the estimates or their intervals at face value."""
        return tuple(diagnostics.all_warnings(self._problem, self._curvature, self._optimum))

    @property
    def reproduction_number(self) -> float:
        """R0 of the fitted model; where rates change, with the first of them."""
        return read_quantity(self._problem, "R0", 0.0)(self._curvature.values)

    def interval(
        self, quantity: Expression, *, level: float = 0.95, method: str = "profile", at: Moment | None = None
    ) -> Interval:
        """Return the confidence interval of an unknown, of ``"R0"``, or of an expression of the model.

        ``method`` is ``"profile"`` for the profile likelihood, or ``"linear"`` for a multiple of the
        standard error. Where rates change, ``at`` says when they are taken.
        """
        curvature, unknowns = self._curvature, self._problem.unknowns
        quantile, time = curvature.quantile(level), 0.0 if at is None else self._problem.clock.time(at, "at")
        places = {name: k for names in (unknowns.names, unknowns.labels) for k, name in enumerate(names)}
        place, key = places.get(str(quantity)), (str(quantity), level, time)
        function = read_quantity(self._problem, quantity if place is None else unknowns.names[place], time)
        if choice(method, ("profile", "linear"), "method") == "linear" or curvature.is_exact:
            value, reach = function(curvature.values), quantile * standard_error(curvature, function)
            least = 0 if str(quantity) == "R0" else -math.inf
            low, high = (least, math.inf) if place is None else (unknowns.low[place], unknowns.high[place])
            return Interval(max(value - reach, float(low)), min(value + reach, float(high)))
        if key not in self._profiles:
            self._profiles[key] = (
                profile_quantity(curvature, function, level)
                if place is None
                else profile_unknown(curvature, place, level)
            )
        return self._profiles[key]

    def sample(self, samples: int, *, seed: int = 0) -> list[Model]:
        """Return models drawn from the normal approximation of the fit's uncertainty, within the bounds."""
        rows = self._curvature.draw(count(samples, "samples", 1, 100_000), count(seed, "seed", 0, 2**63))
        return [self._problem.fitted(row) for row in rows]

    def predict(self, end: Moment | None = None, *, level: float = 0.95) -> Prediction:
        """Return each observed expression with its bands, up to ``end`` or over the fitted data."""
        horizon = self._horizon if end is None else self._problem.clock.time(end, "end")
        return self._predicted(horizon, level)

    def validate(
        self,
        data: TableLike | None = None,
        *,
        start: Moment | None = None,
        end: Moment | None = None,
        level: float = 0.95,
    ) -> Validation:
        """Run the fitted model on from its start, and compare it with a later window.

        By default the data are the fit's own table, and the window is all that follows the fitted rows.
        """
        problem = self._problem
        rows, clock = problem.data if data is None else read_data(data), problem.clock
        if rows.dated != problem.data.dated:
            raise InputError("one table has dates and the other has not", "Index them alike.", "data")
        first = self._horizon * (1 + 1e-9) if start is None else max(clock.time(start, "start"), 0)
        links = [one.link for one in problem.series]
        series = window_series(problem.base, links, rows, clock, (first, last_time(rows, clock, end)))
        observed = {one.link.name: one.observed for one in series}
        return Validation(bands(problem, self._curvature, series, level), level, problem, observed)

    def model_at(self, time: Moment) -> Model:
        """Return the model that goes on from ``time``: with the state and the rates of that time."""
        problem, moment = self._problem, self._problem.clock.time(time, "time")
        require_autonomous(problem.base, "starting again at a later time")
        constant = problem.constant(self._curvature.values, moment)
        if moment == 0:
            return constant
        require_classical(self.model, "starting again without the past")
        state = simulate(self.model, moment, inputs=problem.inputs).final
        return constant.with_initial(
            {name: max(state[name], constant.ranges[name][0]) for name in constant.states}
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the observed and the fitted values of each series, by date or time."""
        pairs = self._split(self._optimum.point.mean)
        parts = {one.link.name: (one.t, {" observed": one.observed, " fitted": mean}) for one, mean in pairs}
        return joined(self._problem.clock, parts)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates with their 95 % intervals, the statistics and the warnings."""
        unknowns, numbers = self._rows[: len(self.parameters)], self._rows[len(self.parameters) :]
        found = {
            "model": self.model.name,
            "method": self.method,
            "start": self._problem.clock.label(0),
            "intervals": {row.name: row.interval for row in unknowns},
            "interval_methods": {row.name: row.method for row in unknowns},
            "reproduction_numbers": [row._asdict() for row in numbers],
            "statistics": {name: asdict(one) for name, one in self.statistics.items()},
            "starts": {"made": self._optimum.starts, "agreeing": self._optimum.agreeing},
        }
        return dict(plain({name: getattr(self, name) for name in _PLAIN} | found))

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(self._optimum.objective, self._optimum.point)

    @property
    def _horizon(self) -> float:
        return max(float(one.t[-1]) for one in self._problem.series)

    def _labelled(self, values: Array) -> dict[str, float]:
        return dict(zip(self._problem.unknowns.labels, values.tolist(), strict=True))

    def _split(self, values: Array) -> list[tuple[Series, Array]]:
        member = self._optimum.objective.noise.member
        return [(one, values[member == k]) for k, one in enumerate(self._problem.series)]

    def _predicted(self, horizon: float, level: float, points: int = 0) -> Prediction:
        series = [continued(one, horizon, points) for one in self._problem.series]
        return Prediction(bands(self._problem, self._curvature, series, level), level, self._problem)

    @cached_property
    def _rows(self) -> list[Row]:
        return summary_rows(self)
