"""A document of results, text, tables and figures."""

from __future__ import annotations

import copy
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import sympy as sp

from epicontrol.core.checks import count, positive
from epicontrol.core.checks import table as checked_table
from epicontrol.core.errors import InputError, quoted
from epicontrol.core.files import PathLike, check_report_path, write_file
from epicontrol.core.result import Result, plain
from epicontrol.report import provenance, summary
from epicontrol.report.blocks import Block, Cell, Draw, Equation, Figure, Note, Section, Table, Text
from epicontrol.report.display import describe
from epicontrol.report.mathematics import as_text
from epicontrol.report.writers import html, latex, markdown
from epicontrol.report.writers.cells import is_mathematics, runs
from epicontrol.report.writers.figures import Attachments, Drawn

if TYPE_CHECKING:
    import control as ct
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

Content: TypeAlias = (
    "Result | str | sp.Basic | pd.DataFrame | pd.Series | Canvas | Axes | ct.LTI | Sequence[Content]"
)

FORMAT = 1


class Report:
    """Collects results, and writes them as HTML, LaTeX, Markdown or JSON.

    Every method but `save` returns the report, so calls chain. Text is always shown as typed, and
    sympy objects are typeset. The same input gives the same file.

    Parameters
    ----------
    title
        The heading.
    question
        What the report answers. It opens the summary, which also gathers the verdict and the key figures of
        each result. By default, the questions that the results themselves answer.
    inputs
        Names and values to record beside the versions and the models, such as a data file.

    Examples
    --------
    >>> import epicontrol as ec
    >>> report = Report("An outbreak").add(ec.simulate(ec.load("sir"), 100)).text("Nothing was done.")
    >>> [result["kind"] for result in report.to_dict()["results"]]
    ['Trajectory']
    """

    def __init__(
        self,
        title: str = "Report",
        *,
        inputs: Mapping[str, object] | None = None,
        question: str | None = None,
    ) -> None:
        self._title, self._inputs = str(title) or "Report", dict(checked_table(inputs, "inputs"))
        self._chapters: list[tuple[str, list[Block]]] = [("", [])]
        self._results: list[tuple[str, Result]] = []
        self._tables: list[Table] = []
        self._question = "" if question is None else str(question)
        self._sections: list[Section] = []
        self._conclusions: list[Note] = []
        self._figures: dict[Cell, Cell] = {}

    def add(self, result: Content, title: str | None = None) -> Self:
        """Add a result, under its own heading or under ``title``.

        Text, a sympy expression, a pandas table, a Matplotlib figure or its axes, a python-control
        system, and a list of any of these, can be added too.
        """
        if isinstance(result, Result):
            section = copy.copy(describe(result))
            section.title = section.title if title is None else str(title)
            self._results.append((section.title, result))
            self._sections.append(section)
            return self._append(section)
        if isinstance(result, list | tuple):
            for item in result:
                self.add(item, title)
            return self
        return self._append(_foreign(result, title or ""))

    def conclude(
        self, *parts: Cell, met: bool | None = None, figures: Mapping[str, Cell] | None = None
    ) -> Self:
        """Add an answer of your own to the summary, and named ``figures`` to its key figures.

        ``parts`` are as for `text`. ``met`` marks the answer as good news, or as bad.
        """
        named = checked_table(figures, "figures")
        if not parts and not named:
            raise InputError("nothing to conclude", "Give a sentence, or figures.", "conclude")
        if parts:
            self._conclusions.append(Note(*parts, tone="info" if met is None else "good" if met else "bad"))
        self._figures.update(named.items())
        return self

    def section(self, title: str) -> Self:
        """Start a chapter. What is added next goes under it."""
        self._chapters.append((str(title), []))
        return self

    def text(self, *parts: Cell) -> Self:
        """Add a paragraph of text, numbers and sympy expressions, set side by side."""
        return self._append(Text(*parts))

    def equation(self, *sides: Cell) -> Self:
        """Add displayed mathematics: labels, sympy expressions and numbers, joined by equals signs."""
        if not sides:
            raise InputError("nothing to show", "Give one or more sides.", "equation")
        return self._append(Equation(*sides))

    def table(
        self, header: Iterable[Cell], rows: Iterable[Iterable[Cell]], *, caption: str = "", digits: int = 6
    ) -> Self:
        """Add a table, with numbers to ``digits`` significant digits."""
        return self._append(Table(header, rows, caption=caption, digits=count(digits, "digits", 1, 17)))

    def figure(self, *panels: Draw, caption: str = "", columns: int = 1, height: float = 3.2) -> Self:
        """Add a figure. Each panel is a function that draws into the axes it is given, when saving.

        ``columns`` panels stand side by side, in rows ``height`` inches high.
        """
        if not panels or not all(map(callable, panels)):
            raise InputError(
                "a panel is not a function", "Give one such as lambda ax: run.plot(ax=ax).", "figure"
            )
        columns, height = count(columns, "columns", 1, 8), positive(height, "height")
        return self._append(Figure(*panels, caption=caption, columns=columns, height=height))

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers of every result and table, with what produced them."""
        return {
            "format": FORMAT,
            "title": self._title,
            "summary": self._summary_data(),
            "versions": provenance.versions(),
            "inputs": {str(name): _datum(value) for name, value in self._inputs.items()},
            "models": [model.to_dict() for model in provenance.models_of(r for _, r in self._results)],
            "results": [
                {"title": t, "kind": type(r).__name__, "data": r.to_dict()} for t, r in self._results
            ],
            "tables": [
                {"caption": t.caption, "header": _data(t.header), "rows": [_data(row) for row in t.rows]}
                for t in self._tables
            ],
        }

    def save(self, path: PathLike) -> Path:
        """Write the report in the format that the name ends in: ``.html``, ``.tex``, ``.md`` or ``.json``.

        HTML is one file. LaTeX and Markdown keep their figures beside them, in ``<name>-figures``.

        Returns
        -------
        pathlib.Path
            The document.
        """
        kind, target = check_report_path(path), Path(path)
        if kind == "json":
            return write_file(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")
        if kind == "html":
            return write_file(path, html.page(self._document()))
        figures = Attachments(target.stem, "pdf" if kind == "latex" else "png")
        text = (latex if kind == "latex" else markdown).write(self._document(), figures)
        for name, content in figures.files.items():
            write_file(target.parent / name, content)
        return write_file(path, text)

    def __repr__(self) -> str:
        return f"<Report {self._title!r}: {len(self._results)} results>"

    def _repr_html_(self) -> str:
        return html.fragment(self._document())

    def _append(self, block: Block) -> Self:
        self._chapters[-1][1].append(block)
        if isinstance(block, Table):
            self._tables.append(block)
        return self

    def _document(self) -> Section:
        (_, opening), *chapters = self._chapters
        closing = provenance.appendix(self._inputs, provenance.models_of(r for _, r in self._results))
        head = summary.summary(self._asked(), self._conclusions, self._figures, self._entries())
        if len(opening) == 1 and isinstance(only := opening[0], Section) and only.is_document:
            opening = list(only.blocks)
        if head and opening and not isinstance(opening[0], Section):
            opening = [Section("Introduction" if chapters else "Details", *opening)]
        body = (Section(name, *blocks) for name, blocks in chapters)
        return Section(self._title, head, *opening, *body, closing)

    def _asked(self) -> str:
        return self._question or summary.question_of(self._sections)

    def _entries(self) -> list[summary.Entry]:
        return [entry for section in self._sections for entry in summary.entries(section)]

    def _summary_data(self) -> dict[str, Any]:
        return {
            "question": self._asked() or None,
            "conclusions": [{"text": _words(Text(*n.parts)), "tone": n.tone} for n in self._conclusions],
            "figures": _named(self._figures),
            "results": [
                {
                    "title": entry.title,
                    "verdict": entry.verdict and _words(Text(*entry.verdict.parts)),
                    "tone": entry.tone,
                    "figures": _named(entry.figures),
                    "warnings": [_words(Text(*note.parts)) for note in entry.warnings],
                }
                for entry in self._entries()
            ],
        }


def _is(value: object, module: str, name: str) -> bool:
    """Test for a library's class without importing that library."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _foreign(value: Any, title: str) -> Block:
    if isinstance(value, str):
        return Section(title, *(Text(part) for part in value.split("\n\n")))
    if is_mathematics(value):
        return Equation(*filter(None, [title]), value)
    if _is(value, "pandas", "DataFrame") or _is(value, "pandas", "Series"):
        return _frame(value.to_frame() if value.ndim == 1 else value, title)
    if _is(value, "matplotlib.figure", "Figure") or _is(value, "matplotlib.axes", "Axes"):
        return Drawn(value.figure, title)
    if _is(value, "control", "LTI") and value.issiso():
        return Equation(*filter(None, [title]), _transfer_function(value))
    remedy = "Add a result of epicontrol, text, a sympy expression, a pandas table or a Matplotlib figure."
    raise InputError(f"{quoted(value)} cannot go in a report", remedy)


def _frame(frame: pd.DataFrame, title: str) -> Table:
    if frame.index.name is not None or not _is(frame.index, "pandas", "RangeIndex"):
        frame = frame.reset_index(allow_duplicates=True)
    levels = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    header = [" ".join(str(_day(level)) for level in name).strip() for name in levels]
    cells = frame.astype(object).where(frame.notna(), None)
    rows = ([_day(cell) for cell in row] for row in cells.itertuples(index=False, name=None))
    return Table(header, rows, caption=title)


def _day(cell: Cell) -> Cell:
    return str(cell).removesuffix(" 00:00:00") if hasattr(cell, "isoformat") else cell


def _transfer_function(system: ct.LTI) -> sp.Expr:
    function = sys.modules["control"].tf(system)
    variable = sp.Symbol("z" if function.isdtime(strict=True) else "s")
    numerator, denominator = (
        sum((1 if c == 1 else sp.Float(c)) * variable**k for k, c in enumerate(side[0][0][::-1]) if c)
        for side in (function.num, function.den)
    )
    return sp.Mul(numerator, 1 / denominator, evaluate=False)


def _data(cells: Iterable[Cell]) -> list[Any]:
    return [_datum(cell) for cell in cells]


def _datum(cell: Cell) -> Any:
    try:
        return plain(cell)
    except TypeError:
        return _words(cell, 17)


def _named(figures: Mapping[Cell, Cell]) -> dict[str, Any]:
    return {_words(name): _datum(value) for name, value in figures.items()}


def _words(cell: Cell, digits: int = 6) -> str:
    return "".join(run if isinstance(run, str) else as_text(run) for run in runs(cell, digits))
