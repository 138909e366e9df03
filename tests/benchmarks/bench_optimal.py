"""Optimal control beside its peers, at equal accuracy, with the building of each problem included."""

import importlib.util
import sys
from functools import partial

import epicontrol as ec
from tests.benchmarks import optimal_peers as peers
from tests.benchmarks.harness import Row, run_process, timed
from tests.optimal.problems import allocation

#: The coarsest mesh is sought among these, each about 1.4 times the last.
MESHES = (25, 35, 50, 70, 100, 140, 200, 300, 400, 450, 600, 800)
CONTROL_MESHES = (50, 130)
PATIENCE = 1.5


def error(case, cost):
    return abs(cost / case.optimum - 1)


def coarsest(case, script, repeats):
    """Return the time and a description of a peer's run on the coarsest mesh that is accurate enough."""
    found = None
    for intervals in MESHES:
        try:
            seconds, cost = timed(partial(script, case, intervals), repeats=1)
        except Exception:  # GEKKO raises no narrower kind
            if found or intervals >= 100:
                break
            continue
        found = seconds, intervals, error(case, cost)
        if error(case, cost) <= case.accuracy or seconds > PATIENCE:
            break
    if found is None:
        return None, "it fails on every mesh up to 100 intervals"
    seconds, intervals, miss = found
    if repeats:
        seconds = timed(partial(script, case, intervals), repeats)[0]
    return seconds, f"{seconds:.3f} s at an error of {miss:.1e} on {intervals} intervals"


def beside_peers(case):
    seconds, best = timed(lambda: case.ours().solve(tolerance=case.accuracy), repeats=5)
    miss = error(case, best.cost)
    yield Row(
        f"{case.name}, direct method",
        f"{seconds:.3f} s at an error of {miss:.1e}",
        f"error at most {case.accuracy:g}",
        miss <= case.accuracy,
        "from the model's text to a replayed solution, with no guess and no mesh given; best of 5",
    )
    for solver, name in (("ipopt", "IPOPT"), ("fatrop", "Fatrop")):
        other, run = coarsest(case, partial(peers.tuned, solver=solver), 4)
        method = "multiple shooting by RK4 with constant inputs, scaled and started by hand; coarsest mesh"
        ratio = f"{seconds / other:.2f} times its {run}"
        yield Row(
            f"{case.name}, against CasADi with {name}",
            ratio,
            "at most 1.5 times",
            seconds <= 1.5 * other,
            method,
        )
    for name, script in (("rockit", peers.by_rockit), ("GEKKO", peers.by_gekko)):
        installed = importlib.util.find_spec(name.lower()) is not None
        other, run = coarsest(case, script, 0) if installed else (None, "not installed")
        method = (
            f"its coarsest mesh that is accurate enough, or its last before it fails or passes {PATIENCE} s"
        )
        measured = f"{other / seconds:.1f} times as fast as its {run}" if other else run
        yield Row(f"{case.name}, against {name}", measured, "faster", other and seconds < other, method)
    yield beside_python_control(case, seconds)


def beside_python_control(case, seconds):
    for intervals in CONTROL_MESHES:
        other, (cost, converged) = timed(partial(peers.by_python_control, case, intervals), repeats=1)
        if error(case, cost) <= case.accuracy or other > 4:
            break
    run = f"{other:.1f} s at an error of {error(case, cost):.1e} on {intervals} intervals"
    return Row(
        f"{case.name}, against control.optimal",
        f"{other / seconds:.0f} times as fast as its {run}" if converged else f"it fails, after {run}",
        "at least 100 times",
        other >= 100 * seconds if converged else None,
        "collocation with SLSQP from a simulation, far short of our accuracy: a finer mesh takes minutes",
    )


def scaling():
    """Memory is what a solve adds to a process that has solved once on a tiny mesh."""
    idle, *runs = (
        run_process(["python", "-m", "tests.benchmarks.bench_optimal", steps]) for steps in (2, 500, 5000)
    )
    for what, unit, (small, large) in (
        ("time", "s", [float(run.output) for run in runs]),
        ("memory", "MB", [run.megabytes - idle.megabytes for run in runs]),
    ):
        measured = f"{large / small:.1f} times ({small:.3g} {unit} to {large:.3g} {unit})"
        method = "Amazonas SIR on 500 and 5,000 even intervals, replay included, each in its own process"
        yield Row(f"ten times the mesh: {what}", measured, "at most 15 times", large <= 15 * small, method)


def rows():
    peers.CASES[0].ours().solve()  # loads IPOPT, for us and for the peers
    for case in peers.CASES:
        yield from beside_peers(case)
    yield from scaling()
    model, supply = allocation(16)
    pose = partial(ec.OptimalControl, model, terminal_cost="D", horizon=182, period=7, constraints=supply)
    seconds, best = timed(lambda: pose().solve(), repeats=1)
    method = "80 states, 16 inputs held for 26 weeks, dense contacts, one supply of doses; default tolerance"
    measured = f"{seconds:.1f} s, replayed to {best.evidence.cost_difference:.0e}"
    yield Row("allocation among 16 groups", measured, "under 30 s", seconds < 30, method)


if __name__ == "__main__":
    peers.CASES[0].ours().solve(steps=2)
    print(timed(lambda: peers.CASES[0].ours().solve(steps=int(sys.argv[1])), repeats=1)[0])
