"""The boundary to CasADi and IPOPT."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

from epicontrol.numerics.nlp import Buffers, Callbacks, Evaluator, Ipopt


def decay():
    t, y, rate = ca.SX.sym("t"), ca.SX.sym("y", 2), ca.SX.sym("rate")
    return ca.Function("decay", [t, y, rate], [t - rate * y])


def test_results_outlive_the_next_call_and_evaluators_pickle():
    evaluate = pickle.loads(pickle.dumps(Evaluator(decay())))
    first, second = evaluate(1, np.array([1, 2]), 3), evaluate(0, np.array([1, 1]), 1)
    assert (first.tolist(), second.tolist()) == ([-2, -5], [-1, -1])


def test_a_vector_field_holds_its_time_within_the_span():
    field = Evaluator(decay()).vector_field(2.0, span=(1.0, 3.0))
    assert [field(t, np.array([0, 1])).tolist() for t in (0.0, 2.0, 9.0)] == [[1, -1], [2, 0], [3, 1]]


def test_another_thread_leaves_this_ones_buffers_alone():
    evaluate = Evaluator(decay())
    field = evaluate.vector_field(2.0)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(evaluate, 0, np.ones(2), 7).result().tolist() == [-7, -7]
    assert field(0.0, np.ones(2)).tolist() == [-2, -2]


def test_buffers_hold_several_results_column_by_column():
    x, nothing = ca.SX.sym("x", 2), ca.SX.sym("nothing", 0)
    buffers = Buffers(ca.Function("f", [x, nothing], [ca.horzcat(x, 10 * x), nothing, ca.sum1(x)]))
    buffers.arguments[0][:] = 1, 2
    buffers.run()
    assert [result.tolist() for result in buffers.results] == [[1, 2, 10, 20], [], [3]]


def test_what_a_callback_raises_comes_back_once():
    callbacks = Callbacks()
    invert = Evaluator(callbacks.function(lambda x: 1 / float(x[0]), [1], 1))
    with pytest.raises(ZeroDivisionError), callbacks:
        found = [invert(x)[0] for x in (2, 0, 4)]
    np.testing.assert_equal(found, [0.5, np.nan, np.nan])
    with callbacks:
        assert invert(4) == 0.25


def test_ipopt_keeps_its_bounds_and_its_silence(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\n")
    x = ca.SX.sym("x")
    assert 0 <= Ipopt({"x": x, "f": x})(x0=1, lbx=0).x[0] < 1e-9
    assert capfd.readouterr() == ("", "")


def test_a_solve_forgets_the_last_ones_bounds():
    x = ca.SX.sym("x")
    solve = Ipopt({"x": x, "f": (x - 1) ** 2})
    bounded, free = solve(lbx=3), solve()
    assert (bounded.x[0], bounded.lam_x[0], free.x[0]) == pytest.approx((3, -4, 1))


def test_an_infeasible_program_is_not_called_converged():
    x = ca.SX.sym("x")
    found = Ipopt({"x": x, "f": 0 * x, "g": x**2})(x0=1, ubg=-1)
    assert (found.converged, found.reason) == (False, "infeasible problem detected")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("kind", [KeyboardInterrupt, TimeoutError, SystemExit])
def test_what_a_signal_handler_raises_inside_ipopt_comes_back_as_itself(kind):
    x, raised = ca.SX.sym("x", 1000), kind("from the handler")
    endless = Ipopt({"x": x, "f": 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x)}, iterations=10**6)

    def handler(*_):
        raise raised

    def solve():
        signal.setitimer(signal.ITIMER_REAL, 0.01)
        endless(x0=-1.2)

    before = signal.signal(signal.SIGALRM, handler)
    try:
        for _ in range(12):  # Python takes a shorter way through a call that it has made often
            with pytest.raises(kind) as caught:
                solve()
            assert caught.value is raised
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert endless(x0=1).converged
