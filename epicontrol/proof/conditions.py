"""Positivity of the states, and the five conditions under which F V^-1 gives the threshold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import sympy as sp

from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.reduction import jacobian_of
from epicontrol.core.budget import Budget
from epicontrol.core.errors import EpicontrolError, InputError, UndecidedError, located, unknown_name
from epicontrol.core.result import Result, plain
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_autonomous, require_model, system_of
from epicontrol.model.system import NON_NEGATIVE
from epicontrol.model.types import Assumptions
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.lyapunov.prover import read_domain
from epicontrol.proof.scope.algebra import Values
from epicontrol.proof.scope.conserved import depends_on
from epicontrol.proof.scope.inequalities import failures, holds, hurwitz_conditions
from epicontrol.proof.scope.parameters import ParameterSet, excess
from epicontrol.proof.scope.sampling import completed, real_at
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.singularities import at_point, is_met, provisos, require_smooth
from epicontrol.proof.scope.vocabulary import Vocabulary, symbols_of
from epicontrol.proof.scope.witness import Witness, witness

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
class ConditionVerdict:
    """One condition: its ``name``, its ``verdict``, the ``reason`` and, if refuted, a ``counterexample``.

    The reason ends with all that the verdict assumes.
    """

    name: str
    verdict: Verdict
    reason: str = ""
    counterexample: Witness | None = None
    _assumptions: tuple[Relation, ...] = ()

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
    conditions: tuple[ConditionVerdict, ...]

    @property
    def verdict(self) -> Verdict:
        """``"refuted"`` if any condition is, else ``"undecided"`` if any is, else ``"proved"``."""
        verdicts = {condition.verdict for condition in self.conditions}
        return "refuted" if "refuted" in verdicts else "undecided" if "undecided" in verdicts else "proved"

    def __iter__(self) -> Iterator[ConditionVerdict]:
        return iter(self.conditions)

    def __getitem__(self, name: str) -> ConditionVerdict:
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


ModelConditions = Conditions  # its name in `epicontrol`, where two results are called Conditions


def assumptions_of(conditions: Conditions) -> list[Relation]:
    """Return all that any of the verdicts rests on."""
    return list(dict.fromkeys(relation for one in conditions for relation in one._assumptions))


def check_conditions(
    model: Model, *, domain: Assumptions = (), assume: Assumptions = (), time_limit: float = 60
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

    Returns
    -------
    Conditions
        The verdict on each, with what it assumes.

    Returns
    -------
    Conditions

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
        work = partial(_check, name, model, assumptions, bounds)
        try:
            found.append(budget.run(work, "the check", share=1 if name == "A5" else 0.5))
        except (UndecidedError, RejectedError) as error:
            found.append(ConditionVerdict(name, "undecided", error.cause))
    return Conditions(model, tuple(found))


def _check(
    name: str, model: Model, assumptions: Sequence[Relation], bounds: Sequence[Relation]
) -> ConditionVerdict:
    """Decide one condition, and say what the verdict rests on."""
    if name == "A3":
        return ConditionVerdict(name, "proved", _BY_CONSTRUCTION)
    scope_for = partial(Scope, model, assumptions, symbols_of(*bounds), at_rest=name == "A5")
    scope = scope_for()
    found = _decide(name, scope, bounds)
    for reading in scope.other_readings() if found.verdict == "refuted" else ():
        with suppress(EpicontrolError, RejectedError):
            if _decide(name, scope_for(reading=reading), bounds).verdict == "proved":
                found = ConditionVerdict(name, "undecided", depends_on(reading))
                break
    conserved = scope.reduced.totals if scope.totals else ()
    totals = [Relation(members, "==", scope.resolve(size)) for members, size in conserved]
    given = (*scope.assumptions, *((*totals, *scope.choices) if name == "A5" else bounds))
    parts = [found.reason, f"assuming {', '.join(map(relation_text, given))}" * bool(given)]
    if totals and name != "A5":
        parts.append(f"with R0 taken at {', '.join(map(relation_text, totals))}")
    return replace(
        found, reason=", ".join(filter(None, parts)), _assumptions=(*given, *totals, *found._assumptions)
    )


def _decide(name: str, scope: Scope, bounds: Iterable[Relation]) -> ConditionVerdict:
    left, needs = [], list[Relation]()
    for label, relation, zeros in _OBLIGATIONS[name](scope):
        region = scope.region if name == "A5" else _states(scope, bounds, zeros)
        if holds(relation, region):
            # A rate may divide by the size of a population; nobody expects it of an empty one.
            crowded = region.with_unknowns({s: None for s in region.limits if s.name in scope.model.states})
            needs += [need for need in provisos(region, relation.left) if not is_met(need, crowded)]
            continue
        left.append(f"{label}: {relation_text(relation)}")
        for point in failures(relation, region, scope.preferred):
            values = {s: value for s, value in point.items() if s != TIME or relation.left.has(TIME)}
            found = witness(
                completed(values, scope.fixed) | {**zeros}, {"value": real_at(relation.left, point)}
            )
            fault = {">=": "negative", "<=": "positive", ">": "zero or negative"}[relation.operator]
            reason = _CONTINUUM if relation.left == 0 else f"{label} can be {fault}"
            return ConditionVerdict(name, "refuted", reason, found)
    if left:
        return ConditionVerdict(name, "undecided", f"left to show: {'; '.join(left)}")
    needs = list(dict.fromkeys(needs))
    reason = f"wherever {' and '.join(map(relation_text, needs))}" * bool(needs)
    return ConditionVerdict(name, "proved", reason, _assumptions=tuple(needs))


def _states(scope: Scope, bounds: Iterable[Relation], zeros: Values) -> ParameterSet:
    ranges, zero = system_of(scope.model).ranges, sp.S.Zero
    states = [state for state in map(sp.Symbol, scope.model.states) if state not in zeros]
    limits = {state: ranges[state.name]._replace(low=max(ranges[state.name].low, zero)) for state in states}
    sides = [
        Relation(substitute(scope.resolve(excess(bound)), zeros), bound.operator.replace("<", ">"), zero)
        for bound in bounds
    ]
    return scope.region.with_unknowns(limits | {TIME: NON_NEGATIVE}).within(*sides)


def _rates(scope: Scope) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
    """Return the right-hand sides, and the part of each that is new infections."""
    model = scope.model
    new = {
        name: scope.resolve(system_of(model).expand(rate))
        for name, rate in new_infections(scope.special).items()
    }
    return {name: scope.resolve(rate) for name, rate in model.equations.items()}, new


def _not_negative(scope: Scope, label: str, expression: sp.Expr, empty: Iterable[str]) -> Obligation:
    zeros = dict.fromkeys(map(sp.Symbol, empty), sp.S.Zero)
    try:
        value = at_point(expression, zeros, scope.region)
    except InputError:
        raise UndecidedError(f"there is no value for {label}") from None
    return label, Relation(value, ">=", sp.S.Zero), zeros


def _positivity(scope: Scope) -> Iterator[Obligation]:
    for name, rate in scope.model.equations.items():
        yield _not_negative(scope, f"{name}' at {name} = 0", scope.resolve(rate), [name])


def _first(scope: Scope) -> Iterator[Obligation]:
    for name, rate in _rates(scope)[1].items():
        yield _not_negative(scope, f"the rate of new infections into {name}", rate, [])


def _second(scope: Scope) -> Iterator[Obligation]:
    rates, new = _rates(scope)
    for name, rate in rates.items():
        yield _not_negative(
            scope, f"the other flows of {name} at {name} = 0", rate - new.get(name, 0), [name]
        )


def _fourth(scope: Scope) -> Iterator[Obligation]:
    rates, new = _rates(scope)
    for name in scope.model.infected:
        for label, rate in (
            (f"new infections into {name}", new[name]),
            (f"the other flows of {name}", rates[name] - new[name]),
        ):
            _, relation, zeros = _not_negative(scope, label, rate, scope.model.infected)
            yield from (
                (f"{label} with nobody infected", relation._replace(operator=sign), zeros)
                for sign in ("<=", ">=")
            )


def _fifth(scope: Scope) -> Iterator[Obligation]:
    """The Jacobian is block triangular there: -V, and the uninfected states with their totals held."""
    generation, reduced = scope.generation, scope.reduced
    others = [name for name in reduced.states if name not in scope.model.infected]
    point = {sp.Symbol(name): scope.resolve(value) for name, value in generation.disease_free.items()}
    rest = jacobian_of((reduced.equations[name] for name in others), others)
    require_smooth(map(scope.resolve, reduced.equations.values()), point, scope.region)
    for label, matrix in (("the infected states", -generation.V), ("the uninfected states", rest)):
        entries = matrix.applyfunc(lambda entry: at_point(scope.resolve(entry), point, scope.region))
        for room in hurwitz_conditions(entries) if entries.rows else ():
            yield f"a Hurwitz condition of {label}", Relation(room, ">", sp.S.Zero), {}


_OBLIGATIONS: Mapping[str, Callable[[Scope], Iterator[Obligation]]] = {
    "positivity": _positivity,
    "A1": _first,
    "A2": _second,
    "A4": _fourth,
    "A5": _fifth,
}
