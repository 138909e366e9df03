"""Why a fit should not be taken at face value, by name."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from epicontrol.core.arrays import Array
from epicontrol.core.errors import listed
from epicontrol.estimation.fitting.joint import Joint, Track, tagged
from epicontrol.estimation.fitting.likelihood import autocorrelation, is_known
from epicontrol.estimation.fitting.prediction import agreement
from epicontrol.estimation.fitting.problem import Problem
from epicontrol.estimation.fitting.search import Optimum
from epicontrol.estimation.fitting.uncertainty import FLAT, Curvature
from epicontrol.estimation.observations import Series
from epicontrol.estimation.tables.notices import falling, is_count, is_cumulative, negative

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
    sizes = np.where(curvature.objective.unknowns.is_time, curvature.widths, sizes)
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


def correlated(curvature: Curvature, tracks: Sequence[Track]) -> dict[str, float]:
    """Return the lag-one correlation of each series whose residuals are not independent, at the 1 % level."""
    if curvature.is_exact:
        return {}
    noise, found = curvature.objective.noise, {}
    for track in tracks:
        residuals = curvature.point.residuals[(noise.member == track.place) & ~noise.censored]
        if (value := autocorrelation(residuals)) > max(0.3, 2.33 / math.sqrt(len(residuals) or 1)):
            found[track.name] = value
    return found


def all_warnings(joint: Joint, curvature: Curvature, optimum: Optimum) -> Iterator[str]:
    """Yield every warning of a fit."""
    states = {state for one in joint.sets for state in one.problem.model.states}
    yield from _about_estimates(curvature, states)
    yield from _about_residuals(curvature, joint.tracks)
    yield from _about_data(curvature, joint.tracks)
    yield from _about_search(curvature, optimum)
    for owner in joint.sets:
        prefix = "" if owner.label is None else f"{owner.label}: "
        yield from (prefix + notice for notice in owner.problem.clock.notices)
    member, mean = curvature.objective.noise.member, curvature.point.mean
    for name, one, owner, k in joint.tracks:
        problem, known = owner.problem, is_known(one)
        if (index := agreement(one.observed[known], mean[member == k][known]).fit_index) < -0.01:
            yield f"The model follows {name} worse than a constant does (fit index {index:.3g})."
        if not known.any() and curvature.objective.noise.tuned:
            yield f"Every value of {name} is suppressed, so its dispersion is not estimated but stays at 10."
        if problem.unknowns.begin is not None:
            if one.since is None and one.t[0] < problem.begin(owner.own(curvature.values)):
                yield f"Values of {name} before the estimated start are compared with the initial values."
        elif (
            one.t[0] > 0
            and one.observed[0] == problem.model.initial.get(one.link.name) != 0
            and _is_untimed(problem)
        ):
            first = problem.clock.moment(one.t[0])
            yield (
                f"The first value of {name}, at t = {first:g}, is the initial value, which "
                f"holds at t = 0. If they are one moment, give start={first:g}."
            )
        if one.link.is_rate and curvature.objective.predictor.is_fractional:
            yield (
                f"{name} is integrated in ordinary time, but the states of a Caputo model are not: "
                "observe a state that counts the flow instead."
            )


def as_shown(label: str, states: Collection[str]) -> str:
    """Return the label of an unknown as text shows it: a state stands for its initial value."""
    name, bracket, rest = label.partition("[")
    return f"{name}(0){bracket}{rest}" if name in states else label


def _is_untimed(problem: Problem) -> bool:
    return problem.clock.days is None and problem.clock.origin == 0


def _about_estimates(curvature: Curvature, states: Collection[str]) -> Iterator[str]:
    unknowns, groups, bounded = curvature.objective.unknowns, inseparable(curvature), at_bound(curvature)
    values = dict(zip(unknowns.labels, curvature.values, strict=True))
    shown = {label: as_shown(label, states) for label in values}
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
    columns = (unknowns.labels, curvature.errors, curvature.widths, unknowns.is_time)
    for label, error, width, is_time in zip(*columns, strict=True):
        size, what = (width / 2, "half its range") if is_time else (abs(values[label]), "its value")
        if label not in named and error > size and error > width / 100:
            yield f"{shown[label]} is poorly determined: its standard error is larger than {what}."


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


def _about_residuals(curvature: Curvature, tracks: Sequence[Track]) -> Iterator[str]:
    noise, mean, found = curvature.objective.noise, curvature.point.mean, correlated(curvature, tracks)
    for name, one, *_ in tracks:
        if (value := found.get(name)) is not None:
            factor = min(math.sqrt((1 + value) / (1 - value)), math.sqrt(len(one.t)))
            remedy = (
                "Fit new counts instead of running totals."
                if _is_total(one)
                else "The model misses a pattern."
            )
            yield (
                f"The residuals of {name} are correlated ({value:.2f} from one to the next), "
                f"so the intervals are too narrow, perhaps {factor:.1f} times. {remedy}"
            )
    if noise.method == "poisson" and curvature.freedom:
        squares = (noise.observed - mean) ** 2 / np.maximum(mean, 1)
        ratio = float(squares[~noise.censored].sum()) / curvature.freedom
        if ratio > 1.5 and chdtrc(curvature.freedom, ratio * curvature.freedom) < 0.01:
            yield (
                f"The counts vary {ratio:.3g} times as much as Poisson counts, "
                "so the intervals are too narrow. Use the negative binomial."
            )


def _about_data(curvature: Curvature, tracks: Sequence[Track]) -> Iterator[str]:
    noise, mean = curvature.objective.noise, curvature.point.mean
    for _, one, owner, k in tracks:
        name, kind = tagged(str(one.link.observation.data), owner.label), one.link.observation.kind
        t, observed = one.t[is_known(one)], one.observed[is_known(one)]
        if not len(t):
            continue

        def label(row: int, t: Array = t, problem: Problem = owner.problem) -> str:
            return problem.clock.row_label(t[row])

        rises = kind == "cumulative" or (np.diff(mean[noise.member == k]) >= 0).all()
        found = falling(name, observed, label) if _is_total(one) and rises else []
        found += negative(name, observed, label) if kind != "level" or is_count(observed) else []
        yield from (f"{notice}; it is fitted as it stands." for notice in found)
        if noise.counts and (observed != np.round(observed)).any():
            yield f"{name} is not in whole numbers; the intervals are right only for head counts."


def _is_total(one: Series) -> bool:
    """Whether a series is a running total, or what is left of one, as the susceptible are."""
    if one.since is not None or one.link.observation.kind == "cumulative":
        return one.since is None
    name = str(one.link.observation.data)
    changes = np.sign(np.diff(one.observed))
    return is_cumulative(name if name.isidentifier() else "", one.observed) or not {-1, 1} <= set(changes)
