"""Each kind of claim: the true one confirmed, a slip refuted with numbers that really differ."""

import json
import pickle
import re

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.model.grammar import parse
from tests.cases import CASES
from tests.proof.global_models import MODELS, flows

SEIR = ec.load("seir")
CUBIC = "z^3 + (mu*R0 + 2*mu + sigma + gamma)*z^2 + mu*R0*(2*mu + sigma + gamma)*z + mu*(R0 - 1)*a*b"
ROOT = "sqrt((sigma - gamma)^2 + 4*beta*sigma)"
SHORT = {"a": "mu + sigma", "b": "mu + gamma"}


def check(model, kind, value, time_limit=120, symbols=(), **keys):
    claims = ec.Claims(model, [{"kind": kind, "value": value, **keys}], symbols=symbols)
    return ec.verify(claims, time_limit=time_limit)[0]


def same(expression, text):
    names = set(re.findall(r"\w+", text))
    return sp.simplify(expression - parse(text, names - {"sqrt", "exp"})) == 0


@pytest.mark.parametrize(
    ("kind", "keys", "true", "false", "right"),
    [
        ("R0", {}, "beta*sigma/(a*b)", "beta/b", "beta*sigma/((mu + sigma)*(mu + gamma))"),
        (
            "equilibrium",
            {"at": "endemic", "state": "S"},
            "1/R0",
            "R0",
            "(mu + sigma)*(mu + gamma)/(beta*sigma)",
        ),
        ("equilibrium", {}, ["mu/(mu + u)", 0, 0, "u/(mu + u)"], ["mu/(mu + u)", 0, 0, 0], "u/(mu + u)"),
        ("jacobian", {"row": "E", "column": 3}, "beta*S", "beta", "beta*S"),
        ("jacobian", {"column": "R"}, [0, 0, 0, "-mu"], [0, 0, 0, "mu"], "-mu"),
        (
            "jacobian",
            {"at": "disease_free", "states": ["E", "I"]},
            [["-a", "beta"], ["sigma", "-b"]],
            [["-a", "sigma"], ["beta", "-b"]],
            "beta",
        ),
        ("eigenvalue", {"at": "disease_free"}, f"({ROOT} - a - b)/2", f"({ROOT} - a)/2", None),
        ("eigenvalue", {"at": "disease_free"}, ["-mu", "-mu"], ["-mu", "-mu", "-mu"], None),
        ("eigenvalue_sum", {"at": "endemic"}, "-(mu*R0 + a + b + mu)", "-(mu*R0 + a + b)", None),
        ("eigenvalue_product", {"at": "disease_free"}, "mu^2*a*b*(1 - R0)", "mu^2*a*b*(R0 - 1)", None),
        (
            "characteristic_polynomial",
            {"at": "endemic", "variable": "z", "states": ["S", "E", "I"]},
            f"-({CUBIC})",
            CUBIC.replace("(R0 - 1)", "R0"),
            None,
        ),
        ("critical_value", {"parameter": "u"}, "mu*(beta*sigma/(a*b) - 1)", "1 - a*b/(beta*sigma)", None),
        ("threshold", {"at": "disease_free"}, "beta*sigma < a*b", "beta < b", None),
        ("threshold", {"at": "disease_free", "converse": False}, "beta < b", "beta < 2*b", None),
        ("threshold", {"at": "endemic", "property": "exists"}, "R0 > 1", "R0 > 1.000001", None),
        ("costate", {"cost": "I + u^2", "state": "E"}, "a*lambda_E - sigma*lambda_I", "a*lambda_E", None),
        ("control", {"cost": "I + u^2"}, "S*(lambda_S - lambda_R)/2", "S*(lambda_S - lambda_R)", None),
        ("identity", {"at": "endemic"}, "S + E + I + R = 1", "S + I + R = 1", None),
        ("inequality", {"at": "endemic"}, "0 < I < mu/b", "I < E", None),
        ("lyapunov", {"at": "disease_free"}, "sigma*E + a*I", "E + I", "E + (mu + sigma)*I/sigma"),
    ],
)
def test_the_true_claim_is_confirmed_and_the_slip_refuted(kind, keys, true, false, right):
    tables = [{"kind": kind, "value": value, **keys} for value in (true, false)]
    report = ec.verify(ec.Claims(SEIR, tables, definitions=SHORT), time_limit=300)
    assert [finding.verdict for finding in report] == ["confirmed", "refuted"]
    assert report[1].witness.values["mu"] > 0
    assert right is None or same(report[1].expected, right)
    assert "Witness" in str(report)
    assert json.loads(json.dumps(report.to_dict()))["verdict"] == "refuted"


def test_a_witness_agrees_with_the_numerical_eigenvalues():
    finding = check(SEIR, "eigenvalue_sum", "-mu", at="endemic")
    assert finding.witness.values["beta"] == sp.Rational(3, 10)
    eigenvalues = ec.equilibria(SEIR)["endemic"].eigenvalues
    assert finding.witness.figures == pytest.approx({"claimed": -0.001, "right": np.sum(eigenvalues).real})
    assert pickle.loads(pickle.dumps(finding)).expected == finding.expected


def test_what_is_right_only_at_the_models_own_values_is_refuted():
    finding = check(SEIR, "R0", "0.3*sigma/((mu + sigma)*(mu + gamma))")
    assert finding.verdict == "refuted"
    assert finding.witness.values["beta"] != sp.Rational(3, 10)


def test_an_input_rests_unless_the_claim_names_it():
    resting, named = (
        check(SEIR, "R0", "beta*sigma/((mu + sigma)*(mu + gamma))", assume=a) for a in ([], "u > 0")
    )
    assert (resting.verdict, resting.assumptions, named.verdict) == ("confirmed", ("u = 0",), "refuted")


@pytest.mark.parametrize("name", CASES)
def test_published_reproduction_numbers_and_disease_free_states(name):
    case = CASES[name]
    tables = [{"kind": "R0", "value": case.r0}, {"kind": "equilibrium", "value": case.disease_free}]
    assert ec.verify(ec.Claims(case.model(), tables), time_limit=300).verdict == "confirmed"


def test_the_classical_malaria_number_is_named_as_the_square():
    model = CASES["ross_macdonald"].model()
    assert "square of" in check(model, "R0", "m*a^2*b*c/(r*mu)").reason
    assert check(model, "threshold", "m*a^2*b*c < r*mu", at="disease_free").verdict == "confirmed"
    assert check(model, "threshold", "R0 > 1", at="endemic").verdict == "confirmed"


def test_a_backward_bifurcation_refutes_the_usual_threshold():
    model = CASES["sis_vaccination"].model()
    finding = check(model, "threshold", "R0 > 1", at="endemic", property="exists", time_limit=600)
    witness = model.with_parameters({name: finding.witness.values[name] for name in model.parameters})
    assert ec.reproduction_number(witness).value < 1
    assert [point.kind for point in ec.equilibria(witness)].count("endemic") == 2
    assert check(model, "identity", "S + sigma*V = (mu + gamma)/beta", at="endemic").verdict == "confirmed"


def test_thresholds_that_need_no_formula():
    assert check(MODELS["two_groups"](), "threshold", "R0 < 1", at="disease_free").verdict == "confirmed"
    assert check(MODELS["two_groups"](), "threshold", "R0 < 2", at="disease_free").verdict == "refuted"


def test_a_boundary_equilibrium_is_not_taken_for_the_endemic_one():
    model, level = CASES["two_strain_superinfection"].model(), "(b + gamma2)/beta2"
    assert check(model, "equilibrium", [level, 0, f"1 - {level}"]).verdict == "confirmed"
    assert check(model, "equilibrium", [level, 0, f"1 - {level}"], at="endemic").verdict == "refuted"
    assert "not zero" in check(model, "equilibrium", [level, 0, f"1 + {level}"]).reason
    assert check(ec.load("sir"), "equilibrium", "1/R0", at="endemic", state="S").verdict == "undecided"


def test_a_root_of_a_quadratic_is_confirmed_and_the_other_refuted():
    model = flows("-> S: L; S -> I: b*S*I; I ->: g*I + c*I^2; S ->: m*S", "I")
    root = "(-(g*b + c*m) {} sqrt((g*b - c*m)^2 + 4*b^2*c*L))/(2*b*c)"
    verdicts = [check(model, "equilibrium", root.format(s), at="endemic", state="I").verdict for s in "+-"]
    assert verdicts == ["confirmed", "refuted"]


def test_complex_eigenvalues_and_spirals():
    model, at = (
        ec.Model.from_equations({"x": "y", "y": "-k*x - c*y"}, parameters={"k": 4, "c": 1}),
        {"x": 0, "y": 0},
    )
    pair = ["(-c + sqrt(c^2 - 4*k))/2", "-c/2 - sqrt(c^2/4 - k)"]
    assert check(model, "eigenvalue", pair, at=at).verdict == "confirmed"
    assert (
        check(model, "eigenvalue", "-c/2 + sqrt(c^2 - k)", at=at).witness.figures["nearest eigenvalue"].imag
    )
    assert check(model, "threshold", "c^2 < 4*k", at=at, property="spiral").verdict == "confirmed"


def test_a_constant_total_turns_the_population_into_a_constant():
    model = MODELS["head_counts"]()
    assert check(model, "equilibrium", "N/R0", at="endemic", state="S").verdict == "confirmed"
    assert (
        check(model, "jacobian", "beta*S/N", row="E", column="I", states=["S", "E", "I"]).verdict
        == "confirmed"
    )
    assert check(model, "jacobian", "beta*S/N", row="E", column="I").verdict == "refuted"


def test_solutions_with_time_varying_rates_and_a_wrong_start():
    model = ec.Model.from_equations({"x": "-k*(1 + cos(t))*x"}, parameters={"k": 1})
    curve, start = "x0*exp(-k*t)/exp(k*sin(t))", {"initial": {"x": "x0"}, "symbols": ["x0"]}
    assert check(model, "solution", curve, **start).verdict == "confirmed"
    assert "x(0)" in check(model, "solution", f"2*{curve}", **start).reason


def test_the_right_logistic_curve_is_offered():
    finding = check(ec.load("si"), "solution", "I0*exp(beta*t)", state="I", symbols="I0")
    assert same(finding.expected, "I0/(I0 + (1 - I0)*exp(-beta*t))")


@pytest.mark.parametrize(
    ("identity", "assume", "verdict"),
    [
        ("sqrt((beta - gamma)^2) = beta - gamma", [], "refuted"),
        ("sqrt((beta - gamma)^2) = beta - gamma", "beta > gamma", "confirmed"),
        ("sqrt(8*beta/gamma) = 2*sqrt(2)*sqrt(beta*gamma)/gamma", [], "confirmed"),
        (
            "sqrt(beta - mu)*sqrt(gamma - mu) = sqrt((beta - mu)*(gamma - mu))",
            ["beta > mu", "gamma > mu"],
            "confirmed",
        ),
        ("log(4*beta/gamma) = log(beta) - log(gamma/2) + log(2)", [], "confirmed"),
        ("sin(beta)^2 + cos(beta)^2 = 1", [], "confirmed"),
        ("beta^(gamma + 1) = beta*beta^gamma", [], "confirmed"),
        ("max(beta, gamma) = beta", [], "refuted"),
        ("max(beta, gamma) = beta", "beta >= 2*gamma", "confirmed"),
        ("exp(beta) = exp(beta)*(1 + 1e-25)", [], "refuted"),
        ("beta = gamma", "1000 < beta < 1000.001", "refuted"),
        ("min(beta, 1e30) = beta", [], "undecided"),
        ("sqrt(-beta) = sqrt(-beta)", [], "undecided"),
        ("tanh(1e9*beta) = 1", "beta > 1", "undecided"),
        ("1/u = 1/u", "u = 0", "undecided"),
    ],
)
def test_identities_are_exact_and_samples_never_confirm(identity, assume, verdict):
    assert check(SEIR, "identity", identity, assume=assume).verdict == verdict


@settings(max_examples=12, deadline=None)
@given(st.lists(st.integers(-3, 3), min_size=4, max_size=4), st.integers(-1, 1))
def test_an_expanded_product_is_confirmed_just_if_nothing_was_added(numbers, slip):
    beta, mu, s = sp.symbols("beta mu S")
    product = (numbers[0] * beta + numbers[1] * sp.sqrt(mu)) * (numbers[2] * sp.exp(s) + numbers[3] / mu) ** 2
    claim = sp.Eq(product, sp.expand(product) + slip * beta / 10**9, evaluate=False)
    assert check(SEIR, "identity", claim).verdict == ("refuted" if slip else "confirmed")


def test_a_spent_time_limit_is_undecided():
    finding = check(ec.load("sairs"), "threshold", "R0 > 1", at="endemic", time_limit=1e-4)
    assert (finding.verdict, "time limit" in finding.reason) == ("undecided", True)


def test_a_threshold_is_not_confirmed_where_the_disease_free_state_is_negative():
    model = flows(
        "-> S: r*S*(1 - S/K); S ->: m*S; S -> E: b*S*I; E -> I: e*E; I -> R: g*I;"
        "R ->: m*R; R -> Q: k*R; Q ->: m*Q",
        "E I",
    ).with_parameters(r=2, m=1)
    values = check(model, "threshold", "R0 < 1", at="disease_free").witness.values
    assert values["r"] <= values["m"]
    assert check(model, "threshold", "R0 < 1", at="disease_free", assume="r > m").verdict == "confirmed"


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("exp(beta) > 1/2", "confirmed"),
        ("2^beta > 3", "refuted"),
        ("(beta + 1e10)*(beta + 3e10) > 0", "confirmed"),
    ],
)
def test_inequalities_of_powers_and_of_large_numbers(text, verdict):
    assert check(SEIR, "inequality", text).verdict == verdict


def test_an_assumption_can_include_zero():
    assert check(SEIR, "inequality", "mu > 0", assume="mu >= 0").witness.values["mu"] == 0
    assert check(SEIR, "threshold", "R0 > 1", at="endemic", assume="0 <= mu").verdict != "confirmed"
