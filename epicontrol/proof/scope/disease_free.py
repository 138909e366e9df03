"""The disease-free state and R0 for all parameter values, found without the model's own values."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.closed_forms import disease_free_forms
from epicontrol.analysis.reproduction.next_generation import NextGeneration, spectral_radii
from epicontrol.analysis.structure.flows import flows_of, links
from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.populations import populations
from epicontrol.analysis.structure.reduction import Reduced, jacobian_of
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.core.printing import to_text
from epicontrol.exact.graph import reachable
from epicontrol.exact.piecewise import SWITCHES
from epicontrol.exact.rational import cancelling_sums, tidy
from epicontrol.exact.rewriting import fresh_symbol
from epicontrol.model.algebra import substitute
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, exact_values, system_of
from epicontrol.proof.scope.algebra import Values, ordered, starred
from epicontrol.proof.scope.conserved import Sizes, Total, solved_for
from epicontrol.proof.scope.identity import is_zero
from epicontrol.proof.scope.parameters import ParameterSet
from epicontrol.proof.scope.sampling import meets, real_at, some_points
from epicontrol.proof.scope.singularities import at_point, require_smooth

_ZERO = sp.S.Zero


@dataclass(frozen=True)
class DiseaseFree:
    """The equilibrium without infection at which R0 is taken.

    Attributes
    ----------
    freedom
        The dimension of the continuum of such equilibria that it lies in, totals included.
    constants
        The new positive symbols, with likely values; ``conditions`` tie them to the sizes.
    choices
        What singles it out from other such equilibria; ``S(0)`` is S before any infection.
    groups
        The populations that are closed only while nobody is infected.
    """

    state: Values
    freedom: int
    constants: Values
    conditions: tuple[Relation, ...]
    choices: tuple[Relation, ...]
    groups: tuple[Total, ...]


def disease_free(
    model: Model,
    whole: Model,
    reduced: Reduced,
    sizes: Sizes,
    region: ParameterSet,
    named: Collection[sp.Symbol],
) -> DiseaseFree:
    """Return the disease-free state of ``model``, which is ``whole`` with some names fixed.

    Of a continuum it is the point that is reached when everyone starts in the first susceptible classes.
    """
    zeros = dict.fromkeys(map(sp.Symbol, model.infected), _ZERO)
    live = [sp.Symbol(name) for name in model.states if name not in reduced.counters]
    try:
        rates = {state: at_point(model.equations[state.name], zeros, region) for state in live}
    except InputError:
        raise UndecidedError("the rates are not defined where nobody is infected") from None
    healthy = [state for state in live if state not in zeros]
    sums = [sp.Matrix(mix).dot(healthy) for mix in cancelling_sums([rates[state] for state in healthy])]
    start, found = _start(whole, sums, {state: rates[state] for state in healthy}, reduced, sizes, named)
    solved = solved_for(((members, substitute(members, start)) for members in sums), healthy[::-1])
    equations = {s.name: substitute(rates[s], solved) for s in healthy if s not in solved}
    face = replace(reduced, equations=equations, eliminated={s.name: value for s, value in solved.items()})
    region = region.with_unknowns(dict.fromkeys([*sizes.constants, *found.constants]))
    region = region.with_unknowns({s: None for s in ordered(named) if s not in region.limits})
    state, is_alone = _chosen(model, whole, face, region)
    for infected in zeros:
        if not is_zero(rate := substitute(rates[infected], state), region):
            raise UndecidedError(
                f"{infected}' is {to_text(rate)} when nobody is infected, so there is no disease-free state "
                "unless an assume makes that zero"
            )
    picked = () if is_alone else (Relation(starred(s.name), "==", state[s]) for s in healthy)
    return replace(found, state=state, choices=tuple(dict.fromkeys((*found.choices, *picked))))


def _before(model: Model, state: sp.Symbol) -> sp.Symbol:
    return fresh_symbol(f"{state}_0", system_of(model).names)


def _start(
    model: Model,
    sums: Sequence[sp.Expr],
    rates: Values,
    reduced: Reduced,
    sizes: Sizes,
    named: Collection[sp.Symbol],
) -> tuple[Values, DiseaseFree]:
    """Return a state that gives each of the conserved ``sums`` its value, and what that assumes."""
    found, onward = populations(model), links(flows_of(model))
    kept = [state for state in rates if any(members.has(state) for members in sums)]
    ahead = {s: reachable([s.name], onward) for s in kept if s.name not in found.homes}
    first = [s for s in ahead if all(o.name in ahead[s] for o in ahead if s.name in ahead[o])]
    filled = {*first, *(state for state in kept if _before(model, state) in named)}
    wholes = [members for members, _ in reduced.totals]
    for members in wholes:
        if filled.isdisjoint(members.free_symbols):  # a resource, such as beds
            filled |= {s for s in kept if [total for total in wholes if total.has(s)] == [members]}
    resting = []
    for names in found.members:
        members = sp.Add(*(sp.Symbol(name) for name in names if name not in reduced.counters))
        net = sp.Add(*(rates.get(state, _ZERO) for state in members.free_symbols))
        is_open = not any(total.has(*members.free_symbols) for total in wholes)
        if is_open and members.free_symbols & filled and cancelling_sums([net]):
            resting.append(members)
    groups = sizes.of(resting)
    start = {s: _before(model, s) if s in filled else _ZERO for s in map(sp.Symbol, model.states)}
    totals = [(substitute(members, start), size) for members, size in (*reduced.totals, *groups)]
    unknowns = [start[state] for state in kept if state in filled]
    solved = solved_for(totals, sorted(unknowns, key=lambda symbol: symbol in named))
    if any(sp.expand(substitute(members, solved) - size) != 0 for members, size in totals):
        raise UndecidedError("no disease-free state was found that has the conserved totals")
    start = {state: substitute(value, solved) for state, value in start.items()}
    values = sp.Tuple(*(sp.expand(substitute(members, start)) for members in sums))
    free = [s for s in unknowns if values.has(s) or s in named]
    conditions = [
        Relation(symbol, "==", value) if symbol in named else Relation(value, ">", _ZERO)
        for symbol, value in solved.items()
        if symbol in named or value.has(*free)
    ]
    initial = {state: sp.Symbol(f"{state}(0)") for state in start}
    choices = [Relation(substitute(members, initial), "==", size) for members, size in groups]
    if len(sums) > len(totals):
        choices += [Relation(initial[s], "==", _ZERO) for s in kept if s not in filled]
    constants = dict.fromkeys(free, sp.Rational(1, len(free) + 1))
    return start, DiseaseFree({}, len(sums), constants, tuple(conditions), tuple(choices), tuple(groups))


def _chosen(model: Model, whole: Model, face: Reduced, region: ParameterSet) -> tuple[Values, bool]:
    """Return the one equilibrium at which no host is extinct, or else the one that can be stable.

    The second result says whether there was no choice. Samples only choose; the verdict names the choice.
    """
    forms, found = disease_free_forms(model, face), populations(whole)
    hosts = [members for members in found.members if set(members) & set(found.susceptible)]
    alive = [f for f in forms if all(any(f.state.get(name, 0) != 0 for name in group) for group in hosts)]
    if forms and not alive:
        raise UndecidedError(f"without infection the population grows or dies out{_balance(face, region)}")
    if not alive or any(form.free or len(form.coefficients) > 3 for form in alive):
        raise UndecidedError(f"the disease-free state has no closed form{exponent_hint(model)}")
    states = [{s: tidy(value) for s, value in state.items()} for form in alive for state in form.points()]
    if not states[1:]:
        return states[0], True
    stable = [s for s in states if any(_attracts(model, face, s, point) for point in some_points(region))]
    if len(stable) != 1:
        raise UndecidedError(
            "there are several disease-free states, and which one is stable depends on the parameters; "
            "an assume that leaves one would settle that"
        )
    return stable[0], False


def _attracts(model: Model, face: Reduced, state: Values, point: Values) -> bool:
    lows = (Relation(value, ">=", system_of(model).ranges[s.name].low) for s, value in state.items())
    if not all(meets(low, point) for low in lows if low.right.is_finite):
        return False
    entries = [real_at(entry.xreplace(state), point) for entry in face.jacobian]
    if any(entry is None for entry in entries):
        return False
    return bool(np.linalg.eigvals(np.array(entries, float).reshape(face.jacobian.shape)).real.max() < 0)


def _balance(face: Reduced, region: ParameterSet) -> str:
    """Name the assumption that would close the population."""
    states = list(map(sp.Symbol, face.states))
    for rate in (sp.Add(*face.equations.values()), *face.equations.values()):
        factor = sp.factor(rate).as_independent(*states, as_Add=False)[0]
        if factor.free_symbols and factor.free_symbols <= region.limits.keys():
            terms = sp.Add.make_args(sp.expand(sp.numer(factor)))
            losses = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
            sides = sorted((sp.Add(*terms, losses), losses), key=lambda side: (side == 0, str(side)))
            return f'; assume = "{to_text(sides[0])} = {to_text(sides[1])}" would settle that'
    return "; an assume that balances births and deaths would settle that"


def exponent_hint(model: Model) -> str:
    """Name the assumption that would fix the exponents of the states, if any is a parameter."""
    states, values = set(map(sp.Symbol, model.states)), exact_values(model)
    powers = set().union(*(rate.atoms(sp.Pow) for rate in model.equations.values()))
    exponents = (s for p in powers if p.base.free_symbols & states for s in p.exp.free_symbols if s in values)
    fixed = ", ".join(f"{symbol} = {to_text(values[symbol])}" for symbol in ordered(exponents))
    return f'; fix the exponent, as with assume = "{fixed}"' if fixed else ""


def generation_at(model: Model, state: Values, constants: Values, region: ParameterSet) -> NextGeneration:
    """Return F, V and R0 at a disease-free state."""
    rates = {name: system_of(model).expand(rate) for name, rate in new_infections(model).items()}
    losses = [rates[name] - model.equations[name] for name in model.infected]
    require_smooth([*rates.values(), *losses], state, region)
    typed = region.typed()
    plain = {dummy: symbol for symbol, dummy in typed.items()}

    def entry(slope: sp.Expr) -> sp.Expr:
        value = at_point(slope, state, region)
        return tidy(value.xreplace(typed).xreplace(plain) if value.has(*SWITCHES) else value)

    try:
        gains, transitions = (
            sp.ImmutableMatrix(jacobian_of(part, model.infected).applyfunc(entry))
            for part in (rates.values(), losses)
        )
    except (InputError, ZeroDivisionError):
        cause = f"the rates have no slope at the disease-free state{exponent_hint(model)}"
        raise UndecidedError(cause) from None
    branches = spectral_radii(gains, transitions, _regular(gains, transitions, region) or exact_values(model))
    names: Mapping[str, sp.Expr] = {symbol.name: value for symbol, value in state.items()}
    return NextGeneration(names, rates, gains, transitions, branches, {}, constants)


def scale_free(model: Model, region: ParameterSet) -> NextGeneration | None:
    """Return F, V and R0 of a population that need not rest, if they are the same at any size of it.

    That is so under standard incidence, as long as nobody leaves the susceptible classes but by infection.
    """
    found = populations(model)
    state = {s: s if s.name in found.susceptible else _ZERO for s in map(sp.Symbol, model.states)}
    empty = {s: value for s, value in state.items() if value == 0}
    region = region.with_unknowns({s: None for s in state if s not in empty})
    with suppress(InputError, UndecidedError):
        if all(is_zero(at_point(model.equations[s.name], empty, region), region) for s in empty):
            generation = generation_at(model, empty, {}, region)
            return None if sp.Tuple(*generation.F, *generation.V).has(*state) else generation
    return None


def _regular(gains: sp.Matrix, transitions: sp.Matrix, region: ParameterSet) -> Values | None:
    """Return a point at which F and V have the signs that make R0 a simple eigenvalue, and the largest."""
    size = range(gains.rows)
    entries = [*gains, *(transitions[i, j] * (1 if i == j else -1) for i in size for j in size)]
    signs = [Relation(entry, ">", _ZERO) for entry in entries if entry != 0]
    regular = (point for point in some_points(region) if all(meets(sign, point) for sign in signs))
    return next(regular, None) or next(iter(some_points(region.within(*signs)) or some_points(region)), None)
