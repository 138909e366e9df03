"""The seam between results and their presentation: it finds a result's view by its class, and applies it."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from epicontrol.core.errors import InputError, quoted
from epicontrol.report.blocks import Section
from epicontrol.report.style import fit_to_diagram
from epicontrol.report.summary import with_summary
from epicontrol.report.views import VIEWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class _Dispatcher(Generic[T]):
    """Single dispatch that first imports the view of the argument's class."""

    def __init__(self, fallback: Callable[..., T]) -> None:
        self._table = singledispatch(fallback)

    def register(self, kind: type) -> Callable[[F], F]:
        def add(function: F) -> F:
            self._table.register(kind, function)
            return function

        return add

    def find(self, kind: type) -> Callable[..., T]:
        names = {base.__name__ for base in kind.__mro__ if base.__module__.startswith("epicontrol.")}
        for view, shown in VIEWS.items():
            if not names.isdisjoint(shown.split()):
                importlib.import_module(f"epicontrol.report.views.{view}")
        return self._table.dispatch(kind)

    def __call__(self, result: object, *args: Any, **options: Any) -> T:
        return self.find(type(result))(result, *args, **options)


def _no_description(result: object) -> Section:
    remedy = "Add a result of epicontrol, a table, a figure or text."
    raise InputError(f"a {quoted(type(result).__name__)} cannot be shown", remedy)


def _no_picture(result: object, *args: Any, **options: Any) -> None:
    raise InputError(f"a {type(result).__name__} has no plot", "Print it, or add it to a report.")


describe: _Dispatcher[Section] = _Dispatcher(_no_description)
draw: _Dispatcher[object] = _Dispatcher(_no_picture)


def plot(result: object, ax: Axes | None, *args: Any, **options: Any) -> Axes:
    """Draw a result into ``ax``, or into a new figure."""
    from matplotlib.axes import Axes

    if ax is None and args and isinstance(args[0], Axes):
        ax, args = args[0], args[1:]
    painter = draw.find(type(result))
    if painter is _no_picture:
        painter(result)
    try:
        inspect.signature(painter).bind(result, ax, *args, **options)
    except TypeError as error:
        takes = ", ".join([*list(inspect.signature(painter).parameters)[2:], "ax"])
        raise InputError(str(error), f"This plot takes: {takes}.", "plot") from None
    if ax is not None:
        painter(result, ax, *args, **options)
        return ax
    from matplotlib import pyplot

    new: Axes = pyplot.subplots(layout="constrained")[1]
    painter(result, new, *args, **options)
    fit_to_diagram(new)
    return new


def as_text(result: object) -> str:
    """Return a result as a terminal shows it."""
    from epicontrol.report.writers.terminal import write

    return write(with_summary(describe(result)))


def as_html(result: object) -> str:
    """Return a result as a notebook shows it."""
    from epicontrol.report.writers.html import fragment

    return fragment(with_summary(describe(result)))
