"""The loop's dynamics, against closed forms and other solvers."""

import math

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epicontrol as ec
from tests.feedback.plants import INTEGRATOR, LAG, MASK_REQUIREMENTS, mask_loop, plant, vesta_loop

PI = control.tf([2, 3], [1, 0])


def test_the_published_controller_commands_negative_births():
    response = vesta_loop(limits=(None, None)).run()
    assert response.lowest("u").value == pytest.approx(-483, abs=0.5)
    assert response.lowest("s").value == pytest.approx(-0.137, abs=5e-4)
    assert [text[0] for text in response.impossible] == ["s", "u"]
    assert response.missed == ("possible",)


def test_the_published_controller_is_slow_when_births_cannot_be_negative():
    response = vesta_loop().run(spec=ec.Spec(settling_time=4, overshoot=10))
    assert response.metrics.settling_time == pytest.approx(9.66, abs=0.005)
    assert response.missed == ("settling_time",)
    assert response.time_at_limits["u"] > 3
    assert response.departure > 0.5


def test_a_small_step_gives_the_linear_figures():
    response = vesta_loop(step=1e-5).run(spec=ec.Spec(phase_margin=68, gain_margin_db=20))
    assert response.metrics[:4] == pytest.approx((0.4437, 4.265, 9.776, 0.00462), rel=3e-4, abs=5e-6)
    assert response.checks[0].value == pytest.approx(68.24, abs=0.01)
    assert response.departure < 1e-3
    assert response.warnings == ()


@pytest.mark.parametrize("beta", [0.904, 1.13, 1.356])
def test_the_reference_mask_policy(beta):
    required = ["i <= 0.0514", "abs(i - 0.04) <= 0.002 from 117", *MASK_REQUIREMENTS]
    assert mask_loop().run(300, inputs={"beta": beta}, requirements=required).meets_spec


@settings(max_examples=10)
@given(st.floats(0.2, 1.5), st.floats(0.1, 2), st.floats(0.5, 8))
def test_a_delay_follows_the_method_of_steps(gain, delay, horizon):
    exact = -sum(
        (-gain * (horizon - (k - 1) * delay)) ** k / math.factorial(k)
        for k in range(1, int(horizon / delay) + 2)
    )
    response = ec.Loop(INTEGRATOR, gain, setpoint=1, delay=delay).run(horizon, tolerance=1e-8)
    assert response.final["x"] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_the_error_is_within_the_tolerance_with_limits_and_a_delay(tolerance):
    loop = mask_loop(control.tf([-30, -0.5], [1, 0]))
    rough, exact = loop.run(100, tolerance=tolerance), loop.run(100, tolerance=2e-7)
    assert rough.time_at_limits["mask"] > 0
    assert np.abs(rough["i"] - exact["i"]).max() <= tolerance * np.ptp(exact["i"])


@pytest.mark.parametrize("controller", [PI, control.ss(PI), control.tf([1, 4, 2], [0.01, 1, 0])])
def test_a_linear_model_responds_as_python_control_says(controller):
    response = ec.Loop(LAG, controller, setpoint=1, bias=0).run(5, tolerance=1e-7)
    expected = control.step_response(control.feedback(controller * control.tf(1, [1, 1])), response.t).outputs
    assert response["x"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("late", [0, 2])
def test_a_sampled_loop_is_the_discrete_one(late):
    discrete = control.c2d(PI / 4, 0.25, "tustin")
    held = control.c2d(control.tf(1, [1, 1]), 0.25)
    closed = control.feedback(discrete * held, control.tf(1, [1] + [0] * late, 0.25))
    t = np.arange(21) / 4
    for controller, period in ((PI / 4, 0.25), (discrete, None)):
        response = ec.Loop(LAG, controller, setpoint=1, bias=0, period=period, delay=late / 4).run(
            5, tolerance=1e-8
        )
        assert [response.at(time)["x"] for time in t] == pytest.approx(
            control.step_response(closed, t).outputs, abs=1e-7
        )


@pytest.mark.parametrize(
    "options",
    [
        {"delay": 1},
        {"delay": 0},
        {"period": 2, "delay": 0.7, "noise": 1e-3, "seed": 3},
        {"period": 0.7, "delay": 1.75, "rate_limit": 0.3},
        {"period": 1, "delay": 1, "output": "force"},
    ],
)
def test_a_function_and_a_gain_give_the_same_run(options):
    changes = {"beta": {12.34: 1.5}, "v": lambda t: 0.001 * t / 40}
    gain = mask_loop(-12, bias=0.85, **options).run(40, inputs=changes, tolerance=1e-6)
    function = mask_loop(lambda t, y: 0.85 + 12 * (y - 0.04), **options).run(
        40, inputs=changes, tolerance=1e-5
    )
    assert function["i"] == pytest.approx(gain["i"], abs=2e-6)
    assert function.integral("mask*beta") == pytest.approx(gain.integral("mask*beta"), rel=1e-4)
    assert function.time_at_limits["mask"] == pytest.approx(gain.time_at_limits["mask"], abs=0.02)


def test_a_function_with_a_period_is_called_once_a_decision_in_order():
    calls = []

    def policy(t, state):
        calls.append((t, state["x"]))
        return {"u": 1}

    ec.Loop(INTEGRATOR, policy, period=1, delay=1.5).run(4)
    assert np.array(calls) == pytest.approx(np.array([(0, 0), (1, 0), (2, 0.5), (3, 1.5)]))


def test_a_nonlinear_python_control_system():
    system = control.nlsys(
        lambda t, c, e, _: e, lambda t, c, e, _: 2 * e + 3 * c, states=1, inputs=1, outputs=1
    )
    ours, linear = (ec.Loop(LAG, controller, setpoint=1).run(3) for controller in (system, PI))
    assert ours["x"] == pytest.approx(linear["x"], abs=1e-5)


def test_a_limit_and_the_time_at_it():
    response = ec.Loop(plant({"x": "u"}, limits=(-1, 1)), 2, setpoint=3).run(6)
    assert response.time_at_limits["u"] == pytest.approx(2.5, abs=1e-3)
    assert response.final["x"] == pytest.approx(3 - 0.5 * math.exp(-7), abs=1e-4)
    assert response.integral("u") == pytest.approx(response.final["x"], abs=1e-4)


def test_a_rate_limit():
    response = ec.Loop(INTEGRATOR, None, bias=1, rate_limit=0.5).run(4)
    assert [response.at(1)["u"], response.final["x"]] == pytest.approx([0.5, 3], abs=1e-4)
    assert response.time_at_rate_limit["u"] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("anti_windup", ["none", "clamping", "pause", 0.5])
def test_anti_windup_acts_on_the_integrator_alone(anti_windup):
    def rates(t, z):
        x, integral, lagged = z
        error = 3 - x
        command = 2 * error + integral + lagged
        u = np.clip(command, -1, 1)
        clamped = -error * ((command - u) * error > 0)
        extra = {"none": 0, 0.5: (u - command) / 0.5}.get(anti_windup, clamped)
        return u, error + extra, error - 4 * lagged

    controller = 2 + control.tf(1, [1, 0]) + control.tf(1, [1, 4])
    response = ec.Loop(INTEGRATOR, controller, setpoint=3, limits=(-1, 1), anti_windup=anti_windup).run(10)
    expected = solve_ivp(rates, (0, 10), [0, 0, 0], t_eval=response.t, rtol=1e-7, atol=1e-7).y[0]
    assert response["x"] == pytest.approx(expected, abs=1e-3)


def test_an_output_that_the_input_moves_at_once():
    response = ec.Loop(INTEGRATOR, 3, output="x + u", setpoint=1, bias=0).run(2, tolerance=1e-7)
    assert response["x"] == pytest.approx(1 - np.exp(-0.75 * response.t), abs=1e-6)
    curved = ec.Loop(INTEGRATOR, 3, output="x + u + u^3", setpoint=1, bias=0).run(2, tolerance=1e-7)
    assert curved["3*(1 - x - u - u^3)"] == pytest.approx(curved["u"], abs=1e-5)
    with pytest.raises(ec.InputError, match="algebraic loop"):
        ec.Loop(INTEGRATOR, -3, output="x + u", setpoint=1, bias=0).run(2)


def test_a_short_change_is_not_stepped_over():
    model = plant({"x": "-k*x + u"}, {"x": 1}, parameters={"k": 0})
    for change in ({200: 0.1, 207: 0}, "0.1*step(t - 200)*step(207 - t)"):
        response = ec.Loop(model, 0, setpoint=0, delay=0.9).run(365, inputs={"k": change})
        assert response.final["x"] == pytest.approx(0.49659, abs=1e-5)


def test_noise_has_its_size_and_its_seed():
    runs = [ec.Loop(plant({"x": "0"}), 1, setpoint=0, period=1, noise=2, seed=s).run(1000) for s in (1, 1, 2)]
    assert np.array_equal(runs[0]["u"], runs[1]["u"])
    assert not np.array_equal(runs[0]["u"], runs[2]["u"])
    assert runs[0]["u"].std() == pytest.approx(2, rel=0.1)


def test_state_feedback_with_two_inputs():
    model = ec.Model.from_equations(
        {"x": "u", "y": "v"}, initial={"x": 0, "y": 0}, inputs={"u": (None, None), "v": (None, None)}
    )
    matrix = control.tf([[[1], [0]], [[0], [2]]], [[[1], [1]], [[1], [1]]])
    for controller in (np.diag([1, 2]), matrix):
        response = ec.Loop(model, controller, input=["u", "v"], output=["x", "y"], setpoint=[1, 3]).run(1)
        assert [response.final["x"], response.final["y"]] == pytest.approx(
            [1 - 1 / math.e, 3 - 3 / math.e**2]
        )


def test_head_counts_give_the_run_of_fractions():
    def response(total):
        model = ec.Model.from_flows(
            ["S -> I: 0.4*(1 - u)*S*I/N", "I -> R: I/7", "R -> S: R/180"],
            initial={"S": 0.999 * total, "I": 0.001 * total, "R": 0},
            definitions={"N": "S + I + R"},
            inputs={"u": (0, 0.9)},
            infected=["I"],
        )
        controller = control.tf([-20 / total, -0.2 / total], [1, 0])
        return ec.Loop(model, controller, setpoint=0.01 * total, delay=3).run(300)

    assert response(1.4e9)["I"] / 1.4e9 == pytest.approx(response(1)["I"], rel=1e-8)


def test_a_blow_up_is_a_miss_and_stiffness_is_not():
    response = ec.Loop(plant({"x": "x^2 + u"}, {"x": 1}, (0, 0)), 1, setpoint=0).run(
        3, requirements="x <= 1e30"
    )
    assert response.t[-1] == pytest.approx(1, abs=1e-3)
    assert response.missed == ("x <= 1e30", "possible")
    assert "stops at t = 1" in str(response)
    assert ec.Loop(plant({"x": "3000*(u - x)"}), 1, setpoint=1).run(3).final["x"] == pytest.approx(1)
    with pytest.raises(ec.ConvergenceError, match="stiff"):
        ec.Loop(LAG, control.tf(1e9, [1, 1e9]), setpoint=1).run(100)


def test_an_on_off_policy_says_how_accurate_its_run_is():
    loop = ec.Loop(plant({"x": "if_else(x < 1, 300, -300) + u"}))
    response = loop.run(20)
    assert response.final["x"] == pytest.approx(1, abs=response.error)
    assert "accurate to 0.00" in response.warnings[0]
    relay = ec.Loop(INTEGRATOR, lambda t, y: y["x"] < 1, output="x", period=0.3).run(3)
    assert relay.final["x"] == pytest.approx(1.2)


def test_one_input_drives_every_group_of_a_stratified_model():
    model = ec.load("seir")
    options = {"output": "I", "setpoint": 0.005, "delay": 2}
    whole, split = (ec.Loop(m, -0.5, **options).run(200) for m in (model, ec.stratify(model, 3)))
    assert split["I"] == pytest.approx(whole["I"], rel=1e-4)
    assert split["u"] == pytest.approx(whole["u"], abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_badly_scaled_controller_is_sampled_quietly():
    lags = control.tf([50.0**8], np.poly([-50.0] * 8))
    response = ec.Loop(LAG, lags, setpoint=1, bias=0, period=0.05).run(20)
    assert response.final["x"] == pytest.approx(0.5, rel=1e-4)
