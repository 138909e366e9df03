"""From the declarations of an SBML model to a document."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import sympy as sp

from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.files import PathLike
from epicontrol.model.algebra import TIME, substitute
from epicontrol.model.document import Document, in_dependency_order
from epicontrol.model.formats.sbml.annotation import SECONDS, Annotation
from epicontrol.model.formats.sbml.events import TimedEvent, Timeline
from epicontrol.model.formats.sbml.mathml import small, unsupported
from epicontrol.model.formats.sbml.network import Network, Reaction, dependents, label, names_in
from epicontrol.model.formats.sbml.screening import open_sbml
from epicontrol.model.system import Flow

_TIMED_ONLY = "Only events that change parameters at set times are read: remove it, or use a piecewise rate."


def read(path: PathLike) -> Document:
    """Return the document that an SBML file amounts to."""
    sbml, annotation = open_sbml(path)
    model = sbml.getModel()
    with located(str(path)):
        try:
            document = _Translation(Network(model, annotation)).document(annotation)
        except RecursionError:
            raise InputError("the formulas are nested too deeply", "Simplify them.") from None
    name = _one_line(model.getName()) or model.getId() or Path(path).stem
    return {"name": name, "time_unit": _time_unit(model)} | document


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:300]


def _time_unit(model: Any) -> str:
    key = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(key)
    if definition is None:
        return "second" if key == "second" else ""
    units = list(definition.getListOfUnits())
    if len(units) != 1 or not units[0].isSecond() or units[0].getExponentAsDouble() != 1:
        return ""
    seconds = units[0].getMultiplier() * 10.0 ** max(min(units[0].getScale(), 99), -99)
    # Months and years come in several lengths.
    near = (unit for unit, length in SECONDS.items() if math.isclose(seconds, length, rel_tol=0.02))
    return next(near, f"{seconds:g} s")


def _signed_parts(rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return ``gain`` and ``loss``, as they are written in ``rate = gain - loss``."""
    sums = [factor for factor in sp.Mul.make_args(rate) if factor.is_Add]
    terms = [rate / sums[0] * term for term in sums[0].args] if len(sums) == 1 else [rate]
    losses = [term for term in terms if term.as_coeff_Mul()[0] < 0]
    if len(losses) == len(terms):
        return sp.S.Zero, -rate
    return (sp.Add(*(t for t in terms if t not in losses)), -sp.Add(*losses)) if losses else (rate, sp.S.Zero)


def _flows(reaction: Reaction, varying: Collection[str]) -> Iterator[Flow]:
    """Pair what a reaction uses with what it makes. The rest are births and deaths."""
    forward, backward = _signed_parts(reaction.rate) if reaction.reversible else (reaction.rate, sp.S.Zero)
    # Level 2 calls every reaction reversible by default, and (1 - p)*beta*S*I has no way back.
    if backward != 0 and names_in(forward) & set(varying) <= names_in(backward) and forward != 0:
        forward, backward = reaction.rate, sp.S.Zero
    counts: dict[sp.Expr, dict[str, sp.Expr]] = defaultdict(dict)
    for state, change in reaction.changes.items():
        count, scale = change.as_coeff_Mul()
        counts[scale][state] = count
    for scale, left in counts.items():
        while left:
            source = next((state for state, count in left.items() if count < 0), None)
            target = next((state for state, count in left.items() if count > 0), None)
            moved = min(abs(left[end]) for end in (source, target) if end)
            if forward != 0 or backward == 0:
                yield Flow(source, target, sp.Mul(moved, scale, forward))
            if backward != 0:
                yield Flow(target, source, sp.Mul(moved, scale, backward))
            rest = {s: count + moved * ((s == source) - (s == target)) for s, count in left.items()}
            left = {state: count for state, count in rest.items() if count != 0}


class _Translation:
    """Sorts the quantities of a network into states, parameters and definitions."""

    def __init__(self, network: Network) -> None:
        self.network, self.notes = network, network.notes
        self.states = dict.fromkeys(network.states)
        if not self.states:
            raise InputError("nothing in the model changes", "Give it a reaction or a rate rule.")
        self.rules = in_dependency_order(network.rules)
        self.varying = dependents({TIME.name, *self.states, *network.changed}, self.rules)
        self.initial = {
            n: sp.Symbol(network.new_name(f"{n}_0")) for n in network.starts if n in network.changed
        }
        self.constants, self.starts = self._at_start()
        self.fixed: set[str] = set()
        self.definitions = dict(self.rules)
        if network.changed:
            self._add_events()

    def _at_start(self) -> tuple[dict[str, sp.Expr | None], dict[str, sp.Expr | None]]:
        """Return the value of each constant, and of each state at time 0.

        An initial assignment holds at time 0 only, so what varies in it is replaced by its own value then.
        """
        given = self.network.starts
        formulas = in_dependency_order(self.rules | {n: e for n, e in given.items() if e is not None})
        stepped = dependents(self.initial, self.rules)
        needed = names_in(*(e for name, e in given.items() if name not in self.states))
        needed |= names_in(*given.values()) & stepped
        known: dict[sp.Symbol, sp.Expr] = {TIME: sp.S.Zero}
        for name in reversed(formulas):
            if name in needed:
                needed |= names_in(formulas[name])
        known |= {sp.Symbol(name): symbol for name, symbol in self.initial.items()}
        for name in needed & set(self.states) - set(formulas):
            raise InputError(f"the initial value of {quoted(name)} is missing", "Give it one.")
        for name, formula in formulas.items():
            if name in needed and name in self.varying and name not in self.initial:
                with located(f"the initial value of {quoted(name)}"):
                    known[sp.Symbol(name)] = small(substitute(formula, known))
        before_events = {symbol: value for symbol, value in known.items() if symbol.name in stepped}
        constants, starts = {}, {}
        for name, start in given.items():
            with located(f"the initial value of {quoted(name)}"):
                if name in self.states:
                    starts[name] = None if start is None else substitute(start, before_events)
                else:
                    key = self.initial[name].name if name in self.initial else name
                    constants[key] = None if start is None else substitute(start, known)
        return constants, starts

    def _written_out(self, formula: sp.Basic, constants: bool) -> sp.Basic:
        """Write out the rules that vary, and perhaps the constants that are formulas too."""
        table = {n: e for n, e in self.rules.items() if constants or n in self.varying}
        if constants:
            table |= {n: e for n, e in self.constants.items() if e is not None and e.free_symbols}
        while used := names_in(formula) & set(table):
            formula = small(substitute(formula, {sp.Symbol(name): table[name] for name in used}))
        return formula

    def _at_values(self, formula: sp.Basic) -> sp.Basic:
        formula = self._written_out(formula, constants=True)
        values = {name: self.constants[name] for name in names_in(formula) - {TIME.name}}
        if missing := sorted(name for name, value in values.items() if value is None):
            raise InputError(f"the time of an event needs the value of {listed(missing)}", "Give it one.")
        return substitute(formula, {sp.Symbol(name): value for name, value in values.items()})

    def _event(self, event: Any, where: str) -> TimedEvent:
        formulas, trigger = self.network.formulas, event.getTrigger()

        def timing(element: Any) -> sp.Expr | None:
            is_set = element is not None and element.isSetMath()
            return self._written_out(formulas.value(element), constants=True) if is_set else None

        assignments = {
            self.network.name_of(item.getVariable()): self._written_out(formulas.value(item), constants=False)
            for item in event.getListOfEventAssignments()
            if item.isSetMath()
        }
        if jumps := sorted(name for name in assignments if name in self.states or name in self.rules):
            raise unsupported(f"a jump in {listed(jumps)}", _TIMED_ONLY)
        condition = self._written_out(formulas.condition(trigger), constants=True)
        delay, priority = timing(event.getDelay()), timing(event.getPriority())
        if used := sorted(names_in(condition, delay, priority, *assignments.values()) & set(self.states)):
            raise unsupported(f"an event that depends on the state {listed(used)}", _TIMED_ONLY)
        is_old = event.getLevel() < 3
        return TimedEvent(
            where,
            condition,
            sp.S.Zero if delay is None else delay,
            priority,
            assignments,
            was_true=is_old or trigger.getInitialValue(),
            is_persistent=is_old or trigger.getPersistent(),
            reads_when_triggered=event.getUseValuesFromTriggerTime(),
        )

    def _add_events(self) -> None:
        events, failures = [], []
        for number, event in enumerate(self.network.model.getListOfEvents(), start=1):
            targets = {self.network.name_of(item.getVariable()) for item in event.getListOfEventAssignments()}
            try:
                with located(where := label("event", event, number)):
                    events += [self._event(event, where)] if targets else []
            except InputError as error:
                failures.append((targets, error))
        for targets, failure in failures:
            events = self._leave_out(targets, failure, events)
        non_negative = [n for n, e in self.constants.items() if e is not None and e.is_number and e >= 0]
        timeline = Timeline(events, self.initial, self._at_values, non_negative)
        self.definitions |= timeline.formulas
        if timeline.formulas:
            name, first = next(iter(self.initial.items()))
            self.notes.append(
                f"Events change {listed(self.initial, 30)}. {first} is {name} before any event."
            )
        deciding = names_in(*(self._written_out(sp.Symbol(name), constants=True) for name in timeline.fixed))
        self.fixed = deciding & set(self.constants)
        if self.fixed:
            self.notes.append(f"To change {listed(sorted(self.fixed))}, which time events, edit the file.")

    def _leave_out(self, targets: set[str], error: InputError, events: list[TimedEvent]) -> list[TimedEvent]:
        """Do without what an event only records, such as the day of the peak. If it matters, refuse it."""
        lost: set[str] = set()
        while not targets <= lost:
            lost = dependents(lost | targets, self.rules)
            hit = [
                e for e in events if lost & (e.timing | names_in(*e.assignments.values()) | {*e.assignments})
            ]
            targets = {name for event in hit for name in event.assignments}
            events = [event for event in events if event not in hit]
        network = self.network
        changes = (change for reaction in network.reactions for change in reaction.changes.values())
        used = names_in(*(r.rate for r in network.reactions), *changes, *network.rates.values())
        if lost & {*used, *self.states, *network.species}:
            raise error
        needed = names_in(*self.constants.values(), *self.starts.values())
        for name in lost:
            self.definitions.pop(name, None)
            if (first := self.initial.pop(name, None)) is not None and first.name not in needed:
                del self.constants[first.name]
        what = listed(sorted(lost))
        self.notes.append(
            f"Left out, as no equation uses it: {what} ({_one_line(error.where)}: {error.cause})."
        )
        return events

    def _dynamics(self) -> Document:
        network = self.network
        flows = [flow for reaction in network.reactions for flow in _flows(reaction, self.varying)]
        if not flows:
            return {"equations": {state: network.rates.get(state, sp.S.Zero) for state in self.states}}
        for state, rate in network.rates.items():
            gain, loss = _signed_parts(rate) if rate.is_Add else (rate, sp.S.Zero)
            flows += [flow for flow in (Flow(None, state, gain), Flow(state, None, loss)) if flow.rate != 0]
        return {"flows": flows}

    def _outputs(self, definitions: Mapping[str, sp.Expr], used: Collection[str]) -> list[str]:
        """Return the species that rules set, and the functions of the state that no equation uses."""
        seen = dependents(self.states, definitions) & set(definitions)
        chosen = {name for name in seen if name in self.network.species or name not in used}
        while needed := chosen & names_in(*(e for name, e in definitions.items() if name not in chosen)):
            chosen -= needed
        return [name for name in definitions if name in chosen]

    def _legend(self) -> list[str]:
        def letters(text: str) -> str:
            return re.sub(r"[\W_]", "", text).lower()

        titles = {
            self.network.names[species.getId()]: _one_line(
                species.getName().replace(f"({species.getId()})", "")
            )[:80]
            for species in self.network.model.getListOfSpecies()
        }
        named = [f"{n} is {title}" for n, title in titles.items() if letters(title) not in letters(n)]
        return [f"{listed(named, 30)}."] if named else []

    def document(self, annotation: Annotation | None) -> Document:
        network, dynamics = self.network, self._dynamics()
        definitions, values = dict(self.definitions), {}
        for name, value in self.constants.items():
            if value is not None and (value.free_symbols or name in self.fixed):
                definitions[name] = value
            else:
                values[name] = value
        rates = [*dynamics.get("equations", {}).values(), *(flow.rate for flow in dynamics.get("flows", ()))]
        # The rate of a reaction, and a size that cancels, need a name only if a formula uses it.
        for elements in (network.model.getListOfReactions(), network.model.getListOfCompartments()):
            used = names_in(*rates, *definitions.values(), *self.starts.values())
            for element in elements:
                name, is_rate = network.names[element.getId()], element.getElementName() == "reaction"
                if name not in used:
                    (definitions if is_rate else values).pop(name, None)
        own = network.annotation
        outputs = (
            [n for n in own.outputs if n in definitions] if annotation else self._outputs(definitions, used)
        )
        notes = self.notes if annotation else [*self._legend(), *self.notes]
        # What a rate rule makes of a parameter is no population, unless the model has no species for those.
        signed = [state for state in self.states if network.species and state not in network.species]

        def entry(name: str, value: sp.Expr | None) -> object:
            if name in own.ranges:
                return {"value": value, "range": own.ranges[name]}
            is_signed = name in signed or (value is not None and value.is_number and value < 0)
            return {"value": value, "range": (None, None)} if is_signed else value

        return {
            **own.tables,
            "description": " ".join(filter(None, [str(own.tables.get("description", "")), *notes])),
            "states": {name: entry(name, self.starts[name]) for name in self.states},
            "parameters": {name: entry(name, v) for name, v in values.items() if name not in own.inputs},
            "inputs": {name: entry(name, v) for name, v in values.items() if name in own.inputs},
            "outputs": {name: definitions.pop(name) for name in dict.fromkeys(outputs)},
            "definitions": definitions,
            **dynamics,
        }
