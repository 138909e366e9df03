"""Opening an SBML file. Expat looks first, since libSBML expands entities and recurses without a limit."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from epicontrol.core.errors import InputError, located, quoted
from epicontrol.core.files import PathLike, read_text
from epicontrol.model.formats.sbml.annotation import NAMESPACE, Annotation, read_annotation

MAX_BYTES = 10_000_000
MAX_DEPTH = 200
MAX_ELEMENTS = 300_000
MAX_FORMULA = 10_000
_REMARKS = ("annotation", "notes")
# libSBML's numbers for faults of ontology terms, annotations and notes, which change no equation.
_HARMLESS = {*range(10307, 10310), *range(10400, 10500), *range(10700, 10900)}


def library() -> Any:
    """Return libSBML, which is an optional dependency."""
    try:
        import libsbml
    except ImportError:
        remedy = 'Install it with: pip install "epicontrol[sbml]".'
        raise InputError("reading SBML needs python-libsbml", remedy) from None
    return libsbml


def open_sbml(path: PathLike) -> tuple[Any, Annotation | None]:
    """Return libSBML's document, which has a model, and our annotation if the file has one."""
    text = read_text(path, MAX_BYTES)
    # The text is decoded already, whatever it declares. Its lines keep their numbers.
    body = re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", text)
    text = f'<?xml version="1.0" encoding="UTF-8"?>{body}'
    with located(str(path)):
        screen = _Screen(text)
        document = library().readSBMLFromString(text)
        _check_errors(document)
        return document, read_annotation("".join(screen.annotation)) if screen.annotation else None


def _check_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        is_core = error.getPackage() in ("", "core")
        if (error.isError() or error.isFatal()) and is_core and error.getErrorId() not in _HARMLESS:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            cause = f"not valid SBML: {error.getShortMessage()} ({quoted(detail, 200)})"
            raise InputError(cause, "Mend it, or export the model again.", f"line {error.getLine()}")
    if document.getModel() is None:
        raise InputError("the file holds no model", "Give an SBML file with a <model>.")


class _Screen:
    """One pass over the XML, which stops at the first thing that is past a limit."""

    def __init__(self, text: str) -> None:
        self.annotation: list[str] = []
        self.open: list[tuple[str, str]] = []
        self.required: set[str] = set()
        self.count = self.in_formula = self.formulas = self.remarks = 0
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self.doctype
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.characters
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise InputError(cause, "Give a whole SBML file.", f"line {error.lineno}") from None

    def fail(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, f"line {self.parser.CurrentLineNumber}")

    def doctype(self, *_: object) -> None:
        raise self.fail("a DOCTYPE and its XML entities are not read", "Remove it: SBML needs none.")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        if not self.open:
            self.root(tag, attributes)
        self.open.append((space, tag))
        self.count += 1
        self.remarks += tag in _REMARKS
        self.formulas += tag == "math"
        self.in_formula = self.in_formula + 1 if self.formulas else 0
        for size, limit, what in (
            (len(self.open), MAX_DEPTH, "levels of nesting"),
            (self.count, MAX_ELEMENTS, "elements"),
            (self.in_formula, MAX_FORMULA, "elements in a formula"),
            (len(attributes), 100, "attributes of an element"),
        ):
            if size > limit:
                raise self.fail(f"past the limit of {limit:,} {what}", "Give a smaller model.")
        if space in self.required and not self.remarks and tag not in ("listOfPorts", "port"):
            cause = f"{quoted(tag)} of the SBML package {quoted(space, 90)} cannot be represented"
            raise self.fail(cause, "Export the model as core SBML, with any submodels flattened.")

    def root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise self.fail(f"not SBML: the root element is {quoted(tag)}", "Export the model as SBML.")
        if (level := attributes.get("level", "").strip()) not in ("2", "3"):
            raise self.fail(f"SBML level {quoted(level)} is not read", "Convert it to level 2 or 3.")
        needed = (key for key, value in attributes.items() if value.strip() in ("true", "1"))
        self.required = {key.removesuffix(" required") for key in needed if key.endswith(" required")}

    def end(self, _: str) -> None:
        tag = self.open.pop()[1]
        self.remarks -= tag in _REMARKS
        self.formulas -= tag == "math"

    def characters(self, text: str) -> None:
        if self.open[-1:] == [(NAMESPACE, "model")]:
            self.annotation.append(text)
