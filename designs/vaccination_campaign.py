"""What Oliveira (2021) left open: efficacy, a delay before immunity, two doses, waning and a dose limit."""

import argparse
from pathlib import Path

import epicontrol as ec

QUESTION = "How do the limits of a real vaccine change the best campaign, and its cost?"
N = 4_207_714
HORIZON = 365
DOSES_A_DAY = 15_000
BURDEN = "I^2 + D^2"

# Each step keeps those before it. The epidemic is that of Amazonas; the vaccine's figures are illustrative.
STEPS = {
    "the thesis: one perfect dose": {},
    "90 % efficacy": {"efficacy": 0.9},
    "immunity after 14 days": {"delay": 14},
    "two doses, the first 60 % effective": {"partial": 0.6},
    "immunity that lasts 270 days": {"duration": 270},
    f"{DOSES_A_DAY:,} doses a day": {"limit": DOSES_A_DAY},
}


def campaign(efficacy=1, delay=None, partial=None, duration=None):
    """SIRD from 1 March 2021, with W waiting for immunity, P partly protected and V fully vaccinated.

    A vaccine lowers the rate of infection by its efficacy. First doses go to S at the rate u, and second
    doses to P at the rate w.
    """
    protected = "P" if partial else "V"
    flows = ["S -> I: a*S*I", "V -> I: (1 - efficacy)*a*V*I", "I -> R: b*I", "I -> D: c*I"]
    parameters = {"a": 0.0331, "b": 0.0268, "c": 0.0013, "efficacy": efficacy}
    if delay:
        flows += ["S -> W: u*S", f"W -> {protected}: W/delay", "W -> I: a*W*I"]
        parameters["delay"] = delay
    else:
        flows += [f"S -> {protected}: u*S"]
    if partial:
        flows += ["P -> V: w*P", "P -> I: (1 - partial)*a*P*I"]
        parameters["partial"] = partial
    if duration:
        flows += [f"{state} -> S: {state}/duration" for state in dict.fromkeys(["R", "V", protected])]
        parameters["duration"] = duration
    people = {"S": 3_891_046, "I": 36_588, "R": 269_142, "D": 10_938}
    people |= dict.fromkeys(["W"] * bool(delay) + ["P"] * bool(partial) + ["V"], 0)
    return ec.Model.from_flows(
        flows,
        parameters=parameters,
        initial={state: f"{count}/{N}" for state, count in people.items()},
        inputs={"u": (0, 1), "w": (0, 1)} if partial else {"u": (0, 1)},
        outputs={"doses": f"{N}*(u*S + w*P)" if partial else f"{N}*u*S"},
        infected=["I"],
        name="a vaccination campaign",
        time_unit="day",
    )


def effort(model):
    return " + ".join(f"{name}^2/2" for name in model.inputs)


def pose(limit=None, period=None, schedules=None, **vaccine):
    model = campaign(**vaccine)
    return ec.OptimalControl(
        model,
        cost=f"{BURDEN} + {effort(model)}",
        horizon=HORIZON,
        constraints=[f"doses <= {limit}"] if limit else [],
        period=period,
        schedules=schedules,
    )


def deaths(run):
    return round(N * (run.final["D"] - run.at(0)["D"]))


def step_by_step(report):
    """Add one feature at a time, and return them all with their optimum."""
    features, optima = {}, {}
    for label, feature in STEPS.items():
        features |= feature
        optima[label] = pose(**features).solve()
        print(f"{label}: J = {optima[label].cost:.8f}, {deaths(optima[label])} deaths")

    def curves(signal):
        return lambda ax: [best.plot(signal, ax=ax, label=label) for label, best in optima.items()]

    report.conclude(
        figures={f"Deaths at the optimum; {label}": deaths(best) for label, best in optima.items()}
    )
    report.section("One feature at a time").table(
        ("with", "least cost J", "deaths", "doses", "most doses in a day"),
        [
            (label, best.cost, deaths(best), round(best.integral("doses")), round(best.peak("doses").value))
            for label, best in optima.items()
        ],
        caption="Each line keeps the features above it.",
        digits=7,
    )
    report.figure(curves("doses"), curves("I"), caption="Doses a day, and the infected, at each optimum.")
    return features, optima[label]


def simple_rules(report, features, best):
    """Set the optimum beside what could be done without an optimiser, under the same dose limit."""
    problem, supply = pose(**features), DOSES_A_DAY / N
    weekly = pose(**features, period=7).solve()
    rules = {
        "no vaccination": {},
        "first doses only, at the limit": {"u": f"min({supply}/S, 1)"},
        "both doses at one rate, at the limit": dict.fromkeys("uw", f"min({supply}/(S + P), 1)"),
    }
    outcomes = {label: problem.evaluate(rule) for label, rule in rules.items()}
    rows = [(label, outcome.cost, deaths(outcome.trajectory)) for label, outcome in outcomes.items()]
    rows += [("optimal, decided weekly", weekly.cost, deaths(weekly)), ("optimal", best.cost, deaths(best))]
    report.section("Against simple rules").table(("policy", "cost J", "deaths"), rows).text(
        "The cost weighs effort against the burden, so that a rule that uses every dose can have fewer "
        "deaths than the optimum and still cost more."
    )
    for label, cost, dead in rows:
        print(f"{label}: J = {cost:.6f}, {dead} deaths")


def value_of_supply(report, features, best):
    """Check the price of the dose limit against two more solves."""
    price = 1000 * best.prices[f"doses <= {DOSES_A_DAY}"]
    fewer, more = (
        pose(**features | {"limit": DOSES_A_DAY + change}).solve(guess=best) for change in (-200, 200)
    )
    measured = (fewer.cost - more.cost) * 1000 / 400
    print(f"1,000 more doses a day lower J by {price:.3e}; by solving again, {measured:.3e}")
    model = campaign(**{name: value for name, value in features.items() if name != "limit"})
    burden = ec.OptimalControl(model, cost=BURDEN, horizon=HORIZON, constraints=[f"doses <= {DOSES_A_DAY}"])
    report.section("What supply and effort buy").text(
        f"The price of the dose limit says that 1,000 more doses a day lower the cost by {price:.3g}. "
        f"Solving again with 200 fewer and 200 more gives {measured:.3g}."
    )
    report.add(ec.trade_off(burden, effort(model), weights=[0.3, 1, 3, 10, 30, 100]), "Burden against effort")


def new_variant(report, features, best):
    """Transmission rises by half on day 120: plan for it, or keep the old plan."""
    problem = pose(**features, schedules={"a": {120: 1.5 * 0.0331}})
    foreseen, unchanged = problem.solve(), problem.evaluate(best.schedule)
    print(f"a variant on day 120: J = {foreseen.cost:.6f} if foreseen, {unchanged.cost:.6f} on the old plan")
    report.section("Rates that change in time").text(
        f"If transmission rises by half on day 120, the plan above costs {unchanged.cost:.4g}, with "
        f"{deaths(unchanged.trajectory):,} deaths. One that foresees it costs {foreseen.cost:.4g}, with "
        f"{deaths(foreseen):,}."
    )

    def beside(signal):
        def panel(ax):
            unchanged.plot(signal, ax=ax, label="the old plan", linestyle="--")
            foreseen.plot(signal, ax=ax, label="foreseen")

        return panel

    report.figure(
        beside("doses"), beside("I"), columns=2, caption="A more transmissible variant from day 120."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports"), help="The folder of the report.")
    out = parser.parse_args().out

    report = ec.Report("A vaccination campaign with a real vaccine", question=QUESTION)
    report.text(
        "Oliveira (2021) vaccinates Amazonas with one perfect dose in unlimited supply. Here the same "
        "epidemic and the same cost meet a vaccine with limits. Its figures are illustrative."
    )
    features, best = step_by_step(report)
    report.section("The whole campaign").add(best, "The optimum with every feature")
    for part in (simple_rules, value_of_supply, new_variant):
        part(report, features, best)
    print(report.save(out / "vaccination_campaign.html"))


if __name__ == "__main__":
    main()
