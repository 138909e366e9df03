"""What a study chooses for itself: the horizon, the parameter of the bifurcation, the ranges to sample."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import sympy as sp

from epicontrol.analysis.reproduction.critical import CriticalValue, critical_value
from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.parameter import FreeParameter, adjustable
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError, UndecidedError
from epicontrol.model.arguments import input_members
from epicontrol.model.model import Model, require_initial, system_of
from epicontrol.model.numeric import numeric, start_point
from epicontrol.simulation.jumps import equation_jumps
from epicontrol.simulation.simulate import simulate
from epicontrol.simulation.trajectory import Trajectory

SPREAD = 0.25
_MOST_SAMPLED = 40
_MOST_HORIZONS = 12
_MOST_STEPS = 4000
_SETTLED = 0.05
_LEAST_EFFECT = 1e-9


def controls(model: Model) -> list[str]:
    """Return the inputs. Those of a stratified model count once, under their unstratified name."""
    whole = {member: name for name in model.groups for member in input_members(model, name)}
    return list(dict.fromkeys(whole.get(name, name) for name in model.inputs))


def prevalence(model: Model) -> str:
    """Return the sum of the infected, as an expression."""
    infected = set(model.infected)
    totals = {name: set(group.values()) for name, group in model.groups.items()}
    totals = {name: members for name, members in totals.items() if members <= infected}
    covered = set().union(*totals.values())
    return " + ".join([*totals, *(name for name in model.infected if name not in covered)])


def settled_run(model: Model) -> Trajectory:
    """Return a run to the first round horizon by which the infected, or else all states, have settled.

    A model that never settles is run for at most a few hundred times its fastest time scale.
    """
    require_initial(model)
    start = 10 * _time_scale(model)
    with suppress(InputError):  # a switch that repeats has no last time
        switches = equation_jumps(model, 1000 * start)
        if len(switches) and switches[-1] < 500 * start:
            start = max(start, 1.2 * switches[-1])
    decade = math.floor(math.log10(start))
    steps = (float(f"{digit}e{decade + k}") for k in range(_MOST_HORIZONS) for digit in (1, 2, 5))
    signals = [prevalence(model)] if model.infected else model.states
    runs: list[Trajectory] = []
    for horizon in [step for step in steps if step >= start][:_MOST_HORIZONS]:
        try:
            runs.append(simulate(model, horizon))
        except ConvergenceError:
            if not runs:
                raise
            break
        if len(runs) > 1 and all(_has_settled(runs[-2], runs[-1], signal) for signal in signals):
            return runs[-2]
        if runs[-1].steps > _MOST_STEPS:
            break
    return runs[:5][-1]


def _time_scale(model: Model) -> float:
    """Return the time in which the fastest mode at the start changes by the factor e."""
    jacobian = numeric(model).jacobian(0.0, *start_point(model)).full()
    rate = np.abs(np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0))).max()
    return float(1 / rate) if 1e-12 < rate < 1e12 else 1.0


def _has_settled(run: Trajectory, longer: Trajectory, signal: str) -> bool:
    """Whether a signal is nearly flat from the last third of a run on, and not slowly starting to rise."""
    values = run[signal]
    _, middle, last = np.array_split(values, 3)
    is_gathering = last[-1] - last[0] > max(middle[-1] - middle[0], 1e-9 * np.ptp(values))
    after = longer[signal][longer.t >= run.t[-1]]
    return bool(np.ptp(np.r_[last, after]) <= _SETTLED * np.ptp(values)) and not is_gathering


def threshold_parameter(model: Model, indices: Mapping[str, float]) -> CriticalValue:
    """Return a crossing of R0 = 1: by a rate of transmission if one has any, else by the strongest other."""
    system = system_of(model)
    infecting = {s.name for rate in new_infections(model).values() for s in system.expand(rate).free_symbols}
    names = {name: members for name, members in adjustable(model).items() if members[0] in model.parameters}
    effects = {name: sum(indices.get(member, 0) for member in members) for name, members in names.items()}

    def rank(name: str) -> tuple[bool, float]:
        return not (effects[name] > 0 and infecting >= set(names[name])), -round(abs(effects[name]), 6)

    for name in sorted((name for name in names if abs(effects[name]) > _LEAST_EFFECT), key=rank):
        with suppress(InfeasibleError, InputError, UndecidedError):
            return critical_value(model, name)
    raise InfeasibleError("no parameter alone takes R0 across 1")


def interval_around(crossing: CriticalValue) -> tuple[float, float]:
    """Return an interval with room for a fold below the crossing, and the model's own value if it is near."""
    size = abs(crossing.value) or abs(crossing.current) or 1.0
    high = np.clip(1.15 * crossing.current, crossing.value + size, crossing.value + 9 * size)
    limits = FreeParameter(crossing.model, crossing.parameter).limits
    low, high = np.clip([crossing.value - 0.95 * size, high], *limits).tolist()
    return low, high


def sampled_ranges(model: Model, indices: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """Return a range around each parameter and input that is in the equations and is not 0.

    Of very many, those with the largest sensitivity ``indices`` are kept.
    """
    system, values = system_of(model), {**model.parameters, **model.inputs}
    rates = [*system.equations.values(), *system.definitions.values()]
    used = {symbol.name for rate in rates for symbol in rate.free_symbols}
    # Papers leave it unsaid that the p of a factor 1 - p is a share.
    sums = {term for rate in rates for term in rate.atoms(sp.Add)}
    shares = {name for name in used if {1 - sp.Symbol(name), sp.Symbol(name) - 1} & sums}
    ranges: dict[str, tuple[float, float]] = {}
    covered: set[str] = set()
    for name, members in adjustable(model).items():
        first, value = members[0], values[members[0]]
        if value and first in used - covered and all(values[member] == value for member in members):
            low, high = model.ranges[first]
            high = min(high, 1) if first in shares and value <= 1 else high
            ranges[name] = max(value - SPREAD * abs(value), low), min(value + SPREAD * abs(value), high)
            covered |= set(members)
    varying = [name for name, (low, high) in ranges.items() if low < high]
    kept = sorted(varying, key=lambda name: (name in values, -abs(indices.get(name, 0))))[:_MOST_SAMPLED]
    return {name: ranges[name] for name in varying if name in kept}
