"""A proof of global stability, set out as a reader would want it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from epicontrol.core.printing import to_number
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import Relation, parse, parse_relations
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.conversion import TermNames
from epicontrol.proof.local.explanation import zeros_left_out
from epicontrol.proof.lyapunov.prover import GlobalProof, grounds_of
from epicontrol.proof.lyapunov.statement import GlobalStatement, LyapunovTerm
from epicontrol.proof.scope.parameters import admissible, assuming
from epicontrol.proof.scope.vocabulary import symbols_of
from epicontrol.proof.scope.witness import Witness
from epicontrol.report.blocks import Block, Equation, Facts, Items, Note, Section, Text, Tone
from epicontrol.report.display import describe
from epicontrol.report.views.proof.argument import scope_items

_BENDIXSON = (
    "What is left meets Bendixson's criterion, in the form of Dulac or of Li and Muldowney, and has one "
    "equilibrium."
)
_KOROBEINIKOV = (
    "The incidence drives a stable linear system, in which no flow between infected states is negative. So "
    "Korobeinikov's theorem applies. Its Lyapunov function is linear in the infected if R0 <= 1. At the "
    "endemic equilibrium it is the integral of 1 - f(S*, I*)/f(S, I*) over S, plus Volterra's terms."
)
_LONGEST = 12  # characters of a fraction that is still easier to read than its decimal


def shown(part: sp.Expr | Relation) -> sp.Basic:
    """Return a formula or a comparison as one piece of mathematics."""
    return (
        sp.Rel(part.left, part.right, part.operator, evaluate=False) if isinstance(part, Relation) else part
    )


def _value(value: sp.Expr) -> Text:
    exact = str(to_number(value)) if value.is_Rational else ""
    return Text(" = ", exact) if 0 < len(exact) <= _LONGEST else Text(" ≈ ", float(value))


def witness_blocks(witness: Witness) -> list[Block]:
    """Return the values, and what was computed there."""
    values = [Text(sp.Symbol(name), _value(value)) for name, value in witness.values.items()]
    return [Text("Witness: ", values, "."), Facts(witness.figures)] if values else [Facts(witness.figures)]


TONES: dict[str, Tone] = {"proved": "good", "confirmed": "good", "refuted": "bad", "undecided": "info"}
_L, _G, _Z = sp.Symbol("L"), sp.Function("Phi"), sp.Symbol("z")


@describe.register(GlobalProof)
def _describe(proof: GlobalProof) -> Section:
    verdict = Note(f"{proof.verdict.capitalize()}: {proof.statement}", tone=TONES[proof.verdict])
    reason = Text(f"Reason: {proof.reason}.") if proof.reason else None
    example = witness_blocks(proof.counterexample) if proof.counterexample else []
    return Section(
        f"Global stability of the {proof.equilibrium.replace('_', '-')} equilibrium: {proof.model.name}",
        verdict,
        reason,
        _zeros_left_out(proof),
        *proof_blocks(proof),
        *example,
    )


def _zeros_left_out(proof: GlobalProof) -> Text | None:
    if (grounds := grounds_of(proof)) is None:
        return None
    region, fixed = assuming(admissible(proof.model), _own_assumptions(grounds.statement))
    positive = [s.name for s, limits in region.limits.items() if limits is None and s not in fixed]
    warning = zeros_left_out(proof.model, positive)
    return Text(warning) if warning else None


def _own_assumptions(statement: GlobalStatement) -> list[Relation]:
    return [r for r in statement.assumptions if symbols_of(r).isdisjoint(statement.sizes)]


def proof_blocks(proof: GlobalProof) -> list[Block]:
    """Return the scope of a statement and, if it is proved, the argument."""
    if (grounds := grounds_of(proof)) is None:
        return []
    if proof.certificate is None:
        return [_scope(grounds.statement)]
    evidence, document = grounds.descent, proof.certificate.to_dict()
    if not document["statement"]["function"]:
        function = _argument((), evidence.function, evidence.decrease) if evidence.function else ()
        return [_scope(grounds.statement), *function, _outline(document)]
    return [
        _scope(grounds.statement),
        *_argument(evidence.absorbing, evidence.function, evidence.decrease),
        _lasalle(grounds.cases),
    ]


def certificate_blocks(document: dict[str, Any]) -> list[Block | None]:
    """Return what a certificate states, and its argument."""
    names, evidence, terms = Setting(document).ring.names, document["evidence"], TermNames.of(document)

    def term(entry: dict[str, str]) -> LyapunovTerm:
        shape = next((key for key in entry if key != "weight"), "plain")
        return LyapunovTerm(parse(entry["weight"], names), shape, parse(entry.get(shape, "1"), names))

    rates = [
        (sp.Symbol(n), terms.written(parse(e, names))) for n, e in document["model"]["equations"].items()
    ]
    blocks: list[Block | None] = [
        Text(f"{document['model']['name']}: {document['text']['claim']}"),
        scope_items(document["text"].get("scope", "")),
        Section("Equations", *(Equation(sp.Derivative(state, TIME), rate) for state, rate in rates)),
    ]
    if not document["statement"]["function"]:
        return [*blocks, _outline(document)]
    bounds = [relation for text in evidence["absorbing"] for relation in parse_relations(text, names)]
    sums = ([*map(term, evidence[key])] for key in ("function", "decrease"))
    return [*blocks, Section("Lyapunov function", *_argument(bounds, *sums))]


def _outline(document: dict[str, Any]) -> Section:
    """Return the steps of a proof that rests on no stated function."""
    names, evidence, terms = Setting(document).ring.names, document["evidence"], TermNames.of(document)

    if evidence.get("theorem") == "korobeinikov":
        return Section("Argument", Text(_KOROBEINIKOV))

    def math(text: str) -> sp.Expr:
        return terms.written(parse(text, names))

    def walk(node: dict[str, Any]) -> Iterator[Text]:
        for step in node["steps"]:
            if "subsystem" in step:
                yield Text(list(map(sp.Symbol, step["subsystem"])), " form a system of their own.")
                yield from walk(step["orbits"])
            elif "bounds" in step:
                rooms = [sp.Ge(math(text), 0, evaluate=False) for text in step["bounds"]]
                yield Text("By comparison, ", rooms, ".")
            elif "decrease" in step:
                yield Text("The Lyapunov function in ", list(map(sp.Symbol, step["slopes"])), " is constant.")
            elif "solve" in step and step["solve"] not in terms.records:
                yield Text(sp.Eq(sp.Symbol(step["solve"]), math(step["value"]), evaluate=False), ".")
        for case in node.get("factors", ()):
            yield Text("In the case ", sp.Eq(math(case["factor"]), 0, evaluate=False), ":")
            yield from walk(case)
        if "bendixson" in node:
            yield Text(_BENDIXSON)

    start = "Solutions stay in the domain, and are bounded."
    if "persistence" in evidence:
        start += " The infection persists: the boundary holds only the disease-free state, which repels."
    lead = Text(f"{start} On a solution that stays in a compact part of the domain for all time:")
    steps = Items(list(walk(evidence["orbits"])))
    return Section(
        "Argument", lead, steps, Text("So that solution is the equilibrium, which attracts all others.")
    )


def _scope(statement: GlobalStatement) -> Facts:
    facts = {
        "equilibrium": [sp.Eq(state, value, evaluate=False) for state, value in statement.point.items()],
        "domain": [shown(relation) for relation in statement.sides],
        "assuming": [shown(relation) for relation in statement.assumptions],
        "counters left out": list(statement.counters),
    }
    return Facts({label: value for label, value in facts.items() if value})


def _sum(terms: Sequence[LyapunovTerm], sign: int) -> sp.Expr:
    parts = (term.weight * _G(term.argument) if term.shape == "entropy" else term.value for term in terms)
    return sp.Add(*(sign * part for part in parts))


def _argument(
    absorbing: Sequence[Relation], function: Sequence[LyapunovTerm], decrease: Sequence[LyapunovTerm]
) -> Iterator[Block]:
    if absorbing:
        yield Text("Every solution approaches the set ", [shown(bound) for bound in absorbing], ". There:")
    yield Equation(_L, _sum(function, 1))
    yield Equation(sp.Derivative(_L, TIME), _sum(decrease, -1))
    if any(term.shape == "entropy" for term in (*function, *decrease)):
        yield Text(
            "Here ", sp.Eq(_G(_Z), _Z - 1 - sp.log(_Z)), ", which is positive except at ", sp.Eq(_Z, 1), "."
        )
    yield Text("No term of the derivative can be positive. Solutions stay in the domain, and are bounded.")


def _lasalle(cases: Sequence[Sequence[Relation]]) -> Section:
    lead = "On a bounded orbit along which L is constant, the equations give in turn"
    steps = [[shown(relation) for relation in case] for case in cases]
    body = (
        [Text(f"{lead} ", steps[0], ".")]
        if len(steps) == 1
        else [Text(f"{lead}, in each case:"), Items(steps)]
    )
    return Section("LaSalle's condition", *body, Text("So that orbit is the equilibrium."))
