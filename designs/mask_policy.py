"""A mask policy that holds an epidemic at 4 % infected, from reports that are a week late.

The VESTA controller (Fernandes 2022) acts on the birth rate, which nobody can set. Masks scale
transmission, by at most 95 %. Three policies meet the same requirements here when beta is 1.13; the
study asks what each does when it is 20 % off.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import epicontrol as ec

QUESTION = "Which mask policy holds infection near its target, with late reports and an uncertain β?"
HORIZON = 200
SETPOINT = 0.04
BETAS = (0.904, 1.13, 1.356)
REQUIREMENTS = ["i <= 0.055", "0.038 <= i <= 0.042 from 120"]


def tuned_pi(model):
    """Tune a PI controller on the nonlinear loop, for every beta of the range."""
    loop = ec.Loop(model, input="mask", output="i", setpoint=SETPOINT, delay=1)
    ranges = {"beta": (BETAS[0], BETAS[-1])}
    return ec.tune(loop, "pi", horizon=HORIZON, requirements=REQUIREMENTS, ranges=ranges)


def predictive(model, point):
    """Plan ten weeks ahead each week, near the operating point and under a cap."""
    cost = f"(i/{SETPOINT} - 1)^2 + (mask - {point.inputs['mask']:.4f})^2"
    problem = ec.OptimalControl(model, cost=cost, horizon=10, constraints=["i <= 0.055"], inputs=["mask"])
    return ec.MPC(problem, period=1)


def least_effort(model):
    """Find the weekly schedule that meets the requirements with the least use of masks, if beta is known."""
    # Just inside the limits, since an optimum rides them.
    limits = ["i <= 0.0549 - 0.013*step(t - 119)", "i >= 0.0381*step(t - 119)"]
    problem = ec.OptimalControl(
        model, cost="mask", horizon=HORIZON, constraints=limits, inputs=["mask"], period=1
    )
    return problem.solve()


def on_each_plant(run):
    """Run a policy, designed for beta = 1.13, on plants with each beta."""
    return {beta: run(HORIZON, inputs={"beta": beta}, requirements=REQUIREMENTS) for beta in BETAS}


def predictive_runs(model, point):
    return on_each_plant(partial(predictive(model, point).run, output="i", delay=1, estimate="beta"))


def blind_runs(model):
    optimum = least_effort(model)
    schedule = {week: optimum.at(week + 0.5)["mask"] for week in range(HORIZON)}
    loop = ec.Loop(model, lambda t, _: schedule[round(t)], input="mask", output="i", period=1)
    return on_each_plant(loop.run)


def figures(response):
    """Return the peak, the range from week 120 on, the total effort and the verdict of a run."""
    late = response["i"][response.t >= 120]
    return response.peak("i").value, late.min(), late.max(), response.integral("mask"), response.meets_spec


def draw(responses, signal, title, ax):
    for beta, response in responses.items():
        ax.plot(response.t, response[signal], label=f"β = {beta}", linewidth=1.2)
    if signal == "i":
        ax.hlines([0.055, 0.038, 0.042], [0, 120, 120], HORIZON, color="black", linestyle=":", linewidth=1)
        ax.set(title=title, ylim=(0, None))
    else:
        ax.legend(fontsize="small", loc="lower right")
    label = {"i": "infected share i", "mask": "transmission prevented"}[signal]
    ax.set(xlabel="time (weeks)", ylabel=label, xlim=(0, HORIZON))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("reports"), help="the folder of the report")
    out = parser.parse_args().out

    model = ec.load("sir_vital")
    point = ec.operating_point(model, input="mask", output="i", setpoint=SETPOINT)
    with ProcessPoolExecutor(1) as pool:  # MPC runs on another core meanwhile
        mpc = pool.submit(predictive_runs, model, point)
        tuning, blind = tuned_pi(model), blind_runs(model)
        runs = {"Tuned PI": on_each_plant(tuning.loop.run), "MPC": mpc.result(), "Open-loop optimum": blind}
    rows = [(name, beta, *figures(run)) for name, by_beta in runs.items() for beta, run in by_beta.items()]

    report = ec.Report("A mask policy for the VESTA model", question=QUESTION)
    report.text(
        "Masks prevent a share of transmission, from 0 to 0.95. The infected share i is reported one week "
        "late, and beta is known only to within 20 % of 1.13. The policy must keep i at 0.055 or less, and "
        "within 5 % of 0.04 from week 120."
    )
    for name, by_beta in runs.items():
        met = [run.meets_spec for run in by_beta.values()]
        report.conclude(
            f"{name}: meets the requirements for {sum(met)} of {len(met)} values of β.", met=all(met)
        )
    report.section("Three policies").table(
        ("policy", "true β", "peak of i", "least i from week 120", "greatest", "effort (mask-weeks)", "met"),
        [(name, beta, *(round(value, 4) for value in values), met) for name, beta, *values, met in rows],
        caption=f"Each is designed for β = 1.13, and runs for {HORIZON} weeks.",
    )
    panels = [partial(draw, runs[name], signal, name) for name in runs for signal in ("i", "mask")]
    report.figure(*panels, columns=2, height=2.6, caption="The dotted lines are the requirements.")
    report.text(
        "The optimum needs no reports, and has no defence against a wrong β. The PI controller needs no "
        "model once it is tuned. MPC decides once a week, and learns β from its first reports."
    )
    report.section("The evidence").add(point).add(ec.linearize(point.model, point, delay=1)).add(tuning)
    report.add(runs["MPC"][BETAS[-1]], title=f"MPC when β is {BETAS[-1]}")

    gains, worst = tuning.parameters, tuning.robustness.checks
    print(f"Operating point: mask = {point.inputs['mask']:.6f}, s = {point.state['s']:.4f}")
    print(f"Tuned PI: kp = {gains['kp']:.4g}, ki = {gains['ki']:.4g}")
    print(f"Over the range of beta: peak {worst[0].worst:.4f}, all met: {tuning.meets_spec}")
    for name, beta, peak, low, high, effort, met in rows:
        late = f"from week 120 {low:.4f} to {high:.4f}"
        verdict = "met" if met else "missed"
        print(f"{name:18} beta {beta:<5}  peak {peak:.4f}  {late}  effort {effort:.1f}  {verdict}")
    print(f"Report: {report.save(out / 'mask_policy.html')}")


if __name__ == "__main__":
    main()
