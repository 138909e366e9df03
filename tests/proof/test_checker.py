"""The checker against forgers, who also mend the text and the digest."""

import copy
from functools import cache

import pytest

import epicontrol as ec
from epicontrol.proof.checker.algebra import Ring, factored
from epicontrol.proof.checker.certificate import check_certificate, sealed
from epicontrol.proof.checker.cover import apply_step
from epicontrol.proof.checker.evidence import check_evidence
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, RELATIONS, Fact, Region
from epicontrol.proof.checker.wording import sentences
from tests.cases import CASES
from tests.proof.models import FORWARD, SHARE, build

_LEAKY = "-> S: b; S -> X: v*S; S -> I: a*S*Y; X -> I: c*X*Y; I -> Y: k*I; Y ->: g*Y"
_SPLIT = "-> S: b; S -> I: p*beta*S*(I + A); S -> A: (1 - p)*beta*S*(I + A)"
SOURCES = {
    "threshold": lambda: (ec.load("seir"), "disease_free", "u >= 0"),
    "continuum": lambda: (ec.load("sir"), "disease_free", ()),
    "closed": lambda: (ec.load("sirs"), "endemic", ()),
    "curve": lambda: (FORWARD["psychological"](), "endemic", "omega == 0"),
    "weights": lambda: (build(_LEAKY, "I Y", dying="S X"), "endemic", ()),
    "assumed": lambda: (CASES["sis_vaccination"].model(), "endemic", "sigma > 1"),
    "ends": lambda: (build(_SPLIT, "I A", dying="S I A", p=SHARE), "endemic", ()),
}


@cache
def certificate(name):
    model, equilibrium, assume = SOURCES[name]()
    return ec.prove(model, equilibrium, assume=assume, time_limit=900).certificate


def leaves(node, path=()):
    """Yield the path to every value that holds no others."""
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield from leaves(child, (*path, key))
    if not children:
        yield path


def edited(document, path, change):
    document = owner = copy.deepcopy(document)
    for key in path[:-1]:
        owner = owner[key]
    if change is None:
        del owner[path[-1]]
    else:
        owner[path[-1]] = change(owner[path[-1]])
    return document


def other(value):
    return f"{value} + 1" if isinstance(value, str) else value + 1 if type(value) is int else "1"


def forged(document):
    try:
        return sealed(document | {"text": sentences(document)})
    except (LookupError, TypeError, AttributeError, ValueError, RejectedError):
        return sealed(document)


def is_accepted(document):
    try:
        check_certificate(document)
    except RejectedError:
        return False
    return True


@pytest.mark.parametrize("name", ["threshold", "continuum", "curve"])
def test_no_value_can_be_changed(name):
    document = certificate(name).to_dict()
    assert is_accepted(forged(document))
    # These can change and leave a true statement, with a valid proof; they are for the digest.
    loose = ("name", "states", "parameters", "inputs", "new_infections", "assumptions")
    paths = [p for p in leaves(document) if p[0] in ("model", "statement", "evidence") and p[1] not in loose]
    assert len(paths) > 25
    assert [p for p in paths if is_accepted(forged(edited(document, p, other)))] == []


def test_no_weight_of_a_lyapunov_function_can_be_changed():
    document = certificate("weights").to_dict()
    for name in "SXIY":
        assert not is_accepted(forged(edited(document, ("evidence", "weights", name), other)))


@pytest.mark.parametrize("name", ["continuum", "closed"])
def test_no_part_of_the_evidence_can_be_left_out(name):
    document = certificate(name).to_dict()
    paths = {
        p[:n] for p in leaves(document) if p[:2] == ("evidence", "stability") for n in range(2, len(p) + 1)
    }
    assert [p for p in sorted(paths, key=str) if is_accepted(forged(edited(document, p, None)))] == []


def test_without_a_new_digest_no_edit_at_all_passes():
    document = certificate("continuum").to_dict()
    assert [path for path in leaves(document) if is_accepted(edited(document, path, other))] == []


@pytest.mark.parametrize(
    ("name", "path", "value", "words"),
    [
        ("threshold", ("model", "equations", "E"), "2*beta*S*I - (mu + sigma)*E", "R0 is not"),
        ("threshold", ("model", "new_infections", "E"), "2*beta*S*I", "R0 is not"),
        ("threshold", ("model", "parameters", "mu"), ["0", None], "not those"),
        ("threshold", ("model", "parameters", "gamma"), [None, None], "not those"),
        ("threshold", ("statement", "R0"), [["beta/gamma"]], "R0 is not"),
        ("threshold", ("statement", "disease_free", "state", "S"), "1", "not an equilibrium"),
        ("threshold", ("statement", "counters"), ["S"], "acts on the equations"),
        ("threshold", ("statement", "totals"), {"N": "S + E + I + R"}, "do not conserve"),
        ("threshold", ("statement", "disease_free", "free"), ["R"], "not free"),
        ("closed", ("statement", "totals"), {"N": "S + I + R", "M": "2*S + 2*I + 2*R"}, "not independent"),
        ("closed", ("statement", "existence"), ["never"], "misstated"),
        ("closed", ("statement", "present"), [], "no infected state"),
        ("assumed", ("statement", "assumptions"), [], "equations do not give|not those|may be zero"),
    ],
)
def test_a_stronger_or_another_statement_is_rejected(name, path, value, words):
    document = forged(edited(certificate(name).to_dict(), path, lambda _: value))
    with pytest.raises(RejectedError, match=words):
        check_certificate(document)


def test_existence_inside_the_ranges_does_not_pass_for_existence_at_their_ends():
    document = certificate("ends").to_dict()
    document["evidence"]["if"] = document["evidence"].pop("if, ends aside")
    document["statement"]["existence"] = ["if", "only if"]
    assert not is_accepted(forged(document))


def test_the_text_cannot_say_more_than_the_statement():
    document = certificate("closed").to_dict()
    document["text"]["claim"] = document["text"]["claim"].replace("locally", "globally")
    with pytest.raises(RejectedError, match="the text"):
        check_certificate(sealed(document))


def region(*facts):
    ring = Ring("abxy", ["w"])
    names = {name: ring.symbol(name) for name in "abxy"}
    pairs = (fact.rsplit(" ", 2)[:2] for fact in facts)
    return Region.start(
        ring, "abxy", [Fact(parse(text, ring, names).num, RELATIONS[sign]) for text, sign in pairs]
    )


@pytest.mark.parametrize(
    ("facts", "step", "words"),
    [
        (["a >= 0", "b >= 0", "a*x - b == 0"], {"solve": "x", "value": "b/a"}, "may be zero"),
        (["a > 0", "a*x - b > 0"], {"solve": "x", "value": "b/a"}, "do not give"),
        (["y >= 0", "y*(x - b) == 0"], {"solve": "x", "value": "b"}, "do not give"),
        (["x - x^2 == 0"], {"solve": "x", "value": "x^2"}, "holds x"),
        (["a >= 0"], {"let": "w", "value": "x/a"}, "may be zero"),
        (["a > 0"], {"let": "x", "value": "a"}, "not a new"),
        (["a > 0"], {"forget": "a - 1"}, "no such fact"),
    ],
)
def test_a_step_that_could_lose_points_is_rejected(facts, step, words):
    with pytest.raises(RejectedError, match=words):
        apply_step(region(*facts), step)


def test_solving_keeps_the_sense_of_an_inequality_when_the_divisor_is_negative():
    after = apply_step(region("a < 0", "a*x - b == 0", "x - 1 > 0"), {"solve": "x", "value": "b/a"})
    assert after.signs(after.read("a - b").num) == POSITIVE


def _sum(*parts, multiplier="1"):
    return {"by": "sum", "multiplier": multiplier, "parts": list(parts), "rest": {"by": "coefficients"}}


@pytest.mark.parametrize(
    ("text", "wanted", "evidence"),
    [
        ("y", POSITIVE, {"by": "coefficients"}),
        ("a", NON_NEGATIVE, {"by": "coefficients"}),
        ("a^2", POSITIVE, {"by": "factors"}),
        ("-x", POSITIVE, _sum(multiplier="-1")),
        ("-x", NON_NEGATIVE, _sum(multiplier="0")),
        ("-(x - 1)^2", NON_NEGATIVE, _sum({"weight": "-1", "square": "x - 1"})),
        ("(x - 1)^2", POSITIVE, _sum({"weight": "1", "square": "x - 1"})),
        ("x - 1", NON_NEGATIVE, _sum({"weight": "1", "fact": "x - 1"})),
        ("x^2 + 1 - 4*x", NON_NEGATIVE, _sum({"weights": [1, 1], "terms": ["x^2", "1"], "mean": "2*x"})),
        ("x^3 + 1 - 2*x", NON_NEGATIVE, _sum({"weights": [1, 1], "terms": ["x^3", "1"], "mean": "x"})),
        ("a^3 + 2 - 3*a", NON_NEGATIVE, _sum({"weights": [1, 2], "terms": ["a^3", "1"], "mean": "a"})),
        (
            "x - 1",
            NON_NEGATIVE,
            {"by": "product", "factor": "x", "first": {"by": "coefficients"}, "rest": {"by": "coefficients"}},
        ),
        (
            "x - 1",
            NON_NEGATIVE,
            {"by": "subdivision", "unknown": "x", "at": "1", "above": {"by": "coefficients"}},
        ),
        (
            "(x - 1)^2",
            POSITIVE,
            {
                "by": "subdivision",
                "unknown": "x",
                "at": "1",
                "above": {"by": "coefficients"},
                "below": {"by": "coefficients"},
            },
        ),
    ],
)
def test_evidence_for_a_false_sign_is_rejected(text, wanted, evidence):
    where = region("x > 0", "y >= 0")
    with pytest.raises(RejectedError):
        check_evidence(where, where.read(text).num, wanted, evidence)


def test_factors_with_large_coefficients():
    x, y = Ring("xy").gens[:2]
    number, parts = factored(-6 * (10**10 * x + 3 * y) ** 2 * (2 * x - y))
    assert (number, sorted(parts, key=lambda part: part[1])) == (
        -6,
        [(2 * x - y, 1), (10**10 * x + 3 * y, 2)],
    )
