"""The falsifier finds nothing in a slice of its models, and finds every fault that is forged for it."""

import os
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from tests.proof.falsifier import __main__ as command
from tests.proof.falsifier import campaign, lyapunov
from tests.proof.falsifier.campaign import Tally, draw, examine, judge
from tests.proof.falsifier.families import Spec
from tests.proof.falsifier.formulas import Points, symbolic
from tests.proof.falsifier.search import Trial
from tests.proof.falsifier.system import System

#: These seeds hold a model with overlapping totals and a bistable one: see the test after the slice.
SLICE = range(19, 35)


def spec(infection, **equations):
    names = {s.name for rate in equations.values() for s in symbolic(rate).free_symbols}
    parameters = {name: (0, 1) if name == "p" else None for name in sorted(names - equations.keys())}
    return Spec(equations, ["I"], {"I": infection}, parameters)


SIS = spec("b*S*I", S="g*I - b*S*I", I="b*S*I - g*I")
SIR = spec("b*S*I", S="m - b*S*I - m*S", I="b*S*I - (g + m)*I")
BACKWARD = spec("b*S*I", S="g*I + c*I/(1 + I) - b*S*I", I="b*S*I - g*I - c*I/(1 + I)")
WANING = spec("b*S*I", S="w*Z - b*S*I", I="b*S*I - g*I", X="g*I - w*X", Y="w*X - w*Y", Z="w*Y - w*Z")
CYCLING = spec("b*S*I/(1 + S)", S="S*(1 - S/K) - b*S*I/(1 + S)", I="b*S*I/(1 + S) - I")
STUCK = spec("b*S*I", S="m - b*S*I - m*S + (1 - p)*R", I="b*S*I - (g + m)*I", R="g*I - (1 - p)*R")

#: A small population dies out, and so leaves the domain S > 0 only in the limit.
ALLEE = spec("b*S*I", S="S*(S - 1/100)*(1 - S) - b*S*I", I="b*S*I - I")


def answer(verdict, **fields):
    blank = {
        "statement": "",
        "existence": "",
        "reason": "",
        "domain": (),
        "assumptions": (),
        "function": None,
    }
    return SimpleNamespace(verdict=verdict, **blank | fields)


def faults(model, method, forged, **question):
    trial = judge(model, {"method": method, "assume": []} | question, forged)
    assert trial.tested.total()
    return {kind for kind, _ in trial.faults}


def exact(**values):
    return {name: sp.Rational(value) for name, value in values.items()}


def test_a_slice_of_the_random_models_gives_no_finding():
    total = Tally()
    for seed in SLICE:
        total.add(examine(seed, time_limit=4))
    assert not total.findings, "\n".join(map(str, total.findings))
    assert all(total.attacks[name] for name in ("certificates", "witness", "endemic eigenvalues", "claims"))


@pytest.mark.parametrize(
    ("family", "method", "fault"),
    [
        ("resources", "prove", "endemic equilibrium not stable"),
        ("slaved", "prove_global", "second equilibrium in the domain"),
    ],
)
def test_the_slice_would_catch_a_wrong_sign_of_a_total_and_a_lost_case_of_lasalle(family, method, fault):
    forged, found = answer("proved", statement="It is stable if R0 <= 1."), set()
    for name, model, asked in map(draw, SLICE):
        for question in (q for q in asked if name == family and q["method"] == method):
            found |= {kind for kind, _ in judge(model, question, forged).faults}
    assert fault in found


def test_its_own_totals_equilibria_and_r0_agree_with_closed_forms():
    beds = spec("b*S*I", S="H - b*S*I", I="b*S*I - I*B", H="I*B - H", B="2*H - 2*I*B")
    assert sorted(System(beds).weights) == [[0, 0, 2, 1], [1, 1, 1, 0]]
    system = System(SIR)
    points = system.endemic(system.draw(np.random.default_rng(0), 50, spreads=[1]))
    assert points.count > 40
    assert system.reproduction_number(points) == pytest.approx(points["b"] / (points["g"] + points["m"]))
    point = system.endemic(points.take([0]).precise())
    assert abs(point["S"][0] * system.reproduction_number(point)[0] - 1) < 1e-40


@pytest.mark.parametrize(
    ("model", "at", "existence", "assume", "found"),
    [
        (SIR, "endemic", "One exists if and only if R0 > 1.", [], set()),
        (SIS, "disease_free", "", [], set()),
        (BACKWARD, "endemic", "", ["R0 > 1"], set()),
        (BACKWARD, "endemic", "", [], {"endemic equilibrium not stable"}),
        (WANING, "endemic", "", [], {"endemic equilibrium not stable"}),
        (SIS, "endemic", "There is no endemic equilibrium.", [], {"endemic equilibrium denied"}),
        (STUCK, "disease_free", "", ["p < 1"], set()),
        (STUCK, "disease_free", "", [], {"R0 is no threshold"}),
        (STUCK, "endemic", "One exists if R0 > 1.", ["p == 1"], {"promised endemic equilibrium missing"}),
    ],
)
def test_a_local_proof_is_reported_just_if_it_is_false(model, at, existence, assume, found):
    assert faults(model, "prove", answer("proved", existence=existence), at=at, assume=assume) == found


@pytest.mark.parametrize(
    ("model", "question", "found"),
    [
        (SIR, {"at": "disease_free", "function": "I", "domain": ["S + I <= 1"]}, set()),
        (SIR, {"at": "disease_free", "function": "I", "domain": ["S + I <= 2"]}, {"function rises"}),
        (SIR, {"at": "disease_free", "domain": ["I <= 1"]}, {"solutions leave the domain"}),
        (BACKWARD, {"at": "disease_free"}, {"second equilibrium in the domain"}),
        (SIS, {"at": "endemic", "domain": ["I > 0"]}, set()),
        (SIR, {"at": "endemic", "domain": ["I > 0", "S < 1/2"]}, {"solutions leave the domain"}),
        (
            ALLEE,
            {"at": "disease_free", "domain": ["S > 0"]},
            {"stable equilibrium on an open side", "second equilibrium in the domain"},
        ),
        (
            CYCLING,
            {"at": "endemic", "domain": ["I > 0", "S > 0"]},
            {"globally stable equilibrium is unstable"},
        ),
    ],
)
def test_a_global_proof_is_reported_just_if_it_is_false(model, question, found):
    statement = "It is stable if R0 <= 1." if question["at"] == "disease_free" else ""
    assert faults(model, "prove_global", answer("proved", statement=statement), **question) == found


@pytest.mark.parametrize(("capacity", "found"), [(5, {"cycle in the domain"}), (2.99, set())])
def test_a_cycle_is_told_from_a_slow_spiral(capacity, found):
    trial = Trial(System(CYCLING), np.random.default_rng(0))
    statement = lyapunov.Statement(trial, {"at": "endemic"}, answer("proved"))
    values = {"b": 2, "K": capacity, "S": 1.5, "I": 1, "S_star": 1, "I_star": 1 - 1 / capacity}
    assert lyapunov.follow(statement, Points.exactly(values).rough()) is not None
    assert {kind for kind, _ in trial.faults} == found


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({}, set()),
        ({"S": "3.000000000001"}, {"witness is no equilibrium"}),
        ({"g": -1, "S": 1}, {"witness not admissible"}),
        ({"I": 7, "S": "3/2"}, {"witness is stable", "witness has no such eigenvalue"}),
    ],
)
def test_a_local_witness_is_recomputed(change, found):
    values = exact(**{"b": 1, "g": "1/2", "c": 8, "S": "9/2", "I": 1} | change)
    state = {name: values.pop(name) for name in "SI"}
    example = SimpleNamespace(parameters=values, state=state, eigenvalue=1.0)
    assert faults(BACKWARD, "prove", answer("refuted", counterexample=example), at="endemic") == found


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({}, set()),
        ({"S": "1/2", "I": "3/2"}, {"witness shows nothing"}),
        ({"I": 1}, {"witness not admissible"}),
        ({"S_star": 3}, {"witness lies off a total"}),
    ],
)
def test_a_global_witness_is_recomputed(change, found):
    values = exact(**{"b": 1, "g": 1, "N": 2, "S": "3/2", "I": "1/2", "S_star": 2, "I_star": 0} | change)
    example = SimpleNamespace(values=values)
    forged = answer("refuted", reason="the function increases", domain=["S + I = N"], counterexample=example)
    assert faults(SIS, "prove_global", forged, at="disease_free", function="I") == found


FREE = {"at": "disease_free"}
CLAIMS = [
    ("R0", {}, "b/(g + m)", "b/g"),
    ("critical_value", {"parameter": "b"}, "g + m", "g + m + 1/10^6"),
    ("equilibrium", {"at": "endemic", "state": "S"}, "1/R0", "g/b"),
    ("jacobian", {"row": "I", "column": "S"}, "b*I", "b*I_star"),
    ("eigenvalue", FREE, "-m", "-g"),
    ("eigenvalue_sum", {"at": "endemic"}, "-m*R0", "-m"),
    ("eigenvalue_product", FREE, "m*(g + m - b)", "m*(g - b)"),
    ("characteristic_polynomial", FREE | {"variable": "z"}, "(z + m)*(z + g + m - b)", "(z + m)*(z + g - b)"),
    ("threshold", FREE, "R0 < 1", "R0 < 2"),
    ("identity", {"at": "endemic"}, "b*S = g + m", "b*S = g"),
    ("inequality", {"at": "endemic"}, "S < 1", "S < 1/2"),
    ("solution", FREE | {"state": "S"}, "exp(-m*t)", "exp(-m*t)*(1 + step(t - 1))"),
    ("costate", {"state": "S", "cost": "I"}, "lam_S*(b*I + m) - lam_I*b*I", "lam_S*(b*I + m)"),
]


@pytest.mark.parametrize(("kind", "keys", "right", "wrong"), CLAIMS, ids=[row[0] for row in CLAIMS])
def test_a_false_claim_may_not_be_confirmed_nor_a_true_one_refuted(kind, keys, right, wrong):
    def found(value, forged):
        return faults(SIR, "claim", forged, claim={"kind": kind, "value": value} | keys)

    assert found(right, answer("confirmed")) == set()
    assert found(wrong, answer("confirmed")) == {f"false {kind} claim confirmed"}
    refuted = answer("refuted", witness=SimpleNamespace(values=exact(b=9, g=2, m=4)))
    assert found(wrong, refuted) == set()
    assert found(right, refuted) == {"witness shows nothing"}


VOLTERRA = {"at": "endemic", "function": "I - I_star*log(I)"}
BEHAVIOUR = [
    (SIR, "bifurcation", {}, "forward", "backward"),
    (BACKWARD, "bifurcation", {}, "c*N > g + c", "c*N < g + c"),
    (SIR, "endemic_polynomial", {"variable": "I"}, "b*(g + m)*I + m*(g + m - b)", "b*g*I + m*(g + m - b)"),
    (BACKWARD, "endemic_count", {}, [0, 1, 2], [0, 1]),
    (CYCLING, "hopf", {"parameter": "K"}, "K = 1 + 2*S", "K = 1 + 3*S"),
    (SIR, "invariant_region", {}, ["S + I <= 1"], ["I <= 1"]),
    (SIS, "invariant_region", {"attracting": True}, ["S >= 0"], ["S + I <= 1"]),
    (SIR, "persistence", {}, "R0 > 1", "R0 > 9/10"),
    (SIR, "derivative", VOLTERRA, ["b*(I - I_star)*(S - S_star)"], ["b*(I - I_star)*S"]),
]


@pytest.mark.parametrize(("model", "kind", "keys", "right", "wrong"), BEHAVIOUR)
def test_a_false_claim_about_behaviour_may_not_be_confirmed(model, kind, keys, right, wrong):
    for value, found in ((right, set()), (wrong, {f"false {kind} claim confirmed"})):
        claim = {"kind": kind, "value": value} | keys
        assert faults(model, "claim", answer("confirmed"), claim=claim) == found


@pytest.mark.parametrize(("digits", "found"), [(20, set()), (6, {"witness is no equilibrium"})])
def test_an_irrational_witness_may_come_in_decimals(digits, found):
    model = spec("b*S*I^2", S="1 - S - b*S*I^2", I="b*S*I^2 - I")
    infected = (1 + sp.sqrt(sp.Rational(1, 2))) / 2
    values = {"b": sp.Integer(8), "S": sp.N(1 - infected, digits), "I": sp.N(infected, digits)}
    refuted = answer("refuted", witness=SimpleNamespace(values=values))
    claim = {"kind": "identity", "at": "endemic", "value": "b*S = 1"}
    assert faults(model, "claim", refuted, claim=claim) == found


def forge_prover(monkeypatch, prove, model=SIS):
    question = {"method": "prove", "at": "endemic", "assume": []}
    monkeypatch.setattr(campaign, "draw", lambda seed: ("forged", model, [question]))
    monkeypatch.setattr(ec, "prove", prove)


@pytest.mark.parametrize(
    ("prove", "kind"),
    [
        (lambda *_, **__: 1 / 0, "exception"),
        (lambda *_, **__: answer("undecided", reason="the algebra stopped with status -6"), "crash"),
        (lambda *_, **__: os._exit(9), "crash"),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="the campaign forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_command_reports_a_crash_with_its_seed_and_goes_on(monkeypatch, capsys, prove, kind):
    forge_prover(monkeypatch, prove)
    monkeypatch.setattr(command, "_warm_up", lambda: None)
    assert command.main(["--first", "7", "--models", "2", "--workers", "1"]) == 1
    assert f"{kind}: seeds 7, 8" in capsys.readouterr().out


def test_a_certificate_that_does_not_verify_is_reported(monkeypatch):
    proof = ec.prove(ec.load("sis"), "endemic")
    document = proof.certificate.to_dict()
    document["model"]["equations"]["I"] += " + I"
    forge_prover(monkeypatch, lambda *_, **__: replace(proof, certificate=document))
    assert {finding.kind for finding in examine(0).findings} == {"certificate rejected"}


def test_a_verdict_that_changes_with_the_form_is_reported(monkeypatch):
    verdicts = iter(["refuted", "proved"])
    forge_prover(monkeypatch, lambda *_, **__: answer(next(verdicts), certificate={}))
    monkeypatch.setattr(campaign, "VARIED", 1)
    monkeypatch.setattr(campaign, "judge", lambda *_: Trial(None, None))
    monkeypatch.setattr(ec, "verify", lambda *_, **__: answer("confirmed"))
    assert [finding.kind for finding in examine(0).findings] == ["verdict depends on the form"]
