"""Choosing the unknown that each equation of an equilibrium gives, so that no closed form is needed."""

from __future__ import annotations

import sympy as sp

from epicontrol.core.errors import InputError, UndecidedError
from epicontrol.proof.lyapunov.algebra import linear_in, ordered
from epicontrol.proof.lyapunov.region import POSITIVE, Region
from epicontrol.proof.lyapunov.search.sampling import some_points
from epicontrol.proof.lyapunov.setting import Equilibria

Step = tuple[int, sp.Symbol]


def solve_all(equilibria: Equilibria) -> tuple[tuple[Step, ...], Equilibria]:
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


def _best_step(equilibria: Equilibria) -> Step | None:
    """Prefer a value that is plainly positive, then a coordinate, so that weights come out in parameters."""
    region = equilibria.region
    plain = Region(region.limits)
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
