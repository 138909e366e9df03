"""A fit: its estimates, its warnings, and how it meets the data."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from epicontrol.core.checks import choice
from epicontrol.estimation.result import Fit
from epicontrol.estimation.summary import Row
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
    problem, names = fit._problem, list(fit.statistics)
    more = {"dispersion k": fit.dispersion} if fit.dispersion else {}
    totals = {"sum of squares": fit.sum_of_squares, "log-likelihood": fit.log_likelihood, "AIC": fit.aic}
    rows = ((_name(fit, r), r.value, r.standard_error, *r.interval, r.method) for r in fit._rows)
    return Section(
        f"Fit of {fit.model.name}",
        Text(_setting(fit)),
        Table(("", "estimate", "standard error", "95 % from", "to", "interval"), rows, digits=5),
        *(Note(warning, tone="warning") for warning in fit.warnings),
        panels.agreement_table(problem, fit.statistics, more),
        Facts(totals),
        panels.grid([partial(_draw, fit, output=name) for name in names], "The data and the fitted model."),
        panels.grid(
            [partial(_draw, fit, kind="residuals", output=name) for name in names],
            "Residuals, in standard deviations of the noise. They should show no pattern.",
            height=2.0,
        ),
    )


def _setting(fit: Fit) -> str:
    clock, optimum, unit = fit._problem.clock, fit._optimum, fit.model.time_unit
    span = (
        f"{_METHODS[fit.method]}, from the initial values at {clock.label(0)} to {clock.label(fit._horizon)}"
    )
    days = "; the model names no time unit, so its rates are per day" if clock.days and not unit else ""
    starts = (
        f"{optimum.agreeing} of {optimum.starts} starts ended here" if optimum.starts > 1 else "One start"
    )
    return f"{span}{days}. {starts}."


def _name(fit: Fit, row: Row) -> Any:
    symbol = sp.Symbol(f"{row.name}(0)" if row.name in fit.model.states else row.name)
    return symbol if row.since is None else Text(symbol, f" from {fit._problem.clock.label(row.since)}")


@draw.register(Fit)
def _draw(fit: Fit, ax: Axes, kind: str = "fit", output: str | None = None, level: float = 0.95) -> None:
    problem = fit._problem
    if kind not in ("fit", "residuals") and str(kind) in fit.statistics:
        kind, output = "fit", kind
    names = panels.chosen(problem, output)
    if choice(kind, ("fit", "residuals"), "kind of plot") == "residuals":
        return _residuals(fit, ax, names)
    bands = fit._predicted(fit._horizon, level, points=300).bands
    data = {one.link.name: (one.t, one.observed) for one in problem.series}
    return panels.draw_bands(ax, problem, {name: bands[name] for name in names}, level, data)


def _residuals(fit: Fit, ax: Axes, names: list[str]) -> None:
    scaled = -fit._optimum.point.residuals / np.sqrt(fit._curvature.scatter or 1)
    for one, values in fit._split(scaled):
        if one.link.name in names:
            x = panels.axis(fit._problem, one.t)
            ax.plot(x, values, "o-", markersize=2.8, linewidth=0.6, label=literal(one.link.name))
    ax.axhline(0, color=MUTED, linewidth=0.8)
    panels.finish(ax, fit._problem, f"residual of {names[0]}" if len(names) == 1 else "residual")
    if len(names) > 1:
        legend(ax)
