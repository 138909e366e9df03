"""Counterexamples: sought among sampled eigenvalues, and confirmed in exact arithmetic."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat, fmpq_poly

from epicontrol.proof.checker.region import NON_ZERO, Fact, Region
from epicontrol.proof.checker.stability import Matrix
from epicontrol.proof.checker.threshold import evaluated
from epicontrol.proof.search.points import Array, Point, Sampled, can_sample, evaluate, rounded, sign_at

_SPREADS = (0.7, 1.5, 2.5, 4.0)
_SAMPLES = 300
_TRIED = 3


class Spectrum(NamedTuple):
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

    def spectrum(self, point: Point) -> Spectrum | None:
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
            return Spectrum(eigenvalues, None) if is_unstable else None
        if not exact[2].det():
            return None
        sizes = [abs(root) for root in _roots((exact[1] * exact[2].inv()).charpoly())]
        is_wrong = (is_unstable and all(s < 1 for s in sizes)) or (is_stable and any(s > 1 for s in sizes))
        return Spectrum(eigenvalues, max(map(float, sizes))) if is_wrong else None

    def probe(self, region: Region, rng: np.random.Generator) -> Iterator[Point]:
        """Yield the sampled points that contradict the statement most clearly, the moderate ones first."""
        if not can_sample(region):
            return
        logs = np.concatenate([rng.normal(0, spread, (_SAMPLES, len(region.kinds))) for spread in _SPREADS])
        with np.errstate(all="ignore"):
            scores = self._scores(region, logs)
            for poly, signs in region.facts:
                if signs != NON_ZERO:
                    scores[~(Sampled(region, poly)(logs) > 0)] = 0
        for start in range(0, len(logs), _SAMPLES):
            for best in start + np.argsort(-scores[start : start + _SAMPLES])[:_TRIED]:
                if scores[best] > 1e-9:
                    yield from rounded(region, logs[best])

    def _scores(self, region: Region, logs: Array) -> Array:
        """Return a number for each sample that is positive where the statement seems false."""
        roots = np.linalg.eigvals(_sampled(region, self.jacobian, logs))
        values = np.take_along_axis(roots, np.argsort(abs(roots)), axis=1)[:, self.zeros :]
        growth = values.real.max(axis=1, initial=-np.inf) / abs(values).max(axis=1, initial=0)
        if self.matrices:
            new, transitions = (_sampled(region, matrix, logs) for matrix in self.matrices)
            r0 = abs(np.linalg.eigvals(new @ np.linalg.pinv(transitions))).max(axis=1)
            growth = growth * np.tanh(1 - r0)
        return np.nan_to_num(growth)  # type: ignore[no-any-return]


def _sampled(region: Region, matrix: Matrix, logs: Array) -> Array:
    rows = evaluated(region, matrix)
    values = [[Sampled(region, e.num)(logs) / Sampled(region, e.den)(logs) for e in row] for row in rows]
    return np.asarray(np.clip(np.nan_to_num(np.moveaxis(np.array(values), -1, 0)), -1e100, 1e100))


def _exact(matrix: Matrix, point: Point) -> Any:
    values = [[evaluate(entry, point) for entry in row] for row in matrix]
    return None if any(value is None for row in values for value in row) else fmpq_mat(values)


def _roots(poly: Any) -> list[Any]:
    return [root for root, count in poly.complex_roots() for _ in range(count)]
