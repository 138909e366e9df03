"""What a fitted model predicts, with bands, and how well that agrees with data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.core.result import Result
from epicontrol.estimation.fitting.joint import JointPredictor, Track
from epicontrol.estimation.fitting.likelihood import initial_noise
from epicontrol.estimation.fitting.uncertainty import FisherInformation
from epicontrol.estimation.observations import Series

MAX_TIMES = 100_000


@dataclass(frozen=True)
class Statistics:
    """The agreement of one observed series ``y`` with the model's ``ŷ``; NaN where undefined.

    Attributes
    ----------
    count
        The number of values. Suppressed cells are not among them.
    fit_index
        ``1 - ‖y - ŷ‖²/‖y - ȳ‖²``: 1 is exact, and under 0 is worse than the mean of the data.
    mse
        The mean of ``(y - ŷ)²``.
    mape
        The mean of ``|y - ŷ|/|y|``, as a fraction, over the values that are not zero.
    icc
        The two-way intraclass correlation for absolute agreement, ICC(A,1) of McGraw and Wong (1996).
    """

    count: int
    fit_index: float
    mse: float
    mape: float
    icc: float


def agreement(observed: Array, predicted: Array) -> Statistics:
    """Return the statistics of one series."""
    if not len(observed):
        return Statistics(0, np.nan, np.nan, np.nan, np.nan)
    errors, nonzero = observed - predicted, observed != 0
    mse = float(np.mean(errors**2))
    return Statistics(
        count=len(observed),
        fit_index=1 - _ratio(mse, float(observed.var())),
        mse=mse,
        mape=_ratio(float(np.abs(errors[nonzero] / observed[nonzero]).sum()), int(nonzero.sum())),
        icc=_icc(observed, predicted),
    )


def _icc(first: Array, second: Array) -> float:
    n = len(first)
    if n < 2:
        return np.nan
    rows, error = (float(np.var(part, ddof=1)) / 2 for part in (first + second, first - second))
    columns = n * float(np.mean(first - second)) ** 2 / 2
    return _ratio(rows - error, rows + error + 2 * (columns - error) / n)


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan


@dataclass(frozen=True, eq=False)
class Band:
    """One observed expression over time.

    Attributes
    ----------
    t, mean
        Model times, and the fitted model's value at each.
    mean_low, mean_high
        The confidence band of that value.
    low, high
        The prediction band, in which a new observation falls: it includes the noise.
    """

    t: Array
    mean: Array
    mean_low: Array
    mean_high: Array
    low: Array
    high: Array


class FittedData(NamedTuple):
    """What a prediction is shown beside: the fitted series, and any ``later`` ones by name.

    ``changes`` has, for each data set, the model times at which its rates change and its estimated start.
    """

    tracks: Sequence[Track]
    changes: Mapping[str | None, Sequence[float]]
    later: Mapping[str, Series]


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The course of each observed expression under a fit; ``prediction["I"]`` is a `Band`.

    Attributes
    ----------
    bands
        By observed expression; of several data sets, as ``"I[north]"``.
    level
        The confidence of the bands.
    """

    bands: Mapping[str, Band]
    level: float
    _data: FittedData

    _json = "level bands"

    def __getitem__(self, name: str) -> Band:
        return self.bands[choice(str(name), self.bands, "observed expression")]

    def to_frame(self) -> pd.DataFrame:
        """Return the mean and the prediction band of each expression, by date or time."""
        parts = {n: (b.t, {"": b.mean, " low": b.low, " high": b.high}) for n, b in self.bands.items()}
        return joined(self._data.tracks, parts)


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Prediction):
    """A fit's prediction beside data that it did not see."""

    _json = "statistics coverage observed level bands"

    @property
    def observed(self) -> dict[str, Array]:
        """The values at the times of each band; NaN where a cell is suppressed."""
        return {name: np.where(one.known, one.observed, np.nan) for name, one in self._data.later.items()}

    @property
    def statistics(self) -> dict[str, Statistics]:
        """The agreement of each series: ``.fit_index``, ``.mse``, ``.mape`` and ``.icc``."""
        return {name: series_agreement(one, self.bands[name].mean) for name, one in self._data.later.items()}

    @property
    def coverage(self) -> dict[str, float]:
        """The share of each series that lies in its prediction band, or whose bounds reach into it."""
        found = ((name, one.low, one.high, self.bands[name]) for name, one in self._data.later.items())
        return {name: float(np.mean((b.low <= high) & (low <= b.high))) for name, low, high, b in found}


def data_of(prediction: Prediction) -> FittedData:
    """Return the data that a view shows beside a prediction."""
    return prediction._data


def series_agreement(series: Series, mean: Array) -> Statistics:
    """Return the statistics of the values of a series that are not suppressed."""
    return agreement(series.observed[series.known], mean[series.known])


def joined(tracks: Sequence[Track], parts: Mapping[str, tuple[Array, Mapping[str, Array]]]) -> pd.DataFrame:
    """Return series as one table by date or time, and by data set; a column is a name with a suffix."""
    frames: dict[str | None, list[pd.DataFrame]] = {}
    for name, one, owner, _ in tracks:
        t, columns = parts[name]
        named = {one.link.name + suffix: values for suffix, values in columns.items()}
        label = None if name == one.link.name else owner.label
        frames.setdefault(label, []).append(pd.DataFrame(named, index=owner.problem.clock.index(t)))
    tables = {label: pd.concat(found, axis=1, sort=True) for label, found in frames.items()}
    return tables[None] if None in tables else pd.concat(tables, names=["set"])


def continued(track: Track, horizon: float, points: int = 0, begin: float = 0.0) -> Track:
    """Return a series without data that runs to ``horizon``: at its own spacing, or in that many points."""
    series, clock = track.series, track.owner.problem.clock
    gaps = np.diff(series.t if len(series.t) > 1 else [0, *series.t])
    step = float(np.median(gaps))
    period = 0.0 if series.since is None else float(np.median(series.t - series.since))
    if horizon <= period or (horizon - series.t[-1]) / step > MAX_TIMES:
        raise InputError(
            "the end is before the data, or too far after", f"The limit is {MAX_TIMES:,} rows.", "end"
        )
    later = clock.later(series.t[-1], horizon)
    if later is None:
        later = series.t[-1] + step * np.arange(1, (horizon - series.t[-1]) / step + 1e-9)
    rows = np.r_[series.t[series.t <= horizon], later]
    t = np.linspace(begin + period, horizon, points) if points else rows
    t = t if len(t) and t[-1] > 0 else np.array([horizon])
    by_calendar = not (points or series.link.observation.period or series.link.differenced)
    starts = clock.since(t) if by_calendar else None
    since = None if series.since is None else np.maximum(t - period if starts is None else starts, begin)
    weight = np.interp(t, series.t, series.weight)
    return track._replace(series=Series.without_data(series.link, t, since, weight))


def bands(fisher: FisherInformation, tracks: Sequence[Track], level: float) -> dict[str, Band]:
    """Return the bands of these series by the delta method."""
    objective, quantile = fisher.objective, fisher.quantile(level)
    predictor = JointPredictor(tracks).refined(fisher.values, objective.tolerance)
    sizes = objective.unknowns.slopes(fisher.point.z)
    mean, slopes = predictor.derivatives(fisher.values, sizes, objective.tolerance)
    if not np.isfinite(mean).all():
        raise ConvergenceError("the fitted model cannot be integrated that far", "Choose an earlier end.")
    spread = objective.noise.spread[[track.place for track in tracks]]
    noise = replace(initial_noise(objective.noise.method, [track.series for track in tracks]), spread=spread)
    error = np.linalg.norm(slopes @ fisher.root(sizes, fisher.widths / sizes), axis=1)
    if noise.counts:
        parts = _count_band(np.maximum(mean, 1e-300), error, noise.variance(mean), quantile, level)
    else:
        reach = quantile * np.sqrt(error**2 + fisher.variance_scale * noise.variance(mean))
        parts = (mean - quantile * error, mean + quantile * error, mean - reach, mean + reach)
    return {
        track.name: Band(track.series.t, *(part[noise.member == k] for part in (mean, *parts)))
        for k, track in enumerate(tracks)
    }


def _count_band(
    mean: Array, error: Array, variance: Array, quantile: float, level: float
) -> tuple[Array, ...]:
    """The mean's band is taken in logarithms; the counts' is a negative binomial of the whole variance."""
    from scipy.stats import nbinom

    factor = np.exp(np.minimum(quantile * error / mean, math.log(1e12)))
    centre = np.maximum(mean, 1e-9)
    excess = np.maximum(variance + error**2 - centre, 1e-6 * centre)
    low, high = (
        nbinom.ppf(p, centre**2 / excess, centre / (centre + excess))
        for p in ((1 - level) / 2, (1 + level) / 2)
    )
    return mean / factor, mean * factor, low, high
