"""Interval-censored counts: those of which only the bounds are known, as ``<5`` is 0 to 4."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaln, gammainc, gammaincc, gammaln, xlogy

from epicontrol.core.arrays import Array

_UNDERFLOW = 1e-250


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
