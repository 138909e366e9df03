"""One part's trouble stays its own."""

import os
import time

import pytest

import epicontrol as ec
from epicontrol.core.budget import Budget
from epicontrol.studies.parts import side_by_side


def raising(error):
    def task(seconds):
        raise error

    return task


@pytest.mark.parametrize("workers", [1, 2])
def test_each_kind_of_trouble_is_recorded_and_the_rest_goes_on(workers):
    tasks = {
        "refuses": raising(ec.InputError("no inputs", "Add one.")),
        "has none": raising(ec.InfeasibleError("R0 stays above 1")),
        "breaks": raising(ZeroDivisionError("oops")),
        "dies": lambda seconds: os._exit(3),
        "works": lambda seconds: 42,
    }
    parts = dict(side_by_side(tasks, Budget(600), workers))
    assert [parts[name].status for name in tasks] == [
        "not_applicable",
        "infeasible",
        "failed",
        "undecided",
        "done",
    ]
    assert (parts["refuses"].reason, parts["breaks"].reason) == ("no inputs", "ZeroDivisionError: oops")
    assert parts["works"].result == 42


def test_a_part_that_hangs_leaves_time_for_the_next():
    parts = dict(side_by_side({"hangs": lambda seconds: time.sleep(600), "next": float}, Budget(3), 1))
    assert parts["hangs"].status == "undecided"
    assert "time limit" in parts["hangs"].reason
    assert 0 < parts["next"].result < 1.5
