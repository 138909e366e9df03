"""A time budget for symbolic work, which has no other bound on its running time."""

from __future__ import annotations

import atexit
import ctypes
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from epicontrol.core import processes
from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.core.processes import Expired, ForkedWorker, FreshWorker, Worker, WorkerLostError

T = TypeVar("T")

# A fresh worker takes a second to start, so it is kept for the next call. A fork must not use its parent's.
_idle_by_process: defaultdict[int, list[FreshWorker]] = defaultdict(list)


class OutOfTimeError(UndecidedError):
    """The time budget is spent."""


class Budget:
    """A deadline that several steps share.

    >>> Budget(5).run(lambda: 6 * 7, "the product")
    42
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = positive(seconds, "time_limit")
        self._deadline = time.monotonic() + self.seconds

    @property
    def remaining(self) -> float:
        """Seconds left."""
        return max(self._deadline - time.monotonic(), 0.0)

    def check(self, what: str) -> None:
        """Raise `OutOfTimeError` past the deadline; for loops whose single steps are short."""
        if not self.remaining:
            raise self._expired(what)

    def run(self, work: Callable[[], T], what: str, share: float = 1.0) -> T:
        """Return ``work()``, or raise `OutOfTimeError` after ``share`` of the remaining time.

        The work runs in another process, because only that can stop compiled code. So its result must
        pickle, the work itself should, and its side effects are lost. The time that a fresh interpreter
        takes to start is not counted.
        """
        self.check(what)
        seconds, asked = min(max(self.remaining * share, 1e-3), 1e6), time.monotonic()
        try:
            with _worker_for(work) as worker:
                if isinstance(worker, FreshWorker):
                    self._deadline += time.monotonic() - asked
                return _run_here(work, seconds) if worker is None else worker.call(seconds)
        except Expired:
            raise self._expired(what) from None
        except WorkerLostError as error:
            raise UndecidedError(f"{what} failed: {error}", "It may have run out of memory.") from None

    def _expired(self, what: str) -> OutOfTimeError:
        cause = f"{what} did not finish within the time limit of {self.seconds:g} s"
        return OutOfTimeError(cause, "Raise time_limit, or simplify the model.")


@contextmanager
def _worker_for(work: Callable[[], object]) -> Iterator[Worker | None]:
    """Lend a worker that holds ``work``, if there can be one."""
    worker: Worker | None = None if processes.may_fork() else _fresh_worker(work)
    if worker is None and processes.HAS_FORK:
        worker = ForkedWorker(work)  # beside threads too: a deadlock would end at the time limit
    try:
        yield worker
    finally:
        if isinstance(worker, FreshWorker) and worker.is_idle:
            _idle_by_process[os.getpid()].append(worker)
        elif worker is not None:
            worker.stop()


def _fresh_worker(work: Callable[[], object]) -> FreshWorker | None:
    try:
        packed = processes.pack(work)
        worker = _kept_worker() or FreshWorker()
    except (InputError, OSError):
        return None
    is_loaded = False
    try:
        is_loaded = processes.load_work([worker], packed)
    finally:
        if not is_loaded:
            worker.stop()
    return worker if is_loaded else None


def _kept_worker() -> FreshWorker | None:
    with suppress(IndexError):
        while not (worker := _idle_by_process[os.getpid()].pop()).is_idle:
            worker.stop()
        return worker
    return None


@atexit.register
def _stop_kept_workers() -> None:
    while worker := _kept_worker():
        worker.stop()


def _run_here(work: Callable[[], T], seconds: float) -> T:
    """The last resort: interrupt this thread between two Python instructions."""
    thread, first = ctypes.c_ulong(threading.get_ident()), threading.Lock()

    def interrupt() -> None:
        if first.acquire(blocking=False):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Expired))

    timer = threading.Timer(seconds, interrupt)
    timer.start()
    try:
        return work()
    finally:
        first.acquire(blocking=False)
        timer.cancel()
        timer.join()  # an interrupt that is on its way arrives here, and not in the caller
