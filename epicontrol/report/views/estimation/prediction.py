"""A prediction with its bands, and its validation on later data."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from epicontrol.estimation.fitting.joint import model_names
from epicontrol.estimation.fitting.prediction import Prediction, Validation, data_of
from epicontrol.report.blocks import Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.estimation import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@describe.register(Prediction)
def _describe(prediction: Prediction) -> Section:
    level, tracks, rows = f"{100 * prediction.level:g} %", data_of(prediction).tracks, []
    for track in tracks:
        band = prediction[track.name]
        last = track.owner.problem.clock.row_label(band.t[-1])
        rows.append((panels.meaning(track), last, band.mean[-1], band.low[-1], band.high[-1]))
    return Section(
        f"Prediction of {model_names(tracks)}",
        Table(("model", "at", "expected", f"{level} from", "to"), rows, digits=5),
        Text("The bands hold the uncertainty of the estimates and the noise, and take the model as right."),
        panels.grid(
            [partial(_draw, prediction, output=name) for name in prediction.bands], "The prediction."
        ),
    )


@describe.register(Validation)
def _describe_validation(validation: Validation) -> Section:
    tracks = data_of(validation).tracks
    covered = {"in the band (%)": {name: 100 * share for name, share in validation.coverage.items()}}
    poor = [name for name, found in validation.statistics.items() if found.fit_index < 0]
    spans, seen = [], False
    for one in dict.fromkeys(track.owner for track in tracks):
        bands, clock = [validation[t.name] for t in tracks if t.owner is one], one.problem.clock
        first, last = min(band.t[0] for band in bands), max(band.t[-1] for band in bands)
        seen |= first <= one.problem.horizon
        begin = clock.label(0) if one.problem.unknowns.begin is None else "its estimated start"
        model = "The fitted model" + ("" if one.label is None else f" of {one.label}")
        window = f"{clock.row_label(first)} to {clock.row_label(last)}"
        spans.append(Text(f"{model}, run on from {begin}, against the data from {window}."))
    return Section(
        f"Validation of {model_names(tracks)}",
        *spans,
        Note("This window overlaps the fitted one.", tone="warning") if seen else None,
        panels.agreement_table(tracks, validation.statistics, covered),
        Note(f"It predicts {', '.join(poor)} worse than the mean of the data.", tone="warning")
        if poor
        else None,
        panels.grid(
            [partial(_draw, validation, output=name) for name in validation.bands],
            "The fitted data, and the prediction over the later data.",
        ),
        key_figures={
            f"Fit index of {name}": found.fit_index for name, found in validation.statistics.items()
        },
    )


@draw.register(Prediction)
def _draw(prediction: Prediction, ax: Axes, output: str | None = None) -> None:
    data = data_of(prediction)
    panels.draw_bands(ax, panels.chosen(data.tracks, output), data, prediction.bands, prediction.level)
