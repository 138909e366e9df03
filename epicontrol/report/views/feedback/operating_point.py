"""An operating point: its inputs, its state and its modes."""

from __future__ import annotations

import sympy as sp

from epicontrol.feedback.operating_point import OperatingPoint
from epicontrol.report.blocks import Facts, Note, Section, Text
from epicontrol.report.display import describe

_STABILITY = {True: "stable", False: "unstable", None: "on the edge of stability"}


@describe.register(OperatingPoint)
def _describe(point: OperatingPoint) -> Section:
    wanted = ", ".join(f"{name} = {value:.6g}" for name, value in point.setpoint.items())
    driven = [point.input] if isinstance(point.input, str) else point.input
    values = {name: point.inputs[name] for name in driven} | dict(list(point.state.items())[:40])
    others = f"{point.others} other operating point(s) were found; choose among them with guess=."
    return Section(
        f"Operating point for {wanted}",
        Facts({sp.Symbol(name): value for name, value in values.items()}),
        Text(
            f"Without feedback it is {_STABILITY[point.stable]}. Eigenvalues: ",
            list(point.eigenvalues[::-1][:8]),
            ".",
        ),
        Note(others, tone="warning") if point.others else None,
    )
