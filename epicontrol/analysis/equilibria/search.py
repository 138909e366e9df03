"""Equilibria by Newton's method, where exact algebra is out of reach. It may miss some."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from epicontrol.analysis.equilibria.exact import FoundEquilibrium
from epicontrol.analysis.equilibria.spectrum import count_sides
from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.conservation import lifting, structure
from epicontrol.analysis.structure.populations import starting_state
from epicontrol.core.arrays import Array
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import vector
from epicontrol.model.terms import SMALL
from epicontrol.numerics.roots import relative_residual

STARTS = 150


def is_searched(model: Model) -> bool:
    """Whether a model is small enough for many starts."""
    return len(model.states) <= SMALL


def searched_equilibria(model: Model) -> list[FoundEquilibrium]:
    """Return the disease-free state, the state that an outbreak settles at, and what other starts reach."""
    steady = SteadyStates(model)
    low, high = np.array([system_of(model).ranges[state].floats() for state in model.states]).T
    roots: list[tuple[Array, FoundEquilibrium]] = []
    with np.errstate(all="ignore"):
        for x in _roots(model, steady):
            if x is None or (x < low).any() or (x > high).any():
                continue
            if not any(_is_same(x, other, found, steady.infected) for other, found in roots):
                eigenvalues = steady.eigenvalues(x)
                counts = count_sides(eigenvalues) if np.isfinite(eigenvalues).all() else None
                free = _free_states(model, steady, x) if counts and counts.axis else ()
                state = {model.states[i]: float(x[i]) for i in steady.live}
                roots.append((x, FoundEquilibrium(state, eigenvalues, counts, free)))
    return [found for _, found in roots]


def _roots(model: Model, steady: SteadyStates) -> Iterator[Array | None]:
    start = vector(starting_state(model))
    if model.infected:
        settled = steady.disease_free_equilibrium()
        yield settled if settled is not None and not steady.rates(settled)[steady.infected].any() else None
        yield steady.endemic()
    if is_searched(model):
        size = np.maximum(steady.outbreak(steady.disease_free()), np.abs(start))
        signed = np.array([model.ranges[state][0] < 0 for state in model.states])
        random = np.random.default_rng(0)
        for guess in (start, 0 * start):
            yield steady.refine(guess, x0=start)
        for number in range(STARTS):
            guess = size * 10 ** random.uniform(-(1 + number % 5), 1, len(size))
            guess[steady.infected] *= random.random(len(steady.infected)) < 0.8
            yield steady.refine(guess * np.where(signed, random.choice([-1, 1], len(size)), 1), x0=start)


def _is_same(x: Array, other: Array, found: FoundEquilibrium, infected: NDArray[np.int_]) -> bool:
    if found.free and np.array_equal(x[infected] > 0, other[infected] > 0):
        return True
    return bool(np.allclose(x, other, rtol=1e-5, atol=1e-10 * np.abs(other).max()))


def _free_states(model: Model, steady: SteadyStates, x: Array) -> tuple[str, ...]:
    """Return states that chart the continuum through ``x``; none if a singular point is isolated."""
    found = structure(model)
    _, sizes, directions = np.linalg.svd(steady.reduced_jacobian(x))
    null = directions[sizes <= 1e-11 * sizes[0]]
    kept = [model.states.index(state) for state in found.states]
    lift = lifting(model).astype(float)
    push = 1e-3 * (np.abs(x).max() or 1) * (np.linspace(1, 2, len(null)) @ null)
    push[np.abs(push) < 1e-9 * np.abs(push).max()] = 0
    moved = x + lift @ push
    for _ in range(8):
        rates, slope = steady.rates(moved)[kept], steady.reduced_jacobian(moved)
        if (
            not np.isfinite(slope).all()
            or relative_residual(rates, slope, np.abs(moved[kept]) + np.abs(push).max()) < 1e-13
        ):
            break
        moved = moved - lift @ np.linalg.lstsq(slope, rates, rcond=1e-10)[0]
    if not np.linalg.norm((moved - x)[kept]) > np.linalg.norm(push) / 2:
        return ()
    free = []
    for _ in range(len(null)):
        weights = np.linalg.norm(null, axis=0)
        free.append(int(np.argmax(weights > 0.5 * weights.max())))
        column = null[:, free[-1]] / weights[free[-1]]
        null = null - np.outer(column, column @ null)
    return tuple(found.states[index] for index in sorted(free))
