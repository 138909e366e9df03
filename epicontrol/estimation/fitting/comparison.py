"""Fits side by side, and the scan of the Caputo order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicontrol.core.checks import finite
from epicontrol.core.errors import InputError, located, quoted, unknown_name
from epicontrol.core.result import Result, plain
from epicontrol.estimation.data import TableLike
from epicontrol.estimation.fitting import fit
from epicontrol.estimation.fitting.fit import Fit
from epicontrol.estimation.fitting.unknowns import read_estimate
from epicontrol.model.model import Model, require_model, system_of

MAX_ORDERS = 200


@dataclass(frozen=True, repr=False, eq=False)
class FitComparison(Result):
    """Fits to the same data; ``comparison[label]`` is one of them.

    Attributes
    ----------
    fits
        By label, in the order given. The labels of a scan are the orders.
    """

    fits: Mapping[Any, Fit]
    _is_scan: bool = False

    def __getitem__(self, label: Any) -> Fit:
        if label not in self.fits:
            raise unknown_name("fit", label, map(str, self.fits))
        return self.fits[label]

    @property
    def best(self) -> Any:
        """The label of the fit with the lowest AIC; of equals, the first."""
        return min(self.fits, key=lambda label: round(self.fits[label].aic, 4))

    @property
    def delta_aic(self) -> dict[Any, float]:
        """How far each AIC is above the lowest. Under 2, the data do not choose between the two."""
        lowest = self.fits[self.best].aic
        return {label: max(round(one.aic - lowest, 4), 0.0) for label, one in self.fits.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return one record for each fit, and the best label."""
        records = [
            {
                "label": label,
                "parameters": one.parameters,
                "mse": one.mse,
                "log_likelihood": one.log_likelihood,
            }
            | {"aic": one.aic, "delta_aic": gap, "warnings": one.warnings}
            for (label, one), gap in zip(self.fits.items(), self.delta_aic.values(), strict=True)
        ]
        return {"best": plain(self.best), "fits": plain(records)}


def compare_fits(fits: Mapping[Any, Fit] | Iterable[Fit]) -> FitComparison:
    """Set fits to the same data side by side, by AIC and by error.

    Parameters
    ----------
    fits
        By label, or a list, whose fits are labelled by their models' names.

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
    names = [one._name for one in given]
    numbered = [name if names.count(name) == 1 else f"{name} {k}" for k, name in enumerate(names, start=1)]
    labelled = dict(zip(fits if isinstance(fits, Mapping) else numbered, given, strict=True))
    first, *others = labelled
    for label in others:
        _check_comparable(labelled[first], labelled[label], f"{quoted(first)} and {quoted(label)}")
    return FitComparison(labelled)


def _check_comparable(first: Fit, second: Fit, which: str) -> None:
    a, b = (np.sort(one._optimum.objective.noise.observed) for one in (first, second))
    if a.shape != b.shape or not np.allclose(a, b, rtol=1e-9, atol=0):
        cause = f"{which} were fitted to different values, so neither AIC nor error compares them"
        raise InputError(cause, "Fit both to the same columns and window.")
    if (
        first._optimum.objective.noise.counts != second._optimum.objective.noise.counts
        and (a != np.round(a)).any()
    ):
        raise InputError(f"{which} have likelihoods of different kinds", "Use one method for both.")


def scan_order(
    model: Model | Mapping[str, Model],
    data: TableLike | Mapping[str, TableLike],
    orders: Iterable[float],
    *,
    estimate: Any,
    **options: Any,
) -> FitComparison:
    """Fit the model at each of several Caputo orders, each search starting from the estimates before it.

    Parameters
    ----------
    model, data, estimate, options
        As for `fit`. ``tau`` may be estimated; at order 1 it has no effect and is left out.
    orders
        Each in (0, 1].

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
    wanted, fits = read_estimate(estimate), {}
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
            fits[order] = fit(model, data, estimate=entries, order=order, **options)
        unknowns, found = fits[order]._joint.unknowns, fits[order].parameters
        bounds = zip(unknowns.labels, unknowns.low.tolist(), unknowns.high.tolist(), strict=True)
        wanted |= {label: {"range": (low, high), "value": found[label]} for label, low, high in bounds}
        options["starts"] = options.get("starts") or 1
    return FitComparison(fits, _is_scan=True)
