"""For each hypothesis of docs/theorems.md, a false statement that only its check stops."""

import ast
import importlib
import re
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

from epicontrol.proof.checker.cover import check_cover
from epicontrol.proof.checker.domain import enter_domain
from epicontrol.proof.checker.evidence import check_evidence
from epicontrol.proof.checker.global_stability import GlobalArgument
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import stability_goals
from tests.proof.forgery import (
    NON_NEGATIVE,
    PACKAGE,
    REAL,
    attracts,
    endemic,
    node,
    sign,
    stable,
    threshold,
    waived,
)

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/theorems.md").read_text(encoding="utf-8")
SOURCES = sorted((ROOT / PACKAGE.replace(".", "/")).glob("*.py"))
EVIDENT = {"by": "coefficients"}


def summed(*parts, multiplier="1"):
    return {"by": "sum", "multiplier": multiplier, "parts": list(parts), "rest": EVIDENT}


def mean(middle, *terms):
    return summed({"mean": middle, "terms": list(terms), "weights": [1] * len(terms)})


def lemma(polynomial, relation, *parts):
    evidence = summed(*({"weight": weight, "fact": fact} for weight, fact in parts))
    return {"polynomial": polynomial, "relation": relation, "evidence": evidence}


def term(weight, **shape):
    return {"weight": weight, **shape}


def cap(form, name, by="domain", **reason):
    return {"form": form, "above": [name], "below": [], "by": by, **reason}


def level(name, number=0, power=2):
    """The steps that bound a real state on both sides by its square."""
    step = cap(name, name, "level", term=number, power=power)
    return [step, step | {"form": f"-{name}", "above": [], "below": [name]}]


def curve(state, polynomial, **end):
    record = {"state": {"I": state}, "polynomial": polynomial, "converse": node(), "root": node(**end)}
    return {"if": record}


def squared(rate, weight="2", **changes):
    """x' = rate, with L = x^2 and -L' = weight*x^2."""
    proof = {"stated": "x^2", "function": [term("1", square="x")], "decrease": [term(weight, square="x")]}
    proof |= {"equations": {"x": rate}, "bounded": level("x"), "orbits": node("x = 0")}
    return attracts(**proof | changes)


def runaway(*bounded, **proof):
    """x' = x on x >= 0. The origin is the only orbit, and every other solution runs away from it."""
    orbits = node({"bound": "-x"}, "x = 0")
    return attracts({"x": "x"}, domain=["x >= 0"], bounded=list(bounded), orbits=orbits, **proof)


def two_rests(*steps, stated="x", function=None, decrease=None, **end):
    """x' = -x*(1 - x) on [0, 1]. The origin does not attract the equilibrium x = 1."""
    terms = {"function": [function or term("x")], "decrease": [decrease or term("x*(1 - x)")]}
    return attracts({"x": "-x*(1 - x)"}, stated=stated, orbits=node(*steps, **end), **terms, **UNIT)


def spiral(first, bounds):
    """A stable focus at (1, 0). From (1/10, 5) its solution leaves x > 0."""
    proof = {"function": [first, term("1", square="y")], "bounded": [bounds, *level("y", 1)]}
    proof |= {"decrease": [term("2", square=z) for z in ("x - 1", "y")], "orbits": node("x = 1", "y = 0")}
    return attracts({"x": "1 - x - y", "y": "x - 1 - y"}, {"x": "1"}, ["x > 0"], "(x - 1)^2 + y^2", **proof)


def critical(circuit):
    """With R0 <= 1. At R0 = b = 1 each I is at rest."""
    return attracts(
        {"I": "(b - 1)*I", "J": "-J"},
        domain=["I >= 0", "J >= 0"],
        stated="I + J",
        ranges={"b": "positive"},
        new={"I": "b*I", "J": "0"},
        r0="<=",
        minors=[{"states": ["I"], "circuit": circuit}],
        function=[term("I"), term("J")],
        decrease=[term("(1 - b)*I"), term("J")],
        bounded=[level("I", 0, 1)[0], level("J", 1, 1)[0]],
        orbits=node("I = 0", "J = 0"),
    )


def logistic(claims):
    """R0 = 2, and the endemic state 1/a is stable. At a = 0 there is none."""
    return endemic({"I": "I*(1 - a*I)"}, node("a = 1/I"), claims, "2", {"a": NON_NEGATIVE})


UNIT = {"domain": ["x >= 0", "x <= 1"], "bounded": [cap("x - 1", "x")]}
WIDE = {"domain": ["x >= -2", "x <= 2"], "bounded": [cap("x - 2", "x"), cap("-x - 2", "x")]}
WIDE["bounded"][1] |= {"above": [], "below": ["x"]}

# Each case is the rejection, the forger, and for a check that is a branch, the edit that takes it out.
# fmt: off
CASES = [
    # Signs: each is false at x = 1/2, x = -1 or y = 0.
    ("S2a", "multiplier is not positive", sign(["x > 0"], "-x > 0", evidence=summed(multiplier="-1"))),
    ("S2b", "part of the sum may be negative",
     sign(["x > 0"], "-x >= 0", evidence=summed({"weight": "-1", "fact": "x"}))),
    ("S2c", "not a positive monomial", sign([], "x^3 + x - 2*x^2 >= 0", evidence=mean("x^2", "x^3", "x"))),
    ("S2d", "wrong mean", sign(["x > 0"], "x^2 + 1 - 4*x >= 0", evidence=mean("2*x", "x^2", "1"))),
    ("S3a", "does not divide", sign(["x > 0"], "x - 1 > 0",
     evidence={"by": "product", "factor": "x", "first": EVIDENT, "rest": EVIDENT}),
     (check_evidence, "poly / factor", "poly // factor")),
    ("S3b", "subdivision is not positive", sign(["x > 0"], "-x > 0",
     evidence={"by": "subdivision", "unknown": "x", "at": "-1", "below": EVIDENT, "above": EVIDENT})),
    ("S4a", "'zero' is missing", sign([], "x > 0", split="x", positive=node()),
     (check_cover, " or not inner.is_empty", "")),
    ("S4b", "do not give this value", sign(["x > 0"], "x - 1 > 0", "x = 2")),
    ("S4c", "divides by what may be zero", sign(["y >= 0", "x*y - a == 0"], "y > 0", "x = a/y")),
    ("S4d", "not a new auxiliary name", sign(["x > 0"], "y > 0", {"let": "y", "value": "x"})),
    ("S4d", "denominator of w may be zero",
     sign(["y >= 0"], "y > 0", {"let": "w", "value": "1/y"}, "y = 1/w")),
    ("S4e", "said to be impossible is not", sign(["x > 0"], "-x > 0", impossible=True)),

    ("M1a", "coefficient a1", stable([[1]])),
    # z^3 + z^2 + z + 2 has the roots 0.18 +- 1.20i.
    ("M1b", "Hurwitz determinant 2", stable([[0, 1, 0], [0, 0, 1], [-2, -1, -1]])),
    ("M1c", "condition is missing", stable([[0]]), (stability_goals, "if zeros and ", "if ")),
    # Two eigenvalues have the real part 1/2.
    ("M2a", "another condition stands", stable([[-1, 0, -3], [3, -1, 0], [0, 3, -1]]),
     (stability_goals, " and _is_cooperative(region, block)", "")),
    # An eigenvalue is 1.
    ("M2b", "minor 3 of -J", stable([[-1, 0, 2], [2, -1, 0], [0, 2, -1]])),
    # The next three have the trace 1, and the fourth is singular.
    ("M3a", "the weight of [yz]", stable([[-1, 1, 0], [1, 1, -1], [0, 1, 1]], [1, -1, -1])),
    ("M3b", "minor 1 of Q", stable([[1, 1, 0], [-1, 1, 1], [0, -1, -1]], [1, 1, 1])),
    ("M3c", "determinant of Q", stable([[-1, 1, 0], [-1, -1, 3], [0, -3, 3]], [1, 1, 1])),
    ("M3d", "determinant of -J", stable([[-2, 1, 1], [1, -2, 1], [1, 1, -2]], [1, 1, 1])),

    # I = 1 repels, and its zero eigenvalue is put down to a total.
    ("L1a", "not independent",
     endemic({"S": "0", "I": "(I - 1)^3"}, node("I = 1"), totals={"N": "S", "M": "2*S"})),
    ("L1b", "do not conserve", endemic({"I": "(I - 1)^3"}, node("I = 1"), totals={"N": "I"})),
    # There are endemic states: S = 0 with any I.
    ("L1c", "said to be impossible is not",
     endemic({"S": "-S", "I": "-S"}, node("S = 0", impossible=True), {"never": {}}, totals={"N": "S - I"}),
     (Setting.hypotheses, "self.populations", "self.totals")),
    ("L2a", "misstated", endemic({"I": "I*(1 - I)"}, node("I = 1"), {"never": {}})),
    # S = 2 is not at rest; S = 2*N has another total; S = 0 repels, and is in no continuum.
    ("L3a", "not an equilibrium", threshold({"S": "1 - S", "I": "-I"}, {"S": "2"})),
    ("L3a", "not the stated totals", threshold({"S": "0", "I": "-I"}, {"S": "2*N"}, totals={"N": "S"})),
    ("L3a", "free state is not free", threshold({"S": "S^3", "I": "-I"}, free=["S"])),
    # No equilibrium has S >= 0.
    ("L3b", "S, free of disease", threshold({"S": "-1 - S", "I": "-I"}, {"S": "-1"})),
    # A saddle with R0 = 0.
    ("L3c", "infection appears", threshold({"S": "1 - S + 2*I", "I": "2*(S - 1) - I"}, {"S": "1"})),
    # Stable with R0 = 2.
    ("L3d", r"F\[I, I\]", threshold({"I": "-3*I"}, new={"I": "-2*I"})),
    # The next three are unstable with R0 = 0. The first has the matrix of M2a.
    ("L3e", r"-V\[E, J\]",
     threshold({"E": "-E - 3*J", "I": "3*E - I", "J": "3*I - J"}, new=dict.fromkeys("EIJ", "0"))),
    ("L3f", "minor 1 of V", threshold({"I": "I"})),
    ("L3g", r"a1 of J\[S\]", threshold({"S": "S - 1", "I": "-I"}, {"S": "1"})),
    # R0 is 2.
    ("L3h", "R0 is not that", threshold({"I": "I"}, new={"I": "2*I"}, R0=[["3"]])),
    # I = 1 is endemic with R0 = 1/2.
    ("L4a", r"-det\(I - F/V\)",
     endemic({"I": "I*(1 - I)/(4*I - 2)"}, node("I = 1"), {"only if": node("I = 1")}, "1/2")),
    # R0 = |-2|, and nothing is endemic.
    ("L4b", "coefficient 1 of R0", endemic({"I": "-3*I"}, node(), curve("0", "1", impossible=True), "-2")),
    ("L4c", "does not satisfy", logistic(curve("w", "1 - w"))),
    ("L4d", "denominator of the endemic I", logistic(curve("1/a", "1 - w"))),
    ("L4e", "minus the highest coefficient", logistic(curve("w", "1 - a*w"))),
    ("L4f", "does not satisfy", logistic({"formula": {"state": {"I": "2"}}})),

    # Solutions run off along the hyperbola, with x -> 0.
    ("G1a", "is not linear", attracts(
        {"x": "-x*(1 - x)", "y": "y*(1 - x)"}, {"x": "1", "y": "1"}, ["x >= 0", "x <= 1", "x*y == 1"],
        hints={"x": lemma("x*y", ">", ("1", "x*y - 1"))},
        bounded=UNIT["bounded"], orbits=node({"bound": "x - 1"}, "x = 1")),
     (enter_domain, "total.derivative(state)", "flow.region.at(total.derivative(state))")),
    # At a = 0 there is no such domain, and for a < 0 the next one is empty.
    ("G1b", "denominator of 1/a", squared("-x", domain=["1/a >= 0"], ranges={"a": NON_NEGATIVE})),
    ("G1c", "equilibrium may break", squared("-x", domain=["a >= 0"], ranges={"a": REAL})),
    # The solution from x = 2 ends at the pole.
    ("G1d", "denominator of x'",
     attracts({"x": "-x/(x - 1)^2"}, orbits=node({"bound": "x"}, {"bound": "-x"}, "x = 0"), **WIDE)),
    # At a = 0 nothing moves.
    ("G1e", "a may not be positive",
     squared("-a*x", "2*a", ranges={"a": NON_NEGATIVE}, solved=[{"positive": "a"}])),
    # Both leave the domain from (1, 0).
    ("G2a", "may leave y == 0", squared("-x", equations={"x": "-x", "y": "x"}, domain=["y == 0"])),
    ("G2b", "to keep y >= 0", attracts(
        {"x": "y - x", "y": "-x - y"}, domain=["y >= 0"], stated="x^2 + y^2",
        function=[term("1", square=z) for z in "xy"], decrease=[term("2", square=z) for z in "xy"],
        bounded=[*level("x"), level("y", 1)[0]], orbits=node("x = 0", "y = 0"))),
    # The stated function shares the pole, and the logarithm, of its term: G3g asks the same of it.
    ("G3a", "a denominator of (the function|minus its derivative)",
     two_rests("x = 0", stated="x/(1 - x)", function=term("x/(1 - x)"), decrease=term("x/(1 - x)"))),
    ("G3c", "logarithm of the function may be undefined", two_rests(
        "x = 0", stated="-x - log(1 - x)", function=term("1", entropy="1 - x"), decrease=term("x^2"))),
    ("G3c", "holds a state", spiral(term("x", entropy="x"), level("x", 0, 1)[0])),
    # In the next four, x' = x or x' = 0.
    ("G3b", "shown to be non-negative", squared("x", "-2")),
    ("G3d", "not zero at the equilibrium",
     squared("0", decrease=[term("1", entropy="1/2"), term("1/2")], orbits=node())),
    ("G3e", "derivative is not the sum", attracts({"x": "0"},
        decrease=[term("1", entropy=f"1 {op} x/2") for op in "+-"], orbits=node("x = 0"), **UNIT)),
    ("G3f", "derivative is not the sum", squared("x")),
    # The stated function rises.
    ("G3g", "function is not the sum", squared("-x", stated="-x^2")),
    ("G3h", "names no term", runaway(level("x", 0, 1)[0],
     absorbing=["x <= 0"], stated="x", function=[term("x")], decrease=[term("-x")]),
     (GlobalArgument.descent, '[] if evidence["absorbing"] else ', "")),
    ("G4a", "does not keep solutions",
     spiral(term("1", square="x - 1"), cap("x - 1", "x", "level", term=0, power=2))),
    ("G5a", "domain does not bound", runaway(cap("x", "x"))),
    ("G5b", "term that bounds may be zero", runaway(level("x")[0], function=[term("0", square="x")])),
    ("G5c", "may grow faster", runaway(cap("x", "x", "losses", gain="0", losses={"x": "1"}))),
    ("G5d", "state that is not bounded", runaway(cap("x", "x", "losses", gain="2*x", losses={"x": "1"}))),
    ("G5e", "loss of x may vanish", runaway(cap("x", "x", "losses", gain="0", losses={"x": "-1"}))),
    # Solutions run away along x = y.
    ("G5f", "may fall without limit", attracts(
        {"x": "x", "y": "y"}, domain=["x >= 0", "y >= 0", "x <= y", "y <= x"],
        bounded=[cap("x - y", "x"), cap("y - x", "y")], orbits=node({"bound": "-x"}, "x = 0", "y = 0"))),
    ("G5g", "does not bound x above", runaway(cap("-x", "x"))),
    ("G5h", "shown to stay bounded", runaway()),
    ("G6a", "not shown to approach", two_rests({"bound": "-x"}, "x = 0")),
    ("G6b", "not shown to vanish", two_rests({"vanish": ["x", "-x"]}, "x = 0")),
    ("G6c", "not shown to vanish", two_rests({"vanish": ["x"]}, "x = 0")),
    ("G6d", "factor may be zero", two_rests({"nonzero": "x - 1"}, "x = 0")),
    ("G6e", "do not give this value", two_rests("x = 0")),
    ("G6f", "product is not shown", two_rests(factors=[node("x = 0", factor="x")])),
    ("G6g", "not impossible", two_rests(impossible="x")),
    # The origin is at rest too. It lies on x = y^2, as (1, 1) does, and there y' = y^2 - y has the slope -1.
    ("G7a", "left are not linear", attracts(
        {"x": "x*(1 - x)", "y": "x - y"}, {"x": "1", "y": "1"}, [*UNIT["domain"], "y >= 0", "y <= 1"],
        stated="1 - x", function=[term("1 - x")], decrease=[term("x*(1 - x)")],
        bounded=[cap("x - 1", "x"), cap("y - 1", "y")],
        hints={hint["polynomial"]: hint for hint in (
            lemma("-x + y", ">", ("-1", "x")), lemma("-2*y + 1", ">", ("-2", "y")),
            lemma("x - y^2", ">=", ("1", "x"), ("-y", "y")), lemma("-x + y^2", ">=", ("-1", "x")))},
        orbits=node(factors=[node("x = 1", factor="x - 1"),
                             node({"bound": "-y"}, {"vanish": ["x - y^2"]}, "x = y^2", factor="x")]))),
    # Nothing moves.
    ("G7b", "coefficient a1", attracts({"x": "0"}, orbits=node(), **UNIT)),
    ("G7c", "another value of x",
     two_rests(factors=[node("x = 0", factor="x"), node("x = 1", factor="x - 1")])),
    # R0 is 1/b, and I = 1 repels if b > 1. The matrices at I = 1 give b in its place.
    ("G8a", "has infected", attracts(
        {"I": "(1 - b)*I*(1 - I)"}, {"I": "1"}, ["2*I >= 1", "I <= 1"], ranges={"b": "positive"},
        new={"I": "I + (b - 1)*I^2/2"}, r0="<", minors=[{"states": ["I"], "circuit": []}],
        bounded=[cap("I - 1", "I"), cap("-I", "I") | {"above": [], "below": ["I"]}],
        orbits=node({"bound": "I - 1"}, "I = 1"))),
    # Unstable for a < 0, with R0 = 0.
    ("G8b", "minor 1 of V", squared("-a*x", "2*a", ranges={"a": REAL},
     new={"x": "0"}, r0="<", minors=[{"states": ["x"], "circuit": []}])),
    ("G8c", "link of a circuit", critical(["I", "J"])),
    ("G8c", "do not give this value", critical([]),
     (GlobalArgument.below_threshold, 'operator == "<" or set(places) < set(circuit)', "True")),
]
# fmt: on


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_only_its_own_check_stops_a_false_statement(case):
    label, message, forge, *edit = case
    # An edit alone must do. Two of them only keep the code after a waived check from raising an error.
    pattern = message if not edit or label in ("S3a", "G1a") else None
    with waived(pattern, *edit):
        check = forge()
        check()
    with pytest.raises(RejectedError, match=message):
        check()


def test_each_hypothesis_on_the_page_has_a_case():
    assert set(re.findall(r"\b[SMLG]\d[a-z]\b", PAGE)) == {case[0] for case in CASES}


def test_each_function_on_the_page_is_in_the_checker():
    modules = {path.stem: importlib.import_module(f"{PACKAGE}.{path.stem}") for path in SOURCES}
    known = modules | {name: value for module in modules.values() for name, value in vars(module).items()}
    # The other words in code type are keys of a certificate, which the checker must spell.
    words = set(re.findall(r"`([\w.]+)`", PAGE.split("## What is not covered")[0])) - {PACKAGE}
    source = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    for word in (word for word in words if f'"{word}"' not in source):
        first, *rest = word.split(".")
        found = reduce(getattr, rest, modules[first] if rest and first in modules else known[first])
        assert callable(found) or isinstance(found, property), word


def test_the_checker_runs_without_sympy_numpy_or_the_model():
    script = (
        "import json, pathlib, sys\n"
        f"from {PACKAGE}.certificate import check_certificate\n"
        "document = json.loads(pathlib.Path(sys.argv[1]).read_bytes())\n"
        "assert (document['format'], document['kind']) == (2, 'global_stability')\n"
        "check_certificate(document)\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, ROOT / "tests/samples/certificate-global-2.json"]
    loaded = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split()
    assert f"{PACKAGE}.orbits" in loaded
    assert not {"sympy", "numpy", "epicontrol.model", "epicontrol.proof.signs"} & set(loaded)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_the_checker_has_no_floats(path):
    for item in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        assert not (isinstance(item, ast.Constant) and isinstance(item.value, float | complex)), item.lineno
        assert not (isinstance(item, ast.Name) and item.id == "float"), item.lineno
