import control as ct
import numpy as np
import pytest

import epicontrol as ec
from epicontrol import Spec
from tests.linear import oracles
from tests.linear.oracles import MASK_PLANT, VESTA_PLANT, VESTA_SPEC, assert_truly_met, s


def test_the_least_gain_for_vesta():
    plant = ec.linearize(ec.load("sir_vital"), input="u", output="force")
    design = ec.design_lead(plant, VESTA_SPEC)
    assert_truly_met(design, plant.tf, 40)
    assert 32_000 < design.gain <= 35_000
    assert (design.plant, design.model, design.spec) == (plant, plant.model, VESTA_SPEC)
    assert design.to_dict() == ec.design_lead(plant, VESTA_SPEC).to_dict()


@pytest.mark.parametrize(("rate", "gain"), [(1e-6, 1e9), (1e4, -1e-7)])
def test_scale_changes_nothing(rate, gain):
    plant = gain * 0.0006402 / ((s / rate) ** 2 + 0.09479 * s / rate + 0.006753)
    spec = Spec(rise_time=2 / rate, settling_time=4 / rate, overshoot=10, steady_state_error=0.01)
    design = ec.design_lead(plant, spec)
    assert_truly_met(design, plant, 40 / rate)
    assert 32_000 < design.gain * gain <= 35_000


def test_ogata_lead():
    design = ec.design_lead(oracles.OGATA_LEAD_PLANT, Spec(velocity_constant=20, phase_margin=50))
    assert_truly_met(design, oracles.OGATA_LEAD_PLANT, 5)
    assert design.gain < 41.7
    assert design.parameters["zero"] < design.parameters["pole"]


def test_ogata_lag():
    spec = Spec(velocity_constant=5, phase_margin=40, gain_margin_db=10)
    design = ec.design_lag(oracles.OGATA_LAG_PLANT, spec)
    assert_truly_met(design, oracles.OGATA_LAG_PLANT, 200)
    assert design.parameters["pole"] < design.parameters["zero"]
    # No slower than the book's, whose slowest pole is at -0.1228.
    assert design.margins.closed_loop_poles[0].real < -0.12


ORDINARY = {
    "negative gain and a delay": (MASK_PLANT, Spec(overshoot=10, settling_time=100, phase_margin=50), 1),
    "right-half-plane zero": (
        (1 - s) / (s + 1) ** 2,
        Spec(settling_time=9, overshoot=5, steady_state_error=0),
        0,
    ),
    "unstable": (1 / (s - 1), Spec(settling_time=4, phase_margin=45, gain_margin_db=6), 0.05),
    "integrating": (2 / (s * (s + 5)), Spec(rise_time=1, overshoot=20, delay_margin=0.2, effort=30), 0),
    "mostly delay": (1 / (s + 1), Spec(settling_time=25, overshoot=5, gain_margin_db=6), 5),
    "no overshoot": (1 / (s + 1) ** 3, Spec(settling_time=20, overshoot=0), 0),
}


@pytest.mark.parametrize("designer", [ec.design_pi, ec.design_pid, ec.design_lqr])
@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_plants(designer, case):
    plant, spec, delay = ORDINARY[case]
    design = designer(plant, spec, delay=delay)
    assert_truly_met(design, plant, 4 * (spec.settling_time or 10), delay)


@pytest.mark.parametrize(
    ("designer", "plant", "spec"),
    [
        (ec.design_lead, 1 / (s * (s - 1)), Spec(settling_time=3, overshoot=30)),
        (ec.design_lead, 1 / s**2, Spec(settling_time=4, overshoot=20)),
        (ec.design_lag, 1 / ((s + 1) * (s + 4)), Spec(settling_time=5, overshoot=5, steady_state_error=0.02)),
        (
            ec.design_lead_lag,
            1 / (s * (s + 1) * (s + 2)),
            Spec(velocity_constant=10, phase_margin=50, rise_time=1),
        ),
        (ec.design_lead_lag, VESTA_PLANT, VESTA_SPEC),
        (ec.design_pid, VESTA_PLANT, VESTA_SPEC),
        (ec.design_lqr, VESTA_PLANT, VESTA_SPEC),
    ],
)
def test_other_structures(designer, plant, spec):
    assert_truly_met(designer(plant, spec), plant, 60)


def test_the_parameters_are_the_controller():
    spec, plant = Spec(settling_time=5, overshoot=5), 1 / (s + 1) ** 3
    pid, both = ec.design_pid(plant, spec), ec.design_lead_lag(plant, spec)
    kp, ki, kd, filter_time = pid.parameters.values()
    assert pid.controller(1j) == pytest.approx((kp + ki / s + kd * s / (filter_time * s + 1))(1j))
    gain, z1, p1, z2, p2 = both.parameters.values()
    assert both.controller(1j) == pytest.approx((gain * (s + z1) * (s + z2) / ((s + p1) * (s + p2)))(1j))
    assert (z1 < p1, p2 < z2) == (True, True)


def test_a_plant_of_high_order():
    rates = np.geomspace(0.1, 100, 40)
    plant = ct.ss(-np.diag(rates), rates[:, None], np.full((1, 40), 1 / 40), 0) * ct.ss(1 / (s + 1))
    design = ec.design_pid(plant, Spec(settling_time=8, overshoot=5))
    t = np.linspace(0, 60, 6001)
    found = oracles.read_off(t, ct.step_response(ct.feedback(plant * design.controller), t).outputs, 1)
    assert design.meets_spec
    assert (found["settling_time"] <= 8, found["overshoot"] <= 5) == (True, True)


def test_silence_does_not_give_a_useless_loop():
    assert ec.design_lead(1 / (s + 1) ** 2, Spec(overshoot=10)).figures["steady_state_error"] <= 0.501
    assert ec.design_lead(1 / s**2, Spec(rise_time=1)).margins.phase_margin >= 29.9


def test_a_line_that_needs_an_integrator():
    design = ec.design_lead(VESTA_PLANT, Spec(settling_time=4, overshoot=10, steady_state_error=0))
    assert (design.meets_spec, design.missed) == (False, ("steady_state_error",))
    assert "integrators" in design.notes[0]


def test_lines_in_conflict_give_way_one_at_a_time():
    design = ec.design_lead(1 / (s * (s + 1)), Spec(rise_time=0.1, overshoot=10, effort=2))
    assert (design.stable, design.meets_spec, len(design.missed)) == (True, False, 1)
    assert "not met" in design.notes[0]


def test_a_plant_that_the_structure_cannot_hold():
    design = ec.design_pi(1 / s**2, Spec(overshoot=50))
    assert (design.stable, design.meets_spec) == (False, False)
    assert "no PI controller" in design.notes[0]


def test_the_hand_procedure_of_the_thesis():
    design = ec.design_lead(oracles.THESIS_PLANT, VESTA_SPEC, method="root_locus", target=-1.05 + 1.05j)
    assert (design.parameters["pole"], design.gain) == pytest.approx((13.436, 37849), rel=2e-5)
    assert (design.step.overshoot, design.missed) == (pytest.approx(20.6, abs=0.05), ("overshoot",))
    assert [step.split()[0] for step in design.steps] == ["Target", "Angle", "Zero:", "Pole,", "Gain,"]


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (VESTA_PLANT, {}),
        (-VESTA_PLANT, {"zero": 0.5}),
        (VESTA_PLANT, {"delay": 0.1}),
        (1 / (s**2 * (s + 9)), {}),
    ],
)
def test_the_procedure_puts_poles_at_its_target(plant, options):
    design = ec.design_lead(plant, VESTA_SPEC, method="root_locus", **options)
    target = design.parameters["target"]
    assert target.real == pytest.approx(-1)
    assert (design.controller * plant)(target) * np.exp(-design.delay * target) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"method": "bode"}, ec.InputError),
        ({"target": -1 + 1j}, ec.InputError),
        ({"method": "root_locus", "target": 1 + 1j}, ec.InputError),
        ({"method": "root_locus", "target": -0.01 + 0.2j}, ec.InfeasibleError),
        ({"method": "root_locus", "zero": 50}, ec.InfeasibleError),
    ],
)
def test_what_the_procedure_refuses(options, error):
    with pytest.raises(error):
        ec.design_lead(VESTA_PLANT, VESTA_SPEC, **options)


def test_given_weights_give_the_textbook_gains():
    plant = ec.linearize(ec.load("sir_vital"), input="mask", output="i")
    design = ec.design_lqr(
        plant, state_weight={"i": 1e4, "s": 1}, input_weight=2, process_noise=50, integral=False
    )
    a, b, c = plant.ss.A, plant.ss.B, plant.ss.C
    gain = ct.lqr(a, b, np.diag([1, 1e4, 0]), 2, method="scipy")[0]
    observer = ct.lqe(a, b, c, 50, 1, method="scipy")[0]
    assert design.parameters["state_gain"] == pytest.approx(gain.ravel(), abs=1e-7)
    assert design.parameters["observer_gain"] == pytest.approx(observer.ravel(), abs=1e-7)
    assert design.controller(0.1j) == pytest.approx(
        ct.ss(a - b @ gain - observer @ c, observer, gain, 0)(0.1j)
    )


def test_the_loop_has_the_poles_of_regulator_and_observer():
    design = ec.design_lqr((s + 3) * (s - 4) / ((s - 1) * (s + 2)), input_weight=0.5)
    expected = np.append(design.parameters["regulator_poles"], design.parameters["observer_poles"])
    assert np.poly(design.margins.closed_loop_poles) == pytest.approx(np.poly(expected))
    assert design.figures["steady_state_error"] == 0


def test_lqr_weights_that_ignore_head_counts():
    plant = ec.linearize(ec.load("sairs"), input="r1", output="I")
    design = ec.design_lqr(plant, input_weight=1e-4)
    placed = np.append(design.parameters["regulator_poles"], design.parameters["observer_poles"])
    poles = design.margins.closed_loop_poles
    assert np.poly(poles[abs(poles) > 1]) == pytest.approx(np.poly(placed[abs(placed) > 1]), rel=1e-5)
    assert "model's own units" in design.notes[0]
    assert not ec.design_lqr(plant, state_weight={"I": 1e-10}, input_weight=1e18).notes
    with pytest.raises(ec.ConvergenceError, match="model's own units"):
        ec.design_lqr(plant, state_weight=1)


def test_a_stiff_regulator_with_a_delay():
    design = ec.design_lqr(ec.linearize(ec.load("sairs"), input="r1", output="I", delay=3), input_weight=1)
    assert design.stable
    assert design.response(1e4) == pytest.approx(1, abs=1e-3)


def test_lqr_on_a_closed_population_with_a_counter():
    model = ec.Model.from_flows(
        ["S -> I: (1 - u)*S*I/2e9", "I -> R: I/10", "R -> S: R/100", "-> C: I/10"],
        initial={"S": 1e9, "I": 1e3, "R": 0, "C": 0},
        infected=["I"],
        inputs={"u": (0, 1)},
    )
    plant = ec.linearize(model, output="I", delay=3)
    assert ec.design_lqr(plant, Spec(settling_time=200, overshoot=10)).meets_spec
    with pytest.raises(ec.InputError, match="counter"):
        ec.design_lqr(plant, state_weight=1)


def test_lqr_with_a_delay_far_shorter_than_the_plant():
    measles = -2500 / ((s + 0.325) * (s**2 + 5.6e-4 * s + 2.46e-5))
    design = ec.design_lqr(
        measles, Spec(phase_margin=40, steady_state_error=0.02, settling_time=3000), delay=7
    )
    assert_truly_met(design, measles, 20_000, 7)


@pytest.mark.parametrize("weight", [[1, 2, 3], -1, "high", [[1, 5], [5, 1]], {"y": 1}])
def test_bad_weights(weight):
    with pytest.raises(ec.InputError):
        ec.design_lqr(VESTA_PLANT, state_weight=weight)
