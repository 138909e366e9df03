"""The direct method: collocate, solve, and refine the mesh where the cost is wrong."""

from __future__ import annotations

from itertools import islice

from epicontrol.core.errors import ConvergenceError
from epicontrol.optimal.candidates.guesses import first_guesses
from epicontrol.optimal.candidates.hamiltonian import moved_to_limits, nonconvex_gaps
from epicontrol.optimal.candidates.refinement import MeshErrors, estimate_errors
from epicontrol.optimal.candidates.scales import Scales, measure_scales, total_cost
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.direct.infeasibility import check_start, feasible_start
from epicontrol.optimal.direct.solvers import COLD, NEAR, WARM, solve_in_logarithms, solvers
from epicontrol.optimal.direct.transcription import Transcription
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.method import RawSolution, Settings
from epicontrol.optimal.reductions.kinks import Epigraph, has_kinks

MAX_VARIABLES = 400_000
_ROUNDS = 14


def solve_direct(form: Formulation, settings: Settings) -> RawSolution:
    """Return an optimum that no jump of an input to a limit improves."""
    check_start(form)
    run = _MeshRefinement(form, settings)
    found = _first_optimum(form, run, settings)
    for _ in range(0 if settings.steps or found.reduced else _ROUNDS):
        gains = nonconvex_gaps(form, found.curves)
        if gains.sum() <= settings.tolerance * found.scales.cost:
            break
        better = run.converge(moved_to_limits(form, found.curves, gains), explore=False)
        if better is None or better.cost > found.cost + settings.tolerance * found.scales.cost:
            break
        found = better
    return found


def _first_optimum(form: Formulation, run: _MeshRefinement, settings: Settings) -> RawSolution:
    """Return the optimum from the first start that leads to one."""
    starts = first_guesses(form, settings.steps)
    first = settings.guess or next(starts)
    if has_kinks(form) and (found := _solve_epigraph(form, first, settings)):
        return found
    if found := run.converge(first, explore=settings.guess is None):
        return found
    if form.constraints:
        feasible = feasible_start(form, [first, *islice(first_guesses(form), 1, 3)], settings)
        if (
            feasible
            and not settings.steps
            and (found := run.converge(feasible.without_costates(), explore=False))
        ):
            return found
    for guess in starts:
        if found := run.converge(guess, explore=True):
            return found
    remedy = "Check that the cost is bounded below, round any kink of abs, min or max, or give a guess."
    raise ConvergenceError(f"the direct method did not converge (IPOPT: {run.reason})", remedy)


def _solve_epigraph(form: Formulation, guess: Curves, settings: Settings) -> RawSolution | None:
    """Solve with an input for each kink; ``None`` unless the answer holds for the kinks themselves."""
    epigraph = Epigraph(form)
    run = _MeshRefinement(epigraph.reduced, settings)
    try:
        found = run.converge(epigraph.apply(guess), explore=settings.guess is None)
    except ConvergenceError:
        settings.check_time("the direct method")
        return None
    if found is None:
        return None
    answer, allowed = epigraph.retrieve(found), max(10 * settings.tolerance, 3 * (found.error or 0))
    return None if abs(answer.cost - found.cost) > allowed * found.scales.cost else answer


class _MeshRefinement:
    """Solves on ever finer meshes, counting the iterations and keeping IPOPT's last word."""

    def __init__(self, form: Formulation, settings: Settings) -> None:
        self._form, self._settings = form, settings
        self._iterations, self.reason = 0, ""
        self._reached: MeshErrors | None = None

    def converge(self, curves: Curves, explore: bool) -> RawSolution | None:
        """Return the optimum, or ``None`` if a solve fails. Without ``explore``, stay near the start."""
        form, settings = self._form, self._settings
        rough = solve_in_logarithms(form, curves, settings.budget.remaining) if explore else None
        warm, curves = rough is not None or not explore, rough or curves
        scales = measure_scales(form, curves)
        if rough and not settings.steps:
            pieces = estimate_errors(form, rough, scales).pieces(settings.tolerance)
            curves = rough.refined(pieces.clip(1, 4))
        for _ in range(_ROUNDS):
            solved = self._solve(curves, scales, warm)
            if solved is None:
                return None
            warm, curves, used, scales = True, solved, scales, measure_scales(form, solved)
            errors = self._reached = estimate_errors(form, curves, scales)
            accurate = settings.steps or errors.within(settings.tolerance)
            if accurate and used.suit(scales):
                cost = total_cost(form, curves)
                return RawSolution(curves, cost, scales, self._iterations, float(errors.cost.sum()))
            if not accurate and used.suit(scales):
                curves = curves.refined(errors.pieces(settings.tolerance))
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


def _stopped(errors: MeshErrors, why: str = "") -> ConvergenceError:
    cause = f"the direct method{why} stopped at an estimated error of {errors.cost.sum():.1e} in the cost"
    remedy = "The optimum may chatter or be an impulse. Raise the tolerance, bound the inputs, or set period."
    return ConvergenceError(f"{cause}, on {len(errors.cost):,} intervals", remedy)
