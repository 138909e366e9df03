"""Linear-quadratic regulators with an observer."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import convolution_matrix

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, finite, positive
from epicontrol.core.errors import InputError
from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.regulator import SCALE_WEIGHTS, Regulator, Weights, rational
from epicontrol.linear.design.result import Design, as_design
from epicontrol.linear.design.screen import roots
from epicontrol.linear.design.search import tune
from epicontrol.linear.frequency import log_gain
from epicontrol.linear.plant import Plant
from epicontrol.linear.spec import Spec
from epicontrol.linear.systems import System
from epicontrol.linear.transfer import Transfer

_HASTY = 1000


def design_lqr(
    plant: System,
    spec: Spec | None = None,
    *,
    state_weight: Any = None,
    input_weight: float | None = None,
    process_noise: float | None = None,
    integral: bool | None = None,
    delay: float = 0,
) -> Design:
    """Design state feedback ``u = -K x`` with a Kalman observer, as one controller of the error.

    With no weight given, the weights are tuned to the specification. With any, they are used as they
    are and the specification is only checked.

    Parameters
    ----------
    plant, spec, delay
        As for `design_lead`. A delay adds four states of a Padé approximant after the plant's own.
    state_weight
        The Q of the cost ``x'Qx + Ru^2``: a number, a diagonal, a matrix or a mapping from state names.
        By default the first term is the square of the output.
    input_weight
        R; 1 by default.
    process_noise
        The intensity of noise at the input, relative to that of the reports. By default it makes the
        observer about three times as fast as the regulator.
    integral
        Whether to estimate and cancel a constant disturbance at the input, which removes the
        steady-state error. By default, if the plant has no integrator or the specification needs another.

    Returns
    -------
    Design
        Its ``parameters`` are ``state_gain``, ``observer_gain``, ``disturbance_gain``, ``input_weight``,
        ``process_noise``, ``disturbance_drift``, ``regulator_poles`` and ``observer_poles``.

    Examples
    --------
    >>> import control
    >>> plant = control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> design_lqr(plant, state_weight=[1, 0], input_weight=1).parameters["state_gain"].round(4)
    array([1.    , 1.4142])
    """
    problem = Problem.read(plant, Spec() if spec is None else spec, delay)
    regulator, integrators = Regulator(problem), problem.plant.integrators
    if integral and integrators < 0:
        raise InputError(
            "the plant's zero at the origin would cancel the integrator", "Leave it out.", "integral"
        )
    needed = integrators == 0 or (integrators > 0 and problem.lacking(0) != problem.lacking(1))
    options = [bool(integral)] if integral is not None else [needed, not needed][: 1 + (integrators >= 0)]
    if state_weight is None and input_weight is None and process_noise is None:
        return tune(problem, [_Tuned(problem, regulator, option) for option in options])
    states = None if state_weight is None else _read_weight(state_weight, plant, regulator.size)
    effort = positive(1 if input_weight is None else input_weight, "input_weight")
    weights = Weights(states, float(states is None), effort, 0.0, 0.0)
    rates = np.abs(regulator.state_feedback(weights)[1])
    pace = min(3 * rates.max(), 1 / (problem.plant.delay or 1e-300))
    matched = np.exp(-2 * np.median(log_gain(problem.plant, pace * np.array([0.83, 1.01, 1.21]))))
    noise = float(matched) if process_noise is None else positive(process_noise, "process_noise")
    controller, parameters = regulator.build(
        weights._replace(noise=noise, drift=options[0] * noise * (pace / 3) ** 2)
    )
    return as_design(problem.assess(controller), "LQR", parameters, _haste(problem.plant, rates.max()))


def _haste(plant: Transfer, rate: float) -> list[str]:
    """Warn of a regulator so fast that the weights are likely to ignore the units, as 1 for head counts."""
    own = max(np.abs(plant.poles).max(), 1 / plant.delay if plant.delay else 0)
    if not own or rate < _HASTY * own:
        return []
    return [f"The regulator is {rate / own:,.0f} times as fast as the plant's fastest mode. {SCALE_WEIGHTS}"]


def _read_weight(weight: Any, plant: System, size: int) -> Array:
    if isinstance(weight, Mapping):
        names = plant.model.states if isinstance(plant, Plant) else getattr(plant, "state_labels", None) or ()
        given = {
            choice(str(name), names, "state"): finite(value, "state_weight") for name, value in weight.items()
        }
        weight = [given.get(name, 0.0) for name in names]
    try:
        matrix = np.asarray(weight, float)
    except (TypeError, ValueError):
        matrix = np.full((), np.nan)
    if matrix.shape not in ((), (size,), (size, size)) or not np.isfinite(matrix).all():
        raise InputError(
            f"not a weight on {size} states", "Give a number, a diagonal or a matrix.", "state_weight"
        )
    matrix = (matrix + matrix.T) / 2 if matrix.ndim == 2 else np.eye(size) * matrix
    if not matrix.any() or np.linalg.eigvalsh(matrix)[0] < -1e-12 * np.abs(matrix).max():
        raise InputError(
            "the cost can be negative, or is 0", "Give a positive semidefinite weight.", "state_weight"
        )
    return np.asarray(matrix)


class _Tuned:
    """The genes are the weight of the output, the noise, and with integral action the drift.

    With one input and one output, the poles of the regulator and the observer are spectral factors,
    and the controller is the one that places them. So a whole generation needs no Riccati equation.
    """

    kind = "LQR"

    def __init__(self, problem: Problem, regulator: Regulator, integral: bool) -> None:
        self._problem, self._regulator, self.integrators = problem, regulator, int(integral)
        self._b, self._a = problem.screen.numerator, problem.screen.denominator

    def bounds(self) -> Array:
        low, high = self._problem.span
        logs = np.linspace(low - 3, high + 4, 30)
        weights = np.clip(-2 * log_gain(self._problem.screen.plant, np.exp(logs)), -50, 50)
        columns = [weights, weights, weights + 2 * logs][: 2 + self.integrators]
        return np.array([(column.min() - 10, column.max() + 4) for column in columns]).T

    def sample(self, crossovers: Array, random: np.random.Generator) -> Array:
        at = crossovers * np.exp(random.normal([[1], [0], [0]], 1, (3, len(crossovers))))
        weights = [
            -2 * log_gain(self._problem.screen.plant, row) + random.normal(0, 1.5, len(row)) for row in at
        ]
        weights[2] += 2 * np.log(at[2])
        return np.column_stack(weights[: 2 + self.integrators])

    @cached_property
    def _placement(self) -> Array:
        """Maps the closed loop's coefficients to the controller's, by the inverse of Sylvester's matrix."""
        order = len(self._a) - 1
        by_below = convolution_matrix(np.pad(self._a, (0, self.integrators)), order + 1)
        by_above = convolution_matrix(np.pad(self._b, (1, 0)), order + self.integrators)
        # Its entries span too many decades for a floating-point inverse.
        exact = rational(np.hstack([by_below, by_above]))
        return np.array([[int(x.p) / int(x.q) for x in row] for row in exact.inv().tolist()])

    def polynomials(self, genes: Array) -> tuple[Array, Array]:
        weights, order = np.exp(genes), len(self._a) - 1
        own, through = _squared(self._a), _squared(self._b)
        observer = own + weights[:, 1:2] * through
        if self.integrators:
            observer = np.pad(observer, ((0, 0), (0, 1))) + weights[:, 2:] * np.pad(through, (1, 0))
        poles = -np.sqrt(-np.hstack([roots(own + weights[:, :1] * through), roots(observer)]))
        closed = np.eye(1, poles.shape[1] + 1, dtype=complex).repeat(len(genes), 0)
        for column in poles.T:
            closed[:, 1:] -= column[:, None] * closed[:, :-1]
        solved = closed.real @ self._placement.T
        above, below = solved[:, order + 1 :], solved[:, : order + 1]
        return np.pad(above, ((0, 0), (1, 0))), np.pad(below, ((0, 0), (0, self.integrators)))

    def build(self, genes: Array) -> tuple[Transfer, dict[str, Any]]:
        output, noise, *drift = map(float, np.exp(genes) / self._problem.size**2)
        return self._regulator.build(
            Weights(None, 1.0, 1 / output, noise, sum(drift) * self._problem.speed**2)
        )


def _squared(polynomial: Array) -> Array:
    """Return ``|p(j w)|^2`` as a polynomial in ``w^2``."""
    on_axis = polynomial * 1j ** np.arange(len(polynomial))[::-1]
    return np.convolve(on_axis, on_axis.conj()).real[::2]
