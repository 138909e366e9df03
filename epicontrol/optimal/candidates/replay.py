"""Running given inputs through LSODA, which shares nothing with the methods but the equations."""

from __future__ import annotations

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.model.types import Schedules
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import integrate_at
from epicontrol.optimal.curves import TO_POWERS, Cubics, times_in
from epicontrol.optimal.formulation import Formulation
from epicontrol.simulation.simulate import simulate
from epicontrol.simulation.trajectory import Trajectory


def run_schedule(form: Formulation, inputs: Schedules, horizon: float | None) -> Trajectory:
    """Simulate the problem's model under a user's inputs."""
    statement = form.statement
    if horizon is None and statement.is_free:
        raise InputError("the final time is free", "Give the schedule's horizon.", "horizon")
    return simulate(
        statement.model, horizon or statement.horizon[1], inputs={**statement.schedules, **inputs}
    )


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
    data = np.c_[mesh[:-1], np.diff(mesh), edges, powers.reshape(len(powers), -1)]
    found = integrate_at(
        ((field.vector_field(row), s) for row in data),
        np.r_[form.start, np.zeros(1 + len(form.budgets))],
        rtol=tolerance,
        atol=tolerance * floor,
        restart=None if restarts is None else lambda k, y: np.r_[restarts[k], y[len(form.start) :]],
    )
    if (k := len(found)) < len(data):
        cause = f"the equations cannot be integrated from t = {mesh[k]:g} to {mesh[k + 1]:g}"
        raise ConvergenceError(cause, "Check that the model and the cost are defined there.")
    return np.array(found)


def _field(form: Formulation) -> ca.Function:
    s, y = ca.SX.sym("s"), ca.SX.sym("y", len(form.start) + 1 + len(form.budgets))
    clock, powers = ca.SX.sym("clock", 4), ca.SX.sym("powers", len(form.inputs), 4)
    t = ca.fmin(ca.fmax(clock[0] + clock[1] * s, clock[2]), clock[3])
    u = ca.fmin(ca.fmax(powers @ ca.vertcat(1, s, s**2, s**3), form.low), form.high)
    slope = form.point(t, y[: len(form.start)], u, form.parameters)[: y.numel()]
    return ca.Function("field", [s, y, ca.vertcat(clock, ca.vec(powers))], [ca.densify(clock[1] * slope)])
