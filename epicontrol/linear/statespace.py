"""From matrices to poles and zeros, and to a model of lower order.

Without slycot, ``control.ss2tf`` invents zeros near infinity out of rounding, which spoil the margins, and
``control.minreal`` and ``control.balanced_reduction`` do not run.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csgraph

from epicontrol.core.arrays import Array, ComplexArray, Mask
from epicontrol.core.errors import ConvergenceError
from epicontrol.linear.lti import companion
from epicontrol.linear.transfer import Matrices, Transfer, monic, pade, tidy, without_residue

#: A sum this much smaller than its terms is 0.
_CANCELLED = 1e-12


def modes(a: Array) -> ComplexArray:
    """Return the eigenvalues, block by block, with those at the origin exactly 0."""
    if not len(a):
        return tidy([])
    count, labels = csgraph.connected_components(a != 0, connection="strong")
    blocks = (np.flatnonzero(labels == label) for label in range(count))
    return tidy(np.concatenate([_block_modes(a[np.ix_(block, block)]) for block in blocks]))


def _block_modes(a: Array) -> ArrayLike:
    """Deflate null vectors first: a double integrator's eigenvalues would come out at 1e-8."""
    size = len(a)
    if size == 1:
        return np.asarray(a[0])
    units = _units(a)
    a = a * units / units[:, None]
    noise = 2e-14 * np.linalg.norm(a)
    while len(a) and linalg.svdvals(a)[-1] <= noise:
        _, singular, right = np.linalg.svd(a)
        rest = right[: min(np.sum(singular > noise), len(a) - 1)]
        a = rest @ a @ rest.T
    return np.append(np.linalg.eigvals(a), np.zeros(size - len(a)))


def _units(a: Array) -> Array:
    """The powers of 2 that balance a matrix."""
    with np.errstate(invalid="ignore"):  # SciPy casts them to integers, in a step that is not used
        return np.asarray(linalg.matrix_balance(a, permute=False, separate=True)[1][0])


def reached(links: Mask, start: Mask) -> Mask:
    """Mark the states that those marked in ``start`` lead to; ``links[i, j]`` says that j drives i."""
    found = front = start
    while front.any():
        front = links[:, front].any(axis=1) & ~found
        found = found | front
    return found


def _restricted(system: Matrices, keep: Mask) -> Matrices:
    """Return the part of a system in the marked states."""
    return Matrices(system.a[np.ix_(keep, keep)], system.b[keep], system.c[keep], system.d)


def balanced(system: Matrices, *, scaled: bool = False) -> tuple[Matrices, Array]:
    """Return the system in states of like size, and the unit of each; ``scaled`` says its gain is near 1."""
    a, b, c, d = system
    if not len(a):
        return system, np.ones(0)
    rate = np.abs(np.diag(a)).max() or 1.0
    ends = [part if scaled else rate * part / (np.abs(part).max() or 1.0) for part in (b, c)]
    units = _units(np.block([[a, ends[0][:, None]], [ends[1], np.zeros(1)]]))
    units = units[:-1] / units[-1]
    return Matrices(a * units / units[:, None], b / units, c * units, d), units


def realized(transfer: Transfer) -> Matrices:
    """Return real matrices for the rational part of a proper transfer function of low order."""
    return balanced(Matrices.from_realization(companion(*transfer.polynomials())))[0]


def delayed(system: Matrices, delay: float, order: int) -> Matrices:
    """Append the states of a Padé approximant that delays the output."""
    if not delay:
        return system
    a, b, c, d = system
    lag = realized(pade(1.0, order))
    whole = np.block([[a, np.zeros((len(a), order))], [np.outer(lag.b, c) / delay, lag.a / delay]])
    return Matrices(whole, np.append(b, lag.b * d / delay), np.append(lag.d * c, lag.c), lag.d * d)


def to_transfer(system: Matrices) -> Transfer:
    """Return the minimal transfer function, checked against the matrices' own frequency response."""
    links = system.a != 0
    between = reached(links, system.b != 0) & reached(links.T, system.c != 0)
    outside = modes(_restricted(system, ~between).a)
    core = balanced(_restricted(system, between))[0]
    poles = modes(core.a)
    # What is rounding in one realization is a true, distant zero in another; the check tells which.
    for tolerance in (1e-9, 1e-7, 1e-12, 0.0):
        gain, zeros = _numerator(core, tolerance)
        found = Transfer(gain, zeros, poles, hidden=outside)
        if _agrees(found, core):
            return found.minimal() if gain else replace(Transfer(0.0), hidden=tidy(np.append(outside, poles)))
    cause = "the zeros of this state-space form are lost in rounding"
    raise ConvergenceError(cause, "Scale its states, or give the transfer function.")


def _numerator(system: Matrices, tolerance: float) -> tuple[float, ComplexArray]:
    """Make the output a state and remove it, until the input acts directly; what is left has the zeros."""
    a, b, c, d = system
    gain, push = 1.0, np.abs(b).max(initial=0)

    def less(first: Array, second: Array) -> Array:
        return without_residue(first - second, np.abs(first), _CANCELLED)

    while d == 0:
        if not c.any():
            return 0.0, tidy([])
        pivot = np.argmax(np.abs(c))
        rest = np.arange(len(c)) != pivot
        gain, row = gain * c[pivot], c / c[pivot]
        d = float(without_residue(row @ b, tolerance * push + _CANCELLED * np.abs(row) @ np.abs(b), 1))
        slope = without_residue(row @ a, np.abs(row) @ np.abs(a), _CANCELLED)
        c = less(slope, slope[pivot] * row)[rest]
        a, b = less(a, np.outer(a[:, pivot], row))[np.ix_(rest, rest)], b[rest]
    return float(gain * d), modes(less(a, np.outer(b, c) / d))


def _agrees(transfer: Transfer, system: Matrices) -> bool:
    a, b, c, d = system
    sizes = np.abs(transfer.poles[transfer.poles != 0])
    for frequency in np.geomspace(sizes.min() / 2, sizes.max() * 2, 5) if len(sizes) else [1.0]:
        s = frequency * (0.37 + 1j)
        state = np.linalg.solve(s * np.eye(len(a)) - a, b)
        direct, terms = c @ state + d, np.abs(c) @ np.abs(state) + abs(d)
        if not abs(transfer(s) - direct) <= 1e-5 * abs(direct) + 1e-10 * terms:
            return False
    return True


def unreachable_modes(a: Array, b: Array) -> ComplexArray:
    """Return the modes that ``b`` cannot move: those that cancel even from a generic output.

    The rank of the controllability matrix is lost in rounding beyond a handful of states.
    """
    system = balanced(Matrices(a, b, np.zeros(len(b)), 0.0))[0]
    generic = np.random.default_rng(0).uniform(1, 2, len(b))
    return to_transfer(system._replace(c=generic)).hidden


def reduced(transfer: Transfer, order: int) -> Transfer:
    """Approximate the decaying part by at most ``order`` states, through balanced truncation (Moore 1981)."""
    decays = transfer.poles.real < 0
    if decays.sum() <= order:
        return transfer
    # The slowest zeros stay exact, as many as would make the decaying part improper, and all at the origin.
    zeros = transfer.zeros[np.argsort(np.abs(transfer.zeros), kind="stable")]
    split = max(len(zeros) - int(decays.sum()), int(np.sum(zeros == 0)))
    split += int(np.sign(zeros[:split].imag).sum() != 0)
    a, b, c, d = Transfer(transfer.gain, zeros[split:], transfer.poles[decays]).cascade()
    reach, sight = _gramian_root(a, b), _gramian_root(a.T, c)
    left, hankel, right = np.linalg.svd(sight.T @ reach)
    keep = min(order, int(np.sum(hankel > 1e-7 * hankel[0])))
    into = (left[:, :keep] / np.sqrt(hankel[:keep])).T @ sight.T
    back = reach @ right[:keep].T / np.sqrt(hankel[:keep])
    a, b, c = into @ a @ back, into @ b, c @ back
    size = np.abs(c @ np.linalg.solve(a, b)) or 1.0
    denominator = monic(np.linalg.eigvals(a))
    numerator = (monic(np.linalg.eigvals(a - np.outer(b, c) / size)) - denominator) * size + d * denominator
    exact = Transfer(1.0, zeros[:split], transfer.poles[~decays], transfer.delay)
    return Transfer.from_polynomials(numerator, denominator) * exact


def _gramian_root(a: Array, b: Array) -> Array:
    values, vectors = np.linalg.eigh(linalg.solve_continuous_lyapunov(a, -np.outer(b, b)))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
