import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import epicontrol as ec


def sir(size, beta, gamma, seed):
    flows = ["S -> I: beta*S*I/N", "I -> R: gamma*I"]
    starts = {"S": "N - I", "I": seed * size, "R": 0}
    return ec.Model.from_flows(flows, initial=starts, parameters={"beta": beta, "gamma": gamma, "N": size})


def scalar(equation, **options):
    return ec.Model.from_equations({"x": equation}, initial={"x": 1}, **options)


@pytest.mark.parametrize("size", [1, 1.4e9])
def test_a_tiny_seed_keeps_its_outbreak(size):
    peak = ec.simulate(sir(size, 0.5, 0.25, 1e-8), 365).peak("I")
    assert peak.value / size == pytest.approx(0.15342, abs=1e-5)
    assert peak.time == pytest.approx(73.1, abs=0.05)


@given(st.floats(1.5, 20), st.floats(0.2, 3), st.floats(-12, -2), st.floats(0, 10))
def test_the_closed_forms_of_sir(r0, gamma, log_seed, log_size):
    size, s = 10**log_size, 1 - 10**log_seed
    run = ec.simulate(sir(size, r0 * gamma, gamma, 10**log_seed), 3000)
    assert run.peak("I").value / size == pytest.approx(1 - (1 + math.log(r0 * s)) / r0, rel=1e-8)
    assert run.final["S"] / size == pytest.approx(-lambertw(-r0 * s * math.exp(-r0)).real / r0, rel=1e-7)
    assert run.at(run.peak("I").time)["S"] / size == pytest.approx(1 / r0, rel=1e-5)


def test_a_deep_trough_keeps_the_date_of_the_next_wave():
    model = ec.load("sir_vital").with_parameters(beta=3, gamma=1, mu=2e-3, alpha=0)

    def in_logarithms(t, y):
        return [2e-3 * (1 - y[0]) - 3 * y[0] * math.exp(y[1]), 3 * y[0] - 1.002]

    reference = solve_ivp(in_logarithms, (0, 420), [0.999, math.log(1e-3)], "DOP853", rtol=1e-12, atol=1e-13)
    assert reference.y[1].min() < math.log(1e-25)
    assert ec.simulate(model, 420).final["i"] == pytest.approx(math.exp(reference.y[1, -1]), rel=1e-5)


def test_a_stiff_system():
    run = ec.simulate(scalar("-1000000*(x - cos(t))"), 10)
    assert run.final["x"] == pytest.approx(math.cos(10) + 1e-6 * math.sin(10), abs=1e-9)


def test_a_state_that_is_only_rounding_noise():
    model = ec.Model.from_equations({"x": "-x", "y": "(1 + x)^2 - 1 - 2*x - x^2"}, initial={"x": 1, "y": 0})
    assert ec.simulate(model, 10).final["x"] == pytest.approx(math.exp(-10), rel=1e-7)


def test_a_population_that_dies_out_in_finite_time():
    assert ec.simulate(scalar("-sqrt(x)", infected=["x"]), 5, times=[1, 5])["x"] == pytest.approx([0.25, 0])


@pytest.mark.parametrize(("equation", "says"), [("x^2", "blows up near t = 1"), ("-sign(x)", "past t = 1")])
def test_failure_is_an_error(equation, says):
    with pytest.raises(ec.ConvergenceError, match=says):
        ec.simulate(scalar(equation), 5)


def test_a_negative_population_is_reported():
    assert "x leaves its range" in ec.simulate(scalar("-1", infected=["x"]), 2).warnings[0]
    assert not ec.simulate(ec.load("sir"), 1e4).warnings


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"horizon": -1}, "horizon"),
        ({"horizon": np.inf}, "horizon"),
        ({"times": [0, 11]}, "rising times from 0 to 10"),
        ({"method": "lsodaa"}, "Did you mean 'lsoda'"),
        ({"steps": 10}, "its own steps"),
        ({"tolerance": 1e-20}, "out of reach"),
        ({"order": 0.5, "method": "lsoda"}, "fractional"),
        ({"model": "sir"}, "ec.load"),
        ({"model": ec.Model.from_equations({"x": "1"})}, "no initial values"),
        ({"model": scalar("1/(x - 1)")}, "undefined at the initial state"),
    ],
)
def test_bad_arguments(options, says):
    with pytest.raises(ec.InputError, match=says):
        ec.simulate(**{"model": ec.load("sir"), "horizon": 10} | options)
