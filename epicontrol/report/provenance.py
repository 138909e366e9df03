"""What produced a report: the versions, the inputs and the models."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version

import epicontrol
from epicontrol.core.result import Result
from epicontrol.model.model import Model, system_of
from epicontrol.report.blocks import Facts, Section, Table, Text
from epicontrol.report.views.model import MAX_SHOWN, equations, inferred, quantities

_LIBRARIES = ("casadi", "control", "matplotlib", "numpy", "pandas", "python-flint", "scipy", "sympy")


def versions() -> dict[str, str]:
    """Return the versions of the package, of Python and of the libraries that compute."""
    own = {"epicontrol": epicontrol.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def models_of(results: Iterable[object]) -> list[Model]:
    """Return each distinct model behind some results."""
    by_identity = {id(model): model for result in results for model in _within(result, 4)}
    return list(dict.fromkeys(by_identity.values()))


def _within(value: object, depth: int) -> Iterator[Model]:
    if isinstance(value, Model):
        yield value
    elif isinstance(model := getattr(value, "__dict__", {}).get("model"), Model):
        yield model
    elif depth and isinstance(value, list | tuple):
        for item in value[:20]:
            yield from _within(item, depth - 1)
    elif depth and (isinstance(value, Result) or dataclasses.is_dataclass(value)):
        yield from _within(list(getattr(value, "__dict__", {}).values()), depth)


def appendix(inputs: Mapping[str, object], models: list[Model]) -> Section:
    """Return the closing section of a report."""
    families: dict[tuple[object, ...], list[Model]] = {}
    for model in models:
        system = system_of(model)
        shape = (*system.equations.items(), *system.definitions.items(), *system.parameters, *system.inputs)
        families.setdefault((model.name, bool(model.initial), model.missing, *shape), []).append(model)
    return Section(
        "How this report was made",
        Text("Made with ", [f"{name} {number}" for name, number in versions().items()], "."),
        Facts(inputs, caption="Inputs", digits=12) if inputs else None,
        *map(_family, families.values()),
    )


def _family(models: list[Model]) -> Section:
    """Show models that differ only in values: the first in full, and then what differs."""
    first = models[0]
    if len(first.states) > MAX_SHOWN:
        digests = [hashlib.sha256(json.dumps(m.to_dict()).encode()).hexdigest()[:16] for m in models]
        size = f"{len(first.states)} states. The JSON form of this report holds the model in full. SHA-256: "
        return Section(f"Model: {first.name}", Text(size, digests, "."))
    values = [
        {n: m.parameters[n] for n in m.parameters if n not in m.missing}
        | {**m.inputs, **{f"{n}(0)": v for n, v in m.initial.items()}}
        for m in models
    ]
    varied = [name for name in values[0] if any(row[name] != values[0][name] for row in values)]
    rows = ([row[name] for name in varied] for row in values)
    others = Table(varied, rows, caption="The values that differ between the results", digits=12)
    return Section(
        f"Model: {first.name}",
        *equations(first),
        inferred(first),
        quantities(first),
        others if varied else None,
    )
