"""The expression grammar. Text is parsed here and never evaluated as Python.

::

    relation = sum {("<" | "<=" | ">" | ">=" | "=" | "==") sum}
    sum      = product {("+" | "-") product}
    product  = signed {("*" | "/") signed}
    signed   = ("+" | "-") signed | atom ["^" signed]
    atom     = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
             | "if_else(" relation "," sum "," sum ")"
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import lru_cache, partial
from typing import Literal, NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, quoted, unknown_name
from epicontrol.model.algebra import HEADS, apply, exact, power

MAX_LENGTH = 100_000
MAX_NESTING = 40
_MAX_DIGITS = 2400
_MAX_ARGUMENTS = 32

# Expressions are read as typed, or as pasted from a paper.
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


_UNARY: dict[str, Callable[..., sp.Expr]] = {
    head.__name__.lower(): partial(apply, head)
    for head in HEADS - {sp.Mod, sp.Min, sp.Max, sp.Heaviside, sp.ceiling}
} | {
    "ceil": partial(apply, sp.ceiling),
    "ln": partial(apply, sp.log),
    "log10": lambda x: apply(sp.log, x) / sp.log(10),
    "sqrt": lambda x: power(x, sp.S.Half),
    "step": lambda x: sp.Heaviside(x, 1),
}
_BINARY = {"mod": sp.Mod, "min": sp.Min, "max": sp.Max}
FUNCTIONS = tuple(sorted([*_UNARY, *_BINARY, "if_else"]))
_CALLS = (sp.Function, sp.Derivative, sp.Integral, sp.Sum, sp.Product)
_COMPARISONS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "==", "==": "=="}


class Relation(NamedTuple):
    """``left operator right``, where the operator is one of ``<  <=  >  >=  ==``."""

    left: sp.Expr
    operator: str
    right: sp.Expr


def parse(source: object, names: Collection[str]) -> sp.Expr:
    """Return text, a number or a sympy expression as an exact expression in plain symbols.

    >>> parse("0.5*beta*S*I^2", {"beta", "S", "I"})
    I**2*S*beta/2
    """
    if isinstance(source, str):
        parser = _Parser(source, names)
        expression = parser.sum()
        parser.expect("")
        return expression
    if isinstance(source, sp.Expr):
        return _adopt(source, names)
    return exact(source)


def parse_relations(source: object, names: Collection[str]) -> list[Relation]:
    """Return the comparisons of ``"I <= 0.1"`` or of a chain such as ``"0 < u < 1"``."""
    if isinstance(source, sp.Rel) and source.rel_op in _COMPARISONS:
        return [Relation(_adopt(source.lhs, names), source.rel_op, _adopt(source.rhs, names))]
    if not isinstance(source, str):
        raise InputError(f"{quoted(source)} is not a comparison", 'Write it as in "I <= 0.1".')
    parser = _Parser(source, names)
    relations = parser.relations()
    parser.expect("")
    return relations


def _symbol(name: str, names: Collection[str]) -> sp.Expr:
    if name in names:
        return sp.Symbol(name)
    if name in ("pi", "π"):
        return sp.pi
    factors = _split_product(name, names)
    if factors:
        raise InputError(f"unknown name {quoted(name)}", f"For a product write {'*'.join(factors)}.")
    hint = "Write exp(x) for a power of e." if name == "e" else "A new name must be declared with a value."
    raise unknown_name("name", name, sorted(names), hint)


def _split_product(word: str, names: Collection[str]) -> list[str]:
    """Return the declared names that, written side by side, spell ``word``."""
    spelt: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(word), 40) + 1):
        start = next((start for start in spelt if word[start:end] in names), None)
        if start is not None:
            spelt[end] = [*spelt[start], word[start:end]]
    return spelt.get(len(word), [])


def _adopt(expression: sp.Expr, names: Collection[str]) -> sp.Expr:
    """Give a user's sympy expression our plain symbols and exact numbers."""
    swaps, waiting = {}, [expression]
    while waiting:
        node = waiting.pop()
        waiting += node.args
        if (
            not (node.is_Add or node.is_Mul or node.is_Rational)
            and (new := _adopted(node, names)) is not node
        ):
            swaps[node] = new
    adopted = expression.xreplace({old: new for old, new in swaps.items() if old.is_Atom and old != new})
    if any(isinstance(old, sp.Heaviside) for old in swaps):
        return adopted.replace(sp.Heaviside, lambda x, *_: sp.Heaviside(x, 1))
    return adopted


def _adopted(node: sp.Basic, names: Collection[str]) -> sp.Basic | None:
    """Return what stands for one node of a user's expression; None for a step with another value at 0."""
    if node.is_Symbol:
        return node if _is_plain(node) and node.name in names else _symbol(normal_name(node.name), names)
    if node.is_Float:
        return exact(node)
    if node in (sp.I, sp.oo, -sp.oo, sp.zoo, sp.nan):
        raise InputError(
            f"{node} is not real and finite", "sympy's I is the imaginary unit: use Symbol('I')."
        )
    if isinstance(node, sp.Piecewise):
        if node.args[-1].cond != sp.true:
            raise InputError("a Piecewise has no value for some cases", "End it with (value, True).")
    elif isinstance(node, _CALLS) and node.func not in HEADS:
        raise unknown_name("function", node.func.__name__, FUNCTIONS)
    return None if isinstance(node, sp.Heaviside) and node.args[1] != 1 else node


@lru_cache(maxsize=50_000)
def _is_plain(symbol: sp.Symbol) -> bool:
    return bool(symbol == sp.Symbol(symbol.name))


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names = text, names
        self.tokens = tokenize(text)
        self.position = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{cause} at column {self.next.column} of {quoted(self.text)}", remedy)

    def expect(self, text: str) -> None:
        found = self.next
        if found.text == text:
            self.take()
        elif found.kind in ("name", "number") or found.text == "(":
            before = self.tokens[self.position - 1].text
            raise self.fail(
                "an operator is missing", f"Write products with '*', as in {before}*{found.text}."
            )
        elif found.text == ",":
            raise self.fail("unexpected ','", "Write decimals with a point, and no thousands separator.")
        elif found.kind == "end":
            raise self.fail(f"{text!r} is missing", "Check the brackets.")
        else:
            raise self.fail(f"unexpected {found.text!r}", "Give one expression, with balanced brackets.")

    def relations(self) -> list[Relation]:
        left, found = self.sum(), []
        while self.next.text in _COMPARISONS:
            operator = _COMPARISONS[self.take().text]
            found.append(Relation(left, operator, self.sum()))
            left = found[-1].right
        if not found:
            if self.next.kind in ("name", "number"):
                self.expect("")
            raise self.fail("a comparison is missing", 'Write it as in "I <= 0.1".')
        return found

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while self.next.text in ("+", "-"):
            terms.append(self.product() if self.take().text == "+" else -self.product())
        return apply(sp.Add, *terms)

    def product(self) -> sp.Expr:
        factors, number = [self.signed()], sp.S.One
        while self.next.text in ("*", "/"):
            factor = self.signed() if self.take().text == "*" else power(self.signed(), sp.S.NegativeOne)
            if factor.is_Rational:
                number = apply(sp.Mul, number, factor)  # checked one by one, before it can grow huge
            else:
                factors.append(factor)
        return apply(sp.Mul, number, *factors)

    def signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.fail(f"nesting is past the limit of {MAX_NESTING}", "Split it into definitions.")
        if self.next.text in ("+", "-"):
            value = self.signed() if self.take().text == "+" else -self.signed()
        else:
            value = self.atom()
            if self.next.text == "^":
                self.take()
                value = power(value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> sp.Expr:
        if self.next.kind == "number":
            return self.number()
        if self.next.kind == "name":
            name = self.take().text
            return self.call(name) if self.next.text == "(" else _symbol(name, self.names)
        if self.next.text != "(":
            raise self.fail("a number, a name or '(' is missing", "Complete the expression.")
        self.take()
        value = self.sum()
        self.expect(")")
        return value

    def number(self) -> sp.Expr:
        digits, _, exponent = self.next.text.lower().partition("e")
        if len(digits) > _MAX_DIGITS or len(exponent) > 5 or abs(int(exponent or 0)) > 307:
            raise self.fail("a number is past the limits of 1e-307 and 1e307", "Rescale the units.")
        return apply(sp.Rational, *Decimal(self.take().text).as_integer_ratio())

    def call(self, name: str) -> sp.Expr:
        # With a parameter named gamma, gamma(1 - p) is a product that lacks its sign.
        if name in self.names and (name not in FUNCTIONS or name == "gamma"):
            remedy = f"Write {name}*(...) for a product, or plain {name} for {name}(t)."
            raise self.fail(f"{name!r} is not a function", remedy)
        if name not in FUNCTIONS:
            raise unknown_name("function", name, FUNCTIONS)
        self.take()
        if name == "if_else":
            return self.choice()
        arguments = [self.sum()]
        while self.next.text == "," and len(arguments) < _MAX_ARGUMENTS:
            self.take()
            arguments.append(self.sum())
        wanted = 1 if name in _UNARY else 2 if name == "mod" else max(len(arguments), 2)
        if len(arguments) != wanted:
            raise self.fail(f"{name} takes {wanted} argument(s), not {len(arguments)},", "Check the commas.")
        self.expect(")")
        return _UNARY[name](*arguments) if name in _UNARY else apply(_BINARY[name], *arguments)

    def choice(self) -> sp.Expr:
        condition = sp.And(*(sp.Rel(r.left, r.right, r.operator) for r in self.relations()))
        self.expect(",")
        then = self.sum()
        self.expect(",")
        otherwise = self.sum()
        self.expect(")")
        return sp.Piecewise((then, condition), (otherwise, True))
