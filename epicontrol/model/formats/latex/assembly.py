"""The document of a system: its equations, then what they need from the text and from the caller."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp

from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, listed, located, unknown_name
from epicontrol.core.printing import to_text
from epicontrol.model.formats.latex.expressions import TexNames, expression_of, two_readings
from epicontrol.model.formats.latex.layout import printed
from epicontrol.model.formats.latex.notation import Head, named, split
from epicontrol.model.formats.latex.selection import Equality, select
from epicontrol.model.formats.latex.source import TexToken, refusal, shown, spelt, tokens_of
from epicontrol.model.formats.latex.statements import TexStatement
from epicontrol.model.quantities import known_name


def document_in(text: str, given: Mapping[str, Any], system: int | None = None) -> dict[str, Any]:
    """Return the document of the system in a text.

    ``given`` may hold the tables ``parameters``, ``inputs`` and ``initial``, which override the text. The
    description says what was taken from around the equations, and what was left out.
    """
    return _Assembly(text, given, system).document()


def _plain_name(key: object) -> str:
    """Return the name of ``beta_1``, ``β₁`` or ``\\beta_{1}``."""
    text = str(key)
    head = None if text.isascii() and text.isidentifier() else named(printed(tokens_of(text)))
    return head.name if head else text


class _Assembly:
    def __init__(self, text: str, given: Mapping[str, Any], system: int | None) -> None:
        self.equations, self.equalities, self.left_out = select(text, system)
        self.tables = {
            section: {_plain_name(key): value for key, value in table(given.get(section), section).items()}
            for section in ("parameters", "inputs", "initial")
        }
        self.given = self.tables["parameters"] | self.tables["inputs"]
        self.heads = {name: each.derivative or Head(name) for name, each in self.equations.items()}
        times = {head.time for head in self.heads.values() if head.time} or {"t"}
        if len(times) > 1:
            raise InputError("the derivatives are taken in both t and tau", "Use one time.")
        near = (name for name, found in self.equalities.items() if any(each.is_near for each in found))
        # On the left, SI = ... is more likely a product than a name.
        words = {name for name in near if not set(name.partition("_")[0]) & set(self.equations)}
        labels = {head.label for head in self.heads.values() if head.label}
        known = {*self.equations, *self.given, *words}
        self.words = TexNames(self.equations, times.pop(), self.given, known, self.function, labels)
        self.definitions: dict[str, sp.Expr] = {}
        self.values: dict[str, sp.Expr] = {}
        self.notes = ["Read from LaTeX."]

    def document(self) -> dict[str, Any]:
        equations = {name: self.right_side(statement) for name, statement in self.equations.items()}
        orders = self.orders()
        self.define_all()
        starts = self.starts()
        self.words.check()
        names = [n for n in self.words.used if n not in self.equations and n not in self.definitions]
        self.remark(names)
        parameters: dict[str, Any] = {name: self.values.get(name) for name in names}
        swaps = self.respelt(parameters)
        parameters = {str(swaps.get(sp.Symbol(name), name)): value for name, value in parameters.items()}
        parameters |= self.tables["parameters"]
        for symbol in sp.Tuple(*orders.values()).free_symbols:
            if parameters.get(symbol.name, 0) is None:
                remedy = f"Give it in parameters=, or add 'where {symbol} = 0.9' to the text."
                raise InputError(f"the order {symbol} of the derivatives has no value", remedy)
        return {
            "description": " ".join(self.notes),
            "infected_inferred": True,
            "states": dict.fromkeys(equations) | _swapped(starts, swaps) | self.tables["initial"],
            "parameters": {n: value for n, value in parameters.items() if n not in self.tables["inputs"]},
            "inputs": self.tables["inputs"],
            "definitions": _swapped(self.definitions, swaps),
            "equations": _swapped(equations, swaps),
            "order": orders or None,
        }

    def right_side(self, statement: TexStatement) -> sp.Expr:
        """Read an equation. A side that only names the right-hand side, as f_1(S, I) does, is passed over."""
        sides = statement.sides[1:]
        if len(sides) > 1:
            sides = tuple(side for side in sides if not named(side))
        if len(sides) != 1 or set(statement.signs) != {"="}:
            cause = f"{shown(statement.sides[0])} has several right-hand sides"
            raise refusal(statement.start, cause, "Keep one, and end each equation with \\\\ or a comma.")
        return expression_of(sides[0], self.words, statement.start)

    def orders(self) -> dict[str, sp.Expr]:
        if not any(head.order for head in self.heads.values()):
            return {}
        self.notes.append("The fractional derivatives are taken as Caputo's.")
        orders = {
            name: expression_of(head.order, self.words, head.order[0]) if head.order else sp.S.One
            for name, head in self.heads.items()
        }
        self.words.exponents |= {symbol.name for symbol in sp.Tuple(*orders.values()).free_symbols}
        return orders

    def function(self, name: str) -> tuple[Sequence[str], Sequence[TexToken]] | None:
        """Return the arguments and the body of ``f(S, I) = ...``."""
        found = [each for each in self.equalities.get(name, ()) if self.is_function(each.head)]
        found = [each for each in found if each.is_near] or found
        if not found or name in self.equations:
            return None
        if rival := next((each for each in found if _text(each) != _text(found[0])), None):
            raise _defined_twice(found[0], rival)
        return found[0].head.arguments, found[0].value

    def is_function(self, head: Head) -> bool:
        names = [name for name in head.arguments if name != self.words.time]
        return bool(names) and all(name[0].isalpha() and not name.endswith("star") for name in names)

    def define_all(self) -> None:
        """Look up each name that is used, and those that its definition brings in."""
        done = set(self.equations)
        while waiting := [name for name in self.words.used if name not in done]:
            done.update(waiting)
            for name in waiting:
                self.define(name)

    def define(self, name: str) -> None:
        plain = [e for e in self.equalities.get(name, ()) if e.head.arguments in ((), (self.words.time,))]
        # Far from the system, an equality may hold only at an equilibrium or in an example.
        found = [each for each in plain if each.is_near] or [
            each for each in plain if self.is_total(each) or each.head.arguments
        ]
        found = [each for each in found if self.is_total(each)] or found
        if not found:
            return
        if self.given.get(name) is not None:
            self.notes.append(f"The given {name} replaces that of the text.")
            return
        values = [expression_of(each.value, self.words, each.start) for each in found]
        rival = next((each for each, value in zip(found, values, strict=True) if value != values[0]), None)
        if rival and all(value.is_number for value in values):
            self.notes.append(f"The text gives {name} several values, and none is taken.")
        elif rival:
            raise _defined_twice(found[0], rival)
        else:
            (self.values if values[0].is_number else self.definitions)[name] = values[0]

    def is_total(self, equality: Equality) -> bool:
        heads = [named(part) for part in split(equality.value, "+")]
        return len(heads) > 1 and all(head and head.name in self.equations for head in heads)

    def starts(self) -> dict[str, sp.Expr]:
        """Return the initial values of the text, if with those given they are complete."""
        with located("initial"):
            given = [known_name(name, self.equations, "state") for name in self.tables["initial"]]
        used, starts = dict(self.words.used), dict[str, sp.Expr]()
        for state in (state for state in self.equations if state not in given):
            found = [e for e in self.equalities.get(state, ()) if e.head.arguments in (("0",), ("t_0",))]
            found = [each for each in found if each.is_near]
            with suppress(InputError):
                values = [expression_of(each.value, self.words, each.start, initial=True) for each in found]
                values = [value for value in values if value.is_number] or values
                if len(set(values)) == 1:
                    starts[state] = values[0]
        definitions, values_before = dict(self.definitions), dict(self.values)
        for name in [name for name in self.words.used if name not in used and name not in self.equations]:
            self.define(name)
        known = {*used, *self.equations, *self.given, *self.values, *self.definitions}
        usable = {n: e for n, e in starts.items() if all(s.name in known for s in e.free_symbols)}
        lacking = [state for state in self.equations if state not in usable and state not in given]
        if lacking and given:
            cause = f"the initial value of {listed(lacking)} is missing"
            raise InputError(cause, "Give one for every state.", "initial")
        if lacking:
            self.words.used, self.definitions, self.values = used, definitions, values_before
            if usable:
                self.notes.append(f"No initial values are taken, as the text has none for {listed(lacking)}.")
        return {} if lacking else usable

    def remark(self, parameters: Sequence[str]) -> None:
        """Say what was assumed of the parameters, and what was left out."""
        timed = [
            name for name in parameters if name in self.words.timed and name not in self.tables["inputs"]
        ]
        for name in timed:
            if name.partition("_")[0] == "N" and name not in self.given:
                total = " + ".join(self.equations) if name == "N" else "..."
                readings = "a sum of states", "a constant"
                remedy = f"Add 'where {name} = {total}' to the text, or write {name} without (t)."
                raise two_readings([self.words.used[name]._replace(text=f"{name}(t)")], *readings, remedy)
            if re.fullmatch("[A-Z](_.*)?", name) and name not in self.given:
                readings = "a state whose equation is missing", "a parameter"
                remedy = f"Add its equation or definition, or write {name} without (t)."
                raise two_readings([self.words.used[name]._replace(text=f"{name}(t)")], *readings, remedy)
        if "Delta" in parameters and any(r"\partial" in spelt(e.sides[0]) for e in self.equations.values()):
            cause = "\\Delta is diffusion in space here, which we cannot represent"
            raise refusal(self.words.used["Delta"], cause, "Leave it out, for a population that mixes well.")
        if timed:
            self.notes.append(
                f"The text lets {listed(timed)} vary in time and does not say how: each is a parameter here, "
                "which a schedule or with_inputs can vary."
            )
        if self.values:
            taken = listed((f"{name} = {to_text(value)}" for name, value in self.values.items()), 40)
            self.notes.append(f"The text gives {taken}; units are not read.")
        if self.left_out:
            self.notes.append(f"Left out: the equations of {listed(self.left_out)}.")

    def respelt(self, names: Mapping[str, Any]) -> dict[sp.Symbol, sp.Symbol]:
        """Let the caller say epsilon for varepsilon and beta1 for beta_1; refuse a name that is not there."""
        swaps = {}
        in_starts = set(re.findall(r"\w+", str(list(self.tables["initial"].values()))))
        for key in (key for key in self.given if key not in names and key not in in_starts):
            alike = [name for name in names if _bare(name) == _bare(key) and name not in self.given]
            if len(alike) != 1:
                with located("inputs" if key in self.tables["inputs"] else "parameters"):
                    raise unknown_name("parameter", key, names)
            swaps[sp.Symbol(alike[0])] = sp.Symbol(key)
        return swaps


def _bare(name: str) -> str:
    return name.removeprefix("var").replace("_", "")


def _swapped(expressions: Mapping[str, sp.Expr], swaps: Mapping[sp.Symbol, sp.Symbol]) -> dict[str, sp.Expr]:
    return {name: expression.xreplace(swaps) for name, expression in expressions.items()}


def _text(equality: Equality) -> str:
    return spelt(equality.value).replace(" ", "")


def _defined_twice(first: Equality, second: Equality) -> InputError:
    readings = f"{shown(first.value)} (line {first.start.line})", shown(second.value)
    return two_readings([second.start._replace(text=first.head.name)], *readings, "Keep one definition.")
