"""Finding the times at which equations or inputs switch, so that no solver steps over them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.model.algebra import TIME
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import Numeric, evaluate_along, vector
from epicontrol.model.system import System

MAX_JUMPS = 20_000
_SCAN = 8192
_HALVINGS = 42


def equation_jumps(model: Model, horizon: float) -> Array:
    """Return the times in ``(0, horizon)`` at which a function of time alone jumps or has a corner."""
    modes = None if system_of(model).is_autonomous else system_of(model).derived(_modes)
    if modes is None:
        return np.empty(0)
    x, u, p = np.zeros(len(model.states)), vector(model.inputs), vector(model.parameters)

    def mode(t: Array) -> Array:
        return np.nan_to_num(evaluate_along(modes, t, x, u, p))

    # Each pass finds one change in each interval, and splits the interval there for the next pass.
    grid, found = np.linspace(0, horizon, _SCAN + 1), np.empty(0)
    while True:
        changes = (np.diff(mode(grid), axis=0) != 0).any(axis=1) & (np.diff(grid) > horizon * 1e-13)
        if not changes.any():
            return distinct(found, horizon)
        low, high = grid[:-1][changes], grid[1:][changes]
        before = mode(low)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = (mode(middle) == before).all(axis=1)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        grid, found = np.union1d(grid, np.r_[low, high]), distinct(np.r_[found, high], horizon)


def _modes(system: System) -> ca.Function | None:
    """Return a function of the time whose value changes exactly where a switch of time alone does."""
    found = timed_switches(system)
    form = system.derived(Numeric)
    return form.function("modes", ca.densify(form.convert(found))) if found else None


def timed_switches(system: System) -> list[sp.Expr]:
    """Return the steps and floors of the model's expressions that depend on time and on no state."""
    known = {TIME, *map(sp.Symbol, (*system.parameters, *system.inputs))}
    timed = {TIME}
    for name, expression in (*system.definitions.items(), *system.outputs.items()):
        if expression.free_symbols <= known:
            known.add(sp.Symbol(name))
        if expression.free_symbols & timed:
            timed.add(sp.Symbol(name))
    expressions = (*system.definitions.values(), *system.outputs.values(), *system.equations.values())
    switches = {s for e in expressions if e.free_symbols & timed for s in _switches(e)}
    kept = (s for s in switches if s.free_symbols <= known and s.free_symbols & timed)
    return sorted(kept, key=sp.default_sort_key)


def has_untimed_switch(system: System, signal: sp.Expr) -> bool:
    """Whether a signal may jump or go flat at other times than those of `equation_jumps`."""
    named, reached = {**system.definitions, **system.outputs}, [signal]
    for expression in reached:
        reached += [named.pop(symbol.name) for symbol in expression.free_symbols if symbol.name in named]
    constants = set(map(sp.Symbol, (*system.parameters, *system.inputs)))
    moving = {s for e in reached for s in _switches(e) if not s.free_symbols <= constants}
    return bool(moving) and not moving <= set(timed_switches(system))


def _switches(expression: sp.Expr) -> Iterator[sp.Expr]:
    for node in sp.preorder_traversal(expression):
        if isinstance(node, sp.Heaviside | sp.sign | sp.Abs):
            yield sp.Heaviside(node.args[0], 1)
        elif isinstance(node, sp.floor | sp.ceiling):
            yield node
        elif isinstance(node, sp.Mod):
            yield sp.floor(node.args[0] / node.args[1])
        elif isinstance(node, sp.Min | sp.Max | sp.Rel):
            yield from (sp.Heaviside(a - b, 1) for a, b in combinations(node.args, 2))


def function_jumps(function: Callable[[float], float], horizon: float) -> Array:
    """Return the jumps of a Python function that a scan of 8,192 intervals shows."""
    grid = np.linspace(0, horizon, _SCAN + 1)
    values = np.array([function(t) for t in grid.tolist()])
    change = np.abs(np.diff(values))
    around = np.pad(change, 1, constant_values=np.inf)
    # A smooth function changes about as much in neighbouring intervals.
    suspect = change > 2 * np.minimum(around[:-2], around[2:]) + 1e-12 * np.abs(values).max()
    found = (_jump_within(function, grid[k], grid[k + 1]) for k in np.flatnonzero(suspect))
    return distinct(np.array([time for time in found if time is not None]), horizon)


def _jump_within(function: Callable[[float], float], low: float, high: float) -> float | None:
    left, right = function(low), function(high)
    size = abs(right - left)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value = function(middle)
        if abs(value - left) < abs(right - value):
            low, left = middle, value
        else:
            high, right = middle, value
        if abs(right - left) < size / 100:
            return None
    return high


def distinct(times: Array, horizon: float) -> Array:
    """Sort times inside ``(0, horizon)``, merging those that differ by rounding alone."""
    margin = horizon * 1e-12
    inside = np.unique(times[(times > margin) & (times < horizon - margin)])
    inside = inside[np.diff(inside, prepend=0) > margin]
    if len(inside) > MAX_JUMPS:
        cause = f"the inputs or equations switch more often than the limit of {MAX_JUMPS:,} times"
        raise InputError(cause, "Shorten the horizon, or replace the fast switching with its mean.")
    return inside
