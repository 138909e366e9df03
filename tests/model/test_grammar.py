import math

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.core.printing import to_text
from epicontrol.model.algebra import exact
from epicontrol.model.grammar import parse, parse_relations
from epicontrol.model.numeric import numeric, start_point
from epicontrol.numerics.nlp import Evaluator
from epicontrol.report.mathematics import as_text

NAMES = {"a", "b", "S", "I", "E", "N", "Q", "beta", "gamma", "lambda", "β", "μ", "e"}


def value(text, **parameters):
    model = ec.Model.from_equations({"x": text}, parameters=parameters, initial={"x": 0})
    return Evaluator(numeric(model).rhs)(0, *start_point(model))[0]


@pytest.mark.parametrize("name", sorted(NAMES))
def test_no_name_is_a_constant_of_sympy(name):
    assert parse(f"b*{name}*{name}", NAMES) == sp.Symbol("b") * sp.Symbol(name) ** 2


def test_a_parameter_named_e_is_not_eulers_number():
    assert value("e*exp(1)", e=2) == pytest.approx(5.43656, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("3 − 2×a", -1),
        ("a² · 1.5e-1", 0.6),
        ("min(a, 1, 3) + max(a, 1)", 3),
        ("mod(-a, 7)", 5),
        ("step(a - 2) + step(-a)", 1),
        ("if_else(1 < a <= 2, 10, 20)", 10),
        ("sqrt(a)*ln(a)*cos(pi*a)", math.sqrt(2) * math.log(2)),
    ],
)
def test_values(text, expected):
    assert value(text, a=2) == pytest.approx(expected)


def test_decimals_are_exact():
    assert parse("0.1 + 0.2 - 0.3", ()) == 0


def test_the_micro_sign_is_mu():
    assert parse("\u00b5", NAMES) == sp.Symbol("μ")


def test_a_chain_of_comparisons():
    assert [r.operator for r in parse_relations("0 < a ≤ 1", NAMES)] == ["<", "<="]


def test_sympy_expressions_lose_their_assumptions():
    assert parse(0.5 * sp.Symbol("I", positive=True), NAMES) == sp.Symbol("I") / 2


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("2 beta S", r"2\*beta"),
        ("betaS", r"beta\*S"),
        ("bta*S", "Did you mean 'beta'"),
        ("gamma(1 - a)", r"gamma\*\("),
        ("__import__('os').system('true')", "not mathematics"),
        ("\beta*S", "LaTeX"),
        ("S.real", "not mathematics"),
        ("0,5*S", "with a point"),
        ("(a + b", "brackets"),
        ("1/0", "division by zero"),
        ("log(-1)", "not a finite real"),
        ("9^9^9", "too large"),
        ("((a^999)^999)^999", "too large"),
        ("1e999999999", "limits"),
        ("(" * 500 + "a" + ")" * 500, "nesting"),
        ("a+" * 60_000 + "a", "longer than the limit"),
        (sp.I * sp.Symbol("a"), "imaginary unit"),
        (sp.Function("f")(sp.Symbol("a")), "unknown function"),
    ],
    ids=lambda part: str(part)[:20],
)
def test_errors_name_the_cause(text, says):
    with pytest.raises(ec.InputError, match=says):
        parse(text, NAMES)


PIECES = [
    *"ab9120.e+-*/^(), <−²",
    "exp(",
    "log(",
    "sqrt(",
    "min(",
    "mod(",
    "if_else(",
    "gamma(",
    "1e307",
    "999",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        expression = parse(text, {"a", "b"})
    except ec.InputError as error:
        remedy = error.remedy
    else:
        remedy = not expression.has(sp.zoo, sp.nan, sp.oo, sp.I)
    assert remedy


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "S", "2", "0.35", "7"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*"), inner).map(lambda parts: "({} {} {})".format(*parts))
        | st.tuples(inner, inner).map(lambda parts: "{}/(1 + ({})**2)".format(*parts))
        | inner.map("sin({})".format)
        | inner.map("(-{})".format)
    ),
    max_leaves=10,
)


@settings(max_examples=150)
@given(EXPRESSIONS)
def test_python_agrees_and_both_printers_read_back(text):
    point = {"a": 0.7, "b": 1.9, "S": 0.3}
    expected = eval(text, {"sin": math.sin}, point)
    for spelling in (text, to_text(parse(text, NAMES)), as_text(parse(text, NAMES))):
        assert value(spelling, **point) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(st.floats(-1e300, 1e300))
def test_a_float_survives_being_made_exact(number):
    assert exact(number).p / exact(number).q == number
