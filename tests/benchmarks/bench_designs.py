"""The command's start, and each design from start to report."""

import tempfile

from tests.benchmarks.harness import ROOT, Row, run_process


def rows():
    seconds = min(run_process(["epicontrol", "--help"]).seconds for _ in range(5))
    yield Row("`epicontrol --help`", f"{seconds:.2f} s", "0.3 s", seconds < 0.3, "a new process, best of 5")
    with tempfile.TemporaryDirectory() as folder:
        for script in sorted((ROOT / "designs").glob("*.py")):
            done = run_process(["python", script, "--out", folder])
            met = done.seconds < 20 and done.megabytes < 500
            measured = f"{done.seconds:.1f} s, {done.megabytes:.0f} MB"
            yield Row(
                f"`designs/{script.name}`", measured, "20 s, 500 MB", met, "one run; the largest process"
            )
