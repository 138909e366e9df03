"""Numbers that contradict a statement."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from epicontrol.core.printing import to_number
from epicontrol.core.result import plain
from epicontrol.proof.scope.algebra import Values


@dataclass(frozen=True)
class Witness:
    """Admissible values at which a statement fails.

    Attributes
    ----------
    values : dict
        The exact value of each parameter and state involved; ``S_star`` is S at the equilibrium.
    figures : dict
        What was computed there, by its description.
    """

    values: Mapping[str, sp.Expr]
    figures: Mapping[str, float | complex]

    def to_dict(self) -> dict[str, Any]:
        """Return the values exactly, and the figures."""
        exact = {name: to_number(v) if v.is_Rational else float(v) for name, v in self.values.items()}
        return {"values": exact, "figures": plain(self.figures)}


def witness(point: Values, figures: Mapping[str, Any]) -> Witness:
    """Return the witness of sympy values."""
    numbers = {label: complex(value) for label, value in figures.items()}
    return Witness(
        {symbol.name: point[symbol] for symbol in sorted(point, key=str)},
        {label: number if number.imag else number.real for label, number in numbers.items()},
    )
