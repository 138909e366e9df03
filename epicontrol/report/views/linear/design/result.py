"""The view of a design."""

from __future__ import annotations

from typing import Any

import numpy as np

from epicontrol.linear.design.result import Design
from epicontrol.report.blocks import Cell, Facts, Items, Note, Section
from epicontrol.report.display import describe
from epicontrol.report.views.linear.assessment import findings, opening
from epicontrol.report.views.linear.formulas import root_list


@describe.register(Design)
def _describe(design: Design) -> Section:
    parameters = {name.replace("_", " "): _cell(value) for name, value in design.parameters.items()}
    return Section(
        f"{design.kind[0].upper()}{design.kind[1:]} design",
        *opening(design),
        Items(design.steps, numbered=True) if design.steps else Facts(parameters),
        *(Note(text, tone="info" if design.meets_spec else "warning") for text in design.notes),
        *findings(design),
    )


def _cell(value: Any) -> Cell:
    return root_list(value) if isinstance(value, np.ndarray) else value
