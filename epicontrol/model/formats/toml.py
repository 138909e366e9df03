"""The model file: a document written as TOML."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from epicontrol.core.files import PathLike, read_toml


def read(path: PathLike) -> dict[str, Any]:
    """Return the document in a model file. A model without a name takes the file's."""
    document = read_toml(path)
    return {"name": Path(path).stem} | document


def write(document: Mapping[str, Any]) -> str:
    """Return a plain document as a model file.

    Entries with a range are written inline, since a table of their own would change the order of the states.
    """
    tables = {key: value for key, value in document.items() if isinstance(value, Mapping)}
    parts = [tomli_w.dumps({key: value for key, value in document.items() if key not in tables})]
    for name, entries in tables.items():
        parts.append("".join([f"[{name}]\n", *(f"{_pair(*entry)}\n" for entry in entries.items())]))
    return "\n".join(parts)


def _pair(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0}).rpartition(' = ')[0]} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(*entry) for entry in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
