"""python-control's classical plots, drawn into our axes.

Every option that ``control.config.defaults`` could supply is given, so a user's settings do not show.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, cast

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
from epicontrol.linear.spec import PoleRegion
from epicontrol.linear.systems import time_unit_of
from epicontrol.linear.transfer import Transfer
from epicontrol.report.style import BAD, GOOD, MUTED, legend, literal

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


def draw_loop(margins: Margins, ax: Axes, kind: str, region: PoleRegion | None = None) -> None:
    """Draw one of `LOOP_PLOTS`, with the margins or the closed-loop poles marked."""
    loop, unit = open_loop_of(margins), time_unit_of(margins)
    if kind == "bode":
        bode(loop, ax, unit, margins)
    elif kind == "nyquist":
        nyquist(loop, ax)
    else:
        root_locus(loop, ax, unit, margins.closed_loop_poles, region=region)


def _winding(loop: Transfer, omega: Array) -> Array:
    """Add frequencies that follow the first 20 turns of a delay."""
    turns = np.linspace(0, 40 * math.pi / loop.delay, 1500) if loop.delay else np.zeros(0)
    return np.union1d(omega, turns[(turns > omega[0]) & (turns < omega[-1])])


def bode(loop: Transfer, ax: Axes, time_unit: str, margins: Margins | None = None) -> None:
    """Draw the magnitude, and the phase under it, in the lower half of the room that ``ax`` had."""
    omega = frequencies(loop, 20, 80)
    if margins is None and len(loop.corners):
        omega = omega[(omega > loop.corners.min() / 30) & (omega < loop.corners.max() * 30)]
    degrees = np.degrees(phase(loop, omega))
    degrees -= 360 * math.ceil((degrees[0] + 90 * max(loop.integrators, 0) - 135) / 360)
    lower = _lower_half(ax)
    drawn = ct.bode_plot(
        frequency_response(loop, _winding(loop, omega)),
        ax=[ax, lower],
        initial_phase=float(degrees[0]),
        grid=rcParams["axes.grid"],
        **_BODE,
    )
    for lines in drawn.lines.flat:
        lines[0].set(color="C0", label="")
    lower.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
    if loop.delay:
        crossing = [] if margins is None else [margins.gain_crossover, margins.phase_crossover]
        marked = np.interp([w for w in crossing if 0 < w < math.inf], omega, degrees)
        lower.set_ylim(max(degrees.min(), marked.min(initial=degrees[0] - 405) - 45), degrees.max() + 15)
    if margins is not None:
        _mark_margins(margins, ax, lower, omega, degrees)
    for half in (ax, lower):
        half.set_xlabel(literal(f"frequency (rad per {time_unit or 'unit time'})"))
        half.minorticks_off()
    ax.xaxis.label.set_visible(False)
    ax.tick_params(labelbottom=False)


def _lower_half(ax: Axes) -> Axes:
    """Shrink ``ax`` to its upper half, and return new axes under it; the same ones, if asked again."""
    for other in ax.get_shared_x_axes().get_siblings(ax):
        if other.get_label() == f"under {id(ax)}":
            return cast("Axes", other)
    if (cell := ax.get_subplotspec()) is not None:
        halves = cell.subgridspec(2, 1)
        ax.set_subplotspec(halves[0])
        return ax.figure.add_subplot(halves[1], sharex=ax, label=f"under {id(ax)}")
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position((left, bottom + 0.53 * height, width, 0.47 * height))
    return ax.figure.add_axes((left, bottom, width, 0.47 * height), sharex=ax, label=f"under {id(ax)}")


def _mark_margins(margins: Margins, upper: Axes, lower: Axes, omega: Array, degrees: Array) -> None:
    """Draw each margin as a bar from the curve to the level at which the loop would be on the edge."""
    upper.axhline(0, **_GUIDE)
    edge = -180.0
    if 0 < (at := margins.gain_crossover) < math.inf:
        found = float(np.interp(math.log(at), np.log(omega), degrees))
        edge = 360 * round((found + 180) / 360) - 180
        ends = (edge, edge + math.copysign(margins.phase_margin, found - edge))
        _bar(lower, upper, at, ends, f"phase margin {margins.phase_margin:.1f}° at {at:.3g}", "C2")
    elif math.isinf(margins.phase_margin):
        lower.plot([], [], " ", label="phase margin: infinite")
    lower.axhline(edge, **_GUIDE)
    gain = f"gain margin {margins.gain_margin_db:.1f} dB"
    if 0 < (at := margins.phase_crossover) < math.inf:
        _bar(upper, lower, at, (0, -margins.gain_margin_db), f"{gain} at {at:.3g}", "C1")
    else:
        upper.plot([], [], " ", label=gain.replace(" inf dB", ": infinite"))
    legend(upper, loc="lower left")
    legend(lower, loc="lower left")


def _bar(ax: Axes, other: Axes, frequency: float, ends: tuple[float, float], label: str, colour: str) -> None:
    ax.plot([frequency] * 2, ends, color=colour, linewidth=2.4, marker="_", markersize=8, label=label)
    for half in (ax, other):
        half.axvline(frequency, color=colour, linestyle=":", linewidth=1)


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
    loop: Transfer,
    ax: Axes,
    time_unit: str,
    closed: ComplexArray | None,
    sign: float = 1,
    region: PoleRegion | None = None,
) -> None:
    """Draw the closed-loop poles for every gain of one sign, and mark the ``closed`` ones.

    Roots that crowd at the origin are shown again in an inset, over the half that only mirrors the other.
    """
    whole, *near = locus_windows(loop, closed, region)
    draw_locus(loop, closed, region, time_unit, whole, ax, sign)
    for reach in near:
        inset = ax.inset_axes((0.08, 0.07, 0.4, 0.36))
        draw_locus(loop, closed, region, time_unit, reach, inset, sign)
        inset.set(xlabel="", ylabel="")
        inset.tick_params(labelsize="x-small", pad=1, length=2)
        inset.locator_params(nbins=3)
        inset.spines[:].set_visible(True)


def locus_windows(loop: Transfer, closed: ComplexArray | None, region: PoleRegion | None) -> list[float]:
    """Return how far the whole locus reaches and, if roots crowd at the origin, how far a zoom should."""
    marked = np.concatenate([loop.poles, loop.zeros, [] if closed is None else closed])
    sizes = np.append(np.abs(marked), 2 / loop.delay if loop.delay else 0)
    if closed is not None and closed.any():
        sizes = sizes[sizes <= 5 * np.abs(closed).max()]
    corner = max(region.decay, region.frequency) if region else 0
    whole = 1.3 * max(sizes.max(), min(corner, 10 * sizes.max())) or 1.0
    crowded = sizes[(sizes > 1e-9 * whole) & (sizes < whole / 6)]
    if not len(crowded):
        return [whole]
    return [whole, 1.5 * max(crowded.max(), corner if corner < min(whole / 4, 4 * crowded.max()) else 0)]


def draw_locus(
    loop: Transfer,
    closed: ComplexArray | None,
    region: PoleRegion | None,
    time_unit: str,
    reach: float,
    ax: Axes,
    sign: float = 1,
) -> None:
    """Draw the root locus within one of its `locus_windows`."""
    whole, *near = locus_windows(loop, closed, region)
    for branch in _draw_roots(root_locus_map(loop * Transfer(sign), reach), loop.hidden, ax):
        branch.set(color="C0", linewidth=1.2, label=None)
    ax.plot([], [], color="C0", linewidth=1.2, label=f"gain {'><'[sign < 0]} 0")
    if closed is not None:
        ax.plot(closed.real, closed.imag, "s", color="C1", markersize=5, label="closed loop", zorder=2.8)
    if region and any(region):
        _shade(region, ax, reach)
    real = np.concatenate([loop.poles, loop.zeros, [] if closed is None else closed]).real
    right = (real if reach == whole else real[real < reach]).max(initial=0)
    ax.set(xlim=(-reach, max(0.3 * reach, 1.2 * right)), ylim=(-0.8 * reach, 0.8 * reach))
    if reach != whole:
        ax.text(0.02, 0.98, "near the origin", transform=ax.transAxes, va="top", size="small")
        return _plane(ax, time_unit, None)
    for size in near:
        x, y = size * np.array([[-1, 0.3, 0.3, -1, -1], [-0.8, -0.8, 0.8, 0.8, -0.8]])
        ax.plot(x, y, color="black", linewidth=0.7, linestyle="--", label="enlarged")
    return _plane(ax, time_unit, "upper left")


def _shade(region: PoleRegion, ax: Axes, reach: float) -> None:
    angles = np.linspace(-1, 1, 401) * min(math.acos(region.damping), math.pi / 2 - 1e-6)
    inner = np.minimum(np.maximum(region.frequency, region.decay / np.cos(angles)), 3 * reach)
    edge = -np.concatenate([inner * np.exp(1j * angles), 3 * reach * np.exp(-1j * angles)])
    ax.fill(edge.real, edge.imag, color=GOOD, alpha=0.15, linewidth=0, label="specification", zorder=0.8)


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


def _plane(ax: Axes, time_unit: str, corner: str | None) -> None:
    unit = f" (per {time_unit})" if time_unit else ""
    ax.axhline(0, **_GUIDE)
    ax.axvline(0, **_GUIDE)
    ax.locator_params("x", nbins=5)
    ax.set(xlabel=literal(f"real part{unit}"), ylabel=literal(f"imaginary part{unit}"))
    if corner:
        legend(ax, loc=corner)
