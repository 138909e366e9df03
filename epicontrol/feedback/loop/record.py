"""What the solvers of a loop take and give: an experiment, and its record as piecewise polynomials."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.feedback.loop.wiring import Wiring
from epicontrol.model.model import Model
from epicontrol.model.types import Schedules
from epicontrol.simulation.jumps import distinct
from epicontrol.simulation.schedules import Drive, driven

_FEWEST_SAMPLES = 2000


class Experiment(NamedTuple):
    """A loop over a horizon, with whatever else drives its model.

    Attributes
    ----------
    model, drive
        The model to integrate, in which a scheduled parameter is an input, and those inputs.
    places
        Of the inputs that vary: the controller's first, and then the scheduled ones.
    jumps
        The times at which a set-point, a schedule or an equation switches.
    fixed
        The names whose own value plays no part, because they are driven from time 0.
    limits
        Of the inputs that vary.
    """

    wiring: Wiring
    horizon: float
    model: Model
    drive: Drive
    places: list[int]
    jumps: Array
    fixed: frozenset[str]
    limits: tuple[Array, Array]

    @classmethod
    def of(cls, wiring: Wiring, horizon: float, inputs: Schedules | None = None) -> Experiment:
        """Read ``inputs`` as `simulate` does."""
        model, drive = driven(wiring.model, inputs, horizon)
        if taken := [name for name in wiring.inputs if name in map(str, inputs or ())]:
            raise InputError(f"the controller drives {taken[0]}", "Leave it out here.", "inputs")
        if drive.needs_state:
            remedy = "Write it as an expression, or make it a part of the controller."
            raise InputError("a function of the state is a second controller", remedy, "inputs")
        places = [*(list(model.inputs).index(name) for name in wiring.inputs), *drive.steps, *drive.laws]
        jumps = np.r_[drive.jumps, wiring.setpoints.times if wiring.setpoints else []]
        stepped = {list(model.inputs)[place] for place, steps in drive.steps.items() if steps.times[1:].all()}
        fixed = frozenset(map(str, inputs or ())) - stepped
        scheduled = [model.ranges[list(model.inputs)[place]] for place in places[len(wiring.inputs) :]]
        low, high = np.reshape(scheduled, (-1, 2)).T
        limits = np.r_[wiring.actuator.low, low], np.r_[wiring.actuator.high, high]
        return cls(wiring, horizon, model, drive, places, distinct(jumps, horizon), fixed, limits)

    def scheduled(self, t: Array) -> Array:
        """Return the scheduled inputs at these times; NaN where one still rests, whatever its value."""
        u = self.drive.along(t)
        for place, steps in self.drive.steps.items():
            u[t < steps.times[1:].min(initial=np.inf), place] = np.nan
        return u[:, self.places[len(self.wiring.inputs) :]]

    def setpoints(self, t: Array) -> Array:
        """Return the set-points at these times, one row for each."""
        steps = self.wiring.setpoints
        return np.zeros((len(t), len(self.wiring.outputs))) if steps is None else np.asarray(steps(t))


@dataclass(frozen=True, eq=False)
class Record:
    """The signals of a run. Each step of the solver is a row, and what is in a step comes first.

    Attributes
    ----------
    t, x
        The ends of the steps, and the states there.
    slopes
        The rates of the states at the start and the end of each step.
    varying
        The inputs at ``places``, at the start, the middle and the end of each step.
    commands
        What the controller asked for, at the start and the end of each step.
    rate_limited
        Whether the rate limit held each input back, at the start and the end of each step.
    limits
        Of the inputs at ``places``.
    complete
        Whether the run reached its horizon.
    error
        The estimated error of the states, relative to their movement.
    """

    t: Array
    x: Array
    slopes: Array
    varying: Array
    commands: Array
    rate_limited: Array
    places: list[int]
    limits: tuple[Array, Array]
    u: Array
    p: Array
    complete: bool = True
    error: float | None = None

    @cached_property
    def states(self) -> PPoly:
        """The states at any time."""
        h = np.diff(self.t)[:, None]
        (first, last), chord = self.slopes, np.diff(self.x, axis=0) / h
        bend = (first + last - 2 * chord) / h
        return PPoly.construct_fast(
            np.array([bend / h, (chord - first) / h - bend, first, self.x[:-1]]), self.t
        )

    @cached_property
    def _varying(self) -> PPoly:
        h = np.diff(self.t)[:, None]
        first, (rise, total) = self.varying[0], self.varying[1:] - self.varying[0]
        return PPoly.construct_fast(
            np.array([(2 * total - 4 * rise) / h**2, (4 * rise - total) / h, first]), self.t
        )

    def inputs(self, t: Array) -> Array:
        """Return every input at these times, continuous from the right."""
        u = np.tile(self.u, (len(t), 1))
        u[:, self.places] = np.clip(self._varying(t), *self.limits)
        return u

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        """Times close enough for straight lines between them, with the states and the inputs there."""
        parts = max(_FEWEST_SAMPLES // len(self.t), 4 if self.x.size < 500_000 else 1)
        t = np.append(self.t[:-1, None] + np.diff(self.t)[:, None] * (np.arange(parts) / parts), self.t[-1])
        return t, self.states(t), self.inputs(t)
