"""Each hypothesis of a claim's certificate, with a false statement that only it stops."""

import re
from unittest.mock import patch

import pytest

import epicontrol as ec
from epicontrol.proof.checker.certificate import FORMAT, sealed
from epicontrol.proof.checker.claims import check_claim, claim_sentences
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.persistence import check_uniform_persistence
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.signs.lemmas import Finder
from tests.proof.forgery import NON_NEGATIVE, waived
from tests.proof.referee_models import SIR, finding

GROWTH = {"x": "a*x", "y": "-y"}


def forged(equations, claim, *, given=(), y=NON_NEGATIVE):
    """Return a certificate without its lemmas."""
    model = {"name": "forged", "states": {"x": NON_NEGATIVE, "y": y}, "parameters": {"a": "positive"}}
    model |= {"inputs": {}, "infected": ["x"], "equations": equations, "new_infections": {"x": "a*x"}}
    statement = {"held": {}, "assumptions": [], "sizes": [], "counters": []}
    statement |= {"given": list(given), "resting": [], "claims": [claim]}
    document = {"format": FORMAT, "kind": "claim", "model": model, "statement": statement}
    return document | {"auxiliary": ["w1", "w2"], "order": ["x", "y", "a"], "evidence": {"solved": []}}


def region(*bounds, pulls=()):
    steps = [{"side": side, "rate": rate, "weights": weights} for side, rate, *weights in pulls]
    return {"invariant": list(bounds), "attracting": steps}


FALSE = {
    "does not follow": forged(GROWTH, {"holds": "x > 0"}),
    "is not zero there": forged(GROWTH, {"rests": "x"}),
    "not the Jacobian's": forged(GROWTH, {"entry": ["x", "y"], "is": "a"}),
    "not that of the next-generation": forged({"x": "a*x - x", "y": "0"}, {"R0": "2*a", "power": 1}),
    "R0 may be negative": forged({"x": "a*x + x", "y": "0"}, {"R0": "-a", "power": 1}),
    "line 2 does not follow": forged(GROWTH, {"function": "log(x)", "lines": ["= a", "<= 0"]}),
    "may cross the side x <= 1": forged(GROWTH, region("x <= 1")),
    "may cross the side y$": forged({"x": "-x", "y": "-1"}, region("x <= 1")),
    "may cross the side x == 1": forged(GROWTH, region("x == 1")),
    "not linear": forged({"x": "1", "y": "0"}, region("(x - 1)^2 <= 0")),
    "some states only": forged({"x": "y", "y": "0"}, region("x <= 1"), given=["y <= 0"]),
    "may not approach": forged({"x": "0", "y": "0"}, region("x <= 1", pulls=[("x <= 1", "1")])),
    "may not be positive": forged({"x": "0", "y": "0"}, region("x <= 1", pulls=[("x <= 1", "0")])),
    # Solutions with y = 3 stay there. A negative weight would hide that.
    "weight of a pull may be negative": forged(
        {"x": "-x", "y": "0"},
        region("x >= -1", "y <= 2", pulls=[("x >= -1", "1"), ("y <= 2", "1", "-1")]),
        y=["0", "3"],
    ),
    # Solutions from outside the region reach x < -1, where y grows for ever.
    "may cross the side x$": forged(
        {"x": "1 - y", "y": "(1 - y)*(1 + x)"}, region("y <= 1", pulls=[("y <= 1", "1")])
    ),
}


@pytest.mark.parametrize("cause", FALSE)
def test_only_one_check_stops_a_false_claim(cause):
    with pytest.raises(RejectedError, match=cause):
        check_claim(FALSE[cause], Finder())

    def lenient(self, region, value, wanted, why, show=Lemmas.show):
        return region if re.search(cause, why) else show(self, region, value, wanted, why)

    with waived(cause), patch.object(Lemmas, "show", lenient):
        check_claim(FALSE[cause], Finder())


def test_an_edited_claim_is_rejected_even_with_a_new_text_and_seal():
    document = finding(SIR, "equilibrium", "(mu + g + d)/beta", at="endemic", state="S").certificate.to_dict()
    for key, value in (("claims", [{"holds": "S_star == mu/beta"}]), ("resting", ["S"]), ("given", [])):
        edited = document | {"statement": document["statement"] | {key: value}}
        assert ec.verify(sealed(edited | {"text": claim_sentences(edited)})).verdict == "rejected"
    assert "text" in ec.verify(sealed(document | {"text": {"claim": "All is well."}})).reason


def test_persistence_is_rejected_without_its_threshold():
    document = finding(SIR, "persistence", "R0 > 1").certificate.to_dict()
    for change in ({"assumptions": []}, {"threshold": "<"}, {"equilibrium": "endemic"}):
        with pytest.raises(RejectedError):
            check_uniform_persistence(document | {"statement": document["statement"] | change}, Finder())
