"""Telling the user what a failed search found, and what to do next."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import sympy as sp

from epicontrol.core.errors import listed
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, system_of, values_of
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import blocks
from epicontrol.proof.checker.wording import spelled_out
from epicontrol.proof.documents import NUMERIC, Document
from epicontrol.proof.local.outcome import Counterexample, Proof, Remainder
from epicontrol.proof.local.stability import Refutation
from epicontrol.proof.signs.cases import Gap

_MAX_REMAINDERS = 8


def uncovered(model: Model, document: Document) -> str:
    """Warn if the model's own values lie outside the statement because a parameter is zero."""
    bounds = document["model"]["parameters"]
    return zeros_left_out(model, [name for name in bounds if bounds[name] == "positive"])


def zeros_left_out(model: Model, positive: Collection[str]) -> str:
    """Warn of the parameters that the model sets to zero and a statement takes as ``positive``."""
    zero = [name for name, value in values_of(model).items() if not value and name in positive]
    if not zero:
        return ""
    return (
        f"The model sets {listed(zero)} to 0, but a parameter without a range is taken as positive. "
        f"Assume '{zero[0]} == 0' to hold it there, or '{zero[0]} >= 0' to include it."
    )


def refuted(proof: Proof, found: Refutation) -> Proof:
    """Return the verdict with its counterexample."""
    model = proof.model
    values = {name: _exact(text) for name, text in found.values.items()}
    parameters = {name: values[name] for name in (*model.parameters, *model.inputs)}
    state = {name: values[name] for name in model.states if name in values}
    ranges = system_of(model).ranges
    start = {name: min(max(sp.S.Zero, ranges[name].low), ranges[name].high) for name in model.states} | state
    changed = model.with_initial(_numbers(start)).with_parameters(_numbers(parameters))
    example = Counterexample(parameters, state, tuple(found.spectrum.eigenvalues), found.spectrum.r0, changed)
    zero = [name for name in model.parameters if not values_of(model)[name] and parameters[name]]
    notes = [f"The model sets {listed(zero)} to 0; assume '{zero[0]} == 0' to hold it there."] if zero else []
    notes += _negative_rates(model, {sp.Symbol(name): value for name, value in (parameters | start).items()})
    if found.condition:
        notes.append(f"Assuming '{found.condition}' leaves this counterexample out, and is worth trying.")
    return replace(proof, verdict="refuted", counterexample=example, reason=" ".join(notes))


def _exact(text: str) -> sp.Expr:
    return sp.Rational(*map(int, text.split("/"))) if re.fullmatch(r"-?\d+(/\d+)?", text) else parse(text, ())


def _numbers(values: dict[str, sp.Expr]) -> dict[str, sp.Expr | float]:
    return {name: value if value.is_Rational else float(value) for name, value in values.items()}


def _negative_rates(model: Model, values: dict[sp.Symbol, sp.Rational]) -> list[str]:
    """Point out a difference of parameters that is negative here, as the user may have meant it not to be."""
    states = set(map(sp.Symbol, model.states))
    terms = (term for rate in model.equations.values() for term in sp.Add.make_args(rate))
    sums = {node for term in terms for node in term.atoms(sp.Add) if not node.free_symbols & states}
    own = {sp.Symbol(name): value for name, value in values_of(model).items()}
    negative = sorted(to_text(node) for node in sums if node.xreplace(values) < 0 <= substitute(node, own))
    if not negative:
        return []
    assumptions = listed(f"'{text} > 0'" for text in negative)
    return [
        f"Here {listed(negative)} < 0. If that is not meant to happen, give a range or assume {assumptions}."
    ]


def undecided(proof: Proof, document: Document, gaps: Sequence[Gap]) -> Proof:
    """Return the verdict with the conditions that are left."""
    names = Setting(document).ring.names
    remaining = tuple(_remainder(gap, names) for gap in gaps[:_MAX_REMAINDERS])
    terms = document["model"].get("terms", {})
    legend = ", ".join(f"{name} = {spelled_out(document, name)}" for name in terms)
    reason = spelled_out(document, _reason(gaps, document))
    reason += f" Here {legend}." if terms and gaps[0].relation else ""
    return replace(proof, remaining=remaining, reason=reason)


def unfinished(proof: Proof, document: Document, seconds: float) -> Proof:
    """Return the verdict of a search that was stopped in the midst of its algebra."""
    setting = Setting(document)
    block = listed(setting.states[place] for place in max(blocks(setting.jacobian), key=len))
    name = f"the stability conditions of J[{block}]"
    reason = (
        f"The time limit of {seconds:g} s ended the search, with {name} still open and no "
        f"counterexample found. Raise time_limit, or fix some parameters with assumptions. {NUMERIC}"
    )
    return replace(proof, remaining=(Remainder(name, "", None, 0, (), {}),), reason=reason)


def _remainder(gap: Gap, names: Sequence[str]) -> Remainder:
    poly = parse(gap.polynomial, names) if isinstance(gap.polynomial, str) else None
    values = {name: parse(text, names) for name, text in gap.values.items() if len(text) < 2000}
    return Remainder(gap.name, gap.relation, poly, gap.terms, gap.case, values)


def _reason(gaps: Sequence[Gap], document: Document) -> str:
    first, constants = gaps[0], [*document["model"]["parameters"], *document["model"]["inputs"]]
    free = [name for name in constants if name not in document["statement"]["held"]]
    ends = [
        [(n, gap.values[n]) for n in free if re.fullmatch(r"[-\d/]+", gap.values.get(n, ""))] for gap in gaps
    ]
    if all(ends):
        fewest = sorted({pair for found in ends for pair in found if len(found) == min(map(len, ends))})
        where = " or ".join(f"{name} = {value}" for name, value in fewest)
        remedy = ", ".join(_excluding(name, value, document) for name, value in fewest)
        return f"Only special values are left open, such as {where}. To leave them out, assume '{remedy}'."
    if not first.relation:
        return f"The search stopped: {first.name}. Raise time_limit, or fix some parameters. {NUMERIC}"
    if not first.terms and first.name.startswith("coefficient"):
        return (
            "An eigenvalue is zero, so the linearization does not decide. This is usual for an equilibrium "
            "that needs parameters to balance exactly: two strains that tie, or births that match deaths."
        )
    if not first.terms:
        return f"The method does not apply, because {first.name} is zero. {NUMERIC}"
    if not free:
        return f"A counterexample must be rational, so leave one parameter free. {NUMERIC}"
    return f"Neither a proof nor a counterexample was found. Assumptions may narrow the question. {NUMERIC}"


def _excluding(name: str, value: str, document: Document) -> str:
    bounds = (document["model"]["parameters"] | document["model"]["inputs"])[name]
    return f"{name} {'<' if bounds[-1] == value else '>'} {value}"
