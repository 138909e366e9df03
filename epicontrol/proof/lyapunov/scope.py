"""Reading what a user writes about a model: abbreviations, assumptions, and R0 by name."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from epicontrol.analysis.infections import require_infected
from epicontrol.analysis.next_generation import NextGeneration
from epicontrol.analysis.reduction import Reduced
from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, UndecidedError, listed, located, quoted
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.document import in_dependency_order
from epicontrol.model.grammar import Relation, parse
from epicontrol.model.model import Model, exact_initial, exact_values, system_of
from epicontrol.model.quantities import read_name
from epicontrol.proof.assumptions import read_relations
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.lyapunov.algebra import Values, cancel, linear_in, put
from epicontrol.proof.lyapunov.boundedness import populations
from epicontrol.proof.lyapunov.conserved import Sizes, conserved_sums, reduction, solved_for
from epicontrol.proof.lyapunov.region import POSITIVE, Region, admissible, assuming, relation_text
from epicontrol.proof.lyapunov.search.evaluation import meets
from epicontrol.proof.lyapunov.search.sampling import Prover, points, some_points
from epicontrol.proof.lyapunov.singularities import is_met, requirements
from epicontrol.proof.lyapunov.statement import starred
from epicontrol.proof.lyapunov.uninfected import DiseaseFree, disease_free, generation_at, scale_free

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


def without_roots(relation: Relation) -> list[Relation]:
    """Return rational comparisons that say the same as one of a root, or of a maximum, with a number."""
    left, operator, right = relation
    if left.is_number and not right.is_number:
        return without_roots(Relation(right, operator.translate(str.maketrans("<>", "><")), left))
    if isinstance(left, sp.Max) and operator.startswith("<"):
        return [part for branch in left.args for part in without_roots(Relation(branch, operator, right))]
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(left)]
    degree = math.lcm(*(exponent.q for _, exponent in powers if exponent.is_Rational))
    # An even power hides the sign of any factor that is not under a root.
    if degree > 1 and right.is_positive and all(base.is_positive or not e.is_Integer for base, e in powers):
        return [Relation(sp.Mul(*(base ** (e * degree) for base, e in powers)), operator, right**degree)]
    return [relation]


def _specialised(model: Model, assumptions: Sequence[Relation]) -> tuple[Model, Region, Values]:
    """Return the model with the names that are fixed replaced, the values left free, and the fixed ones.

    Its flows are told apart at its values, so those are made to meet the assumptions, and an input that is
    left free is moved off its resting value.
    """
    values = exact_values(model)
    region, fixed = assuming(admissible(model), [r for r in assumptions if symbols_of(r) <= values.keys()])
    if fixed:
        model = model.with_definitions({symbol.name: value for symbol, value in fixed.items()})
    preferred = {symbol: value for symbol, value in values.items() if symbol.name in model.parameters}
    if model.inputs or not all(meets(relation, values) for relation in region.given):
        point = next(points(region, preferred), {})
        model = model.with_parameters({symbol.name: value for symbol, value in point.items()})
    return model, region, fixed


class Scope:
    """A model under assumptions. An input rests unless they, or the symbols ``used``, name it.

    ``extra`` are the user's own positive constants; ``at_rest`` says that equilibria or totals will be
    needed. ``special`` is the model with the fixed names replaced, whose structure may be simpler.
    Only the resting inputs come from the model's values and, with ``shares``, the sizes of populations
    (see `Sizes`); a ``reading`` gives those sizes outright.
    All of this is symbolic work: run it under a budget.
    """

    def __init__(
        self,
        model: Model,
        assumptions: Sequence[Relation],
        used: Iterable[sp.Symbol] = (),
        extra: Iterable[sp.Symbol] = (),
        *,
        at_rest: bool = True,
        shares: bool = True,
        reading: Mapping[sp.Expr, sp.Expr] | None = None,
    ) -> None:
        self.model, self.prover, self.extra = model, Prover(), tuple(extra)
        assumed, values = symbols_of(*assumptions), exact_values(model)
        self.named = assumed | symbols_of(*used)
        is_needed = at_rest or R0 in self.named or any(symbol.name in model.states for symbol in assumed)
        self._at_rest = is_needed and system_of(model).is_autonomous
        resting = [symbol for symbol in map(sp.Symbol, model.inputs) if symbol not in self.named]
        self._stated = (*(Relation(symbol, "==", values[symbol]) for symbol in resting), *assumptions)
        with located("assume"):
            self.special, plain, self._special = _specialised(model, self._stated)
        self._plain = replace(plain, oracle=self.prover)
        self._sizes = Sizes(model, self.named, assumed, reading or {}, shares=shares)
        self.inputs = tuple(name for name in model.inputs if sp.Symbol(name) not in self._special)

    @cached_property
    def reduced(self) -> Reduced:
        """The totals that are conserved at all values that the assumptions leave, and the counters."""
        sums = conserved_sums(self.special, self.model)
        totals = [(members, put(size, self._special)) for members, size in self._sizes.of(sums)]
        return reduction(self.special, totals, self._sizes.constants)

    @cached_property
    def disease_free(self) -> DiseaseFree:
        """The equilibrium without infection."""
        require_infected(self.model, "the disease-free state")
        named = self.named.intersection(self.extra)
        found = disease_free(self.special, self.model, self.reduced, self._sizes, self._plain, named)
        return replace(found, state={s: put(value, self._special) for s, value in found.state.items()})

    @cached_property
    def generation(self) -> NextGeneration:
        """The disease-free state and the next-generation matrices."""
        free = self.disease_free
        constants = {**self._sizes.constants, **free.constants}
        region = self._plain.with_unknowns(dict.fromkeys(constants))
        return generation_at(self.special, free.state, constants, region)

    @cached_property
    def next_generation(self) -> NextGeneration:
        """The matrices of `generation` or, without a disease-free state, those that do not need one."""
        try:
            return self.generation
        except UndecidedError:
            if self._free or (found := scale_free(self.special, self._plain)) is None:
                raise
            return found

    @property
    def reproduction_number(self) -> sp.Expr:
        """R0 as a formula."""
        if self.next_generation.expression is None:
            raise UndecidedError("R0 of this model has no closed form", "State the claim without it.")
        return self.next_generation.expression

    @cached_property
    def _free(self) -> DiseaseFree | None:
        try:
            return self.disease_free if self._at_rest and self.model.infected else None
        except (InputError, UndecidedError):
            return None  # what needs it will raise the same error

    @cached_property
    def sizes(self) -> Values:
        """The new symbols for the sizes of populations, with their values."""
        if not self._at_rest:
            return {}
        return {
            **self.reduced.constants,
            **(self._free.constants if self._free else {}),
            **self._sizes.constants,
        }

    @property
    def choices(self) -> tuple[Relation, ...]:
        """What singles out the disease-free state, where there are others."""
        return (
            tuple(r._replace(right=self.resolve(r.right)) for r in self._free.choices) if self._free else ()
        )

    def other_readings(self) -> Iterable[Mapping[sp.Expr, sp.Expr]]:
        """Return the sizes that the populations could have been given by other values in the model."""
        return self._sizes.readings()

    @cached_property
    def totals(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The sum and the size of each population that is constant, and then of each that tends to a size."""
        if not self._at_rest:
            return []
        found = [(members, self.resolve(size)) for members, size in self.reduced.totals]
        live = (name for name in self.model.states if name not in self.reduced.counters)
        field = {sp.Symbol(name): self.resolve(self.model.equations[name]) for name in live}
        for group in populations(field):
            members, size = sp.Add(*group), sp.Symbol("#size")
            rate = put(sp.Add(*(field[state] for state in group)), {group[0]: size - members + group[0]})
            line = linear_in(cancel(rate), size) if group[1:] and is_rational(rate) else None
            if line and not line[1].has(*field) and self.region.signs(line[1]) == POSITIVE:
                found.append((members, line[1]))
        return found

    @cached_property
    def assumptions(self) -> tuple[Relation, ...]:
        """Everything assumed, in parameters, inputs and sizes alone."""
        totals = (*self.reduced.totals, *(self._free.groups if self._free else ())) if self._at_rest else ()
        eliminated = solved_for(totals, list(map(sp.Symbol, reversed(self.model.states))))
        plain, found = admissible(self.model, [*self.sizes, *self.extra]), list[Relation]()
        for left, operator, right in self._stated:
            sides = [sp.factor_terms(put(self._with_r0(side), eliminated)) for side in (left, right)]
            found += without_roots(Relation(sides[0], operator, sides[1]))
            # Squaring must not let in the values at which a root is not real.
            real = (r for r in requirements(*sides) if r.operator == ">=")
            found += [r for r in real if not (symbols_of(r) <= plain.limits.keys() and is_met(r, plain))]
        found += self._free.conditions if self._free else ()
        allowed = {*exact_values(self.model), *self.sizes, *self.extra}
        for relation in found:
            if strays := sorted(map(str, symbols_of(relation) - allowed)):
                cause = f"{quoted(relation_text(relation))} holds {listed(strays)}"
                raise InputError(cause, "An assumption may name parameters and inputs only.", "assume")
        return tuple(found)

    @cached_property
    def _solved(self) -> tuple[Region, Values]:
        region, fixed = assuming(admissible(self.model, [*self.sizes, *self.extra]), self.assumptions)
        region = replace(region, oracle=self.prover)
        if not some_points(region):
            cause = f"no parameter values were found that meet {listed(map(relation_text, self.assumptions))}"
            raise InputError(
                cause, "Check that the assumptions agree with each other and with the ranges.", "assume"
            )
        return region, fixed

    @property
    def region(self) -> Region:
        """The values of the parameters, inputs and constants that are left free."""
        return self._solved[0]

    @property
    def fixed(self) -> Values:
        """The names that the assumptions fix, in terms of the free ones."""
        return self._solved[1]

    @property
    def preferred(self) -> Values:
        """The model's own values, which make the most telling witness."""
        starts = {sp.Symbol(name): value for name, value in exact_initial(self.model).items() if value}
        return {**exact_values(self.model), **self.sizes, **starts, TIME: sp.S.One}

    def _with_r0(self, expression: sp.Expr) -> sp.Expr:
        return put(expression, {R0: self.reproduction_number}) if expression.has(R0) else expression

    def resolve(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression with R0 and the fixed names written out."""
        return substitute(self._with_r0(expression), self.fixed)
