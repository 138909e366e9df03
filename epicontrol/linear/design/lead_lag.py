"""Lead-lag compensators."""

from __future__ import annotations

from collections.abc import Sequence

from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.result import Design
from epicontrol.linear.design.sections import tune_sections
from epicontrol.linear.spec import Spec
from epicontrol.linear.systems import System


def design_lead_lag(plant: System, spec: Spec, *, delay: float = 0) -> Design:
    """Design a lead and a lag in series: the one for speed and damping, the other for accuracy.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``gain``, ``lead_zero``, ``lead_pole``, ``lag_zero`` and ``lag_pole``.

    Examples
    --------
    >>> import control
    >>> spec = Spec(velocity_constant=10, phase_margin=50, gain_margin_db=10)
    >>> design_lead_lag(control.tf(1, [1, 3, 2, 0]), spec).meets_spec
    True
    """
    return tune_sections(Problem.read(plant, spec, delay), "lead-lag", ["lead", "lag"], _two_sections)


def _two_sections(gain: float, pairs: Sequence[tuple[float, float]]) -> dict[str, float]:
    names = ("lead_zero", "lead_pole", "lag_zero", "lag_pole")
    return {"gain": gain} | dict(zip(names, (*pairs[0], *pairs[1]), strict=True))
