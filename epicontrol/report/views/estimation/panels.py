"""The pictures and the table that fits, predictions and validations share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.estimation.observations import Link
from epicontrol.estimation.prediction import Band
from epicontrol.estimation.problem import Problem
from epicontrol.estimation.statistics import Statistics
from epicontrol.report.blocks import Draw, Figure, Table
from epicontrol.report.style import MUTED, legend, literal, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PANELS = 12


def chosen(problem: Problem, name: object) -> list[str]:
    """Return the observed expression that a plot asks for, or all of them."""
    names = [one.link.name for one in problem.series]
    return names if name is None else [choice(str(name), names, "observed expression")]


def meaning(link: Link) -> str:
    """Return in words what is compared with the data."""
    if link.observation.kind == "new" or link.differenced:
        return f"{'integral' if link.is_rate else 'rise'} of {link.name} per period"
    return f"integral of {link.name}" if link.is_rate else link.name


def axis(problem: Problem, t: Array) -> Any:
    """Return model times as the table's own dates or times."""
    return problem.clock.index(t).to_numpy()


def finish(ax: Axes, problem: Problem, ylabel: str) -> None:
    """Label the axes, and mark the times at which rates change."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    for time in sorted({time for times in problem.changes.values() for time in times}):
        ax.axvline(axis(problem, np.array([time]))[0], color=MUTED, linestyle=":", linewidth=0.8)
    if problem.clock.days is not None:
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.set(
        xlabel="date" if problem.clock.days else time_label(problem.base.time_unit), ylabel=literal(ylabel)
    )


def draw_bands(
    ax: Axes,
    problem: Problem,
    bands: Mapping[str, Band],
    level: float,
    data: Mapping[str, tuple[Array, Array]],
) -> None:
    """Draw each band with its data; one alone is labelled part by part."""
    links, alone = {one.link.name: one.link for one in problem.series}, len(bands) == 1
    for k, (name, band) in enumerate(bands.items()):
        x, colour = axis(problem, band.t), f"C{k}"
        floor = 0 if data[name][1].min() >= 0 and band.mean.min() >= 0 else -float("inf")
        parts = (
            (band.low, band.high, 0.13, "prediction"),
            (band.mean_low, band.mean_high, 0.28, "confidence"),
        )
        for low, high, alpha, kind in parts:
            label = f"{100 * level:g} % {kind}" if alone else None
            ax.fill_between(x, low.clip(floor), high, color=colour, alpha=alpha, linewidth=0, label=label)
        ax.plot(x, band.mean, color=colour, label="model" if alone else literal(name))
        dots = {"color": "#222222", "label": "data"} if alone else {"color": colour}
        ax.plot(axis(problem, data[name][0]), data[name][1], "o", markersize=2.8, **dots)  # type: ignore[arg-type]
    finish(ax, problem, meaning(links[next(iter(bands))]) if alone else "observed value")
    legend(ax)


def grid(panels: Sequence[Draw], caption: str, height: float = 3.0) -> Figure:
    """Return one panel for each series, two abreast."""
    return Figure(*panels[:MAX_PANELS], caption=caption, columns=min(len(panels), 2), height=height)


def agreement_table(
    problem: Problem, statistics: Mapping[str, Statistics], more: Mapping[str, Mapping[str, float]]
) -> Table:
    """Return the statistics of each series, with ``more`` columns."""
    rows = []
    for link in (one.link for one in problem.series):
        found = statistics[link.name]
        numbers = [
            found.fit_index,
            found.mse,
            100 * found.mape,
            found.icc,
            *(m[link.name] for m in more.values()),
        ]
        source = f"{'rise of ' * link.differenced}{link.observation.data}"
        rows.append([meaning(link), source, found.count, *numbers])
    return Table(("model", "data", "values", "fit index", "MSE", "MAPE (%)", "ICC", *more), rows, digits=4)
