"""The VESTA organic controller (Fernandes 2022): a respirator modelled as a lead compensator.

Reproduces the study, repeats its design on the true linearization, and runs it on the epidemic.
"""

import argparse
from functools import partial
from pathlib import Path

import control
import numpy as np

import epicontrol as ec

QUESTION = (
    "Does the published lead compensator meet its specification on the true plant, and on the epidemic?"
)
SPEC = ec.Spec(rise_time=2, settling_time=4, overshoot=10, steady_state_error=0.01)
s = control.tf("s")
PUBLISHED = 54735 * (s + 0.4795) / (s + 11.56)
# Equation 5.7, whose last coefficient is printed ten times too small.
THESIS_PLANT = 0.000636 / (s**2 + 0.1704 * s + 0.007164)
TRANSMISSION = (0.1875, 0.30, 0.59, 1.13)
VACCINATION = (0, 0.01, 0.1)
WEEKS = 156


def equilibria(report, model):
    """P1 and P2, with the vaccination rate kept as a symbol."""
    report.section("The two equilibria").text(
        "P1 is the disease-free state and P2 the endemic one. With vaccination at rate v, the reproduction "
        "number below is the one that the thesis calls Rv. The thesis writes the model in s and the force of "
        "infection, which is the output named force here."
    )
    report.add(ec.analyze(model, symbols=["v"]), "P1, P2 and their conditions")


def scenarios(report, model):
    """Four transmission rates by three vaccination rates."""
    cases = {(v, beta): model.with_parameters(beta=beta, v=v) for v in VACCINATION for beta in TRANSMISSION}
    runs = {key: ec.simulate(case, WEEKS) for key, case in cases.items()}
    points = {key: ec.equilibria(case) for key, case in cases.items()}

    def courses(signal, v, ax):
        for beta in TRANSMISSION:
            runs[v, beta].plot(signal, ax=ax, label=f"β = {beta}")
        ax.set(title=f"v = {v}", ylabel=signal)

    def plane(v, beta, ax):
        run = runs[v, beta]
        ax.plot(run["s"], run["i"], zorder=2.5)
        points[v, beta].plot("s", "i", ax=ax, limits=((0, 1.03), (0, 1.1 * run.peak("i").value)))
        ax.set_title(f"v = {v}, β = {beta}")
        ax.locator_params(nbins=3)
        ax.get_legend().remove()

    rows = []
    for key, run in runs.items():
        peak = run.peak("force")
        end = next(point for point in points[key] if point.stable)
        ending = f"{'P2' if end.kind == 'endemic' else 'P1'}, a {end.type}"
        rv = ec.reproduction_number(cases[key]).value
        rows.append((*key, rv, peak.value, round(peak.time, 2), 100 * run.peak("i").value, ending))
    report.section("Twelve scenarios").text(
        "The thesis gives the peaks of the force of infection as shares of the population. "
        "The infected share is the force divided by β."
    )
    header = ("v", "β", "Rv", "Peak force", "Week", "Peak infected (%)", "Tends to")
    report.table(header, rows, caption=f"Peaks within {WEEKS} weeks.")
    panels = [partial(courses, signal, v) for signal in ("s", "force") for v in VACCINATION]
    report.figure(*panels, columns=3, height=2.6, caption="The susceptible share and the force of infection.")
    panels = [partial(plane, v, beta) for beta in TRANSMISSION for v in VACCINATION]
    caption = "Phase planes, with the outbreak, nullclines (dashed) and equilibria (green if stable)."
    report.figure(*panels, columns=3, height=2.3, caption=caption)
    worst = max(rows, key=lambda row: row[3])
    print(f"Worst scenario: force {worst[3]:.6f} in week {worst[4]}, with {worst[5]:.2f} % infected")


def the_plant(report, model):
    """The exact linearization at P2, and python-control's own of the same model."""
    plant = ec.linearize(model, at="endemic", input="u", output="force")
    report.section("The plant").text(
        "The input u multiplies the births, and the output is the force of infection. The matrix of the "
        "thesis's equation 5.2 is not the Jacobian at P2: its plant has two real poles, and the true one a "
        "complex pair."
    )
    report.equation("G(s)", plant.symbolic()).add(plant, "The true plant")
    report.add(ec.step_metrics(THESIS_PLANT), "The thesis's plant alone (its Table 5.1)")

    system = ec.to_nonlinear_system(model, input="u", output="force")
    differenced = control.linearize(system, list(plant.state.values()), plant.input_value)
    omega = np.geomspace(1e-3, 10, 200)
    theirs, ours = (control.frequency_response(G, omega).complex for G in (differenced, plant.tf))
    gap = np.abs(theirs / ours - 1).max()
    report.text(f"control.linearize of the nonlinear model has the same frequency response, to {gap:.0e}.")
    print(f"control.linearize differs from the exact plant by {gap:.0e}")
    return plant


def with_python_control(report, G):
    """The published loop on the true plant, by python-control alone."""
    L = PUBLISHED * G
    T = control.feedback(L)
    _, phase_margin, _, crossover = control.margin(L)
    # step_info needs a fine grid: its default one is too coarse for this loop.
    weeks = np.linspace(0, 8, 8001)
    settling = control.step_info(T, weeks)["SettlingTime"]

    def step(ax):
        control.step_response(T, weeks).plot(ax=np.array([[ax]]), time_label="time (weeks)")
        ax.set_ylabel("force per unit step")

    def locus(ax):
        control.root_locus_map(L, np.geomspace(1e-6, 3, 3000)).plot(ax=ax, xlim=(-12.5, 1), ylim=(-6, 6))
        ax.plot(T.poles().real, T.poles().imag, "s", color="C1")
        ax.set(xlabel="real part", ylabel="imaginary part")

    figures = f"phase margin {phase_margin:.2f} degrees at {crossover:.3f} rad/week, settling {settling:.2f}"
    report.section("The published loop in python-control").text(f"On the true plant: {figures}.")
    report.figure(
        step, locus, columns=2, caption="The step response, and the closed-loop poles on the locus."
    )
    print(f"python-control: {figures}")


def linear_designs(report, plant):
    """The published controller on both plants, the procedure by hand, and the least gain."""
    by_hand = ec.design_lead(THESIS_PLANT, SPEC, method="root_locus", target=-1.05 + 1.05j)
    ours = ec.design_lead(plant, SPEC)
    loops = {
        "Published lead, thesis's plant": ec.assess(THESIS_PLANT, PUBLISHED, SPEC),
        "Published lead, true plant": ec.assess(plant, PUBLISHED, SPEC),
        "Hand procedure, thesis's plant": by_hand,
        "Least gain, true plant": ours,
    }
    rows = [(name, *map(loop.figures.get, SPEC.limits), loop.meets_spec) for name, loop in loops.items()]
    header = ("Loop", "Rise (weeks)", "Settling (weeks)", "Overshoot (%)", "Error", "Meets")
    report.section("Lead compensators").table(
        header, [("Limit", *SPEC.limits.values(), None), *rows], caption="The four linear loops.", digits=4
    )
    published = loops["Published lead, true plant"]
    report.conclude(
        f"On the true linear plant the published lead {'meets' if published.meets_spec else 'misses'} the "
        f"specification: it settles in {published.figures['settling_time']:.2f} weeks, against a limit of "
        f"{SPEC.settling_time:g}.",
        met=published.meets_spec,
    )
    for name, loop in loops.items():
        report.add(loop, name)
    for name, rise, settling, overshoot, _, met in rows:
        figures = f"rise {rise:.3f}, settling {settling:.3f}, overshoot {overshoot:.2f} %"
        print(f"{name}: {figures} ({'met' if met else 'missed'})")
    for name, design in (("Hand procedure", by_hand), ("Least gain", ours)):
        print("{}: C(s) = {gain:.0f}(s + {zero:.4g})/(s + {pole:.5g})".format(name, **design.parameters))


def on_the_epidemic(report, model):
    """Ask the published controller for 10 % less force of infection."""
    loop = partial(ec.Loop, model, PUBLISHED, input="u", output="force", at="endemic", step=-0.1)
    free, held = loop(limits=(None, None)).run(spec=SPEC), loop().run(spec=SPEC)
    births, susceptible = free.lowest("u").value, free.lowest("s").value
    report.section("On the nonlinear model").text(
        f"Asked for 10 % less force of infection, the published controller drives u to {births:.0f}, which "
        f"means negative births, and s to {susceptible:.3f}. With u held at 0 or above it settles in "
        f"{held.metrics.settling_time:.2f} weeks."
    )
    report.conclude(
        f"On the epidemic it asks for {births:.0f} times the usual births. With births that cannot be "
        f"negative it settles in {held.metrics.settling_time:.1f} weeks.",
        met=held.meets_spec,
    )
    report.add(free, "With no limit on the input").add(held, "With births that cannot be negative")
    print(f"Nonlinear: u reaches {births:.0f} and s {susceptible:.3f}")
    print(f"With u >= 0: settling {held.metrics.settling_time:.2f} weeks")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports"), help="the folder for the report")
    out = parser.parse_args().out
    model, report = ec.load("sir_vital"), ec.Report("The VESTA organic controller", question=QUESTION)
    equilibria(report, model)
    scenarios(report, model)
    plant = the_plant(report, model)
    with_python_control(report, plant.tf)
    linear_designs(report, plant)
    on_the_epidemic(report, model)
    print(report.save(out / "vesta.html"))


if __name__ == "__main__":
    main()
