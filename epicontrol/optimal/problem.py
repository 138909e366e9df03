"""The optimal-control problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

from epicontrol.core.budget import Budget
from epicontrol.core.checks import choice, count, positive, table
from epicontrol.core.errors import InputError, listed, located
from epicontrol.core.printing import to_text
from epicontrol.core.result import Result, plain
from epicontrol.model.model import Expression, Model, by_member, require_classical, require_initial, values_of
from epicontrol.optimal import statement as read
from epicontrol.optimal.chords import solve_by_chords
from epicontrol.optimal.comparison import Comparison, compare
from epicontrol.optimal.conclusion import conclude
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.direct import MAX_VARIABLES, solve_direct
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.guess import from_run, from_solution
from epicontrol.optimal.indirect.shooting import solve_shooting
from epicontrol.optimal.indirect.sweep import MAX_STEPS, SCHEMES, solve_sweep
from epicontrol.optimal.outcome import Outcome, judge, run_schedule
from epicontrol.optimal.pieces import solve_by_pieces
from epicontrol.optimal.pontryagin import Conditions, derive
from epicontrol.optimal.settings import Settings
from epicontrol.optimal.solution import Solution
from epicontrol.optimal.statement import Statement

_METHODS = {"direct": solve_direct, "shooting": solve_shooting, "sweep": solve_sweep}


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

    def __init__(
        self,
        model: Model,
        cost: Expression | None = None,
        horizon: Any = ...,
        *,
        terminal_cost: Expression | None = None,
        constraints: Any = None,
        final: Any = None,
        budgets: Any = None,
        inputs: str | Iterable[Any] | Mapping[Any, Any] | None = None,
        schedules: Mapping[Any, Any] | None = None,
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
                *read.read_conditions(constraints, "path", model, "constraints"),
                *read.read_conditions(budgets, "budget", model, "budgets"),
                *read.read_conditions(final, "final", model, "final"),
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
        guess: Solution | Mapping[Any, Any] | None = None,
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

        Raises
        ------
        InfeasibleError
            If the constraints cannot be met; it names those to blame.
        UndecidedError
            If the problem is beyond the method.
        ConvergenceError
            If the method does not converge, or its answer fails the replay.
        """
        choice(method, _METHODS, "method")
        if not 1e-10 <= positive(tolerance, "tolerance") <= 0.01:
            raise InputError(f"{tolerance:g} is out of reach", "Give 1e-10 to 0.01.", "tolerance")
        if method != "sweep" and (relaxation is not None or scheme is not None):
            raise InputError(
                "relaxation and scheme belong to the sweep", 'Leave them out, or solve("sweep").'
            )
        if relaxation is not None and positive(relaxation, "relaxation") > 1:
            raise InputError(f"{relaxation:g} is above 1", "Give a weight in (0, 1].", "relaxation")
        most = (MAX_STEPS if method == "sweep" else MAX_VARIABLES // 4) // len(self.model.states)
        steps = None if steps is None else count(steps, "steps", 1, most)
        scheme = choice(scheme or "rk4", SCHEMES, "scheme")
        settings = Settings(
            tolerance, Budget(time_limit), self._guess(guess, steps), steps, relaxation, scheme
        )
        found = solve_by_chords(partial(solve_by_pieces, _METHODS[method]), self._form, settings)
        return conclude(self._form, method, found, settings)

    def evaluate(self, inputs: Mapping[Any, Any] | None = None, *, horizon: float | None = None) -> Outcome:
        """Return the cost and the violations of any ``inputs`` that `simulate` takes; by default, of none.

        ``horizon`` is needed only where the final time is free.
        """
        return judge(self._form, run_schedule(self._form, table(inputs, "inputs"), horizon))

    def compare(self, methods: Iterable[str] | Mapping[str, Mapping[str, Any]] | None = None) -> Comparison:
        """Solve by each method from its own start, and set the answers side by side.

        ``methods`` names some of them, or gives labels with the arguments of `solve`.
        """
        if not isinstance(methods, Mapping):
            names = [methods] if isinstance(methods, str) else methods or _METHODS
            methods = {name: {"method": name} for name in names}
        return compare(self.solve, methods)

    def conditions(self, *, time_limit: float = 10) -> Conditions:
        """Return Pontryagin's necessary conditions, in symbols."""
        return derive(self._statement, time_limit)

    def to_dict(self) -> dict[str, Any]:
        """Return the statement of the problem."""
        statement = self._statement
        return dict(
            plain(
                {"model": self.model.name, "cost": statement.cost, "terminal_cost": statement.terminal_cost}
                | {"horizon": self.horizon, "inputs": self.inputs, "period": self.period}
                | {"constraints": [condition.label for condition in statement.conditions]}
            )
        )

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

    def _guess(self, guess: Solution | Mapping[Any, Any] | None, steps: int | None) -> Curves | None:
        with located("guess"):
            if isinstance(guess, Solution):
                return from_solution(self._form, guess, steps)
            return None if guess is None else from_run(self._form, table(guess, ""), steps)
