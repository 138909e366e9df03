"""Exact algebra without a model, against sympy and against roots that are chosen first."""

import flint
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from epicontrol.exact import matrices
from epicontrol.exact.algebraic import real_roots
from epicontrol.exact.elimination import polynomial_system, solutions
from epicontrol.exact.rational import Field, cancelling_sums, tidy
from epicontrol.exact.routh_hurwitz import routh_rows

x, y = sp.symbols("x y")
small = st.integers(-2, 2)


def test_a_rational_function_is_kept_in_lowest_terms():
    quotient = (x**2 - y**2) / (2 * x + 2 * y) + 1 / x
    field = Field([quotient])
    assert field.expanded(field.ratio(quotient).denominator) == x
    assert sp.cancel(tidy(quotient) - quotient) == 0


def test_sums_cancel_across_denominators():
    assert cancelling_sums([x / (x + y), 2 * y / (x + y), sp.S(-3), y]) == [[3, sp.Rational(3, 2), 1, 0]]


def test_the_sign_of_an_algebraic_number_is_exact():
    _, root = real_roots(flint.fmpq_poly([-2, 0, 1]))
    below = flint.fmpq(int(sp.sqrt(2) * 10**200), 10**200)
    assert [(root * root - 2).sign(), (root - below).sign(), (-root + below).sign()] == [0, 1, -1]


@given(st.lists(small, min_size=9, max_size=9))
def test_the_characteristic_polynomial_and_the_determinant(entries):
    matrix, rows = sp.Matrix(3, 3, entries), flint.fmpq_mat(3, 3, entries).tolist()
    assert list(map(int, matrices.characteristic(rows))) == matrix.charpoly().all_coeffs()
    assert int(matrices.determinant(rows)) == matrix.det()


@given(st.lists(st.tuples(small, st.integers(0, 2)), min_size=1, max_size=4))
def test_routh_counts_the_roots_that_were_put_in(places):
    roots = np.array([root for a, b in places for root in {complex(a, b), complex(a, -b)}])
    terms = [sp.Integer(round(term)) for term in np.poly(roots).real]
    sides = tuple(int((np.sign(roots.real) == side).sum()) for side in (1, 0, -1))
    assert routh_rows(terms).counts(sp.sign) == sides


def test_elimination_loses_no_solution():
    equations = [20 * x * y - 10 * x - 4 * x**3, 10 * x**2 - 8 * y - 8 * y**3]
    cases = list(solutions(polynomial_system(Field([], [x, y]), equations, 2)))
    degrees = [poly.degrees()[index] for case in cases for index, poly in case.implicit]
    assert sum(degrees) + sum(not case.implicit for case in cases) == 9


def test_a_singular_system_is_refused():
    with pytest.raises(ZeroDivisionError):
        matrices.solve(flint.fmpq_mat([[1, 2], [2, 4]]).tolist(), flint.fmpq_mat([[1], [1]]).tolist())
