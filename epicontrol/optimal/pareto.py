"""The Pareto front of two costs, by weighted sums."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from epicontrol.core.arrays import Array, Mask
from epicontrol.core.checks import count, positive
from epicontrol.core.errors import ConvergenceError, InputError, quoted
from epicontrol.core.parallel import Failure, map_tasks
from epicontrol.core.printing import to_text
from epicontrol.core.result import Result
from epicontrol.model.algebra import exact
from epicontrol.model.types import Expression
from epicontrol.optimal.candidates.guesses import first_guesses
from epicontrol.optimal.candidates.scales import measure_scales
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.problem import OptimalControl
from epicontrol.optimal.solution import Solution
from epicontrol.optimal.statement import Statement, read_cost

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 500


class _ParetoPoint(NamedTuple):
    first: float
    second: float
    solution: Solution


@dataclass(frozen=True, repr=False, eq=False)
class TradeOff(Result):
    """A Pareto front: optima of ``first + weight * second``, by rising weight, which is minus its slope.

    Attributes
    ----------
    labels
        The two costs, as text.
    weights, first, second
        The weight of each optimum, and its two costs.
    solutions
        The optimum at each weight.
    failures
        The weights at which none was found, with the reason.
    """

    labels: tuple[str, str]
    weights: Array
    first: Array
    second: Array
    solutions: tuple[Solution, ...]
    failures: dict[float, str]

    _json = "labels weights first second dominated failures"

    @property
    def dominated(self) -> Mask:
        """Whether another point is better in both costs, which shows this one to be only a local optimum."""
        better = [
            (costs < costs[:, None] - 1e-4 * np.abs(costs).max()) for costs in (self.first, self.second)
        ]
        return (better[0] & better[1]).any(axis=1)  # type: ignore[no-any-return]

    def to_frame(self) -> pd.DataFrame:
        """Return the two costs, indexed by weight."""
        import pandas as pd

        return pd.DataFrame(
            {"first": self.first, "second": self.second}, pd.Index(self.weights, name="weight")
        )


def trade_off(
    problem: OptimalControl,
    cost: Expression | None = None,
    *,
    terminal_cost: Expression | None = None,
    weights: Iterable[float] | None = None,
    samples: int = 9,
    tolerance: float = 1e-6,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> TradeOff:
    """Trace the Pareto front between a problem's cost and a second cost.

    Parameters
    ----------
    problem
        Its cost is the first; its constraints hold at every point.
    cost, terminal_cost
        The second cost.
    weights
        Of the second cost. By default, ``samples`` of them over six decades, placed where the
        points lie furthest apart.
    tolerance
        Of each solve, by the direct method.
    workers, executor, progress
        The number of local processes, or any executor; and whether to show a bar.

    Returns
    -------
    TradeOff
        The optimum and its two costs at each weight. Weighted sums reach only the convex part of a front.

    Examples
    --------
    >>> import epicontrol as ec
    >>> infections = ec.OptimalControl(ec.load("sird"), cost="I^2 + D^2", horizon=365)
    >>> trade_off(infections, "u^2/2", weights=[1, 10]).second.round(4)
    array([0.0025, 0.0005])
    """
    if not isinstance(problem, OptimalControl):
        raise InputError(f"{quoted(problem)} is not a problem", "Pass an ec.OptimalControl.", "problem")
    if cost is None and terminal_cost is None:
        raise InputError("the second cost is missing", "Give cost, terminal_cost or both.")
    first = problem._statement
    running, terminal = (
        read_cost(cost, first.model, "cost"),
        read_cost(terminal_cost, first.model, "terminal_cost"),
    )
    second = replace(first, cost=running, terminal_cost=terminal)
    wanted = 0 if weights is not None else count(samples, "samples", 2, MAX_SAMPLES)
    batch = _first_weights(problem, second, wanted) if weights is None else _read_weights(weights)
    work, found = partial(_solve, first, second, tolerance), dict[float, _ParetoPoint | Failure]()
    while batch:
        done = map_tasks(
            work, batch, workers=workers, executor=executor, progress=progress, label="Pareto front"
        )
        found = dict(sorted((found | dict(zip(batch, done, strict=True))).items()))
        points = {weight: point for weight, point in found.items() if isinstance(point, _ParetoPoint)}
        if not points:
            work(batch[len(batch) // 2])  # in this process, so that it raises its own kind of error
            raise ConvergenceError("no weight led to an optimum", "Give other weights.")
        batch = [weight for weight in _between(points) if weight not in found][
            : min(max(wanted - len(found), 0), 2)
        ]
    firsts, seconds, solutions = zip(*points.values(), strict=True)
    failures = {weight: point.reason for weight, point in found.items() if isinstance(point, Failure)}
    labels = _label(first), _label(second)
    return TradeOff(labels, np.array(list(points)), np.array(firsts), np.array(seconds), solutions, failures)


def _solve(first: Statement, second: Statement, tolerance: float, weight: float) -> _ParetoPoint:
    cost, terminal = (
        first.cost + exact(weight) * second.cost,
        first.terminal_cost + exact(weight) * second.terminal_cost,
    )
    solution = OptimalControl._of(replace(first, cost=cost, terminal_cost=terminal)).solve(
        tolerance=tolerance
    )
    costs = [
        solution.integral(part.cost) + float(solution[part.terminal_cost][-1]) for part in (first, second)
    ]
    return _ParetoPoint(costs[0], costs[1], solution)


def _read_weights(weights: Iterable[float] | float) -> list[float]:
    given = sorted(
        {positive(w, "weights") for w in (weights if isinstance(weights, Iterable) else [weights])}
    )
    count(len(given), "weights", 1, MAX_SAMPLES)
    return given


def _first_weights(problem: OptimalControl, second: Statement, samples: int) -> list[float]:
    """Return weights around the one at which both costs are equal under a light use of the inputs."""
    run = next(first_guesses(problem._form))
    even = measure_scales(problem._form, run).cost / measure_scales(Formulation(second), run).cost
    return [float(f"{even * factor:.2g}") for factor in np.logspace(-4, 2, min(samples, 4))]


def _between(points: dict[float, _ParetoPoint]) -> list[float]:
    """Return a weight between each two neighbours, the most distant first."""
    costs = np.array([point[:2] for point in points.values()])
    lengths = np.linalg.norm(np.diff(costs, axis=0) / np.maximum(np.ptp(costs, axis=0), 1e-300), axis=1)
    middles = [float(f"{(low * high) ** 0.5:.4g}") for low, high in pairwise(points)]
    return [middles[k] for k in np.argsort(-lengths, kind="stable")]


def _label(part: Statement) -> str:
    terms = (
        (f"integral of {to_text(part.cost)}", part.cost),
        (f"final {to_text(part.terminal_cost)}", part.terminal_cost),
    )
    return " + ".join(text for text, term in terms if term != sp.S.Zero) or "0"
