"""The view of a difference equation."""

from __future__ import annotations

from epicontrol.linear.discrete import Discrete
from epicontrol.report.blocks import Facts, Note, Section, Text
from epicontrol.report.display import describe
from epicontrol.report.style import time_label


@describe.register(Discrete)
def _describe(rule: Discrete) -> Section:
    terms = [(-a, f"u[k−{j}]") for j, a in enumerate(rule.denominator) if j]
    terms += [(b, f"e[k−{j}]" if j else "e[k]") for j, b in enumerate(rule.numerator)]
    # Ten digits, because a slow controller's coefficients nearly cancel.
    right = " ".join(f"{'+−'[bool(value < 0)]} {abs(value):.10g} {name}" for value, name in terms if value)
    facts = {"Period" + time_label(rule._time_unit).removeprefix("time"): rule.period, "Method": rule.method}
    verdict = None
    if rule.stable is not None:
        text = (
            f"The sampled linear loop is {'stable' if rule.stable else 'NOT stable'}: its spectral radius is "
        )
        verdict = Note(text, rule.spectral_radius, ".", tone="good" if rule.stable else "bad")
    return Section(
        "Discrete controller",
        Text(f"u[k] = {right.removeprefix('+ ') or 0}"),
        Text("Here e is the set-point less the reported output, and u the change from the resting input."),
        Facts(facts),
        verdict,
    )
