"""A sweep's record on disk: a heading, and then one line of JSON for each finished chunk."""

from __future__ import annotations

import hashlib
import json
import os
import types
from pathlib import Path
from typing import Any

import numpy as np

from epicontrol.core.errors import InputError
from epicontrol.core.files import PathLike, check_writable, write_file

FORMAT = 1
_KIND = "epicontrol sweep"


class Checkpoint:
    """Reads what an earlier run of the same sweep finished, and appends what this one does."""

    def __init__(self, path: PathLike, fingerprint: str) -> None:
        check_writable(path)
        self._path = Path(path)
        self.chunks: dict[int, Any] = {}
        heading = {"format": FORMAT, "kind": _KIND, "fingerprint": fingerprint}
        if self._path.is_file() and self._path.stat().st_size:
            self._read(heading)
        else:
            write_file(path, json.dumps(heading) + "\n")

    def _read(self, heading: dict[str, Any]) -> None:
        with self._path.open("rb") as stream:
            found = _parsed(stream.readline(1000).removeprefix(b"\xef\xbb\xbf"))
            if found != heading:
                ours = found.get("kind") == _KIND
                cause = (
                    "holds another sweep, or a later format" if ours else "is not the checkpoint of a sweep"
                )
                raise InputError(cause, "Choose another file, or remove it to start again.", str(self._path))
            for line in stream:
                # A line that a kill cut short fails its own sum, and its chunk is run again.
                record = _parsed(line)
                if record.get("sum") == digest(record.get("chunk"), record.get("columns")):
                    self.chunks[record["chunk"]] = record["columns"]

    def add(self, chunk: int, columns: Any) -> None:
        """Record a finished chunk."""
        record = {"chunk": chunk, "columns": columns, "sum": digest(chunk, columns)}
        try:
            with self._path.open("ab") as stream:
                stream.write(f"\n{json.dumps(record)}".encode())
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError(
                f"cannot be written ({error.strerror})", "Make room, and run again.", str(self._path)
            ) from None


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def digest(*parts: Any) -> str:
    """Return a digest that is the same in another process for the same values."""
    return hashlib.sha256(json.dumps(parts, default=_essence).encode()).hexdigest()[:16]


def _essence(value: Any) -> Any:
    """What identifies a value that JSON cannot hold; of a function, its code and the numbers it uses."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType):
        around = [cell.cell_contents for cell in value.__closure__ or ()]
        around += [value.__globals__.get(name) for name in value.__code__.co_names]
        return [
            value.__code__,
            value.__defaults__,
            [item for item in around if isinstance(item, int | float | str)],
        ]
    if isinstance(value, frozenset | set):
        return sorted(map(repr, value))
    if hasattr(value, "func") and hasattr(value, "keywords"):
        return [value.func, value.args, value.keywords]
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)
