"""Condensing: the collocation program of a large model, with its states eliminated.

A dense contact matrix fills the sparse factors that IPOPT would compute. Here the states follow from the
inputs interval by interval, and IPOPT sees the inputs alone, with exact dense derivatives. The program, and
so the answer, is the same. The method is that of Bock and Plitt (1984), IFAC Proceedings 17, 1603-1608.

An interval involves the state at its start, its own states, and its inputs. The first and the last are its
causes: its own states follow from them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Unpack

import casadi as ca
import numpy as np
from scipy.linalg import lu_factor, lu_solve
from threadpoolctl import threadpool_limits

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Callbacks, Evaluator, Ipopt, IpoptSettings, NlpSolution
from epicontrol.optimal.curves import POINTS, Curves, Indices, slopes, times_in
from epicontrol.optimal.direct.transcription import Transcription

_LEAST_STATES = 24
_MOST_INPUT_VALUES = 1500
_MOST_STORED = 4e7
_CHORD_STEPS = 40
_SLOPES = slopes(POINTS[1:])


def worth_condensing(program: Transcription) -> bool:
    """Whether the states are many, and the values of the inputs few enough for dense algebra."""
    states = program.states[-1, -1, -1] + 1
    free, n = len(program.unit) - states, program.states.shape[-1]
    many = n >= _LEAST_STATES and not (program.form.statement.is_free or program.form.is_lifted)
    return bool(many and free <= _MOST_INPUT_VALUES and (free + 12 * n) * states / 3 <= _MOST_STORED)


def solve_condensed(program: Transcription, guess: Curves, **settings: Unpack[IpoptSettings]) -> NlpSolution:
    """Return the answer of the whole program; ``settings`` are those of `Ipopt`."""
    # NumPy, SciPy and IPOPT each bring a BLAS, and the idle threads of one starve the others.
    with threadpool_limits(1):
        return _solve(program, guess, settings)


def _solve(program: Transcription, guess: Curves, settings: IpoptSettings) -> NlpSolution:
    reduced, callbacks = Elimination(program, guess), Callbacks()
    causal = reduced.causal[1:]
    (rows, free), upper = causal.shape, np.tril_indices(causal.shape[1])
    values = callbacks.function(reduced.values, [free], 1 + rows)
    gradient = callbacks.function(lambda v: reduced.jacobian(v)[0], [free], free)
    jacobian = callbacks.function(lambda v: reduced.jacobian(v)[1:].T[causal.T], [free], int(causal.sum()))
    hessian = callbacks.function(lambda *both: reduced.hessian(*both)[upper], [free, 1 + rows], len(upper[0]))
    v, p, sigma, lam = (ca.MX.sym("v", size) for size in (free, 0, 1, rows))
    f, g = ca.vertsplit(values(v), [0, 1, 1 + rows])
    pattern = ca.Sparsity(
        rows, free, [0, *causal.sum(axis=0).cumsum().tolist()], np.nonzero(causal.T)[1].tolist()
    )
    curvature = ca.MX(ca.Sparsity.upper(free), hessian(v, ca.vertcat(sigma, lam)))
    derivatives = {
        "grad_f": ca.Function("grad_f", [v, p], [f, gradient(v)]),
        "jac_g": ca.Function("jac_g", [v, p], [g, ca.MX(pattern, jacobian(v))]),
        "hess_lag": ca.Function("hess_lag", [v, p, sigma, lam], [curvature]),
    }
    limits = program.limits(program.form.start, program.form.allowance)
    bounds = {
        name: ends[reduced.first if "x" in name else reduced.defects :] for name, ends in limits.items()
    }
    settings["options"] = {**settings["options"], "mumps_pivot_order": 6}  # the ordering for dense rows
    solver = Ipopt({"x": v, "p": p, "f": f, "g": g}, derivatives=derivatives, **settings)
    start, duals = reduced.w[reduced.first :], program.duals(guess)[reduced.defects :]
    at_bounds = -np.r_[1, duals] @ np.nan_to_num(reduced.jacobian(start))
    with callbacks, np.errstate(all="ignore"):
        answer = solver(x0=start, lam_g0=duals, lam_x0=at_bounds, **bounds)
    if answer.converged:
        reduced.jacobian(answer.x)
    return replace(answer, x=reduced.w, lam_g=reduced.multipliers(np.r_[1, answer.lam_g]))


class _CondensedInterval(NamedTuple):
    """``own`` gives the own states by the causes, and ``causes`` gives those by the inputs so far."""

    factors: tuple[Array, Indices]
    link: Array
    own: Array
    causes: Array


class _DenseBlocks:
    """Cuts sparse entries into dense blocks, one for each interval."""

    def __init__(self, interval: Indices, places: Indices, count: int, shape: tuple[int, int]) -> None:
        self._entries = [np.flatnonzero(interval == k) for k in range(count)]
        self._places, self._shape = [places[entries] for entries in self._entries], shape

    def __call__(self, values: Array, k: int) -> Array:
        block = np.zeros(self._shape)
        block.ravel()[self._places[k]] = values[self._entries[k]]
        return block


class Elimination:
    """The objective and the constraints as functions of ``v``: all variables but the states.

    Attributes
    ----------
    w
        All the variables, at the last ``v``.
    first, defects
        The number of states among the variables, and of defects among the constraints.
    causal
        Which of the objective and the constraints can depend on which of ``v``.
    """

    def __init__(self, program: Transcription, guess: Curves) -> None:
        self._program, form = program, program.form
        n, count = self._n, self._count = len(form.start), len(guess.x)
        self.first, self.defects = n * (3 * count + 1), program.defects.size
        self._p, self.w = np.r_[form.parameters, 0], program.pack(guess)
        self.w[:n] = form.start / program.unit[:n]
        self._inputs = program.inputs.reshape(count, -1) - self.first
        problem, derivatives = program.functions()
        arguments = [problem["x"], problem["p"]]
        gradient, jacobian = (derivatives[name](*arguments)[1] for name in ("grad_f", "jac_g"))
        both = ca.vertcat(gradient.T, jacobian)
        self._values = Evaluator(ca.Function("values", arguments, [ca.vertcat(problem["f"], problem["g"])]))
        self._first_order = Evaluator(ca.Function("first_order", arguments, [both]))
        self._second_order = Evaluator(derivatives["hess_lag"])
        self._slope = Evaluator(form.function(form.f).map(3))
        self._index(both.sparsity(), derivatives["hess_lag"].sparsity_out(0))
        self._marched = self._linearised = np.full(len(self.w) - self.first, np.nan)
        self._linearise()

    def values(self, v: Array) -> Array:
        """Return the objective and the constraints; out of reach they are NaN, and IPOPT steps back."""
        if not self._march(v):
            return np.full(len(self.causal), np.nan)
        values = self._values(self.w, self._p)
        return np.append(values[0], values[1 + self.defects :])

    def jacobian(self, v: Array) -> Array:
        """Return the derivative of `values`."""
        if not np.array_equal(v, self._linearised):
            if not self._march(v):
                return np.full(self.causal.shape, np.nan)
            self._linearise()
            self._linearised = v.copy()
        return self._reduced

    def hessian(self, v: Array, weights: Array) -> Array:
        """Return the second derivative of ``weights . values``."""
        self.jacobian(v)
        entries, n = self._second_order(self.w, self._p, weights[0], self.multipliers(weights)), self._n
        entries[self._diagonal] /= 2
        found = np.zeros((len(v), len(v)))
        for k, interval in enumerate(self._intervals):
            half = self._by_causes(self._curvature(entries, k), interval)
            half = interval.own.T @ half[n : 4 * n] + np.r_[half[:n], half[4 * n :]]
            known = interval.causes.shape[1]
            found[:known, :known] += interval.causes.T @ (half @ interval.causes)
        return found + found.T

    def multipliers(self, weights: Array) -> Array:
        """Return those of the defects, which make the Lagrangian stationary in the states; then the rest."""
        n, found, (rows, columns) = self._n, [], self._triplets
        gradient = np.bincount(columns, self._entries * np.r_[weights, 0][rows], len(self.w))
        for k, interval in reversed(list(enumerate(self._intervals))):
            own = gradient[n * (3 * k + 1) : n * (3 * k + 4)]
            found.append(-lu_solve(interval.factors, own, trans=1, check_finite=False))
            gradient[3 * n * k : n * (3 * k + 1)] += interval.link.T @ found[-1]
        return np.concatenate([*reversed(found), weights[1:]])

    def _index(self, first_order: ca.Sparsity, second_order: ca.Sparsity) -> None:
        n, count, width = self._n, self._count, 4 * self._n + self._inputs.shape[1]
        rows, columns = (np.array(part, dtype=int) for part in first_order.get_triplet())
        is_defect = (rows > 0) & (rows <= self.defects)
        k = np.where(is_defect, (rows - 1) // (3 * n), -1)
        self._defect = _DenseBlocks(
            k, (rows - 1) % (3 * n) * width + self._local(columns, k), count, (3 * n, width)
        )

        # From here on, row 0 is the objective, the constraints follow, and -1 marks a defect.
        rows = np.where(is_defect, -1, (rows - self.defects).clip(0))
        self._triplets, self._plain = (rows, columns), ~is_defect & (columns >= self.first)
        k = np.where(~is_defect & (columns < self.first), (columns - n) // (3 * n), -1)
        self._touched, places = [np.unique(rows[k == j]) for j in range(count)], np.zeros_like(rows)
        self.causal = np.zeros((first_order.size1() - self.defects, len(self.w) - self.first), dtype=bool)
        self.causal[rows[self._plain], columns[self._plain] - self.first] = True
        for j, touched in enumerate(self._touched):
            places[k == j] = np.searchsorted(touched, rows[k == j])
            self.causal[touched, : self._inputs[j, -1] + 1] = True
        shape = (max(map(len, self._touched)), 3 * n)
        self._condition = _DenseBlocks(k, places * 3 * n + (columns - n) % (3 * n), count, shape)

        # An entry between the start of an interval and its inputs belongs to that interval.
        rows, columns = (np.array(part, dtype=int) for part in second_order.get_triplet())
        home = np.where(rows < self.first, (rows - n).clip(0) // (3 * n), 0)
        decided = np.searchsorted(self._inputs[:, -1], columns - self.first)
        k = np.where(columns < self.first, home, np.maximum(home, decided)).clip(0, count - 1)
        places = self._local(rows, k) * width + self._local(columns, k)
        self._curvature, self._diagonal = _DenseBlocks(k, places, count, (width, width)), rows == columns

    def _local(self, variables: Indices, k: Indices) -> Indices:
        """Return the place of each variable among those of interval ``k``."""
        among_inputs = 4 * self._n + variables - self.first - self._inputs[k, 0]
        return np.where(variables < self.first, variables - 3 * self._n * k, among_inputs)

    def _by_causes(self, block: Array, interval: _CondensedInterval) -> Array:
        n = self._n
        return block[:, n : 4 * n] @ interval.own + np.c_[block[:, :n], block[:, 4 * n :]]  # type: ignore[no-any-return]

    def _linearise(self) -> None:
        n, (rows, columns) = self._n, self._triplets
        self._base = self.w[: self.first]
        self._entries, self._intervals = self._first_order(self.w, self._p), list[_CondensedInterval]()
        self._reduced, start = np.zeros(self.causal.shape), np.zeros((n, 0))
        self._reduced[rows[self._plain], columns[self._plain] - self.first] = self._entries[self._plain]
        for k, (inputs, touched) in enumerate(zip(self._inputs, self._touched, strict=True)):
            block = self._defect(self._entries, k)
            factors = lu_factor(block[:, n : 4 * n], check_finite=False)
            own = -lu_solve(factors, np.c_[block[:, :n], block[:, 4 * n :]], check_finite=False)
            causes = np.zeros((n + len(inputs), inputs[-1] + 1))
            causes[:n, : start.shape[1]], causes[n + np.arange(len(inputs)), inputs] = start, 1
            self._intervals.append(_CondensedInterval(factors, block[:, :n].copy(), own, causes))
            constraints = self._condition(self._entries, k)[: len(touched)]
            self._reduced[touched, : inputs[-1] + 1] += constraints @ own @ causes
            start = own[-n:] @ causes

    def _march(self, v: Array) -> bool:
        """Solve each interval for its states, by the chord method on the last factors."""
        if np.array_equal(v, self._marched):
            return True
        program = self._program
        w, t = np.r_[self._base, v] * program.unit, times_in(program.mesh, POINTS)
        u, p, shift = (
            program.shape @ w[program.inputs],
            np.tile(program.form.parameters, 3),
            np.zeros(self._n),
        )
        for k, (places, width) in enumerate(zip(program.states, np.diff(program.mesh), strict=True)):
            x, unit, before = w[places], program.unit[places[1]], w[places[-1]]
            x[1:] += shift
            for _ in range(_CHORD_STEPS):
                f = self._slope(t[k, 1:], x[1:].ravel(), u[k, 1:].ravel(), p).reshape(3, -1)
                defects = ((width * f - _SLOPES @ x) / unit).ravel()
                step = lu_solve(self._intervals[k].factors, defects, check_finite=False)
                x[1:] -= step.reshape(3, -1) * unit
                if np.abs(step).max() < 1e-12 * (1 + np.abs(x / unit).max()):
                    break
            else:
                return False
            w[places], shift = x, x[-1] - before
        self.w, self._marched = np.r_[(w / program.unit)[: self.first], v], v.copy()
        return True
