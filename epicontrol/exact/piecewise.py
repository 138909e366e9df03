"""Turning switches and roots into polynomial conditions: min(a*I, k) is three cases, sqrt(I) an unknown."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import UndecidedError

SWITCHES = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside)


_MOST_SWITCHES = 5
_HIGHEST_ROOT = 20


class Piece(NamedTuple):
    """Smooth equations that hold where each of ``positive`` is positive and each of ``kinks`` is zero."""

    equations: tuple[sp.Expr, ...]
    positive: tuple[sp.Expr, ...] = ()
    kinks: tuple[sp.Expr, ...] = ()


def pieces(piece: Piece) -> Iterator[Piece]:
    """Split equations at every switch."""
    switches = set().union(*(equation.atoms(*SWITCHES[1:], sp.Rel) for equation in piece.equations))
    innermost = [node for node in switches if not any(argument.has(*SWITCHES) for argument in node.args)]
    if not innermost:
        yield piece
        return
    if len(piece.positive) + len(piece.kinks) >= _MOST_SWITCHES:
        raise UndecidedError(f"the rates have more than {_MOST_SWITCHES} switches")
    node = min(innermost, key=sp.default_sort_key)
    gap = node.args[0] - node.args[1] if isinstance(node, sp.Rel | sp.Min | sp.Max) else node.args[0]
    for sign in (1, 0, -1):
        equations = tuple(equation.xreplace({node: _side(node, sign)}) for equation in piece.equations)
        if sign:
            yield from pieces(Piece(equations, (*piece.positive, sign * gap), piece.kinks))
        else:
            yield from pieces(Piece(equations, piece.positive, (*piece.kinks, gap)))


def _side(node: sp.Basic, sign: int) -> sp.Basic:
    if isinstance(node, sp.Rel):
        return node.func(sign, 0)
    if isinstance(node, sp.Min | sp.Max):
        first_wins = (sign > 0) == isinstance(node, sp.Max)
        return node.func(node.args[0 if first_wins else 1], *node.args[2:])
    return sign * node.args[0] if isinstance(node, sp.Abs) else node.func(sign, *node.args[1:])


class Radicals:
    """An unknown for each quantity that stands under a root; ``definitions`` are zero by its meaning."""

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        degrees: dict[sp.Expr, int] = {}
        for power in sorted(set().union(*(e.atoms(sp.Pow) for e in expressions)), key=sp.default_sort_key):
            if _is_root(power):
                degrees[power.base] = math.lcm(degrees.get(power.base, 1), int(power.exp.q))
        if max(degrees.values(), default=1) > _HIGHEST_ROOT:
            raise UndecidedError(f"a power of a state has a denominator above {_HIGHEST_ROOT}")
        self._roots = {base: (sp.Dummy("root"), degree) for base, degree in degrees.items()}
        self.unknowns = [symbol for symbol, _ in self._roots.values()]
        self.definitions = [symbol**n - self.removed(base) for base, (symbol, n) in self._roots.items()]

    def removed(self, expression: sp.Expr) -> sp.Expr:
        """Write each root as a whole power of its unknown."""
        powers = [
            power for power in expression.atoms(sp.Pow) if _is_root(power) and power.base in self._roots
        ]
        return expression.xreplace(
            {p: self._roots[p.base][0] ** (p.exp * self._roots[p.base][1]) for p in powers}
        )


def _is_root(power: sp.Pow) -> bool:
    return bool(power.exp.is_Rational and power.exp.q > 1)
