"""Places the nodes of a directed graph on a grid, to be read from left to right.

Layers by the longest path (Sugiyama, Tagawa and Toda 1981) give a start, which seeded annealing improves.
Parts that no edge joins, such as hosts and vectors, lie one under another.
"""

from __future__ import annotations

import math
import random
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

Place: TypeAlias = tuple[int, int]
Edge: TypeAlias = tuple[str, str]

_STEPS = 500  # of annealing, for each node


def arrange(nodes: Sequence[str], edges: Sequence[Edge], width: int) -> dict[str, Place]:
    """Return the column and the row of each node, in at most ``width`` columns."""
    places: dict[str, Place] = {}
    parts = _components(nodes, edges)
    top = 0
    for part in (part for part in parts if len(part) > 1):
        own = [edge for edge in dict.fromkeys(edges) if edge[0] in part]
        forward = _forward(part, own)
        main = _without_shortcuts(forward)
        found = _annealed(_layered(part, forward, width), {edge: edge in main for edge in own}, width)
        columns, rows = (sorted({place[k] for place in found.values()}) for k in (0, 1))
        places |= {node: (columns.index(x), top + rows.index(y)) for node, (x, y) in found.items()}
        top += len(rows)
    alone = [part[0] for part in parts if len(part) == 1]
    return places | {node: (k % width, top + k // width) for k, node in enumerate(alone)}


def _components(nodes: Sequence[str], edges: Sequence[Edge]) -> list[list[str]]:
    leader = {node: node for node in nodes}
    for a, b in edges:
        kept, joined = leader[a], leader[b]
        leader = {node: kept if old == joined else old for node, old in leader.items()}
    return [[node for node in nodes if leader[node] == one] for one in dict.fromkeys(leader.values())]


def _forward(nodes: list[str], edges: list[Edge]) -> list[Edge]:
    """Return the edges that close no loop, in a search from the first node, and sources first."""
    finished: list[str] = []
    seen: set[str] = set()

    def visit(node: str) -> None:
        if node not in seen:
            seen.add(node)
            for following in nodes:
                if (node, following) in edges:
                    visit(following)
            finished.append(node)

    for node in nodes:
        visit(node)
    rank = {node: -k for k, node in enumerate(finished)}
    return sorted((edge for edge in edges if rank[edge[0]] < rank[edge[1]]), key=lambda edge: rank[edge[0]])


def _without_shortcuts(forward: list[Edge]) -> set[Edge]:
    """Return the edges, given sources first, for which there is no longer way round."""
    beyond: dict[str, set[str]] = defaultdict(set)
    for a, b in reversed(forward):
        beyond[a] |= {b} | beyond[b]
    return {(a, b) for a, b in forward if not any(b in beyond[other] for other in beyond[a])}


def _layered(nodes: list[str], forward: list[Edge], most: int) -> dict[str, Place]:
    """Return a column for each layer. Too many for the page wind back and forth."""
    layer = dict.fromkeys(nodes, 0)
    for a, b in forward:
        layer[b] = max(layer[b], layer[a] + 1)
    sizes = Counter(layer.values())
    width = math.ceil(len(sizes) / math.ceil(len(sizes) / most))
    places, filled = {}, Counter[int]()
    for node, depth in layer.items():
        band, column = divmod(depth, width)
        row = band * max(sizes.values()) + filled[depth]
        places[node] = (width - 1 - column if band % 2 else column, row)
        filled[depth] += 1
    return places


def _annealed(places: dict[str, Place], edges: dict[Edge, bool], width: int) -> dict[str, Place]:
    chance, nodes = random.Random(0), list(places)
    best, least, total = places, 0.0, 0.0
    spine = [edge for edge, main in edges.items() if main]
    is_chain = len({a for a, _ in spine}) == len({b for _, b in spine}) == len(nodes) - 1
    steps = 0 if is_chain and len(edges) <= len(spine) + 3 else _STEPS * len(nodes)
    lowest = max(y for _, y in places.values()) + 1
    for step in range(steps):
        node = chance.choice(nodes)
        x, y = places[chance.choice((node, chance.choice(nodes)))]
        goal = (
            min(max(x + chance.randint(-1, 1), 0), width - 1),
            min(max(y + chance.randint(-1, 1), -1), lowest),
        )
        moved = {other: places[node] for other in nodes if places[other] == goal} | {node: goal}
        trial = places | moved
        change = _cost(trial, edges, moved) - _cost(places, edges, moved)
        if change < -1.2 * (1 - step / steps) * math.log(1 - chance.random()):
            places, total = trial, total + change
            if total < least - 1e-6:
                best, least = places, total
    return best


def _cost(places: dict[str, Place], edges: dict[Edge, bool], moved: dict[str, Place]) -> float:
    """Return the part of a layout's cost that depends on where the ``moved`` nodes are."""
    taken, shifted = set(places.values()), {places[node] for node in moved}
    still: list[tuple[Place, Place]] = []
    lines: list[tuple[Place, Place]] = []
    cost = 0.0
    for (a, b), main in edges.items():
        line, touched = (places[a], places[b]), a in moved or b in moved
        length, passed, detour = _line(*line, main)
        cost += length + detour * len(passed & taken) if touched else detour * len(passed & shifted)
        (lines if touched else still).append(line)
    for line in lines:
        cost += 3 * sum(_cross(line, other) for other in still)
        still.append(line)
    return cost


@lru_cache(maxsize=1 << 14)
def _line(a: Place, b: Place, main: bool) -> tuple[float, frozenset[Place], float]:
    """Return an edge's own cost, the places that it passes over, and the cost of a node on one."""
    dx, dy = b[0] - a[0], b[1] - a[1]
    steps = 2 * max(abs(dx), abs(dy))
    passed = {
        (a[0] + round(dx * k / steps + nudge), a[1] + round(dy * k / steps + nudge))
        for k in range(2, steps - 1, 2)
        for nudge in (-0.1, 0.1)
    }
    length = math.hypot(dx, dy)
    if not main:
        return 0.25 * length, frozenset(passed), 0.3 if dy == 0 else 2.5
    slant = 0.5 * (dy != 0) + 0.45 * (dx == 0) + 0.05 * (dy < 0) + 1.6 * (dx < 0)
    return length + slant, frozenset(passed), 0.8 if dy == 0 else 3.0


@lru_cache(maxsize=1 << 16)
def _cross(first: tuple[Place, Place], second: tuple[Place, Place]) -> bool:
    def parts(line: tuple[Place, Place], ends: tuple[Place, Place]) -> bool:
        (x, y), (u, v) = line
        return math.prod((u - x) * (q - y) - (v - y) * (p - x) for p, q in ends) < 0

    return parts(first, second) and parts(second, first)
