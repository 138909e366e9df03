"""A transfer function as its roots and its delay, from which python-control's forms are made.

python-control has no delay, and holds a transfer function as coefficients, which lose the roots at high
order and on extreme time scales.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import control as ct
import flint
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from epicontrol.core.arrays import Array, ComplexArray
from epicontrol.core.errors import InputError
from epicontrol.linear.lti import Realization, state_space, transfer_function

PADE_ORDER = 8
#: Roots that agree to this share of their size are the same; a double root is only this accurate.
SAME_ROOT = 1e-7
#: The highest order at which coefficients, on a suitable time scale, still fix the roots.
POLYNOMIAL_ORDER = 16


class Matrices(NamedTuple):
    """``x' = a x + b u``, ``y = c x + d u``, with ``b`` and ``c`` as vectors."""

    a: Array
    b: Array
    c: Array
    d: float

    @property
    def realization(self) -> Realization:
        """The four as two-dimensional arrays."""
        return self.a, self.b[:, None], self.c[None], np.array([[self.d]])

    @classmethod
    def from_realization(cls, system: Realization) -> Matrices:
        a, b, c, d = system
        return cls(np.array(a), b.ravel(), c.ravel(), float(d[0, 0]))


def without_residue(total: Array, size: Array, tolerance: float = 1e-13) -> Array:
    """Zero the sums that are only what rounding left of terms of this ``size``."""
    return np.where(np.abs(total) <= tolerance * size, 0, total)


def tidy(roots: ArrayLike) -> ComplexArray:
    """Put roots that are within rounding of an axis on it, and sort them from the right."""
    roots = np.asarray(roots, complex)
    size = np.abs(roots)
    roots = without_residue(roots.real, size, SAME_ROOT) + 1j * without_residue(roots.imag, size, SAME_ROOT)
    return np.asarray(roots[np.lexsort((-roots.imag, -roots.real))])


def polynomial_roots(coefficients: Array) -> ComplexArray:
    """Return the roots of a polynomial, found on the time scale where they are near 1."""
    inner = np.trim_zeros(coefficients)
    at_origin = np.zeros(len(np.trim_zeros(coefficients, "f")) - len(inner))
    if len(inner) < 2:
        return tidy(at_origin)
    if len(inner) > POLYNOMIAL_ORDER + 1:
        return tidy(np.concatenate([_certified_roots(inner), at_origin]))
    shift = round((math.log2(abs(inner[-1])) - math.log2(abs(inner[0]))) / (len(inner) - 1))
    scaled = np.ldexp(inner, -shift * np.arange(len(inner)))
    return tidy(np.concatenate([np.roots(scaled) * 2.0**shift, at_origin]))


def _certified_roots(coefficients: Array) -> ComplexArray:
    """At high order, the eigenvalues of a companion matrix can be in the wrong half-plane."""
    exact = flint.fmpq_poly([flint.fmpq(*float(each).as_integer_ratio()) for each in coefficients[::-1]])
    return np.array([complex(root) for root, times in exact.numer().complex_roots() for _ in range(times)])


def monic(roots: ArrayLike) -> Array:
    """Return the real polynomial with these roots."""
    return np.atleast_1d(np.poly(np.asarray(roots))).real


def _match(first: ComplexArray, second: ComplexArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the indices, in each, of the roots that two lists share."""
    distance = np.abs(first[:, None] - second)
    same = distance <= SAME_ROOT * np.abs(second)
    closeness = np.where(same, 2 - distance / np.where(second == 0, 1, SAME_ROOT * np.abs(second)), 0)
    rows, columns = linear_sum_assignment(closeness, maximize=True)
    return rows[same[rows, columns]], columns[same[rows, columns]]


def _no_roots() -> ComplexArray:
    return np.zeros(0, complex)


@dataclass(frozen=True, eq=False)
class Transfer:
    """``gain * prod(s - zeros) / prod(s - poles) * exp(-delay*s)``.

    ``hidden`` holds the modes of the system that cancelled out of it.
    """

    gain: float
    zeros: ComplexArray = field(default_factory=_no_roots)
    poles: ComplexArray = field(default_factory=_no_roots)
    delay: float = 0.0
    hidden: ComplexArray = field(default_factory=_no_roots)

    @classmethod
    def from_polynomials(cls, numerator: Array, denominator: Array) -> Transfer:
        numerator, denominator = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
        if not len(numerator):
            return cls(0.0, hidden=polynomial_roots(denominator))
        return cls(
            float(numerator[0] / denominator[0]), polynomial_roots(numerator), polynomial_roots(denominator)
        )

    def __mul__(self, other: Transfer) -> Transfer:
        # Nothing cancels here: a pole that a controller's zero covers is still a pole of the loop.
        zeros, poles = np.append(self.zeros, other.zeros), np.append(self.poles, other.poles)
        hidden = np.append(self.hidden, other.hidden)
        return Transfer(self.gain * other.gain, zeros, poles, self.delay + other.delay, hidden)

    def __call__(self, s: ArrayLike) -> ComplexArray:
        with np.errstate(all="ignore"):
            s = np.asarray(s, complex)
            of_zeros, of_poles = (np.log(s[..., None] - roots).sum(-1) for roots in (self.zeros, self.poles))
            return np.asarray(self.gain * np.exp(of_zeros - of_poles - self.delay * s))

    @property
    def relative_degree(self) -> int:
        return len(self.poles) - len(self.zeros)

    @property
    def feedthrough(self) -> float:
        """The gain at infinite frequency."""
        return 0.0 if self.relative_degree else self.gain

    @property
    def integrators(self) -> int:
        """Poles less zeros at the origin."""
        return int(np.sum(self.poles == 0) - np.sum(self.zeros == 0))

    @property
    def low_gain(self) -> float:
        """The ``k`` of the asymptote ``k / s^integrators`` at low frequency."""
        return float(Transfer(self.gain, self.zeros[self.zeros != 0], self.poles[self.poles != 0])(0).real)

    @property
    def dc_gain(self) -> float:
        if self.integrators > 0:
            return math.copysign(math.inf, self.low_gain)
        return 0.0 if self.integrators else self.low_gain

    @property
    def natural_sign(self) -> float:
        """The sign of gain that, with an integrator in the loop, is the only one that can be stable."""
        return math.copysign(1, self.gain) * (-1 if np.sum(self.zeros.real > 0) % 2 else 1)

    @property
    def corners(self) -> Array:
        """The frequencies at which something happens: of the roots, and of the delay."""
        sizes = np.abs(np.concatenate([self.zeros, self.poles, [1 / self.delay] if self.delay else []]))
        return np.asarray(sizes[sizes > 0])

    @property
    def mean_corner(self) -> float:
        """The geometric mean of the corners: the unit of frequency in which coefficients are near 1."""
        return float(np.exp(np.log(self.corners).mean())) if len(self.corners) else 1.0

    @property
    def stable(self) -> bool:
        """Whether every pole decays and no hidden mode grows; a conserved total is a hidden mode at 0."""
        return bool(np.all(self.poles.real < 0) and np.all(self.hidden.real <= 0))

    def minimal(self) -> Transfer:
        """Move the poles that zeros cancel to `hidden`."""
        zeros, poles = _match(self.zeros, self.poles)
        hidden = tidy(np.append(self.hidden, self.poles[poles]))
        left = np.delete(self.zeros, zeros), np.delete(self.poles, poles)
        return Transfer(self.gain, *left, self.delay, hidden)

    def undelayed(self) -> Transfer:
        return replace(self, delay=0.0)

    def rational(self, order: int = PADE_ORDER) -> Transfer:
        """Replace the delay with its Padé approximant."""
        return self.undelayed() * pade(self.delay, order)

    def rescaled(self, frequency: float) -> Transfer:
        """Return ``G(frequency * s)``."""
        gain = self.gain / frequency**self.relative_degree
        return Transfer(gain, self.zeros / frequency, self.poles / frequency, self.delay * frequency)

    def polynomials(self) -> tuple[Array, Array]:
        """Return the numerator and the denominator; a proper numerator is padded to the same length."""
        numerator = self.gain * monic(self.zeros)
        return np.pad(numerator, (max(self.relative_degree, 0), 0)), monic(self.poles)

    def to_control(self, **names: str) -> ct.TransferFunction:
        """Return python-control's form, or refuse where coefficients cannot hold the system."""
        exact = self.rational()
        with np.errstate(all="ignore"):
            numerator, denominator = exact.polynomials()
            s = exact.corners * (0.1 + 1j)
            error = np.abs(np.polyval(numerator, s) / np.polyval(denominator, s) / exact(s) - 1)
        if self.gain and not np.all(error < 1e-6):
            cause = f"polynomial coefficients cannot hold a transfer function of order {len(exact.poles)}"
            raise InputError(cause, "Use the state-space form, or the poles and zeros.")
        return transfer_function(numerator, denominator, 0, **names)

    def cascade(self) -> Matrices:
        """Realize the proper rational part as a chain of sections of first and second order.

        ``control.tf2ss`` goes through the coefficients, and can make a stable system of order 16 unstable.
        """
        size, floor = len(self.poles), self.corners.min(initial=1.0)
        poles, zeros = (sorted(r[r.imag >= 0], key=abs, reverse=True) for r in (self.poles, self.zeros))
        a, b, c = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        d, gain, used = 1.0, self.gain, 0
        spare: list[float] = []  # the rates of the states that no zero has differentiated yet
        for pole in poles:
            rate = max(abs(pole), floor)
            a[used], b[used] = rate * c, rate * d
            a[used, used] = _order(pole) * pole.real
            if pole.imag:
                a[used, used + 1], a[used + 1, used] = -(abs(pole) ** 2) / rate, rate
            used, spare = used + _order(pole), spare + [rate] * _order(pole)
            c, d, gain = np.eye(1, size, used - 1)[0], 0.0, gain / rate ** _order(pole)
            # A zero differentiates the output so far. Doing that to a much faster state cancels digits, so
            # it waits for slower ones while there are any.
            while zeros and len(spare) >= (order := _order(zeros[0])):
                if used < size and spare[-order] > 4 * max(abs(zeros[0]), floor):
                    break
                zero, slope = zeros.pop(0), c @ a
                if zero.imag:
                    c, d = slope @ a - 2 * zero.real * slope + abs(zero) ** 2 * c, slope @ b
                else:
                    c, d = slope - zero.real * c, c @ b
                scale = max(abs(zero), rate) ** order
                c, d, gain, spare = c / scale, d / scale, gain * scale, spare[:-order]
        return Matrices(a, b, gain * c, float(gain * d))


def _order(root: complex) -> int:
    """The degree of the real factor that has this root."""
    return 2 if root.imag else 1


@cache
def _pade_poles(order: int) -> ComplexArray:
    return tidy(np.roots(ct.pade(1, order)[1]))


def pade(delay: float, order: int = PADE_ORDER) -> Transfer:
    """Return the Padé approximant of a delay."""
    if not delay:
        return Transfer(1.0)
    poles = _pade_poles(order) / delay
    return Transfer((-1.0) ** order, -poles, poles)


def closed_loop_poles(loop: Transfer) -> ComplexArray:
    """Return the poles of ``control.feedback(loop)`` for a rational loop; those on the axis exactly so."""
    if abs(1 + loop.feedthrough) < 1e-12:
        raise InputError("the loop gain is -1 at infinite frequency", "Such a loop has no solution.")
    if len(loop.poles) > POLYNOMIAL_ORDER:
        poles = ct.feedback(state_space(*loop.cascade().realization)).poles()
        # A user's settings may have python-control drop a state, whose pole is then at the origin.
        poles = np.pad(poles, (0, len(loop.poles) - len(poles)))
        if abs(1 + loop.dc_gain) < 1e-12 or (0 in loop.zeros and 0 in loop.poles):
            poles[np.argmin(np.abs(poles))] = 0
        return tidy(poles)
    numerator, denominator = loop.rescaled(unit := loop.mean_corner).polynomials()
    # Its own poles() would leave rounding where a pole is on the axis, and so call the loop stable.
    characteristic = ct.feedback(transfer_function(numerator, denominator)).den[0][0]
    return polynomial_roots(without_residue(characteristic, np.abs(denominator))) * unit


def feedback(forward: Transfer, back: Transfer) -> Transfer:
    """Return ``forward / (1 + forward*back)``, for rational parts."""
    loop = forward * back
    zeros = np.append(forward.zeros, back.poles)
    return Transfer(forward.gain / (1 + loop.feedthrough), zeros, closed_loop_poles(loop), 0.0, loop.hidden)
