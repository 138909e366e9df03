"""Formulas for a model whose parameters have no values yet.

The algebra picks among its branches by trying numbers, so it runs on a twin with stand-ins. Only formulas
may leave that twin.
"""

from __future__ import annotations

from contextlib import suppress

from epicontrol.analysis.equilibria.steady import SteadyStates
from epicontrol.analysis.structure.cache import per_model
from epicontrol.analysis.structure.populations import populations
from epicontrol.analysis.structure.reduction import exponent_names
from epicontrol.core.errors import EpicontrolError, listed
from epicontrol.model.model import Model, exact_initial, starts_of, system_of, values_of
from epicontrol.model.quantities import stand_in

_DRAWS = 12


@per_model
def in_general_position(model: Model) -> Model:
    """Return a model with values: itself, or a twin in which the susceptible persist without infection."""
    if not model.missing:
        return model
    exponent_names(model)
    system, starts = system_of(model), starts_of(model) if exact_initial(model) else {}
    twins = [
        Model(
            system,
            {**values_of(model), **{n: stand_in(n, system.ranges[n], draw) for n in model.missing}},
            starts,
        )
        for draw in range(_DRAWS)
    ]
    return next(filter(_is_populated, twins), twins[0]) if model.infected else twins[0]


def _is_populated(twin: Model) -> bool:
    with suppress(EpicontrolError):
        if (x := SteadyStates(twin).disease_free_equilibrium()) is not None:
            return all(x[twin.states.index(name)] > 1e-9 for name in populations(twin).susceptible)
    return False


def formulas_note(model: Model) -> str:
    """Say why a result holds no numbers."""
    return f"There are formulas and no numbers, for want of a value of {listed(model.missing, 40)}."
