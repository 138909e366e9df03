"""What a controller believes of the present, from reports that are late, partial and noisy."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import casadi as ca
import numpy as np
import sympy as sp
from scipy.linalg import expm

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import integrate
from epicontrol.optimal.formulation import Formulation
from epicontrol.simulation.jumps import distinct

# Standard deviations at the start: of a state as a share of it, and of the logarithm of a parameter.
_STATE_DEVIATION = 0.1
_PARAMETER_DEVIATION = 0.3
_TOLERANCE = 1e-8


class ExtendedKalmanFilter:
    """An extended Kalman filter at the date of the last report, run forward under the inputs since.

    The model is nonlinear and the gain changes with every report, so the steady-state gain of
    ``control.dlqe`` does not apply. The covariance is updated in Joseph's form.

    Attributes
    ----------
    p
        The parameters, of which those ``estimated`` follow the reports.

    References
    ----------
    D. Simon, Optimal State Estimation, Wiley, 2006, chapter 13.
    """

    def __init__(
        self,
        form: Formulation,
        outputs: Sequence[sp.Expr],
        noise: Array,
        estimated: Sequence[str],
        drift: float,
    ) -> None:
        self._form, self._noise, self._drift = form, noise, drift
        self._places = [list(form.model.parameters).index(name) for name in estimated]
        unknowns, g = ca.vertcat(form.x, *(form.p[k] for k in self._places)), form.convert(outputs)
        self._f, self._g = Evaluator(form.function(form.f)), Evaluator(form.function(g))
        self._df, self._dg = (
            Evaluator(form.function(ca.vec(ca.jacobian(v, unknowns).T))) for v in (form.f, g)
        )
        self._x, self.p, self._date = form.start.copy(), form.parameters.copy(), 0.0
        self._covariance = np.diag(self._deviations(_STATE_DEVIATION, _PARAMETER_DEVIATION) ** 2)
        self._times, self._inputs = [-np.inf], [form.rest]

    def applied(self, t: float, u: Array) -> None:
        """Note the input from a time on."""
        self._times.append(t)
        self._inputs.append(u)

    def update(self, date: float, report: Array, period: float) -> None:
        """Take in a report of the outputs at a date."""
        for begin, end, u in self._pieces(self._date, date):
            before, self._x = self._x, self._advance(self._x, begin, end, u)
            rates = self._jacobian(self._df, (begin + end) / 2, (before + self._x) / 2, u)
            # In units of each unknown's size, or head counts beside rates would spoil the exponential.
            size = self._deviations(1, 1)
            rates = np.vstack([rates, np.zeros((len(self._places), len(size)))]) * size / size[:, None]
            transition = expm(rates * (end - begin)) * size[:, None] / size
            process_noise = (self._drift * size) ** 2 * (end - begin) / period
            self._covariance = transition @ self._covariance @ transition.T + np.diag(process_noise)
        self._date = date
        self._correct(report, self._input(date, "left"))

    def state(self, t: float) -> Array:
        """Return the state at a time after the last report."""
        x = self._x
        for begin, end, u in self._pieces(self._date, t):
            x = self._advance(x, begin, end, u)
        return np.asarray(np.clip(x, *self._form.ranges))

    def _correct(self, report: Array, u: Array) -> None:
        H, P, n = self._jacobian(self._dg, self._date, self._x, u), self._covariance, len(self._x)
        expected = H @ P @ H.T
        R = np.diag(self._noise**2 + 1e-10 * np.diag(expected) + 1e-300)
        gain = np.linalg.solve(expected + R, H @ P).T
        change = gain @ (report - self._g(self._date, self._x, u, self.p))
        # Noise must not wipe out a compartment: the model could never bring an infection back.
        low, high = self._form.ranges
        self._x = np.clip(
            self._x + change[:n], np.where(np.isfinite(low), 0.9 * low + 0.1 * self._x, low), high
        )
        names = [list(self._form.model.parameters)[k] for k in self._places]
        limits = np.reshape([self._form.model.ranges[name] for name in names], (-1, 2)).T
        self.p[self._places] = np.clip(self.p[self._places] * np.exp(change[n:].clip(-1, 1)), *limits)
        kept = np.eye(len(P)) - gain @ H
        self._covariance = kept @ P @ kept.T + gain @ R @ gain.T

    def _jacobian(self, jacobian: Evaluator, t: float, x: Array, u: Array) -> Array:
        """Return a Jacobian in the states and the logarithms of the estimated parameters."""
        slopes = np.nan_to_num(jacobian(t, x, u, self.p), posinf=0, neginf=0).reshape(
            -1, len(self._covariance)
        )
        return np.asarray(slopes * np.r_[np.ones(len(x)), self.p[self._places]])

    def _deviations(self, states: float, parameters: float) -> Array:
        sizes = np.abs(self._x) + 1e-6 * (np.abs(self._x).max() or 1)
        return np.asarray(np.r_[states * sizes, np.full(len(self._places), parameters)])

    def _input(self, t: float, side: str) -> Array:
        shift = 1e-11 * t * (1 if side == "right" else -1) - 1e-300 * (side == "left")
        return self._inputs[int(np.searchsorted(self._times, t + shift, side="right")) - 1]

    def _pieces(self, begin: float, end: float) -> list[tuple[float, float, Array]]:
        if end - begin <= 1e-11 * end:
            return []
        changes = np.r_[self._times, self._form.jumps_before(end)]
        inside = distinct(changes[changes > begin + 1e-11 * end], end)
        return [(a, b, self._input(a, "right")) for a, b in pairwise([begin, *inside, end])]

    def _advance(self, x: Array, begin: float, end: float, u: Array) -> Array:
        return np.asarray(
            integrate(lambda t, z: self._f(t, z, u, self.p), x, [begin, end], tolerance=_TOLERANCE).x[-1]
        )
