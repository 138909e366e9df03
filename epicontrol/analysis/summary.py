"""A model's analysis in one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from epicontrol.analysis.equilibria.listing import Equilibria, Equilibrium, equilibria, formula_of
from epicontrol.analysis.reproduction.number import ReproductionNumber, reproduction_number
from epicontrol.analysis.stability.characteristic import CharacteristicPolynomial, characteristic_polynomial
from epicontrol.analysis.stability.jacobian import jacobian
from epicontrol.analysis.structure.conservation import structure
from epicontrol.analysis.structure.flows import is_small
from epicontrol.analysis.structure.reduction import read_symbols
from epicontrol.core.budget import Budget, OutOfTimeError
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.core.result import Result, plain
from epicontrol.exact.rational import length
from epicontrol.model.infected import inference_note
from epicontrol.model.model import Model, require_model, system_of
from epicontrol.model.types import Names

_LARGEST_BLOCK = 5
_LONGEST_STATE = 80


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """R0, the equilibria and their stability.

    Attributes
    ----------
    reproduction_number
        ``None`` if the model names no infected states, or if ``notes`` says why there is none.
    jacobian
        In terms of the states; ``None`` for a large model.
    polynomials
        The characteristic polynomial at each equilibrium; ``None`` where the equilibrium has no closed
        form, or a long one. `characteristic_polynomial` still tries those.
    """

    model: Model
    reproduction_number: ReproductionNumber | None
    equilibria: Equilibria
    jacobian: sp.Matrix | None
    polynomials: tuple[CharacteristicPolynomial | None, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return every part as plain data; each equilibrium holds its characteristic polynomial."""
        found = self.equilibria.to_dict()
        for equilibrium, polynomial in zip(found["equilibria"], self.polynomials, strict=True):
            equilibrium["characteristic_polynomial"] = plain(polynomial)
        head = {
            "model": self.model.name,
            "states": self.model.states,
            "reproduction_number": self.reproduction_number,
        }
        return dict(
            plain(head | found | {"jacobian": self.jacobian, "notes": [*self.notes, *found["notes"]]})
        )


def analyze(model: Model, *, symbols: Names = (), time_limit: float = 10) -> Analysis:
    """Find R0, the equilibria, the Jacobian and the characteristic polynomial at each equilibrium.

    A part that is not defined or out of reach is left out with a note, and the rest goes on.

    Parameters
    ----------
    model, symbols, time_limit
        As for `equilibria`. The time limit holds for each symbolic step.

    Returns
    -------
    Analysis
        The parts, and a note for each that is left out.

    Examples
    --------
    >>> import epicontrol as ec
    >>> analysis = ec.analyze(ec.load("sirs"))
    >>> analysis.reproduction_number.value, [found.kind for found in analysis.equilibria]
    (2.0, ['disease_free', 'endemic'])
    """
    symbols = read_symbols(require_model(model), symbols)
    found = equilibria(model, symbols=symbols, time_limit=time_limit)
    number, matrix, system = None, None, system_of(model)
    notes = [inference_note(system)] if system.is_inferred and not model.infected else []
    try:
        number = (
            reproduction_number(model, symbols=symbols, time_limit=time_limit) if model.infected else None
        )
    except (InputError, UndecidedError) as error:
        notes.append(f"There is no R0: {error}")
    try:
        matrix = jacobian(model, time_limit=time_limit) if is_small(model) else None
    except UndecidedError as error:
        notes.append(f"There is no symbolic Jacobian: {error}")
    solved = [_is_short(one) for one in found]
    budget = Budget(time_limit)
    polynomials = tuple(
        _polynomial(one, budget, notes) if known else None for one, known in zip(found, solved, strict=True)
    )
    return Analysis(model, number, found, matrix, polynomials, tuple(dict.fromkeys(notes)))


def _is_short(found: Equilibrium) -> bool:
    formula = formula_of(found)
    if formula is None or not formula.is_explicit:
        return False
    small = found.kind == "disease_free" or len(structure(found.model).states) <= _LARGEST_BLOCK
    return small and sum(map(length, formula.readable.state.values())) <= _LONGEST_STATE


def _polynomial(found: Equilibrium, budget: Budget, notes: list[str]) -> CharacteristicPolynomial | None:
    try:
        return characteristic_polynomial(found.model, found, time_limit=max(budget.remaining, 1e-3))
    except OutOfTimeError:
        notes.append("A characteristic polynomial is left out: it did not finish within the time limit.")
    except UndecidedError as error:
        notes.append(f"A characteristic polynomial is left out: {error.cause}.")
    return None
