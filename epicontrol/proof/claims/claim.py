"""What a paper asserts about a model, typed in Python or read from a claims file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from epicontrol.core.checks import choice, table
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.files import PathLike, read_toml, write_file
from epicontrol.core.result import Result, plain
from epicontrol.model.loading import catalogue_names, load
from epicontrol.model.model import Model, require_model, system_of
from epicontrol.model.quantities import read_name
from epicontrol.model.types import Assumptions, ByName, Expression
from epicontrol.proof.claims.reading import Claim, names_in, read_claim
from epicontrol.proof.scope.vocabulary import Vocabulary

FORMAT = 1
MAX_CLAIMS = 1000
_KEYS = ("format", "title", "model", "assume", "symbols", "definitions", "claim")


class Claims(Result):
    """Formulas that a paper asserts about a model, for `verify` to confirm or refute.

    Parameters
    ----------
    claims
        One table for each claim, with its ``kind``, its ``value`` and the further keys of that kind.
    definitions
        The paper's abbreviations: name to expression.
    assume
        Comparisons of parameters and inputs that hold for every claim, such as ``"v = 0"``.
    symbols
        Names of further positive constants, such as an initial value ``I0``.
    title
        The heading of the report.

    Examples
    --------
    >>> import epicontrol as ec
    >>> claims = Claims(ec.load("seir"), [{"kind": "R0", "value": "beta/(mu + gamma)"}])
    >>> ec.verify(claims)[0].expected
    beta*sigma/((gamma + mu)*(mu + sigma))
    """

    def __init__(
        self,
        model: Model,
        claims: Iterable[Mapping[str, object]],
        *,
        definitions: ByName[Expression] | None = None,
        assume: Assumptions = (),
        symbols: Iterable[str] = (),
        title: str = "",
    ) -> None:
        self._model, self._source = require_model(model), ""
        if not isinstance(title, str):
            raise InputError(f"{quoted(title)} is not text", "Put it in quotes.", "title")
        self._title = title or f"Claims about {model.name}"
        with located("symbols"):
            self._symbols = tuple(dict.fromkeys(map(read_name, names_in(symbols, ""))))
            if taken := [name for name in self._symbols if name in system_of(model).names]:
                raise InputError(f"{listed(taken)} is a name of the model", "List new names only.")
        shared = _read_definitions(definitions)
        vocabulary = Vocabulary(model, shared, self._symbols)
        with located("assume"):
            vocabulary.relations(assume)
        entries = _entries(claims)
        self._claims = tuple(
            read_claim(entry, number, vocabulary, shared, self._symbols, assume)
            for number, entry in enumerate(entries, start=1)
        )
        self._tables = plain(
            {"assume": assume, "symbols": self._symbols, "definitions": shared, "claim": entries}
        )

    @classmethod
    def load(cls, path: PathLike) -> Claims:
        """Read a claims file. A model file that it names is looked for beside it.

        Returns
        -------
        Claims
        """
        document = read_toml(path)
        with located(str(path)):
            claims = cls._from_document(document, Path(path).parent)
        claims._source = str(path)
        return claims

    @classmethod
    def from_dict(cls, document: Mapping[str, object]) -> Claims:
        """Build claims from the tables of a claims file, as `to_dict` returns them.

        Returns
        -------
        Claims
        """
        return cls._from_document(table(document, "claims"), Path())

    @classmethod
    def _from_document(cls, document: Mapping[str, Any], folder: Path) -> Claims:
        version = document.get("format", FORMAT)
        if version != FORMAT or isinstance(version, bool):
            remedy = f"This version reads format {FORMAT}; upgrade epicontrol for a later one."
            raise InputError(f"unknown format {quoted(version)}", remedy, "format")
        if "states" in document and "model" not in document:
            raise InputError("this is a model file", 'Name it in a claims file, with model = "...".')
        for key in document:
            choice(key, _KEYS, "key")
        options = {
            key: document[key] for key in ("definitions", "assume", "symbols", "title") if key in document
        }
        return cls(_read_model(document.get("model"), folder), document.get("claim", ()), **options)

    @property
    def model(self) -> Model:
        """The model that the claims are about."""
        return self._model

    @property
    def title(self) -> str:
        """The heading of the report."""
        return self._title

    def __len__(self) -> int:
        return len(self._claims)

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of the claims file, with the model inline."""
        tables = {key: value for key, value in self._tables.items() if value}
        return {"format": FORMAT, "title": self.title, "model": self.model.to_dict()} | tables

    def save(self, path: PathLike) -> Path:
        """Write the claims file.

        Returns
        -------
        Path
        """
        return write_file(path, tomli_w.dumps(_without_nulls(self.to_dict())))


def parsed_claims(claims: Claims) -> tuple[Claim, ...]:
    """Return each claim, parsed."""
    return claims._claims


def _without_nulls(value: Any) -> Any:
    """TOML has no null: a key without a value is left out, and an open end of a range is an infinity."""
    if isinstance(value, Mapping):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [
            ("inf" if place else "-inf") if item is None else _without_nulls(item)
            for place, item in enumerate(value)
        ]
    return value


def _read_definitions(source: Any) -> dict[str, Any]:
    with located("definitions"):
        found = {read_name(key): value for key, value in table(source, "").items()}
        for key, value in found.items():
            if key in _KEYS and (isinstance(value, list) or key in ("model", "assume", "title")):
                raise InputError(
                    f"{key} stands inside [definitions]", "Move it above the first [table] of the file."
                )
    return found


def _entries(claims: Any) -> list[Any]:
    if isinstance(claims, str) or not isinstance(claims, Iterable):
        raise InputError(
            f"{quoted(claims)} is not a list of claims", "Give each claim a [[claim]] table.", "claim"
        )
    entries = [claims] if isinstance(claims, Mapping) else list(claims)
    if not 0 < len(entries) <= MAX_CLAIMS:
        remedy = f"Give from 1 to {MAX_CLAIMS:,} (the limit), each in a [[claim]] table."
        raise InputError(f"there are {len(entries):,} claims", remedy)
    return entries


def _read_model(source: Any, folder: Path) -> Model:
    with located("model"):
        if isinstance(source, Mapping):
            return Model.from_dict(source)
        if not isinstance(source, str) or not source:
            remedy = (
                'Put model = "a catalogue name or a file" above the first [table], or add a [model] table.'
            )
            raise InputError("no model is named", remedy)
        path = folder / source.replace("\\", "/")
        is_name = source in catalogue_names() or (source.isidentifier() and not os.path.isfile(path))
        return load(source if is_name else path)
