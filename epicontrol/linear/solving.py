"""Two small numerical tools that the time and frequency figures share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from epicontrol.core.arrays import Array


def bracketed_roots(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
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


def without_residue(total: Any, size: Any, tolerance: float = 1e-13) -> Any:
    """Zero the sums that are only what rounding left of terms of this ``size``."""
    return np.where(np.abs(total) <= tolerance * size, 0, total)
