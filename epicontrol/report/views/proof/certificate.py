"""A certificate as its reader sees it, and the checker's answer on it."""

from __future__ import annotations

from typing import Any

from epicontrol.core.errors import EpicontrolError
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.setting import GLOBAL, LOCAL
from epicontrol.proof.verification import Verification, checked_document
from epicontrol.report.blocks import Block, Facts, Note, Section, Text
from epicontrol.report.display import describe
from epicontrol.report.views.proof.argument import Argument
from epicontrol.report.views.proof.global_stability import certificate_blocks


def contents(document: dict[str, Any]) -> list[Block | None]:
    """Return what a well-formed certificate states, of which equations, and its argument."""
    if document["kind"] not in (LOCAL, GLOBAL):
        model, text = document["model"], document["text"]
        rates = {f"{state}'": rate for state, rate in model["equations"].items()}
        terms = {
            n: f"{t['function']}({', '.join(t['arguments'])})" for n, t in model.get("terms", {}).items()
        }
        return [Text(f"{model['name']}: {text['claim']}"), Text(text["scope"]), Facts(rates | terms)]
    if document["kind"] == GLOBAL:
        if document["format"] == 1:
            from epicontrol.proof.migration import restated

            document = restated(document)
        return certificate_blocks(document)
    text = document["text"]
    claim = Text(f"{document['model']['name']}: {text['claim']} {text.get('existence', '')}".strip())
    return [claim, *Argument(document).blocks(show_equations=True)]


@describe.register(Certificate)
def _describe_certificate(certificate: Certificate) -> Section:
    try:
        blocks = contents(certificate.to_dict())
    except (EpicontrolError, LookupError, TypeError, AttributeError, ValueError):
        # Loading checks only the header.
        return Section(
            "Certificate", Note("The certificate is malformed; verify says where.", tone="warning")
        )
    return Section("Certificate", Note("This is what the certificate says; verify rechecks it."), *blocks)


@describe.register(Verification)
def _describe_verification(result: Verification) -> Section:
    title, reason = "Check of a certificate", result.reason.rstrip(".")
    if result.valid:
        verdict = Note("Confirmed: every step follows from the equations, in exact arithmetic.", tone="good")
        return Section(title, verdict, *contents(checked_document(result)))
    if result.verdict == "undecided":
        return Section(title, Note(f"Undecided: {reason}."))
    aside = Text("This faults the certificate. It does not show that the statement is false.")
    return Section(title, Note(f"Rejected: {reason}.", tone="bad"), aside)
