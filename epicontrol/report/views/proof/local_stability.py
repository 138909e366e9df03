"""The prover's verdict, with its proof, its counterexample or what is left."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import sympy as sp

from epicontrol.proof.local.outcome import Counterexample, Proof, Remainder
from epicontrol.report.blocks import Block, Equation, Figure, Note, Section, Table, Text, Tone
from epicontrol.report.display import describe, draw
from epicontrol.report.style import BAD, MUTED, literal
from epicontrol.report.views.proof.argument import Argument, scope_items

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TONES: dict[str, Tone] = {"proved": "good", "refuted": "bad", "undecided": "info"}
_RELATIONS = {">": "positive", ">=": "non-negative", "!=": "non-zero"}


@describe.register(Proof)
def _describe(proof: Proof) -> Section:
    kind = proof.equilibrium.replace("_", "-")
    verdict = f"{proof.verdict.capitalize()}: {proof.statement} {proof.existence}".strip()
    return Section(
        f"Local stability of the {kind} equilibrium: {proof.model.name}",
        Note(verdict, tone=_TONES[proof.verdict]),
        Text(proof.reason) if proof.reason else None,
        *(
            Argument(proof.certificate.to_dict()).blocks()
            if proof.certificate
            else [scope_items(proof.scope)]
        ),
        describe(proof.counterexample) if proof.counterexample else None,
        *(Section("Left to show", *_remainder(item)) for item in proof.remaining[:3] if item.relation),
    )


def _remainder(item: Remainder) -> Iterator[Block]:
    where = f", where {' and '.join(item.case)}" if item.case else ""
    lead = f"That {item.name} is {_RELATIONS[item.relation]}{where}. With its denominators cleared it is "
    yield Text(
        lead, f"a polynomial of {item.terms:,} terms" if item.polynomial is None else item.polynomial, "."
    )
    yield from (Equation(sp.Symbol(name), value) for name, value in item.values.items())


@describe.register(Counterexample)
def _describe_counterexample(example: Counterexample) -> Section:
    rows = [
        (sp.Symbol(name), str(value), float(value))
        for name, value in (*example.parameters.items(), *example.state.items())
    ]
    r0 = example.reproduction_number
    lead = "At these values" if r0 is None else f"At these values R0 = {r0:.6g}, yet"
    value = example.eigenvalue if example.eigenvalue.imag else example.eigenvalue.real
    finding = "unstable, with the eigenvalue " if value.real > 0 else "stable; its rightmost eigenvalue is "
    return Section(
        "Counterexample",
        Text(f"{lead} the equilibrium is {finding}", value, "."),
        Table(("Name", "Exactly", "About"), rows),
        Figure(lambda ax: draw(example, ax), caption="The eigenvalues at the counterexample."),
    )


@draw.register(Counterexample)
def _draw(example: Counterexample, ax: Axes) -> None:
    values = example.eigenvalues
    sizes = [abs(value.real) for value in values if value.real]
    if sizes and max(sizes) > 100 * min(sizes):
        ax.set_xscale("symlog", linthresh=min(sizes))
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.axhline(0, color=MUTED, linewidth=0.8)
    colours = [BAD if value.real > 0 else "C0" for value in values]
    ax.scatter(
        [value.real for value in values], [value.imag for value in values], c=colours, marker="x", zorder=3
    )
    unit = f" (per {literal(example.model.time_unit)})" if example.model.time_unit else ""
    ax.set(xlabel=f"Real part{unit}", ylabel=f"Imaginary part{unit}")
    ax.margins(0.1)
