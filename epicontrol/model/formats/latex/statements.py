"""Cutting a display into its equations, however they share rows or run on over several."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from epicontrol.model.formats.latex.layout import COLUMN, PROSE, ROW, WORD, TexBlock, commands, printed
from epicontrol.model.formats.latex.notation import Head, derivative_of, named
from epicontrol.model.formats.latex.source import NEWLINE, TexToken, spelt

BREAKS = (ROW, COLUMN)
OPERATORS = ("+", "-", "*", "/")
RELATIONS = {"=", "<", ">", "<=", ">="} | commands("in neq ne approx sim simeq to rightarrow ll gg")
BRACKETS = {"(": ")", "[": "]", r"\{": r"\}"}
_PAUSES = {",", ";", ".", ":", PROSE} | commands("forall Rightarrow Leftrightarrow implies iff")
_NUMBERING = re.compile(r"\(\s*[A-Z]?[\d. ]*\d[a-z]?\s*\)")
_LONGEST_HEAD = 40


class TexStatement(NamedTuple):
    """Some ``sides`` with the ``signs`` between them, in a ``block``; one side alone is a stray piece."""

    sides: tuple[tuple[TexToken, ...], ...]
    signs: tuple[str, ...]
    start: TexToken
    block: TexBlock

    @property
    def derivative(self) -> Head | None:
        """What it is the differential equation of."""
        return derivative_of(self.sides[0]) if self.signs[:1] == ("=",) else None

    @property
    def equal_sides(self) -> tuple[tuple[TexToken, ...], ...]:
        """The sides up to the first sign that is not ``=``."""
        count = next((place for place, sign in enumerate(self.signs) if sign != "="), len(self.signs))
        return self.sides[: count + 1]


def statements_of(block: TexBlock) -> list[TexStatement]:
    """Return the equations, inequalities and stray pieces of a block."""
    tokens = _without_large_braces(printed(block.tokens))
    return [statement for clause in _clauses(tokens) for statement in _statements(clause, block)]


def arguments_in(tokens: Sequence[TexToken]) -> list[list[TexToken]]:
    """Cut at the commas outside brackets."""
    parts, depth = [list[TexToken]()], 0
    for token in tokens:
        depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
        if token.text == "," and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _without_large_braces(tokens: Sequence[TexToken]) -> list[TexToken]:
    """Drop the braces that gather equations, and keep those that bracket terms."""
    kept, opened = set[int](), list[int]()
    for place, token in enumerate(tokens):
        if token.text == "=":
            opened.clear()
        elif token.text == r"\{":
            opened.append(place)
        elif token.text == r"\}" and opened:
            kept |= {opened.pop(), place}
    return [
        token._replace(text=ROW) if token.text in (r"\{", r"\}") and place not in kept else token
        for place, token in enumerate(tokens)
    ]


def _clauses(tokens: Sequence[TexToken]) -> Iterator[list[TexToken]]:
    """Cut at punctuation and at words."""
    clause, depth = list[TexToken](), 0
    for token, after in pairwise([*tokens, TexToken(ROW, 0)]):
        depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
        depth = 0 if token.text == "=" else depth
        is_in_number = token.text == "." or (token.text == "," and clause and clause[-1].text.isdecimal())
        is_decimal = is_in_number and after.text.isdecimal() and not after.gap
        is_pause = token.text in _PAUSES and depth <= 0 and not is_decimal
        if is_pause or (token.text == WORD and after.text in (*BREAKS, ":", ",", ".") and _is_apart(clause)):
            yield clause
            clause = []
        else:
            clause.append(token)
    yield clause


def _is_apart(before: Sequence[TexToken]) -> bool:
    """Whether what follows stands by itself, like a label beside an equation."""
    last = next((token.text for token in reversed(before) if token.text not in BREAKS), "")
    return not before or (before[-1].text in BREAKS and last not in (*OPERATORS, *RELATIONS))


def _statements(clause: Sequence[TexToken], block: TexBlock) -> Iterator[TexStatement]:
    places = [place for place, token in enumerate(clause) if token.text in RELATIONS]
    stretches = [_trimmed(clause[a + 1 : b]) for a, b in pairwise([-1, *places, len(clause)])]
    if not places:
        if stretches[0] and not _NUMBERING.fullmatch(spelt(stretches[0])):
            yield TexStatement((stretches[0],), (), stretches[0][0], block)
        return
    sides, signs, start = [_first_side(stretches[0])], list[str](), clause[places[0]]
    for number, (place, stretch) in enumerate(zip(places, stretches[1:], strict=True), start=1):
        signs.append(clause[place].text)
        cut = _next_start(stretch) if number < len(places) else None
        sides.append(_unnumbered(_trimmed(stretch[:cut])))
        if cut is not None:
            yield TexStatement(tuple(sides), tuple(signs), start, block)
            sides, signs, start = [_trimmed(stretch[cut:])], [], clause[places[number]]
    yield TexStatement(tuple(sides), tuple(signs), start, block)


def _trimmed(tokens: Sequence[TexToken]) -> tuple[TexToken, ...]:
    inside = [place for place, token in enumerate(tokens) if token.text not in BREAKS]
    return tuple(tokens[inside[0] : inside[-1] + 1]) if inside else ()


def _first_side(tokens: tuple[TexToken, ...]) -> tuple[TexToken, ...]:
    """Drop a title that stands before a system, as ``(M)`` does."""
    cut = _next_start(tokens)
    if cut is None or any(token.text in OPERATORS for token in tokens[:cut]):
        return tokens
    is_title = tokens[cut - 1].text == ROW or re.fullmatch(r"\(.*\)[ &]*|[A-Za-z ]{6,}", spelt(tokens[:cut]))
    return tokens[cut:] if is_title else tokens


def _unnumbered(tokens: tuple[TexToken, ...]) -> tuple[TexToken, ...]:
    """Drop an equation's number that was typed by hand."""
    last = max((place for place, token in enumerate(tokens) if token.text == "("), default=0)
    if not last or not _is_complete(tokens[:last]) or not _NUMBERING.fullmatch(text := spelt(tokens[last:])):
        return tokens
    is_spaced = tokens[last].gap and tokens[last - 1].text.isalpha() and re.fullmatch(r"\([1-9]\d?\)", text)
    return _trimmed(tokens[:last]) if is_spaced or tokens[last - 1].text in BREAKS else tokens


def _next_start(tokens: Sequence[TexToken]) -> int | None:
    """Return where the next equation starts, between two signs; ``None`` in a chain such as a = b = c."""
    places = [
        place
        for place in range(len(tokens) - 1, 0, -1)
        if (tokens[place - 1].text in BREAKS or tokens[place].gap == NEWLINE)
        and tokens[place].text not in (*BREAKS, *OPERATORS)
    ]
    places = [place for place in places[:_LONGEST_HEAD] if _is_complete(tokens[:place])]
    rows = [place for place in places if ROW in (t.text for t in tokens[max(place - 3, 0) : place])]
    if rows:
        places = [place for place in places if place == rows[0] or tokens[place - 1].text == COLUMN]
        places = [place for place in places if place >= rows[0]]
    for reader in (derivative_of, named):
        if found := [place for place in places if reader(tokens[place:])]:
            return found[0]
    return next(iter(rows or [place for place in places if tokens[place - 1].text in BREAKS]), None)


def _is_complete(tokens: Sequence[TexToken]) -> bool:
    return next((token.text for token in reversed(tokens) if token.text not in BREAKS), "+") not in OPERATORS
