"""Running a loop over what is uncertain: samples, corners, and a search for the worst."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epicontrol.core.errors import ConvergenceError
from epicontrol.core.parallel import Failure, map_tasks
from epicontrol.feedback.cases import Uncertainty, Values
from epicontrol.feedback.trial import Outcome, Trial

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
