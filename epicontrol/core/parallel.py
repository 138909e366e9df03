"""Running independent tasks: in this process, on all cores, or on any executor."""

from __future__ import annotations

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeAlias, TypeVar

import cloudpickle

from epicontrol.core import processes
from epicontrol.core.checks import count
from epicontrol.core.errors import EpicontrolError, InputError, quoted
from epicontrol.core.processes import ForkedWorker, FreshWorker, Replies, Work, Worker, WorkerLostError, pack

T = TypeVar("T")
Batch: TypeAlias = list[tuple[int, Any]]
Outcomes: TypeAlias = Iterator[tuple[int, Any]]

# The seconds of work left at which workers pay for their start.
_WORTH_FORKS = 0.25
_WORTH_INTERPRETERS = 4.0
_MAX_BATCHES = 400


@dataclass(frozen=True)
class Failure:
    """Why a task has no result. It is ``lost`` if its worker died, and may then be worth another try."""

    reason: str
    lost: bool = False

    @classmethod
    def of(cls, error: BaseException, *, lost: bool = False) -> Failure:
        """Record an error."""
        return cls(
            str(error) if isinstance(error, EpicontrolError) else f"{type(error).__name__}: {error}", lost
        )


def map_tasks(
    work: Callable[[Any], T],
    items: Iterable[Any],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    label: str = "",
) -> list[T | Failure]:
    """Return ``work(item)`` for each item, in order, with a `Failure` for each one that raised.

    The options are those of `run_tasks` and `progress_bar`.

    >>> map_tasks(lambda x: 1 / x, [2, 0], workers=1)
    [0.5, Failure(reason='ZeroDivisionError: division by zero', lost=False)]
    """
    tasks, outcomes = list(items), {}
    running = run_tasks(work, tasks, workers=workers, executor=executor)
    with closing(running), progress_bar(len(tasks), progress, label) as bar:
        for index, outcome in running:
            outcomes[index] = outcome
            bar.update()
    return [outcomes[index] for index in range(len(tasks))]


def progress_bar(total: int, progress: bool | None, label: str) -> Any:
    """Return a bar on stderr. With ``progress=None`` it shows only on a terminal, after a second."""
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # a thread would rule out forked workers

    # tqdm's own lock would fix the start method of `multiprocessing`, and may start a process.
    Bar.set_lock(threading.RLock())
    disable = None if progress is None else not progress
    return Bar(total=total, desc=label, disable=disable, delay=0 if progress else 1, leave=bool(progress))


def run_tasks(
    work: Callable[[Any], T],
    items: Sequence[Any],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Generator[tuple[int, T | Failure]]:
    """Yield the place and the outcome of each item as it finishes.

    ``executor`` is any ``concurrent.futures`` executor, or a Dask client. Without one, ``workers``
    local processes are used; by default all cores, once the first item shows that it pays. Work that
    can reach no local process runs in this one.
    """
    if workers is not None and executor is not None:
        raise InputError(
            "both workers and an executor are given", "Give one: an executor has its own workers."
        )
    pending = list(enumerate(items))
    if executor is not None:
        yield from _on_executor(work, pending, executor)
        return
    size = processes.free_cores() if workers is None else count(workers, "workers", 1, 1024)
    worth = _WORTH_FORKS if processes.may_fork() else _WORTH_INTERPRETERS
    while pending and (workers is None or size == 1):
        start = time.perf_counter()
        yield from _run(work, [pending.pop(0)])
        if size > 1 and len(pending) > 1 and (time.perf_counter() - start) * len(pending) > worth:
            break
    if pending:
        yield from _on_workers(work, pending, min(size, len(pending)))


def _run(work: Work, batch: Batch) -> Batch:
    done = []
    for index, item in batch:
        try:
            done.append((index, work(item)))
        except Exception as error:
            done.append((index, Failure.of(error)))
    return done


def _batches(pending: Batch) -> list[Batch]:
    size = len(pending) // _MAX_BATCHES + 1
    return [pending[start : start + size] for start in range(0, len(pending), size)]


def _lost(batch: Batch, error: Exception) -> Batch:
    return [(index, Failure.of(error, lost=True)) for index, _ in batch]


def _on_executor(work: Work, pending: Batch, executor: Executor) -> Outcomes:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(f"{quoted(executor)} is not an executor", "Give one, or a Dask client.", "executor")
    packed, futures = pack(work), {}
    try:
        for batch in _batches(pending):
            futures[_submit(executor, packed, batch)] = batch
        for future in as_completed(futures):
            batch = futures.pop(future)
            try:
                outcomes = cloudpickle.loads(future.result())
            except InputError:
                raise
            except Exception as error:
                outcomes = _lost(batch, error)
            yield from outcomes
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor, work: bytes, batch: Batch) -> Future[bytes]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        try:
            return executor.submit(_run_packed, work, pack(batch))
        except BrokenExecutor as error:
            failed: Future[bytes] = Future()
            failed.set_exception(error)
            return failed


def _run_packed(work: bytes, batch: bytes) -> bytes:
    return pack(_run(cloudpickle.loads(work), cloudpickle.loads(batch)))


def _on_workers(work: Work, pending: Batch, size: int) -> Outcomes:
    """Keep ``size`` workers busy. The tasks of a worker that dies are tried once more, one by one."""
    waiting = deque(_batches(pending))
    replies: Replies = SimpleQueue()
    busy: dict[Worker, Batch] = {}
    retried: set[int] = set()
    with ExitStack() as cleanup:
        idle = _start_workers(work, size, cleanup)
        while waiting or busy:
            while idle and waiting:
                worker = idle.pop()
                busy[worker] = waiting.popleft()
                worker.submit(replies, busy[worker])
            if not busy:  # no worker can be had
                batch = waiting.popleft()
                is_fatal = batch[0][0] in retried
                yield from (
                    _lost(batch, WorkerLostError("its process stopped")) if is_fatal else _run(work, batch)
                )
                continue
            worker, reply = processes.next_reply(replies)
            batch, outcomes = busy.pop(worker), []
            try:
                outcomes = worker.outcome(reply)
            except InputError:
                raise
            except Exception as error:
                if batch[0][0] in retried:
                    outcomes = _lost(batch, error)
                else:
                    retried.update(index for index, _ in batch)
                    waiting.extend([task] for task in batch)
            idle += [worker] if reply is not None else _start_workers(work, min(len(waiting), 1), cleanup)
            yield from outcomes


def _start_workers(work: Work, size: int, cleanup: ExitStack) -> list[Worker]:
    """Return workers that run batches, or none if the work can reach no other process."""
    run = partial(_run_on_one_core, work)
    workers: list[Any] = []
    packed = None
    with suppress(InputError, OSError):  # the system may allow fewer than were asked for
        packed = None if processes.may_fork() else pack(run)
        for _ in range(size):
            workers.append(ForkedWorker(run) if packed is None else FreshWorker())
            cleanup.callback(workers[-1].stop)
    return workers if packed is None or processes.load_work(workers, packed) else []


def _run_on_one_core(work: Work, batch: Batch) -> Batch:
    _limit_threads()
    return _run(work, batch)


@cache
def _limit_threads() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
