"""Splitting an expression into tokens, as typed or as pasted from a paper."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

from epicontrol.core.errors import InputError, quoted

MAX_LENGTH = 100_000

_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff\xad\u2061", "")
    | {"≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "ˆ": "^", "\u2062": "*"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|<=|>=|==|[-+*/^(),<>=])"
    r"|(?P<other>\S))"
)
_HINTS = {
    "[": "Group with round brackets.",
    "{": "Group with round brackets.",
    "√": "Write sqrt(...).",
    "%": "Write a share as a decimal, or a remainder as mod(a, b).",
    "\\": "Write names without the backslash, and a/b for a fraction.",
    "|": "Write abs(...).",
}


class Token(NamedTuple):
    kind: Literal["number", "name", "sign", "end"]
    text: str
    column: int


def normal_name(name: str) -> str:
    """Return a name as Python would spell it, so that the micro sign and the Greek mu are one."""
    return unicodedata.normalize("NFKC", name)


def tokenize(text: str) -> list[Token]:
    """Return the tokens of an expression, closed by an ``end`` token."""
    if len(text) > MAX_LENGTH:
        cause = f"the expression is longer than the limit of {MAX_LENGTH:,} characters"
        raise InputError(cause, "Split it into definitions.")
    if re.search(r"[\a\b\f\v]", text):  # what TOML and Python make of \alpha, \beta, \frac and \varphi
        raise InputError(f"{quoted(text)} holds a LaTeX command", _HINTS["\\"])
    clean = _in_plain_signs(text)
    tokens = []
    for match in _TOKEN.finditer(clean):
        kind = match.lastgroup or "other"
        word, column = match[kind], match.start(kind) + 1
        if kind == "other":
            hint = _HINTS.get(word, "An expression holds numbers, names, + - * / ^, brackets and functions.")
            raise InputError(f"{word!r} at column {column} of {quoted(text)} is not mathematics", hint)
        tokens.append(Token(kind, "^" if word == "**" else word, column))  # type: ignore[arg-type]
    return [*tokens, Token("end", "", len(clean) + 1)]


def _in_plain_signs(text: str) -> str:
    # Normalizing first would turn x² into the name x2, and 1½ into 11/2.
    text = re.sub(f"[{_RAISED}]+", lambda match: f"^({match[0].translate(_LOWERED)})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({normal_name(match[0])})", text)
    return normal_name(text).translate(_SIGNS).rstrip()
