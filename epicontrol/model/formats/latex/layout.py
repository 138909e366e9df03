"""The mathematics of a text as it is printed: without prose, sizes, fonts, labels and invisible braces."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from epicontrol.model.formats.latex.source import SPACE, Stream, TexToken, refusal, spelt
from epicontrol.model.grammar import MAX_NESTING


def commands(names: str) -> frozenset[str]:
    """Return the commands of some names, which are separated by spaces."""
    return frozenset(f"\\{name}" for name in names.split())


ROW, COLUMN, PROSE, WORD, CASES, FRACTION = "\\\\", "&", r"\prose", r"\mathrm", r"\cases", r"\frac"
ACCENTS = {r"\bar": "bar", r"\overline": "bar", r"\hat": "hat", r"\widehat": "hat", r"\tilde": "tilde"}
ACCENTS |= {r"\widetilde": "tilde", r"\mathcal": "cal", r"\mathscr": "scr", r"\check": "check"}

_DISPLAYS = re.compile(
    r"\\begin\{(equation|(fl|x)?align(at|ed|edat)?|(IEEE|sub)?eqnarray|gather(ed)?|multline|displaymath|math"
    r"|(d|r|num|subnum)?cases|empheq|dmath|split|array)\}"
)
_WITH_ARGUMENT = re.compile(r"\\begin\{(array|x?align(ed)?at|IEEEeqnarray|(sub)?numcases|empheq)\}")
_SECTIONS = commands("chapter section subsection subsubsection")
_SUPPOSING = re.compile(r"\b(if|when|whenever|case|unless|absence|without)\b", re.IGNORECASE)
_LENGTH = re.compile(r"-?[\d. ]+(pt|mm|cm|em|ex|in)|[\d.]*\\[a-z]+")
_SILENT = commands(
    "nonumber notag displaystyle textstyle scriptstyle limits nolimits rm it bf sf cal small footnotesize "
    "normalsize scriptsize large hfill hfil allowdisplaybreaks displaybreak noindent centering par hline "
    "smallskip medskip bigskip xspace relax protect mathop mathbf mathsf boldsymbol bm pmb boxed ensuremath "
    "lefteqn mathord mathbin mathrel smash thinspace enspace IEEEnonumber IEEEyesnumber , ; : ! > /"
) | {"~", "\\ ", "\\\n", "\\\t"}
_SIZES = commands("left right middle mleft mright") | {
    f"\\{size}{side}" for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r", "m")
}
_WITH_IGNORED = commands("label tag color textcolor phantom hphantom vphantom vspace noalign eqref ref cite")
_WITH_IGNORED |= commands("footnote")
_TEXTS = commands("text textrm textit textbf textnormal textup textsf mbox hbox intertext shortintertext")
_FONTS = commands("mathrm mathit operatorname mathnormal")
_ALIASES = (
    dict.fromkeys(commands("dfrac tfrac cfrac nicefrac sfrac"), FRACTION)
    | dict.fromkeys(commands("cdot times ast star"), "*")
    | dict.fromkeys(commands("cr newline"), ROW)
    | dict.fromkeys(commands("quad qquad"), COLUMN)
    | dict.fromkeys(commands("equiv coloneqq triangleq doteq eqqcolon"), "=")
    | dict.fromkeys(commands("le leq leqslant leqq"), "<=")
    | dict.fromkeys(commands("ge geq geqslant geqq"), ">=")
    | dict.fromkeys(commands("d dd ud rmd dif diffd"), "d")
    | dict.fromkeys(commands("vert lvert rvert"), "|")
    | {r"\lbrace": r"\{", r"\rbrace": r"\}", r"\lbrack": "[", r"\rbrack": "]", r"\prime": "'"}
    | {r"\lt": "<", r"\gt": ">", r"\div": "/", r"\ell": "l", r"\colon": ":"}
)
_ARITY = {FRACTION: 2, "^": 1, "_": 1, r"\dot": 1, r"\ddot": 1} | dict.fromkeys(ACCENTS, 1)
_NO_NAME = re.compile(r"where|with|and|for|if|otherwise|else|here|on|in|per|(day|week|month|year)s?", re.I)


class TexBlock(NamedTuple):
    """One display or one inline formula, with the ``prose`` since the last and its place in the text."""

    tokens: Sequence[TexToken]
    is_display: bool
    paragraph: int = 0
    prose: str = ""

    @property
    def is_supposed(self) -> bool:
        """Whether its sentence only supposes it, as in "if p = 0"."""
        return not self.is_display and bool(_SUPPOSING.search(self.prose.rpartition(".")[2]))


def blocks_of(tokens: Sequence[TexToken]) -> Iterator[TexBlock]:
    """Yield the mathematics that is marked as such. A new section counts as two new paragraphs."""
    stream, paragraph, prose = Stream(tokens), 0, ""
    while stream:
        token = stream.take()
        if token.text == "$":
            is_display = stream.skip("$")
            inside = stream.until(token, "$")
            if is_display:
                stream.skip("$")
        elif token.text in (r"\[", r"\("):
            is_display = token.text == r"\["
            inside = stream.until(token, r"\]" if is_display else r"\)")
        elif token.text[0] == "\\" and _DISPLAYS.fullmatch(token.text):
            end = token.text.replace("begin", "end", 1)
            is_display, inside = True, [token, *stream.until(token, end), token._replace(text=end)]
        else:
            paragraph += 2 if token.text in _SECTIONS else token.text == r"\par"
            prose = prose[-200:] + " " * bool(token.gap) + (token.text if len(token.text) == 1 else " ")
            continue
        yield TexBlock(inside, is_display, paragraph, prose)
        prose = "" if is_display else prose


def unmarked(tokens: Sequence[TexToken]) -> TexBlock:
    """Return a text as one display, for equations that were copied without what encloses them."""
    kept, start = list[TexToken](), 0
    for end in range(1, len(tokens) + 1):
        if end < len(tokens) and not tokens[end].gap and (tokens[end - 1].text + tokens[end].text).isalpha():
            continue
        run = [token._replace(text=ROW) if token.text == r"\par" else token for token in tokens[start:end]]
        is_prose = run[0].text == "$" or (run[0].gap and spelt(run).lower() in ("where", "with", "and"))
        kept += [run[0]._replace(text=PROSE, parts=((),))] if is_prose else run
        start = end
    return TexBlock(kept, is_display=True)


def printed(tokens: Sequence[TexToken], depth: int = 0) -> tuple[TexToken, ...]:
    """Return what a reader sees. Commands hold their arguments, and other braces are gone."""
    if depth > MAX_NESTING and tokens:
        raise refusal(tokens[0], f"nesting is past the limit of {MAX_NESTING}", "Name some of its parts.")
    stream, found, gap = Stream(tokens), list[TexToken](), 0
    while stream:
        token = stream.take()
        text = token.text.strip() if token.text[1:2].isalpha() else token.text
        token = token._replace(text=_ALIASES.get(text, text))
        if token.text == r"\over":
            below = printed(stream.waiting[::-1], depth + 1)
            return (token._replace(text=FRACTION, parts=(tuple(found), below)),)
        new = _seen(token, stream, found[-1].text if found else "", depth + 1)
        gap = max(gap, token.gap)
        if new:
            found += [new[0]._replace(gap=max(gap, new[0].gap)), *new[1:]]
        gap = 0 if new else max(gap, SPACE)
    return tuple(found)


def _seen(token: TexToken, stream: Stream, before: str, depth: int) -> Sequence[TexToken]:
    """Return what one token and its arguments print."""

    def argument() -> tuple[TexToken, ...]:
        taken = stream.argument()
        if len(taken) == 1 and taken[0].text in _TEXTS | _FONTS | ACCENTS.keys() and stream:
            taken += [token._replace(text="{"), *stream.argument(), token._replace(text="}")]
        return printed(taken, depth)

    text = token.text
    if text == "{":
        return printed(stream.until(token, "}"), depth)
    if text in _ARITY:
        parts = tuple(argument() for _ in range(_ARITY[text]))
        if text == "^" and parts[0] and all(part.text == "'" for part in parts[0]):
            return parts[0]
        return [token._replace(parts=parts)] if any(parts) or text not in "^_" else []
    if text[0] != "\\":
        return [_sign(token, stream)]
    if text == r"\sqrt":
        degree = printed(stream.option() or (), depth)
        return [token._replace(parts=(argument(), degree))]
    if text in _TEXTS | _FONTS:
        return _words(token, stream.argument(), depth)
    if text.startswith((r"\begin{", r"\end{")):
        return _edge(token, stream, before, depth)
    return _stacked(token, stream, argument) or _typography(token, stream)


def _sign(token: TexToken, stream: Stream) -> TexToken:
    """Join a sign of two characters."""
    if joined := {":=": "=", "=:": "=", "<=": "<=", ">=": ">="}.get(token.text + stream.next):
        return stream.take()._replace(text=joined)
    return token


def _stacked(
    token: TexToken, stream: Stream, argument: Callable[[], tuple[TexToken, ...]]
) -> Sequence[TexToken]:
    """Return what a command prints that sets one thing above another; nothing for other commands."""
    text = token.text
    if text in (r"\underbrace", r"\overbrace"):
        inside = argument()
        if stream.skip("_") or stream.skip("^"):
            argument()
        return inside
    if text in (r"\overset", r"\stackrel"):
        above, below = argument(), argument()
        if spelt(above) in ("*", ".", r"\bullet"):
            return [token._replace(text=r"\dot", parts=(below,))]
        return below if spelt(below) == "=" else [token]
    if text in (r"\dv", r"\odv", r"\diff"):
        d = token._replace(text="d")
        return [token._replace(text=FRACTION, parts=((d, *argument()), (d, *argument())))]
    return ()


def _typography(token: TexToken, stream: Stream) -> Sequence[TexToken]:
    text = token.text
    if text in _SIZES:
        stream.skip(".")
    elif text in _WITH_IGNORED or text == r"\hspace":
        stream.skip("*")
        stream.argument()
        return [token._replace(text=COLUMN)] if text == r"\hspace" else []
    elif text == ROW:
        stream.skip("*")
        ahead = spelt(stream.waiting[:-16:-1])
        if ahead.startswith("[") and _LENGTH.fullmatch(ahead[1:].partition("]")[0].strip()):
            stream.option()
    return [] if text in _SILENT or text in _SIZES or text in _WITH_IGNORED else [token]


def _words(token: TexToken, inside: list[TexToken], depth: int) -> Sequence[TexToken]:
    """Return upright text as a `WORD` that may be a name, as `PROSE`, or as the mathematics that it is."""
    if any(each.text == "$" for each in inside):
        pause = token._replace(text=PROSE, parts=((),))
        return [pause, *(t for block in blocks_of(inside) for t in (*printed(block.tokens, depth), pause))]
    letters = printed(inside, depth)
    word = spelt(letters)
    if word.isalnum() and word[0].isalpha() and not _NO_NAME.fullmatch(word):
        is_plain = len(word) == 1 and word != "e"
        return letters if is_plain else [token._replace(text=WORD, parts=(letters,))]
    is_worded = re.search("[a-z]{2}" if token.text in _TEXTS else r"(?<![\\a-zA-Z])[a-z]{4}", word)
    if is_worded or _NO_NAME.fullmatch(word) or (token.text in _TEXTS and word.startswith("(")):
        return [token._replace(text=PROSE, parts=(letters,))]
    return letters


def _edge(token: TexToken, stream: Stream, before: str, depth: int) -> Sequence[TexToken]:
    """Return the start or end of an environment as a new row, unless it is a function given by cases."""
    if "matrix" in token.text and before not in (r"\{", ROW, ""):
        return [token]
    if token.text.startswith(r"\begin"):
        if stream.next == "[" and ("empheq" in token.text or spelt(stream.waiting[-2:-4:-1])[1:] == "]"):
            stream.option()
        if _WITH_ARGUMENT.fullmatch(token.text):
            stream.argument()
        if token.text.endswith("cases}") and before in ("=", "+", "-", "*"):
            inside = printed(stream.until(token, token.text.replace("begin", "end", 1)), depth)
            if any(each.text == "=" for each in inside):
                return [token._replace(text=PROSE, parts=((),)), *inside]
            return [token._replace(text=CASES, parts=(inside,))]
    return [token._replace(text=ROW)]
