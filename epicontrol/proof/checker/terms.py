"""Terms that are not rational. Each is a new unknown, bound by facts, with the chain rule for its derivative.

The rules are T1 to T7 of the manual's page on such terms.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import ClassVar, TypeAlias

from epicontrol.core.errors import located
from epicontrol.proof.checker.algebra import Ratio, Ring
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import RejectedError, Unchecked, distinct, only, part, require, texts
from epicontrol.proof.checker.region import ANY, POSITIVE, RELATIONS, Region, Signs, fact_of, product_signs

MAX_DECLARED = 24

#: ``value relation 0``, with a name for messages.
Condition: TypeAlias = tuple[str, Ratio, str]
Arguments: TypeAlias = Sequence[Ratio]


def signs_of(region: Region, value: Ratio) -> Signs:
    """Return the signs that a rational function may have: any, unless it is known to be defined."""
    below = region.signs(value.den)
    return ANY if 0 in below else product_signs(region.signs(value.num), below)


def is_evident(region: Region, conditions: Iterable[Condition]) -> bool:
    """Return whether some conditions hold by the signs that a region knows."""
    return all(signs_of(region, value) <= RELATIONS[relation] for _, value, relation in conditions)


def _signed(name: str, value: Ratio, signs: Signs) -> Iterator[Condition]:
    return ((name, value, relation) for relation, meant in RELATIONS.items() if meant == signs)


class Term:
    """A smooth function at rational arguments, of which only the first may vary.

    The methods take any arguments, and the value there, so that they serve at any point.

    Attributes
    ----------
    value
        The unknown that stands for it.
    holds
        The names that it depends on, through other terms too.
    """

    arity: ClassVar[int] = 1
    #: An argument, and the function's value there.
    anchor: ClassVar[tuple[int, int]]

    def __init__(self, name: str, function: str, arguments: Arguments, ring: Ring) -> None:
        self.name, self.function, self.arguments, self.ring = name, function, tuple(arguments), ring
        self.value, self.argument, self.one = ring.symbol(name), arguments[0], ring.number(1)
        self.holds: set[str] = set()

    def slope(self, value: Ratio, arguments: Arguments) -> Ratio:
        """Return the derivative by the first argument."""
        raise NotImplementedError

    def direction(self, arguments: Arguments) -> Ratio:
        """Return a constant with the sign that the derivative has throughout the domain."""
        return self.one

    def curvature(self, arguments: Arguments) -> Ratio:
        """Return a constant with the sign that the second derivative has throughout the domain."""
        raise NotImplementedError

    def domain(self, arguments: Arguments) -> Iterator[Condition]:
        """Yield what makes it defined and smooth, once the arguments are."""
        yield f"the argument of {self.name}", arguments[0], ">"

    def defined(self) -> Iterator[Condition]:
        """Yield what holds wherever it has a value."""
        yield from (("", Ratio(argument.den), "!=") for argument in self.arguments)
        is_closed = isinstance(self, Power)
        yield from ((name, value, ">=" if is_closed else r) for name, value, r in self.domain(self.arguments))

    def continuous(self, arguments: Arguments) -> Iterator[Condition]:
        """Yield what makes it defined and continuous, and its `exact` value right."""
        return self.domain(arguments)

    def exact(self, arguments: Arguments) -> Ratio | None:
        """Return the value where it is rational."""
        at, value = map(self.ring.number, self.anchor)
        return value if arguments[0] == at else None

    def facts(self, value: Ratio, arguments: Arguments) -> Iterator[Condition]:
        """Yield the sign that it has throughout the domain, if it has one."""
        yield self.name, value, ">"

    def tangent(self, value: Ratio, arguments: Arguments, other: Ratio, at: Ratio) -> Condition:
        """Return on which side of its tangent at ``at``, where it is ``other``, the function lies."""
        line = other + self.slope(other, (at, *arguments[1:])) * (arguments[0] - at)
        return f"{self.name} against a tangent", self.curvature(arguments) * (value - line), ">="

    def evident(self, region: Region) -> Iterator[Condition]:
        """Yield what the signs of its arguments say of its own value. They can be met where it has none."""
        at, there = map(self.ring.number, self.anchor)
        direction = signs_of(region, self.direction(self.arguments))
        side = product_signs(signs_of(region, self.argument - at), direction)
        yield from _signed(self.name, self.value - there, side)
        is_inside = is_evident(region, self.domain(self.arguments))
        for name, value, relation in self.facts(self.value, self.arguments):
            yield name, value, relation if is_inside else ">="


class Exponential(Term):
    """exp(x)."""

    anchor = (0, 1)

    def slope(self, value: Ratio, arguments: Arguments) -> Ratio:
        return value

    def curvature(self, arguments: Arguments) -> Ratio:
        return self.one

    def domain(self, arguments: Arguments) -> Iterator[Condition]:
        return iter(())


class Logarithm(Term):
    """log(x)."""

    anchor = (1, 0)

    def slope(self, value: Ratio, arguments: Arguments) -> Ratio:
        return self.one / arguments[0]

    def curvature(self, arguments: Arguments) -> Ratio:
        return -self.one

    def facts(self, value: Ratio, arguments: Arguments) -> Iterator[Condition]:
        return iter(())


class Power(Term):
    """x^q, for a constant q. At x = 0 it is continuous if q > 0, but need not be smooth."""

    arity, anchor = 2, (1, 1)

    def slope(self, value: Ratio, arguments: Arguments) -> Ratio:
        return arguments[1] * value / arguments[0]

    def direction(self, arguments: Arguments) -> Ratio:
        return arguments[1]

    def curvature(self, arguments: Arguments) -> Ratio:
        return arguments[1] * (arguments[1] - self.one)

    def continuous(self, arguments: Arguments) -> Iterator[Condition]:
        if arguments[0].is_zero:
            yield f"the exponent of {self.name}", arguments[1], ">"
        else:
            yield from self.domain(arguments)

    def exact(self, arguments: Arguments) -> Ratio | None:
        return arguments[0] if arguments[0].is_zero else super().exact(arguments)


#: What a general function may be said to be, in each of some of its arguments.
SHAPES = ("zero", "increasing", "decreasing", "concave")


class General(Term):
    """Any smooth function of non-negative arguments, or its derivative ``by`` one of them.

    It is positive where they all are. Its ``shape`` gives the places of those at whose zero it is
    ``zero``, of those in which its derivative is then positive or negative, and of those it is concave in.
    """

    def __init__(
        self, name: str, of: str, by: int | None, arguments: Arguments, ring: Ring, shape: dict[str, set[int]]
    ) -> None:
        super().__init__(name, f"{of}/{by}", arguments, ring)
        self.of, self.by, self.shape = of, by, shape

    def partial(self, terms: Terms, by: int | None, arguments: Arguments) -> Ratio | None:
        """Return the declared derivative by an argument, or for ``None`` the function, at some arguments."""
        key = (f"{self.of}/{by}", tuple(arguments))
        return next((t.value for t in terms.values() if (t.function, t.arguments) == key), None)

    def domain(self, arguments: Arguments) -> Iterator[Condition]:
        return ((f"an argument of {self.of}", argument, ">=") for argument in arguments)

    def exact(self, arguments: Arguments) -> Ratio | None:
        return next((arguments[k] for k in self.shape["zero"] - {self.by} if arguments[k].is_zero), None)

    def facts(self, value: Ratio, arguments: Arguments) -> Iterator[Condition]:
        return iter([(self.name, value, ">=")] if self.by is None else [])

    def signs(self, terms: Terms, region: Region) -> Iterator[Condition]:
        """Yield what the signs of its arguments say of it."""
        if not is_evident(region, self.domain(self.arguments)):
            return
        shape, by = self.shape, self.by
        unsure = {k for k, argument in enumerate(self.arguments) if signs_of(region, argument) != POSITIVE}
        relation = ">=" if unsure else ">"
        if by is None or by in shape["increasing"]:
            yield self.name, self.value, relation
        elif by in shape["decreasing"]:
            yield self.name, -self.value, relation
        if by is None or by not in shape["zero"]:
            return
        if self.arguments[by].is_zero:
            yield self.name, self.value, ">" if unsure == {by} and by in shape["concave"] else ">="
        elif by in shape["concave"] and (whole := self.partial(terms, None, self.arguments)):
            yield self.name, whole - self.arguments[by] * self.value, ">="

    def below_slope(
        self, terms: Terms, region: Region, there: Arguments, slope: Ratio
    ) -> Iterator[Condition]:
        """Yield f(x, y) <= y*f_y(x0, 0) + slope*(x - x0), if f is concave in y and increasing in x."""
        for by in self.shape["zero"] & self.shape["concave"]:
            others, here = set(range(len(there))) - {by}, self.arguments
            applies = self.by is None and len(others) <= 1 and others <= self.shape["increasing"]
            is_from_zero = there[by].is_zero and signs_of(region, here[by]) == POSITIVE
            if applies and is_from_zero and (first := self.partial(terms, by, there)):
                room = sum((slope * (here[k] - there[k]) for k in others), here[by] * first - self.value)
                yield self.name, room, ">="
                return


FUNCTIONS: dict[str, type[Term]] = {"exp": Exponential, "log": Logarithm, "power": Power}


class UndeclaredError(RejectedError):
    """A term's value at a point is not rational, and has no name."""

    def __init__(self, term: Term, arguments: Arguments) -> None:
        super().__init__(f"the value of {term.name} at the equilibrium is not declared")
        self.term, self.arguments = term, arguments


class Terms(dict[str, Term]):
    """The terms of a certificate by name. An argument holds only the terms before it."""

    def __init__(
        self,
        records: Mapping[str, Unchecked],
        ring: Ring,
        names: Mapping[str, Ratio],
        states: Collection[str],
    ) -> None:
        super().__init__()
        self.ring, self.states = ring, set(states)
        require(len(records) <= MAX_DECLARED, f"there are more than {MAX_DECLARED} terms")
        for name, record in records.items():
            known = {**names, **{other: term.value for other, term in self.items()}}
            with located(name):
                arguments = [parse(text, ring, known) for text in texts(record, "arguments")]
                term = self._read(name, record, arguments)
            term.holds = self.holds(arguments)
            self[name] = term

    def _read(self, name: str, record: Unchecked, arguments: Arguments) -> Term:
        if record.get("function") == "general":
            return self._general(name, record, arguments)
        only(record, "function arguments")
        kind = FUNCTIONS.get(function := part(record, "function", str))
        if kind is None or len(arguments) != kind.arity:
            raise RejectedError("it is no known function of so many arguments")
        require(self.states.isdisjoint(self.holds(arguments[1:])), "an exponent holds a state")
        return kind(name, function, arguments, self.ring)

    def _general(self, name: str, record: Unchecked, arguments: Arguments) -> Term:
        """Read a general function of some states, or one that is declared already, elsewhere."""
        if "of" not in record:
            only(record, f"function arguments {' '.join(SHAPES)}")
            states = distinct(record, "arguments", self.states)
            shape = {key: set(map(states.index, distinct(record, key, states))) for key in SHAPES}
            is_possible = shape["decreasing"].isdisjoint(
                shape["increasing"] | shape["zero"] | shape["concave"]
            )
            require(states and is_possible, "there is no such function")
            return General(name, name, None, arguments, self.ring, shape)
        only(record, "function arguments of by")
        first = self.get(of := part(record, "of", str))
        if not isinstance(first, General) or first.of != of or len(arguments) != len(first.arguments):
            raise RejectedError("it is no known function of so many arguments")
        states = [self.ring.text(argument.num) for argument in first.arguments]
        require(record.get("by", states[0]) in states, "it is a derivative by no argument")
        by = states.index(record["by"]) if "by" in record else None
        return General(name, of, by, arguments, self.ring, first.shape)

    def holds(self, values: Iterable[Ratio]) -> set[str]:
        """Return the names that some values depend on: terms, and what those hold."""
        names = {self.ring.names[index] for value in values for index in value.unknowns()}
        return names.union(*(self[name].holds for name in names & self.keys()))

    def among(self, names: Iterable[str]) -> list[Term]:
        """Return the terms that hold no state but these."""
        others = self.states - set(names)
        return [term for term in self.values() if others.isdisjoint(term.holds)]

    def within(self, values: Iterable[Ratio]) -> list[Term]:
        """Return the terms that some values depend on."""
        names = self.holds(values)
        return [term for name, term in self.items() if name in names]

    def derivative(self, value: Ratio, state: str) -> Ratio:
        """Return the derivative by a state, by the chain rule. It is right within the terms' domains."""
        total, used = value.derivative(self.ring.index[state]), value.unknowns()
        for name, term in self.items():
            if self.ring.index[name] in used and state in term.holds:
                for slope, argument in zip(self._slopes(term), term.arguments, strict=False):
                    total += (
                        value.derivative(self.ring.index[name]) * slope * self.derivative(argument, state)
                    )
        return total

    def _slopes(self, term: Term) -> Iterator[Ratio]:
        if not isinstance(term, General):
            yield term.slope(term.value, term.arguments)
            return
        for by in range(len(term.arguments)):
            if term.by is not None or (slope := term.partial(self, by, term.arguments)) is None:
                raise RejectedError(f"a derivative of {term.name} is not declared")
            yield slope

    def value_at(self, term: Term, arguments: Arguments) -> Ratio:
        """Return a term's value at other arguments: exact, or the term that is declared there."""
        same = (t.value for t in self.values() if (t.function, t.arguments) == (term.function, (*arguments,)))
        if (value := term.exact(arguments) or next(same, None)) is None:
            raise UndeclaredError(term, arguments)
        return value

    def at(self, point: Mapping[int, Ratio], terms: Iterable[Term]) -> dict[int, Ratio]:
        """Return a point of the states with the values of some terms there, ready to substitute."""
        found = dict(point)
        for term in terms:
            arguments = [argument.substitute(found) for argument in term.arguments]
            found[self.ring.index[term.name]] = self.value_at(term, arguments)
        return found

    def exact_at(self, point: Mapping[int, Ratio], terms: Iterable[Term]) -> dict[int, Ratio]:
        """Return a point with the values of those terms that are rational there."""
        found = dict(point)
        for term in terms:
            if value := term.exact([argument.substitute(found) for argument in term.arguments]):
                found[self.ring.index[term.name]] = value
        return found

    def bounded(self, region: Region, terms: Iterable[Term]) -> Region:
        """Return a region with what is evident there of some terms."""
        for term in terms:
            conditions = list(term.signs(self, region) if isinstance(term, General) else term.evident(region))
            region = region.given(f for _, value, r in conditions for f in fact_of(value, RELATIONS[r]))
        return region


def continuous(terms: Iterable[Term], point: Mapping[int, Ratio]) -> Iterator[Condition]:
    """Yield that some terms are defined and continuous at a point, which has their values too."""
    for term in terms:
        for argument in term.arguments:
            yield f"the denominator in {term.name}", Ratio(argument.den).substitute(point), "!="
        yield from term.continuous([argument.substitute(point) for argument in term.arguments])
