"""The sensitivity indices of R0, from its derivatives in every input and parameter at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
import sympy as sp
from scipy import linalg

from epicontrol.analysis.equilibria.spectrum import transmitting
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.reproduction.next_generation import next_generation
from epicontrol.analysis.structure.conservation import structure
from epicontrol.analysis.structure.parameter import adjustable, start_expression
from epicontrol.core.arrays import Array
from epicontrol.core.budget import Budget
from epicontrol.core.checks import positive
from epicontrol.core.errors import InputError, UndecidedError, located, quoted
from epicontrol.core.result import Result
from epicontrol.exact.rational import tidy
from epicontrol.model.algebra import derivative
from epicontrol.model.model import Model, exact_values, system_of
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.quantities import known_name
from epicontrol.model.terms import SMALL
from epicontrol.model.types import Name, Names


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
    _time_limit: float = 20.0

    _json = "reproduction_number indices derivatives expressions"

    def __getitem__(self, name: Name) -> float:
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
    model: Model, parameters: Names | None = None, *, time_limit: float = 20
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

    Returns
    -------
    SensitivityIndices
        A mapping from names to indices, the largest in size first.

    Raises
    ------
    UndecidedError
        Where R0 has no derivative, as when two strains tie.

    References
    ----------
    N. Chitnis, J. M. Hyman and J. M. Cushing (2008), Determining important parameters in the spread of
    malaria through the sensitivity analysis of a mathematical model, Bulletin of Mathematical Biology 70,
    1272-1296.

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


def _chosen(parameters: Names | None, known: Mapping[str, object]) -> list[str]:
    if parameters is None:
        return list(known)
    entries = [parameters] if isinstance(parameters, str | sp.Symbol) else parameters
    with located("parameters"):
        if not isinstance(entries, Iterable):
            raise InputError(f"{quoted(parameters)} is not a list of names", 'Write ["beta", "gamma"].')
        return list(dict.fromkeys(known_name(entry, known, "parameter") for entry in entries))


_STEP = 1e-5


def reproduction_gradient(model: Model) -> tuple[float, Array]:
    """Return R0, and its derivatives in the inputs and then the parameters.

    With ``w`` and ``y`` the left and right null vectors of ``F - R0 V``, a change in R0 is
    ``w (dF - R0 dV) y / (w V y)``. F and V also change through the disease-free state.
    """
    steady, form = SteadyStates(model), numeric(model)
    r0, x = steady.reproduction_number(), steady.disease_free()
    if not 0 < r0 < math.inf:
        raise UndecidedError(
            f"R0 is {r0:g}, so it has no relative change", "Use values at which it is positive."
        )
    w, y = _null_vectors(*steady.matrices(x), r0)
    towards = np.zeros(len(x))
    towards[steady.infected] = y
    # F - R0 V is the Jacobian of this, in the infected states.
    pencil = (1 - r0) * steady.infections + r0 * form.f[steady.infected.tolist()]
    change = ca.jtimes(ca.dot(ca.DM(w), pencil), form.x, ca.SX(ca.DM(towards)))
    values, start = ca.vertcat(form.u, form.p), start_expression(model)
    slopes = [ca.gradient(change, form.x), ca.gradient(change, values)]
    slopes += [start, ca.jacobian(start, values), ca.jacobian(form.f, values)]
    u, p = vector(model.inputs), vector(model.parameters)
    # 0^q is 0, but its derivative in q is computed as 0*log(0).
    found = form.function("slopes", *slopes)(0, x, u, np.where(p == 0, 1e-100, p))
    by_state, direct, x0, moves_start, pushes = (part.full() for part in found)
    shifts = _shifts(model, steady, x0[:, 0], moves_start, np.nan_to_num(pushes))
    gradient = direct[:, 0] + np.nan_to_num(by_state[:, 0]) @ shifts
    _check(steady, np.r_[u, p], len(u), x0[:, 0], moves_start, gradient)
    return r0, gradient


def _null_vectors(transmissions: Array, transitions: Array, r0: float) -> tuple[Array, Array]:
    """Return ``w`` and ``y``, scaled so that ``w V y = 1``."""
    kept = transmitting(transmissions, transitions)
    stays = np.linalg.inv(transitions[np.ix_(kept, kept)])
    roots, left, right = linalg.eig(transmissions[np.ix_(kept, kept)] @ stays, left=True)
    near = np.flatnonzero(np.abs(roots - r0) <= 1e-7 * r0)
    if len(near) != 1:
        cause = f"two strains or groups tie for R0 = {r0:.6g}, so it has no derivative"
        raise UndecidedError(cause, "Change a value a little, so that one of them leads.")
    w, y, offspring = np.zeros(len(transmissions)), np.zeros(len(transmissions)), right[:, near[0]].real
    w[kept], y[kept] = left[:, near[0]].real, stays @ offspring
    return w / (w[kept] @ offspring), y


def _shifts(model: Model, steady: SteadyStates, x0: Array, moves_start: Array, pushes: Array) -> Array:
    """Return the derivatives of the disease-free state: it stays at rest, and keeps what is conserved."""
    shifts = np.zeros_like(moves_start)
    for column in np.flatnonzero(moves_start.any(axis=0)):
        step = _STEP * np.abs(x0).max() / np.abs(moves_start[:, column]).max()
        plus, minus = (
            steady.fully_susceptible(x0 + sign * step * moves_start[:, column]) for sign in (1, -1)
        )
        shifts[:, column] = (plus - minus) / (2 * step)
    gone = {*model.infected, *structure(model).counters}
    healthy = [index for index, state in enumerate(model.states) if state not in gone]
    if healthy and (x := steady.disease_free_equilibrium()) is not None:
        slope, pushes = steady.jacobian(x)[np.ix_(healthy, healthy)], pushes[healthy]
        conserved = linalg.null_space(slope.T, rcond=1e-13).T
        # A change that leaves no state of rest, such as more births than deaths, moves nothing.
        pushes[:, np.abs(conserved @ pushes).sum(axis=0) > 1e-9 * np.abs(pushes).sum(axis=0)] = 0
        conserved *= np.abs(slope).max() or 1
        shifts[healthy] = linalg.lstsq(np.r_[slope, conserved], np.r_[-pushes, conserved @ shifts[healthy]])[
            0
        ]
    return shifts


def _check(
    steady: SteadyStates, values: Array, inputs: int, x0: Array, moves_start: Array, gradient: Array
) -> None:
    """Compare with the change in R0 itself when all values fall a little, each by its own share."""
    change = -_STEP * values * np.random.default_rng(0).uniform(0.5, 1, len(values))
    r0, near, far = (
        steady.reproduction_number(moved[:inputs], moved[inputs:], x0 + moves_start @ (moved - values))
        for moved in (values, values + change, values + 2 * change)
    )
    expected = np.where(change == 0, 0, gradient) * change
    if not abs((4 * near - far - 3 * r0) / 2 - expected.sum()) <= 1e-3 * (
        np.abs(expected).sum() + _STEP * r0
    ):
        cause = "R0 jumps or has a corner at these values, so it has no derivative"
        raise UndecidedError(cause, "Look for a switch, or for births that only just balance deaths.")
