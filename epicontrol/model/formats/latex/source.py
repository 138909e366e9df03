"""LaTeX source as tokens, without comments and with the author's macros written out."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from epicontrol.core.errors import InputError, quoted

MAX_CHARACTERS = 500_000
MAX_EXPANSION = 200_000
SPACE, NEWLINE = 1, 2

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·⋅∙×∗", "*")
    | dict.fromkeys("′’", "'")
    | dict.fromkeys("\u200b\u2060\u2061\u2062\ufeff\xad", "")
    | {"≥": r"\ge ", "≤": r"\le ", "∈": r"\in ", "∂": r"\partial ", "≡": "=", "≔": "="}
)
_TOKEN = re.compile(
    r"(?P<comment>%[^\n]*|```[a-z]*|\\verb\*?(?P<fence>[^a-zA-Z\s])[^\n]{0,200}?(?P=fence))"
    r"|(?P<space>\s+)"
    r"|\\(?P<edge>begin|end)\s{0,9}\{\s{0,9}(?P<environment>[A-Za-z]+)\*?\s{0,9}\}"
    r"|\\[a-zA-Z]+|\\.|.",
    re.DOTALL,
)
_UNREAD = {rf"\begin{{{name}}}": rf"\end{{{name}}}" for name in ("comment", "verbatim", "lstlisting")}
_UNREAD[r"\iffalse"] = r"\fi"
_DEFINING = {r"\newcommand", r"\renewcommand", r"\providecommand", r"\DeclareRobustCommand"}


class TexToken(NamedTuple):
    """A character or a command. ``gap`` is the white space before it: none, `SPACE` or `NEWLINE`.

    `layout` gives a command that has arguments its ``parts``.
    """

    text: str
    line: int
    gap: int = 0
    parts: tuple[tuple[TexToken, ...], ...] = ()


def refusal(at: TexToken, cause: str, remedy: str) -> InputError:
    """Build an error that names the line."""
    return InputError(cause, remedy, f"line {at.line}")


def spelt(tokens: Iterable[TexToken]) -> str:
    """Return tokens as LaTeX again, for a message."""
    words = (" " * bool(t.gap) + t.text + "".join(f"{{{spelt(p)}}}" for p in t.parts) for t in tokens)
    return "".join(words).strip()


def shown(tokens: Iterable[TexToken]) -> str:
    """Return the start of some LaTeX in quotes, with single backslashes."""
    return quoted(spelt(tokens), 90).replace("\\\\", "\\")


def tokens_of(text: str) -> list[TexToken]:
    """Return the tokens of a text. A blank line is the token ``\\par``."""
    if not isinstance(text, str):
        raise InputError(f"{quoted(text)} is not text", "Give the LaTeX itself, or a file to ec.load.")
    if len(text) > MAX_CHARACTERS:
        cause = f"the LaTeX is longer than the limit of {MAX_CHARACTERS:,} characters"
        raise InputError(cause, "Give the part that holds the system.")
    if re.search(r"[\a\b\v]|\frac|\t(heta|au\b|imes)|\r(ho|ight)", text):
        cause = "a backslash was taken by Python, as in \\beta or \\frac"
        raise InputError(cause, 'Write the LaTeX as a raw string: r"...".')
    return _expanded(list(_scanned(_in_ascii(text))))


def _in_ascii(text: str) -> str:
    text = re.sub(r"\r\n?", "\n", text)
    if text.isascii():
        return text
    text = re.sub("[₀-₎ₐ-ₜᵢ-ᵥ]+", r"_{\g<0>}", re.sub("[⁰¹²³⁴-⁾]+", r"^{\g<0>}", text))
    text = re.sub("(\\w)\u0307", r"\\dot{\1}", unicodedata.normalize("NFKD", text)).translate(_SIGNS)
    return re.sub("[Α-Ωα-ω]", _greek_command, text)


def _greek_command(letter: re.Match[str]) -> str:
    name = unicodedata.name(letter[0], "?").split()[-1].lower().replace("lamda", "lambda")
    return f"\\{name.capitalize() if letter[0].isupper() else name} "


def _scanned(text: str) -> Iterator[TexToken]:
    line, gap, until = 1, 0, ""
    for match in _TOKEN.finditer(text):
        word = f"\\{match['edge']}{{{match['environment']}}}" if match["edge"] else match[0]
        if until:
            until = "" if word == until else until
        elif match["space"]:
            if word.count("\n") > 1:
                yield TexToken(r"\par", line)
            gap = max(gap, NEWLINE if "\n" in word else SPACE)
        elif word == r"\end{document}":
            return
        elif not (match["comment"] or (until := _UNREAD.get(word, ""))):
            yield TexToken(word, line, gap)
            gap = 0
        line += match[0].count("\n")


class _Macro(NamedTuple):
    body: list[TexToken]
    arguments: int = 0
    default: list[TexToken] | None = None


class Stream:
    """Tokens to take one by one, or by the argument."""

    def __init__(self, tokens: Iterable[TexToken]) -> None:
        self.waiting = list(tokens)[::-1]

    def __bool__(self) -> bool:
        return bool(self.waiting)

    @property
    def next(self) -> str:
        return self.waiting[-1].text if self.waiting else ""

    def take(self) -> TexToken:
        return self.waiting.pop()

    def skip(self, text: str) -> bool:
        """Drop the next token if it is ``text``."""
        return self.next == text and bool(self.waiting.pop())

    def until(self, opening: TexToken, closing: str) -> list[TexToken]:
        """Take all up to ``closing``, outside braces and outside others like ``opening``."""
        found, depth = list[TexToken](), 0
        while self.waiting:
            token = self.waiting.pop()
            if token.text == closing and depth <= 0:
                return found
            if token.text != opening.text or opening.text != closing:
                depth += (token.text in ("{", opening.text)) - (token.text in ("}", closing))
            found.append(token)
        raise refusal(opening, f"{opening.text} is never closed", f"Add {closing}, and check the braces.")

    def argument(self) -> list[TexToken]:
        """Take a group in braces, or else one token."""
        if self.next == "{":
            return self.until(self.take(), "}")
        return [self.take()] if self.waiting else []

    def option(self) -> list[TexToken] | None:
        """Take an argument in square brackets, if there is one."""
        return self.until(self.take(), "]") if self.next == "[" else None


def _expanded(tokens: list[TexToken]) -> list[TexToken]:
    stream, macros, found, spent = Stream(tokens), dict[str, _Macro](), list[TexToken](), 0
    while stream:
        token = stream.take()
        if token.text[0] != "\\":
            found.append(token)
        elif token.text in macros:
            body, work = _body(macros[token.text], token, stream, MAX_EXPANSION - spent)
            stream.waiting += reversed(body)
            spent += work
        elif token.text == r"\begin{document}":
            found.clear()
        elif not _defines(token.text, stream, macros):
            found.append(token)
    return found


def _body(macro: _Macro, call: TexToken, stream: Stream, allowed: int) -> tuple[list[TexToken], int]:
    """Return what a macro stands for here, and the number of tokens that this took."""
    given = [] if macro.default is None else [stream.option() or macro.default]
    given += [stream.argument() for _ in range(macro.arguments - len(given))]
    by_number = {str(number): argument for number, argument in enumerate(given, start=1)}
    body, rest, work = list[TexToken](), Stream(macro.body), 1 + len(macro.body) + sum(map(len, given))
    while rest and work + len(body) <= allowed:
        token = rest.take()
        body += by_number[rest.take().text] if token.text == "#" and rest.next in by_number else [token]
    if work + len(body) > allowed:
        cause = f"the macro {call.text} expands past the limit of {MAX_EXPANSION:,} tokens"
        raise refusal(call, cause, "Check that it does not call itself.")
    gaps = [max(call.gap, SPACE), *(min(token.gap, SPACE) for token in body[1:])]
    return [TexToken(token.text, call.line, gap) for token, gap in zip(body, gaps, strict=False)], work + len(
        body
    )


def _defines(command: str, stream: Stream, macros: dict[str, _Macro]) -> bool:
    """Take a definition off the stream, if ``command`` starts one."""
    if command in (r"\newenvironment", r"\renewenvironment"):
        stream.argument(), stream.option(), stream.option(), stream.argument(), stream.argument()
        return True
    if command not in (*_DEFINING, r"\def", r"\let", r"\DeclareMathOperator"):
        return False
    stream.skip("*")
    name, count, default = spelt(stream.argument()), 0, None
    if command == r"\let":
        stream.skip("=")
        other = stream.argument()
        # What it names may be redefined later, in terms of this very name.
        macros[name] = macros.get(spelt(other), _Macro([t._replace(text=t.text + " ") for t in other]))
        return True
    if command in _DEFINING:
        number, default = spelt(stream.option() or ()), stream.option()
        count = int(number) if re.fullmatch("[0-9]", number) else 0
    while command == r"\def" and stream and stream.next != "{":
        count += stream.take().text == "#"
    body = stream.argument()
    if command == r"\DeclareMathOperator" and body:
        start, opening, closing = (TexToken(text, body[0].line) for text in (r"\mathrm", "{", "}"))
        body = [start, opening, *body, closing]
    macros[name] = _Macro(body, min(count, 9), default)
    return True
