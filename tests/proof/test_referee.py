"""Bifurcations, endemic equilibria, regions and derivatives: derived, and as a paper's claims."""

import json

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import fsolve

import epicontrol as ec
from tests.proof.referee_models import (
    CHOLERA,
    LOGISTIC,
    MEDIA,
    SEIR,
    SIR,
    TREATMENT,
    VACCINE,
    build,
    finding,
    is_same,
)

VOLTERRA = "S - S_star - S_star*log(S/S_star) + I - I_star - I_star*log(I/I_star)"
LINES = [
    "(1 - S_star/S)*(A - beta*S*I - mu*S) + (1 - I_star/I)*(beta*S*I - (mu + g + d)*I)",
    "= -mu*(S - S_star)^2/S + beta*S_star*I_star*(2 - S_star/S - S/S_star)",
    "<= 0",
]
DERIVATIVE = {"function": VOLTERRA, "at": "endemic"}
QUADRATIC = {
    "c2": "beta*h*(mu + g)",
    "c1": "beta*(mu + g + r) + mu*h*(mu + g) - A*beta*h",
    "c0": "mu*(mu + g + r)*(1 - R0)",
}
TWO = {"definitions": QUADRATIC, "assume": ["mu = 1", "g = 1", "A = 1", "R0 < 1", "c1 < 0", "c1^2 > 4*c2*c0"]}
UNIT = {"w": {"I": 1}, "v": {"I": 1}}
UNEQUAL = build("I", S="A - beta*S*I - m1*S", I="beta*S*I - m2*I")
EXPONENTIAL = "beta*exp(-m*I)*S*I"

CASES = [
    (SEIR, "bifurcation", "forward", {}, "confirmed"),
    (MEDIA, "bifurcation", "forward", {}, "confirmed"),
    (SEIR, "bifurcation", "backward", {}, "refuted"),
    (TREATMENT, "bifurcation", "forward", {}, "refuted"),  # true at the model's own values
    (TREATMENT, "bifurcation", "h > (mu + g + r)^2/(A*r)", {}, "confirmed"),
    (TREATMENT, "bifurcation", "h > 2*(mu + g + r)^2/(A*r)", {}, "refuted"),
    (TREATMENT, "bifurcation", "h > 2*(mu + g + r)^2/(A*r)", {"converse": False}, "confirmed"),
    (VACCINE, "bifurcation", "(w + s*phi)^2 < c*s*(1 - s)*phi", {}, "confirmed"),
    (SIR, "bifurcation", {"a": "-2*beta^2*S_star/mu", "b": "S_star"}, UNIT, "confirmed"),
    (SIR, "bifurcation", {"a": "-beta^2*S_star/mu"}, UNIT, "refuted"),
    (SIR, "bifurcation", {"a": "-beta^2*S_star/mu"}, {}, "confirmed"),
    (TREATMENT, "bifurcation", {"a": "-2*beta^2*S_star/mu"}, {}, "refuted"),
    (
        TREATMENT,
        "endemic_polynomial",
        "c2*I^2 + c1*I + c0",
        {"variable": "I", "definitions": QUADRATIC},
        "confirmed",
    ),
    (
        TREATMENT,
        "endemic_polynomial",
        "c2*I^2 - c1*I + c0",
        {"variable": "I", "definitions": QUADRATIC},
        "refuted",
    ),
    (
        SIR,
        "endemic_polynomial",
        "x^2 + mu*(1 - R0)*x",
        {"variable": "x", "definitions": {"x": "beta*I"}},
        "confirmed",
    ),
    (TREATMENT, "endemic_count", "unique", {"assume": "R0 > 1"}, "confirmed"),
    (TREATMENT, "endemic_count", 0, {"assume": "R0 < 1"}, "refuted"),
    (TREATMENT, "endemic_count", 2, TWO, "confirmed"),
    (TREATMENT, "endemic_count", [0, 1], {}, "refuted"),
    (LOGISTIC, "endemic_count", 1, {"assume": "R0 > 1"}, "confirmed"),
    (LOGISTIC, "hopf", "h*(beta + d)/(beta - d)", {"parameter": "K"}, "confirmed"),
    (LOGISTIC, "hopf", "K = h + 2*S_star", {"parameter": "beta"}, "confirmed"),
    (LOGISTIC, "hopf", "K = h + 2*S_star", {"parameter": "r"}, "undecided"),
    (LOGISTIC, "hopf", "h + 3*S_star", {"parameter": "K"}, "refuted"),
    (SIR, "hopf", "2*mu", {"parameter": "g"}, "refuted"),
    (SIR, "invariant_region", ["S > 0", "S + I + R <= A/mu"], {"attracting": True}, "confirmed"),
    (SIR, "invariant_region", "S + I + R <= A/(mu + d)", {}, "refuted"),
    (SIR, "invariant_region", "I <= A/mu", {}, "refuted"),
    (UNEQUAL, "invariant_region", "S + I <= A/m1", {}, "refuted"),  # true at the model's own values
    (UNEQUAL, "invariant_region", "S + I <= A/min(m1, m2)", {"attracting": True}, "confirmed"),
    (VACCINE, "invariant_region", "S + I + V <= 1", {"attracting": True}, "undecided"),
    (
        MEDIA,
        "derivative",
        [f"{EXPONENTIAL} - beta*exp(-m*I_star)*S_star*I"],
        {"function": "I", "at": "endemic"},
        "confirmed",
    ),
    (MEDIA, "derivative", [f"{EXPONENTIAL} - beta*S_star*I"], {"function": "I", "at": "endemic"}, "refuted"),
    (SIR, "persistence", "R0 > 99/100", {}, "refuted"),
    (SIR, "derivative", [LINES[1], "<= -mu*S"], DERIVATIVE, "refuted"),
]


@pytest.mark.parametrize(("model", "kind", "value", "keys", "verdict"), CASES)
def test_verdicts(model, kind, value, keys, verdict):
    found = finding(model, kind, value, **keys)
    assert found.verdict == verdict, found.reason
    assert (found.witness is not None) == (verdict == "refuted")
    assert found.reason.split()[-1] in str(found)
    assert json.dumps(found.to_dict())


def test_the_first_wrong_line_is_named():
    slip = LINES[1].replace("(2 - ", "(3 - ")
    found = finding(SIR, "derivative", [LINES[0], slip, slip, "0"], **DERIVATIVE)
    assert found.verdict == "refuted"
    assert found.reason.startswith("line 2, the first that is wrong")


def test_a_sign_alone_is_said_to_be_a_sign_alone():
    assert "only its sign is checked" in finding(SIR, "bifurcation", {"a": "-1"}).reason


@pytest.mark.parametrize(("h", "side"), [(1, 1), (8, -1)])
def test_a_and_b_predict_the_endemic_branch(h, side):
    found = ec.bifurcation_direction(TREATMENT)
    values = dict(zip(sp.symbols("A mu g r h"), (2, 0.5, 0.3, 0.7, h), strict=True))
    a, b, beta = (float(e.subs(values)) for e in (found.a, found.b, found.critical["beta"]))
    shift = 1e-5 * side
    field = sp.lambdify(
        [sp.symbols("S I")], [f.subs(values).subs("beta", beta + shift) for f in TREATMENT.equations.values()]
    )
    predicted = -2 * b * shift / a
    assert found.direction == "either"
    assert bool(found.condition.subs(values)) == (side < 0)
    assert predicted > 0
    assert fsolve(field, [4, 1.5 * predicted], xtol=1e-12)[1] == pytest.approx(predicted, rel=1e-2)


def test_the_roots_of_the_polynomial_are_equilibria():
    found = ec.endemic_polynomial(TREATMENT)
    values = dict(zip(sp.symbols("A mu g r h beta"), (2, 0.5, 0.3, 0.7, 30, 0.33), strict=True))
    roots = np.roots([float(term.subs(values)) for term in found.coefficients])
    assert found.counts == {"R0 > 1": (1,), "R0 < 1": (0, 1, 2)}
    assert (roots > 0).all()
    for root in roots:
        state = {sp.Symbol(n): v.subs(values).subs(found.variable, root) for n, v in found.state.items()}
        assert all(abs(rate.subs(values | state)) < 1e-12 for rate in TREATMENT.equations.values())
    assert "number if R0 > 1" in str(found)


def test_a_bound_may_rest_on_another():
    found = ec.invariant_region(CHOLERA)
    assert found.attracting
    assert not found.unbounded
    assert ec.verify(found).valid
    assert is_same(found.bounds[0].rhs, "A/mu")
    assert is_same(found.bounds[1].rhs, "xi*A/(mu*d)")


def test_a_theorem_that_does_not_apply_is_not_used():
    with pytest.raises(ec.UndecidedError, match="continuum"):
        ec.bifurcation_direction(ec.load("sird"))
    steep = build("I", S="A - beta*S*sqrt(I) - mu*S", I="beta*S*sqrt(I) - mu*I")
    assert "unique" in finding(steep, "invariant_region", "I <= 0").reason


@pytest.mark.parametrize(
    ("kind", "value", "keys", "words"),
    [
        ("bifurcation", "sideways", {}, "direction"),
        ("bifurcation", {"a": "1"}, {"w": {"I": 1}}, "scaling"),
        ("endemic_count", -1, {}, "not a number of equilibria"),
        ("endemic_polynomial", "1/I", {"variable": "I"}, "sum of powers"),
        ("endemic_polynomial", "S*I - 1", {"variable": "I"}, "holds a state"),
        ("hopf", "g < 1", {"parameter": "g"}, "does not suit"),
    ],
)
def test_bad_claims_are_refused(kind, value, keys, words):
    with pytest.raises(ec.InputError, match=words):
        finding(SIR, kind, value, **keys)


@pytest.mark.parametrize(
    ("model", "kind", "value", "keys"),
    [
        (SEIR, "R0", "beta*k*A/(mu*(mu + k)*(mu + g))", {}),
        (SIR, "critical_value", "mu*(mu + g + d)/A", {"parameter": "beta"}),
        (SIR, "equilibrium", ["A/mu", 0, 0], {}),
        (SIR, "equilibrium", "mu*(R0 - 1)/beta", {"at": "endemic", "state": "I"}),
        (SIR, "jacobian", ["beta*I", 0, 0], {"at": "endemic", "row": "I"}),
        (SIR, "inequality", "S < A/mu", {"at": "endemic"}),
        (VACCINE, "identity", "beta*(S + s*V) = c", {"at": "endemic"}),
        (SIR, "derivative", LINES, DERIVATIVE),
        (SEIR, "persistence", "R0 > 1", {}),
        (TREATMENT, "persistence", "R0 > 1", {}),
        (TREATMENT, "invariant_region", "S + I <= A/mu", {"attracting": True}),
        (TREATMENT, "endemic_polynomial", "c2*I^2 + c1*I + c0", {"variable": "I", "definitions": QUADRATIC}),
    ],
)
def test_a_confirmed_claim_has_a_certificate_that_is_rechecked(model, kind, value, keys, tmp_path):
    found = finding(model, kind, value, **keys)
    assert found.verdict == "confirmed", found.reason
    check = ec.verify(found.certificate.save(tmp_path / "claim.json"))
    assert "S'" in str(check)
    assert check.valid


def test_a_refuted_claim_has_no_certificate():
    assert finding(SIR, "R0", "beta").certificate is None
