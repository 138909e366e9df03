"""The direction of a bifurcation, the polynomial of the endemic equilibria, and an invariant region."""

from __future__ import annotations

import sympy as sp

from epicontrol.proof.behaviour.direction import BifurcationDirection
from epicontrol.proof.behaviour.polynomial import EndemicPolynomial
from epicontrol.proof.behaviour.region import InvariantRegion
from epicontrol.report.blocks import Equation, Facts, Note, Section, Table, Text
from epicontrol.report.display import describe


def _lead(reason: str) -> Note:
    return Note(f"{reason[0].upper()}{reason[1:]}.")


@describe.register(BifurcationDirection)
def _describe_direction(result: BifurcationDirection) -> Section:
    vectors = ((sp.Symbol(name), result.w[name], result.v[name]) for name in result.w)
    return Section(
        f"Bifurcation at R0 = 1: {result.model.name}",
        _lead(result.reason),
        *(Equation(sp.Symbol(name), value) for name, value in result.critical.items()),
        Text("Castillo-Chavez and Song's coefficients there, for ", sp.Symbol(result.parameter), ":"),
        Equation("a", result.a),
        Equation("b", result.b),
        Text("Another scaling of the null vectors multiplies each by a positive number."),
        Table(("state", "right vector w", "left vector v"), vectors),
    )


@describe.register(EndemicPolynomial)
def _describe_polynomial(result: EndemicPolynomial) -> Section:
    names = [sp.Symbol(f"c_{power}") for power in reversed(range(len(result.coefficients)))]
    terms = (name * result.variable**power for power, name in enumerate(reversed(names)))
    counts = {f"number if {case}": " or ".join(map(str, found)) for case, found in result.counts.items()}
    return Section(
        f"Endemic equilibria: {result.model.name}",
        _lead(result.reason),
        Equation(sp.Add(*terms), 0),
        *(Equation(name, value) for name, value in zip(names, result.coefficients, strict=True)),
        Facts(counts) if counts else None,
        Table(("state", "at a root"), ((sp.Symbol(name), value) for name, value in result.state.items())),
    )


@describe.register(InvariantRegion)
def _describe_region(result: InvariantRegion) -> Section:
    bounds = (Equation(b.lhs, b.rhs, relation="=" if b.rel_op == "==" else "<=") for b in result.bounds)
    return Section(f"Invariant region: {result.model.name}", _lead(result.reason), *bounds)
