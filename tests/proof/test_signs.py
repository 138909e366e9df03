"""The sign prover, against inequalities whose truth is known."""

import itertools
import json

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from epicontrol.model.grammar import parse, parse_relations
from epicontrol.proof.signs.decision import check_sign, decide_sign

NAMES = "abxyz"
UNIT, REAL = (0, 1), (-sp.oo, sp.oo)


def claim(text, strict=True, assume=(), **ranges):
    relations = [relation for item in assume for relation in parse_relations(item, NAMES)]
    ranges = {sp.Symbol(name): limits for name, limits in ranges.items()}
    return parse(text, NAMES), {"strict": strict, "ranges": ranges, "given": relations}


TRUE = [
    claim("(x + 2*y)/(1 + x*y)"),
    claim("x^2 - x*y + y^2"),
    claim("x^2 - 1.999*x*y + y^2"),
    claim("(x - y)^2*(x + z)", strict=False),
    claim("1/x + x*y/z + z/y - 3", strict=False),
    claim("a*(x + 1/x - 2) + b*(1/x + x*y/z + z/y - 3)", strict=False),
    claim("x^4*y^2 + x^2*y^4 + 1 - 3*x^2*y^2", strict=False),  # Motzkin's, no sum of squares
    claim("x^3 + y^3 + z^3 + 3*x*y*z - x^2*(y + z) - y^2*(x + z) - z^2*(x + y)", strict=False),  # Schur's
    claim("(x + y - z)^2 + (x - 2*y)^2/10", strict=False),
    claim("(x - 1)^2*(x - 3)^2*(x - 7)^2 + 0.1"),
    claim("1 - x*y", strict=False, x=UNIT, y=UNIT),
    claim("1 - x + x*y", x=UNIT),
    claim("x^2 - 2*x + 2", x=REAL),
    claim("4 - x^2", x=(-1, sp.Rational(3, 2))),
    claim("a*x - b*y", assume=["a > b", "x >= y"]),
    claim("1 - 4*x*y", strict=False, assume=["x + y == 1"]),
    claim("1 - x", assume=["x^2 + y^2 < 1"]),
    claim("0", strict=False),
]
FALSE = [
    claim("x - y"),
    claim("(x - y)^2"),
    claim("x^2 - 2.001*x*y + y^2", strict=False),
    claim("x^4*y^2 + x^2*y^4 + 1 - 3.01*x^2*y^2", strict=False),
    claim("1 - x", x=UNIT),
    claim("x", x=UNIT),
    claim("x*y + 1", x=REAL),
    claim("1 - x/1e9"),
    claim("1/(x - 1)"),
    claim("a*x - b*y", assume=["a >= b", "x >= y"]),
    claim("0"),
    claim("-1", strict=False),
]


@pytest.mark.parametrize(("expression", "options"), TRUE, ids=str)
def test_true_inequalities_are_proved_with_evidence_that_fits_no_other(expression, options):
    found = decide_sign(expression, **options)
    assert found.verdict == "proved"
    assert found.method
    evidence = json.loads(json.dumps(found.evidence))
    assert check_sign(expression, evidence, **options)
    assert not check_sign(expression - 10, evidence, **options)


@pytest.mark.parametrize(("expression", "options"), FALSE, ids=str)
def test_false_inequalities_get_a_real_counterexample(expression, options):
    point = decide_sign(expression, **options).counterexample
    value = expression.xreplace(point)
    assert value <= 0 if options["strict"] else value < 0
    for symbol, number in point.items():
        low, high = options["ranges"].get(symbol, (sp.Rational(1, 10**99), sp.oo))
        assert low <= number <= high
    assert all(sp.Rel(a.xreplace(point), b.xreplace(point), relation) for a, relation, b in options["given"])


def test_evidence_for_a_weak_inequality_does_not_pass_for_the_strict_one():
    expression, options = claim("1/x + x*y/z + z/y - 3", strict=False)
    evidence = decide_sign(expression, **options).evidence
    for condition in evidence["conditions"]:
        condition["relation"] = ">"
    assert not check_sign(expression, evidence)


def test_what_is_not_rational_is_undecided():
    assert decide_sign(parse("exp(x) - x", NAMES)).verdict == "undecided"


@settings(max_examples=25)
@given(st.lists(st.integers(-3, 6), min_size=9, max_size=9), st.booleans())
def test_no_proof_is_contradicted_on_a_grid(numbers, strict):
    x, y = sp.symbols("x y")
    poly = sum(n * x ** (k // 3) * y ** (k % 3) for k, n in enumerate(numbers)) + sp.S.Zero
    found = decide_sign(poly, strict=strict, ranges={y: (0, 2)})
    if found.verdict == "proved":
        grid = itertools.product([sp.Rational(k, 4) ** 3 for k in range(1, 12)], [0, sp.S.Half, 1, 2])
        lowest = min(poly.xreplace({x: a, y: b}) for a, b in grid)
        assert lowest > 0 if strict else lowest >= 0
    elif found.verdict == "refuted":
        value = poly.xreplace(found.counterexample)
        assert value <= 0 if strict else value < 0
