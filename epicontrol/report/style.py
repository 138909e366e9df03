"""What all figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epicontrol.report.escaping import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333", "#999933")
GOOD, BAD, MUTED = "#1B7F4B", "#C0392B", "#777777"


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib shows it as typed, and not as mathematics."""
    shown = printable(text).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f" {shown}" if shown.startswith("_") else shown


def time_label(time_unit: str) -> str:
    """Return the label of a time axis.

    >>> time_label("day")
    'time (days)'
    """
    plural = time_unit in ("second", "minute", "hour", "day", "week", "month", "year")
    return literal(f"time ({time_unit}{'s' * plural})") if time_unit else "time"


def fit_to_diagram(ax: Axes) -> None:
    """Give a figure of our own the height that its one diagram needs. Other plots keep theirs."""
    from matplotlib.figure import Figure

    if not ax.axison and ax.get_aspect() == 1 and isinstance(figure := ax.figure, Figure):
        figure.set_figheight(min(figure.get_figwidth() * ax.get_data_ratio() + 0.1, 9))


def legend(ax: Axes, **options: Any) -> None:
    """Add a legend, if anything is labelled."""
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        defaults = {"fontsize": "small", "framealpha": 0.85, "edgecolor": "none", "loc": "best"}
        ax.legend(**defaults | {"ncols": 1 + (len(labels) - 1) // 8} | options)
