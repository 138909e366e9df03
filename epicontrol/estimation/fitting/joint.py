"""The data sets of one fit, and the unknowns that they share. A single table is a fit of one set."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError, listed, located, quoted, unknown_name
from epicontrol.estimation.fitting.problem import FitProblem
from epicontrol.estimation.fitting.unknowns import (
    ChangeTimes,
    Unknown,
    Unknowns,
    names_meant,
    timed_changes,
)
from epicontrol.estimation.observations import Series
from epicontrol.model.fractional import order_parameters
from epicontrol.model.grammar import normal_name

T = TypeVar("T")
#: One value for all data sets, or a value for each by its label.
PerSet: TypeAlias = T | Mapping[str, T]

MAX_SETS = 200


def tagged(name: str, label: str | None) -> str:
    """Return a name as that of one data set: ``beta[north]``."""
    return name if label is None else f"{name}[{label}]"


def in_set(label: str | None) -> AbstractContextManager[None]:
    """Name the data set in any error."""
    return nullcontext() if label is None else located(f"data set {label!r}")


@dataclass(frozen=True, eq=False)
class DataSet:
    """A problem whose unknowns are ``shift + scale*values[places]`` of those of the whole fit.

    Only a time is shifted or scaled: one date is another model time on each clock.
    """

    label: str | None
    problem: FitProblem
    places: NDArray[np.intp]
    scale: Array
    shift: Array

    def own(self, values: Array) -> Array:
        return self.shift + self.scale * values[self.places]


class Track(NamedTuple):
    """A series under the name that results show, with its data set and its place among all series."""

    name: str
    series: Series
    owner: DataSet
    place: int


@dataclass(frozen=True, eq=False)
class Joint:
    """All data sets, and all unknowns."""

    sets: Sequence[DataSet]
    unknowns: Unknowns

    @cached_property
    def tracks(self) -> list[Track]:
        pairs = [(series, one) for one in self.sets for series in one.problem.series]
        return [Track(tagged(s.link.name, one.label), s, one, k) for k, (s, one) in enumerate(pairs)]


def join(problems: Mapping[str | None, FitProblem], separate: Mapping[str | None, Collection[str]]) -> Joint:
    """Return the problems as one. They share each name that is not among a set's ``separate`` ones."""
    rows: dict[str, Unknown] = {}
    keys: dict[str | None, list[str]] = {label: [] for label in problems}
    for label, problem in problems.items():
        for name, own in problem.unknowns.items():
            tag = label if name in separate[label] else None
            numbers = own.low, own.high, own.guess
            low, high, guess = map(problem.clock.moment, numbers) if own.is_time else numbers
            row = Unknown(tagged(own.label, tag), low, high, guess, own.is_time)
            keys[label].append(key := tagged(name, tag))
            rows[key] = _shared(name, rows[key], row) if key in rows else row
    unknowns, sets = Unknowns.of(rows), []
    for label, problem in problems.items():
        places, part = np.array([unknowns.names.index(key) for key in keys[label]]), problem.unknowns
        scale, shift, times = np.ones(len(places)), np.zeros(len(places)), part.is_time
        scale[times] = (part.high - part.low)[times] / (unknowns.high - unknowns.low)[places[times]]
        shift[times] = part.low[times] - scale[times] * unknowns.low[places[times]]
        sets.append(DataSet(label, problem, places, scale, shift))
    return Joint(sets, unknowns)


def _shared(name: str, first: Unknown, other: Unknown) -> Unknown:
    """Return an unknown within the bounds of two sets; a time stays on the clock of the first."""
    if first.is_time:
        return first
    low, high = max(first.low, other.low), min(first.high, other.high)
    if low >= high:
        cause = "the data sets' ranges have nothing in common"
        raise InputError(cause, "Name it in separate.", f"estimate.{name}")
    return other._replace(low=low, high=high, guess=min(max(first.guess, low), high))


def model_names(tracks: Iterable[Track]) -> str:
    """Return the name of the model of these series, or the names of their models."""
    return " and ".join(dict.fromkeys(track.owner.problem.base.name for track in tracks))


class JointPredictor:
    """The predictions for these series, end to end. Each set is integrated in its own unknowns alone."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._parts = []
        for owner, own in groupby(tracks, lambda track: track.owner):
            with in_set(owner.label):
                self._parts.append((owner, owner.problem.predictor([track.series for track in own])))

    @cached_property
    def is_fractional(self) -> bool:
        return any(predictor.is_fractional for _, predictor in self._parts)

    def values(self, values: Array, tolerance: float) -> Array:
        """Return the predictions; NaN where the model cannot be integrated."""
        return np.concatenate(
            [predictor.values(one.own(values), tolerance) for one, predictor in self._parts]
        )

    def derivatives(self, values: Array, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the predictions, and their derivatives in the unknowns times ``sizes``."""
        means, blocks = [], []
        for one, predictor in self._parts:
            mean, slopes = predictor.derivatives(one.own(values), one.scale * sizes[one.places], tolerance)
            means.append(mean)
            blocks.append(np.zeros((len(mean), len(values))))
            blocks[-1][:, one.places] = slopes
        return np.concatenate(means), np.concatenate(blocks)

    def refined(self, values: Array, tolerance: float) -> JointPredictor:
        """Return a predictor whose Caputo grids meet ``tolerance`` at ``values``: this one, if they do."""
        parts = [(one, predictor.refined(one.own(values), tolerance)) for one, predictor in self._parts]
        if parts == self._parts:
            return self
        finer = copy.copy(self)
        finer._parts = parts
        return finer

    def kinks(self) -> Iterator[tuple[int, Array]]:
        """Yield the place of each estimated time, with the values at which it passes an observation."""
        for one, predictor in self._parts:
            for k in np.flatnonzero(one.problem.unknowns.is_time):
                yield int(one.places[k]), (predictor.times - one.shift[k]) / one.scale[k]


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


def _is_table(entry: object) -> bool:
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
    option: object,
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
    estimate: Mapping[str, Any], changes: Mapping[str | None, ChangeTimes | None]
) -> tuple[dict[str | None, dict[str, Any]], dict[str | None, list[str]]]:
    """Return what each set estimates, and the names that it has for itself, written as ``beta[north]``."""
    times = {label: set().union(*timed_changes(own)) for label, own in changes.items()}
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


def read_separate(separate: Iterable[str] | None) -> list[str]:
    """Return ``separate`` as a list of names."""
    if separate is not None and not isinstance(separate, Iterable):
        raise InputError(f"{quoted(separate)} names no unknowns", 'Write separate=["beta"].', "separate")
    names = [separate] if isinstance(separate, str) else [] if separate is None else separate
    return [normal_name(str(name)) for name in names]


def separate_names(
    problems: Mapping[str | None, FitProblem],
    separate: Sequence[str],
    own: Mapping[str | None, Sequence[str]],
) -> dict[str | None, Collection[str]]:
    """Return the model's names of the unknowns that each set does not share."""
    if separate and None in problems:
        remedy = 'Give the data as {"north": table, "south": table}; a Series needs to_frame().'
        raise InputError(
            f"there is one table, so {listed(separate)} cannot differ between sets", remedy, "separate"
        )

    def meant(problem: FitProblem, name: str) -> set[str]:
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
