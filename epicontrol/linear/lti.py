"""The one way to make python-control's systems, out of reach of a user's ``control.config.defaults``.

Left to those settings, ``control.tf`` may return a discrete-time system and ``control.ss`` may drop states.
python-control is imported on first use, because it loads Matplotlib.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epicontrol.core.arrays import Array

if TYPE_CHECKING:
    import control as ct

#: The two-dimensional A, B, C and D of a state-space form.
Realization: TypeAlias = tuple[Array, Array, Array, Array]


def transfer_function(
    numerator: ArrayLike, denominator: ArrayLike, period: float = 0, **labels: str
) -> ct.TransferFunction:
    """Return ``control.tf``, in continuous time unless a sampling period is given."""
    import control as ct

    return ct.tf(numerator, denominator, period, **labels)


def state_space(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, period: float = 0, **labels: str | Sequence[str]
) -> ct.StateSpace:
    """Return ``control.ss`` with every state kept, in continuous time unless a sampling period is given."""
    import control as ct

    return ct.ss(a, b, c, d, period, remove_useless_states=False, **labels)


def companion(numerator: ArrayLike, denominator: ArrayLike) -> Realization:
    """Return the controllable canonical form of a proper transfer function.

    ``control.tf2ss`` drops leading coefficients under 1e-14 without slycot, and with it can move a slow pole
    of a high-order system into the right half-plane.
    """
    top, bottom = (np.trim_zeros(np.array(part, float, ndmin=1), "f") for part in (numerator, denominator))
    order = len(bottom) - 1
    top, bottom = np.pad(top, (order + 1 - len(top), 0)) / bottom[0], bottom / bottom[0]
    a = np.eye(order, k=-1)
    a[:1] = -bottom[1:]
    return a, np.eye(order, 1), (top - top[0] * bottom)[None, 1:], top[None, :1]


def sample(system: Realization, period: float, method: str = "tustin") -> Realization:
    """Return the matrices of ``control.sample_system``; ``LinAlgError`` if a pole has no finite image."""
    import control as ct

    if not len(system[0]):
        return system
    sampled = ct.sample_system(state_space(*system), period, method)
    return sampled.A, sampled.B, sampled.C, sampled.D
