"""What a sweep records of each case."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.grammar import parse
from epicontrol.model.model import Model, require_autonomous, require_initial, system_of

#: Text such as ``"peak(I)"``, or a function of the case's model.
MeasureLike: TypeAlias = str | Callable[[Model], object]
Measures: TypeAlias = MeasureLike | Iterable[MeasureLike] | Mapping[str, MeasureLike]

OF_A_RUN = ("peak", "peak_time", "final")
OF_AN_EQUILIBRIUM = ("stable", "growth")
_FORMS = 'Write "peak(I)", "peak_time(I)", "final(R)", "R0", "stable(endemic)" or "growth(endemic)".'


class Measure(NamedTuple):
    """A column of the table. Its ``subject`` is an expression, a kind of equilibrium or a function."""

    column: str
    kind: str
    subject: Any


def read_measures(model: Model, source: Measures | None, horizon: float | None) -> list[Measure]:
    """Return the measures that a user asks for, or the usual ones."""
    entries = _usual(model, horizon) if source is None else source
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        entries = [entries]
    named = entries.items() if isinstance(entries, Mapping) else ((_label(entry), entry) for entry in entries)
    with located("measures"):
        measures = [_measure(model, str(column), entry) for column, entry in named]
        if not measures:
            raise InputError("there are none", f"Give a horizon, or measures. {_FORMS}")
        if any(measure.kind in OF_A_RUN for measure in measures):
            require_initial(model)
            if horizon is None:
                raise InputError("peaks and final values need a horizon", "Give horizon=.")
    return measures


def _usual(model: Model, horizon: float | None) -> list[str]:
    groups = system_of(model).groups

    def totals(names: tuple[str, ...]) -> list[str]:
        return [name for name, group in groups.items() if set(group.values()) <= set(names)] or list(names)

    if horizon is None:
        return ["R0", "stable(disease_free)", "stable(endemic)"] if model.infected else []
    peaks = [f"{kind}({name})" for name in totals(model.infected) for kind in ("peak", "peak_time")]
    return [*peaks, *(f"final({name})" for name in totals(model.states))]


def _label(entry: MeasureLike) -> str:
    return str(getattr(entry, "__name__", entry))


def _measure(model: Model, column: str, entry: MeasureLike) -> Measure:
    if callable(entry):
        return Measure(column, "function", entry)
    found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", entry) if isinstance(entry, str) else None
    if not found and entry != "R0":
        raise InputError(f"{quoted(entry)} is not a measure", f"{_FORMS} Or give a function of the model.")
    kind = choice(found[1], (*OF_A_RUN, *OF_AN_EQUILIBRIUM), "measure") if found else "R0"
    if found and kind in OF_A_RUN:
        return Measure(column, kind, parse(found[2], system_of(model).names))
    require_autonomous(model, entry)
    if not model.infected:
        raise InputError(f"{entry} needs the infected states", "Name them with infected=.")
    return Measure(
        column, kind, found and choice(found[2].strip(), ("disease_free", "endemic"), "equilibrium")
    )
