"""Running a whole loop inside CasADi, with the step halved until two runs agree."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.feedback.loop.controllers import Law, LinearLaw, PythonLaw
from epicontrol.feedback.loop.record import Experiment, Record
from epicontrol.feedback.loop.scheme import STAGES, PlantFunctions, Scheme
from epicontrol.feedback.loop.wiring import Actuator, Case
from epicontrol.feedback.signals import vectors
from epicontrol.numerics.nlp import Buffers, Callbacks, Evaluator
from epicontrol.simulation.jumps import distinct

MAX_STEPS = 2_000_000
_MAX_PYTHON_STEPS = 70_000
_MAX_STORED = 8_000_000
_FIRST_STEPS = 128
# Too long a step blows up too, so a run is believed to blow up only from this many steps on.
_STEPS_TO_BELIEVE = 30_000
# Building a chain of steps costs far more than running it, so one short chain is run again and again.
_BLOCK = 128


class _Grid(NamedTuple):
    """The steps of one level: their ends, what each is told, and how many make the delay."""

    t: Array
    rows: Array
    lag: int


class CompiledLoop:
    """A loop, ready for any case and for any controller of the same order.

    With ``about``, the plant is its linearization about that ``(x, u, p)``, and the input has no limits.
    """

    def __init__(
        self, experiment: Experiment, law: Law, about: tuple[Array, Array, Array] | None = None
    ) -> None:
        self.experiment, wiring = experiment, experiment.wiring
        self._law, self._callbacks = law, Callbacks()
        call = self._callback(law) if isinstance(law, PythonLaw) else None
        plant, limits = PlantFunctions.of(experiment, about), experiment.limits
        actuator = wiring.actuator if about is None else Actuator.unlimited(len(wiring.inputs))
        self._limits = limits if about is None else (limits[0] - np.inf, limits[1] + np.inf)
        self._step = Scheme(experiment, plant, actuator, law, call).function()
        self._blocks: dict[int, Buffers] = {}
        self._output = Evaluator(plant.g)
        self._grids: dict[int, _Grid] = {}
        self._lay_out()
        self.max_steps = min(
            MAX_STEPS if call is None else _MAX_PYTHON_STEPS, _MAX_STORED // len(experiment.model.states)
        )

    def _callback(self, first: PythonLaw) -> ca.Function:
        """Return the Python controller of the current run, as a function of one vector."""
        m, q = len(first.inputs), len(first.outputs)
        a, b, c, d, size = np.cumsum([1, first.order, q, q, m]).tolist()

        def work(given: Array) -> Array | float:
            law = self._law
            if not (isinstance(law, PythonLaw) and abs(given @ given) < 1e100):
                return np.nan
            return np.concatenate(law(float(given[0]), given[a:b], given[b:c], given[c:d], given[d:]))

        return self._callbacks.function(work, [size], m + first.order)

    def limit_steps(self, steps: int) -> None:
        """Give up on a run sooner."""
        self.max_steps = min(self.max_steps, steps)

    def _lay_out(self) -> None:
        """Cut the horizon into equal cycles, with a step ending wherever something happens in any."""
        horizon, reporting = self.experiment.horizon, self.experiment.wiring.reporting
        self._cycle = cycle = min(reporting.period or reporting.delay or horizon, horizon)
        self._delay = min(reporting.delay, horizon)
        events = np.r_[self.experiment.jumps, horizon, -self._delay] % cycle
        self._edges = np.r_[0, distinct(np.round(events / cycle, 9), 1 - 1e-9) * cycle, cycle]
        self._counts = np.ceil(np.diff(self._edges) * _FIRST_STEPS / horizon - 1e-9).clip(1).astype(int)
        self._cycles = math.ceil(horizon / cycle - 1e-9)

    def steps(self, level: int) -> int:
        """Return about how many steps a level takes."""
        return int(self._counts.sum()) * self._cycles * (1 << level)

    def run(
        self,
        case: Case,
        law: Law,
        tolerance: float,
        level: int = 0,
        fallback_tolerance: float = 0,
        enough: Callable[[Record, Record], bool] = lambda *_: False,
    ) -> tuple[Record, int]:
        """Return a run that agrees with one of twice the step, and the level of that coarser one.

        At the limit of steps, an error up to ``fallback_tolerance`` is accepted. So is any, once ``enough``
        says of the coarse and the fine run that more steps would tell nothing.
        """
        longest = float((np.diff(self._edges) / self._counts).max())
        if isinstance(law, LinearLaw) and law.fastest:
            level = max(level, math.ceil(math.log2(longest * law.fastest / 2)))
        self._law, coarse, error = law, None, math.inf
        while self.steps(level + (coarse is None)) <= self.max_steps:
            fine = self._record(case, law, level)
            if coarse is not None:
                error = _disagreement(coarse, fine)
                believed = fine.complete or 2 * self.steps(level) > min(2 * _STEPS_TO_BELIEVE, self.max_steps)
                last = self.steps(level + 1) > self.max_steps
                if believed and (
                    error <= tolerance or (last and error <= fallback_tolerance) or enough(coarse, fine)
                ):
                    return replace(fine, error=error), level - 1
            coarse, level = fine, level + 1
        raise self._not_converged(tolerance, error)

    def _not_converged(self, tolerance: float, error: float) -> ConvergenceError:
        cause = (
            f"the loop did not reach the tolerance {tolerance:g} within the limit of {self.max_steps:,} steps"
        )
        remedy = "It may be stiff. Shorten the horizon or raise the tolerance."
        if isinstance(self._law, PythonLaw):
            remedy += " Give a period to a function that switches or that keeps a memory."
        return ConvergenceError(cause + (f" (error {error:.2g})" if np.isfinite(error) else ""), remedy)

    def _grid(self, level: int) -> _Grid:
        if level not in self._grids:
            grid = self._build(level)
            if len(grid.t) > 100_000:
                return grid
            self._grids[level] = grid
        return self._grids[level]

    def _build(self, level: int) -> _Grid:
        experiment, cycle, counts = self.experiment, self._cycle, self._counts << level
        ends = np.r_[0, np.cumsum(counts)]
        phases = np.interp(np.arange(ends[-1]), ends, self._edges)
        starts = (cycle * np.arange(self._cycles + 1)[:, None] + phases).ravel()
        slack = 0.25 * np.diff(phases, append=cycle).min()
        t = np.append(starts[starts < experiment.horizon - slack], experiment.horizon)
        decision = cycle * math.ceil(self._delay / cycle - 1e-9)
        lag = int(np.diff(np.searchsorted(starts, [decision - self._delay - slack, decision - slack]))[0])
        lag, h, steps = lag or _BLOCK, np.diff(t), len(t) - 1
        setpoints = experiment.setpoints(t[:-1] + h / 2)
        scheduled = [experiment.scheduled(t[:-1] + share * h) for share in STAGES]
        decides = np.arange(steps) % len(phases) == 0
        rows = np.column_stack([t[:-1], h, decides, setpoints, np.zeros_like(setpoints), *scheduled])
        return _Grid(t, rows, lag)

    def _record(self, case: Case, law: Law, level: int) -> Record:
        grid, experiment, wiring = self._grid(level), self.experiment, self.experiment.wiring
        (u, p), n, m, q = (
            vectors(experiment.model, case.values),
            len(case.x),
            len(wiring.inputs),
            len(wiring.outputs),
        )
        low, high = self._limits
        held, rows = np.clip(u[experiment.places[:m]], low[:m], high[:m]), grid.rows
        if wiring.reporting.noise.any() and case.seed is not None:
            rows, decisions = rows.copy(), np.flatnonzero(rows[:, 2])
            rows[decisions, 3 + q : 3 + 2 * q] = wiring.reporting.errors(len(decisions), case.seed)
        z = np.concatenate([case.x, np.zeros(law.order), held, held])
        matrices = law.packed if isinstance(law, LinearLaw) else np.zeros(0)
        constants = np.concatenate([u, p, wiring.bias, np.zeros(q) + case.shift, matrices])
        with self._callbacks:
            table = self._march(grid.lag, z, self._output(0.0, case.x, u, p), rows, constants)
        if not np.isfinite(table[0, len(z) : len(z) + n]).all():
            remedy = "Check for a zero denominator, or an algebraic loop with positive feedback."
            raise InputError("the loop's equations are undefined at the start", remedy)
        sane = np.abs(table[:, :n]).max(axis=1) < 1e12 * max(np.abs(case.x).max(), 1)
        if not np.isfinite(table).all():
            sane &= np.isfinite(table).all(axis=1)
        steps = len(table) if sane.all() else int(sane.argmin())
        edges = np.cumsum([len(z), 2 * n, 3 * len(experiment.places), 2 * m])
        after, *parts = np.split(table[:steps], edges, axis=1)
        slopes, varying, commands, rate_limited = (
            part.reshape(steps, count, part.shape[1] // count).swapaxes(0, 1)
            for part, count in zip(parts, (2, 3, 2, 2), strict=True)
        )
        x, signals = np.vstack([case.x, after[:, :n]]), (slopes, varying, commands, rate_limited)
        return Record(
            grid.t[: steps + 1], x, *signals, experiment.places, self._limits, u, p, steps == len(rows)
        )

    def _march(self, lag: int, z: Array, before: Array, rows: Array, constants: Array) -> Array:
        """Return ``z`` and the record after each step, up to the first block that ends in NaN.

        Each step's ``past`` is the ``outputs`` of ``lag`` steps before, and at first ``before``.
        """
        window, step, steps = min(lag, _BLOCK), self._step, len(rows)
        size = _BLOCK // window * window
        if window not in self._blocks:
            self._blocks[window] = Buffers(_block(step, window, size // window))
        block = self._blocks[window]
        rows = np.vstack([rows, np.tile(rows[-1], (-steps % size, 1))])
        table = np.empty((len(rows), step.size1_out(0) + step.size1_out(2)))
        outputs = np.empty((lag + len(rows), step.size1_out(1)))
        outputs[:lag] = np.tile(before, outputs.shape[1] // len(before))
        state, past, told, fixed = block.arguments
        fixed[:] = constants
        recorded, seen = (result.reshape(size, -1) for result in block.results)
        for start in range(0, steps, size):
            end = start + size
            state[:], past[:], told[:] = z, outputs[start : start + window].ravel(), rows[start:end].ravel()
            block.run()
            table[start:end], outputs[lag + start : lag + end] = recorded, seen
            z = table[end - 1, : len(z)]
            if np.isnan(z[0]):
                break
        return table[: min(end, steps)]


def _block(step: ca.Function, window: int, windows: int) -> ca.Function:
    """Chain steps into a window, and each window's outputs into the next one's past."""
    z, constants = ca.MX.sym("z", step.size1_in(0)), ca.MX.sym("constants", step.size1_in(3))
    past, rows = (ca.MX.sym("columns", step.size1_in(index) * window) for index in (1, 2))
    states, outputs, records = step.mapaccum(window)(
        z, past.reshape((-1, window)), rows.reshape((-1, window)), constants
    )
    results = [states[:, -1], ca.vec(outputs), ca.vec(ca.vertcat(states, records))]
    chained = ca.Function("window", [z, past, rows, constants], results).mapaccum("windows", windows, 2, {})
    rows = ca.MX.sym("rows", rows.numel(), windows)
    _, outputs, table = chained(z, past, rows, constants)
    return ca.Function("block", [z, past, rows, constants], [table, outputs])


def _disagreement(coarse: Record, fine: Record) -> float:
    """Return the largest difference of a state between two runs, relative to how far it moves."""
    if len(coarse.t) < 20 and not coarse.complete:
        return math.inf
    end = min(coarse.t[-1], fine.t[-1])
    if not (coarse.complete and fine.complete):
        if coarse.complete or fine.complete or end < 0.99 * max(coarse.t[-1], fine.t[-1]):
            return math.inf
        end *= 0.9
    count = int(np.searchsorted(fine.t, end, side="right"))
    x = np.ascontiguousarray(fine.x[:count].T)
    size = np.abs(x).max(axis=1)
    movement = np.ptp(x, axis=1) + 1e-7 * size + 1e-11 * size.max() + 1e-300
    return float((np.abs(coarse.states(fine.t[:count]).T - x) / movement[:, None]).max())
