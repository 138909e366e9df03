"""Why a fit should not be taken at face value, by name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from epicontrol.core.arrays import Array
from epicontrol.core.errors import listed
from epicontrol.estimation.clock import Clock
from epicontrol.estimation.observations import Series
from epicontrol.estimation.problem import Problem
from epicontrol.estimation.search import Optimum
from epicontrol.estimation.statistics import agreement, autocorrelation
from epicontrol.estimation.tables.notices import falling, is_count, is_cumulative, negative
from epicontrol.estimation.uncertainty import FLAT, Curvature

# Two unknowns alone are this collinear at a correlation of 0.9975.
_COLLINEAR = 0.05
_VAGUE = 0.25


def at_bound(curvature: Curvature) -> dict[str, str]:
    """Return the unknowns that are on a bound, with ``"lower"`` or ``"upper"``."""
    unknowns, z = curvature.objective.unknowns, curvature.point.z
    sides = np.where(z <= unknowns.box[0], "lower", np.where(z >= unknowns.box[1], "upper", ""))
    return {label: str(side) for label, side in zip(unknowns.labels, sides, strict=True) if side}


def inseparable(curvature: Curvature) -> tuple[tuple[str, ...], ...]:
    """Return the groups of unknowns that can move far together while the predictions hardly change.

    A group of one has no effect at all.
    """
    norms, strengths, vectors = curvature.directions
    flat = strengths < FLAT
    weak = ~flat & (strengths < _COLLINEAR) & bool(curvature.freedom)
    sizes = np.where(
        curvature.values == 0, curvature.widths, np.minimum(np.abs(curvature.values), curvature.widths)
    )
    projection = vectors[flat].T @ vectors[flat]
    groups = [set(np.flatnonzero(np.abs(row) > 1e-4)) for row in projection if np.abs(row).max() > 1e-4]
    for strength, vector in zip(strengths[weak], vectors[weak], strict=True):
        moves = math.sqrt(curvature.scatter) / strength * np.abs(vector) / norms / sizes
        if moves.max() > _VAGUE:
            group = set(
                np.flatnonzero((moves > _VAGUE) & (moves > moves.max() / 10) | (np.abs(vector) > 0.3))
            )
            groups += [group] if len(group) > 1 else []
    merged: list[set[np.intp]] = []
    for group in groups:
        merged = [*(m for m in merged if not m & group), group.union(*(m for m in merged if m & group))]
    labels = curvature.objective.unknowns.labels
    return tuple(tuple(labels[k] for k in group) for group in sorted(map(sorted, merged)))


def correlated(curvature: Curvature, series: Sequence[Series]) -> dict[str, float]:
    """Return the lag-one correlation of each series whose residuals are not independent, at the 1 % level."""
    if curvature.is_exact:
        return {}
    member, residuals = curvature.objective.noise.member, curvature.point.residuals
    found = {
        one.link.name: (autocorrelation(residuals[member == k]), len(one.t)) for k, one in enumerate(series)
    }
    return {name: value for name, (value, size) in found.items() if value > max(0.3, 2.33 / math.sqrt(size))}


def all_warnings(problem: Problem, curvature: Curvature, optimum: Optimum) -> Iterator[str]:
    """Yield every warning of a fit."""
    yield from _about_estimates(curvature, problem.model.states)
    yield from _about_residuals(curvature, problem.series)
    yield from _about_data(curvature, problem.series, problem.clock)
    yield from _about_search(curvature, optimum)
    member, mean = curvature.objective.noise.member, curvature.point.mean
    for k, one in enumerate(problem.series):
        if (index := agreement(one.observed, mean[member == k]).fit_index) < -0.01:
            yield f"The model follows {one.link.name} worse than a constant does (fit index {index:.3g})."
        if (
            one.t[0] > 0
            and one.observed[0] == problem.model.initial.get(one.link.name) != 0
            and _is_untimed(problem)
        ):
            yield (
                f"The first value of {one.link.name}, at t = {one.t[0]:g}, is the initial value, which "
                f"holds at t = 0. If they are one moment, give start={one.t[0]:g}."
            )
        if one.link.is_rate and curvature.objective.predictor.is_fractional:
            yield (
                f"{one.link.name} is integrated in ordinary time, but the states of a Caputo model are not: "
                "observe a state that counts the flow instead."
            )


def _is_untimed(problem: Problem) -> bool:
    return problem.clock.days is None and problem.clock.origin == 0


def _about_estimates(curvature: Curvature, states: Sequence[str]) -> Iterator[str]:
    unknowns, groups, bounded = curvature.objective.unknowns, inseparable(curvature), at_bound(curvature)
    values = dict(zip(unknowns.labels, curvature.values, strict=True))
    shown = {label: f"{label}(0)" if label in states else label for label in values}
    for label, side in bounded.items():
        yield f"{shown[label]} is at its {side} bound, {values[label]:g}: the bound sets it, not the data."
    for *others, last in ([shown[label] for label in group] for group in groups):
        if others:
            yield f"The data cannot separate {', '.join(others)} and {last}: fix one, or observe more."
        else:
            yield f"{last} has no effect on what is observed, so its value means nothing."
    named = set(bounded).union(*groups)
    if not curvature.freedom:
        yield "There are as many unknowns as values, so nothing measures the noise."
        return
    for label, error, width in zip(unknowns.labels, curvature.errors, curvature.widths, strict=True):
        if label not in named and error > abs(values[label]) and error > width / 100:
            yield f"{shown[label]} is poorly determined: its standard error is larger than its value."


def _about_search(curvature: Curvature, optimum: Optimum) -> Iterator[str]:
    objective, point = optimum.objective, optimum.point
    if optimum.agreeing == 1 and optimum.starts > 2 and not curvature.is_exact:
        yield f"Only one of {optimum.starts} starts ended here, so more starts may find a better fit."
    if not optimum.others or inseparable(curvature):  # along a ridge every start ends somewhere else
        return
    allowed = point.cost + curvature.scatter * curvature.quantile(0.95) ** 2 + 1e4 * point.blur
    for z in optimum.others:
        if objective.cost(z) < allowed and objective.cost((z + point.z) / 2) > max(
            objective.cost(z), point.cost
        ):
            pairs = zip(objective.unknowns.labels, objective.unknowns.values(z), strict=True)
            values = listed(f"{label} = {value:.4g}" for label, value in pairs)
            yield f"Another optimum fits about as well, and the intervals may leave it out: {values}."
            return


def _about_residuals(curvature: Curvature, series: Sequence[Series]) -> Iterator[str]:
    noise, mean, found = curvature.objective.noise, curvature.point.mean, correlated(curvature, series)
    for one in series:
        if (value := found.get(one.link.name)) is not None:
            factor = min(math.sqrt((1 + value) / (1 - value)), math.sqrt(len(one.t)))
            remedy = (
                "Fit new counts instead of running totals."
                if _is_total(one)
                else "The model misses a pattern."
            )
            yield (
                f"The residuals of {one.link.name} are correlated ({value:.2f} from one to the next), "
                f"so the intervals are too narrow, perhaps {factor:.1f} times. {remedy}"
            )
    if noise.method == "poisson" and curvature.freedom:
        ratio = float(np.sum((noise.observed - mean) ** 2 / np.maximum(mean, 1))) / curvature.freedom
        if ratio > 1.5 and chdtrc(curvature.freedom, ratio * curvature.freedom) < 0.01:
            yield (
                f"The counts vary {ratio:.3g} times as much as Poisson counts, "
                "so the intervals are too narrow. Use the negative binomial."
            )


def _about_data(curvature: Curvature, series: Sequence[Series], clock: Clock) -> Iterator[str]:
    noise, mean = curvature.objective.noise, curvature.point.mean
    for k, one in enumerate(series):
        name, kind = str(one.link.observation.data), one.link.observation.kind

        def label(row: int, t: Array = one.t) -> str:
            return clock.label(t[row])

        rises = kind == "cumulative" or (np.diff(mean[noise.member == k]) >= 0).all()
        found = falling(name, one.observed, label) if _is_total(one) and rises else []
        found += negative(name, one.observed, label) if kind != "level" or is_count(one.observed) else []
        yield from (f"{notice}; it is fitted as it stands." for notice in found)
        if noise.counts and (one.observed != np.round(one.observed)).any():
            yield f"{name} is not in whole numbers; the intervals are right only for head counts."


def _is_total(one: Series) -> bool:
    """Whether a series is a running total, or what is left of one, as the susceptible are."""
    if one.since is not None or one.link.observation.kind == "cumulative":
        return one.since is None
    name = str(one.link.observation.data)
    changes = np.sign(np.diff(one.observed))
    return is_cumulative(name if name.isidentifier() else "", one.observed) or not {-1, 1} <= set(changes)
