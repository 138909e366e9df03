"""Infeasible problems, structures beyond a method, bad input, and the traps of IPOPT."""

import re
import runpy
import signal

import numpy as np
import pytest

import epicontrol as ec
from epicontrol.optimal import curves
from epicontrol.optimal.direct import method as direct
from epicontrol.optimal.direct.condensing import Elimination
from tests.optimal import problems as known

SIR = ec.load("sir")


def amount(error):
    return float(re.search(r"by at least ([\d.e+-]*\d)", error.value.remedy)[1])


def test_one_constraint_is_named_with_how_far_it_must_give():
    model = known.distancing()
    problem = ec.OptimalControl(model, cost="u", horizon=100, constraints="I <= 0.1", final="C <= 0.01")
    with pytest.raises(ec.InfeasibleError, match=r"^C <= 0.01 at the end cannot be met within") as error:
        problem.solve()
    fewest = ec.simulate(model, 100, inputs={"u": 0.5}).final["C"]
    assert amount(error) == pytest.approx(fewest - 0.01, rel=2e-3)


def test_a_conflict_names_only_its_own_constraints():
    parts = {"constraints": ["S >= 0.01", "I <= 0.1"], "budgets": {"u": 1}, "final": "I <= 0.5"}
    with pytest.raises(ec.InfeasibleError) as error:
        ec.OptimalControl(known.distancing(), cost="u^2", horizon=100, **parts).solve()
    assert error.value.cause == "I <= 0.1 and integral of u <= 1 cannot be met together"
    assert amount(error) == pytest.approx(known.FLATTENED - 1, rel=0.01)


def test_a_problem_that_is_barely_feasible_is_not_called_infeasible():
    best = known.flatten(budgets={"u": known.FLATTENED * 1.0005}).solve()
    assert best.cost == pytest.approx(known.FLATTENED, rel=1e-5)


def test_a_start_outside_a_constraint_is_named_at_once():
    with pytest.raises(ec.InfeasibleError, match=r"initial state already violates I <= 0.001\*N, by 0.009"):
        known.flatten(cap=0.001).solve()
    with pytest.raises(ec.InfeasibleError, match="u >= 2 cannot be met"):
        ec.OptimalControl(SIR, cost="I", horizon=10, constraints="u >= 2")


def test_an_unbounded_cost_does_not_converge():
    with pytest.raises(ec.ConvergenceError, match="bounded below"):
        ec.OptimalControl(known.integrator(), cost="-x", horizon=1).solve()


SINGULAR = ec.OptimalControl(known.integrator(1, (-1, 1)), cost="x^2", horizon=2.3)


@pytest.mark.parametrize(
    ("problem", "method", "cause"),
    [
        (SINGULAR, "shooting", r"u follows a singular arc from t = (0\.99|1)"),
        (known.flatten(), "shooting", r"the constraint I <= 0.1\*N is active"),
        (known.flatten(), "sweep", r"the constraint I <= 0.1\*N is active"),
        (known.flatten(period=7), "shooting", "held for a period"),
        (known.lockdown(), "sweep", "a budget"),
        (ec.OptimalControl(known.integrator(1), cost="x^2", horizon=1), "shooting", "lacks a limit"),
        (ec.OptimalControl(SIR, cost="abs(I - 0.1) + u^2", horizon=1), "sweep", "abs, min or max"),
    ],
)
def test_a_structure_beyond_a_method_names_the_direct_method(problem, method, cause):
    with pytest.raises(ec.UndecidedError, match=f'{cause}.*Use the method "direct"'):
        problem.solve(method)


def test_the_sweep_adapts_where_a_fixed_weight_cycles():
    problem = ec.OptimalControl(known.integrator(1), cost="x^2 + u^2", horizon=4)
    assert problem.solve("sweep").cost == pytest.approx(np.tanh(4), rel=1e-6)
    with pytest.raises(ec.ConvergenceError, match=r"did not converge.*Leave relaxation out"):
        problem.solve("sweep", relaxation=0.5)


def test_a_tiny_weight_does_not_pass_for_convergence():
    with pytest.raises(ec.ConvergenceError, match="did not converge"):
        known.payoff().solve("sweep", relaxation=1e-9, steps=20)


def test_the_sweep_fails_on_a_singular_arc():
    with pytest.raises(ec.ConvergenceError, match="the sweep did not converge"):
        SINGULAR.solve("sweep")


def test_an_answer_that_fails_its_replay_is_not_returned(monkeypatch):
    honest = direct.total_cost
    monkeypatch.setattr(direct, "total_cost", lambda *arguments: 1.01 * honest(*arguments))
    with pytest.raises(ec.ConvergenceError, match="fails its check: its replay costs"):
        known.payoff().solve()


def test_a_coarse_mesh_of_the_users_own_is_reported():
    best = ec.OptimalControl(SIR, cost="I + u^2", horizon=100).solve("sweep", scheme="heun", steps=25)
    assert best.notes[0].startswith("The mesh is too coarse")


@pytest.mark.parametrize("method", ["direct", "shooting", "sweep"])
def test_the_time_limit(method):
    with pytest.raises(ec.ConvergenceError, match="within the time limit"):
        known.amazonas().solve(method, time_limit=1e-9)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"cost": None}, "nothing to minimise"),
        ({"cost": "I + uu^2"}, "cost: unknown name 'uu'"),
        ({"cost": "I +"}, "cost: .* is missing"),
        ({"horizon": ...}, "horizon is missing"),
        ({"horizon": -1}, "horizon: -1 is not positive"),
        ({"horizon": (5, 2)}, "horizon: .* not a range"),
        ({"horizon": None, "period": 7}, "held inputs need a fixed horizon"),
        ({"period": 1e-6}, "more than the limit of 2,000 periods"),
        ({"constraints": ["I"]}, "constraints: a comparison is missing"),
        ({"constraints": ["I == 0.01"]}, "no input can hold"),
        ({"final": ["u <= 0.1"]}, "depends on an input"),
        ({"budgets": ["u <= I"]}, "no constant side"),
        ({"inputs": ["v"]}, "unknown input 'v'"),
        ({"inputs": []}, "no input to optimise"),
        ({"inputs": {"u": (0, 2)}}, "outside the model's range"),
        ({"schedules": {"betta": 1}}, "Did you mean 'beta'"),
        ({"schedules": {"beta": lambda t: 1.0}}, "cannot be differentiated"),
        ({"schedules": {"u": 0.1}, "inputs": "u"}, "both optimised and scheduled"),
        ({"schedules": {"beta": {5: 1}}, "horizon": (1, 9)}, "cannot cross the jump at t = 5"),
    ],
)
def test_a_bad_problem_is_refused(parts, message):
    with pytest.raises(ec.InputError, match=message):
        ec.OptimalControl(SIR, **{"cost": "I + u^2", "horizon": 100} | parts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "shoting"}, "Did you mean 'shooting'"),
        ({"tolerance": 1e-15}, "out of reach"),
        ({"steps": 10**8}, "past the limit"),
        ({"relaxation": 0.5}, "belong to the sweep"),
        ({"method": "sweep", "relaxation": 2}, "above 1"),
        ({"method": "sweep", "scheme": "euler"}, "unknown scheme"),
        ({"guess": 3}, "guess: 3 is not a table"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(ec.InputError, match=message):
        known.payoff().solve(**options)


def test_models_that_cannot_be_optimised_are_refused():
    with pytest.raises(ec.InputError, match="Caputo"):
        ec.OptimalControl(ec.fractional(SIR, 0.9), cost="I + u^2", horizon=10)
    with pytest.raises(ec.InputError, match="no initial values"):
        ec.OptimalControl(ec.Model.from_equations({"x": "u"}, inputs={"u": (0, 1)}), cost="x", horizon=1)
    with pytest.raises(ec.InputError, match="the cost is undefined"):
        ec.OptimalControl(SIR, cost="log(R) + u^2/R", horizon=10).solve()


def test_a_solve_prints_nothing(capfd):
    known.lockdown().solve()
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_interrupts_a_large_model(monkeypatch):
    monkeypatch.setattr(Elimination, "hessian", lambda *_: signal.raise_signal(signal.SIGINT))
    model, supply = known.allocation(5)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
    try:
        with pytest.raises(KeyboardInterrupt):
            ec.OptimalControl(model, terminal_cost="D", horizon=14, period=7, constraints=supply).solve()
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("method", ["direct", "shooting", "sweep"])
def test_an_oscillating_cost_is_integrated_under_error_control(method):
    model = known.equations({"x": 1}, x="-0.001*x")
    problem = ec.OptimalControl(model, cost="x*(1 + sin(t)) + u^2", horizon=100)
    best = problem.solve(method)
    assert (best.cost, best.evidence.replayed_cost) == pytest.approx((95.3828, 95.3828), abs=2e-4)
    assert problem.evaluate().cost == pytest.approx(95.3828, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_the_probes_are_real_where_numpy_gives_every_root_as_complex(monkeypatch):
    roots = np.polynomial.Legendre.roots
    monkeypatch.setattr(np.polynomial.Legendre, "roots", lambda series: roots(series).astype(complex))
    found = runpy.run_path(curves.__file__)
    assert found["PROBES"].dtype == float
    assert found["PROBE_WEIGHTS"] @ found["PROBES"] ** 11 == pytest.approx(1 / 12)
