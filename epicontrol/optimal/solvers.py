"""Handing a transcription to IPOPT."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from epicontrol.numerics.nlp import Ipopt, NlpSolution
from epicontrol.optimal.condensed import pays, solve_condensed
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.transcription import Transcription

# The program is scaled already, and scaling it again costs time and hides errors.
_SCALED = {"nlp_scaling_method": "none", "mumps_permuting_scaling": 0, "mumps_scaling": 0}
#: IPOPT's options for a start from a simulation, from a solution, and from one with its multipliers.
COLD = _SCALED | {"bound_relax_factor": 1e-12, "mu_init": 1e-2}
NEAR = COLD | {
    "mu_init": 1e-5,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4),
}
WARM = COLD | {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    **{f"warm_start_{name}_push": 1e-5 for name in ("bound", "slack_bound", "mult_bound")},
}


def solvers(program: Transcription, guess: Curves) -> Iterator[Callable[..., NlpSolution]]:
    """Yield the ways to solve a program, the fastest first. Each takes the settings of `Ipopt`."""
    if pays(program):
        yield partial(solve_condensed, program, guess)
    yield partial(solve_whole, program, guess)


def solve_whole(program: Transcription, guess: Curves, **settings: Any) -> NlpSolution:
    """Solve for states and inputs together, from the problem's own start."""
    form, (problem, derivatives) = program.form, program.functions()
    start = {"x0": program.pack(guess), "p": np.r_[form.parameters, 0]}
    if "warm_start_init_point" in settings["options"]:
        point = [ca.DM(values) for values in start.values()]
        duals = program.duals(guess)
        gradient, jacobian = (derivatives[name](*point)[1] for name in ("grad_f", "jac_g"))
        at_bounds = np.zeros(len(program.unit))
        at_bounds[program.inputs] = -(gradient + jacobian.T @ ca.DM(duals)).full()[program.inputs, 0]
        start |= {"lam_g0": duals, "lam_x0": at_bounds}
    solver = Ipopt(problem, derivatives=derivatives, **settings)
    return solver(**start, **program.limits(form.start, form.allowance))
