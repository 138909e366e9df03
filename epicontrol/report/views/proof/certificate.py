"""A certificate as its reader sees it."""

from __future__ import annotations

from typing import Any

from epicontrol.core.errors import EpicontrolError
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.certificate import KIND
from epicontrol.report.blocks import Block, Facts, Note, Section, Text
from epicontrol.report.display import describe
from epicontrol.report.views.proof.argument import Argument


def contents(document: dict[str, Any]) -> list[Block | None]:
    """Return what a well-formed certificate states, and its argument."""
    name = document["model"]["name"]
    if document["kind"] == KIND:
        text = document["text"]
        return [
            Text(f"{name}: {text['claim']} {text.get('existence', '')}".strip()),
            *Argument(document).blocks(),
        ]
    facts = {key.capitalize(): _shown(value) for key, value in document["statement"].items() if value}
    return [Text(f"{name}: global stability, by a Lyapunov function."), Facts(facts)]


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {item}" for name, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


@describe.register(Certificate)
def _describe(certificate: Certificate) -> Section:
    try:
        blocks = contents(certificate.to_dict())
    except (EpicontrolError, LookupError, TypeError, AttributeError, ValueError):
        # Loading checks only the header.
        return Section(
            "Certificate", Note("The certificate is malformed; verify says where.", tone="warning")
        )
    return Section("Certificate", Note("This is what the certificate says; verify rechecks it."), *blocks)
