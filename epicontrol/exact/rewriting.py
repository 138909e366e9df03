"""Writing expressions in terms of a named quantity, such as R0."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import sympy as sp

from epicontrol.exact.rational import Field, RationalFunction, coefficients, length

#: A longer factor stays as it is, and only so many parameters are tried in place of the number.
_LONGEST_FACTOR = 100
_MOST_SWAPS = 4


def fresh_symbol(wanted: str, taken: Collection[str]) -> sp.Symbol:
    """Return a symbol of this name or, if it is taken, of the first free one like it."""
    names = (wanted, *(f"{wanted}_{number}" for number in range(len(taken) + 1)))
    return sp.Symbol(next(name for name in names if name not in taken))


def rewritten(expression: sp.Expr, numbers: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Apply `in_terms_of` for each of several reproduction numbers, the one that helps most first."""
    forms = {symbol: in_terms_of(expression, number, symbol) for symbol, number in numbers.items()}
    best = min(forms, key=lambda symbol: length(forms[symbol]), default=None)
    if best is None or forms[best] == expression:
        return expression
    return rewritten(forms[best], {symbol: number for symbol, number in numbers.items() if symbol != best})


def in_terms_of(expression: sp.Expr, number: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Return the shortest form of an expression, given that ``symbol`` stands for ``number``.

    >>> b, g, m, R0 = sp.symbols("b g m R0")
    >>> in_terms_of(m / (g + m) - m / b, b / (g + m), R0)
    m*(R0 - 1)/b
    """
    if number.is_Pow and number.exp.is_Rational and number.exp.p == 1:
        return in_terms_of(expression, number.base, symbol).xreplace({symbol: symbol**number.exp.q})
    parts = sp.Mul.make_args(expression)
    if long := [part for part in parts if length(part) > _LONGEST_FACTOR]:
        return sp.Mul(
            *long, in_terms_of(sp.Mul(*(part for part in parts if part not in long)), number, symbol)
        )
    field = Field([expression, number], [symbol])
    whole, known, name = field.ratio(expression), field.ratio(number), field.ratio(symbol)
    if not whole or not known:
        return expression
    swaps = sorted(
        swaps_for(known, name), key=lambda swap: len(swap[1].numerator) + len(swap[1].denominator)
    )[:_MOST_SWAPS]

    factors = [(RationalFunction(f), int(n)) for f, n in whole.numerator.factor()[1]]
    factors += [(RationalFunction(f), -int(n)) for f, n in whole.denominator.factor()[1]]
    forms = [[factor, *(factor.substituted(*swap) for swap in swaps)] for factor, _ in factors]
    # Rewriting only some factors keeps the transmission rate where it reads well: those that gain by
    # it, or else the sums.
    choices = [[min(_fewest_terms(options), key=field.cost) for options in forms]]
    choices += [[f[n + 1] if len(f[0].numerator) > 1 else f[0] for f in forms] for n in range(len(swaps))]
    mixed = [whole]
    for choice in choices:
        mixed.append(whole)
        for (factor, power), chosen in zip(factors, choice, strict=True):
            mixed[-1] *= (chosen / factor) ** power
    candidates = [whole, *(whole.substituted(*swap) for swap in swaps), *mixed[1:]]
    candidates += [form * (name / known) ** power for form in mixed[:2] for power in (1, -1)]
    plain = [form for form in candidates if form.denominator.is_one() or not whole.denominator.is_one()]
    return min(expression, field.tidy(min(_fewest_terms(plain), key=field.cost), symbol), key=length)


def _fewest_terms(forms: list[RationalFunction]) -> list[RationalFunction]:
    """Keep the forms that have a chance, since grouping a long one is slow."""
    sizes = [sum(len(f) for part in (r.numerator, r.denominator) for f, _ in part.factor()[1]) for r in forms]
    return [form for form, size in zip(forms, sizes, strict=True) if size <= 1.5 * min(sizes) + 4]


def swaps_for(number: RationalFunction, name: RationalFunction) -> Iterator[tuple[int, RationalFunction]]:
    """Solve ``number = name`` for each parameter of the numerator in which that is linear."""
    equation = (number - name).numerator
    for index, degree in enumerate(equation.degrees()):
        if degree == 1 and number.numerator.degrees()[index] == 1:
            constant, slope = coefficients(equation, index)
            if not constant.is_zero():
                yield index, RationalFunction(-constant, slope)
