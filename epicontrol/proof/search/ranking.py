"""Which parametrization of the endemic state to try first."""

from __future__ import annotations

import math
from collections.abc import Sequence

from epicontrol.proof.checker.algebra import TooLargeError
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import blocks, characteristic_factors, submatrix
from epicontrol.proof.checker.threshold import evaluated
from epicontrol.proof.search.moves import Chart, simplest

_SLACK = 2


def ranked(setting: Setting, charts: Sequence[Chart]) -> list[Chart]:
    """Order charts by the size of the characteristic polynomial, which foretells that of the determinants."""
    simple = simplest(charts)
    # Even that polynomial is costly on a chart whose values are long, and such a chart seldom wins.
    close = [chart for chart in simple if chart.size <= _SLACK * simple[0].size]
    best = sorted(close, key=lambda chart: _size(setting, chart)) if len(close) > 1 else close
    return [*best, *simple[len(close) :]]


def _size(setting: Setting, chart: Chart) -> float:
    try:
        matrix = evaluated(chart.region, setting.jacobian)
        found = [characteristic_factors(chart.region, submatrix(matrix, places)) for places in blocks(matrix)]
    except (TooLargeError, RejectedError):
        return math.inf
    return sum(len(term) for factors in found for terms in factors for term in terms)
