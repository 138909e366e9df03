import json
import math
import pickle

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from tests.feedback.plants import INTEGRATOR, plant

VITAL = ec.load("sir_vital")


def capped(**options):
    problem = ec.OptimalControl(VITAL, cost="mask^2", horizon=8, constraints=["i <= 0.05"], inputs=["mask"])
    return ec.MPC(problem, period=1, **options)


@pytest.fixture(scope="module")
def tracking():
    cost = "(i/0.04 - 1)^2 + (mask - 0.87)^2"
    return ec.MPC(ec.OptimalControl(VITAL, cost=cost, horizon=8, inputs=["mask"], period=1))


@pytest.fixture(scope="module")
def regulator():
    return ec.MPC(ec.OptimalControl(INTEGRATOR.with_initial(x=1), cost="x^2 + u^2", horizon=12), period=0.5)


@settings(max_examples=8)
@given(st.floats(0.1, 10))
def test_a_step_is_the_sampled_linear_quadratic_regulator(regulator, x):
    h = 0.5
    gain = control.dlqr([[1]], [[h]], [[h]], [[h + h**3 / 3]], [[h**2 / 2]])[0].item()
    assert regulator.step({"x": x}).inputs["u"] == pytest.approx(-gain * x, rel=1e-5)


def test_the_cost_of_a_run_is_that_of_the_open_loop_optimum(regulator):
    held = ec.OptimalControl(INTEGRATOR.with_initial(x=1), cost="x^2 + u^2", horizon=12, period=0.5)
    assert regulator.run(12).cost == pytest.approx(held.solve().cost, rel=1e-5)


def test_a_cap_is_kept_and_later_steps_start_warm(capfd):
    mpc = capped()
    response = mpc.run(70)
    assert response.peak("i").value == pytest.approx(0.05, rel=1e-3)
    assert response.meets_spec
    assert not response.failures
    assert mpc._planner._builds == 1
    assert np.median([decision.iterations for decision in response.decisions]) <= 10
    assert capfd.readouterr() == ("", "")


def test_a_soft_constraint_that_starts_violated_is_regained_and_reported():
    response = capped().run(60, plant=VITAL.with_initial(s=0.92, i=0.08))
    assert response.at(0.5)["mask"] == pytest.approx(0.95, abs=1e-5)
    assert response.final["i"] <= 0.05 * 1.001
    assert (response.missed, response.failures) == (("i <= 0.05",), ())
    assert any("gave way" in warning for warning in response.warnings)


@pytest.mark.parametrize(
    ("fallback", "expected"), [("plan", [0.5, 0, 0]), ("hold", [1, 1, 1]), (-0.3, [-0.3] * 3)]
)
def test_a_failed_step_takes_the_fallback(fallback, expected):
    model = plant({"x": "u"}, limits=(-1, 1))
    problem = ec.OptimalControl(model, cost="-x", horizon=3, constraints=["x <= 1.5"], period=1)
    mpc = ec.MPC(problem, penalty=None, fallback=fallback)
    assert mpc.step([0]).inputs["u"] == pytest.approx(1, abs=1e-5)
    failed = [mpc.step([9], time) for time in (1, 2, 3)]
    assert not any(decision.converged for decision in failed)
    assert [decision.inputs["u"] for decision in failed] == pytest.approx(expected, abs=1e-4)


def test_failed_steps_are_reported():
    model = plant({"x": "u"}, {"x": 4}, limits=(-1, 1))
    problem = ec.OptimalControl(model, cost="u^2", horizon=2, constraints=["x <= 2.5"], period=1)
    response = ec.MPC(problem, penalty=None, fallback=-1).run(4)
    assert [decision.time for decision in response.failures] == [0, 1]
    assert "2 of 4 steps failed" in str(response)


def test_with_a_true_model_the_estimator_undoes_the_delay(tracking):
    late, at_once = tracking.run(15, output="force", delay=2.5), tracking.run(15)
    assert late["i"] == pytest.approx(at_once["i"], rel=1e-4)
    assert late.estimates["s"][-1] == pytest.approx(late.at(14)["s"], rel=1e-5)


@pytest.mark.parametrize("beta", [0.904, 1.356])
def test_a_wrong_rate_is_learnt_from_late_and_noisy_reports(tracking, beta):
    options = {"plant": {"beta": beta}, "output": "i", "delay": 1, "noise": 5e-5}
    response = tracking.run(40, estimate="beta", requirements="0.039 <= i <= 0.041 from 20", **options)
    assert response.meets_spec
    assert response.estimates["beta"][-1] == pytest.approx(beta, rel=0.05)
    copy = pickle.loads(pickle.dumps(response))
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False))["failures"] == 0
    assert "Last estimate of beta" in str(copy)


def test_a_plant_with_other_compartments(tracking):
    latent = ec.Model.from_flows(
        ["s -> e: 1.13*(1 - mask)*s*i", "e -> i: 3*e", "i ->: 0.0765*i", "-> s: (1 - s)/156"],
        initial={"s": 0.999, "e": 0, "i": 0.001},
        inputs={"mask": (0, 0.95)},
        infected=["e", "i"],
    )
    response = pickle.loads(pickle.dumps(tracking)).run(40, plant=latent, output="i")
    assert response.final["i"] == pytest.approx(0.04, rel=0.03)
    with pytest.raises(ec.InputError, match="plant: output: unknown name 'r'"):
        tracking.run(5, plant=latent)


def test_a_budget_is_spent_once_and_a_schedule_is_foreseen():
    model = plant({"x": "k*u"}, limits=(0, 1), parameters={"k": 0})
    problem = ec.OptimalControl(
        model, cost="u^2/100 - k*u", horizon=6, budgets={"u": 2}, schedules={"k": {3: 1}}, period=1
    )
    response = ec.MPC(problem).run(12)
    assert response.at(3)["x"] == 0
    assert 1 < response.integral("u") <= 2 + 1e-4
    assert response.integral("u") == pytest.approx(response.final["x"], abs=1e-4)
    assert response.checks[0].value == pytest.approx(response.integral("u"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mpc: ec.MPC(VITAL), "not a problem"),
        (
            lambda mpc: ec.MPC(ec.OptimalControl(INTEGRATOR, cost="u^2", horizon=1)),
            "sampling period is missing",
        ),
        (lambda mpc: ec.MPC(mpc.problem, fallback="zero"), "not a fallback"),
        (lambda mpc: ec.MPC(mpc.problem, fallback=2), "outside the limits"),
        (lambda mpc: mpc.step({"s": 1, "i": 0}), "value of r is missing"),
        (lambda mpc: mpc.step([1, 0, math.nan]), "not a finite number"),
        (lambda mpc: mpc.run(5, estimate="bet"), "Did you mean 'beta'"),
        (lambda mpc: mpc.run(5, plant=ec.fractional(VITAL, 0.9)), "Caputo"),
    ],
)
def test_bad_arguments(tracking, call, message):
    with pytest.raises(ec.InputError, match=message):
        call(tracking)
