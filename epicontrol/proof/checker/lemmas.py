"""The signs that an argument needs along its way, each shown by recorded lemmas."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from epicontrol.core.errors import located, quoted
from epicontrol.proof.checker.algebra import Poly, Ratio, times
from epicontrol.proof.checker.cover import SignGoal, check_cover, goal
from epicontrol.proof.checker.evidence import check_evidence
from epicontrol.proof.checker.parser import parse_polynomial
from epicontrol.proof.checker.reading import Unchecked, part, require, texts
from epicontrol.proof.checker.region import NON_ZERO, RELATIONS, ZERO, Fact, Region, Signs


class Lemmas:
    """The lemmas of a certificate: a list for each sign that factors do not give, in the order of need."""

    def __init__(self, records: Iterable[Unchecked]) -> None:
        self._records = iter(records)
        self._proved: set[Hashable] = set()

    def next(self, region: Region, poly: Poly, wanted: Signs) -> Unchecked:
        """Return the next list. The prover puts a search here, and records what it finds."""
        return next(self._records, None)

    def show(self, region: Region, value: Ratio, wanted: Signs, cause: str) -> Region:
        """Reject unless a function, known to be defined, has these signs. Return all that is then known."""
        poly = value.num if wanted in (ZERO, NON_ZERO) else times(value.num, value.den)
        if region.is_empty or region.signs(poly) <= wanted:
            return region
        records = self.next(region, poly, wanted)
        require(isinstance(records, list), cause)
        known = region
        with located(cause):
            for record in records:
                known = self.learn(region, known, record)
        require(known.is_empty or known.signs(poly) <= wanted, cause)
        return known

    def show_goals(self, region: Region, goals: Iterable[SignGoal]) -> None:
        """Reject unless each goal holds."""
        for name, poly, relation in goals:
            self.show(region, Ratio(poly), RELATIONS[relation], f"it is not shown that {name} {relation} 0")

    def defined(self, region: Region, value: Ratio, what: str) -> Ratio:
        """Return a function of the original quantities in the unknowns, if it never divides by zero."""
        self.show(region, region.at(Ratio(value.den)), NON_ZERO, f"a denominator of {what} may vanish")
        return region.at(value)

    def solve(self, region: Region, name: str, value: Ratio) -> Region:
        """Eliminate an unknown that is shown to equal a value."""
        require(name in region.names, f"{quoted(name)} is not an unknown")
        region = self.show(region, Ratio(value.den), NON_ZERO, f"solving for {name} may divide by zero")
        return region if region.is_empty else region.solve(name, value)

    def learn(self, region: Region, known: Region, record: Unchecked) -> Region:
        """Return what is ``known`` of a region with one more fact, shown by cases or by direct evidence."""
        poly = parse_polynomial(part(record, "polynomial", str), region.ring, region.names)
        relation = part(record, "relation", str)
        require(relation in (">", ">="), "a lemma has no known relation")
        if "given" in record:
            given = [parse_polynomial(text, region.ring, region.names) for text in texts(record, "given")]
            wide = region.widened(poly, given)
            # A lemma that comes again, on the same region, needs its cases only once.
            if (key := (str(poly), relation, wide.key)) not in self._proved:
                check_cover(wide, part(record, "cases", dict), lambda at: [lemma_goal(at, poly, relation)])
                self._proved.add(key)
        elif not known.is_empty:
            check_evidence(known, poly, RELATIONS[relation], part(record, "evidence", dict))
        return known.given([Fact(poly, RELATIONS[relation])])


def lemma_goal(region: Region, poly: Poly, relation: str) -> SignGoal:
    """Return a lemma in the unknowns of one of its cases."""
    return goal(region, "the lemma", region.at(Ratio(poly)), relation)
