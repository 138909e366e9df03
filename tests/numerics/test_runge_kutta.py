import math
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
import pytest

from epicontrol.numerics.runge_kutta import DOP853, DOP853_ERRORS, HEUN, RK4, Runs, integrate_batch, step


@cache
def trees(order):
    """The rooted trees with this many nodes, each as the sorted tuple of its branches."""
    if order == 1:
        return {()}
    pairs = ((a, b) for k in range(1, order) for a in trees(k) for b in trees(order - k))
    return {tuple(sorted((*trunk, branch))) for trunk, branch in pairs}


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def order_of(tableau, weights):
    """The order by Butcher's conditions: one for each rooted tree."""
    a = np.array([np.pad(np.array(row, float), (0, len(weights) - len(row))) for row in ((), *tableau.a)])
    assert a.sum(axis=1) == pytest.approx(tableau.c, abs=1e-14)

    def weight(tree):
        return math.prod((a @ weight(branch) for branch in tree), start=np.ones(len(a)))

    order = 0
    while all(abs(weights @ weight(tree) - 1 / density(tree)) < 1e-14 for tree in trees(order + 1)):
        order += 1
    return order


def test_the_trees_are_all_there():
    assert [len(trees(order)) for order in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]


@pytest.mark.parametrize(("tableau", "order"), [(HEUN, 2), (RK4, 4), (DOP853, 8)])
def test_the_order_conditions(tableau, order):
    assert order_of(tableau, np.array(tableau.b)) == order


def test_the_orders_of_the_embedded_methods():
    assert [order_of(DOP853, DOP853.b - errors) for errors in DOP853_ERRORS] == [5, 3]


@pytest.mark.parametrize(("tableau", "order"), [(HEUN, 2), (RK4, 4), (DOP853, 8)])
def test_a_step_converges_at_its_order_in_numbers_and_in_symbols(tableau, order):
    def advance(y, h, stages=None):
        return step(tableau, lambda i, y: (1 + tableau.c[i] * h) * y, y, h, stages)

    y, h = ca.SX.sym("y", 2), ca.SX.sym("h")
    symbolic, start, errors = ca.Function("step", [y, h], [advance(y, h)]), np.array([1.0, -2.0]), []
    for width in (0.2, 0.1):
        found = advance(start, width)
        assert symbolic(start, width).full().ravel() == pytest.approx(found, rel=1e-14)
        assert advance(start, width, np.empty((len(tableau.b), 2))) == pytest.approx(found, rel=1e-14)
        errors.append(abs(found[0] - math.exp(width + width**2 / 2)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.5)


def test_a_symbolic_step_is_no_longer_than_the_rule_by_hand():
    y, h = ca.SX.sym("y", 5), ca.SX.sym("h")
    k1 = ca.sin(y)
    k2 = ca.sin(y + h / 2 * k1)
    k3 = ca.sin(y + h / 2 * k2)
    by_hand = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + ca.sin(y + h * k3))
    assert ca.n_nodes(step(RK4, lambda i, y: ca.sin(y), y, h)) <= ca.n_nodes(by_hand)


@dataclass
class Powers(Runs):
    rate: np.ndarray
    power: np.ndarray


def test_each_run_of_a_batch_has_its_own_span_and_its_own_fate():
    def rhs(runs, t, x, out):
        return np.multiply(runs.rate * t, x**runs.power, out=out)

    begins, ends = np.array([0.0, 1, 0, 0, 0]), np.array([2.0, 3, 10, 5, 5])
    rates, powers = np.array([1.0, -1, -2, 1, np.nan]), np.array([1.0, 2, 1, 2, 1])
    runs = Powers(np.arange(5), begins, np.ones((1, 5)), rates, powers)
    final = integrate_batch(rhs, runs, ends, tolerance=1e-11, first_step=0.01, min_step=1e-12, max_step=1)
    expected = [math.exp(2), 1 / 5, math.exp(-100), math.nan, math.nan]  # the fourth blows up
    assert final[0] == pytest.approx(expected, rel=1e-8, abs=0, nan_ok=True)
    assert runs.t.tolist() == begins.tolist() == [0, 1, 0, 0, 0]
