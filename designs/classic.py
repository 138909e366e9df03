"""SI, SIS and SIR (Brito 2023): closed forms, Brazil in April 2020, and which measure acts on R0."""

import argparse
from pathlib import Path

import numpy as np

import epicontrol as ec

QUESTION = "How do the three simplest epidemics end, and which measure does most to lower R0?"
POPULATION, INFECTED, REMOVED = 210_147_125, 72_235, 16_414  # Brazil on 28 April 2020
BETA, GAMMA = 2.19, 0.1


def si(report):
    model = ec.load("si")
    run, start, rate = ec.simulate(model, 25), model.initial["I"], model.parameters["beta"]

    def logistic(t, sign):
        return start / (start + (1 - start) * np.exp(sign * rate * t))

    def curves(ax):
        days = np.arange(0, 26)
        ax.plot(days, logistic(days, -1), "o", color="C1", label="closed form")
        ax.plot(days, logistic(days, +1), "--", color="C2", label="as printed")
        run.plot("I", ax=ax, label="simulated")

    gap = np.abs(run["I"] - logistic(run.t, -1)).max()
    report.section("SI: everyone is infected in the end").text(
        "The solution is logistic. The thesis drops the minus sign of its exponent, so that the printed "
        f"curve falls. With the sign restored, it and the simulation differ by at most {gap:.0e}."
    )
    report.figure(curves, ec.equilibria(model).plot, columns=2, caption="The course, and the phase line.")
    print(f"SI: the closed form and the simulation differ by {gap:.0e}")


def sis(report):
    model = ec.load("sis")
    proof = ec.prove(model, "endemic")
    report.section("SIS: a threshold, and an endemic level").add(ec.analyze(model)).add(proof)
    print(f"SIS: endemic I = {ec.equilibria(model)['endemic'].formulas['I']}, stability {proof.verdict}")


def daily_steps(days):
    """The thesis's program: Euler steps of one day, with each compartment clipped at zero."""
    course = [np.array([POPULATION - INFECTED - REMOVED, INFECTED, REMOVED]) / POPULATION]
    for _ in range(days):
        s, i, _ = course[-1]
        course.append(np.maximum(course[-1] + [-BETA * s * i, BETA * s * i - GAMMA * i, GAMMA * i], 0))
    return 100 * np.array(course)


def sir(report):
    model = ec.load("sir").with_parameters(beta=BETA, gamma=GAMMA)
    model = model.with_initial(S=POPULATION - INFECTED - REMOVED, I=INFECTED, R=REMOVED)
    run, r0, steps = ec.simulate(model, 60), ec.reproduction_number(model), daily_steps(60)
    peak = run.peak("100*I/N")
    # S + I - log(S)/R0 is constant, and I peaks where S = 1/R0.
    s, i = (model.initial[name] / POPULATION for name in "SI")
    formula = 100 * (s + i - (1 + np.log(r0.value * s)) / r0.value)
    growth = np.log(run.at(0.5)["I"] / INFECTED) / 0.5

    def against_steps(signal, stepped, label):
        def panel(ax):
            ax.plot(stepped, ".--", color="C1", label="one-day Euler steps")
            run.plot(signal, ax=ax, label="accurate").set(xlim=(0, 30), ylabel=f"{label} (% of N)")

        return panel

    def plane(ax):
        ax.plot(run["S"], run["I"], label="from 28 April 2020")
        ec.equilibria(model).plot("S", "I", ax=ax).set(xlabel="S (people)", ylabel="I (people)")

    report.section("SIR: Brazil from 28 April 2020").add(r0).text(
        f"At first I grows at {growth:.3f} a day, close to beta - gamma = {BETA - GAMMA:.3f}. A step of one "
        "day is too long for that: it takes more from S than is there, and clipping S at zero creates people."
    )
    rows = [
        ["accurate", peak.value, peak.time, 100 * sum(run.final[name] for name in "SIR") / POPULATION],
        ["closed form", formula, None, 100],
        ["one-day Euler steps", steps[:, 1].max(), int(steps[:, 1].argmax()), steps[-1].sum()],
    ]
    report.table(["method", "peak of I (% of N)", "day", "final population (% of N)"], rows, digits=5)
    infected = against_steps("100*I/N", steps[:, 1], "infected")
    everyone = against_steps(f"100*N/{POPULATION}", steps.sum(axis=1), "population")
    report.figure(infected, everyone, columns=2, caption="The thesis's steps overshoot the population.")
    report.figure(plane, height=4, caption="Every state without infection is an equilibrium.")
    print(f"SIR: R0 = {r0.value:.4g}; I peaks at {peak.value:.3f} % of N on day {peak.time:.3f}")
    print(f"SIR by the closed form: {formula:.3f} %")
    print(f"SIR by one-day steps: peak {rows[2][1]:.1f} %, final population {rows[2][3]:.1f} %")


def interventions(report):
    """The thesis says in words which measure acts on which rate; the indices say by how much."""
    model = ec.Model.from_flows(
        ["S -> I: beta*(1 - distancing)*(1 - masks)*(1 - immunized)*S*I", "I -> R: (gamma + isolation)*I"],
        parameters={"beta": BETA, "gamma": GAMMA, "isolation": 0.2}
        | {
            name: {"value": value, "range": (0, 1)}
            for name, value in {"distancing": 0.6, "masks": 0.3, "immunized": 0.2}.items()
        },
        initial={"S": 0.999, "I": 0.001, "R": 0},
        infected=["I"],
        name="SIR with four measures",
        time_unit="day",
    )
    measures = ["distancing", "isolation", "masks", "immunized"]
    indices = ec.sensitivity_indices(model)
    rows = [[m, model.parameters[m], indices[m], ec.critical_value(model, m).value] for m in measures]
    report.section("Which measure acts on R0").text(
        "Distancing, masks and immunization each prevent a share of infections, and isolation shortens the "
        "infectious period. Their levels here are illustrative, not estimates."
    )
    report.add(ec.reproduction_number(model)).add(indices)
    report.table(["measure", "level", "sensitivity index", "level that alone brings R0 to 1"], rows, digits=4)
    print("sensitivity indices: " + ", ".join(f"{m} {indices[m]:.4g}" for m in measures))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports"), help="the folder for the report")
    out = parser.parse_args().out
    report = ec.Report("SI, SIS and SIR", question=QUESTION).text(
        "The models and the data are those of Brito (2023)."
    )
    for study in (si, sis, sir, interventions):
        study(report)
    print(report.save(out / "classic.html"))


if __name__ == "__main__":
    main()
