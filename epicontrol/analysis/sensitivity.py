"""How strongly R0 answers to each parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp

from epicontrol.analysis.dial import adjustable
from epicontrol.analysis.gradient import reproduction_gradient
from epicontrol.analysis.next_generation import next_generation
from epicontrol.analysis.rational import tidy
from epicontrol.analysis.terms import SMALL
from epicontrol.core.budget import Budget
from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError, UndecidedError, located, quoted
from epicontrol.core.result import Result, plain
from epicontrol.model.algebra import derivative
from epicontrol.model.model import Model, exact_values, system_of
from epicontrol.model.quantities import known_name


@dataclass(frozen=True, repr=False, eq=False)
class SensitivityIndices(Result, Mapping[str, float]):
    """The normalized sensitivity indices of R0, as a mapping from names to numbers.

    Attributes
    ----------
    reproduction_number : float
        R0 at the model's values.
    indices : dict of float
        ``(p/R0) dR0/dp``, the largest in size first: 1 % more of ``p`` changes R0 by that many per cent.
    derivatives : dict of float
        ``dR0/dp``, which also speaks for an input that rests at 0. It is NaN where R0 jumps.
    """

    model: Model
    reproduction_number: float
    indices: Mapping[str, float]
    derivatives: Mapping[str, float]
    _time_limit: float = field(default=20.0)

    def __getitem__(self, name: Any) -> float:
        return self.indices[known_name(name, self.indices, "parameter")]

    def __iter__(self) -> Iterator[str]:
        return iter(self.indices)

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def expressions(self) -> dict[str, sp.Expr]:
        """The indices as formulas; empty where R0 has no closed form within the time limit.

        Where R0 is the largest of several numbers, they are those of the one that leads.
        """
        if len(self.model.states) > SMALL or system_of(self.model).groups:
            return {}
        try:
            return Budget(self._time_limit).run(self._formulas, "the sensitivity indices")
        except UndecidedError:
            return {}

    def _formulas(self) -> dict[str, sp.Expr]:
        model = self.model
        generation = next_generation(model, tuple(name for name, value in model.inputs.items() if value))
        if generation.expression is None:
            return {}
        values = {**exact_values(model), **generation.constants}
        r0 = max(generation.branches, key=lambda branch: complex(branch.xreplace(values)).real)
        formulas = {}
        for name, index in self.indices.items():
            formula = tidy(sp.Symbol(name) * _logarithmic(r0, sp.Symbol(name)))
            # A size that stands in R0 as a constant may hide a parameter: such a formula is left out.
            if abs(complex(formula.xreplace(values)) - index) <= 1e-6 * max(abs(index), 1):
                formulas[name] = formula
        return formulas

    def to_dict(self) -> dict[str, Any]:
        """Return R0, and the indices as numbers and as formulas."""
        names = ("reproduction_number", "indices", "derivatives", "expressions")
        return {name: plain(getattr(self, name)) for name in names}


def _logarithmic(product: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate the logarithm factor by factor, so that roots and common factors cancel."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
    return sp.Add(
        *(
            exponent * derivative(base, symbol) / base + derivative(exponent, symbol) * sp.log(base)
            for base, exponent in powers
        )
    )


def sensitivity_indices(
    model: Model, parameters: Iterable[Any] | None = None, *, time_limit: float = 20
) -> SensitivityIndices:
    """Return the normalized sensitivity index of R0, ``(p/R0) dR0/dp``, for each parameter and input.

    The numbers are derivatives of the next-generation eigenvalue, for a model of any size, and include
    the move of the disease-free state.

    Parameters
    ----------
    model
        With its infected states named.
    parameters
        Names of parameters and inputs; by default all. In a stratified model, an unstratified name
        gives the answer to a change in every group.
    time_limit
        Seconds for the formulas, which are worked out when first asked for.

    Raises
    ------
    UndecidedError
        Where R0 has no derivative, as when two strains tie.

    Examples
    --------
    >>> import epicontrol as ec
    >>> result = sensitivity_indices(ec.load("seir"))
    >>> round(result["gamma"], 4), result.expressions["gamma"]
    (-0.9862, -gamma/(gamma + mu))
    """
    members = adjustable(model)
    names = _chosen(parameters, members)
    time_limit = positive(time_limit, "time_limit")
    r0, gradient = reproduction_gradient(model)
    values = {**model.inputs, **model.parameters}
    slopes = dict(zip(values, gradient.tolist(), strict=True))
    # Rounding leaves the indices that cancel, such as that of a population's size, at exactly 0.
    indices = {
        name: round(sum(values[m] * slopes[m] for m in members[name] if values[m]) / r0, 12) + 0.0
        for name in names
    }
    order = sorted(names, key=lambda name: -round(abs(indices[name]), 9))
    derivatives = {name: math.fsum(slopes[member] for member in members[name]) for name in order}
    return SensitivityIndices(model, r0, {name: indices[name] for name in order}, derivatives, time_limit)


def _chosen(parameters: Any, known: Mapping[str, object]) -> list[str]:
    if parameters is None:
        return list(known)
    entries = [parameters] if isinstance(parameters, str | sp.Symbol) else parameters
    with located("parameters"):
        if not isinstance(entries, Iterable):
            raise InputError(f"{quoted(parameters)} is not a list of names", 'Write ["beta", "gamma"].')
        return list(dict.fromkeys(known_name(entry, known, "parameter") for entry in entries))
