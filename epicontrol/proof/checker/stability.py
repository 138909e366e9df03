"""The conditions for the eigenvalues of a matrix to have negative real parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from epicontrol.proof.checker.algebra import (
    Poly,
    Ratio,
    coefficients,
    determinant,
    expand_determinant,
    factored,
    over_common_denominator,
    times,
)
from epicontrol.proof.checker.cover import SignGoal, goal
from epicontrol.proof.checker.reading import require
from epicontrol.proof.checker.region import NON_NEGATIVE, ZERO, Region

Matrix: TypeAlias = Sequence[Sequence[Ratio]]

WEIGHTED_SIZE = 4


def blocks(matrix: Matrix) -> list[list[int]]:
    """Return the diagonal blocks of the block triangular form: the states that all act on each other."""
    size = len(matrix)
    reach = [{i} | {j for j in range(size) if not matrix[i][j].is_zero} for i in range(size)]
    for middle in range(size):
        reach = [row | reach[middle] if middle in row else row for row in reach]
    found = [[j for j in sorted(reach[i]) if i in reach[j]] for i in range(size)]
    return [block for i, block in enumerate(found) if block[0] == i]


def submatrix(matrix: Matrix, places: Sequence[int]) -> list[list[Ratio]]:
    """Return the rows and columns at these places."""
    return [[matrix[i][j] for j in places] for i in places]


def summed(matrix: Matrix, states: Sequence[str], sums: Mapping[str, Sequence[str]]) -> Matrix:
    """Return the similar matrix in which some states stand for their sums with some others."""
    rows = [list(row) for row in matrix]
    for name, members in sums.items():
        require(name not in members, f"{name} is added to itself")
        for i, j in ((states.index(name), states.index(member)) for member in members):
            rows[i] = [a + b for a, b in zip(rows[i], rows[j], strict=True)]
            for row in rows:
                row[j] -= row[i]
    return rows


def characteristic_factors(region: Region, matrix: Matrix) -> list[list[Poly]]:
    """Return the irreducible factors of det(zI - matrix), each as its coefficients from the highest down.

    A leading coefficient divides a product of the entries' denominators, so it is never zero.
    """
    ring, rows = region.ring, []
    for place, row in enumerate(matrix):
        entries, common = over_common_denominator([-entry for entry in row])
        entries[place] += ring.gens[ring.z] * common
        rows.append(entries)
    found = []
    for factor, count in factored(expand_determinant(rows))[1]:
        if len(terms := coefficients(factor, ring.z)[::-1]) > 1:
            signs = region.signs(terms[0]) - ZERO
            scale = ring.one * min(signs) if len(signs) == 1 else terms[0]
            found += [[times(term, scale) for term in terms]] * count
    return sorted(found, key=lambda terms: (len(terms), [sorted(term.terms()) for term in terms]))


def stability_goals(
    region: Region,
    matrix: Matrix,
    states: Sequence[str],
    zeros: int,
    weights: Sequence[Ratio] = (),
    levels: Mapping[str, Ratio] | None = None,
) -> Iterator[SignGoal]:
    """Yield conditions for all eigenvalues, but at most ``zeros`` at zero, to have negative real parts.

    ``weights``, functions of the original quantities, are a Lyapunov function for the larger blocks.
    ``levels`` of some states, functions of the unknowns, are a vector to compare eigenvectors with.
    """
    parts = blocks(matrix)
    least = WEIGHTED_SIZE if any(len(places) >= WEIGHTED_SIZE for places in parts) else WEIGHTED_SIZE - 1
    for places in parts:
        block, label = submatrix(matrix, places), ", ".join(states[i] for i in places)
        inside = {k: levels[states[i]] for k, i in enumerate(places) if levels and states[i] in levels}
        if len(block) > 2 and 0 < len(inside) < len(block):
            yield from _comparison_goals(region, block, [states[i] for i in places], inside)
            continue
        if weights and len(block) >= least:
            yield from _lyapunov_goals(region, block, {states[i]: weights[i] for i in places}, label)
            continue
        if len(block) > 2 and _is_cooperative(region, block) and not determinant(block).is_zero:
            yield from minor_goals(region, [[-entry for entry in row] for row in block], f"-J[{label}]")
            continue
        factors = characteristic_factors(region, block)
        for number, terms in enumerate(factors, start=1):
            if zeros and len(terms) == 2 and terms[1].is_zero():
                zeros -= 1
            else:
                yield from _hurwitz_goals(terms, f"J[{label}]" + (f", factor {number}" * (len(factors) > 1)))


def minor_goals(region: Region, matrix: Matrix, label: str) -> Iterator[SignGoal]:
    """Yield the leading minors: the test of an M-matrix, and Sylvester's of a symmetric matrix."""
    for size in range(1, len(matrix) + 1):
        yield goal(region, f"minor {size} of {label}", determinant(submatrix(matrix, range(size))))


def _lyapunov_goals(
    region: Region, matrix: Matrix, weights: Mapping[str, Ratio], label: str
) -> Iterator[SignGoal]:
    """With D positive and diagonal, let Q = -(DJ + J'D) be semidefinite, of rank n - 1 at least.

    An eigenvalue of J with no negative real part has its vector in the kernel of Q. That is one real
    line, so the eigenvalue is 0, which the determinant rules out.
    """
    values, size = [], len(matrix)
    for name, weight in weights.items():
        yield goal(region, f"the denominator of the weight of {name}", region.at(Ratio(weight.den)), "!=")
        values.append(region.at(weight))
        yield goal(region, f"the weight of {name}", values[-1])
    # Only the ratios of the weights matter, and they are the simpler.
    rows = [[-value / values[0] * entry for entry in row] for value, row in zip(values, matrix, strict=True)]
    form = [[rows[i][j] + rows[j][i] for j in range(size)] for i in range(size)]
    yield from minor_goals(region, submatrix(form, range(size - 1)), f"Q[{label}]")
    yield goal(region, f"the determinant of Q[{label}]", determinant(form), ">=")
    negated = [[-entry for entry in row] for row in matrix]
    yield goal(region, f"the determinant of -J[{label}]", determinant(negated))


def _comparison_goals(
    region: Region, matrix: Matrix, names: Sequence[str], levels: Mapping[int, Ratio]
) -> Iterator[SignGoal]:
    """The states without a level decay, do not act on each other, and give negative feedback.

    Where an eigenvector is largest against the levels, its row puts the eigenvalue in a disc that meets
    the closed right half-plane at 0 alone, which the determinant rules out.
    """
    others, zero = [s for s in range(len(matrix)) if s not in levels], region.ring.number(0)
    for s in others:
        require(all(matrix[s][t].is_zero for t in others if t != s), f"another feedback acts on {names[s]}")
        yield goal(region, f"the decay of {names[s]}", -matrix[s][s])
    for i, level in levels.items():
        yield goal(region, f"the level of {names[i]}", level)
        growth = sum((matrix[i][j] * other for j, other in levels.items()), zero)
        yield goal(region, f"the net loss of {names[i]}", -growth, ">=")
        for j in levels:
            gain, path = matrix[i][j], f"from {names[j]} to {names[i]}"
            for s in others:
                if not (loop := matrix[i][s] * matrix[s][j]).is_zero:
                    yield goal(region, f"the damping through {names[s]} {path}", -loop, ">=")
                    gain -= loop / matrix[s][s]
            if i != j and not gain.is_zero:
                yield goal(region, f"the steady gain {path}", gain, ">=")
    negated = [[-entry for entry in row] for row in matrix]
    yield goal(region, f"the determinant of -J[{', '.join(names)}]", determinant(negated))


def _is_cooperative(region: Region, matrix: Matrix) -> bool:
    entries = (entry for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j)
    return all(region.signs(times(entry.num, entry.den)) <= NON_NEGATIVE for entry in entries)


def _hurwitz_goals(terms: Sequence[Poly], label: str) -> Iterator[SignGoal]:
    """The criterion of Liénard and Chipart: every coefficient, and every other Hurwitz determinant."""
    degree, zero = len(terms) - 1, terms[0] * 0
    for place in range(1, degree + 1):
        yield SignGoal(f"coefficient a{place} of {label}", terms[place])
    for size in range(3 - degree % 2, degree, 2):
        places = [[2 * j - i + 1 for j in range(size)] for i in range(size)]
        rows = [[terms[k] if 0 <= k <= degree else zero for k in row] for row in places]
        yield SignGoal(f"Hurwitz determinant {size} of {label}", expand_determinant(rows))
