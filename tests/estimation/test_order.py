"""Estimating and scanning the Caputo order, and comparing fits."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import epicontrol as ec
from tests.estimation.outbreaks import IN_BED, RATES, school_fit

DECAY = ec.Model.from_equations({"y": "-k*y"}, parameters={"k": 1}, initial={"y": 1})
T = np.linspace(0, 6, 25)


def relaxation(order, rate):
    """The Mittag-Leffler series: the exact solution of the decay."""
    return {"t": T, "y": sum((-rate * T**order) ** k / math.gamma(order * k + 1) for k in range(90))}


def test_the_order_of_a_closed_form():
    fit = ec.fit(
        DECAY, relaxation(0.8, 0.7), observe="y", estimate={"k": (0, 3), "order": (0.3, 1)}, starts=1
    )
    assert fit.parameters == approx({"k": 0.7, "order": 0.8}, abs=1e-4)
    assert fit.model.orders["y"] == fit.parameters["order"]


def test_tau_at_a_fixed_order():
    fit = ec.fit(
        DECAY, relaxation(0.7, 0.5**0.3), observe="y", estimate={"tau": (0.1, 3)}, order=0.7, starts=1
    )
    assert fit.parameters["tau"] == approx(0.5, rel=1e-3)


def test_the_order_of_a_noisy_epidemic():
    model, t = ec.load("sir"), np.arange(0, 121.0, 2)
    run = ec.simulate(model.with_parameters(beta=0.7, gamma=0.2), 120, times=t, order=0.8).to_frame()
    data = run[["I", "R"]] + np.random.default_rng(0).normal(0, 0.002, (len(t), 2))
    fit = ec.fit(model, data, observe=["I", "R"], estimate=RATES | {"order": (0.5, 1)})
    assert fit.parameters["order"] == approx(0.8, abs=0.01)
    low, high = fit.interval("order", method="linear")
    assert low < 0.8 < high < low + 0.02


def test_a_scan_finds_the_order_and_counts_tau_only_where_it_acts():
    scan = ec.scan_order(
        DECAY, relaxation(0.8, 0.7), [1, 0.9, 0.8], observe="y", estimate=["k", "tau"], starts=1
    )
    assert scan.best == 0.8
    assert list(scan[1].parameters) == ["k"]
    assert scan[0.9].inseparable == (("k", "tau"),)


def test_aic_charges_for_an_unknown_that_error_rewards():
    small, large = school_fit(), school_fit(estimate=RATES | {"I": (1, 10)})
    comparison = ec.compare_fits({"two": small, "three": large})
    assert large.mse < small.mse
    assert large.aic - small.aic == approx(2 + 14 * math.log(large.mse / small.mse))
    assert comparison.best == min(["two", "three"], key=lambda label: comparison[label].aic)
    assert list(ec.compare_fits([small, large]).fits) == ["SIR 1", "SIR 2"]


def test_refusals():
    with pytest.raises(ec.InputError, match="different values"):
        ec.compare_fits([school_fit(), school_fit({"in_bed": IN_BED[:10]})])
    with pytest.raises(ec.InputError, match="not orders"):
        ec.scan_order(DECAY, relaxation(1, 1), [1.2], observe="y", estimate="k")
    with pytest.raises(ec.InputError, match="a scan fixes the order"):
        ec.scan_order(DECAY, relaxation(1, 1), [1], observe="y", estimate="order")
