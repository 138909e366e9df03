"""Claims that are false in a way that is easy to miss, beside their true neighbours."""

import itertools

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.proof.scope.conserved import conserved_sums, solved_for
from epicontrol.proof.scope.scope import Scope
from tests.proof.global_models import flows
from tests.proof.test_claims import check

SEIR = ec.load("seir")
OPEN = "-> S: L; S ->: m*S; I ->: g*I"


def ode(equations, initial=None, **parameters):
    return ec.Model.from_equations(equations, parameters=parameters, initial=initial)


def fed(incidence="b*S*I", more="", **parameters):
    return flows(f"{OPEN}; S -> I: {incidence}{more}", "I", parameters=parameters)


def closed(start, incidence="b*S*I", **parameters):
    return flows(
        f"S -> I: {incidence}; I -> S: g*I", "I", dict(zip("SI", start, strict=True)), parameters=parameters
    )


def wards(order):
    rates = {"S": "r*W - b*S*I + g*I", "I": "b*S*I - g*I - a*F*I", "W": "a*F*I - r*W", "F": "r*W - a*F*I"}
    return ec.Model.from_equations(
        {name: rates[name] for name in order},
        parameters={"a": 1, "b": 2, "g": 1, "r": 3},
        initial={"S": 5, "I": 1, "W": 0, "F": 2},
        infected=["I"],
        new_infections={"I": "b*S*I"},
    )


def test_a_starred_name_needs_a_point():
    assert "S_star has no value" in check(fed(), "identity", "S_star = S").reason
    assert check(fed(), "identity", "S_star = S", at={"I": 0}).verdict == "undecided"
    assert check(fed(), "identity", "S_star = g/b", at="endemic").verdict == "confirmed"
    assert check(SEIR, "costate", {"R": "mu*lambda_R"}, cost="(R - R_star)^2").verdict == "undecided"


def test_a_declared_name_with_a_star_is_not_a_state():
    assert check(fed(), "identity", "S = S_star", at="endemic", symbols=["S_star"]).verdict == "refuted"
    model = ode({"x": "x_star - x"}, x_star=1)
    assert check(model, "identity", "x = x_star").verdict == "refuted"


@pytest.mark.parametrize("power", [1, 2])
def test_an_exponent_is_fixed_only_by_an_assumption(power):
    model = fed("b*S*I^q", q=power)
    finding = check(model, "R0", "b*L/(m*g)")
    assert (finding.verdict, f'assume = "q = {power}"' in finding.reason) == ("undecided", True)
    assert check(model, "R0", "b*L/(m*g)", assume="q = 1").reason.endswith("assuming q = 1")
    assert check(model, "R0", 0, assume="q > 1").verdict == "confirmed"
    assert check(fed("b*S^q*I", q=power), "R0", "b*L/(m*g)").verdict == "refuted"


def test_a_power_of_zero_needs_a_positive_exponent():
    model = fed("b*S*I/(1 + I^q)")
    assert check(model, "R0", "b*L/(m*g)").verdict == "confirmed"
    assert check(model, "R0", "b*L/(m*g)", assume="q >= 0").verdict == "undecided"
    assert check(model, "R0", "b*L/(2*m*g)", assume="q = 0").verdict == "confirmed"
    assert check(fed("b*S*I*I^(q - 1)", q=2), "R0", 0).verdict == "undecided"


@pytest.mark.parametrize("deaths", [0.25, 0.5])
def test_births_balance_deaths_only_by_an_assumption(deaths):
    text = "-> S: n*(S + I); S -> I: b*S*I/(S + I); I -> S: g*I; S ->: d*S; I ->: d*I"
    model = flows(text, "I", parameters={"n": 0.25, "d": deaths})
    finding = check(model, "threshold", "b < g + n", at="disease_free")
    assert (finding.verdict, 'assume = "d = n"' in finding.reason) == ("undecided", True)
    assert check(model, "R0", "b/(g + n)", assume="d = n").verdict == "confirmed"
    # Under standard incidence R0 is the same at any size, and needs no balance.
    assert [check(model, "R0", f"b/(g + {rate})").verdict for rate in "dn"] == ["confirmed", "refuted"]
    crowding = flows(text.replace("/(S + I)", ""), "I", {"S": 0.9}, parameters={"n": 0.25, "d": deaths})
    assert 'assume = "d = n"' in check(crowding, "R0", "b/(g + d)").reason


def test_of_two_populations_the_one_in_head_counts_is_named_first():
    model = flows("S -> I: b*S*Y; I -> S: g*I; X -> Y: c*X*I; Y -> X: m*Y", "I Y", {"S": 0.9, "X": 50})
    finding = check(model, "R0", "sqrt(b*c*N/(g*m))", symbols=["N"])
    assert (finding.verdict, finding.assumptions) == ("confirmed", ("I + S = 1", "X + Y = N"))


def test_a_parameter_that_is_zero_in_the_file_is_still_positive():
    assert (
        check(fed(more="; -> I: c", c=0), "threshold", "b*L < m*g", at="disease_free").verdict == "undecided"
    )
    leaking = flows("S -> I: b*S*I; I -> S: g*I; I ->: a*I", "I", {"S": 0.9}, parameters={"a": 0})
    assert check(leaking, "identity", "I = 1 - g/b", at="endemic").verdict != "confirmed"
    assert check(leaking, "identity", "I = 1 - g/b", at="endemic", assume="a = 0").verdict == "confirmed"


@pytest.mark.parametrize("growth", [0.1, 5])
def test_the_disease_free_state_does_not_depend_on_the_values(growth):
    model = flows(
        "-> S: r*S*(1 - S/K); S ->: m*S; S -> I: b*S*I; I ->: g*I", "I", parameters={"r": growth, "m": 1}
    )
    assert check(model, "R0", "b*K*(1 - m/r)/g").verdict == "confirmed"


def test_a_claim_in_shares_is_never_refuted_by_head_counts():
    shares, counts = closed([0.75, 0.25]), closed([30, 10])
    assert check(shares, "R0", "b/g").reason.endswith("assuming I + S = 1")
    finding = check(counts, "R0", "b/g")
    assert (finding.verdict, 'assume = "I + S = 1"' in finding.reason) == ("undecided", True)
    assert check(counts, "R0", "b/g", assume="S + I = 1").verdict == "confirmed"
    assert check(shares, "R0", "b/g", assume="S + I = 2*b").verdict == "refuted"
    for model in (shares, counts):
        assert check(model, "R0", "b*N/g", symbols=["N"]).verdict == "confirmed"
        assert check(model, "R0", "2*b/g").verdict == "refuted"
    assert Scope(shares, (), shares=False).generation.disease_free["S"] == sp.Symbol("N")


def test_a_size_is_a_parameter_only_if_something_ties_them():
    assert check(closed([30, 10], "b*S*I/K", K=40), "R0", "b/g").reason.endswith("assuming I + S = K")
    assert check(closed([30, 10], "b*S*I/K", K=41), "R0", "b/g").verdict == "undecided"
    assert check(closed(["K - 1", 1], K=40), "R0", "b*K/g").verdict == "confirmed"
    assert check(closed(["40 - K", "K"], K=20), "R0", "b*K/g").verdict != "confirmed"


def test_an_equilibrium_lies_on_its_total():
    model = closed([0.75, 0.25])
    assert check(model, "equilibrium", {"S": 2, "I": 0}).verdict == "refuted"
    assert check(model, "equilibrium", {"S": "g/b", "I": 3}).verdict == "refuted"
    assert "only if 1 - g/b > 0" in check(model, "equilibrium", {"S": "g/b", "I": "1 - g/b"}).reason
    assert check(model, "equilibrium", {"S": "c", "I": 0}, symbols=["c"]).assumptions == ("I + S = c",)
    elsewhere = check(model, "eigenvalue", "2*b - g", at={"S": 2, "I": 0})
    assert (elsewhere.verdict, elsewhere.assumptions) == ("confirmed", ())


def test_a_counter_that_is_given_must_rest_too():
    model, point = fed(more="; -> C: g*I"), {"S": "g/b", "I": "L/g - m/b"}
    assert check(model, "equilibrium", point).verdict == "confirmed"
    assert check(model, "equilibrium", point | {"C": 1}).verdict == "refuted"


def test_a_witness_lies_on_the_total():
    model = closed([0.75, 0.25])
    assert check(model, "inequality", "R0*S <= b/g").verdict == "confirmed"
    values = check(model, "inequality", "R0*S < b/(9*g)").witness.values
    assert (values["S"] + values["I"], min(values["S"], values["I"]) >= 0) == (1, True)


@pytest.mark.parametrize("order", ["SIWF", "WFSI", "FIWS"])
def test_overlapping_totals_have_positive_weights(order):
    model = wards(order)
    assert set(map(str, conserved_sums(model, model))) == {"F + W", "I + S + W"}
    assert check(model, "threshold", "R0 < 1", at="disease_free").verdict == "confirmed"
    assert check(model, "R0", "b*N/(g + a*N_0)", symbols=["N", "N_0"]).verdict != "refuted"


def test_overlapping_totals_are_solved_together():
    a, b, c = sp.symbols("a b c")
    for order in itertools.permutations([a, b, c]):
        solved = solved_for([(a + b, sp.S(3)), (b + 2 * c, sp.S(5))], order)
        assert [sp.expand(e.xreplace(solved)) for e in (a + b, b + 2 * c)] == [3, 5]


@pytest.mark.parametrize("order", ["SIR", "RIS"])
def test_the_state_taken_from_a_total_does_not_depend_on_the_order(order):
    rates = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
    model = ec.Model.from_equations(
        {s: rates[s] for s in order}, parameters={"b": 2, "g": 1, "w": 1}, infected=["I"]
    )
    assert check(model, "jacobian", "b*S - g", states=["I"]).verdict == "confirmed"


@pytest.mark.parametrize(
    "factor",
    [
        "(2 - step(t - k))",
        "if_else(t <= 3, 1, 5)",
        "if_else(t = 3, 2, 1)",
        "(1 + floor(t))",
        "(1 + step(t - 1)*step(2*t - 2))",
        "sqrt(k - 1)",
        "(t^2 - 4)/((t - 2)*(t + 2))",
    ],
)
def test_a_solution_is_continuous_finite_and_real(factor):
    assert check(ode({"x": "-k*x"}, k=2), "solution", f"{factor}*exp(-k*t)").verdict == "undecided"


@pytest.mark.parametrize(
    "curve", ["exp(-k*(t - T)*step(t - T))", "exp(-k*max(t - T, 0))", "if_else(t < T, 1, exp(k*(T - t)))"]
)
def test_a_solution_may_have_a_corner(curve):
    assert check(ode({"x": "-k*x*step(t - T)"}, k=1, T=1), "solution", curve).verdict == "confirmed"


def test_a_solution_has_no_pole_in_time():
    assert "only while" in check(ode({"x": "k*x^2"}, k=1), "solution", "1/(1 - k*t)").reason
    assert check(ode({"x": "-k*x^2"}, k=1), "solution", "1/(1 + k*t)").verdict == "confirmed"
    driven = check(ode({"x": "exp(-a*t) - b*x"}, a=1, b=2), "solution", "exp(-a*t)/(b - a)")
    assert (driven.verdict, "wherever -a + b != 0" in driven.reason) == ("confirmed", True)


def test_a_critical_value_can_be_taken():
    model, keys = fed("b*S*I", "; I ->: h*I"), {"parameter": "h"}
    assert "only if" in check(model, "critical_value", "b*L/m - g", **keys).reason
    never = check(model, "critical_value", "b*L/m - g", assume="b*L < g*m", **keys)
    assert (never.verdict, never.witness.figures["claimed h"] < 0) == ("refuted", True)
    assert check(model, "critical_value", "m*(g + h)/L", parameter="b").reason == "R0 is 1 there"


def test_zero_eigenvalues_are_excused_only_by_totals_and_continua():
    model = ode({"x": "k*(y - x)", "y": "k*(x - y)", "z": "z^2"}, {"x": 0.5, "y": 0.5, "z": 0.01}, k=1)
    assert ec.simulate(model, 50).final["z"] > 0.019
    assert check(model, "threshold", "k > 0", at={"x": "1/2", "y": "1/2", "z": 0}).verdict == "undecided"
    assert "not asymptotically" in check(ec.load("sir"), "threshold", "R0 < 1", at="disease_free").reason
    end = check(ode({"x": "-a*x - x^3"}, a=1), "threshold", "a > -1", at={"x": 0}, assume="a >= 0")
    assert (end.verdict, "a = 0" in end.reason) == ("undecided", True)


def test_a_threshold_that_is_all_boundary_says_nothing():
    assert check(fed(), "threshold", "S > g/b", at="endemic").verdict == "undecided"
    assert check(fed(), "threshold", "max(0, R0 - 2) > 0", at="endemic").verdict != "confirmed"


def test_a_rate_with_a_corner_has_no_jacobian_there():
    assert check(ode({"x": "k*abs(x) - x"}, k=2), "threshold", "k > 0", at={"x": 0}).verdict == "undecided"


def test_a_formula_for_one_of_several_equilibria_says_so():
    model = ec.Model.from_equations(
        {"I": "I*(a - I)*(I - c)"},
        parameters={"a": 1, "c": 2},
        infected=["I"],
        new_infections={"I": "(a + c)*I^2"},
    )
    assert "at one endemic equilibrium" in check(model, "eigenvalue", "a*(c - a)", at="endemic").reason


def test_poles_and_logarithms_stand_in_the_first_line():
    finding = check(SEIR, "inequality", "1/(beta - mu)^2 > 0")
    assert "wherever beta - mu != 0, assuming u = 0" in " ".join(str(finding).split())
    assert "wherever L*b*(1 - p)/(g*m) >= 0" in check(fed("(1 - p)*b*S*I"), "R0", "(1 - p)*b*L/(g*m)").reason
    assert "beta - mu > 0" in check(SEIR, "identity", "log((beta - mu)^2) = 2*log(beta - mu)").reason
    assert check(SEIR, "identity", "((beta - mu)^2)^gamma = ((mu - beta)^gamma)^2").verdict != "refuted"


def test_an_assumption_on_a_root_keeps_the_root_real():
    assert check(SEIR, "inequality", "beta >= mu", assume="sqrt(beta - mu) < 1").verdict == "confirmed"
    assert check(SEIR, "inequality", "beta > mu", assume="(beta - mu)*sqrt(gamma) < 1").verdict == "refuted"


def test_a_control_minimises_the_hamiltonian():
    law = "S*(lambda_S - lambda_R)/2"
    assert "greatest" in check(SEIR, "control", f"-{law}", cost="I - u^2").reason
    assert "within limits" in check(SEIR, "control", f"max({law}, 0)", cost="I + u^2").reason
    assert (
        check(SEIR, "control", f"max(min({law}, 1), 0)", cost="I + u^2").reason
        == "it minimises the Hamiltonian"
    )
    assert check(SEIR, "control", f"max(min({law}, 2), 0)", cost="I + u^2").verdict == "refuted"
    assert check(SEIR, "control", f"min(max(2*{law}, 0), 2)/2", cost="I + u^2").verdict != "refuted"


def test_coupled_controls_cannot_be_clipped_one_by_one():
    limits = {"value": 0, "range": [0, 1]}
    model = ec.Model.from_dict(
        {"states": {"x": 1}, "inputs": {"u": limits, "v": limits}, "equations": {"x": "-u"}}
    )
    cost, laws = "u^2 + v^2 - u*v", {"u": "2*lambda_x/3", "v": "lambda_x/3"}
    grid = np.linspace(0, 1, 101)  # at lambda = 3 the clipped laws give u = v = 1
    assert grid[np.argmin(1 + grid**2 - grid)] == 0.5
    assert check(model, "control", laws, cost=cost).verdict == "confirmed"
    clipped = {name: f"min(max({law}, 0), 1)" for name, law in laws.items()}
    assert "coupled" in check(model, "control", clipped, cost=cost).reason


@pytest.mark.parametrize(
    "step", ["{0}*({0} + 1)", "max({0} + gamma, mu*{0})", "if_else({0} < mu, mu, 1) + 1"]
)
def test_definitions_that_blow_up_are_refused_on_reading(step):
    nested = {"a0": "beta"} | {f"a{n + 1}": step.format(f"a{n}") for n in range(80)}
    with pytest.raises(ec.InputError, match="past the limit"):
        ec.Claims(SEIR, [{"kind": "inequality", "value": "a80 > 0"}], definitions=nested)


def test_the_conditions_say_what_they_rest_on():
    result = ec.check_conditions(closed([0.75, 0.25]), domain="I <= 2", time_limit=600)
    assert "Proved, assuming I <= 2, I + S = 1." in str(result)
    assert (result["A1"].reason, result["A5"].reason) == ("assuming I <= 2", "assuming I + S = 1")


def test_the_conditions_do_not_take_a_power_of_zero_for_zero():
    model = fed("b*S*I^q", q=1)
    assert ec.check_conditions(model, time_limit=600)["A4"].verdict == "proved"
    result = ec.check_conditions(model, assume="q >= 0", time_limit=600)
    assert {result[name].verdict for name in ("positivity", "A4", "A5")} == {"undecided"}


def test_extinction_is_an_equilibrium_but_not_the_disease_free_one():
    rates = {"S": "r*S*(1 - S/K) - b*S*I", "I": "b*S*I - g*I"}
    model = ec.Model.from_equations(rates, parameters=dict.fromkeys("rKbg", 1), infected=["I"])
    origin = {"kind": "equilibrium", "value": {"S": "0", "I": "0"}}
    claims = [origin, origin | {"at": "disease_free"}, origin | {"at": "disease_free", "value": ["K", "0"]}]
    findings = ec.verify(ec.Claims(model, claims), time_limit=900)
    assert [finding.verdict for finding in findings] == ["confirmed", "refuted", "confirmed"]
