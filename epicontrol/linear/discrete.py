"""A controller in discrete time, and the stability of its sampled loop."""

from __future__ import annotations

import math
from dataclasses import dataclass

import control as ct
import numpy as np
from scipy import linalg

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, positive
from epicontrol.core.errors import InputError
from epicontrol.core.result import Result
from epicontrol.linear.assessment import Assessment, plant_of
from epicontrol.linear.lti import companion, sample, state_space, transfer_function
from epicontrol.linear.statespace import realized
from epicontrol.linear.systems import LinearController, read_controller, require_proper, time_unit_of
from epicontrol.linear.transfer import Matrices, Transfer, monic

METHODS = ("tustin", "zoh", "foh", "backward_diff")
MAX_PERIODS_OF_DELAY = 500


@dataclass(frozen=True, repr=False, eq=False)
class Discrete(Result):
    """The rule ``u[k] = sum(numerator[j]*e[k-j]) - sum(denominator[j]*u[k-j], j >= 1)``.

    Attributes
    ----------
    numerator, denominator
        The coefficients; the denominator starts with 1. ``u`` is the change from the operating input.
    period, method
        The sampling period and the method, as asked for.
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

    _json = "numerator denominator period method spectral_radius stable"

    @property
    def system(self) -> ct.TransferFunction:
        """The python-control system, with ``dt`` the sampling period."""
        return transfer_function(self.numerator, self.denominator, self.period)

    @property
    def stable(self) -> bool | None:
        """Whether the sampled loop is stable, if that is known."""
        return None if self.spectral_radius is None else self.spectral_radius < 1


def discretize(controller: LinearController, period: float, *, method: str = "tustin") -> Discrete:
    """Turn a controller into a difference equation, by ``control.sample_system``.

    Parameters
    ----------
    controller
        A python-control system, or a design or an assessment, whose sampled loop is then checked too.
    period
        The sampling period: the time between decisions.
    method
        ``"tustin"``, ``"zoh"``, ``"foh"`` or ``"backward_diff"``.

    Returns
    -------
    Discrete
        The coefficients, and python-control's ``system``.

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
    numerator, denominator = _coefficients(sampled, len(transfer.poles))
    if not isinstance(controller, Assessment):
        return Discrete(numerator, denominator, period, method, None, "")
    radius = _spectral_radius(plant_of(controller), sampled, period)
    return Discrete(numerator, denominator, period, method, radius, time_unit_of(controller.plant))


def _sampled(controller: Transfer, period: float, method: str) -> Matrices:
    """Sample the controller at unit gain, in periods, so that no scale is lost in a sum."""
    scaled = controller.rescaled(1 / period)
    unit = realized(Transfer(1.0, scaled.zeros, scaled.poles))
    try:
        with np.errstate(all="raise", under="ignore"):
            a, b, c, d = Matrices.from_realization(sample(unit.realization, 1.0, method))
    except (FloatingPointError, linalg.LinAlgError):
        cause = f"an unstable pole of the controller has no finite image under {method}"
        raise InputError(cause, "Choose a shorter sampling period.", "period") from None
    return Matrices(a, b, scaled.gain * c, scaled.gain * d)


def _coefficients(controller: Matrices, order: int) -> tuple[Array, Array]:
    """Take the numerator from the pulse response: ``control.ss2tf`` subtracts nearly equal polynomials."""
    a, b, c, d = controller
    denominator = np.pad(monic(np.linalg.eigvals(a)), (0, order - len(a)))
    pulse = [d, *(c @ np.linalg.matrix_power(a, k) @ b for k in range(order))]
    return np.convolve(denominator, pulse)[: order + 1], denominator


def _spectral_radius(plant: Transfer, controller: Matrices, period: float) -> float | None:
    """Close the sampled loop exactly. A report is read just before the decision that it informs."""
    whole, part = divmod(round(plant.delay / period, 9), 1)
    if whole > MAX_PERIODS_OF_DELAY:
        return None
    a, b, c, d = plant.cascade()
    # python-control has no delay. So the output is read part of the way through a period (the modified
    # z-transform), and then waits for whole periods.
    ahead = linalg.expm(np.block([[a, b[:, None]], [np.zeros(len(b) + 1)]]) * (1 - part) * period)
    read = np.append(c, d) @ ahead
    held = sample(Matrices(a, b, read[:-1], read[-1]).realization, period, "zoh")
    wait = companion(1, np.eye(1, int(whole) + 2)[0])
    with np.errstate(all="ignore"):
        parts = (state_space(*each, period) for each in (controller.realization, held, wait))
        closed = ct.feedback(ct.series(*parts))
    if not np.isfinite(closed.A).all():
        return math.inf
    growing = np.exp(np.minimum(plant.hidden.real[plant.hidden.real > 0] * period, 700))
    return float(np.append(np.abs(closed.poles()), growing).max(initial=0))
