"""From a model back to its document."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp
import tomli_w

from epicontrol.core.printing import to_number, to_text
from epicontrol.model.document import FORMAT, default_state_range
from epicontrol.model.quantities import join_entry
from epicontrol.model.system import NON_NEGATIVE, UNBOUNDED, Flow, System


def as_document(
    system: System, values: Mapping[str, sp.Rational], starts: Mapping[str, sp.Expr]
) -> dict[str, Any]:
    """Return a fresh document, still in sympy terms, to edit and read again."""
    state_range = default_state_range(bool(system.flows or system.infected))
    orders = set(system.orders.values())
    return {
        "format": FORMAT,
        "name": system.name,
        "description": system.description,
        "time_unit": system.time_unit,
        "infected": list(system.infected),
        "order": dict(system.orders) if len(orders) > 1 else next(iter(orders), None),
        "flows": list(system.flows),
        "states": {n: join_entry(starts.get(n), system.ranges[n], state_range) for n in system.states},
        "parameters": {n: join_entry(values[n], system.ranges[n], NON_NEGATIVE) for n in system.parameters},
        "inputs": {n: join_entry(values[n], system.ranges[n], UNBOUNDED) for n in system.inputs},
        "definitions": dict(system.definitions),
        "equations": {} if system.flows else dict(system.equations),
        "new_infections": dict(system.new_infections or {}),
        "outputs": dict(system.outputs),
        "groups": {name: dict(members) for name, members in system.groups.items()},
    }


def as_plain(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return a document as text and numbers alone, without its empty parts."""
    return {key: _plain(value) for key, value in document.items() if value not in (None, "", [], {})}


def _plain(value: Any) -> Any:
    if value is None:
        return {}  # TOML has no null: a state without an initial value is an empty table
    if isinstance(value, Flow):
        route = f"{value.source or ''} -> {value.target or ''}".strip()
        return f"{route}: {to_text(value.rate)}"
    if isinstance(value, sp.Expr):
        return to_number(value) if value.is_Rational else to_text(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def as_toml(document: Mapping[str, Any]) -> str:
    """Return a plain document as a model file.

    Entries with a range are written inline, since a table of their own would change the order of the states.
    """
    tables = {key: value for key, value in document.items() if isinstance(value, Mapping)}
    parts = [tomli_w.dumps({key: value for key, value in document.items() if key not in tables})]
    for name, entries in tables.items():
        parts.append("".join([f"[{name}]\n", *(f"{_pair(*entry)}\n" for entry in entries.items())]))
    return "\n".join(parts)


def _pair(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0}).rpartition(' = ')[0]} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(*entry) for entry in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
