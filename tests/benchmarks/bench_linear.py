"""The design searches, and step figures beside python-control's."""

import control as ct
import numpy as np

import epicontrol as ec
from tests.benchmarks.harness import Row, timed
from tests.linear.oracles import VESTA_LEAD, VESTA_SPEC


def rows():
    plant = ec.linearize(ec.load("sir_vital"), "endemic", input="u", output="force")
    seconds, design = timed(lambda: ec.design_lead(plant, VESTA_SPEC))
    yield Row(
        "VESTA lead search",
        f"{seconds:.2f} s, gain {design.gain:,.0f}",
        "under 1 s, gain at most 35,000",
        seconds < 1 and design.meets_spec and design.gain <= 35_000,
        "design_lead on the true plant, with its exact check; best of 3",
    )
    for designer in (ec.design_lead_lag, ec.design_pid, ec.design_lqr):
        seconds, design = timed(lambda designer=designer: designer(plant, VESTA_SPEC))
        verdict = "met" if design.meets_spec else "missed"
        method = "the same plant and specification; best of 3"
        yield Row(
            f"VESTA {design.kind} search", f"{seconds:.2f} s, specification {verdict}", "", None, method
        )
    yield _step_figures(ct.feedback(VESTA_LEAD * plant.tf))


def _step_figures(loop):
    ours, step = timed(lambda: ec.step_metrics(loop))
    for points in 500 * 2 ** np.arange(10):
        t = np.linspace(0, 10, points)
        theirs, info = timed(lambda t=t: ct.step_info(loop, t))
        errors = (info["RiseTime"] / step.rise_time - 1, info["SettlingTime"] / step.settling_time - 1)
        if max(map(abs, errors)) < 1e-3:
            break
    return Row(
        "Step figures of the VESTA loop",
        f"{1e3 * ours:.1f} ms; control.step_info {1e3 * theirs:.1f} ms",
        "",
        None,
        f"step_info gets the horizon, and a grid doubled until it agrees to 0.1 % ({points:,} points)",
    )
