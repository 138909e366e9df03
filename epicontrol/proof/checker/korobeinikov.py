"""Korobeinikov's theorem: global stability where one general incidence drives a linear system (rule T8)."""

from __future__ import annotations

from collections.abc import Iterator

from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.reading import RejectedError, Unchecked, part, require, texts
from epicontrol.proof.checker.setting import Condition, Setting
from epicontrol.proof.checker.stability import stability_goals
from epicontrol.proof.checker.terms import General
from epicontrol.proof.checker.threshold import GenerationMatrices, defined, goals_of


class DrivenSystem:
    """The equations as x' = inflow + matrix*x + gain*f(S, I), with constant coefficients."""

    def __init__(self, setting: Setting) -> None:
        self.setting, ring, infected = setting, setting.ring, setting.infected
        f = setting.varying[0] if len(setting.varying) == 1 else None
        if not isinstance(f, General) or f.of != f.name:
            raise RejectedError("the equations must hold one general function, and no other such term")
        record = setting.model["terms"][f.name]
        pair = sorted(record["arguments"], key=infected.__contains__)
        require(
            [name in infected for name in pair] == [False, True],
            "it is not of one healthy and one infected state",
        )
        self.record, (self.healthy, self.source) = record, pair
        names = [*setting.states, f.name]
        self.rows, self.inflow = dict[str, dict[str, Ratio]](), dict[str, Ratio]()
        for state, rate in setting.equations.items():
            self.rows[state] = row = {name: rate.derivative(ring.index[name]) for name in names}
            self.inflow[state] = sum((-slope * ring.symbol(name) for name, slope in row.items()), rate)
            is_linear = setting.terms.holds([*row.values(), self.inflow[state]]).isdisjoint(names)
            require(is_linear, f"the equation of {state} is not linear in the states and {f.name}")
        self.gain = {state: row.pop(f.name) for state, row in self.rows.items()}
        for state in (self.healthy, *infected):
            allowed = infected if state in infected else [state]
            strays = [
                name for name, slope in self.rows[state].items() if not (slope.is_zero or name in allowed)
            ]
            require(not strays, f"the equation of {state} holds {', '.join(strays)}")

    def domain(self, *, is_endemic: bool) -> list[str]:
        """Return the domain of the theorem. The other states may have any values."""
        relation = ">" if is_endemic else ">="
        return [f"{self.healthy} >= 0", *(f"{name} {relation} 0" for name in self.setting.infected)]

    def check_shape(self, *, is_endemic: bool) -> None:
        """Reject unless the function has the shape that the theorem needs."""
        needs = [
            ("zero", self.healthy),
            ("zero", self.source),
            ("increasing", self.healthy),
            ("concave", self.source),
        ]
        for shape, state in needs + [("increasing", self.source)] * is_endemic:
            require(state in self.record[shape], f"the function is not assumed to be {shape} in {state}")

    def conditions(self) -> Iterator[Condition]:
        """Yield the signs of the coefficients."""
        infected = self.setting.infected
        yield from defined(self.setting.equations, {}, "the equation of ")
        yield f"the inflow of {self.healthy}", self.inflow[self.healthy], ">"
        yield f"the loss of {self.healthy} by infection", -self.gain[self.healthy], ">"
        for state in infected:
            require(self.inflow[state].is_zero, f"{state} has an inflow")
            yield f"the gain of {state} by infection", self.gain[state], ">="
            yield from (
                (f"the flow from {n} to {state}", self.rows[state][n], ">=") for n in infected if n != state
            )


def check_korobeinikov(document: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless every hypothesis of the theorem holds."""
    system = DrivenSystem(setting := Setting(document))
    statement, is_endemic = setting.statement, setting.statement.get("equilibrium") == "endemic"
    is_stated = (
        texts(statement, "domain"),
        part(statement, "threshold", str),
        part(statement, "function", str),
    )
    expected = (system.domain(is_endemic=is_endemic), "" if is_endemic else "<=", "")
    require(is_stated == expected, "the statement is not that of the theorem")
    system.check_shape(is_endemic=is_endemic)
    region = setting.region((), setting.hypotheses())
    require(not region.is_empty, "no values meet the hypotheses")
    lemmas.show_goals(region, goals_of(region, system.conditions()))
    matrix = [list(row.values()) for row in system.rows.values()]
    lemmas.show_goals(region, stability_goals(region, matrix, setting.states, 0))
    if not is_endemic:
        state = setting.table(statement, "equilibrium", setting.states, ())
        generation = GenerationMatrices(setting, setting.places(state))
        is_at_rest = all(rate.substitute(generation.point).is_zero for rate in setting.equations.values())
        require(is_at_rest, "the disease-free state is not an equilibrium")
        conditions = [*defined(state, {}, "the disease-free "), *generation.defined()]
        lemmas.show_goals(region, [*goals_of(region, conditions), *generation.goals(region)])
