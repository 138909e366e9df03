"""Cells such as ``<5``: their value is NaN, and their bounds go with the table in its ``attrs``."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array


def record(table: pd.DataFrame, low: pd.DataFrame, high: pd.DataFrame) -> dict[str, str]:
    """Return each column's bounds by row label. They are text, as pandas copies ``attrs`` at each step."""
    found, labels = {}, table.index.to_numpy().astype(str)
    for name in table.select_dtypes("number"):
        least, most = low[name].to_numpy(), high[name].to_numpy()
        if (rows := np.isnan(table[name].to_numpy()) & ~np.isnan(least)).any():
            found[str(name)] = json.dumps([part[rows].tolist() for part in (labels, least, most)])
    return found


def bounded(kept: Any, name: str, labels: NDArray[Any], values: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value of each cell; one that has been filled in since is exact."""
    if not isinstance(kept, Mapping) or name not in kept or not np.isnan(values).any():
        return values, values
    texts, least, most = json.loads(kept[name])
    try:
        places = pd.Index(np.array(texts, dtype=labels.dtype)).get_indexer(pd.Index(labels))
    except ValueError:  # dates have become numbers, or numbers dates
        return values, values
    hidden = np.isnan(values) & (places >= 0)
    return np.where(hidden, np.array(least)[places], values), np.where(hidden, np.array(most)[places], values)
