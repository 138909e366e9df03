"""The lines of a specification that only a linear loop has: margins and error constants."""

from __future__ import annotations

import math
from typing import Any

from epicontrol.feedback.verdict import Metrics
from epicontrol.feedback.wiring import Case, Wiring
from epicontrol.linear.spec import Spec


def linear_lines(spec: Spec | None) -> list[str]:
    """Return the lines of a specification that no run can measure."""
    return [name for name in (spec.limits if spec else ()) if name not in Metrics._fields]


class Linearized:
    """The plant of a loop at an operating point. Holding a decision counts as a delay of half the period."""

    def __init__(self, wiring: Wiring, point: Case | None, spec: Spec | None) -> None:
        self._lines, self._plant = linear_lines(spec), None
        self._single = len(wiring.inputs) == len(wiring.outputs) == 1
        if self._lines and self._single and point is not None:
            from epicontrol.linear.plant import linearize

            self._plant = linearize(
                wiring.model.with_parameters(point.values),
                dict(zip(wiring.model.states, point.x.tolist(), strict=True)),
                input=wiring.inputs[0],
                output=next(iter(wiring.outputs)),
                delay=wiring.reporting.delay + (wiring.reporting.period or 0) / 2,
            )

    def figures(self, controller: Any) -> dict[str, float]:
        """Return the figures of those lines. Where they do not exist they are NaN, which misses a line."""
        linear = isinstance(controller, int | float) or hasattr(controller, "num") or hasattr(controller, "A")
        if self._plant is None or not linear or getattr(controller, "dt", False):
            return dict.fromkeys(self._lines, math.nan)
        from epicontrol.linear.assessment import assess

        figures = assess(self._plant, controller).figures
        return {name: figures[name] for name in self._lines}
