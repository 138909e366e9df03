"""A loop over many plants: the shares, the worst case and the bands."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epicontrol.core.checks import choice
from epicontrol.feedback.robustness.monte_carlo import Robustness, sample_table
from epicontrol.report.blocks import Figure, Items, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, GOOD, MUTED, legend, literal, time_label
from epicontrol.report.views.feedback.loop import draw_bounds, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Robustness)
def _describe(found: Robustness) -> Section:
    ends = sample_table(found).ranges
    ranges = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in ends.items())
    source = ranges or f"the fit's uncertainty in {', '.join(found.worst)}"
    rows = [
        (label(c.name, found.model.time_unit), c.limit, c.worst, 100 * c.share, c.met) for c in found.checks
    ]
    share = "{:.4g} % of {:,} samples meet every check (95 % interval {:.3g} to {:.3g} %)".format(
        100 * found.share, found.samples, *(100 * end for end in found.interval)
    )
    beyond = ", but the search found a case that does not" * (found.share == 1 and not found.meets_spec)
    worst = ", ".join(f"{name} = {value:.6g}" for name, value in found.worst.items())
    return Section(
        "Robustness",
        Note(f"{share}{beyond}.", tone="good" if found.meets_spec else "bad"),
        Text(f"Over {source}. The worst case found is {worst}. Sampling is evidence, and no proof."),
        Table(("check", "limit", "worst found", "samples that meet it (%)", "always met"), rows, digits=4),
        Items(
            [f"{len(found.failures)} run(s) could not be computed, the first because {found.failures[0][1]}"]
        )
        if found.failures
        else None,
        Figure(
            *(partial(_draw, found, kind=name) for name in found.bands),
            caption="The bands of all samples, and the worst case found.",
            height=2.4,
            share_x=True,
        ),
    )


@draw.register(Robustness)
def _draw(found: Robustness, ax: Axes, kind: str | None = None) -> None:
    name = choice(next(iter(found.bands)) if kind is None else kind, [*found.bands, "margin"], "plot")
    if name not in found.bands:
        return _draw_margins(found, ax)
    band, worst = found.bands[name], found.worst_response
    ax.fill_between(
        found.t, band.lowest, band.highest, color="C0", alpha=0.15, linewidth=0, label="all samples"
    )
    ax.fill_between(
        found.t, band.low, band.high, color="C0", alpha=0.3, linewidth=0, label=f"{100 * found.level:g} %"
    )
    ax.plot(found.t, band.median, color="C0", label="median")
    ax.plot(worst.t, worst[name], color="C1", linewidth=1, label="worst case")
    draw_bounds(worst, ax, name)
    ax.set(xlabel=time_label(found.model.time_unit), ylabel=literal(name))
    ax.margins(x=0)
    return legend(ax)


def _draw_margins(found: Robustness, ax: Axes) -> None:
    """Draw each sample's least margin against the value that moves it most."""
    table = sample_table(found)
    margins = np.nan_to_num(table.margins, nan=-1).clip(-1, 1)

    def influence(name: str) -> float:
        values = table.values[name]
        return abs(float((values - values.mean()) @ margins / (values.std() or 1)))

    name = max(table.values, key=influence)
    ax.scatter(table.values[name], 100 * margins, s=10, c=np.where(table.met, GOOD, BAD))
    ax.axhline(0, color=MUTED, linewidth=1)
    ax.set(xlabel=literal(name), ylabel="least margin (% of the limit, cut at 100)")
