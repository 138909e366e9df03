"""What the data measure, and the series of numbers that a fit compares with the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array
from epicontrol.core.checks import choice, positive
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.data import Data
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model
from epicontrol.model.numeric import numeric, vector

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
        total. ``"new"``: the count in the period that ends at each time.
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

    Examples
    --------
    >>> observe = {"beta*S*I/N": Observation("cases", kind="new"), "D": Observation("deaths", weight=100)}
    """

    data: Any
    _: KW_ONLY
    kind: str = "level"
    weight: float | str = 1.0
    period: float | None = None
    rate: bool | None = None

    def __post_init__(self) -> None:
        choice(self.kind, KINDS, "kind")
        if not isinstance(self.weight, str):
            positive(self.weight, "weight")
        if self.period is not None:
            positive(self.period, "period")
        if (self.period is not None and self.kind != "new") or (self.rate and self.kind == "level"):
            raise InputError(f"a {self.kind} observation takes no period or rate", 'Give kind="new".')


@dataclass(frozen=True, eq=False)
class Link:
    """An observation with the model's side of it; ``offset`` is a running total's value at time 0."""

    name: str
    expression: sp.Expr
    observation: Observation
    is_rate: bool
    differenced: bool
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Series:
    """The values of one link at times ``t``. A new count is of the period from ``since`` to ``t``."""

    link: Link
    t: Array
    since: Array | None
    observed: Array
    weight: Array
    low: Array | None = None
    high: Array | None = None


def read_links(model: Model, observe: Any, counts: bool) -> list[Link]:
    """Return the links of ``observe``. With ``counts``, a running total is fitted by its increments."""
    if isinstance(observe, str | list | tuple):
        observe = {name: name for name in ([observe] if isinstance(observe, str) else observe)}
    if not isinstance(observe, Mapping) or not observe:
        remedy = 'Link the model to a column, as in observe={"I": "in_bed"}.'
        raise InputError(f"{quoted(observe)} observes nothing", remedy, "observe")
    links = []
    for key, entry in observe.items():
        with located(f"observe.{key}"):
            expression = parse(key, model._system.names)
            given = entry if isinstance(entry, Observation) else Observation(entry)
            if counts and given.weight != 1:
                raise InputError("counts take no weight", "Remove it, or use least squares.")
        is_rate = given.kind != "level" and (
            _is_rate(model, expression) if given.rate is None else given.rate
        )
        links.append(Link(str(key), expression, given, is_rate, counts and given.kind == "cumulative"))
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
    since = t - _periods(t, given.period) if given.kind == "new" else t
    # A running total needs the value before the window as well.
    rows = (t >= (0 if link.differenced else window[0])) & (t <= window[1])
    t, since, data = t[rows], since[rows], data.select(rows)
    if not len(t):
        return Series(link, t, None, t, t)
    with located(f"observe.{link.name}"):
        observed = data.evaluate(given.data, constants)
        weight = data.evaluate(given.weight, constants) if isinstance(given.weight, str) else given.weight
        known = ~np.isnan(observed)
        t, since, observed, weight = (
            np.broadcast_to(a, known.shape)[known] for a in (t, since, observed, weight)
        )
        _require(np.isfinite(observed), t, clock, "the value is infinite")
        _require(np.isfinite(weight) & (weight > 0), t, clock, "the weight is not a positive number")
    if link.differenced:
        t, since, observed, weight = t[1:], t[:-1], np.diff(observed), weight[1:]
    keep = (since > -1e-9) & (t >= window[0])
    is_new = given.kind == "new" or link.differenced
    return Series(link, t[keep], np.maximum(since[keep], 0) if is_new else None, observed[keep], weight[keep])


def _periods(t: Array, period: float | None) -> Array:
    """A missing row does not lengthen the period of the next one, but a long month does."""
    if period is not None or len(t) < 2:
        return np.full(len(t), period or 1.0)
    gaps = np.diff(t)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    return np.append(usual, np.where(gaps < 1.5 * usual, gaps, usual))


def _require(valid: Any, t: Array, clock: Clock, cause: str) -> None:
    if not valid.all():
        raise InputError(f"{cause} at {clock.label(t[~valid][0])}", "Check for a zero denominator.")
