"""What became of one claim, and of all of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import sympy as sp

from epicontrol.core.errors import unknown_name
from epicontrol.core.result import Result, plain
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.behaviour.drafts import Draft
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.lyapunov.prover import GlobalProof
from epicontrol.proof.scope.witness import Witness

Verdict: TypeAlias = Literal["confirmed", "refuted", "undecided"]


@dataclass(frozen=True, repr=False, eq=False)
class Finding(Result):
    """The verdict on one claim.

    Attributes
    ----------
    verdict : str
        ``"confirmed"`` (exactly, for all admissible values), ``"refuted"`` or ``"undecided"``.
    reason : str
        How it was confirmed, what is wrong, or what was left, and then all that this rests on.
    corrections : dict
        Of a refuted claim: the right expression of each wrong part, where one is known.
    witness : Witness or None
        Of a refuted claim: exact ``values``, and the ``figures`` that disagree there.
    claimed : dict
        The parts of the claim as they were typed.
    proof : GlobalProof or None
        Of a Lyapunov function: the full answer, with its certificate.
    """

    verdict: Verdict
    reason: str
    corrections: Mapping[str, sp.Expr | Relation] = field(default_factory=dict)
    witness: Witness | None = None
    proof: GlobalProof | None = None
    name: str = ""
    kind: str = ""
    claimed: Mapping[str, sp.Expr | Relation] = field(default_factory=dict)
    _assumptions: tuple[Relation, ...] = ()
    _is_partial: bool = False
    _provisos: tuple[Relation, ...] = ()
    _meanings: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    _abbreviated: Mapping[str, sp.Expr | Relation] = field(default_factory=dict)
    _draft: Draft | None = None
    _certificate: Certificate | None = None
    _model: Model | None = None

    @cached_property
    def certificate(self) -> Certificate | None:
        """Of a confirmed claim that the checker can replay: the evidence, made when it is first read."""
        if self.verdict != "confirmed":
            return None
        if self.proof:
            return self.proof.certificate
        return self._draft.certificate(self._model) if self._draft and self._model else self._certificate

    @property
    def expected(self) -> sp.Expr | Relation | None:
        """The first of the corrections."""
        return next(iter(self.corrections.values()), None)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """All that the verdict assumes, resting inputs and the sizes of populations included."""
        return tuple(map(relation_text, self._assumptions))

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict and its grounds as plain data."""
        found = {
            name: plain(getattr(self, name)) for name in ("name", "kind", "verdict", "reason", "assumptions")
        }
        for key, parts in (("claimed", self.claimed), ("corrections", self.corrections)):
            found[key] = {label or "value": _text(part) for label, part in parts.items()}
        return found | {"witness": self.witness and self.witness.to_dict(), "proof": plain(self.proof)}


class FindingContext(NamedTuple):
    """What a reader needs beside a finding: its assumptions, abbreviations, and shorter corrections."""

    assumptions: tuple[Relation, ...]
    meanings: Mapping[sp.Symbol, sp.Expr]
    corrections: Mapping[str, sp.Expr | Relation]
    is_qualified: bool


def context_of(finding: Finding) -> FindingContext:
    """Return the context of a finding."""
    corrections = {**finding.corrections, **finding._abbreviated}
    is_qualified = finding._is_partial or bool(finding._provisos)
    return FindingContext(finding._assumptions, finding._meanings, corrections, is_qualified)


def _text(part: sp.Expr | Relation) -> Any:
    return relation_text(part) if isinstance(part, Relation) else plain(part)


@dataclass(frozen=True, repr=False, eq=False)
class ClaimsReport(Result):
    """The verdicts on some claims: a sequence of `Finding`, indexed by place or by name."""

    title: str
    model: Model
    findings: tuple[Finding, ...]

    _json = "title model=model.name verdict claims=findings"

    @property
    def verdict(self) -> Verdict:
        """``"refuted"`` if any claim is, else ``"undecided"`` if any is, else ``"confirmed"``."""
        verdicts = {finding.verdict for finding in self.findings}
        return "refuted" if "refuted" in verdicts else "undecided" if "undecided" in verdicts else "confirmed"

    def __len__(self) -> int:
        return len(self.findings)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __getitem__(self, key: int | str) -> Finding:
        if not isinstance(key, str):
            return self.findings[key]
        for finding in self.findings:
            if finding.name == key:
                return finding
        raise unknown_name("claim", key, (finding.name for finding in self.findings))
