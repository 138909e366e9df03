"""Timed events. Each model accumulates its parameter k, whose steps are worked out by hand."""

import itertools

import numpy as np
import pytest

import epicontrol as ec
from tests.model.sbml.files import Sbml

TIMES = np.arange(0.5, 10)


def total(level=3, **parameters):
    return Sbml(level, **{"k": 1, "x": 0} | parameters).rate("x", "k")


def check(model, steps):
    """``steps`` maps each time to the value of k from then on."""
    run = ec.simulate(model, 10, times=TIMES)
    times = [*steps, 10]
    spans = list(zip(steps.values(), itertools.pairwise(times), strict=True))
    assert run["x"] == pytest.approx(sum(k * np.clip(TIMES - a, 0, b - a) for k, (a, b) in spans), abs=1e-6)


CASES = {
    "out of order": (
        lambda s: s.event("time > 6", k="k + 1").event("3 <= time", k="4*k"),
        {0: 1, 3: 4, 6: 5},
    ),
    "a window fires once": (lambda s: s.event("time > 2 && time < 5", k="time"), {0: 1, 2: 2}),
    "twice": (lambda s: s.event("(time > 2 && time < 3) || time == 7", k="2*k"), {0: 1, 2: 2, 7: 4}),
    "true from before": (lambda s: s.event("time >= 0", k=5), {0: 1}),
    "at the start": (lambda s: s.event("time >= 0", was=False, k=5), {0: 5}),
    "just after the start": (lambda s: s.event("time > 0", k=5), {0: 5}),
    "a swap": (lambda s: s.event("time > 2", k="q", q="k").event("time > 4", k="q"), {0: 1, 2: 3, 4: 1}),
    "delayed": (lambda s: s.event("time > 2", delay="q", k="time"), {0: 1, 5: 2}),
    "delayed, read late": (lambda s: s.event("time > 2", delay="q", early=False, k="time"), {0: 1, 5: 5}),
    "cancelled": (lambda s: s.event("time > 2 && time < 3", delay=2, persistent=False, k=9), {0: 1}),
    "a chosen day": (lambda s: s.event("time > piecewise(2, q > 5, 4)", k=2), {0: 1, 4: 2}),
    "a cascade": (lambda s: s.event("q == 0", delay=1, k=7).event("time > 2", q=0), {0: 1, 3: 7}),
    "a series": (lambda s: s.event("time > q && q < 9", q="q + 3", k="k + 1"), {0: 1, 3: 2, 6: 3}),
    "priorities": (
        lambda s: s.event("time > 2", priority=1, early=False, k="k + 1").event(
            "time > 2", priority=2, early=False, k="10*k"
        ),
        {0: 1, 2: 11},
    ),
    "through a rule": (
        lambda s: s.parameters(left=None).rule("left", "8 - 2*time").event("left < 0", k="left + 2"),
        {0: 1, 4: 2},
    ),
    "a first value that is kept": (
        lambda s: s.parameters(old=0).initially("old", "k").event("time > 1", k=4).event("time > 2", k="old"),
        {0: 1, 1: 4, 2: 1},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_steps(load, tmp_path, case):
    add, steps = CASES[case]
    model = load(add(total(q=3)))
    check(model, steps)
    assert ec.load(model.save(tmp_path / "copy.xml")) == model


def test_in_level_2_nothing_fires_at_the_start(load):
    check(load(total(2).event("time >= 0", k=5).event("time >= 4", k=2)), {0: 1, 4: 2})


def test_initial_values_are_those_before_any_event(load):
    assert load(total().initially("x", "k").event("true", was=False, k=5)).initial["x"] == 1


@pytest.mark.parametrize(
    ("values", "steps"),
    [
        ({}, {0: 1, 2: 0.5, 6: 3.5}),
        ({"start": 7, "k_0": 5}, {0: 5, 6: 8, 7: 4}),
        ({"start": 0}, {0: 0.5, 6: 3.5}),
        ({"on": 0}, {0: 1, 6: 4}),
    ],
)
def test_the_times_of_a_few_events_can_be_changed_even_out_of_order(load, values, steps):
    sbml = (
        total(start=2, end=6, on=1).event("on == 1 && time > start", k="k/2").event("time > end", k="k + 3")
    )
    check(load(sbml).with_parameters(values), steps)


def test_what_times_many_events_cannot_be_changed_behind_their_back(load):
    sbml = total(day=1, gain=2)
    for number in range(1, 7):
        sbml.event(f"time > {number}*day", k="gain*k")
    model = load(sbml)
    check(model.with_parameters(gain=3), {number: 3**number for number in range(7)})
    assert "To change day" in str(model)
    with pytest.raises(ec.InputError, match="day"):
        model.with_parameters(day=2)


def test_a_record_that_no_equation_uses_is_left_out_by_name(load):
    sbml = total(when=0, later=None).rule("later", "when + 1").event("x > 3", when="time")
    model = load(sbml)
    check(model, {0: 1})
    assert list(model.parameters) == ["k"]
    assert "later, when (event 'e1'" in " ".join(str(model).split())
    with pytest.raises(ec.InputError, match=r"event 'e1'.*state x"):
        load(sbml.event("time > later", k=2))
