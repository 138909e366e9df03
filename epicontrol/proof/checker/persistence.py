"""Checking that the infection is uniformly persistent.

The statement has the parts of a global one about the disease-free state, with no function.
"""

from __future__ import annotations

from epicontrol.proof.checker.domain import Boundedness
from epicontrol.proof.checker.global_stability import GlobalArgument
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.permanence import check_floor, check_persistence
from epicontrol.proof.checker.reading import Unchecked, only, part, require
from epicontrol.proof.checker.setting import GLOBAL
from epicontrol.proof.checker.wording import claim, sentences

PERSISTENCE = "persistence"


def check_uniform_persistence(document: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless solutions enter a compact set, and the faces without infected repel them."""
    argument, evidence = GlobalArgument(document | {"kind": GLOBAL}, lemmas), part(document, "evidence", dict)
    statement, setting = argument.statement, argument.setting
    only(statement, "equilibrium threshold held assumptions counters sizes domain function")
    is_plain = not (
        argument.is_endemic or part(statement, "threshold", str) or part(statement, "function", str)
    )
    require(is_plain, "the statement is not one of persistence")
    infected = [setting.ring.symbol(name) for name in setting.infected]
    flow, sides = argument.domain(argument.equilibria(), part(evidence, "pivots", dict), infected)
    Boundedness(flow, (), lemmas, uniform=True).check(part(evidence, "bounded", list))
    for text, value, relation in sides:
        if relation == ">" and flow.varies(form := flow.region.at(value)):
            check_floor(flow, form, part(part(evidence, "floors", dict), text, dict), lemmas)
    places = [setting.ring.index[name] for name in setting.infected]
    check_persistence(flow, places, flow.point, part(evidence, PERSISTENCE, dict), lemmas)


def persistence_sentences(document: Unchecked) -> dict[str, str]:
    """Return what a well-formed statement says, and of which values."""
    same = document | {"kind": GLOBAL}
    found, infected = sentences(same), ", ".join(document["model"]["infected"])
    lead = (
        "The infection is uniformly persistent: one positive number is below the "
        f"lower limit of {infected} along every solution in the domain that starts with {infected} positive."
    )
    require(found["claim"].startswith(claim(same)), "the text is not that of the statement")
    return found | {"claim": lead + found["claim"].removeprefix(claim(same))}
