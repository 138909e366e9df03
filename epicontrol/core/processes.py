"""Worker processes. No other module starts, signals or waits for a process.

A worker is a fork of this process where that is safe, because a fork takes milliseconds. It is not safe on
macOS, whose system libraries run threads of their own, nor once this process has threads, as in Jupyter: the
copy would inherit their locks without the threads that release them. There, and on Windows, a worker is a
fresh interpreter that gets its work by cloudpickle.

`multiprocessing` does not serve. Without fork it runs the user's script again; its pools cannot stop one
task, break when one worker dies, and hold 61 workers at most on Windows.
"""

from __future__ import annotations

import _thread
import faulthandler
import math
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NoReturn, TypeAlias

import cloudpickle

from epicontrol.core.errors import InputError

Work: TypeAlias = Callable[..., Any]
Replies: TypeAlias = "SimpleQueue[tuple[Worker, bytes | None]]"

HAS_FORK = sys.platform == "linux"
_GREETING = b"epicontrol worker\n"
_BOOTSTRAP = "import sys; sys.path[:] = sys.argv[1:]; from epicontrol.core.processes import serve; serve()"
_PATIENCE = 120.0  # seconds for a fresh interpreter to import its work
_GRACE = 1.0  # seconds past its limit at which a worker whose caller has gone ends itself

_pipes: weakref.WeakSet[FileIO] = weakref.WeakSet()
_is_worker = False


class WorkerLostError(Exception):
    """A worker ended without an answer."""


class Expired(BaseException):
    """The time is up. Not an ``Exception``, so that no library's handler swallows it."""


def may_fork() -> bool:
    """Whether a fork of this process is safe now."""
    return HAS_FORK and not _other_threads()


def _other_threads() -> int:
    return threading.active_count() - 1


def free_cores() -> int:
    """Return how many workers to start unasked: one if the caller is itself one of many."""
    multiprocessing = sys.modules.get("multiprocessing")
    is_child = _is_worker or (multiprocessing is not None and multiprocessing.parent_process() is not None)
    if is_child or threading.current_thread() is not threading.main_thread():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pack(value: object) -> bytes:
    """Return a value, which may be a closure, as another process can read it."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        remedy = "Keep open files and CasADi symbols out of it, or use workers=1."
        raise InputError(f"the work cannot pass between processes ({error})", remedy) from None


class Worker:
    """A process that holds one function, and answers calls of it one at a time."""

    def __init__(self, requests: FileIO, answers: FileIO) -> None:
        self._requests, self._answers = requests, answers
        self._talking = threading.Lock()
        self._is_starting = False
        _pipes.update((requests, answers))

    def call(self, seconds: float) -> Any:
        """Return what the function does without arguments, or raise `Expired` after ``seconds``."""
        replies: Replies = SimpleQueue()
        deadline = time.monotonic() + seconds
        self.submit(replies, seconds=seconds)
        _, reply = next_reply(replies, deadline)
        if reply is None and time.monotonic() >= deadline:
            raise Expired
        return self.outcome(reply)

    def submit(self, replies: Replies, *arguments: object, seconds: float | None = None) -> None:
        """Start a call. This worker and its reply, for `outcome`, will be put in ``replies``."""
        self._send(pack((None, arguments, seconds)), replies)

    def outcome(self, reply: bytes | None) -> Any:
        """Return what a call returned, or raise what it raised."""
        if reply is None:
            status = self.stop()
            raise WorkerLostError(
                f"its process stopped with status {status}" if status else "its process stopped"
            )
        succeeded, value = cloudpickle.loads(reply)
        if not succeeded:
            raise value
        return value

    def stop(self) -> int | None:
        """End the process, whatever it is doing, and return its status if that is known."""
        if self._requests.closed:
            return None
        status = self._end()
        self._talking.acquire(timeout=_GRACE)  # a pipe must not close under the thread that reads it
        self._requests.close()
        self._answers.close()
        return status

    def _end(self) -> int | None:
        raise NotImplementedError

    def _send(self, request: bytes, replies: Replies) -> None:
        def listen() -> None:
            reply = None
            try:
                with suppress(OSError, EOFError, ValueError):
                    if self._is_starting:
                        _read_greeting(self._answers)
                        self._is_starting = False
                        _write_message(self._requests, request)
                    reply = _read_message(self._answers)
            finally:
                self._talking.release()
                replies.put((self, reply))

        self._talking.acquire()
        if not self._is_starting:
            with suppress(OSError):  # the end of the worker shows in its reply
                _write_message(self._requests, request)
        # Windows cannot select on pipes, so a thread waits. It takes no lock that a fork would need, and
        # `_thread` keeps it out of the count that `may_fork` reads.
        _thread.start_new_thread(listen, ())


class ForkedWorker(Worker):
    """A copy of this process, so the work need not pickle."""

    def __init__(self, work: Work) -> None:
        (inward, requests), (answers, outward), parent = os.pipe(), os.pipe(), os.getpid()
        super().__init__(FileIO(requests, "w"), FileIO(answers))
        with FileIO(inward) as reader, FileIO(outward, "w") as writer:
            _flush_output()
            _stop_highs()
            with warnings.catch_warnings():
                # Python counts BLAS's threads too, but BLAS prepares for a fork.
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                self._pid = os.fork()
            if self._pid == 0:
                _answer_calls(work, reader, writer, parent)

    def _end(self) -> int | None:
        # Where SIGCHLD is ignored, the system has kept no record of an ended child.
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._pid, signal.SIGKILL)
            return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return None


class FreshWorker(Worker):
    """A new interpreter, which holds no function until `load_work` gives it one."""

    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("there is no interpreter to start")
        home = str(Path(__file__).parents[2])
        path = [*([] if home in sys.path else [home]), *map(str, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOTSTRAP, *path],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # out of the reach of Ctrl-C while it imports
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        super().__init__(self._process.stdin, self._process.stdout)  # type: ignore[arg-type]
        self._is_starting = True

    @property
    def is_idle(self) -> bool:
        """Whether the process lives, and has answered every call."""
        return not self._talking.locked() and self._process.poll() is None

    def _end(self) -> int | None:
        self._process.kill()
        return self._process.wait()


def load_work(workers: list[FreshWorker], packed: bytes) -> bool:
    """Give packed work to fresh workers, all at once, and return whether they could import it."""
    replies: Replies = SimpleQueue()
    deadline = time.monotonic() + _PATIENCE
    for worker in workers:
        worker._send(pack((packed, (), None)), replies)
    try:
        for _ in workers:
            loaded, reply = next_reply(replies, deadline)
            loaded.outcome(reply)
    except (Exception, Expired):
        return False
    return True


def next_reply(replies: Replies, deadline: float = math.inf) -> tuple[Worker, bytes | None]:
    """Return the next worker to finish and its reply, or raise `Expired` at the deadline."""
    while True:
        left = deadline - time.monotonic()
        with suppress(Empty):
            return replies.get(timeout=min(max(left, 0), 0.2))  # Windows hears Ctrl-C only between waits
        if left <= 0:
            raise Expired


def serve() -> NoReturn:
    """Be a fresh worker. The standard streams become its pipes, and what the work prints goes to stderr."""
    reader, writer = FileIO(os.dup(0)), FileIO(os.dup(1), "w")
    with open(os.devnull, "r+b") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(2 if sys.stderr else nothing.fileno(), 1)
    writer.write(_GREETING)
    _answer_calls(lambda: None, reader, writer, os.getppid())


def _answer_calls(work: Work, reader: FileIO, writer: FileIO, parent: int) -> NoReturn:
    global _is_worker
    try:
        _is_worker = True
        _pipes.update((reader, writer))
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller hears Ctrl-C, and stops its workers
        _thread.start_new_thread(_end_with, (parent,))
        while True:
            request = _read_message(reader)
            try:
                packed, arguments, seconds = cloudpickle.loads(request)
                _end_after(seconds)
                if packed is not None:
                    work = cloudpickle.loads(packed)
                reply = pack((True, work(*arguments) if packed is None else None))
            except Exception as error:
                error.add_note(traceback.format_exc())
                reply = pack((False, error))
            _end_after(None)
            _flush_output()
            _write_message(writer, reply)
    finally:
        os._exit(1)  # a fork must not go on into its parent's code or exit handlers


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _end_after(seconds: float | None) -> None:
    """Set or clear a limit that needs neither the caller nor the GIL, which compiled code may hold."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
        signal.setitimer(signal.ITIMER_REAL, 0 if seconds is None else seconds + _GRACE)
    elif seconds is None:
        faulthandler.cancel_dump_traceback_later()
    else:
        faulthandler.dump_traceback_later(
            seconds + _GRACE, exit=True, file=0
        )  # `serve` made 0 the null device


def _stop_highs() -> None:
    """A fork would wait for ever for the threads of HiGHS (SciPy's `linprog`), which starts them again."""
    with suppress(KeyError, AttributeError):  # SciPy has no public way
        sys.modules["scipy.optimize._highspy._core"]._Highs.resetGlobalScheduler(True)


def _flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _write_message(pipe: FileIO, message: bytes) -> None:
    left = memoryview(len(message).to_bytes(8) + message)
    while left:
        left = left[pipe.write(left) :]


def _read_greeting(pipe: FileIO) -> None:
    heard = b""
    while not heard.endswith(_GREETING):  # a start-up hook may have printed first
        heard += _read(pipe, 1)


def _read_message(pipe: FileIO) -> bytes:
    return _read(pipe, int.from_bytes(_read(pipe, 8)))


def _read(pipe: FileIO, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        if not (part := pipe.read(min(size - len(data), 1 << 20))):
            raise EOFError
        data += part
    return bytes(data)


def _close_pipes() -> None:
    """The end of a process shows as the end of its pipe only if no fork holds a copy."""
    for pipe in list(_pipes):
        pipe.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_pipes)
