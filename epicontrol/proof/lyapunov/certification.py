"""From a statement and a function to a certificate: finding every step that the checker will ask for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.core.errors import UndecidedError
from epicontrol.core.printing import to_text
from epicontrol.model.grammar import Relation, parse
from epicontrol.model.model import system_of
from epicontrol.proof import conversion
from epicontrol.proof.checker.algebra import Ratio, coefficients, unknowns
from epicontrol.proof.checker.certificate import FORMAT, check_certificate
from epicontrol.proof.checker.domain import Boundedness, check_barriers
from epicontrol.proof.checker.global_stability import GlobalArgument, check_global
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Region, evident_signs, product_signs
from epicontrol.proof.checker.setting import GLOBAL, star
from epicontrol.proof.checker.stability import blocks
from epicontrol.proof.checker.threshold import GenerationMatrices
from epicontrol.proof.documents import (
    Document,
    comparison_text,
    finished,
    may_be_zero,
    model_record,
    rational_text,
)
from epicontrol.proof.lyapunov.boundedness import bounding_steps
from epicontrol.proof.lyapunov.lasalle import Orbits
from epicontrol.proof.lyapunov.permanence import closed_walk
from epicontrol.proof.lyapunov.statement import Descent, GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.algebra import Values, put
from epicontrol.proof.scope.conserved import linked_groups
from epicontrol.proof.scope.parameters import admissible, assuming, excess
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.charts import auxiliary_names
from epicontrol.proof.signs.lemmas import Finder


class Certified(NamedTuple):
    """A proof that the checker has accepted."""

    statement: GlobalStatement
    evidence: Descent
    cases: list[tuple[Relation, ...]]
    document: dict[str, Any]


def draft(statement: GlobalStatement, *, by_threshold: bool = True) -> Document:
    """Return a certificate without its evidence. R0 stands in it by name, or else as inequalities."""
    model, assumptions = statement.model, statement.assumptions
    held = assuming(admissible(model, statement.sizes), assumptions)[1]
    by_threshold = by_threshold and bool(statement.threshold)
    # Leaving out an inequality that is not rational only widens the statement.
    stated = [
        relation
        for relation in assumptions
        if relation.operator != "=="
        and conversion.is_rational(excess(relation))
        and not (by_threshold and relation in statement.below)
    ]
    counters = [state.name for state in statement.counters]
    sizes = [size.name for size in statement.sizes]
    terms = conversion.TermNames([*system_of(model).names, *sizes], model.states)
    record = model_record(model, held, may_be_zero(assumptions, held), counters, terms)
    for term in list(terms.records.values()) if statement.point else ():  # its value at the equilibrium
        _declare_at(terms, term, statement.point)
    names = [*record["states"], *record["parameters"], *record["inputs"], *sizes, *terms.records]
    point = {
        state.name: rational_text(value, held, "the equilibrium") for state, value in statement.point.items()
    }
    return {
        "format": FORMAT,
        "kind": GLOBAL,
        "model": record,
        "statement": {
            "equilibrium": point or "endemic",
            "threshold": statement.threshold * by_threshold,
            "held": {
                symbol.name: rational_text(value, {}, "an assumption") for symbol, value in held.items()
            },
            "assumptions": [comparison_text(relation) for relation in stated],
            "counters": [name for name in counters if name in record["states"]],
            "sizes": sizes,
            "domain": [comparison_text(relation) for relation in statement.sides],
            "function": to_text(statement.function) if statement.function else "",
        },
        "auxiliary": auxiliary_names([*names, *map(star, [*record["states"], *terms.records])]),
        "order": names,
    }


def _declare_at(terms: conversion.TermNames, term: Node, point: Values) -> None:
    known = {*terms.taken, *terms.records}
    arguments = [parse(text, known).xreplace(point) for text in term["arguments"]]
    if arguments[0].free_symbols:
        terms.declare(term["function"], [to_text(argument) for argument in arguments])


def threshold_options(statement: GlobalStatement, finder: Finder) -> tuple[Document, list[list[Node]]]:
    """Return a draft that names R0 if it can, and the lists of minors that are worth trying."""
    document = draft(statement)
    if not statement.threshold:
        return document, [[]]
    options = _minors(GlobalArgument(document, finder), finder)
    return (document, options) if options else (draft(statement, by_threshold=False), [[]])


def certify(statement: GlobalStatement, evidence: Descent, finder: Finder) -> Document:
    """Return a certificate that the checker has accepted, or reject with what could not be shown."""
    document, options = threshold_options(statement, finder)
    for minors in options[:-1]:
        with suppress(RejectedError):
            return _certified(document, statement, evidence, minors, finder)
    return _certified(document, statement, evidence, options[-1], finder)


def sealed_proof(document: Document, evidence: Node, finder: Finder) -> Document:
    """Return a certificate with the lemmas that its evidence needs, once the checker has accepted it."""
    finder.records.clear()  # the certificate holds only what the checker asks for
    with finder.guessing(is_patient=True):
        check_global(document | {"evidence": evidence}, finder)
    document = finished(document, evidence | {"signs": finder.written()})
    check_certificate(document)
    return document


def groups_of(statement: GlobalStatement) -> list[list[str]]:
    """Return the groups of states whose totals may have losses."""
    held = assuming(admissible(statement.model, statement.sizes), statement.assumptions)[1]
    field = {state: put(statement.model.equations[state.name], held) for state in statement.states}
    reduced = {
        s: put(rate, statement.eliminated) for s, rate in field.items() if s not in statement.eliminated
    }
    return [[state.name for state in group] for rates in (field, reduced) for group in linked_groups(rates)]


def _minors(argument: GlobalArgument, finder: Finder) -> list[list[Node]]:
    """Return the determinants of the blocks of V - F, then with leading minors; none if R0 cannot serve."""
    region, names = argument.equilibria(), argument.setting.infected
    finder.states = list(argument.point)
    try:
        argument.below_threshold(region, [])
    except (RejectedError, UndecidedError):
        return []
    generation = GenerationMatrices(argument.setting, argument.states)
    net = [
        [v - f for v, f in zip(*rows, strict=True)] for rows in zip(generation.V, generation.F, strict=True)
    ]
    links = [[0 not in finder.signs(region, entry) for entry in row] for row in net]
    whole, leading = [], []
    for places in blocks(net):
        circuit = [names[place] for place in closed_walk(places, links)]
        whole.append({"states": [names[place] for place in places], "circuit": []})
        leading += [
            {"states": whole[-1]["states"][:size], "circuit": circuit} for size in range(1, len(places))
        ]
    return [whole, whole + leading] if leading else [whole]


def _certified(
    document: Document, statement: GlobalStatement, evidence: Descent, minors: list[Node], finder: Finder
) -> Document:
    argument = GlobalArgument(document, finder)
    finder.states, region = list(argument.point), argument.equilibria()
    if document["statement"]["threshold"]:
        region = argument.below_threshold(region, minors)
    region, solved, _ = endemic_steps(argument, region, evidence.solved, finder)
    record: Node = {
        "minors": minors,
        "solved": solved,
        "pivots": pivots_of(argument, region, statement, finder),
        "absorbing": [comparison_text(relation) for relation in evidence.absorbing],
        "function": _written(evidence.function),
        "decrease": _written(evidence.decrease),
    }
    flow, sides = argument.domain(region, record["pivots"])
    level, function = argument.descent(flow, record)
    check_barriers(flow, sides, function, finder)
    bounds = Boundedness(flow, function, finder)
    with finder.guessing():
        record["bounded"] = bounding_steps(bounds, groups_of(statement), finder)
        bounds.check([])
        record["orbits"] = Orbits(finder).tree(level)
    return sealed_proof(document, record, finder)


def endemic_steps(
    argument: GlobalArgument, region: Region, order: str | Sequence[tuple[int, sp.Symbol]], finder: Finder
) -> tuple[Region, list[Node], tuple[tuple[int, sp.Symbol], ...]]:
    """Return the endemic equilibria in independent unknowns, the steps that give them, and their order.

    ``order`` lists the number of each equation with its unknown, or is a preference of `_choices`.
    """
    setting, ring = argument.setting, argument.setting.ring
    steps: list[Node] = []
    for name in setting.states * len(setting.states) if argument.is_endemic else ():
        index = ring.index[star(name)]
        if region.kinds[index] == NON_NEGATIVE and finder.known(region, ring.gens[index]).signs == POSITIVE:
            steps.append({"positive": star(name)})
            region = argument.step(region, steps[-1])
    totals = [value for _, value, relation in argument.written if relation == "=="]
    equations = [value.substitute(argument.point) for value in (*setting.equations.values(), *totals)]
    used: list[tuple[int, sp.Symbol]] = []
    listed = iter(() if isinstance(order, str) else order)
    while choice := next(
        _choices(region, equations, order, finder) if isinstance(order, str) else listed, None
    ):
        number, symbol = choice
        require(0 <= number < len(equations) and symbol.name in region.names, "a step names nothing")
        terms = coefficients(region.at(equations[number]).num, ring.index[symbol.name])
        require(len(terms) == 2, f"equation {number} does not give {symbol}")
        value = Ratio(-terms[0], terms[1])
        if not (content := terms[1] / value.den).is_constant():
            steps.append({"positive": ring.text(content**2)})
            region = argument.step(region, steps[-1])
        steps.append({"solve": symbol.name, "value": conversion.to_text(ring, value)})
        region = argument.step(region, steps[-1])
        require(not region.is_empty, "no values meet the hypotheses")
        used.append(choice)
    return region, steps, tuple(used)


def _choices(
    region: Region, equations: Sequence[Ratio], preference: str, finder: Finder
) -> Iterator[tuple[int, sp.Symbol]]:
    """Yield an equation and an unknown that it gives, the best first.

    ``"coordinates"`` keeps the parameters if it can, and ``"parameters"`` the coordinates. ``"simplest"``
    prefers a value that is plainly positive, and then a coordinate, so that weights come out in parameters.
    """
    ring, options = region.ring, []
    left = [region.at(equation).num for equation in equations]
    for number, equation in enumerate(left):
        for index in (index for index, degree in enumerate(equation.degrees()) if degree == 1):
            rest, slope = coefficients(equation, index)
            value, name = Ratio(-rest, slope), ring.names[index]
            signs = product_signs(*(evident_signs(side, region.kinds) for side in (value.num, value.den)))
            is_doubtful = signs != POSITIVE or any(unknowns(fact.poly) == {index} for fact in region.facts)
            is_parameter, spread = (
                not name.endswith("_star"),
                sum(other.degrees()[index] > 0 for other in left),
            )
            first = {
                "coordinates": (is_parameter, is_doubtful),
                "simplest": (is_doubtful, 0 in evident_signs(slope, region.kinds), is_parameter),
                "parameters": (not is_parameter, is_doubtful),
            }[preference]
            options.append((first, spread, len(value.num) + len(value.den), len(name), name, number, slope))
    for *_, name, number, slope in sorted(options, key=lambda option: option[:-1]):
        if 0 not in finder.known(region, slope).signs:
            yield number, sp.Symbol(name)


def pivots_of(
    argument: GlobalArgument, region: Region, statement: GlobalStatement, finder: Finder
) -> dict[str, str]:
    """Return the state for which each total, and each closed side, is solved."""
    ring, totals = argument.setting.ring, argument.written[len(statement.domain) :]
    change, pivots = dict[int, Ratio](), {}
    for (text, total, _), state in zip(totals, statement.eliminated, strict=True):
        index, form = ring.index[state.name], region.at(total)
        change[index] = ring.symbol(state.name) - form / form.derivative(index)
        pivots[text] = state.name
    for text, value, relation in argument.written:
        form = region.at(value).substitute(change)
        states = (state for state in argument.states if 0 not in finder.signs(region, form.derivative(state)))
        if relation != "==" and (state := next(states, None)) is not None:
            pivots[text] = ring.names[state]
    return pivots


def _written(terms: Sequence[LyapunovTerm]) -> list[dict[str, str]]:
    return [
        {"weight": to_text(term.weight)}
        | ({} if term.shape == "plain" else {term.shape: to_text(term.argument)})
        for term in terms
    ]


def deductions(node: Node, before: tuple[Node, ...] = ()) -> Iterator[tuple[Node, ...]]:
    """Yield, for each case of LaSalle's condition that leads to the equilibrium, the states that it finds."""
    found = (*before, *(step for step in node["steps"] if "solve" in step))
    if "rest" in node:
        yield found
    for case in node.get("factors", ()):
        yield from deductions(case, found)
