"""How a loop does when the model is wrong: samples, corners, and a search for the worst case."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import betaincinv

from epicontrol.core.arrays import Array
from epicontrol.core.checks import check_level, check_seed, count
from epicontrol.core.errors import ConvergenceError
from epicontrol.core.parallel import Failure, map_tasks
from epicontrol.core.result import Result
from epicontrol.feedback.loop.loop import Loop, setup_of
from epicontrol.feedback.loop.response import LoopResponse
from epicontrol.feedback.loop.runner import Runner, read_tolerance
from epicontrol.feedback.robustness.trial import Trial, TrialOutcome
from epicontrol.feedback.robustness.uncertainty import Draw, Uncertainty, UncertainValues
from epicontrol.linear.spec import Spec
from epicontrol.model.model import Model
from epicontrol.model.types import Comparisons, Schedules
from epicontrol.numerics.sampling import Seed

if TYPE_CHECKING:
    import pandas as pd

    from epicontrol.feedback.tuning.search import Tuning

MAX_SAMPLES = 20_000
_SEARCH_RUNS = 150


class Envelope(NamedTuple):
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


class SampleTable(NamedTuple):
    """The ``values`` of the samples by name, their least margins and verdicts, and the ranges' ends."""

    values: Mapping[str, Array]
    margins: Array
    met: Array
    ranges: Mapping[str, tuple[float, float]]


class _Run(NamedTuple):
    """A plant, the seed of its noise, and what came of it."""

    draw: Draw
    seed: Seed
    outcome: TrialOutcome | Failure

    @property
    def met(self) -> bool:
        return isinstance(self.outcome, TrialOutcome) and self.outcome.verdict.met

    @property
    def margin(self) -> float:
        return self.outcome.verdict.margin if isinstance(self.outcome, TrialOutcome) else math.nan

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts the worst first, and last those that have no response to show."""
        return (
            (math.inf, math.inf) if isinstance(self.outcome, Failure) else (self.margin, -self.outcome.error)
        )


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
    bands: Mapping[str, Envelope]
    level: float
    failures: tuple[tuple[dict[str, float], str], ...]
    _table: SampleTable

    _json = (
        "meets_spec samples share interval worst level t "
        "checks=_check_records failures=_failure_records bands=_band_records"
    )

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
        low = betaincinv(k, n - k + 1, 0.025) if k else 0
        high = betaincinv(k + 1, n - k, 0.975) if k < n else 1
        return float(low), float(high)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each sample: its values, its least ``margin``, and ``meets_spec``."""
        import pandas as pd

        return pd.DataFrame(
            {**self._table.values, "margin": self._table.margins, "meets_spec": self._table.met}
        )

    @property
    def _check_records(self) -> list[dict[str, object]]:
        return [check._asdict() for check in self.checks]

    @property
    def _failure_records(self) -> list[dict[str, object]]:
        return [{"values": values, "reason": reason} for values, reason in self.failures]

    @property
    def _band_records(self) -> dict[str, dict[str, Array]]:
        return {name: band._asdict() for name, band in self.bands.items()}


def sample_table(found: Robustness) -> SampleTable:
    """Return the samples, for a report."""
    return found._table


def robustness(
    loop: Loop | Tuning,
    ranges: UncertainValues,
    *,
    horizon: float | None = None,
    spec: Spec | None = None,
    requirements: Comparisons = (),
    inputs: Schedules | None = None,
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
        A `Loop`, or what `tune` returns.
    ranges
        For parameters, resting inputs or initial values: ``(low, high)``, ``"20%"`` either side of
        the model's value, or a SciPy distribution; they are sampled by a Latin hypercube. Or a fit,
        whose uncertainty is sampled.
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

    Returns
    -------
    Robustness
        The share of the plants that meet every check, the worst case, and the bands.

    Examples
    --------
    >>> import control, epicontrol as ec
    >>> pi = control.tf([-10, -0.1], [1, 0])
    >>> loop = ec.Loop(ec.load("sir_vital"), pi, input="mask", output="i", setpoint=0.04, delay=1)
    >>> found = robustness(loop, {"beta": "20%"}, horizon=100, requirements="i <= 0.055", samples=20)
    >>> found.share, round(found.worst["beta"], 3)
    (1.0, 1.356)
    """
    setup, samples = setup_of(loop), count(samples, "samples", 1, MAX_SAMPLES)
    seed, level, own_seed = check_seed(seed), check_level(level), setup.wiring.reporting.seed
    runner = Runner(setup, horizon, spec, requirements, inputs, read_tolerance(tolerance, 1e-3))
    runner.stops_early = tolerance is None
    trial, uncertain = Trial(runner), Uncertainty(runner.experiment, setup.start, ranges)
    trial.calibrate()
    trial(uncertain.nominal, own_seed)  # bad input is an error here, and not a thousand failures

    tasks: list[tuple[Draw, Seed]] = [
        (draw, (seed, k)) for k, draw in enumerate(uncertain.sample(samples, seed))
    ]
    tasks += [(corner, own_seed) for corner in uncertain.corners()]
    runs = _run_all(trial, tasks, workers, executor, progress)
    drawn = runs[:samples]
    if not (outcomes := _outcomes(drawn)):
        raise ConvergenceError(f"no run could be computed; the first because {_failures(drawn)[0][1]}")
    runs += _compass_search(trial, uncertain, min(runs, key=lambda run: run.rank))

    worst = min(runs, key=lambda run: run.rank)
    table = SampleTable(
        {name: np.array([run.draw.values[name] for run in drawn]) for name in uncertain.names},
        np.array([run.margin for run in drawn]),
        np.array([run.met for run in drawn]),
        {name: (marginal.low, marginal.high) for name, marginal in uncertain.marginals.items()},
    )
    return Robustness(
        model=setup.wiring.model,
        samples=samples,
        share=float(table.met.mean()),
        checks=_tallies(outcomes, _outcomes(runs), samples),
        worst=worst.draw.values,
        worst_response=trial.response(worst.draw.values, worst.seed),
        t=trial.t,
        bands=_bands(trial.signals, outcomes, level),
        level=level,
        failures=_failures(runs),
        _table=table,
    )


def _outcomes(runs: list[_Run]) -> list[TrialOutcome]:
    return [run.outcome for run in runs if isinstance(run.outcome, TrialOutcome)]


def _failures(runs: list[_Run]) -> tuple[tuple[dict[str, float], str], ...]:
    return tuple((run.draw.values, run.outcome.reason) for run in runs if isinstance(run.outcome, Failure))


def _tallies(drawn: list[TrialOutcome], every: list[TrialOutcome], samples: int) -> tuple[Tally, ...]:
    tallies = []
    for k, checks in enumerate(zip(*(outcome.verdict.checks for outcome in every), strict=True)):
        worst = min(checks, key=lambda check: check.margin)
        share = sum(outcome.verdict.checks[k].met for outcome in drawn) / samples
        tallies.append(Tally(worst.name, worst.limit, share, worst.value, all(check.met for check in checks)))
    return tuple(tallies)


def _bands(signals: list[str], drawn: list[TrialOutcome], level: float) -> dict[str, Envelope]:
    """Return the quantiles at each time, of the runs that reach it."""
    curves = np.sort([outcome.curves for outcome in drawn], axis=0)
    last = np.maximum((~np.isnan(curves)).sum(axis=0) - 1, 0)
    shares = np.array([0, (1 - level) / 2, 0.5, (1 + level) / 2, 1])
    picked = np.take_along_axis(curves, np.rint(shares[:, None, None] * last).astype(int), axis=0)
    return {name: Envelope(*picked[:, k]) for k, name in enumerate(signals)}


def _run_all(
    trial: Trial,
    tasks: list[tuple[Draw, Seed]],
    workers: int | None = 1,
    executor: Executor | None = None,
    progress: bool | None = False,
) -> list[_Run]:
    outcomes = map_tasks(
        lambda task: trial(task[0].values, task[1]),
        tasks,
        workers=workers,
        executor=executor,
        progress=progress,
        label="robustness",
    )
    return [_Run(*task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)]


def _compass_search(trial: Trial, uncertain: Uncertainty, worst: _Run) -> list[_Run]:
    """Search the ranges along their axes for less margin, with ever shorter moves."""
    here = worst.draw.point
    if here is None:
        return []
    axes = np.eye(len(here))[[marginal.high > marginal.low for marginal in uncertain.marginals.values()]]
    runs: list[_Run] = []
    for reach in (1, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64):
        for move in np.kron(axes, [[reach], [-reach]]):
            there = np.clip(here + move, 0, 1)
            if np.allclose(there, here) or len(runs) >= _SEARCH_RUNS or worst.margin == -math.inf:
                continue
            runs += _run_all(trial, [(uncertain.at(there[None])[0], worst.seed)])
            if runs[-1].rank < worst.rank:
                here, worst = there, runs[-1]
    return runs
