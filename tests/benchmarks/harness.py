"""Measuring time and memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Row(NamedTuple):
    """One line of the table. ``met`` is None where there is no target, or it could not be measured."""

    what: str
    measured: str
    target: str
    met: bool | None
    method: str


class Finished(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def timed(function, repeats=3):
    """Return the best wall time of ``function()``, and its last value."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        best = min(best, time.perf_counter() - start)
    return best, value


# A child starts with its parent's peak memory on record, so a small process does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[2:])
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
open(sys.argv[1], "w").write(f"{seconds} {peak / (1e6 if sys.platform == 'darwin' else 1e6 / 1024)}")
sys.exit(status)
"""


def run_process(arguments):
    """Run a command to its end. Return its wall time, its largest process's peak memory and its output.

    ``python`` and ``epicontrol`` are those of this environment.
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    with tempfile.NamedTemporaryFile("r") as record:
        command = [sys.executable, "-S", "-c", _MEASURE, record.name, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=ROOT, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{arguments} ended with {done.returncode}:\n{done.stderr}")
        return Finished(*map(float, record.read().split()), done.stdout)
