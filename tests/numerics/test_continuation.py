"""Pseudo-arclength continuation of curves that are known."""

import numpy as np
import pytest

from epicontrol.core.budget import Budget
from epicontrol.numerics.continuation import Continuation

FREE = np.ones(2, dtype=bool)


class Circle(Continuation):
    def _residual(self, z):
        return np.array([z @ z - 1])

    def _jacobian(self, z):
        return 2 * z[None]


def traced(low):
    circle = Circle(np.array(low), np.full(2, 2.0), 0.05)
    start = circle.correct(np.array([0.7, 0.6]), np.array([0.0, 1.0]), FREE)
    nodes, whole = circle.trace(start, FREE, Budget(60))
    assert whole
    return np.array([node.z for node in nodes])


def test_a_closed_curve_is_followed_once_round_both_folds():
    points = traced([-2.0, -2.0])
    np.testing.assert_allclose(np.hypot(*points.T), 1, atol=1e-10)
    assert abs(np.unwrap(np.arctan2(*points.T))[[0, -1]] @ [1, -1]) == pytest.approx(2 * np.pi)


def test_a_curve_ends_on_its_limits():
    ends = traced([-2.0, -0.6])[[0, -1]]
    np.testing.assert_allclose(sorted(ends.tolist()), [[-0.8, -0.6], [0.8, -0.6]], atol=1e-9)
