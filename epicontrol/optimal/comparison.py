"""Several methods on one problem."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicontrol.core.checks import choice, table
from epicontrol.core.errors import ConvergenceError, InputError, UndecidedError
from epicontrol.core.result import Result, plain
from epicontrol.optimal.solution import Solution

_AGREEMENT = 1e-4


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The answers of several methods. Index it with a label for that solution.

    Attributes
    ----------
    solutions
        By label, of the methods that found one.
    failures
        By label, why each of the others did not.
    """

    solutions: Mapping[str, Solution]
    failures: Mapping[str, str]

    def __getitem__(self, label: str) -> Solution:
        if label in self.failures:
            raise UndecidedError(f"{label} found no solution: {self.failures[label]}")
        return self.solutions[choice(label, self.solutions, "method")]

    @property
    def best(self) -> Solution:
        """The solution whose replay costs least."""
        return min(self.solutions.values(), key=lambda solution: solution.evidence.replayed_cost)

    @property
    def spread(self) -> float | None:
        """The relative distance between the highest and the lowest cost; ``None`` with only one."""
        costs = np.array([solution.cost for solution in self.solutions.values()])
        return float(np.ptp(costs) / (np.abs(costs).max() or 1)) if len(costs) > 1 else None

    @property
    def agree(self) -> bool | None:
        """Whether the costs are within 0.01 % of each other; ``None`` with only one."""
        return None if self.spread is None else self.spread <= _AGREEMENT

    def to_dict(self) -> dict[str, Any]:
        """Return each method's cost and evidence, or its failure."""
        named = ("method", "cost", "steps", "iterations", "evidence")
        methods = {label: {name: getattr(s, name) for name in named} for label, s in self.solutions.items()}
        return {
            "agree": self.agree,
            "spread": self.spread,
            "methods": plain(methods),
            "failures": dict(self.failures),
        }


def compare(solve: Callable[..., Solution], runs: Mapping[str, Mapping[str, object]]) -> Comparison:
    """Call ``solve`` with each set of arguments. If every call fails, raise the first failure."""
    if not runs:
        raise InputError("there is nothing to compare", "Name at least one method.", "methods")
    solutions, errors = {}, {}
    for label, arguments in runs.items():
        for name in table(arguments, str(label)):
            choice(name, inspect.signature(solve).parameters, "argument")
        try:
            solutions[str(label)] = solve(**arguments)
        except (ConvergenceError, UndecidedError) as error:
            errors[str(label)] = error
    if not solutions:
        raise next(iter(errors.values()))
    return Comparison(solutions, {label: error.cause for label, error in errors.items()})
