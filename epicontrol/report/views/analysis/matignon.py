"""Matignon's condition: the eigenvalues, and the sector that they must stay out of."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.analysis.stability.matignon import FractionalStability
from epicontrol.core.errors import InputError
from epicontrol.report.blocks import Figure, Note, Section, Table, Text, Tone
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, MUTED, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 12
_VERDICTS: dict[bool | None, tuple[str, Tone]] = {
    True: ("Locally asymptotically stable", "good"),
    False: ("Unstable", "bad"),
    None: ("Undecided by the linearization", "warning"),
}


@describe.register(FractionalStability)
def _describe(result: FractionalStability) -> Section:
    verdict, tone = _VERDICTS[result.stable]
    title = f"Fractional stability of {result.model.name}"
    rows = [(sp.Symbol(name), value, result.orders.get(name)) for name, value in result.state.items()]
    state = Table(("state", "equilibrium", "order"), rows[:_MAX_ROWS])
    if result.order is None:
        method = Text("The orders differ, so the roots of det(diag(s^order) − J) with Re s > 0 were counted.")
        return Section(title, Note(verdict, ".", tone=tone), method, state)
    angles = sorted(
        zip(np.abs(np.angle(result.eigenvalues, deg=True)), range(len(result.eigenvalues)), strict=True)
    )
    return Section(
        title,
        Note(f"{verdict} at order {result.order:g}.", tone=tone),
        Text(
            f"Every eigenvalue must have |arg| > {90 * result.order:.6g}°. ", _critical(result.critical_order)
        ),
        state,
        Table(("eigenvalue", "|arg| (degrees)"), ((result.eigenvalues[k], a) for a, k in angles[:_MAX_ROWS])),
        Figure(partial(_draw, result), caption="An eigenvalue in the shaded sector is unstable.", height=3.8),
    )


def _critical(order: float | None) -> str:
    if order is None:
        return "An eigenvalue is 0 or not defined, so there is no critical order."
    if order > 1:
        return f"That holds at every order up to 1 (the critical order is {order:.6g})."
    return f"That holds below the critical order {order:.6g}." if order else "That holds at no order."


@draw.register(FractionalStability)
def _draw(result: FractionalStability, ax: Axes) -> None:
    if result.order is None:
        raise InputError("with unequal orders no sector decides stability", "Print the result instead.")
    values, half = result.eigenvalues, result.order * np.pi / 2
    reach = 1.15 * (np.nan_to_num(np.abs(values)).max(initial=0) or 1)
    edge = np.r_[0, 4 * reach * np.exp(1j * np.linspace(-half, half, 9))]
    ax.fill(edge.real, edge.imag, color=BAD, alpha=0.15, lw=0, label=f"unstable at order {result.order:g}")
    if result.critical_order is not None and 0 < result.critical_order <= 1:
        rays = 4 * reach * np.exp(0.5j * np.pi * result.critical_order * np.array([1, 0, -1])) * [1, 0, 1]
        ax.plot(
            rays.real, rays.imag, "--", color=MUTED, lw=1, label=f"critical order {result.critical_order:.4g}"
        )
    ax.axhline(0, color=MUTED, lw=0.5)
    ax.axvline(0, color=MUTED, lw=0.5)
    ax.plot(values.real, values.imag, "x", color="C0", ms=8, mew=2, label="eigenvalues")
    unit = literal(f" (1/{result.model.time_unit})") if result.model.time_unit else ""
    ax.set(xlim=(-1.3 * reach, 1.3 * reach), ylim=(-reach, reach), aspect="equal")
    ax.set(xlabel=f"real part{unit}", ylabel=f"imaginary part{unit}")
    legend(ax, loc="lower left")
