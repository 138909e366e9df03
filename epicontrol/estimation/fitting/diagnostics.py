"""Why a fit should not be taken at face value: bounds, identifiability, residuals, data and the search."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from epicontrol.core.arrays import Array
from epicontrol.core.errors import listed
from epicontrol.estimation.fitting.estimates import Estimates
from epicontrol.estimation.fitting.joint import Track, tagged
from epicontrol.estimation.fitting.likelihood import autocorrelation
from epicontrol.estimation.fitting.prediction import series_agreement
from epicontrol.estimation.fitting.problem import FitProblem
from epicontrol.estimation.fitting.search import Optimum
from epicontrol.estimation.fitting.uncertainty import FLAT, FisherInformation
from epicontrol.estimation.observations import Series
from epicontrol.estimation.tables.notices import falling, is_count, is_cumulative, negative

# Two unknowns alone are this collinear at a correlation of 0.9975.
_COLLINEAR = 0.05
_VAGUE = 0.25
_NOT_IDENTIFIABLE = "they are not identifiable. Fix one, or observe more."


def at_bound(fisher: FisherInformation) -> dict[str, str]:
    """Return the unknowns that are on a bound, with ``"lower"`` or ``"upper"``."""
    unknowns, z = fisher.objective.unknowns, fisher.point.z
    sides = np.where(z <= unknowns.box[0], "lower", np.where(z >= unknowns.box[1], "upper", ""))
    return {label: str(side) for label, side in zip(unknowns.labels, sides, strict=True) if side}


def unidentifiable(fisher: FisherInformation) -> tuple[tuple[str, ...], ...]:
    """Return the groups of unknowns that can move far together while the predictions hardly change.

    A group of one has no effect at all. This is local, practical identifiability, read from the singular
    vectors of the scaled sensitivities (Brun, Reichert and Künsch 2001, Water Resources Research 37:1015).
    """
    norms, strengths, vectors = fisher.directions
    flat = strengths < FLAT
    weak = ~flat & (strengths < _COLLINEAR) & bool(fisher.residual_df)
    sizes = np.where(fisher.values == 0, fisher.widths, np.minimum(np.abs(fisher.values), fisher.widths))
    sizes = np.where(fisher.objective.unknowns.is_time, fisher.widths, sizes)
    projection = vectors[flat].T @ vectors[flat]
    groups = [set(np.flatnonzero(np.abs(row) > 1e-4)) for row in projection if np.abs(row).max() > 1e-4]
    for strength, vector in zip(strengths[weak], vectors[weak], strict=True):
        moves = math.sqrt(fisher.variance_scale) / strength * np.abs(vector) / norms / sizes
        if moves.max() > _VAGUE:
            group = set(
                np.flatnonzero((moves > _VAGUE) & (moves > moves.max() / 10) | (np.abs(vector) > 0.3))
            )
            groups += [group] if len(group) > 1 else []
    merged: list[set[np.intp]] = []
    for group in groups:
        merged = [*(m for m in merged if not m & group), group.union(*(m for m in merged if m & group))]
    labels = fisher.objective.unknowns.labels
    return tuple(tuple(labels[k] for k in group) for group in sorted(map(sorted, merged)))


def correlated(fisher: FisherInformation, tracks: Sequence[Track]) -> dict[str, float]:
    """Return the lag-one correlation of each series whose residuals are not independent, at the 1 % level."""
    if fisher.point.is_exact:
        return {}
    noise, found = fisher.objective.noise, {}
    for track in tracks:
        residuals = fisher.point.residuals[(noise.member == track.place) & ~noise.censored]
        if (value := autocorrelation(residuals)) > max(0.3, 2.33 / math.sqrt(len(residuals) or 1)):
            found[track.name] = value
    return found


def all_warnings(estimates: Estimates) -> Iterator[str]:
    """Yield every warning of the whole fit."""
    joint, fisher = estimates.joint, estimates.fisher
    states = {state for one in joint.sets for state in one.problem.model.states}
    yield from _about_estimates(fisher, states)
    yield from _about_residuals(fisher, joint.tracks)
    yield from _about_data(fisher, joint.tracks)
    yield from _about_search(fisher, estimates.optimum)
    for owner in joint.sets:
        prefix = "" if owner.label is None else f"{owner.label}: "
        yield from (prefix + notice for notice in owner.problem.clock.notices)
    for track in joint.tracks:
        yield from _about_series(fisher, track)


def _about_series(fisher: FisherInformation, track: Track) -> Iterator[str]:
    (name, one, owner, place), objective = track, fisher.objective
    problem, noise, rows = owner.problem, objective.noise, objective.noise.member == place
    if (index := series_agreement(one, fisher.point.mean[rows]).fit_index) < -0.01:
        yield f"The model follows {name} worse than a constant does (fit index {index:.3g})."
    if noise.counts and objective.negative(fisher.point.mean)[rows].any():
        yield f"The model predicts negative counts of {name}, which the likelihood takes as 0."
    if not one.known.any() and noise.tuned:
        yield f"Every value of {name} is suppressed, so its dispersion is not estimated but stays at 10."
    if problem.unknowns.begin is not None:
        if one.since is None and one.t[0] < problem.begin(owner.own(fisher.values)):
            yield f"Values of {name} before the estimated start are compared with the initial values."
    elif (
        _is_untimed(problem)
        and one.t[0] > 0
        and one.observed[0] == problem.model.initial.get(one.link.name) != 0
    ):
        first = problem.clock.moment(one.t[0])
        yield (
            f"The first value of {name}, at t = {first:g}, is the initial value, which "
            f"holds at t = 0. If they are one moment, give start={first:g}."
        )
    if one.link.is_rate and objective.predictor.is_fractional:
        yield (
            f"{name} is integrated in ordinary time, but the states of a Caputo model are not: "
            "observe a state that counts the flow instead."
        )


def as_shown(label: str, states: Collection[str]) -> str:
    """Return the label of an unknown as text shows it: a state stands for its initial value."""
    name, bracket, rest = label.partition("[")
    return f"{name}(0){bracket}{rest}" if name in states else label


def _is_untimed(problem: FitProblem) -> bool:
    return problem.clock.days is None and problem.clock.origin == 0


def _about_estimates(fisher: FisherInformation, states: Collection[str]) -> Iterator[str]:
    unknowns, groups, bounded = fisher.objective.unknowns, unidentifiable(fisher), at_bound(fisher)
    values = dict(zip(unknowns.labels, fisher.values, strict=True))
    shown = {label: as_shown(label, states) for label in values}
    for label, side in bounded.items():
        yield f"{shown[label]} is at its {side} bound, {values[label]:g}: the bound sets it, not the data."
    for *others, last in ([shown[label] for label in group] for group in groups):
        if others:
            yield f"The data cannot separate {', '.join(others)} and {last}: {_NOT_IDENTIFIABLE}"
        else:
            yield f"{last} has no effect on what is observed, so it is not identifiable."
    named = set(bounded).union(*groups)
    if not fisher.residual_df:
        yield "There are as many unknowns as values, so nothing measures the noise."
        return
    columns = (unknowns.labels, fisher.errors, fisher.widths, unknowns.is_time)
    for label, error, width, is_time in zip(*columns, strict=True):
        size, what = (width / 2, "half its range") if is_time else (abs(values[label]), "its value")
        if label not in named and error > size and error > width / 100:
            yield f"{shown[label]} is poorly determined: its standard error is larger than {what}."


def _about_search(fisher: FisherInformation, optimum: Optimum) -> Iterator[str]:
    objective, point = optimum.objective, optimum.point
    if optimum.agreeing == 1 and optimum.starts > 2 and not fisher.point.is_exact:
        yield f"Only one of {optimum.starts} starts ended here, so more starts may find a better fit."
    if not optimum.others or unidentifiable(fisher):  # along a ridge every start ends somewhere else
        return
    allowed = point.cost + fisher.variance_scale * fisher.quantile(0.95) ** 2 + 1e4 * point.cost_error
    for z in optimum.others:
        cost = objective.cost(z)
        if cost < allowed and objective.cost((z + point.z) / 2) > max(cost, point.cost):
            pairs = zip(objective.unknowns.labels, objective.unknowns.values(z), strict=True)
            values = listed(f"{label} = {value:.4g}" for label, value in pairs)
            yield f"Another optimum fits about as well, and the intervals may leave it out: {values}."
            return


def _about_residuals(fisher: FisherInformation, tracks: Sequence[Track]) -> Iterator[str]:
    noise, mean, found = fisher.objective.noise, fisher.point.mean, correlated(fisher, tracks)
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
    if noise.method == "poisson" and fisher.residual_df:
        squares = (noise.observed - mean) ** 2 / np.maximum(mean, 1)
        ratio = float(squares[~noise.censored].sum()) / fisher.residual_df
        if ratio > 1.5 and chdtrc(fisher.residual_df, ratio * fisher.residual_df) < 0.01:
            yield (
                f"The counts vary {ratio:.3g} times as much as Poisson counts, "
                "so the intervals are too narrow. Use the negative binomial."
            )


def _about_data(fisher: FisherInformation, tracks: Sequence[Track]) -> Iterator[str]:
    noise, mean = fisher.objective.noise, fisher.point.mean
    for _, one, owner, k in tracks:
        name, kind = tagged(str(one.link.observation.data), owner.label), one.link.observation.kind
        t, observed = one.t[one.known], one.observed[one.known]
        if not len(t):
            continue

        def label(row: int, t: Array = t, problem: FitProblem = owner.problem) -> str:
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
