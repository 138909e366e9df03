"""Does a fractional SAIRD model fit Brazil's first wave better than the classical one? (Theodoro 2022)

With --data, the thesis's six strategies are fitted from its own bounds and starting values. Without it,
the parameters that the thesis prints are simulated. Its SAIRS model is run in both forms either way.
"""

import argparse
import sys
from pathlib import Path

import epicontrol as ec

QUESTION = "Does a fractional order describe Brazil's first wave better than the classical model?"
SOURCE = "cases-brazil-states.csv of github.com/wcota/covid19br (W. Cota, CC BY-SA 4.0)"
OBSERVE = {"C": "totalCases", "D": "deaths"}
ORDERS = [round(1 - 0.002 * step, 3) for step in range(9)]

# The thesis's bounds and starting values.
STRATEGY_A = {
    "S0": {"range": (1.7e8, 2.09e8), "value": 1.9e8},
    "A0": {"range": (1e3, 6e5), "value": 1.5e4},
    "a1": {"range": (0.14, 0.20), "value": 0.15},
    "r1": {"range": (1e-9, 1.2e-7), "value": 1.1e-7},
}
STRATEGY_B = STRATEGY_A | {"r2": {"range": (0, 1.2e-7), "value": 1e-14}}
TAU = {"tau": {"range": (0.1, 3), "value": 2.4}}
ORDER = {"order": {"range": (0.98, 0.9999), "value": 0.99}}

# Its Table 18: the order, tau, S(0), A(0), a1, r1 and r2; then the MSE, and the MAPE of cases and of deaths.
PRINTED = {
    "A": ((1, 1, 1.88e8, 1.43e4, 0.150, 1.42e-9, 0), (3.32e8, 0.1418, 0.1175)),
    "B": ((1, 1, 1.86e8, 1.40e4, 0.150, 1.44e-9, 2.46e-14), (4.25e8, 0.1652, 0.1186)),
    "A1": ((0.990, 2.05, 1.83e8, 1.81e4, 0.154, 1.43e-9, 0), (2.49e8, 0.0986, 0.0757)),
    "A2": ((0.9872, 2.05, 1.83e8, 1.83e4, 0.154, 1.43e-9, 0), (2.32e8, 0.0938, 0.0746)),
    "B1": ((0.994, 1.94, 1.82e8, 2.00e4, 0.151, 1.42e-9, 2.84e-14), (6.13e7, 0.0345, 0.0617)),
    "B2": ((0.9912, 2.05, 1.83e8, 1.79e4, 0.154, 1.43e-9, 2.47e-14), (2.79e8, 0.1064, 0.0773)),
}


def order_of(model):
    return model.orders.get("S", 1)


def overlay(runs, signal, label):
    """Return a panel with one signal of several runs."""

    def draw(ax):
        for name, run in runs.items():
            run.plot(signal, ax=ax, label=name)
        ax.set_ylabel(label)

    return draw


def printed_parameters(report):
    runs = {}
    for name, ((order, tau, s, a, a1, r1, r2), _) in PRINTED.items():
        model = ec.load("saird").with_initial(S=s, A=a).with_parameters(a1=a1, r1=r1, r2=r2)
        runs[name] = ec.simulate(model if order == 1 else ec.fractional(model, order, tau=tau), 60)
    rows = [
        (name, order_of(run.model), ec.reproduction_number(run.model).value, run.final["C"], run.final["D"])
        for name, run in runs.items()
    ]
    report.section("The printed parameters").add(ec.load("saird"), "The model, at its catalogue values")
    report.text(
        "Each strategy's printed estimates, run from 1 April to 31 May 2020. R0 is taken at the estimated ",
        "population; the thesis takes it at 212 million, and so prints about 1.5.",
    )
    report.table(("strategy", "order", "R0", "cases on 31 May", "deaths on 31 May"), rows)
    panels = overlay(runs, "C", "reported cases"), overlay(runs, "D", "deaths")
    report.figure(*panels, columns=2, caption="The six printed parameter sets.")
    for name, order, _, cases, deaths in rows:
        print(f"Printed {name:2}  order {order:<6}  day 60: {cases:7,.0f} cases, {deaths:6,.0f} deaths")


def fit_strategies(table):
    """Return the fit of each strategy, and the scans of the order behind A1 and B1."""
    model, fits, scans = ec.load("saird").with_parameters(r2=0), {}, {}
    for name, estimate in (("A", STRATEGY_A), ("B", STRATEGY_B)):
        fits[name] = ec.fit(model, table, observe=OBSERVE, estimate=estimate, starts=8)
        scan = scans[f"{name}1"] = ec.scan_order(
            model, table, ORDERS, observe=OBSERVE, estimate=estimate | TAU, starts=1
        )
        fits[f"{name}1"] = min(scan.fits.values(), key=lambda fit: fit.mse)
        fits[f"{name}2"] = ec.fit(model, table, observe=OBSERVE, estimate=estimate | TAU | ORDER, starts=1)
    return {name: fits[name] for name in PRINTED}, scans


def verdict(fits, scans):
    """Say what the data say about the order."""
    classical, comparison = fits["A"], ec.compare_fits(fits)
    fractional = min((fit for fit in fits.values() if fit.model.orders), key=lambda fit: fit.mse)
    order, errors = order_of(fractional.model), [fit.mse for fit in scans["A1"].fits.values()]
    if errors != sorted(errors) or fractional.mse < classical.mse:
        return (
            f"The best fractional fit, of order {order:.4f}, has the MSE {fractional.mse:.4e}, against "
            f"{classical.mse:.4e} for the classical one. Strategy {comparison.best} has the lowest AIC."
        )
    return (
        f"The data give no reason to leave order 1. The MSE rises at every step of the scan, from "
        f"{errors[0]:.4e} at order 1 to {errors[-1]:.4e} at {ORDERS[-1]}; a free order ends at "
        f"{order:.4f}; and strategy {comparison.best} has the lowest AIC. The thesis's best "
        f"MSE is {PRINTED['B1'][1][0] / classical.mse:.1f} times that of the converged classical fit."
    )


def fitted_strategies(report, path):
    window = {"start": "2020-04-01", "end": "2020-05-31"}
    table = ec.read_table(path, where={"state": "TOTAL"}, columns=list(OBSERVE.values()), **window)
    fits, scans = fit_strategies(table)
    rows = []
    for name, fit in fits.items():
        (order, *_), (mse, *mapes) = PRINTED[name]
        pairs = zip(mapes, fit.statistics.values(), strict=True)
        both = [f"{100 * printed:.1f} → {100 * ours.mape:.1f}" for printed, ours in pairs]
        rows.append((name, f"{order:g} → {order_of(fit.model):g}", mse, fit.mse, *both))
        print(f"Fitted {name:2}  order {order_of(fit.model):<6g}  MSE {fit.mse:.4e}  (printed {mse:.2e})")
    header = ("strategy", "order", "printed MSE", "MSE", "cases, MAPE %", "deaths, MAPE %")
    report.conclude(verdict(fits, scans))
    report.section("The six strategies, converged").text(verdict(fits, scans))
    report.text("A fixes r2 at 0 and B estimates it. A1 and B1 scan the order; A2 and B2 estimate it.")
    report.table(header, rows, caption="An arrow leads from the printed figure to ours.", digits=5)
    report.add(ec.compare_fits(fits))
    for name in "AB":
        report.add(fits[name], f"Strategy {name}: classical")
        print(*(f"{name}: {warning}" for warning in fits[name].warnings), sep="\n")
    for name, scan in scans.items():
        report.add(scan, f"Strategy {name}: the scan of the order")
    print(verdict(fits, scans))


def reinfection(report):
    classical = ec.load("sairs")
    models = {"order 1": classical} | {
        f"order {q}": ec.fractional(classical, q, tau=1.94) for q in (0.95, 0.9)
    }
    runs = {name: ec.simulate(model, 1460) for name, model in models.items()}
    number, endemic = ec.reproduction_number(classical), ec.equilibria(classical)["endemic"]
    rows = [
        (name, *run.peak("I"), run.final["I"], ec.equilibria(run.model)["endemic"].stable)
        for name, run in runs.items()
    ]
    report.section("SAIRS: births, deaths and loss of immunity").add(classical, "The classical model")
    report.text(
        "The rates of birth, death and waning are illustrative. With the time constant tau, the order ",
        "changes neither R0 nor the equilibria. It delays and lowers the first wave, and damps later ones.",
    )
    report.equation("R0", number.expression, number.value)
    report.table(
        ("model", "day of the peak", "peak of I", "I after 4 years", "endemic state stable"), rows, digits=4
    )
    caption = f"Over decades, as deaths shrink the population, I goes on to {endemic.state['I']:,.0f}."
    report.figure(overlay(runs, "I", "symptomatic"), caption=caption)
    print(f"SAIRS: R0 = {number.value:.4f}, endemic I = {endemic.state['I']:,.0f}")
    for name, day, peak, *_ in rows:
        print(f"SAIRS at {name}: I peaks at {peak:,.0f} on day {day:.1f}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FILE", help=SOURCE)
    parser.add_argument("--out", type=Path, default=Path("reports"), metavar="DIR")
    options = parser.parse_args(arguments)
    inputs = {"data": options.data.name} if options.data else {}
    report = ec.Report("Brazil 2020: classical and fractional SAIRD", question=QUESTION, inputs=inputs)
    if options.data:
        fitted_strategies(report, options.data)
    else:
        advice = f"To fit the six strategies, give --data with {SOURCE}."
        report.conclude("Without the data this stays open. ", advice)
        print(advice)
    printed_parameters(report)
    reinfection(report)
    print("Report:", report.save(options.out / "brazil.html"))


if __name__ == "__main__":
    try:
        main()
    except ec.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
