import json
import re

import pytest
import sympy as sp

import epicontrol as ec

TEXT = "S' = A - bSI - mS, I' = bSI - (m + g)I, R' = gI - mR"
A, b, g, m, r, K, N = sp.symbols("A b g m r K N")


@pytest.fixture(scope="module")
def model():
    return ec.Model.from_latex(TEXT, parameters={"m": 1})


def test_values_are_supplied_one_by_one_and_survive_a_file(model, tmp_path):
    assert (model.missing, list(model.parameters), model.parameters["m"]) == (tuple("Abg"), list("Abmg"), 1)
    assert ec.load(model.save(tmp_path / "model.toml")) == model
    assert model.with_parameters(b=3).missing == ("A", "g")
    assert ec.reproduction_number(model.with_parameters(A=2, b=3, g=1)).value == pytest.approx(3)


def test_formulas_need_no_values(model, tmp_path):
    analysis = ec.analyze(model)
    assert sp.cancel(analysis.reproduction_number.expression - A * b / (m * (m + g))) == 0
    assert sp.cancel(analysis.equilibria["endemic"].expressions["S"] - (m + g) / b) == 0
    assert ec.jacobian(model, "disease_free")[0, 1] == -A * b / m
    assert ec.characteristic_polynomial(model, "disease_free").conditions == (sp.Symbol("R0") < 1,)
    proof = ec.prove(model, "endemic")
    assert proof.verdict == "proved"
    report = ec.Report("Formulas").add(analysis).add(proof).save(tmp_path / "report.md").read_text()
    assert "no numbers" in report
    for text in (str(analysis), str(proof), json.dumps(analysis.to_dict())):
        assert not re.search(r"\d\.\d\d|\d{4}/|nan\b", text)


@pytest.mark.parametrize(
    "work",
    [
        lambda model: model.parameters["b"],
        lambda model: ec.simulate(model, 10),
        lambda model: ec.reproduction_number(model).value,
        lambda model: ec.reproduction_number(model).state["S"],
        lambda model: ec.equilibria(model)["endemic"].state["S"],
        lambda model: ec.equilibria(model).plot(),
        lambda model: ec.sensitivity_indices(model),
        lambda model: ec.linearize(model, input="b", output="I", at="endemic"),
        lambda model: ec.stratify(model, ["young", "old"], contacts=[[1, 1], [1, 1]]),
        lambda model: ec.sweep(model, {"m": [1, 2]}),
        lambda model: ec.bifurcation(model, "m", (1, 2)),
    ],
)
def test_numbers_are_refused_with_what_lacks_a_value(model, work):
    with pytest.raises(ec.InputError, match="A, b, g have none"):
        work(model.with_initial(S=1, I=1, R=0))


@pytest.mark.parametrize("names", ["rm", "mr"])
def test_r0_is_taken_where_the_hosts_persist_whatever_the_stand_ins(names):
    grow, die = sp.symbols(list(names))
    model = ec.Model.from_latex(f"S' = {grow}S(1 - S/K) - {die}S - bSI, I' = bSI - gI")
    assert sp.cancel(ec.reproduction_number(model).expression - b * K * (1 - die / grow) / g) == 0


def test_a_size_and_initial_values_may_wait_too():
    model = ec.Model.from_latex(
        "S' = -bSI/N, I' = bSI/N - gI, R' = gI", initial={"S": "N - 5", "I": 5, "R": 0}
    )
    number = ec.reproduction_number(model)
    assert (model.initial, number.expression, number.constants) == ({}, b / g, {})
    assert not re.search(r"\d\.\d\d", f"{number}{ec.equilibria(model)}")
    assert model.with_parameters(N=20).initial["S"] == 15


def test_a_stand_in_never_becomes_an_exponent():
    with pytest.raises(ec.InputError, match="q has none"):
        ec.reproduction_number(ec.Model.from_latex("S' = A - bS^qI - mS, I' = bS^qI - gI"))
