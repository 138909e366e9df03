"""Three problems, and the scripts that an expert would write for each in other tools.

Every script takes a number of intervals, builds its problem, solves it, and returns the cost.
"""

import contextlib
import io
import shutil
import warnings
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import odeint

import epicontrol as ec


class Case(NamedTuple):
    """``slope(x, u)`` and ``running(x, u)`` work on the symbols of any of the tools."""

    name: str
    optimum: float
    accuracy: float
    slope: object
    running: object
    start: tuple
    horizon: float
    high: float
    guess: float
    ours: object
    cap: float | None = None
    budget: float | None = None


def _amazonas():
    model = ec.Model.from_equations(
        {"S": "-0.033*S*I - u*S", "I": "0.033*S*I - 0.0281*I"},
        initial={"S": "3891046/4207714", "I": "36588/4207714"},
        inputs={"u": (0, 1)},
    )
    return ec.OptimalControl(model, cost="I^2 + u^2/2", horizon=365)


def _distancing(**parts):
    model = ec.Model.from_equations(
        {"S": "-0.5*(1 - u)*S*I", "I": "0.5*(1 - u)*S*I - 0.25*I"},
        initial={"S": 0.99, "I": 0.01},
        inputs={"u": (0, 0.5)},
    )
    return ec.OptimalControl(model, horizon=100, **parts)


def _infections(x, u):
    return 0.5 * (1 - u) * x[0] * x[1]


def _distanced(x, u):
    return [-_infections(x, u), _infections(x, u) - 0.25 * x[1]]


def _vaccinated(x, u):
    return [-0.033 * x[0] * x[1] - u * x[0], 0.033 * x[0] * x[1] - 0.0281 * x[1]]


_SIR = {"slope": _distanced, "start": (0.99, 0.01), "horizon": 100, "high": 0.5, "guess": 0.1}
CASES = (
    Case(
        "Amazonas SIR", 0.007900995, 1e-5, _vaccinated, lambda x, u: x[1] ** 2 + u**2 / 2,
        (3891046 / 4207714, 36588 / 4207714), 365, 1, 0.002, _amazonas,
    ),
    Case(
        "lockdown with a budget", 0.5949025192, 1e-5, running=_infections, budget=10, **_SIR,
        ours=lambda: _distancing(cost="0.5*(1 - u)*S*I", budgets=["u <= 10"]),
    ),
    Case(
        "flattening the curve", 2.3380631059, 1e-4, running=lambda x, u: u, cap=0.1, **_SIR,
        ours=lambda: _distancing(cost="u", constraints=["I <= 0.1"]),
    ),
)  # fmt: skip

QUIET_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-8}


def tuned(case, intervals, solver):
    """Multiple shooting with one RK4 step and one input an interval, scaled by hand, from a simulation."""
    n, h = 2 + bool(case.budget), case.horizon / intervals
    x, u = ca.SX.sym("x", n), ca.SX.sym("u")
    rates = ca.vertcat(*case.slope(x, u), *[u / case.budget for _ in range(n - 2)], case.running(x, u))
    f = ca.Function("f", [x, u], [rates])
    k1 = f(x, u)
    k2 = f(x + h / 2 * k1[:n], u)
    k3 = f(x + h / 2 * k2[:n], u)
    change = h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3[:n], u))
    step = ca.Function("step", [x, u], [x + change[:n], change[n]])
    w = ca.MX.sym("w", (n + 1) * intervals + n)
    stages = ca.reshape(w[:-n], n + 1, intervals)
    reached, costs = step.map(intervals)(stages[:n, :], stages[n, :])
    gaps = ca.vec(ca.horzcat(stages[:n, 1:], w[-n:]) - reached)
    start = np.r_[case.start, np.zeros(n - 2)]
    run = np.c_[start, step.mapaccum(intervals)(start, case.guess)[0].full()]
    guess = np.r_[run, np.full((1, intervals + 1), case.guess)].ravel("F")[:-1]
    low = np.tile([*[-np.inf] * n, 0], intervals + 1)[:-1]
    high = np.tile([np.inf, case.cap or np.inf, *[np.inf] * (n - 2), case.high], intervals + 1)[:-1]
    low[:n] = high[:n] = start
    if case.budget:
        high[-1] = 1
    options = {"ipopt": QUIET_IPOPT | {"mu_init": 1e-2}}
    if solver == "fatrop":
        options = {"structure_detection": "auto", "equality": [True] * gaps.numel()}
        options["fatrop"] = {"print_level": 0, "tol": 1e-8, "mu_init": 1e-2}
    weight = intervals / case.optimum
    program = {"x": w, "f": weight * ca.sum2(costs), "g": gaps}
    solve = ca.nlpsol("tuned", solver, program, options | {"print_time": False})
    return float(solve(x0=guess, lbx=low, ubx=high, lbg=0, ubg=0)["f"]) / weight


def _simulated(case, intervals):
    """Return the states under the guessed input, which the peers need on the constrained problems."""
    t = np.linspace(0, case.horizon, intervals + 1)
    return odeint(lambda x, _: case.slope(x, case.guess), case.start, t).T


def by_rockit(case, intervals):
    import rockit

    ocp = rockit.Ocp(T=case.horizon)
    x, u = ocp.state(2), ocp.control()
    ocp.set_der(x, ca.vertcat(*case.slope(x, u)))
    cost = ocp.integral(case.running(x, u))
    ocp.add_objective(cost / case.optimum)
    ocp.subject_to(ocp.at_t0(x) == case.start)
    ocp.subject_to((u <= case.high) >= 0)
    if case.cap:
        ocp.subject_to(x[1] <= case.cap)
    if case.budget:
        ocp.subject_to(ocp.integral(u) <= case.budget)
    ocp.set_initial(x, _simulated(case, intervals))
    ocp.set_initial(u, case.guess)
    ocp.method(rockit.MultipleShooting(N=intervals, M=1, intg="rk"))
    ocp.solver("ipopt", {"ipopt": QUIET_IPOPT, "print_time": False, "expand": True})
    return float(ocp.solve().value(cost))


def by_gekko(case, intervals):
    from gekko import GEKKO

    m = GEKKO(remote=False)
    m.time = np.linspace(0, case.horizon, intervals + 1)
    run = _simulated(case, intervals)
    x = [m.Var(run[0], lb=0), m.Var(run[1], lb=0, ub=case.cap)]
    u, cost = m.MV(case.guess, lb=0, ub=case.high, fixed_initial=False), m.Var(0, lb=0)
    u.STATUS, u.DCOST = 1, 0
    m.Equations([state.dt() == slope for state, slope in zip(x, case.slope(x, u), strict=True)])
    m.Equation(cost.dt() == case.running(x, u) / case.optimum)
    if case.budget:
        m.Equation(m.Var(0, lb=0, ub=case.budget).dt() == u)
    final = m.FV(1)
    final.STATUS = 1
    m.Connection(final, cost, pos2="end", node2="end")
    m.Minimize(final)
    m.options.IMODE, m.options.NODES, m.options.SOLVER, m.options.MV_TYPE = 6, 3, 3, 0
    m.options.OTOL = m.options.RTOL = 1e-8
    m.options.MAX_TIME = 10
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            m.solve(disp=False)
        return cost.value[-1] * case.optimum
    finally:
        shutil.rmtree(m.path, ignore_errors=True)


def by_python_control(case, intervals):
    """Return the cost, and whether SLSQP converged. A third state counts what a budget limits."""
    import control
    import control.optimal

    n, t = 2 + bool(case.budget), np.linspace(0, case.horizon, intervals + 1)
    plant = control.nlsys(lambda t, x, u, p: [*case.slope(x, u[0]), u[0]][:n], None, states=n, inputs=1)
    limits = [control.optimal.input_range_constraint(plant, [0], [case.high])]
    if case.cap:
        limits.append(control.optimal.state_poly_constraint(plant, [[0, 1]], [case.cap]))
    final = [control.optimal.state_poly_constraint(plant, [[0, 0, 1]], [case.budget])] if case.budget else []
    guess = np.vstack([_simulated(case, intervals), case.guess * t])[:n], np.full((1, len(t)), case.guess)
    with warnings.catch_warnings(action="ignore"):
        found = control.optimal.solve_optimal_trajectory(
            plant,
            t,
            guess[0][:, 0],
            lambda x, u: case.running(x, u[0]) / case.optimum,
            limits,
            terminal_constraints=final,
            initial_guess=guess,
            print_summary=False,
        )
    return found.cost * case.optimum, found.success
