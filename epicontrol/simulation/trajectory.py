"""The result of a simulation."""

from __future__ import annotations

import pathlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp
from scipy.optimize import minimize_scalar

from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError
from epicontrol.core.files import PathLike, csv_text, write_file
from epicontrol.core.result import Result
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import evaluate_along, numeric, vector
from epicontrol.model.types import Expression
from epicontrol.numerics.ode import Path
from epicontrol.simulation.schedules import Drive

if TYPE_CHECKING:
    import pandas as pd


class Peak(NamedTuple):
    """The highest value of a signal, and when it is reached."""

    time: float
    value: float


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Result):
    """A model's signals over time. Index it with a state, an input, an output or any expression.

    Attributes
    ----------
    model
        The model that was run.
    t
        The times of the samples. `at` and `peak` do not depend on them.
    names
        The columns of the table: states, inputs and outputs.

    Examples
    --------
    >>> import epicontrol as ec
    >>> run = ec.simulate(ec.load("sir"), 100, times=[0, 50, 100])
    >>> run["S + I + R"].round(9)
    array([1., 1., 1.])
    """

    model: Model
    t: Array
    names: tuple[str, ...]
    _path: Path
    _drive: Drive

    _json = (
        "model=model.name time_unit=model.time_unit solver=_solver_record warnings peaks=_peak_records "
        "final t signals=_columns"
    )

    @property
    def method(self) -> str:
        """The solver that was used."""
        return self._path.method

    @property
    def steps(self) -> int:
        """The number of steps that the solver took."""
        return self._path.steps

    @property
    def error(self) -> float | None:
        """The estimated relative error of a fractional run; ``None`` where there is no estimate."""
        return self._path.error

    @property
    def final(self) -> dict[str, float]:
        """Every signal at the horizon."""
        return self.at(self._path.t[-1])

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The states that left their range, such as a population that went negative."""
        found, scale = [], np.abs(self._path.x).max(axis=0)
        slack = max(1e-8, 10 * (self.error or 0))
        for k, (name, values) in enumerate(zip(self.model.states, self._path.x.T, strict=True)):
            limits = system_of(self.model).ranges[name]
            excess = np.abs(values - np.clip(values, *limits.floats()))
            outside = excess > slack * scale[k] + 1e-12 * scale.max()
            if outside.any():
                when, worst = self._path.t[outside.argmax()], values[excess.argmax()]
                found.append(f"{name} leaves its range {limits} near t = {when:.4g} and reaches {worst:.4g}")
        return tuple(found)

    def __getitem__(self, signal: Expression) -> Array:
        if isinstance(signal, str) and signal in self.model.states:
            return self._samples[:, self.model.states.index(signal)].copy()
        return self._sampler([signal])(self.t, self._samples)[:, 0]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def at(self, time: float) -> dict[str, float]:
        """Return every signal at one time, to the solver's accuracy."""
        if not 0 <= finite(time, "time") <= self._path.t[-1]:
            raise InputError(f"{time:g} is outside the run", f"Give 0 to {self._path.t[-1]:g}.", "time")
        values = self._sampler(self.names)(np.array([float(time)]), None)[0]
        return dict(zip(self.names, values.tolist(), strict=True))

    def peak(self, signal: Expression) -> Peak:
        """Return the ``time`` and ``value`` of a signal's maximum, found between the samples too."""
        sample, (t, x) = self._sampler([signal]), self._fine
        values = np.nan_to_num(sample(t, x)[:, 0], nan=-np.inf, posinf=np.inf)
        best = Peak(float(t[values.argmax()]), float(values.max()))
        around = np.pad(values, 1, constant_values=-np.inf)
        tops = np.flatnonzero((values > around[:-2]) & (values >= around[2:]))
        for k in tops[np.argsort(-values[tops])[:5]]:
            low, high = t[max(k - 1, 0)], t[min(k + 1, len(t) - 1)]
            found = minimize_scalar(
                lambda s, low=low: -sample(np.array([low + s]), None)[0, 0],
                bounds=(0, high - low),
                options={"xatol": 1e-8 * (high - low)},
            )
            if -found.fun > best.value + 1e-14 * abs(best.value):
                best = Peak(float(low + found.x), float(-found.fun))
        return best

    def to_frame(self) -> pd.DataFrame:
        """Return the samples as a table indexed by time."""
        import pandas as pd

        return pd.DataFrame(self._table, index=pd.Index(self.t, name="t"), columns=list(self.names))

    def to_csv(self, path: PathLike) -> pathlib.Path:
        """Write the samples as CSV, with the time first.

        Returns
        -------
        pathlib.Path
            The file.
        """
        return write_file(path, as_csv(self))

    @property
    def _solver_record(self) -> dict[str, object]:
        return {"method": self.method, "steps": self.steps, "error": self.error}

    @property
    def _peak_records(self) -> dict[str, dict[str, float]]:
        return {name: self.peak(name)._asdict() for name in main_signals(self)}

    @property
    def _columns(self) -> dict[str, Array]:
        return dict(zip(self.names, self._table.T, strict=True))

    @property
    def _table(self) -> Array:
        return self._sampler(self.names)(self.t, self._samples)

    @cached_property
    def _samples(self) -> Array:
        return self._states(self.t)

    @cached_property
    def _fine(self) -> tuple[Array, Array]:
        horizon, own = self._path.t[-1], self._path.t
        own = own[(own == 0) | (own > 1e-9 * horizon)][:: len(own) // 400_000 + 1]
        sides = self._drive.jumps[:, None] + 1e-12 * horizon * np.array([-1, 1])
        t = np.unique(np.r_[own, np.linspace(0, horizon, 501), sides.ravel()])
        return t, self._states(t)

    def _states(self, t: Array) -> Array:
        x = np.array(self._path.at(t))
        x[t == 0], x[t == self._path.t[-1]] = self._path.x[0], self._path.x[-1]
        floor, noise = self._rounding
        return np.where((x < floor) & (x > floor - noise), floor, x)

    @cached_property
    def _rounding(self) -> tuple[Array, float]:
        """Each state's lower limit, and how far under it rounding alone can go."""
        ranges = self.model.ranges
        return np.array([ranges[n][0] for n in self.model.states]), 1e-12 * np.abs(self._path.x[0]).max()

    def _sampler(self, signals: Sequence[Expression]) -> Callable[[Array, Array | None], Array]:
        form, names, p = numeric(self.model), system_of(self.model).names, vector(self.model.parameters)
        expressions = [
            sp.Symbol(s) if isinstance(s, str) and s in names else parse(s, names) for s in signals
        ]
        function = form.function("signals", ca.densify(form.convert(expressions)))

        def sample(t: Array, x: Array | None) -> Array:
            x = self._states(t) if x is None else x
            return evaluate_along(function, t, x, self._drive.along(t, x), p)

        return sample


def path_of(run: Trajectory) -> Path:
    """Return what the solver gave: its own times, and the states."""
    return run._path


def drive_of(run: Trajectory) -> Drive:
    """Return the inputs over time, and the times of the jumps."""
    return run._drive


def fine_samples(run: Trajectory) -> tuple[Array, Array]:
    """Return times that resolve every feature, with both sides of each jump, and the states there."""
    return run._fine


def signals_at(run: Trajectory, signals: Sequence[Expression], t: Array, x: Array | None = None) -> Array:
    """Return a row of signals for each time; ``x`` holds the states there, if they are known already."""
    return run._sampler(signals)(t, x)


def main_signals(run: Trajectory) -> list[str]:
    """Return the signals that a summary lists: of a stratified model, the totals."""
    members = {name for group in system_of(run.model).groups.values() for name in group.values()}
    return [name for name in run.names if name not in members][:40]


def as_csv(run: Trajectory) -> str:
    """Return the samples as CSV text, with the time first."""
    return csv_text(["t", *run.names], np.column_stack([run.t, run._table]).tolist())
