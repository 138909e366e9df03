"""The analysis section of a paper, in one call."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from epicontrol.core.budget import Budget
from epicontrol.core.checks import check_seed, count, positive, table
from epicontrol.core.errors import InputError, UndecidedError, located, unknown_name
from epicontrol.core.files import PathLike
from epicontrol.core.parallel import progress_bar
from epicontrol.core.processes import free_cores
from epicontrol.core.result import Result, plain
from epicontrol.model.model import Model, require_model, with_inferred_infected
from epicontrol.model.types import ByName, Expression, Name
from epicontrol.numerics.sampling import RangeLike
from epicontrol.proof.certificate import Certificate
from epicontrol.studies.parts import Part, Task, attempt, side_by_side
from epicontrol.studies.questions import Questions

_FIRST_SHARE = 0.5


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The parts of a study. ``study["equilibria"]`` gives the result of one, or raises why there is none.

    ``plot()`` draws the bifurcation diagram or else the simulation, and ``plot(name)`` any part.

    Attributes
    ----------
    model
        With its infected states, if those were inferred.
    parts
        By name, each with its ``status``, its ``reason`` if it is not done, and its ``result``.
    """

    model: Model
    parts: Mapping[str, Part]
    time_limit: float

    def __getitem__(self, name: str) -> Any:
        if name not in self.parts:
            raise unknown_name("part", name, self.parts)
        if (part := self.parts[name]).result is None:
            raise UndecidedError(f"the study has no {name}: {part.reason}")
        return part.result

    def __iter__(self) -> Iterator[str]:
        return (name for name, part in self.parts.items() if part.result is not None)

    @property
    def certificates(self) -> dict[str, Certificate]:
        """The certificate of each proved statement, by the name of its part. `verify` rechecks them."""
        found = {name: getattr(part.result, "certificate", None) for name, part in self.parts.items()}
        return {name: certificate for name, certificate in found.items() if certificate is not None}

    def save_certificates(self, folder: PathLike) -> list[Path]:
        """Return the files, after writing each certificate as in ``folder/global-endemic.json``."""
        named = self.certificates.items()
        return [found.save(Path(folder) / f"{name.replace(':', '-')}.json") for name, found in named]

    def to_dict(self) -> dict[str, Any]:
        """Return every part as plain data, and the certificates."""
        head = {"model": self.model.name, "states": self.model.states, "infected": self.model.infected}
        body = {"time_limit": self.time_limit, "parts": self.parts, "certificates": self.certificates}
        return dict(plain(head | body))


def study(
    model: Model,
    *,
    cost: Expression | None = None,
    horizon: float | None = None,
    parameter: Name | None = None,
    ranges: ByName[RangeLike] | None = None,
    seed: int = 0,
    time_limit: float = 60,
    workers: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Do the analysis section of an epidemic paper.

    That is positivity and the invariant region, R0, the equilibria, their local and global stability, the
    bifurcation at R0 = 1, sensitivity and a simulation; and for each input, the value that eliminates the
    disease and the plant at the endemic state. A part without an answer says why, and the rest goes on.

    Parameters
    ----------
    model
        Infected states that it does not name are inferred. Without values it gets formulas and proofs.
    cost
        A running cost, which needs a ``horizon``. It adds Pontryagin's conditions, the optimal plan, and
        every combination of the inputs compared by cost-effectiveness.
    horizon
        Of the simulation and the plan. By default, the simulation runs until the outbreak has settled.
    parameter
        The one that varies in the bifurcation diagram; by default a rate of transmission.
    ranges, seed
        Of the sample for `prcc`; by default every parameter, within 25 % of its value.
    time_limit
        Seconds for the whole study.
    workers
        How many parts run side by side; by default one on each core.
    progress
        Whether to show a bar. By default on a terminal only.

    Returns
    -------
    Study
        The result of each part, or why it has none.

    Examples
    --------
    >>> import epicontrol as ec
    >>> found = ec.study(ec.load("sis"))
    >>> found["reproduction_number"].expression, found["global:endemic"].verdict
    (beta/gamma, 'proved')
    """
    budget, model = Budget(time_limit), with_inferred_infected(require_model(model))
    workers = free_cores() if workers is None else count(workers, "workers", 1, 1024)
    if cost is not None:
        if horizon is None:
            raise InputError("a cost needs a horizon", "Give the final time too.", "horizon")
        with located("cost"):
            model.expression(cost)
    horizon = None if horizon is None else positive(horizon, "horizon")
    questions = Questions(model, cost, horizon, parameter, table(ranges, "ranges"), check_seed(seed))
    parts: dict[str, Part] = {}
    with progress_bar(questions.count, progress, "study") as bar:

        def record(name: str, part: Part) -> None:
            parts[name] = part
            bar.set_postfix_str(name, refresh=False)
            bar.update()

        first = Budget(max(_FIRST_SHARE * budget.remaining, 1e-6))
        _answer(questions.first(), first, workers, record)
        # Plants take no time but to import python-control, which this process must do to hold them.
        plants = {name: partial(_unless_late, work, budget) for name, work in questions.plants(parts).items()}
        _answer(questions.second(parts), budget, workers, record, plants)
        for name, work in questions.last(parts).items():
            record(name, attempt(work))
    return Study(model, questions.in_order(parts), budget.seconds)


def _answer(
    tasks: Mapping[str, Task],
    budget: Budget,
    workers: int,
    record: Callable[[str, Part], None],
    own: Mapping[str, Callable[[], Result]] | None = None,
) -> None:
    """Run tasks on workers, and do this process's ``own`` work once there is a core to spare."""
    with closing(side_by_side(tasks, budget, workers)) as running:
        for _ in range(len(tasks) - workers + 1 if workers > 1 else 0):
            record(*next(running))
        for name, work in (own or {}).items():
            record(name, attempt(work))
        for name, part in running:
            record(name, part)


def _unless_late(work: Callable[[], Result], budget: Budget) -> Result:
    budget.check("the work")
    return work()
