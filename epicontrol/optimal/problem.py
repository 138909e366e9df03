"""The optimal-control problem, and the pass that solves it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from types import EllipsisType, MappingProxyType
from typing import Any

from epicontrol.core.budget import Budget
from epicontrol.core.checks import check_tolerance, choice, count, positive, table
from epicontrol.core.errors import ConvergenceError, InputError, listed, located
from epicontrol.core.printing import to_text
from epicontrol.core.result import Result
from epicontrol.model.model import Model, by_member, require_classical, require_initial, values_of
from epicontrol.model.types import Expression, Schedules
from epicontrol.optimal import statement as read
from epicontrol.optimal.candidates.guesses import guess_from_inputs
from epicontrol.optimal.candidates.replay import run_schedule
from epicontrol.optimal.comparison import Comparison, compare
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.direct.method import MAX_VARIABLES, solve_direct
from epicontrol.optimal.evidence import failed_checks, gather_evidence
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.indirect.law import DIRECT
from epicontrol.optimal.indirect.shooting import solve_shooting
from epicontrol.optimal.indirect.sweep import MAX_STEPS, SCHEMES, solve_sweep
from epicontrol.optimal.method import Method, Settings
from epicontrol.optimal.outcome import Outcome, evaluate_run
from epicontrol.optimal.pontryagin import Conditions, derive
from epicontrol.optimal.reductions.chords import solve_by_chords
from epicontrol.optimal.reductions.kinks import solve_by_pieces
from epicontrol.optimal.solution import Solution, guess_from_solution, make_solution
from epicontrol.optimal.statement import Constraints, Horizon, InputLimits, Statement

_METHODS: dict[str, Method] = {"direct": solve_direct, "shooting": solve_shooting, "sweep": solve_sweep}
#: A problem passes through these in order. Each hands on an easier one if it applies, and inverts the answer.
_REDUCTIONS = (solve_by_chords, solve_by_pieces)


class OptimalControl(Result):
    """Choose the inputs that minimise ``terminal_cost`` plus the integral of ``cost``.

    Parameters
    ----------
    model
        A classical model with initial values, in any units.
    cost, terminal_cost
        Expressions of the model's names and ``t``. To maximise, change the sign.
    horizon
        The final time. ``(low, high)`` leaves it free between two limits, and ``None`` altogether.
    constraints
        What must hold at all times, such as ``"I <= 0.1"`` or ``"u*S <= 0.01"``.
    final
        What must hold at the final time, such as ``"S <= 0.5"`` or ``"x == 0"``.
    budgets
        Limits on integrals: ``"u*S <= 0.3"`` limits the integral of ``u*S``.
    inputs
        The inputs to optimise, or a table of them with narrower ranges. By default all; the others rest.
    schedules
        For parameters and for the other inputs: a number, ``{time: value}`` or an expression.
    period
        The inputs change only at multiples of this time.

    Examples
    --------
    >>> import epicontrol as ec
    >>> problem = OptimalControl(ec.load("sir"), cost="u^2", horizon=100, constraints=["I <= 0.1"])
    >>> best = problem.solve()
    >>> print(f"{best.peak('I').value:.4f}", problem.evaluate().feasible)
    0.1000 False
    """

    _json = (
        "model=model.name cost=_statement.cost terminal_cost=_statement.terminal_cost horizon inputs period "
        "constraints=_statement.labels"
    )

    def __init__(
        self,
        model: Model,
        cost: Expression | None = None,
        horizon: Horizon | EllipsisType = ...,
        *,
        terminal_cost: Expression | None = None,
        constraints: Constraints | None = None,
        final: Constraints | None = None,
        budgets: Constraints | None = None,
        inputs: InputLimits | None = None,
        schedules: Schedules | None = None,
        period: float | None = None,
    ) -> None:
        require_classical(model, "optimal control by the minimum principle")
        require_initial(model)
        if cost is None and terminal_cost is None:
            raise InputError("there is nothing to minimise", "Give cost, terminal_cost or both.")
        if horizon is ...:
            raise InputError("the horizon is missing", "Give a time, or None to leave it free.", "horizon")
        span = read.read_horizon(horizon)
        with located("schedules"):
            scheduled = by_member(model, schedules, values_of(model), "input or parameter")
        self._statement = Statement(
            model,
            read.read_cost(cost, model, "cost"),
            read.read_cost(terminal_cost, model, "terminal_cost"),
            span,
            (
                *read.read_constraints(constraints, "path", model, "constraints"),
                *read.read_constraints(budgets, "budget", model, "budgets"),
                *read.read_constraints(final, "final", model, "final"),
            ),
            read.read_limits(inputs, model, scheduled),
            scheduled,
            read.read_period(period, span),
        )
        self._form  # noqa: B018  (what is wrong with the problem should be said here, not by a solver)

    @property
    def model(self) -> Model:
        """The model."""
        return self._statement.model

    @property
    def horizon(self) -> float | tuple[float, float]:
        """The final time, or its limits if it is free."""
        return self._statement.horizon if self._statement.is_free else self._statement.horizon[1]

    @property
    def inputs(self) -> Mapping[str, tuple[float, float]]:
        """The range of each input that is optimised."""
        return MappingProxyType(dict(self._statement.limits))

    @property
    def period(self) -> float | None:
        """The time for which the inputs are held, if they are."""
        return self._statement.period

    def solve(
        self,
        method: str = "direct",
        *,
        tolerance: float = 1e-6,
        guess: Solution | Schedules | None = None,
        steps: int | None = None,
        relaxation: float | None = None,
        scheme: str | None = None,
        time_limit: float = 300,
    ) -> Solution:
        """Return a local optimum, with its evidence.

        Parameters
        ----------
        method
            ``"direct"`` (collocation; solves every problem), ``"shooting"`` (on Pontryagin's
            equations; exact switching times) or ``"sweep"`` (forward and backward).
        tolerance
            The relative error of the cost; in the sweep, the relative change of the inputs.
        guess
            An earlier solution, or inputs as `simulate` takes them. None is needed.
        steps
            An even mesh of this many intervals, in place of one refined to the tolerance.
        relaxation, scheme
            Of the sweep: a fixed weight for each new input, and ``"rk4"`` or ``"heun"``.
        time_limit
            In seconds.

        Returns
        -------
        Solution
            The inputs, states and costates, the cost, the shadow prices and the evidence.

        Raises
        ------
        InfeasibleError
            If the constraints cannot be met; it names a set of them that conflict.
        UndecidedError
            If the problem is beyond the method.
        ConvergenceError
            If the method does not converge, or its answer fails the replay.
        """
        form, solver = self._form, _METHODS[choice(method, _METHODS, "method")]
        settings = _read_settings(form, method, tolerance, steps, relaxation, scheme, time_limit)
        settings = replace(settings, guess=_read_guess(form, guess, settings.steps))

        for reduction in reversed(_REDUCTIONS):
            solver = partial(reduction, solver)
        found = solver(form, settings)

        evidence = gather_evidence(form, found, tolerance)
        failures = failed_checks(form, found, evidence, tolerance)
        if failures and not settings.steps:
            cause = f"the answer of the method {method!r} fails its check: {failures[0]}"
            raise ConvergenceError(
                cause, "Lower the tolerance, or give a guess." if method == "direct" else DIRECT
            )
        notes = (*found.notes, *(f"The mesh is too coarse: {failure}." for failure in failures))
        return make_solution(form, method, replace(found, notes=notes), evidence, tolerance)

    def evaluate(self, inputs: Schedules | None = None, *, horizon: float | None = None) -> Outcome:
        """Return the cost and the violations of any ``inputs`` that `simulate` takes; by default, of none.

        ``horizon`` is needed only where the final time is free.
        """
        return evaluate_run(self._form, run_schedule(self._form, table(inputs, "inputs"), horizon))

    def compare(
        self, methods: Iterable[str] | Mapping[str, Mapping[str, object]] | None = None
    ) -> Comparison:
        """Return the answers of the methods side by side, each from its own start.

        ``methods`` names some of them, or gives labels with the arguments of `solve`.
        """
        if not isinstance(methods, Mapping):
            names = [methods] if isinstance(methods, str) else methods or _METHODS
            methods = {name: {"method": name} for name in names}
        return compare(self.solve, methods)

    def conditions(self, *, time_limit: float = 10) -> Conditions:
        """Return Pontryagin's necessary conditions, in symbols."""
        return derive(self._statement, time_limit)

    def __repr__(self) -> str:
        total = to_text(self._statement.cost + self._statement.terminal_cost)
        return f"<OptimalControl of {self.model.name!r} by {listed(self.inputs)}: {total[:60]}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_statement": self._statement}  # CasADi's symbols do not pickle

    @classmethod
    def _of(cls, statement: Statement) -> OptimalControl:
        problem = cls.__new__(cls)
        problem._statement = statement
        return problem

    @cached_property
    def _form(self) -> Formulation:
        return Formulation(self._statement)


def formulation_of(problem: OptimalControl) -> Formulation:
    """Return the numeric form of a problem, which holds its statement too."""
    return problem._form


def _read_settings(
    form: Formulation,
    method: str,
    tolerance: float,
    steps: int | None,
    relaxation: float | None,
    scheme: str | None,
    time_limit: float,
) -> Settings:
    tolerance = check_tolerance(tolerance, 1e-10, 0.01)
    if method != "sweep" and (relaxation is not None or scheme is not None):
        raise InputError("relaxation and scheme belong to the sweep", 'Leave them out, or solve("sweep").')
    if relaxation is not None and positive(relaxation, "relaxation") > 1:
        raise InputError(f"{relaxation:g} is above 1", "Give a weight in (0, 1].", "relaxation")
    most = (MAX_STEPS if method == "sweep" else MAX_VARIABLES // 4) // len(form.start)
    steps = None if steps is None else count(steps, "steps", 1, most)
    scheme = choice(scheme or "rk4", SCHEMES, "scheme")
    return Settings(tolerance, Budget(time_limit), None, steps, relaxation, scheme)


def _read_guess(form: Formulation, guess: Solution | Schedules | None, steps: int | None) -> Curves | None:
    with located("guess"):
        if isinstance(guess, Solution):
            return guess_from_solution(form, guess, steps)
        return None if guess is None else guess_from_inputs(form, table(guess, ""), steps)
