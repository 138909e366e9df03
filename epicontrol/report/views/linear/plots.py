"""The classical plots of a loop. They are drawn from its roots, so a delay is exact where it can be."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.linear.frequency import Sweep, frequencies, log_gain, phase
from epicontrol.linear.margins import Margins, edge_gains
from epicontrol.linear.statespace import reduced
from epicontrol.linear.transfer import Transfer, closed_loop_poles
from epicontrol.report.style import BAD, MUTED, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOOP_PLOTS = ("bode", "nyquist", "root_locus")
_GUIDE: dict[str, Any] = {"color": MUTED, "linewidth": 0.7, "zorder": 1}


def draw_loop(margins: Margins, ax: Axes, kind: str) -> None:
    """Draw one of `LOOP_PLOTS`, with the margins or the closed-loop poles marked."""
    if kind == "bode":
        bode(margins._loop, ax, margins._time_unit, margins)
    elif kind == "nyquist":
        nyquist(margins._loop, ax)
    else:
        root_locus(margins._loop, ax, margins._time_unit, margins.closed_loop_poles)


def bode(loop: Transfer, ax: Axes, time_unit: str, margins: Margins | None = None) -> None:
    """Draw the gain, and the phase against a second axis."""
    omega = frequencies(loop, 20, 80)
    if margins is None and len(loop.corners):
        omega = omega[(omega > loop.corners.min() / 30) & (omega < loop.corners.max() * 30)]
    degrees = np.degrees(phase(loop, omega))
    degrees -= 360 * math.ceil((degrees[0] + 90 * max(loop.integrators, 0) - 135) / 360)
    right = ax.twinx()
    ax.semilogx(omega, log_gain(loop, omega) * 20 / math.log(10), color="C0", label="gain")
    right.plot(omega, degrees, color="C1", linestyle="--")
    ax.plot([], [], color="C1", linestyle="--", label="phase")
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
    ax.set(xlabel=literal(f"frequency (rad per {time_unit or 'unit time'})"), ylabel="gain (dB)")
    right.set_ylabel("phase (degrees)")
    right.grid(False)
    ax.minorticks_off()
    right.spines["right"].set_visible(True)
    legend(ax, loc="lower left")


def nyquist(loop: Transfer, ax: Axes) -> None:
    """Draw the frequency response in the complex plane."""
    omega = frequencies(loop, 300, 200)
    if loop.delay:
        turning = np.linspace(0, 40 * math.pi / loop.delay, 2000)[1:]
        omega = np.union1d(omega[omega < turning[-1]], turning)
    curve = loop(1j * omega)
    curve[1:][np.abs(np.diff(phase(loop, omega))) > 3] = np.nan  # the jump at a pole on the axis
    ax.plot(curve.real, curve.imag, color="C0", label="ω > 0")
    ax.plot(curve.real, -curve.imag, color="C0", linestyle="--", linewidth=0.9, label="ω < 0")
    size = float(np.nanmax(np.abs(curve)))
    if size > 0.05:
        circle = np.exp(1j * np.linspace(0, math.tau, 100))
        ax.plot(circle.real, circle.imag, linestyle=":", **_GUIDE)
        ax.plot(-1, 0, "+", color=BAD, markersize=11, label="−1")
    if size > 4:
        # What decides stability is near -1 and where the curve cuts the negative axis.
        gains = edge_gains(loop, Sweep(loop), 1)[0]
        reach = min(1.4 * max(2, (1 / gains).max(initial=0)), 30)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    middle = int(np.nanargmin(np.abs(np.abs(curve[:-1]) - min(1.5, size / 2))))
    tip, tail = ((z.real, z.imag) for z in curve[[middle + 1, middle]])
    ax.annotate("", tip, tail, arrowprops={"arrowstyle": "-|>", "color": "C0", "mutation_scale": 14})
    _plane(ax, "", "upper right")


def root_locus(
    loop: Transfer, ax: Axes, time_unit: str, closed: ComplexArray | None, sign: float = 1
) -> None:
    """Draw the closed-loop poles for every gain of one sign, and mark the ``closed`` ones."""
    simple = reduced(loop, 16).rational(4) * Transfer(sign)
    marked = np.concatenate([loop.poles, loop.zeros, [] if closed is None else closed])
    sizes = np.append(np.abs(marked), 2 / loop.delay if loop.delay else 0)
    if closed is not None and closed.any():
        sizes = sizes[sizes <= 5 * np.abs(closed).max()]
    reach = 1.3 * sizes.max() or 1.0
    branches = _branches(simple, reach)
    for index, branch in enumerate(branches.T):
        ax.plot(
            branch.real,
            branch.imag,
            color="C0",
            linewidth=1.2,
            label=None if index else f"gain {'><'[sign < 0]} 0",
        )
    if closed is not None:
        ax.plot(closed.real, closed.imag, "s", color="C1", markersize=5, label="closed loop", zorder=4)
    ax.set(
        xlim=(-reach, max(0.3 * reach, 1.2 * marked.real.max(initial=0))), ylim=(-0.8 * reach, 0.8 * reach)
    )
    pole_map(loop, ax, time_unit)


def _branches(loop: Transfer, reach: float) -> ComplexArray:
    """Follow each pole as the gain grows, halving the step wherever one moves far within the picture."""
    levels = -log_gain(loop, np.geomspace(loop.corners.min(initial=reach) / 7, 7 * reach, 30))
    levels = levels[np.isfinite(levels)]
    pending = list(np.linspace(levels.max() + 5, levels.min() - 5, 40) + 0.0123)
    rows, done = [loop.poles], pending[-1]
    while pending:
        poles = closed_loop_poles(loop * Transfer(math.exp(pending[-1])))
        poles = poles[linear_sum_assignment(np.abs(rows[-1][:, None] - poles) ** 2)[1]]
        seen = np.minimum(np.abs(poles), np.abs(rows[-1])) < 2 * reach
        stride: Array = np.abs(poles - rows[-1]) / (np.abs(poles) + reach / 20)
        if stride[seen].max(initial=0) > 0.05 and pending[-1] - done > 1e-4:
            pending.append((pending[-1] + done) / 2)
        else:
            rows.append(poles)
            done = pending.pop()
    path = np.array(rows)
    return np.where(np.abs(path) < 5 * reach, path, np.nan)


def pole_map(system: Transfer, ax: Axes, time_unit: str) -> None:
    """Mark the poles, the zeros and the cancelled modes."""
    for roots, marker, label in (
        (system.poles, "x", "poles"),
        (system.zeros, "o", "zeros"),
        (system.hidden, ".", "cancelled"),
    ):
        if len(roots):
            colour = MUTED if label == "cancelled" else "black"
            ax.plot(roots.real, roots.imag, marker, color=colour, fillstyle="none", label=label, zorder=3)
    _plane(ax, f" (per {time_unit})" if time_unit else "", "upper left")


def _plane(ax: Axes, unit: str, corner: str) -> None:
    ax.axhline(0, **_GUIDE)
    ax.axvline(0, **_GUIDE)
    ax.locator_params("x", nbins=5)
    ax.set(xlabel=literal(f"real part{unit}"), ylabel=literal(f"imaginary part{unit}"))
    legend(ax, loc=corner)
