"""The steady state and the constant input that hold an output at a set-point."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.checks import finite, table
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError, listed, located
from epicontrol.core.result import Result, plain
from epicontrol.feedback.signals import numbers, read_inputs, read_outputs
from epicontrol.feedback.steady import Steady
from epicontrol.model.model import Model, require_autonomous, require_classical, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import known_name

Root = tuple[Array, Array]


@dataclass(frozen=True, repr=False, eq=False)
class OperatingPoint(Result):
    """A steady state at which an output has its set-point. Pass it as ``at`` to `linearize` or `Loop`.

    Attributes
    ----------
    model
        The model, with its inputs resting at this point's values.
    input, output
        As they were named: one name, or a tuple of several.
    setpoint
        The value of each output.
    state
        The value of each state. A running count, such as deaths, keeps its initial value.
    eigenvalues
        With the inputs held, and without those of conserved totals and running counts.
    residual
        The largest error of an equation, relative to the size of its terms.
    others
        How many other operating points the search found. ``guess`` chooses among them.
    """

    model: Model
    input: str | tuple[str, ...]
    output: str | tuple[str, ...]
    setpoint: Mapping[str, float]
    state: Mapping[str, float]
    eigenvalues: ComplexArray
    residual: float
    others: int

    @property
    def inputs(self) -> dict[str, float]:
        """The value of every input."""
        return dict(self.model.inputs)

    @property
    def stable(self) -> bool | None:
        """Whether the point attracts without feedback; ``None`` if the linearization cannot tell."""
        growth = self.eigenvalues.real.max(initial=-np.inf)
        return None if abs(growth) <= 1e-10 * np.abs(self.eigenvalues).max(initial=0) else bool(growth < 0)

    def to_dict(self) -> dict[str, Any]:
        """Return the point as plain data."""
        names = (
            "input",
            "output",
            "setpoint",
            "inputs",
            "state",
            "eigenvalues",
            "stable",
            "residual",
            "others",
        )
        return {name: plain(getattr(self, name)) for name in names}


def operating_point(
    model: Model,
    *,
    input: str | Sequence[str] | None = None,
    output: str | Sequence[str] | None = None,
    setpoint: Any,
    guess: Mapping[str, float] | None = None,
) -> OperatingPoint:
    """Find the constant input, and the steady state, that hold an output at a set-point.

    Newton's method runs from many starts, with the exact Jacobian, and a root counts only if its
    residual is under 1e-9. Conserved totals keep their initial values. Of several roots, one with
    infection is preferred, then a stable one, then the one whose input is nearest its resting value.

    Parameters
    ----------
    model
        A classical model with constant rates.
    input
        An input or a parameter, or a list of them. By default the model's only input.
    output
        Any expression, or a list as long as ``input``. By default the model's only output.
    setpoint
        The value of the output, or one for each.
    guess
        Values of some states or inputs. The root nearest to them is returned.

    Raises
    ------
    InfeasibleError
        If the set-point needs an input outside its range. The message gives that input.
    ConvergenceError
        If no root is found.

    Examples
    --------
    >>> import epicontrol as ec
    >>> point = operating_point(ec.load("sir_vital"), input="mask", output="i", setpoint=0.04)
    >>> print(f"{point.inputs['mask']:.6f} {point.state['s']:.4f}")
    0.870588 0.5232
    """
    require_classical(model, "an operating point")
    require_autonomous(model, "an operating point")
    model, inputs = read_inputs(model, input)
    outputs = read_outputs(model, output)
    if len(inputs) != len(outputs):
        cause = f"{len(inputs)} input(s) cannot set {len(outputs)} output(s)"
        raise InputError(cause, "Name as many inputs as outputs.")
    targets = dict(zip(outputs, numbers(setpoint, list(outputs), "setpoint").tolist(), strict=True))
    search = _Search(
        model, inputs, Steady(model, inputs, list(outputs.values())), targets, _read(model, guess)
    )
    (x, u), *others = search.admissible()
    steady, p = search.steady, vector(model.parameters)
    return OperatingPoint(
        model.with_parameters({name: u[list(model.inputs).index(name)] for name in inputs}),
        inputs[0] if len(inputs) == 1 else inputs,
        next(iter(outputs)) if len(outputs) == 1 else tuple(outputs),
        targets,
        dict(zip(model.states, x.tolist(), strict=True)),
        np.sort(np.linalg.eigvals(steady.jacobian(x, u, p)).astype(complex)),
        steady.residual(x, u, p, list(targets.values())),
        len(others),
    )


def _read(model: Model, guess: Any) -> dict[str, float]:
    names = [*model.states, *model.inputs]
    with located("guess"):
        return {known_name(key, names, "name"): finite(v, str(key)) for key, v in table(guess, "").items()}


@dataclass(frozen=True)
class _Search:
    model: Model
    inputs: tuple[str, ...]
    steady: Steady
    targets: Mapping[str, float]
    guess: Mapping[str, float]

    def admissible(self) -> list[Root]:
        """Return the roots within every range, the preferred one first."""
        roots = sorted(self._roots(), key=self._rank)
        wanted = listed(f"{name} = {value:g}" for name, value in self.targets.items())
        if not roots:
            cause = f"no steady state with {wanted} was found for any value of {listed(self.inputs)}"
            remedy = "There may be none, as in an epidemic without births. If you know of one, give guess=."
            raise ConvergenceError(cause, remedy)
        if inside := [self._held(root) for root in roots if not self._outside(root)]:
            return inside
        cause = f"holding {wanted} needs {listed(self._outside(roots[0]))}"
        raise InfeasibleError(cause, "Choose another set-point, or widen the range.")

    def _roots(self) -> list[Root]:
        found: list[Root] = []
        p, totals = vector(self.model.parameters), self._initial
        for x, u in self._starts():
            with np.errstate(all="ignore"):
                root = self.steady.solve(x, u, p, totals=totals, targets=list(self.targets.values()))
            if root and not any(np.allclose(root[0], old, 1e-6, 1e-9 * abs(old).max()) for old, _ in found):
                found.append(root)
            if len(x) > 50 and found and not self._outside(found[-1]):
                break  # each start is costly here
        return found

    @property
    def _initial(self) -> Array:
        states = self.model.states
        return np.array(
            [self.model.initial.get(name, self.guess.get(name, 1 / len(states))) for name in states]
        )

    def _starts(self) -> Iterator[Root]:
        model, random, initial = self.model, np.random.default_rng(0), self._initial
        size, moving = np.abs(initial).max() or 1.0, self.steady.moving
        x = np.array([self.guess.get(name, value) for name, value in zip(model.states, initial, strict=True)])
        u = np.array([self.guess.get(n, v) if n in self.inputs else v for n, v in model.inputs.items()])
        yield x, u
        signed = np.array([model.ranges[model.states[k]][0] < 0 for k in moving], dtype=bool)
        for attempt in range(60 if len(x) <= 50 else 12):
            x, u = x.copy(), u.copy()
            # Without initial values the scale of the states is unknown.
            spread = size * 10 ** random.uniform(0, 10) if attempt % 2 and not model.initial else size
            x[moving] = spread * 10 ** random.uniform(-1 - attempt % 4, attempt % 3 / 2, len(moving))
            x[moving] *= np.where(signed & (attempt % 2 == 1), random.choice([-1, 1], len(moving)), 1)
            for name in self.inputs:
                u[list(model.inputs).index(name)] = _some_value(model, name, random)
            yield x, u

    def _values(self, root: Root) -> dict[str, float]:
        return dict(zip((*self.model.states, *self.model.inputs), np.concatenate(root).tolist(), strict=True))

    def _outside(self, root: Root) -> list[str]:
        return [
            f"{name} = {value:.6g}, outside its range {system_of(self.model).ranges[name]}"
            for name, value in self._values(root).items()
            if not np.isclose(value, np.clip(value, *self.model.ranges[name]), rtol=1e-9, atol=1e-12)
        ]

    def _held(self, root: Root) -> Root:
        low, high = np.array([self.model.ranges[name] for name in self.model.inputs]).T
        return root[0], np.clip(root[1], low, high)

    def _rank(self, root: Root) -> tuple[float, ...]:
        values, model = self._values(root), self.model
        distance = sum(abs(values[n] - v) / (abs(values[n]) + abs(v) + 1e-300) for n, v in self.guess.items())
        infected = sum(values[name] for name in model.infected) > 1e-12 * np.abs(root[0]).max()
        growth = np.linalg.eigvals(self.steady.jacobian(*root, vector(model.parameters))).real.max(initial=-1)
        return distance, not infected, growth >= 0, float(np.abs(root[1] - vector(model.inputs)).sum())


def _some_value(model: Model, name: str, random: np.random.Generator) -> float:
    (low, high), resting = model.ranges[name], model.inputs[name]
    if np.isfinite(high - low):
        return float(low + (high - low) * random.uniform() ** random.choice([1, 4]))
    return float(np.clip((resting or 0.1) * 10 ** random.uniform(-2, 1), low, high))
