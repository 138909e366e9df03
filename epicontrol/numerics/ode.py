"""Integrating an ODE with LSODA, which restarts at every jump of the right-hand side.

`integrate` keeps every step, so that the solution is known at any time. `integrate_at` gives it at
chosen times only, and is faster because its loop over the steps is compiled. Both may be called from
several threads, and no other module calls LSODA.

References
----------
L. Petzold, "Automatic selection of methods for solving stiff and nonstiff systems of ordinary
differential equations", SIAM J. Sci. Stat. Comput. 4 (1983), 136-148.
"""

from __future__ import annotations

import os
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import scipy
from scipy.integrate import LSODA, DenseOutput, ODEintWarning, odeint

from epicontrol.core.arrays import Array
from epicontrol.core.errors import ConvergenceError, InputError

Field: TypeAlias = Callable[[float, Array], Array]

TOLERANCE = 1e-11
MAX_STEPS = 300_000
_MAX_STORED = 10_000_000
_MAX_STEPS_PER_OUTPUT = 20_000
# The error is first held relative down to 1e-60 of the scale, so that a trough of infection, however
# deep, keeps the date of the next wave. A state that is a difference of large terms cannot meet that.
_FLOORS = (1e-60, 1e-13)
_STALL_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Path:
    """The states over time.

    Attributes
    ----------
    t, x
        The solver's own times, and the states there, one row for each time.
    at
        The states at any times of the run, one row for each. It must pickle.
    method
        The name of the solver.
    steps
        How many steps it took.
    error
        Its estimate of the relative error, if it makes one.
    """

    t: Array
    x: Array
    at: Callable[[Array], Array]
    method: str
    steps: int
    error: float | None = None


def integrate(
    rhs: Field,
    start: Array,
    times: Sequence[float] | Array,
    *,
    jacobian: Field | None = None,
    tolerance: float = TOLERANCE,
    max_step: float = np.inf,
) -> Path:
    """Integrate ``x' = rhs(t, x)`` from ``times[0]`` to ``times[-1]``, restarting at each time between.

    ``rhs`` is called strictly inside each interval, so it may jump at their ends. A run that cannot
    be finished raises `ConvergenceError`.

    >>> path = integrate(lambda t, x: -x, np.array([1.0]), [0, 1])
    >>> print(f"{path.x[-1, 0]:.8f}")
    0.36787944
    """
    scale = float(np.abs(start).max()) or 1.0
    for floor in _FLOORS:
        run = _DenseRun(rhs, jacobian, {"rtol": tolerance, "atol": floor * scale, "max_step": max_step})
        try:
            return run.cover(np.array(start, dtype=float), times)
        except _Stalled as stall:
            failure = stall
    raise ConvergenceError(*failure.args)


class _Stalled(Exception):
    """A looser absolute tolerance may get further."""


@dataclass
class _DenseRun:
    rhs: Field
    jacobian: Field | None
    options: dict[str, float]
    t: list[float] = field(default_factory=list)
    x: list[Array] = field(default_factory=list)
    pieces: list[tuple[float, DenseOutput]] = field(default_factory=list)

    def cover(self, start: Array, times: Sequence[float] | Array) -> Path:
        self.t, self.x = [float(times[0])], [start]
        with _lsoda(), np.errstate(all="ignore"):
            for begin, end in pairwise(map(float, times)):
                self._segment(begin, end)
        t = np.array(self.t)
        return Path(t, np.array(self.x), _StepPolynomials(t, self.pieces), "lsoda", len(self.pieces))

    def _segment(self, begin: float, end: float) -> None:
        margin = min(2e-13 * max(abs(begin), abs(end)), (end - begin) / 4)
        first, last = begin + (margin if begin else 0), end - margin

        def local(function: Field) -> Field:
            # Time restarts from 0, where a state that starts from 0 can take its tiny first steps.
            return lambda s, x: function(min(max(begin + s, first), last), x)

        jacobian = self.jacobian and local(self.jacobian)
        solver = LSODA(local(self.rhs), 0.0, self.x[-1], end - begin, jac=jacobian, **self.options)
        taken, mark = 0, 0.0
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise self._stalled()
            self.t.append(end if solver.status == "finished" else begin + solver.t)
            self.x.append(solver.y.copy())
            self.pieces.append((begin, solver.dense_output()))
            taken += 1
            if taken % _STALL_STEPS == 0:
                if taken > _STALL_STEPS and solver.t - mark < 1e-4 * (end - begin):
                    raise self._stalled()
                mark = solver.t
            self._check_size(end)

    def _check_size(self, end: float) -> None:
        limit = min(MAX_STEPS, _MAX_STORED // len(self.x[0]))
        if len(self.pieces) > limit:
            cause = f"the run reached the limit of {limit:,} steps at t = {self.t[-1]:g} of {end:g}"
            raise ConvergenceError(cause, "Shorten the horizon, or raise the tolerance.")

    def _stalled(self) -> _Stalled:
        if np.abs(self.x[-1]).max() > 1e6 * max(np.abs(self.x[0]).max(), 1):
            return _Stalled(
                f"the solution blows up near t = {self.t[-1]:g}", "Check the signs in the equations."
            )
        remedy = "The equations may be undefined there, or switch without end; smooth a switch with tanh."
        return _Stalled(f"the integration cannot get past t = {self.t[-1]:g}", remedy)


@dataclass(frozen=True, eq=False)
class _StepPolynomials:
    """The solver's own polynomial of each step, in the local time of its segment."""

    ends: Array
    pieces: Sequence[tuple[float, DenseOutput]]

    def __call__(self, t: Array) -> Array:
        steps = np.clip(np.searchsorted(self.ends, t) - 1, 0, len(self.pieces) - 1)
        order = np.argsort(steps, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(steps[order])) + 1)
        rows = []
        for group in groups:
            begin, polynomial = self.pieces[steps[group[0]]]
            rows.append(polynomial(t[group] - begin).T)
        return np.concatenate(rows)[np.argsort(order)]


def integrate_at(
    pieces: Iterable[tuple[Field, Array]],
    start: Array,
    *,
    rtol: float | Array,
    atol: float | Array,
    jacobian: Field | None = None,
    bandwidth: int | None = None,
    max_step: float = np.inf,
    restart: Callable[[int, Array], Array] | None = None,
) -> list[Array]:
    """Integrate one piece after another, each from the state at which the one before ended.

    Parameters
    ----------
    pieces
        For each, the right-hand side and the rising times at which the state is wanted. The piece
        runs from the first of these to the last, and no step goes past that.
    start
        The initial state.
    rtol, atol
        The tolerances, for all states or for each.
    jacobian, bandwidth
        The Jacobian, for stiff runs. With a bandwidth, row ``i - j + bandwidth`` of column ``j`` holds
        the derivative of equation ``i`` in state ``j``.
    max_step
        The longest step.
    restart
        Given the number of a piece and the state reached, returns the state from which it starts.

    Returns
    -------
    list of ndarray
        For each piece, one row of states for each time. The list ends before the first piece that fails.

    Examples
    --------
    >>> decay, rest = (lambda t, x: -x), (lambda t, x: 0 * x)
    >>> pieces = [(decay, np.array([0.0, 1.0])), (rest, np.array([1.0, 5.0]))]
    >>> print(f"{integrate_at(pieces, np.ones(1), rtol=1e-10, atol=1e-12)[-1][-1, 0]:.6f}")
    0.367879
    """
    options = {"rtol": rtol, "atol": atol, "Dfun": jacobian, "ml": bandwidth, "mu": bandwidth}
    options |= {"hmax": 0.0 if max_step == np.inf else max_step, "mxstep": _MAX_STEPS_PER_OUTPUT}
    paths: list[Array] = []
    x = start
    with _lsoda():
        for k, (rhs, grid) in enumerate(pieces):
            x = restart(k, x) if restart else x
            path, report = odeint(rhs, x, grid, tcrit=grid[-1:], tfirst=True, full_output=True, **options)
            x = path[-1]
            if "successful" not in report["message"] or not np.isfinite(x).all():
                break
            paths.append(path)
    return paths


class Segment(NamedTuple):
    """The part of a run between two jumps.

    Attributes
    ----------
    rows
        Which of the times asked for fall in it.
    grid
        Its start, those times, and its end.
    span
        The times just inside its ends, where a switch has this segment's value; None if nothing jumps.
    """

    rows: slice
    grid: Array
    span: tuple[float, float] | None

    @property
    def inside(self) -> tuple[float, float]:
        """The first and the last time at which to evaluate the right-hand side."""
        return self.span or (self.grid[0], self.grid[-1])


def split_at_jumps(times: Array, begin: float, jumps: Array) -> list[Segment]:
    """Return the segments from ``begin`` to the last of ``times``; jumps a rounding apart count as one."""
    end = float(times[-1])
    rounding = 1e-13 * max(abs(begin), abs(end))
    if end - begin <= 5 * rounding:
        return []
    inner = np.sort(jumps[(jumps > begin) & (jumps < end - 5 * rounding)])
    edges = [begin, *inner[np.diff(inner, prepend=begin) > 5 * rounding].tolist(), end]
    segments = []
    for first, last in pairwise(edges):
        rows = slice(*np.searchsorted(times, [first, last], side="right"))
        # LSODA refuses a first output that only rounding parts from its start.
        outputs = np.where(times[rows] - first < rounding, first, times[rows])
        span = (first + 2 * rounding, last - 2 * rounding) if len(jumps) else None
        segments.append(Segment(rows, np.concatenate([[first], outputs, [last]]), span))
    return segments


# Before SciPy 1.17 LSODA is Fortran, with one state for the whole process. SciPy locks each single
# step, so runs that interleave raise IntegratorConcurrencyError; ours take turns.
_SHARES_STATE = np.lib.NumpyVersion(scipy.__version__) < "1.17.0"
_turn = threading.Lock()
_thread = threading.local()
# SciPy warns of a failure as well as returning it.
_FILTERS = (
    ("ignore", re.compile("lsoda: "), UserWarning, None, 0),
    ("ignore", None, ODEintWarning, re.compile(re.escape(__name__)), 0),
)


@contextmanager
def _lsoda() -> Iterator[None]:
    """Make it safe for this thread to run LSODA, and silence its warnings meanwhile."""
    if getattr(_thread, "running", False):
        # The inner run would wait for ever on SciPy's lock or, from 1.17, unset the outer run's callback.
        cause = "a function that is called during an integration cannot start another"
        raise InputError(cause, "Run the inner simulation beforehand, and read its result in the function.")
    # Not `catch_warnings`: threads that leave it out of order restore each other's filters for good.
    filters = cast("list[object]", warnings.filters)
    try:
        _thread.running = True
        filters[:0] = _FILTERS
        with _turn if _SHARES_STATE else nullcontext():
            yield
    finally:
        _thread.running = False
        for entry in _FILTERS:
            with suppress(ValueError):
                filters.remove(entry)


if _SHARES_STATE and hasattr(os, "register_at_fork"):
    # A child that is forked during another thread's run would inherit SciPy's locks held.
    def _before_fork() -> None:
        if not getattr(_thread, "running", False):
            _turn.acquire()

    def _after_fork() -> None:
        if not getattr(_thread, "running", False):
            _turn.release()

    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
