"""Positivity and the next-generation conditions."""

from __future__ import annotations

from epicontrol.proof.lyapunov.conditions import Conditions
from epicontrol.report.blocks import Block, Section, Table, Text
from epicontrol.report.display import describe
from epicontrol.report.views.proof.lyapunov.witness import witness_blocks


@describe.register(Conditions)
def _describe(result: Conditions) -> Section:
    rows = ((c.name, c.meaning, "by construction" if c.by_construction else c.verdict) for c in result)
    blocks: list[Block] = [Table(("condition", "meaning", "verdict"), rows)]
    for condition in result:
        if condition.reason:
            blocks.append(Text(f"{condition.name}: {condition.reason}."))
            blocks += witness_blocks(condition.counterexample) if condition.counterexample else []
    return Section(f"Positivity and the next-generation conditions: {result.model.name}", *blocks)
