"""Partial rank correlation: how steadily an outcome follows each parameter, the others being allowed for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_level, check_seed, count, table
from epicontrol.core.errors import InputError
from epicontrol.core.files import PathLike
from epicontrol.core.result import Result
from epicontrol.model.model import Model, require_model
from epicontrol.model.types import ByName, Schedules
from epicontrol.numerics.sampling import RangeLike, latin_hypercube, values_at
from epicontrol.scenarios.cases import MAX_CASES, read_ranges
from epicontrol.scenarios.sweep import outcomes_in, sweep


@dataclass(frozen=True, repr=False, eq=False)
class RankCorrelations(Result):
    """The partial rank correlation coefficients (PRCC) of a measure, by name.

    Attributes
    ----------
    coefficients
        From -1 to 1, the largest in size first.
    intervals
        At the confidence ``level``, by Fisher's transformation.
    p_values
        Of Student's test that a coefficient is 0, each taken alone.
    ranges
        The ends of each name's range.
    cases
        The sample and its outcomes, as `sweep` gives them. It is left out of the JSON.
    """

    model: Model
    measure: str
    coefficients: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    p_values: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    level: float
    cases: pd.DataFrame

    _json = "model=model.name measure coefficients intervals p_values ranges level runs"

    @property
    def runs(self) -> int:
        """How many cases were measured."""
        return len(self.cases)


def prcc(
    model: Model,
    ranges: ByName[RangeLike],
    measure: str | Callable[[Model], float],
    *,
    horizon: float | None = None,
    inputs: Schedules | None = None,
    samples: int = 1000,
    seed: int = 0,
    level: float = 0.95,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> RankCorrelations:
    """Return the partial rank correlation of one measure with each name, on a Latin hypercube sample.

    ``ranges`` gives each name ``(low, high)``, a percentage such as ``"10%"`` or a SciPy distribution;
    they are taken as independent. The other arguments are those of `sweep`. A coefficient speaks only for a
    measure that rises or falls throughout the range; `sobol_indices` needs no such condition.

    Returns
    -------
    RankCorrelations
        The coefficient of each name, with its interval at the confidence ``level`` and its p-value.

    References
    ----------
    S. Marino, I. B. Hogue, C. J. Ray and D. E. Kirschner, "A methodology for performing global uncertainty
    and sensitivity analysis in systems biology", Journal of Theoretical Biology 254 (2008) 178-196.

    Examples
    --------
    >>> import epicontrol as ec
    >>> found = prcc(ec.load("sir"), {"beta": "25%", "gamma": "25%"}, "R0", samples=100)
    >>> found.coefficients["beta"] > 0.9, found.intervals["gamma"][1] < -0.9
    (True, True)
    """
    marginals = read_ranges(require_model(model), table(ranges, "ranges"))
    names, size = list(marginals), len(marginals)
    if fixed := [name for name, marginal in marginals.items() if marginal.low == marginal.high]:
        raise InputError(f"{fixed[0]} does not vary", "Give it (low, high), or leave it out.", "ranges")
    if not names:
        raise InputError("there are none", 'Give some, such as {"beta": "25%"}.', "ranges")
    samples, level = count(samples, "samples", size + 4, MAX_CASES), check_level(level)
    cases = pd.DataFrame(
        values_at(marginals, latin_hypercube(size, samples, check_seed(seed))), columns=names
    )
    running: dict[str, Any] = {"workers": workers, "executor": executor, "progress": progress}
    rows = sweep(model, cases, [measure], horizon=horizon, inputs=inputs, checkpoint=checkpoint, **running)
    found = _partial_correlations(cases.to_numpy(), outcomes_in(rows, size))

    freedom = samples - size - 1
    with np.errstate(divide="ignore"):
        reach = special.ndtri(0.5 + level / 2) / np.sqrt(freedom - 1)
        low, high = np.tanh(np.arctanh(found) - reach), np.tanh(np.arctanh(found) + reach)
        p_values = 2 * special.stdtr(freedom, -np.abs(found) * np.sqrt(freedom / (1 - found**2)))
    order = {names[k]: k for k in np.argsort(-np.abs(found), kind="stable")}
    return RankCorrelations(
        model,
        str(rows.columns[size]),
        {name: float(found[k]) for name, k in order.items()},
        {name: (float(low[k]), float(high[k])) for name, k in order.items()},
        {name: float(p_values[k]) for name, k in order.items()},
        {name: (marginals[name].low, marginals[name].high) for name in order},
        level,
        rows,
    )


def _partial_correlations(cases: Array, outcomes: Array) -> Array:
    """Correlate what the ranks of the other columns leave unexplained of each column and of the outcome."""
    ranks = pd.DataFrame(np.column_stack([cases, outcomes])).rank().to_numpy()
    ranks = (ranks - ranks.mean(axis=0)) / len(ranks) ** 1.5
    found = np.zeros(cases.shape[1])
    for column in range(len(found)):
        pair, others = ranks[:, [column, -1]], np.delete(ranks[:, :-1], column, axis=1)
        left = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        sizes = np.linalg.norm(left, axis=0)
        if sizes.min() > 1e-12:  # else another name explains the outcome wholly, and only rounding is left
            found[column] = left[:, 0] @ left[:, 1] / sizes.prod()
    return np.clip(found, -1, 1)
