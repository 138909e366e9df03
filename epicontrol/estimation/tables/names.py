"""Names and labels, compared as a person compares them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from epicontrol.core.errors import InputError, listed, quoted, unknown_name

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad\x1a"))
_CALENDAR = {
    "date": "date dates data datum fecha datetime timestamp daterep",
    "time": "t time times tempo tiempo temps zeit hour hours period",
    "day": "day days dia dias jour tag giorno",
    "week": "week weeks wk epiweek isoweek yearweek semana semanaepi semaine woche kw settimana",
    "month": "month months mes mois monat mese",
    "year": "year years yr ano annee jahr anno",
}
_PART = {word: part for part, words in _CALENDAR.items() for word in words.split()}
_QUALIFIERS = frozenset({"epi", "iso", "mmwr", "no", "nr", "number", "of", "in", "report", "reporting"})
_TOTAL = re.compile(r"\b(sub)?(totals?|totale|totaal|sum|summe|soma|suma|gesamt|insgesamt|all)\b")


def tidy(text: str) -> str:
    """Return text without invisible characters, and with single plain spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.translate(_INVISIBLE).split())


def as_text(cell: object) -> str:
    """Return a cell as text; a whole number from a workbook loses its ``.0``."""
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(float(cell))
    return tidy(str(cell))


def folded(text: str) -> str:
    """Return text without case, accents or stray spaces."""
    if text.isascii():
        return tidy(text).lower()
    letters = unicodedata.normalize("NFKD", tidy(text).casefold().replace("’", "'"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def match_column(name: str, names: Sequence[str]) -> str | None:
    """Return the name that equals ``name``, or else one that differs by case, accents or spacing alone."""
    if names.count(name) == 1:
        return name
    found = [other for other in names if _squeezed(other) == _squeezed(name)]
    if len(found) > 1:
        raise InputError(f"{quoted(name)} could be any of the columns {listed(found)}", "Spell it exactly.")
    return found[0] if found else None


def find_column(name: object, names: Sequence[str]) -> str:
    """Return `match_column`'s name, or raise the error that suggests one."""
    found = match_column(str(name), names)
    if found is None:
        raise unknown_name("column", name, [other for other in names if other])
    return found


def _squeezed(name: str) -> str:
    return re.sub("[ _]", "", folded(name))


def calendar_part(name: str) -> str | None:
    """Return what a column called ``Day``, ``epi_week`` or ``time (h)`` holds, if it is a part of time."""
    words = re.findall(r"[a-z]+|\d+|[^\W\d_]+", re.split(r"[(\[]", folded(name))[0])
    kept = [word for word in words if word not in _QUALIFIERS]
    if kept and all(word in _PART for word in kept):
        return _PART[kept[0]]
    is_date = any(_PART.get(word) == "date" or word.endswith("datum") for word in kept)
    return "date" if is_date and "to" not in kept else None


def is_time_name(name: str) -> bool:
    return calendar_part(name) is not None


def is_total(label: str) -> bool:
    """Whether a label says that its row adds others up."""
    return bool(_TOTAL.search(folded(label)))
