"""The search that every tuned design shares: the least gain that meets the specification.

Settling time jumps whenever a peak leaves the band, so the search uses no gradients. Differential
evolution runs on quick estimates, and what it finds is then assessed exactly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import differential_evolution

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.linear.assessment import Assessment
from epicontrol.linear.design.notes import explain
from epicontrol.linear.design.problem import ACCURACY, Problem
from epicontrol.linear.design.result import Design, as_design
from epicontrol.linear.design.screen import values
from epicontrol.linear.figures import BAND
from epicontrol.linear.spec import REQUIREMENTS, shortfall
from epicontrol.linear.transfer import Transfer

#: Every limit is approached no closer than this share, so that another program's check agrees.
SLACK = 0.005
_MISSED, _UNSTABLE = 1e4, 1e6
_ABOVE_CROSSOVER = 1j * np.geomspace(1, 1e4, 17)


class Family(Protocol):
    """Controllers of one structure, each picked out by a row of logarithms, its genes."""

    @property
    def kind(self) -> str: ...

    @property
    def integrators(self) -> int: ...

    def bounds(self) -> Array:
        """The lowest and the highest genes, as two rows."""

    def sample(self, crossovers: Array, random: np.random.Generator) -> Array:
        """Plausible genes for loops that cross over near these frequencies."""

    def polynomials(self, genes: Array) -> tuple[Array, Array]:
        """Numerators and denominators, of one length, for the screen's plant."""

    def build(self, genes: Array) -> tuple[Transfer, dict[str, Any]]:
        """One controller for the true plant, and its parameters."""


class Found(NamedTuple):
    """A controller that has been assessed exactly."""

    assessment: Assessment
    parameters: dict[str, Any]

    def rank(self) -> tuple[bool, int, float]:
        check = self.assessment.check
        return not self.assessment.stable, len(check.missed), check.shortfall


def tune(problem: Problem, families: Sequence[Family]) -> Design:
    """Return the best design of the first family that meets the specification, or else the nearest."""
    kind, limits = families[0].kind, problem.spec.limits
    lacking = problem.lacking(families[0].integrators)
    required = {name: limit for name, limit in limits.items() if name not in lacking}
    wishes = _wishes(problem, families[0])
    tried: list[Found] = []
    for found in _attempts(problem, families, required, wishes):
        tried.append(found)
        if _meets(found, required):
            break
    if not tried:
        raise ConvergenceError(f"no {kind} controller could be assessed on this plant", "Try another kind.")
    best = min(tried, key=Found.rank)
    if best.assessment.stable and len(set(best.assessment.missed) - set(lacking)) > 1:
        best = min([best, *_giving_way(problem, families[0], required, wishes)], key=Found.rank)
    return as_design(best.assessment, kind, best.parameters, explain(best.assessment, kind, lacking, wishes))


def _attempts(
    problem: Problem, families: Sequence[Family], required: Mapping[str, float], wishes: Mapping[str, float]
) -> Iterator[Found]:
    """Search quickly, then widely, then with the less likely structures."""
    hopeless = np.any(problem.plant.hidden.real > 0)
    for family, effort in [(families[0], 1), (families[0], 3), *((other, 1) for other in families[1:])]:
        yield from _Search(problem, family, required, wishes).run(effort)
        if hopeless:
            return


def _giving_way(
    problem: Problem, family: Family, required: Mapping[str, float], wishes: Mapping[str, float]
) -> Iterator[Found]:
    """Look for a design that misses one line only, by letting each give way in turn."""
    for name, limit in required.items():
        others = {other: required[other] for other in required if other != name}
        for found in _Search(problem, family, others, {**wishes, name: limit}).run(1):
            yield found
            if _meets(found, others):
                break


def _meets(found: Found, required: Mapping[str, float]) -> bool:
    return found.assessment.stable and not required.keys() & found.assessment.missed


def _wishes(problem: Problem, family: Family) -> dict[str, float]:
    """Aims where the specification is silent; the least gain would otherwise be none, or barely stable."""
    given = problem.spec.limits.keys()
    integrators = problem.plant.integrators + family.integrators
    wishes = {}
    if not given & {"settling_time", "overshoot", "phase_margin"}:
        wishes["phase_margin"] = 30.0
    if integrators == 0 and not given & {"steady_state_error", "position_constant"}:
        wishes["position_constant"] = 1.0
    return wishes


def _haste(problem: Problem, family: Family) -> float:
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


class _Search:
    def __init__(
        self, problem: Problem, family: Family, required: Mapping[str, float], wishes: Mapping[str, float]
    ) -> None:
        self._problem, self._family, self._required, self._wishes = problem, family, required, wishes
        self._slack = dict.fromkeys(required, SLACK)
        self._band, self._haste = BAND * (1 - 4 * SLACK), _haste(problem, family)
        self._passed: list[tuple[float, Array]] = []

    def run(self, effort: int) -> Iterator[Found]:
        """Yield designs until one meets the required lines, with more room where estimates flattered."""
        random = np.random.default_rng(effort)
        genes = self._first_generation(effort, random)
        for _ in range(4):
            genes, score = self._evolve(genes, random)
            found = self._assess(genes[0])
            if found is not None:
                yield found
            if found is not None and _meets(found, self._required):
                return
            if score >= _MISSED:
                break
            self._tighten(found)
            genes = np.clip(genes + random.normal(0, 0.1, genes.shape), *self._family.bounds())
        # Controllers passed on the way to the least gain are further from the limits.
        passed = sorted(self._passed, key=lambda pair: pair[0])
        yield from filter(None, (self._assess(row) for _, row in passed[:: 1 + len(passed) // 12]))

    def _first_generation(self, effort: int, random: np.random.Generator) -> Array:
        bounds, (low, high) = self._family.bounds(), self._problem.span
        count = 75 * bounds.shape[1] * effort
        crossovers = np.exp(np.append(random.normal(0, 1, count), random.uniform(low - 3, high + 2, count)))
        with np.errstate(all="ignore"):
            genes = np.clip(np.nan_to_num(self._family.sample(crossovers, random)), *bounds)
        scores = np.concatenate([self._scores(part) for part in np.array_split(genes, effort * 2)])
        return np.asarray(genes[np.argsort(scores, kind="stable")[: 12 * bounds.shape[1] * effort]])

    def _evolve(self, genes: Array, random: np.random.Generator) -> tuple[Array, float]:
        """Return the last generation, best first, and the best score."""
        outcome = differential_evolution(
            lambda columns: self._scores(columns.T),
            self._family.bounds().T,
            init=genes,
            strategy="randtobest1bin",
            maxiter=25 * genes.shape[1],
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

    def _scores(self, genes: Array) -> Array:
        """Stability comes first, then the required lines, then the wishes, then the logarithm of the gain."""
        with np.errstate(all="ignore"):
            above, below = self._family.polynomials(genes)
            lines = [*self._required, *self._wishes]
            figures = self._problem.screen.estimate(above, below, lines, self._band)
            gain = np.abs(values(above, _ABOVE_CROSSOVER) / values(below, _ABOVE_CROSSOVER)).max(1)
            missed, unwished = (
                self._shortfalls(figures, limits) for limits in (self._required, self._wishes)
            )
            score = (
                np.log(gain)
                + self._haste * np.maximum(np.log(0.5 / figures["decay"]), 0)
                + 10 * unwished.sum(0)
            )
            # The root makes the last step to a limit worth any saving of gain.
            score += 2 * _MISSED * missed.any(0) + (60 * missed + 20 * np.sqrt(missed)).sum(0)
            score = np.where(figures["growth"] < 0, score, _UNSTABLE + 100 * figures["growth"])
        self._passed += zip(score[score < _MISSED], genes[score < _MISSED], strict=True)
        return np.nan_to_num(score, nan=2 * _UNSTABLE, posinf=2 * _UNSTABLE, neginf=2 * _UNSTABLE)

    def _shortfalls(self, figures: Mapping[str, Array], limits: Mapping[str, float]) -> Array:
        """A row for each line."""
        rows = np.zeros((len(limits), len(figures["growth"])))
        for row, (name, limit) in zip(rows, limits.items(), strict=True):
            room = math.exp(self._slack.get(name, 0.0) * (-1 if REQUIREMENTS[name].upper else 1))
            row[:] = shortfall(name, limit * room, figures[name] * self._problem.unit(name))
        return rows

    def _assess(self, genes: Array) -> Found | None:
        try:
            controller, parameters = self._family.build(genes)
            return Found(self._problem.assess(controller), parameters)
        except ConvergenceError:
            return None  # at the very edge of stability, which more room will move it from

    def _tighten(self, found: Found | None) -> None:
        missed = self._required.keys() & (found.assessment.missed if found else self._required)
        for name in missed:
            self._slack[name] *= 3.5
        if "settling_time" in missed:
            self._band *= 0.93
