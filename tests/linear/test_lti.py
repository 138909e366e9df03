import copy

import control as ct
import numpy as np
import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from epicontrol.linear import lti
from tests.linear.oracles import s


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


SETTINGS = {
    "control.default_dt": True,
    "control.squeeze_frequency_response": False,
    "control.squeeze_time_response": False,
    "forced_response.return_x": True,
    "statesp.remove_useless_states": True,
    "freqplot.deg": False,
    "freqplot.Hz": True,
    "freqplot.grid": False,
    "freqplot.wrap_phase": True,
    "freqplot.number_of_samples": 7,
    "freqplot.magnitude_label": "theirs",
    "nyquist.indent_direction": "left",
    "nyquist.indent_radius": 0.5,
    "nyquist.max_curve_magnitude": 2,
    "nyquist.mirror_style": False,
    "nyquist.arrows": 9,
    "pzmap.marker_size": 30,
    "pzmap.expansion_factor": 9,
}


def test_results_and_plots_ignore_the_users_defaults_and_leave_them(monkeypatch):
    plant, controller = 1 / (s * (s + 1) * (s + 2)), (s + 0.5) / (s + 4)

    def everything():
        loops = [ec.assess(plant, controller, delay=delay) for delay in (0, 0.3)]
        results = [*loops, ec.discretize(loops[1], 0.2), ec.design_lqr(plant, input_weight=1)]
        found = [result.to_dict() for result in results] + [loops[0].closed_loop.dt, loops[0].controller.dt]
        for kind in ("bode", "nyquist", "root_locus"):
            for ax in loops[1].plot(kind, ax=Figure().subplots()).figure.axes:
                found += [ax.axis(), ax.get_xlabel(), ax.get_ylabel(), len(ax.patches)]
                found += [(line.get_xydata(), line.get_markersize(), line.get_ls()) for line in ax.lines]
        return found

    usual = everything()
    for key, value in SETTINGS.items():
        monkeypatch.setitem(ct.config.defaults, key, value)
    before = copy.deepcopy(dict(ct.config.defaults))
    np.testing.assert_equal(everything(), usual)
    assert dict(ct.config.defaults) == before
