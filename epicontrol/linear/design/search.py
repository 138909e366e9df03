"""The search that every tuned design shares: the least gain that meets the specification.

Settling time jumps whenever a peak leaves the band, so the search uses no gradients. Differential
evolution (Storn and Price 1997) runs on quick estimates, and what it finds is then assessed exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import differential_evolution

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.linear.assessment import Assessment, plant_of
from epicontrol.linear.design.problem import ACCURACY, DesignProblem
from epicontrol.linear.design.result import Design, as_design
from epicontrol.linear.design.screen import values
from epicontrol.linear.figures import BAND
from epicontrol.linear.spec import REQUIREMENTS, shortfall
from epicontrol.linear.transfer import Transfer

#: Every limit is approached no closer than this share, so that another program's check agrees.
SLACK = 0.005
_MISSED, _UNSTABLE = 1e4, 1e6
_ABOVE_CROSSOVER = 1j * np.geomspace(1, 1e4, 17)


class ControllerFamily(Protocol):
    """Controllers of one structure, each picked out by a row of logarithmic decision variables."""

    @property
    def kind(self) -> str: ...

    @property
    def integrators(self) -> int: ...

    def bounds(self) -> Array:
        """The lowest and the highest variables, as two rows."""

    def sample(self, crossovers: Array, random: np.random.Generator) -> Array:
        """Plausible variables for loops that cross over near these frequencies."""

    def polynomials(self, variables: Array) -> tuple[Array, Array]:
        """Numerators and denominators, of one length, for the screen's plant."""

    def build(self, variables: Array) -> tuple[Transfer, dict[str, Any]]:
        """One controller for the true plant, and its parameters."""


class AssessedController(NamedTuple):
    """A controller that has been assessed exactly."""

    assessment: Assessment
    parameters: dict[str, Any]

    def rank(self) -> tuple[bool, int, float]:
        check = self.assessment.check
        return not self.assessment.stable, len(check.missed), check.shortfall


def tune(problem: DesignProblem, families: Sequence[ControllerFamily]) -> Design:
    """Return the best design of the first family that meets the specification, or else the nearest."""
    kind, limits = families[0].kind, problem.spec.limits
    lacking = problem.lacking(families[0].integrators)
    required = {name: limit for name, limit in limits.items() if name not in lacking}
    aims = _default_aims(problem, families[0])
    tried: list[AssessedController] = []
    for found in _attempts(problem, families, required, aims):
        tried.append(found)
        if _meets(found, required):
            break
    if not tried:
        raise ConvergenceError(f"no {kind} controller could be assessed on this plant", "Try another kind.")
    best = min(tried, key=AssessedController.rank)
    if best.assessment.stable and len(set(best.assessment.missed) - set(lacking)) > 1:
        best = min([best, *_relaxing_each(problem, families[0], required, aims)], key=AssessedController.rank)
    return as_design(best.assessment, kind, best.parameters, _explain(best.assessment, kind, lacking, aims))


def _attempts(
    problem: DesignProblem,
    families: Sequence[ControllerFamily],
    required: Mapping[str, float],
    aims: Mapping[str, float],
) -> Iterator[AssessedController]:
    """Search quickly, then widely, then with the less likely structures."""
    hopeless = np.any(problem.plant.hidden.real > 0)
    for family, breadth in [(families[0], 1), (families[0], 3), *((other, 1) for other in families[1:])]:
        yield from _GainSearch(problem, family, required, aims).run(breadth)
        if hopeless:
            return


def _relaxing_each(
    problem: DesignProblem, family: ControllerFamily, required: Mapping[str, float], aims: Mapping[str, float]
) -> Iterator[AssessedController]:
    """Look for a design that misses one requirement only, by relaxing each in turn."""
    for name, limit in required.items():
        others = {other: required[other] for other in required if other != name}
        for found in _GainSearch(problem, family, others, {**aims, name: limit}).run(1):
            yield found
            if _meets(found, others):
                break


def _meets(found: AssessedController, required: Mapping[str, float]) -> bool:
    return found.assessment.stable and not required.keys() & found.assessment.missed


def _default_aims(problem: DesignProblem, family: ControllerFamily) -> dict[str, float]:
    """Aims where the specification is silent; the least gain would otherwise be none, or barely stable."""
    given = problem.spec.limits.keys()
    integrators = problem.plant.integrators + family.integrators
    aims = {}
    if not given & {"settling_time", "overshoot", "phase_margin"}:
        aims["phase_margin"] = 30.0
    if integrators == 0 and not given & {"steady_state_error", "position_constant"}:
        aims["position_constant"] = 1.0
    return aims


def _slowness_weight(problem: DesignProblem, family: ControllerFamily) -> float:
    """The weight, against gain, of a closed-loop mode that is slower than the loop is meant to be.

    Without it a lag would creep to its accuracy over ages, and a regulator would only cancel the plant.
    """
    given = problem.spec.limits.keys()
    timed = bool(given & {"rise_time", "settling_time"})
    if family.kind == "lead" and (timed or any(ACCURACY.get(n) == problem.plant.integrators for n in given)):
        return 0.0
    if not timed:
        return 3.0
    return 1.0 if family.kind == "LQR" else 0.3


class _GainSearch:
    def __init__(
        self,
        problem: DesignProblem,
        family: ControllerFamily,
        required: Mapping[str, float],
        aims: Mapping[str, float],
    ) -> None:
        self._problem, self._family, self._required, self._aims = problem, family, required, aims
        self._slack = dict.fromkeys(required, SLACK)
        self._band, self._slowness_weight = BAND * (1 - 4 * SLACK), _slowness_weight(problem, family)
        self._passed: list[tuple[float, Array]] = []

    def run(self, breadth: int) -> Iterator[AssessedController]:
        """Yield designs until one meets the requirements, with more room where estimates flattered."""
        random = np.random.default_rng(breadth)
        variables = self._first_generation(breadth, random)
        for _ in range(4):
            variables, score = self._evolve(variables, random)
            found = self._assess(variables[0])
            if found is not None:
                yield found
            if found is not None and _meets(found, self._required):
                return
            if score >= _MISSED:
                break
            self._tighten(found)
            variables = np.clip(variables + random.normal(0, 0.1, variables.shape), *self._family.bounds())
        # Controllers passed on the way to the least gain are further from the limits.
        passed = sorted(self._passed, key=lambda pair: pair[0])
        yield from filter(None, (self._assess(row) for _, row in passed[:: 1 + len(passed) // 12]))

    def _first_generation(self, breadth: int, random: np.random.Generator) -> Array:
        bounds, (low, high) = self._family.bounds(), self._problem.span
        count = 75 * bounds.shape[1] * breadth
        crossovers = np.exp(np.append(random.normal(0, 1, count), random.uniform(low - 3, high + 2, count)))
        with np.errstate(all="ignore"):
            variables = np.clip(np.nan_to_num(self._family.sample(crossovers, random)), *bounds)
        scores = np.concatenate([self._scores(part) for part in np.array_split(variables, breadth * 2)])
        return np.asarray(variables[np.argsort(scores, kind="stable")[: 12 * bounds.shape[1] * breadth]])

    def _evolve(self, variables: Array, random: np.random.Generator) -> tuple[Array, float]:
        """Return the last generation, best first, and the best score."""
        outcome = differential_evolution(
            lambda columns: self._scores(columns.T),
            self._family.bounds().T,
            init=variables,
            strategy="randtobest1bin",
            maxiter=25 * variables.shape[1],
            mutation=(0.5, 1.0),
            recombination=0.9,
            tol=0,
            atol=2e-3,
            rng=random,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
        return outcome.population[np.argsort(outcome.population_energies, kind="stable")], float(outcome.fun)

    def _scores(self, variables: Array) -> Array:
        """Stability comes first, then the requirements, then the aims, then the logarithm of the gain."""
        with np.errstate(all="ignore"):
            numerator, denominator = self._family.polynomials(variables)
            names = [*self._required, *self._aims]
            figures = self._problem.screen.estimate(numerator, denominator, names, self._band)
            gain = np.abs(values(numerator, _ABOVE_CROSSOVER) / values(denominator, _ABOVE_CROSSOVER)).max(1)
            missed, missed_aims = (
                self._shortfalls(figures, limits) for limits in (self._required, self._aims)
            )
            score = (
                np.log(gain)
                + self._slowness_weight * np.maximum(np.log(0.5 / figures["decay"]), 0)
                + 10 * missed_aims.sum(0)
            )
            # The root makes the last step to a limit worth any saving of gain.
            score += 2 * _MISSED * missed.any(0) + (60 * missed + 20 * np.sqrt(missed)).sum(0)
            score = np.where(figures["growth"] < 0, score, _UNSTABLE + 100 * figures["growth"])
        self._passed += zip(score[score < _MISSED], variables[score < _MISSED], strict=True)
        return np.nan_to_num(score, nan=2 * _UNSTABLE, posinf=2 * _UNSTABLE, neginf=2 * _UNSTABLE)

    def _shortfalls(self, figures: Mapping[str, Array], limits: Mapping[str, float]) -> Array:
        """A row for each requirement."""
        rows = np.zeros((len(limits), len(figures["growth"])))
        for row, (name, limit) in zip(rows, limits.items(), strict=True):
            room = math.exp(self._slack.get(name, 0.0) * (-1 if REQUIREMENTS[name].upper else 1))
            row[:] = shortfall(name, limit * room, figures[name] * self._problem.unit(name))
        return rows

    def _assess(self, variables: Array) -> AssessedController | None:
        try:
            controller, parameters = self._family.build(variables)
            return AssessedController(self._problem.assess(controller), parameters)
        except ConvergenceError:
            return None  # at the very edge of stability, which more room will move it from

    def _tighten(self, found: AssessedController | None) -> None:
        missed = self._required.keys() & (found.assessment.missed if found else self._required)
        for name in missed:
            self._slack[name] *= 3.5
        if "settling_time" in missed:
            self._band *= 0.93


def _explain(best: Assessment, kind: str, lacking: Sequence[str], aims: Mapping[str, float]) -> Iterator[str]:
    """Yield the notes on a design; ``lacking`` are the requirements that need more integrators."""
    plant = plant_of(best)
    if np.any(plant.hidden.real > 0):
        yield "No controller can make this loop stable: a growing mode is cancelled out of the plant."
    elif not best.stable:
        yield f"The search found no {kind} controller that makes the loop stable."
    if plant.integrators < 0:
        yield "The plant has a zero at the origin: no lasting change of the input moves the output for good."
    for label in (REQUIREMENTS[name].label for name in lacking):
        yield f"{label} cannot be met: it takes more integrators than this {kind} loop has."
    missed = "; ".join(REQUIREMENTS[name].label for name in best.missed if name not in lacking)
    if missed and best.stable:
        yield f"{missed}: not met, together with the rest, by any {kind} controller that the search tried."
        if len(unstable_zeros := plant.zeros[plant.zeros.real > 0]):
            yield f"A right-half-plane zero caps the crossover near {np.abs(unstable_zeros).min() / 2:.3g}."
        if len(growing := plant.poles[plant.poles.real > 0]):
            yield f"An unstable pole needs a crossover above about {2 * np.abs(growing).max():.3g}."
        if plant.delay:
            yield f"The delay caps the crossover near {1 / plant.delay:.3g}."
    if aims:
        phrases = (f"{REQUIREMENTS[name].phrase} ≥ {least:g}" for name, least in aims.items())
        yield f"Where the specification is silent, the search aimed for {' and '.join(phrases)}."
