"""Finding a run that meets the constraints, or the constraints that make a problem infeasible."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InfeasibleError, listed
from epicontrol.optimal.curves import Curves, split
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.logarithms import solve_in_logarithms
from epicontrol.optimal.scales import measure
from epicontrol.optimal.settings import Settings
from epicontrol.optimal.solvers import COLD, solvers
from epicontrol.optimal.transcription import Softening, Transcription

_MET = 1e-6


class _Nearest(NamedTuple):
    """The run that violates some conditions least: by ``relative`` in sum, and by ``amounts`` each."""

    curves: Curves
    relative: float
    amounts: Array
    pulling: Array


def check_start(form: Formulation) -> None:
    """Refuse an initial state that already violates a path constraint."""
    if not form.paths:
        return
    excess = form.along(np.zeros(1), form.start, form.rest)[3][0]
    for condition, value, steered in zip(form.paths, excess, form.depends(form.excess, form.u), strict=True):
        if not steered and value > 1e-9 * abs(form.constant(condition.right) or 0):
            cause = f"the initial state already violates {condition.label}, by {value:.4g}"
            raise InfeasibleError(cause, "Relax it, or let it begin later with a limit that depends on t.")


def feasible_start(form: Formulation, starts: Sequence[Curves], settings: Settings) -> Curves | None:
    """Return a run that meets every condition, or ``None`` if the search fails.

    Raises
    ------
    InfeasibleError
        If the least violation from every start is positive. It names a least set of conditions.
    """
    prices = np.ones(len(form.conditions))
    best = _nearest(form, starts, prices, settings)
    # A coarse mesh alone can make a tight problem infeasible.
    for closeness in (np.inf, 1e-2):
        if best and _MET < best.relative < closeness:
            finer = best.curves.on(split(best.curves.mesh, np.full(len(best.curves.x), 3)))
            best = _nearest(form, [finer], prices, settings) or best
    if best is None or best.relative <= _MET:
        return best.curves if best else None
    raise _conflict(form, best, settings)


def _conflict(form: Formulation, best: _Nearest, settings: Settings) -> InfeasibleError:
    def violated(prices: Array) -> _Nearest | None:
        found = _nearest(form, [best.curves], prices, settings) if prices.any() else None
        return found if found and found.relative > _MET else None

    # Drop the conditions that do not pull, and then each in turn, for good if the rest still conflict.
    guilty = np.ones(len(form.conditions))
    for kept in (best.pulling, *(1 - np.eye(len(guilty)))):
        if (guilty * kept != guilty).any() and (found := violated(guilty * kept)):
            guilty, best = guilty * kept, found
    places = np.flatnonzero(guilty)
    labels = [form.conditions[k].label for k in places]
    if len(labels) == 1:
        cause = f"{labels[0]} cannot be met within the limits of the inputs"
        return InfeasibleError(
            cause, f"Relax it by at least {best.amounts[places[0]]:.4g}, or widen the limits."
        )
    # With the others held hard, the violation that is left is how far the last one must give.
    prices = np.where(guilty, np.inf, 0)
    prices[places[-1]] = 1
    alone = violated(prices)
    remedy = (
        f"Relax {labels[-1]} by at least {alone.amounts[places[-1]]:.4g}, or another of them."
        if alone
        else ""
    )
    cause = f"{listed(labels[:-1])} and {labels[-1]} cannot be met together"
    return InfeasibleError(cause, remedy or "Relax one of them.")


def _nearest(
    form: Formulation, starts: Sequence[Curves], prices: Array, settings: Settings
) -> _Nearest | None:
    """Minimise the violation of the conditions that have a price, ignoring the cost."""
    soft, best = Softening(prices, local=False, with_cost=False), None
    for start in starts:
        rough = solve_in_logarithms(form, start, settings.budget.remaining, soft)
        guess = rough or start
        scales = measure(form, guess)
        program = Transcription(form, guess, scales, soft, local=rough is not None)
        answer = next(solvers(program, guess))(
            tolerance=1e-8, iterations=200, time_limit=settings.budget.remaining, options=COLD
        )
        settings.check_time("the search for a feasible run")
        violations = program.violations(answer)
        if answer.converged and (best is None or violations.sum() < best.relative):
            curves = program.unpack(answer)
            pull = np.abs(curves.multipliers) * scales.conditions
            best = _Nearest(
                curves, violations.sum(), violations * scales.conditions, pull > 1e-4 * pull.max()
            )
            if best.relative <= _MET:
                break
    return best
