import math
import pickle

import casadi as ca
import numpy as np
import pytest
from scipy.special import digamma, lambertw

from epicontrol.simulation.caputo.sensitivities import CaputoSolver
from tests.simulation.caputo_cases import mittag_leffler

TIMES = np.array([0, 0.7, 1, 2.9, 5])


def solver(rhs, start, orders, unknowns, times=TIMES, jumps=()):
    z = ca.SX.sym("z", unknowns)
    t, x = ca.SX.sym("t"), ca.SX.sym("x", len(start(z)))
    return CaputoSolver(
        ca.Function("rhs", [t, x, z], [ca.vertcat(*rhs(t, x, z))]),
        ca.Function("start", [z], [ca.vertcat(*start(z))]),
        ca.Function("orders", [z], [ca.vertcat(*orders(z))]),
        times,
        jumps,
    )


DECAY = solver(lambda t, x, z: [-z[0] * x[0]], lambda z: [z[1]], lambda z: [z[2]], 3)
SIR = solver(
    lambda t, x, z: [-z[0] * x[0] * x[1], z[0] * x[0] * x[1] - z[1] ** z[3] * x[1], x[1]],
    lambda z: [1 - z[2], z[2], 0],
    lambda z: [z[3], z[3], 1],
    4,
    np.arange(31.0),
)


def differences(function, z, step=1e-5):
    return np.stack([(function(z + d) - function(z - d)) / (2 * d.sum()) for d in np.diag(step * z)], axis=-1)


@pytest.mark.parametrize("order", [0.5, 0.8, 1 - 1e-10, 1])
def test_states_and_derivatives_of_the_mittag_leffler_function(order):
    def exact(z):
        return np.array([[z[1] * mittag_leffler(z[2], -z[0] * t ** z[2])] for t in TIMES])

    z = np.array([0.6, 3, order])
    states, slopes = DECAY.sensitivities(z)
    assert np.array_equal(states, DECAY.states(z))
    assert states == pytest.approx(exact(z), abs=2e-6)
    assert slopes == pytest.approx(differences(exact, z), abs=3e-5)


@pytest.mark.parametrize("z", [[0.5, 0.2, 0.01, 0.85], [0.5, 0.2, 0.01, 1], [0.9, 0.1, 0.001, 0.6]])
def test_derivatives_are_those_of_the_discrete_solution(z):
    slopes = SIR.sensitivities(np.array(z))[1]
    assert slopes == pytest.approx(differences(SIR.states, np.array(z)), rel=1e-6, abs=1e-6)


def test_a_jump_and_the_derivative_in_the_order():
    pulse = solver(lambda t, x, z: [t >= 2], lambda z: [0], lambda z: [z[0]], 1, jumps=[2])
    states, slopes = pulse.sensitivities(np.array([0.7]))
    exact = 3**0.7 / math.gamma(1.7)
    assert states[:3, 0].tolist() == [0, 0, 0]
    assert (states[-1, 0], slopes[-1, 0, 0]) == pytest.approx(
        (exact, exact * (math.log(3) - digamma(1.7))), 1e-10
    )


def test_a_rate_of_zero_raised_to_the_order_has_derivatives():
    assert np.isfinite(SIR.sensitivities(np.array([0.5, 0, 0.01, 0.85]))[1]).all()


def test_the_error_estimate_covers_the_error_and_falls_on_refinement():
    z = np.array([2, 1, 0.6])
    exact = [[mittag_leffler(0.6, -2 * t**0.6)] for t in TIMES]
    finer = pickle.loads(pickle.dumps(DECAY.refined()))
    assert finer.steps == 2 * DECAY.steps
    assert np.abs(finer.states(z) - exact).max() < finer.error(z) < DECAY.error(z) / 2
    assert np.abs(DECAY.states(z) - exact).max() < DECAY.error(z) < 1e-5


def test_a_wild_trial_point_gets_a_grid_of_its_own():
    z = np.array([400, 100, 1e-6, 1])
    final_size = -lambertw(-4 * (1 - 1e-6) * math.exp(-4)).real / 4
    assert abs(SIR.states(z)[-1, 0] - final_size) < 1e-6


def test_a_failed_run_is_nan():
    z = np.array([1.0])
    explosive = solver(lambda t, x, z: [x[0] ** 2], lambda z: [z[0]], lambda z: [0.7], 1)
    assert all(np.isnan(part).all() for part in (explosive.states(z), *explosive.sensitivities(z)))
    assert explosive.error(z) == math.inf
    assert np.isnan(DECAY.states(np.array([1, 1, 1.5]))).all()
