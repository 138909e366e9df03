import json
import math
import pickle

import pytest
import sympy as sp

import epicontrol as ec
from tests.analysis.builders import at_values, births_and_deaths, equations, same, with_incidence
from tests.cases import CASES, SETTINGS


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(("name", "setting"), SETTINGS)
def test_published_values(name, setting, given):
    value = ec.reproduction_number(CASES[name].model(setting, given)).value
    assert value == pytest.approx(CASES[name].sets[setting].r0, rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_published_formulas_and_inferred_infections(name):
    model = CASES[name].model(given=False)
    result = ec.reproduction_number(model, time_limit=120)
    assert same(result.expression, CASES[name].r0)
    for state, rate in CASES[name].new_infections.items():
        assert sp.cancel(result.new_infections[state] - model.expression(rate)) == 0


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("sis", "beta/gamma"),
        ("sir", "beta/gamma"),
        ("sirs", "beta/gamma"),
        ("sird", "beta/(delta + gamma)"),
        ("seir", "beta*sigma/((gamma + mu)*(mu + sigma))"),
        ("sir_vital", "beta/(alpha + gamma + mu)"),
        ("sairs", "rho*(c1*r2 + r1*(a2 + c2 + mu))/(mu*(a1 + c1 + mu)*(a2 + c2 + mu))"),
    ],
)
def test_the_catalogue_reads_as_it_is_printed(name, formula):
    model = ec.load(name)
    result = ec.reproduction_number(model, time_limit=120)
    assert str(result.expression) == formula
    assert float(result) == pytest.approx(at_values(result.expression, model))


def test_the_matrices_of_seir():
    result, (beta, sigma, gamma, mu) = (
        ec.reproduction_number(ec.load("seir")),
        sp.symbols("beta sigma gamma mu"),
    )
    assert result.F.tolist() == [[0, beta], [0, 0]]
    assert result.V.tolist() == [[mu + sigma, 0], [-sigma, mu + gamma]]


def test_a_closed_population_is_wholly_susceptible():
    model = ec.load("saird").with_parameters(r2=0).with_initial(S=2e8, A=1e6, I=1e6, R=9e6, D=1e6)
    result = ec.reproduction_number(model)
    assert (result.value, result.constants) == (pytest.approx(1.5052), {"N": 212e6})
    assert same(result.expression, "r1*N/alpha1 + r2*N*(alpha1 - a1)/(alpha1*alpha2)")
    assert ec.reproduction_number(ec.load("sir").with_initial(S=3e8, I=1, R=1e9)).value == pytest.approx(2)


@pytest.mark.parametrize("initial", [None, {"S": 600, "I": 100, "R": 300, "C": 55}])
def test_a_population_that_is_a_parameter(initial):
    rates = {"S": "-β*S*I/N", "I": "β*S*I/N - γ*I", "R": "γ*I", "C": "β*S*I/N"}
    model = equations(rates, parameters={"β": 0.5, "γ": 0.2, "N": 1000}, initial=initial, infected=["I"])
    result = ec.reproduction_number(model)
    assert (str(result.expression), result.value) == ("β/γ", pytest.approx(2.5))
    assert bool(result.notes) == (initial is None)


def test_each_risk_group_keeps_its_own_people():
    flows = ["S1 -> I: b1*S1*I", "S2 -> I: b2*S2*I", "I -> R: g*I", "R -> I: c*R*I"]
    start = {"S1": 0.2, "S2": 0.6, "I": 0.1, "R": 0.1}
    model = ec.Model.from_flows(
        flows, parameters={"b1": 2, "b2": 1, "c": 5, "g": 1}, initial=start, infected="I"
    )
    result = ec.reproduction_number(model)
    assert result.value == pytest.approx(2 * 0.25 + 0.75)
    assert at_values(result.expression, model, **result.constants) == pytest.approx(1.25)


def test_inputs_stay_symbols_when_they_act_or_are_asked_for():
    model = ec.load("sir_vital")
    vaccinated = "beta*mu/((mu + v)*(alpha + gamma + mu))"
    assert same(ec.reproduction_number(model.with_parameters(v=0.01)).expression, vaccinated)
    assert same(ec.reproduction_number(model, symbols=["v"]).expression, vaccinated)
    with pytest.raises(ec.InputError, match="Did you mean 'mask'"):
        ec.reproduction_number(model, symbols=["masks"])


@pytest.mark.parametrize(
    ("rates", "infected", "formula"),
    [
        ({"I": "a*I*(1 - I) - b*I"}, "I", "a/b"),
        ({"I": "a*I - a*I^2 - b*I"}, "I", "a/b"),
        ({"x": "a*y - a*x*y - b*x", "y": "c*x - c*x*y - m*y"}, "xy", "sqrt(a*c/(b*m))"),
        ({"S": "m*S*(1 - S/c) - a*S*I", "I": "a*S*I - b*I"}, "I", "a*c/b"),
        ({"S": "m - m*S - a*S*I - c*m*I", "I": "a*S*I + c*m*I - b*I"}, "I", "(a + c*m)/b"),
        ({"S": "m - m*S - a*S*I", "I": "a*S*I - c*a*S*I - b*I", "J": "c*a*S*I - b*J"}, "IJ", "a*(1 - c)/b"),
        ({"S": "m - m*S - a*S*B/(c + B)", "I": "a*S*B/(c + B) - b*I", "B": "I - m*B"}, "IB", "a/(b*c*m)"),
        ({"S": "m - m*S - S*(1 - exp(-a*I))", "I": "S*(1 - exp(-a*I)) - b*I"}, "I", "a/b"),
        ({"S": "m - m*S - a*S*I", "I": "a*S*I - b*I - min(c*I, m)"}, "I", "a/(b + c)"),
        ({"S": "m - m*S - a*S*I", "I": "a*S*I - b*I - c*I*Z", "Z": "m - b*Z"}, "I", "a/(b + c*m/b)"),
        ({"S": "-a*S*I", "I": "a*S*I - b*I", "H": "b*I"}, "IH", "a/b"),
    ],
)
def test_infections_are_inferred_from_equations(rates, infected, formula):
    model = equations(rates, parameters={"a": 0.7, "b": 0.3, "c": 0.4, "m": 0.05}, infected=list(infected))
    result = ec.reproduction_number(model, time_limit=120)
    assert same(result.expression, formula)
    assert result.value == pytest.approx(at_values(model.expression(formula), model))


def test_direct_and_vector_routes_give_the_root_of_a_quadratic():
    rates = {"x": "(a*y + d*x)*(1 - x) - r*x", "y": "c*x*(1 - y) - m*y"}
    model = equations(rates, parameters={"a": 1, "c": 2, "d": 3, "r": 4, "m": 5}, infected=["x", "y"])
    assert same(ec.reproduction_number(model).expression, "(d/r + sqrt(d^2/r^2 + 4*a*c/(r*m)))/2")


def test_the_splitting_that_is_given_is_the_one_used():
    case = CASES["virus_in_host"]
    splitting, values = {"I": "beta*T*V", "V": "p*I"}, case.sets["endemic"].parameters
    model = equations(case.equations, parameters=values, infected=["I", "V"], new_infections=splitting)
    assert ec.reproduction_number(model).value == pytest.approx(math.sqrt(case.sets["endemic"].r0))


def test_shedding_is_a_transition_and_infected_births_are_new_infections():
    flows = ["-> S: m", "S -> I: a*S*B", "-> B: x*I", "-> I: q*I", "S ->: m*S", "I ->: g*I", "B ->: d*B"]
    values = {"m": 1, "a": 2, "x": 3, "q": 0.5, "g": 5, "d": 7}
    model = ec.Model.from_flows(
        flows, parameters=values, initial={"S": 1, "I": 0, "B": 1}, infected=["I", "B"]
    )
    assert same(ec.reproduction_number(model).expression, "(a*x/d + q)/g")


@pytest.mark.parametrize(
    ("rates", "given", "message"),
    [
        ({"I": "a*S*I + c*I - b*I"}, None, r"'I\*c' of I' may be a new infection"),
        ({"I": "-b*I"}, None, "no term could be recognized"),
        ({"I": "a*S*I - b*I + c"}, None, "no disease-free state"),
        ({"I": "a*S*I - b*I + c*R", "R": "b*I - c*R"}, None, "list that state among the infected"),
        ({"I": "a*S*I - b*I"}, {"I": "c*S*I/10"}, "multiply even without new infections"),
        ({"I": "a*S*I - b*I"}, {"I": "-a*S*I"}, "negative"),
        ({"I": "a*S*I*(1 + sin(t)) - b*I"}, None, "depend on t"),
    ],
)
def test_a_number_that_would_mislead_is_refused(rates, given, message):
    values = {"a": 0.7, "b": 0.3, "c": 0.1}
    model = equations({"S": "1 - S - a*S*I"} | rates, parameters=values, infected=["I"], new_infections=given)
    with pytest.raises(ec.InputError, match=message):
        ec.reproduction_number(model)


def test_limiting_cases():
    assert ec.reproduction_number(ec.load("si")).value == math.inf
    assert ec.reproduction_number(with_incidence("beta*S*I^p", beta=5, p=2)).expression == 0
    assert same(ec.reproduction_number(ec.load("seir").with_parameters(mu=0)).expression, "beta/gamma")
    with pytest.raises(ec.UndecidedError, match="no derivative"):
        ec.reproduction_number(with_incidence("S*sqrt(I)"))
    with pytest.raises(ec.InputError, match="names none"):
        ec.reproduction_number(equations({"x": "-x"}))
    with pytest.raises(ec.InputError, match="not a model"):
        ec.reproduction_number("seir")


@pytest.mark.parametrize("deaths", [0.005, 0.02])
def test_a_population_with_no_equilibrium_says_so(deaths):
    result = ec.reproduction_number(births_and_deaths(deaths))
    assert result.value == pytest.approx(0.5 / (0.2 + deaths))
    assert "no equilibrium" in result.notes[0]


def test_the_effective_number():
    result = ec.reproduction_number(ec.load("sir"), at={"S": 0.6, "R": 0.4})
    assert result.value == pytest.approx(1.2)
    assert same(result.expression, "beta*S/(gamma*(S + R))")
    with pytest.raises(ec.InputError, match="nobody is infected"):
        ec.reproduction_number(ec.load("sir"), at="initial")


def test_a_caputo_model_keeps_its_number_when_a_time_constant_mends_the_units():
    result = ec.reproduction_number(ec.fractional(ec.load("seir"), 0.9, tau=1.94), time_limit=120)
    assert result.value == pytest.approx(3.958662, rel=1e-6)
    assert same(result.expression, "beta*sigma/((gamma + mu)*(mu + sigma))")


def test_without_time_for_algebra_the_value_stands():
    result = ec.reproduction_number(ec.load("seir"), time_limit=1e-9)
    assert (result.expression, result.F[0, 1]) == (None, pytest.approx(0.3))
    assert "did not finish" in str(result)


def test_display():
    result = pickle.loads(pickle.dumps(ec.reproduction_number(CASES["two_strain_superinfection"].model())))
    assert "R0_2 = beta2/(b + gamma2)" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["F"] == [["beta1", "0"], ["0", "beta2"]]
