"""A user's own first guess."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError
from epicontrol.optimal.curves import Cubics, Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.outcome import run_schedule
from epicontrol.optimal.solution import Solution
from epicontrol.optimal.start import INTERVALS, corners, even_mesh, guesses, simulated
from epicontrol.simulation.jumps import distinct


def from_solution(form: Formulation, solution: Solution, steps: int | None) -> Curves:
    """Return the curves of a solution to this problem or to a similar one."""
    other, curves = solution._statement, solution._curves
    if other.model.states != form.model.states or tuple(other.limits) != form.inputs:
        raise InputError("the solution has other states or inputs", "Give a solution of a similar problem.")
    if other is form.statement and not steps:
        return curves
    horizon = float(np.clip(curves.horizon, *form.statement.horizon))
    stretched = curves.mesh * (horizon / curves.horizon)
    nodes = corners(form, horizon)
    far = np.abs(stretched[:, None] - nodes).min(axis=1) > 1e-6 * horizon
    mesh = even_mesh(nodes, steps) if steps else np.union1d(nodes, stretched[far])
    if other.model != form.statement.model or horizon != curves.horizon:
        return simulated(form, Cubics(stretched, curves.u), mesh, steps is None)
    known = dict.fromkeys((c.label for c in form.conditions), 0.0) | dict(solution.prices)
    multipliers = np.array([known[c.label] for c in form.conditions])
    return replace(
        curves.on(mesh), multipliers=multipliers, pull=np.zeros((len(mesh) - 1, 4, len(form.paths)))
    )


def from_run(form: Formulation, inputs: Mapping[Any, Any], steps: int | None) -> Curves:
    """Return the curves under inputs as `simulate` takes them."""
    horizon = next(guesses(form)).horizon if form.statement.is_free else form.statement.horizon[1]
    run = run_schedule(form, inputs, horizon)
    sample, nodes = run._sampler(form.inputs), corners(form, horizon)
    if not steps:
        nodes = np.r_[0, distinct(np.r_[nodes, run._drive.jumps[:200]], horizon), horizon]

    def values(t: Array) -> Array:
        return sample(t.ravel(), None).reshape(*t.shape, -1)

    return simulated(form, values, even_mesh(nodes, steps or INTERVALS), steps is None)
