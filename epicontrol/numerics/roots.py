"""Roots of equations: Newton's method, and pseudo-transient continuation (Kelley and Keyes 1998).

SciPy's ``root`` keeps to no bounds, takes no sparse Jacobian, and can report success where there is no root.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.linalg import norm

from epicontrol.core.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_SETTLED = 1e-10
_NEGLIGIBLE = 1e-15
_DIVERGED = 1e100

VectorFunction: TypeAlias = Callable[[Array], Array]
Damping: TypeAlias = Literal["none", "domain", "monotone"]


class NewtonResult(NamedTuple):
    """The last iterate, whether it is a root, and how many Jacobians it took."""

    x: Array
    converged: bool
    iterations: int


def newton(
    residual: VectorFunction,
    jacobian: Callable[[Array], Array | csc_array],
    x: Array,
    *,
    tolerance: float,
    scale: VectorFunction = np.abs,
    iterations: int = 60,
    damping: Damping = "none",
    low: Array | None = None,
    to_bound: float = 1.0,
    settled: float = 0.0,
) -> NewtonResult:
    """Solve ``residual(x) = 0`` by Newton's method.

    Parameters
    ----------
    residual, jacobian, x
        The equations, their dense or sparse Jacobian, and the start.
    tolerance, scale
        It has converged when no entry of a step exceeds ``tolerance * scale(x)``.
    iterations
        The most steps.
    damping
        ``"domain"`` halves a step until the equations are defined at its end. ``"monotone"`` shortens it
        until the next would be shorter: the natural monotonicity test of Deuflhard (2004).
    low, to_bound
        Lower bounds, and the share of its distance to one that an unknown may go in any step but the last.
    settled
        A residual under this also counts as converged, which saves the last Jacobian.

    Examples
    --------
    >>> root = newton(lambda x: x**2 - 2, lambda x: np.diag(2 * x), np.ones(1), tolerance=1e-12)
    >>> print(root.x.round(6), root.converged)
    [1.414214] True
    """
    share, value = 1.0, residual(x)
    divisor, least = (3, 1e-3) if damping == "monotone" else (2, 1e-9)
    for done in range(iterations):
        if not np.isfinite(value).all():
            return NewtonResult(x, False, done)
        if settled and np.abs(value).max() < settled:
            return NewtonResult(x, True, done)
        matrix = jacobian(x)
        if (solve := _factorized(matrix)) is None:
            return NewtonResult(x, False, done + 1)
        step, sizes = -solve(value), scale(x)
        if (np.abs(step) <= tolerance * sizes).all():
            # At a singular matrix the step may be short only because none would help.
            is_stuck = np.abs(value).max(initial=0) > 2 * (abs(matrix) @ (tolerance * sizes)).max(initial=0)
            return NewtonResult(_bounded(x, step, low, 1.0), not is_stuck, done + 1)
        while True:
            trial = _bounded(x, share * step, low, to_bound)
            if np.abs(trial).max() >= _DIVERGED:
                return NewtonResult(trial, False, done + 1)
            value = residual(trial)
            if damping == "none" or (damping == "domain" and np.isfinite(value).all()):
                share = 1.0
                break
            if damping == "monotone" and norm(solve(value) / sizes) < (1 - share / 4) * norm(step / sizes):
                share = min(1.0, 4 * share)
                break
            if (share := share / divisor) < least:
                return NewtonResult(x, False, done + 1)
        x = trial
    return NewtonResult(x, False, iterations)


def _bounded(x: Array, step: Array, low: Array | None, to_bound: float) -> Array:
    return x + step if low is None else np.maximum(x + step, to_bound * low + (1 - to_bound) * x)


def _factorized(matrix: Array | csc_array) -> VectorFunction | None:
    """Return what solves a system with this matrix; ``None`` if it is not finite, or sparse and singular."""
    if isinstance(matrix, np.ndarray):
        return partial(_solved, matrix) if np.isfinite(matrix).all() else None
    from scipy.sparse.linalg import splu  # slow to import, and most callers are dense

    try:
        return splu(matrix).solve if np.isfinite(matrix.data).all() else None
    except RuntimeError:
        return None


def _solved(matrix: Array, right: Array) -> Array:
    """Solve a dense system; a singular one by least squares."""
    try:
        return np.asarray(np.linalg.solve(matrix, right), float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(matrix, right)[0], float)


class VectorField(NamedTuple):
    """A vector field and its Jacobian. Rows that are not ``dynamic`` are constraints on the state."""

    value: VectorFunction
    slope: VectorFunction
    low: Array
    dynamic: Array


def relative_residual(rates: Array, slope: Array, x: Array) -> float:
    """Return the largest net rate as a share of the flows that it is the balance of."""
    flows = np.abs(np.nan_to_num(slope, posinf=0, neginf=0)) @ np.abs(x)
    with np.errstate(all="ignore"):
        return float(np.where(rates == 0, 0, np.abs(rates) / flows).max(initial=0))


def _is_root(field: VectorField, x: Array) -> bool:
    return bool((x >= field.low).all()) and relative_residual(field.value(x), field.slope(x), x) <= _SETTLED


def _cleaned(field: VectorField, x: Array, size: float) -> Array | None:
    """Return the root at ``x``, with what is only rounding error set to zero."""
    for share in (1e-12, _NEGLIGIBLE, 0.0):
        root = np.where(np.abs(x) <= share * size, 0.0, x)
        if _is_root(field, root):
            return root
    return None


def _step(slope: Array, rates: Array) -> Array:
    """Return Newton's step; where the Jacobian is singular, the one that keeps its invariants."""
    moving = np.flatnonzero(slope.any(axis=1))
    block, step = slope[np.ix_(moving, moving)], np.zeros(len(rates))
    if moving.size:
        directions, sizes, _ = np.linalg.svd(slope[moving])
        span = directions[:, sizes > 1e-13 * sizes[0]]
        if span.shape[1] == len(moving):
            span = np.eye(len(moving))  # no rotation, so that exact zeros stay exact
        step[moving] = span @ np.linalg.lstsq(span.T @ block @ span, -span.T @ rates[moving])[0]
    return step


def nearby_root(field: VectorField, x: Array) -> Array | None:
    """Return the root that Newton's method reaches without leaving the range, if it reaches one."""
    size = float(np.abs(x).max(initial=0))
    x = newton(
        field.value,
        lambda x: np.nan_to_num(field.slope(x), posinf=0, neginf=0),
        x,
        tolerance=1e-11,
        scale=lambda x: np.abs(x) + 1e-4 * np.abs(x).max(initial=size),
        low=field.low,
    ).x
    # The residual decides, since steps that end on a bound need not become short.
    reached = float(np.abs(x).max(initial=0))
    return _cleaned(field, x, reached or size) if reached < _DIVERGED else None


def flow_limit(field: VectorField, x: Array) -> Array | None:
    """Return the equilibrium to which the flow from ``x`` tends, if there is one."""
    rates, slope = field.value(x), field.slope(x)
    if not (np.isfinite(rates).all() and np.isfinite(slope).all()):
        return None
    if relative_residual(rates, slope, x) <= 1e-14:
        return x
    end = x + _step(slope, rates)
    if not np.allclose(field.slope(end), slope, rtol=1e-9, atol=0):  # not linear, so the way there matters
        end = _followed(field, x, 0.1 / max(np.abs(slope).max(), 1e-100))
        for _ in range(3):
            if np.isfinite(field.slope(end)).all() and np.isfinite(field.value(end)).all():
                end = end + _step(field.slope(end), field.value(end))
    return _cleaned(field, end, float(max(np.abs(end).max(), np.abs(x).max())))


def _followed(field: VectorField, x: Array, h: float) -> Array:
    """Follow the flow by linearly implicit Euler steps, shortened wherever one would leave the range."""
    longest = 1e9 * h
    for _ in range(300):
        rates, slope = field.value(x), field.slope(x)
        if not (np.isfinite(slope).all() and np.abs(rates).max() < _DIVERGED):
            break
        step = _solved(np.eye(len(x)) / h - slope, rates)
        if (x + step < field.low - 1e-12 * np.abs(x).max()).any():
            h /= 4
            continue
        x = np.maximum(x + step, field.low)
        if h >= longest and np.abs(step).max() <= 1e-7 * np.abs(x).max():
            break
        h = min(2 * h, longest)
    return x


def positive_root(field: VectorField, x: Array, iterations: int = 200) -> Array | None:
    """Follow the flow from a positive ``x`` in the logarithms of the states, then refine.

    In logarithms the disease-free state is infinitely far, so long steps cannot fall onto it.
    """
    start, h = x, 0.0
    for _ in range(iterations):
        rates, slope = field.value(x), field.slope(x)
        scaled = (slope - np.diag(field.dynamic * rates / x)) * x / x[:, None]
        if not np.isfinite(scaled).all():
            return None
        h = h or 1 / max(np.abs(scaled[field.dynamic > 0]).max(initial=0), 1e-100)
        step = _solved(np.diag(field.dynamic / h) - scaled, rates / x)
        alive = (x > 1e-14 * start) | (rates > 0)
        change = np.abs(step[alive]).max(initial=0)
        x = np.maximum(x * np.exp(np.clip(step, -2, 2)), 1e-30 * start)
        if change < 1e-6 and relative_residual(rates[alive], slope[alive], x) < 1e-6:
            break
        h *= 4 if change < 0.5 else 2 if change < 2 else 1 if change < 8 else 0.5
    return nearby_root(field, x)


def bracketed_roots(function: VectorFunction, low: Array, high: Array) -> Array:
    """Return a root in each bracket, all at once, by the Illinois method.

    SciPy's vectorised solver spends longer in setting up than these narrow brackets take to close.
    """
    if not len(low):
        return low
    kept, last = low, high
    at_kept, at_last = function(kept), function(last)
    for _ in range(60):
        gap = at_last - at_kept
        share = np.divide(at_last, gap, out=np.zeros_like(gap), where=gap != 0)
        guess = last + np.clip(share, 0, 1) * (kept - last)
        if np.all(np.abs(guess - last) <= 1e-13 * np.abs(last)):
            break
        at_guess = function(guess)
        crossed = np.sign(at_guess) != np.sign(at_last)
        kept, at_kept = np.where(crossed, last, kept), np.where(crossed, at_last, at_kept / 2)
        last, at_last = guess, at_guess
    return np.asarray(guess)
