import threading

import pytest

from epicontrol.core import processes


@pytest.fixture(params=["usual", "without fork"])
def either_start(request, monkeypatch):
    if request.param == "without fork":
        monkeypatch.setattr(processes, "HAS_FORK", False)


@pytest.fixture
def another_thread():
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    yield
    done.set()
    thread.join()
