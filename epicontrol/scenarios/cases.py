"""The cases of a sweep: a grid, a list or a quasi-random sample."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_seed, count, table
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.model import Model, by_member, system_of
from epicontrol.model.quantities import known_name, read_constant
from epicontrol.model.types import ByName, Name
from epicontrol.numerics.sampling import Marginal, RangeLike, is_range, read_marginals, sobol, values_at

#: A grid or ranges by name, a list of cases, or a table with one row for each.
CasesLike: TypeAlias = ByName[Iterable[float] | float | RangeLike] | Iterable[ByName[float]] | pd.DataFrame

MAX_CASES = 5_000_000
_FORMS = "Give {name: [values]}, {name: (low, high)} with samples=, or a list or table of cases."


class Cases(NamedTuple):
    """One column for each name, and one row for each case."""

    names: tuple[str, ...]
    values: Array

    def columns(self, model: Model) -> dict[str, int]:
        """Return the column of each state, parameter and input that varies."""
        given = {name: column for column, name in enumerate(self.names)}
        return by_member(model, given, system_of(model).ranges, "parameter, state or input")


def read_cases(model: Model, source: CasesLike, samples: int | None, seed: int) -> Cases:
    """Return the cases that a user describes."""
    with located("cases"):
        if not isinstance(source, Mapping):
            if samples is not None:
                raise InputError("samples= needs ranges", _FORMS)
            names, values = _listed(source)
        elif samples is None:
            names, values = list(source), _grid(source)
        else:
            points = sobol(len(source), count(samples, "samples", 1, MAX_CASES), check_seed(seed))
            names, values = list(source), values_at(read_ranges(model, table(source, "")), points)
        if not values.size:
            raise InputError("there are none", _FORMS)
        return Cases(read_names(model, names), values)


def read_names(model: Model, names: Iterable[Name]) -> tuple[str, ...]:
    """Return names that can vary: those of parameters, inputs and states."""
    system = system_of(model)
    common = [n for n, group in system.groups.items() if not system.ranges.keys().isdisjoint(group.values())]
    known = [*system.ranges, *(n for n in common if n not in system.outputs)]
    return tuple(known_name(name, known, "parameter, state or input") for name in names)


def _numbers(source: Any, where: str) -> Array:
    try:
        return np.array(
            source if hasattr(source, "__len__") or np.isscalar(source) else list(source), float, ndmin=1
        )
    except (TypeError, ValueError):
        raise InputError(f"{quoted(source)} are not numbers", _FORMS, where) from None


def _listed(source: Any) -> tuple[list[Any], Array]:
    if hasattr(source, "columns"):
        return list(source.columns), _numbers(source, "")
    rows = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    for place, row in enumerate(rows, start=1):
        if not isinstance(row, Mapping):
            raise InputError(f"{quoted(row)} is not a case", _FORMS)
        if row.keys() != rows[0].keys():
            raise InputError(
                "its names are not those of the first", "Give every case the same.", f"case {place}"
            )
    names = list(rows[0]) if rows else []
    return names, _numbers([[row[name] for name in names] for row in rows], "")


def _grid(source: Mapping[Any, Any]) -> Array:
    for name, values in source.items():
        if is_range(values):
            remedy = "Give samples= to sample it, or a list for a grid."
            raise InputError(f"{quoted(values)} is a range or a distribution", remedy, str(name))
    sizes = (len(values) for values in source.values() if hasattr(values, "__len__"))
    if (total := math.prod(sizes)) > MAX_CASES:
        raise InputError(f"{total:,} cases are past the limit of {MAX_CASES:,}", "Sample with samples=.")
    axes = [_numbers(values, str(name)).ravel() for name, values in source.items()]
    return np.column_stack([a.ravel() for a in np.meshgrid(*axes, indexing="ij")]) if axes else np.empty(0)


def read_ranges(model: Model, ranges: ByName[RangeLike]) -> dict[str, Marginal]:
    """Return how each name varies, in order. A percentage is of the model's own value."""
    names, nominal = read_names(model, ranges), {**model.parameters, **model.inputs, **model.initial}
    if len(set(names)) < len(names):
        raise InputError("a name is given twice", "Give each one range.")
    limits = dict(model.ranges)
    for name, group in system_of(model).groups.items():
        members = list(group.values())
        if (
            name in names
            and len({(nominal.get(m), limits.get(m)) for m in members}) == 1
            and members[0] in nominal
        ):
            nominal[name], limits[name] = nominal[members[0]], limits[members[0]]
    given = dict(zip(names, ranges.values(), strict=True))
    return read_marginals(given, nominal, limits, number=read_constant)
