"""What the data measure, and the series of numbers that a fit compares with the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, positive
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.estimation.data import Data
from epicontrol.estimation.tables.calendars import EDGES
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric, vector
from epicontrol.model.types import Expression

if TYPE_CHECKING:
    from epicontrol.estimation.clock import Clock

KINDS = ("level", "cumulative", "new")


@dataclass(frozen=True)
class Observation:
    """How columns of a table measure an expression of a model: a value of `fit`'s ``observe``.

    Parameters
    ----------
    data
        A column, or an expression of columns such as ``"cases - recovered - deaths"``.
    kind
        ``"level"``: the value of the model's expression at each time. ``"cumulative"``: a running
        total. ``"new"``: the count of each row's period; for rows that are instants, of the time up to each.
    weight
        For least squares, the factor of each squared residual: a number, or an expression of
        columns such as ``"1/sd^2"``.
    period
        The length of the period of a new count, in the model's unit. By default the time since the
        row before, or the usual spacing where rows are missing.
    rate
        Whether the model's expression is a rate, to be integrated, or a count already. By default
        it is a count if it is a sum of states, or is linear in them and holds one that nothing leaves,
        or is what has gone from states that nothing enters, as ``rho*(N - S)`` is.
    dated_by
        ``"start"`` or ``"end"``: whether a row's date is the first or the last day of its period, where
        the table does not say. It holds for the whole table.

    Examples
    --------
    >>> observe = {"beta*S*I/N": Observation("cases", kind="new"), "D": Observation("deaths", weight=100)}
    """

    data: Expression
    _: KW_ONLY
    kind: str = "level"
    weight: float | str = 1.0
    period: float | None = None
    rate: bool | None = None
    dated_by: str | None = None

    def __post_init__(self) -> None:
        choice(self.kind, KINDS, "kind")
        if not isinstance(self.weight, str):
            positive(self.weight, "weight")
        if self.dated_by is not None:
            choice(self.dated_by, EDGES, "value of dated_by")
            if self.kind == "level":
                raise InputError("a level is of an instant, and has no period to date", 'Give kind="new".')
        if self.period is not None:
            positive(self.period, "period")
        if (self.period is not None and self.kind != "new") or (self.rate and self.kind == "level"):
            raise InputError(f"a {self.kind} observation takes no period or rate", 'Give kind="new".')


#: What a fit compares: expressions of the model with columns, or names that the model and the table share.
Observed: TypeAlias = (
    Mapping[str, Expression | Observation] | Mapping[sp.Expr, Expression | Observation] | Iterable[str]
)


@dataclass(frozen=True, eq=False)
class Link:
    """An observation with the model's side of it; ``offset`` is a running total's value at time 0.

    ``censors`` says whether the likelihood can use a suppressed cell.
    """

    name: str
    expression: sp.Expr
    observation: Observation
    is_rate: bool
    differenced: bool
    offset: float = 0.0
    censors: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    """The values of one link at times ``t``. A new count is of the period from ``since`` to ``t``.

    Each value lies from ``low`` to ``high``, which differ only where it is censored.
    """

    link: Link
    t: Array
    since: Array | None
    low: Array
    high: Array
    weight: Array

    @classmethod
    def without_data(
        cls, link: Link, t: Array, since: Array | None = None, weight: ArrayLike = 1.0
    ) -> Series:
        """Return a series that only says what to predict, and when."""
        return cls(link, t, since, np.zeros(len(t)), np.zeros(len(t)), np.full(len(t), weight, float))

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """Which values are not censored."""
        return self.low >= self.high

    @cached_property
    def observed(self) -> Array:
        """The values; of a censored one, the middle of its bounds, which only guides a search."""
        return self.low + (self.high - self.low) / 2


def read_links(model: Model, observe: Observed | None, counts: bool) -> list[Link]:
    """Return the links of ``observe``. With ``counts``, a running total is fitted by its increments."""
    if isinstance(observe, str | list | tuple):
        observe = {name: name for name in ([observe] if isinstance(observe, str) else observe)}
    if not isinstance(observe, Mapping) or not observe:
        remedy = 'Link the model to a column, as in observe={"I": "in_bed"}.'
        raise InputError(f"{quoted(observe)} observes nothing", remedy, "observe")
    links = []
    for key, entry in observe.items():
        with located(f"observe.{key}"):
            expression = parse(key, system_of(model).names)
            given = entry if isinstance(entry, Observation) else Observation(entry)
            if counts and given.weight != 1:
                raise InputError("counts take no weight", "Remove it, or use least squares.")
        is_rate = given.kind != "level" and (
            _is_rate(model, expression) if given.rate is None else given.rate
        )
        links.append(
            Link(str(key), expression, given, is_rate, counts and given.kind == "cumulative", censors=counts)
        )
    return links


def _is_rate(model: Model, expression: sp.Expr) -> bool:
    form = numeric(model)
    slopes = ca.jacobian(form.convert([expression]), form.x)
    if ca.depends_on(slopes, form.x) or not slopes.nnz():
        return True
    if slopes.is_constant() and set(np.abs(ca.evalf(slopes).nonzeros())) <= {0.0, 1.0}:
        return False
    held = slopes.sparsity().get_col()
    if all(ca.substitute(form.f[state], form.x[state], 0).is_zero() for state in held):
        # What is gone from states that nothing enters, as in rho*(N - S), is a running total.
        point = (vector(model.inputs), vector(model.parameters))
        signs = form.function("slopes", slopes)(0, np.zeros(len(model.states)), *point).nonzeros()
        if max(signs) < 0:
            return False
    return all(ca.depends_on(form.f[state], form.x[state]) for state in held)


def starts_afresh(totals: Array) -> bool:
    """Whether a running total's first value could be the count of its own period, with none before it."""
    rises = np.diff(totals[~np.isnan(totals)][:4])
    return bool(rises.size and totals[0] <= 2 * rises.max() + 10)


def anchored(link: Link, data: Data, clock: Clock, constants: Mapping[str, float]) -> Link:
    """Let the integral of a rate start from the total that the data show at time 0, if they do."""
    if not link.is_rate or link.observation.kind != "cumulative" or link.differenced:
        return link
    with located(f"observe.{link.name}"):
        first = data.evaluate(link.observation.data, constants)[clock.times(data.index) == 0]
    return replace(link, offset=float(np.nansum(first)))


def read_series(
    link: Link, data: Data, clock: Clock, window: tuple[float, float], constants: Mapping[str, float]
) -> Series:
    """Return the values of a link within a window of model times, without the empty cells."""
    given, t = link.observation, clock.times(data.index)
    begins = clock.since(t) if given.period is None else None
    begins = t - _periods(t, given.period, clock.scale) if begins is None else begins
    are_periods = clock.calendar.dated_by is not None
    from_zero = (are_periods or (clock.days is None and clock.calendar.is_coarse)) and abs(begins[0]) < 1e-9
    # A running total needs the value before the window as well.
    rows = (t >= (0 if link.differenced else window[0])) & (t <= window[1])
    t, since, data = t[rows], (begins if given.kind == "new" else t)[rows], data.select(rows)
    if not len(t):
        return Series.without_data(link, t)
    with located(f"observe.{link.name}"):
        low, high = data.bounds(given.data, constants)
        from_zero = from_zero and link.differenced and starts_afresh(np.where(low < high, np.nan, low))
        weight = data.evaluate(given.weight, constants) if isinstance(given.weight, str) else given.weight
        # The rises next to a suppressed total depend on each other, so one rise spans it.
        known = low <= high if link.censors and not link.differenced else low == high
        t, since, low, high, weight = (
            np.broadcast_to(a, known.shape)[known] for a in (t, since, low, high, weight)
        )
        _require(np.isfinite(low), t, clock, "the value is infinite")
        _require(np.isfinite(weight) & (weight > 0), t, clock, "the weight is not a positive number")
    if link.differenced:
        if from_zero:
            t, low, weight = np.r_[0, t], np.r_[0, low], np.r_[1, weight]
        t, since, low, high, weight = t[1:], t[:-1], np.diff(low), np.diff(low), weight[1:]
    # The period that ends where a later window starts is not in it.
    keep = (since > -1e-9) & (t > window[0] if are_periods and window[0] > 0 else t >= window[0])
    t, since, low, high, weight = (a[keep] for a in (t, np.maximum(since, 0), low, high, weight))
    begun = since if given.kind == "new" or link.differenced else None
    low = np.where((low < high) & (high >= 0), np.maximum(low, 0), low)
    return Series(link, t, begun, low, high, weight)


def _periods(t: Array, period: float | None, single: float) -> Array:
    """A missing row does not lengthen the period of the next one, but a long month does."""
    if period is not None or len(t) < 2:
        return np.full(len(t), period or single)
    gaps = np.diff(t)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    return np.append(usual, np.where(gaps < 1.5 * usual, gaps, usual))


def _require(valid: NDArray[np.bool_], t: Array, clock: Clock, cause: str) -> None:
    if not valid.all():
        raise InputError(f"{cause} at {clock.row_label(t[~valid][0])}", "Check for a zero denominator.")
