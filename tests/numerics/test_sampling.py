import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from epicontrol.core.errors import InputError
from epicontrol.numerics.sampling import latin_hypercube, read_marginal, read_marginals, sobol, values_at

SHARES = np.linspace(0, 1, 9)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(0, 6), st.integers(0, 2**63), st.sampled_from([sobol, latin_hypercube]))
def test_each_slice_of_each_axis_holds_one_point(dimensions, power, seed, sampler):
    points = sampler(dimensions, 2**power, seed)
    assert points.shape == (2**power, dimensions)
    assert (np.arange(2**power) == np.sort(np.floor(points * 2**power), axis=0).T).all()
    assert (points == sampler(dimensions, 2**power, seed)).all()
    assert (points != sampler(dimensions, 2**power, seed + 1)).any()


@pytest.mark.parametrize(
    "source",
    [
        "10%",
        " ±10 % ",
        (1.8, 2.2),
        ["1.8", sp.Rational(11, 5)],
        np.array([1.8, 2.2]),
        stats.uniform(1.8, 0.4),
        stats.Uniform(a=1.8, b=2.2),
    ],
)
@pytest.mark.parametrize("confined", [False, True])
def test_every_form_of_one_range_gives_the_same_values(source, confined):
    found = read_marginal(source, 2.0, (0, 5), confined=confined)
    assert found.at(SHARES) == pytest.approx(1.8 + 0.4 * SHARES)


def test_the_ends_of_distributions():
    normal = stats.norm(10, 1)
    free, confined = (read_marginal(normal, confined=flag) for flag in (False, True))
    assert (free.low, free.high) == pytest.approx((10 - 3.090232, 10 + 3.090232))
    assert free.at(np.array([0, 1e-6, 1])) == pytest.approx([free.low, 10 - 4.753424, free.high])
    assert confined.at(np.array([1e-6])) == confined.low
    assert read_marginal(stats.randint(2, 5)).at(np.array([0, 0.5, 1])).tolist() == [2, 3, 4]


def test_a_table_maps_points_and_rows():
    found = read_marginals({"a": "50%", "b": (0.1, 0.3)}, {"a": 0.8}, {"a": (0, 1)})
    assert values_at(found, np.array([1, 1])).tolist() == [1, 0.3]
    assert values_at(found, np.array([[0, 0.5], [0.5, 0]])) == pytest.approx(
        np.array([[0.4, 0.2], [0.7, 0.1]])
    )


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (0.2, "not a range"),
        ("ab", "not a range"),
        ((1, 2, 3), "not a range"),
        ((2, 1), "empty"),
        ((0, np.inf), "not a finite number"),
        (("low", 1), "not a number"),
        ("10%", "no one value"),
        ((-1, 1), "not a finite part"),
        (stats.norm(1, 1), "not a finite part"),
        (stats.norm(1, -1), "no finite quantiles"),
        (stats.gamma, "no finite quantiles"),
    ],
)
def test_bad_ranges(source, says):
    with pytest.raises(InputError, match=f"beta: .*{says}"):
        read_marginals({"beta": source}, {}, {"beta": (0, np.inf)}, confined=True)
