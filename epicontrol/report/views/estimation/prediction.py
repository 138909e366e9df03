"""A prediction with its bands, and its validation on later data."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epicontrol.estimation.prediction import Prediction, Validation
from epicontrol.report.blocks import Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.estimation import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Prediction)
def _describe(prediction: Prediction) -> Section:
    problem, level = prediction._problem, f"{100 * prediction.level:g} %"
    pairs = ((panels.meaning(one.link), prediction[one.link.name]) for one in problem.series)
    rows = ((name, problem.clock.label(b.t[-1]), b.mean[-1], b.low[-1], b.high[-1]) for name, b in pairs)
    return Section(
        f"Prediction of {problem.base.name}",
        Table(("model", "at", "expected", f"{level} from", "to"), rows, digits=5),
        Text("The bands hold the uncertainty of the estimates and the noise, and take the model as right."),
        panels.grid(
            [partial(_draw, prediction, output=name) for name in prediction.bands], "The prediction."
        ),
    )


@describe.register(Validation)
def _describe_validation(validation: Validation) -> Section:
    problem, bands = validation._problem, validation.bands.values()
    first, last = min(band.t[0] for band in bands), max(band.t[-1] for band in bands)
    covered = {"in the band (%)": {name: 100 * share for name, share in validation.coverage.items()}}
    poor = [name for name, found in validation.statistics.items() if found.fit_index < 0]
    seen = first <= max(one.t[-1] for one in problem.series)
    return Section(
        f"Validation of {problem.base.name}",
        Text(
            f"The fitted model, run on from {problem.clock.label(0)}, against the data from ",
            f"{problem.clock.label(first)} to {problem.clock.label(last)}.",
        ),
        Note("This window overlaps the fitted one.", tone="warning") if seen else None,
        panels.agreement_table(problem, validation.statistics, covered),
        Note(f"It predicts {', '.join(poor)} worse than the mean of the data.", tone="warning")
        if poor
        else None,
        panels.grid(
            [partial(_draw, validation, output=name) for name in validation.bands],
            "The fitted data, and the prediction over the later data.",
        ),
    )


@draw.register(Prediction)
def _draw(prediction: Prediction, ax: Axes, output: str | None = None) -> None:
    problem = prediction._problem
    data = {one.link.name: (one.t, one.observed) for one in problem.series}
    if isinstance(prediction, Validation):
        later = prediction.observed
        data = {n: (np.r_[t, prediction[n].t], np.r_[y, later[n]]) for n, (t, y) in data.items()}
    bands = {name: prediction[name] for name in panels.chosen(problem, output)}
    panels.draw_bands(ax, problem, bands, prediction.level, data)
