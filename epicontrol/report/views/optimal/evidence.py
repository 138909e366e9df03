"""The checks of a solution."""

from __future__ import annotations

from epicontrol.optimal.evidence import Evidence
from epicontrol.report.blocks import Facts, Section
from epicontrol.report.display import describe


@describe.register(Evidence)
def _describe(evidence: Evidence) -> Section:
    facts = {
        "replayed cost": f"{evidence.replayed_cost:.9g}",
        "its relative difference": f"{evidence.cost_difference:.1e}",
        "largest relative difference of a state": f"{evidence.state_difference:.1e}",
        "drift of the Hamiltonian": f"{evidence.hamiltonian_drift:.1e}",
        "minimum-principle residual": f"{evidence.minimum_principle:.1e}",
    }
    how = ", restarted in each interval" if evidence.restarted else ""
    return Section("Evidence", Facts(facts, caption=f"The inputs replayed through LSODA{how}."))
