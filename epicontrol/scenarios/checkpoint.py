"""A sweep's record on disk: a heading, and then one line of JSON for each finished chunk."""

from __future__ import annotations

import dis
import hashlib
import json
import os
import random
import sysconfig
import types
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from epicontrol.core.errors import InputError
from epicontrol.core.files import PathLike, check_writable, write_file

FORMAT = 1
_KIND = "epicontrol sweep"
_LIBRARIES = (
    *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]) + os.sep,
)
_MAX_DEPTH = 40  # of objects within objects
_MUTATORS = {"add", "append", "extend", "put", "setdefault", "update"}


class Checkpoint:
    """Reads what an earlier run of the same sweep finished, and appends what this one does.

    The heading has a fingerprint of the ``call``, and another of all that its ``functions`` hold and refer
    to. A file without the second is judged by the first alone.
    """

    def __init__(self, path: PathLike, call: Sequence[object], functions: Sequence[object]) -> None:
        check_writable(path)
        self._path = Path(path)
        self.chunks: dict[int, Any] = {}
        heading = {"format": FORMAT, "kind": _KIND, "fingerprint": digest(*call)}
        if functions:
            heading["functions"] = digest(_Contents().of(functions))
        if self._path.is_file() and self._path.stat().st_size:
            self._read(heading)
        else:
            write_file(path, json.dumps(heading) + "\n")

    def _read(self, heading: dict[str, Any]) -> None:
        with self._path.open("rb") as stream:
            found = _parsed(stream.readline(1000).removeprefix(b"\xef\xbb\xbf"))
            if found not in (heading, {key: value for key, value in heading.items() if key != "functions"}):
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
    """What identifies a value that JSON cannot hold. Stored fingerprints rest on it: do not change it."""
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


class _Contents:
    """What decides the values of a callable, as plain data that is the same in another process.

    A pickle would not do: it changes with the file and line of a function, and with the order of a set.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._seen: dict[int, tuple[int, object]] = {}  # holds each object, so that its id is not used again

    def of(self, value: Any) -> Any:
        """Return the contents of a value, or the place at which they were first given."""
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, type | types.ModuleType):
            return value.__name__
        if isinstance(value, random.Random | np.random.Generator | np.random.RandomState):
            return "random"  # every SciPy distribution holds one, in another state each time
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, tuple):
            return [self.of(item) for item in value]
        if id(value) in self._seen:
            return {"seen": self._seen[id(value)][0]}
        self._seen[id(value)] = (len(self._seen), value)
        self._depth += 1
        parts = self._parts(value) if self._depth < _MAX_DEPTH else None
        self._depth -= 1
        return parts

    def _parts(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self.of(
                (str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
            )
        if isinstance(value, set | frozenset):
            return sorted(digest(_Contents().of(item)) for item in value)
        if isinstance(value, Mapping | list):
            return self.of(tuple(value.items() if isinstance(value, Mapping) else value))
        if isinstance(value, types.CodeType):
            return self.of((value.co_code, value.co_names, value.co_consts))
        if isinstance(value, types.FunctionType):
            return self.of((value.__defaults__, value.__kwdefaults__, *_referred(value)))
        if isinstance(value, types.MethodType):
            return self.of((value.__func__, value.__self__))
        return self.of((type(value), _state(value)))


def _referred(function: types.FunctionType) -> tuple[object, ...]:
    """Return the code of a function and what it refers to; of a library's, its name and its closure."""
    code, held = function.__code__, []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            held.append(cell.cell_contents)
    if code.co_filename.startswith(_LIBRARIES):
        return function.__qualname__, *held
    steps = list(_instructions(code))
    held += [function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
    return code, *(item for item in held if not _is_log(item, steps))


def _state(value: Any) -> object:
    """Return what an object holds: what it says of itself, or else what it would pickle."""
    with suppress(Exception):  # such as an open file, which is known by its type alone
        if hasattr(value, "to_dict"):  # tables and models, whose pickles hold caches
            return value.to_dict()
        call = type(value).__call__ if callable(value) else None
        if isinstance(call, types.FunctionType) and not call.__code__.co_filename.startswith(_LIBRARIES):
            steps = list(_instructions(call.__code__))
            written = {step.argval for step in steps if step.opname == "STORE_ATTR"}
            held = getattr(value, "__dict__", None)
            if held is not None:
                return call, {k: v for k, v in held.items() if k not in written and not _is_log(v, steps)}
        recipe = value.__reduce_ex__(4)
        return recipe if isinstance(recipe, str) else recipe[1:3]
    return None


def _is_log(item: object, steps: list[dis.Instruction]) -> bool:
    """Whether code may fill this container as it runs, so that it differs when the same sweep resumes."""
    return isinstance(item, list | dict | set) and any(
        step.opname == "STORE_SUBSCR"
        or (step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS)
        for step in steps
    )


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
