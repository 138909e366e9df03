import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import epicontrol as ec
from epicontrol.analysis.equilibria.sector import caputo_stable
from tests.cases import CASES

SIRWS = CASES["sirws_boosting"].model("unstable_endemic")
CRITICAL = 2 / math.pi * math.atan2(2.90011940798, 0.0593271604497)
SPIRAL = ec.Model.from_equations({"x": "x/2 + 2*y", "y": "y/2 - 2*x"}, initial={"x": 1, "y": 0})


def test_an_unstable_spiral_is_stable_below_its_critical_order():
    for order, stable in ((None, False), (CRITICAL + 1e-6, False), (CRITICAL - 1e-6, True), (0.3, True)):
        result = ec.fractional_stability(SIRWS, order=order)
        assert result.stable is stable
        assert result.critical_order == pytest.approx(CRITICAL, abs=1e-9)
    assert ec.equilibria(ec.fractional(SIRWS, 0.95))["endemic"].stable is True


def test_a_saddle_is_stable_at_no_order():
    result = ec.fractional_stability(SIRWS, "disease_free", order=0.05)
    assert (result.stable, result.critical_order) == (False, 0)
    assert "at no order" in str(result)


def test_tau_scales_the_eigenvalues_and_nothing_else():
    plain, mended = (ec.fractional_stability(ec.fractional(SIRWS, 0.9, tau=tau)) for tau in (1, 1.94))
    assert mended.state == pytest.approx(plain.state, rel=1e-9)
    assert mended.eigenvalues == pytest.approx(1.94**0.1 * plain.eigenvalues, rel=1e-8)


@pytest.mark.parametrize("order", [0.8, 0.9, [1, 0.5], [1, 0.8], [0.6, 1]])
def test_the_verdict_agrees_with_a_simulation(order):
    late = np.abs(ec.simulate(SPIRAL, 60, order=order, tolerance=1e-3)["x"][-100:]).max()
    assert late > 5 or late < 0.2
    assert ec.fractional_stability(SPIRAL, order=order).stable == (late < 1)


@given(st.integers(0, 10**6), st.lists(st.integers(1, 10), min_size=2, max_size=4))
def test_unequal_orders_agree_with_the_system_of_one_order(seed, tenths):
    # A state of order k/10 is a chain of k states of order 1/10.
    jacobian = np.random.default_rng(seed).normal(size=(len(tenths),) * 2) - 0.7 * np.eye(len(tenths))
    ends = np.cumsum(tenths)
    chains = np.eye(ends[-1], k=1)
    chains[ends - 1] = 0
    chains[np.ix_(ends - 1, ends - tenths)] = jacobian
    margin = np.abs(np.angle(np.linalg.eigvals(chains))).min() - np.pi / 20
    assume(abs(margin) > 1e-6)
    units = np.logspace(0, 9, len(tenths))
    assert caputo_stable(jacobian * units / units[:, None], [k / 10 for k in tenths]) == (margin > 0)


def test_stable_eigenvalues_do_not_make_unequal_orders_stable():
    jacobian = np.array([[1, -2], [0.6, -1.1]])
    assert caputo_stable(jacobian, [1, 1]) is True
    # (s - 1)(s^0.3 + 1.1) + 1.2 is positive at 0 and negative at 0.1.
    assert caputo_stable(jacobian, [1, 0.3]) is False


@pytest.mark.parametrize(
    ("jacobian", "orders", "verdict"),
    [
        ([[1, 1], [-1, 1]], [0.5, 0.5], None),
        ([[0, 0], [0, -1]], [0.5, 0.5], None),
        ([[0, 0], [0, -1]], [0.5, 0.7], None),
        ([[0, 0], [0, 1]], [0.5, 0.7], False),
        ([[0, 1, 0], [-1, 0, 0], [0, 0, -1]], [1, 1, 0.5], None),
        ([[np.inf]], [0.5], None),
    ],
)
def test_the_boundary_is_undecided(jacobian, orders, verdict):
    assert caputo_stable(np.array(jacobian, float), orders) is verdict


def test_a_closed_population_adds_no_zero_eigenvalue():
    result = ec.fractional_stability(ec.load("sis"), order=0.7)
    assert (result.stable, result.critical_order, len(result.eigenvalues)) == (True, 2, 1)


def test_a_point_must_be_an_equilibrium_to_within_its_rounding():
    rounded = {"S": 0.0654, "I": 0.00158, "R": 0.857, "W": 0.0758}
    assert ec.fractional_stability(SIRWS, rounded).critical_order == pytest.approx(CRITICAL, abs=1e-9)
    with pytest.raises(ec.InputError, match="not an equilibrium"):
        ec.fractional_stability(SIRWS, rounded | {"S": 0.5})


def test_views():
    result = pickle.loads(pickle.dumps(ec.fractional_stability(SIRWS, order=0.9)))
    assert "Locally asymptotically stable at order 0.9" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["critical_order"] == pytest.approx(CRITICAL)
    sector = result.plot(ax=Figure().subplots()).patches[0].get_xy()
    assert np.arctan2(sector[:, 1], sector[:, 0]).max() == pytest.approx(0.9 * np.pi / 2)
    unequal = ec.fractional_stability(SPIRAL, order=[1, 0.5])
    assert unequal.critical_order is None
    assert "orders differ" in str(unequal)
    with pytest.raises(ec.InputError, match="no sector"):
        unequal.plot(ax=Figure().subplots())
