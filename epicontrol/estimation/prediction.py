"""What a fitted model predicts, with bands, and how that compares with data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.core.result import Result, plain
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.noise import first_noise
from epicontrol.estimation.observations import Series
from epicontrol.estimation.problem import Problem
from epicontrol.estimation.statistics import Statistics, agreement
from epicontrol.estimation.uncertainty import Curvature

MAX_TIMES = 100_000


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


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The course of each observed expression under a fit; ``prediction["I"]`` is a `Band`.

    Attributes
    ----------
    bands
        By observed expression.
    level
        The confidence of the bands.
    """

    bands: Mapping[str, Band]
    level: float
    _problem: Problem

    def __getitem__(self, name: str) -> Band:
        return self.bands[choice(str(name), self.bands, "observed expression")]

    def to_frame(self) -> pd.DataFrame:
        """Return the mean and the prediction band of each expression, by date or time."""
        parts = {n: (b.t, {"": b.mean, " low": b.low, " high": b.high}) for n, b in self.bands.items()}
        return joined(self._problem.clock, parts)

    def to_dict(self) -> dict[str, Any]:
        """Return the bands."""
        return {
            "level": self.level,
            "bands": plain({name: asdict(band) for name, band in self.bands.items()}),
        }


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Prediction):
    """A fit's prediction beside data that it did not see.

    Attributes
    ----------
    observed
        The values at the times of each band.
    """

    observed: Mapping[str, Array]

    @property
    def statistics(self) -> dict[str, Statistics]:
        """The agreement of each series: ``.fit_index``, ``.mse``, ``.mape`` and ``.icc``."""
        return {name: agreement(self.observed[name], band.mean) for name, band in self.bands.items()}

    @property
    def coverage(self) -> dict[str, float]:
        """The share of each series that lies in its prediction band."""
        pairs = ((name, self.observed[name], band) for name, band in self.bands.items())
        return {name: float(np.mean((band.low <= y) & (y <= band.high))) for name, y, band in pairs}

    def to_dict(self) -> dict[str, Any]:
        """Return the statistics, the bands and the data."""
        statistics = {name: asdict(found) for name, found in self.statistics.items()}
        more = {"statistics": statistics, "coverage": self.coverage, "observed": self.observed}
        return dict(plain(more)) | super().to_dict()


def joined(clock: Clock, parts: Mapping[str, tuple[Array, Mapping[str, Array]]]) -> pd.DataFrame:
    """Return series with their own times as one table, whose columns are names with suffixes."""
    frames = [
        pd.DataFrame({name + suffix: values for suffix, values in columns.items()}, index=clock.index(t))
        for name, (t, columns) in parts.items()
    ]
    return pd.concat(frames, axis=1, sort=True)


def continued(series: Series, horizon: float, points: int = 0) -> Series:
    """Return a series without data that runs to ``horizon``: at its own spacing, or in that many points."""
    gaps = np.diff(series.t if len(series.t) > 1 else [0, *series.t])
    step = float(np.median(gaps))
    period = 0.0 if series.since is None else float(np.median(series.t - series.since))
    if horizon <= period or (horizon - series.t[-1]) / step > MAX_TIMES:
        raise InputError(
            "the end is before the data, or too far after", f"The limit is {MAX_TIMES:,} rows.", "end"
        )
    later = series.t[-1] + step * np.arange(1, (horizon - series.t[-1]) / step + 1e-9)
    t = np.linspace(period, horizon, points) if points else np.r_[series.t[series.t <= horizon], later]
    t = t if len(t) and t[-1] > 0 else np.array([horizon])
    since = None if series.since is None else np.maximum(t - period, 0)
    return Series(series.link, t, since, np.zeros(len(t)), np.asarray(np.interp(t, series.t, series.weight)))


def bands(problem: Problem, curvature: Curvature, series: Sequence[Series], level: float) -> dict[str, Band]:
    """Return the bands of these series by the delta method."""
    objective, quantile = curvature.objective, curvature.quantile(level)
    predictor = problem.predictor(series).refined(curvature.values, objective.tolerance)
    sizes = problem.unknowns.slopes(curvature.point.z)
    mean, slopes = predictor.derivatives(curvature.values, sizes, objective.tolerance)
    if not np.isfinite(mean).all():
        raise ConvergenceError("the fitted model cannot be integrated that far", "Choose an earlier end.")
    noise = replace(first_noise(objective.noise.method, series), spread=objective.noise.spread)
    error = np.linalg.norm(slopes @ curvature.root(sizes, curvature.widths / sizes), axis=1)
    if noise.counts:
        parts = _count_band(np.maximum(mean, 1e-300), error, noise.variance(mean), quantile, level)
    else:
        reach = quantile * np.sqrt(error**2 + curvature.scatter * noise.variance(mean))
        parts = (mean - quantile * error, mean + quantile * error, mean - reach, mean + reach)
    return {
        one.link.name: Band(one.t, *(part[noise.member == k] for part in (mean, *parts)))
        for k, one in enumerate(series)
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
