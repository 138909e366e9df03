"""The derivatives of R0 in every input and parameter at once, for models of any size."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from scipy import linalg

from epicontrol.analysis.dial import start_expression
from epicontrol.analysis.spectrum import transmitting
from epicontrol.analysis.steady import SteadyStates
from epicontrol.analysis.structure import structure
from epicontrol.core.arrays import Array
from epicontrol.core.errors import UndecidedError
from epicontrol.model.model import Model
from epicontrol.model.numeric import numeric, vector

_STEP = 1e-5


def reproduction_gradient(model: Model) -> tuple[float, Array]:
    """Return R0, and its derivatives in the inputs and then the parameters.

    With ``w`` and ``y`` the left and right null vectors of ``F - R0 V``, a change in R0 is
    ``w (dF - R0 dV) y / (w V y)``. F and V also change through the disease-free state.
    """
    steady, form = SteadyStates(model), numeric(model)
    r0, x = steady.reproduction_number(), steady.disease_free()
    if not 0 < r0 < math.inf:
        raise UndecidedError(
            f"R0 is {r0:g}, so it has no relative change", "Use values at which it is positive."
        )
    w, y = _null_vectors(*steady.matrices(x), r0)
    towards = np.zeros(len(x))
    towards[steady.infected] = y
    # F - R0 V is the Jacobian of this, in the infected states.
    pencil = (1 - r0) * steady.infections + r0 * form.f[steady.infected.tolist()]
    change = ca.jtimes(ca.dot(ca.DM(w), pencil), form.x, ca.SX(ca.DM(towards)))
    values, start = ca.vertcat(form.u, form.p), start_expression(model)
    slopes = [ca.gradient(change, form.x), ca.gradient(change, values)]
    slopes += [start, ca.jacobian(start, values), ca.jacobian(form.f, values)]
    u, p = vector(model.inputs), vector(model.parameters)
    # 0^q is 0, but its derivative in q is computed as 0*log(0).
    found = form.function("slopes", *slopes)(0, x, u, np.where(p == 0, 1e-100, p))
    by_state, direct, x0, moves_start, pushes = (part.full() for part in found)
    shifts = _shifts(model, steady, x0[:, 0], moves_start, np.nan_to_num(pushes))
    gradient = direct[:, 0] + np.nan_to_num(by_state[:, 0]) @ shifts
    _check(steady, np.r_[u, p], len(u), x0[:, 0], moves_start, gradient)
    return r0, gradient


def _null_vectors(gains: Array, transitions: Array, r0: float) -> tuple[Array, Array]:
    """Return ``w`` and ``y``, scaled so that ``w V y = 1``."""
    kept = transmitting(gains, transitions)
    stays = np.linalg.inv(transitions[np.ix_(kept, kept)])
    roots, left, right = linalg.eig(gains[np.ix_(kept, kept)] @ stays, left=True)
    near = np.flatnonzero(np.abs(roots - r0) <= 1e-7 * r0)
    if len(near) != 1:
        cause = f"two strains or groups tie for R0 = {r0:.6g}, so it has no derivative"
        raise UndecidedError(cause, "Change a value a little, so that one of them leads.")
    w, y, offspring = np.zeros(len(gains)), np.zeros(len(gains)), right[:, near[0]].real
    w[kept], y[kept] = left[:, near[0]].real, stays @ offspring
    return w / (w[kept] @ offspring), y


def _shifts(model: Model, steady: SteadyStates, x0: Array, moves_start: Array, pushes: Array) -> Array:
    """Return the derivatives of the disease-free state: it stays at rest, and keeps what is conserved."""
    shifts = np.zeros_like(moves_start)
    for column in np.flatnonzero(moves_start.any(axis=0)):
        step = _STEP * np.abs(x0).max() / np.abs(moves_start[:, column]).max()
        above, below = (steady.untouched(x0 + sign * step * moves_start[:, column]) for sign in (1, -1))
        shifts[:, column] = (above - below) / (2 * step)
    gone = {*model.infected, *structure(model).counters}
    healthy = [index for index, state in enumerate(model.states) if state not in gone]
    if healthy and (x := steady.resting()) is not None:
        slope, pushes = steady.jacobian(x)[np.ix_(healthy, healthy)], pushes[healthy]
        conserved = linalg.null_space(slope.T, rcond=1e-13).T
        # A change that leaves no state of rest, such as more births than deaths, moves nothing.
        pushes[:, np.abs(conserved @ pushes).sum(axis=0) > 1e-9 * np.abs(pushes).sum(axis=0)] = 0
        conserved *= np.abs(slope).max() or 1
        shifts[healthy] = linalg.lstsq(np.r_[slope, conserved], np.r_[-pushes, conserved @ shifts[healthy]])[
            0
        ]
    return shifts


def _check(
    steady: SteadyStates, values: Array, inputs: int, x0: Array, moves_start: Array, gradient: Array
) -> None:
    """Compare with the change in R0 itself when all values fall a little, each by its own share."""
    change = -_STEP * values * np.random.default_rng(0).uniform(0.5, 1, len(values))
    r0, near, far = (
        steady.reproduction_number(moved[:inputs], moved[inputs:], x0 + moves_start @ (moved - values))
        for moved in (values, values + change, values + 2 * change)
    )
    expected = np.where(change == 0, 0, gradient) * change
    if not abs((4 * near - far - 3 * r0) / 2 - expected.sum()) <= 1e-3 * (
        np.abs(expected).sum() + _STEP * r0
    ):
        cause = "R0 jumps or has a corner at these values, so it has no derivative"
        raise UndecidedError(cause, "Look for a switch, or for births that only just balance deaths.")
