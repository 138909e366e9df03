"""A first solve in the logarithms of the infected states.

Between one policy and another they differ by many orders of magnitude, which no fixed scaling
follows. In logarithms their growth is a straight line, and they cannot turn negative.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import casadi as ca
import numpy as np

from epicontrol.optimal.condensed import pays
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.scales import measure, seeded
from epicontrol.optimal.solvers import COLD, solve_whole
from epicontrol.optimal.transcription import Softening, Transcription

_E_FOLDINGS = 5


def solve_in_logarithms(
    form: Formulation, guess: Curves, time_limit: float, soft: Softening | None = None
) -> Curves | None:
    """Return a rough optimum on the mesh of ``guess``; ``None`` if none is found, or none is needed."""
    if form.eigenvalues.real.max() * guess.horizon < _E_FOLDINGS:
        return None
    sizes = guess.x.max(axis=(0, 1))
    chosen = form.cached(seeded) & (form.start >= 0) & (guess.x[0, 1] > 0)
    chosen &= guess.x.min(axis=(0, 1)) > -1e-6 * sizes
    if not chosen.any():
        return None
    x = guess.x.copy()
    # An empty compartment starts with a trace, since this solve is only a guess for the next.
    x[0, 0] = np.where(chosen & (form.start == 0), x[0, 1] / 10, form.start)
    x[..., chosen] = np.log(np.where(x > 0, x, 1e-12 * sizes)[..., chosen])
    changed = copy.copy(form.cached(_transformed, tuple(chosen)))
    changed.start = x[0, 0]
    scales = measure(form, guess)
    program = Transcription(changed, guess, replace(scales, x=np.where(chosen, 1.0, scales.x)), soft)
    if pays(program):  # its states are simulated, and need no help
        return None
    answer = solve_whole(
        program, replace(guess, x=x), tolerance=1e-6, iterations=200, time_limit=time_limit, options=COLD
    )
    if not answer.converged:
        return None
    found = program.unpack(answer)
    found.x[..., chosen] = np.exp(found.x[..., chosen].clip(-600, 600))
    found.costate[..., chosen] /= found.x[..., chosen]
    found.x[0, 0] = form.start
    return found


def _transformed(form: Formulation, chosen: tuple[bool, ...]) -> Formulation:
    places = np.flatnonzero(chosen).tolist()
    logs, f = form.x[places], ca.SX(form.f)
    f[places] /= logs
    parts = [f, *form.terms[1:]]
    changed = form.with_terms(*ca.substitute(parts, [logs], [ca.exp(logs)]))
    changed.ranges = np.where(chosen, [[-np.inf], [np.inf]], form.ranges)
    return changed
