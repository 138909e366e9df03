"""A study, set out as the analysis section of a paper. Each part is shown by its own view."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from epicontrol.report.blocks import Block, Cell, Figure, Note, Section, Table, Text
from epicontrol.report.display import describe, draw
from epicontrol.report.views.studies.findings import FINDINGS, R0
from epicontrol.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Chapter(NamedTuple):
    """A heading, its opening words, and the title of each kind of part under it."""

    title: str
    lead: tuple[Cell, ...]
    parts: dict[str, str]
    in_terminal: bool = False


_CHAPTERS = (
    Chapter(
        "Positivity and boundedness",
        ("The model makes sense only if solutions that start non-negative stay so, and stay bounded.",),
        {"conditions": "Positivity", "region": "Invariant region"},
    ),
    Chapter(
        "Basic reproduction number",
        (
            R0,
            " is the spectral radius of the next-generation matrix at the disease-free state (van den "
            "Driessche and Watmough 2002). F holds the new infections, and V the infected's other flows.",
        ),
        {"reproduction_number": "Basic reproduction number"},
        in_terminal=True,
    ),
    Chapter("Equilibria", (), {"equilibria": "Equilibria"}, in_terminal=True),
    Chapter(
        "Stability",
        (
            "These statements are about all admissible values of the parameters. Each one that is proved has "
            "a certificate, which an independent checker has accepted in exact arithmetic.",
        ),
        {"local": "Local stability, {}", "global": "Global stability, {}"},
    ),
    Chapter(
        "Bifurcation",
        (
            "Infection branches off the disease-free state at ",
            R0,
            " = 1. If the branch runs backward, an established infection can persist below that threshold.",
        ),
        {"direction": "Bifurcation at R0 = 1", "bifurcation": "Bifurcation diagram"},
    ),
    Chapter(
        "Sensitivity",
        (
            "An index holds near the model's values. A partial rank correlation (PRCC) holds over the ranges "
            "shown, with all the parameters varying at once (Marino et al. 2008).",
        ),
        {"sensitivity": "Sensitivity indices of R0", "prcc": "PRCC of {}"},
        in_terminal=True,
    ),
    Chapter("Simulation", (), {"simulation": "Simulation"}),
    Chapter(
        "Control by each input",
        (
            "Held at a constant value that brings ",
            R0,
            " under 1, an input makes small outbreaks die out. The plant says how the infected answer small "
            "changes of the input at the endemic state, and is what a feedback controller is designed on.",
        ),
        {"elimination": "Elimination by {}", "plant": "Plant from {}"},
    ),
    Chapter("Optimal control", (), {"pontryagin": "Pontryagin's conditions", "plan": "Optimal plan"}),
    Chapter("Cost-effectiveness", (), {"cost_effectiveness": "Cost-effectiveness"}, in_terminal=True),
)
_TITLES = {kind: title for chapter in _CHAPTERS for kind, title in chapter.parts.items()}
_SUBJECTS = {
    "local:disease_free": "disease-free",
    "global:disease_free": "disease-free",
    "prcc:peak": "the peak",
}
_FEW_INPUTS = 3
_LEADS = {"undecided": "Undecided", "infeasible": "Not possible", "failed": "Failed"}
_BACKWARD = "The bifurcation is backward, so this may not end an infection that is already established."


@describe.register(Study)
def _describe(study: Study) -> Section:
    model = study.model
    name = "this model" if model.name == "model" else model.name
    question = f"When does infection spread in {name}, where does it settle, and what does that depend on?"
    if not model.infected:
        question = f"How does {name} behave?"
    elif "plan" in study.parts:
        question += " Which use of the controls is best, and is it worth its cost?"
    elif model.inputs:
        question += " What would eliminate it?"
    return Section(
        f"Study of {model.name}",
        Section("Model", *describe(model).blocks, detail=True),
        *(_chapter(study, chapter) for chapter in _CHAPTERS),
        _left_out(study),
        _appendix(study),
        question=question,
        is_document=True,
    )


def _title(name: str) -> str:
    kind, _, subject = name.partition(":")
    return _TITLES[kind].format(_SUBJECTS.get(name, subject))


def _chapter(study: Study, chapter: Chapter) -> Section | None:
    names = [
        name
        for name, part in study.parts.items()
        if name.partition(":")[0] in chapter.parts and part.status != "not_applicable"
    ]
    if not names:
        return None
    lead, parts = Text(*chapter.lead) if chapter.lead else None, [_part(study, name) for name in names]
    if len(chapter.parts) > 1:
        return Section(chapter.title, lead, *parts, detail=not chapter.in_terminal)
    return Section(
        chapter.title, lead, *parts[0].blocks, verdict=parts[0].verdict, detail=not chapter.in_terminal
    )


def _part(study: Study, name: str) -> Section:
    part, kind = study.parts[name], name.partition(":")[0]
    if part.result is None:
        reason = f"{_LEADS[part.status]}: {part.reason.rstrip('.')}."
        note = Note(reason, tone="warning" if part.status == "failed" else "info")
        return Section(_title(name), note, verdict=note)
    own = describe(part.result)
    if kind == "local" and name in study.certificates:
        return Section(_title(name), own.blocks[0], Text("The proof is in the appendix."))
    verdict = FINDINGS[kind](part.result) if kind in FINDINGS else own.verdict
    if kind == "plant" and len(study.model.inputs) > _FEW_INPUTS:
        verdict = None  # the summary has only so many rows
    return Section(_title(name), *_blocks(study, kind, own), verdict=verdict)


def _blocks(study: Study, kind: str, own: Section) -> Iterator[Block]:
    for block in own.blocks:
        if kind == "plan" and isinstance(block, Section) and block.title == _TITLES["pontryagin"]:
            yield from (inner for inner in block.blocks if isinstance(inner, Figure))  # the rest is above
        else:
            yield block
    if kind == "elimination" and getattr(study.parts["bifurcation"].result, "direction", None) == "backward":
        yield Note(_BACKWARD, tone="warning")


def _left_out(study: Study) -> Section | None:
    reasons = {
        _title(name): part.reason for name, part in study.parts.items() if part.status == "not_applicable"
    }
    if not reasons:
        return None
    first = next(iter(reasons.values())).rstrip(".")
    why = f"For one, {first}." if len(set(reasons.values())) > 1 else f"The reason: {first}."
    verdict = Note(f"{'; '.join(reasons)}. {why}")
    return Section("What does not apply", Table(("part", "reason"), reasons.items()), verdict=verdict)


def _appendix(study: Study) -> Section | None:
    """Hurwitz conditions run to pages, where a Lyapunov function takes a few lines and stays in the text."""
    proofs = []
    for name in (name for name in study.certificates if name.startswith("local:")):
        steps = [b for b in describe(study[name]).blocks[1:] if getattr(b, "title", "") != "Equations"]
        proofs.append(Section(_title(name), *steps))
    return Section("Appendix: proofs of local stability", *proofs, detail=True) if proofs else None


@draw.register(Study)
def _draw(study: Study, ax: Axes, part: str | None = None) -> None:
    draw(study[part or ("bifurcation" if "bifurcation" in study else "simulation")], ax)
