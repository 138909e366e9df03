"""The controller structures that can be tuned, each as a map from the unit cube."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import control
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, table
from epicontrol.core.errors import InputError, listed, located
from epicontrol.feedback.loop.controllers import Controller
from epicontrol.linear.lti import transfer_function
from epicontrol.model.quantities import read_range
from epicontrol.model.types import Bounds

#: The ratio of a PID's derivative time to that of its filter.
_FILTER = 10
_RATIO = (1.05, 100.0)


@dataclass(frozen=True, eq=False)
class ControllerStructure:
    """Controllers with a few free numbers.

    Attributes
    ----------
    ends
        Of each number; one that keeps its sign is spread by ratio, and any other evenly.
    parameterize, build
        From those numbers to the parameters, and from the parameters to the controller.
    has_gain
        Whether the first number is a gain, of which less is better and whose sign is unknown.
    """

    name: str
    ends: Array
    parameterize: Callable[..., dict[str, float]]
    build: Callable[..., Controller]
    has_gain: bool

    def parameters(self, shares: Sequence[float], sign: float) -> dict[str, float]:
        """Return the parameters at a point of the unit cube."""
        first, *rest = (
            float(low * (high / low) ** share if low * high > 0 else low + (high - low) * share)
            for (low, high), share in zip(self.ends, shares, strict=True)
        )
        return self.parameterize(sign * first, *rest)


def _pid(kp: float, ki: float = 0, kd: float = 0, filter_time: float = 0) -> control.TransferFunction:
    if not ki:
        return transfer_function(kp, 1)
    return transfer_function([kp * filter_time + kd, kp + ki * filter_time, ki], [filter_time, 1, 0])


def _lead_lag(gain: float, **corners: float) -> control.TransferFunction:
    roots = -np.array(list(corners.values()))
    return transfer_function(gain * np.poly(roots[::2]), np.poly(roots[1::2]))


#: For each kind: which of its numbers, after the gain, are rates; its parameters; and its builder.
_KINDS: dict[str, tuple[tuple[bool, ...], Callable[..., dict[str, float]], Callable[..., Controller]]] = {
    "p": ((), lambda k: {"kp": k}, _pid),
    "pi": ((True,), lambda k, a: {"kp": k, "ki": k * a}, _pid),
    "pid": (
        (True, True),
        lambda k, a, b: {"kp": k, "ki": k * a, "kd": k / b, "filter_time": 1 / (_FILTER * b)},
        _pid,
    ),
    "lead": ((True, False), lambda k, z, r: {"gain": k, "zero": z, "pole": z * r}, _lead_lag),
    "lag": ((True, False), lambda k, z, r: {"gain": k, "zero": z, "pole": z / r}, _lead_lag),
    "lead_lag": (
        (True, False, True, False),
        lambda k, z, r, w, q: {
            "gain": k,
            "lead_zero": z,
            "lead_pole": z * r,
            "lag_zero": w,
            "lag_pole": w / q,
        },
        _lead_lag,
    ),
}


def standard(kind: str, gain: float, horizon: float) -> ControllerStructure:
    """Return a named kind, where ``gain`` turns a typical error into the input's whole range."""
    name = choice(kind.lower().replace("-", "_") if isinstance(kind, str) else kind, _KINDS, "kind")
    rates, parameterize, build = _KINDS[name]
    ends = [
        (1e-3 * gain, 1e4 * gain),
        *((0.1 / horizon, 300 / horizon) if rate else _RATIO for rate in rates),
    ]
    return ControllerStructure(name, np.array(ends), parameterize, build, True)


def custom(build: Callable[..., Controller], gains: Mapping[str, Bounds] | None) -> ControllerStructure:
    """Return the controllers that a user's function makes from keyword arguments within ranges."""
    with located("gains"):
        ends = {str(name): read_range(given).floats() for name, given in table(gains, "").items()}
        if not 0 < len(ends) <= 8 or not np.isfinite(list(ends.values())).all():
            raise InputError("the function needs ranges", 'Give one to eight, as in {"kp": (1, 100)}.')
        try:
            inspect.signature(build).bind(**ends)
        except TypeError:
            raise InputError(f"the function does not take {listed(ends)}", "Name its arguments.") from None
    return ControllerStructure(
        "custom", np.array([*ends.values()]), lambda *v: dict(zip(ends, v, strict=True)), build, False
    )
