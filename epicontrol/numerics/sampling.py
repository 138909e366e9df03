"""Space-filling samples of the unit cube, and the ranges and distributions that map them to values."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, located, quoted


class FrozenDistribution(Protocol):
    """Such as ``scipy.stats.norm(1, 0.1)``."""

    def ppf(self, probability: Any, /) -> Any: ...


class RandomVariable(Protocol):
    """Such as ``scipy.stats.Normal(mu=1, sigma=0.1)``."""

    def icdf(self, probability: Any, /) -> Any: ...


RangeLike: TypeAlias = str | Sequence[float | str] | Array | FrozenDistribution | RandomVariable
Seed: TypeAlias = int | Sequence[int] | np.random.Generator

_TAIL = 1e-3  # the probability left beyond an end, where a distribution has none
_FORMS = 'Give (low, high), a percentage such as "10%", or a SciPy distribution.'


def sobol(dimensions: int, samples: int, seed: Seed) -> Array:
    """Return the first points of a scrambled Sobol' sequence (Sobol' 1967), as rows."""
    from scipy.stats import qmc  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any number of points still spreads well
        return np.asarray(qmc.Sobol(max(dimensions, 1), rng=seed).random(samples))[:, :dimensions]


def latin_hypercube(dimensions: int, samples: int, seed: Seed) -> Array:
    """Return rows with one point in each of ``samples`` equal slices of every axis (McKay et al. 1979)."""
    # Not scipy.stats.qmc's, whose import would add 0.4 s to every fit.
    random, shape = np.random.default_rng(seed), (samples, dimensions)
    return np.asarray((random.permuted(np.indices(shape)[0], axis=0) + random.random(shape)) / samples)


@dataclass(frozen=True)
class Marginal:
    """How one quantity varies: uniformly from ``low`` to ``high``, or by a ``quantile`` function.

    The ends of a distribution are those of its support, or its 0.1 % and 99.9 % points where that is
    infinite. Values pass them unless it is ``clipped``.
    """

    low: float
    high: float
    quantile: Callable[[Array], Array] | None = None
    clipped: bool = False

    def at(self, shares: Array) -> Array:
        """Return the values with these probabilities below them; 0 and 1 give the ends."""
        values = self.quantile(shares) if self.quantile else self.low + (self.high - self.low) * shares
        values = np.select([shares <= 0, shares >= 1], [self.low, self.high], values)
        return np.clip(values, self.low, self.high) if self.clipped else values


def is_range(source: object) -> bool:
    """Whether this is a range or a distribution, and cannot be a list of values."""
    is_pair = isinstance(source, tuple) and len(source) == 2
    return is_pair or _is_percentage(source) or _quantile(source) is not None


def read_marginal(
    source: RangeLike,
    nominal: float | None = None,
    limits: tuple[float, float] = (-math.inf, math.inf),
    *,
    number: Callable[[str], Any] = float,
    confined: bool = False,
) -> Marginal:
    """Read a pair, a distribution, or a percentage of ``nominal``, which is cut at the ``limits``.

    ``number`` reads text. If ``confined``, ends outside the limits are refused, and no value passes an end.

    >>> read_marginal("50%", 0.8, (0, 1))
    Marginal(low=0.4, high=1.0, quantile=None, clipped=False)
    """
    if quantile := _quantile(source):
        found = Marginal(*_ends(quantile), quantile)
    elif isinstance(source, str) and _is_percentage(source):
        if nominal is None:
            raise InputError("it has no one value to take a percentage of", "Give (low, high).")
        reach = abs(nominal * _number(source.strip().lstrip("±")[:-1], number) / 100)
        found = Marginal(*np.clip([nominal - reach, nominal + reach], *limits).tolist())
    else:
        found = Marginal(*_pair(source, number))
    if confined and not limits[0] <= found.low <= found.high <= limits[1]:
        ends, allowed = ("[{:g}, {:g}]".format(*pair) for pair in ((found.low, found.high), limits))
        raise InputError(f"{ends} is not a finite part of its range {allowed}", "Narrow it.")
    return replace(found, clipped=confined)


def read_marginals(
    ranges: Mapping[str, RangeLike],
    nominal: Mapping[str, float],
    limits: Mapping[str, tuple[float, float]],
    *,
    number: Callable[[str], Any] = float,
    confined: bool = False,
) -> dict[str, Marginal]:
    """Read a table by `read_marginal`. A name may be missing from ``nominal`` and from ``limits``."""
    found = {}
    for name, source in ranges.items():
        allowed = limits.get(name, (-math.inf, math.inf))
        with located(name):
            found[name] = read_marginal(source, nominal.get(name), allowed, number=number, confined=confined)
    return found


def values_at(marginals: Mapping[str, Marginal], points: Array) -> Array:
    """Map a point of the unit cube, or rows of them, to values of independent quantities."""
    values = np.empty(np.shape(points))
    for column, marginal in enumerate(marginals.values()):
        values[..., column] = marginal.at(points[..., column])
    return values


def _is_percentage(source: object) -> bool:
    return isinstance(source, str) and source.strip().endswith("%")


def _quantile(source: object) -> Callable[[Array], Array] | None:
    return getattr(source, "ppf", None) or getattr(source, "icdf", None)


def _ends(quantile: Callable[[Array], Array]) -> tuple[float, float]:
    try:
        with np.errstate(all="ignore"):
            first, least, low, high, last = np.asarray(quantile(np.array([0, 1e-15, _TAIL, 1 - _TAIL, 1])))
    except (TypeError, ValueError):
        low = high = math.nan
    if not np.isfinite([low, high]).all():
        raise InputError("the distribution has no finite quantiles", "Check its parameters.")
    if least == low:  # SciPy puts the quantile 0 of a discrete distribution below its least value
        first = least
    return float(first if np.isfinite(first) else low), float(last if np.isfinite(last) else high)


def _pair(source: Any, number: Callable[[str], Any]) -> tuple[float, float]:
    ends = source.tolist() if hasattr(source, "tolist") else source
    if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f"{quoted(source)} is not a range", _FORMS)
    low, high = (_number(end, number) for end in ends)
    if low > high:
        raise InputError("the range is empty", "Give the lower limit first.")
    return low, high


def _number(source: object, number: Callable[[str], Any]) -> float:
    if isinstance(source, str):
        try:
            source = number(source)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{quoted(source)} is not a number", _FORMS) from None
    return finite(source, "")
