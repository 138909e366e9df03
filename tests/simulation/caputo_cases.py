"""Caputo problems with known solutions, and the textbook methods with their whole history sums."""

import math

import mpmath
import numpy as np
from scipy.special import erfcx, gamma

import epicontrol as ec


def scalar(rhs, start, order, **options):
    return ec.fractional(ec.Model.from_equations({"y": rhs}, initial={"y": start}, **options), order)


def mittag_leffler(order, z):
    with mpmath.workdps(80):
        q, z = mpmath.mpf(order), mpmath.mpf(z)
        return float(mpmath.fsum(z**k * mpmath.rgamma(q * k + 1) for k in range(600)))


RELAXATION = scalar("1 - y", 0, 0.5)
STIFF = scalar("-20*y", 1, 0.5)
THREE_ORDERS = ec.fractional(
    ec.Model.from_equations(
        {
            "x": "(abs((y - 0.5)*(z - 0.3))^(1/6) + sqrt(t))/sqrt(pi)",
            "y": "gamma(2.2)*(x - 1)",
            "z": "gamma(2.8)/gamma(2.2)*(y - 0.5)",
        },
        initial={"x": 1, "y": 0.5, "z": 0.3},
    ),
    {"x": 0.5, "y": 0.2, "z": 0.6},
)


def relaxation(t):
    return 1 - erfcx(np.sqrt(t))


def three_orders(t):
    return {"x": t + 1, "y": t**1.2 + 0.5, "z": t**1.8 + 0.3}


def adams(rhs, start, orders, horizon, steps):
    """Diethelm, Ford and Freed's predictor-corrector as printed, in quadratic time."""
    h, q = horizon / steps, np.array(orders)
    x, f = [np.array(start, float)], [rhs(0.0, np.array(start, float))]
    for n in range(steps):
        k = (n - np.arange(n + 1.0))[:, None]
        guess = x[0] + h**q / gamma(q + 1) * (((k + 1) ** q - k**q) * f).sum(axis=0)
        weights = (k + 2) ** (q + 1) + k ** (q + 1) - 2 * (k + 1) ** (q + 1)
        weights[0] = n ** (q + 1) - (n - q) * (n + 1) ** q
        x.append(x[0] + h**q / gamma(q + 2) * (rhs((n + 1) * h, guess) + (weights * f).sum(axis=0)))
        f.append(rhs((n + 1) * h, x[-1]))
    return np.array(x)


def measured_order(errors):
    """Return the order shown by the errors of runs whose steps double."""
    return math.log2(errors[-2] / errors[-1])
