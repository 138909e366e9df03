"""The data sets of one fit, and the unknowns that they share. A single table is a fit of one set."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.errors import InputError, located
from epicontrol.estimation.observations import Series
from epicontrol.estimation.problem import Problem
from epicontrol.estimation.unknowns import Unknowns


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
    problem: Problem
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


def join(problems: Mapping[str | None, Problem], separate: Mapping[str | None, Collection[str]]) -> Joint:
    """Return the problems as one. They share each name that is not among a set's ``separate`` ones."""
    rows: dict[str, tuple[str, float, float, float, bool]] = {}
    for label, problem in problems.items():
        own = problem.unknowns
        for k, name in enumerate(own.names):
            tag = label if name in separate[label] else None
            numbers = [float(part[k]) for part in (own.low, own.high, own.start)]
            low, high, first = map(problem.clock.moment, numbers) if own.is_time[k] else numbers
            if known := rows.get(key := tagged(name, tag)):
                if known[4]:
                    continue
                low, high, first = max(low, known[1]), min(high, known[2]), known[3]
                if low >= high:
                    cause = "the data sets' ranges have nothing in common"
                    raise InputError(cause, "Name it in separate.", f"estimate.{name}")
            rows[key] = (
                tagged(own.labels[k], tag),
                low,
                high,
                min(max(first, low), high),
                bool(own.is_time[k]),
            )
    unknowns, sets = Unknowns.of(rows), []
    for label, problem in problems.items():
        own = problem.unknowns
        keys = (tagged(name, label) if name in separate[label] else name for name in own.names)
        places = np.array([unknowns.names.index(key) for key in keys])
        scale, shift, times = np.ones(len(places)), np.zeros(len(places)), own.is_time
        scale[times] = (own.high - own.low)[times] / (unknowns.high - unknowns.low)[places[times]]
        shift[times] = own.low[times] - scale[times] * unknowns.low[places[times]]
        sets.append(DataSet(label, problem, places, scale, shift))
    return Joint(sets, unknowns)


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

    def corners(self) -> Iterator[tuple[int, Array]]:
        """Yield the place of each estimated time, with the values at which it passes an observation."""
        for one, predictor in self._parts:
            for k in np.flatnonzero(one.problem.unknowns.is_time):
                yield int(one.places[k]), (predictor.times - one.shift[k]) / one.scale[k]
