"""The views of a specification and of its check."""

from __future__ import annotations

from epicontrol.linear.spec import REQUIREMENTS, Spec, SpecCheck
from epicontrol.report.blocks import Facts, Section, Table, Text
from epicontrol.report.display import describe
from epicontrol.report.style import time_label
from epicontrol.report.views.linear.formulas import known

_VERDICTS = {True: "met", False: "MISSED", None: "not judged"}


def requirement_label(name: str, time_unit: str) -> str:
    """Return the name of a requirement, with its unit."""
    label, unit = REQUIREMENTS[name][:2]
    if unit == "time":
        return label + time_label(time_unit).removeprefix("time")
    return f"{label} ({unit})" if unit else label


def _limit(name: str, limit: float) -> str:
    return f"{'≤' if REQUIREMENTS[name].upper else '≥'} {limit:g}"


@describe.register(Spec)
def _describe_spec(spec: Spec) -> Section:
    limits = {requirement_label(name, ""): _limit(name, limit) for name, limit in spec.limits.items()}
    return Section("Specification", Facts(limits) if limits else Text("Stability alone."))


def check_table(check: SpecCheck) -> Table:
    """Return the verdict on each requirement."""
    rows = (
        (
            requirement_label(name, check.time_unit),
            _limit(name, limit),
            value and known(value),
            _VERDICTS[met],
        )
        for name, limit, value, met in check.lines
    )
    return Table(("Requirement", "Limit", "Value", "Verdict"), rows, digits=4)


@describe.register(SpecCheck)
def _describe_check(check: SpecCheck) -> Section:
    return Section("Specification", check_table(check))
