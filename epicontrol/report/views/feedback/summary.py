"""The verdicts on one design."""

from __future__ import annotations

from typing import Any

from epicontrol.feedback.summary import Summary
from epicontrol.report.blocks import Note, Section, Text
from epicontrol.report.display import describe
from epicontrol.report.views.feedback.response import verdict

_SUBJECTS = {"linear": "Linear", "nonlinear": "Nonlinear", "robustness": "Over the ranges"}
_ADVICE = " The nonlinear check used a step of its own choosing; give --step to make it count."


@describe.register(Summary)
def _describe(summary: Summary) -> Section:
    deciding = " and ".join(", ".join(summary.decided_by).rsplit(", ", 1))
    advisory = summary.verdicts.get("nonlinear") is not None and "nonlinear" not in summary.decided_by
    return Section(
        "Verdict",
        *(_line(_SUBJECTS[name], result) for name, result in summary.results.items()),
        Text(
            f"The exit status follows the {deciding} verdict{'s' * ('and' in deciding)}.", _ADVICE * advisory
        ),
    )


def _line(subject: str, result: Any) -> Note:
    if isinstance(result, str):
        return Note(f"{subject}: not checked; {result}.", tone="warning")
    if getattr(result, "stable", True) is False:
        return Note(f"{subject}: the loop is unstable.", tone="bad")
    return verdict(f"{subject}: the loop", result.missed)
