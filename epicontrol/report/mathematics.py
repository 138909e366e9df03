"""Expressions as a person writes them: ``beta*S*I`` and ``1 - u``, in plain text and in LaTeX."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from epicontrol.core.printing import GrammarPrinter, to_number
from epicontrol.report.escaping import GREEK, greek_name, printable

MAX_NODES = 1500
MAX_MATRIX = 12
RELATIONS = {"<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
# Widths in characters: a piece wider than a phone breaks, but a fraction keeps its bar up to a page's line.
_PIECE = 30
_LINE = 60
_MATRIX = 76


def summary(expression: sp.Basic | sp.MatrixBase) -> str | None:
    """Return words for what is too large to read, and ``None`` for the rest."""
    if isinstance(expression, sp.MatrixBase):
        large = max(expression.shape) > MAX_MATRIX or _is_large(sp.Tuple(*expression))
        return "a {} by {} matrix, too large to show".format(*expression.shape) if large else None
    whole = expression.as_expr() if isinstance(expression, sp.Poly) else expression
    if not _is_large(whole):
        return None
    terms = max(len(sp.Add.make_args(factor)) for factor in sp.Mul.make_args(whole))
    return f"an expression {f'of {terms:,} terms, ' if terms > 20 else ''}too long to show"


def _is_large(expression: sp.Basic) -> bool:
    return next(itertools.islice(sp.preorder_traversal(expression), MAX_NODES, None), None) is not None


def as_text(expression: sp.Basic | sp.MatrixBase) -> str:
    """Return an expression for the terminal, in the model grammar.

    >>> beta, S, I, u = sp.symbols("beta S I u")
    >>> as_text(I * S * beta * (1 - u) / 4 - I)
    'beta*(1 - u)*S*I/4 - I'
    """
    return printable(_Text({"full_prec": False}).doprint(expression))


def _as_latex(expression: sp.Basic | sp.MatrixBase) -> str:
    """Return an expression as LaTeX mathematics, in which no name can act as a command."""
    return str(_Latex().doprint(expression))


def latex_pieces(expression: sp.Basic | sp.MatrixBase) -> list[str]:
    """Return an expression as LaTeX pieces between which a line may break. Finish with `with_names`."""
    if isinstance(expression, sp.Poly):
        terms = _descending(expression)
    elif isinstance(expression, sp.MatrixBase) or _width(expression) <= _limit(expression):
        return [_as_latex(expression)]
    elif expression.is_Mul:
        return _product_pieces(expression)
    elif not expression.is_Add:
        return _other_pieces(expression)
    else:
        terms = _in_reading_order(expression)
    pieces: list[str] = []
    for term in terms:
        first, *rest = _bracketed(term) if term.is_Add and len(terms) > 1 else latex_pieces(term)
        sign = "" if not pieces else "{}" if first.startswith("-") else "{} + "
        pieces += [sign + first, *rest]
    return pieces


def _limit(expression: sp.Basic) -> int:
    free = expression.is_Add or expression.is_Relational or (expression.is_Mul and not _split(expression)[2])
    return _PIECE if free else _LINE


def _other_pieces(expression: sp.Basic) -> list[str]:
    """Break a comparison, a power, cases or a function between and within its arguments."""
    if expression.is_Relational:
        return _joined(expression.args, f"{{}} {RELATIONS.get(expression.rel_op, expression.rel_op)} {{}}")
    if isinstance(expression, sp.And | sp.Or):
        return _enclosed("(", _joined(expression.args, _spaced(type(expression).__name__.lower())), ")")
    if isinstance(expression, sp.Piecewise):
        pieces = []
        for value, when in expression.args:
            rule = [_spaced("otherwise")] if when is sp.true else [_spaced("if"), *latex_pieces(when), r";\;"]
            pieces += [*latex_pieces(value), *rule]
        return _enclosed("(", pieces, ")")
    if expression.is_Pow and _width(expression.exp) <= _PIECE:
        power = str(expression.exp) if expression.exp.is_Rational else _as_latex(expression.exp)
        return _enclosed("(", latex_pieces(expression.base), f")^{{{power}}}")
    if isinstance(expression, sp.Function | sp.Max | sp.Min):
        name = "step" if isinstance(expression, sp.Heaviside) else type(expression).__name__
        name = name.lower() if name in ("Abs", "Max", "Min") else name
        arguments = expression.args[:1] if name == "step" else expression.args
        return _enclosed(_name(name) + "(", _joined(arguments, r",\;"), ")")
    return [_as_latex(expression)]


def _spaced(word: str) -> str:
    return rf"\;\mathrm{{{word}}}\;"


def _joined(parts: Iterable[sp.Basic], between: str) -> list[str]:
    return [piece for part in parts for piece in (between, *latex_pieces(part))][1:]


def _enclosed(opening: str, pieces: list[str], closing: str) -> list[str]:
    pieces = [opening + pieces[0], *pieces[1:]]
    return [*pieces[:-1], pieces[-1] + closing]


def narrowed(matrix: sp.MatrixBase, letter: str) -> tuple[sp.MatrixBase, dict[sp.Symbol, sp.Expr]]:
    """Name the widest entries of a matrix until it fits a line, and return it with what the names mean."""
    places = list(itertools.product(range(matrix.rows), range(matrix.cols)))
    widths = {place: _width(matrix[place]) for place in places}

    def total(cap: int) -> int:
        return sum(
            2 + max((w for (_, j), w in widths.items() if j == k and w <= cap), default=4)
            for k in range(matrix.cols)
        )

    caps = sorted({_PIECE // 3, *(width for width in widths.values() if width > _PIECE // 3)})
    cap = max((cap for cap in caps if total(cap) <= _MATRIX), default=caps[0])
    shown, meanings = sp.Matrix(matrix), {}
    for i, j in places:
        if widths[i, j] > cap and not matrix[i, j].is_Atom:
            shown[i, j] = sp.Symbol(f"{letter}_{i + 1}_{j + 1}")
            meanings[shown[i, j]] = matrix[i, j]
    return shown, meanings


def _width(expression: sp.Expr) -> int:
    if not expression.is_Mul:
        visible = re.sub(r"\\(left|right|mathrm|text|,)|[{} ]", "", _as_latex(expression))
        return len(with_names(re.sub(r"\\[a-zA-Z]+", ".", visible), str))
    return max(sum(map(_width, side)) for side in _split(expression)[1:])


def _product_pieces(product: sp.Expr) -> list[str]:
    sign, numerator, denominator = _split(product)
    pieces = _factor_pieces(numerator or [sp.S.One])
    if denominator:
        pieces += [r"\big/ [", *_factor_pieces(denominator), "]"]
    return [sign + pieces[0], *pieces[1:]]


def _factor_pieces(factors: list[sp.Expr]) -> list[str]:
    pieces: list[str] = []
    for factor in factors:
        first, *rest = _bracketed(factor)
        pieces += [("" if not pieces else r"\cdot " if first[0].isdigit() else r"\,") + first, *rest]
    return pieces


def _bracketed(factor: sp.Expr) -> list[str]:
    return _enclosed("(", latex_pieces(factor), ")") if factor.is_Add else latex_pieces(factor)


class _Variable(sp.Symbol):  # type: ignore[misc]
    """The variable of a polynomial, which stands after its coefficient."""


def _factor_rank(factor: sp.Expr) -> tuple[int, int, Any]:
    """Numbers, then rates, then brackets of rates, then compartments in the order of the disease."""
    base = factor.base if factor.is_Pow else factor
    populated = any(str(s)[0].isascii() and str(s)[0].isupper() for s in base.free_symbols)
    if isinstance(base, _Variable):
        return 5, 0, base.name
    if base.is_Symbol:
        initial = str(base)[0]
        greek = not initial.isascii() or re.match("[a-zA-Z]*", str(base))[0] in GREEK  # type: ignore[index]
        if greek or not populated:
            return 1, "sei".find(str(base)) + 1 if len(str(base)) == 1 and not greek else -greek, str(base)
        return 3, "SVEAI".find(initial) % 6, str(base)
    return (0 if factor.is_number else 4 if populated else 2), 0, sp.default_sort_key(factor)


def _split(product: sp.Expr) -> tuple[str, list[sp.Expr], list[sp.Expr]]:
    """Return the sign of a product, and the factors of its numerator and denominator."""
    numerator: list[sp.Expr] = []
    denominator: list[sp.Expr] = []
    negative = False
    for factor in sp.Mul.make_args(product):
        if factor.is_Number and factor.is_negative:
            factor, negative = -factor, not negative
        if factor.is_Add and all(term.as_coeff_Mul()[0] < 0 for term in factor.args):
            factor, negative = -factor, not negative
        if factor.is_Rational and not _is_decimal(factor):
            numerator, denominator = [*numerator, sp.S(factor.p)], [*denominator, sp.S(factor.q)]
        elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
            denominator += sp.Mul.make_args(factor.base) if factor.exp == -1 else [factor.base**-factor.exp]
        else:
            numerator.append(factor)
    sides = (
        sorted((f for f in side if f is not sp.S.One), key=_factor_rank) for side in (numerator, denominator)
    )
    return "-" * negative, next(sides), next(sides)


def _is_decimal(number: sp.Rational) -> bool:
    """Whether a rational was plainly typed as a decimal, such as 0.0714."""
    return bool(
        number.q >= 20 and number.q < 10**40 and abs(number) < 1e15 and not isinstance(to_number(number), str)
    )


def _in_reading_order(total: sp.Expr) -> list[sp.Expr]:
    terms = total.as_ordered_terms()
    if len(total.free_symbols) == 1 and len(terms) > 2:
        return list(terms)  # a polynomial, by falling powers
    for variable in sp.symbols("s z"):
        if variable in total.free_symbols and total.is_polynomial(variable):
            powers = [term.as_coeff_exponent(variable)[1] for term in terms]
            if max(powers) >= 2:  # of a transfer function or a characteristic polynomial
                return [
                    term for _, term in sorted(zip(powers, terms, strict=True), key=lambda pair: -pair[0])
                ]
    return sorted(terms, key=lambda term: _split(term)[0])


def _descending(polynomial: sp.Poly) -> list[sp.Expr]:
    variables = [_Variable(gen.name) if gen.is_Symbol else gen for gen in polynomial.gens]
    terms = [c * sp.Mul(*map(sp.Pow, variables, powers)) for powers, c in polynomial.terms()]
    return [*terms[:-1], *_in_reading_order(terms[-1])]


def number_text(value: float, digits: int = 6) -> str:
    """Return a number with ``digits`` significant digits; a head count keeps all of its own."""
    if 10.0**digits <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0:{',' * bool(abs(value) >= 1e4)}.{digits}g}")


def number_latex(text: str) -> str:
    """Return `number_text` as LaTeX."""
    scientific = re.sub(r"e(-?\d+)", r" \\times 10^{\1}", text)
    return scientific.replace(",", r"\,").replace("inf", r"\infty")


class _Common:
    _print: Any

    def _print_Add(self, expr: sp.Basic, order: str | None = None) -> str:
        first, *rest = map(self._print, _in_reading_order(expr))
        return str(first + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest))

    def _print_Poly(self, expr: sp.Basic) -> str:
        return " + ".join(self._print(term) for term in _descending(expr)).replace("+ -", "- ")


class _Text(_Common, GrammarPrinter):
    def _print_Mul(self, expr: sp.Basic) -> str:
        sign, *sides = _split(expr)
        numerator, denominator = (
            "*".join(self.parenthesize(f, PRECEDENCE["Add"]) for f in side) for side in sides
        )
        return (
            sign
            + (numerator or "1")
            + (f"/({denominator})" if len(sides[1]) > 1 else f"/{denominator}" if denominator else "")
        )

    def _print_Float(self, expr: sp.Basic) -> str:
        return number_text(float(expr)).replace(",", "")

    def _print_Rational(self, expr: sp.Basic) -> str:
        return repr(float(expr)) if _is_decimal(expr) else str(expr)

    def _print_Dummy(self, expr: sp.Basic) -> str:
        return str(expr.name)

    def _print_Derivative(self, expr: sp.Basic) -> str:
        return f"d{self.parenthesize(expr.expr, PRECEDENCE['Mul'])}/d{expr.variables[0]}"

    def _print_And(self, expr: sp.Basic) -> str:
        return " and ".join(map(self._print, expr.args))

    def _print_Or(self, expr: sp.Basic) -> str:
        return " or ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Equality(self, expr: sp.Basic) -> str:
        return f"{self._print(expr.lhs)} = {self._print(expr.rhs)}"

    def _print_Infinity(self, expr: sp.Basic) -> str:
        return "inf"

    def _print_MatrixBase(self, expr: sp.Basic) -> str:
        return "[" + "; ".join(", ".join(map(self._print, row)) for row in expr.tolist()) + "]"


class _Latex(_Common, LatexPrinter):  # type: ignore[misc]
    def _print_Mul(self, expr: sp.Basic) -> str:
        sign, numerator, denominator = _split(expr)
        if not denominator:
            return sign + (self._factors(numerator, alone=not sign) or "1")
        return rf"{sign}\frac{{{self._factors(numerator) or 1}}}{{{self._factors(denominator)}}}"

    def _factors(self, factors: list[sp.Expr], alone: bool = True) -> str:
        text = ""
        for factor in factors:
            shown = self._print(factor)
            if factor.is_Add and not (alone and len(factors) == 1):
                shown = rf"\left({shown}\right)" if r"\frac" in shown else f"({shown})"
            text += ("" if not text else r" \cdot " if shown[0].isdigit() else r"\,") + shown
        return text

    def _print_Float(self, expr: sp.Basic) -> str:
        return number_latex(number_text(float(expr)))

    def _print_Rational(self, expr: sp.Basic) -> str:
        if _is_decimal(expr):
            return number_latex(re.sub("e-0", "e-", repr(float(expr))))
        return str(super()._print_Rational(expr))

    def _print_Symbol(self, expr: sp.Basic, style: str = "") -> str:
        return _name(expr.name)

    _print_Dummy = _print_Symbol

    def _hprint_Function(self, func: str) -> str:
        return _name(func) if len(func) == 1 else str(super()._hprint_Function(re.sub(r"\W", "", func)))

    def _print_Heaviside(self, expr: sp.Basic, exp: str | None = None) -> str:
        return rf"\mathrm{{step}}\left({self._print(expr.args[0])}\right)" + (f"^{{{exp}}}" if exp else "")

    def _print_Derivative(self, expr: sp.Basic) -> str:
        if expr.expr.is_Symbol and expr.derivative_count == 1:
            d = "d" if expr.variables[0].name == "t" else r"\partial "
            return rf"\frac{{{d}{self._print(expr.expr)}}}{{{d}{self._print(expr.variables[0])}}}"
        return str(super()._print_Derivative(expr))


def _name(name: str) -> str:
    """Typeset ``beta_1``, ``R0``, ``I^*``, ``S'`` or ``G(s)``; anything else is plain text."""
    name = re.sub(r"_star$", "^*", name)
    found = re.fullmatch(r"([^\W\d_]+)(\d*)((?:_[^\W_]+)*)(\^?\*|\^[^\W_]+)?('*)(?:\((\w+)\))?", name)
    if not found:
        return _word(name)
    base, digits, lower, upper, primes, argument = found.groups()
    subscript = ",".join(_word(part) for part in (digits, *lower.split("_")) if part)
    superscript = ("*" if "*" in upper else _word(upper[1:])) if upper else ""
    superscript += r"\prime" * len(primes)
    text = (
        _word(base)
        + (f"_{{{subscript}}}" if subscript else "")
        + (f"^{{{superscript}}}" if superscript else "")
    )
    return text + (f"({_name(argument)})" if argument else "")


def _word(word: str) -> str:
    greek = greek_name(word) if len(word) == 1 else word if word in GREEK else None
    if greek:
        return rf"{{\{greek}}}"
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"
    return rf"\text{{@{word.encode(errors='replace').hex()}@}}"


def with_names(markup: str, escape: Callable[[str], str]) -> str:
    """Put back the unusual names of `latex_pieces`, which pass through any converter in hexadecimal."""
    return re.sub("@([0-9a-f]*)@", lambda match: escape(printable(bytes.fromhex(match[1]).decode())), markup)
