"""Positivity and the next-generation conditions: each can hold, and each that a model can break is caught."""

import json

import pytest

import epicontrol as ec
from tests.cases import CASES
from tests.proof.global_models import flows

SI = "-> S: L; S ->: m*S; I ->: g*I"


def refuted(model, **options):
    result = ec.check_conditions(model, time_limit=600, **options)
    assert all(condition.verdict != "undecided" for condition in result)
    return [condition.name for condition in result if condition.verdict == "refuted"]


@pytest.mark.parametrize(
    ("model", "broken"),
    [
        (ec.load("seir"), []),
        (ec.load("sirs"), []),
        (ec.load("sir"), ["A5"]),
        (CASES["virus_in_host"].model(), []),
        (flows(f"{SI}; S -> I: b*S*(1 - exp(-a*I))", "I"), []),
        (flows(f"{SI}; S -> I: b*S*I*(1 - a*I)", "I"), ["A1"]),
        (flows(f"{SI}; S -> I: b*S*I; S ->: h*I", "I"), ["positivity", "A2"]),
        (flows(f"{SI}; S -> I: b*S*I; -> I: k*I", "I", new_infections={"I": "b*S*I"}), ["A5"]),
    ],
)
def test_just_the_broken_conditions_are_refuted(model, broken):
    assert refuted(model) == broken


def test_imported_cases_break_the_fourth_condition():
    model = flows(f"{SI}; S -> I: b*S*I; -> I: c", "I")
    example = ec.check_conditions(model, time_limit=600)["A4"].counterexample
    assert example.figures["value"] == pytest.approx(model.parameters["c"])


def test_a_share_needs_its_limits():
    model = CASES["tb_treatment"].model()
    result = ec.check_conditions(model, time_limit=600)
    assert result["positivity"].counterexample.values["p"] > 1
    assert "Witness" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["verdict"] == "refuted"
    assert refuted(model, assume="p <= 1") == []
    malaria = CASES["ross_macdonald"].model()
    assert (refuted(malaria), refuted(malaria, domain=["x <= 1", "y <= 1"])) == (["A1"], [])


def test_any_ode_gets_the_check_of_positivity():
    model = ec.Model.from_equations({"x": "1 + a*sin(t) - x"}, parameters={"a": 0.5})
    assert (refuted(model), refuted(model, assume="a <= 1")) == (["positivity"], [])


def test_the_third_condition_does_not_pose_as_a_check():
    result = ec.check_conditions(ec.load("sis"), time_limit=600)
    assert [condition.name for condition in result if condition.by_construction] == ["A3"]
    assert "by construction" in str(result)
    assert result.to_dict()["conditions"]["A3"]["by_construction"]
    with pytest.raises(ec.InputError, match="infected"):
        flows(f"{SI}; S -> I: b*S*I", "I", new_infections={"I": "b*S*I", "S": "b*S*I"})
