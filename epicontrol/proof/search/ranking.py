"""Which parametrization of the endemic state to try first."""

from __future__ import annotations

import math
from collections.abc import Sequence

from epicontrol.proof.checker.algebra import TooLargeError
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import blocks, characteristic_factors, submatrix
from epicontrol.proof.checker.threshold import evaluated
from epicontrol.proof.search.moves import Chart


def ranked(setting: Setting, charts: Sequence[Chart]) -> list[Chart]:
    """Order charts by the size of the characteristic polynomial, which foretells that of the determinants."""
    return sorted(charts, key=lambda chart: _size(setting, chart)) if len(charts) > 1 else list(charts)


def _size(setting: Setting, chart: Chart) -> float:
    try:
        matrix = evaluated(chart.region, setting.jacobian)
        found = [characteristic_factors(chart.region, submatrix(matrix, places)) for places in blocks(matrix)]
    except (TooLargeError, RejectedError):
        return math.inf
    return sum(len(term) for factors in found for terms in factors for term in terms)
