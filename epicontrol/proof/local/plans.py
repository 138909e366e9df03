"""Ways to show a large Jacobian stable by its structure, where Hurwitz determinants would be vast."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations

from epicontrol.proof.checker.algebra import (
    Ratio,
    Ring,
    TooLargeError,
    determinant,
    over_common_denominator,
)
from epicontrol.proof.checker.cover import Goals
from epicontrol.proof.checker.reading import RejectedError, require
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, RELATIONS, Region, evident_signs
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import WEIGHTED_SIZE, blocks, summed
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.points import Point, evaluate

_MAX_TERMS = 2000


def structural_plans(setting: Setting) -> Iterator[Node]:
    """Yield the evidence, but for its cases, of each rule that may suit the model: the cheapest first."""
    if max(map(len, blocks(setting.jacobian))) >= WEIGHTED_SIZE:
        choices = [{}, *_population_sums(setting)]
        for sums in (sums for place, sums in enumerate(choices) if sums not in choices[:place]):
            yield ({"sums": sums} if sums else {}) | {"compared": _compared(setting, sums)}
    with suppress(TooLargeError):
        if weights := volterra_weights(setting):
            yield {"weights": weights}


def _compared(setting: Setting, sums: Mapping[str, list[str]]) -> list[str]:
    """Return the infected states, and those that only pass the infected on, as before a relapse."""
    states, matrix = setting.states, summed(setting.jacobian, setting.states, sums)
    kinds = dict.fromkeys(range(setting.ring.z), POSITIVE)

    def is_passive(s: int) -> bool:
        links = (entry for i in range(len(states)) if i != s for entry in (matrix[i][s], matrix[s][i]))
        return all(evident_signs(entry.num * entry.den, kinds) <= NON_NEGATIVE for entry in links)

    return [name for s, name in enumerate(states) if name in setting.infected or is_passive(s)]


def _population_sums(setting: Setting) -> Iterator[dict[str, list[str]]]:
    """Yield each population's total in place of its first uninfected state, and in place of its last."""
    groups = _populations(setting)
    for end in (0, -1):
        healthy = ([name for name in group if name not in setting.infected] for group in groups)
        chosen = ((names[end], group) for names, group in zip(healthy, groups, strict=True) if names)
        yield {name: [other for other in group if other != name] for name, group in chosen if len(group) > 1}


def _populations(setting: Setting) -> list[list[str]]:
    """Return the states that flows join. Of two groups that each have infection, neither joins the other."""
    rates = [dict(rate.terms()) for rate in over_common_denominator(list(setting.equations.values()))[0]]
    states, places = setting.states, [setting.ring.index[name] for name in setting.states]
    flows = [
        (sum(powers[place] for place in places), i, j)
        for i, j in combinations(range(len(states)), 2)
        for powers in rates[i].keys() & rates[j].keys()
        if rates[i][powers] * rates[j][powers] < 0
    ]
    groups, highest = [{i} for i in range(len(states))], max((flow[0] for flow in flows), default=0)
    cores = {i for degree, *ends in flows if degree == highest for i in ends}
    for degree, i, j in sorted(flows, reverse=True):
        if degree == highest or cores.isdisjoint(groups[i]) or cores.isdisjoint(groups[j]):
            joined = groups[i] | groups[j]
            groups = [joined if k in joined else group for k, group in enumerate(groups)]
    return [[states[k] for k in sorted(group)] for i, group in enumerate(groups) if min(group) == i]


def volterra_weights(setting: Setting) -> dict[str, str] | None:
    """Return the weights of a quadratic Lyapunov function, or ``None`` if the model is too small or unsuited.

    They are those of Volterra's function by the matrix-tree theorem (Guo, Li and Shuai 2006), and suit
    mass action without loss of immunity. The minors that they call for stay small where the Hurwitz
    determinants of many stages or groups do not.
    """
    ring, states, jacobian = setting.ring, setting.states, setting.jacobian
    core, zero = max(blocks(jacobian), key=len), ring.number(0)
    inside = [i for i in core if states[i] in setting.infected]
    # Three states are hard for Hurwitz only when two of them are susceptible, as with a leaky vaccine.
    if not inside or len(core) < WEIGHTED_SIZE - (len(inside) == 1) or setting.totals:
        return None
    sizes = {i: ring.symbol(states[i]) for i in inside}
    # The cofactors of a column of the infected block are its left null vector.
    left = {
        i: determinant([[-jacobian[r][c] for c in inside[1:]] for r in inside if r != i])
        * ring.number((-1) ** k)
        if inside[1:]
        else ring.number(1)
        for k, i in enumerate(inside)
    }
    weights = dict.fromkeys(range(len(states)), ring.number(1)) | {i: left[i] / sizes[i] for i in inside}
    for s in sorted(set(core) - set(inside)):
        # This cancels the cross terms of a susceptible state with all the infected together.
        gain = sum((left[i] * jacobian[i][s] for i in inside), zero)
        loss = sum((-jacobian[s][i] * sizes[i] for i in inside), zero)
        if gain.is_zero or loss.is_zero:
            return None
        weights[s] = gain / loss
    if sum(len(weight.num) + len(weight.den) for weight in weights.values()) > _MAX_TERMS:
        return None
    return {name: to_text(ring, weights[i]) for i, name in enumerate(states)}


@dataclass(frozen=True, eq=False)
class _Pinned(Region):
    """One point, at which goals are mere numbers."""

    point: Point = field(default_factory=dict)

    def at(self, value: Ratio) -> Ratio:
        number = evaluate(value, self.point)
        require(number is not None, "a denominator is zero")
        assert number is not None
        return self.ring.number(int(number.p)) / self.ring.number(int(number.q))


def holds_at(goals: Goals, ring: Ring, points: Iterable[Point]) -> bool:
    """Return whether the goals are met at some points, which is far cheaper to learn than on a region."""
    found = (goal for point in points for goal in goals(_Pinned(ring, {}, {}, point=point)))
    try:
        return all(evident_signs(goal.poly, {}) <= RELATIONS[goal.relation] for goal in found)
    except RejectedError:
        return False
