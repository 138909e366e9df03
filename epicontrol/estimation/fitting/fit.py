"""`fit`, which estimates parameters and initial values from tables, and the `Fit` that it returns."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epicontrol.core.checks import check_seed, check_tolerance, choice, count
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result, plain
from epicontrol.estimation.clock import check_length, last_time, time_sentence, window_series
from epicontrol.estimation.data import TableLike, read_data
from epicontrol.estimation.fitting import diagnostics
from epicontrol.estimation.fitting.estimates import Estimates
from epicontrol.estimation.fitting.joint import (
    DataSet,
    Joint,
    JointPredictor,
    PerSet,
    estimate_by_set,
    for_each_set,
    holds_tables,
    in_set,
    join,
    model_names,
    read_separate,
    read_sets,
    separate_names,
)
from epicontrol.estimation.fitting.likelihood import COUNT_METHODS, METHODS, initial_noise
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
    KnownInputs,
    Order,
    read_problem,
)
from epicontrol.estimation.fitting.quantities import at_time, values_at
from epicontrol.estimation.fitting.search import Multistart, Objective, search
from epicontrol.estimation.fitting.uncertainty import (
    Interval,
)
from epicontrol.estimation.fitting.unknowns import ChangeTimes, Estimated, read_estimate
from epicontrol.estimation.observations import Observed
from epicontrol.estimation.tables.calendars import Moment
from epicontrol.model.model import Model, by_member, require_autonomous, require_classical, values_of
from epicontrol.model.types import Expression, Values

MAX_STARTS = 10_000


def fit(
    model: PerSet[Model],
    data: PerSet[TableLike],
    *,
    observe: PerSet[Observed],
    estimate: Estimated,
    method: str = "least_squares",
    initial: PerSet[Values | str] | None = None,
    start: PerSet[Moment] | None = None,
    end: PerSet[Moment] | None = None,
    changes: PerSet[ChangeTimes] | None = None,
    inputs: PerSet[KnownInputs] | None = None,
    order: Order | None = None,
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
        The estimates, their uncertainty, the fitted model, and the reasons to doubt them.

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
    multistart = Multistart(starts, check_seed(seed), workers, executor, progress)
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
    noise = initial_noise(method, [track.series for track in joint.tracks])
    usual = 1e-5 if predictor.is_fractional else 1e-8
    tolerance = usual if tolerance is None else check_tolerance(tolerance, 1e-12, 1e-3)
    objective = Objective(joint.unknowns, predictor, noise, tolerance)
    return Fit(Estimates(joint, search(joint, objective, multistart)))


def _check_size(joint: Joint) -> None:
    known = [track.series.known for track in joint.tracks]
    size, total = sum(int(rows.sum()) for rows in known), sum(map(len, known))
    if size < (unknowns := len(joint.unknowns.names)):
        values = f"{size} values{' that are not suppressed' * (size < total)}"
        raise InputError(f"{values} cannot give {unknowns} unknowns", "Estimate fewer, or use more data.")
    check_length(track.series for track in joint.tracks)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """What `fit` returns. ``plot()`` draws the data and the bands, ``plot("residuals")`` the residuals.

    With several data sets, what belongs to one of them is named as in ``"beta[north]"``, and
    ``sets["north"]`` is the same fit as seen from that set.
    """

    _estimates: Estimates

    _json = (
        "parameters standard_errors dispersion sum_of_squares mse log_likelihood aic at_bound inseparable "
        "correlated warnings method statistics suppressed=_estimates.suppressed"
    )

    @cached_property
    def sets(self) -> dict[str, Fit]:
        """Each data set's part of a joint fit, under the model's plain names; empty for a single table.

        Its intervals allow for all the data, and its likelihood, AIC and warnings are the whole fit's.
        """
        whole = self._estimates
        labels = [one.label for one in whole.sets if one.label is not None and whole.label is None]
        return {label: Fit(replace(whole, label=label)) for label in labels}

    @property
    def parameters(self) -> dict[str, float]:
        """The estimate of each unknown; under a state's name, its initial value."""
        return self._estimates.parameters

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the Fisher information; infinite for an unknown that the data leave free."""
        return self._estimates.standard_errors

    @property
    def dates(self) -> dict[str, pd.Timestamp]:
        """Each estimated time as a date, where the data have dates."""
        places = self._estimates.places
        found = {
            label: self._estimates.date(places[label], value) for label, value in self.parameters.items()
        }
        return {label: date for label, date in found.items() if date is not None}

    @cached_property
    def model(self) -> Model:
        """The model with the estimates, ready to analyse, design for or ``save``.

        Its time 0 is that of its initial values, also where that is an estimated start.
        """
        one = self._estimates.only("model")
        return one.problem.fitted(one.own(self._estimates.values))

    @property
    def method(self) -> str:
        """The likelihood that was maximized."""
        return self._estimates.noise.method

    @property
    def dispersion(self) -> dict[str, float]:
        """Of a negative binomial fit, each series' ``k`` in the variance ``mean + mean^2/k``; else empty."""
        tracks = self._estimates.tracks if self.method == "negative_binomial" else []
        return {track.name: float(1 / self._estimates.noise.spread[track.place]) for track in tracks}

    @property
    def statistics(self) -> dict[str, Statistics]:
        """The agreement of each series: ``.fit_index``, ``.mse``, ``.mape`` and ``.icc``."""
        return {track.name: series_agreement(track.series, mean) for track, mean in self._estimates.fitted}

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
        return self._estimates.noise.log_likelihood(self._estimates.optimum.point.mean)

    @property
    def aic(self) -> float:
        """Akaike's criterion; estimated variances and dispersions count as parameters."""
        size = len(self._estimates.values) + self._estimates.noise.parameter_count
        return 2 * (size - self.log_likelihood)

    @property
    def at_bound(self) -> dict[str, str]:
        """The unknowns that ended on a bound, with ``"lower"`` or ``"upper"``."""
        found, shown = diagnostics.at_bound(self._estimates.fisher), self._estimates.shown
        return {shown[label]: side for label, side in found.items() if label in shown}

    @property
    def inseparable(self) -> tuple[tuple[str, ...], ...]:
        """The groups of unknowns that are not separately identifiable; a group of one has no effect."""
        groups, shown = diagnostics.unidentifiable(self._estimates.fisher), self._estimates.shown
        return tuple(tuple(shown.get(n, n) for n in group) for group in groups if set(group) & set(shown))

    @property
    def correlated(self) -> dict[str, float]:
        """The series whose residuals are correlated, with the correlation from one to the next."""
        return diagnostics.correlated(self._estimates.fisher, self._estimates.tracks)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason, in words, not to take the estimates or their intervals at face value."""
        return tuple(diagnostics.all_warnings(self._estimates))

    @property
    def reproduction_number(self) -> float:
        """R0 of the fitted model; where rates change, with the first of them."""
        return self._estimates.quantity("R0", at_time(None))(self._estimates.values)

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
            ``"profile"`` for the profile likelihood, or ``"wald"`` (also called ``"linear"``) for a multiple
            of the standard error.
        at
            When rates, inputs and states are taken; by default at the initial values. R0 is then that of
            the model whose rates stay as they are at that time, in its disease-free state: the depletion
            of susceptibles is not counted. Where one class is susceptible, ``"R0*S/N"`` counts it.

        Returns
        -------
        Interval
            ``low`` and ``high``. An end on a bound, or an infinite one, is not set by the data.
        """

        def when(one: DataSet) -> float | None:
            return None if at is None else one.problem.clock.time(at, "at")

        choice(method, ("profile", "wald", "linear"), "method")
        source = str(quantity) if isinstance(quantity, int) else quantity  # a whole number would be a place
        place = self._estimates.place(str(quantity), when)
        return self._estimates.interval(source if place is None else place, when, level, method)

    def sample(self, samples: int, *, seed: int = 0) -> list[Model]:
        """Return models drawn from the normal approximation of the fit's uncertainty, within the bounds.

        With one seed, the models of different data sets are of the same draws.
        """
        one = self._estimates.only("sample(...)")
        rows = self._estimates.fisher.draw(count(samples, "samples", 1, 100_000), check_seed(seed))
        return [one.problem.fitted(one.own(row)) for row in rows]

    def predict(self, end: PerSet[Moment] | None = None, *, level: float = 0.95) -> Prediction:
        """Return each observed expression with its bands, up to ``end`` or over the fitted data."""
        ends, tracks = for_each_set(end, [one.label for one in self._estimates.sets], "end"), []
        for track in self._estimates.tracks:
            problem, last = track.owner.problem, ends[track.owner.label]
            with in_set(track.owner.label):
                horizon = problem.horizon if last is None else problem.clock.through(last, "end")
                tracks.append(continued(track, horizon))
        return Prediction(bands(self._estimates.fisher, tracks, level), level, self._estimates.data)

    def validate(
        self,
        data: PerSet[TableLike] | None = None,
        *,
        start: PerSet[Moment] | None = None,
        end: PerSet[Moment] | None = None,
        level: float = 0.95,
    ) -> Validation:
        """Run the fitted model on from its start, and compare it with a later window.

        By default the data are the fit's own table, and the window is all that follows the fitted rows.

        Returns
        -------
        Validation
            The bands over that window, with the statistics and the coverage of its data.
        """
        labels, tracks = [one.label for one in self._estimates.sets], []
        if data is not None and len(labels) > 1 and set(map(str, read_sets(data))) != set(labels):
            remedy = "Give a table for each, or validate one of fit.sets."
            raise InputError("these are not the fit's data sets", remedy, "data")
        tables = for_each_set(data, labels, "data", lambda given: None not in read_sets(given))
        starts, ends = for_each_set(start, labels, "start"), for_each_set(end, labels, "end")
        for one in self._estimates.sets:
            problem, own = one.problem, [track for track in self._estimates.tracks if track.owner is one]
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
        return Validation(
            bands(self._estimates.fisher, tracks, level), level, self._estimates.data._replace(later=later)
        )

    def model_at(self, time: Moment) -> Model:
        """Return the model that goes on from ``time``: with the state and the rates of that time."""
        one = self._estimates.only("model_at(...)")
        problem, values = one.problem, one.own(self._estimates.values)
        base, begin, moment = problem.base, problem.begin(values), problem.clock.time(time, "time")
        require_autonomous(base, "starting again at a later time")
        if moment < begin - 1e-4:  # dates are rounded to the second
            cause = f"the model starts later, at {problem.clock.label(begin)}"
            raise InputError(cause, "Give a time from then on.", "time")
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
        for (name, one, *_), mean in self._estimates.fitted:
            limits = {} if one.known.all() else {" at least": one.low, " at most": one.high}
            parts[name] = (
                one.t,
                {" observed": np.where(one.known, one.low, np.nan), " fitted": mean, **limits},
            )
        return joined(self._estimates.tracks, parts)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates with their 95 % intervals, the statistics and the warnings."""
        estimates = self._estimates
        clocks = {one.label: (one.problem.clock, one.problem.series) for one in estimates.sets}
        settings = {
            label: {"start": c.label(0), "time": time_sentence(c, s)} for label, (c, s) in clocks.items()
        }
        more = {
            "model": model_names(estimates.tracks),
            **({"sets": settings} if self.sets else settings[estimates.label]),
            "intervals": {row.name: list(row.interval) for row, _ in estimates.unknown_rows},
            "interval_methods": {row.name: row.method for row, _ in estimates.unknown_rows},
            "dates": {label: date.isoformat() for label, date in self.dates.items()},
            "reproduction_numbers": [row._asdict() for row, _ in estimates.reproduction_rows],
            "starts": {"made": estimates.optimum.starts, "agreeing": estimates.optimum.agreeing},
        }
        return super().to_dict() | dict(plain(more))


def estimates_of(fit: Fit) -> Estimates:
    """Return what lies behind a fit, for its view and for comparing fits."""
    return fit._estimates
