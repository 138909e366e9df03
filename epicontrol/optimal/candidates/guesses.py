"""First guesses: simulations on a mesh that already resolves them, or what the user gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.model.types import Schedules
from epicontrol.optimal.candidates.refinement import state_errors
from epicontrol.optimal.candidates.replay import replay, run_schedule
from epicontrol.optimal.candidates.scales import effective_inputs, measure_scales
from epicontrol.optimal.curves import POINTS, Cubics, Curves, split, times_in
from epicontrol.optimal.formulation import Formulation, equalities
from epicontrol.simulation.jumps import distinct
from epicontrol.simulation.trajectory import drive_of, signals_at

INTERVALS = 16
_ROUGH = 2e-3
_MOST_INTERVALS = 600
_MOST_FOR_GROWTH = 120


def breakpoints(form: Formulation, horizon: float) -> Array:
    """Return the times that every mesh must hold: the ends, the jumps and the starts of periods."""
    period = form.statement.period
    decisions = np.arange(0, horizon, period) if period else np.empty(0)
    return np.concatenate([[0], distinct(np.r_[form.jumps, decisions], horizon), [horizon]])


def even_mesh(nodes: Array, intervals: int) -> Array:
    """Return a mesh through ``nodes`` whose intervals are at most the horizon over ``intervals``."""
    return split(nodes, np.ceil(np.diff(nodes) / nodes[-1] * intervals - 1e-9).clip(1).astype(int))


def first_guesses(form: Formulation, steps: int | None = None) -> Iterator[Curves]:
    """Yield runs under constant inputs, the likeliest first. ``steps`` fixes their mesh."""
    runs = _constant_runs(form, steps)
    if form.statement.is_free:
        # The shortest run that comes near the final conditions is the one to start from.
        runs = iter(sorted(runs, key=lambda run: (round(_shortfall(form, run), 1), run.horizon))[:5])
    first = next(runs, None)
    if first is None:
        _check_defined(form)
    else:
        yield first
        yield from runs
    # Where every run blows up, collocation can still start from a state that does not move.
    horizon = _horizons(form)[0]
    yield _frozen(
        form, even_mesh(breakpoints(form, horizon), steps or 2 * INTERVALS), _levels(form, horizon)[0]
    )


def guess_from_inputs(form: Formulation, inputs: Schedules, steps: int | None) -> Curves:
    """Return the curves under inputs as `simulate` takes them."""
    horizon = next(first_guesses(form)).horizon if form.statement.is_free else form.statement.horizon[1]
    run = run_schedule(form, inputs, horizon)
    nodes = breakpoints(form, horizon)
    if not steps:
        nodes = np.r_[0, distinct(np.r_[nodes, drive_of(run).jumps[:200]], horizon), horizon]

    def values(t: Array) -> Array:
        return signals_at(run, form.inputs, t.ravel()).reshape(*t.shape, -1)

    return simulate_curves(form, values, even_mesh(nodes, steps or INTERVALS), steps is None)


def simulate_curves(form: Formulation, inputs: Callable[[Array], Array], mesh: Array, adapt: bool) -> Curves:
    """Return the run under ``inputs(t)``; with ``adapt``, on a mesh refined until cubics follow it."""
    for _ in range(5):
        curves = _run(form, np.clip(inputs(times_in(mesh, POINTS)), form.low, form.high), mesh)
        pieces = np.ceil((state_errors(form, curves) / _ROUGH) ** 0.25).clip(1, 4).astype(int)
        if not adapt or pieces.max() == 1 or pieces.sum() > _MOST_INTERVALS:
            break
        mesh = split(mesh, pieces)
    return curves


def resimulated(form: Formulation, curves: Curves) -> Curves:
    """Return the curves with the states that their inputs lead to."""
    return replace(curves, x=simulate_curves(form, Cubics(curves.mesh, curves.u), curves.mesh, adapt=False).x)


def primal_curves(form: Formulation, mesh: Array, x: Array, u: Array) -> Curves:
    """Return states and inputs as curves whose costates and multipliers are 0."""
    return Curves(mesh, x, u, 0 * x, np.zeros(len(form.constraints)), np.zeros((len(x), 4, len(form.paths))))


def _run(form: Formulation, u: Array, mesh: Array) -> Curves:
    start = np.abs(form.start)
    smallest = start[start > 0].min() if start.any() else 1e-3
    floor = np.r_[np.full(len(start), 1e-3 * smallest), np.full(1 + len(form.budgets), 1e100)]
    x = replay(form, Cubics(mesh, u), POINTS, 1e-6, floor)[..., : len(start)]
    return primal_curves(form, mesh, x, u)


def _frozen(form: Formulation, mesh: Array, level: Array) -> Curves:
    return primal_curves(
        form, mesh, *(np.tile(values, (len(mesh) - 1, 4, 1)) for values in (form.start, level))
    )


def _constant_runs(form: Formulation, steps: int | None) -> Iterator[Curves]:
    for horizon in _horizons(form):
        # Collocation turns growth into a change of sign once an interval spans 3.6 e-foldings.
        needed = min(horizon * form.eigenvalues.real.max() / 2, _MOST_FOR_GROWTH)
        mesh = even_mesh(breakpoints(form, horizon), steps or max(INTERVALS, int(needed)))
        for level in _levels(form, horizon):
            with suppress(ConvergenceError):
                yield simulate_curves(form, lambda t: np.tile(level, (*t.shape, 1)), mesh, steps is None)  # noqa: B023


def _levels(form: Formulation, horizon: float) -> list[Array]:
    """A little of every input, which moves every state; then half of it, nearly all, and none."""
    effective = effective_inputs(form, _frozen(form, np.array([0, horizon]), form.rest))
    inward = np.where(form.high - form.rest >= form.rest - form.low, 1.0, -1.0)
    room = np.maximum(form.high - form.rest, form.rest - form.low)
    room = np.where(np.isfinite(room), room, 20 * effective)
    light = _affordable(form, horizon, inward * np.minimum(effective / 2, room / 4))
    return [form.rest + step for step in (light, inward * room / 2, inward * room * 0.99, 0)]


def _affordable(form: Formulation, horizon: float, step: Array) -> Array:
    """Shorten a step from rest until, at the start, it keeps the limits on supply that rest keeps."""
    if not form.paths and not form.budgets:
        return step
    shares = np.r_[0, 0.5 ** np.arange(12)][:, None]
    _, _, spending, excess = form.along(
        0 * shares[:, 0], np.tile(form.start, (13, 1)), form.rest + shares * step
    )
    kept = np.c_[excess, spending * horizon - form.allowance] < 0
    return step * shares[1 + (kept[1:] | ~kept[0]).all(axis=1).argmax()]  # type: ignore[no-any-return]


def _horizons(form: Formulation) -> list[float]:
    low, high = form.statement.horizon
    if low == high:
        return [high]
    if math.isfinite(high):
        return [low + (high - low) * share for share in (0.03, 0.2, 0.7)]
    rate = np.abs(form.eigenvalues).max()
    return [low + multiple / (rate if rate > 1e-9 else 1.0) for multiple in (0.1, 1, 5, 25, 125)]


def _shortfall(form: Formulation, run: Curves) -> float:
    final_excess = form.at_end(run.horizon, run.x[-1, -1])[1:]
    final_excess = np.where(equalities(form.finals), np.abs(final_excess), final_excess.clip(0))
    return float(np.log1p(final_excess / form.by_kind(measure_scales(form, run).constraints)[2]).sum())


def _check_defined(form: Formulation) -> None:
    labels = [f"the equation of {name}" for name in form.model.states]
    labels += ["the cost", *(c.label for c in form.budgets)]
    values = form.evaluate(form.point, np.zeros(1), form.start, _levels(form, 1.0)[1])[0]
    for label, value in zip(labels, values, strict=False):
        if not np.isfinite(value):
            raise InputError(
                f"{label} is undefined at the initial state", "Check denominators and logarithms."
            )
