"""From a statement and a function to a certificate: finding every step that the checker will ask for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

from epicontrol.core.errors import UndecidedError
from epicontrol.core.printing import to_text
from epicontrol.proof import conversion
from epicontrol.proof.checker.algebra import Ratio, coefficients
from epicontrol.proof.checker.certificate import FORMAT, check_certificate
from epicontrol.proof.checker.domain import Boundedness, check_barriers
from epicontrol.proof.checker.global_stability import GlobalArgument, check_global
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Region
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
from epicontrol.proof.lyapunov.statement import Descent, GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.algebra import put
from epicontrol.proof.scope.conserved import linked_groups
from epicontrol.proof.scope.parameters import admissible, assuming, excess
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.charts import auxiliary_names
from epicontrol.proof.signs.lemmas import Finder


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
    record = model_record(model, held, may_be_zero(assumptions, held), counters)
    sizes = [size.name for size in statement.sizes]
    names = [*record["states"], *record["parameters"], *record["inputs"], *sizes]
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
            "function": to_text(statement.function),
        },
        "auxiliary": auxiliary_names([*names, *map(star, record["states"])]),
        "order": names,
    }


def certify(statement: GlobalStatement, evidence: Descent, finder: Finder) -> Document:
    """Return a certificate that the checker has accepted, or reject with what could not be shown."""
    document = draft(statement)
    options = (
        _minors(GlobalArgument(document, finder), finder) if document["statement"]["threshold"] else [[]]
    )
    if not options:
        document, options = draft(statement, by_threshold=False), [[]]
    for minors in options[:-1]:
        with suppress(RejectedError):
            return _certified(document, statement, evidence, minors, finder)
    return _certified(document, statement, evidence, options[-1], finder)


def _minors(argument: GlobalArgument, finder: Finder) -> list[list[Node]]:
    """Return the determinants of the blocks of V - F, then with leading minors; none if R0 cannot serve."""
    region, names = argument.equilibria(), argument.setting.infected
    finder.states = list(argument.point)
    try:
        argument.below_threshold(region, [])
    except (RejectedError, UndecidedError):
        return []
    generation = GenerationMatrices(argument.setting, argument.point)
    net = [
        [v - f for v, f in zip(*rows, strict=True)] for rows in zip(generation.V, generation.F, strict=True)
    ]
    links = [[0 not in finder.signs(region, entry) for entry in row] for row in net]
    whole, leading = [], []
    for places in blocks(net):
        circuit = [names[place] for place in _circuit(places, links)]
        whole.append({"states": [names[place] for place in places], "circuit": []})
        leading += [
            {"states": whole[-1]["states"][:size], "circuit": circuit} for size in range(1, len(places))
        ]
    return [whole, whole + leading] if leading else [whole]


def _circuit(places: Sequence[int], links: Sequence[Sequence[bool]]) -> list[int]:
    """Return a closed walk through all the places, or nothing if there is none."""
    walk: list[int] = []
    for start, end in pairwise([*places, places[0]]):
        paths = {start: [start]}
        for _ in places:
            paths = {j: [*path, j] for i, path in paths.items() for j in places if links[i][j]} | paths
        if end not in paths:
            return []
        walk += paths[end][:-1]
    return walk


def _certified(
    document: Document, statement: GlobalStatement, evidence: Descent, minors: list[Node], finder: Finder
) -> Document:
    argument = GlobalArgument(document, finder)
    finder.states, region = list(argument.point), argument.equilibria()
    if document["statement"]["threshold"]:
        region = argument.below_threshold(region, minors)
    region, solved = _solved(argument, region, evidence, finder)
    record: Node = {
        "minors": minors,
        "solved": solved,
        "pivots": dict(_pivots(argument, region, statement, finder)),
        "absorbing": [comparison_text(relation) for relation in evidence.absorbing],
        "function": _written(evidence.function),
        "decrease": _written(evidence.decrease),
    }
    flow, sides = argument.domain(region, record["pivots"])
    level, function = argument.descent(flow, record)
    check_barriers(flow, sides, function, finder)
    held = assuming(admissible(statement.model, statement.sizes), statement.assumptions)[1]
    field = {state: put(statement.model.equations[state.name], held) for state in statement.states}
    reduced = {
        s: put(rate, statement.eliminated) for s, rate in field.items() if s not in statement.eliminated
    }
    groups = [[state.name for state in group] for rates in (field, reduced) for group in linked_groups(rates)]
    bounds = Boundedness(flow, function, finder)
    with finder.guessing():
        record["bounded"] = bounding_steps(bounds, groups, finder)
        bounds.check([])
        record["orbits"] = Orbits(finder).tree(level)
    finder.records.clear()  # the certificate holds only what the checker asks for
    check_global(document | {"evidence": record}, finder)
    document = finished(document, record | {"signs": finder.written()})
    check_certificate(document)
    return document


def _solved(
    argument: GlobalArgument, region: Region, evidence: Descent, finder: Finder
) -> tuple[Region, list[Node]]:
    """Return the endemic equilibria in independent unknowns, and the steps that give them."""
    setting, ring = argument.setting, argument.setting.ring
    steps: list[Node] = []
    for name in setting.states * len(setting.states) if argument.is_endemic else ():
        index = ring.index[star(name)]
        if region.kinds[index] == NON_NEGATIVE and finder.known(region, ring.gens[index]).signs == POSITIVE:
            steps.append({"positive": star(name)})
            region = argument.step(region, steps[-1])
    totals = [value for _, value, relation in argument.written if relation == "=="]
    equations = [*setting.equations.values(), *totals]
    for number, symbol in evidence.solved:
        require(0 <= number < len(equations) and symbol.name in region.names, "a step names nothing")
        terms = coefficients(
            region.at(equations[number].substitute(argument.point)).num, ring.index[symbol.name]
        )
        require(len(terms) == 2, f"equation {number} does not give {symbol}")
        value = Ratio(-terms[0], terms[1])
        if not (content := terms[1] / value.den).is_constant():
            steps.append({"positive": ring.text(content**2)})
            region = argument.step(region, steps[-1])
        steps.append({"solve": symbol.name, "value": conversion.to_text(ring, value)})
        region = argument.step(region, steps[-1])
    return region, steps


def _pivots(
    argument: GlobalArgument, region: Region, statement: GlobalStatement, finder: Finder
) -> Iterator[tuple[str, str]]:
    """Yield the state for which each total, and each closed side, is solved."""
    ring, totals = argument.setting.ring, argument.written[len(statement.domain) :]
    change: dict[int, Ratio] = {}
    for (text, total, _), state in zip(totals, statement.eliminated, strict=True):
        index, form = ring.index[state.name], region.at(total)
        change[index] = ring.symbol(state.name) - form / form.derivative(index)
        yield text, state.name
    for text, value, relation in argument.written:
        form = region.at(value).substitute(change)
        states = (state for state in argument.point if 0 not in finder.signs(region, form.derivative(state)))
        if relation == ">=" and (state := next(states, None)) is not None:
            yield text, ring.names[state]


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
