"""`fit`: estimating parameters and initial values from a table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, TypeAlias, TypeVar

from epicontrol.core.checks import choice, count, positive, table
from epicontrol.core.errors import InputError, listed
from epicontrol.estimation.clock import Moment
from epicontrol.estimation.data import TableLike, read_data
from epicontrol.estimation.joint import Joint, JointPredictor, in_set, join
from epicontrol.estimation.noise import COUNT_METHODS, METHODS, first_noise, is_known
from epicontrol.estimation.observations import Observation, anchored, read_links
from epicontrol.estimation.problem import Problem, read_inputs
from epicontrol.estimation.result import Fit
from epicontrol.estimation.search import Effort, Objective, search
from epicontrol.estimation.sets import (
    estimate_by_set,
    for_each_set,
    holds_tables,
    read_separate,
    read_sets,
    separate_names,
)
from epicontrol.estimation.unknowns import START, read_estimate, read_unknowns
from epicontrol.estimation.variants import in_pieces, read_changes, read_times, with_first_row, with_order
from epicontrol.estimation.window import MAX_VALUES, last_time, start_clock, window_series
from epicontrol.model.model import Model, require_initial, require_model

T = TypeVar("T")
#: One value for all data sets, or a value for each by its label.
PerSet: TypeAlias = T | Mapping[str, T]

MAX_STARTS = 10_000


def fit(
    model: PerSet[Model],
    data: TableLike | Mapping[str, TableLike],
    *,
    observe: PerSet[Mapping[Any, str | Observation]] | Iterable[str],
    estimate: Mapping[Any, Any] | Iterable[str],
    method: str = "least_squares",
    initial: PerSet[Mapping[Any, str | float] | str] | None = None,
    start: PerSet[Moment] | None = None,
    end: PerSet[Moment] | None = None,
    changes: PerSet[Mapping[Any, Moment | Iterable[Moment]]] | None = None,
    inputs: Mapping[Any, Any] | None = None,
    order: Any = None,
    starts: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    separate: Iterable[str] = (),
) -> Fit:
    """Estimate parameters and initial values, within bounds, from data.

    Parameters
    ----------
    model
        Its values are the first guess, and stay for whatever is not estimated.
    data
        A DataFrame indexed by date or time, a dict of columns, or a file for `read_table`. Dates are
        converted to the model's ``time_unit``, or to days if it has none. A dict of such tables is
        several data sets; ``model``, ``observe``, ``initial``, ``start``, ``end``, ``changes`` and
        ``inputs`` may then be dicts with the same keys.
    observe
        An expression of the model to an expression of the columns, or to an `Observation`.
    estimate
        A name to ``(low, high)``, to ``{"range": (low, high), "value": first_guess}``, or to ``None`` for
        the model's range. A state's name means its initial value. ``"order"`` and ``"tau"`` make the
        model fractional. ``"start"`` is the time at which the initial values hold; its bounds, and
        those of the time of a change, may be dates.
    method
        ``"least_squares"``; ``"weighted"``, which estimates a variance for each series; ``"poisson"``;
        or ``"negative_binomial"``, which estimates a dispersion for each. The last two take a suppressed
        cell such as ``<5`` as a censored count; the others leave it out.
    initial
        ``"data"`` starts each observed state from the first row. A mapping gives states a number, or
        an expression of the columns to take there.
    start, end
        The window of the data. The initial values hold at ``start``: by default the first date, or
        time 0 of a table that is indexed by number.
    changes
        A parameter to the times at which it changes. ``beta`` then has the values ``beta_1``, ``beta_2``...
        A name in the place of a time is an unknown, whose bounds are in ``estimate``.
    inputs
        Known inputs: a number, ``{time: value}``, a pandas Series or an expression.
    order
        A fixed Caputo order.
    starts, seed
        The number of local searches, and the seed of their starting points. By default there is one;
        8 if it ends on a bound, on a plateau or with a misfit; 40 if those disagree or fit poorly.
    tolerance
        The integrator's relative error: 1e-8 by default, and 1e-5 for a fractional model.
    workers, executor, progress
        Where the starts run, and whether a bar shows them.
    separate
        The unknowns of which each data set has its own, as ``beta[north]``. The others are shared.

    Returns
    -------
    Fit

    Raises
    ------
    ConvergenceError
        If no search reaches an optimum.

    Examples
    --------
    >>> import epicontrol as ec
    >>> school = ec.load("sir").with_initial(S=760, I=3)
    >>> data = {"in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]}
    >>> result = fit(school, data, observe={"I": "in_bed"}, estimate={"beta": (0, 5), "gamma": (0, 2)})
    >>> print("{beta:.4f} {gamma:.4f}".format(**result.parameters))
    1.6998 0.4469
    """
    counts = choice(method, METHODS, "method") in COUNT_METHODS
    starts = None if starts is None else count(starts, "starts", 1, MAX_STARTS)
    effort = Effort(starts, count(seed, "seed", 0, 2**63), workers, executor, progress)
    tables, apart = read_sets(data), read_separate(separate)
    labels = list(tables)
    options = {"model": model, "start": start, "end": end}
    each = {name: for_each_set(value, labels, name) for name, value in options.items()}
    mappings = {"observe": observe, "initial": initial, "changes": changes, "inputs": inputs}
    each |= {name: for_each_set(value, labels, name, holds_tables) for name, value in mappings.items()}
    wanted, own = estimate_by_set(read_estimate(estimate), each["changes"])
    problems = {}
    for label, rows in tables.items():
        with in_set(label):
            given = {name: values[label] for name, values in each.items()}
            problems[label] = _problem(rows, wanted[label], order, counts, **given)
    joint = join(problems, separate_names(problems, apart, own))
    _check_size(joint)
    predictor = JointPredictor(joint.tracks)
    noise = first_noise(method, [track.series for track in joint.tracks])
    objective = Objective(joint.unknowns, predictor, noise, _tolerance(tolerance, predictor.is_fractional))
    return Fit(joint, search(joint, objective, effort))


def _problem(
    data: Any,
    estimate: Mapping[str, Any],
    order: Any,
    counts: bool,
    *,
    model: Model,
    observe: Any,
    initial: Any,
    start: Any,
    end: Any,
    changes: Any,
    inputs: Any,
) -> Problem:
    """Return the problem of one data set."""
    model, wanted = with_order(require_model(model), order, read_estimate(estimate))
    rows, links = read_data(data), read_links(model, observe, counts)
    clock = start_clock(model, rows, start, _takes_first_row(initial), links)
    times = read_times(model, wanted, changes, clock)
    if START in times and _takes_first_row(initial):
        cause = "the first row does not hold the values at an estimated start"
        raise InputError(cause, "Give the initial values as numbers, or fix the start.", "initial")
    if initial is not None:
        model = with_first_row(model, initial, links, rows, clock)
    require_initial(model)
    model, varying = read_inputs(model, inputs, clock)
    if START not in times:  # else a running total counts from the start
        links = [anchored(link, rows, clock, model.parameters) for link in links]
    last = last_time(rows, clock, end)
    series = window_series(model, links, rows, clock, (0.0, last))
    if START in times and times[START].high >= last:
        remedy = f"Give a latest start before {clock.label(last)}."
        raise InputError("no data follow the latest start", remedy, f"estimate.{START}")
    switches = read_changes(model, changes, clock, (times[START].low if START in times else 0.0, last), times)
    split, pieces = in_pieces(model, switches, times)
    unknowns = read_unknowns(split, wanted, pieces, times)
    problem = Problem(model, split, switches, pieces, varying, unknowns, rows, clock, series)
    _check(problem, counts, given=[*map(str, table(inputs, "inputs"))])
    return problem


def _takes_first_row(initial: Any) -> bool:
    return isinstance(initial, str) or any(
        isinstance(entry, str) for entry in table(initial, "initial").values()
    )


def _tolerance(tolerance: float | None, is_fractional: bool) -> float:
    if tolerance is None:
        return 1e-5 if is_fractional else 1e-8
    if not 1e-12 <= positive(tolerance, "tolerance") <= 1e-3:
        raise InputError(f"{tolerance:g} is past the limits", "Give 1e-12 to 1e-3.", "tolerance")
    return tolerance


def _check_size(joint: Joint) -> None:
    known = [is_known(track.series) for track in joint.tracks]
    size, total = sum(int(rows.sum()) for rows in known), sum(map(len, known))
    if size < (unknowns := len(joint.unknowns.names)):
        values = f"{size} values{' that are not suppressed' * (size < total)}"
        raise InputError(f"{values} cannot give {unknowns} unknowns", "Estimate fewer, or use more data.")
    if total > MAX_VALUES:
        raise InputError(
            f"{total:,} values are past the limit of {MAX_VALUES:,}", "Add them up by day or week."
        )


def _check(problem: Problem, counts: bool, given: list[str]) -> None:
    names = problem.unknowns.names
    if both := [name for name in given if name in names or name in problem.pieces]:
        raise InputError(
            f"{listed(both)} is both given and estimated", "Remove it from one of them.", "inputs"
        )
    if idle := [name for name, pieces in problem.pieces.items() if not set(pieces) & set(names)]:
        raise InputError(f"{listed(idle)} changes but is not estimated", "Add it to estimate.", "changes")
    for one in problem.series:
        if counts and (below := one.observed < 0).any():
            when = listed(map(problem.clock.row_label, one.t[below]), 5)
            cause = f"the count {'falls' if one.link.differenced else 'is negative'} on {when}"
            remedy = "No count can: empty those cells, add the days up by week, or use least squares."
            raise InputError(cause, remedy, f"observe.{one.link.name}")
