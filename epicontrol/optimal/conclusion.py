"""From a method's answer to a solution: checked, priced and annotated."""

from __future__ import annotations

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, listed
from epicontrol.model.model import system_of
from epicontrol.numerics.ode import Path
from epicontrol.optimal.arcs import arcs
from epicontrol.optimal.chords import switching
from epicontrol.optimal.curves import Cubics, Curves, split
from epicontrol.optimal.evidence import Evidence, gather
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.hamiltonian import probe
from epicontrol.optimal.kinks import has_jumps
from epicontrol.optimal.settings import Found, Settings
from epicontrol.optimal.solution import Clipped, OptimalDrive, Solution

_SAMPLES = 1000


def conclude(form: Formulation, method: str, found: Found, settings: Settings) -> Solution:
    """Return the solution, unless the evidence speaks against it."""
    curves, evidence = found.curves, gather(form, found, settings.tolerance)
    doubts = _doubts(form, found, evidence, settings.tolerance)
    if doubts and not settings.steps:
        remedy = "Lower the tolerance, or give a guess." if method == "direct" else 'Use the method "direct".'
        raise ConvergenceError(f"the answer of the method {method!r} fails its check: {doubts[0]}", remedy)
    notes = [
        *found.notes,
        *(f"The mesh is too coarse: {doubt}." for doubt in doubts),
        *_notes(form, found, evidence),
    ]
    nodes = np.vstack([curves.x[:, 0], curves.x[-1, -1]])
    reached = np.minimum(form.ranges[0], nodes.min(axis=0)), np.maximum(form.ranges[1], nodes.max(axis=0))
    states, fine = (
        Clipped(Cubics(curves.mesh, curves.x), *reached),
        split(curves.mesh, np.full(len(curves.x), 4)),
    )
    path = Path(
        fine,
        np.vstack([form.start, states(fine[1:])]),
        states,
        method,
        found.steps or len(curves.x),
        settings.tolerance,
    )
    # An interior-point method stops just short of each limit.
    inputs = Clipped(Cubics(curves.mesh, curves.u), form.low, form.high, 1e-7 * found.scales.u)
    drive = OptimalDrive.over(form.drive, form.places, inputs)
    model, declared = form.model, system_of(form.statement.model)
    varying = [name for name in system_of(model).definitions if name not in declared.definitions]
    return Solution(
        model,
        _sample_times(curves, found.scales.u),
        (*model.states, *model.inputs, *varying, *declared.outputs),
        path,
        drive,
        cost=found.cost,
        evidence=evidence,
        prices=_prices(form, found),
        switches=_switches(form, curves),
        iterations=found.iterations,
        notes=tuple(notes),
        _statement=form.statement,
        _curves=curves,
        _error=found.error,
    )


def _doubts(form: Formulation, found: Found, evidence: Evidence, tolerance: float) -> list[str]:
    doubts, allowed = [], max(100 * tolerance, 1e-7)
    if not evidence.cost_difference <= allowed:
        doubts.append(f"its replay costs {evidence.replayed_cost:.6g}, not {found.cost:.6g}")
    if not evidence.state_difference <= max(0.03, allowed):
        doubts.append(f"its replay strays from its states by {evidence.state_difference:.1e}")
    # IPOPT has tested its own optimality, which a path constraint blurs between the points.
    if not (found.lifted or found.curves.pull.any()) and not evidence.minimum_principle <= 10 * allowed:
        doubts.append(f"it misses the minimum principle by {evidence.minimum_principle:.1e} of the cost")
    for (label, amount), size in zip(evidence.violations.items(), found.scales.conditions, strict=True):
        if not amount <= max(10 * allowed, 1e-3) * size:
            doubts.append(f"its replay violates {label} by {amount:.3g}")
    return doubts


def _notes(form: Formulation, found: Found, evidence: Evidence) -> list[str]:
    notes = []
    if evidence.restarted:
        notes.append(
            "The model is unstable along this solution, so that these inputs need feedback to hold it."
        )
    counted = ca.vertcat(form.running, form.spending, form.excess)
    priced = np.array(ca.which_depends(counted, form.u, 1, False), dtype=bool)
    priced[[k for k, _, _ in form.bounds.values()]] = True
    if priced.any() and not priced.all():
        free = listed(name for name, known in zip(form.inputs, priced, strict=True) if not known)
        notes.append(f"Optimised at no cost: {free}. To leave an input at rest, name the others in inputs.")
    low, high = form.statement.horizon
    if low < high and np.isclose(found.curves.horizon, [low, high], rtol=1e-6, atol=0).any():
        notes.append("The final time is at one of its limits.")
    if has_jumps(form):
        notes.append(
            "An equation or a cost switches on a state or an input; the optimiser cannot see a jump there."
        )
    return notes


def _prices(form: Formulation, found: Found) -> dict[str, float]:
    curves, scales = found.curves, found.scales
    prices = dict(zip((c.label for c in form.conditions), curves.multipliers, strict=True))
    for condition, size in zip(form.conditions, scales.conditions, strict=True):
        # An interior-point method leaves a trace of a multiplier on every inactive constraint.
        if abs(prices[condition.label]) * size < 1e-7 * scales.cost:
            prices[condition.label] = 0.0
    if form.bounds:
        seen = probe(form, curves)
        for label, (k, slope, bound) in form.bounds.items():
            active = np.abs(seen.u[..., k] - bound) < 1e-4 * scales.u[k]
            prices[label] = max(float(curves.integral(-seen.gradient[..., k] * active).sum() / slope), 0.0)
    return {label: float(price) for label, price in prices.items()}


def _switches(form: Formulation, curves: Curves) -> dict[str, tuple[float, ...]]:
    linear = [] if form.statement.period else switching(form)
    return {form.inputs[k]: tuple(arc.begin for arc in arcs(form, curves, k)[1:]) for k in linear}


def _sample_times(curves: Curves, sizes: Array) -> Array:
    """An even grid and the mesh, with both sides of each jump, so that lines between samples are true."""
    mesh, even = curves.mesh, np.linspace(0, curves.horizon, _SAMPLES + 1)
    jumps = (np.abs(curves.u[1:, 0] - curves.u[:-1, -1]) > 1e-3 * sizes).any(axis=1)
    before = mesh[1:-1] - np.minimum(1e-9 * curves.horizon, curves.widths[:-1] / 2)
    nearest = mesh[np.searchsorted((mesh[1:] + mesh[:-1]) / 2, even)]
    return np.unique(np.r_[even[np.abs(even - nearest) > 1e-8 * curves.horizon], mesh, before[jumps]])
