import pytest

import epicontrol as ec
from epicontrol.core import budget
from epicontrol.core.budget import Budget


def endless():
    while True:
        pass


def test_work_that_never_ends_is_undecided():
    with pytest.raises(ec.UndecidedError, match="the loop did not finish"):
        Budget(0.05).run(endless, "the loop")


def test_the_same_without_fork():
    with pytest.raises(budget._Expired):
        budget._run_watched(endless, 0.05)


def test_our_errors_come_back_whole():
    with pytest.raises(ec.InputError, match="Did you mean 'sir'") as caught:
        Budget(60).run(lambda: ec.load("sirr"), "loading")
    assert caught.value.cause == "unknown model 'sirr'"
