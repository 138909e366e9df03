"""The parts of a study: how they share one time limit, and what is kept of one that has no answer."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

from epicontrol.core.budget import Budget, OutOfTimeError
from epicontrol.core.errors import EpicontrolError, InfeasibleError, InputError, UndecidedError
from epicontrol.core.parallel import Failure, run_tasks
from epicontrol.core.result import Result

Status: TypeAlias = Literal["done", "undecided", "infeasible", "not_applicable", "failed"]
#: Answers one question, given the seconds that it may take.
Task: TypeAlias = Callable[[float], Result]

_STATUSES: dict[type[Exception], Status] = {
    UndecidedError: "undecided",
    InfeasibleError: "infeasible",
    InputError: "not_applicable",
}
_LEAST_SHARE = 0.4  # of the time left; most parts need far less, and what they leave goes to the next
_LARGEST_SHARE = 0.95
_OWN_SHARE = 0.85  # a method that stops itself says what is left to show, and one that is stopped cannot


@dataclass(frozen=True)
class Part:
    """One question of a study.

    Attributes
    ----------
    status
        ``"done"``; ``"undecided"``, for lack of time or of a method; ``"infeasible"``, when what is asked for
        does not exist; ``"not_applicable"`` to this model; or ``"failed"``.
    reason
        Why it is not done.
    result
        What the function for this question returns. An undecided proof has one too.
    """

    status: Status
    reason: str = ""
    result: Result | None = None


def attempt(work: Callable[[], Result]) -> Part:
    """Return the answer of ``work``, or why there is none."""
    try:
        result = work()
    except OutOfTimeError:
        return Part("undecided", "it did not finish within its share of the time limit")
    except Exception as error:
        reason = error.cause if isinstance(error, EpicontrolError) else Failure.of(error).reason
        known = [status for kind, status in _STATUSES.items() if isinstance(error, kind)]
        return Part(known[0] if known else "failed", reason)
    if "undecided" in (getattr(result, "verdict", None), getattr(result, "direction", None)):
        return Part("undecided", getattr(result, "reason", "") or "not all of it could be decided", result)
    return Part("done", "", result)


def side_by_side(tasks: Mapping[str, Task], budget: Budget, workers: int) -> Generator[tuple[str, Part]]:
    """Start the tasks in order, and yield each as it ends. None can take the time of those after it."""
    names = list(tasks)
    shares = [min(max(workers / left, _LEAST_SHARE), _LARGEST_SHARE) for left in range(len(names), 0, -1)]
    work = partial(_within_share, budget, list(zip(tasks.values(), shares, strict=True)))
    with closing(run_tasks(work, range(len(names)), workers=workers)) as running:
        for place, part in running:
            yield names[place], Part("failed", part.reason) if isinstance(part, Failure) else part


def _within_share(budget: Budget, tasks: list[tuple[Task, float]], place: int) -> Part:
    task, share = tasks[place]
    work = partial(task, float(f"{_OWN_SHARE * share * budget.remaining:.2g}"))  # messages quote it
    return attempt(partial(budget.run, work, "the work", share))
