"""The steady state and the constant input that hold an output at a set-point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epicontrol.analysis.equilibria.set_point import SetPointSolver, SteadyPoint
from epicontrol.core.arrays import ComplexArray
from epicontrol.core.checks import finite, table
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError, listed, located
from epicontrol.core.result import Result
from epicontrol.feedback.signals import numbers
from epicontrol.model.arguments import read_inputs, read_outputs
from epicontrol.model.model import Model, require_autonomous, require_classical, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import known_name
from epicontrol.model.types import ByName, Expressions, Names, PerSignal

# With more states than this, each start is so costly that the first admissible root is taken.
_LARGE = 50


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

    _json = "input output setpoint inputs state eigenvalues stable residual others"

    @property
    def inputs(self) -> dict[str, float]:
        """The value of every input."""
        return dict(self.model.inputs)

    @property
    def stable(self) -> bool | None:
        """Whether the point attracts without feedback; ``None`` if the linearization cannot tell."""
        growth = self.eigenvalues.real.max(initial=-np.inf)
        return None if abs(growth) <= 1e-10 * np.abs(self.eigenvalues).max(initial=0) else bool(growth < 0)


def operating_point(
    model: Model,
    *,
    input: Names | None = None,
    output: Expressions | None = None,
    setpoint: PerSignal[float],
    guess: ByName[float] | None = None,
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

    Returns
    -------
    OperatingPoint
        The state, the inputs, and the eigenvalues there.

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
    solver = SetPointSolver(model, inputs, list(outputs.values()))
    (x, u), *others = _admissible_roots(model, inputs, solver, targets, _read_guess(model, guess))
    p = vector(model.parameters)
    return OperatingPoint(
        model.with_parameters({name: u[list(model.inputs).index(name)] for name in inputs}),
        inputs[0] if len(inputs) == 1 else inputs,
        next(iter(outputs)) if len(outputs) == 1 else tuple(outputs),
        targets,
        dict(zip(model.states, x.tolist(), strict=True)),
        solver.eigenvalues(x, u, p),
        solver.residual(x, u, p, list(targets.values())),
        len(others),
    )


def _read_guess(model: Model, guess: ByName[float] | None) -> dict[str, float]:
    names = [*model.states, *model.inputs]
    with located("guess"):
        return {known_name(key, names, "name"): finite(v, str(key)) for key, v in table(guess, "").items()}


def _admissible_roots(
    model: Model,
    inputs: Sequence[str],
    solver: SetPointSolver,
    targets: Mapping[str, float],
    guess: Mapping[str, float],
) -> list[SteadyPoint]:
    """Return the roots within every range, the preferred one first."""

    def rank(root: SteadyPoint) -> tuple[float, ...]:
        values = _by_name(model, root)
        distance = sum(abs(values[n] - v) / (abs(values[n]) + abs(v) + 1e-300) for n, v in guess.items())
        infected = sum(values[name] for name in model.infected) > 1e-12 * np.abs(root[0]).max()
        growth = solver.eigenvalues(*root, vector(model.parameters)).real.max(initial=-1)
        return distance, not infected, growth >= 0, float(np.abs(root[1] - vector(model.inputs)).sum())

    roots = []
    for root in solver.search(list(targets.values()), guess):
        roots.append(root)
        if len(model.states) > _LARGE and not _outside(model, root):
            break
    wanted = listed(f"{name} = {value:g}" for name, value in targets.items())
    if not roots:
        cause = f"no steady state with {wanted} was found for any value of {listed(inputs)}"
        remedy = "There may be none, as in an epidemic without births. If you know of one, give guess=."
        raise ConvergenceError(cause, remedy)
    roots.sort(key=rank)
    low, high = np.array([model.ranges[name] for name in model.inputs]).T
    if inside := [(x, np.clip(u, low, high)) for x, u in roots if not _outside(model, (x, u))]:
        return inside
    cause = f"holding {wanted} needs {listed(_outside(model, roots[0]))}"
    raise InfeasibleError(cause, "Choose another set-point, or widen the range.")


def _by_name(model: Model, root: SteadyPoint) -> dict[str, float]:
    return dict(zip((*model.states, *model.inputs), np.concatenate(root).tolist(), strict=True))


def _outside(model: Model, root: SteadyPoint) -> list[str]:
    return [
        f"{name} = {value:.6g}, outside its range {system_of(model).ranges[name]}"
        for name, value in _by_name(model, root).items()
        if not np.isclose(value, np.clip(value, *model.ranges[name]), rtol=1e-9, atol=1e-12)
    ]
