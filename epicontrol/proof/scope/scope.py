"""A model under assumptions: its parameter values, totals, disease-free state and R0, all in symbols."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from epicontrol.analysis.reproduction.next_generation import NextGeneration
from epicontrol.analysis.structure.infections import require_infected
from epicontrol.analysis.structure.reduction import Reduced
from epicontrol.core.errors import InputError, UndecidedError, listed, located, quoted
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, exact_initial, exact_values, system_of
from epicontrol.proof.assumptions import relation_text
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.scope.algebra import Values, cancel, linear_in, put
from epicontrol.proof.scope.conserved import Sizes, conserved_sums, linked_groups, reduction, solved_for
from epicontrol.proof.scope.disease_free import DiseaseFree, disease_free, generation_at, scale_free
from epicontrol.proof.scope.parameters import POSITIVE, ParameterSet, admissible, assuming
from epicontrol.proof.scope.sampling import Prover, meets, points, some_points
from epicontrol.proof.scope.singularities import is_met, requirements
from epicontrol.proof.scope.vocabulary import R0, symbols_of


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


def _specialised(model: Model, assumptions: Sequence[Relation]) -> tuple[Model, ParameterSet, Values]:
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
        for group in linked_groups(field):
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
    def _solved(self) -> tuple[ParameterSet, Values]:
        region, fixed = assuming(admissible(self.model, [*self.sizes, *self.extra]), self.assumptions)
        region = replace(region, oracle=self.prover)
        if not some_points(region):
            cause = f"no parameter values were found that meet {listed(map(relation_text, self.assumptions))}"
            raise InputError(
                cause, "Check that the assumptions agree with each other and with the ranges.", "assume"
            )
        return region, fixed

    @property
    def region(self) -> ParameterSet:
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
