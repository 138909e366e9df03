"""A time budget for symbolic work, which has no other bound on its running time."""

from __future__ import annotations

import ctypes
import os
import pickle
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, TypeVar

from epicontrol.core.checks import positive
from epicontrol.core.errors import UndecidedError

T = TypeVar("T")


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

        The work runs in a forked process where there is one, because only that can stop compiled
        code. So its result must pickle, and its side effects are lost.
        """
        self.check(what)
        seconds = min(max(self.remaining * share, 1e-3), 1e6)
        try:
            return (_run_forked if hasattr(os, "fork") else _run_watched)(work, seconds)
        except _Expired:
            raise self._expired(what) from None

    def _expired(self, what: str) -> OutOfTimeError:
        cause = f"{what} did not finish within the time limit of {self.seconds:g} s"
        return OutOfTimeError(cause, "Raise time_limit, or simplify the model.")


class _Expired(BaseException):
    """Not an ``Exception``, so that no library's handler swallows it."""


def _run_forked(work: Callable[[], T], seconds: float) -> T:
    reader, writer = os.pipe()
    with warnings.catch_warnings():
        # The deadlock that Python warns of would end, at worst, at the child's own alarm.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        os.close(reader)
        _answer(work, seconds, writer)
    os.close(writer)
    try:
        with open(reader, "rb") as stream:
            message = stream.read()
    except BaseException:
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGALRM:
        raise _Expired
    if status != 0:
        raise UndecidedError(f"the algebra stopped with status {status}", "It may have run out of memory.")
    succeeded, outcome = pickle.loads(message)
    if not succeeded:
        raise outcome
    return outcome  # type: ignore[no-any-return]


def _answer(work: Callable[[], object], seconds: float, writer: int) -> NoReturn:
    status = 1
    try:
        # The default action of the alarm ends this process even if its parent has gone.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            message = pickle.dumps((True, work()))
        except Exception as error:
            error.add_note(traceback.format_exc())
            message = pickle.dumps((False, error))
        with open(writer, "wb") as stream:
            stream.write(message)
        status = 0
    finally:
        os._exit(status)


def _run_watched(work: Callable[[], T], seconds: float) -> T:
    """Without fork, interrupt this thread between two Python instructions."""
    arguments = (ctypes.c_ulong(threading.get_ident()), ctypes.py_object(_Expired))
    timer = threading.Timer(seconds, ctypes.pythonapi.PyThreadState_SetAsyncExc, arguments)
    timer.start()
    try:
        return work()
    finally:
        timer.cancel()
