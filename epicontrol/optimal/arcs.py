"""The stretches of time over which an input is at a limit, or between its limits."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicontrol.optimal.curves import Curves, basis, times_in
from epicontrol.optimal.formulation import Formulation

_MIDDLES = (np.arange(16) + 0.5) / 16
_SHORT = 2e-3


class Arc(NamedTuple):
    """``side`` is -1 at the lower limit, 1 at the upper, and 0 between them."""

    begin: float
    end: float
    side: int


def arcs(form: Formulation, curves: Curves, k: int) -> list[Arc]:
    """Return the arcs of input ``k``. The ramp by which a mesh imitates a switch is not one."""
    low, high = form.low[k], form.high[k]
    u = (basis(_MIDDLES) @ curves.u[..., k : k + 1]).ravel()
    margin = 2e-3 * (high - low if np.isfinite(high - low) else np.abs(u).max())
    sides = (u >= high - margin).astype(int) - (u <= low + margin)
    edges = np.r_[times_in(curves.mesh, np.arange(16) / 16).ravel(), curves.horizon]
    edges[::16] = curves.mesh
    cuts = np.r_[0, np.flatnonzero(np.diff(sides)) + 1, len(u)]
    found: list[Arc] = []
    for first, last in pairwise(cuts):
        begin, end, side = float(edges[first]), float(edges[last]), int(sides[first])
        around = [int(sides[j]) for j in (first - 1, last) if 0 <= j < len(u)]
        is_ramp = side == 0 and around and (last - first <= 40 or end - begin < _SHORT * curves.horizon)
        if not is_ramp or not np.isfinite(high - low):
            _extend(found, Arc(begin, end, side))
            continue
        # The switch that gives the same amount of the input.
        share = np.average(u[first:last] - low, weights=np.diff(edges[first : last + 1])) / (high - low)
        middle = begin + (end - begin) * (share if around[0] > 0 else 1 - share)
        _extend(found, Arc(begin, float(middle), around[0]))
        _extend(found, Arc(float(middle), end, around[-1]))
    return found


def _extend(found: list[Arc], arc: Arc) -> None:
    if found and found[-1].side == arc.side:
        found[-1] = found[-1]._replace(end=arc.end)
    else:
        found.append(arc)
