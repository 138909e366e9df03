"""The cases of a sweep: a grid, a list or a quasi-random sample."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.core.checks import count, finite
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.model import Model, by_member, system_of
from epicontrol.model.quantities import known_name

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


def read_cases(model: Model, source: Any, samples: int | None, seed: int) -> Cases:
    """Return the cases that a user describes."""
    with located("cases"):
        if not isinstance(source, Mapping):
            if samples is not None:
                raise InputError("samples= needs ranges", _FORMS)
            names, values = _listed(source)
        elif samples is None:
            names, values = list(source), _grid(source)
        else:
            names, values = list(source), quantiles(source, unit_sample(len(source), samples, seed))
        if not values.size:
            raise InputError("there are none", _FORMS)
        return Cases(read_names(model, names), values)


def read_names(model: Model, names: Iterable[Any]) -> tuple[str, ...]:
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
        if (isinstance(values, tuple) and len(values) == 2) or hasattr(values, "ppf"):
            remedy = "Give samples= to sample it, or a list for a grid."
            raise InputError(f"{quoted(values)} is a range or a distribution", remedy, str(name))
    sizes = (len(values) for values in source.values() if hasattr(values, "__len__"))
    if (total := math.prod(sizes)) > MAX_CASES:
        raise InputError(f"{total:,} cases are past the limit of {MAX_CASES:,}", "Sample with samples=.")
    axes = [_numbers(values, str(name)).ravel() for name, values in source.items()]
    return np.column_stack([a.ravel() for a in np.meshgrid(*axes, indexing="ij")]) if axes else np.empty(0)


def unit_sample(dimensions: int, samples: int, seed: int) -> Array:
    """Return the first points of a scrambled Sobol' sequence, as rows."""
    from scipy.stats import qmc

    size, stream = count(samples, "samples", 1, MAX_CASES), count(seed, "seed", 0, 2**63)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any number of points still spreads well
        return np.asarray(qmc.Sobol(max(dimensions, 1), rng=stream).random(size))[:, :dimensions]


def quantiles(ranges: Mapping[Any, Any], points: Array) -> Array:
    """Map points of the unit cube through ranges, which are uniform, or SciPy distributions."""
    values = np.empty_like(points)
    for column, (name, spread) in enumerate(ranges.items()):
        if hasattr(spread, "ppf") or hasattr(spread, "icdf"):
            values[:, column] = (getattr(spread, "ppf", None) or spread.icdf)(points[:, column])
        else:
            low, high = limits(spread, str(name))
            values[:, column] = low + (high - low) * points[:, column]
    return values


def limits(spread: Any, where: str) -> tuple[float, float]:
    """Read ``(low, high)``."""
    if not isinstance(spread, tuple | list | np.ndarray) or len(spread) != 2:
        raise InputError(
            f"{quoted(spread)} is not a range", "Give (low, high), or a SciPy distribution.", where
        )
    low, high = (finite(end, where) for end in spread)
    if low > high:
        raise InputError("the range is empty", "Give the lower limit first.", where)
    return low, high
