"""A linear-quadratic regulator and a Kalman observer, joined into one controller of the error."""

from __future__ import annotations

import itertools
from contextlib import suppress
from typing import Any, NamedTuple

import control as ct
import flint
import numpy as np
from scipy import linalg

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError
from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.screen import DELAY_ORDER, PLANT_ORDER
from epicontrol.linear.plant import Plant
from epicontrol.linear.statespace import balanced, delayed, modes, realized, reduced, to_transfer
from epicontrol.linear.systems import matrices_of
from epicontrol.linear.transfer import Matrices, Transfer, tidy

MAX_STATES = 200
_MAX_EXACT = 30
#: What to do about weights that are far apart.
SCALE_WEIGHTS = "Weights are in the model's own units: divide each by the square of its signal's usual size."


class Weights(NamedTuple):
    """The cost ``x' states x + output*y^2 + input*u^2``, and noises relative to that of the reports.

    ``noise`` enters with the input. ``drift`` moves a disturbance there, and 0 means that there is none.
    """

    states: Array | None
    output: float
    input: float
    noise: float
    drift: float


class Regulator:
    """A plant's matrices, scaled, and rid of the modes at 0 that no Riccati equation can take."""

    def __init__(self, problem: Problem) -> None:
        self._problem, given = problem, problem.given
        if isinstance(given, Plant):
            own = given._matrices
        else:
            own = matrices_of(given) if isinstance(given, ct.StateSpace) else realized(problem.plant)
        self.size = len(own.b)
        if not len(problem.plant.poles):
            raise InputError("a plain gain has no state to feed back", "Use design_pi.", "plant")
        if self.size > MAX_STATES:
            cause = f"LQR takes a plant of at most {MAX_STATES} states, not {self.size}"
            raise InputError(cause, "Use design_pid or design_lead_lag.", "plant")
        if np.any(problem.plant.hidden.real > 0):
            cause = "a growing mode cannot be moved by the input, or cannot be seen in the output"
            raise InfeasibleError(cause, "Choose another input or output.")
        a, b, c, d = delayed(own, problem.plant.delay, DELAY_ORDER)
        scaled = Matrices(a / problem.speed, b / problem.speed, c / problem.size, d / problem.size)
        (a, b, c, d), self._units = balanced(scaled, scaled=True)
        # Conserved totals go first, then counters.
        idle = 0 in problem.plant.hidden
        self._moved = _beyond_null(a.T, b) if idle else np.eye(len(a))
        a, b, c = self._moved.T @ a @ self._moved, b @ self._moved, c @ self._moved
        seen = _beyond_null(a, c) if idle else np.eye(len(a))
        self._basis = self._moved @ seen
        self._system = Matrices(seen.T @ a @ seen, b @ seen, c @ seen, d)

    def state_feedback(self, weights: Weights) -> tuple[Array, Any]:
        """Return the regulator's gain in the scaled states, and its poles."""
        a, b, c, d = self._system
        output = weights.output * self._problem.size**2 / weights.input
        cost = output * np.outer(c, c) + self._state_cost(weights.states) / weights.input
        gain = _riccati_gain(a, b, cost, 1 + output * d**2, output * d * c)
        return gain, modes(a - np.outer(b, gain)) * self._problem.speed

    def _state_cost(self, states: Array | None) -> Any:
        if states is None:
            return 0.0
        whole = np.pad(states, (0, len(self._units) - self.size)) * np.outer(self._units, self._units)
        moved, kept = (np.trace(basis.T @ whole @ basis) for basis in (self._moved, self._basis))
        if moved > kept * (1 + 1e-9):
            cause = "a weighted state is a counter that the output does not show, so no observer follows it"
            raise InputError(cause, "Give it the weight 0.", "state_weight")
        return self._basis.T @ whole @ self._basis

    def build(self, weights: Weights) -> tuple[Transfer, dict[str, Any]]:
        """Return the controller of the true plant, and its parameters in the plant's own states."""
        speed, size = self._problem.speed, self._problem.size
        gain, poles = self.state_feedback(weights)
        (a, b, c, d), count = self._system, len(gain)
        if weights.drift:
            a = np.block([[a, b[:, None]], [np.zeros(count + 1)]])
            b, c, gain = np.append(b, 0), np.append(c, d), np.append(gain, 1)
        noise = weights.noise * size**2
        spread = noise * np.outer(b, b)
        spread[-1, -1] += weights.drift * (size / speed) ** 2
        correction = _riccati_gain(a.T, c, spread, 1 + noise * d**2, noise * d * b)
        controller = reduced(_joined(Matrices(a, b, c, d), gain, correction), PLANT_ORDER + DELAY_ORDER)
        parameters = {
            "state_gain": self._basis @ gain[:count] / self._units,
            "observer_gain": self._basis @ correction[:count] * self._units * speed / size,
            "disturbance_gain": float(correction[count:].sum() * speed / size),
            "input_weight": weights.input,
            "process_noise": weights.noise,
            "disturbance_drift": weights.drift,
            "regulator_poles": poles,
            "observer_poles": modes(a - np.outer(correction, c)) * speed,
        }
        return self._problem.restore(controller), parameters


def _joined(system: Matrices, gain: Array, correction: Array) -> Transfer:
    """Return the controller: exactly, where high gains drown the plant's own rates in rounding."""
    a, b, c, d = system
    inner = (a - np.outer(b, gain)) - np.outer(correction, c - d * gain)
    try:
        return to_transfer(Matrices(inner, correction, gain, 0.0))
    except ConvergenceError:
        if len(a) > _MAX_EXACT:
            raise ConvergenceError("the controller is lost in rounding", SCALE_WEIGHTS) from None
    row, column = rational([gain]), rational(correction[:, None])
    exact = rational(a) - rational(b[:, None]) * row - column * (rational([c]) - rational([[d]]) * row)
    below = exact.charpoly()
    above = (exact - column * row).charpoly() - below
    return Transfer(float(above[above.degree()]), _roots(above), _roots(below)).minimal()


def rational(rows: Any) -> flint.fmpq_mat:
    """Return a matrix of floats as the rationals that they are."""
    return flint.fmpq_mat([[flint.fmpq(*float(entry).as_integer_ratio()) for entry in row] for row in rows])


def _roots(polynomial: flint.fmpq_poly) -> ComplexArray:
    return tidy([complex(root) for root, times in polynomial.complex_roots() for _ in range(times)])


def _beyond_null(a: Array, row: Array) -> Array:
    """An orthonormal basis of what is left without the directions that ``a`` and ``row`` both annul."""
    basis = np.eye(len(a))
    a, row = a / (np.linalg.norm(a) or 1.0), row / np.linalg.norm(row)
    while True:
        _, singular, right = np.linalg.svd(np.vstack([basis.T @ a @ basis, row @ basis]))
        if singular[-1] > 1e-13:
            return basis
        basis = basis @ right[singular > 1e-13].T


def _riccati_gain(a: Array, b: Array, cost: Array, effort: float, cross: Array) -> Array:
    """Solve on each of several time scales until the gain is stabilizing: stiff equations defeat some."""
    rates = np.abs(modes(a))
    for rate, balance in itertools.product(
        (1.0, rates.max() or 1e3, (rates.max() or 1e-3) ** 0.5), (True, False)
    ):
        with np.errstate(invalid="ignore"), suppress(linalg.LinAlgError, ValueError):
            solution = linalg.solve_continuous_are(
                a / rate, b[:, None] / rate, (cost + cost.T) / 2, effort, s=cross[:, None], balanced=balance
            )
            gain = (b @ solution / rate + cross) / effort
            if np.all(np.linalg.eigvals(a - np.outer(b, gain)).real < 0):
                return np.asarray(gain)
    cause = "the Riccati equation has no stabilizing solution that can be computed"
    raise ConvergenceError(cause, f"Weight every undamped mode. {SCALE_WEIGHTS}")
