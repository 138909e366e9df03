"""Every method against optima that are known independently."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from tests.optimal import problems as known

METHODS = ("direct", "shooting", "sweep")
BOTH = ("direct", "shooting")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "first", "vaccinated", "peak"),
    [("SIR", 0.0141087, 0.404186, 0.008758), ("SIRD", 0.0158870, 0.435927, 0.008755)],
)
def test_amazonas(method, name, first, vaccinated, peak):
    best = known.amazonas(name).solve(method)
    assert best.cost == pytest.approx(known.AMAZONAS[name], rel=2e-6)
    assert best["u"][0] == pytest.approx(first, rel=1e-4)
    assert best.integral("u*S") == pytest.approx(vaccinated, rel=2e-5)
    assert best.peak("I").value == pytest.approx(peak, abs=1e-6)
    law = np.clip(best["S"] * (best.costates["S"] - best.costates["R"]), 0, 1)
    assert best["u"] == pytest.approx(law, abs=5e-6)
    assert best.notes == ()


@pytest.mark.parametrize("method", METHODS)
def test_a_terminal_payoff_with_its_input_and_costate(method):
    best = known.payoff().solve(method)
    exact = -2 * known.PAYOFF * np.exp(-best.t)
    assert best.cost == pytest.approx(known.PAYOFF, rel=1e-7)
    assert best.inputs["u"] == pytest.approx(exact, rel=1e-5)
    assert best.costates["x"] == pytest.approx(-exact, rel=1e-5)


@pytest.mark.parametrize("method", BOTH)
def test_least_time(method):
    best = known.least_time().solve(method)
    assert (best.cost, best.horizon, best.t[-1]) == pytest.approx((2, 2, 2), rel=1e-6)
    assert best.switches["u"] == pytest.approx((1,), abs=1e-4)
    assert (best.at(0.5)["u"], best.at(1.5)["u"]) == pytest.approx((1, -1), abs=1e-5)
    assert best.notes == ()


@pytest.mark.parametrize("method", BOTH)
def test_least_time_from_afar(method):
    model = known.double_integrator(-1e4, 30)
    best = ec.OptimalControl(model, cost=1, horizon="free", final={"x": 0, "v": 0}).solve(method)
    assert best.cost == pytest.approx(2 * math.sqrt(1e4 + 450) - 30, rel=1e-6)


@pytest.mark.parametrize("people", [1, 1e3, 1.4e9])
def test_the_lockdown_in_any_units(people):
    best = known.lockdown(people).solve()
    assert best.cost == pytest.approx(known.LOCKDOWN * people, rel=2e-6)
    assert best.switches["u"] == pytest.approx(known.LOCKDOWN_SWITCHES, abs=0.01)
    assert best.iterations < 60


@pytest.mark.parametrize("people", [1, 1.4e9])
def test_shooting_finds_the_exact_switches_on_its_own(people):
    best = known.lockdown(people).solve("shooting")
    assert best.cost == pytest.approx(known.LOCKDOWN * people, rel=1e-7)
    assert best.switches["u"] == pytest.approx(known.LOCKDOWN_SWITCHES, abs=1e-4)
    assert set(best["u"].round(12)) == {0, 0.5}
    assert best.notes == ()


def test_shooting_starts_from_a_direct_solution():
    problem = known.lockdown()
    best = problem.solve("shooting", guess=problem.solve("direct"))
    assert best.switches["u"] == pytest.approx(known.LOCKDOWN_SWITCHES, abs=1e-4)
    assert best.iterations < 10


@pytest.mark.parametrize("method", BOTH)
def test_a_budget_written_as_a_state(method):
    slopes = {"S": "-(1 - u)*S*I/2", "I": "(1 - u)*S*I/2 - I/4", "C": "(1 - u)*S*I/2", "B": "u"}
    model = known.equations({"S": 0.99, "I": 0.01, "C": 0, "B": 0}, (0, 0.5), **slopes)
    best = ec.OptimalControl(model, cost="0", terminal_cost="C", horizon=100, final=["B <= 10"]).solve(method)
    assert best.cost == pytest.approx(known.LOCKDOWN, rel=2e-6)


@pytest.mark.parametrize("people", [1, 1e9])
def test_flattening_the_curve(people):
    best = known.flatten(people).solve()
    assert best.cost == pytest.approx(known.FLATTENED, rel=1e-5)
    assert best.peak("I").value == pytest.approx(0.1 * people, rel=2e-5)
    assert best.switches["u"] == pytest.approx((10.9987, 22.2870), abs=0.03)
    riding = (best.t > 11.5) & (best.t < 22)
    assert best["u"][riding] == pytest.approx(best["1 - gamma*N/(beta*S)"][riding], abs=2e-3)


def test_bryson_and_denham():
    model = known.double_integrator(0, 1, known.FREE)
    problem = ec.OptimalControl(
        model, cost="u^2/2", horizon=1, constraints="x <= 1/9", final={"x": 0, "v": -1}
    )
    best = problem.solve()
    assert best.cost == pytest.approx(4, rel=1e-5)
    assert best.prices["x <= 1/9"] == pytest.approx(36, rel=1e-3)  # the cost is 4/(9 limit)


@pytest.mark.parametrize("method", BOTH)
def test_the_brachistochrone(method):
    model = known.equations(dict.fromkeys("xyv", 0), (0, 3.14), x="v*sin(u)", y="v*cos(u)", v="9.81*cos(u)")
    best = ec.OptimalControl(model, cost=1, horizon=None, final={"x": math.pi, "y": 2}).solve(method)
    assert best.cost == pytest.approx(math.pi / math.sqrt(9.81), rel=1e-6)


def test_a_singular_harvest_holds_the_stock_at_half():
    model = known.equations({"x": 0.2}, (0, 1), x="x*(1 - x) - u*x")
    best = ec.OptimalControl(model, cost="-u*x", horizon=10).solve()
    assert best.cost == pytest.approx(-((8 - math.log(4)) / 4 + math.log(2)), rel=2e-6)
    assert (best.at(5)["x"], best.at(5)["u"]) == pytest.approx((0.5, 0.5), abs=1e-3)


def test_least_fuel_has_a_kink():
    problem = ec.OptimalControl(
        known.double_integrator(-1, 0), cost="abs(u)", horizon=3, final={"x": 0, "v": 0}
    )
    assert problem.solve().cost == pytest.approx(3 - math.sqrt(5), rel=1e-5)


@pytest.mark.parametrize("method", BOTH)
def test_an_integral_that_must_be_met_exactly(method):
    problem = ec.OptimalControl(known.integrator(), cost="u^2", horizon=1, final="x = 0", budgets="x = 1")
    best = problem.solve(method)
    assert best.cost == pytest.approx(12, rel=1e-6)
    assert best.prices["integral of x = 1"] == pytest.approx(-24, rel=1e-5)  # the cost is 12 times its square


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(("limits", "time"), [((0.1, 50), 1), ((0.1, 0.5), 0.5), ((2, None), 2)])
def test_a_final_time_between_limits(method, limits, time):
    problem = ec.OptimalControl(
        known.integrator(), cost="u^2", terminal_cost="t", horizon=limits, final="x >= 1"
    )
    best = problem.solve(method)
    assert (best.horizon, best.cost) == pytest.approx((time, time + 1 / time), rel=1e-5)
    assert ("The final time is at one of its limits." in best.notes) == (time != 1)


@pytest.mark.parametrize("method", METHODS)
def test_two_inputs_switch_at_their_own_times(method):
    model = ec.Model.from_equations({"x": "u + v"}, initial={"x": 0}, inputs={"u": (0, 1), "v": (0, 1)})
    best = ec.OptimalControl(model, cost="x - 1.1*u - 2.3*v", horizon=3).solve(method, tolerance=1e-5)
    assert best.cost == pytest.approx(-(1.1**2 + 2.3**2) / 2, rel=2e-5)
    assert best.switches["u"] + best.switches["v"] == pytest.approx((1.9, 0.7), abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_law_that_is_not_linear(method):
    # The costate is t - 2, so that u = log(2 - t).
    problem = ec.OptimalControl(known.integrator(), cost="exp(u) - x", terminal_cost="-x", horizon=1)
    best = problem.solve(method)
    assert best["u"] == pytest.approx(np.log(2 - best.t), abs=1e-5)


@settings(max_examples=8)
@given(
    st.floats(-2, 0.5), st.floats(0.1, 10), st.integers(-6, 9), st.integers(-12, 12), st.sampled_from(BOTH)
)
def test_linear_quadratic_problems_of_any_scale(a, q, size, worth, method):
    model = known.equations({"x": 10.0**size}, x=f"({a})*x + u")
    best = ec.OptimalControl(model, cost=f"1e{worth}*({q}*x^2 + u^2)", horizon=2).solve(method)
    rate = math.sqrt(a * a + q)
    riccati = q / (rate / math.tanh(2 * rate) - a)
    assert best.cost == pytest.approx(riccati * 10.0 ** (2 * size + worth), rel=5e-6, abs=0)


def test_the_error_of_an_even_mesh_falls_with_a_high_order():
    problem = known.payoff()
    errors = [abs(problem.solve(steps=steps, tolerance=1e-10).cost - known.PAYOFF) for steps in (1, 2, 4)]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([5, 5], abs=0.6)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8])
def test_the_mesh_is_refined_to_the_tolerance(tolerance):
    best = known.lockdown().solve(tolerance=tolerance)
    assert abs(best.cost / known.LOCKDOWN - 1) < 1.5 * tolerance
    assert best.error <= tolerance
