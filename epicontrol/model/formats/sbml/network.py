"""An SBML model's declarations, in sympy and under our names."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, located, quoted
from epicontrol.model.algebra import TIME, exact, power
from epicontrol.model.formats.sbml.annotation import Annotation
from epicontrol.model.formats.sbml.mathml import MathReader, unsupported
from epicontrol.model.formats.sbml.screening import library
from epicontrol.model.quantities import MAX_NAME_LENGTH, read_constant


class Reaction(NamedTuple):
    """A rate, and by how much it changes each state."""

    rate: sp.Expr
    changes: dict[str, sp.Expr]
    reversible: bool


def names_in(*expressions: sp.Basic | None) -> set[str]:
    """Return the names that some expressions use."""
    return {symbol.name for e in expressions if e is not None for symbol in e.free_symbols}


def dependents(roots: Iterable[str], formulas: Mapping[str, sp.Expr | None]) -> set[str]:
    """Return ``roots``, and every name whose formula leads to one of them."""
    users = defaultdict(list)
    for name, formula in formulas.items():
        for used in names_in(formula):
            users[used].append(name)
    found = list(roots)
    for name in found:
        found += users.pop(name, ())
    return set(found)


def fresh(wanted: str, taken: Collection[str]) -> str:
    """Return a name near ``wanted`` that is short enough, and not taken."""
    stem = name = wanted if len(wanted) <= MAX_NAME_LENGTH else wanted[: MAX_NAME_LENGTH - 10]
    number = 0
    while name in taken:
        number += 1
        name = f"{stem[: MAX_NAME_LENGTH - 10]}_{number}"
    return name


def label(kind: str, element: Any, number: int) -> str:
    """Return how a message names an element, which need not have an id."""
    name = element.getIdAttribute() or element.getId() or element.getName()
    return f"{kind} {quoted(name) if name else number}"


class Network:
    """Every quantity has either an assignment rule, or a value at the start.

    Attributes
    ----------
    names
        Our name for each id.
    starts, rules, rates
        Values at time 0 (``None`` if not given), assignment rules, and rate rules.
    states
        What reactions and rate rules change.
    changed
        What events assign to.
    notes
        What the user should know of how the file was read.
    """

    def __init__(self, model: Any, annotation: Annotation | None) -> None:
        self.model, self.annotation = model, annotation or Annotation()
        self.taken: set[str] = {TIME.name}
        self.notes: list[str] = []
        self.starts: dict[str, sp.Expr | None] = {}
        self.rules: dict[str, sp.Expr] = {}
        self.rates: dict[str, sp.Expr] = {}
        self._refuse_what_is_no_ode()
        self.names = self._declare()
        self.symbols = {key: sp.Symbol(name) for key, name in self.names.items()}
        self.changed = {
            self.name_of(assignment.getVariable())
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self.formulas = MathReader(model, self.symbols, self.annotation.functions)
        self._read_values()
        self._read_rules()
        self.species = [self.names[species.getId()] for species in model.getListOfSpecies()]
        self._shares: dict[str, tuple[str, sp.Expr]] = {}
        laws = self._read_laws()
        self._read_species({key for reaction in model.getListOfReactions() for key in self._net(reaction)})
        self.reactions = [self._reaction(reaction, rate) for reaction, rate in laws]
        moved = {state for reaction in self.reactions for state in reaction.changes}
        # In our own files every species is a state, even one that nothing moves.
        self.states = [
            name
            for name in dict.fromkeys([*self.species, *self.rates])
            if name in moved or name in self.rates or (annotation and name in self.starts)
        ]

    def name_of(self, key: str) -> str:
        """Return our name for an id."""
        if key not in self.names:
            raise InputError(f"{quoted(key)} is not declared", "Declare it in the model.")
        return self.names[key]

    def new_name(self, wanted: str) -> str:
        """Reserve a name that no id has."""
        self.taken.add(name := fresh(wanted, self.taken))
        return name

    def _refuse_what_is_no_ode(self) -> None:
        for number, rule in enumerate(self.model.getListOfRules(), start=1):
            if rule.isAlgebraic():
                formula = quoted(f"0 = {library().formulaToL3String(rule.getMath())}")
                what = f"the {label('algebraic rule', rule, number)}, {formula},"
                raise unsupported(what, "Solve it for one variable, as an assignment rule.")
        for number, constraint in enumerate(self.model.getListOfConstraints(), start=1):
            remedy = "Remove it, and give the variable a range instead."
            raise unsupported(f"the {label('constraint', constraint, number)}", remedy)
        for number, reaction in enumerate(self.model.getListOfReactions(), start=1):
            if reaction.isSetFast() and reaction.getFast():
                raise unsupported(f"the fast {label('reaction', reaction, number)}", "Give it a finite rate.")

    def _references(self) -> list[Any]:
        """Return the reactants and products whose stoichiometry has an id, by which formulas can use it."""
        reactions = self.model.getListOfReactions() if self.model.getLevel() > 2 else ()
        ends = (end for r in reactions for end in (*r.getListOfReactants(), *r.getListOfProducts()))
        return [end for end in ends if end.isSetId()]

    def _declare(self) -> dict[str, str]:
        model = self.model
        elements = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        ids = [element.getId() for element in (*elements, *self._references(), *model.getListOfReactions())]
        if repeated := [key for key, count in Counter(ids).items() if count > 1]:
            raise InputError(f"the id {quoted(repeated[0])} is declared twice", "Rename one of them.")
        wanted = {key: self.annotation.names.get(key, key) for key in ids}
        if len(set(wanted.values())) < len(ids):
            wanted = {key: key for key in ids}
        self.taken.update(wanted.values())
        for key, name in wanted.items():
            if name == TIME.name or len(name) > MAX_NAME_LENGTH:
                wanted[key] = self.new_name(name)
                self.notes.append(f"The id {name} is called {wanted[key]} here.")
        return wanted

    def _number(self, name: str, value: float) -> sp.Expr:
        with located(name):
            if name in self.annotation.fractions:
                fraction = read_constant(self.annotation.fractions[name])
                if float(fraction) == value:  # or else another program has changed it since
                    return fraction
            return exact(value)

    def _read_values(self) -> None:
        model = self.model
        assigned = {item.getSymbol() for item in model.getListOfInitialAssignments() if item.isSetMath()}
        assigned |= {rule.getVariable() for rule in model.getListOfRules() if rule.isSetMath()}
        given = [(p, p.getValue() if p.isSetValue() else math.nan) for p in model.getListOfParameters()]
        given += [(c, c.getSize() if c.isSetSize() else 1) for c in model.getListOfCompartments()]
        given += [
            (end, end.getStoichiometry() if end.isSetStoichiometry() else 1) for end in self._references()
        ]
        for element, value in given:
            key, name = element.getId(), self.names[element.getId()]
            is_fixed = key not in assigned and name not in self.changed
            is_parameter = element.getElementName() == "parameter"
            if is_fixed and not is_parameter and (value == 1 or element.getElementName() != "compartment"):
                self.symbols[key] = self._number(name, value)  # it would only clutter the equations
            else:
                is_unset = math.isnan(value) or (math.isinf(value) and key in assigned)
                self.starts[name] = None if is_unset else self._number(name, value)

    def _read_rules(self) -> None:
        self._assigned: dict[str, sp.Expr] = {}
        rules = [(rule.getVariable(), rule) for rule in self.model.getListOfRules()]
        rules += [(item.getSymbol(), item) for item in self.model.getListOfInitialAssignments()]
        for key, rule in rules:
            kind = rule.getElementName()
            into = {"assignmentRule": self.rules, "rateRule": self.rates}.get(kind, self._assigned)
            with located(f"{kind} {quoted(key)}"):
                name = self.name_of(key)
                if name in into or name in self.rules or (into is self.rules and name in self.rates):
                    raise InputError("another rule sets it too", "Keep one of them.")
                if rule.isSetMath():
                    into[name] = self.formulas.value(rule)
        self.starts = {n: self._assigned.get(n, v) for n, v in self.starts.items() if n not in self.rules}

    def _read_laws(self) -> list[tuple[Any, sp.Expr]]:
        """Return each reaction with its rate. A local parameter keeps its id if nothing else has that."""
        reactions, laws = list(self.model.getListOfReactions()), []
        own = [
            list(r.getKineticLaw().getListOfParameters()) if r.isSetKineticLaw() else [] for r in reactions
        ]
        counts = Counter(parameter.getId() for parameters in own for parameter in parameters)
        for reaction, parameters in zip(reactions, own, strict=True):
            with located(f"reaction {quoted(reaction.getId())}"):
                if not reaction.isSetKineticLaw():
                    raise InputError("it has no kinetic law", "Give it a rate.")
                local = {}
                for parameter in parameters:
                    key = parameter.getId()
                    is_unique = counts[key] == 1 and key not in self.taken
                    name = self.new_name(key if is_unique else f"{reaction.getId()}_{key}")
                    local[key] = sp.Symbol(name)
                    is_set = parameter.isSetValue()
                    self.starts[name] = self._number(name, parameter.getValue()) if is_set else None
                laws.append((reaction, self.formulas.value(reaction.getKineticLaw(), local)))
                self.rules[self.names[reaction.getId()]] = laws[-1][1]
        return laws

    def _net(self, reaction: Any) -> dict[str, sp.Expr]:
        """Return how many of each species a reaction makes, less those that it uses."""
        net: dict[str, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        with located(f"reaction {quoted(reaction.getId())}"):
            for sign, ends in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
                for end in ends:
                    if (species := self.model.getSpecies(end.getSpecies())) is None:
                        raise InputError(f"{quoted(end.getSpecies())} is not a species", "Declare it.")
                    if not (species.getBoundaryCondition() or species.getConstant()):
                        net[species.getId()] += sign * self._stoichiometry(end)
        return {key: count for key, count in net.items() if count != 0}

    def _stoichiometry(self, end: Any) -> sp.Expr:
        if end.isSetStoichiometryMath():
            return self.formulas.value(end.getStoichiometryMath())
        if self.model.getLevel() > 2 and end.isSetId():
            return self.symbols[end.getId()]
        value = end.getStoichiometry()
        return sp.S.One if math.isnan(value) else exact(value) / end.getDenominator()

    def _read_species(self, reacting: Collection[str]) -> None:
        """A species stands for its concentration, unless it has only substance units."""
        moving = {TIME.name, *self.rates, *self.changed, *(self.names[key] for key in reacting)}
        varying, jumping = dependents(moving, self.rules), dependents(self.changed, self.rules)
        for place, species in enumerate(self.model.getListOfSpecies()):
            key, name = species.getId(), self.species[place]
            with located(f"species {quoted(key)}"):
                size, is_amount = self._size(species)
                if key in reacting and (name in self.rules or name in self.rates):
                    raise InputError("both a rule and a reaction change it", "Make it a boundary species.")
                if name in self.rules:
                    continue
                start, share = self._start(species, size, is_amount), self._conversion(species)
                if not is_amount and name in self.rates and names_in(size) & jumping:
                    raise unsupported(
                        "a rate rule for a concentration in a compartment that an event resizes"
                    )
                if not is_amount and name not in self.rates and names_in(size) & varying:
                    # What a change of size leaves alone is the amount.
                    self.species.append(amount := self.new_name(f"{name}_amount"))
                    self.rules[name] = sp.Symbol(amount) / size
                    name, start = amount, None if start is None else start * size
                elif not is_amount:
                    share *= power(size, sp.S.NegativeOne)
                self.starts[name], self._shares[key] = start, (name, share)

    def _size(self, species: Any) -> tuple[sp.Expr, bool]:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"{quoted(species.getCompartment())} is not a compartment", "Declare it.")
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return self.symbols[compartment.getId()], species.getHasOnlySubstanceUnits() or is_point

    def _start(self, species: Any, size: sp.Expr, is_amount: bool) -> sp.Expr | None:
        name = self.names[species.getId()]
        if name in self._assigned:
            return self._assigned[name]
        if species.isSetInitialAmount():
            amount = self._number(name, species.getInitialAmount())
            return amount if is_amount else amount / size
        if species.isSetInitialConcentration():
            return self._number(name, species.getInitialConcentration()) * (size if is_amount else 1)
        return None

    def _conversion(self, species: Any) -> sp.Expr:
        key = species.getConversionFactor() or self.model.getConversionFactor()
        return sp.Symbol(self.name_of(key)) if key else sp.S.One

    def _reaction(self, reaction: Any, rate: sp.Expr) -> Reaction:
        shares = [(*self._shares[key], count) for key, count in self._net(reaction).items()]
        return Reaction(
            rate, {name: share * count for name, share, count in shares}, reaction.getReversible()
        )
