"""Lag compensators."""

from __future__ import annotations

from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.result import Design
from epicontrol.linear.design.sections import one_section, tune_sections
from epicontrol.linear.spec import Spec
from epicontrol.linear.systems import System


def design_lag(plant: System, spec: Spec, *, delay: float = 0) -> Design:
    """Design ``gain*(s + zero)/(s + pole)``, with the pole nearer the origin than the zero.

    The arguments, and what happens when the limits cannot be met, are those of `design_lead`.

    Returns
    -------
    Design
        Its ``parameters`` are ``gain``, ``zero`` and ``pole``.

    Examples
    --------
    >>> import control
    >>> spec = Spec(velocity_constant=5, phase_margin=40, gain_margin_db=10)
    >>> design_lag(control.tf(2, [1, 3, 2, 0]), spec).meets_spec
    True
    """
    return tune_sections(Problem.read(plant, spec, delay), "lag", ["lag"], one_section)
