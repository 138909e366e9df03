"""Remembering what was worked out for a model, since every later analysis asks for it again."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from epicontrol.model.model import Model, starts_of, system_of, values_of
from epicontrol.model.system import System

T = TypeVar("T")
P = ParamSpec("P")
_CAPACITY = 64


def _cache(system: System) -> dict[Hashable, Any]:
    return {}


def cached_for(model: Model, key: Hashable, make: Callable[[], T]) -> T:
    """Return ``make()``, computed once for this key and a model with these very values."""
    cache = system_of(model).derived(_cache)
    full = (key, model.missing, tuple(values_of(model).values()), tuple(starts_of(model).values()))
    try:
        return cache[full]  # type: ignore[no-any-return]
    except KeyError:
        value = make()
    if len(cache) >= _CAPACITY:
        cache.clear()
    cache[full] = value
    return value


def per_model(function: Callable[Concatenate[Model, P], T]) -> Callable[Concatenate[Model, P], T]:
    """Remember a function of a model and of arguments that print differently when they differ."""

    @wraps(function)
    def cached(model: Model, /, *args: P.args, **named: P.kwargs) -> T:
        return cached_for(model, (function, repr((args, named))), lambda: function(model, *args, **named))

    return cached
