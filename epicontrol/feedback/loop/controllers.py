"""Controllers in the two forms that a loop runs: matrices, or a Python call."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, quoted, unknown_name
from epicontrol.feedback import signals
from epicontrol.linear.lti import companion, sample
from epicontrol.model.arguments import is_list
from epicontrol.model.types import PerSignal

if TYPE_CHECKING:
    import control

    from epicontrol.linear.design.result import Design
    from epicontrol.linear.discrete import Discrete

Controller: TypeAlias = (
    "control.InputOutputSystem | Design | Discrete | float | ArrayLike | Callable[..., PerSignal[float]]"
)
"""A python-control system, a design or its discrete form, a gain or a matrix of them, or ``f(t, y)``."""

MAX_ORDER = 60


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """``c' = A c + B e``, ``u = bias + C c + D e``; with a ``period``, ``c'`` is the next value of ``c``.

    ``source`` is the controller as it was given.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    period: float | None = None
    source: Any = None

    @property
    def order(self) -> int:
        return len(self.A)

    def sampled(self, period: float | None) -> LinearLaw:
        """Return the law for a sampling period, by Tustin's rule."""
        if period is None or self.period is not None:
            return self
        if not self.order:
            return replace(self, period=period)
        # A companion form is so badly scaled that SciPy would warn. Balancing is by powers of 2, so exact.
        A, (scale, _) = linalg.matrix_balance(self.A, permute=False, separate=True)
        try:
            A, B, C, D = sample((A, self.B / scale[:, None], self.C * scale, self.D), period)
        except np.linalg.LinAlgError:
            raise InputError("the controller has a pole at 2/period", "Shorten the period.") from None
        return LinearLaw(A * scale[:, None] / scale, B * scale[:, None], C / scale, D, period, self.source)

    @cached_property
    def integrators(self) -> Array:
        """The projection on the modes that integrate, along all the others."""
        if not self.order:
            return self.A
        drift, scale = linalg.matrix_balance(self.A - np.eye(self.order) * bool(self.period), permute=False)
        small = 1e-9 * (np.abs(drift).max() + bool(self.period))
        # Rounding splits a double pole by the square root of its own size.
        near = np.sort(np.abs(np.linalg.eigvals(drift)))
        if self.order > 1 and near[1] <= 100 * small:
            small *= 100
        T, Z, k = linalg.schur(drift, sort=lambda real, imaginary: np.hypot(real, imaginary) <= small)
        if k in (0, self.order):
            return np.eye(self.order) * bool(k)
        coupling = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:])
        projection = Z[:, :k] @ (Z[:, :k].T + coupling @ Z[:, k:].T)
        return np.asarray(scale @ projection @ np.linalg.inv(scale))

    @cached_property
    def packed(self) -> Array:
        """The matrices column by column, with the projection and the map from an input to the integrators."""
        P = self.integrators
        back = P @ np.linalg.pinv(self.C @ P)
        return np.concatenate([part.ravel("F") for part in (self.A, self.B, self.C, self.D, P, back)])

    @cached_property
    def fastest(self) -> float:
        """The rate of the fastest mode in continuous time."""
        return 0.0 if self.period else float(np.abs(np.linalg.eigvals(self.A)).max(initial=0))


class _Reading(float):
    """The one output of a loop: a number, which also answers to its name."""

    _values: Mapping[str, float]

    def __new__(cls, values: Mapping[str, float]) -> _Reading:
        reading = super().__new__(cls, *values.values())
        reading._values = values
        return reading

    def __getitem__(self, name: str) -> float:
        if name not in self._values:
            raise unknown_name("output", name, self._values, "List in output= all that the controller reads.")
        return self._values[name]

    def __reduce__(self) -> tuple[type[float], tuple[float]]:
        return float, (float(self),)


@dataclass(frozen=True, eq=False)
class PythonLaw:
    """A function ``f(t, y)`` that returns the input, or a nonlinear python-control system of the error.

    Attributes
    ----------
    named
        Whether the function gets a dict of outputs, and not one number.
    """

    source: Any
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    named: bool
    period: float | None = None

    @cached_property
    def is_system(self) -> bool:
        return hasattr(self.source, "dynamics")

    @property
    def order(self) -> int:
        return int(self.source.nstates or 0) if self.is_system else 0

    def sampled(self, period: float | None) -> PythonLaw:
        """Return the law for a sampling period."""
        if period is not None and self.period is None and self.order:
            remedy = "Leave out the period, or give a discrete-time system."
            raise InputError("a continuous nonlinear controller has no discrete form", remedy, "period")
        return self

    def __call__(
        self, t: float, state: Array, seen: Array, setpoint: Array, bias: Array
    ) -> tuple[Array, Array]:
        """Return the command, and the controller's next state or its rate of change."""
        if self.is_system:
            given = bias + np.ravel(self.source.output(t, state, setpoint - seen))
            state = np.ravel(self.source.dynamics(t, state, setpoint - seen)) if self.order else state
        else:
            values = dict(zip(self.outputs, seen.tolist(), strict=True))
            given = self.source(t, values if self.named else _Reading(values))
        if isinstance(given, float) and given - given == 0:
            return np.full(len(bias), given), state
        if isinstance(given, bool | np.bool_):
            given = float(given)
        return signals.numbers(given, self.inputs, f"the controller's value at t = {t:g}"), state

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle refuses a lambda.
        return _restore, (cloudpickle.dumps(self.source), self.inputs, self.outputs, self.named, self.period)


def _restore(source: bytes, *rest: Any) -> PythonLaw:
    return PythonLaw(cloudpickle.loads(source), *rest)


Law = LinearLaw | PythonLaw


def unwrap(controller: Controller | None) -> Any:
    """Return the python-control system inside a design or a discrete form, or else the argument."""
    if callable(controller):
        return controller
    return getattr(controller, "controller", getattr(controller, "system", controller))


def is_function(controller: object) -> bool:
    """Whether a controller is a plain Python function; python-control's systems are callable too."""
    return callable(controller) and not hasattr(controller, "ninputs")


def read_law(
    controller: Any, inputs: tuple[str, ...], outputs: tuple[str, ...], named: bool, period: float | None
) -> Law:
    """Return any kind of controller as a law, in its own time base."""
    shape = len(inputs), len(outputs)
    if is_function(controller):
        _check_arguments(controller)
        return PythonLaw(controller, inputs, outputs, named)
    if not hasattr(controller, "ninputs"):
        return _static(controller, shape)
    if (controller.noutputs, controller.ninputs) != shape:
        cause = f"it maps {controller.ninputs} error(s) to {controller.noutputs} input(s)"
        raise InputError(cause, f"The loop has {shape[1]} output(s) and {shape[0]} input(s).", "controller")
    own = _own_period(controller.dt, period)
    if hasattr(controller, "A"):
        A, B, C, D = (np.array(getattr(controller, name), dtype=float) for name in "ABCD")
        law = LinearLaw(A, B, C, D)
    elif hasattr(controller, "num"):
        law = _realization(controller, shape)
    elif hasattr(controller, "dynamics"):
        return PythonLaw(controller, inputs, outputs, named, own)
    else:
        raise InputError("frequency response data cannot be simulated", "Give a model of it.", "controller")
    if law.order > MAX_ORDER or not all(np.isfinite(part).all() for part in (law.A, law.B, law.C, law.D)):
        remedy = f"Give finite coefficients, and at most {MAX_ORDER} states."
        raise InputError("the controller cannot be used", remedy, "controller")
    return replace(law, period=own, source=controller)


def _own_period(dt: float | None, period: float | None) -> float | None:
    if dt is True:
        if period is None:
            raise InputError("the discrete controller has no sampling period", "Give period=.", "controller")
        return period
    if dt and period is not None and not np.isclose(dt, period, rtol=1e-9, atol=0):
        cause = f"the controller's sampling period is {dt:g}, not {period:g}"
        raise InputError(cause, "Leave out the period, or discretize for it.", "period")
    return float(dt) if dt else None


def _check_arguments(function: Callable[..., object]) -> None:
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except TypeError:
        remedy = "Give f(t, y), which returns the input for the reported output y."
        raise InputError("the function does not take two arguments", remedy, "controller") from None
    except ValueError:  # a built-in without a signature
        return


def _static(given: object, shape: tuple[int, int]) -> LinearLaw:
    """Return a gain as a law without states; ``None`` is a gain of zero."""
    try:
        usable = isinstance(given, numbers.Real) or (is_list(given) and not isinstance(given, Mapping))
        gain = np.zeros(shape) if given is None else np.array(given if usable else np.nan, dtype=float)
    except (TypeError, ValueError):
        gain = np.array(np.nan)
    fits = gain.shape == shape or (gain.size == shape[0] * shape[1] and 1 in shape)
    if not fits or not np.isfinite(gain).all():
        remedy = f"Give a python-control system, a design, a {shape[0]} by {shape[1]} gain or f(t, y)."
        raise InputError(f"{quoted(given)} is not a controller for this loop", remedy, "controller")
    A, B, C = np.zeros((0, 0)), np.zeros((0, shape[1])), np.zeros((shape[0], 0))
    return LinearLaw(A, B, C, gain.reshape(shape), source=given)


def _realization(system: control.TransferFunction, shape: tuple[int, int]) -> LinearLaw:
    """Realize each entry on its own, which python-control cannot do without slycot."""
    places = list(np.ndindex(shape))
    entries = [(system.num[i][j], system.den[i][j]) for i, j in places]
    if any(len(numerator) > len(denominator) for numerator, denominator in entries):
        remedy = "Filter the derivative, as in kd*s/(tau*s + 1)."
        raise InputError("it has more zeros than poles, so it cannot be built", remedy, "controller")
    A, B, C, D = zip(*(companion(*entry) for entry in entries), strict=True)
    rows, columns = np.eye(shape[0]), np.eye(shape[1])
    return LinearLaw(
        linalg.block_diag(*A),
        np.vstack([b * columns[j] for b, (_, j) in zip(B, places, strict=True)]),
        np.hstack([rows[:, [i]] * c for c, (i, _) in zip(C, places, strict=True)]),
        np.reshape(D, shape),
    )
