"""R0, equilibria and stability in floating point: for large models, and for thousands of values."""

from __future__ import annotations

import math
from functools import cached_property

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epicontrol.analysis.equilibria.spectrum import count_sides, spectral_radius
from epicontrol.analysis.structure.conservation import Conservation, ModelStructure, weight_matrix
from epicontrol.analysis.structure.infections import new_infections
from epicontrol.analysis.structure.populations import populations, starting_state
from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.errors import InputError, listed
from epicontrol.exact.eigenvalues import sorted_eigenvalues
from epicontrol.model.model import Model, require_autonomous, system_of
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.system import System
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.roots import VectorField, flow_limit, nearby_root, positive_root, relative_residual


class Derivative:
    """``(x, u, p) -> `` a dense matrix, from a sparse CasADi function of ``(t, x, u, p)``."""

    def __init__(self, function: ca.Function) -> None:
        self._entries, self._shape = Evaluator(function), function.size_out(0)
        self._places = tuple(np.array(index, dtype=int) for index in function.sparsity_out(0).get_triplet())

    def __call__(self, x: Array, u: Array, p: Array) -> Array:
        matrix = np.zeros(self._shape)
        if self._places[0].size:
            matrix[self._places] = self._entries(0.0, x, u, p)
        return matrix


def _built(system: System) -> dict[tuple[sp.Expr, ...], ca.Function]:
    return {}


def derivatives(model: Model, expressions: tuple[sp.Expr, ...]) -> Derivative:
    """Return the Jacobian of expressions in the states, built once for all values of a model."""
    built, form = system_of(model).derived(_built), numeric(model)
    if expressions not in built:
        # Row by row, CasADi sweeps only each row's own graph: ten times faster with dense contacts.
        rows = (ca.jacobian(row, form.x) for row in ca.vertsplit(form.convert(expressions)))
        built[expressions] = form.function("slope", ca.vertcat(*rows))
    return Derivative(built[expressions])


class _Layout:
    """A structure as arrays. The ``live`` states are all but the counters."""

    def __init__(self, model: Model, found: ModelStructure) -> None:
        place = {state: index for index, state in enumerate(model.states)}
        self.live = np.array([place[s] for s in model.states if s not in found.counters], dtype=int)
        self.healthy = np.setdiff1d(self.live, [place[state] for state in model.infected]).astype(int)
        self.kept = np.array([place[state] for state in found.states], dtype=int)
        self.eliminated = np.array([place[total.eliminated] for total in found.totals], dtype=int)
        self.weights = weight_matrix(model, found.totals)


class SteadyStates:
    """The numerical analysis of one model, built once and then asked at any values.

    Throughout, ``u`` and ``p`` are the inputs and parameters and ``x0`` is the initial state, which
    sets the size of closed populations. Each defaults to the model's own.
    """

    def __init__(self, model: Model) -> None:
        require_autonomous(model, "an equilibrium or R0")
        self._model, self._conservation = model, Conservation(model)
        self._u, self._p, self._x0 = map(vector, (model.inputs, model.parameters, starting_state(model)))
        self._low = np.array([float(system_of(model).ranges[state].low) for state in model.states])
        self._rhs, self._populations = Evaluator(numeric(model).rhs), populations(model)
        self._layouts: dict[int, _Layout] = {}
        place = {state: index for index, state in enumerate(model.states)}
        self.infected = np.array([place[state] for state in model.infected], dtype=int)
        hosts = [m for m in self._populations.members if not set(m).isdisjoint(self._populations.susceptible)]
        self._hosts = np.array(
            [[s in members for s in model.states] for members in map(set, hosts)], dtype=float
        ).reshape(len(hosts), len(place))

    @cached_property
    def infections(self) -> ca.SX:
        """The rates of new infections, in the symbols of ``numeric(model)``."""
        return numeric(self._model).convert(new_infections(self._model).values())

    @cached_property
    def _slope(self) -> Derivative:
        return derivatives(self._model, tuple(system_of(self._model).equations.values()))

    @cached_property
    def _infection_slope(self) -> Derivative:
        return derivatives(self._model, tuple(new_infections(self._model).values()))

    def _values(self, u: Array | None, p: Array | None) -> tuple[Array, Array]:
        return self._u if u is None else u, self._p if p is None else p

    def _layout(self, u: Array, p: Array) -> _Layout:
        found = self._conservation.at(u, p)
        if id(found) not in self._layouts:
            self._layouts[id(found)] = _Layout(self._model, found)
        return self._layouts[id(found)]

    @cached_property
    def live(self) -> NDArray[np.int_]:
        """The places of the states that are no counters, at the model's own values."""
        return self._layout(self._u, self._p).live

    def residual(self, x: Array) -> float:
        """Return the largest net rate of a live state, as a share of the flows that it is the balance of."""
        return relative_residual(self.rates(x)[self.live], self.jacobian(x)[self.live], x)

    def rates(self, x: Array, u: Array | None = None, p: Array | None = None) -> Array:
        """Return the right-hand side."""
        return self._rhs(0.0, x, *self._values(u, p))

    def jacobian(self, x: Array, u: Array | None = None, p: Array | None = None) -> Array:
        """Return the Jacobian in all states."""
        return self._slope(x, *self._values(u, p))

    def fully_susceptible(self, x0: Array | None = None) -> Array:
        """Return the initial state with everyone who has met the infection susceptible again."""
        if x0 is None:
            return self._fully_susceptible.copy()
        return vector(
            self._populations.fully_susceptible(dict(zip(self._model.states, x0.tolist(), strict=True)))
        )

    @cached_property
    def _fully_susceptible(self) -> Array:
        return vector(self._populations.fully_susceptible(starting_state(self._model)))

    def disease_free_equilibrium(
        self, u: Array | None = None, p: Array | None = None, x0: Array | None = None
    ) -> Array | None:
        """Return where the `fully_susceptible` state settles; ``None`` if it grows for ever or dies out."""
        u, p = self._values(u, p)
        start, layout = self.fully_susceptible(x0), self._layout(u, p)
        field = self._field(start, layout.healthy, u, p)
        found = flow_limit(field, start[layout.healthy])
        if found is None:
            return None
        end = start.copy()
        end[layout.healthy] = found
        before, after = (self._hosts[:, layout.live] @ x[layout.live] for x in (start, end))
        return None if ((after <= 0) & (before > 0)).any() else end

    def disease_free(self, u: Array | None = None, p: Array | None = None, x0: Array | None = None) -> Array:
        """Return the state at which R0 is taken: the equilibrium or, without one, `fully_susceptible`."""
        found = self.disease_free_equilibrium(u, p, x0)
        return self.fully_susceptible(x0) if found is None else found

    def matrices(self, x: Array, u: Array | None = None, p: Array | None = None) -> tuple[Array, Array]:
        """Return F and V, the Jacobians of new infections and of transitions in the infected states."""
        transmissions = self._infection_slope(x, *self._values(u, p))[:, self.infected]
        with np.errstate(invalid="ignore"):
            return transmissions, transmissions - self.jacobian(x, u, p)[np.ix_(self.infected, self.infected)]

    def reproduction_number(
        self, u: Array | None = None, p: Array | None = None, x0: Array | None = None
    ) -> float:
        """Return the spectral radius of F/V at the disease-free state."""
        x = self.disease_free(u, p, x0)
        matrices = self.matrices(x, u, p)
        self.check_stays_free(x, u, p)
        return spectral_radius(*matrices)

    def check_stays_free(self, x: Array, u: Array | None = None, p: Array | None = None) -> None:
        """Without the infected there must be no infection, or R0 is no threshold."""
        if (np.abs(self.rates(x, u, p)[self.infected]) > 0).any():
            cause = "infection arrives even when nobody is infected, so there is no disease-free state"
            raise InputError(cause, "For R0, set the rate of imported cases to 0.")
        pulls = np.abs(np.nan_to_num(self.jacobian(x, u, p)[self.infected], posinf=0, neginf=0))
        pulls[:, self.infected] = 0
        if pulls.any():
            feeding = listed(self._model.states[index] for index in np.flatnonzero(pulls.any(axis=0)))
            cause = f"people of {feeding} become infected without any contact, so R0 is not defined"
            raise InputError(cause, "If they relapse, list that state among the infected.")

    def _field(self, base: Array, moving: NDArray[np.int_], u: Array, p: Array) -> VectorField:
        """Return the model in the ``moving`` states, with the others held as in ``base``."""
        block, x = np.ix_(moving, moving), base.copy()

        def whole(part: Array) -> Array:
            x[moving] = part
            return x

        return VectorField(
            lambda part: self._rhs(0.0, whole(part), u, p)[moving],
            lambda part: self._slope(whole(part), u, p)[block],
            self._low[moving],
            np.ones(len(moving)),
        )

    def _constrained(self, base: Array, layout: _Layout, u: Array, p: Array) -> VectorField:
        """Return the live model, in which each total, at its value in ``base``, replaces an equation."""
        free, rows = self._field(base, layout.live, u, p), np.searchsorted(layout.live, layout.eliminated)
        weights, totals = layout.weights[:, layout.live], layout.weights @ base

        def value(x: Array) -> Array:
            rates = free.value(x)
            rates[rows] = totals - weights @ x
            return rates

        def slope(x: Array) -> Array:
            matrix = free.slope(x)
            matrix[rows] = -weights
            return matrix

        free.dynamic[rows] = 0
        return free._replace(value=value, slope=slope)

    def refine(
        self, guess: Array, u: Array | None = None, p: Array | None = None, x0: Array | None = None
    ) -> Array | None:
        """Return the equilibrium that Newton reaches, with the totals of ``x0`` or else of ``guess``."""
        u, p = self._values(u, p)
        root, layout = np.array(guess if x0 is None else x0, dtype=float), self._layout(u, p)
        found = nearby_root(self._constrained(root, layout, u, p), guess[layout.live])
        if found is None:
            return None
        root[layout.live] = found
        return root

    def endemic(
        self,
        u: Array | None = None,
        p: Array | None = None,
        x0: Array | None = None,
        guess: Array | None = None,
    ) -> Array | None:
        """Return one equilibrium with infection, by preference a stable one; ``None`` if none is found."""
        u, p = self._values(u, p)
        root, layout = np.array(self._x0 if x0 is None else x0, dtype=float), self._layout(u, p)
        near = None if guess is None else self.refine(guess, u, p, root)
        if near is not None and near[self.infected].any():
            return near
        start = self.outbreak(self.disease_free(u, p, x0))
        with np.errstate(all="ignore"):
            found = positive_root(self._constrained(root, layout, u, p), start[layout.live])
        if found is None:
            return None
        root[layout.live] = found
        return root if root[self.infected].any() else None

    def outbreak(self, x: Array) -> Array:
        """Return a positive state with each population of ``x`` spread evenly over its compartments."""
        shares = (self._hosts @ x) / self._hosts.sum(axis=1) @ self._hosts
        spare = shares.mean() if shares.any() else 0.5
        return np.where(shares > 0, shares, np.where(x > 0, x, spare))

    def reduced_jacobian(self, x: Array, u: Array | None = None, p: Array | None = None) -> Array:
        """Return the Jacobian without counters, and with a state eliminated by each total."""
        layout, full = self._layout(*self._values(u, p)), self.jacobian(x, u, p)
        rows = full[layout.kept]
        with np.errstate(invalid="ignore"):
            return np.asarray(
                rows[:, layout.kept] - rows[:, layout.eliminated] @ layout.weights[:, layout.kept]
            )

    def eigenvalues(self, x: Array, u: Array | None = None, p: Array | None = None) -> ComplexArray:
        """Return the eigenvalues of `reduced_jacobian` by falling real part; NaN if it is not finite."""
        matrix = self.reduced_jacobian(x, u, p)
        finite = np.isfinite(matrix).all()
        return sorted_eigenvalues(np.linalg.eigvals(matrix) if finite else np.full(len(matrix), math.nan))

    def stable(self, x: Array, u: Array | None = None, p: Array | None = None) -> bool | None:
        """Return whether an equilibrium attracts; ``None`` where its linearization cannot tell."""
        u, p = self._values(u, p)
        matrix, system = self.reduced_jacobian(x, u, p), system_of(self._model)
        if not np.isfinite(matrix).all():
            return None
        orders = self._orders(0.0, x, u, p)[self._layout(u, p).kept] if system.orders else np.ones(1)
        if (orders == 1).all():
            return count_sides(sorted_eigenvalues(np.linalg.eigvals(matrix))).stable
        from epicontrol.analysis.equilibria.sector import caputo_stable  # SciPy is slow to import

        return caputo_stable(matrix, orders.tolist())

    @cached_property
    def _orders(self) -> Evaluator:
        form = numeric(self._model)
        return Evaluator(
            form.function("orders", ca.densify(form.convert(system_of(self._model).orders.values())))
        )
