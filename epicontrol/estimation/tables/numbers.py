"""Numbers in cells: either decimal mark, the evidence that tells 1.234 from 1,234, and suppressed counts."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.estimation.tables.names import tidy

MISSING = frozenset(
    {
        "",
        ".",
        "..",
        "...",
        "…",
        ":",
        "-",
        "--",
        "–",
        "—",
        "?",
        "*",
        "x",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "<na>",
        "nat",
    }
    | {"null", "none", "nd", "n/d", "n.d.", "nr", "s/d", "k.a.", "missing", "unknown", "no data", "\\n"}
    | {"#n/a", "#n/d", "#nv", "#div/0!", "#value!", "#ref!", "#num!"}
)
_FOOTNOTE = re.compile(r"(?<=\d)( ?[*†‡]+| [per]| ?[\[(][a-z][\])])$")
_SUPPRESSED = re.compile(r"(<=|≤|[<＜]|less than) ?(\d{1,6})(?:[.,]0{1,2})?\*?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "ʼ": "'"})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{group} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?")


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_WITH_POINT, _WITH_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


class Readings(NamedTuple):
    """The value of a cell if the decimal mark is a point, and if it is a comma; ``None`` if it has none."""

    point: float | None
    comma: float | None

    @property
    def is_number(self) -> bool:
        return self.point is not None or self.comma is not None

    @property
    def is_ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and self.point != self.comma

    def under(self, mark: str | None) -> float:
        """Return the value with this decimal mark; a cell that reads in one way only ignores the mark."""
        ordered = (self.comma, self.point) if mark == "," else (self.point, self.comma)
        return next((value for value in ordered if value is not None), math.nan)


def is_missing(cell: object) -> bool:
    """Whether a cell is empty or holds a usual mark for no value."""
    return tidy(cell).lower() in MISSING if isinstance(cell, str) else cell != cell


def suppressed(cell: object) -> int | None:
    """Return the greatest count that a cell such as ``<5`` hides, or ``None`` if it is no such cell."""
    found = _SUPPRESSED.fullmatch(tidy(cell).lower()) if isinstance(cell, str) and len(cell) < 20 else None
    most = int(found[2]) - (found[1] not in ("<=", "≤")) if found else -1
    return most if most >= 0 else None


def readings(cell: object) -> Readings:
    """Return what a cell could mean."""
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, int | float) and math.isfinite(cell) else None
        return Readings(value, value)
    if len(cell) > 60:
        return Readings(None, None)
    if cell.isdecimal():
        return Readings(float(cell), float(cell))
    text, divisor = tidy(cell).translate(_SIGNS).lstrip("'=").strip('"'), 1
    text = _FOOTNOTE.sub("", text)
    if text.endswith("%"):
        text, divisor = text[:-1].rstrip(), 100
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    point = float(text.translate(_WITH_POINT)) / divisor if _POINT.fullmatch(text) else None
    comma = float(text.translate(_WITH_COMMA)) / divisor if _COMMA.fullmatch(text) else None
    return Readings(point, comma)


def is_numeric(cells: Iterable[object]) -> bool:
    """Whether at least half of the cells that show a value are numbers."""
    shown = [
        (cell, n) for cell, n in Counter(cells).items() if not is_missing(cell) and suppressed(cell) is None
    ]
    return sum(n if readings(cell).is_number else -n for cell, n in shown) >= 0


def proven_marks(found: Iterable[Readings]) -> set[str]:
    """Return the decimal marks without which some cell is not a number."""
    return {"." if one.comma is None else "," for one in found if (one.point is None) != (one.comma is None)}


def likely_mark(found: Sequence[Readings]) -> str | None:
    """Return the decimal mark that the whole numbers of a column suggest for its ambiguous cells.

    Counts that pass from 950 to 1.020 have thousands marks; beside 4500 a mark is a decimal one.
    """
    whole = [abs(one.point) for one in found if one.point is not None and one.point == one.comma]
    doubtful = [(abs(one.under(".")), abs(one.under(","))) for one in found if one.is_ambiguous]
    as_decimal = {"." if point < comma else "," for point, comma in doubtful}
    if not whole or len(as_decimal) != 1:
        return None
    mark = as_decimal.pop()
    if max(whole) >= 1000:
        return mark
    return ".,".replace(mark, "") if min(map(max, doubtful)) < 10 * max(whole) else None


def record_bounds(table: pd.DataFrame, low: pd.DataFrame, high: pd.DataFrame) -> dict[str, str]:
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
