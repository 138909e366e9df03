"""The theorems of the literature, tried in turn on the checker's own polynomials."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp

from epicontrol.model.grammar import Relation, parse
from epicontrol.proof.checker.algebra import Ratio, determinant, factored
from epicontrol.proof.checker.domain import Boundedness
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.global_stability import GlobalArgument
from epicontrol.proof.checker.orbits import subsystem
from epicontrol.proof.checker.permanence import check_floor
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Region
from epicontrol.proof.checker.setting import star
from epicontrol.proof.checker.stability import blocks
from epicontrol.proof.checker.threshold import GenerationMatrices
from epicontrol.proof.conversion import TermNames, to_sympy, to_text
from epicontrol.proof.documents import Document, rational_text
from epicontrol.proof.lyapunov.bendixson import find_bendixson
from epicontrol.proof.lyapunov.boundedness import bounding_steps
from epicontrol.proof.lyapunov.certification import (
    Certified,
    certify,
    deductions,
    draft,
    endemic_steps,
    groups_of,
    pivots_of,
    sealed_proof,
    threshold_options,
)
from epicontrol.proof.lyapunov.fluxes import FluxFunction, FluxGraph, written_terms
from epicontrol.proof.lyapunov.lasalle import Orbits
from epicontrol.proof.lyapunov.permanence import floor_record, persistence_record
from epicontrol.proof.lyapunov.reduction import (
    Reached,
    ceilings,
    driving_states,
    limit_systems,
    off_the_faces,
    squeezed,
    taken,
)
from epicontrol.proof.lyapunov.statement import Descent, GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.algebra import Values
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.lemmas import Finder

#: Weights read best in the parameters, as long as there are few states and the equilibrium is short in them.
_MAX_SIMPLIFIED, _MAX_TERMS = 5, 16


class Attempt:
    """A statement, its constants in independent unknowns, and the evidence that is found for it so far."""

    def __init__(self, statement: GlobalStatement, finder: Finder, document: Document | None = None) -> None:
        self.statement, self.finder, self.document = statement, finder, document or draft(statement)
        self.argument = GlobalArgument(self.document, finder)
        self.setting, self.ring = self.argument.setting, self.argument.setting.ring
        self.infected = [self.ring.index[name] for name in self.setting.infected]
        finder.states = list(self.argument.point)
        self.region: Region = self.argument.equilibria()
        self.record: Node = {"minors": [], "solved": []}
        self.order: tuple[tuple[int, sp.Symbol], ...] = ()

    @cached_property
    def terms(self) -> dict[int, list[Ratio]]:
        return written_terms(self.setting)

    def solve(self, preference: str) -> Attempt:
        """Use up the equations of the endemic equilibrium."""
        self.region, self.record["solved"], self.order = endemic_steps(
            self.argument, self.region, preference, self.finder
        )
        return self

    def opened(self, names: Sequence[str]) -> GlobalStatement:
        """Return the statement with some states positive, and whatever else makes the rates smooth."""
        forms = [term.argument for term in self.argument.composites.values() if term.function == "power"]
        forms += [Ratio(f) for rate in self.setting.equations.values() for f, _ in factored(rate.den)[1]]
        origin = dict.fromkeys(
            self.setting.places(self.setting.symbols(self.setting.states)), self.ring.number(0)
        )
        sums = {to_sympy(self.ring, form) for form in forms if form.substitute(origin).is_zero}
        symbols = {*map(sp.Symbol, names), *(form for form in sums if form.is_Symbol)}
        domain = [
            r._replace(operator=">") if r.left in symbols and r[1:] == (">=", 0) else r
            for r in self.statement.domain
        ]
        totals = [side.left for side in self.statement.sides if side.operator == "=="]
        loose = sorted((form for form in sums if not form.is_Symbol and form not in totals), key=str)
        domain += [Relation(form, ">", sp.S.Zero) for form in loose if not form.free_symbols <= symbols]
        return replace(self.statement, domain=tuple(domain))

    def on(self, statement: GlobalStatement) -> Attempt:
        """Return the attempt on another domain, with the same constants."""
        by_threshold = bool(self.document["statement"]["threshold"])
        other = Attempt(statement, self.finder, draft(statement, by_threshold=by_threshold))
        other.region, other.record, other.order = self.region, dict(self.record), self.order
        return other

    def flow(self, closed: Sequence[Ratio] = ()) -> tuple[Dynamics, list[tuple[str, Ratio]]]:
        """Return the flow on the domain, and its open sides."""
        self.record["pivots"] = pivots_of(self.argument, self.region, self.statement, self.finder)
        flow, sides = self.argument.domain(self.region, self.record["pivots"], closed)
        forms = ((text, flow.region.at(value)) for text, value, relation in sides if relation == ">")
        return flow, [(text, form) for text, form in forms if flow.varies(form)]

    def confine(self, flow: Dynamics, sides: Sequence[tuple[str, Ratio]]) -> None:
        """Record that solutions are bounded, and a floor for each open side that has one."""
        bounds = Boundedness(flow, (), self.finder, uniform=True)
        self.record["bounded"] = bounding_steps(bounds, groups_of(self.statement), self.finder)
        bounds.check([])
        self.record["floors"] = {}
        for text, form in sides:
            with suppress(RejectedError):
                floor = floor_record(flow, form, self.terms, self.finder)
                check_floor(flow, form, floor, self.finder)
                self.record["floors"][text] = floor

    def sympy(self, value: Ratio | str) -> sp.Expr:
        """Return a function, or its text, with each term written out."""
        plain = parse(value, self.ring.names) if isinstance(value, str) else to_sympy(self.ring, value)
        names, stars = (
            TermNames.of(self.document),
            {sp.Symbol(n): sp.Symbol(star(n)) for n in self.setting.states},
        )
        resting = {
            sp.Symbol(star(n)): names.written(sp.Symbol(n)).xreplace(stars) for n in self.setting.terms
        }
        return names.written(plain).xreplace(resting)

    def text(self, value: sp.Expr) -> str:
        """Return a formula as a certificate writes it."""
        return rational_text(value, {}, "the disease-free state")

    def descent(self, function: Sequence[LyapunovTerm], decrease: Sequence[Node]) -> Descent:
        """Return a function and minus its rate in sympy."""
        terms = (
            LyapunovTerm(
                self.sympy(term["weight"]),
                *(("entropy", self.sympy(term["entropy"])) if "entropy" in term else ()),
            )
            for term in decrease
        )
        return Descent(self.order, (), tuple(function), tuple(terms))

    def cases(self, document: Document) -> list[tuple[Relation, ...]]:
        """Return LaSalle's deductions, with a state's starred name for its value at the equilibrium."""

        def relation(step: Node) -> Relation:
            value, name = self.region.read(step["value"]), step["solve"]
            is_at_rest = name in self.setting.states and value == self.region.at(
                self.argument.names[star(name)]
            )
            return Relation(sp.Symbol(name), "==", sp.Symbol(star(name)) if is_at_rest else self.sympy(value))

        return [tuple(map(relation, steps)) for steps in deductions(document["evidence"]["orbits"])]

    def certified(self, orbits: Node, descent: Descent | None = None) -> Certified:
        """Return the proof, once the checker has accepted it."""
        document = sealed_proof(self.document, self.record | {"orbits": orbits}, self.finder)
        function = sp.Add(*(term.piece for term in descent.function)) if descent else sp.S.Zero
        return Certified(replace(self.statement, function=function), descent or Descent(), [], document)

    def finish(self, reached: Reached | None) -> Node | None:
        """Return the tree of orbits, if the usual deductions complete it."""
        with suppress(RejectedError):
            if reached:
                tree = Orbits(self.finder).tree(reached[0])
                return tree | {"steps": [*reached[1], *tree["steps"]]}
        return None


def by_comparison(statement: GlobalStatement, finder: Finder) -> Certified | None:
    """The disease-free state, by comparison with its linearization (Castillo-Chavez, Feng and Huang 2002)."""
    document, options = threshold_options(statement, finder)
    for minors in options:
        start = Attempt(statement, finder, document)
        if document["statement"]["threshold"]:
            start.region, start.record["minors"] = (
                start.argument.below_threshold(start.region, minors),
                minors,
            )
        attempt = start.on(start.opened([]))
        flow, sides = attempt.flow()
        attempt.confine(flow, sides)
        for reached in _below_the_disease_free_state(attempt, flow):
            for weights, step in _linear_functions(attempt, reached[0]):
                if tree := attempt.finish(taken(reached, [step], finder)):
                    terms = (
                        LyapunovTerm(attempt.sympy(w * Ratio(attempt.ring.gens[x])))
                        for x, w in weights.items()
                    )
                    return attempt.certified(tree, attempt.descent(list(terms), step["decrease"]))
    return None


def _below_the_disease_free_state(attempt: Attempt, flow: Dynamics) -> Iterator[Reached]:
    finder, ring = attempt.finder, attempt.ring
    driving = driving_states(flow, attempt.infected)

    def bounded(reached: Reached) -> Reached:
        reached = ceilings(reached, [x for x in driving if x in reached[0].field], finder)
        for index in reached[0].composites:
            options = ([{"compare": ring.names[index], "as": relation}] for relation in ("<=", ">="))
            reached = next(filter(None, (taken(reached, step, finder) for step in options)), reached)
        return reached

    yield flow, []
    if (reached := bounded((flow, [])))[1]:
        yield reached
    for limit in limit_systems((flow, []), attempt.infected, finder):
        yield limit
        yield bounded(limit)


def _linear_functions(attempt: Attempt, flow: Dynamics) -> Iterator[tuple[dict[int, Ratio], Node]]:
    """Yield weights w of the infected with w(F - V) <= 0, and the step that shows w.I never to rise.

    If every new infection starts alike, F has one independent row b, and w = b/V (Shuai and van den Driessche
    2013). Otherwise rows of the adjugate of V - F do the same without the Perron vector.
    """
    ring, region, infected, signs = attempt.ring, flow.region, attempt.infected, attempt.finder.signs
    if not set(infected) <= flow.field.keys():
        return
    generation, zero = GenerationMatrices(attempt.setting, attempt.argument.states), ring.number(0)
    net = [
        [v - f for v, f in zip(*rows, strict=True)] for rows in zip(generation.V, generation.F, strict=True)
    ]
    options = [_times_adjugate(row, generation.V) for row in generation.F if any(not f.is_zero for f in row)][
        :1
    ]
    by_block: dict[int, Ratio] = {}
    for places in blocks(net):
        last = [*[zero] * len(places[1:]), ring.number(1)]
        by_block |= dict(
            zip(places, _times_adjugate(last, [[net[i][j] for j in places] for i in places]), strict=True)
        )
    options += [[by_block[i] for i in range(len(net))], _times_adjugate([ring.number(1)] * len(net), net)]
    sizes, seen = [Ratio(ring.gens[x]) for x in infected], []
    for option in options:
        unit = next((weight for weight in option if signs(region, weight) == POSITIVE), None)
        if unit is None or (weights := [weight / unit for weight in option]) in seen:
            continue
        seen.append(weights)
        linear = [
            sum((w * row[j] for w, row in zip(weights, net, strict=True)), zero) * x
            for j, x in enumerate(sizes)
        ]
        deficits = [
            -w * (flow.field[state] + sum((entry * x for entry, x in zip(row, sizes, strict=True)), zero))
            for w, state, row in zip(weights, infected, net, strict=True)
        ]
        for parts in (
            [*deficits, *linear],
            [sum(deficits, zero), *linear],
            [sum([*deficits, *linear], zero)],
        ):
            if all(signs(region, part) <= NON_NEGATIVE for part in parts):
                slopes = {ring.names[x]: to_text(ring, w) for x, w in zip(infected, weights, strict=True)}
                decrease = [{"weight": to_text(ring, part)} for part in parts if not part.is_zero]
                yield dict(zip(infected, weights, strict=True)), {"slopes": slopes, "decrease": decrease}
                break


def _times_adjugate(row: Sequence[Ratio], matrix: Sequence[Sequence[Ratio]]) -> list[Ratio]:
    """Cramer's rule, without its division."""
    return [determinant([*matrix[:i], row, *matrix[i + 1 :]]) for i in range(len(matrix))]


def by_fluxes(statement: GlobalStatement, finder: Finder) -> Certified | None:
    """The endemic state, by Volterra's terms, with Korobeinikov's integrals if they are needed."""
    start = Attempt(statement, finder).solve("parameters")
    if len(start.setting.states) <= _MAX_SIMPLIFIED:
        simplest = Attempt(statement, finder).solve("simplest")
        longest = max(len(value.num) + len(value.den) for value in simplest.region.values.values())
        start = simplest if longest <= _MAX_TERMS and len(simplest.region.facts) <= 1 else start
    whole = Dynamics(
        start.region, start.setting.places(start.setting.equations), {}, start.argument.composite_rates()
    )
    used = (start.ring.names[x] for x in driving_states(whole, start.infected))
    positive = {
        *map(star, start.setting.infected),
        *(step.get("positive") for step in start.record["solved"]),
    }
    present = [
        name for name in used if star(name) in positive and sp.Symbol(name) not in statement.eliminated
    ]
    attempt = start.on(start.opened(present))
    flow, sides = attempt.flow()
    reached = _with_monotone_terms((flow, []), finder)
    for found in _flux_functions(attempt, reached[0]):
        descent = attempt.descent(_pieces(attempt, found), found.decrease)
        if not flow.composites and all(term.shape == "entropy" for term in descent.function):
            stated = replace(attempt.statement, function=sp.Add(*(term.piece for term in descent.function)))
            document = certify(stated, descent, finder)
            return Certified(stated, descent, attempt.cases(document), document)
        attempt.confine(flow, sides)
        if tree := attempt.finish(taken(reached, [found.step(flow)], finder)):
            return attempt.certified(tree, descent)
    return None


def _with_monotone_terms(reached: Reached, finder: Finder) -> Reached:
    for index in reached[0].composites:
        for relation in ("increasing", "concave"):
            step = {"compare": reached[0].region.ring.names[index], "as": relation}
            reached = taken(reached, [step], finder) or reached
    return reached


def _flux_functions(attempt: Attempt, flow: Dynamics) -> Iterator[FluxFunction]:
    graph = FluxGraph(flow, attempt.terms, attempt.finder)
    needed = [state for state in attempt.infected if state in flow.field]
    is_plain = all(
        len(graph.potentials(x, with_integrals=True)) == 1 for x in graph.fluxes if x not in needed
    )
    for with_integrals in (False, True)[: 2 - is_plain] if needed else ():
        if found := graph.function(needed, with_integrals=with_integrals):
            yield found


def _pieces(attempt: Attempt, found: FluxFunction) -> list[LyapunovTerm]:
    terms = []
    for state, potential, weight in found.weights:
        name = attempt.ring.names[state]
        x, rest = sp.Symbol(name), sp.Symbol(star(name))
        size, resting = attempt.ring.symbol(name), attempt.region.at(attempt.argument.names[star(name)])
        # Under Holling's or Beddington's incidence the integral is itself a multiple of Volterra's term.
        multiple = (weight - weight / potential) * size / (size - resting)
        if multiple.unknowns().isdisjoint(attempt.argument.point):
            terms.append(LyapunovTerm(attempt.sympy(multiple) * rest, "entropy", x / rest))
        else:
            terms.append(
                LyapunovTerm(
                    attempt.sympy(weight) * sp.Integral(1 - 1 / attempt.sympy(potential), (x, rest, x))
                )
            )
    return terms


def permanent(start: Attempt, free: Values) -> tuple[Attempt, Dynamics]:
    """Return the flow where all infected states are positive, with the evidence of its permanence."""
    attempt = start.on(start.opened(start.setting.infected))
    flow, sides = attempt.flow([Ratio(attempt.ring.gens[x]) for x in attempt.infected])
    attempt.confine(flow, sides)
    state = {name: attempt.text(free[sp.Symbol(name)]) for name in attempt.setting.states}
    point = attempt.argument.disease_free(attempt.region, {"state": state})
    record = persistence_record(flow, attempt.infected, point, attempt.finder, is_endemic=True)
    attempt.record["persistence"] = {"state": state} | record
    return attempt, attempt.argument.confined(attempt.region, attempt.record)


def by_reduction(statement: GlobalStatement, scope: Scope, finder: Finder) -> Certified | None:
    """The endemic state of a permanent flow, reduced to its limit system: by order, or by geometry."""
    free = {state: scope.resolve(value) for state, value in scope.disease_free.state.items()}
    for preference, leaf in (("parameters", _by_order), ("coordinates", _by_geometry)):
        with suppress(RejectedError):
            attempt, flow = permanent(Attempt(statement, finder).solve(preference), free)
            if tree := _reduced(attempt, off_the_faces((flow, []), finder), leaf):
                return attempt.certified(tree)
    return None


def _reduced(
    attempt: Attempt, reached: Reached, leaf: Callable[[Attempt, Dynamics], Node | None]
) -> Node | None:
    """Try a method on the smallest closed subsystem, and on its limit systems first."""
    flow, steps = reached
    if 0 < len(kept := driving_states(flow, attempt.infected)) < len(flow.field):
        inner = _reduced(attempt, (subsystem(flow, kept), []), leaf)
        step = {"subsystem": [attempt.ring.names[x] for x in kept], "orbits": inner}
        return inner and attempt.finish(taken(reached, [step], attempt.finder))
    for limit in limit_systems(reached, attempt.infected, attempt.finder):
        if tree := _reduced(attempt, limit, leaf):
            return tree
    tree = leaf(attempt, flow)
    return tree and tree | {"steps": [*steps, *tree["steps"]]}


def _by_order(attempt: Attempt, flow: Dynamics) -> Node | None:
    """A cooperative and sublinear system (Lajmanovich and Yorke 1976), or else a function of the fluxes."""
    finder, states = attempt.finder, [Ratio(attempt.ring.gens[x]) for x in flow.field]
    if tree := attempt.finish(squeezed((flow, []), states, finder)):
        return tree
    reached = _with_monotone_terms((flow, []), finder)
    trees = (
        attempt.finish(taken(reached, [found.step(flow)], finder))
        for found in _flux_functions(attempt, reached[0])
    )
    return next(filter(None, trees), None)


def _by_geometry(attempt: Attempt, flow: Dynamics) -> Node | None:
    """Dulac's criterion in the plane, or Li and Muldowney's in space."""
    if not flow.is_permanent:
        return None
    with attempt.finder.guessing(is_patient=True):
        record = find_bendixson(flow, attempt.finder)
    return record and {"steps": [], "bendixson": record}
