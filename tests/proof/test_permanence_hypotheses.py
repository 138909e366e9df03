"""For each hypothesis of docs/theorems-permanence.md, a false statement that only its check stops."""

import re

import pytest

from epicontrol.proof.checker.reading import RejectedError
from tests.proof.forgery import attracts, node, waived
from tests.proof.test_hypotheses import ROOT, cap, term

AT_ONE = ({"bound": "x - 1"}, "x = 1")


def confined(equations, point, domain, *steps, bounded=None, floors=None, end=None, **proof):
    """A statement without a function. The states are at most 1, unless other bounds are given."""
    bounded = bounded or [cap(f"{name} - 1", name) for name in equations]
    orbits = node(*steps, **end or {})
    return attracts(
        equations, point, domain, "", bounded=bounded, floors=floors or {}, orbits=orbits, **proof
    )


def floor(gain, loss, **powers):
    return {"x > 0": {"gain": gain, "loss": loss, "powers": powers}}


def falling(*steps, rate="-x*(1 - x)", **proof):
    """x = 1 is the only orbit in (0, 1], and every other solution tends to 0."""
    return confined({"x": rate}, {"x": "1"}, ["x > 0", "x <= 1"], *steps, *AT_ONE, **proof)


def saddle(equations, loss, bound, slopes, decrease, *steps):
    """Solutions leave (1, 1) with x -> 0 and y -> infinity, and each bound leans on the other."""
    return confined(
        equations,
        {"x": "1", "y": "1"},
        ["x > 0", "x <= 1", "y >= 0", "y >= 1"],
        {"slopes": slopes, "decrease": [term(decrease)]},
        *steps,
        bounded=[cap("x - 1", "x"), cap("y", "y", "losses", **bound)],
        floors=floor("1", loss),
    )


def box(**sides):
    """The steps that bound real states between two numbers."""
    lower = [cap(f"{low} - {x}", x) | {"above": [], "below": [x]} for x, (low, _) in sides.items() if low]
    return [*lower, *(cap(f"{x} - {high}", x) for x, (_, high) in sides.items())]


def persists(equations, point, domain, faces, *steps, end=None, **record):
    record = {"state": dict.fromkeys(equations, "0"), "faces": faces, "circuit": list(faces), **record}
    return confined(
        equations, point, domain, *steps, end=end, new=dict.fromkeys(faces, "0"), persistence=record
    )


def alone(rate, side="x > 0", **record):
    return persists({"x": rate}, {"x": "1"}, [side, "x <= 1"], {"x": node("x = 0")}, *AT_ONE, **record)


def two_rests(*steps, rate="-x*(1 - x)", **proof):
    """The origin does not attract the equilibrium x = 1."""
    return confined({"x": rate}, {}, ["x >= 0", "x <= 1"], *steps, "x = 0", **proof)


def one_term(function, *arguments):
    return {"T1": {"function": function, "arguments": list(arguments)}}


SQUARES = [term("1", square="x"), term("1", square="y")]
# fmt: off
CASES = [
    ("P1a", "not a polynomial", saddle(
        {"x": "1 - x*y", "y": "1/x^2 - y"}, "y", {"gain": "1/x^2", "losses": {"y": "1"}},
        {"x": "1/x", "y": "-1"}, "(1 - x)/x^2", "x = 1", "y = 1")),
    ("P1b", "loss of y holds a state", saddle(
        {"x": "1 - x*y^2", "y": "1 - x*y"}, "y^2", {"gain": "1", "losses": {"y": "x"}},
        {"x": "1", "y": "-y"}, "y - 1", "y = 1", "x = 1")),
    ("P2a", "may vanish", falling(floors=floor("0", "1"))),
    ("P2a", "holds a state", falling(floors=floor("x", "2"))),
    ("P2b", "not a polynomial", falling(floors=floor("1", "1 + 1/x"))),
    ("P2c", "may not vanish with the open side", falling(
        rate="-x*(1 - x)*T1", terms=one_term("exp", "1 - x"), floors=floor("1", "0", T1="1 + x - x^2"))),
    ("P2d", "run into an open side", falling(floors=floor("1", "1"))),
    ("P3a", "no function guards", falling({"bound": "x - 1", "slopes": {"x": "1 - 1/x"}, "decrease": []})),
    # Volterra's term in x rises, and the integral in y = x falls twice as fast.
    ("P3b", "least at the equilibrium", confined(
        {"x": "-x*(1 - x)", "y": "-x*(1 - x)"}, {"x": "1", "y": "1"},
        ["x > 0", "x <= 1", "y >= 0", "y <= 1", "y >= x", "x >= y"],
        {"slopes": {"x": "1 - 1/x", "y": "2/y - 2"}, "decrease": [term("(1 - x)*(2*x/y - x - 1)")]},
        *AT_ONE, "y = 1")),
    # The spiral leaves through x = 0.
    ("P3c", "lacks Volterra's term", confined(
        {"x": "1 - x - y", "y": "x - 1 - y"}, {"x": "1"}, ["x > 0", "x <= 3", "y >= -2", "y <= 2"],
        {"slopes": {"x": "x - 1", "y": "y"}, "decrease": [term("1", square="x - 1"), SQUARES[1]]},
        "x = 1", "y = 0", bounded=box(x=(0, 3), y=(-2, 2)))),
    ("P3d", "weight of Volterra's term", falling({"slopes": {"x": "0"}, "decrease": []})),
    # Any S > 0 tends to 1, and there x dies out.
    ("P4a", "do not give this value", persists(
        {"S": "S*(1 - S)", "x": "x*(1 - x - 2*S)"}, {"x": "1"}, ["S >= 0", "S <= 1", "x > 0", "x <= 1"],
        {"x": node("x = 0", "S = 0")}, {"slopes": {"S": "-1"}, "decrease": [term("S*(1 - S)")]},
        end={"factors": [node("S = 0", *AT_ONE, factor="S"),
                         node("S = 1", {"bound": "-x"}, factor="S - 1")]})),
    # The side 3*x = 4*S leads to the origin.
    ("P4b", "infection appears", persists(
        {"S": "-S/2", "x": "x - 2*S - x^2 + 4*S*x/3"}, {"x": "1"},
        ["S >= 0", "S <= 1", "x > 0", "x <= 1", "3*x >= 4*S"],
        {"x": node("x = 0", "S = 0")}, {"bound": "-S"}, "S = 0", *AT_ONE)),
    ("P4c", "link of a circuit", persists(
        {"x": "-x^2*(1 - x)", "y": "x - y"}, {"x": "1", "y": "1"}, ["x > 0", "x <= 1", "y > 0", "y <= 1"],
        {"x": node("x = 0"), "y": node("y = 0", "x = 0")}, *AT_ONE, direction=["2", "1"])),
    ("P4d", "not shown to grow", alone("-x*(1 - x)")),
    ("P4d", "not shown to grow", alone("-x*(1 - x)", direction=["-1"])),
    ("P4d", "not shown to grow", alone("-x^2*(1 - x)", direction=["1"])),
    ("P4e", "holds a face", alone("x*(1 - x)", "x >= 0")),
    ("P5a", "may rest", two_rests({"bounds": ["-x", "-2*x"]})),
    ("P5b", "not shown to approach", confined(
        {"x": "x*(1 - x)"}, {"x": "1"}, ["x >= 0", "x <= 1"], {"bound": "x", "strictly": True}, *AT_ONE)),
    # The angle falls all along a limit cycle, but it is no function.
    ("P5c", "holds another state", confined(
        {"x": "x - y - 2*x*(x^2 + y^2)", "y": "x + y - 2*y*(x^2 + y^2)"}, {},
        ["x >= -1", "x <= 1", "y >= -1", "y <= 1"], {"slopes": {"x": "y", "y": "-x"}, "decrease": SQUARES},
        "x = 0", "y = 0", bounded=box(x=(-1, 1), y=(-1, 1)))),
    ("P5d", "not the sum", two_rests({"slopes": {"x": "1"}, "decrease": [term("x")]})),
    ("P5e", "not shown to increase", two_rests(
        {"compare": "T1", "as": "<="}, rate="-x*(1 - x)*T1", terms=one_term("power", "1 + x", "-q"),
        ranges={"q": "positive"})),
    ("P5f", "neither the function nor", two_rests(
        {"compare": "T1", "as": "<="}, rate="-x*(1 - x)*T1", terms=one_term("exp", "x"))),
]
REFUSED = [
    ("not concave", two_rests({"compare": "T1", "as": "concave"}, rate="-x*T1", terms=one_term("exp", "x"))),
    ("not shown to be concave", two_rests(
        {"compare": "T1", "as": "concave"}, rate="-x*T1", terms=one_term("power", "1 + x", "1 + q"),
        ranges={"q": "positive"})),
    ("may not be positive", two_rests(
        rate="-x*T1", terms=one_term("power", "x", "q"), ranges={"q": "positive"})),
    ("depends on other states", confined(
        {"x": "y - x", "y": "x - y"}, {}, ["x >= 0", "x <= 1", "y >= 0", "y <= 1"],
        {"subsystem": ["x"], "orbits": node()})),
    ("not known to be permanent", confined(
        {"x": "-x", "y": "-y"}, {}, ["x >= 0", "x <= 1", "y >= 0", "y <= 1"],
        {"bound": "1 - x^2"}, end={"bendixson": {}})),
]
# fmt: on


@pytest.mark.parametrize(("label", "message", "forge"), CASES, ids=[case[0] for case in CASES])
def test_only_its_own_check_stops_a_false_statement(label, message, forge):
    with waived(message):
        check = forge()
        check()
    with pytest.raises(RejectedError, match=message):
        check()


@pytest.mark.parametrize(("message", "forge"), REFUSED, ids=[case[0] for case in REFUSED])
def test_a_rule_is_refused_where_it_does_not_apply(message, forge):
    with pytest.raises(RejectedError, match=message):
        forge()()


def test_each_hypothesis_on_the_page_has_a_case():
    page = (ROOT / "docs/theorems-permanence.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\bP\d[a-z]\b", page)) == {case[0] for case in CASES}
