import math

import control as ct
import numpy as np
import pytest
from hypothesis import given
from scipy import optimize, stats

import epicontrol as ec
from epicontrol.linear.figures import measure_step
from tests.linear.oracles import THESIS_PLANT, VESTA_LEAD, grid_step, read_off, rotated, s, systems


@pytest.mark.parametrize("rate", [1e-9, 1, 1e9])
@pytest.mark.parametrize("gain", [1e-12, -3, 1e9])
def test_first_order_on_any_scale(rate, gain):
    step = ec.step_metrics(gain * rate / (s + rate))
    assert step.rise_time * rate == pytest.approx(math.log(9), rel=1e-10)
    assert step.settling_time * rate == pytest.approx(math.log(50), rel=1e-10)
    assert (step.overshoot, step.peak_time) == (0, math.inf)
    assert step.final_value / gain == pytest.approx(1)


def test_a_slow_pole_beside_a_zero():
    step = ec.step_metrics((s + 1.1e-4) / ((s + 1) * (s + 1e-4)))
    assert step.rise_time == pytest.approx(4.485, abs=5e-4)
    assert step.settling_time == pytest.approx(1e4 * math.log(0.1 / 0.9999 / 0.022))


def test_the_vesta_closed_loop_settles():
    assert ec.step_metrics(ct.feedback(VESTA_LEAD * THESIS_PLANT)).settling_time == pytest.approx(
        3.950, abs=5e-4
    )


@pytest.mark.parametrize("damping", [1e-3, 0.1, 0.5, 0.9])
def test_second_order_peak(damping):
    step, damped = ec.step_metrics(1 / (s**2 + 2 * damping * s + 1)), math.sqrt(1 - damping**2)
    assert step.overshoot == pytest.approx(100 * math.exp(-math.pi * damping / damped), rel=1e-9)
    assert step.peak_time == pytest.approx(math.pi / damped, rel=1e-8)
    envelope = -math.log(0.02 * damped) / damping
    assert envelope - math.pi / damped <= step.settling_time <= envelope


@pytest.mark.parametrize("order", [2, 3, 8, 16, 30, 70])
def test_repeated_poles_give_the_gamma_distribution(order):
    step, law = ec.step_metrics(ct.tf(1.0, np.poly([-1.0] * order))), stats.gamma(order)
    assert step.rise_time == pytest.approx(law.ppf(0.9) - law.ppf(0.1), rel=1e-5)
    assert step.settling_time == pytest.approx(law.ppf(0.98), rel=1e-5)


def test_repeated_poles_twelve_decades_apart():
    step = ec.step_metrics(1 / ((s + 1e6) ** 2 * (s + 1e-6) ** 2))
    assert step.settling_time == pytest.approx(1e6 * stats.gamma(2).ppf(0.98), rel=1e-7)


def test_a_sixteenth_order_system_stays_stable():
    rates = np.geomspace(1e-4, 1e2, 16)
    step = ec.step_metrics(ct.tf(rates.prod(), np.poly(-rates)))
    weights = [np.prod([other / (other - rate) for other in rates if other != rate]) for rate in rates]
    assert step.stable
    assert step.settling_time == pytest.approx(
        optimize.brentq(lambda t: weights @ np.exp(-rates * t) - 0.02, 1, 1e6)
    )


def test_a_long_chain_in_state_space():
    chain = ct.ss(np.eye(120, k=-1) - np.eye(120), np.eye(120, 1), np.eye(1, 120, 119), 0)
    assert ec.step_metrics(chain).settling_time == pytest.approx(stats.gamma(120).ppf(0.98))


def test_undershoot_of_a_right_half_plane_zero():
    step = ec.step_metrics((1 - s) / (s + 1) ** 2)
    assert step.undershoot == pytest.approx(100 * (2 * math.exp(-0.5) - 1))
    assert step.response(2.0) == pytest.approx(1 - 5 * math.exp(-2))


def test_a_jump_at_the_start():
    step = ec.step_metrics((2 * s + 1) / (s + 1))
    assert (step.rise_time, step.peak_time) == (0, 0)
    assert (step.overshoot, step.settling_time) == pytest.approx((100, math.log(50)))
    assert ec.step_metrics((s / 2 + 1) / (s + 1)).rise_time == pytest.approx(math.log(5))


def test_a_static_gain():
    step = ec.step_metrics(ct.tf(2, 1))
    assert (step.rise_time, step.settling_time, step.overshoot, step.final_value) == (0, 0, 0, 2)


def test_a_response_that_returns_to_zero():
    step = ec.step_metrics(s / (s + 1) ** 2)
    assert math.isnan(step.rise_time)
    assert (step.peak, step.peak_time, step.final_value) == pytest.approx((1 / math.e, 1, 0))
    assert step.response(step.settling_time) == pytest.approx(0.02 / math.e)


@pytest.mark.parametrize(
    "system", [1 / (s - 1), 1 / s, 1 / (s**2 + 1), rotated(1 / (s * (s + 1))), (s - 1) / ((s - 1) * (s + 2))]
)
def test_what_does_not_settle_has_no_figures(system):
    step = ec.step_metrics(system)
    assert not step.stable
    assert step.settling_time == step.rise_time == step.overshoot == math.inf
    with pytest.raises(ec.InputError, match="unstable"):
        step.response(1)


def test_band_rise_and_delay():
    step = ec.step_metrics(1 / (s + 1), band=0.05, rise=(0, 0.5), delay=2)
    assert (step.rise_time, step.settling_time) == pytest.approx((math.log(2), 2 + math.log(20)))
    assert step.response([1, 3]) == pytest.approx([0, 1 - 1 / math.e])


@given(systems(decades=0.5))
def test_agrees_with_a_fine_grid(system):
    step = ec.step_metrics(system)
    t, y = grid_step(system, 3 * step.settling_time + 30)
    expected = read_off(t, y, ct.dcgain(system))
    assert step.response(t) == pytest.approx(y, abs=1e-7 * np.abs(y).max())
    assert step.settling_time == pytest.approx(expected["settling_time"], abs=t[1])
    assert step.rise_time == pytest.approx(expected["rise_time"], abs=t[1])
    assert step.overshoot == pytest.approx(expected["overshoot"], rel=1e-2, abs=1e-2)


@given(systems(decades=0.5))
def test_the_realization_does_not_matter(system):
    assert ec.step_metrics(rotated(system)).settling_time == pytest.approx(
        ec.step_metrics(system).settling_time, rel=1e-5
    )


def test_sampled_responses():
    t = np.linspace(0, 10, 1001)
    assert measure_step(t, np.expm1(-t), -1).settling_time == pytest.approx(math.log(50), abs=1e-4)
    unfinished = measure_step(t[:100], np.expm1(-t[:100]), -1)
    assert unfinished.settling_time == unfinished.rise_time == math.inf


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (s + 1, {}, "more zeros than poles"),
        (ct.tf(1, [1, -0.5], 1), {}, "discrete"),
        (ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0), {}, "2 inputs"),
        (ct.tf(math.nan, [1, 1]), {}, "finite"),
        (ct.tf(1, np.ones(200)), {}, "limit"),
        ("1/(s + 1)", {}, "not a linear system"),
        (ec.load("sir"), {}, "linearize"),
        (1 / (s + 1), {"band": 2}, "band"),
        (1 / (s + 1), {"rise": (10, 90)}, "rise"),
        (1 / (s + 1), {"delay": -1}, "delay"),
    ],
)
def test_bad_input(system, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.step_metrics(system, **options)


def test_endless_ringing_is_refused():
    with pytest.raises(ec.ConvergenceError, match="damping"):
        ec.step_metrics(1 / (s**2 + 2e-6 * s + 1))
