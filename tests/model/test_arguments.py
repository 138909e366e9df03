"""The one reader of input=, output=, at= and inputs=."""

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.model import arguments as read

SIS = ec.Model.from_flows(
    ["S -> I: (1 - u)*beta*S*I", "I -> S: gamma*I"],
    parameters={"beta": 0.5, "gamma": "1/3"},
    inputs={"u": (0, 1)},
    initial={"S": 0.99, "I": 0.01},
    infected=["I"],
)


@pytest.fixture(scope="module")
def two_groups():
    return ec.stratify(SIS, ["a", "b"], contacts=np.eye(2), parameters={"gamma": [0.2, 0.4]})


def test_the_only_input_and_infected_state_are_the_defaults():
    assert (read.read_input(SIS, None), read.read_output(SIS, None)) == ("u", "I")


@pytest.mark.parametrize("given", ["beta", sp.Symbol("beta"), ["beta"], np.array(["beta"])])
def test_a_parameter_becomes_an_input_with_its_value(given):
    model, names = read.read_inputs(SIS, given)
    assert names == (read.read_input(SIS, given),) == ("beta",)
    assert model.inputs == {"u": 0, "beta": 0.5}


def test_a_common_input_moves_every_group_by_as_much(two_groups):
    members = read.input_members(two_groups, "gamma")
    model, _ = read.read_inputs(two_groups, "gamma")
    assert model.inputs["gamma"] == pytest.approx(0.3)
    assert [float(model.expression(name).subs("gamma", 1)) for name in members] == [0.9, 1.1]


def test_an_output_keeps_its_text():
    S, I = sp.symbols("S I")
    assert read.read_outputs(SIS, ["I +S", S**2]).popitem()[1] == S**2
    assert read.read_outputs(SIS, "I +S") == {"I +S": I + S}


@pytest.mark.parametrize(
    ("reader", "given", "message"),
    [
        (read.read_input, ["u", "beta"], "one input, not 2"),
        (read.read_inputs, ["u", sp.Symbol("u")], "each input once"),
        (read.read_inputs, [], "each input once"),
        (read.read_inputs, "betta", "Did you mean 'beta'"),
        (read.read_outputs, "J", "output: .*'J'"),
        (read.read_state, {"S": 1}, "value of I is missing"),
        (read.read_state, [1, 2, 3], "not a point of the 2 states"),
        (read.read_state, "SI", "not a point of the 2 states"),
        (read.read_schedules, {"S": 1}, "inputs: unknown input or parameter"),
    ],
)
def test_refusals(reader, given, message):
    with pytest.raises(ec.InputError, match=message):
        reader(SIS, given)


def test_a_table_sets_values_beside_the_states():
    at = {"S": "gamma/beta", sp.Symbol("I"): 0.5, "u": 0.25, "beta": 1}
    model, rest = read.read_point(SIS, at)
    assert (model.inputs["u"], model.parameters["beta"]) == (0.25, 1)
    assert read.state_values(model, read.read_state(model, rest)) == {"S": 1 / 3, "I": 0.5}
    assert "beta" in read.read_point(SIS, at, parameters=False)[1]


def test_a_result_brings_its_inputs():
    point = ec.operating_point(SIS, setpoint=1 / 6)
    model, state = read.read_point(SIS, point)
    assert model.inputs["u"] == pytest.approx(0.2)
    assert state == pytest.approx({"S": 5 / 6, "I": 1 / 6})


def test_a_default_fills_only_what_is_left_out():
    assert read.read_state(SIS, {"S": 2}, {"S": sp.S(7), "I": sp.S(3)}) == {"S": 2, "I": 3}


def test_schedules_go_into_the_model_where_they_can():
    model, left = read.read_schedules(SIS, {"u": "1/2", "beta": "1 + t", "gamma": {10: 0.1}})
    assert left == {"gamma": {10: 0.1}}
    assert model.inputs == {"u": 0.5, "gamma": 1 / 3}
    assert model.expression("beta") == 1 + sp.Symbol("t")
