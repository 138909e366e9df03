"""Dominance and ICERs, against a worked table and against linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

from epicontrol.studies.cost_effectiveness import Strategy, every_combination, ranked


def table(**rows):
    others = [Strategy(tuple(name), 0.0, cost, averted) for name, (cost, averted) in rows.items()]
    return {s.name: (s.dominance, s.icer) for s in ranked([Strategy((), 0.0, 0.0, 0.0), *others])}


def test_both_kinds_of_dominance():
    assert table(a=(100, 10), b=(500, 15), c=(600, 30), d=(700, 25), e=(5, -1)) == {
        "none": (None, None),
        "a": (None, 10),
        "b": ("extended", None),
        "c": (None, 25),
        "d": ("dominated", None),
        "e": ("dominated", None),
    }


def test_a_control_that_goes_unused_does_not_make_a_new_strategy():
    assert table(ab=(100.0001, 10.00001), a=(100, 10))["a + b"] == ("dominated", None)


def test_what_saves_money_dominates_doing_nothing():
    assert table(a=(-5, 1), b=(1, 3)) == {"none": ("dominated", None), "a": (None, None), "b": (None, 3)}


@pytest.mark.parametrize("seed", range(10))
def test_a_strategy_is_efficient_if_no_mix_of_the_others_beats_it(seed):
    choices = every_combination("abc")
    points = np.random.default_rng(seed).random((len(choices), 2)).cumsum(axis=1)
    found = ranked(
        [Strategy(c, 0.0, cost, averted) for c, (averted, cost) in zip(choices, points, strict=True)]
    )
    assert len(found) == 7
    for one in found:
        costs, effects = np.transpose([(s.cost, s.averted) for s in found if s is not one])
        mix = linprog(costs, [-effects], [-one.averted], [np.ones(6)], [1])
        assert (one.dominance is None) == (mix.status == 2 or mix.fun > one.cost)
        assert (one.dominance == "dominated") == any((costs <= one.cost) & (effects >= one.averted))
