"""A fit: its estimates, its warnings, and how it meets the data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from epicontrol.core.checks import choice
from epicontrol.estimation.clock import time_sentence
from epicontrol.estimation.fitting.diagnostics import as_shown
from epicontrol.estimation.fitting.estimates import Estimate, Estimates
from epicontrol.estimation.fitting.fit import Fit, estimates_of
from epicontrol.estimation.fitting.joint import DataSet, Track, model_names
from epicontrol.estimation.fitting.prediction import bands, continued
from epicontrol.report.blocks import Facts, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, legend, literal
from epicontrol.report.views.estimation import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "least_squares": "Least squares",
    "weighted": "Least squares with a variance for each series",
    "poisson": "Poisson likelihood",
    "negative_binomial": "Negative binomial likelihood",
}


@describe.register(Fit)
def _describe(fit: Fit) -> Section:
    estimates, names = estimates_of(fit), list(fit.statistics)
    more = {"dispersion k": fit.dispersion} if fit.dispersion else {}
    totals = {"sum of squares": fit.sum_of_squares, "log-likelihood": fit.log_likelihood, "AIC": fit.aic}
    found = (*estimates.unknown_rows, *estimates.reproduction_rows)
    rows = ((_name(r, one), r.value, r.standard_error, *r.interval, r.method) for r, one in found)
    return Section(
        f"Fit of {model_names(estimates.tracks)}"
        + ("" if estimates.label is None else f": {estimates.label}"),
        Text(_setting(fit)),
        *map(_data, estimates.sets),
        Table(("", "estimate", "standard error", "95 % from", "to", "interval"), rows, digits=5),
        *map(Text, _remarks(estimates)),
        *(Note(warning, tone="warning") for warning in fit.warnings),
        panels.agreement_table(estimates.tracks, fit.statistics, more),
        Facts(totals),
        panels.grid([partial(_draw, fit, output=name) for name in names], "The data and the fitted model."),
        panels.grid(
            [partial(_draw, fit, kind="residuals", output=name) for name in names],
            "Residuals, in standard deviations of the noise. They should show no pattern.",
            height=2.0,
        ),
        question=f"Which values fit {model_names(estimates.tracks)} to the data?",
        key_figures={
            _name(r, one): Text(r.value, " (95 %: ", r.interval[0], " to ", r.interval[1], ")")
            for r, one in found[:8]
        },
    )


def _setting(fit: Fit) -> str:
    estimates = estimates_of(fit)
    optimum, problem, size = estimates.optimum, estimates.sets[0].problem, len(estimates.joint.sets)
    clock = problem.clock
    if size > 1:
        span = f"of {size} data sets at once" + ("" if fit.sets else "; the likelihood is that of them all")
    else:
        begin = clock.label(0) if problem.unknowns.begin is None else "an estimated start"
        span = f"from the initial values at {begin} to {clock.row_label(problem.horizon)}"
    unnamed = clock.days and not problem.base.time_unit
    days = "; the model names no time unit, so its rates are per day" if unnamed else ""
    starts = (
        f"{optimum.agreeing} of {optimum.starts} starts ended here" if optimum.starts > 1 else "One start"
    )
    return f"{_METHODS[fit.method]}, {span}{days}. {starts}."


def _data(one: DataSet) -> Text:
    name = "Data" if one.label is None else f"Data of {one.label}"
    return Text(f"{name}: {time_sentence(one.problem.clock, one.problem.series)}.")


def _remarks(estimates: Estimates) -> Iterator[str]:
    """Yield what the table of estimates does not say by itself."""
    for (row, one), place in zip(estimates.unknown_rows, estimates.places.values(), strict=True):
        dates = [estimates.date(place, value) for value in (row.value, *row.interval)]
        if found := [date for date in dates if date is not None]:
            step, form = (
                ("D", "%Y-%m-%d") if (one.problem.clock.days or 1) >= 1 else ("min", "%Y-%m-%d %H:%M")
            )
            yield "{} is {}, with 95 % from {} to {}.".format(
                row.name, *(d.round(step).strftime(form) for d in found)
            )
    if any(row.since is not None for row, _ in estimates.reproduction_rows):
        yield "R0 is that of the rates of its time, without the depletion of susceptibles."
    for name, size in estimates.suppressed.items():
        cells = "1 suppressed cell" if size == 1 else f"{size} suppressed cells"
        yield f"{name} has {cells}: censored in the likelihood, and left out of the statistics below."


def _name(row: Estimate, one: DataSet) -> Text | sp.Symbol:
    problem = one.problem
    name, bracket, rest = as_shown(row.name, problem.model.states).partition("[")
    parts = [sp.Symbol(name), *([bracket + rest] if bracket else [])]
    if row.since is not None:
        days, is_estimated = problem.clock.days, problem.unknowns.is_time.any()
        when = problem.clock.label(
            round(row.since * days) / days if is_estimated and days and days >= 1 else row.since
        )
        parts.append(f" {'at' if name == 'R0' and problem.varies else 'from'} {when}")
    return Text(*parts) if len(parts) > 1 else parts[0]


@draw.register(Fit)
def _draw(fit: Fit, ax: Axes, kind: str = "fit", output: str | None = None, level: float = 0.95) -> None:
    if kind not in ("fit", "residuals") and str(kind) in {*fit.statistics, *fit.sets}:
        kind, output = "fit", kind
    estimates = estimates_of(fit)
    tracks = panels.chosen(estimates.tracks, output)
    if choice(kind, ("fit", "residuals"), "kind of plot") == "residuals":
        return _residuals(estimates, ax, tracks)
    curves = []
    for track in tracks:
        problem = track.owner.problem
        begin = min(problem.begin(track.owner.own(estimates.values)), 0)
        curves.append(continued(track, problem.horizon, 300, begin))
    return panels.draw_bands(ax, tracks, estimates.data, bands(estimates.fisher, curves, level), level)


def _residuals(estimates: Estimates, ax: Axes, tracks: Sequence[Track]) -> None:
    noise, alone = estimates.noise, len(tracks) == 1
    scaled = noise.standardized(estimates.optimum.point.mean) / np.sqrt(estimates.fisher.variance_scale or 1)
    for k, track in enumerate(tracks):
        x, values = panels.axis(track, track.series.t), scaled[noise.member == track.place]
        known, label = track.series.known, None if alone else literal(track.name)
        exact = np.where(known, values, np.nan)
        ax.plot(x, exact, "o-", color=f"C{k}", markersize=2.8, linewidth=0.6, label=label)
        if not known.all():
            label = "suppressed: expected value" if alone else None
            ax.plot(x[~known], values[~known], color=f"C{k}", label=label, **panels.SUPPRESSED)
    ax.axhline(0, color=MUTED, linewidth=0.8)
    panels.finish(ax, tracks, estimates.data, f"residual of {tracks[0].name}" if alone else "residual")
    legend(ax)
