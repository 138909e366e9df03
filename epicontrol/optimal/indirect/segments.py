"""Pontryagin's equations over one segment of a multiple shooting.

A segment carries ``y = (states, costates, what is spent)``. With ``softness`` above 0 the problem is
drawn towards the inputs of a guess, and switches become smooth; at 0 it is the problem itself.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from epicontrol.optimal.curves import POINTS
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.hamiltonian import hamiltonian
from epicontrol.optimal.indirect.law import beyond, minimiser

_MAX_WORK = 400_000


class Segments(NamedTuple):
    """Functions of ``(y, span, given, shared)``.

    ``span`` holds the two ends of the segment. ``given`` holds the inputs of the guess, or the limit at
    which each linear input is. ``shared`` holds the multipliers, the softness and the input sizes.

    Attributes
    ----------
    end, finer
        ``y`` at the end of the segment, and the same by steps half as long.
    points
        ``y`` and the inputs at each of `POINTS`.
    edge
        At the end of the span, for ``y`` there: the slope of the Hamiltonian in each input, its value
        plus the time derivative of the terminal terms, their gradient, and each final condition.
    """

    end: ca.Function
    finer: ca.Function
    points: ca.Function
    edge: ca.Function


def segments(form: Formulation, smooth: bool) -> Segments:
    """Return the functions; without ``smooth``, linear inputs are at their given limits."""
    h, m = form.cached(hamiltonian), form.u.numel()
    given, softness, sizes = ca.SX.sym("given", m), ca.SX.sym("softness"), ca.SX.sym("sizes", m)
    shared = ca.vertcat(h.multipliers, softness, sizes)
    y = ca.vertcat(form.x, h.costate, ca.SX.sym("spent", len(form.budgets)))
    drawn = h.value + softness / 2 * ca.sumsqr((form.u - given) / sizes)
    u = minimiser(form, drawn, given, np.flatnonzero(~form.is_affine).tolist(), sizes)
    switching = ca.gradient(h.value, form.u)
    if smooth:
        u = _softened(form, u, ca.substitute(switching, form.u, u) / softness)
    slope = ca.vertcat(form.f, -ca.gradient(h.value, form.x), form.spending)
    edge = ca.vertcat(switching, h.value + ca.gradient(h.end, form.t), ca.gradient(h.end, form.x), form.miss)
    parts = ca.substitute([slope, edge, form.u], [form.u], [u])
    parts = ca.substitute(parts, [form.p], [ca.SX(ca.DM(form.parameters))]) if form.p.numel() else parts
    field, at_edge, law = (
        ca.Function("part", [form.t, y, given, shared], [ca.densify(part)]) for part in parts
    )
    if field.n_instructions() * y.numel() > _MAX_WORK:
        raise beyond("shooting", f"the model is large ({form.x.numel()} states)")

    span = ca.SX.sym("span", 2)
    margin = 1e-11 * span[1]  # a rate may jump at either end

    def time(s: float) -> ca.SX:
        return span[0] + margin + (span[1] - span[0] - 2 * margin) * s

    def march(fractions: list[float]) -> list[ca.SX]:
        found = [y]
        for a, b in pairwise(fractions):
            now, width = found[-1], (span[1] - span[0]) * (b - a)
            k1 = field(time(a), now, given, shared)
            k2 = field(time((a + b) / 2), now + width / 2 * k1, given, shared)
            k3 = field(time((a + b) / 2), now + width / 2 * k2, given, shared)
            k4 = field(time(b), now + width * k3, given, shared)
            found.append(now + width / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
        return found

    states = march(POINTS.tolist())
    points = [ca.vertcat(z, law(time(s), z, given, shared)) for s, z in zip(POINTS, states, strict=True)]
    halves = np.interp(np.arange(7) / 2, np.arange(4), POINTS).tolist()
    results = (states[-1], march(halves)[-1], ca.vertcat(*points), at_edge(time(1), y, given, shared))
    return Segments(*(ca.Function("segment", [y, span, given, shared], [ca.densify(r)]) for r in results))


def _softened(form: Formulation, u: ca.SX, pull: ca.SX) -> ca.SX:
    """Move each linear input from its given value towards the limit that ``pull`` favours."""
    u = ca.SX(u)
    for k in np.flatnonzero(form.is_affine & (form.low < form.high)).tolist():
        middle, half = (form.high[k] + form.low[k]) / 2, (form.high[k] - form.low[k]) / 2
        place = ca.fmin(ca.fmax((u[k] - middle) / half, -0.99), 0.99)
        z = place / ca.sqrt(1 - place**2) - half * pull[k]
        u[k] = middle + half * z / ca.sqrt(1 + z**2)
    return u
