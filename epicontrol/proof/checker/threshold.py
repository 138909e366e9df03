"""The disease-free equilibrium and R0, and why R0 = 1 is the threshold of its stability.

There the Jacobian is block triangular, and its infected block is F - V. If F has no negative entry
and V is a non-singular M-matrix, F - V is stable when the spectral radius R0 of F/V is below 1, and
unstable when it is above (van den Driessche and Watmough 2002, Theorem 2). If the equilibrium lies
in a family of k dimensions, k eigenvalues are zero; with the others stable, it is stable and nearby
solutions settle in the family (the theorem of Lyapunov and Malkin).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from epicontrol.proof.checker.algebra import Ratio, determinant
from epicontrol.proof.checker.cover import SignGoal, goal
from epicontrol.proof.checker.reading import distinct, only, part, require, texts
from epicontrol.proof.checker.region import RELATIONS, Region, evident_signs
from epicontrol.proof.checker.setting import Condition, Setting
from epicontrol.proof.checker.stability import Matrix, blocks, minor_goals, stability_goals, submatrix
from epicontrol.proof.checker.terms import continuous


def goals_of(region: Region, conditions: Iterable[Condition]) -> Iterator[SignGoal]:
    """Yield conditions as goals on a region, but for repeats and those between mere numbers that hold."""
    seen = []
    for name, value, relation in conditions:
        found = goal(region, name, region.at(value), relation)
        is_plain = found.poly.is_constant() and evident_signs(found.poly, {}) <= RELATIONS[relation]
        is_implied = relation in (">=", "!=") and (found.poly, ">") in seen
        if not (is_plain or is_implied or found[1:] in seen):
            seen.append(found[1:])
            yield found


def defined(functions: Mapping[str, Ratio], point: Mapping[int, Ratio], kind: str) -> Iterator[Condition]:
    """Yield that no denominator is zero at a point."""
    for name, function in functions.items():
        yield f"the denominator of {kind}{name}", Ratio(function.den).substitute(point), "!="


def evaluated(region: Region, matrix: Matrix) -> Matrix:
    """Return a matrix in terms of a region's unknowns."""
    return [[region.at(entry) for entry in row] for row in matrix]


class GenerationMatrices:
    """The matrices F and V at a state with no infected."""

    def __init__(self, setting: Setting, point: Mapping[int, Ratio]) -> None:
        self.setting, terms = setting, setting.terms
        places = [setting.ring.index[name] for name in setting.infected]
        require(
            places and all(point[place].is_zero for place in places), "the disease-free state has infected"
        )
        self.infections = setting.table(setting.model, "new_infections", setting.infected, setting.states)
        new, net = self.infections.values(), [setting.equations[name] for name in setting.infected]
        rates = [*new, *setting.equations.values()]
        self.slopes = [terms.derivative(rate, n) for rate in rates for n in setting.states] if terms else []
        self.varying = [
            term for term in terms.within([*rates, *self.slopes]) if term.name not in setting.names
        ]
        self.point = point = terms.at(point, self.varying)
        self.F, growth = (
            [[terms.derivative(rate, name).substitute(point) for name in setting.infected] for rate in rows]
            for rows in (new, net)
        )
        self.V = [[f - g for f, g in zip(*rows, strict=True)] for rows in zip(self.F, growth, strict=True)]

    def defined(self) -> Iterator[Condition]:
        """Yield that the rates are smooth at the state."""
        yield from defined(self.setting.equations, self.point, "the equation of ")
        yield from defined(self.infections, self.point, "the new infections of ")
        yield from continuous(self.varying, self.point)
        # A power of zero is not smooth, but a rate that holds it is if its derivatives have limits.
        for slope in self.slopes:
            yield "the denominator of a derivative", Ratio(slope.den).substitute(self.point), "!="

    def goals(self, region: Region) -> Iterator[SignGoal]:
        """Yield that F has no negative entry, and that V is a non-singular M-matrix."""
        names = self.setting.infected
        pairs = [(i, j, f"[{a}, {b}]") for i, a in enumerate(names) for j, b in enumerate(names)]
        yield from goals_of(region, ((f"F{label}", self.F[i][j], ">=") for i, j, label in pairs))
        yield from goals_of(region, ((f"-V{label}", -self.V[i][j], ">=") for i, j, label in pairs if i != j))
        transitions = evaluated(region, self.V)
        for places in blocks(transitions):
            label = f"V[{', '.join(names[i] for i in places)}]"
            yield from minor_goals(region, submatrix(transitions, places), label)


class Threshold:
    """The disease-free equilibrium of a statement, checked, with its next-generation matrices."""

    def __init__(self, setting: Setting) -> None:
        self.setting, record = setting, part(setting.statement, "disease_free", dict)
        only(record, "state free empty provided")
        ring, states = setting.ring, setting.states
        self.free = distinct(record, "free", set(states) - set(setting.infected))
        empty = distinct(record, "empty", self.free)
        self.occupied = [name for name in self.free if name not in empty]
        self.provided = [
            setting.comparison(text, setting.symbols(self.occupied)) for text in texts(record, "provided")
        ]
        self.family = setting.table(record, "state", states, self.free)
        self._check_family()
        self.emptied = setting.places(dict.fromkeys(empty, ring.number(0)))
        self.state = {name: value.substitute(self.emptied) for name, value in self.family.items()}
        self.generation = GenerationMatrices(setting, setting.places(self.state))
        self.point = self.generation.point
        self.F, self.V = self.generation.F, self.generation.V
        self.inside = [states.index(name) for name in setting.infected]
        self.outside = [place for place in range(len(states)) if place not in self.inside]
        self.jacobian = [[entry.substitute(self.point) for entry in row] for row in setting.jacobian]
        is_triangular = all(self.jacobian[i][j].is_zero for i in self.inside for j in self.outside)
        require(is_triangular, "infection appears where there is none")

    def _check_family(self) -> None:
        setting, family = self.setting, self.family
        point = setting.terms.at(setting.places(family), setting.varying)
        # With the totals, the free states are coordinates of the family.
        is_free = all(family[name] == setting.ring.symbol(name) for name in self.free)
        require(is_free, "a free state is not free")
        require(all(family[name].is_zero for name in setting.infected), "the disease-free state has infected")
        is_at_rest = all(rate.substitute(point).is_zero for rate in setting.equations.values())
        require(is_at_rest, "the disease-free state is not an equilibrium")
        has_totals = all(total.substitute(point) == setting.names[n] for n, total in setting.totals.items())
        require(has_totals, "the disease-free state has not the stated totals")

    @cached_property
    def generation_polynomial(self) -> Ratio:
        """det(zI - F/V), whose roots are the eigenvalues of the next-generation matrix."""
        z = Ratio(self.setting.ring.gens[self.setting.ring.z])
        pencil = [
            [z * v - f for f, v in zip(*rows, strict=True)] for rows in zip(self.F, self.V, strict=True)
        ]
        return determinant(pencil) / determinant(self.V)

    def factors(self) -> list[list[Ratio]]:
        """Check and return the stated factors of that polynomial: ``[a, b]`` is ``z^2 - a*z - b``."""
        setting, size = self.setting, len(self.V)
        records = part(setting.statement, "R0", list)
        require(all(isinstance(record, list) and record for record in records), "a factor of R0 is not valid")
        require(sum(map(len, records)) <= size, "R0 has too many factors")
        found = [[setting.read(text, self.occupied) for text in record] for record in records]
        z = Ratio(setting.ring.gens[setting.ring.z])
        product = z ** (size - sum(map(len, found)))
        for terms in found:
            factor = setting.ring.number(1)
            for term in terms:
                factor = factor * z - term
            product = product * factor
        require(product == self.generation_polynomial, "R0 is not that of the next-generation matrix")
        return found

    def conditions(self) -> Iterator[Condition]:
        """Yield the hypotheses under which the equilibrium is claimed."""
        yield from self.setting.hypotheses()
        yield from self.provided
        yield from ((name, self.setting.ring.symbol(name), ">") for name in self.occupied)

    def region(self) -> Region:
        """Return all the values for which the equilibrium is claimed."""
        return self.setting.region(self.occupied, self.conditions())

    def soundness(self) -> Iterator[Condition]:
        """Yield that the equilibrium and the matrices are defined, and the states within their ranges."""
        yield from defined(self.family, self.emptied, "the disease-free ")
        yield from self.generation.defined()
        for name, value in self.state.items():
            for text, gap, relation in self.setting.within(name, value):
                yield f"{text}, free of disease", gap, relation

    def goals(self, region: Region) -> Iterator[SignGoal]:
        """Yield the hypotheses of the two theorems."""
        setting = self.setting
        yield from goals_of(region, self.soundness())
        yield from self.generation.goals(region)
        rest = evaluated(region, submatrix(self.jacobian, self.outside))
        zeros = len(self.free) + len(setting.totals)
        yield from stability_goals(region, rest, [setting.states[i] for i in self.outside], zeros)
