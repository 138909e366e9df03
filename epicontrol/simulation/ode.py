"""Running a classical model."""

from __future__ import annotations

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric, start_point
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import TOLERANCE, Path, integrate
from epicontrol.simulation.drive import Drive


def solve_ode(model: Model, drive: Drive, horizon: float, tolerance: float = TOLERANCE) -> Path:
    """Integrate a classical model from its initial state."""
    form, (start, _, p) = numeric(model), start_point(model)
    f = Evaluator(form.rhs)
    lowest = np.array([model.ranges[name][0] for name in model.states])
    varies = bool(drive.steps or drive.laws)

    def rhs(t: float, x: Array) -> Array:
        u = drive(t, x) if varies else drive.resting
        slope = f(t, x, u, p)
        # Rounding can put a population just under zero, where a power of it is undefined.
        return f(t, np.maximum(x, lowest), u, p) if np.isnan(slope @ slope) else slope

    undefined = ~np.isfinite(rhs(0.0, start))
    if undefined.any():
        cause = f"the equation of {model.states[undefined.argmax()]} is undefined at the initial state"
        raise InputError(cause, "Check for a zero denominator, such as an empty population.")
    dense: list[Evaluator] = []

    def jacobian(t: float, x: Array) -> Array:
        if not dense:  # most runs are never stiff, and never need it
            dense.append(Evaluator(form.function("dense", ca.densify(ca.jacobian(form.f, form.x)))))
        return np.nan_to_num(dense[0](t, x, drive(t, x), p), posinf=0, neginf=0).reshape(len(x), -1).T

    smooth = system_of(model).is_autonomous and not drive.laws
    return integrate(
        rhs,
        start,
        [0.0, *drive.jumps, horizon],
        jacobian=None if drive.needs_state else jacobian,
        tolerance=tolerance,
        max_step=np.inf if smooth else horizon / 1000,
    )
