import json
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import epicontrol as ec
from tests.cases import CASES, SETTINGS

SEIR = ec.load("seir")
COUNTS = ec.Model.from_flows(
    ["S -> I: β*S*I", "I -> R: γ*I"],
    parameters={"β": 4e-10, "γ": 0.2, "N": 1.4e9, "covered": {"value": 0.25, "range": (0, 1)}},
    initial={"S": "N - V - I", "I": 10, "R": 0, "V": "covered*(N - I)"},
    infected=["I"],
)


def same(expression, text, model):
    return sp.simplify(expression - model.expression(text)) == 0


def two_groups():
    return ec.stratify(
        SEIR, {"young": 0.4, "old": 0.6}, contacts=[[2, 0.5], [0.5, 1]], parameters={"gamma": [0.1, 0.05]}
    )


@pytest.mark.parametrize(("name", "setting"), SETTINGS)
def test_indices_are_those_of_the_published_r0(name, setting):
    model = CASES[name].model(setting)
    r0, values = model.expression(CASES[name].r0), {sp.Symbol(n): v for n, v in model.parameters.items()}
    if isinstance(r0, sp.Max):
        r0 = max(r0.args, key=lambda branch: branch.subs(values))
    expected = {str(p): float((p * r0.diff(p) / r0).subs(values)) for p in values}
    result = ec.sensitivity_indices(model)
    assert dict(result) == pytest.approx(expected, abs=1e-10)
    assert {n: float(e.subs(values)) for n, e in result.expressions.items()} == pytest.approx(
        expected, abs=1e-10
    )
    assert np.all(np.diff(np.abs(list(result.values()))) <= 1e-9)


def test_an_input_at_rest_has_a_derivative_and_no_index():
    result = ec.sensitivity_indices(SEIR, ["u", "beta"])
    assert list(result.items()) == [("beta", 1), ("u", 0)]
    assert result.derivatives["u"] == pytest.approx(-result.reproduction_number / 0.001)
    assert same(ec.sensitivity_indices(SEIR.with_parameters(u=0.002)).expressions["u"], "-u/(mu + u)", SEIR)


def test_parameters_act_through_the_initial_state_of_a_closed_population():
    result = ec.sensitivity_indices(COUNTS)
    assert dict(result) == pytest.approx({"β": 1, "γ": -1, "N": 1, "covered": -1 / 3}, abs=1e-7)


@pytest.mark.parametrize("initial", [None, {"S": "N - 1", "I": 1, "R": 0}])
def test_the_size_of_a_population_cancels_from_standard_incidence(initial):
    equations = {"S": "-b*S*I/N", "I": "b*S*I/N - g*I", "R": "g*I"}
    model = ec.Model.from_equations(
        equations, parameters={"b": 2, "g": 1, "N": 2e8}, initial=initial, infected="I"
    )
    assert ec.sensitivity_indices(model)["N"] == pytest.approx(0, abs=1e-9)
    assert ec.sensitivity_indices(model).expressions["N"] == 0


def test_a_tie_between_strains_has_no_derivative():
    with pytest.raises(ec.UndecidedError, match="tie"):
        ec.sensitivity_indices(CASES["two_strain_superinfection"].model().with_parameters(beta1=2))


def test_a_stratified_model_against_differences():
    model = two_groups()
    result, r0 = ec.sensitivity_indices(model), ec.reproduction_number(model).value
    for name, value in model.parameters.items():
        above, below = (
            ec.reproduction_number(model.with_parameters({name: value * k})).value for k in (1.0001, 0.9999)
        )
        assert result[name] == pytest.approx((above - below) / 2e-4 / r0, abs=1e-6)
    assert result["gamma"] == pytest.approx(result["gamma_young"] + result["gamma_old"])
    assert result.expressions == {}
    rate = ec.critical_value(model, "u")
    assert rate.value == pytest.approx(0.001 * (r0 - 1))
    assert rate.expression is None


def test_the_critical_vaccination_rate_of_the_vesta_model():
    model = ec.load("sir_vital")
    rate = ec.critical_value(model, "v")
    assert float(rate) == pytest.approx((1.13 / (1 / 156 + 0.0701) - 1) / 156, rel=1e-12)
    assert same(rate.expression, "mu*(beta/(mu + alpha + gamma) - 1)", model)
    assert (rate.controlled, rate.current) == ("above", 0)
    assert ec.critical_value(model, "beta").controlled == "below"


@pytest.mark.parametrize(
    ("name", "parameter", "formula"),
    [
        ("ross_macdonald", "a", "sqrt(r*mu/(m*b*c))"),
        ("virus_in_host", "beta", "d*delta*c/(s*p)"),
        ("sis_vaccination", "phi", "(mu + theta)*(beta - mu - gamma)/(mu + gamma - sigma*beta)"),
        ("two_strain_superinfection", "beta2", "b + gamma2"),
    ],
)
def test_critical_values_in_closed_form(name, parameter, formula):
    model = CASES[name].model()
    result, expected = ec.critical_value(model, parameter), model.expression(formula).subs(model.parameters)
    assert result.value == pytest.approx(float(expected), rel=1e-10)
    assert float(result.expression.subs(model.parameters)) == pytest.approx(float(expected), rel=1e-10)
    assert result.expression.free_symbols == model.expression(formula).free_symbols


def test_the_herd_immunity_threshold_in_head_counts():
    assert ec.critical_value(COUNTS, "covered").value == pytest.approx(1 - 1 / 2.8, abs=1e-7)


def sis(rate, **parameters):
    return ec.Model.from_equations({"I": f"{rate}*I*(1 - I) - I"}, parameters=parameters, infected="I")


def test_a_rate_that_is_not_polynomial():
    result = ec.critical_value(sis("b*exp(-m*d)", b=3, m=0.1, d=2), "d")
    assert result.value == pytest.approx(10 * math.log(3), rel=1e-12)
    assert str(result.expression) == "log(b)/m"


def test_rates_raised_to_the_order():
    model = ec.fractional(ec.load("sir"), 0.9, rates=["beta", "gamma"])
    assert ec.sensitivity_indices(model)["order"] == pytest.approx(0.9 * math.log(2))
    assert str(ec.critical_value(model, "beta").expression) == "gamma"
    with pytest.raises(ec.InfeasibleError):
        ec.critical_value(model, "order")


def test_every_crossing_is_found():
    model = sis("3*x/(1 + x^2)", x=2)
    result = ec.critical_value(model, "x")
    assert result.values == pytest.approx([(3 - 5**0.5) / 2, (3 + 5**0.5) / 2])
    assert (result.value, result.controlled) == (result.values[1], "above")
    assert ec.critical_value(model, "x", (0, 1)).controlled == "below"
    assert "also crosses" in str(result)


def test_a_crossing_at_the_end_of_the_range():
    result = ec.critical_value(sis("(2 - x)", x={"value": 0.5, "range": (0, 1)}), "x")
    assert (result.value, result.controlled) == (1, "above")


def test_no_crossing_is_an_error_that_says_how_far_r0_goes():
    with pytest.raises(ec.InfeasibleError, match=r"stays between 1\.5 and 30"):
        ec.critical_value(ec.load("sir_vital").with_parameters(beta=30 * (1 / 156 + 0.0701)), "mask")
    closed = ec.Model.from_flows(
        ["S -> I: S*I", "I -> R: I/2", "S -> R: v*S"],
        parameters={"v": 0},
        initial={"S": 1, "I": 0, "R": 0},
        infected="I",
    )
    with pytest.raises(ec.InfeasibleError, match="jumps across 1 at v = 0,"):
        ec.critical_value(closed, "v")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ec.critical_value(SEIR, "betta"), "Did you mean 'beta'"),
        (lambda: ec.critical_value(ec.load("saird"), "c1"), "is a definition"),
        (lambda: ec.critical_value(SEIR, "u", (0, 2)), "only be from 0 to 1"),
        (lambda: ec.critical_value(SEIR, "u", (1, 0)), "empty"),
        (lambda: ec.critical_value(SEIR, "u", 1), "not an interval"),
        (lambda: ec.critical_value("seir", "u"), "not a model"),
        (lambda: ec.sensitivity_indices(SEIR, ["S"]), "unknown parameter"),
        (lambda: ec.sensitivity_indices(SEIR, 3), "not a list"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ec.InputError, match=message):
        call()


def test_views():
    indices, rate = pickle.loads(pickle.dumps((ec.sensitivity_indices(SEIR), ec.critical_value(SEIR, "u"))))
    assert "-0.986188" in str(indices)
    assert json.loads(json.dumps(indices.to_dict()))["expressions"]["gamma"] == "-gamma/(gamma + mu)"
    bars = indices.plot(ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars][::-1] == list(indices.values())
    assert "0.00295866" in str(rate)
    assert json.loads(json.dumps(rate.to_dict()))["controlled"] == "above"
    u, r0 = rate.plot(ax=Figure().subplots()).lines[0].get_data()
    assert r0 == pytest.approx(3.95866 * 0.001 / (0.001 + u), rel=1e-5)
