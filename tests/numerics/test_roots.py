"""Newton's method and its kinds of damping, against roots that are known."""

import numpy as np
import pytest
from scipy import sparse

from epicontrol.numerics.roots import VectorField, bracketed_roots, flow_limit, newton, positive_root


def arctan(x, **options):
    with np.errstate(over="ignore"):
        return newton(np.arctan, lambda x: np.diag(1 / (1 + x**2)), np.array([x]), **options)


def test_monotone_damping_converges_where_full_steps_diverge():
    options = {"tolerance": 1e-12, "scale": np.ones_like}
    assert not arctan(3.0, **options).converged
    root = arctan(3.0, damping="monotone", **options)
    assert (root.converged, root.x[0]) == (True, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize(
    ("options", "converges"),
    [({}, False), ({"damping": "domain"}, True), ({"low": np.zeros(1), "to_bound": 0.99}, True)],
)
def test_a_step_out_of_the_domain(options, converges):
    with np.errstate(invalid="ignore"):
        root = newton(np.log, lambda x: np.diag(1 / x), np.array([10.0]), tolerance=1e-12, **options)
    assert root.converged == converges == (root.x[0] == pytest.approx(1))


@pytest.mark.parametrize("damping", ["none", "domain", "monotone"])
@pytest.mark.parametrize("start", [0.0, 0.3])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_no_root_is_no_success(damping, start, form):
    slope = lambda x: form(np.diag(2 * x))  # noqa: E731
    assert not newton(lambda x: x**2 + 1, slope, np.array([start]), tolerance=1e-9, damping=damping).converged


def test_a_singular_system_that_has_roots_gives_one():
    matrix = np.ones((2, 2))
    root = newton(lambda x: matrix @ x - 2, lambda x: matrix, np.zeros(2), tolerance=1e-12)
    assert (root.converged, root.x.sum()) == (True, pytest.approx(2))


def test_a_sparse_boundary_value_problem():
    # y'' = 1.5 y^2 with y(0) = 4 and y(1) = 1 has the solution 4/(1 + t)^2.
    t, h = np.linspace(0, 1, 2001, retstep=True)
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(1999, 1999))
    root = newton(
        lambda y: np.diff(np.r_[4, y, 1], 2) - 1.5 * (h * y) ** 2,
        lambda y: sparse.csc_array(second - sparse.diags_array(3 * h**2 * y)),
        4 - 3 * t[1:-1],
        tolerance=1e-9,
        damping="monotone",
    )
    assert root.converged
    assert root.iterations < 8
    np.testing.assert_allclose(root.x, 4 / (1 + t[1:-1]) ** 2, rtol=1e-6)


@pytest.mark.parametrize("method", [flow_limit, positive_root])
def test_following_the_flow_leaves_an_unstable_root(method):
    logistic = VectorField(lambda x: x * (1 - x), lambda x: np.diag(1 - 2 * x), np.zeros(1), np.ones(1))
    assert method(logistic, np.array([1e-3])) == pytest.approx([1])


def test_many_brackets_at_once():
    turns = np.pi * np.arange(1, 6)
    np.testing.assert_allclose(bracketed_roots(np.sin, turns - 1, turns + 0.5), turns, rtol=1e-12)
