import json
import math
import pickle

import control
import pytest

import epicontrol as ec
from epicontrol.feedback.tuning.structures import standard
from tests.feedback.plants import INTEGRATOR, LAG, plant, vesta_loop


@pytest.mark.parametrize("sign", [1, -1])
def test_the_least_gain_of_either_sign_that_leaves_the_reserve(sign):
    loop = ec.Loop(plant({"x": f"{sign}*u"}), setpoint=1)
    tuning = ec.tune(loop, "p", spec=ec.Spec(settling_time=2))
    assert tuning.parameters["kp"] == pytest.approx(sign * math.log(50) / 1.9, rel=0.02)
    assert tuning.meets_spec
    copy = pickle.loads(pickle.dumps(tuning))
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False))["kind"] == "p"
    assert "Tuned P controller" in str(copy)


def test_the_worst_plant_sets_the_gain_even_inside_the_ranges():
    loop = ec.Loop(plant({"x": "(1 + 4*(a - 0.5)^2)*u"}, parameters={"a": 0}), setpoint=1)
    tuning = ec.tune(loop, "p", spec=ec.Spec(settling_time=2), ranges={"a": (0, 1)}, samples=5)
    assert tuning.parameters["kp"] == pytest.approx(math.log(50) / 1.9, rel=0.03)
    assert tuning.robustness.meets_spec


def test_what_the_limits_forbid_is_reported_as_missed():
    loop = ec.Loop(INTEGRATOR, setpoint=1, limits=(-0.1, 0.1))
    tuning = ec.tune(loop, "p", horizon=30, spec=ec.Spec(settling_time=5, overshoot=5))
    assert (tuning.meets_spec, tuning.missed) == (False, ("settling_time",))
    assert tuning.response.metrics.settling_time == pytest.approx(9.8, rel=0.02)


def test_a_lead_for_births_that_cannot_be_negative():
    spec = ec.Spec(settling_time=7, overshoot=10, steady_state_error=0.01)
    tuning = ec.tune(vesta_loop(), "lead", horizon=40, spec=spec)
    assert tuning.parameters["pole"] > tuning.parameters["zero"]
    assert vesta_loop(tuning.controller).run(spec=spec).meets_spec


@pytest.mark.parametrize(
    ("kind", "form"),
    [
        ("PI", lambda s, kp, ki: kp + ki / s),
        ("pid", lambda s, kp, ki, kd, filter_time: kp + ki / s + kd * s / (filter_time * s + 1)),
        ("lag", lambda s, gain, zero, pole: gain * (s + zero) / (s + pole)),
    ],
)
def test_the_parameters_are_those_of_the_controller(kind, form):
    loop = ec.Loop(LAG, setpoint=1, bias=0, limits=(0, 2), delay=0.25, period=0.25)
    tuning = ec.tune(loop, kind, horizon=8, requirements="0.8 <= x <= 1.2 from 4")
    assert tuning.meets_spec
    assert tuning.controller(2j) == pytest.approx(form(2j, **tuning.parameters))


def test_a_lead_lag_has_one_section_of_each_kind():
    family = standard("lead-lag", gain=1, horizon=10)
    found = family.parameters([0.5, 0.6, 0.5, 0.2, 0.5], sign=-1)
    gain, *corners = found.values()
    assert gain < 0 < corners[3] < corners[2] < corners[0] < corners[1]
    lead, lag = ((1j + zero) / (1j + pole) for zero, pole in (corners[:2], corners[2:]))
    assert family.build(**found)(1j) == pytest.approx(gain * lead * lag)


@pytest.mark.parametrize("kind", ["p", "pi", "lead"])
def test_a_tuned_controller_is_continuous_whatever_the_defaults_of_python_control(kind, monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    structure = standard(kind, gain=1, horizon=10)
    assert structure.build(**structure.parameters([0.5] * len(structure.ends), sign=1)).dt == 0


def test_a_margin_is_held_on_the_linearized_loop():
    loop = ec.Loop(INTEGRATOR, setpoint=1, delay=1)
    tuning = ec.tune(loop, "p", horizon=20, spec=ec.Spec(phase_margin=75), requirements="x >= 0.9 from 3")
    assert not tuning.meets_spec  # 75 degrees allow a gain of 0.26, and the requirement needs 0.39
    assert tuning.response.checks[0].value == pytest.approx(90 - math.degrees(tuning.parameters["kp"]))


def test_any_controller_from_a_builder():
    def build(level):
        return lambda t, y: level

    loop = ec.Loop(INTEGRATOR, output="x")
    tuning = ec.tune(loop, build, gains={"level": (-1, 2)}, horizon=2, requirements="1 <= x <= 2 at 2")
    assert tuning.parameters["level"] == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"requirements": ()}, "nothing to tune for"),
        ({"horizon": None}, "length of the run"),
        ({"kind": "lqr"}, "unknown kind"),
        ({"kind": lambda k: control.tf(k, 1)}, "needs ranges"),
        ({"kind": lambda k: control.tf(k, 1), "gains": {"g": (1, 2)}}, "does not take"),
        ({"gains": {"kp": (1, 2)}}, "chooses its own ranges"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.tune(ec.Loop(LAG, setpoint=1), **{"horizon": 5, "requirements": "x <= 2"} | options)
