import json
import os
import threading
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from epicontrol.cli.main import main
from epicontrol.core import processes

os.environ["MPLBACKEND"] = "Agg"
os.environ["EPICONTROL_DEBUG"] = "1"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _fork_whatever_ran_before(monkeypatch):
    """Dask leaves idle threads behind, which must not decide how the workers of later tests start."""
    old = set(threading.enumerate())
    monkeypatch.setattr(processes, "_other_threads", lambda: len(set(threading.enumerate()) - old))


def pytest_configure(config):
    """A worker is killed once it has answered, so under coverage it saves its record first."""
    if config.getoption("cov_source", None):
        import coverage

        caller, write = os.getpid(), processes._write_message

        def save_and_write(pipe, message):
            if os.getpid() != caller and (measuring := coverage.Coverage.current()):
                measuring.save()
            write(pipe, message)

        processes._write_message = save_and_write


@pytest.fixture
def cli(capfd):
    """Run the command in this process. What compiled libraries print is captured too."""

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def data_folder():
    """Published surveillance files, which are not ours to ship."""
    folder = Path(os.environ.get("EPICONTROL_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the published data files are absent; set EPICONTROL_DATA to their folder")
    return folder
