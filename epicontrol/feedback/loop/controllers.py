"""Controllers in the two forms that a loop runs: matrices, or a Python call."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
from scipy import linalg

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, quoted, unknown_name
from epicontrol.feedback import signals

MAX_ORDER = 60


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """``c' = A c + B e``, ``u = bias + C c + D e``; with a ``period``, ``c'`` is the next value of ``c``."""

    A: Array
    B: Array
    C: Array
    D: Array
    period: float | None = None

    @property
    def order(self) -> int:
        return len(self.A)

    def sampled(self, period: float | None) -> LinearLaw:
        """Return the law for decisions every ``period``, by Tustin's rule."""
        if period is None or self.period is not None:
            return self
        identity = np.eye(self.order)
        try:
            inverse = np.linalg.inv(identity - period / 2 * self.A)
        except np.linalg.LinAlgError:
            raise InputError("the controller has a pole at 2/period", "Shorten the period.") from None
        B = period * inverse @ self.B
        return LinearLaw(2 * inverse - identity, B, self.C @ inverse, self.D + self.C @ B / 2, period)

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

    def __reduce__(self) -> tuple[Any, ...]:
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
        """Return the law for decisions every ``period``."""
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


def unwrap(controller: Any) -> Any:
    """Return the python-control system inside a design or a discrete form, or else the argument."""
    if callable(controller):
        return controller
    return getattr(controller, "controller", getattr(controller, "system", controller))


def is_function(controller: Any) -> bool:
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
        return _static(np.zeros(shape) if controller is None else _gain(controller, shape))
    if (controller.noutputs, controller.ninputs) != shape:
        cause = f"it maps {controller.ninputs} error(s) to {controller.noutputs} input(s)"
        raise InputError(cause, f"The loop has {shape[1]} output(s) and {shape[0]} input(s).", "controller")
    own = _own_period(controller.dt, period)
    if hasattr(controller, "A"):
        A, B, C, D = (np.array(getattr(controller, name), dtype=float) for name in "ABCD")
        law = LinearLaw(A, B, C, D)
    elif hasattr(controller, "num"):
        law = _from_entries(controller.num, controller.den, shape)
    elif hasattr(controller, "dynamics"):
        return PythonLaw(controller, inputs, outputs, named, own)
    else:
        raise InputError("frequency response data cannot be simulated", "Give a model of it.", "controller")
    if law.order > MAX_ORDER or not all(np.isfinite(part).all() for part in (law.A, law.B, law.C, law.D)):
        remedy = f"Give finite coefficients, and at most {MAX_ORDER} states."
        raise InputError("the controller cannot be used", remedy, "controller")
    return replace(law, period=own)


def _own_period(dt: Any, period: float | None) -> float | None:
    if dt is True:
        if period is None:
            raise InputError("the discrete controller has no sampling time", "Give period=.", "controller")
        return period
    if dt and period is not None and not np.isclose(dt, period, rtol=1e-9, atol=0):
        cause = f"the controller decides every {dt:g}, not every {period:g}"
        raise InputError(cause, "Leave out the period, or discretize for it.", "period")
    return float(dt) if dt else None


def _check_arguments(function: Any) -> None:
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except TypeError:
        remedy = "Give f(t, y), which returns the input for the reported output y."
        raise InputError("the function does not take two arguments", remedy, "controller") from None
    except ValueError:  # a built-in without a signature
        return


def _gain(given: Any, shape: tuple[int, int]) -> Array:
    try:
        usable = isinstance(given, numbers.Real) or (
            signals.is_list(given) and not isinstance(given, Mapping)
        )
        gain = np.array(given if usable else np.nan, dtype=float)
    except (TypeError, ValueError):
        gain = np.array(np.nan)
    fits = gain.shape == shape or (gain.size == shape[0] * shape[1] and 1 in shape)
    if not fits or not np.isfinite(gain).all():
        remedy = f"Give a python-control system, a design, a {shape[0]} by {shape[1]} gain or f(t, y)."
        raise InputError(f"{quoted(given)} is not a controller for this loop", remedy, "controller")
    return gain.reshape(shape)


def _static(gain: Array) -> LinearLaw:
    return LinearLaw(np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0)), gain)


def _from_entries(above: Any, below: Any, shape: tuple[int, int]) -> LinearLaw:
    """Realize each entry on its own, which python-control cannot do without slycot."""
    entries = [(i, j, from_polynomials(above[i][j], below[i][j])) for i, j in np.ndindex(shape)]
    rows, columns = np.eye(shape[0]), np.eye(shape[1])
    return LinearLaw(
        linalg.block_diag(*(law.A for _, _, law in entries)),
        np.vstack([law.B * columns[j] for _, j, law in entries]),
        np.hstack([rows[:, [i]] * law.C for i, _, law in entries]),
        np.array([law.D.item() for _, _, law in entries]).reshape(shape),
    )


def from_polynomials(numerator: Sequence[float] | Array, denominator: Sequence[float] | Array) -> LinearLaw:
    """Return a transfer function in companion form. SciPy's would drop coefficients under 1e-14."""
    above, below = (np.trim_zeros(np.array(part, dtype=float), "f") for part in (numerator, denominator))
    if len(above) > len(below):
        remedy = "Filter the derivative, as in kd*s/(tau*s + 1)."
        raise InputError("it has more zeros than poles, so it cannot be built", remedy, "controller")
    order = len(below) - 1
    above, below = np.pad(above, (order + 1 - len(above), 0)) / below[0], below / below[0]
    A = np.eye(order, k=-1)
    A[:1] = -below[1:]
    return LinearLaw(A, np.eye(order, 1), (above - above[0] * below)[None, 1:], above[None, :1])
