import math

import control as ct
import numpy as np
import pytest

import epicontrol as ec
from tests.linear import oracles
from tests.linear.oracles import VESTA_LEAD, VESTA_SPEC, s


@pytest.mark.parametrize(
    ("plant", "expected", "missed"),
    [
        (oracles.THESIS_PLANT, (0.4609, 3.950, 7.729, 0.00494, 69.75), ()),
        (0.0006402 / (s**2 + 0.1713 * s + 0.007244), (0.458, 3.930, 7.692, 0.00496, 69.72), ()),
        (oracles.VESTA_PLANT, (0.4437, 4.265, 9.776, 0.00462, 68.24), ("settling_time",)),
    ],
)
def test_the_published_vesta_controller(plant, expected, missed):
    loop = ec.assess(plant, VESTA_LEAD, VESTA_SPEC)
    assert [loop.figures[name] for name in (*VESTA_SPEC.limits, "phase_margin")] == pytest.approx(
        expected, rel=1.1e-3
    )
    assert (loop.missed, loop.meets_spec) == (missed, not missed)
    assert loop.figures["effort"] == pytest.approx(54735)


def test_the_thesis_plant_alone_and_with_a_gain():
    alone, loop = ec.step_metrics(oracles.THESIS_PLANT), ec.assess(oracles.THESIS_PLANT, 101.37)
    assert (alone.rise_time, alone.settling_time, alone.final_value) == pytest.approx(
        (40.06, 69.8, 0.0888), rel=5e-4
    )
    assert (loop.step.overshoot, loop.step.settling_time) == pytest.approx((34.8, 41.7), abs=0.05)


@pytest.mark.parametrize(
    ("plant", "controller", "frequency", "step", "pole"),
    [
        (
            oracles.OGATA_LEAD_PLANT,
            41.7 * (s + 4.41) / (s + 18.4),
            (19.988804, 50.507553, 8.8895351, math.inf),
            (21.684912, 0.32305237, 0.13411, 0.61864476),
            -6.4917584,
        ),
        (
            oracles.OGATA_LEAD_PLANT,
            10,
            (20, 17.964236, 6.1684657, math.inf),
            (60.467907, 0.50305743, 0.18338904, 3.6585455),
            -1 + 6.244998j,
        ),
        (
            oracles.OGATA_LAG_PLANT,
            5 * (10 * s + 1) / (100 * s + 1),
            (5, 41.611788, 0.45440589, 14.299613),
            (34.841191, 6.2516821, 2.3507846, 21.992416),
            -0.12281468,
        ),
    ],
)
def test_ogata(plant, controller, frequency, step, pole):
    loop = ec.assess(plant, controller)
    margins, found = loop.margins, loop.step
    constant = loop.figures["velocity_constant"]
    assert (constant, margins.phase_margin, margins.gain_crossover, margins.gain_margin_db) == pytest.approx(
        frequency
    )
    assert (found.overshoot, found.peak_time, found.rise_time, found.settling_time) == pytest.approx(step)
    assert margins.closed_loop_poles[0] == pytest.approx(pole)
    assert loop.closed_loop(1j) == pytest.approx(ct.feedback(controller * plant)(1j))


def test_an_unstable_loop_meets_nothing():
    loop = ec.assess(oracles.OGATA_LAG_PLANT, 5, ec.Spec(velocity_constant=5, gain_margin_db=3))
    assert loop.missed == ("gain_margin_db", "velocity_constant")
    assert not ec.assess(oracles.OGATA_LAG_PLANT, 5).meets_spec


@pytest.mark.parametrize("delay", [0, 0.1])
@pytest.mark.parametrize(("plant", "controller"), [(1 / (s - 1), (s - 1) / s), (s / (s + 1) ** 2, 1 / s)])
def test_cancelling_a_mode_that_does_not_decay_is_not_stable(plant, controller, delay):
    assert not ec.assess(plant, controller, delay=delay).stable


def test_a_true_delay_by_its_series():
    # For y' = 1 - y(t - 1), each delay adds a term.
    loop, t = ec.assess(1 / s, 1, delay=1), np.linspace(0, 14, 57)
    series = sum((-1) ** k * np.maximum(t - k, 0) ** (k + 1) / math.factorial(k + 1) for k in range(15))
    assert loop.response(t) == pytest.approx(series, abs=1e-4)
    assert (loop.step.overshoot, loop.step.peak_time, loop.step.rise_time) == pytest.approx(
        (50, 3, 0.8), abs=1e-3
    )
    assert loop.input_response(1.5) == pytest.approx(0.5, abs=1e-4)


def test_jumps_come_round_a_delayed_loop():
    loop = ec.assess(ct.tf(1, 1), 0.5, delay=1)
    assert loop.response([0.5, 1.5, 2.5, 50]) == pytest.approx([0.5, 0.25, 0.375, 1 / 3], abs=1e-4)
    assert (loop.step.overshoot, loop.step.settling_time) == pytest.approx((50, 6))


@pytest.mark.parametrize("delay", [1e-7, 0.01, 1, 4])
def test_every_figure_against_a_fine_grid(delay):
    controller = -10 - 0.1 / s
    loop = ec.assess(oracles.MASK_PLANT, controller, delay=delay)
    for name, value in oracles.grid_figures(
        oracles.MASK_PLANT, controller, 2000, delay * (delay > 1e-3)
    ).items():
        if math.isfinite(value):
            assert loop.figures[name] == pytest.approx(value, rel=1e-2, abs=0.07 * ("_time" in name)), name


def test_an_ideal_derivative_takes_unbounded_effort():
    loop = ec.assess(1 / (s + 1) ** 2, 2 + 1 / s + s, ec.Spec(effort=100, overshoot=1))
    assert loop.missed == ("effort",)
    assert loop.step.rise_time == pytest.approx(math.log(9))
    with pytest.raises(ec.InputError, match="more zeros"):
        ec.assess((s + 2) / (s + 1), 1 + s)


def test_a_spec_judges_figures_from_anywhere():
    spec = ec.Spec(overshoot=0, phase_margin=45, settling_time=10, rise_time=1)
    check = spec.check({"overshoot": 0, "settling_time": 11, "rise_time": math.nan})
    assert [line.met for line in check.lines] == [False, False, True, None]
    assert spec.check({"settling_time": 11}).shortfall == pytest.approx(math.log(1.1))
    assert spec.check({"phase_margin": math.inf}).met
    assert not spec.check({"phase_margin": -100}).met
    assert spec == ec.Spec(**spec.to_dict())


@pytest.mark.parametrize(
    "lines",
    [
        {"overshoot": -1},
        {"rise_time": 0},
        {"settling_time": "4"},
        {"effort": math.nan},
        {"steady_state_error": 1},
        {"phase_margin": 200},
        {"overshot": 5},
    ],
)
def test_bad_specifications(lines):
    with pytest.raises(ec.InputError, match=next(iter(lines))):
        ec.assess(1 / s, 1, lines)


@pytest.mark.parametrize("method", ["tustin", "zoh", "foh", "backward_diff"])
def test_discrete_forms_are_those_of_python_control(method):
    controller = (s + 0.5) * (s + 2) / (s * (s + 7)) * 3e4
    rule, z = ec.discretize(controller, 0.1, method=method), np.exp(0.3j)
    assert rule.system(z) == pytest.approx(ct.c2d(controller, 0.1, method)(z))
    assert (rule.system.dt, rule.stable) == (0.1, None)
    assert ec.discretize(controller * 1e-24, 0.1, method=method).system(z) * 1e24 == pytest.approx(
        rule.system(z)
    )


@pytest.mark.parametrize(
    ("delay", "polynomial"),
    [(0, [1, -0.3]), (1, [1, -1, 0.7]), (2, [1, -1, 0, 0.7]), (0.25, [1, -0.475, 0.175])],
)
def test_the_sampled_loop(delay, polynomial):
    rule = ec.discretize(ec.assess(1 / s, 0.7, delay=delay), 1)
    assert rule.spectral_radius == pytest.approx(np.abs(np.roots(polynomial)).max())


def test_weekly_decisions_destabilize_vesta():
    loop = ec.assess(oracles.VESTA_PLANT, VESTA_LEAD)
    assert (ec.discretize(loop, 1 / 7).stable, ec.discretize(loop, 1).stable) == (True, False)


@pytest.mark.parametrize(("controller", "period"), [(1 / s, 0), (s + 1, 1), (1 / (s - 2), 1), ("pi", 1)])
def test_what_cannot_be_sampled(controller, period):
    with pytest.raises(ec.InputError):
        ec.discretize(controller, period)
