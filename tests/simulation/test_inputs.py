import math
import pickle
from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec

DECAY = ec.Model.from_equations(
    {"x": "-(u + k)*x"}, initial={"x": 1}, inputs={"u": (0, 1)}, parameters={"k": 0}
)
PULSES = {
    "table": {200: 0.1, 207: 0},
    "pairs": [(207, 0), (200, 0.1)],
    "series": pd.Series([0.1, 0], index=[200, 207]),
    "function": lambda t: 0.1 if 200 <= t < 207 else 0,
    "feedback": lambda t, state: 0.1 * (200 <= t < 207),
    "steps": "0.1*(step(t - 200) - step(t - 207))",
    "condition": "if_else(200 <= t < 207, 0.1, 0)",
    "triangle": "0.7*max(0, 1 - abs(t - 200))",
    "bell": "0.7*exp(-(t - 200)^2)/sqrt(pi)",
}


@pytest.mark.parametrize("name", ["u", "k"])
@pytest.mark.parametrize("form", PULSES)
def test_a_short_input_is_not_stepped_over(name, form):
    run = ec.simulate(DECAY, 365, inputs={name: PULSES[form]})
    assert run.final["x"] == pytest.approx(math.exp(-0.7), rel=1e-8)
    assert pickle.loads(pickle.dumps(run)).peak(name).value >= 0.1


def test_repeated_pulses_shorter_than_the_scan():
    run = ec.simulate(DECAY, 365, inputs={"k": "if_else(mod(t, 100) < 0.001, 175, 0)"})
    assert run.final["x"] == pytest.approx(math.exp(-0.7), rel=1e-7)


@settings(max_examples=20)
@given(st.dictionaries(st.integers(0, 1000).map(lambda k: k / 10), st.floats(0, 0.3), max_size=8))
def test_any_schedule_against_its_integral(schedule):
    times = [*sorted(schedule), 100]
    area = sum(schedule[start] * (end - start) for start, end in pairwise(times))
    assert ec.simulate(DECAY, 100, inputs={"u": schedule}).final["x"] == pytest.approx(
        math.exp(-area), rel=1e-8
    )


def test_feedback_from_the_state():
    for law in (lambda t, state: state["x"], "x"):
        assert ec.simulate(DECAY, 9, inputs={"u": law}).final == pytest.approx({"x": 0.1, "u": 0.1})


def test_an_input_is_continuous_from_the_right():
    assert ec.simulate(DECAY, 2, inputs={"u": {1: 0.5}}, times=[0, 1, 2])["u"].tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize(
    ("inputs", "says"),
    [
        ({"uu": 0}, "Did you mean 'u'"),
        ({"u": 2}, "outside its range"),
        ({"u": {5: 2}}, "inputs.u: at t = 5: 2 is outside"),
        ({"u": lambda t: t}, "inputs.u at t = 1.*outside"),
        ({"u": "t"}, "inputs.u at t = 1.*outside"),
        ({"u": lambda t: None}, "not a finite number"),
        ({"u": lambda: 0}, "takes 0 arguments"),
        ({"u": [0.1, 0.2]}, "not a time with a value"),
    ],
)
def test_errors(inputs, says):
    with pytest.raises(ec.InputError, match=says):
        ec.simulate(DECAY, 10, inputs=inputs)
