"""The basic reproduction number."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epicontrol.analysis.equilibria.closed_forms import value_of
from epicontrol.analysis.equilibria.general import formulas_note, in_general_position
from epicontrol.analysis.equilibria.points import resolve_point
from epicontrol.analysis.equilibria.spectrum import spectral_radius
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.reproduction.next_generation import NextGeneration, next_generation
from epicontrol.analysis.structure.flows import is_small
from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.populations import size_note
from epicontrol.analysis.structure.reduction import read_symbols
from epicontrol.analysis.structure.values import float_matrix
from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget
from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError, UndecidedError, listed
from epicontrol.core.result import Result, plain
from epicontrol.model.infected import inference_note
from epicontrol.model.model import Model, exact_values, require_autonomous, require_values, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.quantities import PartlyKnown, no_values
from epicontrol.model.types import Names, Point


@dataclass(frozen=True, repr=False, eq=False)
class ReproductionNumber(Result):
    """The spectral radius of F/V. The value is computed at once, and the algebra when first used.

    Attributes
    ----------
    state
        Where it is taken: the disease-free state, unless ``at`` gave another.
    notes
        What was assumed.
    """

    model: Model
    _value: float
    state: Mapping[str, float]
    notes: tuple[str, ...]
    _matrices: tuple[Array, Array]
    _is_basic: bool
    _symbols: tuple[str, ...]
    _time_limit: float

    _json = "value expression constants state notes"

    @property
    def value(self) -> float:
        """The number; ``float(result)`` gives it too. It raises `InputError` while a value is missing."""
        require_values(self.model, "the value of R0")
        return self._value

    def __float__(self) -> float:
        return self.value

    @cached_property
    def _algebra(self) -> NextGeneration | str:
        """The symbolic form, which must give the value; or else why there is none."""
        if not is_small(self.model):
            return f"with {len(self.model.states)} states the model is too large for symbolic algebra"
        at = None if self._is_basic else self._in_states()
        try:
            found = Budget(self._time_limit).run(
                lambda: next_generation(self.model, self._symbols, at), "the algebra"
            )
        except UndecidedError as error:
            return error.cause
        values = {
            **exact_values(in_general_position(self.model)),
            **found.constants,
            **self._state_constants(),
        }
        radii = [math.inf if branch is sp.oo else value_of(branch, values) for branch in found.branches]
        if radii and not math.isclose(max(radii), self._value, rel_tol=1e-6, abs_tol=1e-12):
            return "the general formula does not hold at these values"
        return found

    def _in_states(self) -> dict[str, sp.Expr]:
        return {name: sp.Symbol(name) if value else sp.S.Zero for name, value in self.state.items()}

    def _state_constants(self) -> dict[sp.Symbol, sp.Expr]:
        return {} if self._is_basic else {sp.Symbol(n): sp.Rational(x) for n, x in self.state.items() if x}

    @property
    def expression(self) -> sp.Expr | None:
        """R0 in terms of the parameters; ``None`` without a closed form, or for a large model."""
        return None if isinstance(self._algebra, str) else self._algebra.expression

    @cached_property
    def F(self) -> sp.Matrix:
        """The Jacobian of new infections in the infected states; in numbers where there is no algebra."""
        return float_matrix(self._matrices[0]) if isinstance(self._algebra, str) else self._algebra.F

    @cached_property
    def V(self) -> sp.Matrix:
        """The Jacobian of the other flows out of the infected states, like `F`."""
        return float_matrix(self._matrices[1]) if isinstance(self._algebra, str) else self._algebra.V

    @property
    def new_infections(self) -> Mapping[str, sp.Expr]:
        """The rate of new infections into each infected state, as given or as inferred."""
        return new_infections(self.model)

    @property
    def constants(self) -> dict[str, float]:
        """The value of each symbol of `expression` that is no parameter, such as the population N."""
        known = (
            {} if isinstance(self._algebra, str) else {**self._algebra.constants, **self._state_constants()}
        )
        used = set() if self.expression is None else self.expression.free_symbols
        sizes = {symbol.name: float(value) for symbol, value in known.items() if symbol in used}
        return {} if self.model.missing and not self.model.initial else sizes

    def to_dict(self) -> dict[str, Any]:
        """Return the value and, for a small model, the matrices as plain data."""
        matrices = ("new_infections", "F", "V") if is_small(self.model) else ()
        if self.model.missing:
            names = ("expression", "constants", "notes", *matrices)
            return {"value": None, "state": None} | {name: plain(getattr(self, name)) for name in names}
        return super().to_dict() | {name: plain(getattr(self, name)) for name in matrices}


def derivation_of(number: ReproductionNumber) -> tuple[bool, NextGeneration | str]:
    """Return whether a number is the basic one, and its algebra or else why there is none."""
    return number._is_basic, number._algebra


def reproduction_number(
    model: Model, *, at: Point | None = None, symbols: Names = (), time_limit: float = 10
) -> ReproductionNumber:
    """Compute R0 from the next-generation matrix.

    In a closed population everyone who has met the infection is first counted as susceptible again.

    Parameters
    ----------
    model
        It must name its infected states. Inputs stay at their resting values. If parameters have no
        values yet, there is the formula alone.
    at
        Another state without infection, such as ``{"S": 0.6, "R": 0.4}``, for the effective number
        there. The expression is then in terms of the states.
    symbols
        Inputs to keep as symbols in the algebra. Others that rest at 0 or 1 are replaced by that.
    time_limit
        Seconds for the algebra.

    Returns
    -------
    ReproductionNumber
        The value, with the formula and the matrices F and V.

    References
    ----------
    P. van den Driessche and J. Watmough (2002), Reproduction numbers and sub-threshold endemic equilibria for
    compartmental models of disease transmission, Mathematical Biosciences 180, 29-48.

    Examples
    --------
    >>> import epicontrol as ec
    >>> r0 = ec.reproduction_number(ec.load("seir"))
    >>> r0.expression, round(r0.value, 5)
    (beta*sigma/((gamma + mu)*(mu + sigma)), 3.95866)
    """
    require_autonomous(model, "R0")
    new_infections(model)
    options = read_symbols(model, symbols), positive(time_limit, "time_limit")
    at = None if isinstance(at, str) and at == "disease_free" else at
    if at is not None:
        require_values(model, "an effective reproduction number")
    if model.missing:
        return _formula_alone(model, *options)
    steady = SteadyStates(model)
    notes = [inference_note(system_of(model))] if system_of(model).is_inferred else []
    if at is None:
        settled = steady.disease_free_equilibrium()
        x = steady.fully_susceptible() if settled is None else settled
        steady.check_stays_free(x)
        if settled is None:
            notes.append(
                "Without infection the population grows or dies out and has no equilibrium, "
                "so R0 is taken at the start, with everyone susceptible."
            )
        if not model.initial and not np.allclose(x, steady.disease_free(x0=2 * steady.fully_susceptible())):
            notes.append(size_note(model))
    else:
        x = vector(_without_infection(model, at))
    state, matrices = dict(zip(model.states, x.tolist(), strict=True)), steady.matrices(x)
    return ReproductionNumber(
        model, spectral_radius(*matrices), state, tuple(notes), matrices, at is None, *options
    )


def _formula_alone(model: Model, symbols: tuple[str, ...], time_limit: float) -> ReproductionNumber:
    """Return R0 of a model that lacks values. The formula is still checked in numbers, on a twin."""
    twin = in_general_position(model)
    found = reproduction_number(twin, symbols=symbols, time_limit=time_limit)
    notes = [size_note(model) if note == size_note(twin) else note for note in found.notes]
    state = PartlyKnown(dict.fromkeys(model.states), model.missing)
    number = replace(found, model=model, state=state, notes=(formulas_note(model), *notes))
    if isinstance(reason := number._algebra, str):
        raise UndecidedError(
            f"R0 has no formula: {reason}", no_values(model.missing, "Its value").args[0] + "."
        )
    return number


def _without_infection(model: Model, at: Point) -> dict[str, float]:
    state = resolve_point(
        model, {**dict.fromkeys(model.infected, 0), **at} if isinstance(at, Mapping) else at
    )
    if present := [name for name in model.infected if state[name]]:
        cause = f"a reproduction number is taken where nobody is infected, but {listed(present)} is not 0"
        raise InputError(cause, "Give the uninfected states alone.", "at")
    return state
