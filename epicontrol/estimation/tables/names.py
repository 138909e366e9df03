"""Names and labels, compared as a person compares them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from epicontrol.core.errors import InputError, listed, quoted, unknown_name

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad\x1a"))
_CALENDAR = {
    "date": "date dates data datum fecha datetime timestamp daterep dt дата 日期 日付 年月日 날짜 일자",
    "time": "t time times tempo tiempo temps zeit hour hours period",
    "day": "day days dia dias jour jours tag tage giorno giorni dag день 日 일",
    "week": "week weeks wk yearweek weeknum semana semanas semanaepi semaine semaines woche wochen kw mw "
    "settimana vecka uge uke viikko tydzien неделя 周 周次 週 주 주차",
    "month": "month months mes meses mois monat monate mese maand месяц 月 月份 월",
    "year": "year years yr ano anos anio annee jahr jahre anno jaar vuosi rok год 年 年份 년 연도",
}
_PART = {
    re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", word)): part
    for part, words in _CALENDAR.items()
    for word in words.split()
}
_UNITS = {
    "second": "second seconds s sec",
    "minute": "minute minutes min",
    "hour": "hour hours h hr hrs hora horas",
    "day": "d",
    "week": "w wks",
    "month": "mo",
    "year": "y yrs",
}
_UNIT = {word: part for word, part in _PART.items() if part not in ("date", "time")} | {
    word: unit for unit, words in _UNITS.items() for word in words.split()
}
_QUALIFIER = re.compile(
    r"epi(dem\w*)?|iso|mmwr|cdc|n[oru]|num(ber|ero)?|of|in|d[aeiou]|del|report(ing)?|calendar|onset|"
    r"notifica\w+|sintomas?"
)
# Words that are written together, as in Meldewoche, epiweek and weekending.
_JOINED = re.compile(
    r"\b(?:melde|kalender|berichts|erkrankungs|sterbe|diagnose)(?=jahr|woche|monat|tag)|"
    r"\b(epi|iso|mmwr|cdc)(?=week|wk|year)|\b(week|wochen)(?=ending|start|begin|anfang|enddate)|"
    r"(ending|start|end)(?=date\b)"
)
_SINAN = re.compile(r"sem[ _](not|pri|epi)")
_EDGES = {
    "start": re.compile(r"start(s|ing)?|begin(n|s|ning)?|commenc\w+|ini(cio|se)?|debut|anfang|inizio"),
    "end": re.compile(r"end(e|s|ed|ing)?|fi[mn]|fine|final|termino"),
}
_IDENTIFIER = re.compile(
    r"u?id|geo(id|cod\w*)|\w*code|codigo|codice|cod(uf|mun\w*|regiao\w*|ibge)?|ibge|fips|zip|cep|plz|ags|"
    r"nuts|insee|istat|iso|lat|latitude|lon|long|lng|longitude|\w*schlussel"
)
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


def words_of(name: str) -> list[str]:
    """Return the folded words of a name, however they are joined."""
    text = folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).replace("_", " ")
    text = _JOINED.sub(lambda match: f"{match[1] or match[2] or match[3] or ''} ", text)
    return re.findall(r"[a-z]+|\d+|[^\W\d_]+", text)


@lru_cache(maxsize=4096)
def calendar_part(name: str) -> str | None:
    """Return what a column called ``Day``, ``epi_week`` or ``time (h)`` holds, if it is a part of time."""
    if _SINAN.fullmatch(folded(name)):
        return "week"
    kept = [word for word in words_of(re.split(r"[(\[]", name)[0]) if not _QUALIFIER.fullmatch(word)]
    if kept and all(word in _PART for word in kept):
        return _PART[kept[0]]
    is_date = any(_PART.get(word) == "date" or word.endswith("datum") for word in kept)
    is_edge = len(kept) == 2 and edge_in(name) and any(_PART.get(word) in ("week", "month") for word in kept)
    return "date" if is_edge or (is_date and "to" not in kept) else None


def unit_in(name: str) -> str:
    """Return the unit of time that a name such as ``week`` or ``time (h)`` gives, or nothing."""
    if _SINAN.fullmatch(folded(name)):
        return "week"
    words = words_of(name)
    if len(words) == 1 and len(words[0]) == 1 and words[0].isascii():  # d or y alone may be anything
        return ""
    return next((_UNIT[word] for word in words if word in _UNIT), "")


def unit_named(word: str) -> str:
    """Return the unit of time for which this is a word or an abbreviation, or nothing."""
    return _UNIT.get(folded(word)) or _UNIT.get(folded(word).removesuffix("s"), "")


def edge_in(name: str) -> str | None:
    """Return ``"start"`` or ``"end"`` if a name such as ``week_ending`` says which day of a period it is."""
    words = words_of(name)
    if words == ["week", "of"]:
        return "start"
    if any(re.match("sintom|sympt", word) for word in words):  # the start of symptoms is no period's
        return None
    return next((edge for edge, pattern in _EDGES.items() if any(map(pattern.fullmatch, words))), None)


def weeks_in(name: str) -> str | None:
    """Return the calendar of weeks that a column's name gives, if any."""
    if "iso" in words_of(name):
        return "iso"
    return "mmwr" if re.search(r"epi|mmwr|cdc", folded(name)) or _SINAN.search(folded(name)) else None


def is_identifier(name: str) -> bool:
    """Whether a column's name says that its numbers are codes or coordinates, which have no sum."""
    words = words_of(name)
    ends = [word for word in words if not word.isdecimal()]
    return bool(ends) and "covid" not in words and any(map(_IDENTIFIER.fullmatch, (ends[0], ends[-1])))


def is_time_name(name: str) -> bool:
    return calendar_part(name) is not None


def is_total(label: str) -> bool:
    """Whether a label says that its row adds others up."""
    return bool(_TOTAL.search(folded(label)))
