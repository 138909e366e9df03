"""The groups, and values given for each."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from epicontrol.core.checks import choice, count
from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.model.quantities import read_constant
from epicontrol.model.tokens import normal_name

MAX_GROUPS = 400


def read_groups(source: Any) -> dict[str, str]:
    """Return each group's label with the suffix of its names: ``"0-4"`` gives ``S_0_4``."""
    if isinstance(source, str) or not isinstance(source, Iterable):
        source = range(1, count(source, "groups", 1, MAX_GROUPS) + 1)
    labels = [str(label) for _, label in zip(range(MAX_GROUPS + 1), source, strict=False)]
    if not 0 < len(labels) <= MAX_GROUPS:
        raise InputError(
            "too many" if labels else "none are given", f"Name from 1 to {MAX_GROUPS}.", "groups"
        )
    suffixes = [re.sub(r"[\W_]+", "_", normal_name(label)).strip("_") for label in labels]
    for label, suffix in zip(labels, suffixes, strict=True):
        if not suffix or suffixes.count(suffix) > 1:
            remedy = "Give each group its own letters or digits."
            raise InputError(f"{quoted(label)} does not tell its group apart", remedy, "groups")
    return dict(zip(labels, suffixes, strict=True))


def is_per_group(source: Any) -> bool:
    """Whether a value is a list or a table, and not one value for all."""
    return isinstance(source, Iterable) and not isinstance(source, str)


def per_group(source: Any, labels: Sequence[str]) -> list[Any]:
    """Return a list in the order of the groups, or a table by their labels, as a list."""
    if not is_per_group(source):
        raise InputError(f"{quoted(source)} is not a list", "Give one value for each group.")
    if hasattr(source, "items") and not hasattr(getattr(source, "index", None), "step"):
        given: Mapping[str, Any] = {choice(str(key), labels, "group"): value for key, value in source.items()}
        if missing := [label for label in labels if label not in given]:
            raise InputError(f"nothing is given for {listed(missing)}", "Give one value for each group.")
        return [given[label] for label in labels]
    values = list(source)
    if len(values) != len(labels):
        raise InputError(f"{len(values)} values are given for {len(labels)} groups", "Give one for each.")
    return values


def as_shares(sizes: Sequence[Any]) -> list[sp.Rational]:
    """Return sizes as exact shares of their sum."""
    exact = [read_constant(size) for size in sizes]
    if min(exact) <= 0:
        raise InputError("a group is empty", "Give every group a size above 0.")
    total = sum(exact)
    return [size / total for size in exact]
