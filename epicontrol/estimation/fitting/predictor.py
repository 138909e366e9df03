"""From the unknowns to the model's value for each observation, with derivatives by forward sensitivities."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import compress
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.estimation.fitting.unknowns import Unknowns
from epicontrol.estimation.observations import Series
from epicontrol.model.document import in_dependency_order
from epicontrol.model.model import Model, starts_of, system_of
from epicontrol.model.numeric import numeric
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import Segment, integrate_at, split_at_jumps
from epicontrol.simulation.schedules import Drive

if TYPE_CHECKING:
    from epicontrol.simulation.caputo.sensitivities import CaputoSolver

_DIFFERENCE = 1e-4
_MAX_REFINEMENTS = 4


class Predictor:
    """The predictions for the series of one data set, end to end, as a function of its unknowns."""

    def __init__(self, model: Model, drive: Drive, unknowns: Unknowns, series: Sequence[Series]) -> None:
        ends = np.concatenate([s.t for s in series])
        begins = np.concatenate([s.t if s.since is None else s.since for s in series])
        self.times = np.unique(np.concatenate([ends, begins]))
        self._ends, self._begins = np.searchsorted(self.times, ends), np.searchsorted(self.times, begins)
        self._member = np.repeat(np.arange(len(series)), [len(s.t) for s in series])
        self._new = np.flatnonzero(np.array([s.since is not None for s in series])[self._member])
        self._offsets = np.array([s.link.offset for s in series])[self._member]
        self._unknowns = unknowns
        self.is_exact = not _has_moving_switch(model, unknowns)
        self._solver = self._build(model, drive, series)

    def _build(self, model: Model, drive: Drive, series: Sequence[Series]) -> OdeSolver | CaputoSolver:
        form, names = numeric(model), self._unknowns.names
        z = ca.SX.sym("z", len(names))
        values = in_unknowns(model, z, names)
        for place, steps in drive.steps.items():
            rises = zip(steps.times[1:], np.diff(steps.values), strict=True)
            values[place] = steps.values[0] + sum(rise * (form.t >= time) for time, rise in rises)
        rates = [s.link.expression for s in series if s.link.is_rate]
        totals = ca.SX.sym("total", len(rates))
        counters = iter(ca.vertsplit(totals))
        signals = [next(counters) if s.link.is_rate else form.convert([s.link.expression]) for s in series]
        orders = [system_of(model).orders.get(state, sp.S.One) for state in model.states]
        orders += [sp.S.One] * len(rates)
        parts = [ca.vertcat(form.f, form.convert(rates)), ca.vertcat(*signals), form.convert(orders)]
        parts.append(ca.vertcat(initial_state(model, z, self._unknowns), ca.SX.zeros(len(rates))))
        constants = ca.vertcat(ca.SX(0, 1), *values)
        rhs, signal, order, start = ca.substitute(parts, [ca.vertcat(form.u, form.p)], [constants])
        x, rhs, start = ca.vertcat(form.x, totals), ca.densify(rhs), ca.densify(start)
        outputs = ca.densify(ca.horzcat(signal, ca.jacobian(signal, ca.vertcat(x, z))))
        signals_at = ca.Function("signals", [form.t, x, z], [outputs.T])
        self._signals = Evaluator(signals_at.map(len(self.times), [False, False, True], [False]))
        begin = self._unknowns.begin
        moving = [int(k) for k in np.flatnonzero(self._unknowns.is_time) if k != begin]
        if not (model.orders or ca.depends_on(order, z)):
            return OdeSolver(form.t, x, z, rhs, start, self.times, drive.jumps, moving, begin)
        if self._unknowns.is_time.any():
            remedy = "Fit at several fixed times, and set the fits side by side with compare_fits."
            raise InputError("a fractional model cannot have an estimated time", remedy, "estimate")
        from epicontrol.simulation.caputo.sensitivities import CaputoSolver

        functions = [ca.Function("rhs", [form.t, x, z], [rhs])]
        functions += [ca.Function("f", [z], [ca.densify(part)]) for part in (start, order)]
        return CaputoSolver(functions[0], functions[1], functions[2], self.times, drive.jumps)

    @property
    def is_fractional(self) -> bool:
        return not isinstance(self._solver, OdeSolver)

    def values(self, values: Array, tolerance: float) -> Array:
        """Return the predictions; NaN where the model cannot be integrated."""
        solver = self._solver
        x = solver.states(values, tolerance) if isinstance(solver, OdeSolver) else solver.states(values)
        return np.asarray(self._gather(self._outputs(x, values)[:, :, :1])[:, 0] + self._offsets)

    def derivatives(self, values: Array, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the predictions, and their derivatives in the unknowns times ``sizes``."""
        if not self.is_exact:
            return self._differences(values, sizes, min(tolerance, 1e-9))
        if isinstance(self._solver, OdeSolver):
            x, dx = self._solver.sensitivities(values, sizes, tolerance)
        else:
            x, dx = self._solver.sensitivities(values)
        outputs, n = self._outputs(x, values), x.shape[1]
        slopes = (outputs[:, :, 1 : n + 1] @ dx + outputs[:, :, n + 1 :]) * sizes
        found = self._gather(np.concatenate([outputs[:, :, :1], slopes], axis=2))
        return found[:, 0] + self._offsets, found[:, 1:]

    def refined(self, values: Array, tolerance: float) -> Predictor:
        """Return a predictor whose Caputo grid meets ``tolerance`` at ``values``: this one, if it does."""
        solver = self._solver
        if isinstance(solver, OdeSolver) or solver.error(values) <= tolerance:
            return self
        for _ in range(_MAX_REFINEMENTS):
            solver = solver.refined()
            if solver.error(values) <= tolerance:
                finer = copy.copy(self)
                finer._solver = solver
                return finer
        cause = f"the Caputo solver did not reach {tolerance:g} with {solver.steps:,} steps"
        raise ConvergenceError(cause, "Raise tolerance, or narrow the bounds.")

    def _differences(self, values: Array, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        """The sensitivity equations miss the effect of moving a switch; central differences do not."""
        slopes = []
        for k, step in enumerate(np.diag(sizes * _DIFFERENCE)):
            above = np.minimum(values + step, self._unknowns.high)
            below = np.maximum(values - step, self._unknowns.low)
            rise = self.values(above, tolerance) - self.values(below, tolerance)
            slopes.append(rise * sizes[k] / (above[k] - below[k]))
        return self.values(values, tolerance), np.column_stack(slopes)

    def _outputs(self, x: Array, values: Array) -> Array:
        """Return, by time and series, each signal and its derivatives in the states and the unknowns."""
        flat = self._signals(self.times, x.ravel(), values)
        return flat.reshape(len(x), -1, 1 + x.shape[1] + len(values))

    def _gather(self, signals: Array) -> Array:
        found: Array = signals[self._ends, self._member]
        if (new := self._new).size:
            found[new] -= signals[self._begins[new], self._member[new]]
        return found


def in_unknowns(model: Model, z: ca.SX, names: Sequence[str]) -> list[ca.SX | float]:
    """Return each input and parameter: an entry of ``z`` if it is among ``names``, or else its value."""
    unknown = dict(zip(names, ca.vertsplit(z), strict=True))
    return [unknown.get(name, value) for name, value in (*model.inputs.items(), *model.parameters.items())]


def initial_state(model: Model, z: ca.SX, unknowns: Unknowns) -> ca.SX:
    """Return the initial state, in which a value such as ``N - I`` follows the unknowns."""
    form = numeric(model)
    known = {name: z[place] for place, name in enumerate(unknowns.names) if name in starts_of(model)}
    starts = {name: system_of(model).expand(e) for name, e in starts_of(model).items() if name not in known}
    symbols = dict(zip(model.states, ca.vertsplit(form.x), strict=True))
    for name, start in in_dependency_order(starts).items():
        used = sorted(symbol.name for symbol in start.free_symbols if symbol.name in symbols)
        known[name] = form.convert([start]) if start.free_symbols else ca.SX(float(start))
        for state in used:
            known[name] = ca.substitute(known[name], symbols[state], known[state])
    begin = 0 if unknowns.begin is None else z[unknowns.begin]
    return ca.substitute(ca.vertcat(*(known[name] for name in model.states)), form.t, begin)


def _has_moving_switch(model: Model, unknowns: Unknowns) -> bool:
    """Whether the equations jump at a time that depends on the states or on estimated parameters."""
    system = system_of(model)
    expressions = (*system.definitions.values(), *system.outputs.values(), *system.equations.values())
    conditions = [condition for expression in expressions for condition in _conditions(expression)]
    if not conditions:
        return False
    form = numeric(model)
    values = compress(unknowns.names, ~unknowns.is_time)
    moving = form.convert(map(sp.Symbol, dict.fromkeys([*model.states, *values])))
    return bool(ca.depends_on(form.convert(conditions), moving))


def _conditions(expression: sp.Expr) -> Iterator[sp.Expr]:
    for node in expression.atoms(sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod, sp.Rel):
        yield from node.args


class OdeSolver:
    """The states of ``x' = rhs(t, x, z)``, ``x(0) = start(z)`` at ``times``, and their derivatives in ``z``.

    It restarts at each of ``jumps``. The entries of ``z`` at the places ``moving`` are further such
    times, and that at ``begin`` takes the place of 0; until then the states keep their initial values.
    A run that fails gives NaN.

    Where ``rhs`` switches at an unknown time, the derivative in that time jumps by ``rhs`` before less
    ``rhs`` after (Galán, Feehery and Barton 1999, Applied Numerical Mathematics 31:17).
    """

    def __init__(
        self,
        t: ca.SX,
        x: ca.SX,
        z: ca.SX,
        rhs: ca.SX,
        start: ca.SX,
        times: Array,
        jumps: Array,
        moving: Sequence[int] = (),
        begin: int | None = None,
    ) -> None:
        self._size, self._times, self._jumps = x.numel(), times, jumps
        self._moving, self._begin = list(moving), begin
        self._fixed = None if moving or begin is not None else split_at_jumps(times, 0.0, jumps)
        # A forcing could be stepped over where the states happen to be at rest.
        self._longest = float(times[-1]) / 200 if ca.depends_on(rhs, t) else np.inf
        s = ca.SX.sym("s", x.numel(), z.numel())
        slopes = ca.jtimes(rhs, ca.vertcat(x, z), ca.vertcat(s, ca.SX.eye(z.numel())))
        self._plain = Evaluator(ca.Function("plain", [t, x, z], [rhs]))
        self._full = Evaluator(
            ca.Function("full", [t, ca.horzcat(x, s), z], [ca.densify(ca.horzcat(rhs, slopes))])
        )
        self._start = Evaluator(
            ca.Function("start", [z], [ca.densify(ca.horzcat(start, ca.jacobian(start, z)))])
        )

    def states(self, z: Array, tolerance: float) -> Array:
        """Return one row of states for each time."""
        start = self._start(z)[: self._size]
        return self._run(self._plain, start, z, tolerance, tolerance * _negligible(start))

    def sensitivities(self, z: Array, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the states, and derivatives by time, state and unknown; ``sizes`` are typical of ``z``."""
        n, start = self._size, self._start(z)
        # Derivatives only steer the search, so they may be less accurate than the states.
        rtol = np.full(len(start), 30 * tolerance)
        rtol[:n] = tolerance
        atol = rtol * _negligible(start[:n])
        atol[n:] *= (100 / sizes).repeat(n)
        found = self._run(self._full, start, z, rtol, atol)
        blocks = found.reshape(len(self._times), -1, n)
        return blocks[:, 0], blocks[:, 1:].transpose(0, 2, 1)

    def _run(self, rhs: Evaluator, y: Array, z: Array, rtol: Array | float, atol: Array | float) -> Array:
        found = np.full((len(self._times), len(y)), np.nan)
        begin = 0.0 if self._begin is None else float(z[self._begin])
        found[self._times <= begin] = y
        segments = self._fixed or split_at_jumps(self._times, begin, np.r_[self._jumps, z[self._moving]])
        has_derivatives = len(y) > self._size
        paths = integrate_at(
            ((rhs.vector_field(z, span=segment.span), segment.grid) for segment in segments),
            y,
            rtol=rtol,
            atol=atol,
            jacobian=partial(self._jacobian, z),
            bandwidth=self._size - 1 if rhs is self._full else None,
            max_step=self._longest,
            restart=partial(self._across, z, segments) if has_derivatives and not self._fixed else None,
        )
        for segment, path in zip(segments, paths, strict=False):
            found[segment.rows] = path[1:-1]
        return found

    def _across(self, z: Array, segments: Sequence[Segment], k: int, y: Array) -> Array:
        """Return the states and their derivatives once the unknown times before segment ``k`` are past."""
        blocks, late = y.reshape(-1, self._size).copy(), segments[k].inside[0]
        if k:
            early = segments[k - 1].inside[1]
            for place in (place for place in self._moving if early <= z[place] <= late):
                blocks[1 + place] += self._plain(early, blocks[0], z) - self._plain(late, blocks[0], z)
        elif self._begin is not None:
            blocks[1 + self._begin] -= self._plain(late, blocks[0], z)
        return blocks.ravel()

    @cached_property
    def _dense_jacobian(self) -> Evaluator:
        plain = self._plain.function
        t, x, z = plain.sx_in()
        return Evaluator(ca.Function("jacobian", [t, x, z], [ca.densify(ca.jacobian(plain(t, x, z), x))]))

    def _jacobian(self, z: Array, t: float, y: Array) -> Array:
        """For stiff runs. Each block of derivatives has the states' Jacobian; Newton ignores the rest."""
        n = self._size
        dense = np.nan_to_num(self._dense_jacobian(t, y[:n], z), posinf=0, neginf=0).reshape(n, n).T
        if len(y) == n:
            return dense
        rows, columns = np.indices((n, n))
        band = np.zeros((2 * n - 1, n))
        band[rows - columns + n - 1, columns] = dense
        return np.tile(band, len(y) // n)


def _negligible(start: Array) -> float:
    """Return a size under which a state does not matter: well below the seed of the outbreak."""
    sizes = [abs(value) for value in start.tolist() if value]
    return max(min(sizes), 1e-12 * max(sizes)) / 100 if sizes else 1e-6
