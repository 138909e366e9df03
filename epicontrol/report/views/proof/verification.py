"""The checker's answer on a certificate."""

from __future__ import annotations

from epicontrol.proof.verification import Verification
from epicontrol.report.blocks import Note, Section, Text
from epicontrol.report.display import describe
from epicontrol.report.views.proof.certificate import contents


@describe.register(Verification)
def _describe(result: Verification) -> Section:
    title, reason = "Check of a certificate", result.reason.rstrip(".")
    if result.valid:
        verdict = Note("Confirmed: every step follows from the equations, in exact arithmetic.", tone="good")
        return Section(title, verdict, *contents(dict(result._checked)))
    if result.verdict == "undecided":
        return Section(title, Note(f"Undecided: {reason}."))
    aside = Text("This faults the certificate. It does not show that the statement is false.")
    return Section(title, Note(f"Rejected: {reason}.", tone="bad"), aside)
