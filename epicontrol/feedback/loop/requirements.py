"""Requirements on a run, such as ``"i <= 0.055"`` and ``"0.038 <= i <= 0.042 from 120"``."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

from epicontrol.core.errors import InputError, located, quoted
from epicontrol.core.printing import to_text
from epicontrol.feedback.loop.record import Record
from epicontrol.feedback.signals import BatchEvaluator
from epicontrol.model.arguments import is_list
from epicontrol.model.grammar import parse_relations
from epicontrol.model.model import Model, system_of
from epicontrol.model.numeric import numeric
from epicontrol.model.quantities import read_constant
from epicontrol.model.types import Comparisons

_WHEN = re.compile(r"[\s,](from|after|until|before|to|at)\s+(?:t\s*=\s*|[a-z]+\s+)?([\d.]\S*)$")
_WITHIN = re.compile(r"(.+) within ([\d.]+) ?% of (\S+)")


class Check(NamedTuple):
    """One requirement, and how a run did against it.

    Attributes
    ----------
    name
        A limit of the `Spec`, a comparison as it was written, or ``"possible"``.
    limit, value
        What was allowed, and the worst that the run did; ``None`` where there is no number.
    met
        Whether the run meets it.
    margin
        The room left, as a share of the limit or of half a band. Negative if it is missed.
    time
        When a requirement came nearest to failing, or failed worst.
    """

    name: str
    limit: float | None
    value: float | None
    met: bool
    margin: float
    time: float | None = None


class LimitLine(NamedTuple):
    """A number with which a requirement compares a signal, and when: what a plot can show of it."""

    signal: str
    limit: float
    start: float
    end: float


class PathRequirement:
    """Comparisons that must hold at all times of an interval."""

    def __init__(self, source: str | sp.Basic, model: Model, horizon: float) -> None:
        self.text = " ".join(str(source).split())
        with located(f"requirement {quoted(self.text)}"):
            rest, self.start, self.end = _interval(self.text, horizon)
            relations = parse_relations(rest if isinstance(source, str) else source, system_of(model).names)
            if any(relation.operator == "==" for relation in relations):
                raise InputError("a run cannot be held to an equality", "Give a band, as in 1 <= x <= 2.")
        pairs = [(r.left, r.right) if r.operator[0] == "<" else (r.right, r.left) for r in relations]
        form = numeric(model)
        sides = [ca.densify(form.convert(pair)) for pair in pairs]
        #: The side of each comparison that is its limit: the one without a state or an input.
        self._limits = [int(ca.depends_on(pair[0], ca.vertcat(form.x, form.u))) for pair in sides]
        self.bounds = [
            LimitLine(to_text(pair[1 - limit]), float(pair[limit]), self.start, self.end)
            for pair, limit in zip(pairs, self._limits, strict=True)
            if pair[limit].is_number
        ]
        self._sides = BatchEvaluator(model, ca.vertcat(*sides))

    def check(self, record: Record) -> Check:
        """Judge a run. One that stops early misses whatever it does not reach."""
        if record.t[-1] < self.end:
            return Check(self.text, None, None, False, -math.inf)
        t, x, u = record.samples
        inside, ends = slice(*np.searchsorted(t, [self.start, self.end])), np.array([self.start, self.end])
        t = np.concatenate([ends, t[inside]])
        x, u = np.vstack([record.states(ends), x[inside]]), np.vstack([record.inputs(ends), u[inside]])
        sides = self._sides(t, x, u, record.p).T.reshape(len(self._limits), 2, -1)
        room = np.nan_to_num(sides[:, 1] - sides[:, 0], nan=-np.inf)
        k, when = np.unravel_index(room.argmin(), room.shape)
        limit, value = sides[k, self._limits[k], when], sides[k, 1 - self._limits[k], when]
        band = room[:, when].sum() / 2 if len(room) == 2 else 0
        margin = float(room[k, when] / (abs(band) or abs(limit) or np.abs(sides).max() or 1))
        margin = -math.inf if math.isnan(margin) else margin
        return Check(self.text, float(limit), float(value), margin >= -1e-12, margin, float(t[when]))


def read_requirements(given: Comparisons | None, model: Model, horizon: float) -> list[PathRequirement]:
    """Read one requirement, or a list of them."""
    sources = [] if given is None else given if is_list(given) else [given]
    return [PathRequirement(source, model, horizon) for source in sources]


def _interval(text: str, horizon: float) -> tuple[str, float, float]:
    """Split a requirement into its comparisons, and the times between which they must hold."""
    start, end = 0.0, horizon
    while found := _WHEN.search(text):
        text, time = text[: found.start()].rstrip(" ,"), float(read_constant(found[2]))
        start = time if found[1] in ("from", "after", "at") else start
        end = time if found[1] in ("until", "before", "to", "at") else end
    if not start <= end <= horizon:
        raise InputError("its times are not inside the run", f"Give rising times from 0 to {horizon:g}.")
    if band := _WITHIN.fullmatch(text):
        signal, reach, middle = band[1], f"abs({band[3]})*{band[2]}/100", band[3]
        text = f"{middle} - {reach} <= {signal} <= {middle} + {reach}"
    return text, start, end
