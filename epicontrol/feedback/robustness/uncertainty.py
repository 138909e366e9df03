"""The plants that a loop may meet: drawn from ranges, or from a fit's uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from epicontrol.analysis.equilibria.set_point import RESIDUAL, SetPointSolver
from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError, located, quoted
from epicontrol.feedback.loop.record import Experiment
from epicontrol.feedback.loop.start import Start
from epicontrol.feedback.loop.wiring import Case, Wiring
from epicontrol.feedback.signals import measure, vectors
from epicontrol.model.model import starts_of, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import known_name, read_constant
from epicontrol.model.types import ByName
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.sampling import RangeLike, Seed, latin_hypercube, read_marginals, values_at

if TYPE_CHECKING:
    from epicontrol.estimation.fitting.fit import Fit

UncertainValues: TypeAlias = "ByName[RangeLike] | Fit"
"""A range or a distribution for each of some names, or a fit."""

_MAX_CORNERS = 64


class Draw(NamedTuple):
    """The values of one plant, and the ``point`` of the unit cube that they come from; a fit has none."""

    values: dict[str, float]
    point: Array | None = None


class Uncertainty:
    """What is not known of a model: independent ``marginals``, or else a ``fit``."""

    def __init__(self, experiment: Experiment, start: Start, source: UncertainValues) -> None:
        model = start.model
        initial = dict(zip(model.states, start.x.tolist(), strict=True))
        known = {**model.parameters, **model.inputs, **initial}
        self.fit: Fit | None = None
        ranges: dict[str, RangeLike] = {}
        with located("ranges"):
            if isinstance(source, Mapping) and source:
                ranges = {known_name(key, known, "name"): given for key, given in source.items()}
                self.names = list(ranges)
            elif not isinstance(source, Mapping) and hasattr(source, "sample") and hasattr(source, "model"):
                self.fit, self.names = source, [known_name(key, known, "name") for key in source.parameters]
                if dict(source.model.initial) != initial:
                    self.names = [name for name in self.names if name not in initial]
            else:
                remedy = 'Give a fit, or ranges such as {"beta": (0.2, 0.4), "gamma": "10%"}.'
                raise InputError(f"{quoted(source)} cannot be used", remedy)
            if taken := [
                name for name in self.names if name in {*experiment.fixed, *experiment.wiring.inputs}
            ]:
                raise InputError(f"{taken[0]} is set by the run", "Leave it out of the ranges or the inputs.")
            self.marginals = read_marginals(ranges, known, model.ranges, number=read_constant, confined=True)
        self.nominal = {name: known[name] for name in self.names}

    def sample(self, samples: int, seed: int) -> list[Draw]:
        """Return draws from the fit, or a Latin hypercube of the marginals."""
        if self.fit is None:
            return self.at(latin_hypercube(len(self.names), samples, seed))
        drawn = ({**m.parameters, **m.inputs, **m.initial} for m in self.fit.sample(samples, seed=seed))
        return [Draw({name: values[name] for name in self.names}) for values in drawn]

    def corners(self) -> list[Draw]:
        """Return the corners of the ranges, unless there are too many."""
        if self.fit is not None or 2 ** len(self.names) > _MAX_CORNERS:
            return []
        return self.at(np.array(list(product((0.0, 1.0), repeat=len(self.names)))))

    def at(self, points: Array) -> list[Draw]:
        """Return the plant at each row of points of the unit cube."""
        rows = zip(values_at(self.marginals, points).tolist(), points, strict=True)
        return [Draw(dict(zip(self.names, values, strict=True)), point) for values, point in rows]


class PlantVariants:
    """Turns values into a case. A loop that starts at an equilibrium starts at each plant's own."""

    def __init__(self, wiring: Wiring, start: Start) -> None:
        self._wiring, self._start, self._model = wiring, start, start.model

    def __call__(self, values: Mapping[str, float], seed: Seed) -> Case:
        model, start = self._model, self._start
        states = {name: value for name, value in values.items() if name in model.states}
        others = {name: value for name, value in values.items() if name not in states}
        (u, p), x = vectors(self._model, others), start.x.copy()
        if start.origin == "initial":
            if not all(value.is_number for value in starts_of(model).values()):
                x = vector(model.with_parameters(others).with_initial(states).initial)
        elif self._starts_steady:
            found = self._steady.follow((x, *vectors(self._model)), u, p)
            if found is None:
                raise ConvergenceError("this plant has no equilibrium near the loop's start")
            x = found[0]
        x[[model.states.index(name) for name in states]] = list(states.values())
        if start.step is None or start.setpoints is None:
            return Case(x, others, 0.0, seed)
        setpoint = self._outputs(0, x, u, p) * (1 + start.step)
        return Case(x, others, setpoint - start.setpoints.values[-1], seed)

    def point(self, case: Case) -> Case | None:
        """Return another plant's operating point: where a step starts, or else one of the same outputs."""
        point, wiring = self._start.point, self._wiring
        if self._start.origin == "at" and self._start.step is not None:
            return case
        if point is None or len(wiring.inputs) != len(wiring.outputs):
            return None
        known = (point.x, *vectors(self._model, point.values))
        targets = self._outputs(0, *known).tolist()
        found = self._at_setpoint.follow(
            known, *vectors(self._model, {**point.values, **case.values}), targets
        )
        if found is None:
            return None
        inputs = dict(zip(self._model.inputs, found[1].tolist(), strict=True))
        inside = all(self._model.ranges[n][0] <= inputs[n] <= self._model.ranges[n][1] for n in wiring.inputs)
        return Case(found[0], {**case.values, **inputs}) if inside else None

    @cached_property
    def _steady(self) -> SetPointSolver:
        return SetPointSolver(self._model)

    @cached_property
    def _at_setpoint(self) -> SetPointSolver:
        return SetPointSolver(self._model, self._wiring.inputs, list(self._wiring.outputs.values()))

    @cached_property
    def _outputs(self) -> Evaluator:
        return measure(self._model, self._wiring.outputs.values())

    @cached_property
    def _starts_steady(self) -> bool:
        still = self._steady.residual(self._start.x, *vectors(self._model)) <= RESIDUAL
        return still and system_of(self._model).is_autonomous
