"""PRCC, against the inverse of SciPy's matrix of rank correlations."""

import numpy as np
import pytest
from scipy import stats

import epicontrol as ec

RANGES = {"beta": (0.2, 0.5), "sigma": "50%", "gamma": stats.lognorm(0.3, scale=0.07), "mu": (0.001, 0.02)}


@pytest.fixture(scope="module")
def found():
    return ec.prcc(ec.load("seir"), RANGES, "R0", samples=120, seed=3, level=0.9)


def test_the_coefficients_are_those_of_the_precision_matrix(found):
    beta, sigma, gamma, mu = columns = found.cases[list(RANGES)].to_numpy().T
    r0 = beta * sigma / ((gamma + mu) * (mu + sigma))
    precision = np.linalg.inv(stats.spearmanr(np.column_stack([*columns, r0])).statistic)
    want = -precision[-1, :-1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1])
    assert [found.coefficients[name] for name in RANGES] == pytest.approx(want, abs=1e-10)
    assert np.all(np.diff(np.abs(list(found.coefficients.values()))) <= 0)


def test_the_p_value_is_that_of_a_regression_on_ranks(found):
    *columns, outcome = stats.rankdata(found.cases[[*RANGES, "R0"]], axis=0).T
    design = np.column_stack([*columns, np.ones(120)])
    slopes, (squares,), *_ = np.linalg.lstsq(design, outcome, rcond=None)
    errors = np.sqrt(squares / 115 * np.diag(np.linalg.inv(design.T @ design)))
    want = 2 * stats.t(115).sf(np.abs(slopes / errors))[:-1]
    assert np.log([found.p_values[name] for name in RANGES]) == pytest.approx(np.log(want), rel=1e-6)


def test_the_interval_is_pearson_s_with_a_case_less_for_each_other_name(found):
    r = found.coefficients["mu"]
    noise = np.random.default_rng(0).normal(size=(120 - 3, 2))
    x, other = np.linalg.qr(noise - noise.mean(axis=0))[0].T
    want = stats.pearsonr(x, r * x + np.sqrt(1 - r**2) * other).confidence_interval(0.9)
    assert found.intervals["mu"] == pytest.approx(tuple(want))


def test_the_sample_is_a_latin_hypercube(found):
    assert sorted(((found.cases["beta"] - 0.2) / 0.3 * 120).astype(int)) == list(range(120))


def test_a_name_that_explains_everything_leaves_nothing_to_the_others():
    found = ec.prcc(ec.load("sirs"), {"omega": "20%", "beta": "20%"}, "R0", samples=20)
    assert found.coefficients == {"beta": pytest.approx(1), "omega": 0}
    assert found.to_dict()["intervals"]["beta"] == pytest.approx([1, 1])
    assert len(found.plot().patches) == 2


@pytest.mark.parametrize(
    ("ranges", "samples", "words"),
    [({}, 20, "none"), ({"u": "10%"}, 20, "u does not vary"), (RANGES, 7, "past the limit")],
)
def test_what_has_no_answer_is_refused(ranges, samples, words):
    with pytest.raises(ec.InputError, match=words):
        ec.prcc(ec.load("seir"), ranges, "R0", samples=samples)
