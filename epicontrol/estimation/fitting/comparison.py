"""Fits side by side, and the scan of the Caputo order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, located, quoted, unknown_name
from epicontrol.core.result import Result
from epicontrol.estimation.data import TableLike
from epicontrol.estimation.fitting.fit import Fit, estimates_of, fit
from epicontrol.estimation.fitting.joint import PerSet, model_names
from epicontrol.estimation.fitting.unknowns import Estimated, read_estimate
from epicontrol.model.model import Model, require_model, system_of

MAX_ORDERS = 200
#: What names a fit among others; in a scan, its order.
Label: TypeAlias = str | float


@dataclass(frozen=True, repr=False, eq=False)
class FitComparison(Result):
    """Fits to the same data; ``comparison[label]`` is one of them.

    Attributes
    ----------
    fits
        By label, in the order given. The labels of a scan are the orders.
    """

    fits: Mapping[Label, Fit]
    _is_scan: bool = False

    _json = "best fits=_records"

    def __getitem__(self, label: Label) -> Fit:
        if label not in self.fits:
            raise unknown_name("fit", label, map(str, self.fits))
        return self.fits[label]

    @property
    def best(self) -> Label:
        """The label of the fit with the lowest AIC; of equals, the first."""
        return min(self.fits, key=lambda label: round(self.fits[label].aic, 4))

    @property
    def delta_aic(self) -> dict[Label, float]:
        """How far each AIC is above the lowest. Under 2, the data do not choose between the two."""
        lowest = self.fits[self.best].aic
        return {label: max(round(one.aic - lowest, 4), 0.0) for label, one in self.fits.items()}

    @property
    def _records(self) -> list[dict[str, object]]:
        names, gaps = ("parameters", "mse", "log_likelihood", "aic", "warnings"), self.delta_aic
        return [
            {"label": label, **{name: getattr(one, name) for name in names}, "delta_aic": gaps[label]}
            for label, one in self.fits.items()
        ]


def is_scan(comparison: FitComparison) -> bool:
    """Whether the labels of a comparison are Caputo orders."""
    return comparison._is_scan


def compare_fits(fits: Mapping[str, Fit] | Mapping[float, Fit] | Iterable[Fit]) -> FitComparison:
    """Set fits to the same data side by side, by AIC and by error.

    Parameters
    ----------
    fits
        By label, or a list, whose fits are labelled by their models' names.

    Returns
    -------
    FitComparison
        The fits, the best of them, and how far each AIC is above the lowest.

    Examples
    --------
    >>> import epicontrol as ec
    >>> school = ec.load("sir").with_initial(S=760, I=3)
    >>> data = {"I": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]}
    >>> one = ec.fit(school, data, observe="I", estimate=["beta"])
    >>> both = ec.fit(school, data, observe="I", estimate=["beta", "gamma"])
    >>> compare_fits({"beta alone": one, "both rates": both}).best
    'both rates'
    """
    given = list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Iterable) else []
    if not given or not all(isinstance(one, Fit) for one in given):
        raise InputError(
            "these are not fits", 'Give results of fit, as in {"SIR": first, "SEIR": second}.', "fits"
        )
    names = [model_names(estimates_of(one).tracks) for one in given]
    numbered = [name if names.count(name) == 1 else f"{name} {k}" for k, name in enumerate(names, start=1)]
    labels: Iterable[Any] = fits if isinstance(fits, Mapping) else numbered
    labelled = dict(zip(labels, given, strict=True))
    first, *others = labelled
    for label in others:
        _check_comparable(labelled[first], labelled[label], f"{quoted(first)} and {quoted(label)}")
    return FitComparison(labelled)


def _check_comparable(first: Fit, second: Fit, which: str) -> None:
    one, other = estimates_of(first).noise, estimates_of(second).noise
    a, b = np.sort(one.observed), np.sort(other.observed)
    if a.shape != b.shape or not np.allclose(a, b, rtol=1e-9, atol=0):
        cause = f"{which} were fitted to different values, so neither AIC nor error compares them"
        raise InputError(cause, "Fit both to the same columns and window.")
    if one.counts != other.counts and (a != np.round(a)).any():
        raise InputError(f"{which} have likelihoods of different kinds", "Use one method for both.")


def scan_order(
    model: PerSet[Model],
    data: PerSet[TableLike],
    orders: Iterable[float],
    *,
    estimate: Estimated,
    **options: object,
) -> FitComparison:
    """Fit the model at each of several Caputo orders, each search starting from the estimates before it.

    Parameters
    ----------
    model, data, estimate, options
        As for `fit`. ``tau`` may be estimated; at order 1 it has no effect and is left out.
    orders
        Each in (0, 1].

    Returns
    -------
    FitComparison
        The fits, labelled by their orders.

    Examples
    --------
    >>> import epicontrol as ec
    >>> model = ec.Model.from_equations({"y": "-k*y"}, parameters={"k": 1}, initial={"y": 1})
    >>> data = ec.simulate(model, 5, times=[1, 2, 3, 4, 5], order=0.8).to_frame()
    >>> scan_order(model, data, [1, 0.9, 0.8, 0.7], observe="y", estimate={"k": (0, 3)}).best
    0.8
    """
    listed = [round(finite(order, "orders"), 12) for order in orders] if isinstance(orders, Iterable) else []
    if not 0 < len(listed) <= MAX_ORDERS or not all(0 < order <= 1 for order in listed):
        raise InputError(f"{quoted(orders)} are not orders", f"Give up to {MAX_ORDERS} in (0, 1].", "orders")
    wanted = read_estimate(estimate)
    fits: dict[Label, Fit] = {}
    given: dict[str, Any] = dict(options)
    if "order" in wanted or "order" in options:
        raise InputError("a scan fixes the order", "Leave it out, or estimate it with fit.", "order")
    models = [require_model(one) for one in (model.values() if isinstance(model, Mapping) else [model])]
    has_tau = any("tau" in system_of(one).names and not system_of(one).orders for one in models)
    for order in dict.fromkeys(listed):
        entries = {
            name: entry
            for name, entry in wanted.items()
            if name.partition("[")[0] != "tau" or order < 1 or has_tau
        }
        with located(f"order {order:g}"):
            fits[order] = fit(model, data, estimate=entries, order=order, **given)
        unknowns, found = estimates_of(fits[order]).joint.unknowns, fits[order].parameters
        wanted |= {u.label: {"range": (u.low, u.high), "value": found[u.label]} for _, u in unknowns.items()}
        given["starts"] = given.get("starts") or 1
    return FitComparison(fits, _is_scan=True)
