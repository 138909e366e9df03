"""Evidence, prices, the symbolic conditions, comparisons, trade-offs, and how they are shown."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import epicontrol as ec
from epicontrol.core.budget import Budget
from epicontrol.optimal.direct.method import solve_direct
from epicontrol.optimal.evidence import gather_evidence
from epicontrol.optimal.method import Settings
from epicontrol.optimal.planner import Planner
from tests.optimal import problems as known

SIR = ec.load("sir")


@pytest.fixture(scope="module")
def flattened():
    return known.flatten().solve()


def test_the_evidence_of_a_good_solution(flattened):
    evidence = flattened.evidence
    assert evidence.replayed_cost == pytest.approx(known.FLATTENED, rel=1e-5)
    assert 0 <= evidence.violations["I <= 0.1*N"] < 2e-6
    assert max(evidence.hamiltonian_drift, evidence.state_difference) < 1e-3
    assert evidence.minimum_principle < 1e-6


def test_the_evidence_exposes_a_wrong_input():
    form = ec.OptimalControl(SIR, cost="I + u^2", horizon=100, constraints="I <= 0.02")._form
    found = solve_direct(form, Settings(1e-6, Budget(300)))
    evidence = gather_evidence(form, replace(found, curves=replace(found.curves, u=found.curves.u / 2)), 1e-6)
    assert min(evidence.cost_difference, evidence.minimum_principle, evidence.hamiltonian_drift) > 0.01
    assert evidence.violations["I <= 0.02"] > 1e-3


@pytest.mark.parametrize(
    ("pose", "limit", "method"),
    [
        (lambda limit: known.flatten(cap=limit), 0.1, "direct"),
        (lambda limit: known.lockdown(budget=limit), 10, "direct"),
        (lambda limit: known.lockdown(budget=limit), 10, "shooting"),
        (lambda limit: ec.OptimalControl(SIR, "I + u^2", 60, constraints=f"u <= {limit}"), 0.02, "sweep"),
        (lambda limit: ec.OptimalControl(SIR, "u^2", 60, final=f"S >= {-limit}"), -0.1, "direct"),
    ],
)
def test_a_price_is_the_slope_of_the_least_cost(pose, limit, method):
    (price,) = pose(limit).solve(method).prices.values()
    step = abs(limit) / 100
    tighter, looser = (pose(limit + change).solve().cost for change in (-step, step))
    assert price == pytest.approx((tighter - looser) / (2 * step), rel=3e-3, abs=1e-12)


def test_a_costate_is_the_slope_of_the_least_cost():
    def best(infected):
        return ec.OptimalControl(SIR.with_initial(I=infected), "I + u^2", 100).solve(tolerance=1e-8)

    slope = (best(0.0101).cost - best(0.0099).cost) / 2e-4
    assert best(0.01).costates["I"][0] == pytest.approx(slope, rel=2e-4)


def test_a_schedule_is_judged(flattened):
    problem = known.flatten(budgets={"u": 5}, inputs={"u": (0, 0.4)})
    idle, strict = problem.evaluate(), problem.evaluate({"u": {10: 0.5, 30: 0}})
    peak = ec.simulate(problem.model, 100).peak("I").value
    assert (idle.cost, idle.feasible) == (0, False)
    assert idle.violations == pytest.approx({"I <= 0.1*N": peak - 0.1, "integral of u <= 5": 0}, abs=1e-7)
    assert strict.cost == pytest.approx(10)
    assert strict.violations["integral of u <= 5"] == pytest.approx(5)
    assert strict.violations["0 <= u <= 0.4"] == pytest.approx(0.1)
    assert problem.evaluate(flattened.schedule).feasible
    assert known.least_time().evaluate({"u": {0: 1, 1: -1}}, horizon=2).feasible
    with pytest.raises(ec.InputError, match="final time is free"):
        known.least_time().evaluate()


def test_the_conditions_of_the_thesis_with_its_signs_mended():
    flows = ["S -> I: a*S*I", "I -> R: b*I", "I -> D: c*I", "S -> R: u*S"]
    model = ec.Model.from_flows(
        flows, initial=dict.fromkeys("SIRD", 0.25), parameters=dict.fromkeys("abc", 1), inputs={"u": (0, 1)}
    )
    found = ec.OptimalControl(model, cost="I^2 + D^2 + u^2/2", horizon=365).conditions()
    S, I, D, a, b, c, u = sp.symbols("S I D a b c u")
    s, i, r, d = found.costates.values()
    expected = [
        (s - i) * a * I + (s - r) * u,
        -2 * I + (s - i) * a * S + (i - r) * b + (i - d) * c,
        0,
        -2 * D,
    ]
    assert [sp.expand(x - y) for x, y in zip(found.costate_equations.values(), expected, strict=True)] == [
        0
    ] * 4
    for value, clipped in ((-1, 0), (0.5, 0.5), (3, 1)):
        assert float(found.control_law["u"].subs({S: 1, s: value + 2, r: 2})) == clipped
    assert list(found.transversality.values()) == [0] * 4
    assert found.final_hamiltonian is None


def test_the_conditions_of_a_bang_bang_problem_with_a_free_end():
    found = known.least_time().conditions()
    x, v = found.costates.values()
    assert found.hamiltonian == 1 + x * sp.Symbol("v") + v * sp.Symbol("u")
    assert [found.control_law["u"].subs(v, slope) for slope in (-2, 2)] == [1, -1]
    assert list(found.transversality.values()) == list(found.multipliers.values())
    assert found.final_hamiltonian == 0


def test_a_comparison_keeps_each_failure():
    compared = known.lockdown().compare()
    assert (list(compared.solutions), list(compared.failures)) == (["direct", "shooting"], ["sweep"])
    assert compared.agree
    assert compared.best is compared["shooting"]
    assert known.flatten(period=7).compare().agree is None
    with pytest.raises(ec.InputError, match="Did you mean 'tolerance'"):
        known.payoff().compare({"loose": {"tolerence": 1e-3}})


def test_a_comparison_says_when_the_methods_differ():
    compared = known.amazonas().compare(
        {"direct": {}, "rough": {"method": "sweep", "steps": 4, "scheme": "heun"}}
    )
    assert compared.agree is False
    assert "The costs differ" in str(compared)


def test_the_trade_off_follows_the_closed_form():
    # Reaching 1 - x(1) = w/(1 + w) costs the effort 1/(1 + w)^2.
    problem = ec.OptimalControl(known.integrator(), terminal_cost="(1 - x)^2", horizon=1)
    curve = ec.trade_off(problem, "u^2", samples=7, workers=1)
    assert len(curve.weights) == 7
    assert curve.first == pytest.approx((curve.weights / (1 + curve.weights)) ** 2, abs=1e-6)
    assert curve.second == pytest.approx(1 / (1 + curve.weights) ** 2, abs=1e-6)
    assert np.ptp(curve.second) > 0.95
    assert not curve.dominated.any()
    assert list(ec.trade_off(problem, "u^2", weights=[2, 1], workers=2).to_frame().index) == [1, 2]
    with pytest.raises(ec.InfeasibleError):
        ec.trade_off(known.flatten(cap=0.001), "u^2", weights=[1])


@pytest.mark.parametrize("guess", [{"u": 0.3}, {"u": {10: 0.5, 30: 0}}, {"u": lambda t: t / 500}])
def test_a_guess_of_the_users_own(guess):
    assert known.lockdown().solve(guess=guess).cost == pytest.approx(known.LOCKDOWN, rel=2e-6)


def test_a_solution_starts_a_similar_problem(flattened):
    assert known.flatten(1e6).solve(guess=flattened).cost == pytest.approx(known.FLATTENED, rel=1e-5)
    with pytest.raises(ec.InputError, match="other states or inputs"):
        known.payoff().solve(guess=flattened)


def test_a_plan_is_the_optimum_from_its_own_state():
    planner = Planner(ec.OptimalControl(SIR, "I + 5*u^2", 42, constraints="I <= 0.03"), 7)
    first = planner.plan(np.array(list(SIR.initial.values())))
    state = first.states[np.searchsorted(first.t, 7 - 1e-9)]
    second = planner.plan(state, 7, {"beta": 0.55}, first)
    moved = SIR.with_initial(dict(zip("SIR", state, strict=True))).with_parameters(beta=0.55)
    best = ec.OptimalControl(moved, "I + 5*u^2", 42, constraints="I <= 0.03", period=7).solve()
    assert second.converged
    assert second.inputs[0, 0] == pytest.approx(best["u"][0], rel=0.02)
    assert second.iterations < first.iterations
    assert planner.plan(np.array([0.9, 0.06, 0.04])).slack > 0.5


def test_tables_and_files(flattened, tmp_path):
    frame = flattened.to_frame()
    assert list(frame.columns) == ["S", "I", "C", "u"]
    assert (np.diff(flattened.t) > 0).all()
    assert np.trapezoid(frame["u"], frame.index) == pytest.approx(flattened.cost, rel=1e-5)
    assert flattened.to_csv(tmp_path / "run.csv").read_text().startswith("t,S,I,C,u\n0.0,0.99,0.01,0.0,")


def test_every_result_prints_pickles_and_goes_into_a_report(flattened, tmp_path):
    problem = known.lockdown()
    results = {
        "integral of u <= 10": problem,
        "violation in the replay": flattened,
        "minimum-principle residual": flattened.evidence,
        "feasible": problem.evaluate(),
        "costate equations": problem.conditions(),
        "The methods agree": problem.compare(["direct", "shooting"]),
        "final C": ec.trade_off(problem, "u^2", weights=[0.01, 0.1]),
    }
    report = ec.Report("All")
    for phrase, result in results.items():
        assert phrase in str(result)
        copy = pickle.loads(pickle.dumps(result))
        assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(result.to_dict())
        report.add(result)
    assert report.save(tmp_path / "all.html").read_text(encoding="utf-8").count("Hamiltonian:") == 2


@pytest.mark.parametrize(("signals", "lines"), [((), 1), (("I",), 2), (("states",), 4), (("costates",), 3)])
def test_plots_mark_the_constraints(flattened, signals, lines):
    ax = flattened.plot(*signals, ax=Figure().subplots())
    assert len(ax.lines) == lines
    assert ax.get_xlabel() == "time"
