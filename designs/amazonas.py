"""Oliveira (2021): identifying COVID-19 in Amazonas, and the optimal vaccination from 1 March 2021."""

import argparse
import sys
import warnings
from pathlib import Path

import epicontrol as ec

QUESTION = "Which rate of vaccination costs Amazonas least, and does the thesis find the same?"
N = 4_207_714
HORIZON = 365
COSTS = {"SIR": "I^2 + u^2/2", "SIRD": "I^2 + D^2 + u^2/2"}
PRINTED_RESULTS = {"SIR": (0.0077, "40.94 %", "0.85 %"), "SIRD": (0.0121, "44.13 %", "0.85 %")}
PRINTED_RATES = {
    ("2020-08-14", "2020-09-23"): {"SIR": (0.0395, 0.0335), "SIRD": (0.0395, 0.0329, 0.0006)},
    ("2021-01-01", "2021-01-31"): {"SIR": (0.0737, 0.0588), "SIRD": (0.0852, 0.0675, 0.0029)},
    ("2021-03-01", "2021-03-25"): {"SIR": (0.0330, 0.0281), "SIRD": (0.0331, 0.0268, 0.0013)},
}
FIRST, _, LAST = PRINTED_RATES
SOURCE = (
    "The series is cases-brazil-states.csv of github.com/wcota/covid19br "
    "(W. Cota, doi:10.1590/SciELOPreprints.362)."
)
METHODS = {
    "direct": {"method": "direct"},
    "shooting": {"method": "shooting"},
    "sweep": {"method": "sweep"},
    "sweep as in the thesis": {
        "method": "sweep",
        "scheme": "heun",
        "steps": 100 * HORIZON,
        "relaxation": 0.5,
        "tolerance": 1e-3,
    },
}


def thesis_model(name, rates):
    """The thesis's model in population fractions, from the state of 1 March 2021."""
    flows = ["S -> I: a*S*I", "I -> R: b*I", "S -> R: u*S"]
    people = {"S": 3_891_046, "I": 36_588, "R": 280_080}
    if name == "SIRD":
        flows, people = [*flows, "I -> D: c*I"], people | {"R": 269_142, "D": 10_938}
    return ec.Model.from_flows(
        flows,
        parameters=dict(zip("abc", rates, strict=False)),
        initial={state: f"{count}/{N}" for state, count in people.items()},
        inputs={"u": (0, 1)},
        infected=["I"],
        name=name,
        time_unit="day",
    )


def identify(report, path):
    """Fit both models to the three windows, validate the first fit, and return the models of the last."""
    with warnings.catch_warnings(action="ignore"):  # the report gives the same notices
        table = ec.read_table(path, where={"state": "AM"}, columns=["totalCases", "recovered", "deaths"])
    both = {"S": f"1 - totalCases/{N}", "I": f"(totalCases - recovered - deaths)/{N}"}
    observed = {
        "SIR": both | {"R": f"(recovered + deaths)/{N}"},
        "SIRD": both | {"R": f"recovered/{N}", "D": f"deaths/{N}"},
    }
    fits, rows = {}, []
    for (start, end), printed in PRINTED_RATES.items():
        for name, rates in printed.items():
            model = thesis_model(name, rates)
            bounds = dict.fromkeys(model.parameters, (0, 1))
            fit = ec.fit(
                model, table, observe=observed[name], estimate=bounds, initial="data", start=start, end=end
            )
            fits[name, start], found = fit, ", ".join(f"{rate:.6f}" for rate in fit.parameters.values())
            rows.append((f"{start} to {end}", name, list(rates), found))
            print(f"{name} from {start}: {found}")
    validation = fits["SIR", FIRST[0]].validate(end="2020-11-30")
    print("fit index:", ", ".join(f"{k} {s.fit_index:.3f}" for k, s in validation.statistics.items()))

    report.section("Identification").text(
        "Least squares on every compartment, from each window's first day. The thesis used the state's own "
        f"bulletins, so that its rates differ by a few per cent. {SOURCE} ",
        " ".join(table.attrs["notices"]),
    )
    report.table(("window", "model", "printed a, b, c", "fitted a, b, c"), rows, caption="Rates per day.")
    report.add(fits["SIRD", LAST[0]], "The SIRD fit of March 2021")
    report.add(validation, "The first SIR fit, on the ten weeks that follow it")
    return {name: fits[name, LAST[0]].model for name in COSTS}


def vaccinate(report, name, model):
    """Solve one model by every method, and return its line of the summary."""
    problem = ec.OptimalControl(model, cost=COSTS[name], horizon=HORIZON)
    compared, idle = problem.compare(METHODS), problem.evaluate()
    best = compared["direct"]
    for label in METHODS:
        print(f"{name} by {label}: J = {compared[label].cost:.8f}")
    print(f"{name} without control: J = {idle.cost:.6f}")

    def beside(state):
        def panel(ax):
            idle.plot(state, ax=ax, label="no vaccination", linestyle="--")
            best.plot(state, ax=ax, label="optimal")

        return panel

    report.section(f"Optimal vaccination: {name}").add(best, "The optimum")
    report.figure(*map(beside, model.states), columns=2, height=2.6, caption="With and without control.")
    report.add(compared, "Three methods that check each other")
    parts = [best.integral(term) if term in COSTS[name] else None for term in ("I^2", "D^2", "u^2/2")]
    shares = [f"{100 * share:.4f} %" for share in (best.integral("u*S"), best.peak("I").value)]
    print(f"{name}: {shares[0]} vaccinated, peak {shares[1]}, u(0) = {best['u'][0]:.6f}")
    cost, *printed = PRINTED_RESULTS[name]
    report.conclude(
        f"{name}: the optimum vaccinates {shares[0]} and costs {best.cost:.5g}, "
        f"against {idle.cost:.5g} without vaccination. The thesis prints {cost:g}."
    )
    return [
        (
            f"{name}, no control",
            idle.cost,
            None,
            None,
            None,
            "0 %",
            f"{100 * idle.trajectory.peak('I').value:.4f} %",
        ),
        (f"{name}, optimal", best.cost, *parts, *shares),
        (f"{name}, as printed", cost, None, None, None, *printed),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help=f"Fit the rates to this file. {SOURCE}")
    parser.add_argument("--out", type=Path, default=Path("reports"), help="The folder of the report.")
    arguments = parser.parse_args()

    report = ec.Report("Optimal vaccination in Amazonas", question=QUESTION)
    report.text(
        "The study of Oliveira (2021): vaccinate the susceptible at a rate u, for a year, at least cost."
    )
    if arguments.data:
        models = identify(report, arguments.data)
    else:
        models = {name: thesis_model(name, rates) for name, rates in PRINTED_RATES[LAST].items()}
        notice = f"Using the rates that the thesis prints; --data FILE fits them. {SOURCE}"
        report.text(notice)
        print(notice)
    rows = [row for name, model in models.items() for row in vaccinate(report, name, model)]
    report.section("Beside the thesis").table(
        ("case", "J", "of I", "of D", "of u", "vaccinated", "peak of I"), rows
    )
    report.text(
        "The thesis does not print its initial state, which explains a few per cent. Its printed costate "
        "equations (5.10 and 5.19) have +2I and +2D where the derivation above gives -2I and -2D; "
        "its program has the right signs."
    )
    print(report.save(arguments.out / "amazonas.html"))


if __name__ == "__main__":
    try:
        main()
    except ec.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
