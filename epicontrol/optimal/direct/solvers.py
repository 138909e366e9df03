"""Handing a transcription to IPOPT."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Unpack

import casadi as ca
import numpy as np

from epicontrol.numerics.nlp import Ipopt, IpoptOptions, IpoptSettings, NlpSolution
from epicontrol.optimal.candidates.scales import measure_scales
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.direct.condensing import solve_condensed, worth_condensing
from epicontrol.optimal.direct.transcription import SoftConstraints, Transcription
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.reductions.logarithms import Logarithms

#: IPOPT's options for a start from a simulation, from a solution, and from one with its multipliers.
COLD: IpoptOptions = {
    # The program is scaled already, and scaling it again costs time and hides errors.
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "bound_relax_factor": 1e-12,
    "mu_init": 1e-2,
}
NEAR: IpoptOptions = {
    **COLD,
    "mu_init": 1e-5,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4),
}
WARM: IpoptOptions = {
    **COLD,
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    **{f"warm_start_{name}_push": 1e-5 for name in ("bound", "slack_bound", "mult_bound")},
}


def solvers(program: Transcription, guess: Curves) -> Iterator[Callable[..., NlpSolution]]:
    """Yield the ways to solve a program, the fastest first. Each takes the settings of `Ipopt`."""
    if worth_condensing(program):
        yield partial(solve_condensed, program, guess)
    yield partial(solve_whole, program, guess)


def solve_whole(program: Transcription, guess: Curves, **settings: Unpack[IpoptSettings]) -> NlpSolution:
    """Solve for states and inputs together, from the problem's own start."""
    form, (problem, derivatives) = program.form, program.functions()
    start = {"x0": program.pack(guess), "p": np.r_[form.parameters, 0]}
    if "warm_start_init_point" in settings["options"]:
        duals = program.duals(guess)
        gradient, jacobian = (
            derivatives[name](*map(ca.DM, start.values()))[1] for name in ("grad_f", "jac_g")
        )
        at_bounds = np.zeros(len(program.unit))
        at_bounds[program.inputs] = -(gradient + jacobian.T @ ca.DM(duals)).full()[program.inputs, 0]
        start |= {"lam_g0": duals, "lam_x0": at_bounds}
    solver = Ipopt(problem, derivatives=derivatives, **settings)
    return solver(**start, **program.limits(form.start, form.allowance))


def solve_in_logarithms(
    form: Formulation, guess: Curves, time_limit: float, soft: SoftConstraints | None = None
) -> Curves | None:
    """Return a rough optimum on the mesh of ``guess``; ``None`` if none is found, or none is needed."""
    if not (logarithms := Logarithms.if_needed(form, guess)):
        return None
    scales = measure_scales(form, guess)
    scales = replace(scales, x=np.where(logarithms.chosen, 1.0, scales.x))
    program = Transcription(logarithms.reduced, guess, scales, soft)
    if worth_condensing(program):  # its states are simulated, and need no help
        return None
    answer = solve_whole(
        program, logarithms.apply(guess), tolerance=1e-6, iterations=200, time_limit=time_limit, options=COLD
    )
    return logarithms.invert(program.unpack(answer)) if answer.converged else None
