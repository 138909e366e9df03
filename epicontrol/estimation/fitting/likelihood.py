"""How observed values scatter about the model: residuals, variances, likelihoods and censored counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import betainc, betaln, gammainc, gammaincc, gammaln, xlog1py, xlogy

from epicontrol.core.arrays import Array
from epicontrol.estimation.observations import Series

METHODS = ("least_squares", "weighted", "poisson", "negative_binomial")
COUNT_METHODS = METHODS[2:]
_SMALLEST_MEAN = 1e-10
_UNDERFLOW = 1e-250


@dataclass(frozen=True, eq=False)
class Noise:
    """All observed values end to end; ``member`` says of which series each one is.

    ``spread`` has an entry for each series. For least squares it is the variance at weight 1, up to a
    common factor. For counts it is ``a`` in the variance ``mean + a*mean^2``. A count is censored where
    ``low`` is less than ``high``; ``observed`` is then their middle, which only guides a search.
    """

    method: str
    observed: Array
    weight: Array
    member: NDArray[np.intp]
    spread: Array
    low: Array
    high: Array

    @cached_property
    def censored(self) -> NDArray[np.bool_]:
        return (self.low < self.high) & self.counts

    @property
    def counts(self) -> bool:
        return self.method in COUNT_METHODS

    @property
    def tuned(self) -> bool:
        """Whether the spreads are estimated, in turn with the unknowns."""
        return self.method in ("weighted", "negative_binomial")

    @property
    def parameter_count(self) -> int:
        """How many variances or dispersions are estimated."""
        return len(self.spread) if self.tuned else int(self.method == "least_squares")

    def variance(self, mean: Array) -> Array:
        spread = self.spread[self.member]
        if not self.counts:
            return spread / self.weight
        mean = _positive(mean)
        return mean + spread * mean**2

    def residuals(self, mean: Array) -> tuple[Array, Array]:
        """Return residuals whose squares add up to the deviance, and their derivatives in ``mean``."""
        slope = 1 / np.sqrt(self.variance(mean))
        if not self.counts:
            return (mean - self.observed) * slope, slope
        mean, y = _positive(mean), self.observed
        half = _divergence(y, mean)
        if self.method == "negative_binomial":
            size = 1 / self.spread[self.member]
            half = half - _divergence(y + size, mean + size)
        pearson = (mean - y) * slope
        close = np.abs(mean - y) <= 1e-6 * mean  # there the deviance is lost in rounding
        residuals = np.where(close, pearson, np.sign(pearson) * np.sqrt(2 * np.abs(half)))
        slope *= np.divide(pearson, residuals, out=np.ones(len(y)), where=~close)
        if self.censored.any():
            residuals[self.censored], slope[self.censored] = self._within_bounds(mean).residuals()
        return residuals, slope

    def precision(self, mean: Array) -> Array:
        """Return the root of the information that each value holds about its mean."""
        found = 1 / np.sqrt(self.variance(mean))
        if self.censored.any():
            counts = self._within_bounds(_positive(mean))
            found[self.censored] = np.sqrt(counts.information) / counts.mean
        return found

    def standardized(self, mean: Array) -> Array:
        """Return data less model in standard deviations; for a censored count, what its bounds imply."""
        found = -self.residuals(mean)[0]
        if self.censored.any():
            counts = self._within_bounds(_positive(mean))
            found[self.censored] = counts.score * np.sqrt(self.variance(mean)[self.censored]) / counts.mean
        return found

    def of(self, rows: NDArray[np.bool_]) -> Noise:
        """Return the noise of these values, which are whole series."""
        kept, member = np.unique(self.member[rows], return_inverse=True)
        observed, weight, low, high = (a[rows] for a in (self.observed, self.weight, self.low, self.high))
        return Noise(self.method, observed, weight, member, self.spread[kept], low, high)

    def retuned(self, mean: Array) -> Noise:
        """Return the noise whose spreads are the most likely for these predictions."""
        parts = [self.member == k for k in range(len(self.spread))]
        if self.method == "negative_binomial":
            spread = [_dispersion(self.of(part), mean[part]) for part in parts]
        else:
            squares = self.weight * ((mean - self.observed) ** 2 + (1e-8 * self.observed) ** 2)
            spread = [squares[part].mean() or 1.0 for part in parts]
        return replace(self, spread=np.array(spread))

    def log_likelihood(self, mean: Array) -> float:
        y = self.observed
        if self.counts:
            terms = log_mass(y, _positive(mean), self.spread[self.member])
            if self.censored.any():
                terms[self.censored] = self._within_bounds(_positive(mean)).log_probability
            return float(terms.sum())
        variance = self.variance(mean)
        factor = max(float(np.mean((mean - y) ** 2 / variance)), 1e-300)
        return -0.5 * float(np.sum(np.log(2 * np.pi * factor * variance) + 1))

    def _within_bounds(self, mean: Array) -> Censored:
        rows = self.censored
        low = np.ceil(self.low[rows])
        return Censored(
            low, np.maximum(np.floor(self.high[rows]), low), mean[rows], self.spread[self.member[rows]]
        )


def initial_noise(method: str, series: Sequence[Series]) -> Noise:
    """Return the noise from which a search starts."""
    if method == "weighted":
        spread = [float(np.mean(s.weight * (s.observed - s.observed.mean()) ** 2)) or 1.0 for s in series]
    else:
        spread = [{"least_squares": 1.0, "poisson": 0.0, "negative_binomial": 0.1}[method]] * len(series)
    member = np.repeat(np.arange(len(series)), [len(s.t) for s in series])
    observed, weight, low, high = map(
        np.concatenate, zip(*((s.observed, s.weight, s.low, s.high) for s in series), strict=True)
    )
    return Noise(method, observed, weight, member, np.array(spread), low, high)


def _positive(mean: Array) -> Array:
    return np.maximum(mean, 0) + _SMALLEST_MEAN


def _divergence(y: Array, mean: Array) -> Array:
    """Return ``y log(y/mean) - (y - mean)``, accurately where the two are close."""
    return np.asarray(xlog1py(y, (y - mean) / mean) - (y - mean))


def _dispersion(noise: Noise, mean: Array) -> float:
    if noise.censored.all():  # bounds alone are met best by no scatter, or by so much that all counts are 0
        return float(noise.spread[0])
    found = minimize_scalar(
        lambda log_size: -replace(noise, spread=np.exp([-log_size])).log_likelihood(mean),
        bounds=(-7, 18),
        options={"xatol": 1e-7},
    )
    return float(np.exp(-found.x))


def log_mass(y: Array, mean: Array, spread: Array) -> Array:
    """Return the log-probability of counts with the variance ``mean + spread*mean^2``: Poisson at 0."""
    if not spread.any():
        return np.asarray(xlogy(y, mean) - mean - gammaln(y + 1))
    size = 1 / spread
    choices = -betaln(y + 1, size) - np.log(y + size)
    return np.asarray(choices - size * np.log1p(mean / size) - y * np.log1p(size / mean))


@dataclass(frozen=True, eq=False)
class Censored:
    """Counts that lie from ``low`` to ``high``, ends included, with these means and spreads."""

    low: Array
    high: Array
    mean: Array
    spread: Array

    @cached_property
    def log_probability(self) -> Array:
        """Each count's term of the log-likelihood, from whichever tail keeps its digits."""
        (below, from_low), (to_high, above) = self._tails(self.low - 1), self._tails(self.high)
        inside = np.where(above > below, to_high - below, from_low - above)
        with np.errstate(all="ignore"):
            found = np.where(above + below < 0.5, np.log1p(-above - below), np.log(inside))
            if (inside > _UNDERFLOW).all():
                return found
            # A search that starts far away still needs a slope. There the terms fall geometrically.
            near, inward = np.where(above > below, self.high, self.low), np.where(above > below, -1, 1)
            first, terms = self._log_mass(near), self.high - self.low + 1
            fall = np.where(terms > 1, self._log_mass(near + inward) - first, -1)
            return np.where(
                inside > _UNDERFLOW, found, first + np.log(np.expm1(terms * fall) / np.expm1(fall))
            )

    @cached_property
    def score(self) -> Array:
        """The derivative of `log_probability` in the logarithm of the mean."""
        return self._edges[0] - self._edges[1]

    @cached_property
    def information(self) -> Array:
        """The observed information about the logarithm of the mean."""
        bend = self._edges[0] * (self.low - self.mean) - self._edges[1] * (self.high + 1 - self.mean)
        return np.maximum(self.score**2 - bend / (1 + self.spread * self.mean), 0)

    def residuals(self) -> tuple[Array, Array]:
        """Return the signed roots of the deviances, and their derivatives in the mean."""
        likeliest, most = np.zeros(len(self.low)), np.zeros(len(self.low))
        if (inner := self.low > 0).any():
            low, high, spread = self.low[inner], self.high[inner], self.spread[inner]
            # The score is zero where the two edges are equal; the odds enter their ratio as a power.
            gap = np.log(low / (high + 1)) + log_mass(low, low, spread) - log_mass(high + 1, low, spread)
            odds = low / (1 + spread * low) * np.exp(gap / (high + 1 - low))
            likeliest[inner] = odds / (1 - spread * odds)
            most[inner] = Censored(low, high, likeliest[inner], spread).log_probability
        root = np.sign(self.mean - likeliest) * np.sqrt(2 * np.maximum(most - self.log_probability, 0))
        steepness = np.sqrt(self.information)
        close = (np.abs(self.mean - likeliest) <= 1e-4 * self.mean) | (root == 0)  # lost in rounding
        root = np.where(close, -self.score / np.maximum(steepness, _UNDERFLOW), root)
        return root, np.divide(-self.score, root, out=steepness, where=~close) / self.mean

    @cached_property
    def _edges(self) -> list[Array]:
        """The probability that flows in at the lower bound and out at the upper, over that within."""
        return [
            y * np.exp(self._log_mass(y) - self.log_probability, where=y > 0, out=np.zeros(len(y)))
            for y in (self.low, self.high + 1)
        ]

    def _log_mass(self, y: Array) -> Array:
        return log_mass(y, self.mean, self.spread)

    def _tails(self, y: Array) -> tuple[Array, Array]:
        """Return the probability of at most ``y``, and that of more."""
        count, mean, spread = np.maximum(y + 1, 1), self.mean, self.spread
        if spread.any():
            odds = spread * mean
            tails = betainc(1 / spread, count, 1 / (1 + odds)), betainc(count, 1 / spread, odds / (1 + odds))
        else:
            tails = gammaincc(count, mean), gammainc(count, mean)
        return np.where(y < 0, 0.0, tails[0]), np.where(y < 0, 1.0, tails[1])


def autocorrelation(residuals: Array) -> float:
    """Return the correlation of each residual with the next, about zero so that a bias counts."""
    total = float(residuals @ residuals)
    return float(residuals[1:] @ residuals[:-1]) / total if total else 0.0
