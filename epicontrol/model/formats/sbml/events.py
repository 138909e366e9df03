"""Timed events, as the functions of time that they make of parameters.

A few events whose times depend on parameters are put in order symbolically, so that those parameters can
still be changed. Any others are played through one by one, as the SBML level 3 specification lays down.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, listed, located
from epicontrol.model.algebra import TIME, exact, substitute
from epicontrol.model.formats.sbml.mathml import cases, small, unsupported
from epicontrol.model.formats.sbml.network import names_in

MAX_FIRINGS = 300
_MOST_SYMBOLIC = 4
_MOST_CASES = 80


@dataclass(frozen=True, eq=False)
class TimedEvent:
    """An event whose formulas use only the time, constants and what events assign to."""

    label: str
    trigger: sp.Basic
    delay: sp.Expr
    priority: sp.Expr | None
    assignments: Mapping[str, sp.Expr]
    was_true: bool
    is_persistent: bool
    reads_when_triggered: bool

    def __post_init__(self) -> None:
        for relation in self.trigger.atoms(sp.Rel):
            _line(relation)

    @cached_property
    def timing(self) -> set[str]:
        """The names that decide when it fires."""
        return names_in(self.trigger, self.delay, self.priority) - {TIME.name}


class Moment(NamedTuple):
    """A time, or just after it if ``side`` is 1, as for ``t > 5``. ``turn`` orders what happens at once."""

    time: sp.Expr
    side: int
    turn: int = 0

    def precedes(self, other: Moment) -> sp.Basic:
        return _compare(sp.Le if self[1:] < other[1:] else sp.Lt, self.time, other.time)

    def has_come(self) -> sp.Basic:
        if self.side:
            return sp.Gt(TIME, self.time)
        return sp.true if self.time == 0 else sp.Ge(TIME, self.time)


class _Firing(NamedTuple):
    event: TimedEvent
    condition: sp.Basic
    moment: Moment
    reading: Moment


def _compare(head: type[sp.Rel], left: sp.Expr, right: sp.Expr) -> sp.Basic:
    """sympy leaves ``a < a`` undecided, since our symbols need not be real."""
    gap = left - right
    return head(gap, 0) if gap.is_number else head(left, right)


def _line(relation: sp.Rel) -> tuple[sp.Expr, sp.Expr]:
    """Return the slope and the offset of a comparison that is linear in time."""
    side = relation.lhs - relation.rhs
    if not side.has(TIME):
        return sp.S.Zero, side
    has_steps = any(part.has(TIME) for part in side.atoms(sp.Piecewise))
    if has_steps or not side.is_polynomial(TIME) or (slope := side.diff(TIME)).has(TIME):
        raise unsupported("a trigger that is not linear in the time", "Give each time an event of its own.")
    return slope, substitute(side, {TIME: sp.S.Zero})


def _thresholds(trigger: sp.Basic) -> list[sp.Expr]:
    lines = [_line(relation) for relation in trigger.atoms(sp.Rel)]
    return sorted({-offset / slope for slope, offset in lines if slope != 0}, key=sp.default_sort_key)


def _holds(trigger: sp.Basic, time: sp.Expr, side: int) -> sp.Basic:
    """Return a trigger just before (-1), at (0) or just after (1) a time. Its slopes must be numbers."""

    def truth(relation: sp.Rel) -> sp.Basic:
        slope, offset = _line(relation)
        if slope == 0:
            return relation
        head, threshold = relation.func if slope > 0 else relation.reversed.func, -offset / slope
        if side == 0:
            return _compare(head, time, threshold)
        if head in (sp.Eq, sp.Ne):
            return sp.S(head is sp.Ne)
        is_past = _compare(sp.Ge if side > 0 else sp.Gt, time, threshold)
        return is_past if head in (sp.Gt, sp.Ge) else ~is_past

    return trigger.xreplace({relation: truth(relation) for relation in trigger.atoms(sp.Rel)})


class Timeline:
    """What some events make of the parameters that they assign to.

    Parameters
    ----------
    initial
        For each of those parameters, the symbol of its value before any event.
    at_values
        Puts the file's values of the constants into an expression.

    Attributes
    ----------
    formulas
        Each of those parameters as a function of time.
    fixed
        The constants at whose present values alone the formulas hold.
    """

    def __init__(
        self,
        events: Sequence[TimedEvent],
        initial: Mapping[str, sp.Expr],
        at_values: Callable[[sp.Basic], sp.Basic],
        non_negative: Collection[str],
    ) -> None:
        self._events, self._initial, self._at_values = events, initial, at_values
        self._non_negative = {sp.Symbol(name): sp.Dummy(nonnegative=True) for name in non_negative}
        self.fixed: set[str] = set()
        with suppress(InputError):  # the formulas may grow past the limits
            if (firings := self._symbolic_firings()) is not None:
                self.formulas = {name: _pruned(self._value(name, firings, None)) for name in initial}
                if all(formula.count(sp.Piecewise) <= _MOST_CASES for formula in self.formulas.values()):
                    return
        steps = _Player(events, initial, at_values).play()
        self.formulas = {
            name: cases(
                [(value, moment.has_come()) for moment, value in reversed(steps[name].items())], start
            )
            for name, start in initial.items()
        }
        deciding = [name for event in events for name in event.timing]
        for name in deciding:
            if name not in self.fixed:
                self.fixed.add(name)
                deciding += names_in(initial.get(name), *(event.assignments.get(name) for event in events))
        self.fixed -= {TIME.name, *initial}

    def _symbolic_firings(self) -> list[_Firing] | None:
        """Return every possible firing, in order at the present values; ``None`` if that is too hard."""
        events = self._events
        timing = set().union(*(event.timing for event in events))
        if not timing or timing & set(self._initial) or not all(map(_stands_alone, events)):
            return None
        firings = [firing for turn, event in enumerate(events) for firing in self._firings(event, turn)]
        counts = Counter(name for firing in firings for name in firing.event.assignments)
        is_chained = any(names_in(*event.assignments.values()) & set(self._initial) for event in events)
        if (len(firings) if is_chained else max(counts.values(), default=0)) > _MOST_SYMBOLIC:
            return None
        return sorted(firings, key=lambda f: (exact(self._at_values(f.moment.time)), *f.moment[1:]))

    def _firings(self, event: TimedEvent, turn: int) -> Iterator[_Firing]:
        trigger, zero = event.trigger, sp.S.Zero
        rises = [] if event.was_true else [(zero, 0, _holds(trigger, zero, 0))]
        for time in _thresholds(trigger):
            before, at, after = (_holds(trigger, time, side) for side in (-1, 0, 1))
            is_ahead = sp.true if time.xreplace(self._non_negative).is_nonnegative else time >= 0
            rises += [(time, 0, (time > 0) & at & ~before), (time, 1, is_ahead & after & ~at)]
        for time, side, rise in rises:
            if (condition := _plain(rise)) != sp.false:
                moment = Moment(time + event.delay, side, turn)
                reading = Moment(time, side, -1) if event.reads_when_triggered else moment
                yield _Firing(event, condition, moment, reading)

    def _value(self, name: str, firings: Sequence[_Firing], when: Moment | None) -> sp.Expr:
        """Return what the last firing before a moment, or by the time ``t``, has assigned."""
        done = {
            firing: firing.condition & (firing.moment.precedes(when) if when else firing.moment.has_come())
            for firing in firings
            if name in firing.event.assignments
        }
        branches = []
        for place, (firing, is_done) in enumerate(done.items()):
            # Other values of the parameters may bring an earlier firing after this one.
            later = [done[f] & firing.moment.precedes(f.moment) for f in itertools.islice(done, place)]
            condition = _plain(is_done & ~sp.Or(*(_plain(each, is_done) for each in later)))
            if condition != sp.false:
                formula, others = firing.event.assignments[name], [f for f in firings if f is not firing]
                used = names_in(formula) & set(self._initial)
                read = {sp.Symbol(n): self._value(n, others, firing.reading) for n in used}
                branches.append((substitute(formula, {TIME: firing.reading.time, **read}), condition))
        return cases(branches[::-1], self._initial[name])


def _stands_alone(event: TimedEvent) -> bool:
    """Whether the times at which an event takes effect follow from its trigger and constants alone."""
    has_slopes = all(_line(relation)[0].is_number for relation in event.trigger.atoms(sp.Rel))
    is_sure = event.delay == 0 or (event.is_persistent and event.delay.is_number and event.delay > 0)
    return bool(has_slopes and is_sure and event.priority is None)


def _excludes(first: sp.Basic, second: sp.Basic) -> bool:
    """Whether two conditions plainly cannot both hold, as ``a < b`` and ``b < a`` cannot."""
    orders = sp.Lt | sp.Le | sp.Gt | sp.Ge
    if isinstance(first, orders) and isinstance(second, orders):
        is_strict = isinstance(first, sp.Lt | sp.Gt) or isinstance(second, sp.Lt | sp.Gt)
        return is_strict and (first.lts, first.gts) == (second.gts, second.lts)
    return bool(first == ~second)


def _plain(condition: sp.Basic, given: sp.Basic = sp.true) -> sp.Basic:
    """Return a condition without the comparisons that ``given``, or its own other parts, decide."""
    kept, facts = [], list(sp.And.make_args(given))
    for part in sorted(
        sp.And.make_args(sp.to_nnf(condition, simplify=False)), key=lambda p: len(p.atoms(sp.Rel))
    ):
        relations = part.atoms(sp.Rel)
        decided = {r: sp.true for r in relations if any(_excludes(~r, fact) for fact in facts)}
        decided |= {r: sp.false for r in relations if any(_excludes(r, fact) for fact in facts)}
        kept.append(part.xreplace(decided))
        facts += sp.And.make_args(kept[-1])
    return sp.And(*kept)


def _pruned(formula: sp.Expr, given: sp.Basic = sp.true) -> sp.Expr:
    """Return nested choices without the tests that those around them have decided."""
    if not isinstance(formula, sp.Expr) or not formula.has(sp.Piecewise):
        return formula
    if not formula.is_Piecewise:
        return formula.func(*(_pruned(part, given) for part in formula.args))
    (then, test), *rest = formula.args
    if (test := _plain(test, given)) in (sp.true, sp.false):
        return _pruned(then if test else sp.Piecewise(*rest), given)
    return cases([(_pruned(then, given & test), test)], _pruned(sp.Piecewise(*rest), given & ~test))


class _Pending(NamedTuple):
    event: TimedEvent
    due: Moment
    values: Mapping[str, sp.Expr] | None


class _Player:
    """Plays events at the file's values. What they assign stays a formula of the constants."""

    def __init__(
        self,
        events: Sequence[TimedEvent],
        initial: Mapping[str, sp.Expr],
        at_values: Callable[[sp.Basic], sp.Basic],
    ) -> None:
        self.events, self.at_values = events, at_values
        self.current = {sp.Symbol(name): value for name, value in initial.items()}
        self.steps: dict[str, dict[Moment, sp.Expr]] = {name: {} for name in initial}
        self.is_on = {event: event.was_true for event in events}
        self.pending: list[_Pending] = []
        self.triggers: dict[TimedEvent, tuple[sp.Basic, list[sp.Expr]]] = {}
        self.counts: Counter[str] = Counter()

    def play(self) -> dict[str, dict[Moment, sp.Expr]]:
        """Return the values that each parameter takes, in order."""
        time = sp.S.Zero
        while time is not None:
            self.settle(Moment(time, 0))
            self.settle(Moment(time, 1))
            times = [p.due.time for p in self.pending] + [t for e in self.events for t in self.trigger(e)[1]]
            time = min((later for later in times if later > time), default=None)
        return self.steps

    def trigger(self, event: TimedEvent) -> tuple[sp.Basic, list[sp.Expr]]:
        """Return a trigger in terms of the time alone, and the times at which it may change."""
        if event not in self.triggers:
            with located(event.label):
                trigger = self.at_values(substitute(event.trigger, self.current))
                self.triggers[event] = trigger, _thresholds(trigger)
        return self.triggers[event]

    def number(self, formula: sp.Expr, now: Moment) -> sp.Rational:
        return exact(self.at_values(substitute(formula, {TIME: now.time, **self.current})))

    def read(self, event: TimedEvent, now: Moment) -> dict[str, sp.Expr]:
        known = {TIME: now.time, **self.current}
        return {name: small(substitute(formula, known)) for name, formula in event.assignments.items()}

    def settle(self, now: Moment) -> None:
        """Carry out all that is due, one event at a time, since each may set off or cancel others."""
        while True:
            for event in self.events:
                is_stale = event not in self.triggers
                trigger, times = self.trigger(event)
                if is_stale or now.time in times:
                    self.watch(event, bool(_holds(trigger, now.time, now.side)), now)
            if not (due := [pending for pending in self.pending if pending.due <= now]):
                return
            first = max(
                due, key=lambda p: -sp.oo if p.event.priority is None else self.number(p.event.priority, now)
            )
            self.pending.remove(first)
            self.fire(first, now)

    def watch(self, event: TimedEvent, is_on: bool, now: Moment) -> None:
        if is_on and not self.is_on[event]:
            with located(event.label):
                if (delay := self.number(event.delay, now)) < 0:
                    raise InputError("its delay is negative", "Give 0 or more.")
                values = self.read(event, now) if event.reads_when_triggered else None
            self.pending.append(_Pending(event, Moment(now.time + delay, now.side), values))
        elif not is_on and not event.is_persistent:
            self.pending = [pending for pending in self.pending if pending.event is not event]
        self.is_on[event] = is_on

    def fire(self, pending: _Pending, now: Moment) -> None:
        event = pending.event
        self.counts[event.label] += 1
        if self.counts.total() > MAX_FIRINGS:
            busiest = listed((label for label, _ in self.counts.most_common()), 3)
            raise unsupported(
                f"more than {MAX_FIRINGS} firings ({busiest})", "End the series in its trigger."
            )
        with located(event.label):
            values = self.read(event, now) if pending.values is None else pending.values
        for name, value in values.items():
            self.current[sp.Symbol(name)] = self.steps[name][now] = value
        self.triggers = {e: known for e, known in self.triggers.items() if not e.timing & set(values)}
