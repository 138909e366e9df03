"""The verdicts on a paper's claims, and on the conditions of the next-generation method."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import sympy as sp

from epicontrol.model.grammar import Relation
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.claims.claim import Claims, parsed_claims
from epicontrol.proof.claims.finding import ClaimsReport, Finding, context_of
from epicontrol.proof.conditions import Conditions, assumptions_of
from epicontrol.report.blocks import Block, Cell, Facts, Note, Section, Table, Text
from epicontrol.report.display import describe
from epicontrol.report.views.proof.global_stability import TONES, proof_blocks, shown, witness_blocks


@describe.register(Claims)
def _describe_claims(claims: Claims) -> Section:
    rows = (
        (c.name, c.kind.replace("_", " "), list(map(shown, c.written.values())))
        for c in parsed_claims(claims)
    )
    return Section(claims.title, Table(("claim", "kind", "as typed"), rows))


@describe.register(ClaimsReport)
def _describe_all(report: ClaimsReport) -> Section:
    counts: Counter[str] = Counter(finding.verdict for finding in report)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in TONES if verdict in counts)
    rows = [
        (f.name, f.kind.replace("_", " "), f.verdict, list(map(shown, context_of(f).assumptions)))
        for f in report
    ]
    worst_first = sorted(report, key=lambda f: ("refuted", "undecided", "confirmed").index(f.verdict))
    return Section(
        report.title,
        Note(f"{tally}.", tone=TONES[report.verdict]),
        Table(("claim", "kind", "verdict", "assuming"), rows),
        *(
            _section(f, detail=f.verdict == "confirmed" and not (f.proof or context_of(f).is_qualified))
            for f in worst_first
        ),
    )


@describe.register(Finding)
def _describe_finding(finding: Finding) -> Section:
    return _section(finding, detail=False)


def _parts(lead: str, parts: Mapping[str, sp.Expr | Relation]) -> dict[str, Cell]:
    return {f"{lead} {label}".strip(): shown(part) for label, part in parts.items()}


def _section(finding: Finding, *, detail: bool) -> Section:
    claimed = _parts("claimed", finding.claimed)
    if finding.kind == "jacobian":
        rows = dict.fromkeys(label.split(", ")[0] for label in finding.claimed)
        entries = list(claimed.values())
        claimed = {
            "claimed": sp.Matrix(len(rows), len(entries) // len(rows), entries) if entries[1:] else entries[0]
        }
    where = [sp.Eq(name, meaning, evaluate=False) for name, meaning in context_of(finding).meanings.items()]
    facts = claimed | _parts("right", context_of(finding).corrections)
    facts |= {"where": where} if where else {}
    return Section(
        finding.name,
        Note(f"{finding.verdict.capitalize()}: {finding.reason}.", tone=TONES[finding.verdict]),
        Facts(facts),
        *(proof_blocks(finding.proof) if finding.proof else ()),
        *(witness_blocks(finding.witness) if finding.witness else ()),
        detail=detail,
    )


@describe.register(Conditions)
def _describe_conditions(result: Conditions) -> Section:
    rows = ((c.name, c.meaning, "by construction" if c.by_construction else c.verdict) for c in result)
    given = ", ".join(map(relation_text, assumptions_of(result)))
    lead = Note(
        result.verdict.capitalize() + f", assuming {given}" * bool(given) + ".", tone=TONES[result.verdict]
    )
    blocks: list[Block] = [lead, Table(("condition", "meaning", "verdict"), rows)]
    for condition in result:
        if condition.verdict != "proved" or condition.by_construction:
            blocks.append(Text(f"{condition.name}: {condition.reason}."))
            blocks += witness_blocks(condition.counterexample) if condition.counterexample else []
    return Section(f"Positivity and the next-generation conditions: {result.model.name}", *blocks)
