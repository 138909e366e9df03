"""Finding where an eigenvalue crosses the edge of stability along a curve, and what happens there."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq

from epicontrol.analysis.bifurcation.curves import EquilibriumCurves
from epicontrol.analysis.equilibria.spectrum import count_sides
from epicontrol.core.arrays import Array, ComplexArray, Mask
from epicontrol.exact.routh_hurwitz import Counts
from epicontrol.model.model import system_of
from epicontrol.model.numeric import numeric
from epicontrol.numerics.continuation import CurvePoint
from epicontrol.numerics.nlp import Evaluator

Kind: TypeAlias = Literal["transcritical", "pitchfork", "fold", "hopf", "degenerate"]
Direction: TypeAlias = Literal["forward", "backward"]
_ASIDE = 1e-4  # how far from a branch point the other curve is picked up


class Seed(NamedTuple):
    """Where to start a curve, and the coordinates that may move along it."""

    node: CurvePoint
    free: Mask


class Event(NamedTuple):
    """A crossing. ``seeds`` are on the feasible arms of the curve that branches off, if one does."""

    node: CurvePoint
    kind: Kind
    frequency: float | None = None
    direction: Direction | None = None
    seeds: tuple[Seed, ...] = ()


class _RankedSpectrum(NamedTuple):
    """Eigenvalues, and how far each lies inside the unstable sector, by falling distance."""

    eigenvalues: ComplexArray
    margins: Array
    counts: Counts


class EventDetector:
    """Watches the eigenvalues along curves. A Caputo model must have one order."""

    def __init__(self, curves: EquilibriumCurves) -> None:
        self._curves, model = curves, curves.model
        form = numeric(model)
        self._order = Evaluator(
            form.function("order", form.convert([*system_of(model).orders.values(), 1][:1]))
        )
        self._infected = np.isin(curves.live, curves.steady.infected)

    def spectrum(self, z: Array) -> _RankedSpectrum:
        """Return the spectrum at a point. At order 1 the margins are the real parts."""
        arguments = self._curves.arguments(z)
        eigenvalues, order = self._curves.steady.eigenvalues(*arguments), self._order(0.0, *arguments)[0]
        angles = np.minimum(np.abs(np.angle(eigenvalues)) - order * np.pi / 2, np.pi / 2)
        margins = -np.abs(eigenvalues) * np.sin(angles)
        ranks = np.argsort(-margins)
        counts = count_sides(margins + 1j * np.abs(eigenvalues))
        return _RankedSpectrum(eigenvalues[ranks], margins[ranks], counts)

    def between(self, a: CurvePoint, b: CurvePoint, before: Counts, after: Counts, free: Mask) -> list[Event]:
        """Return the crossings between two neighbouring points, in their order along the curve."""
        # An eigenvalue that only sinks into rounding error has not crossed.
        if (after.right - before.right) * (after.left - before.left) >= 0:
            return []
        if a.tangent @ b.tangent < 0.995:
            return [Event(a, "degenerate")]  # a corner
        found: dict[float, Event] = {}
        for rank in range(*sorted((before.right, after.right))):
            share = self._crossing(a, b, rank, free)
            if all(abs(share - other) > 1e-6 for other in found):  # a complex pair crosses once
                found[share] = self._event(a, b, self._curves.between(a, b, share, free), rank, before, after)
        return [found[share] for share in sorted(found)]

    def _crossing(self, a: CurvePoint, b: CurvePoint, rank: int, free: Mask) -> float:
        ends = [self.spectrum(node.z) for node in (a, b)]
        # An eigenvalue that is 0 all along the curve takes over the rank of the one that crosses.
        level = 1e-12 * max(end.margins[rank] for end in ends) + max(
            min(end.margins[rank] for end in ends), 0
        )

        def margin(share: float) -> float:
            at = (
                ends[int(share)]
                if share in (0, 1)
                else self.spectrum(self._curves.between(a, b, share, free).z)
            )
            return float(at.margins[rank] - level)

        return float(brentq(margin, 0, 1, xtol=1e-13, disp=False))

    def _event(
        self, a: CurvePoint, b: CurvePoint, node: CurvePoint, rank: int, before: Counts, after: Counts
    ) -> Event:
        spectrum = self.spectrum(node.z)
        eigenvalue = spectrum.eigenvalues[rank]
        size = max(np.abs(self.spectrum(end.z).margins[rank]) for end in (a, b))
        if abs(spectrum.margins[rank]) > 1e-3 * size:
            return Event(node, "degenerate")  # the eigenvalue jumps, at a switch in the equations
        if abs(eigenvalue.imag) > 1e-2 * size:
            return Event(node, "hopf", float(abs(eigenvalue.imag)))
        if a.tangent[-1] * b.tangent[-1] < 0:
            return Event(node, "fold")
        arms = self._arms(node)
        if not arms:
            return Event(node, "degenerate")
        shifts = [arm.node.z[-1] - node.z[-1] for arm in arms]
        seeds = tuple(arm for arm in arms if self._curves.is_feasible(arm.node.z))
        # An arm that leaves to the side on which the parent is stable holds infection where R0 < 1.
        stable_side = node.tangent[-1] * (before.right - after.right)
        invading = [seed.node.z for seed in seeds if seed.node.z[:-1][self._infected].any()]
        direction: Direction | None = None
        if invading and 0 in (before.right, after.right) and not node.z[:-1][self._infected].any():
            direction = "backward" if (invading[0][-1] - node.z[-1]) * stable_side > 0 else "forward"
        is_pitchfork = len(seeds) == 2 and shifts[0] * shifts[1] > 0
        return Event(node, "pitchfork" if is_pitchfork else "transcritical", None, direction, seeds)

    def _arms(self, node: CurvePoint) -> list[Seed]:
        """Return points on either side of a branch point, on the curve that crosses there."""
        across = self._curves.across(node)
        free = self._curves.movable(node.z, (node.z != 0) | (across != 0))
        arms = (self._curves.correct(node.z + sign * _ASIDE * across, across, free) for sign in (1, -1))
        # Equilibria that fill a line at this one value, as in a closed SIR model, make no branch.
        return [Seed(arm, free) for arm in arms if arm and abs(arm.z[-1] - node.z[-1]) > 1e-11]
