import math
import multiprocessing
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.numerics import ode
from epicontrol.numerics.ode import integrate, integrate_at, split_at_jumps

ONE, UNIT = np.ones(1), np.array([0.0, 1.0])
TIGHT = {"rtol": 1e-10, "atol": 1e-14}


def dense(rhs):
    return integrate(rhs, ONE, UNIT).x[-1, 0]


def sampled(rhs):
    return integrate_at([(rhs, UNIT)], ONE, **TIGHT)[0][-1, 0]


def test_a_short_pulse_is_not_stepped_over():
    def rhs(t, x):
        return -0.1 * x * (200 <= t < 207)

    def within(span):
        return lambda t, x: rhs(np.clip(t, *span), x)

    times = np.array([100, 200 + 1e-13, 203, 365])
    expected = np.exp([0, 0, -0.3, -0.7])
    assert integrate(rhs, ONE, [0, 200, 207, 365]).at(times)[:, 0] == pytest.approx(expected, rel=1e-9)
    segments = split_at_jumps(times, 0.0, np.array([207, 200, 200 + 1e-12, 400, -1]))
    paths = integrate_at(((within(s.span), s.grid) for s in segments), ONE, **TIGHT)
    assert [times[s.rows].size for s in segments] == [1, 2, 1]
    assert np.concatenate([path[1:-1, 0] for path in paths]) == pytest.approx(expected, rel=1e-8)


def test_a_restart_sets_the_state_of_each_piece():
    paths = integrate_at([(lambda t, x: -x, UNIT)] * 2, ONE, restart=lambda k, x: x + k + 1, **TIGHT)
    assert paths[-1][-1, 0] == pytest.approx((2 / math.e + 2) / math.e, rel=1e-8)


def test_a_stiff_run_uses_its_banded_jacobian():
    matrix, calls = np.array([[-1e6, 1e6], [0, -1]]), []

    def jacobian(t, x):
        calls.append(t)
        return np.array([[0, 1e6], [-1e6, -1], [0, 0]])

    pieces = [(lambda t, x: matrix @ x, UNIT)]
    (path,) = integrate_at(pieces, np.array([0.0, 1.0]), jacobian=jacobian, bandwidth=1, **TIGHT)
    assert calls
    assert path[-1] == pytest.approx(np.array([1 / (1 - 1e-6), 1]) / math.e, rel=1e-8)


def test_a_failure_is_reported_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pieces = [(lambda t, x: 0 * x, UNIT), (lambda t, x: np.sign(0.5 - x), UNIT), (lambda t, x: -x, UNIT)]
        assert len(integrate_at(pieces, ONE, **TIGHT)) == 1
        with pytest.raises(ConvergenceError, match=r"blows up near t = 0\.5"):
            dense(lambda t, x: 2 * x**2)


@pytest.mark.parametrize("take_turns", sorted({True, ode._SHARES_STATE}))
def test_runs_in_several_threads_leave_each_other_and_the_filters_alone(take_turns, monkeypatch):
    monkeypatch.setattr(ode, "_SHARES_STATE", take_turns)

    def run(k):
        def rhs(t, x):
            time.sleep(1e-6)  # lets another thread in
            return -k / 4 * x

        return (dense if k % 3 else sampled)(rhs)

    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(12))) == pytest.approx(np.exp(-np.arange(12) / 4), rel=1e-8)
    assert warnings.filters == filters


@pytest.mark.parametrize("outer", [dense, sampled])
@pytest.mark.parametrize("inner", [dense, sampled])
def test_a_run_inside_a_run_is_refused(outer, inner):
    with pytest.raises(InputError, match="cannot start another"):
        outer(lambda t, x: -x * inner(lambda s, y: -y))
    assert outer(lambda t, x: -x) == pytest.approx(1 / math.e, rel=1e-8)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_process_forked_during_the_run_of_another_thread_can_integrate():
    started = threading.Event()

    def slow(t, x):
        started.set()
        time.sleep(1e-3)
        return -x

    child = multiprocessing.get_context("fork").Process(target=dense, args=(lambda t, x: -x,))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(dense, slow)
        started.wait()
        child.start()
    child.join(20)
    child.kill()
    assert child.exitcode == 0
    assert running.result() == pytest.approx(1 / math.e, rel=1e-8)
