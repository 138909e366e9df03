"""Rechecking a certificate, or checking a paper's claims."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from epicontrol.core.budget import Budget
from epicontrol.core.errors import InputError, UndecidedError, quoted
from epicontrol.core.files import PathLike, read_text
from epicontrol.core.result import Result
from epicontrol.proof.certificate import MAX_BYTES, Certificate
from epicontrol.proof.checker.certificate import FORMAT, check_certificate, sealed
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.setting import GLOBAL, LOCAL

if TYPE_CHECKING:
    from epicontrol.proof.claims.claim import Claims
    from epicontrol.proof.claims.finding import ClaimsReport

_GLANCE = 5.0


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Result):
    """The checker's answer on a certificate. It is true just if the certificate is valid.

    Attributes
    ----------
    verdict
        ``"confirmed"``; ``"rejected"``, which faults the certificate and not the statement; or
        ``"undecided"``, past a limit of time or size.
    reason
        The link that failed.
    certificate
        What was checked.
    """

    verdict: Literal["confirmed", "rejected", "undecided"]
    reason: str
    certificate: Certificate
    _checked: Mapping[str, Any] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        """Whether every link holds."""
        return self.verdict == "confirmed"

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        document = self.certificate.to_dict() | {"text": self._checked["text"]} if self.valid else {}
        shown = {key: document[key] for key in ("kind", "text", "model", "statement") if key in document}
        return {"verdict": self.verdict, "valid": self.valid, "reason": self.reason} | shown


def checked_document(verification: Verification) -> dict[str, Any]:
    """Return what the checker accepted: the certificate, in today's format."""
    return dict(verification._checked)


def verify(
    source: PathLike | Certificate | Claims | Mapping[str, object], *, time_limit: float = 60
) -> Verification | ClaimsReport:
    """Recheck a certificate in exact arithmetic, or check the claims of a paper.

    Parameters
    ----------
    source
        A certificate, its ``to_dict()`` or its JSON file; or `Claims`, or their TOML file.
    time_limit
        Seconds for the certificate, or for each claim.

    Returns
    -------
    Verification or ClaimsReport
        Either has a ``verdict``, which is ``"confirmed"`` if all holds.

    Examples
    --------
    >>> import epicontrol as ec
    >>> document = ec.prove(ec.load("sis"), "disease_free").certificate.to_dict()
    >>> ec.verify(document).verdict
    'confirmed'
    >>> document["statement"]["R0"] = [["2*beta/gamma"]]
    >>> ec.verify(document).reason
    'R0 is not that of the next-generation matrix'
    """
    budget = Budget(time_limit)
    certificate = as_certificate(source)
    if certificate is None:
        return _verify_claims(source, time_limit)
    document = certificate.to_dict()
    if sealed(document) != document:
        # It is rejected whatever the algebra says; a short look may still name the link that fails.
        budget = Budget(min(budget.seconds, _GLANCE))
    try:
        checked = budget.run(lambda: _checked(document, budget.remaining), "the check")
    except RejectedError as error:
        return Verification("rejected", str(error), certificate)
    except (UndecidedError, RecursionError, MemoryError) as error:
        cause = error.cause if isinstance(error, UndecidedError) else "the check ran out of memory"
        if sealed(document) != document:
            return Verification("rejected", f"the content was changed, and {cause}", certificate)
        return Verification("undecided", cause, certificate)
    return Verification("confirmed", "", certificate, checked)


def _checked(document: dict[str, Any], seconds: float) -> dict[str, Any]:
    if document["format"] < FORMAT and document["kind"] in (LOCAL, GLOBAL):
        from epicontrol.proof.migration import upgraded

        document = upgraded(document, seconds)
    check_certificate(document)
    return document


def as_certificate(source: Any) -> Certificate | None:
    """Return the certificate that ``source`` is or holds, or ``None`` if it may be claims."""
    if isinstance(source, str | os.PathLike):
        suffix = Path(source).suffix.lower()
        is_json = suffix == ".json" or (
            suffix != ".toml" and read_text(source, MAX_BYTES).lstrip()[:1] == "{"
        )
        return Certificate.load(source) if is_json else None
    if isinstance(source, Mapping):
        return None if "claim" in source else Certificate(source)
    if hasattr(source, "certificate") and source.certificate is None:
        raise InputError(
            "the statement is not proved, or not by the checker, so it has no certificate",
            "Read its verdict and reason.",
        )
    source = getattr(source, "certificate", source)
    return source if isinstance(source, Certificate) else None


def _verify_claims(source: Any, time_limit: float) -> ClaimsReport:
    from epicontrol.proof.claims.checking import check_claims
    from epicontrol.proof.claims.claim import Claims

    if isinstance(source, str | os.PathLike):
        source = Claims.load(source)
    elif isinstance(source, Mapping):
        source = Claims.from_dict(source)
    if not isinstance(source, Claims):
        remedy = "Give a certificate, an ec.Claims, or the path of either."
        raise InputError(f"{quoted(source)} cannot be verified", remedy)
    return check_claims(source, time_limit=time_limit)
