import control as ct
import numpy as np
import pytest

from epicontrol.linear import lti


def test_systems_ignore_the_users_defaults(monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", True)
    monkeypatch.setitem(ct.config.defaults, "statesp.remove_useless_states", True)
    counter = [[-1, 0], [1, 0]], [[1], [0]], [[1, 0]], 0
    assert (ct.tf(1, [1, 1]).dt, ct.ss(*counter).nstates) == (True, 1)
    assert (lti.transfer_function(1, [1, 1]).dt, lti.transfer_function(1, [1, 1], 7).dt) == (0, 7)
    assert (lti.state_space(*counter).dt, lti.state_space(*counter).nstates) == (0, 2)


def test_a_realization_keeps_tiny_coefficients():
    system = lti.state_space(*lti.companion([0, 1e-20, 3e-20], [2, 2]))
    assert 1e20 * system(1j) == pytest.approx((1j + 3) / (2j + 2))


def test_tustin_of_an_integrator_and_of_a_gain():
    z = np.exp(0.3j)
    sampled = lti.state_space(*lti.sample(lti.companion(1, [1, 0]), 2), 2)
    assert sampled(z) == pytest.approx((z + 1) / (z - 1))
    assert lti.sample(lti.companion(3, 2), 2)[3].item() == 1.5
