"""How observed values scatter about the model: residuals, variances and likelihoods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy

from epicontrol.core.arrays import Array
from epicontrol.estimation.observations import Series

METHODS = ("least_squares", "weighted", "poisson", "negative_binomial")
COUNT_METHODS = METHODS[2:]
_SMALLEST_MEAN = 1e-10


@dataclass(frozen=True, eq=False)
class Noise:
    """All observed values end to end; ``member`` says of which series each one is.

    ``spread`` has an entry for each series. For least squares it is the variance at weight 1, up to a
    common factor. For counts it is ``a`` in the variance ``mean + a*mean^2``.
    """

    method: str
    observed: Array
    weight: Array
    member: NDArray[np.intp]
    spread: Array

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
        return residuals, slope * np.divide(pearson, residuals, out=np.ones(len(y)), where=~close)

    def retuned(self, mean: Array) -> Noise:
        """Return the noise whose spreads are the most likely for these predictions."""
        parts = [self.member == k for k in range(len(self.spread))]
        if self.method == "negative_binomial":
            spread = [_dispersion(self.observed[part], _positive(mean[part])) for part in parts]
        else:
            squares = self.weight * ((mean - self.observed) ** 2 + (1e-8 * self.observed) ** 2)
            spread = [squares[part].mean() or 1.0 for part in parts]
        return replace(self, spread=np.array(spread))

    def log_likelihood(self, mean: Array) -> float:
        y = self.observed
        if self.method == "poisson":
            return float(np.sum(xlogy(y, _positive(mean)) - mean - gammaln(y + 1)))
        if self.method == "negative_binomial":
            return _negative_binomial(y, _positive(mean), 1 / self.spread[self.member])
        variance = self.variance(mean)
        factor = max(float(np.mean((mean - y) ** 2 / variance)), 1e-300)
        return -0.5 * float(np.sum(np.log(2 * np.pi * factor * variance) + 1))


def first_noise(method: str, series: Sequence[Series]) -> Noise:
    """Return the noise from which a search starts."""
    if method == "weighted":
        spread = [float(np.mean(s.weight * (s.observed - s.observed.mean()) ** 2)) or 1.0 for s in series]
    else:
        spread = [{"least_squares": 1.0, "poisson": 0.0, "negative_binomial": 0.1}[method]] * len(series)
    member = np.repeat(np.arange(len(series)), [len(s.t) for s in series])
    observed, weight = (
        np.concatenate([s.observed for s in series]),
        np.concatenate([s.weight for s in series]),
    )
    return Noise(method, observed, weight, member, np.array(spread))


def _positive(mean: Array) -> Array:
    return np.maximum(mean, 0) + _SMALLEST_MEAN


def _divergence(y: Array, mean: Array) -> Array:
    """Return ``y log(y/mean) - (y - mean)``, accurately where the two are close."""
    return np.asarray(xlog1py(y, (y - mean) / mean) - (y - mean))


def _negative_binomial(y: Array, mean: Array, size: Array | float) -> float:
    choices = -betaln(y + 1, size) - np.log(y + size)
    return float(np.sum(choices - size * np.log1p(mean / size) - y * np.log1p(size / mean)))


def _dispersion(y: Array, mean: Array) -> float:
    found = minimize_scalar(
        lambda log_size: -_negative_binomial(y, mean, np.exp(log_size)),
        bounds=(-7, 18),
        options={"xatol": 1e-7},
    )
    return float(np.exp(-found.x))
