import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import epicontrol as ec
from epicontrol.core.parallel import Failure, map_tasks

EXPECTED = [Failure("ZeroDivisionError: division by zero"), *(12 / k for k in range(1, 500))]


@pytest.mark.parametrize("workers", [None, 1, 3])
def test_results_keep_their_order(workers):
    assert map_tasks(lambda k: 12 / k, range(500), workers=workers) == EXPECTED


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_any_executor(kind):
    with kind(2) as executor:
        assert map_tasks(lambda k: 12 / k, range(500), executor=executor) == EXPECTED


@pytest.mark.usefixtures("either_start")
def test_workers_are_other_processes():
    assert os.getpid() not in map_tasks(lambda _: os.getpid(), range(4), workers=2)


@pytest.mark.usefixtures("either_start")
def test_a_task_that_kills_its_worker_fails_alone():
    outcomes = map_tasks(lambda k: os._exit(9) if k == 3 else k, range(12), workers=2)
    assert outcomes.pop(3).lost
    assert outcomes == [k for k in range(12) if k != 3]


def test_progress_goes_to_stderr_and_only_when_wanted(capfd):
    map_tasks(abs, range(3))
    assert capfd.readouterr() == ("", "")
    map_tasks(abs, range(3), progress=True, label="cases")
    assert "3/3" in capfd.readouterr().err


def test_errors():
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as executor, pytest.raises(ec.InputError, match="cannot pass between"):
        map_tasks(lambda _: lock, [1], executor=executor)
    with pytest.raises(ec.InputError, match="not an executor"):
        map_tasks(abs, [1], executor="dask")
    with pytest.raises(ec.InputError, match="workers"):
        map_tasks(abs, [1], workers=0)
    with pytest.raises(ec.InputError, match="cannot pass between"):
        map_tasks(lambda _: threading.Lock(), [1, 2], workers=2)


def test_the_other_tasks_of_a_lost_batch_are_run_again():
    outcomes = map_tasks(lambda k: os._exit(9) if k == 500 else k, range(1000), workers=2)
    assert outcomes.pop(500).lost
    assert outcomes == [k for k in range(1000) if k != 500]


@pytest.mark.usefixtures("another_thread")
def test_work_that_does_not_pickle_is_not_forked_beside_threads():
    lock = threading.Lock()
    assert map_tasks(lambda _: lock and os.getpid(), range(2), workers=2) == [os.getpid()] * 2
