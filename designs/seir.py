"""SEIR with births (Moreira 2022): R0, the equilibria, and a proof where the thesis approximates."""

import argparse
import math
from pathlib import Path

import numpy as np
import sympy as sp

import epicontrol as ec

QUESTION = "When does an SEIR epidemic persist, and do the thesis's formulas for it hold?"
# beta, sigma, and S, E, I at the start
SCENARIOS = [
    (0.3, 0.0214, 0.9, 0.05, 0.05),
    (0.3, 0.0214, 0.8, 0.05, 0.003),
    (0.9, 0.0643, 0.9, 0.05, 0.05),
    (0.1, 0.0071, 0.9, 0.05, 0.05),
]


def algebra(model, report):
    analysis = ec.analyze(model)
    report.add(analysis, "R0 and the equilibria")
    print(f"R0 = {analysis.reproduction_number.expression} = {analysis.reproduction_number.value:.6g}")


def outbreaks(model, report):
    rows, panels = [], []
    for beta, sigma, s, e, i in SCENARIOS:
        case = model.with_parameters(beta=beta, sigma=sigma).with_initial(S=s, E=e, I=i, R="1 - S - E - I")
        run, r0 = ec.simulate(case, 365), ec.reproduction_number(case).value
        exposed, infectious = run.peak("E"), run.peak("I")
        rows.append(
            [beta, sigma, s, e, i, r0, exposed.value, exposed.time, infectious.value, infectious.time]
        )
        title = f"R0 = {r0:.2f}, S(0) = {s}"
        panels.append(lambda ax, run=run, title=title: run.plot("S", "E", "I", "R", ax=ax).set_title(title))
        print(
            f"R0 = {r0:.5f}: E peaks at {exposed.value:.6f} on day {exposed.time:.1f}, "
            f"I at {infectious.value:.6f} on day {infectious.time:.1f}"
        )
    header = ["beta", "sigma", "S(0)", "E(0)", "I(0)", "R0", "peak E", "day", "peak I", "day"]
    report.section("The four scenarios").table(header, rows).figure(*panels, columns=2, caption="One year.")


def errata(model, report):
    report.section("Where the thesis is wrong")
    report.text("The Jacobian of eq. 4.8 ends in the row (0, -sigma, mu - gamma). In S, E and I that row is")
    row = ec.jacobian(model)[2, :3]
    report.equation(row)
    print(f"last row of the Jacobian: {list(row)}")

    # Eq. 4.12 takes sigma = gamma and no births.
    gamma = model.parameters["gamma"]
    case = model.with_parameters(sigma=gamma, mu=0).with_initial(S="1 - I", E=0, I=1e-12, R=0)
    root = math.sqrt(ec.reproduction_number(case).value)
    growth = ec.equilibria(case)["disease_free"].eigenvalues[0].real
    run = ec.simulate(case, 120)
    measured = math.log(run.at(120)["I"] / run.at(100)["I"]) / 20
    rates = {
        "eq. 4.12: gamma*sqrt(R0)": gamma * root,
        "gamma*(sqrt(R0) - 1)": gamma * (root - 1),
        "largest eigenvalue": growth,
        "simulated, days 100 to 120": measured,
    }
    report.text("The early growth rate of eq. 4.12 lacks a term: it would have the epidemic grow at R0 < 1.")
    report.conclude(
        f"Eq. 4.12 gives an early growth of {gamma * root:.4f} a day, and the model {growth:.4f}.",
        met=math.isclose(gamma * root, growth),
    )
    report.table(["early growth", "per day"], rates.items())
    print(f"early growth: printed {gamma * root:.6f}, exact {growth:.6f}, simulated {measured:.6f}")


def levers(model, report):
    rate = ec.critical_value(model, "u")
    report.section("What moves R0").add(ec.sensitivity_indices(model, ["beta", "sigma", "gamma", "mu"]))
    report.add(rate, "The vaccination rate that ends the endemic state")
    print(f"critical vaccination rate: {rate.value:.6g} a day")


def stability(model, report):
    """The thesis drops terms of the cubic until a quadratic is left; Routh-Hurwitz needs no such step."""
    polynomial = ec.characteristic_polynomial(model, "endemic")
    cubic = max(polynomial.formula.args, key=lambda factor: sp.degree(factor, polynomial.variable))
    report.section("Stability without approximation").text(
        "Beside the root -mu of the equation of R, the endemic state has the roots of a cubic."
    )
    report.add(ec.routh(cubic))
    for kind in ("disease_free", "endemic"):
        proof = ec.prove(model, kind)
        report.add(proof)
        print(f"{kind} stability: {proof.verdict}")

    rows = []
    for beta, sigma in dict.fromkeys(scenario[:2] for scenario in SCENARIOS):
        case = model.with_parameters(beta=beta, sigma=sigma)
        r0, mu, gamma = ec.reproduction_number(case).value, case.parameters["mu"], case.parameters["gamma"]
        exact = max(ec.equilibria(case)["endemic"].eigenvalues, key=np.imag)
        rough = max(np.roots([1, mu * r0, gamma * sigma / (sigma + gamma) * mu * (r0 - 1)]), key=np.imag)
        rows.append([r0, exact, rough, 100 * (rough.real / exact.real - 1), 2 * math.pi / exact.imag / 365])
    header = ["R0", "exact root", "root of eq. 4.10", "error in the decay rate (%)", "period (years)"]
    report.table(header, rows, caption="The slow oscillation about the endemic state, per day.", digits=4)
    print("error of eq. 4.10 in the decay rate: " + ", ".join(f"{row[3]:.1f} %" for row in rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports"), help="the folder for the report")
    out = parser.parse_args().out
    model, report = ec.load("seir"), ec.Report("SEIR and the next-generation matrix", question=QUESTION)
    report.text("The model and the scenarios are those of Moreira (2022). Every formula is derived here.")
    for study in (algebra, outbreaks, errata, levers, stability):
        study(model, report)
    print(report.save(out / "seir.html"))


if __name__ == "__main__":
    main()
