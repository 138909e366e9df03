"""The textbook procedure for a lead: bend the root locus through a chosen pair of poles."""

from __future__ import annotations

import cmath
import math
import numbers

from epicontrol.core.checks import positive
from epicontrol.core.errors import InfeasibleError, InputError, quoted
from epicontrol.linear.design.problem import DesignProblem
from epicontrol.linear.design.result import Design, as_design
from epicontrol.linear.spec import Spec, pole_region
from epicontrol.linear.transfer import Transfer, tidy

_SEARCH = 'Choose another target, or use method="search".'


def place_lead(problem: DesignProblem, target: complex | None, zero: float | None) -> Design:
    """Place the zero, take the pole from the angle condition and the gain from the magnitude condition."""
    point, first = _from_spec(problem.spec) if target is None else _as_given(target)
    sign = problem.plant.natural_sign
    value = complex(sign * problem.plant(point))
    if not cmath.isfinite(value) or not value:
        raise InfeasibleError("the target is a pole or a zero of the plant", _SEARCH)
    needed = -cmath.phase(-value) % math.tau
    if not 0 < needed < cmath.phase(point):
        cause = (
            f"the locus needs {math.degrees(needed):.1f}° of lead at the target, and one lead gives from 0°"
        )
        raise InfeasibleError(f"{cause} to {math.degrees(cmath.phase(point)):.1f}° there", _SEARCH)
    z, how = _zero(point, needed) if zero is None else (positive(zero, "zero"), "as given")
    from_zero = cmath.phase(point + z)
    if from_zero <= needed:
        cause = f"a zero at {-z:.6g} adds {math.degrees(from_zero):.1f}°, which is too little"
        raise InfeasibleError(cause, "Move it towards the origin.")
    p = _seen_at(point, from_zero - needed)
    gain = sign * abs((point + p) / (point + z) / value)
    steps = [
        first,
        f"Angle deficiency: there the plant{', with its sign changed,' * (sign < 0)} has the angle "
        f"{-180 - math.degrees(needed):.2f}°, so the lead must add {math.degrees(needed):.2f}°.",
        f"Zero: at {-z:.6g}, {how}. It adds {math.degrees(from_zero):.2f}°.",
        f"Pole, from the angle condition: it must take away {math.degrees(from_zero - needed):.2f}°, "
        f"which puts it at {-p:.6g}.",
        f"Gain, from the magnitude condition: |C G| = 1 at the target gives K = {gain:.6g}.",
    ]
    assessment = problem.assess(Transfer(gain, tidy([-z]), tidy([-p])))
    notes = ["The procedure places two poles only; the zero and the other poles also shape the response."]
    parameters = {"gain": gain, "zero": z, "pole": p, "target": point}
    return as_design(assessment, "lead", parameters, [] if assessment.meets_spec else notes, steps)


def _from_spec(spec: Spec) -> tuple[complex, str]:
    """The slowest poles for which a second-order system meets the limits, by the usual rules."""
    if not (spec.rise_time or spec.settling_time):
        remedy = "Give rise_time or settling_time in the specification, or target=."
        raise InputError("the root-locus procedure needs a speed to aim for", remedy)
    region = pole_region(spec)
    damping = max(region.damping or math.sqrt(0.5), 0.1)
    frequency = max(region.decay / damping, region.frequency)
    point = frequency * complex(-damping, math.sqrt(1 - damping**2))
    rules = "ζ from the overshoot or the phase margin, settling time 4/(ζωn), rise time 1.8/ωn"
    return point, f"{_target_step(point)}, by the second-order rules ({rules})."


def _as_given(target: complex) -> tuple[complex, str]:
    point = complex(target) if isinstance(target, numbers.Complex) else complex(math.nan)
    if not (cmath.isfinite(point) and point.real < 0 and point.imag):
        raise InputError(
            f"{quoted(target)} is not a stable complex pole", "Give one such as -1+1j.", "target"
        )
    point = complex(point.real, abs(point.imag))
    return point, f"{_target_step(point)}, as given."


def _target_step(point: complex) -> str:
    shape = f"ζ = {-point.real / abs(point):.3f} and ωn = {abs(point):.6g}"
    return f"Target poles: {point.real:.6g} ± {point.imag:.6g}j, with {shape}"


def _zero(point: complex, needed: float) -> tuple[float, str]:
    if needed < math.radians(88):
        return -point.real, "under the target poles"
    return _seen_at(
        point, (cmath.phase(point) + needed) / 2
    ), "by the bisector rule, as one under the target would add too little"


def _seen_at(point: complex, angle: float) -> float:
    """The ``a`` for which ``point + a`` has this angle."""
    return point.imag / math.tan(angle) - point.real
