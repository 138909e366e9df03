"""The head of a report: its question, its verdicts and its key figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from epicontrol.report.blocks import URGENCY, Cell, Facts, Note, Section, Table, Text, Tone

TITLE = "Summary"
_MOST_ROWS = 24
_MOST_QUESTIONS = 3


class Entry(NamedTuple):
    """What the summary says of one result."""

    title: str
    verdict: Note | None
    figures: Mapping[Cell, Cell]
    warnings: tuple[Note, ...]

    @property
    def tone(self) -> Tone:
        """The verdict's tone, unless that would hide a warning."""
        own = self.verdict.tone if self.verdict else "info"
        return "warning" if self.warnings and own != "bad" else own


def entries(section: Section) -> Iterator[Entry]:
    """Yield a section's entry if it has a verdict or key figures, and otherwise those of its parts."""
    notes = [block for block in section.blocks if isinstance(block, Note)]
    judged = (n for n in notes if n.tone in ("good", "bad") or (n is section.blocks[0] and n.tone == "info"))
    verdict = section.verdict or next(judged, None)
    if verdict or section.key_figures:
        warnings = tuple(note for note in _warnings(section) if note is not verdict)
        yield Entry(section.title, verdict, section.key_figures, warnings)
        return
    if warnings := tuple(note for note in notes if note.tone == "warning"):
        yield Entry(section.title, None, {}, warnings)
    for part in section.blocks:
        if isinstance(part, Section):
            yield from entries(part)


def _warnings(section: Section) -> Iterator[Note]:
    for block in section.blocks:
        if isinstance(block, Section):
            yield from _warnings(block)
        elif isinstance(block, Note) and block.tone == "warning":
            yield block


def question_of(sections: Iterable[Section]) -> str:
    """Return the questions that some results answer, if they are few."""
    asked = dict.fromkeys(section.question for section in sections if section.question)
    return " ".join(asked) if len(asked) <= _MOST_QUESTIONS else ""


def summary(
    question: str, conclusions: Sequence[Note], figures: Mapping[Cell, Cell], found: Sequence[Entry]
) -> Section | None:
    """Return the summary, if there is one. Of many results, it keeps those that went worst."""
    if not (question or conclusions or figures or found):
        return None
    kept = sorted(sorted(range(len(found)), key=lambda k: URGENCY.index(found[k].tone))[:_MOST_ROWS])
    rows = [(found[k].title, _finding(found[k])) for k in kept]
    return Section(
        TITLE,
        Text(question) if question else None,
        *conclusions,
        Facts(figures, caption="Key figures", digits=4) if figures else None,
        Table(("Result", "Finding"), rows, digits=4, tones=[found[k].tone for k in kept]) if rows else None,
        Text(f"{len(found) - len(kept)} more results follow in the text.") if found[len(kept) :] else None,
    )


def with_summary(section: Section) -> Section:
    """Return a section to show outside a report: a whole document gets its summary."""
    if not section.is_document:
        return section
    return Section(section.title, summary(section.question, (), {}, list(entries(section))), *section.blocks)


def _finding(entry: Entry) -> Text:
    parts: list[Cell] = [*entry.verdict.parts, " "] if entry.verdict else []
    for k, (name, value) in enumerate(entry.figures.items(), start=1):
        parts += [
            name,
            ": " if isinstance(name, str) else " = ",
            value,
            "; " if k < len(entry.figures) else ". ",
        ]
    if entry.warnings:
        more = len(entry.warnings) - 1
        parts += ["Warning: ", *entry.warnings[0].parts, f" ({more} more in the text.)" * bool(more)]
    return Text(*parts)
