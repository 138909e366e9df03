"""Bends arrows and sets their labels so that they keep clear of the boxes and of each other.

Each arrow has a few dozen candidate routes. In turn, and a few times over, each takes the one that
collides least with the routes that the others hold. A box is an array of its centre and its half sizes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.report.diagrams.sheet import Label
from epicontrol.report.diagrams.transfers import Arrow

_SAMPLES = 31
_BENDS = (0, 14, -14, 30, -30, 48, -48, 70, -70, 95, -95)  # how far the middle leaves the straight line
_STUB = 28
# Births come from the left or from above, and deaths go down: degrees, in the order of preference.
_BIRTHS = (180, 90, 135, 45, 225, 270, 315, 0)
_DEATHS = (270, 90, 0, 305, 235, 55, 125, 180)


class Route(NamedTuple):
    """The points of an arrow, the box of its label, and a cost that grows with bends and collisions."""

    path: Array
    label: Array
    cost: float


def route(boxes: Mapping[str, Array], arrows: Sequence[Arrow], labels: Sequence[Label]) -> list[Route]:
    """Return a route for each arrow."""
    solid = np.array(list(boxes.values()))
    choices = []
    for arrow, words in zip(arrows, labels, strict=True):
        half = np.array([words.width / 2 + 2, words.height / 2 + 2])
        if arrow.source and arrow.target:
            found = list(_curves(boxes[arrow.source], boxes[arrow.target], half))
        else:
            found = list(_stubs(boxes[arrow.source or arrow.target or ""], arrow.source is None, half))
        others = np.array([box for name, box in boxes.items() if name not in arrow[:2]]).reshape(-1, 4)
        paths, tags, costs = (np.array(column) for column in zip(*found, strict=True))
        costs += 40 * _within(paths, others, 7).any(axis=1).sum(axis=1) + 40 * _overlaps(tags, solid)
        costs += 10 * _within_own(paths, tags)
        kept = np.argsort(costs, kind="stable")[:40]
        choices.append((paths[kept], tags[kept], costs[kept]))
    # Arrows with a clear way forward choose first; births and deaths, which can go any way, last.
    order = sorted(range(len(arrows)), key=lambda k: (None in arrows[k][:2], choices[k][2][0]))
    held: dict[int, Route] = {}
    for k in order * 3:
        paths, tags, costs = choices[k]
        if rest := [way for j, way in held.items() if j != k]:
            lines, taken = np.array([way.path for way in rest]), np.array([way.label for way in rest])
            costs = costs + _collisions(paths, tags, lines, taken)
        best = np.argmin(costs)
        held[k] = Route(paths[best], tags[best], costs[best])
    return [held[k] for k in range(len(arrows))]


def crossed_labels(routes: Sequence[Route]) -> list[int]:
    """Return the places of the routes through whose label an arrow runs."""
    points = np.array([way.path for way in routes]).reshape(-1, 2)
    labels = np.array([way.label for way in routes]).reshape(-1, 4)
    return [int(k) for k in np.flatnonzero(_within(points, labels, -1).any(axis=0))]


def _collisions(paths: Array, tags: Array, lines: Array, labels: Array) -> Array:
    from scipy.spatial import KDTree

    near = KDTree(lines.reshape(-1, 2)).query(paths, distance_upper_bound=6)[0] < 6
    struck = _within(lines, tags, 1).any(axis=1).sum(axis=0) + _within(paths, labels, 1).any(axis=1).sum(
        axis=1
    )
    return np.asarray(0.9 * near.sum(axis=1) + 3 * near[:, -1] + 12 * struck + 25 * _overlaps(tags, labels))


def _within(points: Array, boxes: Array, margin: float) -> Array:
    """Return, along a new last axis, whether each point is in each box."""
    x, y = (np.abs(points[..., k, None] - boxes[:, k]) < boxes[:, k + 2] + margin for k in (0, 1))
    return np.asarray(x & y)


def _within_own(paths: Array, tags: Array) -> Array:
    return np.asarray(np.any((np.abs(paths - tags[:, None, :2]) < tags[:, None, 2:]).all(axis=2), axis=1))


def _overlaps(first: Array, second: Array) -> Array:
    apart = np.abs(first[:, None, :2] - second[:, :2]) - first[:, None, 2:] - second[:, 2:]
    return np.asarray((apart < 1).all(axis=2).sum(axis=1))


def _curves(start: Array, end: Array, half: Array) -> Iterator[Route]:
    chord = end[:2] - start[:2]
    normal = np.array([-chord[1], chord[0]]) / np.hypot(*chord)
    stiffness = 4 if chord[0] >= 0 else 2  # of two opposed arrows, the one that leads back bends
    t = np.linspace(0, 1, 400)[:, None]
    for bend in _BENDS:
        curve = start[:2] + t * chord + 4 * t * (1 - t) * bend * normal
        curve = curve[~_within(curve, np.array([start, end]), 1.5).any(axis=1)]
        path = curve[np.linspace(0, len(curve) - 1, _SAMPLES).round().astype(int)]
        for k in (15, 11, 19, 7, 23):
            for side in (1, -1):
                tag = _beside(path, k, side, half)
                below = tag[1] < path[k, 1] - 1
                inside = side * bend < 0
                cost = (
                    stiffness * bool(bend)
                    + abs(bend) / 30
                    + abs(k - 15) / 8
                    + 0.2 * below
                    + 0.6 * inside
                    + 0.1 * (chord[0] < 0)
                )
                yield Route(path, tag, cost + 0.3 * (bend * normal[1] < 0))


def _beside(path: Array, k: int, side: int, half: Array) -> Array:
    along = path[k + 1] - path[k - 1]
    normal = side * np.array([-along[1], along[0]]) / np.hypot(*along)
    return np.concatenate([path[k] + normal * (np.abs(normal) @ half + 2), half])


def _stubs(box: Array, inward: bool, half: Array) -> Iterator[Route]:
    for rank, degrees in enumerate(_BIRTHS if inward else _DEATHS):
        way = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        edge = 1 / np.max(np.abs(way) / (box[2:] + 1.5))
        path = box[:2] + np.linspace(edge, edge + _STUB, _SAMPLES)[:, None] * way
        beyond = path[-1] + way * (1 / np.max(np.abs(way) / half) + 2)
        tags = (np.concatenate([beyond, half]), _beside(path, 19, 1, half), _beside(path, 19, -1, half))
        for k, tag in enumerate(tags):
            yield Route(path[::-1] if inward else path, tag, 0.4 * rank + 0.3 * k)
