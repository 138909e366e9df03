"""Reachability in a directed graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(starts: Iterable[Node], following: Mapping[Node, Iterable[Node]]) -> set[Node]:
    """Return the starts and every node that can be reached from them."""
    return set(nearest(starts, following))


def nearest(starts: Iterable[Node], following: Mapping[Node, Iterable[Node]]) -> dict[Node, set[Node]]:
    """Return, for each node that can be reached, the starts from which it takes the fewest steps."""
    front = {start: {start} for start in starts}
    found = dict(front)
    while front:
        ahead: dict[Node, set[Node]] = defaultdict(set)
        for node, origins in front.items():
            for other in following.get(node, ()):
                if other not in found:
                    ahead[other] |= origins
        front = ahead
        found |= ahead
    return found
