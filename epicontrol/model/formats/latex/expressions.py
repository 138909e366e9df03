"""Right-hand sides as sympy expressions. What has two readings is refused, with both.

::

    sum     = ["+" | "-"] product {("+" | "-") product}
    product = factor {["*" | "/"] factor}
    factor  = (number | name | bracket | fraction | root | function | cases) ["^" exponent]
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from string import ascii_lowercase

import sympy as sp

from epicontrol.core.errors import InputError, located
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import TIME, apply, power, substitute
from epicontrol.model.formats.latex.layout import CASES, COLUMN, FRACTION, PROSE, ROW, WORD
from epicontrol.model.formats.latex.notation import GREEK, index_of, letter_of, split, time_below
from epicontrol.model.formats.latex.source import TexToken, refusal, shown, spelt
from epicontrol.model.formats.latex.statements import BRACKETS, BREAKS, OPERATORS, arguments_in
from epicontrol.model.grammar import MAX_NESTING, parse

MAX_SYMBOLS = 30_000
_FUNCTIONS = {name: getattr(sp, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
_FUNCTIONS |= {"ln": sp.log, "arctan": sp.atan, "max": sp.Max, "min": sp.Min}
_ENDS = {"", "+", "-", ",", *BRACKETS.values()}
_OPEN = {",", *OPERATORS, *BRACKETS}
_COMPARISONS = ("<", "<=", ">", ">=")
_BEYOND = {
    r"\sum \prod \dots \ldots \cdots \vdots": ("a sum or a family with an index", "Write every term out."),
    r"\int \iint \oint": ("an integral", "Give the integral a state and an equation of its own."),
    r"\partial \nabla \triangle": ("a partial derivative", "Only ordinary differential equations are read."),
    r"\dot \ddot": ("a derivative on the right", "Put its own right-hand side in its place."),
    r"\pm \mp": ("a choice of signs", "Choose one."),
}
_A_WORD = re.compile(r"(mu|days?|the|is|and|for)$|(?=[a-z]*t)[a-z]{4,}|[A-Z][a-z]{3,}|[a-z]{5,}")


@dataclass
class TexNames:
    """What the names of a text stand for, and what was seen of them so far.

    Attributes
    ----------
    known
        The names that are given, or defined in the text. They may have several letters.
    function
        Gives the arguments and the body of a function that the text defines, or ``None``.
    labels
        The superscripts that are part of a state's name, and so no powers.
    used, timed
        The names that were met, in order, and those among them that were written with ``(t)``.
    doubts
        For a name, the error to raise if it is found among ``used`` in the end.
    superscripts
        For a letter on a parameter, the error to raise unless it is found among the ``exponents``.
    """

    states: Collection[str]
    time: str
    given: Collection[str]
    known: Collection[str]
    function: Callable[[str], tuple[Sequence[str], Sequence[TexToken]] | None]
    labels: Collection[str] = ()
    used: dict[str, TexToken] = field(default_factory=dict)
    timed: set[str] = field(default_factory=set)
    doubts: dict[str, InputError] = field(default_factory=dict)
    superscripts: dict[str, InputError] = field(default_factory=dict)
    exponents: set[str] = field(default_factory=set)
    spent: int = 0

    def check(self) -> None:
        """Raise what was doubtful, now that all has been read."""
        errors = [error for name, error in self.doubts.items() if name in self.used]
        errors += [error for name, error in self.superscripts.items() if name not in self.exponents]
        if errors:
            raise errors[0]


def two_readings(tokens: Sequence[TexToken], first: str, second: str, remedy: str) -> InputError:
    """Build the error for what can be read in two ways."""
    return refusal(tokens[0], f"{shown(tokens)} has two readings: {first}, or {second}", remedy)


def expression_of(
    tokens: Sequence[TexToken], words: TexNames, at: TexToken, *, initial: bool = False
) -> sp.Expr:
    """Read one side of the equation ``at``. In an ``initial`` value, ``I(0)`` stands for the state."""
    try:
        return _Reader(tokens, words, at, 0, frozenset({"initial"} if initial else ())).whole()
    except InputError as error:
        error.where = error.where or f"line {at.line}"
        raise


class _Reader:
    """``within`` holds where the tokens stand: in an "initial" value, a "function" or an "angle"."""

    def __init__(
        self, tokens: Sequence[TexToken], words: TexNames, at: TexToken, depth: int, within: frozenset[str]
    ) -> None:
        self.words, self.at, self.depth, self.within = words, at, depth, within
        self.spend(len(tokens))
        if depth > MAX_NESTING:
            raise refusal(at, f"nesting is past the limit of {MAX_NESTING}", "Name some of its parts.")
        self.tokens, self.place = _joined(tokens), 0

    def spend(self, symbols: int) -> None:
        self.words.spent += symbols
        if self.words.spent > MAX_SYMBOLS:
            cause = f"the equations are longer than the limit of {MAX_SYMBOLS:,} symbols"
            raise refusal(self.at, cause, "Write a model of this size as a model file.")

    @property
    def next(self) -> str:
        return self.tokens[self.place].text if self.place < len(self.tokens) else ""

    def take(self) -> TexToken:
        self.place += 1
        return self.tokens[self.place - 1]

    def since(self, start: int) -> Sequence[TexToken]:
        return self.tokens[start : self.place]

    def inner(self, tokens: Sequence[TexToken], *within: str) -> sp.Expr:
        return _Reader(tokens, self.words, self.at, self.depth + 1, self.within | set(within)).whole()

    def whole(self) -> sp.Expr:
        terms = [self.term()]
        while self.next in ("+", "-"):
            terms.append(self.term())
        if self.next:
            raise self.unexpected()
        return apply(sp.Add, *terms)

    def unexpected(self) -> InputError:
        if not self.next:
            cause = f"{shown(self.tokens[-12:])} is not complete" if self.tokens else "a term is missing"
            return refusal(self.tokens[-1] if self.tokens else self.at, cause, "Complete the expression.")
        token, near = self.tokens[self.place], shown(self.tokens[max(self.place - 6, 0) : self.place + 6])
        for signs, (what, remedy) in _BEYOND.items():
            if token.text in signs.split():
                return refusal(
                    token, f"{near} holds {what} ({token.text}), which we cannot represent", remedy
                )
        if token.text == "," and self.place and self.tokens[self.place - 1].text.isdecimal():
            remedy = "Write 0.5 or 1000."
            return refusal(token, f"{near} has two readings: a decimal comma, or thousands", remedy)
        if token.text[1:].isalpha() and token.text != PROSE:
            remedy = "If it is a macro, give its \\newcommand too."
            return refusal(token, f"the command {token.text[:40]} is not known", remedy)
        return refusal(token, f"{shown([token])} is not expected in {near}", "Check the signs and brackets.")

    def term(self) -> sp.Expr:
        sign = 1
        while self.next in ("+", "-"):
            sign *= -1 if self.take().text == "-" else 1
        start, factors, size = self.place, [self.factor()], sp.S.One
        while self.next not in _ENDS:
            operator = self.take().text if self.next in OPERATORS else ""
            if not operator and self.next.isdecimal() and self.tokens[self.place - 1].text not in (")", "]"):
                raise self.number_after(start, factors[-1])
            factor = self.factor()
            if operator == "/":
                self.check_divisor(start, factors, factor)
            factors.append(power(factor, sp.S.NegativeOne) if operator == "/" else factor)
            size = apply(sp.Mul, size, factors[-1].as_coeff_Mul()[0])  # checked before it can grow huge
        return apply(sp.Mul, sp.Integer(sign), *factors)

    def number_after(self, start: int, before: sp.Expr) -> InputError:
        number, left = to_text(self.number()), to_text(before)
        joined = f"the name {left}_{number}" if before.is_Symbol else "one number"
        remedy = "Write a subscript in braces, a number without spaces, and a product with \\cdot."
        return two_readings(self.since(start), joined, f"the product {left}*{number}", remedy)

    def check_divisor(self, start: int, above: Sequence[sp.Expr], below: sp.Expr) -> None:
        rest = []
        while self.next not in _ENDS and self.next not in OPERATORS:
            rest.append(self.factor())
        if rest:
            top, bottom, after = (
                "*".join(f"({to_text(f)})" if f.is_Add else to_text(f) for f in part)
                for part in (above, [below], rest)
            )
            readings = f"({top}/{bottom})*{after}", f"{top}/({bottom}*{after})"
            raise two_readings(self.since(start), *readings, "Write it with \\frac, or with brackets.")

    def factor(self) -> sp.Expr:
        if not self.next:
            raise self.unexpected()
        token = self.tokens[self.place]
        if function := self.function_name():
            return self.call(function)
        if letter_of(token):
            return self.name()
        if token.text.isdecimal() or token.text == ".":
            value = self.number()
        elif token.text in BRACKETS:
            value = self.inner(self.bracket())
        elif token.text == "|":
            value = apply(sp.Abs, self.inner(self.bracket()))
        elif token.text == FRACTION:
            value = self.fraction(self.take())
        elif token.text == r"\sqrt":
            inside, degree = self.take().parts
            value = power(self.inner(inside), power(self.inner(degree) if degree else sp.S(2), sp.S(-1)))
        elif token.text == CASES:
            value = self.cases(self.take())
        else:
            raise self.unexpected()
        return self.raised(value)

    def raised(self, base: sp.Expr) -> sp.Expr:
        return power(base, self.exponent(self.take())) if self.next == "^" else base

    def exponent(self, script: TexToken) -> sp.Expr:
        value = self.inner(script.parts[0], "function")
        self.words.exponents |= {symbol.name for symbol in value.free_symbols}
        return value

    def number(self) -> sp.Expr:
        first, ahead = self.tokens[self.place], self.tokens[self.place + 1 : self.place + 400]
        text = first.text + "".join(t.text[:1] for t in takewhile(lambda token: not token.gap, ahead))
        if not (match := re.match(r"(\d+\.?\d*|\.\d+)([eE][-+]\d+(?![\d.]*[a-zA-Z\\]))?", text)):
            raise self.unexpected()
        self.place += len(match[0])
        with located(f"line {first.line}"):
            return parse(match[0], ())

    def bracket(self) -> Sequence[TexToken]:
        """Take a bracket, and return what it holds."""
        opening, start, depth = self.take(), self.place, 0
        closing = BRACKETS.get(opening.text, "|")
        while self.next and (depth or self.next != closing):
            depth += (self.next in BRACKETS) - (self.next in BRACKETS.values())
            self.place += 1
        if not self.next:
            cause = f"the bracket of {shown(self.tokens[start - 1 : start + 20])} is never closed"
            raise refusal(opening, cause, f"Add {closing}.")
        self.place += 1
        return self.tokens[start : self.place - 1]

    def fraction(self, token: TexToken) -> sp.Expr:
        above, below = token.parts
        if time_below(below) == self.words.time and spelt(above).startswith(("d", r"\mathrm{d")):
            cause = f"{shown([token])} is a derivative on the right, which we cannot represent"
            raise refusal(token, cause, "Put its own right-hand side in its place.")
        return apply(sp.Mul, self.inner(above), power(self.inner(below), sp.S.NegativeOne))

    def letters(self) -> str:
        """Return the plain letters and digits that stand together from here on."""
        first, *ahead = self.tokens[self.place : self.place + 80]
        run = takewhile(lambda token: token.text.isalnum() and not token.gap, ahead)
        return first.text + "".join(token.text for token in run) if first.text.isalpha() else ""

    def function_name(self) -> str:
        """Take the name of an elementary function, if one comes next."""
        token, run = self.tokens[self.place], self.letters()
        name = run or (spelt(token.parts[0]) if token.text == WORD else token.text[1:])
        if name not in _FUNCTIONS or name in self.words.known:
            return ""
        self.place += len(run) or 1
        return name

    def call(self, name: str) -> sp.Expr:
        start, head = self.place - 1, _FUNCTIONS[name]
        within = ("function", "angle") if name in ("sin", "cos", "tan") else ("function",)
        base = self.inner(self.take().parts[0]) if self.next == "_" and name == "log" else None
        exponent = self.inner(self.take().parts[0]) if self.next == "^" else sp.S.One
        if exponent == -1:
            raise two_readings(self.since(start), f"1/{name}", "its inverse", "Write it with \\frac.")
        if self.next in BRACKETS:
            arguments = [self.inner(part, *within) for part in arguments_in(self.bracket())]
        else:
            arguments = [self.bare_argument(name, within)]
        if (len(arguments) > 1) != (name in ("max", "min")) or len(arguments) > 8:
            cause = f"{shown(self.since(start))} has the wrong number of arguments"
            raise refusal(self.tokens[start], cause, "Check the commas.")
        value = apply(head, *arguments)
        if base is not None:
            value *= power(apply(sp.log, base), sp.S.NegativeOne)
        return self.raised(power(value, exponent))

    def bare_argument(self, name: str, within: Sequence[str]) -> sp.Expr:
        """Read ``\\ln S`` and ``\\cos \\omega t``; any other product after a function is not clear."""
        start = self.place
        while self.next not in _ENDS and self.next not in OPERATORS:
            self.bracket() if self.next in BRACKETS else self.take()
        reader = _Reader(self.since(start), self.words, self.at, self.depth + 1, self.within | set(within))
        factors = [reader.factor()]
        while reader.next:
            factors.append(reader.factor())
        if self.next == "/" or (len(factors) > 1 and factors[-1] != TIME):
            first, rest = to_text(factors[0]), "".join(f"*{to_text(f)}" for f in factors[1:]) or "/..."
            readings = f"{name}({first}){rest}", f"{name}({first}{rest})"
            raise two_readings(self.since(start - 1), *readings, "Put the argument in brackets.")
        return apply(sp.Mul, *factors)

    def stem(self) -> str:
        """Take a letter, or several that are one known name."""
        start, words, run = self.place, self.words, self.letters()
        word = spelt(self.tokens[start].parts[0]) if self.next == WORD else ""
        if (
            len(word) > 1
            and word not in words.known
            and set(word.lstrip(ascii_lowercase) or "?") <= set(words.states)
        ):
            self.tokens[start : start + 1] = self.tokens[start].parts[0]  # an upright product
            return self.stem()
        stems = {name.partition("_")[0] for name in words.known} if len(run) > 1 else set()
        name = next((run[:n] for n in range(len(run), 1, -1) if run[:n] in stems), "")
        if name and all(letter in words.states for letter in name):
            readings = f"the name {name}", f"the product {'*'.join(name)}"
            raise two_readings(
                self.tokens[start : start + len(name)], *readings, "Rename it, with a subscript."
            )
        if not name and len(run) > 2 and f"\\{run}" in GREEK:
            name = run
        if not name and (match := _A_WORD.match(run)) and not set(match[0]) <= set(words.known):
            word = match[0]
            remedy = f"Write \\mathrm{{{word}}} for a name, or put spaces between the factors."
            readings = f"the name {word}", f"the product {'*'.join(word)}"
            raise two_readings(self.tokens[start : start + len(word)], *readings, remedy)
        self.place += len(name) or 1
        return name or str(letter_of(self.tokens[start]))

    def name(self) -> sp.Expr:
        start, words = self.place, self.words
        name, scripts = self.stem(), dict[str, TexToken]()
        while self.next in ("_", "^", "'") and self.next not in scripts:
            scripts[self.next] = self.tokens[self.place]
            self.place += 1
        if "_" in scripts:
            if not (index := index_of(scripts["_"].parts[0])):
                cause = f"the subscript of {shown(self.since(start))} is no label"
                raise refusal(scripts["_"], cause, "Write each equation of a family out.")
            if name in words.states and index in ("tau", "t") and f"{name}_{index}" not in words.known:
                readings = f"{name} at another time, which we cannot represent", "a parameter"
                raise two_readings(self.since(start), *readings, "Rename it, or give it in parameters=.")
            name += f"_{index}"
        script = scripts.get("^")
        if script and (label := self.label(name, script)):
            name, script = f"{name}_{label}", None
        if "'" in scripts:
            if name in words.states:
                cause = f"{shown(self.since(start))} is a derivative on the right, which we cannot represent"
                raise refusal(scripts["'"], cause, "Put its own right-hand side in its place.")
            name += "_prime"
        if name == "e" and script and not re.fullmatch("[2-9]", spelt(script.parts[0])):
            if self.tokens[start].text != WORD:
                remedy = "Write \\exp for the one, or rename e."
                words.doubts["e"] = two_readings(self.since(start), "exp(...)", "a power of your e", remedy)
            return apply(sp.exp, self.inner(script.parts[0], "function"))
        value = self.applied(name, start)
        return power(value, self.power_of(name, script, start)) if script else self.raised(value)

    def label(self, name: str, script: TexToken) -> str | None:
        """Return a superscript that is part of the name, as in ``S^*`` and ``\\beta^{(1)}``."""
        inside = script.parts[0]
        label, text = index_of(inside), spelt(inside)
        is_marked = (
            text == "*" or re.fullmatch(r"\(\w\)", text) or (len(inside) == 1 and inside[0].text == WORD)
        )
        is_known = label in self.words.labels or f"{name}_{label}" in self.words.given
        return (
            label if is_marked or (is_known and not (text.isdecimal() and name in self.words.known)) else None
        )

    def power_of(self, name: str, script: TexToken, start: int) -> sp.Expr:
        words, label = self.words, index_of(script.parts[0])
        remedy = f"Write a label as a subscript, and a power as ({name})^{{...}}."
        readings = f"the name {name}_{label}", f"the power {name}^{label}"
        error = two_readings(self.since(start), *readings, remedy)
        if label in ("0", "1") or label in words.states:
            raise error
        if label and name not in words.states and name != words.time:
            value = self.inner(script.parts[0], "function")
            for symbol in value.free_symbols - {TIME}:
                if symbol.name not in words.given:
                    words.superscripts[symbol.name] = error
            return value
        return self.exponent(script)

    def applied(self, name: str, start: int) -> sp.Expr:
        """Return what a name stands for, taking a bracket after it only if that holds its arguments."""
        words, before = self.words, self.place
        if name == words.time:
            return TIME
        if name == "pi" and "angle" in self.within and name not in words.given:
            remedy = "Rename the parameter."
            words.doubts[name] = two_readings(self.since(start), "3.14159...", "your parameter pi", remedy)
            return sp.pi
        inside = self.bracket() if self.next == "(" else None
        if function := words.function(name):
            return self.evaluated(function, inside, start)
        words.used.setdefault(name, self.tokens[start])
        if inside is None:
            return sp.Symbol(name)
        if index_of(inside) == words.time:
            words.timed.add(name)
        elif not (spelt(inside) == "0" and "initial" in self.within):
            self.check_product(name, inside, self.since(start))
            self.place = before
        return sp.Symbol(name)

    def check_product(self, name: str, inside: Sequence[TexToken], whole: Sequence[TexToken]) -> None:
        """Refuse a bracket after a name, if it may be the argument of a function."""
        words, text = self.words, spelt(inside)
        define = f"Define the function, as in 'where {name}(x) = ...'"
        if len(arguments_in(inside)) > 1:
            cause = f"{shown(whole)} is a function of several arguments, which the text does not define"
            raise refusal(whole[0], cause, f"{define}. A state can depend on time alone.")
        is_shifted = len(inside) > 2 and letter_of(inside[0]) == words.time and inside[1].text in "+-"
        if is_shifted and (name in words.states or "function" not in self.within):
            readings = f"{name} with a delay, which we cannot represent", f"the product {name}*({text})"
            remedy = "Replace a delay by a chain of stages, or write a product with \\cdot."
            raise two_readings(whole, *readings, remedy)
        is_single = sum(t.text != "_" for t in inside) == 1 or bool(re.fullmatch(r"\S+\( ?t ?\)", text))
        is_single = is_single and not any(token.text in OPERATORS for token in inside)
        is_single = is_single and not (name in words.states and index_of(inside) in words.states)
        of_states = any(letter_of(token) in words.states for token in inside)
        if (is_single and text.count("(") < 2 and inside[0].text != FRACTION) or (
            name in ("f", "g", "F", "G") and of_states and name not in words.known
        ):
            readings = f"a function {name} of {text}", f"the product {name}*({text})"
            raise two_readings(whole, *readings, f"{define}, or write the product with \\cdot.")

    def evaluated(
        self,
        function: tuple[Sequence[str], Sequence[TexToken]],
        inside: Sequence[TexToken] | None,
        start: int,
    ) -> sp.Expr:
        """Write out a function that the text defines."""
        (formal, body), words = function, self.words
        parts = [] if inside is None or index_of(inside) == words.time else arguments_in(inside)
        if parts and len(parts) != len(formal):
            cause = (
                f"{shown(self.since(start))} does not have the {len(formal)} argument(s) of its definition"
            )
            raise refusal(self.tokens[start], cause, "Check the commas.")
        spent, used = words.spent, set(words.used)
        arguments = [self.inner(part) for part in parts]
        size, new = words.spent - spent, set(formal) - used - set(words.used) if parts else set()
        value = self.inner(body)
        self.spend(size * (words.spent - spent - size) // 4)
        for name in new:
            words.used.pop(name, None)
        return substitute(value, dict(zip(map(sp.Symbol, formal), arguments, strict=False)))

    def cases(self, token: TexToken) -> sp.Expr:
        rows = [row for row in split(token.parts[0], ROW) if row]
        branches, seen = list[tuple[sp.Expr, sp.Basic]](), set[sp.Basic]()
        for row in rows[:32]:
            cut = next((n for n, each in enumerate(row) if n and each.text in (COLUMN, PROSE)), len(row))
            value = self.inner([each for each in row[:cut] if each.text not in (",", ";")])
            relations = self.relations(row[cut:])
            if row is rows[-1] and all((~relation).canonical in seen for relation in relations):
                return sp.Piecewise(*branches, (value, True))
            if not relations:
                break
            seen |= {relation.canonical for relation in relations}
            branches.append((value, sp.And(*relations)))
        remedy = "Give each case a comparison, and end with \\text{otherwise}."
        raise refusal(token, "the cases may not cover every value", remedy)

    def relations(self, tokens: Sequence[TexToken]) -> list[sp.Rel]:
        kept = [token for token in tokens if token.text not in (COLUMN, PROSE, ",", ";")]
        kept = kept[:-1] if kept and kept[-1].text == "." else kept
        signs = [token.text for token in kept if token.text in _COMPARISONS]
        marked = [token._replace(text="<") if token.text in _COMPARISONS else token for token in kept]
        sides = [self.inner(side) for side in split(marked, "<")] if kept else []
        found = [sp.Rel(sides[n], sides[n + 1], sign) for n, sign in enumerate(signs)]
        if len(sides) == 1 or not all(relation.is_Relational for relation in found):
            raise refusal(kept[0], f"{shown(kept)} is no condition", "Write it as in t < T.")
        return found


def _joined(tokens: Sequence[TexToken]) -> list[TexToken]:
    """Join the rows of one equation. A sign must carry it over, and may be repeated on the new row."""
    kept, broken = list[TexToken](), ""
    for token in tokens:
        if token.text in BREAKS:
            broken = ROW if ROW in (broken, token.text) else COLUMN
            continue
        if broken == ROW and kept and kept[-1].text == token.text and token.text in OPERATORS:
            if token.text == "-":
                remedy = "Write the sign once."
                raise two_readings([kept[-1], token], "a minus repeated on the new row", "a plus", remedy)
            kept.pop()
        elif broken and kept and kept[-1].text not in _OPEN and token.text not in _ENDS | {*OPERATORS}:
            readings, remedy = ("a product", "two things apart"), "Put a sign between them, or a comma."
            raise two_readings([*kept[-4:], token._replace(gap=1)], *readings, remedy)
        kept.append(token._replace(gap=1) if broken else token)
        broken = ""
    return kept
