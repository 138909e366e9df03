"""Names as papers write them, and the left-hand sides that hold one: a derivative, or what is defined."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from epicontrol.model.formats.latex.layout import ACCENTS, FRACTION, PROSE, WORD, commands
from epicontrol.model.formats.latex.source import TexToken, spelt

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_VARIANTS = (
    "varepsilon vartheta varkappa varpi varrho varsigma varphi varGamma varDelta varLambda varPi varPhi"
)
GREEK = commands(f"{_SMALL} {_SMALL.title()} {_VARIANTS}")
_TIMES = ("t", "tau")


class Head(NamedTuple):
    """A name on the left, with the text of its ``arguments`` and its superscript if that is a ``label``.

    A derivative has the ``time`` that it is taken in (empty if it does not say), and may have an ``order``.
    """

    name: str
    arguments: tuple[str, ...] = ()
    label: str = ""
    time: str | None = None
    order: tuple[TexToken, ...] = ()


def letter_of(token: TexToken) -> str | None:
    """Return the name of a letter, a Greek letter or an upright word, with its accent and subscript."""
    if token.text in GREEK or token.text.isalpha():
        return token.text.lstrip("\\")
    if token.text == WORD:
        return spelt(token.parts[0])
    if token.text in ACCENTS and (inner := named(token.parts[0])) and not inner.arguments:
        base, line, index = inner.name.partition("_")
        return base + ACCENTS[token.text] + line + index
    return None


def index_of(tokens: Sequence[TexToken]) -> str | None:
    """Return a subscript as part of a name: ``h,v`` is ``h_v``. ``None`` if it is arithmetic."""
    pieces = []
    for token in tokens:
        if token.text in ("_", PROSE):
            inner = index_of(token.parts[0])
            pieces.append(inner and ("_" if token.text == "_" else "") + inner)
        elif token.text in (r"\max", r"\min", r"\infty", r"\inf"):
            pieces.append(token.text[1:])
        else:
            plain = {",": "_", r"\_": "_", "*": "star", "(": "", ")": ""}.get(token.text)
            pieces.append(token.text if token.text.isdecimal() else letter_of(token) or plain)
    return None if None in pieces else "".join(filter(None, pieces)) or None


def named(tokens: Sequence[TexToken]) -> Head | None:
    """Read tokens that are one name, such as ``\\beta_1``, ``Ih(t)`` or ``f(S, I)``, and nothing more."""
    if not tokens or len(tokens) > 60 or (name := letter_of(tokens[0])) is None:
        return None
    at, scripts = 1, dict[str, str]()
    while at < len(tokens) and tokens[0].text.isalpha() and tokens[at].text.isalnum() and not tokens[at].gap:
        name, at = name + tokens[at].text, at + 1
    while at < len(tokens) and tokens[at].text in ("_", "^", "'") and tokens[at].text not in scripts:
        index = index_of(tokens[at].parts[0]) if tokens[at].parts else "prime"
        if index is None:
            return None
        scripts[tokens[at].text], at = index, at + 1
    name = "_".join([name, *(scripts[sign] for sign in "_^'" if sign in scripts)])
    if at == len(tokens):
        return Head(name, (), scripts.get("^", ""))
    if tokens[at].text != "(" or tokens[-1].text != ")" or any(t.text in "()" for t in tokens[at + 1 : -1]):
        return None
    arguments = (index_of(part) for part in split(tokens[at + 1 : -1], ","))
    found = tuple(argument or "" for argument in arguments)
    return Head(name, found, scripts.get("^", "")) if all(found) else None


def split(tokens: Sequence[TexToken], sign: str) -> list[list[TexToken]]:
    """Cut tokens at each ``sign``."""
    parts: list[list[TexToken]] = [[]]
    for token in tokens:
        if token.text == sign:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def derivative_of(tokens: Sequence[TexToken]) -> Head | None:
    """Read a first derivative in time, or one of Caputo, in any of the usual notations."""
    if not tokens or len(tokens) > 60:
        return None
    first, rest = tokens[0], list(tokens[1:])
    if first.text == r"\dot":
        return _of([*first.parts[0], *rest], "")
    if first.text == FRACTION:
        return _quotient(first.parts[0], first.parts[1], rest)
    if len(halves := split(tokens, "/")) == 2:
        return _quotient(halves[0], halves[1], [])
    if len(halves := split(tokens, "'")) == 2:
        return _of([*halves[0], *halves[1]], "")
    return _operator(tokens)


def _of(tokens: Sequence[TexToken], time: str, order: Sequence[TexToken] = ()) -> Head | None:
    if tokens and tokens[0].text + tokens[-1].text in ("()", "[]"):
        tokens = tokens[1:-1]
    head = named(tokens)
    if head is None or head.arguments not in ([(), (time,)] if time else [(), *((t,) for t in _TIMES)]):
        return None
    return head._replace(time=time or "".join(head.arguments), order=tuple(order))


def _after_d(tokens: Sequence[TexToken]) -> list[TexToken] | None:
    letters = [*tokens[0].parts[0], *tokens[1:]] if tokens and tokens[0].text == WORD else list(tokens)
    return letters[1:] if letters and letters[0].text in ("d", r"\partial") else None


def time_below(tokens: Sequence[TexToken]) -> str | None:
    """Return the time of a denominator such as ``dt`` or ``dt^2``."""
    rest = _after_d(tokens) or []
    time = letter_of(rest[0]) if rest and all(token.text == "^" for token in rest[1:]) else None
    return time if time in _TIMES else None


def _quotient(above: Sequence[TexToken], below: Sequence[TexToken], after: Sequence[TexToken]) -> Head | None:
    top, time = _after_d(above), time_below(below)
    if top is None or time is None:
        return None
    order = top.pop(0).parts[0] if top and top[0].text == "^" else ()
    if (
        spelt(order) != (spelt(below[-1].parts[0]) if below[-1].text == "^" else "")
        or spelt(order).isdecimal()
    ):
        return None
    return None if top and after and after[0].text != "(" else _of([*top, *after], time, order)


def _operator(tokens: Sequence[TexToken]) -> Head | None:
    """Read ``\\partial_t S`` and ``{}^C_0 D_t^\\alpha S``."""
    signs = "".join("D" if letter_of(t) in ("D", "Dcal") else t.text for t in tokens)
    if not (match := re.match(r"([_^]{0,2})(D|\\partial)([_^]{1,2})", signs)):
        return None
    place, end = len(match[1]), len(match[1]) + 1 + len(match[3])
    kind = [index_of(token.parts[0]) for token in tokens[:place] if token.text == "^"]
    scripts = {token.text: token.parts[0] for token in tokens[place + 1 : end]}
    order = scripts.get("^", ())
    if (
        kind not in ([], ["C"], ["c"])
        or spelt(order).isdecimal()
        or not (order or spelt(scripts["_"]) == "t")
    ):
        return None
    return _of(tokens[end:], "t", order)


def has_derivative(tokens: Sequence[TexToken]) -> bool:
    """Whether some tokens hold a derivative or a differential of any kind."""
    return any(
        token.text in (r"\dot", r"\ddot", "'", r"\partial")
        or (token.text == FRACTION and all(_after_d(part) is not None for part in token.parts))
        or (token.text == "D" and spelt(tokens[place + 1 : place + 2])[:1] in ("^", "_") and len(tokens) > 3)
        or (token.text == "/" and time_below(tokens[place + 1 : place + 3]) is not None)
        for place, token in enumerate(tokens)
    )
