"""Hostile surroundings: other threads, blocked signals, scripts without a main guard, a caller that dies."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import epicontrol as ec
from epicontrol.core import processes
from epicontrol.core.budget import Budget
from epicontrol.core.parallel import map_tasks

LOCK = threading.Lock()
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")


def take_the_lock(_=None):
    return LOCK.acquire(timeout=2) and LOCK.release() is None


def run(script, folder, **options):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, env=environment, **options)


@pytest.mark.usefixtures("another_thread")
def test_a_lock_held_beside_threads_does_not_reach_the_workers():
    with LOCK:
        assert Budget(60).run(take_the_lock, "it")
        assert map_tasks(take_the_lock, range(2), workers=2) == [True, True]


@posix
@pytest.mark.usefixtures("either_start")
def test_the_limit_holds_with_sigalrm_blocked_and_sigchld_ignored():
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    handler = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        assert Budget(60).run(lambda: 42, "it") == 42
        with pytest.raises(ec.UndecidedError, match="did not finish"):
            Budget(0.05).run(lambda: time.sleep(5), "it")
        with pytest.raises(ec.UndecidedError, match="process stopped"):
            Budget(60).run(lambda: os._exit(9), "it")
        assert map_tasks(abs, [-1, -2], workers=2) == [1, 2]
    finally:
        signal.signal(signal.SIGCHLD, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@linux
def test_the_threads_of_highs_do_not_hang_a_fork(tmp_path):
    script = """
import numpy as np
from scipy.optimize import linprog
from epicontrol.core.budget import Budget
random = np.random.default_rng(0)
weights, costs = random.integers(1, 30, (5, 12)), -random.integers(1, 30, 12)
def solve(**options):
    return linprog(costs, weights, weights.sum(1) / 3, bounds=(0, 1), integrality=1, options=options).fun
assert solve(threads=4) == Budget(20).run(solve, "the knapsack") == solve()
"""
    run(script, tmp_path, check=True)


def test_without_fork_a_script_runs_once_and_ends_cleanly(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('hello', flush=True)")
    script = """
import os, warnings
from epicontrol.core import budget, parallel, processes
warnings.simplefilter("error")
processes.HAS_FORK = False
print(os.getpid() in [*parallel.map_tasks(lambda _: os.getpid(), range(2), workers=2),
                      budget.Budget(30).run(os.getpid, "it")])
"""
    done = run(script, tmp_path, check=True)
    assert (done.stdout.split(), done.stderr) == (["hello", "False"], "")


@posix
@pytest.mark.parametrize("timer", ["alarm", "watchdog"])
def test_a_worker_in_compiled_code_ends_although_its_caller_was_killed(tmp_path, timer):
    if timer == "watchdog":  # as on Windows
        (tmp_path / "sitecustomize.py").write_text("import signal; del signal.setitimer")
    script = f"""
import os, signal
from epicontrol.core import budget, processes
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
processes.HAS_FORK &= {timer == "alarm"}
caller = os.getpid()
budget.Budget(0.5).run(lambda: os.kill(caller, signal.SIGKILL) or sum(range(10**10)), "it")
"""
    # `run` waits for the end of stderr, which the worker holds open.
    done = run(script, tmp_path)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, "")


@posix
@pytest.mark.usefixtures("either_start")
def test_an_interrupt_leaves_no_worker(tmp_path):
    caller = os.getpid()

    def work(_):
        (tmp_path / str(os.getpid())).touch()
        if len(list(tmp_path.iterdir())) == 2 and not (tmp_path.parent / f"{tmp_path.name}.sent").exists():
            (tmp_path.parent / f"{tmp_path.name}.sent").mkdir()
            os.kill(caller, signal.SIGINT)
        time.sleep(60)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
    try:
        with pytest.raises(KeyboardInterrupt):
            map_tasks(work, range(4), workers=2)
    finally:
        signal.signal(signal.SIGINT, before)
    for mark in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(mark.name), 0)


@linux
def test_more_workers_than_a_windows_process_pool_holds(tmp_path):
    script = """
import os
from epicontrol.core.parallel import map_tasks
print(len(set(map_tasks(lambda _: os.getpid(), range(64), workers=64))))
"""
    assert run(script, tmp_path, check=True).stdout == "64\n"


def test_where_no_process_can_start_the_work_runs_here(monkeypatch):
    monkeypatch.setattr(processes, "HAS_FORK", False)
    monkeypatch.setattr(sys, "executable", "")
    assert map_tasks(lambda _: os.getpid(), range(2), workers=2) == [os.getpid()] * 2
