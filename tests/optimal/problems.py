"""Models and problems whose optima are known in closed form or from other programs."""

import math

import numpy as np

import epicontrol as ec

AMAZONAS = {"SIR": 0.00790099, "SIRD": 0.01277409}
LOCKDOWN, LOCKDOWN_SWITCHES = 0.5949025192168849, (14.180213899641203, 34.1802138996412)
FLATTENED = 2.3380631058711185
PAYOFF = 5 / (5 - 4 * math.exp(-2))
FREE = (None, None)


def equations(initial, limits=FREE, **slopes):
    return ec.Model.from_equations(slopes, initial=initial, inputs={"u": limits})


def integrator(start=0, limits=FREE):
    return equations({"x": start}, limits, x="u")


def double_integrator(x, v, limits=(-1, 1)):
    return equations({"x": x, "v": v}, limits, x="v", v="u")


def distancing(people=1, share=0.01, most=0.5):
    """SIR with R0 = 2, in which u prevents a share of the transmission and C counts the cases."""
    infections = "beta*(1 - u)*S*I/N"
    return ec.Model.from_equations(
        {"S": f"-{infections}", "I": f"{infections} - gamma*I", "C": infections},
        parameters={"beta": 0.5, "gamma": 0.25, "N": people},
        initial={"S": (1 - share) * people, "I": share * people, "C": 0},
        inputs={"u": (0, most)},
    )


def amazonas(name="SIR"):
    if name == "SIRD":
        return ec.OptimalControl(ec.load("sird"), cost="I^2 + D^2 + u^2/2", horizon=365)
    start = {"S": "3891046/4207714", "I": "36588/4207714", "R": "280080/4207714"}
    model = ec.load("sir").with_parameters(beta=0.033, gamma=0.0281).with_initial(start)
    return ec.OptimalControl(model, cost="I^2 + u^2/2", horizon=365)


def payoff():
    return ec.OptimalControl(equations({"x": 1}, x="x + u"), cost="u^2/2", terminal_cost="5*x^2", horizon=1)


def least_time():
    return ec.OptimalControl(double_integrator(-1, 0), cost=1, horizon=None, final=["x == 0", "v == 0"])


def lockdown(people=1, budget=10):
    return ec.OptimalControl(distancing(people), terminal_cost="C", horizon=100, budgets=[f"u <= {budget}"])


def flatten(people=1, cap=0.1, **parts):
    return ec.OptimalControl(
        distancing(people), cost="u", horizon=100, constraints=[f"I <= {cap}*N"], **parts
    )


def allocation(groups):
    """SEIRD in head counts with dense contacts, weekly vaccination rates and one supply of doses."""
    one = ec.Model.from_flows(
        ["S -> E: beta*S*I/N", "E -> I: E/4", "I -> R: (1 - f)*I/6", "I -> D: f*I/6", "S -> R: u*S"],
        initial={"S": 6e7 - 3e5, "E": 2e5, "I": 1e5, "R": 0, "D": 0},
        parameters={"beta": 0.03, "f": 0.01},
        inputs={"u": (0, 0.05)},
        definitions={"N": "S + E + I + R"},
        infected=["E", "I"],
    )
    age = np.linspace(0, 1, groups)
    contacts = (0.3 + 3 * np.exp(-10 * abs(age[:, None] - age))) * np.outer(
        1.3 - 0.75 * age, 1.3 - 0.75 * age
    )
    contacts *= 10 / abs(np.linalg.eigvals(contacts)).max()
    model = ec.stratify(one, groups, contacts=contacts, parameters={"f": (1e-5 * np.exp(9 * age)).tolist()})
    doses = " + ".join(f"{u}*{s}" for u, s in zip(model.inputs, model.states, strict=False))
    return model, f"{doses} <= 3e5"
