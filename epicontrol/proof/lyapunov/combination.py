"""Non-negative weights, as formulas in the parameters, that make a sum of functions vanish.

A linear program at one point of the region tells which functions to use. Exact elimination then
gives their weights everywhere, and the weights are kept only if their signs can be proved.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

from epicontrol.core.arrays import Array
from epicontrol.proof.checker.algebra import Poly, Ratio, Ring
from epicontrol.proof.conversion import from_sympy, grouped, ring_of, to_sympy
from epicontrol.proof.lyapunov.flow import Domain
from epicontrol.proof.scope.algebra import factors, ordered, put
from epicontrol.proof.scope.parameters import AT_LEAST_ZERO
from epicontrol.proof.scope.sampling import Point, some_points
from epicontrol.proof.signs.linear_program import linear_program
from epicontrol.proof.signs.points import evaluate

Column: TypeAlias = dict[Any, Ratio]

_ROUNDS = 20
_NEGLIGIBLE = 1e-9


def combine(
    functions: Sequence[sp.Expr], fixed: Collection[int], domain: Domain
) -> dict[int, sp.Expr] | None:
    """Return the weight of each function that is used, by its place; at ``fixed`` places it is 1."""
    ring, columns = _columns(functions, domain)
    samples = [_located(ring, point) for point in some_points(domain.region)]

    def accepts(weight: Ratio) -> bool:
        return domain.region.signs(to_sympy(ring, weight)) <= AT_LEAST_ZERO

    weights = nonnegative_combination(ring, columns, fixed, samples, accepts)
    return None if weights is None else {place: to_sympy(ring, weight) for place, weight in weights.items()}


def nonnegative_combination(
    ring: Ring,
    columns: Sequence[Column],
    fixed: Collection[int],
    samples: Sequence[Mapping[int, fmpq]],
    accepts: Callable[[Ratio], bool],
) -> dict[int, Ratio] | None:
    """Return the weights, none zero, with which columns sum to zero. ``accepts`` proves one non-negative."""
    costs, tried, rng = np.ones(len(columns)), set(), np.random.default_rng(0)
    for turn, sample in enumerate(([*samples] * _ROUNDS)[:_ROUNDS]):
        # Avoiding what came out negative may avoid the wrong function, so every other turn is left to chance.
        prices = 10 ** rng.uniform(-2, 2, len(columns)) if turn % 2 else costs
        support = _support(columns, fixed, prices, sample)
        if support is None:
            return None
        if support in tried:
            continue
        tried.add(support)
        weights = _solve(ring, {place: columns[place] for place in support}, fixed)
        if weights is None:
            continue
        negative = [p for p, w in weights.items() if any((evaluate(w, point) or 0) < 0 for point in samples)]
        costs[negative] *= 30
        if not negative and all(map(accepts, weights.values())):
            return {place: weight for place, weight in weights.items() if not weight.is_zero}
    return None


def _located(ring: Ring, point: Point) -> dict[int, fmpq]:
    return {ring.index[s.name]: fmpq(value.p, value.q) for s, value in point.items() if s.name in ring.index}


def _columns(functions: Sequence[sp.Expr], domain: Domain) -> tuple[Ring, list[Column]]:
    """Clear the states from all denominators, and list each function's coefficients."""
    logarithms: dict[sp.Expr, sp.Symbol] = {}

    def split(node: sp.log) -> sp.Expr:
        # Logarithms of constants cancel by themselves, since every function is zero at the equilibrium.
        parts = [(factor, count) for factor, count in factors(node.args[0])[1] if domain.varies(factor)]
        return sp.Add(*(n * logarithms.setdefault(f, sp.Symbol(f"#{len(logarithms)}")) for f, n in parts))

    formal = [put(f, {node: split(node) for node in ordered(f.atoms(sp.log))}) for f in functions]
    variables = [*domain.states, *logarithms.values()]
    ring = ring_of(*formal, *variables)
    values, common, contents = [from_sympy(ring, function) for function in formal], ring.one, []
    places = [ring.index[symbol.name] for symbol in variables]
    for value in values:
        contents.append(_content(value.den, places))
        divisor = value.den / contents[-1]
        common *= divisor / divisor.gcd(common)
    columns = []
    for value, content in zip(values, contents, strict=True):
        parts = grouped(value.num * (common / (value.den / content)), places)
        columns.append({powers: Ratio(part, content) for powers, part in parts.items()})
    return ring, columns


def _content(poly: Poly, places: Sequence[int]) -> Poly:
    content = poly * 0
    for part in grouped(poly, places).values():
        content = content.gcd(part)
    return content


def _support(
    columns: Sequence[Column], fixed: Collection[int], costs: Array, point: Mapping[int, fmpq]
) -> tuple[int, ...] | None:
    rows = {powers: row for row, powers in enumerate(sorted({key for column in columns for key in column}))}
    matrix = np.zeros((len(rows) or 1, len(columns)))
    for place, column in enumerate(columns):
        for powers, entry in column.items():
            matrix[rows[powers], place] = float(evaluate(entry, point) or 0)
    scales, is_empty = np.ones(len(columns)), ~matrix.any(axis=0)
    for _ in range(3):  # equilibrate: the entries are products of many parameters
        matrix /= np.sqrt(np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300))
        widths = np.where(is_empty, 1, np.sqrt(np.abs(matrix).max(axis=0, initial=1e-300)))
        matrix, scales = matrix / widths, scales * widths
    unit = max(scales[place] for place in fixed)
    bounds = [(scales[p] / unit,) * 2 if p in fixed else (0, None) for p in range(len(columns))]
    solution = linear_program(costs, A_eq=matrix, b_eq=np.zeros(len(matrix)), bounds=bounds)
    if solution is None:
        return None
    return tuple(p for p, weight in enumerate(solution) if p in fixed or weight > _NEGLIGIBLE)


def _solve(ring: Ring, columns: Mapping[int, Column], fixed: Collection[int]) -> dict[int, Ratio] | None:
    """Sparse Gaussian elimination over the rational functions of the parameters."""
    zero = ring.number(0)
    keys = sorted({powers for column in columns.values() for powers in column})
    rows = [{place: column[key] for place, column in columns.items() if key in column} for key in keys]
    pivots = []
    while open_rows := [row for row in rows if row.keys() - set(fixed)]:
        pivot = min(open_rows, key=len)
        place = min(pivot.keys() - set(fixed), key=lambda p: (sum(p in row for row in rows), p))
        rows = [row for row in rows if row is not pivot]
        pivots.append((place, pivot))
        for row in rows:
            if place in row:
                factor = row[place] / pivot[place]
                for other, entry in pivot.items():
                    row[other] = row.get(other, zero) - factor * entry
                    if row[other].is_zero:
                        del row[other]
    if not all(sum(row.values(), zero).is_zero for row in rows):
        return None
    weights = dict.fromkeys(fixed, ring.number(1))
    for place, row in reversed(pivots):
        rest = sum((entry * weights[other] for other, entry in row.items() if other in weights), zero)
        weights[place] = -rest / row[place]
    return dict(sorted(weights.items()))
