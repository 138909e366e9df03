"""A certificate as a file: versioned JSON that holds the model, the statement and the evidence."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epicontrol.core.errors import InputError, located, quoted
from epicontrol.core.files import PathLike, read_text, write_file
from epicontrol.core.result import Result
from epicontrol.proof.checker.certificate import FORMAT, KINDS

MAX_BYTES = 30_000_000
MAX_DEPTH = 200

_REMEDY = "Give a file written by 'epicontrol prove --certificate', or a claims file (.toml)."


class Certificate(Result):
    """The evidence for a proved statement. `verify` rechecks it; holding one proves nothing.

    Examples
    --------
    >>> import epicontrol as ec
    >>> certificate = ec.prove(ec.load("sis"), "endemic").certificate
    >>> certificate.to_dict()["statement"]["R0"]
    [['beta/gamma']]
    """

    def __init__(self, document: Mapping[str, object]) -> None:
        try:
            self._text = json.dumps(dict(document), indent=1, ensure_ascii=False, allow_nan=False)
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"not plain data ({error})", _REMEDY) from None
        _check_header(_decode(self._text))

    @classmethod
    def load(cls, path: PathLike) -> Certificate:
        """Read a certificate, without checking its mathematics.

        Returns
        -------
        Certificate
        """
        text = read_text(path, MAX_BYTES)
        with located(str(path)):
            return cls(_decode(text))

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the content."""
        return json.loads(self._text)  # type: ignore[no-any-return]

    def save(self, path: PathLike) -> Path:
        """Write the JSON file.

        Returns
        -------
        Path
        """
        return write_file(path, self._text + "\n")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Certificate) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)


def _decode(text: str) -> dict[str, Any]:
    try:
        document = json.loads(text, object_pairs_hook=_table, parse_constant=_no_number)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}", _REMEDY) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits", _REMEDY) from None
    except RecursionError:
        raise _too_deep() from None
    level = [document]
    for _ in range(MAX_DEPTH):
        tables = [item.values() for item in level if isinstance(item, dict)]
        level = [child for item in (*tables, *(i for i in level if isinstance(i, list))) for child in item]
    if level:
        raise _too_deep()
    if not isinstance(document, dict) or re.search("[\ud800-\udfff]", text):
        raise InputError("not a certificate", _REMEDY)
    return document


def _too_deep() -> InputError:
    return InputError(f"nested past the limit of {MAX_DEPTH} levels", _REMEDY)


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # A reader might see the first value of a repeated key, and the checker the last.
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {quoted(key)} is given twice", "Give it once.")
        table[key] = value
    return table


def _no_number(text: str) -> None:
    raise InputError(f"not valid JSON: {text} is not a number", _REMEDY)


def _check_header(document: Mapping[str, Any]) -> None:
    if "format" not in document or document.get("kind") not in KINDS:
        raise InputError("not a certificate: it has no format, or no known kind", _REMEDY)
    if type(version := document["format"]) is not int or not 1 <= version <= FORMAT:
        remedy = f"This version reads formats 1 to {FORMAT}; upgrade epicontrol for a later one."
        raise InputError(f"unknown format {quoted(version)}", remedy)
