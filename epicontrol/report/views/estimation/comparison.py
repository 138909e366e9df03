"""Fits side by side."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import sympy as sp

from epicontrol.core.checks import choice
from epicontrol.core.errors import listed
from epicontrol.estimation.fitting.comparison import FitComparison, is_scan
from epicontrol.report.blocks import Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.style import MUTED, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_COLUMNS = 8


@describe.register(FitComparison)
def _describe(comparison: FitComparison) -> Section:
    fits, gaps, what = comparison.fits, comparison.delta_aic, "order" if is_scan(comparison) else "fit"
    rows = (
        (
            str(label),
            len(one.parameters),
            one.mse,
            one.aic,
            round(gaps[label], 2),
            listed(one.at_bound, 4) or None,
        )
        for label, one in fits.items()
    )
    names = list(dict.fromkeys(name for one in fits.values() for name in one.parameters))[:_MAX_COLUMNS]
    estimates = ((str(label), *map(one.parameters.get, names)) for label, one in fits.items())
    close = [label for label, gap in gaps.items() if gap < 2 and label != comparison.best]
    verdict = f"; within 2 of it, and so not ruled out: {listed(close)}" if close else ""
    doubt = "The residuals of the best fit are correlated, so the differences in AIC overstate the evidence."
    return Section(
        "Scan of the order" if is_scan(comparison) else "Comparison of fits",
        Table((what, "unknowns", "MSE", "AIC", "above the best", "at a bound"), rows),
        Text(f"Lowest AIC: {what} {comparison.best}{verdict}."),
        Note(doubt, tone="warning") if fits[comparison.best].correlated else None,
        Table((what, *map(sp.Symbol, names)), estimates, caption="Estimates", digits=4),
        Figure(*(partial(_draw, comparison, kind=kind) for kind in ("aic", "mse")), columns=2, height=2.8,
               caption="Lower is better in both."),
        verdict=Note(f"Lowest AIC: {what} {comparison.best}{verdict}."),
    )  # fmt: skip


@draw.register(FitComparison)
def _draw(comparison: FitComparison, ax: Axes, kind: str = "aic") -> None:
    by_aic = choice(kind, ("aic", "mse"), "kind of plot") == "aic"
    values = comparison.delta_aic if by_aic else {label: one.mse for label, one in comparison.fits.items()}
    quantity = "AIC above the best" if by_aic else "mean squared error"
    if is_scan(comparison):
        ax.plot(sorted(values), [values[order] for order in sorted(values)], "o-")
        ax.set(xlabel="order", ylabel=quantity)
        ax.locator_params(axis="x", nbins=5)
    else:
        ax.barh(
            range(len(values)), list(values.values()), tick_label=[literal(str(label)) for label in values]
        )
        ax.set(xlabel=quantity, ylim=(len(values) - 0.5, -0.5))
    if by_aic:
        (ax.axhline if is_scan(comparison) else ax.axvline)(2, color=MUTED, linestyle=":")
