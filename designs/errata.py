"""Every formula that five theses print, true or false, checked by exact algebra.

The claims are in designs/claims/, typed as printed; each false one is followed by its mended form.
The script fails if a verdict is not the one expected here.
"""

import argparse
import sys
from pathlib import Path

import epicontrol as ec

QUESTION = "Which of the formulas that five theses print follow from their own models?"
FOLDER = Path(__file__).parent / "claims"

#: For each claims file, the claims that are false. All its others must be confirmed.
FALSE = {
    "fernandes_2022": [
        "lambda at P2 without vaccination",
        "3.26: polynomial at P1",
        "3.32: Jacobian entry at P2",
        "3.35: sum of the eigenvalues at P2",
        "5.2: the plant's matrix",
        "5.7: last coefficient of the plant",
        "5.14: steady-state error",
    ],
    "oliveira_2021_sir": ["5.10: costate of I"],
    "oliveira_2021_sird": ["5.19: costate of I", "5.19: costate of D"],
    "moreira_2022": ["4.8: last row of the Jacobian", "4.12: early growth rate if sigma = gamma"],
    "brito_2023_si": ["the logistic solution"],
    "brito_2023_sir": [],
    "theodoro_2022_saird": [],
    "theodoro_2022_sairs": ["I*"],
}


def fractional_claims():
    """Theodoro's main fractional form, every rate times tau^(1 - q), keeps R0 and the equilibria."""
    classical = ec.load("sairs")
    free, endemic = ec.equilibria(classical)
    claims = [
        {"name": "R0 is unchanged", "kind": "R0", "value": ec.reproduction_number(classical).expression},
        {"name": "so is the disease-free state", "kind": "equilibrium", "value": free.expressions},
        {"name": "so is the endemic state", "kind": "equilibrium", "value": endemic.expressions},
    ]
    model = ec.fractional(classical, 0.994, tau=1.94)
    return ec.Claims(model, claims, title="Theodoro 2022: fractional SAIRS")


def surprises(findings, false):
    """Return a line for each claim whose verdict is not the expected one."""
    expected = {finding.name: "confirmed" for finding in findings} | dict.fromkeys(false, "refuted")
    return [
        f"{findings.title}: {name} is {findings[name].verdict}, not {verdict}"
        for name, verdict in expected.items()
        if findings[name].verdict != verdict
    ]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("reports"), help="folder for the report")
    options = parser.parse_args(arguments)

    checked = {name: ec.verify(FOLDER / f"{name}.toml") for name in FALSE}
    checked["theodoro_2022_fractional"] = ec.verify(fractional_claims())
    wrong = [line for name, findings in checked.items() for line in surprises(findings, FALSE.get(name, []))]

    # Moreira lists the five conditions, and argues endemic stability from an approximate cubic.
    seir = ec.load("seir")
    further = [ec.check_conditions(seir), *(ec.prove_global(seir, at) for at in ("disease_free", "endemic"))]
    wrong += [f"SEIR: {result.verdict}, not proved" for result in further if result.verdict != "proved"]

    rows = [
        (findings.title, len(findings), sum(finding.verdict == "refuted" for finding in findings))
        for findings in checked.values()
    ]
    report = ec.Report("Errata of five theses", question=QUESTION).table(
        ("claims about", "checked", "refuted"), rows
    )
    report.conclude(f"{sum(row[2] for row in rows)} of {sum(row[1] for row in rows)} claims are refuted.")
    for result in (*checked.values(), *further):
        report.add(result)
    for title, count, refuted in rows:
        print(f"{title:52} {count:3} checked {refuted:3} refuted")
    print("Report:", report.save(options.out / "errata.html"))
    if wrong:
        sys.exit("Unexpected verdicts:\n" + "\n".join(wrong))
    return checked


if __name__ == "__main__":
    main()
