"""A design problem, restated near unit speed and gain so that one search serves every scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epicontrol.linear.assessment import CONSTANTS, Assessment, assess_loop
from epicontrol.linear.design.screen import Screen
from epicontrol.linear.frequency import Crossovers, log_gain
from epicontrol.linear.spec import REQUIREMENTS, Spec, SpecLike, require_spec
from epicontrol.linear.systems import System, read_loop
from epicontrol.linear.transfer import Transfer

#: The requirements on accuracy, each with the integrators that the loop needs for its figure to be finite.
ACCURACY = {"steady_state_error": 0} | {name: needed for needed, name in enumerate(CONSTANTS)}


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """A plant, as given and as read, and a specification."""

    given: System
    plant: Transfer
    spec: Spec

    @classmethod
    def read(cls, plant: System, spec: SpecLike, delay: float) -> DesignProblem:
        return cls(plant, read_loop(plant, "plant", delay), require_spec(spec))

    def assess(self, controller: Transfer) -> Assessment:
        return assess_loop(self.given, self.plant, controller, self.spec)

    @cached_property
    def natural_speed(self) -> float:
        """The frequency of the plant's slowest mode, or failing that of its other features."""
        sizes = np.abs(self.plant.poles)
        for options in (sizes[sizes > 0], self.plant.corners):
            if len(options):
                return float(options.min())
        return float(abs(self.plant.gain) ** (1 / self.plant.integrators)) if self.plant.integrators else 1.0

    @cached_property
    def speed(self) -> float:
        """The unit of frequency: about the crossover that the specification asks for."""
        rise, settling = self.spec.rise_time or math.inf, self.spec.settling_time or math.inf
        return max(1.5 / rise, 4 / settling) or self.natural_speed

    @cached_property
    def size(self) -> float:
        """The unit of the plant's gain."""
        return math.exp(np.median(log_gain(self.plant, self.speed * np.array([0.83, 1.01, 1.21]))))

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.plant.rescaled(self.speed) * Transfer(1 / self.size))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The logarithms of the lowest and highest frequencies that matter, in the problem's unit."""
        plant = self.screen.plant
        marks = [1.0, *plant.corners]
        for name, limit in self.spec.limits.items():
            if ACCURACY.get(name) == plant.integrators and limit:
                gain = 1 / limit if REQUIREMENTS[name].upper else limit / self.unit(name)
                marks += list(Crossovers(plant * Transfer(gain / plant.low_gain)).gain)
        return math.log(min(marks)), math.log(max(marks))

    def unit(self, name: str) -> float:
        """The unit in which the screen gives the figure of a requirement."""
        if REQUIREMENTS[name].unit == "time":
            return 1 / self.speed
        return 1 / self.size if name == "effort" else self.speed ** ACCURACY.get(name, 0)

    def restore(self, controller: Transfer) -> Transfer:
        """Return a controller of the screen's plant as one of the true plant."""
        return controller.rescaled(1 / self.speed) * Transfer(1 / self.size)

    def lacking(self, integrators: int) -> list[str]:
        """The requirements that no gain can meet if the controller has this many integrators."""
        have = self.plant.integrators + integrators
        limits = self.spec.limits
        return [name for name in limits if name in ACCURACY and have < ACCURACY[name] + (limits[name] == 0)]
