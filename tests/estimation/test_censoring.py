"""Suppressed cells, against likelihoods that SciPy adds up term by term."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx  # noqa: PT013
from scipy import stats
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp

import epicontrol as ec
from epicontrol.estimation.fitting.likelihood import Censored

T = np.arange(30.0)
DECAY = ec.Model.from_equations({"x": "-k*x"}, parameters={"k": 0.4}, initial={"x": 30})
UNKNOWNS = {"k": (0.01, 2), "x": (1, 500)}
COUNTS = np.random.default_rng(4).negative_binomial(6, 6 / (6 + 80 * np.exp(-0.15 * T)))
HIDDEN = COUNTS < 5
CELLS = ["<5" if hidden else int(count) for count, hidden in zip(COUNTS, HIDDEN, strict=True)]


def law(mean, size=None):
    return stats.poisson(mean) if size is None else stats.nbinom(size, size / (size + mean))


def log_likelihood(k, x, size=None):
    counts = law(x * np.exp(-k * T), size)
    return np.where(HIDDEN, counts.logcdf(4), counts.logpmf(COUNTS)).sum()


def decay_fit(method, cells=CELLS, **options):
    return ec.fit(DECAY, {"x": cells}, observe="x", estimate=UNKNOWNS, method=method, workers=1, **options)


@pytest.fixture(scope="module")
def poisson():
    return decay_fit("poisson")


@settings(max_examples=60, derandomize=True)
@given(
    low=st.sampled_from([0, 0, 1, 7, 300]),
    width=st.integers(1, 40),
    log_mean=st.floats(-12, 12),
    size=st.sampled_from([None, 0.3, 8, 1e4]),
)
def test_probability_and_its_derivatives_far_into_the_tails(low, width, log_mean, size):
    def exact(eta):
        return logsumexp(law(np.exp(eta), size).logpmf(np.arange(low, low + width + 1)))

    step = 1e-3
    means = np.exp(log_mean + step * np.array([-1, 0, 1]))
    counts = Censored(
        np.full(3, low * 1.0), np.full(3, low + width * 1.0), means, np.full(3, 1 / (size or np.inf))
    )
    before, here, after = map(exact, np.log(means))
    assert counts.log_probability[1] == approx(here, rel=1e-5, abs=1e-9)
    assert counts.score[1] == approx((after - before) / (2 * step), rel=2e-3, abs=1e-6)
    roots, slopes = counts.residuals()
    assert (roots[0] ** 2 - roots[2] ** 2) / 2 == approx(after - before, rel=1e-3, abs=1e-8)
    assert slopes[1] * means[1] == approx((roots[2] - roots[0]) / (2 * step), rel=5e-3, abs=1e-5)


@pytest.mark.parametrize("method", ["poisson", "negative_binomial"])
def test_the_optimum_is_scipys(method):
    fit, first = decay_fit(method), [0.2, 60, 5][: 2 + (method != "poisson")]
    options = {"xatol": 1e-7, "fatol": 1e-10}
    best = minimize(
        lambda z: -log_likelihood(*np.exp(z)), np.log(first), method="Nelder-Mead", options=options
    )
    assert [*fit.parameters.values(), *fit.dispersion.values()] == approx(np.exp(best.x), rel=1e-3)
    assert fit.log_likelihood == approx(-best.fun, abs=1e-5)
    assert fit.aic == approx(2 * len(first) + 2 * best.fun, abs=1e-4)


def test_standard_errors_are_those_of_the_hessian(poisson):
    k, x = poisson.parameters.values()
    steps = 1e-3 * np.eye(2)

    def value(shift):
        return log_likelihood(k + shift[0] / 10, x * np.exp(shift[1]))

    hessian = [[value(a + b) - value(a - b) - value(b - a) + value(-a - b) for a in steps] for b in steps]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-6))) * [0.1, x]
    assert list(poisson.standard_errors.values()) == approx(errors, rel=1e-4)
    drawn = [model.parameters["k"] for model in poisson.sample(300)]
    assert np.std(drawn) == approx(errors[0], rel=0.15)


def test_the_profile_ends_where_the_likelihood_has_dropped(poisson):
    for k in poisson.interval("k"):
        best = minimize_scalar(lambda x, k=k: -log_likelihood(k, x), bounds=(20, 200))
        assert 2 * (poisson.log_likelihood + best.fun) == approx(stats.chi2.ppf(0.95, 1), rel=3e-3)


def test_cells_that_say_nothing_new_change_nothing():
    short, long = (decay_fit("negative_binomial", CELLS + ["<5"] * more) for more in (30, 300))
    assert long.parameters == approx(short.parameters, rel=1e-4)
    assert long.standard_errors == approx(short.standard_errors, rel=1e-4)
    assert long.warnings == short.warnings == ()


def test_a_start_at_which_the_probability_underflows():
    model = DECAY.with_parameters(k=0.01).with_initial(x=1e6)
    fit = ec.fit(
        model, {"x": CELLS}, observe="x", estimate=UNKNOWNS | {"x": (1, 1e7)}, method="poisson", starts=1
    )
    assert fit.parameters == approx(decay_fit("poisson").parameters, rel=1e-5)


def test_least_squares_leaves_them_out_and_says_so():
    fit = decay_fit("least_squares")
    assert fit.parameters == approx(decay_fit("least_squares", np.where(HIDDEN, np.nan, COUNTS)).parameters)
    assert any("leaves out the suppressed cells" in warning for warning in fit.warnings)


def test_what_a_fit_shows_of_them(poisson):
    frame = poisson.to_frame()
    assert (frame["x observed"].isna() == HIDDEN).all()
    assert set(frame["x at most"][HIDDEN]) == {4}
    assert poisson.sum_of_squares == approx(((frame["x observed"] - frame["x fitted"]) ** 2).sum())
    assert json.loads(json.dumps(poisson.to_dict(), allow_nan=False))["suppressed"] == {"x": HIDDEN.sum()}
    assert f"x has {HIDDEN.sum()} suppressed cells" in str(poisson)
    drawn = {line.get_label(): line.get_ydata() for line in poisson.plot(ax=Figure().subplots()).lines}
    assert list(drawn["data"]) == list(COUNTS[~HIDDEN])
    assert list(drawn["suppressed"]) == [4] * HIDDEN.sum()
    means = frame["x fitted"][HIDDEN]
    expected = [(law(m).expect(ub=4, conditional=True) - m) / np.sqrt(m) for m in means]
    assert poisson.plot("residuals", ax=Figure().subplots()).lines[1].get_ydata() == approx(
        expected, abs=1e-6
    )


def test_validation_on_suppressed_cells():
    later = decay_fit("poisson", [*CELLS[:12], "<5", *["<50"] * 3], end=11).validate()
    assert np.isnan(later.observed["x"]).all()
    assert later.statistics["x"].count == 0
    assert later.coverage["x"] == approx(0.75)  # about 13 are expected on the first day
    assert "Validation" in str(later)


def test_bounds_alone_give_no_estimate():
    with pytest.raises(ec.InputError, match="1 values that are not suppressed cannot give 2 unknowns"):
        decay_fit("poisson", [9, "<5", "<5", "<5"])
