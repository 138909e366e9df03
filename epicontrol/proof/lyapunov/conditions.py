"""Positivity of the states, and the five conditions under which F V^-1 gives the threshold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp

from epicontrol.analysis.infections import new_infections
from epicontrol.analysis.reduction import jacobian_of
from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError, UndecidedError, located, unknown_name
from epicontrol.core.result import Result, plain
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_autonomous, require_model
from epicontrol.model.system import NON_NEGATIVE
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.lyapunov.algebra import Values
from epicontrol.proof.lyapunov.global_stability import read_domain
from epicontrol.proof.lyapunov.inequalities import failures, holds, hurwitz_conditions
from epicontrol.proof.lyapunov.region import Region, excess, relation_text
from epicontrol.proof.lyapunov.scope import Scope, Vocabulary, symbols_of
from epicontrol.proof.lyapunov.search.evaluation import real_at
from epicontrol.proof.lyapunov.search.refutation import completed
from epicontrol.proof.lyapunov.witness import Witness, witness

Verdict = Literal["proved", "refuted", "undecided"]
#: What is being signed, the inequality, and the states that are set to zero for it.
Obligation = tuple[str, Relation, Values]

MEANINGS = {
    "positivity": "no state can fall below zero",
    "A1": "no rate of new infections is negative",
    "A2": "apart from new infections, an empty compartment loses nothing",
    "A3": "new infections enter infected compartments only",
    "A4": "where nobody is infected, nobody becomes infected",
    "A5": "without new infections, the disease-free state is stable",
}
_BY_CONSTRUCTION = "nothing is checked, as a model that declares any other new infections is refused"
_CONTINUUM = (
    "an eigenvalue is always zero, as in a closed population with lasting immunity or an infection without "
    "end; R0 still tells whether an outbreak grows at first"
)


@dataclass(frozen=True)
class Condition:
    """One condition: its ``name``, its ``verdict``, the ``reason`` and, if refuted, a ``counterexample``."""

    name: str
    verdict: Verdict
    reason: str = ""
    counterexample: Witness | None = None

    @property
    def meaning(self) -> str:
        """The condition in words."""
        return MEANINGS[self.name]

    @property
    def by_construction(self) -> bool:
        """Whether every model meets it, so that its verdict says nothing of this one."""
        return self.name == "A3"


@dataclass(frozen=True, repr=False, eq=False)
class Conditions(Result):
    """The answer of `check_conditions`, indexed by name: ``"positivity"``, ``"A1"`` to ``"A5"``."""

    model: Model
    conditions: tuple[Condition, ...]

    @property
    def verdict(self) -> Verdict:
        """``"refuted"`` if any condition is, else ``"undecided"`` if any is, else ``"proved"``."""
        verdicts = {condition.verdict for condition in self.conditions}
        return "refuted" if "refuted" in verdicts else "undecided" if "undecided" in verdicts else "proved"

    def __iter__(self) -> Iterator[Condition]:
        return iter(self.conditions)

    def __getitem__(self, name: str) -> Condition:
        found = {condition.name: condition for condition in self.conditions}
        if name not in found:
            raise unknown_name("condition", name, found)
        return found[name]

    def to_dict(self) -> dict[str, Any]:
        """Return each condition's verdict and grounds as plain data."""
        rows = {
            c.name: plain({"meaning": c.meaning, "verdict": c.verdict, "reason": c.reason})
            | {"by_construction": c.by_construction}
            | {"counterexample": c.counterexample and c.counterexample.to_dict()}
            for c in self.conditions
        }
        return {"model": self.model.name, "verdict": self.verdict, "conditions": rows}


def check_conditions(
    model: Model, *, domain: Any = (), assume: Any = (), time_limit: float = 60
) -> Conditions:
    """Decide, for all admissible parameter values, that states stay non-negative and that R0 is a threshold.

    A1 to A5 are the conditions of van den Driessche and Watmough (2002). A3 holds by construction and
    is not checked. A model without infected states gets the first check only.

    Parameters
    ----------
    domain
        Linear inequalities that limit the states further, such as ``"x <= 1"`` for a share.
    assume
        Comparisons of parameters and inputs. An input rests unless one of them names it.
    time_limit
        Seconds for all conditions; what is left then is ``"undecided"``.

    Examples
    --------
    >>> import epicontrol as ec
    >>> check_conditions(ec.load("seir")).verdict
    'proved'
    """
    vocabulary, budget = Vocabulary(require_model(model)), Budget(time_limit)
    if model.infected:
        require_autonomous(model, "the next-generation matrix")
    with located("assume"):
        assumptions = vocabulary.relations(assume)
    bounds = read_domain(vocabulary, domain)
    if any(bound.operator == "==" for bound in bounds):
        raise InputError("it holds an equation", 'Give bounds, such as "S + I <= 1".', "domain")
    found = []
    for name in MEANINGS if model.infected else ["positivity"]:

        def work(name: str = name) -> Condition:
            scope = Scope(model, assumptions, symbols_of(*bounds), at_rest=name == "A5")
            return _decide(name, scope, bounds)

        try:
            found.append(budget.run(work, "the check", share=1 if name == "A5" else 0.5))
        except (UndecidedError, RejectedError) as error:
            found.append(Condition(name, "undecided", error.cause))
    return Conditions(model, tuple(found))


def _decide(name: str, scope: Scope, bounds: Iterable[Relation]) -> Condition:
    if name == "A3":
        return Condition(name, "proved", _BY_CONSTRUCTION)
    left = []
    for label, relation, zeros in _OBLIGATIONS[name](scope):
        region = scope.region if name == "A5" else _states(scope, bounds, zeros)
        if holds(relation, region):
            continue
        left.append(f"{label}: {relation_text(relation)}")
        for point in failures(relation, region, scope.preferred):
            values = {s: value for s, value in point.items() if s != TIME or relation.left.has(TIME)}
            found = witness(
                completed(values, scope.fixed) | {**zeros}, {"value": real_at(relation.left, point)}
            )
            fault = {">=": "negative", "<=": "positive", ">": "zero or negative"}[relation.operator]
            reason = _CONTINUUM if relation.left == 0 else f"{label} can be {fault}"
            return Condition(name, "refuted", reason, found)
    if left:
        return Condition(name, "undecided", f"left to show: {'; '.join(left)}")
    return Condition(name, "proved")


def _states(scope: Scope, bounds: Iterable[Relation], zeros: Values) -> Region:
    ranges, zero = scope.model._system.ranges, sp.S.Zero
    states = [state for state in map(sp.Symbol, scope.model.states) if state not in zeros]
    limits = {state: ranges[state.name]._replace(low=max(ranges[state.name].low, zero)) for state in states}
    sides = [Relation(substitute(scope.resolve(excess(bound)), zeros), ">=", zero) for bound in bounds]
    return scope.region.with_unknowns(limits | {TIME: NON_NEGATIVE}).within(*sides)


def _rates(scope: Scope) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
    """Return the right-hand sides, and the part of each that is new infections."""
    model = scope.model
    new = {
        name: scope.resolve(model._system.expand(rate))
        for name, rate in new_infections(scope.special).items()
    }
    return {name: scope.resolve(rate) for name, rate in model.equations.items()}, new


def _not_negative(label: str, expression: sp.Expr, empty: Iterable[str]) -> Obligation:
    zeros = dict.fromkeys(map(sp.Symbol, empty), sp.S.Zero)
    return label, Relation(_at_zero(expression, zeros), ">=", sp.S.Zero), zeros


def _at_zero(expression: sp.Expr, zeros: Values) -> sp.Expr:
    """Set states to zero. A power of one with a positive parameter for its exponent is zero too."""
    return substitute(expression, zeros).replace(
        lambda node: node.is_Pow and node.base == 0, lambda _: sp.S.Zero
    )


def _positivity(scope: Scope) -> Iterator[Obligation]:
    for name, rate in scope.model.equations.items():
        yield _not_negative(f"{name}' at {name} = 0", scope.resolve(rate), [name])


def _first(scope: Scope) -> Iterator[Obligation]:
    for name, rate in _rates(scope)[1].items():
        yield _not_negative(f"the rate of new infections into {name}", rate, [])


def _second(scope: Scope) -> Iterator[Obligation]:
    rates, new = _rates(scope)
    for name, rate in rates.items():
        yield _not_negative(f"the other flows of {name} at {name} = 0", rate - new.get(name, 0), [name])


def _fourth(scope: Scope) -> Iterator[Obligation]:
    rates, new = _rates(scope)
    for name in scope.model.infected:
        for label, rate in (
            (f"new infections into {name}", new[name]),
            (f"the other flows of {name}", rates[name] - new[name]),
        ):
            _, relation, zeros = _not_negative(label, rate, scope.model.infected)
            yield from (
                (f"{label} with nobody infected", relation._replace(operator=sign), zeros)
                for sign in ("<=", ">=")
            )


def _fifth(scope: Scope) -> Iterator[Obligation]:
    """The Jacobian is block triangular there: -V, and the uninfected states with their totals held."""
    generation, reduced = scope.generation, scope.reduced
    others = [name for name in reduced.states if name not in scope.model.infected]
    point = {sp.Symbol(name): value for name, value in generation.disease_free.items()}
    rest = jacobian_of((reduced.equations[name] for name in others), others)
    for label, matrix in (("the infected states", -generation.V), ("the uninfected states", rest)):
        entries = matrix.applyfunc(lambda entry: scope.resolve(substitute(entry, point)))
        for room in hurwitz_conditions(entries) if entries.rows else ():
            yield f"a Hurwitz condition of {label}", Relation(room, ">", sp.S.Zero), {}


_OBLIGATIONS: Mapping[str, Callable[[Scope], Iterator[Obligation]]] = {
    "positivity": _positivity,
    "A1": _first,
    "A2": _second,
    "A4": _fourth,
    "A5": _fifth,
}
