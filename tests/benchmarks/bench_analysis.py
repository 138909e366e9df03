"""The analyze command, exact equilibria beside sympy's solve, and the numerical path."""

import time

import numpy as np
import sympy as sp

import epicontrol as ec
from epicontrol.core.budget import Budget, OutOfTimeError
from tests.benchmarks.harness import Row, run_process, timed
from tests.cases import CASES, SETTINGS

PATIENCE = 12


def command():
    best = min(run_process(["epicontrol", "analyze", "seir"]).seconds for _ in range(3))
    return Row("epicontrol analyze seir", f"{best:.2f} s", "under 2 s", best < 2, "whole process, best of 3")


def saturating():
    def build():
        incidence = "0.5*S*I/(1 + (100*I)^4)"
        rates = {"S": f"0.01 - {incidence} - 0.01*S", "I": f"{incidence} - 0.21*I"}
        return ec.Model.from_equations(rates, infected=["I"])

    seconds, found = timed(lambda: ec.equilibria(build()))
    right = found.complete and abs(found["endemic"].state["I"] - 0.00972559) < 1e-8
    rates, start = list(build().equations.values()), time.perf_counter()
    try:
        Budget(PATIENCE).run(lambda: sp.solve(rates, sp.symbols("S I")), "solve")
        peer = f"{time.perf_counter() - start:.2f} s"
    except OutOfTimeError:
        peer = f"no answer in {PATIENCE} s"
    return Row(
        "All equilibria of SIR with incidence 0.5SI/(1 + (100I)^4)",
        f"{seconds:.3f} s; sympy's solve: {peer}",
        "under 1 s",
        right and seconds < 1,
        "a new model each time, with eigenvalues and exact verdicts; best of 3",
    )


def published():
    seconds, lists = timed(lambda: [ec.equilibria(CASES[name].model(setting)) for name, setting in SETTINGS])
    measured = f"{seconds:.2f} s; {sum(found.complete for found in lists)} complete"
    return Row(f"All equilibria of {len(SETTINGS)} published cases", measured, "", None, "best of 3")


def large():
    contacts = np.random.default_rng(0).uniform(0, 1 / 80, (160, 160))
    model = ec.stratify(ec.load("seir"), 160, contacts=contacts)
    first, _ = timed(lambda: ec.reproduction_number(model), repeats=1)
    then, found = timed(lambda: ec.equilibria(model), repeats=1)
    measured = f"R0 {first:.1f} s; then {len(found)} equilibria with eigenvalues {then:.1f} s"
    return Row("Analysis of a 640-state SEIR model", measured, "", None, "dense contacts; one run")


def rows():
    for measure in (command, saturating, published, large):
        yield measure()
