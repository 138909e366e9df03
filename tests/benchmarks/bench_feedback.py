"""Closed-loop runs in bulk, and a step of MPC beside do-mpc's."""

import time
import warnings

import casadi as ca
import numpy as np

import epicontrol as ec
from tests.benchmarks.harness import Row, timed
from tests.feedback.plants import MASK_REQUIREMENTS, mask_loop

WEEKS, AHEAD, CAP = 60, 26, 0.05


def rows():
    yield from _runs()
    yield _mpc_step()


def _runs():
    loop, asked = mask_loop(), {"horizon": 300, "requirements": MASK_REQUIREMENTS}
    seconds, found = timed(lambda: ec.robustness(loop, {"beta": "20%"}, **asked, samples=1000, workers=1), 1)
    exact = loop.run(**asked, inputs=found.worst, tolerance=1e-8)
    error = np.abs(found.worst_response["i"] - exact["i"]).max() / np.ptp(exact["i"])
    yield Row(
        "1,000 closed-loop runs",
        f"{seconds:.1f} s",
        "under 10 s",
        seconds < 10 and error < 1e-3,
        "The mask policy (PI, limits, anti-windup, reports a week late) over 300 weeks, on one core, "
        f"each run judged, and checked by halving the step. The worst case is off by {error:.0e}.",
    )
    seconds, tuning = timed(lambda: ec.tune(loop, "pi", ranges={"beta": "20%"}, **asked), 1)
    method = f"The same loop for beta within 20 %: {tuning.runs} runs, and then its robustness."
    yield Row("Tuning a PI controller on the nonlinear loop", f"{seconds:.1f} s", "", None, method)


def _mpc_step():
    model = ec.load("sir_vital")
    problem = ec.OptimalControl(
        model, cost="mask^2", horizon=AHEAD, constraints=[f"i <= {CAP}"], inputs=["mask"]
    )
    mpc = ec.MPC(problem, period=1)
    response = mpc.run(WEEKS)
    states = np.transpose([response.estimates[name] for name in model.states])
    ours, inputs = _stepped(lambda week, x: mpc.step(x, week).inputs["mask"], states)
    what, target = "An MPC step", "no slower than do-mpc"
    try:
        peer = _do_mpc(model, states[0])
    except ImportError:
        return Row(what, f"{1e3 * ours:.1f} ms", target, None, "do-mpc is not installed.")
    theirs, peer_inputs = _stepped(lambda week, x: peer.make_step(x).item(), states)
    gap = np.abs(inputs - peer_inputs).max()
    return Row(
        what,
        f"{1e3 * ours:.1f} ms (do-mpc {1e3 * theirs:.1f} ms)",
        target,
        ours <= theirs and gap < 0.01,
        f"Least mask^2 under i <= {CAP}, {AHEAD} weeks ahead, from the same {WEEKS} states; the mean of "
        "all steps but the first. Both use IPOPT, Radau collocation and a warm start; their inputs differ "
        f"by {gap:.0e} at most.",
    )


def _stepped(step, states):
    """Return the mean time of a step after the first, and the inputs."""
    inputs, start = [step(0, states[0])], time.perf_counter()
    inputs += [step(week, x) for week, x in enumerate(states[1:], 1)]
    return (time.perf_counter() - start) / (len(states) - 1), np.array(inputs)


def _do_mpc(model, start):
    warnings.filterwarnings("ignore", module="do_mpc|casadi")  # about its optional parts and its use of NumPy
    import do_mpc

    beta, gamma, alpha, mu = (model.parameters[name] for name in ("beta", "gamma", "alpha", "mu"))
    peer = do_mpc.model.Model("continuous")
    s, i, r = (peer.set_variable("_x", name) for name in model.states)
    mask = peer.set_variable("_u", "mask")
    peer.set_rhs("s", mu - beta * (1 - mask) * s * i + alpha * i - mu * s)
    peer.set_rhs("i", beta * (1 - mask) * s * i - (gamma + alpha + mu) * i)
    peer.set_rhs("r", gamma * i - mu * r)
    peer.setup()
    mpc = do_mpc.controller.MPC(peer)
    mpc.set_param(n_horizon=AHEAD, t_step=1, collocation_deg=3, store_full_solution=False)
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts["ipopt.tol"] = 1e-7
    mpc.set_objective(lterm=mask**2, mterm=ca.DM(0))
    mpc.set_rterm(mask=0)
    mpc.bounds["lower", "_u", "mask"], mpc.bounds["upper", "_u", "mask"] = 0, 0.95
    # Bounds are its quickest form of constraint; ours is soft, which costs more.
    mpc.bounds["lower", "_x", "i"], mpc.bounds["upper", "_x", "i"] = 0, CAP
    mpc.terminal_bounds["upper", "i"] = CAP
    mpc.setup()
    mpc.x0 = start
    mpc.set_initial_guess()
    return mpc
