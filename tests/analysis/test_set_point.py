"""Steady states with and without a set-point, against closed forms."""

import pickle

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.analysis.equilibria.set_point import SetPointSolver

RATES = {"S": "w*R - u*S*I", "I": "u*S*I - g*I", "R": "g*I - w*R", "C": "u*S*I"}
MODEL = ec.Model.from_equations(
    RATES, parameters={"g": 0.2, "w": 0.1, "u": 0.5}, initial={"S": 0.9, "I": 0.1, "R": 0, "C": 0}
).with_inputs(u=(0, 5))


def test_a_set_point_keeps_the_total_and_leaves_the_counter():
    solver = pickle.loads(pickle.dumps(SetPointSolver(MODEL, ["u"], [sp.Symbol("I")])))
    ((x, u),) = solver.search([0.25], {})
    assert (*x, *u) == pytest.approx((0.25, 0.25, 0.5, 0, 0.8))
    assert len(solver.eigenvalues(x, u, np.array([0.2, 0.1]))) == 2


def test_a_counter_that_is_an_output_must_rest():
    assert SetPointSolver(MODEL, ["u"], [sp.Symbol("C")]).moving == [0, 1, 2, 3]


def test_a_steady_state_is_followed_along_its_branch():
    known = np.array([0.4, 0.2, 0.4, 0]), np.array([0.5]), np.array([0.2, 0.1])
    x, u = SetPointSolver(MODEL).follow(known, np.array([2.0]), np.array([0.2, 0.4]))
    assert (*x, *u) == pytest.approx((0.1, 0.6, 0.3, 0, 2))
