"""Running a model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_tolerance, choice, positive
from epicontrol.core.errors import InputError, quoted
from epicontrol.model.model import Model, require_classical, require_initial, system_of
from epicontrol.model.numeric import numeric, start_point
from epicontrol.model.types import Expression, Schedules, Values
from epicontrol.numerics.nlp import Evaluator
from epicontrol.numerics.ode import TOLERANCE, Path, integrate
from epicontrol.simulation.schedules import Drive, driven
from epicontrol.simulation.trajectory import Trajectory, fine_samples, signals_at

METHODS = ("lsoda", "predictor_corrector", "implicit")
MAX_SAMPLES = 50_000_000


def simulate(
    model: Model,
    horizon: float,
    *,
    inputs: Schedules | None = None,
    times: ArrayLike | None = None,
    order: Expression | Sequence[Expression] | Values | None = None,
    method: str | None = None,
    steps: int | None = None,
    tolerance: float | None = None,
) -> Trajectory:
    """Run a model from its initial state, from time 0 to ``horizon``.

    Parameters
    ----------
    model
        In fractions or in head counts.
    horizon
        In the model's unit of time.
    inputs
        For an input or a parameter: a number; ``{time: value}``, each held until the next; an
        expression; ``f(t)``; or ``f(t, state)``, where ``state`` maps names to values.
    times
        Where to sample. By default every 0.1, 1, 10, ... that gives 500 to 5,000 samples.
    order
        Makes the model fractional (Caputo): one order in (0, 1], or one for each state.
    method
        ``"lsoda"`` for a classical model; ``"predictor_corrector"`` or ``"implicit"`` for a
        fractional one. By default it is chosen.
    steps
        A fixed number of steps for a fractional method, in place of a tolerance.
    tolerance
        The relative error: of each step (classical, 1e-11 by default), or of the run (fractional).

    Returns
    -------
    Trajectory
        The states, the inputs and the outputs over time.

    Raises
    ------
    ConvergenceError
        If the solution blows up or the solver cannot reach the horizon.

    References
    ----------
    L. Petzold, "Automatic selection of methods for solving stiff and nonstiff systems of ordinary
    differential equations", SIAM J. Sci. Stat. Comput. 4 (1983), 136-148.

    K. Diethelm, N. J. Ford and A. D. Freed, "A predictor-corrector approach for the numerical solution of
    fractional differential equations", Nonlinear Dynamics 29 (2002), 3-22.

    Examples
    --------
    >>> import epicontrol as ec
    >>> run = simulate(ec.load("seir"), 365, inputs={"u": {30: 0.01, 90: 0}})
    >>> print("{:.2f} {:.4f}".format(*run.peak("I")))
    70.11 0.0862
    """
    require_initial(model)
    horizon = positive(horizon, "horizon")
    tolerance = read_tolerance(tolerance)
    if order is not None:
        from epicontrol.model.fractional import fractional

        model = fractional(model, order)
    declared = system_of(model)
    t = _sample_times(times, horizon, len(model.states))
    model, drive = driven(model, inputs, horizon)
    formulas = [name for name in system_of(model).definitions if name not in declared.definitions]
    names = (*model.states, *model.inputs, *formulas, *declared.outputs)
    run = Trajectory(model, t, names, _solve(model, drive, horizon, method, steps, tolerance), drive)
    for name in formulas:
        _check_formula(run, name, *declared.ranges[name].floats())
    return run


def read_tolerance(tolerance: float | None) -> float | None:
    """Refuse a tolerance that no solver can honour."""
    return None if tolerance is None else check_tolerance(tolerance, 1e-13, 0.1)


def _solve(
    model: Model, drive: Drive, horizon: float, method: str | None, steps: int | None, tolerance: float | None
) -> Path:
    if method is not None and choice(method, METHODS, "method") == "lsoda":
        require_classical(model, "the method 'lsoda'")
    if (
        model.orders
        or method in METHODS[1:]
        or (system_of(model).orders and steps is not None and not method)
    ):
        from epicontrol.simulation.caputo.solve import solve_caputo

        return solve_caputo(model, drive, horizon, method=method, steps=steps, tolerance=tolerance)
    if steps is not None:
        remedy = "Choose the samples with times=, or the accuracy with tolerance=."
        raise InputError("the classical solver chooses its own steps", remedy, "steps")
    return _solve_ode(model, drive, horizon, tolerance or TOLERANCE)


def _solve_ode(model: Model, drive: Drive, horizon: float, tolerance: float) -> Path:
    """Integrate a classical model from its initial state."""
    form, (start, _, p) = numeric(model), start_point(model)
    f = Evaluator(form.rhs)
    lowest = np.array([model.ranges[name][0] for name in model.states])
    varies = bool(drive.steps or drive.laws)

    def rhs(t: float, x: Array) -> Array:
        u = drive(t, x) if varies else drive.resting
        slope = f(t, x, u, p)
        # Rounding can put a population just under zero, where a power of it is undefined.
        return f(t, np.maximum(x, lowest), u, p) if np.isnan(slope @ slope) else slope

    undefined = ~np.isfinite(rhs(0.0, start))
    if undefined.any():
        cause = f"the equation of {model.states[undefined.argmax()]} is undefined at the initial state"
        raise InputError(cause, "Check for a zero denominator, such as an empty population.")
    dense: list[Evaluator] = []

    def jacobian(t: float, x: Array) -> Array:
        if not dense:  # most runs are never stiff, and never need it
            dense.append(Evaluator(form.function("dense", ca.densify(ca.jacobian(form.f, form.x)))))
        return np.nan_to_num(dense[0](t, x, drive(t, x), p), posinf=0, neginf=0).reshape(len(x), -1).T

    smooth = system_of(model).is_autonomous and not drive.laws
    return integrate(
        rhs,
        start,
        [0.0, *drive.jumps, horizon],
        jacobian=None if drive.needs_state else jacobian,
        tolerance=tolerance,
        max_step=np.inf if smooth else horizon / 1000,
    )


def _sample_times(times: ArrayLike | None, horizon: float, states: int) -> Array:
    if times is None:
        return spaced(10.0 ** math.floor(math.log10(horizon / (500 if states <= 200 else 50))), horizon)
    try:
        t = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        t = np.array([np.nan])
    if t.ndim != 1 or not t.size or not (t.min() >= 0 and t.max() <= horizon) or (np.diff(t) < 0).any():
        raise InputError(
            f"{quoted(times)} cannot be used", f"Give rising times from 0 to {horizon:g}.", "times"
        )
    if t.size * states > MAX_SAMPLES:
        raise InputError(f"past the limit of {MAX_SAMPLES:,} values", "Give fewer times.", "times")
    return t


def spaced(interval: float, horizon: float) -> Array:
    """Return 0, ``interval``, twice that and so on as round decimals, and then ``horizon``."""
    if horizon / interval > MAX_SAMPLES / 10:
        raise InputError(f"past the limit of {MAX_SAMPLES // 10:,} samples", "Sample less often.")
    t = np.arange(math.ceil(horizon / interval * (1 - 1e-12))) * interval
    digits = 12 - math.ceil(math.log10(horizon))
    return np.append(t.round(digits) if 0 < digits < 22 else t, horizon)


def _check_formula(run: Trajectory, name: str, low: float, high: float) -> None:
    t, x = fine_samples(run)
    values = signals_at(run, [name], t, x)[:, 0]
    outside = ~np.isclose(values, np.clip(values, low, high), rtol=1e-9, atol=1e-12)
    if outside.any():
        k = outside.argmax()
        remedy = "Limit it with min and max, or widen the range."
        cause = f"{values[k]:g} is outside its range [{low:g}, {high:g}]"
        raise InputError(cause, remedy, f"inputs.{name} at t = {t[k]:g}")
