"""Claims, before they are checked."""

from __future__ import annotations

from epicontrol.proof.claims.claim import Claims
from epicontrol.report.blocks import Section, Table
from epicontrol.report.display import describe
from epicontrol.report.views.proof.lyapunov.witness import shown


@describe.register(Claims)
def _describe(claims: Claims) -> Section:
    rows = ((c.name, c.kind.replace("_", " "), list(map(shown, c.written.values()))) for c in claims._claims)
    return Section(claims.title, Table(("claim", "kind", "as typed"), rows))
