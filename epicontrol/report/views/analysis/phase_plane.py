"""The phase plane: the flow, the nullclines and the equilibria."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from epicontrol.analysis.equilibria.listing import Equilibria, Equilibrium, equilibrium_label
from epicontrol.analysis.structure.conservation import structure
from epicontrol.analysis.structure.populations import starting_state
from epicontrol.core.arrays import Array
from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, listed
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import evaluate_along, numeric, vector
from epicontrol.model.quantities import known_name
from epicontrol.model.terms import Splitter
from epicontrol.report.style import BAD, GOOD, MUTED, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Limits: TypeAlias = Sequence[Sequence[float]]
_GRID = 61
_COLOURS = {True: GOOD, False: BAD, None: MUTED}


def _usual_axes(model: Model) -> list[str]:
    found = structure(model)
    wanted = [*found.susceptible[:1], *model.infected[-1:], *found.states]
    names = list(dict.fromkeys(name for name in wanted if name in found.states))[:2]
    return sorted(names, key=model.states.index) or [model.states[0]]


def _followers(model: Model, names: Sequence[str]) -> dict[str, int]:
    """Return the states that keep the totals as the plotted ones move, each with the place of its total."""
    found = {}
    for place, total in enumerate(structure(model).totals):
        spare = [state for state in (total.eliminated, *reversed(list(total.weights))) if state not in names]
        if spare and not total.weights.keys().isdisjoint(names):
            found[spare[0]] = place
    return found


def _frozen(model: Model, names: Sequence[str]) -> list[str]:
    """Return the states that are not plotted, and yet bear on those that are."""
    system, totals = system_of(model), structure(model).totals
    used = frozenset().union(*(system.derived(Splitter).states_in(system.equations[name]) for name in names))
    # Uninfected states of a closed population mostly enter through its size alone, which is kept.
    inert = {
        s for t in totals for s in t.weights if s not in (*model.infected, *structure(model).susceptible)
    }
    frozen = [s for s in model.states if s in used and s not in (*names, *_followers(model, names))]
    return [s for s in frozen if not (model.infected and s in inert and _is_inert(model, names, s))]


def _is_inert(model: Model, names: Sequence[str], state: str) -> bool:
    base = {name: (place + 1) / len(model.states) ** 2 for place, name in enumerate(model.states)}
    grid = np.array([[base[name] for name in names]])
    before, after = (
        _rates(model, names, base | {state: base[state] * k}, grid, masked=False) for k in (1, 1.5)
    )
    return bool(np.allclose(before, after, rtol=1e-9, atol=0))


def is_planar(result: Equilibria) -> bool:
    """Whether the usual two states move on their own, so that their plane shows the whole flow."""
    return not result.model.orders and not _frozen(result.model, _usual_axes(result.model))


def _rates(
    model: Model, names: Sequence[str], base: Mapping[str, float], grid: Array, masked: bool = True
) -> Array:
    """Return the rates of the plotted states at each row of ``grid``; NaN where no population is left."""
    columns, totals = [model.states.index(name) for name in names], structure(model).totals
    x = np.tile(vector(base), (len(grid), 1))
    x[:, columns] = grid
    outside = np.zeros(len(grid), dtype=bool)
    for state, place in _followers(model, names).items():
        weights, column = (
            np.array([float(totals[place].weights.get(s, 0)) for s in model.states]),
            model.states.index(state),
        )
        x[:, column] += (float(totals[place].value) - x @ weights) / weights[column]
        outside |= x[:, column] < model.ranges[state][0] - 1e-9 * abs(float(totals[place].value))
    rates = evaluate_along(
        numeric(model).rhs, np.zeros(len(x)), x, vector(model.inputs), vector(model.parameters)
    )
    return np.where(outside[:, None] & masked, np.nan, rates[:, columns])


def _spans(
    result: Equilibria, ax: Axes, names: Sequence[str], limits: Limits | None
) -> list[tuple[float, float]]:
    if limits is not None:
        if np.shape(limits) != (len(names), 2):
            raise InputError(
                "each axis needs a lower and an upper limit", "Give ((low, high), (low, high)).", "limits"
            )
        spans = [(finite(low, "limits"), finite(high, "limits")) for low, high in limits]
        if any(low >= high for low, high in spans):
            raise InputError("a range is empty", "Give the lower limit first.", "limits")
        return spans
    model, spans = result.model, []
    for name, drawn in zip(names, ax.dataLim.get_points().T, strict=False):
        values = [
            model.initial.get(name, 0.0),
            *(one.state[name] for one in result),
            *drawn[np.isfinite(drawn)],
        ]
        low, high = min(values), max(values)
        size = next(
            (float(t.value) for t in structure(model).totals if name in t.weights and model.infected), None
        )
        if model.ranges[name][0] < 0:
            pad = (high - low) / 2 or max(abs(high), 1)
            spans.append((low - pad, high + pad))
        elif size and (len(names) == 1 or any(one.free for one in result)):
            spans.append((0, size))
        else:
            size = size or (1 if high <= 1 else None)  # most likely a share of the population
            roomy = name in model.infected and not ax.has_data()
            spans.append((0, min((2.5 if roomy else 1.08) * high or 1, 1.08 * size if size else np.inf)))
    return spans


def draw_phase_plane(
    result: Equilibria, ax: Axes, x: str | None = None, y: str | None = None, limits: Limits | None = None
) -> None:
    """Draw the plane of two states or, for one, its rate against its value."""
    model = result.model
    names = [known_name(name, model.states, "state") for name in (x, y) if name is not None] or _usual_axes(
        model
    )
    if len(set(names)) < len(names):
        raise InputError(f"{names[0]} is on both axes", "Name two different states.")
    anchor = max(result, key=lambda one: (one.kind != "disease_free", bool(one.stable)), default=None)
    base = anchor.state if anchor else {name: float(value) for name, value in starting_state(model).items()}
    spans = _spans(result, ax, names, limits)
    ticks = [np.linspace(*span, _GRID) for span in spans]
    rates = _rates(model, names, base, np.column_stack([axis.ravel() for axis in np.meshgrid(*ticks)]))
    if len(names) == 1:
        ax.axhline(0, color=MUTED, linewidth=0.8)
        ax.plot(ticks[0], rates[:, 0])
        ax.set(
            xlabel=literal(names[0]),
            ylabel=literal(f"rate of {names[0]} (per {model.time_unit or 'unit of time'})"),
        )
    else:
        _draw_flow(ax, names, ticks, np.ma.masked_invalid(rates.T.reshape(2, _GRID, _GRID)), not model.orders)
        ax.set(xlim=spans[0], ylim=spans[1], xlabel=literal(names[0]), ylabel=literal(names[1]))
    for one in result:
        _mark(ax, one, names, spans)
    if frozen := _frozen(model, names):
        ax.set_title(literal(f"a slice, with {listed(frozen, 4)} held fixed"), fontsize="medium")
    legend(ax, loc="upper right" if len(names) == 2 else "best")


def _draw_flow(
    ax: Axes, names: Sequence[str], ticks: Sequence[Array], rates: Array, has_orbits: bool
) -> None:
    if has_orbits:  # a Caputo model has memory, and does not follow its vector field
        ax.streamplot(
            ticks[0],
            ticks[1],
            rates[0],
            rates[1],
            color="#B8B8B8",
            linewidth=0.6,
            density=0.9,
            arrowsize=0.7,
            zorder=0.5,
        )
    for name, rate, colour in zip(names, rates, ("C4", "C5"), strict=True):
        if rate.min() < 0 < rate.max():
            # Leaving out the zeros of the border keeps the line from turning along an invariant axis.
            border = np.pad(np.zeros((_GRID - 2, _GRID - 2), dtype=bool), 1, constant_values=True)
            ax.contour(
                *ticks,
                np.ma.masked_where(border & (rate == 0), rate),
                [0],
                colors=colour,
                linestyles="--",
                linewidths=1.1,
                zorder=1,
            )
            ax.plot([], [], "--", color=colour, linewidth=1.1, label=literal(f"{name}′ = 0"))


def _mark(ax: Axes, one: Equilibrium, names: Sequence[str], spans: Sequence[tuple[float, float]]) -> None:
    place = [*(one.state[name] for name in names), 0][:2]
    if not all(low <= value <= high for value, (low, high) in zip(place, spans, strict=False)):
        return
    if one.free and one.kind == "disease_free" and names[0] in one.free and names[-1] in one.model.infected:
        ax.plot(
            spans[0], [0, 0], color=MUTED, linewidth=4, label=equilibrium_label(one), clip_on=False, zorder=4
        )
        return
    colour, text = (
        _COLOURS[one.stable],
        "" if equilibrium_label(one) in ax.get_legend_handles_labels()[1] else equilibrium_label(one),
    )
    marker = {"saddle": "X", "node": "s", "degenerate": "D"}.get(one.type, "o")
    face = colour if one.stable else "white"
    ax.plot(*place, marker, mec=colour, mfc=face, ms=8, mew=1.4, label=text, clip_on=False, zorder=5)
