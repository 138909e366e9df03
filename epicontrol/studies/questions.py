"""The questions of a study, and the function that answers each.

They come in rounds, because some need the answers of others. Within a round the quick ones go first.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

from epicontrol.analysis.bifurcation.diagram import bifurcation
from epicontrol.analysis.equilibria.listing import equilibria
from epicontrol.analysis.reproduction.critical import critical_value
from epicontrol.analysis.reproduction.number import reproduction_number
from epicontrol.analysis.reproduction.sensitivity import sensitivity_indices
from epicontrol.analysis.structure.infections import require_infected
from epicontrol.analysis.structure.parameter import adjustable
from epicontrol.core.errors import InputError, UndecidedError, located
from epicontrol.core.result import Result
from epicontrol.model.model import (
    Model,
    document_of,
    require_autonomous,
    require_classical,
    require_values,
    system_of,
)
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Expression, Name
from epicontrol.numerics.sampling import RangeLike
from epicontrol.optimal.pontryagin import derive
from epicontrol.optimal.problem import OptimalControl
from epicontrol.optimal.statement import Statement, read_cost, read_limits
from epicontrol.proof.behaviour.direction import bifurcation_direction
from epicontrol.proof.behaviour.region import invariant_region
from epicontrol.proof.conditions import check_conditions
from epicontrol.proof.local.prover import prove
from epicontrol.proof.lyapunov.prover import prove_global
from epicontrol.scenarios.cases import read_names, read_ranges
from epicontrol.scenarios.correlation import prcc
from epicontrol.simulation.simulate import simulate
from epicontrol.studies import choices
from epicontrol.studies.cost_effectiveness import MAX_CONTROLS, compare_strategies, every_combination, label
from epicontrol.studies.parts import Part, Task

Parts: TypeAlias = Mapping[str, Part]

_KINDS = ("disease_free", "endemic")
_ORDER = (
    "conditions region reproduction_number equilibria local global direction bifurcation sensitivity prcc "
    "simulation elimination plant pontryagin plan cost_effectiveness"
).split()
_SAMPLES, _FRACTIONAL_SAMPLES = 500, 100  # fractional cases run one by one
_FEW_PLANS = 14
_LONGEST_ALGEBRA = 8.0  # seconds; a formula that takes longer is too long to read


@dataclass(frozen=True, eq=False)
class Questions:
    """The arguments of `study`, and the work that follows from them."""

    model: Model
    cost: Expression | None
    horizon: float | None
    parameter: Name | None
    ranges: Mapping[Name, RangeLike]
    seed: int

    def __post_init__(self) -> None:
        """Refuse a bad argument now, since later it would pass for a part that does not apply."""
        if self.parameter is not None:
            with located("parameter"):
                known_name(self.parameter, adjustable(self.model), "parameter or input")
        with located("ranges"):
            if self.ranges:
                (read_names if self.model.missing else read_ranges)(self.model, self.ranges)

    @cached_property
    def controls(self) -> list[str]:
        return choices.controls(self.model)

    @property
    def count(self) -> int:
        """How many there are in all."""
        return len(self.first()) + len(self.second({})) + len(self.plants({})) + len(self.last({}))

    def first(self) -> dict[str, Task]:
        """Return the questions that the model alone answers, and on which others build."""
        tasks: dict[str, Task] = {
            "reproduction_number": self._reproduction_number,
            "simulation": self._simulation,
            "sensitivity": self._sensitivity,
            "equilibria": self._equilibria,
            "conditions": self._conditions,
            "region": self._region,
        }
        tasks |= {f"elimination:{name}": partial(self._elimination, name) for name in self.controls}
        return tasks if self.cost is None else tasks | {"pontryagin": self._pontryagin}

    def second(self, parts: Parts) -> dict[str, Task]:
        """Return the long questions."""
        known: dict[str, Any] = {name: part.result for name, part in parts.items()}
        indices, before = dict(known.get("sensitivity") or {}), dict(parts)
        tasks: dict[str, Task] = {} if self.cost is None else {"plan": partial(self._plan, None)}
        tasks |= {f"local:{kind}": partial(self._proof, prove, kind) for kind in _KINDS}
        tasks |= {"prcc:R0": partial(self._prcc, "R0", before, indices)}
        tasks |= {"bifurcation": partial(self._bifurcation, indices)}
        tasks |= {"direction": self._direction}
        tasks |= {"prcc:peak": partial(self._prcc, "peak", before, indices)}
        # Global proofs may use all the time that they get, so only many strategies wait for them.
        plans = [(self._plan_of(chosen), partial(self._plan, chosen)) for chosen in self._strategies[:-1]]
        proofs = [(f"global:{kind}", partial(self._proof, prove_global, kind)) for kind in _KINDS]
        return tasks | dict([*plans[:_FEW_PLANS], *proofs, *plans[_FEW_PLANS:]])

    def plants(self, parts: Parts) -> dict[str, Callable[[], Result]]:
        """Return the plant of each input."""
        return {f"plant:{name}": partial(self._plant, name, parts) for name in self.controls}

    def last(self, parts: Parts) -> dict[str, Callable[[], Result]]:
        """Return what only sums up other answers."""
        return {} if self.cost is None else {"cost_effectiveness": partial(self._cost_effectiveness, parts)}

    def in_order(self, parts: Parts) -> dict[str, Part]:
        """Return the parts as a paper orders them, however they finished. The comparison holds the plans."""
        names = [*self.first(), *self.second({}), *self.plants({}), *self.last({})]
        return {name: parts[name] for head in _ORDER for name in names if name.partition(":")[0] == head}

    def _reproduction_number(self, seconds: float) -> Result:
        found = reproduction_number(self.model, time_limit=_for_algebra(seconds))
        _ = found.expression  # worked out now, within the time limit, and not when it is printed
        return found

    def _equilibria(self, seconds: float) -> Result:
        found = equilibria(self.model, time_limit=_for_algebra(seconds / 2))
        _ = [one.formulas for one in (*found, *found.infeasible)]
        return found

    def _sensitivity(self, seconds: float) -> Result:
        found = sensitivity_indices(self.model, time_limit=_for_algebra(seconds))
        _ = found.expressions
        return found

    def _elimination(self, name: str, seconds: float) -> Result:
        found = critical_value(self.model, name, time_limit=_for_algebra(seconds))
        _ = found.expression
        return found

    def _simulation(self, seconds: float) -> Result:
        return choices.settled_run(self.model) if self.horizon is None else simulate(self.model, self.horizon)

    def _conditions(self, seconds: float) -> Result:
        # Rates that vary in time have no R0, but their solutions can still be positive.
        model = self.model if system_of(self.model).is_autonomous else _without_infected(self.model)
        return check_conditions(model, time_limit=seconds)

    def _region(self, seconds: float) -> Result:
        found = invariant_region(self.model, time_limit=seconds / 2)
        _ = found.certificate
        return found

    def _direction(self, seconds: float) -> Result:
        single = str(self.parameter) if str(self.parameter) in self.model.parameters else None
        return bifurcation_direction(self.model, single, time_limit=seconds)

    def _proof(self, prover: Callable[..., Result], kind: str, seconds: float) -> Result:
        return prover(self.model, kind, time_limit=seconds)

    def _bifurcation(self, indices: Mapping[str, float], seconds: float) -> Result:
        self._require_threshold("the bifurcation diagram")
        if self.parameter is not None:
            crossing = critical_value(self.model, self.parameter)
        else:
            crossing = choices.threshold_parameter(self.model, indices or sensitivity_indices(self.model))
        within, output = choices.interval_around(crossing), choices.prevalence(self.model)
        return bifurcation(self.model, crossing.parameter, within, output=output, time_limit=seconds)

    def _prcc(self, kind: str, parts: Parts, indices: Mapping[str, float], seconds: float) -> Result:
        model = self.model
        require_infected(model, "the PRCC")
        require_values(model, "the PRCC")
        horizon = None if kind == "R0" else float(_answer_of(parts, "simulation", "the simulation").t[-1])
        ranges = self.ranges or choices.sampled_ranges(model, indices)
        if not ranges:
            raise InputError("the model has no parameter to vary")
        measure = kind if kind == "R0" else f"peak({choices.prevalence(model)})"
        samples = max(_FRACTIONAL_SAMPLES if model.orders and horizon else _SAMPLES, 4 * len(ranges))
        return prcc(model, ranges, measure, horizon=horizon, samples=samples, seed=self.seed, progress=False)

    def _plant(self, name: str, parts: Parts) -> Result:
        self._require_threshold("a plant")
        require_classical(self.model, "a transfer function that is rational in s")
        point = _answer_of(parts, "equilibria", "the equilibria")["endemic"]
        from epicontrol.linear.plant import linearize

        return linearize(self.model, point, input=name, output=choices.prevalence(self.model))

    def _pontryagin(self, seconds: float) -> Result:
        """Skip `OptimalControl`, which needs values where the conditions need none."""
        model, span = self.model, (self.horizon or 0.0,) * 2
        require_classical(model, "the minimum principle")
        running, terminal = (read_cost(cost, model, "cost") for cost in (self.cost, None))
        return derive(
            Statement(model, running, terminal, span, (), read_limits(None, model, ()), {}, None), seconds
        )

    def _plan(self, chosen: tuple[str, ...] | None, seconds: float) -> Result:
        return OptimalControl(self.model, self.cost, self.horizon, inputs=chosen).solve(time_limit=seconds)

    @property
    def _strategies(self) -> list[tuple[str, ...]]:
        wanted = self.cost is not None and self.model.infected and len(self.controls) <= MAX_CONTROLS
        return every_combination(self.controls) if wanted else []

    def _plan_of(self, chosen: tuple[str, ...]) -> str:
        return "plan" if len(chosen) == len(self.controls) else f"strategy:{label(chosen)}"

    def _cost_effectiveness(self, parts: Parts) -> Result:
        require_infected(self.model, "counting the infections averted")
        if (size := len(self.controls)) > MAX_CONTROLS:
            raise UndecidedError(f"{size} controls are past the limit of {MAX_CONTROLS} for combining them")
        found: dict[tuple[str, ...], Any] = {
            chosen: parts[self._plan_of(chosen)] for chosen in self._strategies
        }
        plans = {chosen: part.result for chosen, part in found.items() if part.result is not None}
        if not plans:
            _answer_of(parts, "plan", "an optimal plan")
        missing = {label(chosen): part.reason for chosen, part in found.items() if chosen not in plans}
        assert self.cost is not None
        assert self.horizon is not None
        return compare_strategies(self.model, self.cost, self.horizon, plans, missing)

    def _require_threshold(self, what: str) -> None:
        require_infected(self.model, what)
        require_autonomous(self.model, what)
        require_values(self.model, what)


def _without_infected(model: Model) -> Model:
    document = {key: value for key, value in document_of(model).items() if "infect" not in key}
    states = {name: {"range": system_of(model).ranges[name]} for name in model.states}  # populations still
    return Model.from_dict(document | {"states": states})


def _for_algebra(seconds: float) -> float:
    """Leave time for the numbers, which stand even if the formula is not found."""
    return min(0.7 * seconds, _LONGEST_ALGEBRA)


def _answer_of(parts: Parts, name: str, what: str) -> Any:
    if (part := parts[name]).result is None:
        error = InputError if part.status == "not_applicable" else UndecidedError
        raise error(f"it needs {what}: {part.reason}")
    return part.result
