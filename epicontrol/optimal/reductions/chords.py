"""A running cost that is concave in an input, as with economies of scale.

The Hamiltonian is then least at a limit, and every schedule that jumps between the limits can be a local
optimum. So the cost is replaced by its chord, which is nowhere higher and is the same at the limits. If
the optimum of that problem is bang-bang, it is the optimum of this one.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import UndecidedError
from epicontrol.optimal.candidates.guesses import resimulated
from epicontrol.optimal.candidates.hamiltonian import arcs
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.method import Method, RawSolution, Settings
from epicontrol.optimal.reductions.reduction import Reduction

_MARGIN = 1e-9
_SHARES = np.linspace(0, 1, 9)


def solve_by_chords(method: Method, form: Formulation, settings: Settings) -> RawSolution:
    """Return the method's answer, by way of the chord of each input in which the cost is concave."""
    places = form.cached(_concave)
    if not places:
        return method(form, settings)
    reduction: Reduction = Chord(form, places)
    found = method(reduction.reduced, settings)
    curves = found.curves
    heights = _heights(form, places, curves.mesh[1:], curves.x[:, -1], curves.u[:, -1])
    if form.statement.period or not (heights >= 0).all():
        # A held input may do best between its limits, and so may one whose cost dips under the chord.
        reduction = Interior(form, places)
        found = method(reduction.reduced, replace(settings, guess=curves.without_costates()))
    answer = reduction.retrieve(found)
    error = (
        None if found.error is None else max(found.error, abs(answer.cost - found.cost) / answer.scales.cost)
    )
    return replace(answer, error=error)


class Chord(Reduction):
    """The problem whose running cost is its own chord in the inputs at ``places``."""

    def __init__(self, form: Formulation, places: list[int]) -> None:
        running = form.running
        for k in places:
            low, high = (ca.substitute(running, form.u[k], ca.SX(end)) for end in (form.low[k], form.high[k]))
            running = low + (high - low) * (form.u[k] - form.low[k]) / (form.high[k] - form.low[k])
        super().__init__(form, form.with_terms(form.f, running, *form.terms[2:]))
        self._places = places

    def invert(self, curves: Curves) -> Curves:
        """Return the run in which a jump stands for each ramp by which a mesh imitates it."""
        form = self.original
        found = {k: arcs(form, curves, k) for k in self._places}
        for k, stretches in found.items():
            if between := [arc for arc in stretches if arc.side == 0]:
                span = f"from t = {between[0].begin:.4g} to {between[0].end:.4g}"
                cause = (
                    f"the cost is concave in {form.inputs[k]}, and falls as it switches ever faster {span}"
                )
                raise UndecidedError(cause, "Set period, or make the cost linear or convex in it.")
        times = np.array([arc.begin for stretches in found.values() for arc in stretches])
        apart = np.abs(times[:, None] - curves.mesh).min(axis=1) > 1e-9 * curves.horizon
        curves = curves.on(np.union1d(curves.mesh, times[apart]))
        u = curves.u.copy()
        for k, stretches in found.items():
            begins, _, sides = np.array(stretches).T
            upper = sides[np.searchsorted(begins, curves.middles) - 1, None] > 0
            u[..., k] = np.where(upper, form.high[k], form.low[k])
        return resimulated(form, replace(curves, u=u))


class Interior(Reduction):
    """The problem with the limits at ``places`` slightly narrower, for a root's slope is infinite at 0."""

    def __init__(self, form: Formulation, places: list[int]) -> None:
        super().__init__(form, form.with_terms(*form.terms))
        self._margin = np.zeros(len(form.inputs))
        self._margin[places] = _MARGIN * (form.high - form.low)[places]
        self.reduced.low, self.reduced.high = form.low + self._margin, form.high - self._margin

    def invert(self, curves: Curves) -> Curves:
        u, low, high, near = curves.u, self.original.low, self.original.high, 1e3 * self._margin
        return replace(curves, u=np.where(u < low + near, low, np.where(u > high - near, high, u)))


def switching_inputs(form: Formulation) -> list[int]:
    """Return the inputs that can only be at a limit, on a singular arc, or held."""
    return sorted({*form.linear_inputs, *form.cached(_concave)})


def _concave(form: Formulation) -> list[int]:
    """The inputs whose cost lies above its chord near the start, and in which all else is linear."""
    ranged = np.isfinite(form.high - form.low) & (form.low < form.high)
    places = np.flatnonzero(ranged & ~form.is_affine).tolist()
    if not places:
        return []
    # A little off the start, where a factor such as t or an empty compartment would hide the cost.
    t, x = np.array([min(form.statement.horizon[1], 1.0) / 2]), form.start + 1e-3 * np.abs(form.start).max()
    heights = _heights(form, places, t, x[None], form.rest[None])[0]
    above = (heights >= 0).all(axis=-1) & (heights > 0).any(axis=-1)
    return [k for k, concave in zip(places, above, strict=True) if concave and _is_linear_elsewhere(form, k)]


def _is_linear_elsewhere(form: Formulation, k: int) -> bool:
    slopes = ca.jacobian(ca.vertcat(form.f, form.spending), form.u[k])
    return not ca.depends_on(ca.vertcat(slopes, form.excess), form.u[k])


def _heights(form: Formulation, places: list[int], t: Array, x: Array, u: Array) -> Array:
    """Return how far the cost is above its chord, by time, input and share of that input's range."""
    shape = (len(t), len(places), len(_SHARES))
    t, x, u = (np.broadcast_to(v[:, None, None], shape + v.shape[1:]).copy() for v in (t, x, u))
    for j, k in enumerate(places):
        u[:, j, :, k] = form.low[k] * (1 - _SHARES) + form.high[k] * _SHARES
    cost = form.along(t, x, u)[1][..., 0]
    with np.errstate(invalid="ignore"):  # a cost that is infinite at a limit has no chord
        heights = cost - cost[..., :1] * (1 - _SHARES) - cost[..., -1:] * _SHARES
    return np.where(np.abs(heights) < 1e-13 * np.abs(cost).max(axis=-1, keepdims=True), 0.0, heights)
