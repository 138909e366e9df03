"""The Caputo solver on SAIRD over 60 days, beside pycaputo."""

import numpy as np

import epicontrol as ec
from tests.benchmarks.harness import Row, run_process, timed

ORDER, TAU, HORIZON, STEPS = 0.994, 1.94, 60, 16_384
MODEL = ec.fractional(ec.load("saird"), ORDER, tau=TAU)
MILLION = f"""
import epicontrol as ec
model = ec.fractional(ec.load("saird"), {ORDER}, tau={TAU})
print(ec.simulate(model, {HORIZON}, method="predictor_corrector", steps=1_000_000).final["C"])
"""


def ours(steps):
    return ec.simulate(MODEL, HORIZON, method="predictor_corrector", steps=steps).final["C"]


def pycaputo(steps):
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    r1, r2, a1, alpha1, alpha2, m = ec.load("saird").parameters.values()
    c1 = alpha1 - a1
    c2 = m * alpha1 * alpha2 / c1

    def rhs(t, x):
        new, A, I = x[0] * (r1 * x[1] + r2 * x[2]), x[1], x[2]
        rates = [-new, new - alpha1 * A, c1 * A - alpha2 * I, a1 * A + (alpha2 - c2) * I, c2 * I, c1 * A]
        return TAU ** (1 - ORDER) * np.array(rates)

    method = PECE(
        ds=(CaputoDerivative(ORDER),) * 6,
        control=make_fixed_controller(HORIZON / steps, tfinal=HORIZON),
        source=rhs,
        y0=(np.array(list(MODEL.initial.values())),),
        corrector_iterations=1,
    )
    *_, last = evolve(method, dtinit=HORIZON / steps)
    return last.y[-1]


def rows():
    limit = ec.simulate(MODEL, HORIZON, tolerance=1e-10).final["C"]
    seconds, cases = timed(lambda: ours(STEPS), 5)
    peer, their_cases = timed(lambda: pycaputo(STEPS), 1)
    error, their_error = abs(cases / limit - 1), abs(their_cases / limit - 1)
    yield Row(
        f"Caputo SAIRD, {STEPS:,} steps, against pycaputo's PECE",
        f"{peer / seconds:.0f} times faster ({seconds:.3f} s, {peer:.1f} s); "
        f"errors {error:.1e}, {their_error:.1e}",
        "100 times, at equal accuracy",
        peer / seconds >= 100 and error <= 1.1 * their_error,
        "The same method and grid. Ours is all of ec.simulate with its error estimate, best of 5; pycaputo "
        "runs once. The error is that of C on day 60.",
    )
    longer, _ = timed(lambda: ours(10 * STEPS))
    yield Row(
        "Caputo SAIRD, ten times the steps",
        f"{longer / seconds:.1f} times the time",
        "at most 15 times",
        longer / seconds <= 15,
        f"{10 * STEPS:,} against {STEPS:,} predictor-corrector steps.",
    )
    million = run_process(["python", "-c", MILLION])
    yield Row(
        "Caputo SAIRD, a million steps",
        f"{million.seconds:.1f} s, {million.megabytes:.0f} MB",
        "under 30 s and 1 GB",
        million.seconds < 30 and million.megabytes < 1000 and abs(float(million.output) / limit - 1) < 1e-9,
        "A fresh process, with its imports and the error estimate.",
    )
    seconds, run = timed(lambda: ec.simulate(MODEL, HORIZON))
    yield Row(
        "Caputo SAIRD, default tolerance",
        f"{seconds:.3f} s, error {abs(run.final['C'] / limit - 1):.1e}",
        "",
        None,
        f"The {run.method} method, {run.steps:,} steps, best of 3.",
    )
