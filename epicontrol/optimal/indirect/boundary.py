"""The boundary-value problem of multiple shooting, on one mesh."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.optimal.curves import POINTS, Curves, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.indirect.newton import Newton
from epicontrol.optimal.indirect.segments import Segments, segments
from epicontrol.optimal.scales import Scales, local_sizes


@dataclass(frozen=True, eq=False)
class Structure:
    """What is assumed of the inputs on a mesh.

    Attributes
    ----------
    given
        For each interval, the inputs of the guess, or the limit at which each linear input is.
    smooth
        Whether linear inputs follow a smooth law in place of ``given``.
    """

    given: Array
    smooth: bool


class Boundary:
    """Unknown are ``y`` at each node, the multipliers, the switching times and a free final time.

    Nodes keep their places in proportion between the switches, the jumps and the ends.
    """

    def __init__(
        self, form: Formulation, guess: Curves, structure: Structure, scales: Scales, horizon: float
    ) -> None:
        """``horizon`` is the final time towards which a soft problem is drawn."""
        self._form, self._guess, self._given, self._scales = form, guess, structure.given, scales
        self._horizon = horizon
        self._parts: Segments = form.cached(segments, structure.smooth and bool(form.is_affine.any()))
        changed = (np.diff(structure.given, axis=0) != 0) & form.is_affine & (not structure.smooth)
        fixed = np.isin(guess.mesh, form.jumps)
        self._switches = np.flatnonzero(changed.any(axis=1) & ~fixed[1:-1]) + 1
        self._switching = changed[self._switches - 1].argmax(axis=1)
        self._moving = np.r_[self._switches, np.full(int(form.statement.is_free), len(guess.x))]
        anchors = np.unique(np.r_[0, np.flatnonzero(fixed), self._switches, len(guess.x)])
        self._shifts = np.zeros((len(guess.mesh), len(self._moving)))
        for k, node in enumerate(self._moving):
            self._shifts[:, k] = np.interp(guess.mesh, guess.mesh[anchors], anchors == node) * guess.horizon
        self._sizes = self._node_sizes()
        self._conditions = scales.conditions[len(form.paths) :]
        self._newton = self._build()

    @property
    def iterations(self) -> int:
        """Newton's iterations so far."""
        return self._newton.iterations

    def pack(self) -> Array:
        """Return the unknowns of the guess."""
        form, guess = self._form, self._guess
        both = np.concatenate([guess.x, guess.costate], axis=-1)
        spending = form.along(times_in(guess.mesh, POINTS), guess.x, guess.u)[2]
        spent = np.cumsum(np.vstack([np.zeros(len(form.budgets)), guess.integral(spending)]), axis=0)
        y = np.c_[np.vstack([both[:, 0], both[-1, -1]]), spent] / self._sizes
        multipliers = guess.multipliers[len(form.paths) :] * self._conditions / self._scales.cost
        return np.concatenate([y.ravel(), multipliers, np.zeros(len(self._moving))])

    def solve(self, w: Array, softness: float, tolerance: float, iterations: int) -> Array | None:
        """Return the unknowns that solve the problem, or ``None``; the nodes must stay in order."""
        found = self._newton(w, softness, tolerance, iterations)
        if found is None:
            return None
        mesh = self._guess.mesh + self._shifts @ found[len(found) - len(self._moving) :]
        return found if (np.diff(mesh) > 0).all() else None

    def unpack(self, w: Array, softness: float) -> tuple[Curves, Array]:
        """Return the curves, and the relative error that the integration makes in each segment."""
        form, n, count = self._form, len(self._form.start), len(self._given)
        y, multipliers, mesh, shared = self._split(ca.DM(w), softness)
        arguments = (y[:, :-1], ca.horzcat(mesh[:-1], mesh[1:]).T, self._given.T, shared)
        points = self._parts.points.map(count)(*arguments).full().T.reshape(count, 4, -1)
        finer = self._parts.finer.map(count)(*arguments).full().T
        errors = np.abs(finer - points[:, -1, : finer.shape[1]]) / np.maximum(self._sizes[1:], np.abs(finer))
        prices = np.r_[np.zeros(len(form.paths)), multipliers.full().ravel()]
        x, costate, u = points[..., :n], points[..., n : 2 * n], points[..., finer.shape[1] :]
        x[0, 0] = form.start
        curves = Curves(mesh.full().ravel(), x, u, costate, prices, np.zeros((count, 4, len(form.paths))))
        return curves, np.nan_to_num(errors.max(axis=1), nan=1.0)

    def _node_sizes(self) -> Array:
        x = local_sizes(self._form, self._guess.x)
        costate = np.maximum(np.abs(self._guess.costate).max(axis=1), self._scales.cost / self._scales.x)
        sizes = np.c_[x, costate, np.tile(self._form.by_kind(self._scales.conditions)[1], (len(x), 1))]
        return np.vstack([sizes[0], sizes])

    def _split(self, w: ca.MX | ca.DM, softness: ca.MX | float) -> list[ca.MX]:
        edges = np.cumsum([0, self._sizes.size, len(self._conditions), len(self._moving)]).tolist()
        y, multipliers, shifts = ca.vertsplit(w, edges)
        multipliers = multipliers * ca.DM(self._scales.cost / self._conditions)
        mesh = self._guess.mesh + (ca.DM(self._shifts) @ shifts if len(self._moving) else ca.DM(0))
        shared = ca.vertcat(multipliers, softness * self._scales.cost / self._horizon, self._scales.u)
        return [ca.reshape(y, -1, len(self._sizes)) * self._sizes.T, multipliers, mesh, shared]

    def _build(self) -> Newton:
        form, scales, sizes = self._form, self._scales, self._sizes
        n, m, count = len(form.start), len(form.inputs), len(self._given)
        w = ca.MX.sym("w", sizes.size + len(self._conditions) + len(self._moving))
        softness = ca.MX.sym("softness")
        y, multipliers, mesh, shared = self._split(w, softness)
        spans = ca.horzcat(mesh[:-1], mesh[1:]).T

        def edge(node: int) -> ca.MX:
            return self._parts.edge(y[:, node], spans[:, node - 1], self._given[node - 1], shared)

        reached, last = self._parts.end.map(count)(y[:, :-1], spans, self._given.T, shared), edge(count)
        rate = scales.cost / self._horizon
        residuals = [
            ca.vec((reached - y[:, 1:]) / sizes[1:].T),
            (y[:n, 0] - form.start) / sizes[0, :n],
            (y[n : 2 * n, -1] - last[m + 1 : m + 1 + n]) / sizes[-1, n : 2 * n],
            *(
                edge(int(node))[int(k)] * scales.u[k] / rate
                for node, k in zip(self._switches, self._switching, strict=True)
            ),
        ]
        excess = [y[2 * n + k, -1] - allowed for k, allowed in enumerate(form.allowance)]
        excess += [last[m + 1 + n + k] for k in range(len(form.finals))]
        residuals += [y[2 * n + k, 0] / sizes[0, 2 * n + k] for k in range(len(form.budgets))]
        for k, condition in enumerate(form.budgets + form.finals):
            price = multipliers[k] * self._conditions[k] / scales.cost
            slack = softness * price - excess[k] / self._conditions[k]
            residuals.append(slack if condition.equality else _complementary(price, slack, softness / 100))
        if form.statement.is_free:
            stretch, (low, high) = mesh[-1] / self._horizon, np.array(form.statement.horizon) / self._horizon
            slope = last[m] / rate + 10 * softness * ca.log(stretch)
            residuals.append(stretch - ca.fmin(ca.fmax(stretch - slope, low or -np.inf), high))
        return Newton(w, softness, ca.vertcat(*residuals))


def _complementary(a: ca.MX, b: ca.MX, rounding: ca.MX) -> ca.MX:
    """Zero where neither is negative and one is zero (Fischer and Burmeister)."""
    return a + b - ca.sqrt(a**2 + b**2 + rounding**2 + 1e-26)
