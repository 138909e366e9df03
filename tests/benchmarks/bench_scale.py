"""Sweeps and stratified models."""

import time

import numpy as np
from scipy.integrate import solve_ivp

import epicontrol as ec
from designs import age_vaccination
from tests.benchmarks.harness import Row, run_process, timed

RANGES = {"beta": (0.1, 0.9), "sigma": (0.02, 0.3), "gamma": (0.05, 0.25)}
MEASURES = ["peak(I)", "final(S)", "final(I)"]
_LOOPED = 300


def with_solve_ivp(beta, sigma, gamma, method, tolerance):
    def rhs(t, x):
        S, E, I, R = x.tolist()
        infection = beta * S * I
        return (
            1e-3 * (1 - S) - infection,
            infection - (sigma + 1e-3) * E,
            sigma * E - (gamma + 1e-3) * I,
            gamma * I - 1e-3 * R,
        )

    def turn(t, x):
        return sigma * x[1] - (gamma + 1e-3) * x[2]

    turn.direction = -1
    run = solve_ivp(rhs, (0, 365), [0.9, 0.05, 0.05, 0], method, rtol=tolerance, atol=1e-25, events=turn)
    return max([0.05, run.y[2, -1], *(x[2] for x in run.y_events[0])]), run.y[0, -1], run.y[2, -1]


def sweep_row():
    model = ec.load("seir")
    ours, rows = timed(lambda: ec.sweep(model, RANGES, MEASURES, horizon=365, samples=10_000))
    cases = rows[list(RANGES)].to_numpy()[:_LOOPED].tolist()
    exact = np.array([with_solve_ivp(*case, "DOP853", 1e-13) for case in cases])
    error = np.abs(rows[MEASURES].to_numpy()[:_LOOPED] / exact - 1).max()
    peers = []
    for method in ("DOP853", "LSODA"):
        for tolerance in (1e-9, 1e-10, 1e-11, 1e-12):
            start = time.perf_counter()
            found = np.array([with_solve_ivp(*case, method, tolerance) for case in cases])
            if np.abs(found / exact - 1).max() <= 3 * error:
                peers.append(((time.perf_counter() - start) * 10_000 / _LOOPED, method, tolerance))
                break
    theirs, method, tolerance = min(peers)
    return Row(
        "10,000 SEIR scenarios",
        f"{ours:.2f} s against {theirs:.0f} s: {theirs / ours:.0f} times faster",
        "50 times",
        theirs / ours >= 50,
        f"peak and final values on all cores, worst relative error {error:.0e}; the loop is `solve_ivp` "
        f"with its fastest method within 3 times that error ({method}, {tolerance:g}), "
        f"timed on {_LOOPED} cases and scaled",
    )


def rows():
    yield sweep_row()
    options = "horizon=365, samples=100_000, workers=1"
    script = f"import epicontrol as ec; ec.sweep(ec.load('seir'), {RANGES}, {options})"
    done = run_process(["python", "-c", script])
    yield Row(
        "100,000 scenarios",
        f"{done.megabytes:.0f} MB, {done.seconds:.0f} s",
        "1 GB",
        done.megabytes < 1000,
        "one process, peak memory",
    )
    model = age_vaccination.build(age_vaccination.synthetic_contacts())
    seconds = max(
        timed(lambda cost=cost: age_vaccination.optimal(model, cost), 1)[0]
        for cost in ("deaths", "infections")
    )
    yield Row(
        "16-group optimal allocation",
        f"{seconds:.1f} s",
        "60 s",
        seconds < 60,
        "64 states, 16 inputs, 26 weeks; the slower of the two objectives",
    )
    script = (
        "import epicontrol as ec, numpy as np;"
        "contacts = np.random.default_rng(0).random((160, 160)) / 80;"
        "model = ec.stratify(ec.load('seir'), 160, contacts=contacts);"
        "print(ec.simulate(model, 365).peak('I'), ec.reproduction_number(model).value)"
    )
    done = run_process(["python", "-c", script])
    yield Row(
        "640 states built, simulated, and R0",
        f"{done.seconds:.1f} s",
        "10 s",
        done.seconds < 10,
        "a new process; 160 groups with a full contact matrix",
    )
