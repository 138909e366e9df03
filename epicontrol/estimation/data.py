"""Any table as arrays in time order, and expressions of its columns."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, UnknownNameError, located, quoted, unknown_name
from epicontrol.estimation.tables.body import Body
from epicontrol.estimation.tables.calendars import INSTANTS, Calendar, calendar_of, recorded, shown
from epicontrol.estimation.tables.names import (
    as_text,
    calendar_part,
    find_column,
    is_time_name,
    match_column,
    unit_in,
)
from epicontrol.estimation.tables.numbers import bounded, suppressed
from epicontrol.estimation.tables.reader import read_table
from epicontrol.estimation.tables.timing import Dating, Times, row_times, settled
from epicontrol.model.grammar import normal_name, parse
from epicontrol.model.numeric import to_casadi
from epicontrol.model.types import Expression
from epicontrol.numerics.nlp import Evaluator

TableLike: TypeAlias = "pd.DataFrame | pd.Series[Any] | Mapping[str, Any] | str | os.PathLike[str]"


@dataclass(frozen=True, eq=False)
class Data:
    """A table whose ``index`` holds rising dates or numbers; ``rows`` are their places in ``frame``."""

    frame: pd.DataFrame
    index: NDArray[Any]
    rows: NDArray[np.intp]
    calendar: Calendar = INSTANTS
    notices: tuple[str, ...] = ()

    @property
    def dated(self) -> bool:
        return self.index.dtype.kind == "M"

    def select(self, keep: NDArray[np.bool_]) -> Data:
        return replace(self, index=self.index[keep], rows=self.rows[keep])

    def evaluate(self, source: Expression, constants: Mapping[str, float]) -> Array:
        """Return a column, or an expression of columns and constants; NaN where a cell is empty."""
        low, high = self.bounds(source, constants)
        return np.where(low < high, np.nan, low)

    def bounds(self, source: Expression, constants: Mapping[str, float]) -> tuple[Array, Array]:
        """Return the least and the greatest value of each row, which differ where a cell is suppressed.

        Only sums and differences of suppressed cells have bounds; any other expression of them is NaN.
        """
        names = [str(name) for name in self.frame.columns]
        if (name := match_column(str(source), names)) is not None:
            return self._column(names.index(name))
        text, places = _with_identifiers(source, names, constants)
        try:
            expression = parse(text, {*places, *constants})
        except InputError as error:
            is_name = isinstance(error, UnknownNameError) and "function" not in error.cause
            if is_name or not re.search(r"[-+*/^(]", str(source)):
                word = error.cause.split("'")[1] if is_name else source
                raise unknown_name("column", word, names) from None
            raise
        symbols = {symbol: ca.SX.sym(symbol.name) for symbol in sorted(expression.free_symbols, key=str)}
        columns, widths = np.zeros((2, len(self.rows), len(symbols) + 1))
        for k, symbol in enumerate(symbols):
            name = symbol.name
            columns[:, k], most = self._column(places[name]) if name in places else (constants[name],) * 2
            np.subtract(most, columns[:, k], out=widths[:, k], where=most > columns[:, k])
        row = ca.vertcat(*symbols.values(), ca.SX.sym("unused"))
        function = ca.Function("cell", [row], [ca.densify(to_casadi([expression], symbols))])
        values = Evaluator(function.map(len(columns)))(columns.ravel())
        low = high = np.where(np.isnan(columns).any(axis=1), np.nan, values)
        for k, symbol in enumerate(symbols):
            if (hidden := widths[:, k] > 0).any():
                slope = sp.diff(expression, symbol).subs(
                    {s: constants[s.name] for s in symbols if s.name not in places}
                )
                reach = np.where(hidden, float(slope) if slope.is_number else np.nan, 0) * widths[:, k]
                low, high = low + np.minimum(reach, 0), high + np.maximum(reach, 0)
        return low, high

    def _column(self, place: int) -> tuple[Array, Array]:
        name = self.frame.columns[place]
        column = self.frame[name] if self.frame.columns.is_unique else self.frame.iloc[:, place]
        if column.dtype.kind in "fiub":
            values = column.to_numpy(float, na_value=np.nan)[self.rows]
            return bounded(self.frame.attrs.get("suppressed"), str(name), self.index, values)
        column = column.iloc[self.rows]
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        limits = np.array([suppressed(cell) for cell in column], dtype=float)
        wrong = column[np.isnan(numbers) & np.isnan(limits) & column.notna().to_numpy()]
        if len(wrong) or column.dtype.kind in "Mm":
            cell = (wrong if len(wrong) else column).iloc[0]
            cause = f"the column {quoted(name)} holds {quoted(cell)}, which is not a number"
            raise InputError(cause, "Correct or empty that cell, or leave its row out with start and end.")
        return np.where(np.isnan(limits), numbers, 0), np.where(np.isnan(limits), numbers, limits)


def _with_identifiers(
    source: Expression, names: list[str], constants: Mapping[str, float]
) -> tuple[Expression, dict[str, int]]:
    """Spell each column that ``source`` mentions, in any case and with any signs, as one identifier."""
    if not isinstance(source, str):
        return source, {name: place for place, name in enumerate(names)}
    places: dict[str, int] = {}

    def rename(match: re.Match[str]) -> str:
        if match[0] in constants and match[0] not in names:
            return match[0]
        place = names.index(find_column(match[0].strip("`"), names))
        word = normal_name(re.sub(r"\W+|^(?=\d)", "_", match[0].strip("`")))
        while places.setdefault(word, place) != place:
            word += "_"
        return word

    worded = sorted(
        (name.split() for name in names if re.search(r"[^\W\d]", name)), key=lambda w: -len("".join(w))
    )
    spelt = "|".join(r"\s+".join(map(re.escape, words)) for words in worded) or "(?!)"
    return re.sub(rf"`[^`]+`|(?<![\w.])(?:{spelt})(?![\w(])", rename, source, flags=re.IGNORECASE), places


def read_data(source: TableLike) -> Data:
    """Return a DataFrame, a Series, a mapping of columns or a file as `Data`."""
    frame = _as_frame(source)
    if frame.empty:
        raise InputError("the table is empty", "Give at least one column with values.", "data")
    notices: list[str] = []
    index, known = _times(frame, notices)
    if pd.isna(index).any():
        raise InputError("a row has no date or time", "Drop it, or give it one.", "data")
    rows = np.argsort(index, kind="stable")
    index = index[rows]
    if (repeated := index[1:][index[1:] == index[:-1]]).size:
        moment = shown(repeated[0])
        remedy = "Choose one region with where=, or add the regions up with total=True, in read_table."
        raise InputError(f"there is more than one row for {moment}", remedy, "data")
    kept = recorded(frame.attrs.get("time"), index)
    calendar = calendar_of(index, kept if kept.unit and not known.unit else known)
    return Data(frame, index, rows, calendar, tuple(notices))


def _as_frame(source: TableLike) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame()
    if isinstance(source, str | os.PathLike):
        return read_table(source)
    if not isinstance(source, Mapping):
        remedy = "Give a DataFrame indexed by date or time, a dict of columns, or a file."
        raise InputError(f"a {type(source).__name__} is not a table", remedy, "data")
    try:
        return pd.DataFrame(dict(source))
    except (ValueError, TypeError) as error:
        remedy = "Give each column as a list of the same length."
        raise InputError(f"the columns do not make a table ({error})", remedy, "data") from None


def _times(frame: pd.DataFrame, notices: list[str]) -> Times:
    """Return each row's time: from the index, unless that only counts the rows and columns hold the time."""
    axes = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    if len(axes) > 1 and not all(map(_is_part, axes)):
        raise InputError("the table has several index levels", "Index it by date or time alone.", "data")
    if frame.index.name is None and frame.index.dtype.kind in "iu":
        axes = _time_columns(frame) or axes
    with located("data"):
        if len(axes) == 1 and _is_plain(axes[0]):
            return _typed_times(axes[0])
        return _read_times(axes, frame, notices)


def _time_columns(frame: pd.DataFrame) -> list[pd.Index[Any]]:
    """Return the column of dates or times, or else all the columns that could be parts of a date."""
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
            return [pd.Index(frame[name])]
    named = [name for name in frame.columns if is_time_name(str(name))]
    if "SE" in frame and all(calendar_part(str(name)) == "year" for name in named):
        named += ["SE"] if named or (frame["SE"].dtype.kind in "iu" and frame["SE"].min() > 190_000) else []
    axes = sorted((pd.Index(frame[name]) for name in named), key=lambda axis: axis.dtype.kind in "fiu")
    return axes if axes and _is_part(axes[0]) else axes[:1]


def _is_part(axis: pd.Index[Any]) -> bool:
    return axis.name == "SE" or calendar_part(str(axis.name)) in ("year", "month", "week", "day")


def _is_plain(axis: pd.Index[Any]) -> bool:
    """Whether an axis needs no reading: numbers may be week codes, run over new year, or spell a date."""
    if axis.dtype.kind not in "fiu":
        return axis.dtype.kind in "Mm" or isinstance(axis, pd.PeriodIndex)
    is_compact = calendar_part(str(axis.name)) == "date" and axis.max() > 1e7
    return not (is_compact or axis.name == "SE" or unit_in(str(axis.name)) in ("week", "month"))


def _typed_times(axis: pd.Index[Any]) -> Times:
    name = str(axis.name)
    if isinstance(axis, pd.PeriodIndex):
        starts = axis.start_time.to_numpy().astype("datetime64[us]")
        both = np.array([starts[0], (axis[:1] + 1).start_time[0]], dtype=starts.dtype)
        return Times(starts, calendar_of(both, Calendar("", "start")) if not axis.hasnans else Calendar())
    if isinstance(axis, pd.TimedeltaIndex):
        axis = pd.Timestamp(0) + axis
    if isinstance(axis, pd.DatetimeIndex):
        dates = (axis if axis.tz is None else axis.tz_localize(None)).to_numpy()
        return settled(Times(dates, Calendar()), name, Dating())
    return Times(axis.to_numpy(float, na_value=np.nan), Calendar(unit_in(name)))


def _read_times(axes: list[pd.Index[Any]], frame: pd.DataFrame, notices: list[str]) -> Times:
    """Read the time columns of a table as those of a file are read."""
    names = tuple("date" if axis.name is None else str(axis.name) for axis in axes)
    columns = [
        np.array(["" if pd.isna(cell) else as_text(cell) for cell in axis], dtype=object) for axis in axes
    ]
    body = Body(names, [column.copy() for column in columns], [], 1, ",", ".", notices)
    # The other columns show whether weeks that start again are the next year's or the next region's.
    body.columns += [pd.factorize(column.astype(str))[0].astype(float) for _, column in frame.items()]
    dating = Dating(time=names[0] if len(names) == 1 else None)
    try:
        used, times = row_times(body, np.arange(len(axes[0])), dating)
    except InputError as error:
        error.remedy = (
            "Index the table by date, or read it from a file with read_table, which has options for this."
        )
        raise
    if (unread := pd.isna(times.values) & (columns[used[0]] != "")).any():
        cell = "-".join(columns[place][unread.argmax()] for place in used)
        raise InputError(
            f"the index holds {quoted(cell)}, which is not a date or a time",
            "Index the table by date or by number.",
        )
    return times
