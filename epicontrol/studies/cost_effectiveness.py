"""Every combination of the controls, compared by what it costs to avert one more infection.

The rules of dominance are those of M. F. Drummond et al., "Methods for the economic evaluation of health care
programmes", 4th edition, Oxford 2015, chapter 4.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise
from typing import Literal

import sympy as sp

from epicontrol.analysis.structure.infections import new_infections
from epicontrol.core.errors import unknown_name
from epicontrol.core.result import Result
from epicontrol.model.model import Model, system_of, values_of
from epicontrol.model.types import Expression
from epicontrol.optimal.problem import OptimalControl
from epicontrol.optimal.solution import Solution

MAX_CONTROLS = 6
_ALIKE = 1e-4  # of the largest cost and effect: the solver does not tell nearer strategies apart


@dataclass(frozen=True)
class Strategy:
    """The optimal use of some controls, while the others rest.

    Attributes
    ----------
    controls
        Their names; none for doing nothing.
    objective
        The whole cost J that is minimised.
    cost
        The part of J that the controls cause: the integral of the running cost less what it would be, in the
        same states, with them at rest.
    averted
        New infections over the horizon, fewer than with no control.
    dominance
        ``"dominated"`` if another averts as many for no more; ``"extended"`` if a mix of two others does;
        ``None`` on the efficient frontier.
    icer
        On the frontier: the added cost of each added infection averted, against the one before it there.
    """

    controls: tuple[str, ...]
    objective: float
    cost: float
    averted: float
    dominance: Literal["dominated", "extended"] | None = None
    icer: float | None = None

    @property
    def name(self) -> str:
        """The controls joined by ``+``, or ``"none"``."""
        return label(self.controls)


@dataclass(frozen=True, repr=False, eq=False)
class CostEffectiveness(Result):
    """Strategies by rising number of infections averted. Index it with a name such as ``"u + v"``.

    Attributes
    ----------
    infections
        New infections over the horizon with no control.
    plans
        The optimal plan of each strategy, by name. They are left out of the JSON.
    missing
        Why a combination has no plan, by name. It might have dominated those that are listed.
    """

    model: Model
    horizon: float
    infections: float
    strategies: tuple[Strategy, ...]
    plans: Mapping[str, Solution] = field(default_factory=dict)
    missing: Mapping[str, str] = field(default_factory=dict)

    _json = "model=model.name horizon infections strategies missing"

    def __iter__(self) -> Iterator[Strategy]:
        return iter(self.strategies)

    def __getitem__(self, name: str) -> Strategy:
        wanted = {part.strip() for part in str(name).split("+")}
        for strategy in self:
            if wanted == set(strategy.controls or ["none"]):
                return strategy
        raise unknown_name("strategy", name, (strategy.name for strategy in self))

    @property
    def frontier(self) -> tuple[Strategy, ...]:
        """The strategies that are dominated in neither way. Their ICERs rise."""
        return tuple(strategy for strategy in self if strategy.dominance is None)


def label(controls: Sequence[str]) -> str:
    """Return the name of a strategy."""
    return " + ".join(controls) or "none"


def every_combination(controls: Sequence[str]) -> list[tuple[str, ...]]:
    """Return each choice of one or more controls, the smallest first."""
    return [chosen for size in range(len(controls)) for chosen in combinations(controls, size + 1)]


def compare_strategies(
    model: Model,
    cost: Expression,
    horizon: float,
    plans: Mapping[tuple[str, ...], Solution],
    missing: Mapping[str, str],
) -> CostEffectiveness:
    """Return the plans, keyed by their controls, compared with each other and with doing nothing."""
    incidence = system_of(model).expand(sp.Add(*new_infections(model).values()))
    running = model.expression(cost)
    spending = running - running.xreplace({sp.Symbol(name): values_of(model)[name] for name in model.inputs})
    infections, idle = (OptimalControl(model, rate, horizon).evaluate().cost for rate in (incidence, running))
    strategies = [
        Strategy(chosen, plan.cost, plan.integral(spending), infections - plan.integral(incidence))
        for chosen, plan in plans.items()
    ]
    # A difference of two integrals has their error, which must not pass for an effect.
    strategies = [replace(s, averted=0.0) if abs(s.averted) < 1e-6 * infections else s for s in strategies]
    named = {label(chosen): plan for chosen, plan in plans.items()}
    return CostEffectiveness(
        model, horizon, infections, ranked([Strategy((), idle, 0.0, 0.0), *strategies]), named, missing
    )


def ranked(strategies: Sequence[Strategy]) -> tuple[Strategy, ...]:
    """Return strategies by rising effect, with their dominance and ICERs. Of two alike the simpler stays."""
    money = _ALIKE * max(abs(s.cost) for s in strategies)
    effect = _ALIKE * max(abs(s.averted) for s in strategies)
    distinct: list[Strategy] = []
    for s in sorted(strategies, key=lambda s: len(s.controls)):
        if not any(abs(s.cost - d.cost) <= money and abs(s.averted - d.averted) <= effect for d in distinct):
            distinct.append(s)
    efficient: list[Strategy] = []
    for s in sorted(distinct, key=lambda s: (s.cost, -s.averted)):
        if not efficient or s.averted > efficient[-1].averted:
            efficient.append(s)
    frontier: list[Strategy] = []
    for s in efficient:
        while len(frontier) > 1 and _icer(*frontier[-2:]) > _icer(frontier[-1], s):
            frontier.pop()
        frontier.append(s)
    icers = {after: _icer(before, after) for before, after in pairwise(frontier)}
    return tuple(
        replace(s, icer=icers.get(s))
        if s in frontier
        else replace(s, dominance="extended" if s in efficient else "dominated")
        for s in sorted(strategies, key=lambda s: (s.averted, s.cost))
    )


def _icer(before: Strategy, after: Strategy) -> float:
    return (after.cost - before.cost) / (after.averted - before.averted)
