"""Multiple shooting on Pontryagin's equations.

It starts from a simulation, by a continuation from a soft problem whose optimum is near that
simulation. Linear inputs then become bang-bang, with their switching times among the unknowns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.optimal.arcs import arcs
from epicontrol.optimal.curves import PROBES, Curves, split
from epicontrol.optimal.direct import solve_direct
from epicontrol.optimal.errors import estimate
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.hamiltonian import gaps, probe
from epicontrol.optimal.indirect.boundary import Boundary, Structure
from epicontrol.optimal.indirect.law import DIRECT, beyond, check_paths, check_structure
from epicontrol.optimal.scales import cost_parts, measure
from epicontrol.optimal.settings import Found, Settings
from epicontrol.optimal.start import corners, even_mesh, guesses

_SEGMENTS = 40
_MOST_SEGMENTS = 6000
_CONTINUATION_STEPS = 40
_TRIES = 7
_ROUNDS = 8
_FROM_DIRECT = "Shooting started from the direct solution, as its own start did not lead to an optimum."

#: For each linear input, the times at which its arcs begin and its value on each.
Bangs = dict[int, tuple[Array, Array]]


def solve_shooting(form: Formulation, settings: Settings) -> Found:
    """Return the extremal from the guess, from a continuation or, failing those, from the direct solution."""
    check_structure(form, "shooting")
    shooter, guess = _Shooter(form, settings), settings.guess
    found = shooter.from_optimum(guess) if guess and guess.costate.any() else None
    found = found or shooter.from_simulation(guess or next(guesses(form)))
    if found is None:
        direct = solve_direct(form, replace(settings, guess=None, steps=None, tolerance=1e-6))
        found = shooter.from_optimum(direct.curves)
        if found is None:
            raise ConvergenceError("shooting did not converge, even from the direct solution", DIRECT)
        found = replace(found, notes=(_FROM_DIRECT,))
    check_paths(form, found.curves, found.scales, "shooting")
    return found


class _Shooter:
    def __init__(self, form: Formulation, settings: Settings) -> None:
        self._form, self._settings, self._iterations = form, settings, 0
        self._linear = np.flatnonzero(form.is_affine & (form.low < form.high)).tolist()

    def from_optimum(self, curves: Curves) -> Found | None:
        """Start from another method's solution, and refuse what it shows to be beyond this one."""
        form, scales, bangs = self._form, measure(self._form, curves), {}
        for condition, price, size in zip(form.paths, curves.multipliers, scales.conditions, strict=False):
            if abs(price) * size > 1e-5 * scales.cost:
                raise beyond("shooting", f"the constraint {condition.label} is active")
        for k in self._linear:
            found = arcs(form, curves, k)
            if singular := [arc for arc in found if arc.side == 0]:
                span = f"from t = {singular[0].begin:.4g} to {singular[0].end:.4g}"
                raise beyond("shooting", f"{form.inputs[k]} follows a singular arc {span}")
            sides = np.array([arc.side for arc in found])
            bangs[k] = np.array([arc.begin for arc in found]), np.where(sides > 0, form.high[k], form.low[k])
        return self._exact(curves.on(self._resolved(curves.mesh)), bangs)

    def from_simulation(self, curves: Curves) -> Found | None:
        """Lower the softness step by step, and try the problem itself whenever it seems near."""
        curves = curves.on(self._resolved(curves.mesh))
        scales, horizon = measure(self._form, curves), curves.horizon
        given = curves.u[:, 1:3].mean(axis=1)
        problem = Boundary(self._form, curves, Structure(given, True), scales, horizon)
        w, softness, factor = problem.pack(), 1e3, 0.1
        tried, tries = 1.0, 0
        for _ in range(_CONTINUATION_STEPS):
            solved = self._solve(problem, w, softness * factor, 1e-4, 12)
            if solved is None:
                if (factor := factor**0.4) > 0.95:
                    return None
                continue
            w, softness, factor = solved, softness * factor, max(factor**1.5, 0.2)
            curves, errors = problem.unpack(w, softness)
            if softness < tried / 2:
                if found := self._exact(curves, self._bangs(curves)):
                    return found
                tried, tries = softness, tries + 1
            if tries == _TRIES or len(errors) > _MOST_SEGMENTS / 10:
                return None
            if errors.max() > 1e-3:
                pieces = np.where(errors > 1e-4, 3, 1)
                given, curves = given.repeat(pieces, axis=0), curves.on(split(curves.mesh, pieces))
                problem = Boundary(self._form, curves, Structure(given, True), scales, horizon)
                w = problem.pack()
        return None

    def _resolved(self, mesh: Array) -> Array:
        if self._settings.steps:
            return even_mesh(corners(self._form, mesh[-1]), self._settings.steps)
        fastest = np.abs(self._form.eigenvalues).max() * mesh[-1]  # explicit steps must resolve it
        return even_mesh(mesh, int(np.clip(fastest / 2, _SEGMENTS, _MOST_SEGMENTS / 2)))

    def _solve(
        self, problem: Boundary, w: Array, softness: float, tolerance: float, most: int
    ) -> Array | None:
        self._settings.check_time("shooting")
        before = problem.iterations
        with np.errstate(all="ignore"):
            solved = problem.solve(w, softness, tolerance, most)
        self._iterations += problem.iterations - before
        return solved

    def _bangs(self, curves: Curves) -> Bangs:
        """Read the arcs from the sign of each switching function."""
        seen, bangs = probe(self._form, curves), {}
        t = seen.t[:, : len(PROBES) - 1].ravel()
        for k in self._linear:
            slope = seen.gradient[:, :-1, k].ravel()
            j = np.flatnonzero((slope[1:] < 0) != (slope[:-1] < 0))
            crossings = t[j] + (t[j + 1] - t[j]) * slope[j] / (slope[j] - slope[j + 1])
            levels = np.where(slope[np.r_[0, j + 1]] < 0, self._form.high[k], self._form.low[k])
            bangs[k] = np.r_[0, crossings], levels
        return bangs

    def _exact(self, curves: Curves, bangs: Bangs) -> Found | None:
        """Solve the problem itself with these arcs, refining the mesh; ``None`` if they are not optimal."""
        form, tolerance = self._form, self._settings.tolerance
        curves, given = _with_switches(form, curves, bangs)
        for _ in range(_ROUNDS):
            problem = Boundary(form, curves, Structure(given, False), measure(form, curves), curves.horizon)
            w = self._solve(problem, problem.pack(), 0.0, min(tolerance / 100, 1e-8), 20)
            if w is None:
                return None
            curves, local = problem.unpack(w, 0.0)
            scales = measure(form, curves)
            errors = replace(estimate(form, curves, scales), violation=0 * local)
            if bangs and gaps(form, curves, probe(form, curves), scales).sum() > 1e-4 * scales.cost:
                return None
            if local.sum() < 1e-3:
                check_paths(form, curves, scales, "shooting", margin=1e-2)
            if self._settings.steps or (errors.within(tolerance) and local.sum() <= 10 * tolerance):
                cost = float(cost_parts(form, curves).sum())
                return Found(curves, cost, scales, self._iterations, float(errors.cost.sum()))
            needed = np.ceil((local * len(local) / (3 * tolerance)) ** 0.25).clip(1, 8).astype(int)
            pieces = np.maximum(errors.pieces(tolerance), needed)
            if pieces.sum() > _MOST_SEGMENTS:
                break
            curves, given = curves.on(split(curves.mesh, pieces)), given.repeat(pieces, axis=0)
        return None


def _with_switches(form: Formulation, curves: Curves, bangs: Bangs) -> tuple[Curves, Array]:
    """Return the curves with a node at each switch, and the inputs that are given in each interval."""
    mesh, fixed = curves.mesh, corners(form, curves.horizon)
    times = np.concatenate([np.empty(0), *(begins[1:] for begins, _ in bangs.values())])
    # A switch at a jump is pinned there, for its switching function jumps over 0.
    times = times[np.abs(times[:, None] - fixed).min(axis=1) > 2e-4 * curves.horizon]
    clear = np.abs(mesh[:, None] - times).min(axis=1, initial=np.inf) > 1e-4 * curves.horizon
    curves = curves.on(np.unique(np.r_[mesh[clear], fixed, times]))
    middles, given = (curves.mesh[1:] + curves.mesh[:-1]) / 2, curves.u[:, 1].copy()
    for k, (begins, levels) in bangs.items():
        nearest = curves.mesh[np.abs(curves.mesh[:, None] - begins).argmin(axis=0)]
        given[:, k] = levels[np.searchsorted(nearest, middles) - 1]
    stuck = form.low == form.high
    given[:, stuck] = form.low[stuck]
    return curves, given
