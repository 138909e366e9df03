import json
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec

s, K = sp.symbols("s K")


def counts(result):
    return result.right, result.axis, result.left


@pytest.mark.parametrize(
    ("polynomial", "expected"),
    [
        ([1, 2, 3, 6, 5, 3], (2, 0, 3)),
        ([1, 1, 3, 3, 3, 2, 1], (2, 2, 2)),  # the epsilon rule finds four on the right
        ([1, 0.1, 0.7, 0.07], (0, 2, 1)),  # in floats the pivot is -1.4e-16
        ("(s + 0.1)*(s^2 + 0.7)", (0, 2, 1)),
        ("(s + sqrt(2))*(s^2 + sqrt(2))", (0, 2, 1)),
        ("(s^2 + 1)^2*s^3", (0, 7, 0)),
        ("s^4 + 4", (2, 0, 2)),
        ([0, -1, -3, -2], (0, 0, 2)),
        (np.array([1.0, 18, 77, 1386]), (0, 2, 1)),
        (["1/2", "3"], (0, 0, 1)),
        (sp.Poly(s**3 - 1, s), (1, 0, 2)),
        ([5], (0, 0, 0)),
    ],
)
def test_roots_are_counted(polynomial, expected):
    result = ec.routh(polynomial)
    assert counts(result) == expected
    assert result.stable == all(result.conditions) == (expected[:2] == (0, 0))


small = st.integers(-2, 2)


@settings(max_examples=200)
@given(st.lists(small, max_size=4), st.lists(st.tuples(small, st.integers(1, 2)), max_size=3))
def test_counts_match_the_roots_that_a_polynomial_is_built_from(reals, pairs):
    roots = [*reals, *(complex(a, sign * b) for a, b in pairs for sign in (1, -1))]
    sides = np.sign(np.real(roots)).tolist()
    result = ec.routh(np.atleast_1d(np.poly(roots)).real)
    assert counts(result) == (sides.count(1), sides.count(0), sides.count(-1))


@settings(max_examples=150)
@given(st.lists(st.integers(-1, 1), min_size=2, max_size=8))
def test_counts_survive_many_zero_pivots(tail):
    factors = sp.Poly([1, *tail], s).sqf_list()[1]
    reals = [
        r.real
        for factor, times in factors
        for r in np.roots(list(map(int, factor.all_coeffs()))).tolist() * times
    ]
    right, left = sum(r > 1e-9 for r in reals), sum(r < -1e-9 for r in reals)
    assert counts(ec.routh([1, *tail])) == (right, len(tail) - right - left, left)


def test_the_table_and_the_determinants():
    result = ec.routh([1, 10, 31, 1030])
    assert result.table == [[1, 31], [10, 1030], [-72], [1030]]
    assert result.determinants == [10, -720, -741600]
    pivot = ec.routh([1, 2, 3, 6, 5, 3])
    hurwitz = sp.Matrix([[2, 6, 3, 0], [1, 3, 5, 0], [0, 2, 6, 3], [0, 1, 3, 5]])
    assert pivot.determinants[:4] == [hurwitz[:n, :n].det() for n in range(1, 5)]
    assert (pivot.zero_pivots, ec.routh([1, 7, 6, 42, 8, 56]).zero_rows) == ((3,), (3,))


@pytest.mark.parametrize(
    ("polynomial", "low", "high"),
    [
        (s**3 + 18 * s**2 + 77 * s + K, 0, 1386),
        ([1, 5, "K - 6", K], sp.Rational(15, 2), sp.oo),
        ("s^2 + (2 - K^2)*s + K", 0, sp.sqrt(2)),
    ],
)
def test_the_range_of_a_gain(polynomial, low, high):
    result = ec.routh(polynomial)
    assert result.region == sp.Interval.open(low, high)
    assert sp.And(*result.conditions).as_set() == result.region
    assert (*counts(result), result.stable) == (None,) * 4


def test_the_conditions_of_a_general_cubic():
    a, b, c = sp.symbols("a b c")
    assert ec.routh([1, "a", "b", "c"]).conditions == [a > 0, a * b - c > 0, c > 0]
    assert ec.routh([1, *sp.symbols("a b", positive=True)]).stable
    assert ec.routh("E*x^2 + I*x + N", variable="x").coefficients == sp.symbols("E I N")


def test_a_transfer_function_gives_its_denominator():
    import control

    assert counts(ec.routh(control.tf([1], [1, -1, 4]))) == (2, 0, 0)


@pytest.mark.parametrize(
    ("polynomial", "message"),
    [
        ([], "is zero"),
        ([0, 0], "is zero"),
        ([1, float("nan")], "not a finite number"),
        ([1, 2j], "not a finite number"),
        (3, "not a polynomial"),
        ("1/(s + 1)", "not a polynomial in s"),
        ("exp(s) + 1", "not a polynomial in s"),
        ("a*b + 1", "variable is not clear"),
        ([1] * 200, "limit"),
    ],
)
def test_what_is_no_polynomial_is_refused(polynomial, message):
    with pytest.raises(ec.InputError, match=message):
        ec.routh(polynomial)


def test_a_table_that_is_too_large_stops_at_the_time_limit():
    with pytest.raises(ec.UndecidedError, match="time limit"):
        ec.routh([f"a{n}" for n in range(40)], time_limit=0.3)


def test_display():
    result = pickle.loads(pickle.dumps(ec.routh([1, 1, 3, 3, 3, 2, 1])))
    assert "began with zero" in str(result)
    assert "all zero" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["axis"] == 2
    gain = ec.routh([1, 18, 77, K])
    assert "Stable for K in (0, 1386)" in str(gain).replace(",386", "386")
    assert gain.to_dict()["region"] == [[0, 1386]]
