"""The pictures and the table that fits, predictions and validations share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError
from epicontrol.estimation.fitting.joint import Track
from epicontrol.estimation.fitting.prediction import Band, FittedData, Statistics
from epicontrol.report.blocks import Draw, Figure, Table
from epicontrol.report.style import MUTED, legend, literal, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PANELS = 12
SUPPRESSED: dict[str, Any] = {
    "linestyle": "",
    "marker": "v",
    "markersize": 3.5,
    "fillstyle": "none",
    "markeredgewidth": 0.6,
}


def chosen(tracks: Sequence[Track], name: object) -> Sequence[Track]:
    """Return the series that a plot asks for, by name, by expression or by data set; else all of them."""
    if name is not None:
        names = [(track.name, track.series.link.name, track.owner.label) for track in tracks]
        choice(str(name), [word for words in names for word in words if word], "observed expression")
        column = next(k for k in range(3) if any(words[k] == str(name) for words in names))
        tracks = [track for track, words in zip(tracks, names, strict=True) if words[column] == str(name)]
    if len({track.owner.problem.clock.days is None for track in tracks}) > 1:
        raise InputError("data sets with and without dates cannot share an axis", "Plot one of fit.sets.")
    return tracks


def meaning(track: Track) -> str:
    """Return in words what is compared with the data."""
    link = track.series.link
    where = "" if track.name == link.name else f" [{track.owner.label}]"
    if link.observation.kind == "new" or link.differenced:
        return f"{'integral' if link.is_rate else 'rise'} of {link.name} per period{where}"
    return f"integral of {link.name}{where}" if link.is_rate else track.name


def axis(track: Track, t: Array) -> Any:
    """Return model times as the table's own dates or times."""
    return track.owner.problem.clock.index(t).to_numpy()


def finish(ax: Axes, tracks: Sequence[Track], data: FittedData, ylabel: str) -> None:
    """Label the axes, and mark an estimated start and the times at which rates change."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    for one in dict.fromkeys(track.owner for track in tracks):
        for moment in one.problem.clock.instants(np.array(data.changes[one.label])).to_numpy():
            ax.axvline(moment, color=MUTED, linestyle=":", linewidth=0.8)
    problem = tracks[0].owner.problem
    if problem.clock.days is not None:
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    xlabel = "date" if problem.clock.days else time_label(problem.clock.unit or problem.base.time_unit)
    ax.set(xlabel=xlabel, ylabel=literal(ylabel))


def draw_bands(
    ax: Axes, tracks: Sequence[Track], data: FittedData, bands: Mapping[str, Band], level: float
) -> None:
    """Draw each band with its data, and any later data; one alone is labelled part by part."""
    alone = len(tracks) == 1
    for k, track in enumerate(tracks):
        band, series = bands[track.name], [track.series, *([data.later[track.name]] if data.later else [])]
        columns = zip(*((one.t, one.low, one.high, one.known) for one in series), strict=True)
        t, low, high, known = map(np.concatenate, columns)
        x, colour = axis(track, band.t), f"C{k}"
        floor = 0 if low.min() >= 0 and band.mean.min() >= 0 else -float("inf")
        parts = (
            (band.low, band.high, 0.13, "prediction"),
            (band.mean_low, band.mean_high, 0.28, "confidence"),
        )
        for under, over, alpha, kind in parts:
            label = f"{100 * level:g} % {kind}" if alone else None
            ax.fill_between(x, under.clip(floor), over, color=colour, alpha=alpha, linewidth=0, label=label)
        ax.plot(x, band.mean, color=colour, label="model" if alone else literal(track.name))
        ink = "#222222" if alone else colour
        ax.plot(
            axis(track, t[known]), low[known], "o", markersize=2.8, color=ink, label="data" if alone else None
        )
        if not known.all():
            hidden, label = axis(track, t[~known]), "suppressed" if alone else None
            ax.vlines(hidden, low[~known], high[~known], color=ink, linewidth=0.6)
            ax.plot(hidden, high[~known], color=ink, label=label, **SUPPRESSED)
    finish(ax, tracks, data, meaning(tracks[0]) if alone else "observed value")
    legend(ax)


def grid(panels: Sequence[Draw], caption: str, height: float = 3.0) -> Figure:
    """Return one panel for each series, two abreast."""
    return Figure(*panels[:MAX_PANELS], caption=caption, columns=min(len(panels), 2), height=height)


def agreement_table(
    tracks: Sequence[Track], statistics: Mapping[str, Statistics], more: Mapping[str, Mapping[str, float]]
) -> Table:
    """Return the statistics of each series, with ``more`` columns."""
    rows = []
    for track in tracks:
        link, found = track.series.link, statistics[track.name]
        numbers = [found.fit_index, found.mse, 100 * found.mape, found.icc]
        numbers += [column[track.name] for column in more.values()]
        source = f"{'rise of ' * link.differenced}{link.observation.data}"
        rows.append([meaning(track), source, found.count, *numbers])
    return Table(("model", "data", "values", "fit index", "MSE", "MAPE (%)", "ICC", *more), rows, digits=4)
