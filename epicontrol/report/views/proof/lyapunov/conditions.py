"""Positivity and the next-generation conditions."""

from __future__ import annotations

from epicontrol.proof.lyapunov.conditions import Conditions
from epicontrol.proof.lyapunov.region import relation_text
from epicontrol.report.blocks import Block, Note, Section, Table, Text
from epicontrol.report.display import describe
from epicontrol.report.views.proof.lyapunov.outcome import TONES
from epicontrol.report.views.proof.lyapunov.witness import witness_blocks


@describe.register(Conditions)
def _describe(result: Conditions) -> Section:
    rows = ((c.name, c.meaning, "by construction" if c.by_construction else c.verdict) for c in result)
    given = ", ".join(dict.fromkeys(relation_text(r) for condition in result for r in condition._assumptions))
    lead = Note(
        result.verdict.capitalize() + f", assuming {given}" * bool(given) + ".", tone=TONES[result.verdict]
    )
    blocks: list[Block] = [lead, Table(("condition", "meaning", "verdict"), rows)]
    for condition in result:
        if condition.verdict != "proved" or condition.by_construction:
            blocks.append(Text(f"{condition.name}: {condition.reason}."))
            blocks += witness_blocks(condition.counterexample) if condition.counterexample else []
    return Section(f"Positivity and the next-generation conditions: {result.model.name}", *blocks)
