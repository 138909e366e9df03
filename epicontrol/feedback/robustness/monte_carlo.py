"""How a loop does when the model is wrong: samples, corners, and a search for the worst case."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from epicontrol.core.arrays import Array
from epicontrol.core.checks import count, finite
from epicontrol.core.errors import ConvergenceError, InputError
from epicontrol.core.parallel import Failure, map_tasks
from epicontrol.core.result import Result, plain
from epicontrol.feedback.loop.loop import Loop
from epicontrol.feedback.loop.response import LoopResponse
from epicontrol.feedback.loop.runner import read_tolerance
from epicontrol.feedback.robustness.trial import Outcome, Trial, require_loop
from epicontrol.feedback.robustness.uncertainty import Uncertainty, Values
from epicontrol.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 20_000


class Band(NamedTuple):
    """A signal over all samples, at each time: its extremes, its central interval and its median."""

    lowest: Array
    low: Array
    median: Array
    high: Array
    highest: Array


class Tally(NamedTuple):
    """One check: the ``share`` of the samples that meet it, and its ``worst`` value in any run."""

    name: str
    limit: float | None
    share: float
    worst: float | None
    met: bool


@dataclass(frozen=True, repr=False, eq=False)
class Robustness(Result):
    """A loop over many plants. ``plot`` takes a name of `bands`, or ``"margin"``.

    Attributes
    ----------
    model
        The model that the loop was built on.
    samples, share
        How many plants were drawn, and the share of them on which every check is met.
    checks
        For each check: ``name``, ``limit``, ``share``, the ``worst`` value, and whether every run ``met`` it.
    worst, worst_response
        The values with the least margin that were found, among the samples or beyond, and their run.
    t, bands, level
        Each output and input at these times: ``lowest``, ``low``, ``median``, ``high`` and
        ``highest``. The share ``level`` of the samples lies between ``low`` and ``high``.
    failures
        The values and the reason of each run that could not be computed. It counts as a miss.
    """

    model: Model
    samples: int
    share: float
    checks: tuple[Tally, ...]
    worst: Mapping[str, float]
    worst_response: LoopResponse
    t: Array
    bands: Mapping[str, Band]
    level: float
    failures: tuple[tuple[Values, str], ...]
    _draws: Mapping[str, Array]
    _margins: Array
    _met: Array
    _ranges: Mapping[str, tuple[float, float]]

    @property
    def meets_spec(self) -> bool:
        """Whether every run met every check. That is evidence, and no proof."""
        return not self.missed

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of the checks that some run failed, and a word on runs that could not be computed."""
        lost = [f"{len(self.failures)} run(s) that could not be computed"] * bool(self.failures)
        return (*(check.name for check in self.checks if not check.met), *lost)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % Clopper-Pearson interval of the share."""
        n, k = self.samples, round(self.share * self.samples)
        low, high = (
            betaincinv(k, n - k + 1, 0.025) if k else 0,
            betaincinv(k + 1, n - k, 0.975) if k < n else 1,
        )
        return float(low), float(high)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each sample: its values, its least ``margin``, and ``meets_spec``."""
        import pandas as pd

        return pd.DataFrame({**self._draws, "margin": self._margins, "meets_spec": self._met})

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict, the worst case and the bands."""
        names = ("meets_spec", "samples", "share", "interval", "worst", "level", "t")
        return {name: plain(getattr(self, name)) for name in names} | {
            "checks": plain(check._asdict() for check in self.checks),
            "failures": plain({"values": values, "reason": reason} for values, reason in self.failures),
            "bands": plain({name: band._asdict() for name, band in self.bands.items()}),
        }


def robustness(
    loop: Loop,
    ranges: Any,
    *,
    horizon: float | None = None,
    spec: Any = None,
    requirements: str | Sequence[str] = (),
    inputs: Mapping[str, Any] | None = None,
    samples: int = 200,
    seed: int = 0,
    level: float = 0.9,
    tolerance: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Robustness:
    """Run a loop on plants that differ from its model, with the controller and its bias unchanged.

    The share and the bands come from the samples. Over ranges, the worst case is also sought at the
    corners and by a local search.

    Parameters
    ----------
    loop
        A `Loop`.
    ranges
        For parameters, resting inputs or initial values: ``(low, high)``, or ``"20%"`` either side
        of the model's value; they are sampled evenly. Or a fit, whose uncertainty is sampled.
    horizon, spec, requirements, inputs
        As in `Loop.run`.
    samples, seed
        How many plants to draw, and the seed of the draws. Each has its own noise.
    level
        The share of the samples inside the inner band.
    tolerance
        Of each run. By default 1e-3, but a long run is refined no further once it plainly misses.
    workers, executor, progress
        The number of local processes, or any ``concurrent.futures`` executor; and whether to show a bar.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> pi = control.tf([-10, -0.1], [1, 0])
    >>> loop = ec.Loop(ec.load("sir_vital"), pi, input="mask", output="i", setpoint=0.04, delay=1)
    >>> found = robustness(loop, {"beta": "20%"}, horizon=100, requirements="i <= 0.055", samples=20)
    >>> found.share, round(found.worst["beta"], 3)
    (1.0, 1.356)
    """
    loop, samples, seed = (
        require_loop(loop),
        count(samples, "samples", 1, MAX_SAMPLES),
        count(seed, "seed", 0, 2**63),
    )
    if not 0 < finite(level, "level") < 1:
        raise InputError(f"{level:g} is not a share", "Give a number between 0 and 1.", "level")
    trial = Trial(loop, loop._runner(horizon, spec, requirements, inputs, read_tolerance(tolerance, 1e-3)))
    trial.runner.hurried = tolerance is None
    uncertain = Uncertainty(trial.runner.setting, loop._start, ranges)
    options: dict[str, Any] = {"workers": workers, "executor": executor, "progress": progress}
    runs = survey(trial, uncertain, samples, seed, loop._wiring.reporting.seed, options)
    done = [run.outcome for run in runs if isinstance(run.outcome, Outcome)]
    drawn = [run.outcome for run in runs[:samples] if isinstance(run.outcome, Outcome)]
    worst, met = min(runs, key=lambda run: run.rank), np.array([run.met for run in runs[:samples]])
    return Robustness(
        model=loop.model,
        samples=samples,
        share=float(met.mean()),
        checks=_tallies(drawn, done, samples),
        worst=worst.values,
        worst_response=trial.response(worst.values, worst.seed),
        t=trial.t,
        bands=_bands(trial.signals, drawn, level),
        level=level,
        failures=tuple((run.values, run.outcome.reason) for run in runs if isinstance(run.outcome, Failure)),
        _draws={name: np.array([run.values[name] for run in runs[:samples]]) for name in uncertain.names},
        _margins=np.array([run.margin for run in runs[:samples]]),
        _met=met,
        _ranges=uncertain.ranges,
    )


def _tallies(drawn: list[Outcome], every: list[Outcome], samples: int) -> tuple[Tally, ...]:
    tallies = []
    for k, checks in enumerate(zip(*(outcome.verdict.checks for outcome in every), strict=True)):
        worst = min(checks, key=lambda check: check.margin)
        share = sum(outcome.verdict.checks[k].met for outcome in drawn) / samples
        tallies.append(Tally(worst.name, worst.limit, share, worst.value, all(check.met for check in checks)))
    return tuple(tallies)


def _bands(signals: list[str], drawn: list[Outcome], level: float) -> dict[str, Band]:
    """Return the quantiles at each time, of the runs that reach it."""
    curves = np.sort([outcome.curves for outcome in drawn], axis=0)
    last = np.maximum((~np.isnan(curves)).sum(axis=0) - 1, 0)
    shares = np.array([0, (1 - level) / 2, 0.5, (1 + level) / 2, 1])
    picked = np.take_along_axis(curves, np.rint(shares[:, None, None] * last).astype(int), axis=0)
    return {name: Band(*picked[:, k]) for k, name in enumerate(signals)}


_SEARCH_RUNS = 150


class Run(NamedTuple):
    """The values of a plant, the seed of its noise, and what came of it."""

    values: Values
    seed: Any
    outcome: Outcome | Failure

    @property
    def met(self) -> bool:
        return isinstance(self.outcome, Outcome) and self.outcome.verdict.met

    @property
    def margin(self) -> float:
        return self.outcome.verdict.margin if isinstance(self.outcome, Outcome) else math.nan

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts the worst first, and last those that have no response to show."""
        return (
            (self.margin, -self.outcome.error) if isinstance(self.outcome, Outcome) else (math.inf, math.inf)
        )


def survey(
    trial: Trial, uncertain: Uncertainty, samples: int, seed: int, own: int, options: Mapping[str, Any]
) -> list[Run]:
    """Return the runs of the samples, and then all others; those have the loop's ``own`` noise."""
    trial.calibrate()
    trial(uncertain.nominal, own)  # bad input is an error here, and not a thousand failures
    tasks: list[tuple[Values, Any]] = [(v, (seed, k)) for k, v in enumerate(uncertain.sample(samples, seed))]
    runs = _run(trial, tasks + [(values, own) for values in uncertain.corners()], options)
    reasons = [run.outcome.reason for run in runs[:samples] if isinstance(run.outcome, Failure)]
    if len(reasons) == samples:
        raise ConvergenceError(f"no run could be computed; the first because {reasons[0]}")
    return runs + (
        _descend(trial, uncertain, min(runs, key=lambda run: run.rank)) if uncertain.ranges else []
    )


def _run(trial: Trial, tasks: list[tuple[Values, Any]], options: Mapping[str, Any]) -> list[Run]:
    outcomes = map_tasks(lambda task: trial(*task), tasks, label="robustness", **options)
    return [Run(*task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)]


def _descend(trial: Trial, box: Uncertainty, worst: Run) -> list[Run]:
    """Search the box along its axes for less margin, with ever shorter moves."""
    width = box.high - box.low
    here = (np.array(list(worst.values.values())) - box.low) / np.where(width > 0, width, 1)
    runs: list[Run] = []
    for reach in (1, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64):
        for move in np.kron(np.eye(len(here))[width > 0], [[reach], [-reach]]):
            there = np.clip(here + move, 0, 1)
            if np.allclose(there, here) or len(runs) >= _SEARCH_RUNS or worst.margin == -math.inf:
                continue
            runs += _run(trial, [(box.at(there), worst.seed)], {"workers": 1, "progress": False})
            if runs[-1].rank < worst.rank:
                here, worst = there, runs[-1]
    return runs
