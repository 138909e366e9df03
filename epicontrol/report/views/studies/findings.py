"""What the summary of a study says of each part, in a sentence."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sympy as sp

from epicontrol.analysis.bifurcation.diagram import Bifurcation
from epicontrol.analysis.equilibria.listing import Equilibria, equilibrium_label
from epicontrol.analysis.reproduction.critical import CriticalValue
from epicontrol.analysis.reproduction.number import ReproductionNumber
from epicontrol.analysis.reproduction.sensitivity import SensitivityIndices
from epicontrol.exact.rational import length
from epicontrol.optimal.solution import Solution
from epicontrol.proof.behaviour.region import InvariantRegion
from epicontrol.proof.conditions import ModelConditions
from epicontrol.proof.local.outcome import Proof
from epicontrol.proof.lyapunov.prover import GlobalProof
from epicontrol.report.blocks import Cell, Note, Text
from epicontrol.report.views.studies.cost_effectiveness import strategy_name
from epicontrol.scenarios.correlation import RankCorrelations
from epicontrol.simulation.trajectory import Trajectory
from epicontrol.studies.choices import prevalence
from epicontrol.studies.cost_effectiveness import CostEffectiveness

if TYPE_CHECKING:
    from epicontrol.linear.plant import Plant

R0 = sp.Symbol("R0")
_LONGEST_FORMULA = 24
_MOST_NAMED = 3


def _conditions(found: ModelConditions) -> Note:
    verdicts: dict[str, list[str]] = {}
    for condition in found:
        verdicts.setdefault(condition.verdict, []).append(condition.name)
    if found.verdict != "proved":
        said = (f"{verdict.capitalize()}: {', '.join(names)}." for verdict, names in verdicts.items())
        first = next(condition for condition in found if condition.verdict == found.verdict)
        why = f" {first.name}: {first.reason.rstrip('.')}."
        return Note(" ".join(said), why, tone="bad" if found.verdict == "refuted" else "info")
    threshold = (
        (", and ", R0, " meets the conditions A1 to A5 of a threshold") if found.model.infected else ()
    )
    return Note("Proved: no state can fall below zero", *threshold, ".", tone="good")


def _region(found: InvariantRegion) -> Note:
    return Note(f"Proved: {found.reason}.", tone="good")


def _stability(proof: Proof | GlobalProof) -> Note:
    if proof.verdict == "refuted":
        return Note(f"Refuted, as this is false for some admissible values: {proof.statement}", tone="bad")
    if proof.verdict == "undecided":
        return Note(f"Undecided: {proof.reason.rstrip('.')}.")
    return Note(f"Proved: {proof.statement} {getattr(proof, 'existence', '')}".strip(), tone="good")


def _reproduction_number(found: ReproductionNumber) -> Note:
    formula = found.expression
    is_short = formula is not None and not formula.is_number and length(formula) <= _LONGEST_FORMULA
    sides: list[Cell] = [R0, " = ", formula] if is_short else [R0]
    if found.model.missing:
        return Note(*sides, "." if is_short else " and its matrices are in the text.")
    if abs(found.value - 1) < 1e-9:
        return Note(*sides, " = 1, the threshold itself.")
    return Note(
        *sides, " = ", found.value, f", so a small outbreak {'grows' if found.value > 1 else 'dies out'}."
    )


def _equilibria(found: Equilibria) -> Note:
    if found.model.missing:
        return Note("As formulas only, since the parameters have no values.")
    labels = [equilibrium_label(one) for one in found]
    more = f"; and {len(labels) - 4} more" * (len(labels) > 4)
    doubt = "" if found.complete else " There may be others."
    return Note(f"At the model's values: {'; '.join(labels[:4]) or 'none that is feasible'}{more}.{doubt}")


def _bifurcation(found: Bifurcation) -> Note:
    name = sp.Symbol(found.parameter)
    points = [
        Text(
            " ".join(filter(None, (p.direction, p.kind.replace("hopf", "Hopf")))),
            " at ",
            name,
            " = ",
            p.value,
        )
        for p in found.points[:4]
    ]
    if not points:
        return Note("No change of stability was found as ", name, " varies.")
    return Note("With the other values as given: ", points, ".")


def _sensitivity(found: SensitivityIndices) -> Note:
    names = [name for name in found if abs(found[name]) > 1e-9][:_MOST_NAMED]
    if not names:
        return Note("No parameter moves ", R0, ".")
    return Note("The largest: ", [Text(sp.Symbol(name), f" ({found[name]:+.3g})") for name in names], ".")


def _prcc(found: RankCorrelations) -> Note:
    clear = [name for name, (low, high) in found.intervals.items() if low * high > 0][:_MOST_NAMED]
    if not clear:
        return Note("No coefficient is clearly apart from 0.")
    said = (
        f" ({found.coefficients[n]:+.2f}; {{:.2f}} to {{:.2f}})".format(*found.intervals[n]) for n in clear
    )
    named = [Text(sp.Symbol(name), words) for name, words in zip(clear, said, strict=True)]
    return Note(f"The largest, with {100 * found.level:g} % intervals: ", named, ".")


def _simulation(run: Trajectory) -> Note:
    unit, end = run.model.time_unit or "time", float(run.t[-1])
    if not run.model.infected:
        return Note(f"Run to {unit} {end:g}.")
    infected = prevalence(run.model)
    peak, last = run.peak(infected), float(run[infected][-1])
    if peak.time >= end:
        return Note("The infected are at their highest, ", last, f", when the run ends at {unit} {end:g}.")
    when = f" at {unit} {peak.time:.4g}" if peak.time else " at the start"
    return Note("The infected peak at ", peak.value, when, ", and are at ", last, f" by {unit} {end:g}.")


def _elimination(found: CriticalValue) -> Note:
    others = " It crosses 1 elsewhere too." * (len(found.values) > 1)
    name = sp.Symbol(found.parameter)
    return Note(R0, " is under 1 with ", name, f" {found.controlled} ", found.value, f".{others}")


def _plant(plant: Plant) -> Note:
    return Note(f"Of order {len(plant.poles)}, with the DC gain ", plant.dc_gain, ".")


def _plan(best: Solution) -> Note:
    return Note("A local optimum, with the cost ", sp.Symbol("J"), " = ", best.cost, ".")


def _cost_effectiveness(found: CostEffectiveness) -> Note:
    steps = [Text(strategy_name(s), " (ICER ", s.icer, ")") for s in found.frontier if s.icer is not None]
    first = found.frontier[0]
    steps = [Text(strategy_name(first), " (at the least cost)"), *steps] if first.controls else steps
    dominated = sum(bool(s.controls and s.dominance) for s in found)
    rest = f" Dominated: {dominated} of {len(found.strategies) - 1} strategies." * bool(dominated)
    return Note("Efficient: ", steps, f".{rest}") if steps else Note("No strategy averts any infections.")


FINDINGS: dict[str, Callable[[Any], Note]] = {
    "conditions": _conditions,
    "region": _region,
    "local": _stability,
    "global": _stability,
    "reproduction_number": _reproduction_number,
    "equilibria": _equilibria,
    "bifurcation": _bifurcation,
    "sensitivity": _sensitivity,
    "prcc": _prcc,
    "simulation": _simulation,
    "elimination": _elimination,
    "plant": _plant,
    "plan": _plan,
    "cost_effectiveness": _cost_effectiveness,
}
