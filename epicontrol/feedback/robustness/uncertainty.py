"""The plants that a loop may meet: drawn from ranges, or from a fit's uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError, located, quoted
from epicontrol.feedback.loop.record import Setting
from epicontrol.feedback.loop.start import Start
from epicontrol.feedback.loop.wiring import Case
from epicontrol.feedback.signals import is_list, measure
from epicontrol.feedback.steady import RESIDUAL, Steady
from epicontrol.model.model import Model, starts_of, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import known_name, read_constant, read_range

Values: TypeAlias = dict[str, float]
_MAX_CORNERS = 64


class Uncertainty:
    """What is not known of a model: a box of ``low`` and ``high`` ends, or a ``fit``."""

    def __init__(self, setting: Setting, start: Start, source: Any) -> None:
        model = start.model
        initial = dict(zip(model.states, start.x.tolist(), strict=True))
        known = {**model.parameters, **model.inputs, **initial}
        self.fit = source if hasattr(source, "sample") and hasattr(source, "model") else None
        with located("ranges"):
            if self.fit is None and not (isinstance(source, Mapping) and source):
                remedy = 'Give a fit, or ranges such as {"beta": (0.2, 0.4), "gamma": "10%"}.'
                raise InputError(f"{quoted(source)} cannot be used", remedy)
            self.names = [
                known_name(key, known, "name") for key in (source.parameters if self.fit else source)
            ]
            if self.fit is not None and dict(self.fit.model.initial) != initial:
                self.names = [name for name in self.names if name not in initial]
            if taken := [name for name in self.names if name in {*setting.fixed, *setting.wiring.inputs}]:
                raise InputError(f"{taken[0]} is set by the run", "Leave it out of the ranges or the inputs.")
            given = {} if self.fit else dict(zip(self.names, source.values(), strict=True))
            self.ranges = {name: _ends(model, name, known[name], ends) for name, ends in given.items()}
        self.low, self.high = np.reshape(list(self.ranges.values()), (-1, 2)).T
        self.nominal = {name: known[name] for name in self.names}

    def sample(self, samples: int, seed: int) -> list[Values]:
        """Return draws from the fit, or a Latin hypercube of the box."""
        if self.fit is not None:
            drawn = ({**m.parameters, **m.inputs, **m.initial} for m in self.fit.sample(samples, seed=seed))
            return [{name: values[name] for name in self.names} for values in drawn]
        random, shape = np.random.default_rng(seed), (samples, len(self.names))
        ranks = random.uniform(size=shape).argsort(axis=0)
        return [self.at(shares) for shares in (ranks + random.uniform(size=shape)) / samples]

    def corners(self) -> list[Values]:
        """Return the corners of the box, unless there are too many."""
        if self.fit is not None or 2 ** len(self.names) > _MAX_CORNERS:
            return []
        return [self.at(np.array(shares)) for shares in product((0, 1), repeat=len(self.names))]

    def at(self, shares: Array) -> Values:
        """Return the values at these shares of the way across the box."""
        return dict(zip(self.names, (self.low * (1 - shares) + self.high * shares).tolist(), strict=True))


def _ends(model: Model, name: str, nominal: float, given: Any) -> tuple[float, float]:
    with located(name):
        if isinstance(given, str) and given.strip().endswith("%"):
            reach = abs(nominal * float(read_constant(given.strip().lstrip("±")[:-1])) / 100)
            low, high = np.clip([nominal - reach, nominal + reach], *model.ranges[name]).tolist()
            return low, high
        low, high = read_range(tuple(given) if is_list(given) else given).floats()
        if not (np.isfinite(high - low) and model.ranges[name][0] <= low and high <= model.ranges[name][1]):
            cause = f"[{low:g}, {high:g}] is not a finite part of its range {system_of(model).ranges[name]}"
            raise InputError(cause, "Narrow it.")
    return low, high


class Cases:
    """Turns values into the start of a run. A loop that starts at rest starts at each plant's own rest."""

    def __init__(self, setting: Setting, start: Start) -> None:
        self._wiring, self._start, self._model = setting.wiring, start, start.model

    def __call__(self, values: Values, seed: Any) -> Case:
        model, start = self._model, self._start
        states = {name: value for name, value in values.items() if name in model.states}
        others = {name: value for name, value in values.items() if name not in states}
        (u, p), x = self._vectors(others), start.x.copy()
        if start.origin == "initial":
            if not all(value.is_number for value in starts_of(model).values()):
                x = vector(model.with_parameters(others).with_initial(states).initial)
        elif self._rests:
            found = _follow(self._steady, (x, *self._vectors({})), u, p, ())
            if found is None:
                raise ConvergenceError("this plant has no equilibrium near the loop's start")
            x = found[0]
        x[[model.states.index(name) for name in states]] = list(states.values())
        if start.step is None or start.setpoints is None:
            return Case(x, others, 0.0, seed)
        return Case(
            x, others, self._outputs(0, x, u, p) * (1 + start.step) - start.setpoints.values[-1], seed
        )

    def point(self, case: Case) -> Case | None:
        """Return another plant's operating point: where a step starts, or else one of the same outputs."""
        point, wiring = self._start.point, self._wiring
        if self._start.origin == "at" and self._start.step is not None:
            return case
        if point is None or len(wiring.inputs) != len(wiring.outputs):
            return None
        known = (point.x, *self._vectors(point.values))
        targets = self._outputs(0, *known).tolist()
        found = _follow(self._held, known, *self._vectors({**point.values, **case.values}), targets)
        if found is None:
            return None
        inputs = dict(zip(self._model.inputs, found[1].tolist(), strict=True))
        inside = all(self._model.ranges[n][0] <= inputs[n] <= self._model.ranges[n][1] for n in wiring.inputs)
        return Case(found[0], {**case.values, **inputs}, 0.0, None) if inside else None

    def _vectors(self, values: Mapping[str, float]) -> tuple[Array, Array]:
        u, p = (
            {n: values.get(n, v) for n, v in own.items()}
            for own in (self._model.inputs, self._model.parameters)
        )
        return vector(u), vector(p)

    @cached_property
    def _steady(self) -> Steady:
        return Steady(self._model)

    @cached_property
    def _held(self) -> Steady:
        return Steady(self._model, self._wiring.inputs, list(self._wiring.outputs.values()))

    @cached_property
    def _outputs(self) -> Any:
        return measure(self._model, self._wiring.outputs.values())

    @cached_property
    def _rests(self) -> bool:
        still = self._steady.residual(self._start.x, *self._vectors({})) <= RESIDUAL
        return still and system_of(self._model).is_autonomous

    def __getstate__(self) -> dict[str, Any]:
        # What is cached holds CasADi buffers, which do not pickle.
        return {name: vars(self)[name] for name in ("_wiring", "_start", "_model")}


def _follow(
    steady: Steady, known: tuple[Array, ...], u: Array, p: Array, targets: Any
) -> tuple[Array, Array] | None:
    """Move a steady state to other values in small steps, so that it stays on its own branch."""
    (first, u0, p0), found = known, (known[0], known[1])
    for share in np.arange(1, 9) / 8:
        moved = steady.solve(
            found[0], found[1] + (u - u0) / 8, p0 + share * (p - p0), totals=first, targets=targets
        )
        if moved is None:
            return None
        found = moved
    return found
