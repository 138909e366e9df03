"""What a tuned design says about the lines that it misses, and about what it assumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epicontrol.linear.assessment import Assessment
from epicontrol.linear.spec import REQUIREMENTS


def explain(
    best: Assessment, kind: str, lacking: Sequence[str], wishes: Mapping[str, float]
) -> Iterator[str]:
    """Yield the notes on a design; ``lacking`` are the lines that need more integrators."""
    plant = best._plant
    if np.any(plant.hidden.real > 0):
        yield "No controller can make this loop stable: a growing mode is cancelled out of the plant."
    elif not best.stable:
        yield f"The search found no {kind} controller that makes the loop stable."
    if plant.integrators < 0:
        yield "The plant has a zero at the origin: no lasting change of the input moves the output for good."
    for name in lacking:
        yield f"{REQUIREMENTS[name].label} cannot be met: it takes more integrators than this {kind} loop has."
    missed = "; ".join(REQUIREMENTS[name].label for name in best.missed if name not in lacking)
    if missed and best.stable:
        yield f"{missed}: not met, beside the other lines, by any {kind} controller that the search tried."
        if len(wrong_way := plant.zeros[plant.zeros.real > 0]):
            yield f"A right-half-plane zero caps the crossover near {np.abs(wrong_way).min() / 2:.3g}."
        if len(growing := plant.poles[plant.poles.real > 0]):
            yield f"An unstable pole needs a crossover above about {2 * np.abs(growing).max():.3g}."
        if plant.delay:
            yield f"The delay caps the crossover near {1 / plant.delay:.3g}."
    if wishes:
        aims = (f"{REQUIREMENTS[name].phrase} ≥ {least:g}" for name, least in wishes.items())
        yield f"Where the specification is silent, the search aimed for {' and '.join(aims)}."
