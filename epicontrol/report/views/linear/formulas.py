"""Transfer functions as mathematics."""

from __future__ import annotations

import numpy as np
import sympy as sp

from epicontrol.core.arrays import ComplexArray
from epicontrol.linear.transfer import Transfer
from epicontrol.report.blocks import Block, Cell, Equation, Text

S = sp.Symbol("s")
_MOST_ROOTS = 12


def number(value: float) -> sp.Expr:
    """Return a float as sympy's, and a whole one without a point."""
    shown = float(f"{value:.6g}")
    return sp.Integer(int(shown)) if shown.is_integer() and abs(shown) < 1e6 else sp.Float(shown)


def formula(label: str, transfer: Transfer) -> Block:
    """Return ``label = gain * factors / factors``, with conjugate roots as quadratics."""
    if len(transfer.poles) > _MOST_ROOTS:
        return Text(f"{label} has {len(transfer.poles)} poles and {len(transfer.zeros)} zeros.")
    lag = [sp.exp(-number(transfer.delay) * S)] if transfer.delay else []
    factors = [*_factors(transfer.zeros, 1), *lag, *_factors(transfer.poles, -1)]
    gain = number(transfer.gain)
    return Equation(sp.Symbol(label), sp.Mul(*([] if gain == 1 else [gain]), *factors, evaluate=False))


def _factors(roots: ComplexArray, power: int) -> list[sp.Expr]:
    each = [
        S**2 - number(2 * root.real) * S + number(abs(root) ** 2) if root.imag else S - number(root.real)
        for root in roots[roots.imag >= 0]
    ]
    return [factor ** (power * each.count(factor)) for factor in dict.fromkeys(each)]


def root_list(roots: ComplexArray) -> Cell:
    """Return roots as a cell, counting those past the first few."""
    shown: list[Cell] = [complex(root) if root.imag else float(root.real) for root in roots[:_MOST_ROOTS]]
    more = [f"and {len(roots) - _MOST_ROOTS} more"] if len(roots) > _MOST_ROOTS else []
    return shown + more or "none"


def known(value: float) -> float | None:
    """Return a figure, or nothing where it does not exist."""
    return None if np.isnan(value) else value
