"""Outbreaks to fit: a real one, and others solved by SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp

import epicontrol as ec

#: Influenza in an English boarding school (British Medical Journal 1978;1:578).
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SCHOOL = ec.load("sir").with_initial(S=760, I=3)
RATES = {"beta": (0, 5), "gamma": (0, 2)}
TOWN = ec.load("sir").with_initial(S=9980, I=20)


def school_fit(data=None, **options):
    options = {"observe": {"I": "in_bed"}, "estimate": RATES, "workers": 1} | options
    return ec.fit(options.pop("model", SCHOOL), {"in_bed": IN_BED} if data is None else data, **options)


def sir(beta, gamma, t, start=(9980, 20, 0)):
    """Return S, I and R at the times ``t``; ``beta`` may be a function of time."""

    def rhs(time, x):
        infections = (beta(time) if callable(beta) else beta) * x[0] * x[1] / sum(start)
        return [-infections, infections - gamma * x[1], gamma * x[1]]

    t = np.asarray(t, float)
    return solve_ivp(rhs, (0, t[-1]), start, "DOP853", t_eval=t, rtol=1e-11, atol=1e-11 * start[1]).y
