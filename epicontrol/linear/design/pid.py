"""PI and PID controllers."""

from __future__ import annotations

from collections.abc import Sequence

from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.result import Design
from epicontrol.linear.design.sections import tune_sections
from epicontrol.linear.spec import Spec
from epicontrol.linear.systems import System


def design_pi(plant: System, spec: Spec, *, delay: float = 0) -> Design:
    """Design ``kp + ki/s``.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``kp`` and ``ki``.

    Examples
    --------
    >>> import control
    >>> spec = Spec(settling_time=6, overshoot=5, steady_state_error=0)
    >>> design_pi(control.tf(1, [1, 3, 2]), spec).meets_spec
    True
    """
    return tune_sections(Problem.read(plant, spec, delay), "PI", ["integral"], _pi)


def design_pid(plant: System, spec: Spec, *, delay: float = 0) -> Design:
    """Design ``kp + ki/s + kd*s/(filter_time*s + 1)``, whose filter keeps the input finite.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``kp``, ``ki``, ``kd`` and ``filter_time``.

    Examples
    --------
    >>> import control
    >>> spec = Spec(settling_time=5, overshoot=5, phase_margin=60)
    >>> design_pid(control.tf(1, [1, 3, 3, 1]), spec).meets_spec
    True
    """
    return tune_sections(Problem.read(plant, spec, delay), "PID", ["lead", "integral"], _pid)


def _pi(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    return {"kp": gain, "ki": gain * pairs[0][0]}


def _pid(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    (zero, pole), (reset, _) = pairs
    kp = gain * zero / pole
    return {"kp": kp, "ki": kp * reset, "kd": (gain - kp) / pole, "filter_time": 1 / pole}
