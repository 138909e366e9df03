"""The equilibria of a model: the list, each entry, and the choice between exact and numerical search."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, overload

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.closed_forms import KINDS, kind_of
from epicontrol.analysis.equilibria.exact import FoundEquilibrium, exact_equilibria
from epicontrol.analysis.equilibria.formulas import Formula, Formulas, GeneralFormulas
from epicontrol.analysis.equilibria.general import formulas_note
from epicontrol.analysis.equilibria.search import STARTS, is_searched, searched_equilibria
from epicontrol.analysis.equilibria.spectrum import equilibrium_type
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.cache import cached_for
from epicontrol.analysis.structure.conservation import structure
from epicontrol.analysis.structure.flows import is_small
from epicontrol.analysis.structure.populations import populations, size_note, starting_state
from epicontrol.analysis.structure.reduction import read_symbols
from epicontrol.core.arrays import ComplexArray
from epicontrol.core.budget import Budget
from epicontrol.core.checks import choice, positive
from epicontrol.core.errors import InputError, UndecidedError, listed
from epicontrol.core.result import Result, plain
from epicontrol.model.algebra import exact
from epicontrol.model.model import Model, require_autonomous, require_values
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import PartlyKnown, no_values
from epicontrol.model.types import Names


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Result):
    """A steady state, or a continuum of them, with its linear stability.

    While the model lacks values it has its kind and formulas alone: reading a state raises `InputError`,
    there are no eigenvalues, ``stable`` is ``None`` and ``type`` is ``"unknown"``.

    Attributes
    ----------
    kind
        ``"disease_free"``, ``"endemic"``, or ``"boundary"`` when infection is present but absent from a
        strain or group. It is ``"equilibrium"`` in a model that names no infected states.
    state
        The value of every state. A counter has its initial value, and its rate is in ``growth``.
    eigenvalues
        Of the Jacobian without conserved totals and counters, by falling real part. They are NaN
        where the rates have no derivative.
    stable
        Whether it is asymptotically stable; ``None`` when the linearization cannot tell. A Caputo
        model is judged by Matignon's condition.
    type
        ``"node"``, ``"saddle"``, ``"spiral"``, ``"centre"``, or ``"degenerate"`` with a zero eigenvalue
        or no derivative.
    feasible
        Whether every state is within its range.
    free
        Of a continuum, the states that can be chosen. All else then describes one point of it: without
        infection, the one at which R0 is taken.
    exact
        The states but for counters as rationals, when they are rational and were found exactly.
    residual
        The largest net rate at ``state``, as a share of the flows that it is the balance of.
    """

    model: Model
    kind: str
    state: Mapping[str, float]
    eigenvalues: ComplexArray
    stable: bool | None
    type: str
    feasible: bool
    free: tuple[str, ...]
    exact: Mapping[str, sp.Rational] | None
    growth: Mapping[str, float]
    residual: float
    _formulas: Formulas
    _place: int

    _json = "kind state eigenvalues stable type feasible free growth residual expressions formulas polynomial"

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the formulas as plain data; ``None`` for a number that cannot be known."""
        if not self.model.missing:
            return super().to_dict()
        known = ("kind", "free", "expressions", "formulas", "polynomial")
        return {key: plain(getattr(self, key)) if key in known else None for key in self._json.split()}

    @property
    def _formula(self) -> Formula | None:
        return self._formulas.found[self._place]

    @property
    def expressions(self) -> Mapping[str, sp.Expr] | None:
        """The states but for counters in terms of the parameters; ``None`` without a closed form."""
        formula = self._formula
        if formula is None or not formula.is_explicit:
            return None
        return {name: expression.xreplace(formula.root) for name, expression in formula.form.state.items()}

    @property
    def formulas(self) -> Mapping[str, sp.Expr] | None:
        """The same in terms of R0 and, if there is a `polynomial`, of its root."""
        return self._formula.readable.state if self._formula else None

    @property
    def polynomial(self) -> sp.Expr | None:
        """The polynomial, in a state or in the force ``lambda``, at whose root the formulas hold."""
        return self._formula.readable.polynomial if self._formula else None


@dataclass(frozen=True, repr=False, eq=False)
class Equilibria(Result, Sequence[Equilibrium]):
    """The feasible equilibria, as a sequence with the disease-free ones first.

    Index it by position, or by kind: ``found["endemic"]`` is the only endemic equilibrium, or the only
    stable one. ``plot("S", "I")`` draws the phase plane.

    Attributes
    ----------
    infeasible
        The isolated real equilibria with a state outside its range, such as a negative population.
    complete
        Whether it is certain that there are no other feasible ones.
    method
        ``"exact"`` or ``"numeric"``; ``"symbolic"`` while the model lacks values.
    totals
        Each conserved sum of states, with its value.
    counters
        The states that feed back into nothing, and need not come to rest.
    notes
        What was assumed, and what was computed instead of a complete list.
    """

    model: Model
    _feasible: tuple[Equilibrium, ...]
    infeasible: tuple[Equilibrium, ...]
    complete: bool
    method: str
    totals: Mapping[sp.Expr, float]
    counters: tuple[str, ...]
    notes: tuple[str, ...]

    _json = "equilibria=_feasible infeasible complete method totals counters notes"

    def __len__(self) -> int:
        return len(self._feasible)

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self._feasible)

    @overload
    def __getitem__(self, key: int | str) -> Equilibrium: ...
    @overload
    def __getitem__(self, key: slice) -> list[Equilibrium]: ...
    def __getitem__(self, key: int | str | slice) -> Equilibrium | list[Equilibrium]:
        return self._named(key) if isinstance(key, str) else list(self._feasible)[key]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def _named(self, name: str) -> Equilibrium:
        kind = choice(name.replace("-", "_").replace(" ", "_"), KINDS, "kind of equilibrium")
        alike = [found for found in self if kind in (found.kind, "equilibrium")]
        stable = [found for found in alike if found.stable]
        susceptible = structure(self.model).susceptible
        sizes = [(found.formulas or {}) if self.model.missing else found.state for found in alike]
        populated = [
            f for f, size in zip(alike, sizes, strict=True) if all(size[s] != 0 for s in susceptible)
        ]
        for candidates in (alike, populated if kind == "disease_free" else [], stable):
            if len(candidates) == 1:
                return candidates[0]
        words = kind.replace("_", "-").replace("equilibrium", "feasible")
        require_values(self.model, f"singling out the {words} equilibrium")
        if alike:
            cause = f"there are {len(alike)} {words} equilibria, of which {len(stable)} are stable"
            raise InputError(cause, "Pick one from the list of ec.equilibria(model), and pass that.")
        cause = (
            f"the model has no {words} equilibrium" if self.complete else f"no {words} equilibrium was found"
        )
        others = listed(dict.fromkeys(found.kind for found in self)) or "none"
        raise InputError(
            f"{cause} at these values", f"Change the parameters, or use one that it has: {others}."
        )


def formula_of(equilibrium: Equilibrium) -> Formula | None:
    """Return the closed form of an equilibrium, with what it assumes; ``None`` if none was found."""
    return equilibrium._formula


def equilibrium_label(result: Equilibrium) -> str:
    """Return the kind and the verdict in words, as in "endemic, stable spiral"."""
    kind = {"disease_free": "disease-free", "equilibrium": ""}.get(result.kind, result.kind)
    if not result.feasible:
        return "not feasible"
    if result.free:
        return f"{kind} continuum".strip()
    if result.model.missing:
        return kind or "equilibrium"
    verdict = {True: "stable ", False: "unstable ", None: ""}[result.stable] + result.type
    if result.stable is None:
        verdict += " (linearization undecided)"
    elif result.model.orders:
        verdict = verdict.split()[0] + " (Matignon)"
    return f"{kind}, {verdict}" if kind else verdict


def equilibria(model: Model, *, symbols: Names = (), time_limit: float = 10) -> Equilibria:
    """Find the equilibria at the model's values, with their eigenvalues and stability.

    The list is complete and each verdict exact when the rates are algebraic in the states. Otherwise,
    and for large models, it comes from a numerical search and ``complete`` is false.

    Parameters
    ----------
    model
        Its inputs stay at their resting values. If parameters have no values yet, there are formulas alone.
    symbols
        Inputs to keep as symbols in the formulas. Others that rest at 0 or 1 are replaced by that.
    time_limit
        Seconds for the exact solution, and again for the formulas when they are first used.

    Returns
    -------
    Equilibria
        The feasible ones as a sequence, and whether it is complete.

    Examples
    --------
    >>> import epicontrol as ec
    >>> free, endemic = ec.equilibria(ec.load("seir"))
    >>> free.stable, endemic.stable, endemic.type
    (False, True, 'spiral')
    >>> endemic.formulas["I"]
    mu*(R0 - 1)/beta
    """
    require_autonomous(model, "an equilibrium")
    listing = _general_equilibria if model.missing else _equilibria
    return listing(model, read_symbols(model, symbols), positive(time_limit, "time_limit"))


class _Listing(NamedTuple):
    found: list[FoundEquilibrium]
    method: str
    doubt: str = ""


def _equilibria(model: Model, symbols: tuple[str, ...], time_limit: float) -> Equilibria:
    steady, shape = SteadyStates(model), structure(model)
    found, method, doubt = cached_for(
        model, (_listing, time_limit), lambda: _listing(model, steady, time_limit)
    )
    found = sorted(
        found, key=lambda f: (KINDS.index(_kind(model, f)), _prevalence(model, f), list(f.state.values()))
    )
    formulas = Formulas(model, symbols, time_limit, found)
    formulas = cached_for(model, (Formulas, symbols, time_limit), lambda: formulas)
    every = [_equilibrium(model, steady, one, formulas, place) for place, one in enumerate(found)]
    return Equilibria(
        model,
        tuple(one for one in every if one.feasible),
        tuple(one for one in every if not one.feasible),
        complete=not doubt,
        method=method,
        totals={total.expression: float(total.value) for total in shape.totals},
        counters=shape.counters,
        notes=tuple(note for note in (doubt, size_note(model) if shape.totals else "") if note),
    )


def _general_equilibria(model: Model, symbols: tuple[str, ...], time_limit: float) -> Equilibria:
    if not is_small(model):
        raise no_values(
            model.missing, f"a model of {len(model.states)} states is too large for formulas, so it"
        )
    make = partial(GeneralFormulas, model, symbols, time_limit)
    formulas, shape = cached_for(model, (GeneralFormulas, symbols, time_limit), make), structure(model)
    state = PartlyKnown(dict.fromkeys(model.states), model.missing)
    blank = Equilibrium(
        model, "", state, np.empty(0, complex), None, "unknown", True, (), None, {}, np.nan, formulas, 0
    )
    found = tuple(
        replace(blank, kind=formula.form.kind, free=formula.form.free, _place=place)
        for place, formula in enumerate(formulas.found)
        if formula
    )
    notes = (
        formulas_note(model),
        "Each is feasible only where its states are in range, and there may be others without a closed form.",
        size_note(model) if shape.totals else "",
    )
    totals = {total.expression: float(total.value) for total in shape.totals if model.initial}
    return Equilibria(model, found, (), False, "symbolic", totals, shape.counters, tuple(filter(None, notes)))


def _listing(model: Model, steady: SteadyStates, time_limit: float) -> _Listing:
    reason = f"with {len(model.states)} states the model is too large for exact algebra"
    if is_small(model):
        anchor = _anchor(model, steady)
        try:
            found, complete = Budget(time_limit).run(
                lambda: exact_equilibria(model, anchor), "the exact solution"
            )
        except UndecidedError as error:
            reason = error.cause
        else:
            doubt = (
                "The list may be incomplete: a family of solutions has no feasible point that could be found."
            )
            return _Listing(found, "exact", "" if complete else doubt)
    tried = (
        ["the disease-free state", "the state at which a large outbreak settles"] if model.infected else []
    )
    tried += [f"Newton's method from {STARTS} starts"] if is_searched(model) else []
    doubt = f"The list may be incomplete: {reason}. Computed instead, in floating point: {'; '.join(tried)}."
    return _Listing(searched_equilibria(model), "numeric", doubt)


def _anchor(model: Model, steady: SteadyStates) -> Mapping[str, sp.Rational]:
    """Return the point by which a continuum without infection is shown: that of R0, or else the start."""
    if not model.infected:
        return starting_state(model)
    start, settled = populations(model).fully_susceptible(starting_state(model)), steady.disease_free()
    if np.array_equal(settled, vector(start)):
        return start
    return dict(zip(model.states, map(exact, settled.tolist()), strict=True))


def _kind(model: Model, found: FoundEquilibrium) -> str:
    return kind_of(model, {name for name, value in found.state.items() if value == 0})


def _prevalence(model: Model, found: FoundEquilibrium) -> float:
    return sum(found.state[name] for name in model.infected)


def _equilibrium(
    model: Model, steady: SteadyStates, found: FoundEquilibrium, formulas: Formulas, place: int
) -> Equilibrium:
    start = starting_state(model)
    state = {name: found.state.get(name, float(start[name])) for name in model.states}
    x, counts = vector(state), found.counts
    rates = dict(zip(model.states, steady.rates(x).tolist(), strict=True))
    return Equilibrium(
        model,
        _kind(model, found),
        state,
        found.eigenvalues.copy(),
        stable=None if counts is None else steady.stable(x) if model.orders else counts.stable,
        type="degenerate" if counts is None else equilibrium_type(found.eigenvalues, counts),
        feasible=found.feasible,
        free=found.free,
        exact=found.exact,
        growth={name: rate for name, rate in rates.items() if name not in found.state},
        residual=steady.residual(x),
        _formulas=formulas,
        _place=place,
    )
