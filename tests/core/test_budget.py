import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import epicontrol as ec
from epicontrol.core import processes
from epicontrol.core.budget import Budget


def endless():
    while True:
        pass


@pytest.mark.usefixtures("either_start")
def test_compiled_code_that_holds_the_gil_is_stopped():
    with pytest.raises(ec.UndecidedError, match="the sum did not finish"):
        Budget(0.05).run(lambda: sum(range(10**14)), "the sum")
    assert Budget(60).run(lambda: bytes(3_000_000), "the next call") == bytes(3_000_000)


@pytest.mark.usefixtures("either_start")
def test_our_errors_come_back_whole():
    with pytest.raises(ec.InputError, match="Did you mean 'sir'") as caught:
        Budget(60).run(lambda: ec.load("sirr"), "loading")
    assert caught.value.cause == "unknown model 'sirr'"


@pytest.mark.usefixtures("either_start")
def test_a_process_that_dies_is_undecided():
    with pytest.raises(ec.UndecidedError, match="status 9"):
        Budget(60).run(lambda: os._exit(9), "the algebra")


@pytest.mark.usefixtures("either_start")
def test_work_that_does_not_pickle_is_still_limited():
    lock = threading.Lock()
    assert Budget(60).run(lambda: lock.locked(), "the look") is False
    with pytest.raises(ec.UndecidedError, match="did not finish"):
        Budget(0.05).run(lambda: lock.locked() or endless(), "the loop")


@pytest.mark.usefixtures("either_start")
def test_budgets_nest():
    assert Budget(60).run(lambda: Budget(30).run(lambda: 42, "inner"), "outer") == 42


def test_a_fresh_worker_is_kept_and_what_it_prints_is_harmless(monkeypatch):
    monkeypatch.setattr(processes, "HAS_FORK", False)
    first, second = (Budget(60).run(lambda: os.write(1, b"\n") and os.getpid(), "it") for _ in range(2))
    assert first == second != os.getpid()


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(2) as pool:
        squares = pool.map(lambda k: Budget(60).run(lambda: k * k, "the square"), range(20))
    assert list(squares) == [k * k for k in range(20)]


def test_the_algebra_is_the_same_without_fork(monkeypatch):
    def answers():
        model = ec.load("sir_vital")
        return ec.analyze(model).to_dict(), ec.prove(model, "endemic").to_dict()

    usual = answers()
    monkeypatch.setattr(processes, "HAS_FORK", False)
    monkeypatch.setattr("epicontrol.core.budget._run_here", None)
    assert answers() == usual
