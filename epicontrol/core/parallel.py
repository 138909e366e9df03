"""Running independent tasks: in this process, on all cores, or on any executor."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import cloudpickle

from epicontrol.core.checks import count
from epicontrol.core.errors import EpicontrolError, InputError, quoted

T = TypeVar("T")
Batch: TypeAlias = list[tuple[int, Any]]

_WORTH_A_POOL = 0.25  # seconds of work left
_MAX_BATCHES = 400
_work_here: list[Callable[[Any], Any]] = []  # set in a worker of our own pool, never in the caller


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
        monitor_interval = 0  # no thread may be running when workers fork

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
    local processes are used; by default all cores, once the first item shows that it pays.
    """
    if workers is not None and executor is not None:
        raise InputError(
            "both workers and an executor are given", "Give one: an executor has its own workers."
        )
    pending = list(enumerate(items))
    if executor is not None:
        yield from _on_executor(work, pending, executor)
        return
    size = _local_cores() if workers is None else count(workers, "workers", 1, 1024)
    while pending and (workers is None or size == 1):
        start = time.perf_counter()
        yield from _run(work, [pending.pop(0)])
        if size > 1 and len(pending) > 1 and (time.perf_counter() - start) * len(pending) > _WORTH_A_POOL:
            break
    yield from _on_own_pool(work, pending, min(size, len(pending)))


def _local_cores() -> int:
    # Only a fork is safe to start unasked: other ways import the user's script again.
    if sys.platform != "linux" or multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if threading.current_thread() is threading.main_thread() else 1


def _run(work: Callable[[Any], Any], batch: Batch) -> Batch:
    done = []
    for index, item in batch:
        try:
            done.append((index, work(item)))
        except Exception as error:
            done.append((index, Failure.of(error)))
    return done


def _run_packed(work: bytes | None, batch: bytes) -> bytes:
    function = _work_here[0] if work is None else cloudpickle.loads(work)
    return _pack(_run(function, cloudpickle.loads(batch)))


def _pack(value: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        remedy = "Keep open files and CasADi symbols out of it, or use workers=1."
        raise InputError(f"the work cannot pass between processes ({error})", remedy) from None


def _submit(executor: Executor, work: bytes | None, pending: Batch) -> Iterator[tuple[int, Any]]:
    size = len(pending) // _MAX_BATCHES + 1
    futures: dict[Future[bytes], Batch] = {}
    try:
        for batch in (pending[start : start + size] for start in range(0, len(pending), size)):
            futures[_start(executor, work, batch)] = batch
        for future in as_completed(futures):
            batch = futures.pop(future)
            try:
                outcomes = cloudpickle.loads(future.result())
            except InputError:
                raise
            except Exception as error:
                outcomes = [(index, Failure.of(error, lost=True)) for index, _ in batch]
            yield from outcomes
    finally:
        for future in futures:
            future.cancel()


def _start(executor: Executor, work: bytes | None, batch: Batch) -> Future[bytes]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        try:
            return executor.submit(_run_packed, work, _pack(batch))
        except BrokenExecutor as error:
            failed: Future[bytes] = Future()
            failed.set_exception(error)
            return failed


def _on_executor(work: Callable[[Any], Any], pending: Batch, executor: Any) -> Iterator[tuple[int, Any]]:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(f"{quoted(executor)} is not an executor", "Give one, or a Dask client.", "executor")
    yield from _submit(executor, _pack(work), pending)


def _on_own_pool(work: Callable[[Any], Any], pending: Batch, size: int) -> Iterator[tuple[int, Any]]:
    """A worker that dies takes the pool with it, so the first tasks lost are tried again alone."""
    items = dict(pending)
    while pending:
        lost = []
        for index, outcome in _pool_outcomes(work, pending, size):
            if isinstance(outcome, Failure) and outcome.lost:
                lost.append(index)
            else:
                yield index, outcome
        pending = [(index, items[index]) for index in sorted(lost)]
        for suspect in pending[:size]:
            yield from _pool_outcomes(work, [suspect], 1)
        pending = pending[size:]


def _pool_outcomes(work: Callable[[Any], Any], pending: Batch, size: int) -> Iterator[tuple[int, Any]]:
    forks = sys.platform == "linux"
    context = multiprocessing.get_context("fork" if forks else "spawn")
    stop = context.RawValue("b", 0)
    setup = (work if forks else _pack(work), stop, os.getpid())
    with ProcessPoolExecutor(size, context, initializer=_enter_worker, initargs=setup) as pool:
        try:
            yield from _submit(pool, None, pending)
        except BaseException:
            stop.value = 1
            raise


def _enter_worker(work: Any, stop: Any, parent: int) -> None:
    from threadpoolctl import threadpool_limits

    def watch() -> None:
        while not stop.value and os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller hears Ctrl-C, and sets `stop`
    threadpool_limits(1)
    threading.Thread(target=watch, daemon=True).start()
    _work_here[:] = [cloudpickle.loads(work) if isinstance(work, bytes) else work]
