"""A linear-quadratic regulator and a Kalman observer, joined into one controller of the error."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import control as ct
import flint
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.linalg import convolution_matrix

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.checks import choice, finite, positive
from epicontrol.core.errors import ConvergenceError, InfeasibleError, InputError
from epicontrol.linear.design.problem import DesignProblem
from epicontrol.linear.design.result import Design, as_design
from epicontrol.linear.design.screen import DELAY_ORDER, PLANT_ORDER, roots
from epicontrol.linear.design.search import tune
from epicontrol.linear.frequency import log_gain
from epicontrol.linear.plant import Plant, jacobian_of
from epicontrol.linear.spec import Spec, SpecLike
from epicontrol.linear.statespace import balanced, delayed, modes, realized, reduced, to_transfer
from epicontrol.linear.systems import System, matrices_of
from epicontrol.linear.transfer import Matrices, Transfer, tidy
from epicontrol.model.types import ByName

#: The Q of the cost: a number, a diagonal, a matrix, or a table by state.
StateWeight: TypeAlias = ArrayLike | ByName[float]

MAX_STATES = 200
_MAX_EXACT = 30
_TOO_FAST = 1000
_SCALE_WEIGHTS = "Weights are in the model's own units: divide each by the square of its signal's usual size."


def design_lqr(
    plant: System,
    spec: SpecLike | None = None,
    *,
    state_weight: StateWeight | None = None,
    input_weight: float | None = None,
    process_noise: float | None = None,
    integral: bool | None = None,
    delay: float = 0,
) -> Design:
    """Design state feedback ``u = -K x`` with a Kalman observer, as one controller of the error.

    With no weight given, the weights are tuned to the specification. With any, they are used as they
    are and the specification is only checked. The gains are those of ``control.lqr`` and ``control.lqe``.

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

    References
    ----------
    Anderson and Moore (1990), *Optimal Control: Linear Quadratic Methods*, Prentice-Hall.

    Examples
    --------
    >>> import control
    >>> plant = control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> design_lqr(plant, state_weight=[1, 0], input_weight=1).parameters["state_gain"].round(4)
    array([1.    , 1.4142])
    """
    problem = DesignProblem.read(plant, Spec() if spec is None else spec, delay)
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
    return as_design(
        problem.assess(controller), "LQR", parameters, _speed_warning(problem.plant, rates.max())
    )


def _speed_warning(plant: Transfer, rate: float) -> list[str]:
    """Warn of a regulator so fast that the weights are likely to ignore the units, as 1 for head counts."""
    own = max(np.abs(plant.poles).max(), 1 / plant.delay if plant.delay else 0)
    if not own or rate < _TOO_FAST * own:
        return []
    return [f"The regulator is {rate / own:,.0f} times as fast as the plant's fastest mode. {_SCALE_WEIGHTS}"]


def _read_weight(weight: StateWeight, plant: System, size: int) -> Array:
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
    """The variables are the weight of the output, the noise, and with integral action the drift.

    With one input and one output, the poles of the regulator and the observer are spectral factors,
    and the controller is the one that places them. So a whole generation needs no Riccati equation.
    """

    kind = "LQR"

    def __init__(self, problem: DesignProblem, regulator: Regulator, integral: bool) -> None:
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
        by_denominator = convolution_matrix(np.pad(self._a, (0, self.integrators)), order + 1)
        by_numerator = convolution_matrix(np.pad(self._b, (1, 0)), order + self.integrators)
        # Its entries span too many decades for a floating-point inverse.
        exact = _rational(np.hstack([by_denominator, by_numerator]))
        return np.array([[int(x.p) / int(x.q) for x in row] for row in exact.inv().tolist()])

    def polynomials(self, variables: Array) -> tuple[Array, Array]:
        weights, order = np.exp(variables), len(self._a) - 1
        own, through = _squared(self._a), _squared(self._b)
        observer = own + weights[:, 1:2] * through
        if self.integrators:
            observer = np.pad(observer, ((0, 0), (0, 1))) + weights[:, 2:] * np.pad(through, (1, 0))
        poles = -np.sqrt(-np.hstack([roots(own + weights[:, :1] * through), roots(observer)]))
        closed = np.eye(1, poles.shape[1] + 1, dtype=complex).repeat(len(variables), 0)
        for column in poles.T:
            closed[:, 1:] -= column[:, None] * closed[:, :-1]
        solved = closed.real @ self._placement.T
        numerator, denominator = solved[:, order + 1 :], solved[:, : order + 1]
        return np.pad(numerator, ((0, 0), (1, 0))), np.pad(denominator, ((0, 0), (0, self.integrators)))

    def build(self, variables: Array) -> tuple[Transfer, dict[str, Any]]:
        output, noise, *drift = map(float, np.exp(variables) / self._problem.size**2)
        return self._regulator.build(
            Weights(None, 1.0, 1 / output, noise, sum(drift) * self._problem.speed**2)
        )


def _squared(polynomial: Array) -> Array:
    """Return ``|p(j w)|^2`` as a polynomial in ``w^2``."""
    on_axis = polynomial * 1j ** np.arange(len(polynomial))[::-1]
    return np.convolve(on_axis, on_axis.conj()).real[::2]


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

    def __init__(self, problem: DesignProblem) -> None:
        self._problem, given = problem, problem.given
        if isinstance(given, Plant):
            own = jacobian_of(given)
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

    def state_feedback(self, weights: Weights) -> tuple[Array, ComplexArray]:
        """Return the regulator's gain in the scaled states, and its poles."""
        a, b, c, d = self._system
        output = weights.output * self._problem.size**2 / weights.input
        cost = output * np.outer(c, c) + self._state_cost(weights.states) / weights.input
        riccati = _Riccati(a, b, (cost + cost.T) / 2, 1 + output * d**2, output * d * c)
        gain = riccati.solve(_lqr)
        return gain, modes(a - np.outer(b, gain)) * self._problem.speed

    def _state_cost(self, states: Array | None) -> Array | float:
        if states is None:
            return 0.0
        whole = np.pad(states, (0, len(self._units) - self.size)) * np.outer(self._units, self._units)
        moved, kept = (np.trace(basis.T @ whole @ basis) for basis in (self._moved, self._basis))
        if moved > kept * (1 + 1e-9):
            cause = "a weighted state is a counter that the output does not show, so no observer follows it"
            raise InputError(cause, "Give it the weight 0.", "state_weight")
        return np.asarray(self._basis.T @ whole @ self._basis)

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
        correction = _Riccati(a.T, c, spread, 1 + noise * d**2, noise * d * b).solve(_lqe)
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
            raise ConvergenceError("the controller is lost in rounding", _SCALE_WEIGHTS) from None
    row, column = _rational([gain]), _rational(correction[:, None])
    exact = _rational(a) - _rational(b[:, None]) * row - column * (_rational([c]) - _rational([[d]]) * row)
    denominator = exact.charpoly()
    numerator = (exact - column * row).charpoly() - denominator
    return Transfer(float(numerator[numerator.degree()]), _roots(numerator), _roots(denominator)).minimal()


def _rational(rows: ArrayLike) -> flint.fmpq_mat:
    """Return a matrix of floats as the rationals that they are."""
    return flint.fmpq_mat(
        [[flint.fmpq(*float(entry).as_integer_ratio()) for entry in row] for row in np.asarray(rows, float)]
    )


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


class _Riccati(NamedTuple):
    """The problem of the least ``x' cost x + 2 u cross' x + effort u^2``, for ``x' = a x + b u``."""

    a: Array
    b: Array
    cost: Array
    effort: float
    cross: Array

    def solve(self, solver: Callable[[_Riccati], Array]) -> Array:
        """Solve on one time scale after another, until the gain is the optimal one.

        On a stiff equation python-control may return, without a word, a gain that is not, or is unstable.
        """
        fastest = np.abs(modes(self.a)).max()
        for rate in (1.0, fastest or 1e3, (fastest or 1e-3) ** 0.5):
            with np.errstate(invalid="ignore"), suppress(linalg.LinAlgError, ValueError):
                gain = solver(self._replace(a=self.a / rate, b=self.b / rate)).ravel()
                if self._is_optimal(gain):
                    return gain
        cause = "the Riccati equation has no stabilizing solution that can be computed"
        raise ConvergenceError(cause, f"Weight every undamped mode. {_SCALE_WEIGHTS}")

    def _is_optimal(self, gain: Array) -> bool:
        """Whether a gain is stabilizing, and meets Kalman's return difference equality."""
        a, b, cost, effort, cross = self
        poles = np.linalg.eigvals(a - np.outer(b, gain))
        if not np.all(poles.real < 0):
            return False
        rates = np.abs(poles)
        for omega in 1.07 * np.geomspace(max(rates.min(), 1e-4 * rates.max()), rates.max(), 4):
            x = np.linalg.solve(1j * omega * np.eye(len(a)) - a, b)
            wanted = effort + (x.conj() @ cost @ x + 2 * cross @ x).real
            rounding = 1e-13 * np.abs(x) @ np.abs(cost) @ np.abs(x)
            if not abs(effort * abs(1 + gain @ x) ** 2 - wanted) <= 0.01 * wanted + rounding:
                return False
        return True


def _lqr(problem: _Riccati) -> Array:
    """SciPy's method is named, here and below, so that slycot changes nothing."""
    a, b, cost, effort, cross = problem
    weights = (cost, effort, cross[:, None]) if cross.any() else (cost, effort)
    return np.asarray(ct.lqr(a, b[:, None], *weights, method="scipy")[0])


def _lqe(dual: _Riccati) -> Array:
    """``control.lqe`` takes no correlation of the two noises, so that is taken out first."""
    a, c, noise, measured, cross = dual
    revealed = cross / measured
    a, noise = a.T - np.outer(revealed, c), noise - np.outer(cross, cross) / measured
    return np.asarray(
        ct.lqe(a, np.eye(len(a)), c[None], noise, measured, method="scipy")[0].ravel() + revealed
    )
