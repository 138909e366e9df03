"""From a document to SBML level 3, version 2.

The XML is written here because libSBML rounds every number to 15 digits.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import sympy as sp

from epicontrol.core.errors import InputError, located
from epicontrol.core.printing import to_number, to_text
from epicontrol.model.algebra import TIME, exact
from epicontrol.model.document import read_document
from epicontrol.model.formats.sbml.annotation import CARRIED, NAMESPACE, SECONDS, Annotation
from epicontrol.model.formats.sbml.mathml import RELATIONS, UNARY
from epicontrol.model.formats.sbml.network import fresh

_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_OPERATORS = UNARY | RELATIONS | {sp.Add: "plus", sp.Pow: "power", sp.Min: "min", sp.Max: "max"}
_OPERATORS |= {sp.And: "and", sp.Or: "or", sp.Not: "not"}
_X, _Y = sp.Dummy("x"), sp.Dummy("y")
_SPELLINGS = {
    sp.Heaviside: ("step", (_X,), sp.Piecewise((1, _X >= 0), (0, True))),
    sp.sign: ("sign", (_X,), sp.Piecewise((1, _X > 0), (-1, _X < 0), (0, True))),
    sp.Mod: ("mod", (_X, _Y), _X - _Y * sp.floor(_X / _Y)),
}
_LISTS = (
    *("FunctionDefinitions", "UnitDefinitions", "Compartments", "Species", "Parameters"),
    *("InitialAssignments", "Rules", "Reactions"),
)


def write(document: Mapping[str, Any]) -> str:
    """Return a plain document as SBML: states as amounts, flows as reactions, and equations as rate rules."""
    root = Element("sbml", xmlns=_CORE, level="3", version="2")
    root.append(_SbmlWriter(document).model())
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _ascii(name: str) -> str:
    """Spell a name as an id: ``β`` is ``beta``, and ``é`` is ``e``."""

    def spell(match: re.Match[str]) -> str:
        words = unicodedata.name(match[0], "").lower().split()
        return words[-1] if "greek" in words else "" if "combining" in words else "_"

    return re.sub(r"[^A-Za-z0-9_]", spell, unicodedata.normalize("NFD", name))


def _node(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    node = Element(tag, attributes)
    node.extend(children)
    node.text = text
    return node


def _applied(operator: str, *arguments: Element) -> Element:
    return _node("apply", _node(operator), *arguments)


def _number(value: sp.Rational) -> Element:
    if value.q == 1 and abs(value.p) < 2**31:
        return _node("cn", text=str(value), type="integer")
    if value.q != 1 and isinstance(to_number(value), str) and max(abs(value.p), value.q) < 1e300:
        return _applied("divide", _number(sp.S(value.p)), _number(sp.S(value.q)))
    # In full, since libSBML rounds the mantissa of e-notation by itself.
    return _node("cn", text=f"{Decimal(repr(float(value))):f}")


class _SbmlWriter:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.system, self.values, self.starts = read_document(document)
        if any(order != 1 for order in self.system.orders.values()):
            raise InputError("SBML has no fractional (Caputo) derivatives", "Save the model as TOML.")
        self.lists = {name: Element(f"listOf{name}") for name in _LISTS}
        names = sorted(self.system.names - {TIME.name})
        self.taken = {name for name in names if name.isascii()}
        self.ids = {name: name if name.isascii() else self.new_id(_ascii(name)) for name in names}
        self.functions: dict[str, str] = {}
        self.annotation = Annotation(
            tables={"infected": []} | {key: document[key] for key in CARRIED if key in document},
            names={key: name for name, key in self.ids.items() if key != name},
            inputs=list(self.system.inputs),
            outputs=list(self.system.outputs),
        )

    def new_id(self, wanted: str) -> str:
        self.taken.add(key := fresh(wanted, self.taken))
        return key

    def add(self, into: str, tag: str, *children: Element, **attributes: str) -> None:
        self.lists[into].append(_node(tag, *children, text=None, **attributes))

    def model(self) -> Element:
        system = self.system
        model = Element("model", id=self.new_id("model"), name="".join(filter(str.isprintable, system.name)))
        if (unit := system.time_unit.strip().lower().removesuffix("s")) in SECONDS:
            model.set("timeUnits", "time_unit")
            second = _node("unit", kind="second", exponent="1", scale="0", multiplier=str(SECONDS[unit]))
            self.add("UnitDefinitions", "unitDefinition", _node("listOfUnits", second), id="time_unit")
            if unit == system.time_unit:
                del self.annotation.tables["time_unit"]
        self.quantities()
        self.dynamics()
        ours = _node("epicontrol:model", text=self.annotation.text())
        ours.set("xmlns:epicontrol", NAMESPACE)
        SubElement(model, "annotation").append(ours)
        model.extend(element for element in self.lists.values() if len(element))
        return model

    def declared(self, section: str, name: str, attribute: str, value: sp.Expr | None) -> dict[str, str]:
        """Return the attributes that declare a quantity, and note what they cannot hold."""
        entry, key = self.document[section][name], self.ids[name]
        if isinstance(entry, Mapping):
            if "range" in entry:
                self.annotation.ranges[name] = entry["range"]
            value = value if "value" in entry else None
        attributes = {"id": key, "name": name}
        if value is not None and value.is_Rational:
            attributes[attribute] = repr(float(value))
            if exact(float(value)) != value:
                self.annotation.fractions[name] = str(value)
        elif value is not None:
            self.add("InitialAssignments", "initialAssignment", self.math(value, name), symbol=key)
        return attributes

    def quantities(self) -> None:
        system, place = self.system, self.new_id("population")
        self.add("Compartments", "compartment", id=place, spatialDimensions="3", size="1", constant="true")
        amount = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        for name in system.states:
            attributes = self.declared("states", name, "initialAmount", self.starts.get(name))
            self.add("Species", "species", **attributes, compartment=place, **amount)
        for section, names in (("parameters", system.parameters), ("inputs", system.inputs)):
            for name in names:
                attributes = self.declared(section, name, "value", self.values.get(name))
                self.add("Parameters", "parameter", **attributes, constant="true")
        for name, formula in (*system.definitions.items(), *system.outputs.items()):
            self.add("Parameters", "parameter", id=self.ids[name], name=name, constant="false")
            self.add("Rules", "assignmentRule", self.math(formula, name), variable=self.ids[name])

    def dynamics(self) -> None:
        system = self.system
        for state in () if system.flows else system.states:
            self.add("Rules", "rateRule", self.math(system.equations[state], state), variable=self.ids[state])
        states = set(system.states)
        for number, (source, target, rate) in enumerate(system.flows, start=1):
            parts = [
                _node(
                    tag, _node("speciesReference", species=self.ids[end], stoichiometry="1", constant="true")
                )
                for tag, end in (("listOfReactants", source), ("listOfProducts", target))
                if end
            ]
            if others := sorted(states.intersection(s.name for s in rate.free_symbols) - {source, target}):
                modifiers = (_node("modifierSpeciesReference", species=self.ids[name]) for name in others)
                parts.append(_node("listOfModifiers", *modifiers))
            law = _node("kineticLaw", self.math(rate, f"flow {number}"))
            self.add(
                "Reactions", "reaction", *parts, law, id=self.new_id(f"flow_{number}"), reversible="false"
            )

    def math(self, formula: sp.Expr, where: str) -> Element:
        with located(where):
            return _node("math", self.formula(formula), xmlns=_MATHML)

    def formula(self, node: sp.Basic) -> Element:
        if node.is_Atom:
            return self.atom(node)
        if node.is_Mul or (node.is_Pow and node.exp == -1):
            factors = sp.Mul.make_args(node)
            below = [factor.base for factor in factors if factor.is_Pow and factor.exp == -1]
            above = self.product([f for f in factors if not (f.is_Pow and f.exp == -1)] or [sp.S.One])
            return _applied("divide", above, self.product(below)) if below else above
        if isinstance(node, sp.Piecewise):
            pieces = [_node("piece", *map(self.formula, pair.args)) for pair in node.args[:-1]]
            return _node("piecewise", *pieces, _node("otherwise", self.formula(node.args[-1].expr)))
        if node.func in _OPERATORS:
            return _applied(_OPERATORS[node.func], *map(self.formula, node.args))
        if node.func in _SPELLINGS:
            name, variables, body = _SPELLINGS[node.func]
            arguments = map(self.formula, node.args[: len(variables)])
            return _node("apply", _node("ci", text=self.function(name, variables, body)), *arguments)
        if isinstance(node, sp.ITE):
            return self.formula(node.to_nnf(simplify=False))
        raise InputError(f"SBML has no function for {to_text(node)}", "Save the model as TOML.")

    def product(self, factors: list[sp.Expr]) -> Element:
        return (
            _applied("times", *map(self.formula, factors)) if len(factors) > 1 else self.formula(factors[0])
        )

    def atom(self, node: sp.Basic) -> Element:
        if node == TIME:
            return _node(
                "csymbol", text="t", definitionURL="http://www.sbml.org/sbml/symbols/time", encoding="text"
            )
        if node.is_Symbol:
            return _node("ci", text=node.name if node.is_Dummy else self.ids[node.name])
        if node.is_Rational:
            return _number(node)
        return _node({sp.pi: "pi", sp.E: "exponentiale", sp.true: "true", sp.false: "false"}[node])

    def function(self, name: str, variables: tuple[sp.Symbol, ...], body: sp.Expr) -> str:
        """Return the id of the definition of a function that MathML lacks."""
        if name not in self.functions:
            self.functions[name] = key = self.new_id(name)
            self.annotation.functions[key] = name
            definition = _node(
                "lambda", *(_node("bvar", self.atom(v)) for v in variables), self.formula(body)
            )
            self.add(
                "FunctionDefinitions", "functionDefinition", _node("math", definition, xmlns=_MATHML), id=key
            )
        return self.functions[name]
