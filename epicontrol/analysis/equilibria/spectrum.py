"""What eigenvalues say: about stability, and about the next generation."""

from __future__ import annotations

import math

import numpy as np

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.exact.graph import reachable
from epicontrol.exact.routh_hurwitz import Counts

#: A real part within this share of the largest eigenvalue cannot be told from zero in floating point.
_ROUNDING = 1e-11
_SPLIT_REMEDY = "Check the infected states, and give their new infections in [new_infections]."


def count_sides(eigenvalues: ComplexArray) -> Counts:
    """Count computed eigenvalues by side."""
    margin = _ROUNDING * np.abs(eigenvalues).max(initial=0)
    right, left = int((eigenvalues.real > margin).sum()), int((eigenvalues.real < -margin).sum())
    return Counts(right, len(eigenvalues) - right - left, left)


def equilibrium_type(eigenvalues: ComplexArray, counts: Counts) -> str:
    """Name the phase portrait of a linearization."""
    turning = np.abs(eigenvalues.imag) > 1e-7 * np.abs(eigenvalues)
    if counts.right and counts.left:
        return "saddle"
    if counts.axis:
        on_axis = slice(counts.right, counts.right + counts.axis)
        return "centre" if turning[on_axis].all() and not counts.right else "degenerate"
    return "spiral" if turning.any() else "node"


def transmitting(transmissions: Array, transitions: Array) -> list[int]:
    """Return the infected states that infect, or lead to one that does, given where F and V are not 0."""
    feeders = {row: np.flatnonzero(entries).tolist() for row, entries in enumerate(transitions)}
    return sorted(reachable(np.flatnonzero(np.any(transmissions, axis=0)).tolist(), feeders))


def spectral_radius(transmissions: Array, transitions: Array) -> float:
    """Return R0 from F and V, refusing a pair for which it would be no threshold."""
    if not (np.isfinite(transmissions).all() and np.isfinite(transitions).all()):
        cause = "the rates have no derivative at the disease-free state, so R0 is not defined"
        raise UndecidedError(cause, "Look for a power of the infected below 1, or an empty population.")
    noise = 1e-10 * max(np.abs(transmissions).max(), np.abs(transitions).max())
    if (transmissions < -noise).any():
        raise InputError("a rate of new infections is negative near the disease-free state", _SPLIT_REMEDY)
    if (transitions - np.diag(np.diag(transitions)) > noise).any():
        raise InputError("a transition takes from one infected state in proportion to another", _SPLIT_REMEDY)
    kept = transmitting(transmissions, transitions)
    transmissions, transitions = transmissions[np.ix_(kept, kept)], transitions[np.ix_(kept, kept)]
    try:
        stays = np.linalg.inv(transitions)
    except np.linalg.LinAlgError:
        return math.inf  # someone stays infectious for ever
    if (stays < -1e-9 * np.abs(stays).max(initial=0)).any():
        raise InputError("the infected multiply even without new infections", _SPLIT_REMEDY)
    entered = np.flatnonzero(transmissions.any(axis=1))
    return float(np.abs(np.linalg.eigvals(transmissions[entered] @ stays[:, entered])).max(initial=0))
