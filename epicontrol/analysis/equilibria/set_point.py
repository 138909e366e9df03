"""The steady state at which outputs have their set-points, with as many inputs free as there are outputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.analysis.structure.conservation import conserved_subspace
from epicontrol.analysis.structure.flows import sink_states
from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.terms import Splitter
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.roots import newton

#: The states, and the inputs.
SteadyPoint: TypeAlias = tuple[Array, Array]

#: The largest `SetPointSolver.residual` of a root.
RESIDUAL = 1e-9
_CONTINUATION_STEPS = 8


class SetPointSolver:
    """Solves ``f(x, u) = 0`` and ``outputs = targets`` for the states and the named inputs.

    Without outputs it finds a steady state at given inputs. Conserved totals are held.

    Attributes
    ----------
    moving
        The places of the states that must come to rest. The others are counters.
    """

    def __init__(self, model: Model, inputs: Sequence[str] = (), outputs: Sequence[sp.Expr] = ()) -> None:
        self._model, self._inputs, self._outputs = model, inputs, outputs
        form, system = numeric(model), system_of(model)
        counters = set(sink_states(system, system.derived(Splitter).states_in(sp.Tuple(*outputs))))
        self.moving = [place for place, state in enumerate(model.states) if state not in counters]
        self._free = [list(model.inputs).index(name) for name in inputs]
        unknowns = ca.vertcat(*(form.x[k] for k in self.moving), *(form.u[k] for k in self._free))
        equations = ca.vertcat(*(form.f[k] for k in self.moving), form.convert(outputs))
        both = ca.densify(ca.horzcat(equations, ca.jacobian(equations, unknowns)))
        self._linearized = Evaluator(form.function("steady", both))
        floors = [model.ranges[model.states[k]][0] for k in self.moving]
        self._low = np.array(floors + [-np.inf] * len(inputs))
        self._basis, totals = conserved_subspace(model, self.moving)
        # Newton's equations are the rates along the basis, then the totals, then the outputs.
        self._totals = np.pad(totals.T, ((0, 0), (0, len(inputs))))

    def __reduce__(self) -> tuple[type[SetPointSolver], tuple[object, ...]]:
        return SetPointSolver, (self._model, self._inputs, self._outputs)  # CasADi's buffers do not pickle

    def solve(
        self, x: Array, u: Array, p: Array, *, totals: Array, targets: Sequence[float] = ()
    ) -> SteadyPoint | None:
        """Return the root that Newton reaches from ``x`` and ``u``, with the totals of ``totals``."""
        x, u, n, held = x.copy(), u.copy(), len(self.moving), self._unknowns(totals, u)
        slope = np.empty(0)

        def equations(z: Array) -> Array:
            nonlocal slope  # one evaluation gives both
            x[self.moving], u[self._free] = z[:n], z[n:]
            values, slope = self._evaluate(x, u, p, targets)
            return np.concatenate([self._basis.T @ values[:n], self._totals @ (z - held), values[n:]])

        root = newton(
            equations,
            lambda z: np.concatenate([self._basis.T @ slope[:n], self._totals, slope[n:]]),
            self._unknowns(x, u),
            tolerance=1e-10,
            scale=self._sizes,
            low=self._low,
            to_bound=0.99,  # so that a population stays positive
        )
        if not root.converged:
            return None
        x[self.moving], u[self._free] = root.x[:n], root.x[n:]
        if self.residual(x, u, p, targets) <= RESIDUAL:
            return x, u
        # What rounding left of a zero can spoil the relative residual.
        x, u = (np.where(abs(v) < 1e-14 * abs(v).max(initial=1), 0, v) for v in (x, u))
        return (x, u) if self.residual(x, u, p, targets) <= RESIDUAL else None

    def follow(
        self, known: Sequence[Array], u: Array, p: Array, targets: Sequence[float] = ()
    ) -> SteadyPoint | None:
        """Move the steady state ``known = (x, u, p)`` to other values in small steps, on its branch."""
        x0, u0, p0 = known
        point, change = (x0, u0), (u - u0) / _CONTINUATION_STEPS
        for share in np.linspace(0, 1, _CONTINUATION_STEPS + 1)[1:]:
            moved = self.solve(point[0], point[1] + change, p0 + share * (p - p0), totals=x0, targets=targets)
            if moved is None:
                return None
            point = moved
        return point

    def search(self, targets: Sequence[float], guess: Mapping[str, float]) -> Iterator[SteadyPoint]:
        """Yield the distinct roots reached from many starts. The first has the values of ``guess``."""
        model, found = self._model, list[Array]()
        initial = np.array([model.initial.get(n, guess.get(n, 1 / len(model.states))) for n in model.states])
        p = vector(model.parameters)
        for x, u in self._starts(initial, guess):
            with np.errstate(all="ignore"):
                root = self.solve(x, u, p, totals=initial, targets=targets)
            if root and not any(np.allclose(root[0], old, 1e-6, 1e-9 * abs(old).max()) for old in found):
                found.append(root[0])
                yield root

    def residual(self, x: Array, u: Array, p: Array, targets: Sequence[float] = ()) -> float:
        """Return the largest error of an equation, relative to the size of its terms."""
        values, jacobian = self._evaluate(x, u, p, targets)
        terms = np.abs(jacobian) @ np.abs(self._unknowns(x, u))
        return float(np.max(np.abs(values) / np.maximum(terms, 1e-300), initial=0))

    def jacobian(self, x: Array, u: Array, p: Array) -> Array:
        """Return the Jacobian of the states in the directions in which they can move."""
        n = len(self.moving)
        return self._basis.T @ self._evaluate(x, u, p, ())[1][:n, :n] @ self._basis

    def eigenvalues(self, x: Array, u: Array, p: Array) -> ComplexArray:
        """Return the eigenvalues of `jacobian`, by rising real part."""
        return np.sort(np.linalg.eigvals(self.jacobian(x, u, p)).astype(complex))

    def _unknowns(self, x: Array, u: Array) -> Array:
        return np.concatenate([x[self.moving], u[self._free]])

    def _evaluate(self, x: Array, u: Array, p: Array, targets: Sequence[float]) -> tuple[Array, Array]:
        columns = self._linearized(0.0, x, u, p).reshape(len(self._low) + 1, -1)
        columns[0, columns.shape[1] - len(targets) :] -= targets
        return columns[0], columns[1:].T

    def _sizes(self, unknowns: Array) -> Array:
        """Return the size of each unknown; one that is zero gets a small share of the others' size."""
        sizes, n = np.abs(unknowns), len(self.moving)
        sizes[:n] += 1e-5 * (sizes[:n].max(initial=0) or 1) + 1e-12
        sizes[n:] += 1e-5
        return sizes

    def _starts(self, initial: Array, guess: Mapping[str, float]) -> Iterator[SteadyPoint]:
        model, moving, random = self._model, self.moving, np.random.default_rng(0)
        size, signed = np.abs(initial).max() or 1.0, self._low[: len(moving)] < 0
        x = np.array([guess.get(name, value) for name, value in zip(model.states, initial, strict=True)])
        u = np.array([guess.get(n, v) if n in self._inputs else v for n, v in model.inputs.items()])
        yield x, u
        for attempt in range(60 if len(x) <= 50 else 12):
            x, u = x.copy(), u.copy()
            # Without initial values the scale of the states is unknown.
            spread = size * 10 ** random.uniform(0, 10) if attempt % 2 and not model.initial else size
            x[moving] = spread * 10 ** random.uniform(-1 - attempt % 4, attempt % 3 / 2, len(moving))
            x[moving] *= np.where(signed & (attempt % 2 == 1), random.choice([-1, 1], len(moving)), 1)
            u[self._free] = [_random_input(model, name, random) for name in self._inputs]
            yield x, u


def _random_input(model: Model, name: str, random: np.random.Generator) -> float:
    (low, high), resting = model.ranges[name], model.inputs[name]
    if np.isfinite(high - low):
        return float(low + (high - low) * random.uniform() ** random.choice([1, 4]))
    return float(np.clip((resting or 0.1) * 10 ** random.uniform(-2, 1), low, high))
