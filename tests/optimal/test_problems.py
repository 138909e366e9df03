"""The kinds of problem that users bring, checked by a second method or by a plain simulation."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize

import epicontrol as ec
from epicontrol.optimal.direct import solvers
from tests.optimal import problems as known

SIR = ec.load("sir")


def agreed(problem, methods=None):
    compared = problem.compare(methods)
    assert compared.failures == {}
    assert compared.spread < 5e-6
    return compared["direct"]


def test_a_saturated_input():
    best = agreed(ec.OptimalControl(SIR, cost="I + u^2", horizon=100, inputs={"u": (0, 0.02)}))
    assert best["u"].max() == pytest.approx(0.02, rel=1e-6)
    assert best["u"].max() <= 0.02
    assert best["u"].min() >= 0


def test_coupled_inputs_with_one_at_its_limit():
    model = ec.Model.from_equations({"x": "u + v"}, initial={"x": 1}, inputs={"u": (-0.3, 1), "v": (-1, 1)})
    best = agreed(ec.OptimalControl(model, cost="x^2 + u^2 + v^2 + u*v", horizon=3))
    assert best.at(0)["u"] == pytest.approx(-0.3, abs=1e-5)


def test_an_equality_between_inputs():
    model = ec.Model.from_equations({"x": "u + v"}, initial={"x": 1}, inputs=dict.fromkeys("uv", known.FREE))
    best = ec.OptimalControl(model, cost="x^2 + u^2 + v^2", horizon=3, constraints="u == 2*v").solve()
    assert best.cost == pytest.approx(np.sqrt(5 / 9) * np.tanh(3 / np.sqrt(5 / 9)), rel=2e-6)


@pytest.mark.parametrize("beta", [{20: 0.2, 40.5: 0.8}, "0.5 - 0.3*step(t - 20) + 0.6*step(t - 40.5)"])
def test_a_rate_that_jumps(beta):
    best = agreed(ec.OptimalControl(SIR, cost="I + u^2", horizon=100, schedules={"beta": beta}))
    assert [best.at(t)["beta"] for t in (19.9, 20.1, 41)] == pytest.approx([0.5, 0.2, 0.8])
    assert ec.simulate(SIR, 100, inputs=best.schedule).final["R"] == pytest.approx(best.final["R"], rel=1e-5)
    assert best.evidence.hamiltonian_drift < 1e-4


def test_a_short_jump_in_the_cost_is_not_stepped_over():
    cost = "u^2 - 2*u*(step(t - 200) - step(t - 200.5))"
    assert ec.OptimalControl(known.integrator(), cost=cost, horizon=365).solve().cost == pytest.approx(-0.5)


def test_held_inputs_match_a_general_optimiser_over_simulations():
    problem = ec.OptimalControl(SIR, cost="I + 5*u^2", horizon=30, period=12)
    best = problem.solve()
    other = minimize(
        lambda u: problem.evaluate({"u": dict(zip((0, 12, 24), u / 10, strict=True))}).cost,
        [0.5, 0.2, 0.1],
        bounds=[(0, 10)] * 3,
        method="SLSQP",
        tol=1e-9,
    )
    assert best.cost == pytest.approx(other.fun, rel=3e-6)
    assert list(best.schedule["u"]) == [0, 12, 24]
    assert list(best.schedule["u"].values()) == pytest.approx(other.x / 10, abs=1e-4)


def test_held_inputs_keep_a_cap_between_the_decisions():
    best = known.flatten(period=7).solve()
    run = ec.simulate(best.model, 100, inputs=best.schedule)
    assert run.peak("I").value == pytest.approx(0.1, rel=2e-5)
    assert best.cost > known.FLATTENED


def test_a_limit_on_doses_binds_at_the_start_of_each_week():
    best = ec.OptimalControl(SIR, cost="I + u^2", horizon=56, period=7, constraints="u*S <= 0.01").solve()
    assert best.peak("u*S").value == pytest.approx(0.01, rel=1e-6)
    assert best.at(7)["u"] * best.at(7)["S"] == pytest.approx(0.01, rel=1e-6)
    assert best.evidence.minimum_principle < 1e-4


def test_doses_cannot_overdraw_a_compartment():
    model = ec.Model.from_flows(
        ["S -> I: 0.3*S*I/1e9", "I -> R: I/10", "S -> R: v"],
        initial={"S": 1e9, "I": 1e3, "R": 0},
        inputs={"v": (0, None)},
        infected=["I"],
    )
    best = ec.OptimalControl(model, cost="I", horizon=200, constraints=["v <= 1e7"]).solve()
    assert best["S"].min() > -1e4
    assert best.integral("v") == pytest.approx(1e9, rel=0.02)
    assert best.prices["S >= 0"] > 0
    assert best.cost == pytest.approx(3.56363e7, rel=1e-5)


def test_one_case_in_a_billion():
    model = known.distancing(1e9, share=1e-9)
    agreed(ec.OptimalControl(model, cost="(I/N)^2 + 0.01*u^2", horizon=300), ["direct", "shooting"])


def test_suppression_by_many_orders_of_magnitude():
    problem = ec.OptimalControl(known.distancing(1, 1e-4, most=0.9), cost="I + 0.003*u^2", horizon=365)
    assert agreed(problem, ["direct", "sweep"])["I"].min() > 0


def test_other_inputs_are_left_at_rest():
    vital = ec.load("sir_vital")
    best = ec.OptimalControl(vital, cost="i + v^2", horizon=30, inputs="v").solve()
    assert (set(best["u"]), set(best["mask"]), list(best.inputs)) == ({1}, {0}, ["v"])
    free = ec.OptimalControl(vital, cost="i + v^2", horizon=30, inputs=["v", "mask"]).solve()
    assert free.cost < best.cost
    assert free.notes[0].startswith("Optimised at no cost: mask.")


def test_a_cost_that_is_zero_at_the_optimum():
    assert known.flatten(cap=0.5).solve().cost == pytest.approx(0, abs=1e-12)


def test_a_stiff_model():
    model = known.equations({"x": 1, "y": 1}, x="-1e5*(x - y)", y="u")
    assert ec.OptimalControl(model, cost="x^2 + u^2", horizon=5).solve().cost == pytest.approx(
        np.tanh(5), rel=1e-4
    )


def test_a_model_that_blows_up_without_control():
    best = ec.OptimalControl(known.equations({"x": 1}, x="x^2 + u"), cost="x^2 + u^2", horizon=15).solve()
    # The value function has the slope 2 x^2 + 2 x sqrt(x^2 + 1).
    assert best.cost == pytest.approx(2 / 3 * 2**1.5, rel=1e-5)


def test_an_unstable_model_is_replayed_interval_by_interval():
    best = ec.OptimalControl(known.equations({"x": 1}, x="x + u"), cost="x^2 + u^2", horizon=20).solve()
    assert best.cost == pytest.approx(1 + np.sqrt(2), rel=2e-6)
    assert best.evidence.restarted
    assert "need feedback" in best.notes[0]


@pytest.mark.parametrize("period", [None, 7])
def test_a_penalty_above_a_threshold(period):
    problem = ec.OptimalControl(known.distancing(), cost="3*max(0, I - 0.1) + u^2", horizon=50, period=period)
    best = problem.solve(tolerance=1e-5)
    hard = ec.OptimalControl(
        problem.model, cost="u^2", horizon=50, constraints="I <= 0.1", period=period
    ).solve()
    assert best.cost == pytest.approx(problem.evaluate(best.schedule).cost, rel=1e-4)
    assert best.cost < min(hard.cost, problem.evaluate().cost)


def test_sympy_and_unicode_in_place_of_text():
    model = ec.Model.from_equations({"ξ": "λ"}, initial={"ξ": 1}, inputs={"λ": known.FREE})
    x, u = sp.symbols("ξ λ")
    best = ec.OptimalControl(model, x**2 + u**2, 1, constraints=[x >= -5], inputs=[u]).solve()
    assert best.cost == pytest.approx(np.tanh(1), rel=1e-6)


def test_a_stratified_model_gives_one_answer_with_or_without_its_states_eliminated(monkeypatch):
    model, supply = known.allocation(5)
    problem = ec.OptimalControl(model, terminal_cost="D", horizon=56, period=7, constraints=supply)
    with monkeypatch.context() as patch:
        patch.setattr(solvers, "solve_whole", None)
        condensed = problem.solve()
    monkeypatch.setattr(solvers, "worth_condensing", lambda program: False)
    whole = problem.solve()
    assert condensed.cost == pytest.approx(whole.cost, rel=1e-6)
    assert condensed.prices == pytest.approx(whole.prices, rel=1e-4)
    assert condensed.costates["I_1"][0] == pytest.approx(whole.costates["I_1"][0], rel=1e-4)
    assert ec.simulate(model, 56, inputs=condensed.schedule).final["D"] == pytest.approx(whole.cost, rel=2e-6)
