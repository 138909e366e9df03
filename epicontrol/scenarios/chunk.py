"""Measuring some cases: together where that is possible, and one by one where it is not."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.core.arrays import Array, Mask
from epicontrol.core.parallel import Failure
from epicontrol.core.result import plain
from epicontrol.model.algebra import TIME, derivative, substitute
from epicontrol.model.document import in_dependency_order
from epicontrol.model.model import Model, starts_of, system_of, with_values
from epicontrol.model.numeric import evaluate_along, numeric, vector
from epicontrol.numerics.runge_kutta import Indices
from epicontrol.scenarios.batch import TOLERANCE, Batch
from epicontrol.scenarios.measures import OF_A_RUN, Measure
from epicontrol.simulation.jumps import has_untimed_switch, timed_switches
from epicontrol.simulation.schedules import Drive
from epicontrol.simulation.simulate import simulate
from epicontrol.simulation.trajectory import Trajectory

Columns = list[list[Any]]


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """All that a worker needs. Called with the values of some cases, it returns their columns, errors last.

    ``model`` and ``drive`` are as `driven` returns them, and ``columns`` says where each name's value is.
    """

    model: Model
    drive: Drive
    columns: Mapping[str, int]
    measures: Sequence[Measure]
    horizon: float | None
    tolerance: float | None

    def __call__(self, values: Array) -> Columns:
        x, u, p = self._vectors(values)
        valid = self._within_ranges(values, x)
        table: Columns = [[None] * len(values) for _ in self.measures]
        if self.batch is not None and valid.any():
            self._fill_together(table, np.flatnonzero(valid), x[valid], u[valid], p[valid])
        errors = [""] * len(values)
        gaps = {row for column in table for row, value in enumerate(column) if value is None}
        for row in sorted(gaps):
            case = _SingleCase(self, values[row], (u[row], p[row], x[row] if self.model.initial else None))
            for measure, column in zip(self.measures, table, strict=True):
                try:
                    if not valid[row]:
                        _ = case.model  # which says what is wrong
                    column[row] = case.measure(measure) if column[row] is None else column[row]
                except Exception as error:
                    errors[row] = errors[row] or Failure.of(error).reason
        return [*table, errors]

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}  # without CasADi's symbols

    @cached_property
    def steady(self) -> SteadyStates:
        return SteadyStates(self.model)

    @cached_property
    def batch(self) -> Batch | None:
        """The integrator for all cases at once, or None where each needs a run of its own."""
        watched, ending = self._signals
        if (
            not (watched or ending)
            or system_of(self.model).orders
            or self.drive.laws
            or self._moving_jumps is None
        ):
            return None
        try:
            return Batch(self.model, self.drive, watched, ending, self.tolerance or TOLERANCE)
        except NotImplementedError:
            return None

    @cached_property
    def _signals(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The expressions whose peaks are wanted, and those whose final values are."""
        kinds = (("peak", "peak_time"), ("final",))
        watched, ending = (dict.fromkeys(m.subject for m in self.measures if m.kind in k) for k in kinds)
        # A batch finds a peak where the slope changes sign, which it need not do at a switch.
        return [e for e in watched if not has_untimed_switch(system_of(self.model), e)], list(ending)

    @cached_property
    def _moving_jumps(self) -> list[sp.Expr] | None:
        """The times of the switches that differ by case, as ``step(t - start)`` does; None if too hard."""
        system, varied, times = system_of(self.model), set(map(sp.Symbol, self.columns)), []
        for switch in [] if system.is_autonomous else timed_switches(system):
            argument = system.expand(switch.args[0])
            if argument.free_symbols & varied:
                rate = derivative(argument, TIME)
                straight = not rate.has(TIME) and sp.expand(argument - rate * TIME).is_constant(TIME)
                if not isinstance(switch, sp.Heaviside) or not straight or rate == 0:
                    return None
                times.append(-substitute(argument, {TIME: sp.S.Zero}) / rate)
        return times

    def _vectors(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the initial states, the inputs and the parameters, one row for each case."""
        model, blocks = self.model, []
        for own in (dict.fromkeys(model.states, 0.0), model.inputs, model.parameters):
            blocks.append(np.tile(vector(own), (len(values), 1)))
            for place, name in enumerate(own):
                if name in self.columns:
                    blocks[-1][:, place] = values[:, self.columns[name]]
        x, u, p = blocks
        return evaluate_along(self._starts, np.zeros(len(x)), x, u, p), u, p

    @cached_property
    def _starts(self) -> ca.Function:
        """From the initial values that a case gives to all, some of which follow, as ``S = 1 - I`` does."""
        model, form = self.model, numeric(self.model)
        kept = {
            name: system_of(model).expand(e)
            for name, e in starts_of(model).items()
            if name not in self.columns
        }
        known: dict[sp.Symbol, sp.Expr] = {}
        for name, start in in_dependency_order(kept).items():
            known[sp.Symbol(name)] = start.xreplace(known)
        starts = form.convert(known.get(symbol, symbol) for symbol in map(sp.Symbol, model.states))
        return form.function("starts", ca.densify(starts))

    def _within_ranges(self, values: Array, x: Array) -> Mask:
        ranges, valid = self.model.ranges, np.ones(len(values), bool)
        given = [(name, values[:, column]) for name, column in self.columns.items()]
        for name, column in (*given, *zip(self.model.initial, x.T, strict=False)):
            valid &= np.isfinite(column) & (column >= ranges[name][0]) & (column <= ranges[name][1])
        return valid

    def _fill_together(self, table: Columns, rows: Indices, x: Array, u: Array, p: Array) -> None:
        assert self.batch is not None
        assert self.horizon is not None
        stops = np.tile([*self.drive.jumps, self.horizon], (len(x), 1))
        if self._moving_jumps:
            form = numeric(self.model)
            times = form.function("jumps", ca.densify(form.convert(self._moving_jumps)))
            moving = np.nan_to_num(evaluate_along(times, np.zeros(len(x)), x, u, p))
            stops = np.sort(np.hstack([stops, np.clip(moving, 0, self.horizon)]), axis=1)
        outcome = self.batch.run(*(np.ascontiguousarray(array.T) for array in (x, u, p, stops)))
        for measure, column in zip(self.measures, table, strict=True):
            signals = self._signals[measure.kind == "final"]
            if measure.kind in OF_A_RUN and measure.subject in signals:
                place = signals.index(measure.subject)
                values = getattr(outcome, measure.kind)[place]
                done = np.isfinite(values if measure.kind == "final" else outcome.peak[place])
                for row, value in zip(rows[done].tolist(), values[done].tolist(), strict=True):
                    column[row] = value


class _SingleCase:
    """One case, whose model, run and equilibria are found when a measure first needs them."""

    def __init__(self, plan: SweepPlan, values: Array, point: tuple[Array, Array, Array | None]) -> None:
        self.plan, self.values, self.point = plan, values, point
        self._found: dict[str, Any] = {}

    @cached_property
    def model(self) -> Model:
        model = self.plan.model
        given = {name: float(self.values[column]) for name, column in self.plan.columns.items()}
        starts = {name: given.pop(name) for name in model.states if name in given}
        return with_values(model, given, starts)

    def measure(self, measure: Measure) -> Any:
        if measure.kind == "function":
            value = measure.subject(self.model)
            return float(value) if isinstance(value, float | sp.Number) else plain(value)
        if measure.kind in OF_A_RUN:
            run = self._once("run", self._run)
            if measure.kind == "final":
                return float(run[measure.subject][-1])
            return run.peak(measure.subject)[measure.kind == "peak"]
        steady = self.plan.steady
        if measure.kind == "R0":
            return float(steady.reproduction_number(*self.point))
        x = self._once(measure.subject, partial(getattr(steady, measure.subject), *self.point))
        if x is None:
            return None
        if measure.kind == "stable":
            return steady.stable(x, *self.point[:2])
        return float(steady.eigenvalues(x, *self.point[:2]).real.max())

    def _once(self, key: str, find: Callable[[], Any]) -> Any:
        if key not in self._found:
            try:
                self._found[key] = find()
            except Exception as error:
                self._found[key] = error
        if isinstance(self._found[key], Exception):
            raise self._found[key]
        return self._found[key]

    def _run(self) -> Trajectory:
        plan = self.plan
        assert plan.horizon is not None
        inputs = plan.drive.schedules(plan.model)
        return simulate(
            self.model, plan.horizon, inputs=inputs, times=[plan.horizon], tolerance=plan.tolerance
        )
