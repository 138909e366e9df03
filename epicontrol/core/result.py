"""The base of every result, and the one seam between numbers and their presentation.

A result class in ``epicontrol.<path>`` is shown by ``epicontrol.report.views.<path>``, which is
imported only when the result is first printed, plotted or added to a report.
"""

from __future__ import annotations

import importlib
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _presentation() -> ModuleType:
    return importlib.import_module("epicontrol.report.display")


class Result(ABC):
    """Something that prints, displays in a notebook, plots and goes into a report."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the numbers as plain data, ready for ``json.dumps``."""

    def plot(self, *args: Any, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw into ``ax``, or into a new figure, and return the axes."""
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
    if isinstance(value, Iterable):
        return [plain(item) for item in value]
    raise TypeError(f"{type(value).__name__} has no plain form")


def _plain_number(value: numbers.Complex) -> Any:
    if isinstance(value, numbers.Integral):
        return int(value)
    if not isinstance(value, numbers.Real):
        return [plain(value.real), plain(value.imag)]
    number = float(value)
    if math.isnan(number):
        return None
    return number if math.isfinite(number) else str(number)
