"""The collocation program of a large model, with its states eliminated.

A dense contact matrix fills the sparse factors that IPOPT would compute. Here the states follow from
the inputs interval by interval, and IPOPT sees the inputs alone, with exact dense derivatives. The
program, and so the answer, is the same.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from threadpoolctl import threadpool_limits

from epicontrol.numerics.nlp import Callbacks, Ipopt, NlpSolution
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.elimination import Elimination
from epicontrol.optimal.transcription import Transcription

_LEAST_STATES = 24
_MOST_INPUT_VALUES = 1500
_MOST_STORED = 4e7


def pays(program: Transcription) -> bool:
    """Whether the states are many, and the values of the inputs few enough for dense algebra."""
    states = program.states[-1, -1, -1] + 1
    free, n = len(program.unit) - states, program.states.shape[-1]
    many = n >= _LEAST_STATES and not (program.form.statement.is_free or program.form.is_lifted)
    return bool(many and free <= _MOST_INPUT_VALUES and (free + 12 * n) * states / 3 <= _MOST_STORED)


def solve_condensed(program: Transcription, guess: Curves, **settings: Any) -> NlpSolution:
    """Return the answer of the whole program; ``settings`` are those of `Ipopt`."""
    # NumPy, SciPy and IPOPT each bring a BLAS, and the idle threads of one starve the others.
    with threadpool_limits(1):
        return _solve(program, guess, settings)


def _solve(program: Transcription, guess: Curves, settings: dict[str, Any]) -> NlpSolution:
    reduced, callbacks = Elimination(program, guess), Callbacks()
    causal = reduced.causal[1:]
    (rows, free), upper = causal.shape, np.tril_indices(causal.shape[1])
    values = callbacks.function(reduced.values, [free], 1 + rows)
    gradient = callbacks.function(lambda v: reduced.jacobian(v)[0], [free], free)
    jacobian = callbacks.function(lambda v: reduced.jacobian(v)[1:].T[causal.T], [free], int(causal.sum()))
    hessian = callbacks.function(lambda *both: reduced.hessian(*both)[upper], [free, 1 + rows], len(upper[0]))
    v, p, sigma, lam = (ca.MX.sym("v", size) for size in (free, 0, 1, rows))
    f, g = ca.vertsplit(values(v), [0, 1, 1 + rows])
    pattern = ca.Sparsity(
        rows, free, [0, *causal.sum(axis=0).cumsum().tolist()], np.nonzero(causal.T)[1].tolist()
    )
    curvature = ca.MX(ca.Sparsity.upper(free), hessian(v, ca.vertcat(sigma, lam)))
    derivatives = {
        "grad_f": ca.Function("grad_f", [v, p], [f, gradient(v)]),
        "jac_g": ca.Function("jac_g", [v, p], [g, ca.MX(pattern, jacobian(v))]),
        "hess_lag": ca.Function("hess_lag", [v, p, sigma, lam], [curvature]),
    }
    limits = program.limits(program.form.start, program.form.allowance)
    bounds = {
        name: ends[reduced.first if "x" in name else reduced.defects :] for name, ends in limits.items()
    }
    settings["options"] = settings["options"] | {"mumps_pivot_order": 6}  # the ordering for dense rows
    solver = Ipopt({"x": v, "p": p, "f": f, "g": g}, derivatives=derivatives, **settings)
    start, duals = reduced.w[reduced.first :], program.duals(guess)[reduced.defects :]
    at_bounds = -np.r_[1, duals] @ np.nan_to_num(reduced.jacobian(start))
    with callbacks, np.errstate(all="ignore"):
        answer = solver(x0=start, lam_g0=duals, lam_x0=at_bounds, **bounds)
    if answer.converged:
        reduced.jacobian(answer.x)
    return replace(answer, x=reduced.w, lam_g=reduced.multipliers(np.r_[1, answer.lam_g]))
