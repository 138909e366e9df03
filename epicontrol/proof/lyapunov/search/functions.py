"""The standard Lyapunov functions, and the sums of terms that show a function to be one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from epicontrol.proof.checker.stability import blocks
from epicontrol.proof.conversion import from_sympy, ring_of
from epicontrol.proof.lyapunov.algebra import cancel, determinant, put, rate_along
from epicontrol.proof.lyapunov.region import AT_LEAST_ZERO, POSITIVE, Region
from epicontrol.proof.lyapunov.search.atoms import Atoms
from epicontrol.proof.lyapunov.search.combination import combine
from epicontrol.proof.lyapunov.statement import Term


def _times_adjugate(row: sp.Matrix, matrix: sp.Matrix) -> list[sp.Expr]:
    """Cramer's rule, without its division."""
    return [determinant(sp.Matrix.vstack(matrix[:i, :], row, matrix[i + 1 :, :])) for i in range(matrix.rows)]


def linked(matrix: sp.Matrix) -> list[list[int]]:
    """Return the places of the diagonal blocks of the block triangular form."""
    ring = ring_of(matrix)
    return blocks([[from_sympy(ring, entry) for entry in row] for row in matrix.tolist()])


def linear_weights(new: sp.Matrix, transfers: sp.Matrix, region: Region) -> Iterator[list[sp.Expr]]:
    """Yield weights w of the infected states with w (F - V) <= 0 below the threshold.

    If every new infection starts alike, F has one independent row b, and w = b V^-1 (Shuai and van den
    Driessche 2013). Otherwise rows of the adjugate of V - F do the same without the Perron vector.
    """
    net, size = transfers - new, transfers.rows
    rows = [new.row(i) for i in range(size) if not new.row(i).is_zero_matrix]
    options = [_times_adjugate(row, transfers) for row in rows[:1]]
    by_block = [sp.S.Zero] * size
    for places in linked(net):
        last = _times_adjugate(sp.eye(len(places))[-1, :], net.extract(places, places))
        for place, weight in zip(places, last, strict=True):
            by_block[place] = weight
    options += [by_block, _times_adjugate(sp.ones(1, size), net)]
    for option in options:
        weights = [cancel(weight) for weight in option]
        unit = next((weight for weight in weights if region.signs(weight) == POSITIVE), None)
        if unit is not None and all(region.signs(weight) <= AT_LEAST_ZERO for weight in weights):
            yield [cancel(weight / unit) for weight in weights]


class Candidate(NamedTuple):
    """A function, with whichever of its two sums of terms came with it."""

    function: sp.Expr
    height: tuple[Term, ...] | None = None
    decrease: tuple[Term, ...] | None = None


def piece_of(term: Term) -> sp.Expr:
    """Return a term as Volterra wrote it: x - x* - x* log(x/x*)."""
    return sp.expand_mul(term.value, deep=False) if term.shape == "entropy" else term.value


def _scaled(terms: Sequence[Term], weights: Mapping[int, sp.Expr], start: int) -> tuple[Term, ...]:
    used = ((weights[place], term) for place, term in enumerate(terms, start) if place in weights)
    return tuple(term._replace(weight=weight * term.weight) for weight, term in used)


def _stages(atoms: Atoms, infected: Sequence[sp.Symbol]) -> Iterator[tuple[list[Term], int, bool]]:
    """Yield pieces, how many of the first have weight 1, and whether squares may appear in the decrease."""
    classic = []
    for state in sorted(atoms.states, key=lambda state: state not in infected):
        if atoms.domain.signs(state) == POSITIVE:
            classic.append(Term(atoms.point[state], "entropy", state / atoms.point[state]))
        elif atoms.domain.signs(state) == AT_LEAST_ZERO and atoms.setting.point[state] == 0:
            classic.append(Term(state))
    forms = (*atoms.states, *atoms.totals())
    quadratic = [Term(sp.S.Half, "square", form - put(form, atoms.point)) for form in forms]
    if classic:
        yield classic, 1, False
        yield classic, 1, True
        yield classic[: max(len(infected), 1)] + quadratic, 1, True
        yield classic + quadratic, 1, True
    if not infected:
        yield quadratic, 1, True
        yield quadratic, len(atoms.states), True


def fitted(atoms: Atoms, infected: Sequence[sp.Symbol]) -> Iterator[Candidate]:
    """Yield weighted sums of Volterra, linear and quadratic pieces whose derivatives are sums of atoms."""
    setting = atoms.setting
    for pieces, fixed, with_squares in _stages(atoms, infected):
        reduced = [setting.reduce(piece_of(piece)) for piece in pieces]
        shapes = {shape for piece in reduced for shape in atoms.shapes_of_rate(piece)}
        terms = atoms.simple(shapes) + (atoms.squares(shapes) if with_squares else [])
        rates = [rate_along(piece, setting.field) for piece in reduced]
        weights = combine([*rates, *(setting.reduce(t.value) for t in terms)], range(fixed), atoms.domain)
        if weights is not None:
            function = sp.Add(
                *(weights[p] * piece_of(piece) for p, piece in enumerate(pieces) if p in weights)
            )
            yield Candidate(function, _scaled(pieces, weights, 0), _scaled(terms, weights, len(pieces)))


def as_terms(atoms: Atoms, expression: sp.Expr, shapes: set[sp.Expr]) -> tuple[Term, ...] | None:
    """Return an expression as a sum of atoms, if that can be done."""
    simple = atoms.simple(shapes)
    for with_squares in (False, True):
        terms = simple + (atoms.squares(shapes, atoms.completed_squares(expression)) if with_squares else [])
        weights = combine([-expression, *(atoms.setting.reduce(t.value) for t in terms)], [0], atoms.domain)
        if weights is not None:
            return _scaled(terms, weights, 1)
    return None
