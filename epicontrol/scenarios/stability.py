"""Where, over two parameters, each equilibrium is stable."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import count, table
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result
from epicontrol.model.model import Model, require_model
from epicontrol.model.types import ByName, Name
from epicontrol.scenarios.cases import read_ranges
from epicontrol.scenarios.sweep import sweep

REGIONS = ("disease_free", "endemic", "bistable", "unstable", "undecided")


@dataclass(frozen=True, repr=False, eq=False)
class StabilityMap(Result):
    """What is stable at each point of a grid. It is a numerical sample, and no proof.

    Attributes
    ----------
    names, x, y
        The two parameters, and their values.
    regions
        For ``x[i]``, ``y[j]``, at ``[i, j]``: ``"disease_free"`` or ``"endemic"`` where that equilibrium
        alone is stable, ``"bistable"``, ``"unstable"`` where neither is, or ``"undecided"``.
    r0
        R0 at each point.
    table
        The sweep behind the map, with the reason for each point that failed.
    """

    model: Model
    names: tuple[str, str]
    x: Array
    y: Array
    regions: NDArray[np.str_]
    r0: Array
    table: pd.DataFrame

    _json = "model=model.name names x y regions r0"


def stability_map(
    model: Model,
    ranges: ByName[str | Sequence[float] | Array],
    *,
    points: int = 41,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> StabilityMap:
    """Map the stability of the disease-free and the endemic equilibrium over two parameters or inputs.

    ``ranges`` gives each ``(low, high)`` or a percentage, cut into ``points`` values, or the values
    themselves. The other arguments are those of `sweep`.

    Returns
    -------
    StabilityMap
        The region and R0 at each point.

    Examples
    --------
    >>> import epicontrol as ec
    >>> stability_map(ec.load("seir"), {"beta": (0.05, 0.3), "u": (0, 0.01)}, points=2).regions.tolist()
    [['disease_free', 'disease_free'], ['endemic', 'disease_free']]
    """
    if len(table(ranges, "ranges")) != 2:
        raise InputError(f"{len(ranges)} names are given", "Give two, each with (low, high).", "ranges")
    size = count(points, "points", 2, 2000)
    require_model(model)
    axes = {name: _axis(model, name, given, size) for name, given in ranges.items()}
    measures = {"R0 ": "R0", "disease free": "stable(disease_free)", "endemic ": "stable(endemic)"}
    rows = sweep(model, axes, measures, workers=workers, executor=executor, progress=progress)
    rows.columns = pd.Index([*rows.columns[:2], *measures.values(), "error"])
    x, y = (np.asarray(values, dtype=float) for values in axes.values())
    r0, free, endemic = (
        rows.iloc[:, k].to_numpy(float, na_value=np.nan).reshape(len(x), len(y)) for k in (2, 3, 4)
    )
    failed = (rows["error"] != "").to_numpy().reshape(r0.shape)
    tests = [
        (free == 1) & (endemic != 1),
        (free == 0) & (endemic == 1),
        free + endemic == 2,
        free + endemic == 0,
    ]
    regions = np.select([test & ~failed for test in tests], REGIONS[:-1], REGIONS[-1])
    return StabilityMap(model, (str(rows.columns[0]), str(rows.columns[1])), x, y, regions, r0, rows)


def _axis(
    model: Model, name: Name, given: str | Sequence[float] | Array, size: int
) -> Array | Sequence[float]:
    if not isinstance(given, str) and np.size(given) > 2:
        return given
    (spread,) = read_ranges(model, {name: given}).values()
    return np.linspace(spread.low, spread.high, size)
