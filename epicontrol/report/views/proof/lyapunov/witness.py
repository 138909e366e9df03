"""Numbers that contradict a statement, and comparisons as mathematics."""

from __future__ import annotations

import sympy as sp

from epicontrol.core.printing import to_number
from epicontrol.model.grammar import Relation
from epicontrol.proof.lyapunov.witness import Witness
from epicontrol.report.blocks import Block, Facts, Text


def starry(expression: sp.Basic) -> sp.Basic:
    """Return an expression with ``S_star`` typeset as a paper would."""
    stars = {
        s: sp.Symbol(s.name.removesuffix("_star") + "^*")
        for s in expression.free_symbols
        if s.name.endswith("_star")
    }
    return expression.xreplace(stars)


def shown(part: sp.Expr | Relation) -> sp.Basic:
    """Return a formula or a comparison as one piece of mathematics."""
    if isinstance(part, Relation):
        return sp.Rel(starry(part.left), starry(part.right), part.operator, evaluate=False)
    return starry(part)


def witness_blocks(witness: Witness) -> list[Block]:
    """Return the exact values, and what was computed there."""
    values = [
        Text(starry(sp.Symbol(name)), " = ", str(to_number(value)) if value.is_Rational else float(value))
        for name, value in witness.values.items()
    ]
    return [Text("Witness: ", values, "."), Facts(witness.figures)] if values else [Facts(witness.figures)]
