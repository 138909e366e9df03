"""The arguments of a fit to several data sets: which are given set by set, and which unknowns are shared."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from epicontrol.core.checks import choice, table
from epicontrol.core.errors import InputError, listed, located, quoted, unknown_name
from epicontrol.estimation.problem import Problem
from epicontrol.estimation.unknowns import names_meant
from epicontrol.estimation.variants import moments_of
from epicontrol.model.fractional import order_parameters
from epicontrol.model.tokens import normal_name

MAX_SETS = 200


def read_sets(data: Any) -> dict[str | None, Any]:
    """Return the tables of ``data`` by label. One table, as a dict of columns is, has the label None."""
    if not isinstance(data, Mapping) or not data or not all(map(_is_table, data.values())):
        return {None: data}
    if len(data) > MAX_SETS:
        raise InputError(f"{len(data)} data sets are past the limit of {MAX_SETS}", "Add some up.", "data")
    found: dict[str | None, Any] = {}
    for key, rows in data.items():
        if (label := str(key)) in found or not re.fullmatch(r"[^\s\[\]]([^\[\]]*[^\s\[\]])?", label):
            remedy = "Give each its own label, without square brackets or spaces at its ends."
            raise InputError(f"{quoted(label)} cannot label a data set", remedy, "data")
        found[label] = rows
    return found


def _is_table(entry: Any) -> bool:
    if isinstance(entry, Mapping):  # but {time: value} is a column
        return any(pd.api.types.is_list_like(column) for column in entry.values())
    return isinstance(entry, pd.DataFrame | str | os.PathLike)


def holds_tables(option: Mapping[Any, Any]) -> bool:
    """Whether an option that is a mapping itself holds one such for each data set."""
    return all(
        entry is None
        or (isinstance(entry, str) and entry == "data")
        or (isinstance(entry, Mapping) and not any(str(key).lstrip("-")[:1].isdigit() for key in entry))
        for entry in option.values()
    )


def for_each_set(
    option: Any,
    labels: Sequence[str | None],
    where: str,
    is_by_set: Callable[[Mapping[Any, Any]], bool] = lambda _: True,
) -> dict[str | None, Any]:
    """Return each set's option, from one for all or a mapping by label; ``None`` where it has none."""
    if labels == [None] or not isinstance(option, Mapping) or not is_by_set(option):
        return dict.fromkeys(labels, option)
    with located(where):
        given = {choice(str(key), [*map(str, labels)], "data set"): entry for key, entry in option.items()}
    return {label: given.get(str(label)) for label in labels}


def estimate_by_set(
    estimate: Mapping[str, Any], changes: Mapping[str | None, Any]
) -> tuple[dict[str | None, dict[str, Any]], dict[str | None, list[str]]]:
    """Return what each set estimates, and the names that it has for itself, written as ``beta[north]``."""
    times = {
        label: {
            m for entry in table(own, "changes").values() for m in moments_of(entry) if isinstance(m, str)
        }
        for label, own in changes.items()
    }
    labels = {normal_name(label): label for label in changes if label is not None}
    wanted: dict[str | None, dict[str, Any]] = {label: {} for label in changes}
    own: dict[str | None, list[str]] = {label: [] for label in changes}
    for key, entry in estimate.items():
        if labels and (match := re.fullmatch(r"([^\[]+)\[(.*)\]", key)):
            with located(f"estimate.{key}"):
                label = labels[choice(match[2], labels, "data set")]
            wanted[label][match[1]] = entry
            own[label].append(match[1])
            continue
        # The time of a change is an unknown only of the sets that have that change.
        for user in [label for label in changes if key in times[label]] or changes:
            wanted[user].setdefault(key, entry)
    return wanted, own


def read_separate(separate: Any) -> list[str]:
    """Return ``separate`` as a list of names."""
    if separate is not None and not isinstance(separate, Iterable):
        raise InputError(f"{quoted(separate)} names no unknowns", 'Write separate=["beta"].', "separate")
    names = [separate] if isinstance(separate, str) else [] if separate is None else separate
    return [normal_name(str(name)) for name in names]


def separate_names(
    problems: Mapping[str | None, Problem], separate: Sequence[str], own: Mapping[str | None, Sequence[str]]
) -> dict[str | None, Collection[str]]:
    """Return the model's names of the unknowns that each set does not share."""
    if separate and None in problems:
        remedy = 'Give the data as {"north": table, "south": table}; a Series needs to_frame().'
        raise InputError(
            f"there is one table, so {listed(separate)} cannot differ between sets", remedy, "separate"
        )

    def meant(problem: Problem, name: str) -> set[str]:
        is_order = name == "order" and name not in problem.unknowns.names
        names = (
            order_parameters(problem.model) if is_order else names_meant(problem.model, name, problem.pieces)
        )
        return set(names) & set(problem.unknowns.names)

    for name in separate:
        if not any(meant(problem, name) for problem in problems.values()):
            estimated = dict.fromkeys(
                label for problem in problems.values() for label in problem.unknowns.labels
            )
            with located("separate"):
                raise unknown_name("estimate", name, estimated, "It must be in estimate too.")
    return {
        label: set().union(*(meant(problem, name) for name in (*separate, *own[label])))
        for label, problem in problems.items()
    }
