"""Checking a paper's claim: comparisons, Jacobian entries, R0, the lines of a derivative, or a region.

A statement is about all constants that meet the hypotheses, any state ``S`` and any point ``S_star``
within the ranges that meet the ``given`` comparisons, with the rates of the ``resting`` states zero at the
point. Each claim holds wherever its formulas and the rates are defined.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from epicontrol.core.errors import quoted
from epicontrol.proof.checker.algebra import Ratio, determinant
from epicontrol.proof.checker.cover import goal
from epicontrol.proof.checker.lemmas import Lemmas
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import RejectedError, Unchecked, distinct, only, part, require, texts
from epicontrol.proof.checker.region import (
    NON_NEGATIVE,
    NON_POSITIVE,
    NON_ZERO,
    POSITIVE,
    RELATIONS,
    ZERO,
    Fact,
    Region,
    Signs,
    fact_of,
)
from epicontrol.proof.checker.setting import GLOBAL, Condition, Setting, facts_of, star

CLAIM = "claim"
#: The keys of each form of claim. The first names the form.
FORMS = ("holds", "rests", "entry is", "R0 power", "function lines", "invariant attracting")


def form_of(claim: Unchecked) -> str:
    """Return the form of a claim, which must have just the keys of that form."""
    for keys in map(str.split, FORMS):
        if isinstance(claim, dict) and set(claim) == set(keys):
            return keys[0]
    raise RejectedError("a claim has no known form")


class ClaimArgument:
    """The parts of a check, in their order. The search for evidence calls them too."""

    def __init__(self, document: Unchecked, lemmas: Lemmas) -> None:
        self.setting = setting = Setting(document | {"kind": GLOBAL})
        self.lemmas, self.statement, self.ring = lemmas, setting.statement, setting.ring
        only(self.statement, "held assumptions sizes counters given resting claims")
        require(not setting.terms, "the rates of a claim are not rational")
        require(not self.statement["counters"], "a state is left out")
        self.unknowns = [*setting.states, *map(star, setting.states)]
        self.names = setting.names | setting.symbols(self.unknowns)
        self.field = setting.places(setting.equations)
        self.point = setting.places({name: self.names[star(name)] for name in setting.states})
        self.zero = self.ring.number(0)

    def region(self) -> Region:
        """Return all that the statement is about."""
        setting, conditions = self.setting, list(self.setting.hypotheses())
        for name in setting.states:
            for value in (self.names[name], self.names[star(name)]):
                conditions += setting.within(name, value)
        conditions += [setting.comparison(text, self.names) for text in texts(self.statement, "given")]
        for name in distinct(self.statement, "resting", setting.states):
            conditions.append(("", setting.equations[name].substitute(self.point), "=="))
        return setting.region(self.unknowns, conditions)

    def step(self, region: Region, step: Unchecked) -> Region:
        """Eliminate an unknown by one of the equations."""
        require(not region.is_empty, "no values meet the hypotheses")
        return self.lemmas.solve(region, part(step, "solve", str), region.read(part(step, "value", str)))

    def check(self, region: Region) -> None:
        """Reject unless every claim holds on the region."""
        require(not region.is_empty, "no values meet the hypotheses")
        require(part(self.statement, "claims", list), "nothing is claimed")
        for claim in self.statement["claims"]:
            form = form_of(claim)
            if form == "holds":
                text, value, relation = self.setting.comparison(part(claim, form, str), self.names)
                self._show(region, value, RELATIONS[relation], f"{quoted(text)} does not follow")
            elif form == "rests":
                (rate,) = self._rates([claim[form]])
                self._show(region, rate.substitute(self.point), ZERO, f"{claim[form]}' is not zero there")
            elif form == "entry":
                require(len(texts(claim, form)) == 2, "an entry has not one row and one column")
                rate, _ = self._rates(claim[form])
                slope = rate.derivative(self.ring.index[claim[form][1]]).substitute(self.point)
                self._show(region, slope - self._read(claim["is"]), ZERO, "an entry is not the Jacobian's")
            elif form == "R0":
                self._reproduction_number(region, self._read(claim[form]), part(claim, "power", int))
            elif form == "function":
                self._derivative(region, part(claim, form, str), texts(claim, "lines"))
            else:
                self._region(region, texts(claim, form), part(claim, "attracting", list))

    def _read(self, text: Unchecked) -> Ratio:
        return parse(text, self.ring, self.names)

    def _rates(self, states: Sequence[Unchecked]) -> list[Ratio]:
        require(all(name in self.setting.states for name in states), "a claim names no state")
        return [self.setting.equations[name] for name in states]

    def _show(self, region: Region, value: Ratio, wanted: Signs, cause: str) -> None:
        """Show a sign wherever a function is defined."""
        if not region.is_empty:
            below, value = region.at(Ratio(value.den)), region.at(value)
            require(not below.is_zero, "a denominator is always zero")
            self.lemmas.show(region.given([Fact(value.den, NON_ZERO)]), value, wanted, cause)

    def _along(self, value: Ratio) -> Ratio:
        """Return the derivative along solutions."""
        held = sorted(value.unknowns() & self.field.keys())
        return sum((value.derivative(state) * self.field[state] for state in held), self.zero)

    def _reproduction_number(self, region: Region, value: Ratio, power: int) -> None:
        """The eigenvalues of F V^-1 are zeros and the roots of z^power = value, so they have one modulus."""
        setting, infected = self.setting, self.setting.infected
        require(0 < power <= len(infected), "the power of R0 is out of range")
        new = setting.table(setting.model, "new_infections", infected, setting.states)

        def slopes(rates: Iterable[Ratio]) -> list[list[Ratio]]:
            rows = ([rate.derivative(self.ring.index[name]) for name in infected] for rate in rates)
            return [[region.at(entry.substitute(self.point)) for entry in row] for row in rows]

        gains, losses = slopes(new.values()), slopes(new[n] - setting.equations[n] for n in infected)
        z, scale = Ratio(self.ring.gens[self.ring.z]), determinant(losses)
        pencil = [[z * v - f for v, f in zip(*rows, strict=True)] for rows in zip(losses, gains, strict=True)]
        expected = scale * z ** (len(infected) - power) * (z**power - region.at(value))
        require(not scale.is_zero, "V is singular")
        require(determinant(pencil) == expected, "R0 is not that of the next-generation matrix")
        self._show(region, value, NON_NEGATIVE, "the formula of R0 may be negative")

    def _derivative(self, region: Region, function: str, lines: Sequence[str]) -> None:
        """Each line is ``= formula`` or ``<= formula``, and continues the one before it."""
        arguments: list[Ratio] = []
        spare = {self.ring.index[name] for name in self.ring.spare}

        def logarithm(argument: Ratio) -> Ratio:
            require(
                not argument.is_zero and spare.isdisjoint(argument.unknowns()), "a logarithm is not plain"
            )
            if argument not in arguments:
                arguments.append(argument)
            require(len(arguments) <= len(spare), "there are more logarithms than auxiliary names")
            return self.ring.symbol(self.ring.spare[arguments.index(argument)])

        value = parse(function, self.ring, self.names, logarithm)
        last = self._along(value)
        for name, argument in zip(self.ring.spare, arguments, strict=False):
            last += value.derivative(self.ring.index[name]) * self._along(argument) / argument
        require(lines and spare.isdisjoint(last.unknowns()), "the derivative is not a rational function")
        for number, line in enumerate(lines, start=1):
            sign, _, text = line.partition(" ")
            require(sign in ("=", "<="), f"line {number} starts with neither = nor <=")
            value, wanted = self._read(text), ZERO if sign == "=" else NON_NEGATIVE
            self._show(region, value - last, wanted, f"line {number} does not follow")
            last = value

    def _region(self, region: Region, bounds: Sequence[str], pulls: Sequence[Unchecked]) -> None:
        """Nagumo's condition on each side; then a linear differential inequality for each that attracts."""
        statement, setting = self.statement, self.setting
        require(not (statement["given"] or statement["resting"]), "a region is claimed of some states only")
        require(not region.solved, "a region is claimed after an unknown was eliminated")
        sides = [self._side(text) for text in bounds]
        walls = [wall for name in setting.states for wall in setting.within(name, self.names[name])]
        self._invariant(region.given(facts_of(sides)), [*sides, *walls])
        if not pulls:
            return
        self._invariant(region, walls)
        region = region.given(facts_of(side for side in sides if side[2] == "=="))
        earlier: list[Ratio] = []
        for pull in pulls:
            require(part(pull, "side", str) in bounds, "what attracts is no side of the region")
            only(pull, "side rate weights")
            text, room, relation = self._side(pull["side"])
            rate, *weights = map(setting.read, (part(pull, "rate", str), *texts(pull, "weights")))
            require(relation != "==" and len(weights) == len(earlier), f"{quoted(text)} has no valid pull")
            self._constant(region, rate, POSITIVE, "the rate of a pull may not be positive")
            slack = self._along(room) + rate * room
            for weight, other in zip(weights, earlier, strict=True):
                self._constant(region, weight, NON_NEGATIVE, "the weight of a pull may be negative")
                slack -= weight * other
            beyond = region.given(fact_of(room, NON_POSITIVE))
            self._show(beyond, slack, NON_NEGATIVE, f"solutions may not approach {text}")
            earlier.append(room)

    def _constant(self, region: Region, value: Ratio, wanted: Signs, cause: str) -> None:
        self.lemmas.show(region, self.lemmas.defined(region, value, "a pull"), wanted, cause)

    def _side(self, text: str) -> Condition:
        """Return a side, closed. An open one is kept by a smooth field whenever the closed one is."""
        _, room, relation = self.setting.comparison(text, self.setting.symbols(self.setting.states))
        is_linear = all(room.derivative(state).unknowns().isdisjoint(self.field) for state in self.field)
        require(is_linear, f"{quoted(text)} is not linear in the states")
        return text, room, "==" if relation == "==" else ">="

    def _invariant(self, region: Region, sides: Iterable[Condition]) -> None:
        for text, room, relation in sides:
            require(relation != ">", "the range of a state has an open end")
            face, cause = self._face(region, room), f"solutions may cross the side {text}"
            inward = Ratio(goal(region, text, self._along(room)).poly)
            self._show(face, inward, RELATIONS[relation], cause)

    def _face(self, region: Region, room: Ratio) -> Region:
        """Return the part where a linear function is zero, without one of its states if that is plain."""
        face = region.given([Fact(room.num, ZERO)])
        for state in sorted(room.unknowns() & self.field.keys(), reverse=True):
            slope = room.derivative(state)
            if not face.is_empty and 0 not in region.signs(slope.num) | region.signs(slope.den):
                name = self.ring.names[state]
                try:
                    return face.solve(name, self.names[name] - room / slope)
                except RejectedError:
                    break
        return face


def check_claim(document: Unchecked, lemmas: Lemmas) -> None:
    """Reject unless every claim follows from the equations."""
    argument, evidence = ClaimArgument(document, lemmas), part(document, "evidence", dict)
    only(evidence, "solved signs")
    region = argument.region()
    for step in part(evidence, "solved", list):
        region = argument.step(region, step)
    argument.check(region)


def claim_sentences(document: Unchecked) -> dict[str, str]:
    """Return what a well-formed statement says, and of which values."""
    statement, model = document["statement"], document["model"]
    given = [f"{name} = {value}" for name, value in statement["held"].items()]
    given += [f"{name} > 0" for name in statement["sizes"]]
    given += [*statement["assumptions"], *statement["given"]]
    given += [f"{name}' = 0 at the starred point" for name in statement["resting"]]
    claim = " ".join(_sentences(statement["claims"])) + f" This assumes {', '.join(given)}." * bool(given)
    scope = (
        f"It holds for all values of {', '.join([*model['parameters'], *model['inputs']])} and of the "
        "states, starred or not, within their ranges, wherever the formulas and the rates are defined."
    )
    return {"claim": claim.replace("==", "="), "scope": scope}


def _sentences(claims: Iterable[Mapping[str, Unchecked]]) -> Iterator[str]:
    for claim in claims:
        value = claim[form := form_of(claim)]
        if form == "holds":
            yield f"{value}."
        elif form == "rests":
            yield f"{value}' = 0 at the starred point."
        elif form == "entry":
            yield f"The derivative of {value[0]}' by {value[1]} at the starred point is {claim['is']}."
        elif form == "R0":
            power = f", to the power {claim['power']}," * (claim["power"] != 1)
            yield f"The spectral radius of F V^-1 at the starred point{power} is {value}."
        elif form == "function":
            yield f"Along solutions, the derivative of ({value}) {' '.join(claim['lines'])}."
        else:
            yield f"No solution leaves the states' ranges{' with ' * bool(value)}{', '.join(value)}."
            if sides := [pull["side"] for pull in claim["attracting"]]:
                totals = " that keeps those equations" * any("==" in text for text in value)
                yield f"Every solution{totals} that lasts for all time approaches {', '.join(sides)}."
