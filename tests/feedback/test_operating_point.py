import json
import pickle

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epicontrol as ec
from tests.feedback.plants import plant

VITAL = ec.load("sir_vital")


def test_the_mask_that_holds_four_per_cent():
    point = ec.operating_point(VITAL, input="mask", output="i", setpoint=0.04)
    assert point.inputs == pytest.approx({"u": 1, "mask": 0.870588, "v": 0}, abs=5e-7)
    assert point.state["s"] == pytest.approx(0.5232)
    assert point.stable
    transfer = ec.linearize(point.model, at=point).tf
    assert transfer.num[0][0] == pytest.approx([-0.02365, -0.0001516], rel=3e-4)
    assert transfer.den[0][0] == pytest.approx([1, 0.01226, 0.000447], rel=1e-3)
    assert "0.870588" in str(pickle.loads(pickle.dumps(point)))
    assert json.loads(json.dumps(point.to_dict()))["setpoint"] == {"i": 0.04}


def test_the_endemic_state_is_found_from_beside_the_disease_free_one():
    model = ec.Model.from_equations(
        {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
        parameters={"beta": 0.5, "gamma": 0.1, "mu": 0.01},
        initial={"S": 0.99, "I": 0.01},
        infected=["I"],
    )
    point = ec.operating_point(model, input="beta", output="S", setpoint=0.22)
    assert point.inputs["beta"] == pytest.approx(0.5)
    assert point.state["I"] == pytest.approx(0.01 * 0.78 / 0.11)


def test_no_root_is_no_success():
    with pytest.raises(ec.ConvergenceError, match="no steady state"):
        ec.operating_point(plant({"x": "x^2 + 1", "y": "u + x - y"}), output="y", setpoint=1)


def test_an_epidemic_without_births_has_no_operating_point():
    with pytest.raises(ec.ConvergenceError):
        ec.operating_point(ec.load("sir"), input="beta", output="I", setpoint=0.01)


def test_a_set_point_beyond_the_input_says_what_it_would_take():
    with pytest.raises(ec.InfeasibleError, match=r"mask = -0\.\d+, outside its range \[0, 0.95\]"):
        ec.operating_point(VITAL, input="mask", output="i", setpoint=0.08)


@given(st.floats(0, 9.2), st.floats(1e-5, 0.05))
def test_a_closed_population_of_any_size_with_a_counter(exponent, share):
    total = 10**exponent
    model = ec.Model.from_flows(
        ["S -> I: β*(1 - u)*S*I/N", "I -> R: I/5", "R -> S: R/200", "-> C: β*(1 - u)*S*I/N"],
        initial={"S": total * 0.999, "I": total * 0.001, "R": 0, "C": 0},
        parameters={"β": 50},
        definitions={"N": "S + I + R"},
        inputs={"u": (0, 1)},
        infected=["I"],
    )
    point = ec.operating_point(model, output="I/N", setpoint=share / 2.2)
    susceptible = 1 - 41 * share / 2.2
    assert point.state["S"] == pytest.approx(total * susceptible, rel=1e-8)
    assert point.inputs["u"] == pytest.approx(1 - 0.2 / 50 / susceptible, rel=1e-8)
    assert len(point.eigenvalues) == 2


def test_a_guess_chooses_among_several():
    model = plant({"x": "u - x"})
    points = [ec.operating_point(model, output="x^2", setpoint=4, guess={"x": sign}) for sign in (1, -1)]
    assert [point.inputs["u"] for point in points] == pytest.approx([2, -2])
    assert points[0].others == 1


def test_two_inputs_set_two_outputs():
    point = ec.operating_point(VITAL, input=["mask", "v"], output=["i", "s"], setpoint={"s": 0.3, "i": 0.01})
    assert point.inputs["mask"] == pytest.approx(1 - (0.0701 + 1 / 156) / (1.13 * 0.3))
    assert point.inputs["v"] == pytest.approx((0.7 / 156 - (0.07 + 1 / 156) * 0.01) / 0.3)


def test_the_export_simulates_as_the_model_does():
    system = pickle.loads(pickle.dumps(ec.to_nonlinear_system(VITAL, input="mask", output=["i", "force"])))
    t, start = np.linspace(0, 60, 61), list(VITAL.initial.values())
    options = {"rtol": 1e-10, "atol": 1e-13}
    theirs = control.input_output_response(
        system, t, 0.5, start, params={"beta": 0.9}, solve_ivp_kwargs=options
    )
    ours = ec.simulate(VITAL, 60, inputs={"mask": 0.5, "beta": 0.9}, times=t)
    assert theirs.outputs == pytest.approx(np.array([ours["i"], ours["force"]]), rel=1e-6)
    assert ec.to_nonlinear_system(VITAL).output_labels == ["s", "i", "r", "force"]
    assert ec.to_nonlinear_system(ec.load("si")).nstates == len(ec.load("si").states)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: ec.operating_point(model, input="mask", output="i", setpoint=0.04),
        lambda model: ec.Loop(model, -1, input="mask", output="i", setpoint=0.04),
        ec.to_nonlinear_system,
    ],
)
def test_a_caputo_model_is_refused_by_name(call):
    with pytest.raises(ec.InputError, match="Caputo"):
        call(ec.fractional(VITAL, 0.9))
