"""Fitting beside SciPy, reading a large file, the coverage of intervals, and the Brazil study."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import epicontrol as ec
from epicontrol.core.parallel import map_tasks
from tests.benchmarks.harness import ROOT, Row, run_process, timed
from tests.estimation.outbreaks import IN_BED, RATES, SCHOOL, TOWN, sir

DATA = Path(os.environ.get("EPICONTROL_DATA", ROOT.parent / "shared" / "data"))
COTA = DATA / "cota_cases-brazil-states_TOTAL_AM.csv"
TRIALS = 300


def school_rhs(t, x, beta, gamma):
    infections = beta * x[0] * x[1] / 763
    return [-infections, infections - gamma * x[1], gamma * x[1]]


def seir_rhs(t, x, beta, sigma, gamma):
    infections, mu = beta * x[0] * x[2], 0.001
    s, e, i, r = x
    return [
        mu - infections - mu * s,
        infections - (mu + sigma) * e,
        sigma * e - (mu + gamma) * i,
        gamma * i - mu * r,
    ]


def saird_rhs(t, x, a1, r1):
    c1 = 0.2 - a1
    c2 = 0.029 * 0.2 / 11 / c1
    s, a, i = x[:3]
    return [-r1 * s * a, r1 * s * a - 0.2 * a, c1 * a - i / 11, a1 * a + (1 / 11 - c2) * i, c2 * i, c1 * a]


def race(name, model, table, estimate, rhs, start=None):
    """Fit the columns of ``table``, which are states, in both ways: one search from the model's values."""
    first = np.array([{**model.parameters, **model.initial}[unknown] for unknown in estimate])
    t, observed = table.index.to_numpy(float), [model.states.index(state) for state in table]
    initial, wanted = np.array(list(model.initial.values())), table.to_numpy().T

    def peer():
        def residuals(scaled):  # unscaled, its finite differences lose a rate of 1e-9
            values = scaled * first
            x, rates = start(initial, values) if start else (initial, values)
            run = solve_ivp(
                rhs, (0, t[-1]), x, t_eval=t, args=tuple(rates), rtol=1e-8, atol=1e-8 * x[x > 0].min()
            )
            return (run.y[observed] - wanted).ravel()

        return least_squares(residuals, first / first, bounds=np.array(list(estimate.values())).T / first)

    def ours(**options):
        return ec.fit(model, table, observe=list(table), estimate=estimate, workers=1, **options)

    (mine, fit), (theirs, found) = timed(lambda: ours(starts=1), 7), timed(peer, 3)
    usual, excess = timed(ours, 3)[0], 2 * found.cost / fit.sum_of_squares - 1
    return Row(
        f"Fit {name}, against least_squares over solve_ivp",
        f"{theirs / mine:.1f} times faster ({1000 * mine:.1f} ms against {1000 * theirs:.0f} ms)",
        "10 times",
        theirs >= 10 * mine and abs(excess) < 1e-5,
        f"One search from the same start, both at a tolerance of 1e-8 (RK45), set-up included; the sums "
        f"of squares differ by {abs(excess):.0e}. With the default starts: {1000 * usual:.0f} ms.",
    )


def races():
    yield race("the boarding school", SCHOOL, pd.DataFrame({"I": IN_BED}), RATES, school_rhs)
    random, seir = np.random.default_rng(0), ec.load("seir")
    table = ec.simulate(seir, 365, times=range(366)).to_frame()[["I", "R"]]
    table *= 1 + random.normal(0, 0.05, table.shape)
    rates, guess = (
        dict.fromkeys(("beta", "sigma", "gamma"), (0, 2)),
        {"beta": 0.5, "sigma": 0.1, "gamma": 0.1},
    )
    yield race("SEIR to a simulated year", seir.with_parameters(guess), table, rates, seir_rhs)
    saird = ec.load("saird").with_parameters(r2=0)
    table = ec.simulate(saird, 60, times=range(61)).to_frame()[["D", "C"]]
    table *= 1 + random.normal(0, 0.02, table.shape)
    bounds = {"A": (1e3, 6e5), "a1": (0.14, 0.19), "r1": (1e-9, 1.2e-7)}
    guess = saird.with_parameters(a1=0.16, r1=2e-9).with_initial(A=1.5e4)
    yield race(
        "SAIRD in head counts",
        guess,
        table,
        bounds,
        saird_rhs,
        lambda x, v: (np.r_[x[0], v[0], x[2:]], v[1:]),
    )


def million_rows():
    random, days, places = np.random.default_rng(0), 500, 2000
    new = random.poisson(random.uniform(1, 300, places), (days, places))
    table = pd.DataFrame({
        "estado": np.tile([f"UF{k % 27}" for k in range(places)], days),
        "municipio": np.tile([f"Município {k}" for k in range(places)], days),
        "codmun": np.tile(110000 + np.arange(places), days),
        "data": np.repeat(pd.date_range("2020-03-01", periods=days).strftime("%d/%m/%Y"), places),
        "casosNovos": new.ravel(), "casosAcumulado": new.cumsum(0).ravel(),
        "obitosNovos": (new // 50).ravel(), "obitosAcumulado": (new // 50).cumsum(0).ravel(),
        "incidencia": (new.cumsum(0).ravel() / 7.3).round(2),
    })  # fmt: skip
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        table.to_csv(
            path := Path(folder, "national.csv"), sep=";", decimal=",", index=False, encoding="cp1252"
        )
        size = path.stat().st_size / 1e6
        method = f"{size:.0f} MB, 9 columns, Windows-1252, semicolons, decimal commas, dd/mm/yyyy."
        for what, options, expected in (
            ("one town", {"where": {"municipio": "Município 7"}}, new[:, 7]),
            ("all towns added up", {"total": True}, new.sum(1)),
        ):
            seconds, found = timed(lambda options=options: ec.read_table(path, **options), 2)
            right = np.array_equal(found["casosNovos"], expected)
            yield Row(
                f"Read a million rows: {what}", f"{seconds:.1f} s", "5 s", seconds < 5 and right, method
            )


def million_cases():
    random, size = np.random.default_rng(0), 1_000_000
    day, town = random.integers(0, 700, size), random.integers(0, 27, size)
    dates = pd.date_range("2020-03-02", periods=720).strftime("%d/%m/%Y").to_numpy()
    table = pd.DataFrame({
        "id": [f"C{k:07}" for k in range(size)], "dt_notificacao": dates[day + random.integers(0, 15, size)],
        "dt_sintomas": dates[day], "uf": np.array([f"UF{k}" for k in range(27)])[town],
        "sexo": random.choice(["F", "M"], size), "idade": random.integers(0, 99, size),
    })  # fmt: skip
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        table.to_csv(path := Path(folder, "cases.csv"), sep=";", index=False)
        method = f"{path.stat().st_size / 1e6:.0f} MB, 6 columns, two of them dates as dd/mm/yyyy."
        for what, options, column, expected in (
            ("by day", {"count": "day"}, "count", np.bincount(day)),
            ("by week and state", {"count": "week", "by": "uf"}, "UF7", np.bincount(day[town == 7] // 7)),
        ):
            seconds, found = timed(lambda options=options: ec.read_table(path, **options), 2)
            right = np.array_equal(found[column], expected)
            yield Row(
                f"Count a million cases {what}", f"{seconds:.1f} s", "5 s", seconds < 5 and right, method
            )


def covered(data, observe, method, truth):
    fit = ec.fit(TOWN, data, observe=observe, estimate=RATES, method=method, workers=1)
    return {name: fit.interval(name).low <= value <= fit.interval(name).high for name, value in truth.items()}


def coverage():
    random, t = np.random.default_rng(0), np.arange(41.0)
    susceptible, infected, _ = sir(0.6, 0.2, t)
    new, truth = -np.diff(susceptible), {"beta": 0.6, "R0": 3}
    counted = {"beta*S*I/N": ec.Observation("y", kind="new")}
    cases = {
        "least_squares": ({"I": "y"}, lambda: random.normal(infected[1:], 60)),
        "poisson": (counted, lambda: random.poisson(new)),
        "negative_binomial": (counted, lambda: random.negative_binomial(10, 10 / (10 + new))),
    }
    for method, (observe, draw) in cases.items():
        trial = partial(covered, observe=observe, method=method, truth=truth)
        outcomes = map_tasks(trial, [{"t": t[1:], "y": draw()} for _ in range(TRIALS)], progress=False)
        # A fit or a profile that fails counts as a miss.
        hits = {name: sum(isinstance(one, dict) and one[name] for one in outcomes) for name in truth}
        yield Row(
            f"Coverage of 95 % profile intervals: {method}",
            ", ".join(f"{name} {100 * count / TRIALS:.1f} %" for name, count in hits.items()),
            "92 to 98 %",
            all(0.92 <= count / TRIALS <= 0.98 for count in hits.values()),
            f"{TRIALS} simulated SIR outbreaks of 40 days; the sampling error of each figure is 1.3 points.",
        )


def six_strategies():
    what, target = "The six strategies of the Brazil study", "60 s"
    if not COTA.exists():
        return Row(what, "not measured", target, None, "Needs Cota's file in the folder EPICONTROL_DATA.")
    with tempfile.TemporaryDirectory() as folder:
        done = run_process(["python", "designs/brazil.py", "--data", COTA, "--out", folder])
    method = "designs/brazil.py --data: 22 fits, start-up and the report included."
    return Row(what, f"{done.seconds:.1f} s, {done.megabytes:.0f} MB", target, done.seconds < 60, method)


def rows():
    yield from races()
    yield from million_rows()
    yield from million_cases()
    yield from coverage()
    yield six_strategies()
