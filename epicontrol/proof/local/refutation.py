"""Counterexamples: sought among sampled eigenvalues, and confirmed in exact arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat, fmpq_poly

from epicontrol.proof.checker.region import NON_ZERO, Fact, Region
from epicontrol.proof.checker.stability import Matrix
from epicontrol.proof.checker.threshold import evaluated
from epicontrol.proof.signs.points import Array, Point, Sampled, can_sample, evaluate, rounded, sign_at

_SPREADS = (0.7, 1.5, 2.5, 4.0)
_SAMPLES = 300
_TRIED = 3
_GENERATIONS = 10
_KEPT = 20


class WitnessSpectrum(NamedTuple):
    """The eigenvalues at a counterexample, rightmost first, and R0 where the statement is about it."""

    eigenvalues: list[complex]
    r0: float | None


@dataclass(frozen=True)
class Refuter:
    """Tests points against "stable", or with next-generation matrices against "stable just if R0 < 1".

    Attributes
    ----------
    facts
        What an admissible point satisfies.
    zeros
        How many eigenvalues are zero by construction.
    """

    facts: list[Fact]
    jacobian: Matrix
    zeros: int
    matrices: tuple[Matrix, Matrix] | None = None

    def refutes(self, point: Point) -> bool:
        return self.spectrum(point) is not None

    def spectrum(self, point: Point) -> WitnessSpectrum | None:
        """Return the eigenvalues at a point, if it is admissible and certainly contradicts the statement."""
        if not all(sign_at(poly, point) in signs for poly, signs in self.facts):
            return None
        exact = [_exact(matrix, point) for matrix in (self.jacobian, *(self.matrices or ()))]
        if any(matrix is None for matrix in exact):
            return None
        # The roots are balls that certainly hold them, and a comparison is true only if it is certain.
        roots = _roots(exact[0].charpoly() // fmpq_poly([0, 1]) ** self.zeros)
        eigenvalues = sorted(map(complex, roots), key=lambda value: (-value.real, -value.imag))
        is_unstable, is_stable = any(r.real > 0 for r in roots), all(r.real < 0 for r in roots)
        if not self.matrices:
            return WitnessSpectrum(eigenvalues, None) if is_unstable else None
        if not exact[2].det():
            return None
        sizes = [abs(root) for root in _roots((exact[1] * exact[2].inv()).charpoly())]
        is_wrong = (is_unstable and all(s < 1 for s in sizes)) or (is_stable and any(s > 1 for s in sizes))
        return WitnessSpectrum(eigenvalues, max(map(float, sizes))) if is_wrong else None

    def probe(self, region: Region, rng: np.random.Generator) -> Iterator[Point]:
        """Yield the sampled points that contradict the statement most clearly, the moderate ones first."""
        if not can_sample(region):
            return
        given = (self.jacobian, *(self.matrices or ()))
        matrices, size = [_sampler(region, matrix) for matrix in given], len(region.kinds)
        bounds = [Sampled(region, poly) for poly, signs in region.facts if signs != NON_ZERO]
        # In a large model, the signs may never be reached to point at a narrow region of instability.
        generations = _GENERATIONS if len(self.jacobian) > 4 and not self.matrices else 0
        best, scores = np.empty((0, size)), np.empty(0)
        for spread in (*_SPREADS, *[0.0] * generations):
            centres = 0 if spread else best[rng.integers(len(best), size=_SAMPLES)]
            logs = np.clip(centres + rng.normal(0, spread or 0.7, (_SAMPLES, size)), -12, 12)
            with np.errstate(all="ignore"):
                new = violations([matrix(logs) for matrix in matrices], self.zeros)
                for bound in bounds:
                    new[~(bound(logs) > 0)] = -1
            for place in np.argsort(-new)[:_TRIED]:
                yield from rounded(region, logs[place]) if new[place] > 1e-9 else ()
            best, scores = np.concatenate([best, logs]), np.concatenate([scores, new])
            kept = np.argsort(-scores)[:_KEPT]
            best, scores = best[kept], scores[kept]


def violations(matrices: list[Array], zeros: int) -> Array:
    """Return a number from -1 to 1 for each sample, positive where the statement seems false."""
    roots = np.linalg.eigvals(matrices[0])
    values = np.take_along_axis(roots, np.argsort(abs(roots)), axis=1)[:, zeros:]
    # The cosine of an eigenvalue's angle, damped where it is lost in the rounding of the largest.
    sizes = np.abs(values) + 1e-5 * np.abs(values).max(axis=1, keepdims=True)
    cosines = np.where((values.real > 0) | (np.abs(values) > sizes / 2), values.real / sizes, -1)
    growth = cosines.max(axis=1)
    if matrices[1:]:
        r0 = abs(np.linalg.eigvals(matrices[1] @ np.linalg.pinv(matrices[2]))).max(axis=1)
        growth = growth * np.tanh(1 - r0)
    return np.asarray(np.nan_to_num(growth, nan=-1))


def _sampler(region: Region, matrix: Matrix) -> Callable[[Array], Array]:
    """Return a function from the logarithms of samples to the matrix at each."""
    rows = [
        [(Sampled(region, e.num), Sampled(region, e.den)) for e in row] for row in evaluated(region, matrix)
    ]

    def sample(logs: Array) -> Array:
        values = np.array([[above(logs) / below(logs) for above, below in row] for row in rows])
        return np.asarray(np.clip(np.nan_to_num(np.moveaxis(values, -1, 0)), -1e100, 1e100))

    return sample


def _exact(matrix: Matrix, point: Point) -> Any:
    values = [[evaluate(entry, point) for entry in row] for row in matrix]
    return None if any(value is None for row in values for value in row) else fmpq_mat(values)


def _roots(poly: Any) -> list[Any]:
    return [root for root, count in poly.complex_roots() for _ in range(count)]
