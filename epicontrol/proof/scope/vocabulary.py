"""Reading what a user writes about a model: abbreviations, comparisons, and R0 by name."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy as sp

from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, listed, located
from epicontrol.model.algebra import substitute
from epicontrol.model.document import in_dependency_order
from epicontrol.model.grammar import Relation, parse
from epicontrol.model.model import Model, system_of
from epicontrol.model.quantities import read_name
from epicontrol.proof.assumptions import read_relations
from epicontrol.proof.scope.algebra import starred

MAX_STATES = 40
#: Of a formula with its abbreviations written out: its symbols and operations, and how deep they nest.
MAX_SIZE, MAX_DEPTH = 20_000, 100
#: The model's reproduction number, until it is needed. Its assumption sets it apart from a user's own ``R0``.
R0 = sp.Symbol("R0", positive=True)


class Vocabulary:
    """The names that a user's formulas may hold, and what each stands for."""

    def __init__(self, model: Model, definitions: Any = None, symbols: Iterable[str] = ()) -> None:
        if len(model.states) > MAX_STATES:
            cause = f"the model has {len(model.states)} states, and exact algebra is limited to {MAX_STATES}"
            raise InputError(cause, "Use the model without its strata.", "model")
        self.model, self.names = model, {*system_of(model).names, *symbols}
        with located("definitions"):
            sources = {read_name(key): source for key, source in table(definitions, "").items()}
            if taken := sorted(self.names & sources.keys()):
                raise InputError(f"{listed(taken)} already has a meaning", "Choose another name.")
        self._meanings: dict[sp.Symbol, sp.Expr] = {}
        self._extents: dict[sp.Basic, tuple[int, int]] = {}
        system = system_of(model)
        for name, expression in (*system.definitions.items(), *system.outputs.items()):
            self._extents[sp.Symbol(name)] = self._extent(expression)
        with located("model"):
            for rate in system.equations.values():
                self._require_small(rate)
        if model.infected and "R0" not in self.names | sources.keys():
            self._meanings[sp.Symbol("R0")] = R0
        self.names |= {*sources, *map(str, self._meanings), *(starred(state).name for state in model.states)}
        parsed = {}
        for name, source in sources.items():
            with located(f"definitions.{name}"):
                parsed[name] = parse(source, self.names)
        with located("definitions"):
            for name, expression in in_dependency_order(parsed).items():
                self._meanings[sp.Symbol(name)] = self._written_out(expression)
                self._extents[sp.Symbol(name)] = self._extent(expression)

    def _extent(self, node: sp.Basic) -> tuple[int, int]:
        """Return the size and the depth that an expression would have if it were written out."""
        if node not in self._extents:
            sizes, depths = zip((0, 0), *map(self._extent, node.args), strict=True)
            # sympy studies the signs in a comparison, again for each one that is nested in it.
            effort = 4 if isinstance(node, sp.Min | sp.Max | sp.Abs | sp.Rel) else 1
            self._extents[node] = (1 + effort * sum(sizes), 1 + max(depths))
        return self._extents[node]

    def _require_small(self, expression: sp.Expr) -> None:
        """Reading comes before any time limit, and nested abbreviations can double at each step."""
        size, depth = self._extent(expression)
        if size > MAX_SIZE or depth > MAX_DEPTH:
            cause = f"written out, a formula is past the limit of {MAX_SIZE:,} parts or {MAX_DEPTH} levels"
            raise InputError(cause, "Nest fewer definitions.")

    def _written_out(self, expression: sp.Expr) -> sp.Expr:
        self._require_small(expression)
        return substitute(system_of(self.model).expand(expression), self._meanings)

    def expression(self, source: Any) -> sp.Expr:
        """Return a formula with every abbreviation written out."""
        return self._written_out(parse(source, self.names))

    def relations(self, source: Any) -> tuple[Relation, ...]:
        """Return comparisons, given in any of the forms of ``assume``, with abbreviations written out."""
        found = read_relations(source, self.names)
        return tuple(Relation(self._written_out(a), sign, self._written_out(b)) for a, sign, b in found)


def symbols_of(*parts: sp.Basic | Relation) -> set[sp.Symbol]:
    """Return the symbols of expressions and comparisons."""
    sides = (
        side for part in parts for side in ((part.left, part.right) if isinstance(part, Relation) else [part])
    )
    return set().union(*(side.free_symbols for side in sides))
