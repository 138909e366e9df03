"""The search for the best fit: Gauss-Newton descents from one start or many, and then the polish.

A descent takes Gauss-Newton steps in a box-shaped trust region (Nocedal and Wright 2006, chapters 4 and 10).
SciPy's ``least_squares`` stops short of a bound, and calls a stalled search a success. A fit must say
which unknowns are on a bound and whether it reached an optimum, so each step is solved exactly instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.core.parallel import Failure, map_tasks
from epicontrol.estimation.fitting.joint import Joint, JointPredictor, join
from epicontrol.estimation.fitting.likelihood import Noise, autocorrelation, initial_noise
from epicontrol.estimation.fitting.unknowns import Unknowns
from epicontrol.numerics.sampling import latin_hypercube

MAX_ITERATIONS = 400
_RIDGE = 1e-12
_INSIDE = 1e-9

_ESCALATION = (8, 40)
_CANDIDATES = 8
_ROUGH = 1e-5
_MAX_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class Iterate:
    """Residuals at ``z``. ``cost_error`` is the change of cost that the integrator's error could hide."""

    z: Array
    residuals: Array
    jacobian: Array
    mean: Array
    cost_error: float

    @cached_property
    def cost(self) -> float:
        """The sum of squared residuals; infinite where the model cannot be integrated."""
        total = float(self.residuals @ self.residuals)
        return total if total + float(np.vdot(self.jacobian, self.jacobian)) < 1e300 else math.inf

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are no larger than the integrator's error."""
        return self.cost <= 100 * self.cost_error


class LocalSearch(NamedTuple):
    """Where a descent ended, and whether that is an optimum."""

    point: Iterate
    converged: bool


@dataclass(frozen=True, eq=False)
class Objective:
    """The residuals as a function of the coordinates of the unknowns."""

    unknowns: Unknowns
    predictor: JointPredictor
    noise: Noise
    tolerance: float

    @cached_property
    def kinks(self) -> dict[int, Array]:
        """The coordinates at which an estimated time passes an observation, and the cost bends."""
        found: dict[int, Array] = {}
        for k, times in self.predictor.kinks():
            z = self.unknowns.coordinates(times[:, None])[:, k]
            found[k] = np.union1d(found.get(k, z), z)
        low, high = self.unknowns.box
        return {k: inner_kinks(points, low[k], high[k]) for k, points in found.items()}

    def __call__(self, z: Array) -> Iterate:
        with np.errstate(all="ignore"):
            mean, slopes = self.predictor.derivatives(
                self.unknowns.values(z), self.unknowns.slopes(z), self.tolerance
            )
            residuals, scale = self.noise.residuals(mean)
            if self.noise.counts and mean.min() < 0:  # the likelihood is flat below zero
                scale[self.negative(mean)] = 0
            # A Caputo grid is fixed, so its error is smooth and hides nothing.
            error = (1e-12 if self.predictor.is_fractional else self.tolerance) * np.linalg.norm(scale * mean)
            cost_error = float(error * (2 * np.linalg.norm(residuals) + 100 * error))
            return Iterate(z, residuals, slopes * scale[:, None], mean, cost_error)

    def cost(self, z: Array) -> float:
        """Return the cost alone, which needs no derivatives."""
        with np.errstate(all="ignore"):
            mean = self.predictor.values(self.unknowns.values(z), self.tolerance)
            residuals, _ = self.noise.residuals(mean)
            return float(np.nan_to_num(residuals @ residuals, nan=np.inf, posinf=np.inf))

    def descend(self, z: Array, precision: float) -> LocalSearch:
        """Go downhill from ``z``. A point at which the data are impossible is no optimum."""
        found = self._descend(z, precision)
        if self.is_impossible(found.point):
            # Least squares still has a slope there.
            guided = replace(self, noise=_guide(self.noise))._descend(found.point.z, 1e-13)
            found = self._descend(guided.point.z, precision)
            return found._replace(converged=found.converged and not self.is_impossible(found.point))
        return found

    def is_impossible(self, point: Iterate) -> bool:
        """Whether a negative count is predicted where some were seen."""
        return self.noise.counts and bool(self.noise.low[self.negative(point.mean)].any())

    def negative(self, mean: Array) -> NDArray[np.bool_]:
        """Return which predictions lie further below zero than the integrator's error explains."""
        size = min(max(mean.max(), 0), np.abs(self.noise.observed).sum())
        return np.asarray(mean < -10 * self.tolerance * size)

    def _descend(self, z: Array, precision: float) -> LocalSearch:
        with np.errstate(all="ignore"):
            return descend_by_cells(self, z, self.unknowns.box, precision, self.kinks)


class Multistart(NamedTuple):
    """How many starts to make, and where to run them."""

    starts: int | None
    seed: int
    workers: int | None
    executor: Executor | None
    progress: bool | None


class Optimum(NamedTuple):
    """The best point, the number of starts and of those that ended there, and where the others ended."""

    objective: Objective
    point: Iterate
    starts: int
    agreeing: int
    others: list[Array]


def search(joint: Joint, objective: Objective, multistart: Multistart) -> Optimum:
    """Return the best converged fit, or raise `ConvergenceError`."""
    rough = replace(objective, tolerance=max(objective.tolerance, _ROUGH))
    found = _explore(joint, rough, multistart)
    best = min(found, key=lambda one: one.point.cost)
    if best.point.cost == np.inf:
        cause = "the model cannot be integrated, or an observed expression is undefined, at every start"
        raise ConvergenceError(cause, "Check that it simulates, and narrow the bounds.")
    found[found.index(best)] = best = _past_kinks(rough, best)
    objective, point = _polish(objective, best.point.z)
    others = [one.point.z for one in found if one.converged and np.abs(one.point.z - point.z).max() > 0.05]
    # The starts were ranked by a first guess of the noise, which can put two close optima in the wrong order.
    rival = min(others, key=objective.cost) if objective.noise.tuned and others else None
    if rival is not None and objective.cost(rival) < point.cost - 0.01:
        others = [point.z, *others]
        objective, point = _polish(objective, rival)
    return Optimum(objective, point, len(found), _agreeing(found), others)


def _explore(joint: Joint, objective: Objective, multistart: Multistart) -> list[LocalSearch]:
    """Descend from the first guess, and from as many more starts as are asked for or seem needed."""
    unknowns = objective.unknowns
    found = [objective.descend(unknowns.coordinates(unknowns.guess), _ROUGH)]
    for starts in [multistart.starts] if multistart.starts else _ESCALATION:
        if starts > len(found) and (multistart.starts or not _is_settled(objective, found)):
            if len(found) == 1 and len(joint.sets) > 1:
                found.append(objective.descend(_from_each_set(joint, objective, multistart), _ROUGH))
            found += _more_starts(objective, starts - len(found), multistart) if starts > len(found) else []
    return found


def _from_each_set(joint: Joint, objective: Objective, multistart: Multistart) -> Array:
    """Return a start made of the fits of each set alone: a random one seldom suits all sets at once."""
    unknowns, guesses = joint.unknowns, np.full((len(joint.sets), len(joint.unknowns.names)), np.nan)
    for row, one in zip(guesses, joint.sets, strict=True):
        alone = join({None: one.problem}, {None: ()})
        noise = initial_noise(objective.noise.method, one.problem.series)
        part = Objective(alone.unknowns, JointPredictor(alone.tracks), noise, objective.tolerance)
        best = min(_explore(alone, part, multistart._replace(starts=None)), key=lambda d: d.point.cost)
        row[one.places] = (alone.sets[0].own(alone.unknowns.values(best.point.z)) - one.shift) / one.scale
    return np.asarray(np.nanmedian(unknowns.coordinates(guesses), axis=0).clip(*unknowns.box))


def _past_kinks(objective: Objective, best: LocalSearch) -> LocalSearch:
    """Try each estimated time between the next rows on either side, where a valley of its own may lie."""
    low, high = objective.unknowns.box
    for _ in range(_MAX_ROUNDS):
        z, trials = best.point.z, []
        for k, kinks in objective.kinks.items():
            edges = np.r_[low[k], kinks, high[k]]
            middles, cell = (edges[1:] + edges[:-1]) / 2, np.searchsorted(kinks, z[k], side="right")
            beside = middles[np.abs(np.arange(len(middles)) - cell) == 1]
            trials += [np.where(np.arange(len(z)) == k, middle, z) for middle in beside]
        least = best.point.cost * (1 - 10 * _ROUGH) - 10 * best.point.cost_error
        found = (objective.descend(trial, _ROUGH) for trial in trials)
        if (lower := next((one for one in found if one.point.cost < least), None)) is None:
            break
        best = lower
    return best


def _agreeing(found: list[LocalSearch]) -> int:
    """Return how many descents ended at the lowest cost."""
    best = min((one.point for one in found), key=lambda point: point.cost)
    return sum(one.point.cost < best.cost * 1.01 + 10 * best.cost_error + 1e-300 for one in found)


def _is_settled(objective: Objective, found: list[LocalSearch]) -> bool:
    """Whether most starts agree on a fair fit, or the best bears no mark of a local minimum."""
    (point, converged), noise = min(found, key=lambda one: one.point.cost), objective.noise
    if not converged:
        return False
    parts = [noise.member == k for k in range(len(noise.spread))]
    flat = noise.residuals(np.array([noise.observed[part].mean() for part in parts])[noise.member])[0]
    unexplained = point.cost / (float(flat @ flat) or 1)
    if point.is_exact or (2 * _agreeing(found) > max(len(found), 2) and unexplained < 0.5):
        return True
    low, high = objective.unknowns.box
    on_bound = ((point.z <= low) | (point.z >= high)).any()
    # A direction that is uncertain by more than a quarter leaves room for another valley.
    on_plateau = np.linalg.svd(point.jacobian, compute_uv=False)[-1] ** 2 < 16 * point.cost / len(flat)
    patterned = any(autocorrelation(point.residuals[part & ~noise.censored]) > 0.5 for part in parts)
    # A change that is tried far from its time often makes up for something else.
    timed = objective.unknowns.is_time.any() and len(found) == 1
    return not (timed or on_bound or on_plateau or patterned or unexplained > 0.1)


def _more_starts(objective: Objective, starts: int, multistart: Multistart) -> list[LocalSearch]:
    """Descend from the best of each handful of points, drawn before any work is handed out."""
    points = _starting_points(objective.unknowns, starts * _CANDIDATES, [multistart.seed, starts])
    handfuls = points.reshape(starts, _CANDIDATES, -1)
    guide = replace(objective, noise=_guide(objective.noise))

    def run(place: int) -> LocalSearch:
        if place % 2:
            guided = guide.descend(min(handfuls[place], key=guide.cost), 1e-3)
            return objective.descend(guided.point.z, _ROUGH)
        return objective.descend(min(handfuls[place], key=objective.cost), _ROUGH)

    found = map_tasks(
        run,
        range(starts),
        workers=multistart.workers,
        executor=multistart.executor,
        progress=multistart.progress,
        label="starts",
    )
    for one in found:
        if isinstance(one, Failure):  # a hopeless start is no failure: it has an infinite cost
            raise ConvergenceError(f"a start failed: {one.reason}", "Run it again, or with workers=1.")
    return [one for one in found if not isinstance(one, Failure)]


def _guide(noise: Noise) -> Noise:
    """Return a cost with other valleys, through which every second start goes.

    Least squares cannot see a peak that comes at the wrong time, and relative errors can.
    """
    if noise.counts:
        return replace(noise, method="least_squares", spread=np.ones_like(noise.spread))
    peaks = np.array([noise.observed[noise.member == k].max() for k in range(len(noise.spread))])
    if (peaks <= 0).any() or (noise.observed <= -peaks[noise.member] / 4).any():
        return noise
    return replace(noise, method="negative_binomial", observed=noise.observed.clip(0), spread=100 / peaks)


def _starting_points(unknowns: Unknowns, count: int, seed: list[int]) -> Array:
    """Return a Latin hypercube, each entry uniform either in the value or in its order of magnitude."""
    random = np.random.default_rng(seed)
    shares, start = latin_hypercube(len(unknowns.names), count, random), unknowns.coordinates(unknowns.guess)
    reach = np.where(unknowns.guess == 0, 16.0, 4.0)
    low = np.where(np.isfinite(unknowns.low), unknowns.box[0], start - reach)
    high = np.where(np.isfinite(unknowns.high), unknowns.box[1], start + reach)
    first, last = unknowns.values(low), unknowns.values(high)
    even = np.clip(unknowns.coordinates(first + shares * (last - first)), low, high)
    return np.where(random.random(shares.shape) < 0.3, even, low + shares * (high - low))


def _polish(objective: Objective, z: Array) -> tuple[Objective, Iterate]:
    """Descend at full accuracy, in turn with the spreads of the noise and the Caputo grid."""
    precision = 1e-13 if objective.noise.counts else 1e-11  # a step on deviances underrates what is left
    for _ in range(_MAX_ROUNDS):
        point, converged = objective.descend(z, precision)
        if not converged:
            break
        z, noise = point.z, objective.noise.retuned(point.mean) if objective.noise.tuned else objective.noise
        predictor = objective.predictor.refined(objective.unknowns.values(z), objective.tolerance)
        before, after = objective.noise.variance(point.mean), noise.variance(point.mean)
        if predictor is objective.predictor and (point.is_exact or np.abs(after / before - 1).max() < 1e-4):
            return objective, point
        objective = replace(objective, noise=noise, predictor=predictor)
    values = zip(objective.unknowns.labels, objective.unknowns.values(point.z), strict=True)
    cause = "the fit did not converge; it stopped at " + ", ".join(f"{n} = {v:.4g}" for n, v in values)
    if objective.is_impossible(point):
        remedy = "Give bounds that keep the counts positive, or a better first guess."
        raise ConvergenceError(f"{cause}, where the model predicts negative counts", remedy)
    raise ConvergenceError(cause, "Narrow the bounds, estimate fewer values, or raise starts.")


def descend(
    evaluate: Callable[[Array], Iterate], z: Array, box: tuple[Array, Array], precision: float
) -> LocalSearch:
    """Go downhill from ``z`` until no step can gain the share ``precision`` of the cost."""
    point, radius = evaluate(z), 1.0
    cost = point.cost
    if cost == np.inf:
        return LocalSearch(point, False)
    for _ in range(MAX_ITERATIONS):
        target, gain = _step(point, box, radius)
        length = float(np.abs(target - point.z).max())
        if gain <= precision * cost and (length < radius / 2 or radius >= 1):
            return LocalSearch(point, True)
        trial = evaluate(target)
        if cost - trial.cost < gain / 4 and trial.cost < np.inf and gain > point.cost_error:
            # A straight step leaves a curved valley; a short second one comes back to its floor.
            trial = min(trial, evaluate(_step(trial, box, length / 4)[0]), key=lambda p: p.cost)
        gained = cost - trial.cost
        if gained > 0:
            point, cost = trial, trial.cost
        if gain <= point.cost_error and gained < gain / 4:
            return LocalSearch(point, _step(point, box, 0.01)[1] <= 100 * point.cost_error + 1e-5 * cost)
        if gained < gain / 4:
            radius = length / 4
        elif gained > gain / 2:
            radius = min(max(radius, 2 * length), 4)
    return LocalSearch(point, False)


def descend_by_cells(
    evaluate: Callable[[Array], Iterate],
    z: Array,
    box: tuple[Array, Array],
    precision: float,
    kinks: Mapping[int, Array],
) -> LocalSearch:
    """`descend` a cost that may bend or jump where the coordinate ``k`` crosses one of ``kinks[k]``.

    A descent stalls on such a kink. Between kinks the cost is smooth, so it goes on from cell to
    cell, with the kinks as bounds, until no neighbouring cell is lower.
    """
    found = descend(evaluate, z, box, precision)
    if found.converged or not kinks or found.point.cost == np.inf:
        return found

    def within_cell(z: Array) -> LocalSearch:
        bounds = cell(z, box, kinks)
        return descend(evaluate, z.clip(*bounds), bounds, precision)

    found = within_cell(found.point.z)
    for _ in range(MAX_ITERATIONS):
        z, (low, high) = found.point.z, cell(found.point.z, box, kinks)
        sides = 1.0 * ((z >= high) & (high < box[1])) - ((z <= low) & (low > box[0]))
        beyond = (within_cell(z + 2 * _INSIDE * step) for step in np.diag(sides)[sides != 0])
        least = found.point.cost * (1 - precision) - found.point.cost_error
        if (lower := next((one for one in beyond if one.point.cost < least), None)) is None:
            return found
        found = lower
    return LocalSearch(found.point, False)


def cell(z: Array, box: tuple[Array, Array], kinks: Mapping[int, Array]) -> tuple[Array, Array]:
    """Return the part of the box around ``z`` that holds no kink."""
    low, high = box[0].copy(), box[1].copy()
    for k, points in kinks.items():
        low[k] = np.max(points[points <= z[k]] + _INSIDE, initial=low[k])
        high[k] = np.min(points[points > z[k]] - _INSIDE, initial=high[k])
    return low, high


def inner_kinks(points: Array, low: float, high: float) -> Array:
    """Return, of sorted points, those that leave room for a cell on either side."""
    inner = points[(points > low) & (points < high - 4 * _INSIDE)]
    return inner[np.diff(inner, prepend=low) > 4 * _INSIDE]


def _step(point: Iterate, box: tuple[Array, Array], radius: float) -> tuple[Array, float]:
    """Return the best point of the linearized problem within ``radius``, and the cost it would save."""
    z, size = point.z, math.sqrt(point.cost)
    low, high = np.maximum(box[0], z - radius), np.minimum(box[1], z + radius)
    hessian, slope = point.jacobian.T @ point.jacobian, point.residuals @ point.jacobian
    norms = np.sqrt(hessian.diagonal())
    if not size or not (largest := norms.max()) or (low >= high).any():
        return z, 0.0
    norms = np.maximum(norms, 1e-14 * largest)
    scale, unit = norms / size, hessian / norms / norms[:, None]
    unit.flat[:: len(z) + 1] = 1 + _RIDGE
    found, side = _box_minimum(unit, slope / norms / size, (low - z) * scale, (high - z) * scale)
    target = np.where(side < 0, low, np.where(side > 0, high, z + found / scale)).clip(low, high)
    change = point.jacobian @ (target - z)
    return target, max(-float(change @ (2 * point.residuals + change)), 0.0)


def _box_minimum(hessian: Array, slope: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Minimize ``x'Hx/2 + slope'x`` in a box. Return ``x``, and -1 or 1 where it is on a face."""
    side, x = np.zeros(len(slope)), np.linalg.solve(hessian, -slope)
    # Guessing the faces usually settles at once, at a tenth of the cost of the sure method.
    for _ in range(4):
        pushed = x - (hessian @ x + slope) * (side != 0)
        guess = 1.0 * (pushed > high) - (pushed < low)
        if (guess == side).all():
            return np.asarray(x, float), side
        side, free = guess, guess == 0
        x = np.where(side < 0, low, high) * ~free
        x[free] = np.linalg.solve(hessian[free][:, free], -(slope + hessian @ x)[free])
    root = np.linalg.cholesky(hessian)
    wanted = -np.linalg.solve(root, slope)
    found = lsq_linear(root.T, wanted, (low, high), method="bvls", tol=1e-14, max_iter=10 * len(x) + 10)
    return found.x, found.active_mask
