"""The logarithms of the infected states, in place of the states themselves.

Between one policy and another they differ by many orders of magnitude, which no fixed scaling
follows. In logarithms their growth is a straight line, and they cannot turn negative.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Mask
from epicontrol.optimal.candidates.scales import exponential_states
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.reductions.reduction import Reduction

_E_FOLDINGS = 5


class Logarithms(Reduction):
    """The problem in the logarithms of the ``chosen`` states.

    An empty compartment starts with a trace, so that its optimum is only a guess for the original problem.
    """

    def __init__(self, form: Formulation, chosen: Mask, guess: Curves) -> None:
        super().__init__(form, copy.copy(form.cached(_transformed, tuple(chosen))))
        self.chosen = chosen
        self.reduced.start = self.apply(guess).x[0, 0]

    @classmethod
    def if_needed(cls, form: Formulation, guess: Curves) -> Logarithms | None:
        """Return the reduction if some states can grow by orders of magnitude, and stay positive."""
        if form.eigenvalues.real.max() * guess.horizon < _E_FOLDINGS:
            return None
        chosen = form.cached(exponential_states) & (form.start >= 0) & (guess.x[0, 1] > 0)
        chosen &= guess.x.min(axis=(0, 1)) > -1e-6 * guess.x.max(axis=(0, 1))
        return cls(form, chosen, guess) if chosen.any() else None

    def apply(self, guess: Curves) -> Curves:
        x, chosen, start = guess.x.copy(), self.chosen, self.original.start
        x[0, 0] = np.where(chosen & (start == 0), x[0, 1] / 10, start)
        x[..., chosen] = np.log(np.where(x > 0, x, 1e-12 * guess.x.max(axis=(0, 1)))[..., chosen])
        return replace(guess, x=x)

    def invert(self, curves: Curves) -> Curves:
        x, costate, chosen = curves.x.copy(), curves.costate.copy(), self.chosen
        x[..., chosen] = np.exp(x[..., chosen].clip(-600, 600))
        costate[..., chosen] /= x[..., chosen]
        x[0, 0] = self.original.start
        return replace(curves, x=x, costate=costate)


def _transformed(form: Formulation, chosen: tuple[bool, ...]) -> Formulation:
    places = np.flatnonzero(chosen).tolist()
    logs, f = form.x[places], ca.SX(form.f)
    f[places] /= logs
    changed = form.with_terms(*ca.substitute([f, *form.terms[1:]], [logs], [ca.exp(logs)]))
    changed.ranges = np.where(chosen, [[-np.inf], [np.inf]], form.ranges)
    return changed
