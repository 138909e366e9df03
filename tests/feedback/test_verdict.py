"""What is said of a run, and what is refused."""

import json
import math
import pickle

import control
import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from tests.feedback.plants import INTEGRATOR, LAG, MASK_REQUIREMENTS, mask_loop, plant, vesta_loop

RISING = ec.Loop(INTEGRATOR, 1, setpoint=1)  # x = 1 - exp(-t)


def test_step_figures_of_a_first_order_loop():
    expected = pytest.approx((math.log(9), math.log(50), 0, 0, 1, 1), abs=2e-4)
    assert RISING.run().metrics == expected
    assert ec.Loop(INTEGRATOR, 1, setpoint={0: 5, 30: 1}).run(60).metrics == expected
    assert RISING.run(spec={"overshoot": 0, "steady_state_error": 0}).meets_spec


def test_a_run_that_is_too_short_has_not_settled():
    assert RISING.run(3, spec=ec.Spec(settling_time=10)).missed == ("settling_time",)


def test_a_lasting_oscillation_ends_the_search_for_a_horizon():
    response = ec.Loop(plant({"x": "u"}, limits=(-1, 1)), 3, setpoint=1, delay=1).run()
    assert response.metrics.settling_time == math.inf


@pytest.mark.parametrize(
    ("text", "met", "value", "time"),
    [
        ("x <= 0.9", False, 1 - math.exp(-4), 4),
        ("x <= 0.9 until 2", True, 1 - math.exp(-2), 2),
        ("x >= 0.6 from t = 1", True, 1 - math.exp(-1), 1),
        ("0.7 <= x <= 1.3, after 1", False, 1 - math.exp(-1), 1),
        ("0.5 > u from 1/2 to 3", False, math.exp(-0.5), 0.5),
        ("x within 5 % of 1 from week 3", True, 1 - math.exp(-3), 3),
        ("x within 5% of 1 from 2.9", False, 1 - math.exp(-2.9), 2.9),
        ("2*x + step(x - 0.9) <= 2.5", False, 3 - 2 * math.exp(-4), 4),
        ("x + u^2 < 2 at 2", True, 1 - math.exp(-2) + math.exp(-4), 2),
    ],
)
def test_requirements(text, met, value, time):
    check = RISING.run(4, requirements=text).checks[0]
    assert (check.met, check.margin > 0) == (met, met)
    assert (check.value, check.time) == pytest.approx((value, time), abs=1e-5)


def test_a_margin_that_cannot_be_computed_is_not_met():
    response = ec.Loop(INTEGRATOR, lambda t, y: 1 - y, output="x", setpoint=1).run(
        20, spec={"phase_margin": 30}
    )
    assert response.missed == ("phase_margin",)


def test_a_design_brings_its_plant_and_its_specification():
    model = ec.load("sir_vital")
    point = ec.operating_point(model, input="mask", output="i", setpoint=0.04)
    design = ec.design_pi(
        ec.linearize(point.model, point, delay=1), ec.Spec(phase_margin=50, settling_time=200)
    )
    response = ec.Loop(model, design, step=1e-3).run()
    assert response["i"][0] == pytest.approx(0.04)
    assert response.metrics.settling_time == pytest.approx(design.step.settling_time - 1, rel=0.02)
    assert response.checks[1].value == pytest.approx(design.figures["phase_margin"])
    assert ec.Loop(model, design, setpoint=0.04).run(10)["i"][0] == 0.001


def test_without_an_operating_point_the_bias_is_the_resting_input():
    response = ec.Loop(ec.load("sir"), 1, input="beta", output="I", setpoint=0.01).run(50)
    assert response.departure is None
    assert "no operating point" in response.warnings[-1]


def test_results_pickle_print_and_plot(tmp_path):
    loop = pickle.loads(pickle.dumps(mask_loop(lambda t, y: 0.87 + 10 * (y - 0.04), period=1)))
    for response in (loop.run(130, requirements=MASK_REQUIREMENTS), vesta_loop(limits=(None, None)).run(10)):
        copy = pickle.loads(pickle.dumps(response))
        data = json.loads(json.dumps(copy.to_dict(), allow_nan=False))
        assert data["meets_spec"] is False
        assert "On the nonlinear model, the loop" in str(copy)
        for kind in ("output", "input", "states", "s + i"):
            assert copy.plot(kind, ax=Figure().subplots()).lines
    assert "not physically possible" in ec.Report("Loop").add(response).save(tmp_path / "a.html").read_text()
    assert list(response.to_frame()) == ["s", "i", "r", "u", "mask", "v", "force"]


def test_what_a_controller_raises_is_not_swallowed(capfd):
    for period in (None, 1):
        with pytest.raises(ZeroDivisionError):
            ec.Loop(LAG, lambda t, y: 1 / (t < 2), period=period).run(5)
        with pytest.raises(ec.InputError, match="not a finite number"):
            ec.Loop(LAG, lambda t, y: None, period=period).run(5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input": "maks"}, "Did you mean 'mask'"),
        ({"input": None}, "one of: u, mask, v"),
        ({"output": "j"}, "unknown name"),
        ({"setpoint": None}, "nothing to aim at"),
        ({"setpoint": "high"}, "not a finite number"),
        ({"step": 0.1}, "both a setpoint and a step"),
        ({"delay": -1}, "negative"),
        ({"noise": 0.1}, "Give period"),
        ({"limits": (1, 0)}, "empty"),
        ({"limits": 3}, "not a range"),
        ({"rate_limit": 0}, "not positive"),
        ({"anti_windup": "clamp"}, "kind of anti-windup"),
        ({"controller": "pi"}, "not a controller"),
        ({"controller": lambda y: y}, "two arguments"),
        ({"controller": control.tf([1, 1], 1)}, "more zeros than poles"),
        ({"controller": control.tf(1, [1, -1], True)}, "no sampling period"),
        ({"controller": control.tf(1, [1, -1], 2), "period": 1}, "sampling period is 2"),
        ({"controller": control.tf(1, [1, -2]), "period": 1}, "pole at 2/period"),
        ({"controller": control.ss([], [], [], [[1, 1]])}, "2 error"),
    ],
)
def test_a_bad_loop_is_refused(options, message):
    with pytest.raises(ec.InputError, match=message):
        mask_loop(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "not positive"),
        ({"horizon": None, "requirements": "i <= 1"}, "length of the run"),
        ({"requirements": "i <= 1 from 20"}, "not inside the run"),
        ({"requirements": "i = 1"}, "equality"),
        ({"requirements": "i"}, "comparison is missing"),
        ({"inputs": {"mask": 0.5}}, "controller drives mask"),
        ({"inputs": {"v": lambda t, x: 0}}, "second controller"),
        ({"spec": 4}, "not a specification"),
        ({"tolerance": 1e-15}, "out of reach"),
    ],
)
def test_a_bad_run_is_refused(options, message):
    with pytest.raises(ec.InputError, match=message):
        mask_loop().run(**{"horizon": 10} | options)


def test_no_step_is_no_step_response():
    with pytest.raises(ec.InputError, match="does not move"):
        vesta_loop(step=None).run(5, spec=ec.Spec(overshoot=10))
