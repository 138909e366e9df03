"""Which parametrization of the endemic state to try first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from epicontrol.proof.checker.algebra import Poly
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import blocks, characteristic_factors, submatrix
from epicontrol.proof.checker.threshold import evaluated
from epicontrol.proof.search.moves import Chart


def ranked(setting: Setting, charts: Sequence[Chart]) -> Iterator[Chart]:
    yield from sorted(charts, key=lambda chart: _size(_factors(setting, chart)))


def _factors(setting: Setting, chart: Chart) -> list[list[Poly]]:
    matrix = evaluated(chart.region, setting.jacobian)
    return [
        f
        for places in blocks(matrix)
        for f in characteristic_factors(chart.region, submatrix(matrix, places))
    ]


def _size(factors: Sequence[Sequence[Poly]]) -> int:
    return sum(len(term) for terms in factors for term in terms)
