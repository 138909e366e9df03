import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfcx

import epicontrol as ec
from epicontrol.simulation.caputo.memory import BLOCK, Memory
from tests.simulation.caputo_cases import (
    RELAXATION,
    STIFF,
    THREE_ORDERS,
    adams,
    measured_order,
    mittag_leffler,
    relaxation,
    scalar,
    three_orders,
)

METHODS = ["predictor_corrector", "implicit"]
SAIRD = ec.fractional(ec.load("saird"), 0.994, tau=1.94)
DRIVEN = scalar("-u*y", 1, 0.5, inputs={"u": (0, 100)})


@pytest.mark.parametrize("method", [None, *METHODS])
def test_relaxation_at_half_order(method):
    run = ec.simulate(RELAXATION, 5, times=[0.5, 2.5, 5], method=method)
    assert run["y"] == pytest.approx([0.47684341626975324, 0.6912064432917165, 0.7676737056235349], abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_an_order_for_each_state(method):
    run = ec.simulate(THREE_ORDERS, 5, times=[0.5, 2.5, 5], method=method, tolerance=1e-6)
    for name, exact in three_orders(run.t).items():
        assert run[name] == pytest.approx(exact, abs=1e-6 * exact.max())


@pytest.mark.parametrize("method", METHODS)
def test_an_infinite_slope_at_the_start_gives_order_one_plus_q(method):
    runs = (ec.simulate(RELAXATION, 5, method=method, steps=steps) for steps in (8192, 16384))
    assert measured_order([run.final["y"] - relaxation(5) for run in runs]) == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_the_smallest_of_three_orders_sets_the_convergence(method):
    runs = (ec.simulate(THREE_ORDERS, 5, method=method, steps=steps) for steps in (2048, 4096))
    errors = [run.final["z"] - three_orders(5)["z"] for run in runs]
    assert measured_order(errors) == pytest.approx(1.2, abs=0.07)


@pytest.mark.parametrize("order", [0.4, 0.7, 1])
@pytest.mark.parametrize("method", METHODS)
def test_a_smooth_rate_gives_each_method_its_full_order(method, order):
    # y = t^(3 + q), so that D^q y is a multiple of t^3.
    model = scalar(f"gamma({4 + order})/6*t^3 + t^{3 + order} - y", 0, order)
    errors = [ec.simulate(model, 1, method=method, steps=steps).final["y"] - 1 for steps in (1024, 2048)]
    assert measured_order(errors) == pytest.approx(2 if method == "implicit" else 1 + order, abs=0.06)


def test_saird_on_day_60():
    printed = ec.simulate(SAIRD, 60, method="predictor_corrector", steps=600)
    assert (printed.final["D"], printed.final["C"]) == pytest.approx((37046.4170, 513069.0766), abs=1e-4)
    assert printed.steps == 600
    limit = ec.simulate(SAIRD, 60).final
    assert limit["D"] == pytest.approx(37047.13, abs=0.005)
    assert limit["C"] == pytest.approx(513078.7, abs=0.05)
    assert printed.error == pytest.approx(1 - printed.final["C"] / limit["C"], rel=0.1)


@settings(max_examples=12)
@given(st.lists(st.floats(0.3, 1), min_size=2, max_size=2), st.integers(150, 260))
def test_the_fast_history_agrees_with_the_whole_sum(orders, steps):
    model = ec.Model.from_equations({"x": "cos(t) - x*y/4", "y": "(x - y)/2"}, initial={"x": 1, "y": 2})
    times = np.linspace(0, 3, steps + 1)
    run = ec.simulate(model, 3, order=orders, method="predictor_corrector", steps=steps, times=times)
    whole = adams(
        lambda t, v: np.array([math.cos(t) - v[0] * v[1] / 4, (v[0] - v[1]) / 2]), [1, 2], orders, 3, steps
    )
    assert np.c_[run["x"], run["y"]] == pytest.approx(whole, abs=1e-10)


@given(st.floats(0.01, 1), st.floats(-3, 6))
def test_the_memory_integrates_a_constant_over_ten_decades(order, exponent):
    horizon = 10**exponent
    memory, elapsed = Memory(np.array([order]), horizon, horizon * 1e-12), 0
    for step in horizon * np.logspace(-12, -2, 11):
        last = memory.known(step, np.ones(1))[-1] + memory.weights(step).sum()
        memory.record(step, np.ones((BLOCK + 1, 1)))
        elapsed += BLOCK * step
        assert last[0] == pytest.approx(elapsed**order / math.gamma(1 + order), rel=1e-11, abs=0)


def test_explicit_steps_on_a_stiff_model_are_an_error():
    with pytest.raises(ec.ConvergenceError, match=r"unstable.*implicit"):
        ec.simulate(STIFF, 5, method="predictor_corrector", steps=500)


def test_a_stiff_model_turns_implicit():
    fixed, free = ec.simulate(STIFF, 5, steps=500), ec.simulate(STIFF, 5)
    assert fixed.method == free.method == "implicit"
    assert fixed.final["y"] == pytest.approx(0.0126125, abs=1e-5)
    assert free.final["y"] == pytest.approx(0.0126125, abs=5e-8)


@pytest.mark.parametrize("steps", [*range(1000, 2700, 150), 3500, 5000, 8000])
def test_no_run_near_the_stability_limit_is_worse_than_it_says(steps):
    try:
        run = ec.simulate(STIFF, 5, method="predictor_corrector", steps=steps)
    except ec.ConvergenceError:
        assert steps <= 3500
    else:
        assert np.abs(run["y"] - erfcx(20 * np.sqrt(run.t))).max() <= run.error <= 0.2


@pytest.mark.parametrize("rate", [1, 1e3, 1e6])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_the_tolerance_holds_between_the_nodes_too(rate, tolerance):
    times = np.geomspace(5e-6, 5, 400)
    run = ec.simulate(scalar(f"-{rate}*y", 1, 0.5), 5, tolerance=tolerance, times=times)
    assert np.abs(run["y"] - erfcx(rate * np.sqrt(times))).max() <= run.error <= tolerance


@settings(max_examples=10)
@given(st.floats(0.3, 1), st.floats(-2, 1))
def test_a_linear_model_follows_the_mittag_leffler_function(order, rate):
    exact = mittag_leffler(order, rate * 2**order)
    model = scalar("k*y", 1e9, order, parameters={"k": {"value": round(rate, 14), "range": (-2, 1)}})
    assert ec.simulate(model, 2).final["y"] / 1e9 == pytest.approx(exact, abs=1e-7 * max(exact, 1))


@pytest.mark.parametrize("method", METHODS)
def test_order_one_finds_the_classical_outbreak_from_a_tiny_seed(method):
    model = ec.Model.from_flows(["S -> I: S*I/2", "I -> R: I/4"], initial={"S": 1, "I": 1e-8, "R": 0})
    run = ec.simulate(model, 365, order=1, method=method)
    assert run.method == method
    assert run["I"] == pytest.approx(ec.simulate(model, 365)["I"], abs=1e-7)
    assert run.peak("I").value == pytest.approx(0.15342, abs=1e-5)


def test_long_implicit_steps_do_not_damp_an_outbreak():
    model = ec.Model.from_flows(["S -> I: 400*S*I", "I -> R: I"], initial={"S": 1, "I": 1e-8, "R": 0})
    with pytest.raises(ec.ConvergenceError):
        ec.simulate(model, 100, order=0.5, method="implicit", steps=100)


@pytest.mark.parametrize("steps", [None, 100, 365])
@pytest.mark.parametrize("pulse", [{200: 0.1, 207: 0}, "0.1*(step(t - 200) - step(t - 207))"])
def test_a_short_input_is_remembered(pulse, steps):
    run = ec.simulate(scalar("u", 0, 0.6, inputs={"u": (0, 1)}), 365, inputs={"u": pulse}, steps=steps)
    assert run.final["y"] == pytest.approx(0.1 * (165**0.6 - 158**0.6) / math.gamma(1.6), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_function_of_the_state_acts_as_its_expression(method):
    laws = (lambda t, state: 2 * state["y"] + t, "2*y + t")
    a, b = (ec.simulate(DRIVEN, 2, inputs={"u": law}, method=method, steps=200) for law in laws)
    assert a["y"] == pytest.approx(b["y"], abs=1e-9)
    assert a["u"] == pytest.approx(b["u"], abs=1e-8)


def test_a_function_of_the_state_is_not_blamed_for_a_trial_step():
    run = ec.simulate(DRIVEN, 5, inputs={"u": lambda t, state: 20 * math.sqrt(state["y"])}, tolerance=1e-4)
    assert run.final["y"] == pytest.approx(ec.simulate(scalar("-20*y^1.5", 1, 0.5), 5).final["y"], abs=1e-4)
    with pytest.raises(ec.InputError, match="outside its range"):
        ec.simulate(DRIVEN, 5, inputs={"u": lambda t, state: state["y"] - t})


def test_a_switch_on_the_state_reports_the_error_that_it_reached():
    # The rate halves at y = 1, which y = t^q / Gamma(1 + q) reaches at a known time.
    run = ec.simulate(scalar("if_else(y < 1, 1, 0.9)", 0, 0.9), 3)
    exact = (3**0.9 - 0.1 * (3 - math.gamma(1.9) ** (1 / 0.9)) ** 0.9) / math.gamma(1.9)
    assert run.error < 1e-3
    assert run.final["y"] == pytest.approx(exact, rel=max(3 * run.error, 1e-6))


def test_a_closed_population_stays_closed():
    run = ec.simulate(SAIRD, 600, order=0.8)
    assert np.ptp(run["S + A + I + R + D"]) < 1e-11 * run["S"][0]


@pytest.mark.parametrize("steps", [None, 100])
def test_a_blow_up_is_an_error(steps):
    with pytest.raises(ec.ConvergenceError, match="no finite solution"):
        ec.simulate(scalar("y^2", 1, 0.6), 30, steps=steps)


def test_a_tolerance_is_checked_on_a_given_grid():
    with pytest.raises(ec.ConvergenceError, match="has not converged"):
        ec.simulate(RELAXATION, 5, steps=100, tolerance=1e-6)


@pytest.mark.parametrize("options", [{"steps": 0}, {"steps": 10**8}, {"steps": 2.5}, {"tolerance": 1e-13}])
def test_limits_are_refused(options):
    with pytest.raises(ec.InputError):
        ec.simulate(RELAXATION, 5, **options)


def test_a_run_pickles():
    run = pickle.loads(pickle.dumps(ec.simulate(RELAXATION, 5)))
    assert run.at(1.2345)["y"] == pytest.approx(relaxation(1.2345), abs=1e-7)
