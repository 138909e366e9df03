"""Lead compensators."""

from __future__ import annotations

from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError
from epicontrol.linear.design.locus import place_lead
from epicontrol.linear.design.problem import Problem
from epicontrol.linear.design.result import Design
from epicontrol.linear.design.sections import one_section, tune_sections
from epicontrol.linear.spec import Spec
from epicontrol.linear.systems import System


def design_lead(
    plant: System,
    spec: Spec,
    *,
    method: str = "search",
    target: complex | None = None,
    zero: float | None = None,
    delay: float = 0,
) -> Design:
    """Design ``gain*(s + zero)/(s + pole)``, with the pole beyond the zero.

    Parameters
    ----------
    plant
        From `linearize`, or a continuous SISO python-control system.
    spec
        The limits. If they cannot be met, the nearest design is returned with ``meets_spec`` false.
    method
        ``"search"`` finds the least gain that meets them. ``"root_locus"`` follows the textbook's
        angle and magnitude conditions and lists its ``steps``; it often misses a line.
    target, zero
        For ``"root_locus"``: the closed-loop pole to place, by default from the limits on time and
        overshoot; and the controller's ``zero``, by default under that pole.
    delay
        A reporting delay, added to the plant's own.

    Returns
    -------
    Design
        Its ``parameters`` are ``gain``, ``zero`` and ``pole``.

    Examples
    --------
    >>> import control
    >>> design = design_lead(control.tf(4, [1, 2, 0]), Spec(velocity_constant=20, phase_margin=50))
    >>> design.meets_spec, design.gain < 41.7
    (True, True)
    """
    problem = Problem.read(plant, spec, delay)
    if choice(method, ("search", "root_locus"), "method") == "root_locus":
        return place_lead(problem, target, zero)
    if target is not None or zero is not None:
        raise InputError("target and zero belong to the root-locus procedure", 'Add method="root_locus".')
    return tune_sections(problem, "lead", ["lead"], one_section)
