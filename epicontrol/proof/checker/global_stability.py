"""Checking that an equilibrium is globally asymptotically stable.

Let a domain be forward invariant, with each solution in a compact part of it. If the equilibrium is the
only complete orbit with compact closure in the domain, it is stable and attracts every solution.
A function that never rises narrows the orbits to look at: those on which it is constant.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from epicontrol.core.errors import located
from epicontrol.proof.checker.algebra import Ratio, determinant
from epicontrol.proof.checker.domain import Boundedness, check_barriers, check_invariant, enter_domain
from epicontrol.proof.checker.dynamics import Composite, Dynamics, bounded_below
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.lyapunov import SignedTerm, check_function, read_terms, where_constant
from epicontrol.proof.checker.orbits import check_orbits
from epicontrol.proof.checker.permanence import check_floor, check_persistence, check_volterra_barriers
from epicontrol.proof.checker.reading import Unchecked, distinct, part, require, texts
from epicontrol.proof.checker.region import (
    NON_NEGATIVE,
    NON_ZERO,
    POSITIVE,
    RELATIONS,
    ZERO,
    Fact,
    Region,
    fact_of,
)
from epicontrol.proof.checker.setting import Condition, Setting, facts_of, star
from epicontrol.proof.checker.stability import submatrix
from epicontrol.proof.checker.terms import FUNCTIONS, Term, continuous
from epicontrol.proof.checker.threshold import GenerationMatrices, defined, goals_of


def _with_term(region: Region, term: Term) -> Region:
    """Return a region, on which a term is smooth, with its signs; and a logarithm below its tangent at 1."""
    one, conditions = region.ring.number(1), [*term.evident(region), *term.facts(term.value, term.arguments)]
    if term.function == "log":
        conditions.append(term.tangent(term.value, term.arguments, one - one, one))
    return region.given(facts_of(conditions))


class GlobalArgument:
    """The parts of a proof, in their order. The prover calls them too, to see what is left to find.

    Attributes
    ----------
    names
        What each name of the statement means: the constants, the states, and ``S_star`` for each state S.
    """

    def __init__(self, document: Unchecked, lemmas: Lemmas) -> None:
        self.setting = setting = Setting(document)
        self.lemmas, self.statement = lemmas, setting.statement
        self.is_endemic = self.statement.get("equilibrium") == "endemic"
        if self.is_endemic:
            point = {name: setting.ring.symbol(star(name)) for name in setting.states}
        else:
            point = setting.table(self.statement, "equilibrium", setting.states, ())
        self.states = setting.places(point)
        terms = setting.terms.within(setting.equations.values())
        require(all(term.function in FUNCTIONS for term in terms), "a rate holds a general function")
        self.composites = {
            setting.ring.index[t.name]: t for t in terms if not t.holds.isdisjoint(setting.states)
        }
        for term in self.composites.values():
            is_simple = term.argument.unknowns().isdisjoint(self.composites) and term.function in (
                "exp",
                "log",
                "power",
            )
            require(is_simple, "a term of a global statement holds another, or is a general function")
        if self.is_endemic:
            self.point = self.states | {
                k: setting.ring.symbol(star(t.name)) for k, t in self.composites.items()
            }
        else:
            self.point = setting.terms.at(self.states, self.composites.values())
        self.names = setting.names | setting.symbols(setting.states) | {star(n): v for n, v in point.items()}
        self.written = [setting.comparison(text, self.names) for text in texts(self.statement, "domain")]

    def equilibria(self) -> Region:
        """Return all the constants, with any states. An endemic equilibrium is among the constants."""
        setting = self.setting
        stars = [star(setting.ring.names[k]) for k in self.point] * self.is_endemic
        conditions = [*setting.hypotheses(), *(self._endemic() if self.is_endemic else ())]
        region = setting.region([*setting.states, *stars], conditions)
        for term in self.composites.values() if self.is_endemic else ():
            region = self._smooth_at_rest(region, term)
        return region

    def _smooth_at_rest(self, region: Region, term: Term) -> Region:
        """Add that a term is real at the endemic equilibrium, and show that no power has the base 0 there."""
        ring, arguments = region.ring, [argument.substitute(self.states) for argument in term.arguments]
        resting = type(term)(star(term.name), term.function, arguments, ring)
        if term.function == "power":
            region = region.given(fact_of(arguments[0], NON_NEGATIVE))
            self.lemmas.show(
                region, arguments[1], POSITIVE, f"the exponent of {term.name} may not be positive"
            )
            base = region.given([*fact_of(arguments[0], ZERO), Fact(resting.value.num, ZERO)])
            for name in (
                name for name, value in region.names.items() if value in (arguments[0], resting.value)
            ):
                base = base if base.is_empty else base.solve(name, ring.number(0))
            require(base.is_empty, f"the base of {term.name} may be zero at an endemic equilibrium")
        return _with_term(region.given(facts_of(resting.domain(arguments))), resting)

    def composite_rates(self) -> dict[int, Composite]:
        """Return each term that holds a state, with its gradient."""
        terms, states = self.setting.terms, self.setting.states
        return {
            k: Composite(
                term.argument,
                self.setting.places({name: terms.derivative(term.value, name) for name in states}),
                term.function,
                term.direction(term.arguments),
            )
            for k, term in self.composites.items()
        }

    def _admit(self, flow: Dynamics) -> Dynamics:
        """Return the flow with what is known of the terms, once they are shown to be smooth on its region."""
        region = flow.region
        for term in self.setting.terms.within(self.setting.equations.values()):
            arguments = [self.lemmas.defined(region, argument, term.name) for argument in term.arguments]
            for text, value, relation in term.domain(arguments):
                self.lemmas.show(region, value, RELATIONS[relation], f"{text} may not be positive")
            region = _with_term(region, type(term)(term.name, term.function, arguments, region.ring))
        return replace(flow, region=region)

    def _endemic(self) -> Iterator[Condition]:
        setting = self.setting
        require(setting.infected, "no state is infected")
        for name in setting.states:
            yield from setting.within(name, self.names[star(name)])
        yield from ((name, self.names[star(name)], ">") for name in setting.infected)
        totals = [value for _, value, relation in self.written if relation == "=="]
        for residual in (*setting.equations.values(), *totals):
            yield "", Ratio(residual.den).substitute(self.point), "!="
            yield "", residual.substitute(self.point), "=="

    def step(self, region: Region, step: Unchecked) -> Region:
        """Return the constants after one step: an unknown is shown to be positive, or is eliminated."""
        require(not region.is_empty, "no values meet the hypotheses")
        if isinstance(step, dict) and "positive" in step:
            value = region.read(step["positive"])
            require(value.den.is_one(), "what is said to be positive is not a polynomial")
            self.lemmas.show(region, value, POSITIVE, f"{step['positive']} may not be positive")
            return region.given([Fact(value.num, POSITIVE)])
        name, value = part(step, "solve", str), region.read(part(step, "value", str))
        is_constant = region.ring.index.get(name) not in self.point and value.unknowns().isdisjoint(
            self.point
        )
        require(is_constant, "a state is taken for a constant")
        return self.lemmas.solve(region, name, value)

    def below_threshold(self, region: Region, minors: list[Unchecked]) -> Region:
        """Return the constants with what R0 <= 1, or R0 < 1, says of principal minors of V - F.

        It is then an M-matrix, so none is negative. They are positive if R0 < 1, and so are the proper
        minors of an irreducible part: one with a ``circuit`` of non-zero entries through all its states.
        """
        setting, operator = self.setting, self.statement["threshold"]
        require(operator in ("<", "<=") and not self.is_endemic, "the threshold is not valid")
        generation = GenerationMatrices(setting, self.states)
        require(self.composites.keys() <= generation.point.keys(), "a term has no value at the equilibrium")
        given = {setting.ring.names[state]: value for state, value in self.states.items()}
        conditions = [*defined(given, {}, "the disease-free "), *generation.defined()]
        self.lemmas.show_goals(region, [*goals_of(region, conditions), *generation.goals(region)])
        net = [
            [v - f for v, f in zip(*rows, strict=True)]
            for rows in zip(generation.V, generation.F, strict=True)
        ]
        facts = []
        for entry in minors:
            places = [setting.infected.index(name) for name in distinct(entry, "states", setting.infected)]
            require(places and set(texts(entry, "circuit")) <= set(setting.infected), "a minor is not valid")
            circuit = [setting.infected.index(name) for name in entry["circuit"]]
            for i, j in pairwise([*circuit, *circuit[:1]]):
                self.lemmas.show(region, region.at(net[i][j]), NON_ZERO, "a link of a circuit may be zero")
            signs = POSITIVE if operator == "<" or set(places) < set(circuit) else NON_NEGATIVE
            facts += fact_of(region.at(determinant(submatrix(net, places))), signs)
        return region.given(facts)

    def domain(
        self, region: Region, pivots: dict[str, Unchecked], closed: Collection[Ratio] = ()
    ) -> tuple[Dynamics, list[Condition]]:
        """Return the flow on the domain, which no solution leaves, and its sides; some may be ``closed``."""
        require(not region.is_empty, "no values meet the hypotheses")
        point = self._in_unknowns(region, self.point)
        sides = [(t, self.lemmas.defined(region, value, t), relation) for t, value, relation in self.written]
        sides = [
            (t, value, ">=" if relation == ">" and value in closed else relation)
            for t, value, relation in sides
        ]
        composites = {
            k: Composite(
                region.at(c.argument),
                {x: region.at(g) for x, g in c.gradient.items()},
                c.kind,
                region.at(c.exponent),
            )
            for k, c in self.composite_rates().items()
        }
        whole = Dynamics(region, self.setting.places(self.setting.equations), point, composites)
        flow = enter_domain(whole, sides, pivots, self.lemmas, self._admit)
        require(not flow.region.is_empty, "the domain is empty")
        check_invariant(flow, sides, pivots, self.lemmas)
        return flow, sides

    def descent(self, flow: Dynamics, evidence: Unchecked) -> tuple[Dynamics, list[SignedTerm]]:
        """Return the flow where the function is constant, and its terms if it rises nowhere in the domain."""
        core = flow
        for text in texts(evidence, "absorbing"):
            _, value, relation = self.setting.comparison(text, self.names)
            form = self.lemmas.defined(core.region, value, text)
            require(relation == ">=" and core.is_affine(form), f"{text} is not a closed linear bound")
            core = bounded_below(core, form.num * form.den, self.lemmas)
        function, decrease = (
            read_terms(core, part(evidence, key, list), self.names, self.lemmas, what)
            for key, what in (("function", "the function"), ("decrease", "minus its derivative"))
        )
        check_function(core, part(self.statement, "function", str), self.names, function, self.lemmas)
        # Outside absorbing bounds the function may rise, so it bounds nothing there.
        return where_constant(core, function, decrease), [] if evidence["absorbing"] else function

    def _in_unknowns(self, region: Region, point: Mapping[int, Ratio]) -> dict[int, Ratio]:
        """Return a point, which has the values of its terms, once it is shown to be defined."""
        self.lemmas.show_goals(region, goals_of(region, continuous(self.composites.values(), point)))
        return {k: self.lemmas.defined(region, at, "the equilibrium") for k, at in point.items()}

    def disease_free(self, region: Region, record: Unchecked) -> dict[int, Ratio]:
        """Return the state that a record of persistence names."""
        setting = self.setting
        states = setting.places(setting.table(record, "state", setting.states, ()))
        return self._in_unknowns(region, setting.terms.at(states, self.composites.values()))

    def confined(self, region: Region, evidence: Unchecked) -> Dynamics:
        """Return the flow on a domain in which each solution keeps to a compact part."""
        setting, lemmas, pivots = self.setting, self.lemmas, part(evidence, "pivots", dict)
        infected = [setting.ring.symbol(name) for name in setting.infected] * ("persistence" in evidence)
        flow, sides = self.domain(region, pivots, infected)
        Boundedness(flow, (), lemmas, uniform=True).check(part(evidence, "bounded", list))
        floors, unguarded = part(evidence, "floors", dict), []
        for text, value, relation in sides:
            if relation == ">" and flow.varies(form := flow.region.at(value)):
                if text in floors:
                    check_floor(flow, form, floors[text], lemmas)
                else:
                    unguarded.append(form)
        if unguarded:
            require(not infected, "an open side has no floor")
            check_volterra_barriers(
                flow, unguarded, part(part(evidence, "orbits", dict), "steps", list), lemmas
            )
            return flow
        if infected:
            record, places = evidence["persistence"], [setting.ring.index[name] for name in setting.infected]
            free = self.disease_free(region, record)
            check_persistence(flow, places, free, record, lemmas)
            opened = [value for _, value, relation in self.written if relation == ">"]
            require(all(value in opened for value in infected), "the domain holds a face without infected")
            for place in places:
                lemmas.show(region, flow.point[place], POSITIVE, "the equilibrium lies on an open side")
        return replace(flow.given(Fact(value.num, POSITIVE) for value in infected), is_permanent=True)


def check_global(document: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless every hypothesis of the theorem holds."""
    argument, evidence = GlobalArgument(document, lemmas), part(document, "evidence", dict)
    region = argument.equilibria()
    if part(argument.statement, "threshold", str):
        with located("R0"):
            region = argument.below_threshold(region, part(evidence, "minors", list))
    for step in part(evidence, "solved", list):
        region = argument.step(region, step)
    if part(argument.statement, "function", str):
        require(not argument.composites, "a stated function needs rational rates")
        flow, sides = argument.domain(region, part(evidence, "pivots", dict))
        level, function = argument.descent(flow, evidence)
        check_barriers(flow, sides, function, lemmas)
        Boundedness(flow, function, lemmas).check(part(evidence, "bounded", list))
    else:
        level = argument.confined(region, evidence)
    with located("LaSalle's condition"):
        check_orbits(level, part(evidence, "orbits", dict), lemmas)
