"""Infeasibility diagnosis: a run that meets the constraints, or an irreducible subset that conflicts.

The subset comes from the deletion filter (Chinneck and Dravnieks 1991, ORSA Journal on Computing 3).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InfeasibleError, listed
from epicontrol.optimal.candidates.scales import measure_scales
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.direct.solvers import COLD, solve_in_logarithms, solvers
from epicontrol.optimal.direct.transcription import SoftConstraints, Transcription
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.method import Settings

_MET = 1e-6


class _LeastViolation(NamedTuple):
    """The run that violates some constraints least: by ``relative`` in sum, and by ``amounts`` each."""

    curves: Curves
    relative: float
    amounts: Array
    binding: Array


def check_start(form: Formulation) -> None:
    """Refuse an initial state that already violates a path constraint."""
    if not form.paths:
        return
    excess = form.along(np.zeros(1), form.start, form.rest)[3][0]
    for constraint, value, steered in zip(form.paths, excess, form.depends(form.excess, form.u), strict=True):
        if not steered and value > 1e-9 * abs(form.constant(constraint.right) or 0):
            cause = f"the initial state already violates {constraint.label}, by {value:.4g}"
            raise InfeasibleError(cause, "Relax it, or let it begin later with a limit that depends on t.")


def feasible_start(form: Formulation, starts: Sequence[Curves], settings: Settings) -> Curves | None:
    """Return a run that meets every constraint, or ``None`` if the search fails.

    Raises
    ------
    InfeasibleError
        If the least violation from every start is positive. It names an irreducible set of constraints.
    """
    penalties = np.ones(len(form.constraints))
    best = _least_violation(form, starts, penalties, settings)
    # A coarse mesh alone can make a tight problem infeasible.
    for closeness in (np.inf, 1e-2):
        if best and _MET < best.relative < closeness:
            finer = best.curves.refined(np.full(len(best.curves.x), 3))
            best = _least_violation(form, [finer], penalties, settings) or best
    if best is None or best.relative <= _MET:
        return best.curves if best else None
    raise _diagnose(form, best, settings)


def _diagnose(form: Formulation, best: _LeastViolation, settings: Settings) -> InfeasibleError:
    def violated(penalties: Array) -> _LeastViolation | None:
        found = _least_violation(form, [best.curves], penalties, settings) if penalties.any() else None
        return found if found and found.relative > _MET else None

    # Drop the constraints that do not bind, and then each in turn, for good if the rest still conflict.
    subset = np.ones(len(form.constraints))
    for kept in (best.binding, *(1 - np.eye(len(subset)))):
        if (subset * kept != subset).any() and (found := violated(subset * kept)):
            subset, best = subset * kept, found
    places = np.flatnonzero(subset)
    labels = [form.constraints[k].label for k in places]
    if len(labels) == 1:
        cause = f"{labels[0]} cannot be met within the limits of the inputs"
        return InfeasibleError(
            cause, f"Relax it by at least {best.amounts[places[0]]:.4g}, or widen the limits."
        )
    # With the others held hard, the violation that is left is how far the last one must give.
    penalties = np.where(subset, np.inf, 0)
    penalties[places[-1]] = 1
    alone = violated(penalties)
    remedy = (
        f"Relax {labels[-1]} by at least {alone.amounts[places[-1]]:.4g}, or another of them."
        if alone
        else ""
    )
    cause = f"{listed(labels[:-1])} and {labels[-1]} cannot be met together"
    return InfeasibleError(cause, remedy or "Relax one of them.")


def _least_violation(
    form: Formulation, starts: Sequence[Curves], penalties: Array, settings: Settings
) -> _LeastViolation | None:
    """Minimise the violation of the constraints that have a penalty, ignoring the cost."""
    soft, best = SoftConstraints(penalties, local=False, with_cost=False), None
    for start in starts:
        rough = solve_in_logarithms(form, start, settings.budget.remaining, soft)
        guess = rough or start
        scales = measure_scales(form, guess)
        program = Transcription(form, guess, scales, soft, local=rough is not None)
        answer = next(solvers(program, guess))(
            tolerance=1e-8, iterations=200, time_limit=settings.budget.remaining, options=COLD
        )
        settings.check_time("the search for a feasible run")
        violations = program.violations(answer)
        if answer.converged and (best is None or violations.sum() < best.relative):
            curves = program.unpack(answer)
            effects = np.abs(curves.multipliers) * scales.constraints
            best = _LeastViolation(
                curves, violations.sum(), violations * scales.constraints, effects > 1e-4 * effects.max()
            )
            if best.relative <= _MET:
                break
    return best
