"""Invariants against sympy's null space, and semiflows against an exhaustive search."""

import itertools

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from epicontrol.exact.invariants import independent, null_space, semiflows

ROWS = st.lists(st.lists(st.integers(-2, 2), min_size=5, max_size=5), min_size=1, max_size=3)


@settings(max_examples=40)
@given(ROWS)
def test_the_null_space_is_sympys(rows):
    thirds = [[sp.Rational(value, 3) for value in row] for row in rows]
    for ours, theirs in zip(null_space(thirds, 5), sp.Matrix(rows).nullspace(), strict=True):
        assert sp.Matrix(ours) / next(weight for weight in reversed(ours) if weight) == theirs


@settings(max_examples=40)
@given(ROWS)
def test_semiflows_are_the_minimal_supports_that_a_positive_vector_has(rows):
    matrix, expected = sp.Matrix(rows), set()
    for support in itertools.chain.from_iterable(itertools.combinations(range(5), k) for k in range(1, 6)):
        kernel = matrix[:, list(support)].nullspace()
        if len(kernel) == 1 and all(weight > 0 for weight in kernel[0]):
            expected.add(support)
    found = semiflows(null_space(rows, 5))
    assert {tuple(np.flatnonzero(ray)) for ray in found} == expected
    assert all(min(ray) >= 0 and not np.dot(rows, ray).any() for ray in found)
    assert len(independent(found)) == (np.linalg.matrix_rank(found) if found else 0)
