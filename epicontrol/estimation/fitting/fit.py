"""`fit`, which estimates parameters and initial values from tables, and the `Fit` that it returns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, count, positive
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result, plain
from epicontrol.estimation.clock import MAX_VALUES, last_time, time_sentence, window_series
from epicontrol.estimation.data import TableLike, read_data
from epicontrol.estimation.fitting import diagnostics
from epicontrol.estimation.fitting.estimates import Row, summary_rows
from epicontrol.estimation.fitting.joint import (
    DataSet,
    Joint,
    JointPredictor,
    Track,
    estimate_by_set,
    for_each_set,
    holds_tables,
    in_set,
    join,
    read_separate,
    read_sets,
    separate_names,
    tagged,
)
from epicontrol.estimation.fitting.likelihood import COUNT_METHODS, METHODS, bounds, first_noise, is_known
from epicontrol.estimation.fitting.prediction import (
    Prediction,
    Statistics,
    Validation,
    bands,
    continued,
    joined,
    series_agreement,
)
from epicontrol.estimation.fitting.problem import (
    read_problem,
)
from epicontrol.estimation.fitting.quantities import Quantity, When, read_quantity, values_at
from epicontrol.estimation.fitting.search import Effort, Objective, Optimum, search
from epicontrol.estimation.fitting.uncertainty import (
    Curvature,
    Interval,
    profile_quantity,
    profile_unknown,
    standard_error,
)
from epicontrol.estimation.fitting.unknowns import read_estimate
from epicontrol.estimation.observations import Observation
from epicontrol.estimation.tables.calendars import Moment
from epicontrol.model.model import (
    Expression,
    Model,
    by_member,
    require_autonomous,
    require_classical,
    values_of,
)

T = TypeVar("T")
#: One value for all data sets, or a value for each by its label.
PerSet: TypeAlias = T | Mapping[str, T]

MAX_STARTS = 10_000
_PLAIN = (
    *("parameters", "standard_errors", "dispersion", "sum_of_squares", "mse", "log_likelihood", "aic"),
    *("at_bound", "inseparable", "correlated", "warnings"),
)


def fit(
    model: PerSet[Model],
    data: TableLike | Mapping[str, TableLike],
    *,
    observe: PerSet[Mapping[Any, str | Observation]] | Iterable[str],
    estimate: Mapping[Any, Any] | Iterable[str],
    method: str = "least_squares",
    initial: PerSet[Mapping[Any, str | float] | str] | None = None,
    start: PerSet[Moment] | None = None,
    end: PerSet[Moment] | None = None,
    changes: PerSet[Mapping[Any, Moment | Iterable[Moment]]] | None = None,
    inputs: Mapping[Any, Any] | None = None,
    order: Any = None,
    starts: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    separate: Iterable[str] = (),
) -> Fit:
    """Estimate parameters and initial values, within bounds, from data.

    Parameters
    ----------
    model
        Its values are the first guess, and stay for whatever is not estimated.
    data
        A DataFrame indexed by date or time, a dict of columns, or a file for `read_table`. Dates are
        converted to the model's ``time_unit``, or to days if it has none. A dict of such tables is
        several data sets; ``model``, ``observe``, ``initial``, ``start``, ``end``, ``changes`` and
        ``inputs`` may then be dicts with the same keys.
    observe
        An expression of the model to an expression of the columns, or to an `Observation`.
    estimate
        A name to ``(low, high)``, to ``{"range": (low, high), "value": first_guess}``, or to ``None`` for
        the model's range. A state's name means its initial value. ``"order"`` and ``"tau"`` make the
        model fractional. ``"start"`` is the time at which the initial values hold; its bounds, and
        those of the time of a change, may be dates.
    method
        ``"least_squares"``; ``"weighted"``, which estimates a variance for each series; ``"poisson"``;
        or ``"negative_binomial"``, which estimates a dispersion for each. The last two take a suppressed
        cell such as ``<5`` as a censored count; the others leave it out.
    initial
        ``"data"`` starts each observed state from the first row. A mapping gives states a number, or
        an expression of the columns to take there.
    start, end
        The window of the data. The initial values hold at ``start``: by default the first date, or
        time 0 of a table that is indexed by number.
    changes
        A parameter to the times at which it changes. ``beta`` then has the values ``beta_1``, ``beta_2``...
        A name in the place of a time is an unknown, whose bounds are in ``estimate``.
    inputs
        Known inputs: a number, ``{time: value}``, a pandas Series or an expression.
    order
        A fixed Caputo order.
    starts, seed
        The number of local searches, and the seed of their starting points. By default there is one;
        8 if it ends on a bound, on a plateau or with a misfit; 40 if those disagree or fit poorly.
    tolerance
        The integrator's relative error: 1e-8 by default, and 1e-5 for a fractional model.
    workers, executor, progress
        Where the starts run, and whether a bar shows them.
    separate
        The unknowns of which each data set has its own, as ``beta[north]``. The others are shared.

    Returns
    -------
    Fit

    Raises
    ------
    ConvergenceError
        If no search reaches an optimum.

    Examples
    --------
    >>> import epicontrol as ec
    >>> school = ec.load("sir").with_initial(S=760, I=3)
    >>> data = {"in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]}
    >>> result = fit(school, data, observe={"I": "in_bed"}, estimate={"beta": (0, 5), "gamma": (0, 2)})
    >>> print("{beta:.4f} {gamma:.4f}".format(**result.parameters))
    1.6998 0.4469
    """
    counts = choice(method, METHODS, "method") in COUNT_METHODS
    starts = None if starts is None else count(starts, "starts", 1, MAX_STARTS)
    effort = Effort(starts, count(seed, "seed", 0, 2**63), workers, executor, progress)
    tables, apart = read_sets(data), read_separate(separate)
    labels = list(tables)
    options = {"model": model, "start": start, "end": end}
    each = {name: for_each_set(value, labels, name) for name, value in options.items()}
    mappings = {"observe": observe, "initial": initial, "changes": changes, "inputs": inputs}
    each |= {name: for_each_set(value, labels, name, holds_tables) for name, value in mappings.items()}
    wanted, own = estimate_by_set(read_estimate(estimate), each["changes"])
    problems = {}
    for label, rows in tables.items():
        with in_set(label):
            given = {name: values[label] for name, values in each.items()}
            problems[label] = read_problem(rows, wanted[label], order, counts, **given)
    joint = join(problems, separate_names(problems, apart, own))
    _check_size(joint)
    predictor = JointPredictor(joint.tracks)
    noise = first_noise(method, [track.series for track in joint.tracks])
    objective = Objective(joint.unknowns, predictor, noise, _tolerance(tolerance, predictor.is_fractional))
    return Fit(joint, search(joint, objective, effort))


def _tolerance(tolerance: float | None, is_fractional: bool) -> float:
    if tolerance is None:
        return 1e-5 if is_fractional else 1e-8
    if not 1e-12 <= positive(tolerance, "tolerance") <= 1e-3:
        raise InputError(f"{tolerance:g} is past the limits", "Give 1e-12 to 1e-3.", "tolerance")
    return tolerance


def _check_size(joint: Joint) -> None:
    known = [is_known(track.series) for track in joint.tracks]
    size, total = sum(int(rows.sum()) for rows in known), sum(map(len, known))
    if size < (unknowns := len(joint.unknowns.names)):
        values = f"{size} values{' that are not suppressed' * (size < total)}"
        raise InputError(f"{values} cannot give {unknowns} unknowns", "Estimate fewer, or use more data.")
    if total > MAX_VALUES:
        raise InputError(
            f"{total:,} values are past the limit of {MAX_VALUES:,}", "Add them up by day or week."
        )


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """What `fit` returns. ``plot()`` draws the data and the bands, ``plot("residuals")`` the residuals.

    With several data sets, what belongs to one of them is named as in ``"beta[north]"``, and
    ``sets["north"]`` is the same fit as seen from that set.
    """

    _joint: Joint
    _optimum: Optimum
    _label: str | None = None
    _profiles: dict[tuple[Any, ...], Interval] = field(default_factory=dict)

    @cached_property
    def sets(self) -> dict[str, Fit]:
        """Each data set's part of a joint fit, under the model's plain names; empty for a single table.

        Its intervals allow for all the data, and its likelihood, AIC and warnings are the whole fit's.
        """
        labels = [one.label for one in self._sets if one.label is not None and self._label is None]
        return {label: replace(self, _label=label) for label in labels}

    @property
    def parameters(self) -> dict[str, float]:
        """The estimate of each unknown; under a state's name, its initial value."""
        values = self._curvature.values
        return {label: self._on_own_clock(k, values[k]) for label, k in self._places.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the Fisher information; infinite for an unknown that the data leave free."""
        errors, on = self._curvature.errors, self._on_own_clock
        return {label: float(errors[k]) * (on(k, 1) - on(k, 0)) for label, k in self._places.items()}

    @property
    def dates(self) -> dict[str, pd.Timestamp]:
        """Each estimated time as a date, where the data have dates."""
        found = {label: self._date(self._places[label], value) for label, value in self.parameters.items()}
        return {label: date for label, date in found.items() if date is not None}

    @cached_property
    def model(self) -> Model:
        """The model with the estimates, ready to analyse, design for or ``save``.

        Its time 0 is that of its initial values, also where that is an estimated start.
        """
        one = self._only("model")
        return one.problem.fitted(one.own(self._curvature.values))

    @property
    def method(self) -> str:
        """The likelihood that was maximized."""
        return self._optimum.objective.noise.method

    @property
    def dispersion(self) -> dict[str, float]:
        """Of a negative binomial fit, each series' ``k`` in the variance ``mean + mean^2/k``; else empty."""
        spread = self._optimum.objective.noise.spread
        return {
            t.name: float(1 / spread[t.place]) for t in self._tracks if self.method == "negative_binomial"
        }

    @property
    def statistics(self) -> dict[str, Statistics]:
        """The agreement of each series: ``.fit_index``, ``.mse``, ``.mape`` and ``.icc``."""
        pairs = self._split(self._optimum.point.mean)
        return {track.name: series_agreement(track.series, mean) for track, mean in pairs}

    @property
    def sum_of_squares(self) -> float:
        """The sum of the squared differences from the data, without weights."""
        return sum(found.mse * found.count for found in self.statistics.values() if found.count)

    @property
    def mse(self) -> float:
        """The mean squared error, added up over the series."""
        return sum(found.mse for found in self.statistics.values() if found.count)

    @property
    def log_likelihood(self) -> float:
        """At the optimum, with all its constants; least squares stands for normal errors."""
        return self._optimum.objective.noise.log_likelihood(self._optimum.point.mean)

    @property
    def aic(self) -> float:
        """Akaike's criterion; estimated variances and dispersions count as parameters."""
        size = len(self._curvature.values) + self._optimum.objective.noise.parameter_count
        return 2 * (size - self.log_likelihood)

    @property
    def at_bound(self) -> dict[str, str]:
        """The unknowns that ended on a bound, with ``"lower"`` or ``"upper"``."""
        found, shown = diagnostics.at_bound(self._curvature), self._shown
        return {shown[label]: side for label, side in found.items() if label in shown}

    @property
    def inseparable(self) -> tuple[tuple[str, ...], ...]:
        """The groups of unknowns that the data cannot tell apart; a group of one has no effect."""
        groups, shown = diagnostics.inseparable(self._curvature), self._shown
        return tuple(tuple(shown.get(n, n) for n in group) for group in groups if set(group) & set(shown))

    @property
    def correlated(self) -> dict[str, float]:
        """The series whose residuals are correlated, with the correlation from one to the next."""
        return diagnostics.correlated(self._curvature, self._tracks)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason, in words, not to take the estimates or their intervals at face value."""
        return tuple(diagnostics.all_warnings(self._joint, self._curvature, self._optimum))

    @property
    def reproduction_number(self) -> float:
        """R0 of the fitted model; where rates change, with the first of them."""
        return self._quantity("R0", lambda _: None)(self._curvature.values)

    def interval(
        self, quantity: Expression, *, level: float = 0.95, method: str = "profile", at: Moment | None = None
    ) -> Interval:
        """Return the confidence interval of an unknown, of ``"R0"``, or of an expression of the model.

        Parameters
        ----------
        quantity
            Such as ``"beta"``, ``"1 - 1/R0"`` or, across data sets, ``"beta[north]/beta[south]"``.
        level
            The confidence.
        method
            ``"profile"`` for the profile likelihood, or ``"linear"`` for a multiple of the standard error.
        at
            When rates, inputs and states are taken; by default at the initial values. R0 is then that of
            the model whose rates stay as they are at that time, in its disease-free state: the depletion
            of susceptibles is not counted. Where one class is susceptible, ``"R0*S/N"`` counts it.

        Returns
        -------
        Interval
        """

        def when(one: DataSet) -> float | None:
            return None if at is None else one.problem.clock.time(at, "at")

        choice(method, ("profile", "linear"), "method")
        place = self._place(str(quantity), when)
        return self._interval(
            (str(quantity) if isinstance(quantity, int) else quantity) if place is None else place,
            when,
            level,
            method,
        )

    def sample(self, samples: int, *, seed: int = 0) -> list[Model]:
        """Return models drawn from the normal approximation of the fit's uncertainty, within the bounds.

        With one seed, the models of different data sets are of the same draws.
        """
        one = self._only("sample(...)")
        rows = self._curvature.draw(count(samples, "samples", 1, 100_000), count(seed, "seed", 0, 2**63))
        return [one.problem.fitted(one.own(row)) for row in rows]

    def predict(self, end: Moment | Mapping[str, Moment] | None = None, *, level: float = 0.95) -> Prediction:
        """Return each observed expression with its bands, up to ``end`` or over the fitted data."""
        ends, tracks = for_each_set(end, [one.label for one in self._sets], "end"), []
        for track in self._tracks:
            problem, last = track.owner.problem, ends[track.owner.label]
            with in_set(track.owner.label):
                horizon = problem.horizon if last is None else problem.clock.through(last, "end")
                tracks.append(continued(track, horizon))
        return Prediction(bands(self._curvature, tracks, level), level, self._tracks, self._changes)

    def validate(
        self,
        data: TableLike | Mapping[str, TableLike] | None = None,
        *,
        start: Moment | Mapping[str, Moment] | None = None,
        end: Moment | Mapping[str, Moment] | None = None,
        level: float = 0.95,
    ) -> Validation:
        """Run the fitted model on from its start, and compare it with a later window.

        By default the data are the fit's own table, and the window is all that follows the fitted rows.
        """
        labels, tracks = [one.label for one in self._sets], []
        if data is not None and len(labels) > 1 and set(map(str, read_sets(data))) != set(labels):
            remedy = "Give a table for each, or validate one of fit.sets."
            raise InputError("these are not the fit's data sets", remedy, "data")
        tables = for_each_set(data, labels, "data", lambda given: None not in read_sets(given))
        starts, ends = for_each_set(start, labels, "start"), for_each_set(end, labels, "end")
        for one in self._sets:
            problem, own = one.problem, [track for track in self._tracks if track.owner is one]
            table, first, clock = tables[one.label], starts[one.label], problem.clock
            with in_set(one.label):
                rows = problem.data if table is None else read_data(table)
                if rows.dated != problem.data.dated:
                    raise InputError("one table has dates and the other has not", "Index them alike.", "data")
                first = problem.horizon * (1 + 1e-9) if first is None else max(clock.time(first, "start"), 0)
                window = first, last_time(rows, clock, ends[one.label])
                series = window_series(problem.base, [t.series.link for t in own], rows, clock, window)
            tracks += [track._replace(series=later) for track, later in zip(own, series, strict=True)]
        later = {track.name: track.series for track in tracks}
        return Validation(bands(self._curvature, tracks, level), level, self._tracks, self._changes, later)

    def model_at(self, time: Moment) -> Model:
        """Return the model that goes on from ``time``: with the state and the rates of that time."""
        one = self._only("model_at(...)")
        problem, values, moment = (
            one.problem,
            one.own(self._curvature.values),
            one.problem.clock.time(time, "time"),
        )
        base, begin = problem.base, problem.begin(values)
        require_autonomous(base, "starting again at a later time")
        if moment < begin - 1e-4:  # dates are rounded to the second
            raise InputError(
                f"the model starts later, at {problem.clock.label(begin)}",
                "Give a time from then on.",
                "time",
            )
        if moment > begin:
            require_classical(self.model, "starting again without the past")
        rates = [*problem.changes, *by_member(base, problem.inputs, values_of(base), "input")]
        names = [*rates, *base.states] if moment > begin else rates
        found = values_at(problem, names, moment, values)(values).tolist() if names else []
        now = {name: max(value, base.ranges[name][0]) for name, value in zip(names, found, strict=True)}
        return problem.restarted(values, now)

    def to_frame(self) -> pd.DataFrame:
        """Return the observed and the fitted values of each series, by date or time, and by data set.

        A suppressed cell is empty, and has its bounds in the columns ``at least`` and ``at most``.
        """
        parts = {}
        for track, mean in self._split(self._optimum.point.mean):
            known, (low, high) = is_known(track.series), bounds(track.series)
            columns = {" observed": np.where(known, low, np.nan), " fitted": mean}
            parts[track.name] = (
                track.series.t,
                columns | ({} if known.all() else {" at least": low, " at most": high}),
            )
        return joined(self._tracks, parts)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates with their 95 % intervals, the statistics and the warnings."""
        rows = [row for row, _ in self._rows]
        unknowns, numbers = rows[: len(self.parameters)], rows[len(self.parameters) :]
        settings = {
            one.label: {
                "start": one.problem.clock.label(0),
                "time": time_sentence(one.problem.clock, one.problem.series),
            }
            for one in self._sets
        }
        found = {
            "model": self._name,
            "method": self.method,
            **({"sets": settings} if self.sets else settings[self._label]),
            "intervals": {row.name: row.interval for row in unknowns},
            "interval_methods": {row.name: row.method for row in unknowns},
            "dates": {label: date.isoformat() for label, date in self.dates.items()},
            "reproduction_numbers": [row._asdict() for row in numbers],
            "statistics": {name: asdict(one) for name, one in self.statistics.items()},
            "suppressed": self._suppressed,
            "starts": {"made": self._optimum.starts, "agreeing": self._optimum.agreeing},
        }
        return dict(plain({name: getattr(self, name) for name in _PLAIN} | found))

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(self._optimum.objective, self._optimum.point)

    @cached_property
    def _sets(self) -> list[DataSet]:
        return [one for one in self._joint.sets if self._label in (None, one.label)]

    @cached_property
    def _tracks(self) -> list[Track]:
        if self._label is None:
            return self._joint.tracks
        return [t._replace(name=t.series.link.name) for t in self._joint.tracks if t.owner in self._sets]

    @cached_property
    def _places(self) -> dict[str, int]:
        """The label of each unknown that this result shows, and its place among all."""
        if self._label is None:
            return {label: k for k, label in enumerate(self._joint.unknowns.labels)}
        return dict(zip(self._sets[0].problem.unknowns.labels, self._sets[0].places.tolist(), strict=True))

    @property
    def _shown(self) -> dict[str, str]:
        return {self._joint.unknowns.labels[place]: label for label, place in self._places.items()}

    @property
    def _name(self) -> str:
        return " and ".join(dict.fromkeys(one.problem.base.name for one in self._sets))

    @property
    def _suppressed(self) -> dict[str, int]:
        found = {track.name: int(np.sum(~is_known(track.series))) for track in self._tracks}
        return {name: size for name, size in found.items() if size}

    @property
    def _changes(self) -> dict[str | None, Sequence[float]]:
        """The model times at which the rates of each data set change, and its start if estimated."""
        found: dict[str | None, Sequence[float]] = {}
        for one in self._sets:
            problem, values = one.problem, one.own(self._curvature.values)
            times = {*problem.periods(values).values(), problem.begin(values)}
            found[one.label] = sorted(times - {0.0} if problem.unknowns.begin is None else times)
        return found

    @cached_property
    def _rows(self) -> list[tuple[Row, DataSet]]:
        return list(summary_rows(self))

    def _only(self, what: str) -> DataSet:
        if len(self._sets) > 1:
            raise InputError(
                "each data set has its own model", f"Use fit.sets[{self._sets[0].label!r}].{what}."
            )
        return self._sets[0]

    def _owner(self, place: int) -> tuple[DataSet, int]:
        """Return the first set that has an unknown, and the unknown's place there."""
        return next((one, int(k)) for one in self._sets for k in np.flatnonzero(one.places == place))

    def _date(self, place: int, value: float) -> pd.Timestamp | None:
        one, _ = self._owner(place)
        if not self._joint.unknowns.is_time[place] or one.problem.clock.days is None:
            return None
        date: pd.Timestamp = one.problem.clock.instants(np.array([value]))[0]
        return date

    def _on_own_clock(self, place: int, value: float) -> float:
        """Return a value as this result shows it: a shared time is another number on each set's clock."""
        if not self._joint.unknowns.is_time[place]:
            return float(value)
        one, k = self._owner(place)
        return float(one.problem.clock.moment(one.shift[k] + one.scale[k] * value))

    def _split(self, values: Array) -> list[tuple[Track, Array]]:
        member = self._optimum.objective.noise.member
        return [(track, values[member == track.place]) for track in self._tracks]

    def _place(self, name: str, when: When) -> int | None:
        """Return the place of the unknown of this name; at a later time, a state is not its initial value."""
        for one in self._sets:
            problem, own = one.problem, one.problem.unknowns
            for place, plain_name, label in zip(one.places.tolist(), own.names, own.labels, strict=True):
                is_whole = self._label is not None or self._joint.unknowns.names[place] == plain_name
                spellings = [
                    tagged(word, tag)
                    for tag in (one.label, None)[: 1 + is_whole]
                    for word in (label, plain_name)
                ]
                if name in spellings:
                    time, is_state = when(one), name.partition("[")[0] in problem.model.states
                    return None if is_state and time is not None and time > problem.earliest else int(place)
        return None

    def _quantity(self, source: Expression, when: When) -> Quantity:
        return read_quantity(self._joint, self._sets, source, when, self._curvature.values)

    def _interval(self, quantity: Any, when: When, level: float, method: str) -> Interval:
        """Return the interval of an expression, or of the unknown at a place."""
        curvature, unknowns = self._curvature, self._joint.unknowns
        quantile, is_linear = curvature.quantile(level), method == "linear" or curvature.is_exact
        if isinstance(quantity, int):
            if is_linear:
                value, reach = curvature.values[quantity], quantile * curvature.errors[quantity]
                ends = np.clip(
                    [value - reach, value + reach], unknowns.low[quantity], unknowns.high[quantity]
                )
                return Interval(*(self._on_own_clock(quantity, end) for end in ends))
            if (key := (quantity, level)) not in self._profiles:
                self._profiles[key] = profile_unknown(curvature, quantity, level)
            return Interval(*(self._on_own_clock(quantity, end) for end in self._profiles[key]))
        function = self._quantity(quantity, when)
        if is_linear:
            value, reach = function(curvature.values), quantile * standard_error(curvature, function)
            least = 0.0 if re.fullmatch(r"R0(\[[^\]]*\])?", str(quantity)) else -math.inf
            return Interval(max(value - reach, least), value + reach)
        if (name := (str(quantity), level, self._label, *map(when, self._sets))) not in self._profiles:
            self._profiles[name] = profile_quantity(curvature, function, level)
        return self._profiles[name]
