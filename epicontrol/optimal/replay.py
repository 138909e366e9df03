"""Running given inputs through LSODA, which shares nothing with the methods but the equations."""

from __future__ import annotations

import warnings

import casadi as ca
import numpy as np
from scipy.integrate import ODEintWarning, odeint

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError
from epicontrol.numerics.nlp import Evaluator
from epicontrol.optimal.curves import TO_POWERS, Cubics, times_in
from epicontrol.optimal.formulation import Formulation

_MAX_STEPS = 20_000


def replay(
    form: Formulation, inputs: Cubics, s: Array, tolerance: float, floor: Array, restarts: Array | None = None
) -> Array:
    """Return the states, the cost so far and what is spent, at the fractions ``s`` of each interval.

    ``s`` runs from 0 to 1, and ``floor`` is the size under which an error stops being relative. The
    integrals are states, so that their error is controlled too, and the integrator restarts in
    every interval: from the state that it reached, or from that in ``restarts``.
    """
    field = Evaluator(form.cached(_field))
    mesh, powers = inputs.mesh, TO_POWERS @ inputs.values
    edges = times_in(mesh, np.array([0.0, 1.0]))
    y = np.r_[form.start, np.zeros(1 + len(form.budgets))]
    found = np.empty((len(powers), len(s), len(y)))
    options = {"tfirst": True, "rtol": tolerance, "atol": tolerance * floor, "mxstep": _MAX_STEPS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)  # the message says the same
        for k, width in enumerate(np.diff(mesh)):
            if restarts is not None:
                y = np.r_[restarts[k], y[len(form.start) :]]
            data = np.concatenate([[mesh[k], width], edges[k], powers[k].ravel()])
            found[k], record = odeint(field, y, s, (data,), tcrit=[1.0], full_output=True, **options)
            y = found[k, -1]
            if "successful" not in record["message"] or not np.isfinite(y).all():
                cause = f"the equations cannot be integrated from t = {mesh[k]:g} to {mesh[k + 1]:g}"
                raise ConvergenceError(cause, "Check that the model and the cost are defined there.")
    return found


def _field(form: Formulation) -> ca.Function:
    s, y = ca.SX.sym("s"), ca.SX.sym("y", len(form.start) + 1 + len(form.budgets))
    clock, powers = ca.SX.sym("clock", 4), ca.SX.sym("powers", len(form.inputs), 4)
    t = ca.fmin(ca.fmax(clock[0] + clock[1] * s, clock[2]), clock[3])
    u = ca.fmin(ca.fmax(powers @ ca.vertcat(1, s, s**2, s**3), form.low), form.high)
    slope = form.point(t, y[: len(form.start)], u, form.parameters)[: y.numel()]
    return ca.Function("field", [s, y, ca.vertcat(clock, ca.vec(powers))], [ca.densify(clock[1] * slope)])
