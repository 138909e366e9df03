"""The direct method: collocate, solve, and refine the mesh where the cost is wrong."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

from epicontrol.core.errors import ConvergenceError
from epicontrol.optimal.blame import check_start, feasible_start
from epicontrol.optimal.curves import Cubics, Curves, split
from epicontrol.optimal.errors import Errors, estimate, state_errors
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.kinks import has_kinks, lift, lower
from epicontrol.optimal.leaps import leap_gains, leapt
from epicontrol.optimal.logarithms import solve_in_logarithms
from epicontrol.optimal.scales import Scales, cost_parts, measure
from epicontrol.optimal.settings import Found, Settings
from epicontrol.optimal.solvers import COLD, NEAR, WARM, solvers
from epicontrol.optimal.start import guesses, simulated
from epicontrol.optimal.transcription import Transcription

MAX_VARIABLES = 400_000
_ROUNDS = 14


def solve_direct(form: Formulation, settings: Settings) -> Found:
    """Return an optimum that no leap of an input to a limit improves."""
    check_start(form)
    run = _Refinement(form, settings)
    found = _first_optimum(form, run, settings)
    for _ in range(0 if settings.steps or found.lifted else _ROUNDS):
        gains = leap_gains(form, found.curves)
        if gains.sum() <= settings.tolerance * found.scales.cost:
            break
        better = run.converge(leapt(form, found.curves, gains), explore=False)
        if better is None or better.cost > found.cost + settings.tolerance * found.scales.cost:
            break
        found = better
    return found


def _first_optimum(form: Formulation, run: _Refinement, settings: Settings) -> Found:
    """Return the optimum from the first start that leads to one."""
    starts = guesses(form, settings.steps)
    first = settings.guess or next(starts)
    if has_kinks(form) and (found := _solve_lifted(form, first, settings)):
        return found
    if found := run.converge(first, explore=settings.guess is None):
        return found
    if form.conditions:
        feasible = feasible_start(form, [first, *islice(guesses(form), 1, 3)], settings)
        if (
            feasible
            and not settings.steps
            and (found := run.converge(replace(feasible, costate=0 * feasible.x), explore=False))
        ):
            return found
    for guess in starts:
        if found := run.converge(guess, explore=True):
            return found
    remedy = "Check that the cost is bounded below, round any kink of abs, min or max, or give a guess."
    raise ConvergenceError(f"the direct method did not converge (IPOPT: {run.reason})", remedy)


def _solve_lifted(form: Formulation, guess: Curves, settings: Settings) -> Found | None:
    """Solve with an input for each kink; ``None`` unless the answer holds for the kinks themselves."""
    lifted, start = lift(form, guess)
    try:
        found = _Refinement(lifted, settings).converge(start, explore=settings.guess is None)
    except ConvergenceError:
        settings.check_time("the direct method")
        return None
    if found is None:
        return None
    curves = lower(form, lifted, found.curves)
    if state_errors(form, curves).max() > 10 * state_errors(lifted, found.curves).max() + 1e-6:
        # The new input left its kink. That is harmless where the cost does not notice.
        curves = replace(curves, x=simulated(form, Cubics(curves.mesh, curves.u), curves.mesh, adapt=False).x)
    cost = float(cost_parts(form, curves).sum())
    if abs(cost - found.cost) > max(10 * settings.tolerance, 3 * (found.error or 0)) * found.scales.cost:
        return None
    return Found(curves, cost, measure(form, curves), found.iterations, found.error, lifted=(lifted, found))


class _Refinement:
    """Solves on ever finer meshes, counting the iterations and keeping IPOPT's last word."""

    def __init__(self, form: Formulation, settings: Settings) -> None:
        self._form, self._settings = form, settings
        self._iterations, self.reason = 0, ""
        self._reached: Errors | None = None

    def converge(self, curves: Curves, explore: bool) -> Found | None:
        """Return the optimum, or ``None`` if a solve fails. Without ``explore``, stay near the start."""
        form, settings = self._form, self._settings
        rough = solve_in_logarithms(form, curves, settings.budget.remaining) if explore else None
        warm, curves = rough is not None or not explore, rough or curves
        scales = measure(form, curves)
        if rough and not settings.steps:
            pieces = estimate(form, rough, scales).pieces(settings.tolerance)
            curves = rough.on(split(rough.mesh, pieces.clip(1, 4)))
        for _ in range(_ROUNDS):
            solved = self._solve(curves, scales, warm)
            if solved is None:
                return None
            warm, curves, used, scales = True, solved, scales, measure(form, solved)
            errors = self._reached = estimate(form, curves, scales)
            accurate = settings.steps or errors.within(settings.tolerance)
            if accurate and used.served(scales):
                cost = float(cost_parts(form, curves).sum())
                return Found(curves, cost, scales, self._iterations, float(errors.cost.sum()))
            if not accurate and used.served(scales):
                curves = curves.on(split(curves.mesh, errors.pieces(settings.tolerance)))
            if curves.x.size > MAX_VARIABLES:
                break
        raise _stopped(errors)

    def _solve(self, guess: Curves, scales: Scales, warm: bool) -> Curves | None:
        settings, program = self._settings, Transcription(self._form, guess, scales, local=warm)
        tolerance = min(max(settings.tolerance / 500, 1e-11), 1e-7)
        for solve in solvers(program, guess):
            for options in (WARM if guess.costate.any() else NEAR, COLD) if warm else (COLD,):
                # A start that is near and yet slow is better begun afresh.
                most, seconds = 500 if options is COLD else 80, settings.budget.remaining
                answer = solve(tolerance=tolerance, iterations=most, time_limit=seconds, options=options)
                if self._reached and not settings.budget.remaining:
                    raise _stopped(self._reached, f" met its time limit of {settings.budget.seconds:g} s and")
                settings.check_time("the direct method")
                self._iterations, self.reason = self._iterations + answer.iterations, answer.reason
                if answer.converged:
                    return program.unpack(answer)
        return None


def _stopped(errors: Errors, why: str = "") -> ConvergenceError:
    cause = f"the direct method{why} stopped at an estimated error of {errors.cost.sum():.1e} in the cost"
    remedy = "The optimum may chatter or be an impulse. Raise the tolerance, bound the inputs, or set period."
    return ConvergenceError(f"{cause}, on {len(errors.cost):,} intervals", remedy)
