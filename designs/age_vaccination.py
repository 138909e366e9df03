"""Who should get limited daily doses first? A 16-group SEIR model, for fewest deaths and fewest infections.

The population, the fatality ratios and the contact matrix are synthetic: plausible shapes, and no
country's data. Pass your own matrix with --contacts.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

import epicontrol as ec

QUESTION = "With few doses a day, which ages should come first to prevent deaths, or infections?"
GROUPS = [f"{age}-{age + 4}" for age in range(0, 75, 5)] + ["75+"]
AGES = np.arange(16) * 5 + 2.5
SHARES = np.round(1 / (1 + np.exp((AGES - 70) / 9)) * np.where(AGES > 75, 2.2, 1), 2)
SIZES = np.round(1e6 * SHARES / SHARES.sum())
FATALITY = np.round(10 ** (-5.2 + 0.052 * AGES), 6)
R0, DOSES, UPTAKE, WEEKS = 1.8, 4000, 0.8, 26


def synthetic_contacts():
    """Contacts a day: with one's own age, at school, with parents and children, at work, and at random."""
    a, b = np.meshgrid(AGES, AGES, indexing="ij")
    school, work = (np.exp(-(((AGES - age) / width) ** 4)) for age, width in ((13, 9), (41, 22)))
    peers = np.exp(-(((a - b) / 5) ** 2)) * (12 + 45 * np.outer(school, school))
    affinity = peers + 6 * np.exp(-(((abs(a - b) - 28) / 7) ** 2)) + 9 * np.outer(work, work) + 2
    return np.round(affinity * SIZES / SIZES.sum(), 3)  # symmetric affinity makes contacts reciprocal


def build(contacts):
    """U counts the unvaccinated. A dose goes to one of them at random, and protects a susceptible one.

    The removed feed back into nothing, so they are left out, and infections and deaths are daily rates.
    """
    one_group = ec.Model.from_flows(
        [
            "S -> E: beta*S*I/N",
            "E -> I: sigma*E",
            "I ->: gamma*I",
            "S ->: doses*S/U",
            "U ->: doses",
        ],
        initial={"S": "N - E - I", "E": "N/2000", "I": "N/2000", "U": "N"},
        parameters={"beta": 1, "sigma": "1/4", "gamma": "1/6", "fatality": 0.01, "N": 1e6},
        inputs={"doses": (0, DOSES)},
        infected=["E", "I"],
        outputs={"infections": "beta*S*I/N", "deaths": "fatality*gamma*I"},
        name="SEIR by age",
        time_unit="day",
    )
    by_group = {"N": SIZES, "fatality": FATALITY}
    model = ec.stratify(one_group, GROUPS, contacts=contacts, shares=SIZES, parameters=by_group)
    return model.with_parameters(beta=float(f"{R0 / ec.reproduction_number(model).value:.6g}"))


def named(model, name):
    return list(model.groups[name].values())


def problem(model, objective):
    unwilling = [
        f"{left} >= {1 - UPTAKE:g}*{size}"
        for left, size in zip(named(model, "U"), named(model, "N"), strict=True)
    ]
    supply = f"{' + '.join(model.inputs)} <= {DOSES}"
    return ec.OptimalControl(
        model, cost=objective, horizon=7 * WEEKS, constraints=[supply], final=unwilling, period=7
    )


def pro_rata():
    return np.tile(DOSES * SIZES / SIZES.sum(), (WEEKS, 1))


def oldest_first():
    willing, plan = UPTAKE * SIZES, np.zeros((WEEKS, len(GROUPS)))
    for week in plan:
        for group in reversed(range(len(GROUPS))):
            week[group] = max(min(DOSES - week.sum(), willing[group] / 7), 0)
        willing -= 7 * week
    return plan


def optimal(model, objective):
    """Return the doses a day of each group in each week."""
    solution = problem(model, objective).solve(tolerance=1e-4)
    weeks = [solution.at(7 * week + 3.5) for week in range(WEEKS)]
    return np.clip([[week[name] for name in model.inputs] for week in weeks], 0, DOSES)


def run(model, plan):
    inputs = {
        name: dict(zip(range(0, 7 * WEEKS, 7), doses, strict=True))
        for name, doses in zip(model.inputs, plan.T, strict=True)
    }
    return ec.simulate(model, 7 * WEEKS, inputs=inputs)


def so_far(result, rate):
    return cumulative_trapezoid(result[rate], result.t, initial=0)


def draw_plan(ax, title, plan):
    image = ax.imshow(
        plan.T, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=DOSES, extent=(0, WEEKS, 0, 80)
    )
    ax.set(title=title, xlabel="time (weeks)", ylabel="age (years)")
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, label="doses a day")


def draw_runs(ax, runs, curve, label):
    for name, result in runs.items():
        ax.plot(result.t, curve(result), label=name)
    ax.set(xlabel="time (days)", ylabel=label)
    ax.legend(fontsize="small")


def first_served(plan):
    doses = plan[:4].sum(axis=0)
    return ", ".join(GROUPS[group] for group in np.flatnonzero(doses > 0.1 * doses.sum())) or "all alike"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contacts", metavar="CSV", help="16 by 16, by five years of age: 0-4 to 75+")
    parser.add_argument("--out", type=Path, default=Path("reports"))
    options = parser.parse_args(arguments)
    model = build(options.contacts or synthetic_contacts())
    plans = {"pro rata": pro_rata(), "oldest first": oldest_first()}
    with ProcessPoolExecutor(2) as pool:
        optima = pool.map(optimal, [model, model], ["deaths", "infections"])
        plans |= zip(("fewest deaths", "fewest infections"), optima, strict=True)
    runs = {name: run(model, plan) for name, plan in ({"no vaccine": 0 * pro_rata()} | plans).items()}
    rows = [
        (
            name,
            round(so_far(result, "deaths")[-1]),
            round(so_far(result, "infections")[-1]),
            round(result.peak("I").value),
            first_served(plans[name]) if name in plans else "",
        )
        for name, result in runs.items()
    ]
    source = f"the file {Path(options.contacts).name}" if options.contacts else "synthetic"
    report = ec.Report(
        "Who should be vaccinated first?", question=QUESTION, inputs={"contact matrix": source}
    )
    report.text(
        f"A million people in 16 age groups, R0 = {R0}, and {DOSES:,} doses a day, allotted week by week for "
        f"{WEEKS} weeks. At most {UPTAKE:.0%} of a group take the vaccine, which protects at once and fully. "
        f"The population and the fatality ratios are synthetic, and the contact matrix is {source}."
    )
    for name, deaths, infections, _, first in rows[-2:]:
        report.conclude(
            f"For the {name}, begin with ages {first}: {deaths:,} deaths and {infections:,} infections."
        )
    report.section("Outcomes").table(
        ("policy", "deaths", "infections", "peak infectious", "first four weeks"), rows
    )
    report.figure(
        lambda ax: draw_runs(ax, runs, lambda result: result["I"], "infectious (people)"),
        lambda ax: draw_runs(ax, runs, lambda result: so_far(result, "deaths"), "deaths (people)"),
        caption="Each policy, simulated apart from the optimizer.",
        columns=2,
    )
    panels = [lambda ax, name=name: draw_plan(ax, name, plans[name]) for name in plans]
    report.section("Allocations").figure(*panels, caption="Doses by age and week.", columns=2, height=2.8)
    report.section("Assumptions").table(
        ("age", "people", "deaths per infection"), zip(GROUPS, SIZES, FATALITY, strict=True)
    )
    if not options.contacts:
        report.table(
            ("age", *GROUPS),
            ([g, *row] for g, row in zip(GROUPS, synthetic_contacts().round(1), strict=True)),
            caption="Synthetic contacts a day of one person of each row's age",
        )
    for name, deaths, infections, _, first in rows:
        print(f"{name:18} {deaths:6,} deaths {infections:9,} infections   {first}")
    print(
        "Report:",
        report.add(runs["fewest deaths"], "The run with fewest deaths").save(
            options.out / "age_vaccination.html"
        ),
    )
    return runs


if __name__ == "__main__":
    try:
        main()
    except ec.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
