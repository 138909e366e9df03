"""What holds of the terms at an endemic equilibrium, and a curve that shows that there is one (T4 to T7)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from epicontrol.proof.checker.algebra import Ratio
from epicontrol.proof.checker.cover import SignGoal
from epicontrol.proof.checker.reading import Unchecked, distinct, part, require, texts
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, Fact, Region
from epicontrol.proof.checker.setting import Condition, Setting, chord, facts_of
from epicontrol.proof.checker.terms import General, Power, Term, continuous, is_evident, signs_of
from epicontrol.proof.checker.threshold import Threshold, defined, goals_of

#: The facts that a proof may ask for. Each makes the search harder, so none is taken unasked.
BOUNDS = ("tangent", "secant", "root", "chord")
_MAX_ROOT = 12


def away_from_zero(setting: Setting, region: Region) -> Region:
    """Return the equilibria, with each state of a term positive if its being zero is plainly impossible."""
    ring, terms = setting.ring, setting.varying
    for state in setting.states:
        index = ring.index[state]
        if region.is_empty or region.kinds[index] != NON_NEGATIVE or all(state not in t.holds for t in terms):
            continue
        point = {index: ring.number(0)}
        for term in terms:
            arguments = [argument.substitute(point) for argument in term.arguments]
            if (value := term.exact(arguments)) and is_evident(region, term.continuous(arguments)):
                point[ring.index[term.name]] = value
        if region.given(Fact(Ratio(p).substitute(point).num, signs) for p, signs in region.facts).is_empty:
            region = region.given([Fact(ring.gens[index], POSITIVE)])
    return setting.terms.bounded(region, setting.terms.among(setting.states))


def with_bounds(setting: Setting, region: Region, record: Unchecked, point: Mapping[int, Ratio]) -> Region:
    """Return the equilibria with the ``bounds`` of a record. A chord runs to the disease-free ``point``."""
    kinds = distinct(record, "bounds", BOUNDS) if isinstance(record, dict) and "bounds" in record else []
    for term in setting.terms.within(setting.equations.values()):
        if not is_evident(region, term.domain(term.arguments)):
            continue
        found = [] if isinstance(term, General) else list(_near_anchor(term, region, kinds))
        if "chord" in kinds and point and term in setting.varying:
            slope = setting.ring.symbol(chord(term.name))
            if chords := list(_chord(setting, term, region, point, slope)):
                (index,) = slope.unknowns()
                region = replace(
                    region, kinds={**region.kinds, index: POSITIVE}, values={**region.values, index: slope}
                )
                found += chords
        region = region.given(facts_of(found))
    return region


def _near_anchor(term: Term, region: Region, kinds: list[str]) -> Iterator[Condition]:
    """Yield the term against the tangent at its anchor, the anchor against its tangent, and its root."""
    at, there = map(term.ring.number, term.anchor)
    is_strict = 0 not in signs_of(region, (term.argument - at) * term.curvature(term.arguments))
    tangents = {
        "tangent": term.tangent(term.value, term.arguments, there, at),
        "secant": term.tangent(there, (at, *term.arguments[1:]), term.value, term.argument),
    }
    yield from ((n, gap, ">" if is_strict else r) for kind, (n, gap, r) in tangents.items() if kind in kinds)
    if "root" in kinds and isinstance(term, Power) and not (exponent := term.arguments[1]).unknowns():
        above, below = (int(poly.leading_coefficient()) for poly in (exponent.num, exponent.den))
        if max(abs(above), below) <= _MAX_ROOT:
            yield term.name, term.value**below - term.argument**above, "=="


def _chord(
    setting: Setting, term: Term, region: Region, point: Mapping[int, Ratio], slope: Ratio
) -> Iterator[Condition]:
    """Yield the term against its value at the point, by the mean value theorem with some positive slope."""
    there = [argument.substitute(point) for argument in term.arguments]
    below = [("", Ratio(argument.den).substitute(point), "!=") for argument in term.arguments]
    if not is_evident(region, [*below, *term.domain(there)]):
        return
    if isinstance(term, General):
        yield from term.below_slope(setting.terms, region, there, slope)
    elif len(signs_of(region, term.argument - there[0])) > 1:
        rise = term.direction(term.arguments) * slope * (term.argument - there[0])
        yield term.name, term.value - setting.terms.value_at(term, there) - rise, "=="


class Arc:
    """States as functions of a level, which are an equilibrium wherever one infected state is at rest.

    The arc starts at the disease-free state. If that state's rate rises from zero there, and is negative
    far out, it is zero between. The unknown of each term stands for its value on the arc.
    """

    def __init__(self, threshold: Threshold, record: Unchecked) -> None:
        self.threshold, self.setting = threshold, (setting := threshold.setting)
        require(setting.auxiliary, "the level has no name")
        level = setting.auxiliary[:1]
        self.level, self.name = setting.ring.index[level[0]], part(record, "rate", str)
        require(self.name in setting.infected, "the rate is not that of an infected state")
        self.state = setting.table(record, "state", setting.states, level)
        self.scale = setting.read(part(record, "scale", str), level)
        self.point, self.zero = setting.places(self.state), {self.level: setting.ring.number(0)}
        start = {name: value.substitute(self.zero) for name, value in self.state.items()}
        require(start == threshold.state, "the curve does not start at the disease-free state")
        self.rate = setting.equations[self.name].substitute(self.point)

    def goals(self, region: Region) -> Iterator[SignGoal]:
        """Yield that the arc is endemic and continuous, and that the rate changes sign on it."""
        return goals_of(region, (*self._along(), *self._start(), *self._end()))

    def _along(self) -> Iterator[Condition]:
        setting = self.setting
        yield from defined(self.state | {"scale": self.scale}, {}, "the endemic ")
        yield from continuous(setting.varying, self.point)
        yield from defined(setting.equations, self.point, "the equation of ")
        for residual in setting.residuals:
            multiple = residual.substitute(self.point) / self.rate
            yield "the divisor of an equation's ratio to the rate", Ratio(multiple.den), "!="
        yield from ((name, self.state[name], ">") for name in texts(setting.statement, "present"))
        for name, value in self.state.items():
            yield from setting.within(name, value)
        # The terms are taken to have their signs, which a power of zero has not.
        for term in setting.varying:
            yield from term.domain([argument.substitute(self.point) for argument in term.arguments])

    def _start(self) -> Iterator[Condition]:
        row = self.threshold.jacobian[self.setting.states.index(self.name)]
        speeds = (value.derivative(self.level).substitute(self.zero) for value in self.state.values())
        rise = sum((entry * speed for entry, speed in zip(row, speeds, strict=True)), self.zero[self.level])
        yield from defined(self.state, self.zero, "the first ")
        yield "the first slope of the rate", rise, ">"

    def _end(self) -> Iterator[Condition]:
        setting, ring = self.setting, self.setting.ring
        inverse = {self.level: Ratio(ring.one, ring.gens[self.level])}
        state = {name: value.substitute(inverse) for name, value in self.state.items()}
        yield from defined(state, self.zero, "the last ")
        last = setting.places({name: value.substitute(self.zero) for name, value in state.items()})
        end = self.zero | setting.terms.exact_at(last, setting.varying)
        yield from continuous(setting.varying, end)
        rate = (self.rate / self.scale).substitute(inverse)
        yield from defined({"rate": rate}, end, "the last ")
        yield "the scale", self.scale, ">"
        yield "minus the last rate", -rate.substitute(end), ">"
