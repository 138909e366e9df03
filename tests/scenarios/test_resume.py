import functools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats

import epicontrol as ec

SCRIPT = """
import os, signal, sys
import epicontrol as ec

def doubled(model):
    beta = model.parameters["beta"]
    print(beta, flush=True)
    if beta == 5 and sys.argv[1] == "die":
        os.kill(os.getpid(), signal.SIGTERM)
    return 2 * beta

rows = ec.sweep(ec.load("sir"), {"beta": range(1, 9)}, [doubled], checkpoint="run.jsonl", workers=1)
rows.to_csv("out.csv")
"""


def test_a_killed_sweep_resumes_where_it_stopped(tmp_path):
    def run(fate):
        return subprocess.run(
            [sys.executable, "-c", SCRIPT, fate], cwd=tmp_path, capture_output=True, text=True
        )

    assert run("die").returncode in (-signal.SIGTERM, signal.SIGTERM)  # the second on Windows
    record = tmp_path / "run.jsonl"
    record.write_bytes(record.read_bytes()[:-9])  # as if the kill had come in the middle of a line
    assert run("live").stdout.split() == ["4.0", "5.0", "6.0", "7.0", "8.0"]
    assert pd.read_csv(tmp_path / "out.csv").doubled.tolist() == list(range(2, 18, 2))


def test_a_resumed_table_is_the_same_table(tmp_path):
    options = {"horizon": 50, "checkpoint": tmp_path / "run.jsonl"}
    arguments = ec.load("seir"), {"beta": [-1, 0.05, 0.3]}, ["peak(I)", "stable(endemic)"]
    first, size = ec.sweep(*arguments, **options), os.path.getsize(options["checkpoint"])
    pd.testing.assert_frame_equal(ec.sweep(*arguments, **options), first, check_exact=True)
    assert os.path.getsize(options["checkpoint"]) == size
    with pytest.raises(ec.InputError, match="another sweep"):
        ec.sweep(*arguments, **options | {"horizon": 51})


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "checkpoint-1.jsonl", tmp_path)
    before = Path(path).read_bytes()
    arguments = (
        ec.load("sir"),
        {"beta": (0.3, 0.9), "gamma": stats.uniform(0.1, 0.2)},
        ["peak(I)", "final(R)"],
    )
    options = {"horizon": 100, "samples": 4, "seed": 3, "inputs": {"u": {20: 0.01, 60: 0}}}
    stored = ec.sweep(*arguments, **options, checkpoint=path)
    assert Path(path).read_bytes() == before
    pd.testing.assert_frame_equal(stored, ec.sweep(*arguments, **options), rtol=1e-7)


def test_a_checkpoint_of_format_1_with_a_function_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "checkpoint-function-1.jsonl", tmp_path)
    options = {"horizon": 50, "inputs": {"u": interpolate.PchipInterpolator([0, 20, 50], [0, 0.01, 0.01])}}
    arguments = ec.load("sir"), {"beta": [0.4, 0.5, 0.6]}, ["peak(I)"]
    stored = ec.sweep(*arguments, **options, checkpoint=path, workers=1)
    assert Path(path).read_text().count('"chunk"') == 3  # two were there, and only the third was run
    pd.testing.assert_frame_equal(stored, ec.sweep(*arguments, **options, workers=1), rtol=1e-6)


class Ramp:
    def __init__(self, levels):
        self.levels, self.calls = levels, 0

    def __call__(self, t):
        self.calls += 1
        return self.levels[1] * t / 5


def closing_over(held, read):
    return lambda t: read(held, t)


def logging(levels):
    calls, values = [], np.array(levels)
    return lambda t: calls.append(t) or values[1]


INPUTS = {
    "pchip": lambda levels: interpolate.PchipInterpolator([0, 5], levels),
    "spline": lambda levels: interpolate.make_interp_spline([0, 5], levels, k=1),
    "interp1d": lambda levels: interpolate.interp1d([0, 5], levels, fill_value="extrapolate"),
    "partial": lambda levels: functools.partial(lambda t, f: f(t), f=interpolate.CubicSpline([0, 5], levels)),
    "density": lambda levels: closing_over(stats.norm(levels[1], 10).pdf, lambda pdf, t: pdf(t)),
    "list": lambda levels: closing_over(levels, lambda held, t: np.interp(t, [0, 5], held)),
    "table": lambda levels: closing_over(pd.Series(levels), lambda held, t: held[1]),
    "global": lambda levels: eval("lambda t: max(x[1] for _ in 'ab')", {"x": np.array(levels)}),
    "keyword": lambda levels: lambda t, *, level=levels[1]: level,
    "object": Ramp,
    "log": logging,
}


@pytest.mark.parametrize("kind", INPUTS)
def test_an_input_is_known_by_what_it_holds(tmp_path, kind):
    def run(schedule):
        options = {"horizon": 5, "inputs": {"u": schedule}, "checkpoint": tmp_path / "run.jsonl"}
        return ec.sweep(ec.load("sir"), {"beta": [0.4]}, ["final(R)"], **options)

    schedule = INPUTS[kind]([0, 0.01])
    first = run(schedule)
    assert first.error[0] == ""
    np.random.seed(1)
    assert run(schedule).equals(first)
    assert run(INPUTS[kind]([0, 0.01])).equals(first)
    with pytest.raises(ec.InputError, match="another sweep"):
        run(INPUTS[kind]([0, 0.05]))


def test_another_file_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ec.InputError, match="not the checkpoint"):
        ec.sweep(ec.load("sir"), {"beta": [1]}, checkpoint=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def test_dask_with_a_worker_killed_mid_run(client, tmp_path):
    marker, caller = tmp_path / "killed", os.getpid()

    def worker(model):
        if model.parameters["beta"] == 10 and os.getpid() != caller and not marker.exists():
            marker.write_text(str(os.getpid()))
            os._exit(9)
        return os.getpid()

    arguments = ec.load("seir"), {"beta": range(1, 21)}, ["peak(I)", "R0", worker]
    remote = ec.sweep(*arguments, horizon=50, executor=client.get_executor())
    local = ec.sweep(*arguments, horizon=50, workers=1)
    assert remote.worker[9] not in (int(marker.read_text()), caller)
    pd.testing.assert_frame_equal(
        remote.drop(columns="worker"), local.drop(columns="worker"), check_exact=True
    )


def test_multistart_on_dask(client):
    model = ec.load("sir")
    data = ec.simulate(model, 40, times=range(41)).to_frame()
    options = {"observe": {"I": "I"}, "estimate": {"beta": (0, 5), "gamma": (0, 2)}, "starts": 4}
    remote, local = (
        ec.fit(model, data, **options, **where) for where in ({"executor": client}, {"workers": 1})
    )
    assert remote.parameters == local.parameters == pytest.approx({"beta": 0.5, "gamma": 0.25}, rel=1e-5)
