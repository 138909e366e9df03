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
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, UnknownNameError, quoted, unknown_name
from epicontrol.estimation.tables.dates import read_times
from epicontrol.estimation.tables.names import find_column, is_time_name, match_column
from epicontrol.estimation.tables.reader import read_table
from epicontrol.model.grammar import parse
from epicontrol.model.numeric import Evaluator, to_casadi
from epicontrol.model.tokens import normal_name

TableLike: TypeAlias = "pd.DataFrame | pd.Series[Any] | Mapping[str, Any] | str | os.PathLike[str]"


@dataclass(frozen=True, eq=False)
class Data:
    """A table whose ``index`` holds rising dates or numbers; ``rows`` are their places in ``frame``."""

    frame: pd.DataFrame
    index: NDArray[Any]
    rows: NDArray[np.intp]

    @property
    def dated(self) -> bool:
        return self.index.dtype.kind == "M"

    def select(self, keep: NDArray[np.bool_]) -> Data:
        return replace(self, index=self.index[keep], rows=self.rows[keep])

    def evaluate(self, source: Any, constants: Mapping[str, float]) -> Array:
        """Return a column, or an expression of columns and constants; NaN where a cell is empty."""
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
        columns = np.zeros((len(self.rows), len(symbols) + 1))
        for k, symbol in enumerate(symbols):
            known = symbol.name in places
            columns[:, k] = self._column(places[symbol.name]) if known else constants[symbol.name]
        row = ca.vertcat(*symbols.values(), ca.SX.sym("unused"))
        function = ca.Function("cell", [row], [ca.densify(to_casadi([expression], symbols))])
        values = Evaluator(function.map(len(columns)))(columns.ravel())
        return np.where(np.isnan(columns).any(axis=1), np.nan, values)

    def _column(self, place: int) -> Array:
        name = self.frame.columns[place]
        column = self.frame[name] if self.frame.columns.is_unique else self.frame.iloc[:, place]
        if column.dtype.kind not in "fiub":
            column = column.iloc[self.rows]
            numbers = pd.to_numeric(column, errors="coerce")
            wrong = column[numbers.isna().to_numpy() & column.notna().to_numpy()]
            if len(wrong) or column.dtype.kind in "Mm":
                cell = (wrong if len(wrong) else column).iloc[0]
                cause = f"the column {quoted(name)} holds {quoted(cell)}, which is not a number"
                raise InputError(
                    cause, "Correct or empty that cell, or leave its row out with start and end."
                )
            return numbers.to_numpy(float, na_value=np.nan)
        return column.to_numpy(float, na_value=np.nan)[self.rows]


def _with_identifiers(
    source: Any, names: list[str], constants: Mapping[str, float]
) -> tuple[Any, dict[str, int]]:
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


def read_data(source: Any) -> Data:
    """Return a DataFrame, a Series, a mapping of columns or a file as `Data`."""
    frame = _as_frame(source)
    if frame.empty:
        raise InputError("the table is empty", "Give at least one column with values.", "data")
    index = _as_index(_time_axis(frame))
    if pd.isna(index).any():
        raise InputError("a row has no date or time", "Drop it, or give it one.", "data")
    rows = np.argsort(index, kind="stable")
    index = index[rows]
    if (repeated := index[1:][index[1:] == index[:-1]]).size:
        moment = str(pd.Index(repeated)[0]).removesuffix(" 00:00:00")
        remedy = "Choose one region with where=, or add the regions up with total=True, in read_table."
        raise InputError(f"there is more than one row for {moment}", remedy, "data")
    return Data(frame, index, rows)


def _as_frame(source: Any) -> pd.DataFrame:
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


def _time_axis(frame: pd.DataFrame) -> pd.Index[Any]:
    """Return the index, unless it only counts the rows and a column holds the time."""
    if frame.index.nlevels > 1:
        raise InputError("the table has several index levels", "Index it by date or time alone.", "data")
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return frame.index
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    named = sorted(
        (n for n in frame.columns if is_time_name(str(n))), key=lambda n: frame[n].dtype.kind in "fiu"
    )
    candidates = [*dated, *named]
    return pd.Index(frame[candidates[0]]) if candidates else frame.index


def _as_index(axis: pd.Index[Any]) -> NDArray[Any]:
    if isinstance(axis, pd.PeriodIndex):
        axis = axis.to_timestamp()
    if isinstance(axis, pd.TimedeltaIndex):
        axis = pd.Timestamp(0) + axis
    if isinstance(axis, pd.DatetimeIndex):
        return (axis if axis.tz is None else axis.tz_localize(None)).to_numpy()
    if axis.dtype.kind in "fiu":
        return axis.to_numpy(float, na_value=np.nan)
    return read_times([str(entry) for entry in axis], "data")
