"""Finding the header among titles and notes, and whether time runs down the rows or along them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from epicontrol.core.errors import InputError
from epicontrol.estimation.tables.dates import counted, is_year, lacks_year, month_named, spelling, week_code
from epicontrol.estimation.tables.names import as_text, is_time_name, is_total, unit_in
from epicontrol.estimation.tables.numbers import is_missing, readings, suppressed

_EMPTY, _NUMBER, _DATE, _TEXT = " ndt"
_LOOKED_AT = 60


class NoTableError(InputError):
    """A sheet holds no table; another sheet may."""


@dataclass(frozen=True)
class Layout:
    """The header's row and its names. ``moments`` are the columns whose names are times: the wide layout.

    If those are months, ``years`` may be the column that gives each row's year.
    """

    header: int
    names: tuple[str, ...]
    moments: tuple[int, ...]
    years: int | None = None


def find_layout(head: Sequence[Sequence[object]], header: int | None) -> Layout:
    """Return the layout of a sheet from its first rows; ``header`` is the header's line, if known."""
    kinds = ["".join(map(_kind, row[:_LOOKED_AT])).rstrip() for row in head]
    if not any(set(row) & {_NUMBER, _DATE} for row in kinds):
        raise NoTableError(
            "it holds no table of dates or numbers", "Check the file, its separator and encoding."
        )
    if header is not None and header > len(head):
        raise InputError(f"there is no line {header} among the first {len(head)}", "Check it.", "header")
    row = header - 1 if header is not None else _find_header(head, kinds)
    names = [as_text(cell) for cell in head[row]] or [""]
    below = [cells for cells in head[row + 1 :] if any(map(as_text, cells))]
    if not below:
        raise NoTableError("there are no rows under the header", "Check the file.")
    if all(
        len(cells) == len(names) + 1 and as_text(cells[0]) == str(k) for k, cells in enumerate(below[:5], 1)
    ):
        names.insert(0, "")  # R numbers the rows in a column that has no place in the header
    names[0] = names[0].lstrip("#% ")
    months = tuple(place for place, name in enumerate(names) if month_named(name))
    if len(months) > 1 and (years := _column_of_years(names, below, months[0])) is not None:
        return Layout(row, _distinct(names), months, years)
    return Layout(row, _distinct(names), _moments(head[row], below))


def _kind(cell: object) -> str:
    if is_missing(cell):
        return _TEXT if as_text(cell).lower() == "x" else _EMPTY
    if readings(cell).is_number or suppressed(cell) is not None:
        return _NUMBER
    return _DATE if spelling(cell) else _TEXT


def _find_header(head: Sequence[Sequence[object]], kinds: list[str]) -> int:
    filled = [k for k, row in enumerate(kinds) if row]
    for k, below in pairwise(filled):
        if _is_header_of_dates(kinds[k], [kinds[j] for j in filled[filled.index(below) :][:3]]):
            return k
    wordy = {k for k, below in pairwise([*filled, filled[-1]]) if _is_wordy(head[k], kinds[k], kinds[below])}
    runs = [list(run) for is_wordy, run in groupby(filled, wordy.__contains__) if not is_wordy]
    data = max(runs, key=lambda run: sum(len(kinds[k].replace(_EMPTY, "")) for k in run), default=filled[-1:])
    used = {place for k in data for place, kind in enumerate(kinds[k]) if kind != _EMPTY}

    def merit(k: int) -> tuple[bool, bool, int, int]:
        names = {place: name for place in used if place < len(head[k]) and (name := as_text(head[k][place]))}
        words = [name for name in names.values() if not name.startswith("#") or name == names.get(0)]
        return 2 * len(words) > len(used), any(map(is_time_name, words)), len(words), k

    # Times and a total under a title, as in TabNet; a row of units may follow.
    for k in [k for k in filled if k <= data[0]][-3:]:
        if is_total(as_text(head[k][-1])) and _moments(head[k], [head[j] for j in data if j > k]):
            return k
    best = max((k for k in wordy if k < data[0]), key=merit, default=None)
    if best is None or not merit(best)[0]:
        for k in data[:10]:
            if _moments(head[k], [head[j] for j in data if j > k]):
                return k
    if best is not None and (merit(best)[0] or merit(best)[2] > 1 or not kinds[best].startswith(_TEXT)):
        return list(head).index(head[best])  # a header may be repeated on every page
    cause = f"no header was found above the values on line {data[0] + 1}"
    raise NoTableError(cause, "Name the columns in a row above them, or give that row's line as header.")


def _is_header_of_dates(row: str, below: Sequence[str]) -> bool:
    places = [place for place, kind in enumerate(row) if kind == _DATE]
    under = [other[place] for other in below for place in places if place < len(other)]
    first = set(below[0][places[0] : places[-1] + 1]) if places else set()
    return (
        len(places) > 1
        and _NUMBER not in row
        and _NUMBER in under
        and _DATE not in under
        and _TEXT not in first
    )


def _is_wordy(cells: Sequence[object], row: str, below: str) -> bool:
    """Whether a row could be a header: all words, or with a word for time among names that are numbers."""
    if _DATE in row or {as_text(cell) for cell in cells[1:]} == {"-"}:
        return False
    words = [place for place, kind in enumerate(row[: len(below)]) if kind == _TEXT]
    return _NUMBER not in row or any(below[k] != _TEXT and is_time_name(as_text(cells[k])) for k in words)


def _moments(header: Sequence[object], below: Sequence[Sequence[object]]) -> tuple[int, ...]:
    """Return the columns that are named by dates, or by weeks, months or rising numbers beside labels."""
    dated = tuple(place for place, cell in enumerate(header) if spelling(cell))
    if len(dated) > 1:
        return dated
    texts = [as_text(cell) for cell in header]
    found = {place: value for place, cell in enumerate(header) if (value := readings(cell).point) is not None}
    enough = 2 if found and any(map(is_total, texts[max(found) :])) else 3
    worded = [k for k, text in enumerate(texts) if _is_worded_time(text)]
    if len(worded) >= max(len(found), 2) and 2 * len(worded) >= len(texts) - 1:
        places, in_order = worded, True
    else:
        places, in_order = (
            list(found),
            len(found) >= enough and all(a < b for a, b in pairwise(found.values())),
        )
    labels = {_kind(cell) for row in below[:5] for cell in row[: min(places, default=0)]}
    if _TEXT not in labels and places is worded:  # the labels may also follow
        labels |= {_kind(cell) for row in below[:5] for cell in row[max(places) + 1 :]}
    named = any(is_time_name(text) for text in texts) and _NUMBER in labels
    return tuple(places) if in_order and _TEXT in labels and _DATE not in labels and not named else ()


def _column_of_years(names: Sequence[str], below: Sequence[Sequence[object]], first: int) -> int | None:
    """Return the column of years among the labels, which lie before the column ``first``."""
    rows = [cells for cells in below if any(map(as_text, cells[first:]))]
    for place, name in enumerate(names[:first]):
        years = [is_year(cells[place]) for cells in rows if readings(cells[place]).is_number]
        if (not name or unit_in(name) == "year") and years and all(years):
            return place
    return None


def _is_worded_time(text: str) -> bool:
    is_ages = re.fullmatch(r"\d+ ?[-–] ?\d+", text)  # 5-9 also looks like a day and a month
    return bool(not is_ages and (counted(text) or lacks_year(text, False) or week_code(text, False)))


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    """Number the second column of a name, so that neither hides the other."""
    seen: dict[str, int] = {}
    found = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        found.append(f"{name}_{seen[name]}" if name and seen[name] > 1 else name)
    return tuple(found)
