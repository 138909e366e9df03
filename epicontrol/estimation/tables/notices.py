"""What a reader of the data should know. Nothing here changes a value."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.errors import listed
from epicontrol.estimation.tables.calendars import shown
from epicontrol.estimation.tables.names import folded, is_time_name

_CUMULATIVE = re.compile("cum|kumul|total|gesamt")
_DAILY = re.compile("new|daily|nov[oa]s|nuev|nuov|neu|nouv|activ|ativ")


class DataWarning(UserWarning):
    """A table holds something suspect, such as a cumulative count that falls."""


def is_cumulative(name: str, values: Array) -> bool:
    """Whether a column looks like a running total, by its name or because it hardly ever falls."""
    known = values[~np.isnan(values)]
    changes, name = np.diff(known), folded(name)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if _DAILY.search(name) or is_time_name(name):
        return False
    if _CUMULATIVE.search(name) and rises >= 2 * falls:
        return True
    return _is_whole(known) and rises >= (3 if falls == 1 else 5 * falls)


def is_count(values: Array) -> bool:
    """Whether a column holds whole numbers that are mostly not negative."""
    known = values[~np.isnan(values)]
    return _is_whole(known) and 2 * int((known < 0).sum()) < len(known)


def _is_whole(known: Array) -> bool:
    return bool((known == np.round(known)).all())


def falling(name: str, values: Array, label: Callable[[int], str]) -> list[str]:
    """Return the notice, if any, that a running total falls; ``label`` names a row."""
    rows = np.flatnonzero(~np.isnan(values))
    falls = np.flatnonzero(np.diff(values[rows]) < 0)
    examples = [
        f"{label(rows[k + 1])} (from {values[rows[k]]:.12g} to {values[rows[k + 1]]:.12g})" for k in falls[:3]
    ]
    return [f"{name} looks cumulative but falls on {_some(examples, len(falls))}"] if examples else []


def negative(name: str, values: Array, label: Callable[[int], str]) -> list[str]:
    """Return the notice, if any, that a count is negative."""
    rows = np.flatnonzero(values < 0)
    examples = [f"{label(row)} ({values[row]:.12g})" for row in rows[:3]]
    return [f"{name} is negative on {_some(examples, len(rows))}"] if examples else []


def _some(examples: list[str], count: int) -> str:
    return listed(examples) + (f" and {count - len(examples)} more" if count > len(examples) else "")


def suspect_counts(found: pd.DataFrame) -> Iterator[str]:
    """Yield a notice for each running total of a table that falls, and each count that is negative."""

    def label(row: int) -> str:
        return shown(found.index[row])

    for name, column in found.select_dtypes("number").items():
        values = column.to_numpy()
        if is_cumulative(str(name), values):
            yield from falling(str(name), values, label)
        if is_count(values):
            yield from negative(str(name), values, label)
