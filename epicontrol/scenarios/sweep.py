"""Running a model for many values of its parameters."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from epicontrol.core.arrays import Array
from epicontrol.core.checks import positive
from epicontrol.core.errors import ConvergenceError, InputError, listed, quoted
from epicontrol.core.files import PathLike
from epicontrol.core.parallel import Failure, progress_bar, run_tasks
from epicontrol.model.model import Model, by_member, require_model, values_of
from epicontrol.model.types import Schedules
from epicontrol.scenarios.cases import Cases, CasesLike, read_cases
from epicontrol.scenarios.checkpoint import Checkpoint
from epicontrol.scenarios.chunk import Columns, SweepPlan
from epicontrol.scenarios.measures import OF_A_RUN, Measures, read_measures
from epicontrol.simulation.schedules import driven
from epicontrol.simulation.simulate import read_tolerance


def sweep(
    model: Model,
    cases: CasesLike,
    measures: Measures | None = None,
    *,
    horizon: float | None = None,
    inputs: Schedules | None = None,
    samples: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure a model in many cases, and return a table with one row for each.

    Parameters
    ----------
    model
        What a case does not set keeps its value here.
    cases
        Values of parameters, resting inputs and initial states. ``{name: [values]}`` is a grid;
        ``{name: (low, high)}``, a percentage such as ``"10%"`` or a SciPy distribution is sampled; a
        list of dicts or a pandas table lists the cases.
    measures
        A list, or a dict by column name, of ``"peak(I)"``, ``"peak_time(I)"``, ``"final(R)"`` (for any
        expression), ``"R0"``, ``"stable(endemic)"``, ``"growth(disease_free)"`` (the largest real part
        of an eigenvalue) and functions of the case's model. By default the peaks of the infected and
        the final states if there is a horizon, and otherwise R0 and stability.
    horizon, inputs, tolerance
        As for `simulate`.
    samples, seed
        The size and the seed of a quasi-random (Sobol') sample.
    checkpoint
        A file that takes results as they come. The same call resumes from it.
    workers, executor
        How many local processes, or any ``concurrent.futures`` executor or Dask client. By default
        all cores. The table does not depend on them.
    progress
        Whether to show a bar. By default on a terminal only.

    Returns
    -------
    pandas.DataFrame
        The values of each case, its measures, and ``error``: why the case failed, or empty.

    Examples
    --------
    >>> import epicontrol as ec
    >>> sweep(ec.load("sir"), {"beta": [0.5, 1.0]}, ["R0", "peak(I)"], horizon=200).round(4)
       beta   R0  peak(I) error
    0   0.5  2.0   0.1585
    1   1.0  4.0   0.4059
    """
    table = read_cases(require_model(model), cases, samples, seed)
    plan = _plan(model, table, measures, horizon, inputs, read_tolerance(tolerance))
    size = _chunk_size(plan, len(table.values))
    chunks = [table.values[start : start + size] for start in range(0, len(table.values), size)]
    record = None if checkpoint is None else _checkpoint(checkpoint, plan, table, size)
    done = {} if record is None else record.chunks
    waiting = [place for place in range(len(chunks)) if place not in done]
    running = run_tasks(plan, [chunks[place] for place in waiting], workers=workers, executor=executor)
    with closing(running), progress_bar(len(table.values), progress, "cases") as bar:
        bar.update(sum(len(chunks[place]) for place in done))
        for index, outcome in running:
            place = waiting[index]
            if isinstance(outcome, Failure):
                done[place] = _failed(plan, chunks[place], outcome)
            else:
                done[place] = outcome
                if record is not None:
                    record.add(place, outcome)
            bar.update(len(chunks[place]))
    return _frame(plan, table, [done[place] for place in range(len(chunks))])


def outcomes_in(rows: pd.DataFrame, column: int) -> Array:
    """Return a measure of a sweep for a sensitivity analysis, which needs it to vary and to have no gaps."""
    values = pd.to_numeric(rows.iloc[:, column], errors="coerce").to_numpy(float, na_value=np.nan)
    if (missing := ~np.isfinite(values)).any():
        reason = rows["error"].iloc[int(missing.argmax())] or "the measure is not a finite number"
        cause = f"{missing.sum():,} of {len(rows):,} cases have no value (the first: {reason.rstrip('.')})"
        raise ConvergenceError(cause, "The indices need every case: narrow the ranges.")
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise InputError("the measure is the same in every case", "Vary what it depends on.", "ranges")
    return values


def _plan(
    model: Model,
    cases: Cases,
    measures: Measures | None,
    horizon: float | None,
    inputs: Schedules | None,
    tolerance: float | None,
) -> SweepPlan:
    end, columns = None if horizon is None else positive(horizon, "horizon"), cases.columns(model)
    if both := [
        name for name in by_member(model, inputs, values_of(model), "input or parameter") if name in columns
    ]:
        raise InputError(f"{listed(both)} is both swept and driven", "Take it out of one of them.", "inputs")
    model, drive = driven(model, inputs, end or 1.0)
    plan = SweepPlan(model, drive, columns, read_measures(model, measures, end), end, tolerance)
    headings = [*cases.names, *(measure.column for measure in plan.measures), "error"]
    if repeated := [heading for heading in headings if headings.count(heading) > 1]:
        remedy = "Name the measures, as in measures={'size': ...}."
        raise InputError(f"two columns would be called {quoted(repeated[0])}", remedy, "measures")
    if any(measure.kind not in (*OF_A_RUN, "function") for measure in plan.measures):
        if drive.steps or drive.laws:
            remedy = "Measure them in a sweep without inputs=."
            raise InputError("R0 and stability need constant inputs", remedy, "measures")
        _ = plan.steady  # what is wrong with the model is said once, and not for every case
    return plan


def _chunk_size(plan: SweepPlan, total: int) -> int:
    """Chunks never depend on the workers, so neither does any rounding."""
    kinds = {measure.kind for measure in plan.measures}
    if "function" in kinds or (plan.batch is None and kinds & set(OF_A_RUN)):
        return min(total // 64 + 1, 64)
    return min(max(16_000 // len(plan.model.states), 256), 1250 if kinds <= set(OF_A_RUN) else 256)


def _checkpoint(path: PathLike, plan: SweepPlan, cases: Cases, size: int) -> Checkpoint:
    schedules = plan.drive.schedules(plan.model)
    call = (plan.model.to_dict(), cases, plan.measures, plan.horizon, plan.tolerance, schedules, size)
    functions = [measure.subject for measure in plan.measures if measure.kind == "function"]
    return Checkpoint(path, call, [*functions, *filter(callable, schedules.values())])


def _failed(plan: SweepPlan, values: Array, failure: Failure) -> Columns:
    return [*([None] * len(values) for _ in plan.measures), [failure.reason] * len(values)]


def _frame(plan: SweepPlan, cases: Cases, chunks: list[Columns]) -> pd.DataFrame:
    *columns, errors = ([cell for part in parts for cell in part] for parts in zip(*chunks, strict=True))
    table: dict[str, Any] = dict(zip(cases.names, cases.values.T, strict=True))
    for measure, cells in zip(plan.measures, columns, strict=True):
        kinds = set(map(type, cells)) - {type(None)}
        if measure.kind == "stable" or kinds == {bool}:
            table[measure.column] = pd.array(cells, dtype="boolean")
        else:
            table[measure.column] = np.array(cells, dtype=float) if kinds <= {float} else pd.Series(cells)
    return pd.DataFrame(table | {"error": errors})
