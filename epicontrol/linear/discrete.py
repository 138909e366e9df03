"""A controller for decisions taken once a period."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from scipy import linalg, signal

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, positive
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result, plain
from epicontrol.linear.assessment import Assessment
from epicontrol.linear.statespace import realized
from epicontrol.linear.systems import read_controller, require_proper, time_unit_of
from epicontrol.linear.transfer import Matrices, Transfer, monic

METHODS = {"tustin": "bilinear", "zoh": "zoh", "foh": "foh", "backward_diff": "backward_diff"}
MAX_PERIODS_OF_DELAY = 500


@dataclass(frozen=True, repr=False, eq=False)
class Discrete(Result):
    """The rule ``u[k] = sum(numerator[j]*e[k-j]) - sum(denominator[j]*u[k-j], j >= 1)``.

    Attributes
    ----------
    numerator, denominator
        The coefficients; the denominator starts with 1. ``u`` is the change from the resting input.
    period, method
        As asked for.
    spectral_radius
        Of the sampled linear loop, with the input held between decisions. ``None`` if the controller
        came without its plant, or the delay is over 500 periods.
    """

    numerator: Array
    denominator: Array
    period: float
    method: str
    spectral_radius: float | None
    _time_unit: str

    @property
    def system(self) -> ct.TransferFunction:
        """The python-control system, with ``dt`` the period."""
        return ct.tf(self.numerator, self.denominator, self.period)

    @property
    def stable(self) -> bool | None:
        """Whether the sampled loop is stable, if that is known."""
        return None if self.spectral_radius is None else self.spectral_radius < 1

    def to_dict(self) -> dict[str, Any]:
        """Return the coefficients and the verdict."""
        names = ("numerator", "denominator", "period", "method", "spectral_radius", "stable")
        return {name: plain(getattr(self, name)) for name in names}


def discretize(controller: Any, period: float, *, method: str = "tustin") -> Discrete:
    """Turn a controller into a difference equation.

    Parameters
    ----------
    controller
        A python-control system, or a design or an assessment, whose sampled loop is then checked too.
    period
        The time between decisions.
    method
        ``"tustin"``, ``"zoh"``, ``"foh"`` or ``"backward_diff"``.

    Examples
    --------
    >>> import control
    >>> rule = discretize(control.tf([10, 0.1], [1, 0]), 1)
    >>> rule.numerator, rule.denominator
    (array([10.05, -9.95]), array([ 1., -1.]))
    """
    period, method = positive(period, "period"), choice(method, METHODS, "method")
    transfer = read_controller(controller)
    require_proper(transfer, "controller")
    if transfer.delay:
        raise InputError(
            "a plant with a delay is not a controller", "Pass its .tf, or a design.", "controller"
        )
    sampled = _sampled(transfer, period, method)
    numerator, denominator = _coefficients(sampled)
    if not isinstance(controller, Assessment):
        return Discrete(numerator, denominator, period, method, None, "")
    radius = _spectral_radius(controller._plant, sampled, period)
    return Discrete(numerator, denominator, period, method, radius, time_unit_of(controller.plant))


def _sampled(controller: Transfer, period: float, method: str) -> Matrices:
    """Sample the controller at unit gain, in periods, so that no scale is lost in a sum."""
    scaled = controller.rescaled(1 / period)
    unit = realized(Transfer(1.0, scaled.zeros, scaled.poles))
    if not len(unit.b):
        return unit._replace(d=scaled.gain)
    columns = unit.a, unit.b[:, None], unit.c[None], np.array([[unit.d]])
    try:
        with np.errstate(all="raise", under="ignore"):
            a, b, c, d, _ = signal.cont2discrete(columns, 1.0, METHODS[method])
    except (FloatingPointError, linalg.LinAlgError):
        cause = f"an unstable pole of the controller has no finite image under {method}"
        raise InputError(cause, "Choose a shorter period.", "period") from None
    return Matrices(a, b.ravel(), scaled.gain * c.ravel(), scaled.gain * d.item())


def _coefficients(controller: Matrices) -> tuple[Array, Array]:
    a, b, c, d = controller
    denominator = monic(np.linalg.eigvals(a))
    pulse = [d, *(c @ np.linalg.matrix_power(a, k) @ b for k in range(len(a)))]
    return np.convolve(denominator, pulse)[: len(denominator)], denominator


def _spectral_radius(plant: Transfer, controller: Matrices, period: float) -> float | None:
    """Close the sampled loop exactly. A report is read just before the decision that it informs."""
    whole, part = divmod(round(plant.delay / period, 9), 1)
    if whole > MAX_PERIODS_OF_DELAY:
        return None
    a, b, c, d = plant.cascade()
    size, own = len(b), len(controller.b)

    def hold(span: float) -> tuple[Any, Any]:
        both = linalg.expm(np.block([[a, b[:, None]], [np.zeros(size + 1)]]) * span)
        return both[:size, :size], both[:size, size]

    (early, old), (late, new) = hold(part * period), hold((1 - part) * period)
    # The state is that of the plant, that of the controller, and the inputs of earlier periods.
    unit = np.eye(size + own + int(whole) + 1)
    x, z, earlier = unit[:size], unit[size : size + own], unit[size + own :]
    error = -(c @ x + d * earlier[-1])
    inputs = np.vstack([controller.c @ z + controller.d * error, earlier])
    step = np.vstack(
        [
            late @ early @ x + np.outer(late @ old, inputs[-1]) + np.outer(new, inputs[-2]),
            controller.a @ z + np.outer(controller.b, error),
            inputs[:-1],
        ]
    )
    if not np.isfinite(step).all():
        return math.inf
    growing = np.exp(np.minimum(plant.hidden.real[plant.hidden.real > 0] * period, 700))
    return float(np.append(np.abs(np.linalg.eigvals(step)), growing).max())
