"""Numerical roots of a vector field, by Newton's method and by implicit steps of growing length."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epicontrol.core.arrays import Array

_SETTLED = 1e-10
_NEGLIGIBLE = 1e-15


class Field(NamedTuple):
    """A vector field and its Jacobian. Rows that are not ``dynamic`` are constraints on the state."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    low: Array
    dynamic: Array


def imbalance(rates: Array, slope: Array, x: Array) -> float:
    """Return the largest net rate as a share of the flows that it is the balance of."""
    flows = np.abs(np.nan_to_num(slope, posinf=0, neginf=0)) @ np.abs(x)
    with np.errstate(all="ignore"):
        return float(np.where(rates == 0, 0, np.abs(rates) / flows).max(initial=0))


def _is_root(field: Field, x: Array) -> bool:
    return bool((x >= field.low).all()) and imbalance(field.value(x), field.slope(x), x) <= _SETTLED


def _cleaned(field: Field, x: Array, size: float) -> Array | None:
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


def newton(field: Field, x: Array, iterations: int = 60) -> Array | None:
    """Return the root that Newton's method reaches without leaving the range, if it reaches one."""
    size = float(np.abs(x).max(initial=0))
    for _ in range(iterations):
        rates, slope = field.value(x), field.slope(x)
        if not np.isfinite(rates).all():
            return None
        step = _solved(np.nan_to_num(slope, posinf=0, neginf=0), -rates)
        x = np.maximum(x + step, field.low)
        if not np.abs(x).max(initial=0) < 1e100:
            return None
        if (np.abs(step) <= 1e-11 * np.abs(x) + _NEGLIGIBLE * max(size, np.abs(x).max(initial=0))).all():
            break
    return _cleaned(field, x, float(np.abs(x).max(initial=0))) if x.any() else _cleaned(field, x, size)


def _solved(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right).astype(float)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, right)[0].astype(float)


def limit(field: Field, x: Array) -> Array | None:
    """Return the equilibrium to which the flow from ``x`` tends, if there is one."""
    rates, slope = field.value(x), field.slope(x)
    if not (np.isfinite(rates).all() and np.isfinite(slope).all()):
        return None
    if imbalance(rates, slope, x) <= 1e-14:
        return x
    end = x + _step(slope, rates)
    if not np.allclose(field.slope(end), slope, rtol=1e-9, atol=0):  # not linear, so the way there matters
        end = _followed(field, x, 0.1 / max(np.abs(slope).max(), 1e-100))
        for _ in range(3):
            if np.isfinite(field.slope(end)).all() and np.isfinite(field.value(end)).all():
                end = end + _step(field.slope(end), field.value(end))
    return _cleaned(field, end, float(max(np.abs(end).max(), np.abs(x).max())))


def _followed(field: Field, x: Array, h: float) -> Array:
    """Follow the flow by linearly implicit Euler steps, shortened wherever one would leave the range."""
    longest = 1e9 * h
    for _ in range(300):
        rates, slope = field.value(x), field.slope(x)
        if not (np.isfinite(slope).all() and np.abs(rates).max() < 1e100):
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


def positive_root(field: Field, x: Array, iterations: int = 200) -> Array | None:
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
        if change < 1e-6 and imbalance(rates[alive], slope[alive], x) < 1e-6:
            break
        h *= 4 if change < 0.5 else 2 if change < 2 else 1 if change < 8 else 0.5
    return newton(field, x)
