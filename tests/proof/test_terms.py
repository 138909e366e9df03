"""Rates that are not rational: verdicts against numbers computed apart, and the hypotheses of their rules."""

import copy
import re
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.proof.checker import bounds, cover
from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.certificate import FORMAT, check_local, sealed
from epicontrol.proof.checker.korobeinikov import check_korobeinikov
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.setting import GLOBAL, LOCAL, Setting
from epicontrol.proof.conversion import TermNames, to_sympy
from tests.proof.forgery import NON_NEGATIVE, _Bluffer, _fill, node, waived
from tests.proof.models import build

PAGE = (Path(__file__).parents[2] / "docs/theorems-terms.md").read_text(encoding="utf-8")
IFF = "One exists if and only if R0 > 1."


def sir(incidence, **definitions):
    equations = {"S": f"A - {incidence} - mu*S", "I": f"{incidence} - (g + mu)*I"}
    words = set(re.findall(r"[A-Za-z]\w*", " ".join([*equations.values(), *definitions.values()])))
    names = sorted(words - {*equations, *definitions, "exp", "log", "sqrt", "sin"})
    return ec.Model.from_equations(
        equations, parameters=dict.fromkeys(names, 0.7), definitions=definitions, infected=["I"]
    )


@pytest.mark.parametrize(
    ("incidence", "r0"),
    [
        ("b*S*I*exp(-m*I)", "A*b/(mu*(g + mu))"),
        ("b*S^q*I", "(A/mu)^q*b/(g + mu)"),
        ("b*S*log(1 + a*I)", "A*a*b/(mu*(g + mu))"),
        ("b*S*(1 - exp(-a*I))", "A*a*b/(mu*(g + mu))"),
        ("b*I*(1 - exp(-a*S))", "-b*(exp(-A*a/mu) - 1)/(g + mu)"),
        ("b*sqrt(S)*I", "sqrt(A/mu)*b/(g + mu)"),
        ("b*S*I/(1 + a*I^h)", "A*b/(mu*(g + mu))"),
    ],
)
def test_concave_incidence_has_the_textbook_threshold(incidence, r0):
    assert ec.prove(sir(incidence), "disease_free").verdict == "proved"
    proof = ec.prove(sir(incidence), "endemic")
    assert (proof.verdict, proof.existence) == ("proved", IFF)
    assert f"R0 = {r0}." in proof.certificate.to_dict()["text"]["threshold"]
    assert ec.verify(proof.certificate).valid
    assert not re.search(r"T\d", str(proof))


@pytest.mark.parametrize("incidence", ["b*S^q*I^p", "b*S*I*exp(m*I)"])
def test_a_counterexample_is_an_unstable_equilibrium(incidence):
    model = sir(incidence)
    example = ec.prove(model, "endemic").counterexample
    values = {sp.Symbol(name): value for name, value in (example.parameters | example.state).items()}
    rates = sp.Matrix(list(model.equations.values()))
    assert all(value > 0 for value in values.values())
    assert max(abs(rate.subs(values).evalf(40, maxn=60)) for rate in rates) < 1e-30
    jacobian = np.array(rates.jacobian(sp.symbols("S I")).subs(values).evalf(), dtype=float)
    assert np.linalg.eigvals(jacobian).real.max() == pytest.approx(example.eigenvalue.real)
    assert example.eigenvalue.real > 0


def test_a_power_of_the_infected_has_a_threshold_only_if_it_is_smooth():
    model = sir("b*S*I^p")
    proof = ec.prove(model, "disease_free")
    assert proof.verdict == "undecided"
    assert "I^p may have no derivative" in proof.reason
    assert ec.prove(model, "disease_free", assume="p > 1").verdict == "proved"
    assert ec.prove(model, "endemic", assume="p < 1").verdict == "proved"


def test_the_empty_population_is_not_taken_for_the_disease_free_state():
    equations = {"S": "r*S*exp(-S) - S*I - S", "I": "S*I - I"}
    model = ec.Model.from_equations(equations, parameters={"r": 3}, infected=["I"])
    assert ec.prove(model, "disease_free").verdict == "undecided"


def test_values_that_no_term_can_take_refute_nothing():
    # With a free number for exp(-I), the rate below could have either sign.
    model = ec.Model.from_equations(
        {"I": "(a - I)*(exp(-I) - 1 + I - I^2/2 + I^3/6)"}, parameters={"a": 1}, infected=["I"]
    )
    assert ec.prove(model, "endemic", time_limit=10).verdict != "refuted"


def test_a_general_incidence_is_as_korobeinikov_has_it():
    model = sir("f", f="b*S*I")
    proof = ec.prove(model, "endemic", assume="f is increasing in S and I and concave in I, g > 0")
    assert (proof.verdict, proof.existence) == ("proved", IFF)
    assert proof.statement.startswith("Let f(S, I) be any smooth function")
    assert "R0 = f_I(A/mu, 0)/(g + mu)." in proof.certificate.to_dict()["text"]["threshold"]
    assert ec.prove(model, "disease_free", assume="f is increasing").verdict == "proved"
    # b*S*I^2 is increasing, and has an unstable equilibrium.
    assert ec.prove(model, "endemic", assume="f is increasing").verdict == "undecided"
    document = proof.certificate.to_dict()
    document["model"]["terms"]["f"]["concave"] = []
    assert not ec.verify(sealed(document)).valid


@pytest.mark.parametrize(
    ("assume", "words"),
    [
        ("h is increasing", "not a definition"),
        ("f is convex", "not one of"),
        ("f is concave in S", "does not depend on S"),
        ("f is decreasing", "cannot decrease"),
    ],
)
def test_a_shape_that_makes_no_sense_is_refused(assume, words):
    with pytest.raises(ec.InputError, match=words):
        ec.prove(sir("S*f", f="b*I"), "endemic", assume=assume)


def document_of(equations, terms, statement, evidence, new=None, ranges=None):
    model = {
        "name": "forged",
        "states": dict.fromkeys(equations, NON_NEGATIVE),
        "parameters": ranges or {},
        "inputs": {},
        "infected": list(new or "I"),
        "equations": equations,
        "new_infections": new or {"I": "0"},
        "terms": {name: {"function": kind, "arguments": rest} for name, (kind, *rest) in terms.items()},
    }
    given = {"held": {}, "assumptions": [], "counters": [], "totals": {}, **statement}
    return {"format": FORMAT, "kind": LOCAL, "auxiliary": ["w"], "model": model, "statement": given} | {
        "evidence": copy.deepcopy(evidence)
    }


@pytest.mark.parametrize(
    "term",
    [("exp", "-a*I"), ("exp", "a - I"), ("log", "1 + a*I"), ("log", "a*I")]
    + [("power", base, q) for base in ("I", "1 + I") for q in ("a", "-a", "2/3", "1 + a")],
    ids=" ".join,
)
def test_the_facts_and_derivative_of_a_term_are_true(term):
    document = document_of({"I": "T"}, {"T": term}, {}, {}, ranges={"a": "positive"})
    setting, written = Setting(document), TermNames.of(document).written
    region = setting.region(["I"], [*setting.hypotheses(), ("", setting.ring.symbol("I"), ">")])
    region = bounds.with_bounds(setting, region, {"bounds": ["tangent", "secant", "root"]}, {})
    a, level = sp.symbols("a I")
    facts = [*region.facts, *((setting.ring.gens[index], kind) for index, kind in region.kinds.items())]
    slope = written(to_sympy(setting.ring, setting.jacobian[0][0])) - written(sp.Symbol("T")).diff(level)
    values = [slope, *(written(to_sympy(setting.ring, Ratio(poly))) for poly, _ in facts)]
    assert len(region.facts) >= 2
    for point in np.exp(np.random.default_rng(0).normal(0, 0.7, (30, 2))):
        error, *found = sp.lambdify([a, level], values, "math")(*point)
        assert abs(error) < 1e-8
        for value, (_, signs) in zip(found, facts, strict=True):
            assert np.sign(value) in signs or (0 in signs and abs(value) < 1e-9)


def stable(equations, terms, tree, **more):
    claims = ["never"] * ("impossible" in tree)
    statement = {"equilibrium": "endemic", "present": ["I"], "existence": claims}
    return document_of(equations, terms, statement, {"stability": tree, **more})


def free(equations, **state):
    return {"state": dict.fromkeys(equations, "0") | state, "free": [], "empty": [], "provided": []}


def exists(equations, state, rate="I", scale="1", **at):
    """That I' = I*(1 + exp(I))/2, or the like, has an endemic equilibrium."""
    statement = {"equilibrium": "endemic", "present": ["I"], "existence": ["never", "if"], "R0": [["2"]]}
    arc = {"state": state, "rate": rate, "scale": scale, "converse": node(), "root": node()}
    evidence = {"stability": node(*(f"{n} = {v}" for n, v in at.items()), impossible=True), "if": arc}
    new = {"I": "2*I"} | ({"J": "0"} if "J" in equations else {})
    statement["disease_free"] = free(equations, **at)
    return document_of(equations, {"T": ("exp", "I")}, statement, evidence, new)


ROOT = ({"S": "T - 2*S", "I": "1 - I"}, {"T": ("power", "S", "1/2")}, node("I = 1", "T = 2*S"))
GROWTH, SHARE = "I*(1 + T)/2", "w/(1 + w)"
SWITCH = {"S": "1 - S", "I": f"{GROWTH}*(2*S - 1)"}
NONE = node(impossible=True)
CASES = [
    ("T1a", "exponent holds a state", stable({"I": "4*T - 7 - I"}, {"T": ("power", "2", "I")}, node())),
    (
        "T2a",
        "impossible is not",
        stable({"I": "I - 1"}, {"T": ("log", "-1")}, NONE),
        (Setting.hypotheses, "self.terms.within(self.equations.values())", "self.terms.values()"),
    ),
    ("T3a", "the argument of T", stable(*ROOT)),
    (
        "T3b",
        "the exponent of T",
        document_of(
            {"I": "I*T - I"},
            {"T": ("power", "I", "-1/2")},
            {"equilibrium": "disease_free", "disease_free": free("I")},
            {"stability": node()},
        ),
    ),
    (
        "T4a",
        "not those",
        stable(*ROOT, bounds=["secant"]),
        (bounds.with_bounds, "not is_evident(region, term.domain(term.arguments))", "False"),
    ),
    (
        "T4b",
        "impossible is not",
        stable({"I": "T - I"}, {"T": ("exp", "I - 1")}, NONE, bounds=["tangent"]),
        (bounds._near_anchor, "if is_strict", "if True"),
    ),
    (
        "T5a",
        "impossible is not",
        stable({"S": "T - 1 + S", "I": "1 - I"}, {"T": ("power", "S", "0")}, node("T = 1", impossible=True)),
        (bounds.away_from_zero, "is_evident(region, term.continuous(arguments))", "True"),
    ),
    ("T7a", "does not start", exists(SWITCH, {"S": "0", "I": SHARE}, S="1")),
    ("T7b", "ratio to the rate", exists(SWITCH, {"S": "1/(1 + w)", "I": SHARE}, S="1")),
    ("T7c", r"\bI: ", exists({"I": GROWTH}, {"I": "w*(1 - w)/(1 + w)^2"})),
    ("T7d", "first slope", exists({"I": GROWTH, "J": f"-{GROWTH} - J"}, {"I": SHARE, "J": "0"}, "J")),
    ("T7e", "minus the last rate", exists({"I": GROWTH}, {"I": SHARE})),
    ("T7f", "the scale", exists({"I": GROWTH}, {"I": SHARE}, scale="-1")),
]


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_only_its_own_check_stops_a_false_statement(case):
    _, message, document, *edit = copy.deepcopy(case)
    with waived(None if edit else message, *edit):
        with patch.object(cover, "_check_case", _fill):
            check_local(document)
        check_local(document)
    with pytest.raises(RejectedError, match=message):
        check_local(document)


def driven(changes=(), point=None, threshold="<=", **shape):
    """That S' = 1 - S - f, I' = f - I, with some changes, is globally stable."""
    equations = {"S": "1 - S - f", "I": "f - I", **dict(changes)}
    statement = {"equilibrium": point or "endemic", "threshold": threshold if point else "", "sizes": []}
    statement |= {"domain": ["S >= 0", "I >= 0" if point else "I > 0"], "function": ""}
    document = document_of(equations, {}, statement, {}, {"I": "f"}) | {"kind": GLOBAL}
    both, of = ["S", "I"], {"function": "general", "of": "f"}
    f = {"function": "general", "arguments": both, "zero": both, "increasing": both, "concave": ["I"]}
    document["model"]["terms"] = {"f": f | {"decreasing": []} | shape} | {
        name: of | {"by": by, "arguments": at}
        for name, by, at in [
            ("fS", "S", both),
            ("fI", "I", both),
            ("f1", "I", ["1", "0"]),
            ("f2", "I", ["2", "0"]),
        ]
    }
    return document


# Each is false of f = b*S*I or, without concavity, of f = b*S*I^2.
GLOBAL_CASES = [
    ("T8a", "equation of S holds", driven({"S": "1 - S - f + 2*I"})),
    ("T8b", "not assumed to be concave", driven(concave=[])),
    ("T8c", "the loss of S", driven({"S": "1 - S + f"})),
    ("T8d", r"J\[R\]", driven({"R": "R - I"})),
    ("T8e", "not that of the theorem", driven(point={"S": "1", "I": "0"}, threshold="")),
    ("T8f", "not an equilibrium", driven(point={"S": "2", "I": "0"})),
]


@pytest.mark.parametrize("case", GLOBAL_CASES, ids=[case[0] for case in GLOBAL_CASES])
def test_only_its_own_check_stops_a_false_global_statement(case):
    _, message, document = case
    with waived(message):
        check_korobeinikov(document, _Bluffer(0, {}))
    with pytest.raises(RejectedError, match=message):
        check_korobeinikov(document, _Bluffer(0, {}))


@pytest.mark.parametrize("equilibrium", ["disease_free", "endemic"])
def test_korobeinikov_covers_stages_but_not_loss_of_immunity(equilibrium):
    flows, shape = "-> S: A; S -> E: f; E -> I: k*E; I -> R: g*I", "f is increasing and concave in I"
    staged, waning = (
        build(text, "E I", dying="S E I R", definitions={"f": "b*S*I"})
        for text in (flows, f"{flows}; R -> S: d*R")
    )
    proof = ec.prove_global(staged, equilibrium, assume=shape)
    assert proof.statement.startswith("Let f(S, I) be any")
    assert "Korobeinikov" in str(proof)
    assert "Korobeinikov" in str(ec.verify(proof.certificate))
    assert "equation of S holds R" in ec.prove_global(waning, equilibrium, assume=shape).reason
    assert ec.prove_global(staged, equilibrium, assume="f is increasing").verdict == "undecided"
    treated = build(f"{flows}; I -> R: r*I/(1 + I)", "E I", dying="S E I R", definitions={"f": "b*S*I"})
    assert "not linear" in ec.prove_global(treated, equilibrium, assume=shape).reason


def test_each_hypothesis_on_the_page_has_a_case():
    assert set(re.findall(r"\bT\d[a-z]\b", PAGE)) == {case[0] for case in (*CASES, *GLOBAL_CASES)}
