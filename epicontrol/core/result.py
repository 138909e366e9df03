"""The base of every result, and the one seam between numbers and their presentation."""

from __future__ import annotations

import importlib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from operator import attrgetter
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _presentation() -> ModuleType:
    return importlib.import_module("epicontrol.report.display")


class Result:
    """Something that prints, displays in a notebook, plots and goes into a report.

    Its JSON holds the attributes that ``_json`` names, separated by spaces, or else the public fields of its
    dataclass. ``key=attribute`` gives one another key, and the attribute may be a path like ``model.name``.
    """

    _json: ClassVar[str] = ""

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers as plain data, ready for ``json.dumps``."""
        if not self._json:
            return _fields(self)
        entries = (entry.partition("=") for entry in self._json.split())
        return {key: plain(attrgetter(path or key)(self)) for key, _, path in entries}

    def plot(self, *args: object, ax: Axes | None = None, **options: object) -> Axes:
        """Return the axes, after drawing into ``ax`` or into a new figure."""
        return _presentation().plot(self, ax, *args, **options)  # type: ignore[no-any-return]

    def __str__(self) -> str:
        return str(_presentation().as_text(self))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return str(_presentation().as_html(self))


def plain(value: Any) -> Any:
    """Convert to what strict JSON holds.

    A complex number becomes ``[re, im]``, an infinity ``"inf"`` or ``"-inf"``, a NaN ``None``, and a
    sympy expression its text in the model grammar.

    >>> plain({"pole": 1 + 2j, "margin": math.inf, "sizes": (1, 2)})
    {'pole': [1.0, 2.0], 'margin': 'inf', 'sizes': [1, 2]}
    """
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Result):
        return value.to_dict()
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if hasattr(value, "free_symbols"):
        from epicontrol.core.printing import to_text

        return to_text(value)
    if isinstance(value, numbers.Complex):
        return _plain_number(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return _fields(value)
    if isinstance(value, Iterable):
        return [plain(item) for item in value]
    raise TypeError(f"{type(value).__name__} has no plain form")


def _fields(record: Any) -> dict[str, Any]:
    return {item.name: plain(getattr(record, item.name)) for item in fields(record) if item.name[0] != "_"}


def _plain_number(value: numbers.Complex) -> Any:
    if isinstance(value, numbers.Integral):
        return int(value)
    if not isinstance(value, numbers.Real):
        return [plain(value.real), plain(value.imag)]
    number = float(value)
    if math.isnan(number):
        return None
    return number if math.isfinite(number) else str(number)
