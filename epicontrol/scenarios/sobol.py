"""Which parameters the spread of an outcome comes from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_level, check_seed, count, table
from epicontrol.core.errors import InputError
from epicontrol.core.files import PathLike
from epicontrol.core.result import Result
from epicontrol.model.model import Model, require_model
from epicontrol.model.types import ByName, Schedules
from epicontrol.numerics.sampling import RangeLike, sobol, values_at
from epicontrol.scenarios.cases import MAX_CASES, read_ranges
from epicontrol.scenarios.sweep import outcomes_in, sweep

_RESAMPLES = 300


@dataclass(frozen=True, repr=False, eq=False)
class SobolIndices(Result):
    """Shares of the variance of a measure, by name.

    Attributes
    ----------
    first_order, total_order
        The share due to a name alone, and with all its interactions.
    first_order_intervals, total_order_intervals
        Bootstrap intervals at the confidence ``level``.
    runs
        How many cases were measured.
    """

    model: Model
    measure: str
    first_order: Mapping[str, float]
    total_order: Mapping[str, float]
    first_order_intervals: Mapping[str, tuple[float, float]]
    total_order_intervals: Mapping[str, tuple[float, float]]
    level: float
    runs: int

    _json = (
        "model=model.name measure first_order total_order first_order_intervals total_order_intervals "
        "level runs"
    )


def sobol_indices(
    model: Model,
    ranges: ByName[RangeLike],
    measure: str | Callable[[Model], float],
    *,
    horizon: float | None = None,
    inputs: Schedules | None = None,
    samples: int = 1024,
    seed: int = 0,
    level: float = 0.95,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> SobolIndices:
    """Return the Sobol' indices of one measure, by SciPy's estimators.

    ``ranges`` gives each name ``(low, high)``, a percentage such as ``"10%"`` or a SciPy distribution;
    they are taken as independent. ``samples`` is a power of two, and ``samples * (len(ranges) + 2)``
    cases are run. The other arguments are those of `sweep`.

    Returns
    -------
    SobolIndices
        The first-order and the total index of each name, with intervals at the confidence ``level``.

    References
    ----------
    A. Saltelli et al., "Variance based sensitivity analysis of model output. Design and estimator for
    the total sensitivity index", Computer Physics Communications 181 (2010) 259-270.

    Examples
    --------
    >>> import epicontrol as ec
    >>> found = sobol_indices(ec.load("sir"), {"beta": (0.3, 0.9), "gamma": (0.2, 0.25)}, "R0", samples=128)
    >>> found.total_order["beta"] > 0.9
    True
    """
    marginals = read_ranges(require_model(model), table(ranges, "ranges"))
    names, size = list(marginals), len(marginals)
    if size < 2:
        raise InputError("one name has all the variance", "Give two or more.", "ranges")
    if count(samples, "samples", 8, MAX_CASES // (size + 2)).bit_count() != 1:
        raise InputError(f"{samples} is not a power of two", f"Give {1 << samples.bit_length()}.", "samples")
    level, seed = check_level(level), check_seed(seed)
    a, b = (values_at(marginals, half) for half in np.hsplit(sobol(2 * size, samples, seed), 2))
    mixed = [np.where(np.arange(size) == column, b, a) for column in range(size)]
    cases = pd.DataFrame(np.vstack([a, b, *mixed]), columns=names)
    running: dict[str, Any] = {"workers": workers, "executor": executor, "progress": progress}
    rows = sweep(model, cases, [measure], horizon=horizon, inputs=inputs, checkpoint=checkpoint, **running)
    values = outcomes_in(rows, size).reshape(size + 2, samples)
    picks = np.random.default_rng(seed).integers(samples, size=(_RESAMPLES, samples))
    low, high = np.quantile(
        [_indices(values[:, pick]) for pick in picks], [0.5 - level / 2, 0.5 + level / 2], 0
    )
    first, total = (dict(zip(names, row.tolist(), strict=True)) for row in _indices(values))
    around = [
        dict(zip(names, map(tuple, pairs.tolist()), strict=True)) for pairs in np.stack([low, high], -1)
    ]
    return SobolIndices(model, str(rows.columns[size]), first, total, around[0], around[1], level, len(rows))


def _indices(values: Array) -> Array:
    outcomes = {"f_A": values[:1].copy(), "f_B": values[1:2].copy(), "f_AB": values[2:, None].copy()}
    found = stats.sobol_indices(func=outcomes, n=values.shape[1])
    return np.array([found.first_order, found.total_order])
