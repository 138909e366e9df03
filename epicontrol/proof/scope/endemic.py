"""Every endemic equilibrium at once: each equation gives a state or a parameter, with no closed form."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, system_of
from epicontrol.proof.checker.reading import require
from epicontrol.proof.scope.algebra import (
    Values,
    cancel,
    linear_in,
    numerator,
    ordered,
    put,
    starred,
)
from epicontrol.proof.scope.parameters import (
    POSITIVE,
    ParameterSet,
)
from epicontrol.proof.scope.sampling import some_points

Step = tuple[int, sp.Symbol]


@dataclass(frozen=True)
class EquilibriumSet:
    """All parameter values with an equilibrium: a region, the equations on it, and what they have given."""

    region: ParameterSet
    equations: tuple[sp.Expr, ...]
    values: Values

    def solved(self, number: int, symbol: sp.Symbol) -> EquilibriumSet:
        """Use one equation to remove one unknown. No point is lost, as the slope is never zero."""
        require(0 <= number < len(self.equations) and symbol in self.region.limits, "a step names nothing")
        line = linear_in(self.equations[number], symbol)
        require(line and 0 not in self.region.signs(line[0]), f"equation {number} does not give {symbol}")
        assert line is not None
        change = {symbol: line[1]}
        equations = tuple(numerator(put(equation, change)) for equation in self.equations)
        values = {name: cancel(put(value, change)) for name, value in self.values.items()}
        return EquilibriumSet(self.region.solved(symbol, line[1]), equations, values | change)


def endemic_equilibria(
    model: Model, field: Values, eliminated: Values, region: ParameterSet
) -> EquilibriumSet:
    """Return the equations of the equilibria of ``field`` at which every infected state is positive."""
    stars = {state: starred(state) for state in field}
    require(model.infected, "the model has no infected states")
    require(not {star.name for star in stars.values()} & system_of(model).names, "a name ends in _star")
    ranges = {state: system_of(model).ranges[state.name] for state in field}
    region = region.with_unknowns({stars[state]: ranges[state] for state in field})
    positive = {state for state in field if state.name in model.infected}
    while positive:
        for state in [state for state in field if state in positive]:
            low, high = ranges[state]
            limits = [Relation(stars[state], "<=", high)] if high.is_finite else []
            limits += [Relation(stars[state], ">=", low)] if low > 0 else []
            region = region.with_unknowns({stars[state]: None}).within(*limits)
        # A state that would be filling if it were empty is not empty.
        doubtful = [s for s in field if region.limits[stars[s]] is not None and ranges[s].low == 0]
        positive = {s for s in doubtful if region.signs(put(field[s], stars | {s: sp.S.Zero})) == POSITIVE}
    equations = [*field.values(), *(state - value for state, value in eliminated.items())]
    return EquilibriumSet(region, tuple(numerator(put(equation, stars)) for equation in equations), {})


def solve_all(equilibria: EquilibriumSet) -> tuple[tuple[Step, ...], EquilibriumSet]:
    """Return steps that use up every equation, and what is left after them."""
    steps: list[Step] = []
    while any(equation != 0 for equation in equilibria.equations):
        if any(0 not in equilibria.region.signs(equation) for equation in equilibria.equations):
            raise _none_exists()
        step = _best_step(equilibria)
        if step is None:
            raise UndecidedError(
                "the equations of the endemic equilibrium could not be solved for any unknown"
            )
        steps.append(step)
        equilibria = equilibria.solved(*step)
    if not some_points(equilibria.region):
        raise _none_exists()
    return tuple(steps), equilibria


def _none_exists() -> InputError:
    cause = "no endemic equilibrium was found for any admissible parameter values"
    return InputError(
        cause, "A lasting infection needs births or loss of immunity; check the assumptions too."
    )


def _best_step(equilibria: EquilibriumSet) -> Step | None:
    """Prefer a value that is plainly positive, then a coordinate, so that weights come out in parameters."""
    region = equilibria.region
    plain = ParameterSet(region.limits)
    options: list[tuple[object, int, Step, sp.Expr]] = []
    for number, equation in enumerate(equilibria.equations):
        for symbol in ordered(equation.free_symbols):
            if line := linear_in(equation, symbol):
                is_free = region.limits[symbol] is None and plain.signs(line[1]) == POSITIVE
                is_parameter = not symbol.name.endswith("_star")
                spread = sum(other.has(symbol) for other in equilibria.equations)
                cost = (not is_free, 0 in plain.signs(line[0]), is_parameter, spread, sp.count_ops(line[1]))
                options.append((cost, len(options), (number, symbol), line[0]))
    return next((step for *_, step, slope in sorted(options) if 0 not in region.signs(slope)), None)
