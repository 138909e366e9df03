"""Finding the parts of a statement: counters, conserved totals, the disease-free state and R0."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from epicontrol.core.errors import UndecidedError
from epicontrol.exact.invariants import independent, linear_invariants, null_space, semiflows
from epicontrol.proof.checker.algebra import (
    Poly,
    Ratio,
    TooLargeError,
    coefficients,
    factored,
    over_common_denominator,
    unknowns,
)
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.checker.region import ANY, NEGATIVE, POSITIVE, ZERO, evident_signs
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.terms import General, UndeclaredError
from epicontrol.proof.checker.threshold import Threshold, defined, goals_of
from epicontrol.proof.checker.wording import spelled_out
from epicontrol.proof.conversion import TermNames, to_text
from epicontrol.proof.signs.cases import CaseSearch
from epicontrol.proof.signs.charts import Chart

T = TypeVar("T")

_MAX_R0_TERMS = 1500
_NO_STATE = "no formula was found for a disease-free equilibrium at which the rates are defined"
_REMEDY = (
    "If births and deaths must balance, assume so, as in 'b == mu', or write the model in fractions. "
    "ec.equilibria(model) gives the stability at the model's values."
)


def counters(setting: Setting) -> list[str]:
    """Return the uninfected states on which no equation depends."""
    used = setting.terms.holds(setting.equations.values())
    return [name for name in setting.states if name not in used and name not in setting.infected]


def conserved_totals(setting: Setting) -> dict[str, str]:
    """Return a basis of the sums of states that are constant for all parameter values."""
    ring, states = setting.ring, setting.states
    basis = linear_invariants(over_common_denominator(list(setting.equations.values()))[0])
    # Populations come first, so that a total with a negative weight is taken only where none will do.
    found = [_sum_text(setting, weights, states) for weights in independent([*semiflows(basis), *basis])]
    count = len(found)
    numbered = [f"N{number}" for number in range(1, len(ring.names) + count + 1)]
    names = [name for name in (["N", "N_total"] if count == 1 else []) + numbered if name not in ring.index]
    return dict(zip(names, found, strict=False))


def _sum_text(setting: Setting, weights: Sequence[int], names: Sequence[str]) -> str:
    terms = (w * setting.ring.symbol(name).num for w, name in zip(weights, names, strict=True))
    total = sum(terms, setting.ring.one * 0).primitive()[1]
    return setting.ring.text(total if total.leading_coefficient() > 0 else -total)


def total_weights(setting: Setting) -> list[list[int]]:
    """Return the weights of the states in each total."""
    places = [setting.ring.index[name] for name in setting.states]
    return [[int(sum(total.num.derivative(i).coeffs())) for i in places] for total in setting.totals.values()]


def other_populations(setting: Setting) -> list[str]:
    """Return that each population is positive, for those that are combinations of the stated totals.

    With these, what is assumed does not depend on which totals happen to be stated.
    """
    stated, found = total_weights(setting), []
    for weights in semiflows(stated):
        *amounts, _ = null_space(zip(*stated, weights, strict=True), len(stated) + 1)[0]
        terms = (-a * setting.names[name].num for a, name in zip(amounts, setting.totals, strict=True))
        if len(total := sum(terms, setting.ring.one * 0)) > 1:
            found.append(f"{setting.ring.text(total / total.content())} > 0")
    return found


def present(setting: Setting) -> list[str]:
    """Return the infected states but those that nothing flows into, as when an input rests at zero."""
    ring, idle = setting.ring, dict[str, Ratio]()
    kinds = dict.fromkeys(range(ring.z), POSITIVE)
    for name in setting.infected * len(setting.infected):
        rate = setting.equations[name].substitute(setting.places(idle))
        if evident_signs(rate.num * rate.den, kinds) == NEGATIVE:
            idle[name] = ring.number(0)
    return [name for name in setting.infected if name not in idle] or setting.infected


def solve_linear(equations: Iterable[Ratio], wanted: Sequence[int]) -> dict[int, Ratio] | None:
    """Solve equations one unknown at a time, the simplest first, taking the root that is not zero.

    Unknowns that the equations leave free are missing from the answer. ``None`` if one is not linear.
    """
    waiting, solved = list(equations), dict[int, Ratio]()
    while waiting := [equation for equation in waiting if not equation.is_zero]:
        options = [
            (rank, len(factor), place, factor)
            for equation in waiting
            for rank, factor in _roots(equation.num, wanted)
            for place, index in enumerate(wanted)
            if factor.degrees()[index] == 1
        ]
        if not options:
            return None
        _, _, place, factor = min(options, key=lambda option: option[:3])
        rest, slope = coefficients(factor, wanted[place])
        step = {wanted[place]: Ratio(-rest, slope)}
        try:
            solved = {index: value.substitute(step) for index, value in solved.items()} | step
            waiting = [equation.substitute(step) for equation in waiting]
        except RejectedError:  # a denominator vanishes there
            return None
    return solved


def _roots(poly: Poly, wanted: Collection[int]) -> list[tuple[int, Poly]]:
    """Return the factors that may be the one that vanishes, ranked by how doubtful that is."""
    factors = [factor for factor, _ in factored(poly)[1] if not unknowns(factor).isdisjoint(wanted)]
    mixed = [f for f in factors if evident_signs(f, dict.fromkeys(unknowns(f), POSITIVE)) == ANY]
    if mixed:
        return [(2 * (len(mixed) > 1), factor) for factor in mixed]
    return [(3 * (len(factors) > 1), factor) for factor in factors if len(factor) == 1]


def add_threshold(document: dict[str, Any]) -> None:
    """Add the disease-free state and R0 to a statement. An endemic one can go without."""
    statement = document["statement"]
    try:
        record = _disease_free(Setting(document))
        if record["free"] and statement["equilibrium"] == "disease_free":
            populations = other_populations(Setting(document))
            statement["assumptions"] = [text for text in statement["assumptions"] if text not in populations]
            statement["totals"] = {}
            record = _disease_free(Setting(document))
        elif record["free"]:
            return
        statement["disease_free"] = record
        threshold = with_values_declared(document, lambda: Threshold(Setting(document)))
        denominators = defined(threshold.setting.equations, threshold.point, "")
        require(not any(value.is_zero for _, value, _ in denominators), "the population would be zero")
    except (UndecidedError, RejectedError) as error:
        if statement["equilibrium"] == "disease_free":
            _require_smooth(document)
            raise UndecidedError(f"{_NO_STATE} ({error.cause})", _REMEDY) from None
        statement.pop("disease_free", None)
        return
    record["provided"] = _provisos(threshold)
    with suppress(TooLargeError, RejectedError):
        if (factors := _factors(threshold)) is not None:
            statement["R0"] = factors


def with_values_declared(document: dict[str, Any], read: Callable[[], T]) -> T:
    """Return what the checker reads of a document, after declaring each value of a term that it asks for."""
    while True:
        try:
            return read()
        except UndeclaredError as error:
            term, names = error.term, TermNames.of(document)
            record, before = names.records[term.name], len(names.records)
            details = {"of": term.of} if isinstance(term, General) else {}
            details |= {"by": record["by"]} if "by" in record else {}
            names.declare(record["function"], [to_text(term.ring, a) for a in error.arguments], **details)
            if len(names.records) == before:
                raise


def _require_smooth(document: dict[str, Any]) -> None:
    """Explain that there is no R0 if a rate holds a power of the infected whose derivative has no limit."""
    setting = Setting(document)
    healthy = setting.places(dict.fromkeys(setting.infected, setting.ring.number(0)))
    for entry in (entry for row in setting.jacobian for entry in row):
        powers = [term for term in setting.terms.within([entry]) if term.function == "power"]
        for term in powers if Ratio(entry.den).substitute(healthy).is_zero else ():
            if Ratio(term.argument.num).substitute(healthy).is_zero:
                cause = (
                    f"{spelled_out(document, term.name)} may have no derivative where there are no infected"
                )
                raise UndecidedError(
                    f"{cause}, and then there is no R0",
                    "Assume that the exponent is above 1, or that it is 1.",
                )


def _disease_free(setting: Setting) -> dict[str, Any]:
    ring = setting.ring
    healthy = setting.places(dict.fromkeys(setting.infected, ring.number(0)))
    healthy = setting.terms.exact_at(healthy, setting.varying)
    infections = setting.table(setting.model, "new_infections", setting.infected, setting.states).values()
    exposed = setting.terms.holds(Ratio(new.num) for new in infections) & set(setting.states)
    # Solved for last, the susceptible states are the ones that stay free.
    others = sorted(set(setting.states) - set(setting.infected), key=lambda n: (n in exposed, ring.index[n]))
    residuals = [residual.substitute(healthy) for residual in setting.residuals]
    solved = solve_linear(residuals, [ring.index[name] for name in others])
    # With a term left in them, the only rational solution may be that with no population.
    if solved is None or set(setting.terms.within(residuals)) & set(setting.varying):
        raise UndecidedError("its equations have no rational solution")
    values = {name: (solved | healthy).get(ring.index[name], ring.symbol(name)) for name in setting.states}
    free = [name for name in setting.states if name in others and ring.index[name] not in solved]
    return {
        "state": {name: to_text(ring, value) for name, value in values.items()},
        "free": free,
        "empty": [name for name in free if name not in exposed] if exposed & set(free) else [],
        "provided": [],
    }


def _provisos(threshold: Threshold) -> list[str]:
    """Return that the disease-free states are positive, for those that are not so at every value."""
    setting, found = threshold.setting, []
    region = setting.region(threshold.occupied, [*setting.hypotheses(ends=False), *threshold.conditions()])
    for name, value in threshold.state.items():
        is_population = setting.model["states"][name][0] == "0"
        if is_population and region.signs(value.num * value.den) not in (ZERO, POSITIVE):
            search = CaseSearch(lambda inner, v=value: goals_of(inner, [("", v, ">")]), is_thorough=False)  # type: ignore[misc]
            if search.cover(Chart(region)) is None:
                found.append(f"{to_text(setting.ring, value)} > 0")
    return found


def _factors(threshold: Threshold) -> list[list[str]] | None:
    ring, found = threshold.setting.ring, []
    poly = threshold.generation_polynomial.num
    if len(poly) > _MAX_R0_TERMS:
        return None
    for factor, count in factored(poly)[1]:
        top, *rest = coefficients(factor, ring.z)[::-1]
        if any(not term.is_zero() for term in rest):
            found += [[to_text(ring, Ratio(-term, top)) for term in rest]] * count
    return sorted(found)
