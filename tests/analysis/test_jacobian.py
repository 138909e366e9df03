import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from tests.analysis.builders import at_values, equations, same, with_incidence
from tests.cases import CASES

R0 = sp.Symbol("R0")


def test_the_general_jacobian_keeps_states_and_inputs():
    model = ec.load("sir")
    plain = sp.Matrix(list(model.equations.values())).jacobian(sp.symbols("S I R"))
    assert (ec.jacobian(model) - plain).applyfunc(sp.cancel).is_zero_matrix


@pytest.mark.parametrize("name", ["sis_vaccination", "ross_macdonald", "virus_in_host"])
def test_the_closed_form_has_the_published_eigenvalues(name):
    model, expected = CASES[name].model(), next(iter(CASES[name].sets.values())).equilibria[-1]
    matrix = [
        [at_values(entry, model) for entry in row]
        for row in ec.jacobian(model, "endemic", time_limit=120).tolist()
    ]
    np.testing.assert_allclose(np.poly(matrix), np.poly(expected.eigenvalues), rtol=1e-8)
    polynomial = ec.characteristic_polynomial(model, "endemic", time_limit=120)
    np.testing.assert_allclose(
        [at_values(c, model) for c in polynomial.coefficients], polynomial.values, rtol=1e-8
    )
    np.testing.assert_allclose(polynomial.values, np.poly(expected.eigenvalues), rtol=1e-8)


def test_points_in_every_form():
    model = ec.load("sis")
    assert ec.jacobian(model, {"S": 0.5, "I": 0.5}) == ec.jacobian(model, np.array([0.5, 0.5]))
    assert ec.jacobian(model, "initial") == ec.jacobian(model, {"S": "99/100", "I": 0.01})
    assert ec.jacobian(model, {"S": "gamma/beta", "I": "1 - gamma/beta"}) == ec.jacobian(model, "endemic")
    assert ec.jacobian(model, ec.equilibria(model)[1]) == ec.jacobian(model, "endemic")


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"S": 1}, "I is missing"),
        ({"s": 1}, "Did you mean 'S'"),
        ([1], "2 states"),
        (3.5, "not a point"),
        ("x", "kind"),
    ],
)
def test_a_bad_point_is_refused(at, message):
    with pytest.raises(ec.InputError, match=message):
        ec.jacobian(ec.load("sis"), at)


def test_the_polynomial_of_seir():
    polynomial = ec.characteristic_polynomial(ec.load("seir"), "endemic", time_limit=120)
    cubic = "z^3 + (mu*R0 + 2*mu + sigma + gamma)*z^2 + mu*R0*(2*mu + sigma + gamma)*z"
    assert same(polynomial.formula, f"(z + mu)*({cubic} + mu*(R0 - 1)*(mu + sigma)*(mu + gamma))")
    assert polynomial.conditions == (R0 > 1,)
    assert len(ec.routh(polynomial, time_limit=120).table) == 5


def test_the_polynomials_of_the_vesta_model():
    model = ec.load("sir_vital")
    free = ec.characteristic_polynomial(model, "disease_free", time_limit=120)
    assert same(free.expression, "(z + mu)^2*(z + mu + alpha + gamma - beta)")
    endemic = ec.characteristic_polynomial(model.with_parameters(v=0.01), "endemic", time_limit=120)
    level = "mu*beta*(1 - 1/R0)"
    rest = "(mu + v)*(alpha + gamma + mu)*(R0 - 1)"
    formula = endemic.formula.subs(R0, model.expression("beta*mu/((mu + v)*(alpha + gamma + mu))"))
    assert same(
        formula,
        f"(z + mu)*(z^2 + ({level}/(gamma + mu) + mu + v)*z + {rest})".replace(
            "R0", "(beta*mu/((mu + v)*(alpha + gamma + mu)))"
        ),
    )
    assert (free.conditions, endemic.conditions) == ((R0 < 1,), (R0 > 1,))


def test_conditions_that_are_not_settled_are_kept():
    """The Brusselator rests at (a, b/a), and is stable just when b < 1 + a^2."""
    model = equations({"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}, parameters={"a": 1, "b": 1})
    a, b = sp.symbols("a b")
    assert ec.characteristic_polynomial(model, "equilibrium").conditions == (a**2 + 1 > b,)
    signed = equations({"x": "-k*x"}, parameters={"k": {"value": 1, "range": (None, None)}})
    assert ec.characteristic_polynomial(signed).conditions == (sp.Symbol("k") > 0,)


def test_a_continuum_attracts_below_the_herd_threshold():
    polynomial = ec.characteristic_polynomial(ec.load("sir"), "disease_free")
    assert same(polynomial.expression, "z*(z + gamma - beta*S)")
    assert polynomial.conditions == (sp.Symbol("gamma") > sp.Symbol("beta") * sp.Symbol("S"),)


def test_hurwitz_is_not_applied_to_a_caputo_model():
    assert ec.characteristic_polynomial(ec.fractional(ec.load("sis"), 0.8), "endemic").conditions is None


def test_without_a_closed_form_the_entries_are_numbers():
    model = with_incidence("beta*S*I*exp(-k*I)", beta=0.5, k=20)
    state = ec.equilibria(model)["endemic"].state
    expected = [[at_values(entry, model, **state) for entry in row] for row in ec.jacobian(model).tolist()]
    np.testing.assert_allclose(np.array(ec.jacobian(model, "endemic"), dtype=float), expected)
    polynomial = ec.characteristic_polynomial(model, "endemic")
    np.testing.assert_allclose(np.array(polynomial.coefficients, dtype=float), np.poly(expected))
    assert ec.routh(polynomial).stable


def test_a_point_with_no_derivative():
    with pytest.raises(ec.UndecidedError, match="no derivative"):
        ec.jacobian(with_incidence("S*sqrt(I)"), "disease_free")
