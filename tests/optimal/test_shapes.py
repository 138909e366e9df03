"""Costs that are not convex or not smooth, against optima worked out from the minimum principle."""

import pytest
import sympy as sp
from matplotlib.figure import Figure

import epicontrol as ec
from tests.optimal import problems as known

SHARE = known.integrator(0, (0, 1))


@pytest.mark.parametrize("method", ["direct", "shooting", "sweep"])
@pytest.mark.parametrize("effort", ["u*(2 - u)", "sqrt(u)"])
def test_a_concave_cost_is_bang_bang(effort, method):
    # The costate is t - 3 and the chord has slope 1, so that u = 1 until t = 2.
    best = ec.OptimalControl(SHARE, f"{effort} - x", 3).solve(method)
    assert best.cost == pytest.approx(-2, rel=1e-6)
    assert best.switches["u"] == pytest.approx((2,), abs=2e-3)


def test_a_concave_cost_with_a_budget_or_a_period():
    spent = ec.OptimalControl(SHARE, "sqrt(u) - x", 3, budgets="u <= 1.3").solve()
    assert spent.cost == pytest.approx(1.3**2 / 2 - 2 * 1.3, rel=1e-6)
    assert ec.OptimalControl(SHARE, "u*(2 - u) - x", 3, period=0.5).solve().cost == pytest.approx(-2)


def test_a_concave_cost_that_chatters_has_no_optimum():
    with pytest.raises(ec.UndecidedError, match=r"concave in u.*ever faster from t = 1 to 2. Set period"):
        ec.OptimalControl(known.integrator(1, (-1, 1)), "x^2 - u^2", 2).solve()


def test_a_local_minimum_of_the_hamiltonian_does_not_pass():
    problem = ec.OptimalControl(known.equations({"x": 0}, (0, 1), x="u^2"), "u - x", 3)
    assert problem.solve().cost == pytest.approx(-2, rel=1e-5)
    with pytest.raises(ec.ConvergenceError, match="misses the minimum principle"):
        problem.solve("sweep")  # it stays at u = 0


def test_the_law_of_a_concave_cost_is_not_its_stationary_point():
    model = ec.Model.from_equations({"x": "u"}, parameters={"c": 1}, initial={"x": 0}, inputs={"u": (0, 1)})
    law = ec.OptimalControl(model, "c*u*(2 - u) - x", 3).conditions().control_law["u"]
    at = [{sp.Symbol("c"): 1, sp.Symbol("lambda_x"): costate} for costate in (-1.1, -0.9)]
    assert [law.subs(values) for values in at] == [1, 0]


@pytest.mark.parametrize("method", ["direct", "shooting"])
@pytest.mark.parametrize(
    ("cost", "terminal", "least", "costate"),
    [
        ("u^2", "5*abs(x - 1)", 1, -2),
        ("u^2", "-5*min(x - 1, 0)", 1, -2),
        ("u^2", "abs(x - 1)", 0.75, -1),
        ("(u - 3)^2", "abs(x - 1)", 1.75, 1),
    ],
)
def test_an_optimum_on_before_or_past_a_kink_of_the_terminal_cost(cost, terminal, least, costate, method):
    best = ec.OptimalControl(known.integrator(), cost, 1, terminal_cost=terminal).solve(method)
    assert (best.cost, best.costates["x"][-1]) == pytest.approx((least, costate), rel=1e-5)
    assert best.prices == {}


def test_a_penalty_for_lateness_ends_on_its_deadline():
    problem = ec.OptimalControl(
        known.integrator(), "u^2", None, terminal_cost="5*max(0, t - 1)", final="x = 1"
    )
    assert problem.solve().horizon == pytest.approx(1, rel=1e-6)


def test_a_sweep_that_overflows_says_so():
    problem = ec.OptimalControl(known.equations({"x": 1}, x="1 - u^2"), "-x - u", 1)
    with pytest.raises(ec.ConvergenceError, match="does not stay finite"):
        problem.solve("sweep")


def test_a_held_root_cost_may_rest_at_zero():
    best = ec.OptimalControl(SHARE, "sqrt(u) - x", 3, period=0.5).solve()
    assert best.cost == pytest.approx(-2, rel=1e-6)


def test_a_cap_on_a_multiple_of_a_state_is_drawn_on_that_state():
    best = ec.OptimalControl(ec.load("sir"), "u^2", 60, constraints="0.05*I <= 0.005").solve()
    ax = Figure().subplots()
    best.plot("I", ax=ax)
    (cap,) = (line for line in ax.lines if line.get_linestyle() == "--")
    assert cap.get_ydata() == pytest.approx(0.1)
