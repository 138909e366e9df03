"""Where stability changes: how much vaccination is enough, and two models for which R0 does not say."""

import argparse
import math
from pathlib import Path

import epicontrol as ec

QUESTION = "How much control ends an endemic state, and when is R0 below 1 not enough?"


def leaky_vaccine():
    """SIS with a vaccine that lets a share sigma through (Kribs-Zaleta and Velasco-Hernández 2000)."""
    return ec.Model.from_flows(
        [
            "-> S: mu",
            "S -> I: beta*S*I",
            "V -> I: sigma*beta*V*I",
            "I -> S: gamma*I",
            "S -> V: phi*S",
            "V -> S: theta*V",
            *(f"{state} ->: mu*{state}" for state in "SIV"),
        ],
        parameters={"beta": 7, "gamma": 1, "phi": 1, "theta": 0.01, "sigma": 0.1, "mu": 0.01},
        initial={"S": 0.99, "I": 0.01, "V": 0},
        infected=["I"],
        name="SIS with a leaky vaccine",
    )


def immune_boosting():
    """SIRWS: exposure renews a waning immunity, nu times as readily as it infects (Lavine et al. 2011)."""
    return ec.Model.from_flows(
        [
            "-> S: mu",
            "S -> I: beta*S*I",
            "I -> R: gamma*I",
            "R -> W: 2*kappa*R",
            "W -> R: nu*beta*W*I",
            "W -> S: 2*kappa*W",
            *(f"{state} ->: mu*{state}" for state in "SIRW"),
        ],
        parameters={"beta": 260, "gamma": 17, "kappa": 0.1, "mu": 0.0125, "nu": 5},
        initial={"S": 0.066, "I": 0.0016, "R": 0.857, "W": "1 - S - I - R"},
        infected=["I"],
        name="SIRWS with immune boosting",
        time_unit="year",
    )


def vaccination(report):
    model = ec.load("sir_vital")
    rate, mask = ec.critical_value(model, "v"), ec.critical_value(model, "mask")
    report.section("How much is enough").text(
        "In the model of Fernandes (2022) the bifurcation at R0 = 1 is "
        f"{ec.bifurcation(model, 'v', (0, 0.2)).direction}. Vaccinating {rate.value:.2%} of the susceptible "
        f"each week, or preventing {mask.value:.1%} of transmission, ends the endemic state."
    )
    report.add(rate).add(
        ec.sensitivity_indices(model.with_parameters(v=0.01), ["beta", "gamma", "alpha", "mu", "v"])
    )
    print(f"critical vaccination rate: {rate.value:.6g} a week; critical mask effect: {mask.value:.6g}")


def backward_bifurcation(report):
    model = leaky_vaccine()
    diagram = ec.bifurcation(model, "beta", (2, 12))
    fold, threshold = diagram.points
    lowest, r0 = (ec.reproduction_number(model.with_parameters(beta=beta)).value for beta in (fold.value, 7))

    def two_outcomes(ax):
        for infected in (0.05, 0.08):
            start = model.with_initial(S=0.056, I=infected, V="1 - S - I")
            ec.simulate(start, 60).plot("I", ax=ax, label=f"I(0) = {infected}")

    report.section("R0 below 1 is not always enough").text(
        f"With a leaky vaccine an established infection persists down to R0 = {lowest:.4f}."
    )
    report.conclude(figures={"Least R0 at which infection persists, with a leaky vaccine": lowest})
    report.add(diagram).figure(
        two_outcomes, caption=f"At beta = 7, where R0 = {r0:.3f}, the start decides the outcome."
    )
    print(f"{diagram.direction} bifurcation at beta = {threshold.value:.6g}")
    print(f"fold at beta = {fold.value:.6g}, where R0 = {lowest:.6g}")


def oscillation(report):
    model = immune_boosting()
    diagram = ec.bifurcation(model, "nu", (0.1, 100))
    low, high = diagram.points
    memory = ec.fractional_stability(model, order=0.95)

    def courses(ax):
        for nu in (5, 1):
            ec.simulate(model.with_parameters(nu=nu), 80).plot("I", ax=ax, label=f"nu = {nu}")

    report.section("An endemic state need not be stable").text(
        f"R0 does not depend on the boosting nu. Yet from nu = {low.value:.6g} to {high.value:.7g} the "
        "endemic state is unstable, and epidemics recur. At those two points the period is "
        f"{2 * math.pi / low.frequency:.2f} and {2 * math.pi / high.frequency:.2f} years."
    )
    report.add(diagram).figure(courses, caption="Outside and between the Hopf points.")
    report.text("Memory damps the cycle: at nu = 5, a Caputo model below the critical order is stable.")
    report.add(memory)
    print(
        f"Hopf points: nu = {low.value:.6g} and {high.value:.7g}; critical order: {memory.critical_order:.6g}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports"), help="the folder for the report")
    out = parser.parse_args().out
    report = ec.Report("Thresholds and bifurcations", question=QUESTION)
    for study in (vaccination, backward_bifurcation, oscillation):
        study(report)
    out.mkdir(parents=True, exist_ok=True)
    print(report.save(out / "thresholds.html"))


if __name__ == "__main__":
    main()
