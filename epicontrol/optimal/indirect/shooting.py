"""Multiple shooting on Pontryagin's equations.

It starts from a simulation, by a continuation from a regularized problem whose optimum is near that
simulation. Linear inputs then become bang-bang, with their switching times among the unknowns.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.optimal.candidates.guesses import breakpoints, even_mesh, first_guesses
from epicontrol.optimal.candidates.hamiltonian import arcs, optimality_gaps, probe
from epicontrol.optimal.candidates.refinement import estimate_errors
from epicontrol.optimal.candidates.scales import measure_scales, total_cost
from epicontrol.optimal.curves import PROBES, Curves
from epicontrol.optimal.direct.method import solve_direct
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.indirect.boundary import BoundaryValueProblem, InputStructure
from epicontrol.optimal.indirect.law import DIRECT, check_paths, check_structure, unsupported
from epicontrol.optimal.method import RawSolution, Settings

_SEGMENTS = 40
_MOST_SEGMENTS = 6000
_CONTINUATION_STEPS = 40
_TRIES = 7
_ROUNDS = 8
_FROM_DIRECT = "Shooting started from the direct solution, as its own start did not lead to an optimum."

#: For each linear input, the times at which its arcs begin and its value on each.
BangBang: TypeAlias = dict[int, tuple[Array, Array]]


def solve_shooting(form: Formulation, settings: Settings) -> RawSolution:
    """Return the extremal from the guess, from a continuation or, failing those, from the direct solution."""
    check_structure(form, "shooting")
    shooter, guess = _Shooter(form, settings), settings.guess
    found = shooter.from_optimum(guess) if guess and guess.costate.any() else None
    found = found or shooter.from_simulation(guess or next(first_guesses(form)))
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

    def from_optimum(self, curves: Curves) -> RawSolution | None:
        """Start from another method's solution, and refuse what it shows to be beyond this one."""
        form, scales, switching = self._form, measure_scales(self._form, curves), {}
        for constraint, price, size in zip(form.paths, curves.multipliers, scales.constraints, strict=False):
            if abs(price) * size > 1e-5 * scales.cost:
                raise unsupported("shooting", f"the constraint {constraint.label} is active")
        for k in self._form.linear_inputs:
            found = arcs(form, curves, k)
            if singular := [arc for arc in found if arc.side == 0]:
                span = f"from t = {singular[0].begin:.4g} to {singular[0].end:.4g}"
                raise unsupported("shooting", f"{form.inputs[k]} follows a singular arc {span}")
            sides = np.array([arc.side for arc in found])
            switching[k] = (
                np.array([arc.begin for arc in found]),
                np.where(sides > 0, form.high[k], form.low[k]),
            )
        return self._exact(curves.on(self._resolved(curves.mesh)), switching)

    def from_simulation(self, curves: Curves) -> RawSolution | None:
        """Lower the regularization step by step, and try the problem itself whenever it seems near."""
        curves = curves.on(self._resolved(curves.mesh))
        scales, horizon = measure_scales(self._form, curves), curves.horizon
        given = curves.u[:, 1:3].mean(axis=1)
        problem = BoundaryValueProblem(self._form, curves, InputStructure(given, True), scales, horizon)
        w, regularization, factor = problem.pack(), 1e3, 0.1
        tried, tries = 1.0, 0
        for _ in range(_CONTINUATION_STEPS):
            solved = self._solve(problem, w, regularization * factor, 1e-4, 12)
            if solved is None:
                if (factor := factor**0.4) > 0.95:
                    return None
                continue
            w, regularization, factor = solved, regularization * factor, max(factor**1.5, 0.2)
            curves, errors = problem.unpack(w, regularization)
            if regularization < tried / 2:
                if found := self._exact(curves, self._bang_bang(curves)):
                    return found
                tried, tries = regularization, tries + 1
            if tries == _TRIES or len(errors) > _MOST_SEGMENTS / 10:
                return None
            if errors.max() > 1e-3:
                pieces = np.where(errors > 1e-4, 3, 1)
                given, curves = given.repeat(pieces, axis=0), curves.refined(pieces)
                problem = BoundaryValueProblem(
                    self._form, curves, InputStructure(given, True), scales, horizon
                )
                w = problem.pack()
        return None

    def _resolved(self, mesh: Array) -> Array:
        if self._settings.steps:
            return even_mesh(breakpoints(self._form, mesh[-1]), self._settings.steps)
        fastest = np.abs(self._form.eigenvalues).max() * mesh[-1]  # explicit steps must resolve it
        return even_mesh(mesh, int(np.clip(fastest / 2, _SEGMENTS, _MOST_SEGMENTS / 2)))

    def _solve(
        self, problem: BoundaryValueProblem, w: Array, regularization: float, tolerance: float, most: int
    ) -> Array | None:
        self._settings.check_time("shooting")
        root = problem.solve(w, regularization, tolerance, most)
        self._iterations += root.iterations
        return root.x if root.converged else None

    def _bang_bang(self, curves: Curves) -> BangBang:
        """Read the arcs from the sign of each switching function."""
        seen, switching = probe(self._form, curves), {}
        t = seen.t[:, : len(PROBES) - 1].ravel()
        for k in self._form.linear_inputs:
            slope = seen.gradient[:, :-1, k].ravel()
            j = np.flatnonzero((slope[1:] < 0) != (slope[:-1] < 0))
            crossings = t[j] + (t[j + 1] - t[j]) * slope[j] / (slope[j] - slope[j + 1])
            levels = np.where(slope[np.r_[0, j + 1]] < 0, self._form.high[k], self._form.low[k])
            switching[k] = np.r_[0, crossings], levels
        return switching

    def _exact(self, curves: Curves, switching: BangBang) -> RawSolution | None:
        """Solve the problem itself with these arcs, refining the mesh; ``None`` if they are not optimal."""
        form, tolerance = self._form, self._settings.tolerance
        curves, given = _with_switches(form, curves, switching)
        for _ in range(_ROUNDS):
            problem = BoundaryValueProblem(
                form, curves, InputStructure(given, False), measure_scales(form, curves), curves.horizon
            )
            w = self._solve(problem, problem.pack(), 0.0, min(tolerance / 100, 1e-8), 20)
            if w is None:
                return None
            curves, local = problem.unpack(w, 0.0)
            scales = measure_scales(form, curves)
            errors = replace(estimate_errors(form, curves, scales), violation=0 * local)
            if (
                switching
                and optimality_gaps(form, curves, probe(form, curves), scales).sum() > 1e-4 * scales.cost
            ):
                return None
            if local.sum() < 1e-3:
                check_paths(form, curves, scales, "shooting", margin=1e-2)
            if self._settings.steps or (errors.within(tolerance) and local.sum() <= 10 * tolerance):
                cost = total_cost(form, curves)
                return RawSolution(curves, cost, scales, self._iterations, float(errors.cost.sum()))
            needed = np.ceil((local * len(local) / (3 * tolerance)) ** 0.25).clip(1, 8).astype(int)
            pieces = np.maximum(errors.pieces(tolerance), needed)
            if pieces.sum() > _MOST_SEGMENTS:
                break
            curves, given = curves.refined(pieces), given.repeat(pieces, axis=0)
        return None


def _with_switches(form: Formulation, curves: Curves, switching: BangBang) -> tuple[Curves, Array]:
    """Return the curves with a node at each switch, and the inputs that are given in each interval."""
    mesh, fixed = curves.mesh, breakpoints(form, curves.horizon)
    times = np.concatenate([np.empty(0), *(begins[1:] for begins, _ in switching.values())])
    # A switch at a jump is pinned there, for its switching function jumps over 0.
    times = times[np.abs(times[:, None] - fixed).min(axis=1) > 2e-4 * curves.horizon]
    clear = np.abs(mesh[:, None] - times).min(axis=1, initial=np.inf) > 1e-4 * curves.horizon
    curves = curves.on(np.unique(np.r_[mesh[clear], fixed, times]))
    middles, given = curves.middles, curves.u[:, 1].copy()
    for k, (begins, levels) in switching.items():
        nearest = curves.mesh[np.abs(curves.mesh[:, None] - begins).argmin(axis=0)]
        given[:, k] = levels[np.searchsorted(nearest, middles) - 1]
    stuck = form.low == form.high
    given[:, stuck] = form.low[stuck]
    return curves, given
