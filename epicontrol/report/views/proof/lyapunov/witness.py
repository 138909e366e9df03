"""Numbers that contradict a statement, and comparisons as mathematics."""

from __future__ import annotations

import sympy as sp

from epicontrol.core.printing import to_number
from epicontrol.model.grammar import Relation
from epicontrol.proof.lyapunov.witness import Witness
from epicontrol.report.blocks import Block, Facts, Text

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
