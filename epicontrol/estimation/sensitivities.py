"""An ODE and its forward sensitivity equations, derived by CasADi and integrated by LSODA."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np
from scipy.integrate import ODEintWarning, odeint

from epicontrol.core.arrays import Array
from epicontrol.model.numeric import Evaluator

_MAX_STEPS = 20_000


class OdeSolver:
    """The states of ``x' = rhs(t, x, z)``, ``x(0) = start(z)`` at ``times``, and their derivatives in ``z``.

    It restarts at each of ``jumps``. A run that fails gives NaN.
    """

    def __init__(
        self, t: ca.SX, x: ca.SX, z: ca.SX, rhs: ca.SX, start: ca.SX, times: Array, jumps: Array
    ) -> None:
        self._size, self._times = x.numel(), times
        self._edges = [0.0, *jumps[jumps < times[-1]].tolist(), float(times[-1])]
        # A forcing could be stepped over where the states happen to be at rest.
        self._longest = float(times[-1]) / 200 if ca.depends_on(rhs, t) else 0.0
        s = ca.SX.sym("s", x.numel(), z.numel())
        slopes = ca.jtimes(rhs, ca.vertcat(x, z), ca.vertcat(s, ca.SX.eye(z.numel())))
        self._plain = ca.Function("plain", [t, x, z], [rhs])
        self._full = ca.Function(
            "full", [t, ca.vertcat(x, ca.vec(s)), z], [ca.densify(ca.vertcat(rhs, ca.vec(slopes)))]
        )
        self._start = ca.Function(
            "start", [z], [ca.densify(ca.vertcat(start, ca.vec(ca.jacobian(start, z))))]
        )

    def states(self, z: Array, tolerance: float) -> Array:
        """Return one row of states for each time."""
        start = Evaluator(self._start)(z)[: self._size]
        return self._run(self._plain, start, z, tolerance, tolerance * _smallest(start))

    def sensitivities(self, z: Array, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the states, and derivatives by time, state and unknown; ``sizes`` are typical of ``z``."""
        start = Evaluator(self._start)(z)
        # Derivatives only steer the search, so they may be less accurate than the states.
        rtol = np.full(len(start), 30 * tolerance)
        rtol[: self._size] = tolerance
        atol = (
            rtol
            * _smallest(start[: self._size])
            / np.repeat(np.concatenate([[1.0], sizes / 100]), self._size)
        )
        blocks = self._run(self._full, start, z, rtol, atol).reshape(len(self._times), -1, self._size)
        return blocks[:, 0], blocks[:, 1:].transpose(0, 2, 1)

    def _run(
        self, function: ca.Function, y: Array, z: Array, rtol: Array | float, atol: Array | float
    ) -> Array:
        found = np.full((len(self._times), len(y)), np.nan)
        found[self._times == 0] = y
        band = {"ml": self._size - 1, "mu": self._size - 1} if len(y) > self._size else {}
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            for begin, end in pairwise(self._edges):
                inside = (self._times > begin) & (self._times <= end)
                grid = np.concatenate([[begin], self._times[inside], [end]])
                # Just inside the segment, a switch at either end has this segment's value.
                span = (begin + 2e-13 * end, end - 2e-13 * end) if len(self._edges) > 2 else None
                try:
                    path, report = odeint(
                        _callback(function, z, span),
                        y,
                        grid,
                        Dfun=self._jacobian(z, len(y) // self._size),
                        rtol=rtol,
                        atol=atol,
                        tcrit=[end],
                        hmax=self._longest,
                        mxstep=_MAX_STEPS,
                        full_output=True,
                        **band,
                    )
                except ODEintWarning:
                    return found
                if (
                    not report["message"].startswith("Integration successful")
                    or not np.isfinite(path[-1]).all()
                ):
                    return found
                found[inside], y = path[1:-1], path[-1]
        return found

    @cached_property
    def _dense_jacobian(self) -> ca.Function:
        t, x, z = self._plain.sx_in()
        return ca.Function("jacobian", [t, x, z], [ca.densify(ca.jacobian(self._plain(t, x, z), x))])

    def _jacobian(self, z: Array, blocks: int) -> Callable[[Array, float], Array]:
        """Every block of derivatives has the Jacobian of the states; Newton can ignore their coupling."""
        n, made = self._size, list[Evaluator]()

        def jacobian(y: Array, t: float) -> Array:
            if not made:  # most runs are never stiff, and never ask
                made.append(Evaluator(self._dense_jacobian))
            dense = np.nan_to_num(made[0](t, y[:n], z), posinf=0, neginf=0).reshape(n, n).T
            if blocks == 1:
                return dense
            rows, columns = np.indices((n, n))
            band = np.zeros((2 * n - 1, n))
            band[rows - columns + n - 1, columns] = dense
            return np.tile(band, blocks)

        return jacobian


def _smallest(start: Array) -> float:
    """Return a size under which a state is negligible: well below the seed of the outbreak."""
    sizes = np.abs(start[start != 0])
    return max(float(sizes.min()), 1e-12 * float(sizes.max())) / 100 if sizes.size else 1e-6


def _callback(
    function: ca.Function, z: Array, span: tuple[float, float] | None
) -> Callable[[Array, float], Array]:
    """Like `Evaluator` at a third of its cost, which is most of a fit's: LSODA copies the result itself."""
    buffer, run = function.buffer()
    time, state, slope, z = np.zeros(1), np.zeros(function.nnz_in(1)), np.zeros(function.nnz_out(0)), z.copy()
    for place, argument in enumerate((time, state, z)):
        buffer.set_arg(place, argument.data)
    buffer.set_res(0, slope.data)
    clock = time.data

    def rhs(y: Array, t: float, _alive: object = (buffer, z)) -> Array:
        clock[0] = t if span is None else min(max(t, span[0]), span[1])  # type: ignore[assignment]
        state[...] = y
        run()
        return slope

    return rhs
