"""The stability of the endemic equilibria, and when they exist."""

from __future__ import annotations

from collections.abc import Iterator

from epicontrol.proof.checker.algebra import Ratio, coefficients, determinant
from epicontrol.proof.checker.bounds import Arc, away_from_zero, with_bounds
from epicontrol.proof.checker.cover import Goals, SignGoal
from epicontrol.proof.checker.reading import Unchecked, distinct, part, require, texts
from epicontrol.proof.checker.region import Region
from epicontrol.proof.checker.setting import Condition, Setting
from epicontrol.proof.checker.stability import stability_goals, summed
from epicontrol.proof.checker.threshold import Threshold, defined, evaluated, goals_of


def endemic_region(setting: Setting) -> Region:
    """Return every endemic equilibrium, with the constants that it belongs to."""
    return with_bounds(setting, _equilibria(setting), setting.evidence, {})


def _equilibria(setting: Setting) -> Region:
    region = setting.region(setting.states, setting.endemic_conditions())
    return away_from_zero(setting, region) if setting.terms else region


def smoothness_goals(setting: Setting, region: Region) -> Iterator[SignGoal]:
    """Yield that each term is smooth at the equilibrium."""
    return goals_of(region, (found for term in setting.varying for found in term.domain(term.arguments)))


def endemic_goals(setting: Setting, evidence: Unchecked) -> Goals:
    """Return that the eigenvalues are stable, but for the zero that each conserved total brings."""
    states, zeros = setting.states, len(setting.totals)
    weights = (
        list(setting.table(evidence, "weights", states, states).values()) if "weights" in evidence else []
    )
    sums = part(evidence, "sums", dict) if "sums" in evidence else {}
    require(set(sums) <= set(states), "a sum stands for what is not a state")
    matrix = summed(setting.jacobian, states, {n: distinct(sums, n, states) for n in states if n in sums})
    compared = setting.symbols(distinct(evidence, "compared", states) if "compared" in evidence else ())

    def goals(region: Region) -> Iterator[SignGoal]:
        yield from smoothness_goals(setting, region)
        levels = {name: region.at(value) for name, value in compared.items()}
        yield from stability_goals(region, evaluated(region, matrix), states, zeros, weights, levels)

    return goals


class Existence:
    """The link between R0 > 1 and an endemic equilibrium with the same constants.

    ``excess`` is -det(I - F/V). Where it is positive, F/V has a real eigenvalue above 1, so R0 > 1.
    The converse holds if the polynomial of F/V is z^m - a*z^(m-1) - ... with no negative a.
    """

    def __init__(self, threshold: Threshold) -> None:
        require(not threshold.free, "R0 depends on a state that is free")
        self.threshold, self.setting = threshold, threshold.setting
        ring = self.setting.ring
        self.factors = threshold.factors()
        self.excess = -threshold.generation_polynomial.substitute({ring.z: ring.number(1)})

    def _defined(self) -> Iterator[Condition]:
        yield from self.threshold.soundness()
        yield "the determinant of V", determinant(self.threshold.V), "!="

    def equilibria(self, record: Unchecked) -> Region:
        """Return every endemic equilibrium, with the bounds on its terms that a record asks for."""
        return with_bounds(self.setting, _equilibria(self.setting), record, self.threshold.point)

    def root_goals(self, record: Unchecked) -> Goals:
        """On the region `above`: the curve of a record holds an endemic equilibrium."""
        return (
            Arc(self.threshold, record).goals if self.setting.varying else Curve(self.setting, record).goals
        )

    def necessity_goals(self, region: Region) -> Iterator[SignGoal]:
        """On the endemic region: R0 > 1."""
        excess = ("-det(I - F/V)", self.excess, ">")
        provided = self.threshold.provided
        divisors = defined({text: value for text, value, _ in provided}, {}, "")
        return goals_of(region, (*self._defined(), *divisors, *provided, excess))

    def converse_goals(self, region: Region) -> Iterator[SignGoal]:
        """On the region of `constants`: R0 > 1 makes the excess positive."""
        require(len(self.factors) == 1, "R0 is the largest of several numbers")
        terms = ((f"coefficient {k} of R0", term, ">=") for k, term in enumerate(self.factors[0], start=1))
        return goals_of(region, (*self._defined(), *terms))

    def constants(self, *, ends: bool) -> list[Condition]:
        """Return the hypotheses, with or without the ends of the ranges."""
        return [*self.setting.hypotheses(ends=ends), *self.threshold.provided]

    def above(self, *, ends: bool) -> Region:
        """Return the constants whose excess is positive, with any positive level."""
        require(self.setting.auxiliary, "the level has no name")
        level = self.setting.auxiliary[0]
        conditions = [("", self.excess, ">"), ("", self.setting.ring.symbol(level), ">")]
        terms = self.setting.varying
        conditions += [fact for term in terms for fact in term.facts(term.value, term.arguments)]
        return self.setting.region(
            [level, *(term.name for term in terms)], [*self.constants(ends=ends), *conditions]
        )


class Curve:
    """States as functions of a level, which are an equilibrium wherever a polynomial of the level is zero.

    If that polynomial is positive near 0 and negative far out, it has a positive root.
    """

    def __init__(self, setting: Setting, record: Unchecked) -> None:
        require(setting.auxiliary, "the level has no name")
        self.setting, level = setting, setting.auxiliary[:1]
        self.state = setting.table(record, "state", setting.states, level)
        self.point = setting.places(self.state)
        poly = setting.read(part(record, "polynomial", str), level)
        require(poly.den.is_one() and not poly.is_zero, "the equation of the level is not a polynomial")
        self.terms = coefficients(poly.num, setting.ring.index[level[0]])
        for residual in setting.residuals:
            is_multiple = (residual.substitute(self.point).num % poly.num).is_zero()
            require(is_multiple, "the endemic state does not satisfy the equations")

    def goals(self, region: Region) -> Iterator[SignGoal]:
        """Yield that the state is endemic at every level, and that the polynomial changes sign."""
        setting = self.setting
        yield from goals_of(region, defined(self.state, {}, "the endemic "))
        yield from goals_of(region, defined(setting.equations, self.point, "the equation of "))
        present = [(name, self.state[name], ">") for name in texts(setting.statement, "present")]
        ranges = [
            condition for name, value in self.state.items() for condition in setting.within(name, value)
        ]
        terms = [Ratio(term) for term in self.terms if not region.at(Ratio(term)).is_zero]
        require(terms, "the equation of the level is empty")
        ends = [("the lowest coefficient", terms[0], ">"), ("minus the highest coefficient", -terms[-1], ">")]
        yield from goals_of(region, (*present, *ranges, *ends))
