"""python-control's classical plots, drawn into our axes.

Every option that ``control.config.defaults`` could supply is given, so a user's settings do not show.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from matplotlib import rcParams, ticker

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.linear.frequency import (
    Crossovers,
    frequencies,
    frequency_response,
    nyquist_response,
    phase,
    root_locus_map,
)
from epicontrol.linear.margins import Margins, critical_gains, open_loop_of
from epicontrol.linear.systems import time_unit_of
from epicontrol.linear.transfer import Transfer
from epicontrol.report.style import BAD, MUTED, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

LOOP_PLOTS = ("bode", "nyquist", "root_locus")
_GUIDE: dict[str, Any] = {"color": MUTED, "linewidth": 0.7, "zorder": 1}
_BODE = {
    "dB": True,
    "deg": True,
    "Hz": False,
    "wrap_phase": False,
    "freq_label": "",
    "magnitude_label": "magnitude (dB)",
    "phase_label": "phase (degrees)",
    "show_legend": False,
}
_NYQUIST = {
    "primary_style": ["-", "-."],
    "mirror_style": ["--", ":"],
    "arrows": 2,
    "arrow_size": 6,
    "blend_fraction": 0.15,
    "max_curve_offset": 0.02,
    "start_marker": "",
    "start_marker_size": 4,
    "show_legend": False,
}


def draw_loop(margins: Margins, ax: Axes, kind: str) -> None:
    """Draw one of `LOOP_PLOTS`, with the margins or the closed-loop poles marked."""
    loop, unit = open_loop_of(margins), time_unit_of(margins)
    if kind == "bode":
        bode(loop, ax, unit, margins)
    elif kind == "nyquist":
        nyquist(loop, ax)
    else:
        root_locus(loop, ax, unit, margins.closed_loop_poles)


def _winding(loop: Transfer, omega: Array) -> Array:
    """Add frequencies that follow the first 20 turns of a delay."""
    turns = np.linspace(0, 40 * math.pi / loop.delay, 1500) if loop.delay else np.zeros(0)
    return np.union1d(omega, turns[(turns > omega[0]) & (turns < omega[-1])])


def bode(loop: Transfer, ax: Axes, time_unit: str, margins: Margins | None = None) -> None:
    """Draw the magnitude, and the phase against a second axis."""
    omega = frequencies(loop, 20, 80)
    if margins is None and len(loop.corners):
        omega = omega[(omega > loop.corners.min() / 30) & (omega < loop.corners.max() * 30)]
    degrees = np.degrees(phase(loop, omega))
    degrees -= 360 * math.ceil((degrees[0] + 90 * max(loop.integrators, 0) - 135) / 360)
    right = ax.twinx()
    drawn = ct.bode_plot(
        frequency_response(loop, _winding(loop, omega)),
        ax=[ax, right],
        initial_phase=float(degrees[0]),
        grid=rcParams["axes.grid"],
        **_BODE,
    )
    drawn.lines[0, 0][0].set(color="C0", label="magnitude")
    drawn.lines[1, 0][0].set(color="C1", linestyle="--")
    ax.plot([], [], color="C1", linestyle="--", label="phase")
    right.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 1.5, 3, 4.5, 9, 10]))
    if loop.delay:
        right.set_ylim(max(degrees.min(), degrees[0] - 450), degrees.max() + 15)
    if margins is not None:
        ax.axhline(0, **_GUIDE)
        marks = (
            (margins.gain_crossover, f"phase margin {margins.phase_margin:.1f}°", "C2"),
            (margins.phase_crossover, f"gain margin {margins.gain_margin_db:.1f} dB", "C3"),
        )
        for frequency, label, colour in marks:
            if 0 < frequency < math.inf:
                ax.axvline(frequency, color=colour, linestyle=":", label=label)
    ax.set_xlabel(literal(f"frequency (rad per {time_unit or 'unit time'})"))
    right.grid(False)
    right.minorticks_off()
    ax.minorticks_off()
    right.spines["right"].set_visible(True)
    legend(ax, loc="lower left")


def nyquist(loop: Transfer, ax: Axes) -> None:
    """Draw the Nyquist curve, with what lies far from the origin drawn in to a circle."""
    omega = _winding(loop, frequencies(loop, 300, 100))
    response = nyquist_response(loop, omega[omega * loop.delay <= 40 * math.pi])
    size, curve = float(np.abs(response.response).max()), response.response.copy()
    # What decides stability is near -1 and where the curve cuts the negative axis.
    cuts = 1 / critical_gains(loop, Crossovers(loop))[0]
    reach = min(1.4 * max(2, cuts.max(initial=0)), 30) if size > 4 else 5
    drawn = ct.nyquist_plot(response, ax=ax, color="C0", label="ω > 0", max_curve_magnitude=reach, **_NYQUIST)
    _, compressed, mirrored, _ = (lines[0] for lines in drawn.lines[0])
    mirrored.set(linewidth=0.9, label="ω < 0")
    if size > 4:
        compressed.set_label("not to scale")
    if size > 0.05:
        circle = np.exp(1j * np.linspace(0, math.tau, 100))
        ax.plot(circle.real, circle.imag, linestyle=":", **_GUIDE)
        ax.plot(-1, 0, "+", color=BAD, markersize=11, label="−1")
    else:
        ax.set_xlim(curve.real.min() - size / 20, curve.real.max() + size / 20)
    _plane(ax, "", "upper right")


def root_locus(
    loop: Transfer, ax: Axes, time_unit: str, closed: ComplexArray | None, sign: float = 1
) -> None:
    """Draw the closed-loop poles for every gain of one sign, and mark the ``closed`` ones."""
    marked = np.concatenate([loop.poles, loop.zeros, [] if closed is None else closed])
    sizes = np.append(np.abs(marked), 2 / loop.delay if loop.delay else 0)
    if closed is not None and closed.any():
        sizes = sizes[sizes <= 5 * np.abs(closed).max()]
    reach = 1.3 * sizes.max() or 1.0
    data = root_locus_map(loop * Transfer(sign), reach)
    for branch in _draw_roots(data, loop.hidden, ax):
        branch.set(color="C0", linewidth=1.2, label=None)
    ax.plot([], [], color="C0", linewidth=1.2, label=f"gain {'><'[sign < 0]} 0")
    if closed is not None:
        ax.plot(closed.real, closed.imag, "s", color="C1", markersize=5, label="closed loop", zorder=4)
    ax.set_xlim(-reach, max(0.3 * reach, 1.2 * marked.real.max(initial=0)))
    ax.set_ylim(-0.8 * reach, 0.8 * reach)
    _plane(ax, time_unit, "upper left")


def pole_map(system: Transfer, ax: Axes, time_unit: str) -> None:
    """Mark the poles, the zeros and the cancelled modes."""
    _draw_roots(ct.PoleZeroData(system.poles, system.zeros, dt=0), system.hidden, ax)
    _plane(ax, time_unit, "upper left")


def _draw_roots(data: ct.PoleZeroData, cancelled: ComplexArray, ax: Axes) -> list[Line2D]:
    """Draw a pole-zero map or a root locus, and return the branches."""
    style = {"color": "black", "marker_size": 6, "marker_width": 1, "show_legend": False}
    poles, zeros, *branches = ct.pole_zero_plot(data, ax=ax, label="loop", **style).lines[0]
    for markers, label in ((poles, "poles"), (zeros, "zeros")):
        for line in markers:
            line.set(label=label, zorder=3)
    if len(cancelled):
        ax.plot(
            cancelled.real, cancelled.imag, ".", color=MUTED, fillstyle="none", label="cancelled", zorder=3
        )
    ax.autoscale()
    return list(branches[0]) if branches else []


def _plane(ax: Axes, time_unit: str, corner: str) -> None:
    unit = f" (per {time_unit})" if time_unit else ""
    ax.axhline(0, **_GUIDE)
    ax.axvline(0, **_GUIDE)
    ax.locator_params("x", nbins=5)
    ax.set(xlabel=literal(f"real part{unit}"), ylabel=literal(f"imaginary part{unit}"))
    legend(ax, loc=corner)
