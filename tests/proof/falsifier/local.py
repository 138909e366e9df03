"""Attacks on the answers of ``prove``."""

import re

import numpy as np

from tests.proof.falsifier.formulas import excess, gap, holds
from tests.proof.falsifier.search import DRAWS


def attack(trial, question, proof):
    if proof.verdict == "refuted":
        _recompute(trial, question["at"], proof.counterexample)
    elif question["at"] == "endemic":
        _attack_endemic(trial, proof.existence)
    else:
        _attack_disease_free(trial, is_continuum="continuum" in proof.statement)


def not_stable(system, points):
    """Return a measure that is above the tolerance unless every eigenvalue has a negative real part."""
    return system.growth(points) + 2 * points.tolerance


def _threshold_fails(system, points, *, is_continuum=False):
    growth = system.growth(points)
    slack = 0 if is_continuum else 2 * points.tolerance
    above = excess(points["R0"], 1)
    return np.where(abs(above) < 1e-9, -1, np.where(above < 0, growth + slack, slack - growth))


def _attack_disease_free(trial, *, is_continuum):
    system = trial.system
    trial.hunt(
        "disease-free eigenvalues",
        system.draw(trial.rng, DRAWS),
        lambda points: system.admitted(system.disease_free(points), with_r0=True),
        {"R0 is no threshold": lambda points: _threshold_fails(system, points, is_continuum=is_continuum)},
        rounds=0,
    )


def _attack_endemic(trial, existence):
    system, starts = trial.system, trial.system.draw(trial.rng, 2 * DRAWS)
    for state in (state for state in system.states if state not in system.spec.infected):
        starts[state] *= trial.rng.random(starts.count) > 0.05
    defects = {"endemic equilibrium not stable": lambda points: not_stable(system, points)}
    if "no endemic" in existence:
        defects = {"endemic equilibrium denied": lambda points: np.ones(points.count)}
    if with_r0 := "only if" in existence:
        defects["endemic equilibrium below the threshold"] = lambda points: excess(1, points["R0"])
    trial.hunt(
        "endemic eigenvalues",
        starts,
        lambda points: system.admitted(system.endemic(points), with_r0=with_r0),
        defects,
        rounds=3,
    )
    if re.search("exists if (and only if )?R0 > 1", existence):
        attack_existence(trial, ["R0 > 1"], ends=0 if "end of its range" in existence else 0.2)


def endemic_at(trial, points, tries):
    """Return endemic equilibria with the parameters and totals of some points; ``_origin`` says which."""
    system = trial.system
    points, totals = system.same_totals(points.having({"_origin": np.arange(points.count, dtype=float)}))
    points = points.take(np.repeat(np.arange(points.count), tries))
    starts = {state: np.exp(trial.rng.normal(0, 2, points.count)) for state in system.states}
    return system.endemic(points.having(starts), totals, move_rates=False)


def attack_existence(trial, conditions, *, ends=0.2, prepare=lambda points: points):
    """Look for values that meet some conditions and have no endemic equilibrium."""
    system = trial.system
    points = system.draw(trial.rng, 32, spreads=[1], ends=ends)
    for name in points.keys() - system.held.keys():  # short fractions keep the elimination quick
        points[name] = np.ceil(points[name] * 16) / 16
    if not ends:
        points = points.take(holds([f"{name} < {system.ranges[name][1]}" for name in system.shares], points))
    points = system.admitted(prepare(points), conditions)
    trial.tested["existence"] += bool(points.count)
    for tries in (2, 24):
        found = endemic_at(trial, points, tries)["_origin"]
        points = points.take(np.setdiff1d(np.arange(points.count), found)[:4])
    points = points.take(slice(1))
    if points.count and system.admitted(system.hold(points.precise()), conditions).count:
        is_false = system.has_no_endemic_state(points)
        trial.require(not is_false, "promised endemic equilibrium missing", f"at {points.show()}")


def _recompute(trial, at, example):
    system = trial.system
    point = trial.witness({**example.parameters, **example.state})
    if point is None:
        return
    where = point.show()
    if not trial.require(system.is_equilibrium(point, at), "witness is no equilibrium", where):
        return
    if at == "endemic":
        trial.require(not_stable(system, point) > point.tolerance, "witness is stable", where)
    else:
        point["R0"] = system.reproduction_number(point)
        trial.require(~(_threshold_fails(system, point) <= point.tolerance), "witness obeys R0", where)
        trial.require(
            ~(gap(point["R0"], example.reproduction_number) > 1e-6), "witness has another R0", where
        )
    spectrum = np.linalg.eigvals(system.jacobian(point)[0].astype(float))
    distance = abs(spectrum - example.eigenvalue).min() / abs(spectrum).max()
    trial.require(distance < 1e-4, "witness has no such eigenvalue", f"{example.eigenvalue} at {where}")
