"""The classical controllers, each a gain times lead, lag and integral sections."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.result import Design
from epicontrol.linear.design.screen import values
from epicontrol.linear.design.search import tune
from epicontrol.linear.frequency import log_gain
from epicontrol.linear.transfer import Transfer

#: "lead" and "lag" multiply by (s + z)/(s + p); "integral" adds a term 1/(Ti*s) to what the others make.
Section: TypeAlias = Literal["lead", "lag", "integral"]
#: Names a controller's numbers, given its gain and the (z, p) of each section.
Naming: TypeAlias = Callable[[float, Sequence[tuple[float, float]]], dict[str, Any]]

_RATIOS = {"lead": (1.01, 1e3), "lag": (1.01, 1e5)}


def natural_sign(plant: Transfer) -> float:
    """Return the sign of gain that, with an integrator in the loop, is the only one that can be stable."""
    return math.copysign(1, plant.gain) * (-1 if np.sum(plant.zeros.real > 0) % 2 else 1)


def tune_sections(problem: Problem, kind: str, sections: Sequence[Section], naming: Naming) -> Design:
    """Tune a controller of these sections, with the sign that suits the plant and failing that the other."""
    sign = natural_sign(problem.plant)
    return tune(problem, [_Sections(problem, kind, sections, naming, each) for each in (sign, -sign)])


@dataclass(frozen=True, eq=False)
class _Sections:
    """The genes are the gain, then each section's zero and, but for an integral, the ratio of its roots."""

    problem: Problem
    kind: str
    sections: Sequence[Section]
    naming: Naming
    sign: float

    @property
    def integrators(self) -> int:
        return int("integral" in self.sections)

    def bounds(self) -> Array:
        low, high = self.problem.span
        gains = -log_gain(self.problem.screen.plant, np.exp(np.linspace(low - 4, high + 3, 30)))
        gains = gains[np.isfinite(gains)]
        columns = [(gains.min() - 8, gains.max() + 8)]
        for section in self.sections:
            columns.append((low - 8, high + 4))
            if section != "integral":
                columns.append(tuple(np.log(_RATIOS[section])))
        return np.array(columns).T

    def sample(self, crossovers: Array, random: np.random.Generator) -> Array:
        count, plant = len(crossovers), self.problem.screen.plant
        columns = [np.zeros(count)]
        for section in self.sections:
            near = np.log(crossovers) + random.uniform(
                *((-2.5, 1) if section == "lead" else (-4.5, 1)), count
            )
            covering = np.log(random.choice(np.append(plant.corners, 1), count)) + random.normal(
                0, 0.5, count
            )
            columns.append(np.where(random.random(count) < 0.7, near, covering))
            if section != "integral":
                columns.append(random.uniform(0, 5, count))
        genes = np.column_stack(columns)
        above, below = (values(part, 1j * crossovers[:, None])[:, 0] for part in self.polynomials(genes))
        genes[:, 0] = (
            random.normal(0, 0.3, count) - np.log(np.abs(above / below)) - log_gain(plant, crossovers)
        )
        return genes

    def _roots(self, genes: Array) -> list[tuple[Array, Array]]:
        columns = iter(np.exp(genes.T[1:]))
        powers = {"lead": 1, "lag": -1}
        return [
            (
                zero := next(columns),
                0 * zero if section == "integral" else zero * next(columns) ** powers[section],
            )
            for section in self.sections
        ]

    def polynomials(self, genes: Array) -> tuple[Array, Array]:
        above, below = self.sign * np.exp(genes[:, :1]), np.ones((len(genes), 1))
        for section, (zero, pole) in zip(self.sections, self._roots(genes), strict=True):
            if section == "integral":
                # Added and not multiplied, so that a PID's two zeros may be complex.
                extra = below * (zero * above[:, -1] / below[:, -1])[:, None]
                above = _with_root(above, pole) + np.hstack([0 * extra[:, :1], extra])
            else:
                above = _with_root(above, zero)
            below = _with_root(below, pole)
        return above, below

    def build(self, genes: Array) -> tuple[Transfer, dict[str, Any]]:
        above, below = self.polynomials(genes[None])
        controller = self.problem.restore(Transfer.from_polynomials(above[0], below[0]))
        speed = self.problem.speed
        pairs = [(float(zero[0] * speed), float(pole[0] * speed)) for zero, pole in self._roots(genes[None])]
        return controller, self.naming(controller.gain, pairs)


def _with_root(rows: Array, root: Array) -> Array:
    """Multiply each row by its own ``s + root``."""
    blank = np.zeros((len(rows), 1))
    return np.asarray(np.hstack([rows, blank]) + np.hstack([blank, rows * root[:, None]]))


def one_section(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """Name the numbers of ``gain*(s + zero)/(s + pole)``."""
    return {"gain": gain, "zero": pairs[0][0], "pole": pairs[0][1]}
