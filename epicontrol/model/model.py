"""The model: written once, and the source of everything else."""

from __future__ import annotations

import importlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeVar

import sympy as sp

from epicontrol.core.checks import table
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.core.files import PathLike, check_writable, write_file
from epicontrol.core.result import Result
from epicontrol.model.algebra import TIME, exact, substitute
from epicontrol.model.document import Document, as_document, as_plain, in_dependency_order, read_document
from epicontrol.model.formats import toml
from epicontrol.model.grammar import parse
from epicontrol.model.infected import how_to_name, infer_infected
from epicontrol.model.quantities import (
    PartlyKnown,
    check_within,
    known_name,
    no_values,
    read_constant,
    read_name,
    read_range,
    stand_in,
)
from epicontrol.model.system import Flow, System
from epicontrol.model.types import Bounds, ByName, Declaration, Expression, Name, Names, Values

T = TypeVar("T")


class Model(Result):
    """A compartmental model, or any system of ODEs, with its values. Immutable.

    Build one with `load`, `Model.from_flows`, `Model.from_equations` or `Model.from_latex`.

    Examples
    --------
    >>> model = Model.from_flows(
    ...     ["S -> I: beta*S*I", "I -> S: gamma*I"],
    ...     parameters={"beta": 0.5, "gamma": "1/4"},
    ...     initial={"S": "1 - I", "I": 0.01},
    ...     infected=["I"],
    ... )
    >>> model.equations["I"]
    I*S*beta - I*gamma
    >>> model.with_initial(I=0.2).initial["S"]
    0.8
    """

    def __init__(
        self, system: System, values: Mapping[str, sp.Rational], starts: Mapping[str, sp.Expr]
    ) -> None:
        self._system, self._given, self._values, self._starts = system, values, values, starts
        self._missing = tuple(name for name in system.parameters if name not in values)
        if self._missing:
            self._values = {**values, **{name: stand_in(name, system.ranges[name]) for name in self._missing}}
        self._exact_initial = self._resolve_starts()
        self._check_orders()

    @classmethod
    def from_equations(
        cls,
        equations: ByName[Expression],
        *,
        parameters: ByName[Declaration] | None = None,
        initial: ByName[Declaration] | None = None,
        infected: Names = (),
        new_infections: ByName[Expression] | None = None,
        inputs: ByName[Declaration] | None = None,
        outputs: ByName[Expression] | None = None,
        definitions: ByName[Expression] | None = None,
        name: str = "model",
        time_unit: str = "",
    ) -> Model:
        """Return the model that has the given right-hand side for each state.

        Parameters
        ----------
        equations
            State name to right-hand side, as text or a sympy expression.
        parameters
            Name to value, or to ``{"value": ..., "range": (low, high)}``. Without a range a
            parameter cannot be negative, and proofs take it as positive. ``None`` leaves the value
            for later: see `missing`.
        initial
            State name to initial value, which may use parameters and other initial values.
            Without it the model can be analysed but not simulated.
        infected
            The infected compartments. Naming them makes every state a population, never negative.
        new_infections
            Infected state to its rate of new infections, where that cannot be inferred.
        inputs
            Name to ``(low, high)``, with ``None`` for no limit, or to ``{"value": ..., "range": ...}``.
            The resting value is otherwise the admissible one nearest 0.
        outputs, definitions
            Name to expression. Outputs appear in results; definitions only abbreviate.
        name, time_unit
            Labels for reports.
        """
        states = dict.fromkeys(map(str, table(equations, "equations")))
        with located("initial"):
            states |= {known_name(key, states, "state"): value for key, value in table(initial, "").items()}
        return cls.from_dict(
            {"name": name, "time_unit": time_unit, "infected": infected, "states": states}
            | {"parameters": parameters, "inputs": inputs, "definitions": definitions, "outputs": outputs}
            | {"equations": equations, "new_infections": new_infections}
        )

    @classmethod
    def from_flows(
        cls,
        flows: Iterable[str | tuple[Name | None, Name | None, Expression]],
        *,
        initial: ByName[Declaration],
        parameters: ByName[Declaration] | None = None,
        infected: Names = (),
        new_infections: ByName[Expression] | None = None,
        inputs: ByName[Declaration] | None = None,
        outputs: ByName[Expression] | None = None,
        definitions: ByName[Expression] | None = None,
        name: str = "model",
        time_unit: str = "",
    ) -> Model:
        """Return the model of some flows: ``"S -> I: beta*S*I"``, or ``("S", "I", rate)``.

        A flow with no source is a birth, and one with no target a death. ``initial`` names the
        states; the other arguments are those of `from_equations`.
        """
        return cls.from_dict(
            {"name": name, "time_unit": time_unit, "infected": infected, "states": initial}
            | {"parameters": parameters, "inputs": inputs, "definitions": definitions, "outputs": outputs}
            | {"flows": flows, "new_infections": new_infections}
        )

    @classmethod
    def from_latex(
        cls,
        text: str,
        *,
        parameters: ByName[Declaration] | None = None,
        initial: ByName[Declaration] | None = None,
        infected: Names | None = None,
        new_infections: ByName[Expression] | None = None,
        inputs: ByName[Declaration] | None = None,
        outputs: ByName[Expression] | None = None,
        system: int | None = None,
        name: str = "model",
        time_unit: str = "",
    ) -> Model:
        r"""Return the model of differential equations in LaTeX. Print it to see what was read.

        Parameters
        ----------
        text
            The equations, or a whole paper. It is parsed and never run, and what has two readings is refused.
        parameters, initial, inputs
            As for `from_equations`, with ``\beta_{1}`` named ``beta_1``. They override what the text says.
            A parameter without a value is `missing`.
        infected
            By default they are inferred, where the equations make it clear. ``()`` names none.
        system
            Which system to read, counted from 1, of a text that holds several.
        new_infections, outputs, name, time_unit
            As for `from_equations`.

        Examples
        --------
        >>> model = Model.from_latex(r"S' = -\beta SI, \quad I' = \beta SI - \gamma I")
        >>> model.equations["I"], model.infected, model.missing
        (I*S*beta - I*gamma, ('I',), ('beta', 'gamma'))
        """
        from epicontrol.model.formats.latex.assembly import document_in

        document = document_in(text, {"parameters": parameters, "initial": initial, "inputs": inputs}, system)
        document |= {"name": name, "time_unit": time_unit, "outputs": outputs}
        document["infected_inferred"] = infected is None
        if infected is None:
            found = with_inferred_infected(cls.from_dict(document))
            if not new_infections:
                return found
            infected = found.infected
        return cls.from_dict(document | {"infected": infected, "new_infections": new_infections})

    @classmethod
    def from_dict(cls, document: Mapping[str, object]) -> Model:
        """Return the model in the tables of a model file, as `to_dict` gives them."""
        system, values, starts = read_document(table(document, "model"))
        for name, value in values.items():
            with located(f"{'inputs' if name in system.inputs else 'parameters'}.{name}"):
                check_within(value, system.ranges[name], "parameter")
        if not system.groups:  # a stratified model is large, and was checked before it was stratified
            _ = system.rhs  # writing definitions out can fail, and should fail here
        return cls(system, values, starts)

    @property
    def name(self) -> str:
        """The title in reports."""
        return self._system.name

    @property
    def time_unit(self) -> str:
        """The unit of time, such as ``"day"``; empty if none was given."""
        return self._system.time_unit

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of every vector and matrix."""
        return self._system.states

    @property
    def infected(self) -> tuple[str, ...]:
        """The names of the infected compartments."""
        return self._system.infected

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter. Reading one that is `missing` raises `InputError`."""
        if self._missing:
            known = {n: float(self._given[n]) if n in self._given else None for n in self._system.parameters}
            return PartlyKnown(known, self._missing)
        return MappingProxyType({name: float(self._values[name]) for name in self._system.parameters})

    @property
    def missing(self) -> tuple[str, ...]:
        """The parameters that have no value yet. Formulas and proofs need none; numbers need them all."""
        return self._missing

    @property
    def inputs(self) -> Mapping[str, float]:
        """The resting value of each input: what it is wherever nothing else drives it."""
        return MappingProxyType({name: float(self._values[name]) for name in self._system.inputs})

    @property
    def initial(self) -> Mapping[str, float]:
        """The initial value of each state; empty if the model has none, or they use a `missing` value."""
        return MappingProxyType({name: float(value) for name, value in self._exact_initial.items()})

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The limits of each state, parameter and input."""
        return MappingProxyType(self._system.limits)

    @property
    def equations(self) -> Mapping[str, sp.Expr]:
        """The right-hand side of each state, in plain sympy symbols, with definitions written out."""
        return MappingProxyType(self._system.rhs)

    @property
    def flows(self) -> tuple[Flow, ...]:
        """Each ``(source, target, rate)`` in the order declared, with definitions written out.

        Empty for a model given as equations, which do not say where each term goes.

        Examples
        --------
        >>> import epicontrol as ec
        >>> ec.load("sis").flows[1]
        Flow(source='I', target='S', rate=I*gamma)
        """
        return tuple(flow._replace(rate=self._system.expand(flow.rate)) for flow in self._system.flows)

    @property
    def outputs(self) -> Mapping[str, sp.Expr]:
        """The expression of each output, with definitions written out."""
        return MappingProxyType({name: self.expression(name) for name in self._system.outputs})

    @property
    def groups(self) -> Mapping[str, Mapping[str, str]]:
        """Of a stratified model: for each name that was split, its name in each group."""
        return MappingProxyType({name: dict(members) for name, members in self._system.groups.items()})

    @cached_property
    def orders(self) -> Mapping[str, float]:
        """The Caputo order of each state; empty for a classical model."""
        orders = {name: float(exact_value(self, order)) for name, order in self._system.orders.items()}
        return orders if any(order != 1 for order in orders.values()) else {}

    def expression(self, source: Expression) -> sp.Expr:
        """Return an expression of this model's names, with its definitions and outputs written out."""
        return self._system.expand(parse(source, self._system.names))

    def with_parameters(self, values: Values | None = None, /, **named: Expression) -> Model:
        """Return a copy with other values of parameters, or other resting values of inputs."""
        given = {**table(values, "parameters"), **named}
        if states := [key for key in given if key in self.states]:
            raise InputError(f"{states[0]!r} is a state", "Set its initial value with with_initial.")
        return with_values(self, given, {})

    def with_initial(self, values: Values | None = None, /, **named: Expression) -> Model:
        """Return a copy with other initial values."""
        return with_values(self, {}, {**table(values, "initial"), **named})

    def with_inputs(self, ranges: ByName[Bounds] | None = None, /, **named: Bounds) -> Model:
        """Return a copy in which these inputs have other limits. A parameter named here becomes an input."""
        document = document_of(self)
        given = {**table(ranges, "inputs"), **named}
        for name, limits in by_member(self, given, self._values, "input or parameter").items():
            document["parameters"].pop(name, None)
            with located(name):
                low, high = read_range(limits)
            document["inputs"][name] = {
                "value": min(max(self._given.get(name, sp.S.Zero), low), high),
                "range": (low, high),
            }
        return Model.from_dict(document)

    def with_infected(self, names: Names | None = None) -> Model:
        """Return a copy with these infected states or, given none, with those that the equations show.

        Every state without a range of its own becomes a population, never negative. Where the equations
        do not make it clear, the error lists the candidates.
        """
        chosen = infer_infected(self._system).states if names is None else names
        if names is None and not chosen:
            raise InputError("the infected states cannot be inferred", how_to_name(self._system), "infected")
        changes = {"infected": [chosen] if isinstance(chosen, sp.Symbol) else chosen}
        return Model.from_dict(document_of(self) | changes | {"infected_inferred": names is None})

    def with_definitions(
        self, definitions: ByName[Expression], *, parameters: ByName[Declaration] | None = None
    ) -> Model:
        """Return a copy with more definitions, and with the new ``parameters`` that they use.

        Defining a parameter or an input replaces it, which is how a rate comes to vary in time:
        ``with_definitions({"beta": "b0*(1 + cos(2*pi*t/365)/5)"}, parameters={"b0": 0.3})``.
        """
        document = document_of(self)
        for key, source in table(definitions, "definitions").items():
            name = read_name(key)
            document["parameters"].pop(name, None)
            document["inputs"].pop(name, None)
            document["definitions"][name] = source
        document["parameters"] |= {str(key): value for key, value in table(parameters, "parameters").items()}
        return Model.from_dict(document)

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of the model file, with every number exact."""
        return as_plain(document_of(self))

    def save(self, path: PathLike) -> Path:
        """Write the model file: SBML if the name ends in ``.xml`` or ``.sbml``, and otherwise TOML.

        Returns
        -------
        pathlib.Path
            Where it was written.
        """
        check_writable(path)
        if Path(path).suffix.lower() in (".xml", ".sbml"):
            sbml = importlib.import_module("epicontrol.model.formats.sbml")
            return write_file(path, sbml.write(self.to_dict()))
        return write_file(path, toml.write(self.to_dict()))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model)
            and self.states == other.states
            and document_of(self) == document_of(other)
        )

    def __hash__(self) -> int:
        return hash((self.name, self.states))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {listed(self.states)}>"

    def _resolve_starts(self) -> dict[str, sp.Rational]:
        found: dict[str, sp.Rational] = {}
        with located("states"):
            starts = in_dependency_order({name: self._system.expand(e) for name, e in self._starts.items()})
        if self._missing and sp.Tuple(*starts.values()).has(*map(sp.Symbol, self._missing)):
            return {}
        for name, start in starts.items():
            with located(f"states.{name}"):
                found[name] = exact_value(self, start, found)
                check_within(found[name], self._system.ranges[name], "population")
        return {name: found[name] for name in self.states if found}

    def _check_orders(self) -> None:
        for state, order in self.orders.items():
            if not 0 < order <= 1:
                raise InputError(f"the order of {state} is {order:g}", "Give an order in (0, 1].", "order")


def by_member(model: Model, given: ByName[T] | None, names: Collection[str], kind: str) -> dict[str, T]:
    """Return a table keyed by ``names``. An unstratified name stands for its name in every group."""
    groups = {n: list(g.values()) for n, g in model._system.groups.items() if set(g.values()) <= set(names)}
    allowed = dict.fromkeys([*groups, *names])
    chosen = {known_name(key, allowed, kind): value for key, value in table(given, "").items()}
    shared = {member: value for name, value in chosen.items() for member in groups.get(name, ())}
    return shared | {name: value for name, value in chosen.items() if name not in groups}


def require_model(model: object) -> Model:
    """Return ``model``, refusing anything else."""
    if not isinstance(model, Model):
        raise InputError(f"{quoted(model)} is not a model", "Pass what ec.load(...) returns.", "model")
    return model


def require_values(model: Model, what: str) -> None:
    """Refuse a model with parameters that have no values; ``what`` names the thing that needs them."""
    if require_model(model).missing:
        error = no_values(model.missing, what)
        error.remedy += "" if model._starts else " The model has no initial values either."
        raise error


def require_initial(model: Model) -> None:
    """Refuse a model that cannot be run from a start, for want of initial values or of parameters."""
    require_values(model, "a run in time")
    if not model._starts:
        raise InputError("the model has no initial values", "Give them with initial=... or with_initial.")


def require_classical(model: Model, what: str) -> None:
    """Refuse a Caputo model; ``what`` names the thing that holds for order 1 only."""
    if require_model(model).orders:
        cause = f"{what} does not hold for the fractional (Caputo) model {quoted(model.name)}"
        raise InputError(cause, "Use the classical model, of order 1.")


def require_autonomous(model: Model, what: str) -> None:
    """Refuse a model whose equations depend on time; ``what`` names the thing that needs that."""
    if not require_model(model)._system.is_autonomous:
        cause = f"{what} needs constant rates, but the equations of {quoted(model.name)} depend on t"
        raise InputError(cause, "Replace what varies with its mean value.")


def system_of(model: Model) -> System:
    """Return a model's names, ranges and equations: the one way to them for other packages."""
    return model._system


def values_of(model: Model) -> Mapping[str, sp.Rational]:
    """Return the exact value of each parameter and resting input, by name.

    A parameter that is `Model.missing` has a stand-in here, good for structure and searches alone.
    """
    return model._values


def starts_of(model: Model) -> Mapping[str, sp.Expr]:
    """Return the initial values as they were written, perhaps in terms of parameters and each other."""
    return model._starts


def exact_initial(model: Model) -> Mapping[str, sp.Rational]:
    """Return the exact initial value of each state."""
    return model._exact_initial


def with_values(model: Model, parameters: Values | None, initial: Values | None) -> Model:
    """Return a copy with other parameters and initial values, which need only suit each other."""
    values, starts = dict(model._given), dict(model._starts)
    for name, source in by_member(model, parameters, model._values, "parameter").items():
        with located(name):
            values[name] = read_constant(source)
            check_within(values[name], model._system.ranges[name], "parameter")
    for key, source in table(initial, "initial").items():
        if key in model._system.groups:
            example = next(iter(model._system.groups[key].values()))
            raise InputError(f"{key!r} is a total", f"Give each group its own value, as in {example}.")
        name = known_name(key, model.states, "state")
        with located(name):
            starts[name] = parse(source, model._system.names)
    if starts and (missing := [state for state in model.states if state not in starts]):
        raise InputError(f"the initial value of {listed(missing)} is missing", "Give one for every state.")
    return Model(model._system, values, starts)


def with_inferred_infected(model: Model) -> Model:
    """Return a model with the infected states that its equations show, if it names none and that is clear."""
    if not model.infected:
        with suppress(InputError):
            return model.with_infected()
    return model


def document_of(model: Model) -> Document:
    """Return the tables of a model with sympy expressions, to edit and give to `Model.from_dict`."""
    return as_document(model._system, model._given, model._starts)


def exact_values(model: Model) -> dict[sp.Symbol, sp.Rational]:
    """Return the exact value of each parameter and resting input, as in `values_of`, by symbol."""
    return {sp.Symbol(name): value for name, value in model._values.items()}


def exact_value(
    model: Model, expression: sp.Expr, states: Mapping[str, sp.Expr] | None = None
) -> sp.Rational:
    """Return the value at time 0 of an expression whose definitions are written out."""
    if expression.is_Rational:
        return expression
    if model.missing and expression.has(*map(sp.Symbol, model.missing)):
        raise no_values([name for name in model.missing if expression.has(sp.Symbol(name))])
    known = {**model._given, **(states or {}), TIME.name: sp.S.Zero}
    return exact(substitute(expression, {symbol: known[symbol.name] for symbol in expression.free_symbols}))
