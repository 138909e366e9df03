"""Splitting a model by age group or region."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import sympy as sp

from epicontrol.core.checks import choice, count, table
from epicontrol.core.errors import InputError, listed, located, quoted
from epicontrol.model.arguments import is_list
from epicontrol.model.document import MAX_STATES, Document
from epicontrol.model.grammar import normal_name
from epicontrol.model.model import (
    Model,
    document_of,
    exact_initial,
    require_model,
    require_values,
    starts_of,
    system_of,
    values_of,
    with_values,
)
from epicontrol.model.quantities import join_entry, known_name, read_constant
from epicontrol.model.strata.contacts import ContactMatrix, read_contacts
from epicontrol.model.strata.coupling import Copier, degree
from epicontrol.model.system import NON_NEGATIVE, Range
from epicontrol.model.types import ByName, Declaration, Expression, Names

MAX_GROUPS = 400

T = TypeVar("T")
PerGroup: TypeAlias = Iterable[T] | Mapping[str, T]
"""A list in the order of the groups, or a table by their labels."""


def stratify(
    model: Model,
    groups: int | Iterable[str | int],
    *,
    contacts: ContactMatrix | None = None,
    shares: PerGroup[Expression] | None = None,
    parameters: ByName[PerGroup[Declaration]] | None = None,
    initial: ByName[PerGroup[Declaration]] | None = None,
    inputs: ByName[PerGroup[Declaration]] | None = None,
    shared: Names = (),
    infectiousness: Names = (),
    counts: Names | None = None,
) -> Model:
    """Return a model with a copy of every compartment for each group, coupled by contacts.

    In group ``a``, ``beta*S*I/N`` becomes ``beta*S_a*sum(contacts[a][b]*I_b/N_b)``. The old names of
    states and outputs remain, as totals. A value for each group is a list, or a table by label.

    Parameters
    ----------
    model
        With its infected states named.
    groups
        The labels, or how many.
    contacts
        An array, a pandas table or a CSV file: row ``a`` holds the contacts of one person of group
        ``a`` with each group. By default people mix at random.
    shares
        The relative size of each group. By default from ``initial`` if that gives most of the people,
        or from a parameter that is the population, and otherwise equal.
    parameters, initial
        Name to a value for each group. Other parameters are common, and other initial values are
        shared out.
    inputs
        Name to, for each group, a resting value or ``(low, high)``.
    shared
        Inputs that stay one input for all groups; the others get one for each.
    infectiousness
        Parameters and inputs of an infection term that belong to the group that infects, and not
        to the group that is infected.
    counts
        Those per-group parameters and inputs that are numbers of people, such as a population or
        doses a day. By default they are inferred from the equations.

    Returns
    -------
    Model
        Its `Model.groups` gives, for each name that was split, its name in each group.

    Examples
    --------
    >>> import epicontrol as ec
    >>> aged = stratify(ec.load("sir"), ["young", "old"], shares=[3, 1], parameters={"gamma": [0.3, 0.1]})
    >>> aged.states
    ('S_young', 'S_old', 'I_young', 'I_old', 'R_young', 'R_old')
    >>> aged.initial["I_old"], aged.outputs["I"]
    (0.0025, I_old + I_young)
    """
    system, suffixes = system_of(require_model(model)), _read_groups(groups)
    require_values(model, "stratifying")
    labels = list(suffixes)
    if len(labels) * len(model.states) > MAX_STATES:
        cause = f"{len(labels) * len(model.states):,} states are past the limit of {MAX_STATES:,}"
        raise InputError(cause, "Use fewer groups.", "groups")
    if system.groups:
        raise InputError("the model is stratified already", "Stratify once, with a group for each pair.")
    given = _given(model, {"parameters": parameters, "initial": initial, "inputs": inputs}, labels)
    common = _names(shared, model.inputs, "shared", "input")
    varied = [n for n in model.parameters if n in given] + [
        n for n in model.inputs if n not in common or n in given
    ]
    named = (*model.states, *varied, *system.definitions, *system.outputs)
    members = {name: [f"{name}_{suffix}" for suffix in suffixes.values()] for name in named}
    _check_distinct(members, system.names)
    sized = (
        _infer_counts(model, varied) if counts is None else _names(counts, varied, "counts", "per-group name")
    )
    copier = Copier(
        system,
        {name: members[name] for name in (*model.states, *varied)},
        _shares(model, shares, given, labels, sized),
        sized,
        _names(infectiousness, values_of(model), "infectiousness", "parameter or input"),
    )
    with located("contacts"):
        sums = copier.contact_sums(None if contacts is None else read_contacts(contacts, labels))
    document = document_of(model) | _quantities(model, copier, members, given) | _dynamics(copier, members)
    document["definitions"] = sums | document["definitions"]
    document["groups"] = {name: dict(zip(labels, names, strict=True)) for name, names in members.items()}
    return Model.from_dict(document)


def _names(source: Names, known: Collection[str], where: str, kind: str) -> list[str]:
    with located(where):
        return [known_name(name, known, kind) for name in (source if is_list(source) else [source])]


def _given(model: Model, tables: Mapping[str, object], labels: Sequence[str]) -> dict[str, list[Any]]:
    known = {"parameters": model.parameters, "initial": model.states, "inputs": model.inputs}
    kinds = {"parameters": "parameter", "initial": "state", "inputs": "input"}
    given = {}
    for section, entries in tables.items():
        for key, values in table(entries, section).items():
            with located(f"{section}.{key}"):
                given[known_name(key, known[section], kinds[section])] = _per_group(values, labels)
    return given


def _check_distinct(members: Mapping[str, Sequence[str]], declared: Collection[str]) -> None:
    seen = set(declared)
    for name in (name for names in members.values() for name in names):
        if name in seen:
            raise InputError(
                f"the name {quoted(name)} would stand for two things", "Rename a group.", "groups"
            )
        seen.add(name)


def _shares(
    model: Model,
    shares: PerGroup[Expression] | None,
    given: Mapping[str, list[Any]],
    labels: Sequence[str],
    counts: Collection[str],
) -> list[sp.Rational]:
    if shares is not None:
        with located("shares"):
            return _as_shares(_per_group(shares, labels))
    states = [state for state in model.states if state in given]
    own = exact_initial(model)
    people = sum(own.values())
    # The other states are shared out, so they leave the shares as they are. A seed alone says nothing.
    if len(states) == len(model.states) or 2 * sum(own.get(state, 0) for state in states) > people:
        sizes = {name: given[name] for name in (*counts, *states) if name in given}
        with located("initial"):
            return _as_shares([_size(model, sizes, states, group) for group in range(len(labels))])
    for name in given:
        if name in counts and values_of(model)[name] == people:
            with located(f"parameters.{name}"):
                return _as_shares([_value(entry) for entry in given[name]])
    return _as_shares([1] * len(labels))


def _size(model: Model, given: Mapping[str, list[Any]], states: Sequence[str], group: int) -> sp.Expr:
    values = {name: _value(given[name][group]) for name in model.parameters if name in given}
    starts = exact_initial(with_values(model, values, {state: given[state][group] for state in states}))
    return sp.Add(*(starts[state] for state in states))


def _value(entry: Any) -> Any:
    return entry.get("value") if isinstance(entry, Mapping) else entry


def _infer_counts(model: Model, varied: Sequence[str]) -> list[str]:
    """A name is a number of people if that makes every term that holds it grow like the population."""
    system, states = system_of(model), set(map(sp.Symbol, model.states))
    terms = {term for rate in system.rhs.values() for term in sp.Add.make_args(rate)}

    def could_be(name: str) -> bool:
        held = [term for term in terms if term.has(sp.Symbol(name))]
        is_factor = name in model.inputs and values_of(model)[name] == 1
        is_share = name in model.parameters and system.ranges[name].high == 1
        sized = {*states, sp.Symbol(name)}
        return bool(held) and not (is_factor or is_share) and all(degree(term, sized) == 1 for term in held)

    possible = set(filter(could_be, values_of(model)))
    found = [name for name in varied if name in possible]
    for name in found:
        beside = {s.name for term in terms if term.has(sp.Symbol(name)) for s in term.free_symbols}
        rivals = sorted(
            (possible & beside) - {name} - (set(model.parameters) if name in model.inputs else set())
        )
        if rivals:
            cause = f"it is unclear whether {name} or {rivals[0]} is a number of people"
            raise InputError(cause, f"Say which per-group names are, as in counts=[{name!r}] or counts=[].")
    return found


def _quantities(
    model: Model, copier: Copier, members: Mapping[str, Sequence[str]], given: Mapping[str, list[Any]]
) -> Document:
    system, document = system_of(model), document_of(model)
    tables: dict[str, dict[str, Any]] = {"states": {}, "parameters": {}, "inputs": {}}
    for section, entries in tables.items():
        for name, entry in document[section].items():
            if name not in members:
                entries[name] = entry
                continue
            own = starts_of(model).get(name) if section == "states" else values_of(model)[name]
            is_count = sp.Symbol(name) in copier.sized
            copies = (
                [None] * len(copier.shares) if own is None else copier.local(system.expand(own), is_count)
            )
            for member, value in zip(members[name], given.get(name, copies), strict=True):
                entries[member] = _entry(value, system.ranges[name], section)
    return tables


def _entry(value: Any, limits: Range, section: str) -> Any:
    if is_list(value):
        return value if isinstance(value, Mapping) else {"range": list(value)}
    # No input's range is left to a default, since that of an input is not that of a parameter.
    return join_entry(value, limits, NON_NEGATIVE if section != "inputs" else Range(sp.oo, sp.oo))


def _dynamics(copier: Copier, members: Mapping[str, Sequence[str]]) -> Document:
    system = copier.system

    def spread(expressions: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
        return {
            m: e
            for n, one in expressions.items()
            for m, e in zip(members[n], copier.spread(one), strict=True)
        }

    def totals(names: Iterable[str]) -> dict[str, sp.Expr]:
        return {name: sp.Add(*map(sp.Symbol, members[name])) for name in names}

    def signals(expressions: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
        # A ratio, such as a prevalence, is each group's own, and its total is their mean by size.
        found: dict[str, sp.Expr] = {}
        for name, expression in expressions.items():
            force = copier.force(expression)
            is_ratio = force is not None or degree(system.expand(expression), copier.sized) == 0
            weights = dict(
                zip(members[name], copier.shares if is_ratio else [1] * len(copier.shares), strict=True)
            )
            copies = force or [
                copy / weight
                for copy, weight in zip(copier.spread(expression), weights.values(), strict=True)
            ]
            found |= zip(members[name], copies, strict=True)
            found[name] = sp.Add(*(weight * sp.Symbol(member) for member, weight in weights.items()))
        return found

    flows = [
        (*(end and members[end][group] for end in (flow.source, flow.target)), rate)
        for flow in system.flows
        for group, rate in enumerate(copier.spread(flow.rate, flow.source))
    ]
    orders = {
        m: o.xreplace(r)
        for n, o in system.orders.items()
        for m, r in zip(members[n], copier.renaming, strict=True)
    }
    return {
        "infected": [member for state in system.infected for member in members[state]],
        "order": orders or None,
        "flows": flows,
        "equations": {} if flows else spread(system.equations),
        "new_infections": spread(system.new_infections or {}),
        "definitions": signals(system.definitions),
        "outputs": totals(system.states) | signals(system.outputs),
    }


def _read_groups(source: object) -> dict[str, str]:
    """Return each group's label with the suffix of its names: ``"0-4"`` gives ``S_0_4``."""
    if isinstance(source, str) or not isinstance(source, Iterable):
        source = range(1, count(source, "groups", 1, MAX_GROUPS) + 1)
    labels = [str(label) for _, label in zip(range(MAX_GROUPS + 1), source, strict=False)]
    if not 0 < len(labels) <= MAX_GROUPS:
        raise InputError(
            "too many" if labels else "none are given", f"Name from 1 to {MAX_GROUPS}.", "groups"
        )
    suffixes = [re.sub(r"[\W_]+", "_", normal_name(label)).strip("_") for label in labels]
    for label, suffix in zip(labels, suffixes, strict=True):
        if not suffix or suffixes.count(suffix) > 1:
            remedy = "Give each group its own letters or digits."
            raise InputError(f"{quoted(label)} does not tell its group apart", remedy, "groups")
    return dict(zip(labels, suffixes, strict=True))


def _per_group(source: object, labels: Sequence[str]) -> list[Any]:
    """Return a list in the order of the groups, or a table by their labels, as a list."""
    if not is_list(source):
        raise InputError(f"{quoted(source)} is not a list", "Give one value for each group.")
    if hasattr(source, "items") and not hasattr(getattr(source, "index", None), "step"):
        given: Mapping[str, Any] = {choice(str(key), labels, "group"): value for key, value in source.items()}
        if missing := [label for label in labels if label not in given]:
            raise InputError(f"nothing is given for {listed(missing)}", "Give one value for each group.")
        return [given[label] for label in labels]
    values = list(source)
    if len(values) != len(labels):
        raise InputError(f"{len(values)} values are given for {len(labels)} groups", "Give one for each.")
    return values


def _as_shares(sizes: Sequence[Any]) -> list[sp.Rational]:
    """Return sizes as exact shares of their sum."""
    exact = [read_constant(size) for size in sizes]
    if min(exact) <= 0:
        raise InputError("a group is empty", "Give every group a size above 0.")
    total = sum(exact)
    return [size / total for size in exact]
