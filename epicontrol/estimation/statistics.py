"""How well predictions agree with a series."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epicontrol.core.arrays import Array


@dataclass(frozen=True)
class Statistics:
    """The agreement of one observed series ``y`` with the model's ``ŷ``; NaN where undefined.

    Attributes
    ----------
    count
        The number of values. Suppressed cells are not among them.
    fit_index
        ``1 - ‖y - ŷ‖²/‖y - ȳ‖²``: 1 is exact, and under 0 is worse than the mean of the data.
    mse
        The mean of ``(y - ŷ)²``.
    mape
        The mean of ``|y - ŷ|/|y|``, as a fraction, over the values that are not zero.
    icc
        The two-way intraclass correlation for absolute agreement, ICC(A,1) of McGraw and Wong.
    """

    count: int
    fit_index: float
    mse: float
    mape: float
    icc: float


def agreement(observed: Array, predicted: Array) -> Statistics:
    """Return the statistics of one series."""
    if not len(observed):
        return Statistics(0, np.nan, np.nan, np.nan, np.nan)
    errors, nonzero = observed - predicted, observed != 0
    mse = float(np.mean(errors**2))
    return Statistics(
        count=len(observed),
        fit_index=1 - _ratio(mse, float(observed.var())),
        mse=mse,
        mape=_ratio(float(np.abs(errors[nonzero] / observed[nonzero]).sum()), int(nonzero.sum())),
        icc=_icc(observed, predicted),
    )


def _icc(first: Array, second: Array) -> float:
    n = len(first)
    if n < 2:
        return np.nan
    rows, error = (float(np.var(part, ddof=1)) / 2 for part in (first + second, first - second))
    columns = n * float(np.mean(first - second)) ** 2 / 2
    return _ratio(rows - error, rows + error + 2 * (columns - error) / n)


def autocorrelation(residuals: Array) -> float:
    """Return the correlation of each residual with the next, about zero so that a bias counts."""
    total = float(residuals @ residuals)
    return float(residuals[1:] @ residuals[:-1]) / total if total else 0.0


def _ratio(above: float, below: float) -> float:
    return above / below if below else np.nan
