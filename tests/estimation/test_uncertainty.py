"""Intervals, bands and warnings, against linear regression and a brute-force profile."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats
from scipy.optimize import minimize_scalar

import epicontrol as ec
from epicontrol.estimation.fitting.prediction import agreement
from tests.estimation.outbreaks import IN_BED, RATES, SCHOOL, TOWN, school_fit, sir

T = np.arange(12.0)
Y = 5 + 2 * T + np.random.default_rng(0).normal(size=12)
LINE = ec.Model.from_equations({"y": "b"}, parameters={"b": 1}, initial={"y": 1})
REGRESSION = stats.linregress(T, Y)


@pytest.fixture(scope="module")
def line():
    return ec.fit(LINE, {"y": Y}, observe="y", estimate=["y", "b"])


@pytest.fixture(scope="module")
def school():
    return school_fit()


@pytest.mark.parametrize("method", ["profile", "wald", "linear"])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_a_straight_line_has_students_interval(line, method, level):
    expected = stats.t.interval(level, 10, REGRESSION.slope, REGRESSION.stderr)
    assert line.interval("b", level=level, method=method) == approx(expected, rel=1e-4)
    assert line.standard_errors["y"] == approx(REGRESSION.intercept_stderr)


def test_a_straight_line_has_the_textbook_bands(line):
    band = line.predict(20)["y"]
    fitted = REGRESSION.intercept + REGRESSION.slope * np.arange(21)
    reach = stats.t.ppf(0.975, 10) * np.sqrt(np.sum((Y - fitted[:12]) ** 2) / 10)
    leverage = 1 / 12 + (np.arange(21) - T.mean()) ** 2 / np.sum((T - T.mean()) ** 2)
    assert band.mean_high == approx(fitted + reach * np.sqrt(leverage), rel=1e-4)
    assert band.low == approx(fitted - reach * np.sqrt(1 + leverage), rel=1e-4)
    assert line.interval("y + 20*b") == approx((band.mean_low[-1], band.mean_high[-1]), rel=1e-4)
    assert line.log_likelihood == approx(stats.norm.logpdf(Y, fitted[:12], np.std(Y - fitted[:12])).sum())


@pytest.mark.parametrize(
    ("name", "beta"), [("beta", lambda end, gamma: end), ("R0", lambda end, gamma: end * gamma)]
)
def test_profile_ends_lie_on_the_threshold(school, name, beta):
    threshold = school.sum_of_squares * (1 + stats.f.ppf(0.95, 1, 12) / 12)
    for end in school.interval(name):
        found = minimize_scalar(
            lambda g, end=end: np.sum((sir(beta(end, g), g, range(14), (760, 3, 0))[1] - IN_BED) ** 2),
            bounds=(0.3, 0.6),
        )
        assert found.fun == approx(threshold, rel=1e-3)


def test_a_profile_does_not_depend_on_how_the_quantity_is_written(school):
    low, high = school.interval("gamma")
    assert school.interval("1/gamma") == approx((1 / high, 1 / low), rel=2e-4)


def test_a_poisson_mean_has_the_likelihood_ratio_interval():
    model = ec.Model.from_equations({"x": "0"}, initial={"x": {"value": 5, "range": (0, None)}})
    fit = ec.fit(model, {"x": [0, 2, 1, 0, 3]}, observe="x", estimate="x", method="poisson", workers=1)
    deviances = [2 * (6 * math.log(1.2 / end) + 5 * (end - 1.2)) for end in fit.interval("x")]
    assert deviances == approx([stats.chi2.ppf(0.95, 1)] * 2, rel=2e-3)
    assert fit.standard_errors["x"] == approx(math.sqrt(1.2 / 5))


def test_count_bands_hold_later_counts():
    random, t = np.random.default_rng(5), np.arange(0, 40.1, 0.2)
    counts = random.negative_binomial(20, 20 / (20 + sir(0.6, 0.2, t)[1]))
    fit = ec.fit(TOWN, {"t": t, "I": counts}, observe="I", estimate=RATES, method="negative_binomial", end=25)
    assert fit.dispersion["I"] == approx(20, rel=0.4)
    assert 0.88 < fit.validate().coverage["I"] <= 1
    assert 0.3 < fit.validate(level=0.5).coverage["I"] < 0.7


def test_samples_have_the_fits_spread(school):
    models = school.sample(400, seed=1)
    drawn = pd.DataFrame([dict(model.parameters) for model in models])
    assert drawn.mean().to_dict() == approx(school.parameters, rel=0.01)
    assert drawn.std().to_dict() == approx(school.standard_errors, rel=0.12)
    assert school.sample(2, seed=1) == school.sample(2, seed=1) != school.sample(2, seed=2)


def test_a_bound():
    fit = school_fit(estimate=RATES | {"gamma": (0, 0.43)})
    assert fit.parameters["gamma"] == 0.43 == fit.interval("gamma").high
    assert fit.at_bound == {"gamma": "upper"}
    assert fit.warnings[0].startswith("gamma is at its upper bound")
    assert all(0.35 < model.parameters["gamma"] < 0.43 for model in fit.sample(50))


def test_only_a_product_is_known(school):
    model = SCHOOL.with_definitions({"beta": "c*p"}, parameters={"c": 3, "p": 0.2, "idle": 1})
    fit = school_fit(model=model, estimate={"c": (1, 20), "p": (0, 1), "gamma": (0, 2), "idle": (0, 5)})
    assert fit.inseparable == (("c", "p"), ("idle",))
    assert "cannot separate c and p" in fit.warnings[-2]
    assert "idle has no effect" in fit.warnings[-1]
    assert [math.isinf(error) for error in fit.standard_errors.values()] == [True, True, False, True]
    assert fit.interval("c").high == 20
    assert fit.interval("idle") == (0, 5)
    assert fit.interval("R0") == approx(school.interval("R0"), rel=0.02)
    drawn = pd.DataFrame([dict(model.parameters) for model in fit.sample(60)])
    assert drawn.c.max() > 3 * drawn.c.min()
    assert (drawn.c * drawn.p).to_numpy() == approx(1.7, rel=0.08)


def test_running_totals_have_correlated_residuals():
    daily = np.random.default_rng(2).poisson(-np.diff(sir(0.6, 0.2, range(61))[0]))
    total = np.r_[20, 20 + daily.cumsum()]
    total[55] -= 9
    fit = ec.fit(TOWN, {"cases": total}, observe={"I + R": "cases"}, estimate=RATES, workers=1)
    assert fit.correlated["I + R"] > 0.5
    assert "too narrow" in fit.warnings[0]
    assert "new counts" in fit.warnings[0]
    assert "falls on t = 55" in fit.warnings[1]


def test_a_second_optimum_is_named():
    """What leaves the middle of a chain does not show which of its two steps is the slow one."""
    chain = ec.Model.from_flows(
        ["X -> Y: a*X", "Y -> Z: b*Y"], initial={"X": 100, "Y": 0, "Z": 0}, parameters={"a": 1.5, "b": 0.1}
    )
    arrived = 100 * (1 - (np.exp(-0.2 * T) - 0.2 * np.exp(-T)) / 0.8) + np.random.default_rng(0).normal(
        0, 0.3, 12
    )
    fit = ec.fit(chain, {"Z": arrived}, observe="Z", estimate={"a": (0, 3), "b": (0, 3)}, starts=8, workers=1)
    named = re.search(r"Another optimum.*a = (\S+), b = (\S+)\.", " ".join(fit.warnings))
    assert [float(named[2]), float(named[1])] == approx(list(fit.parameters.values()), rel=0.01)


def test_overdispersed_counts():
    assert "negative binomial" in school_fit(method="poisson").warnings[-1]


def test_no_freedom_is_no_certainty():
    fit = ec.fit(LINE, {"y": [1, 3]}, observe="y", estimate=["y", "b"])
    assert fit.interval("b") == (0, math.inf)
    assert "as many unknowns as values" in str(fit.warnings)


def test_statistics_against_an_analysis_of_variance():
    table = np.array([[9, 2], [6, 1], [8, 4], [7, 1], [10, 5], [0, 2.0]])
    rows, columns = 2 * table.mean(1).var(ddof=1), 6 * table.mean(0).var(ddof=1)
    error = (table.var() * 12 - 5 * rows - columns) / 5
    found = agreement(*table.T)
    assert found.icc == approx((rows - error) / (rows + error + 2 * (columns - error) / 6))
    assert found.mape == approx(np.mean([7 / 9, 5 / 6, 4 / 8, 6 / 7, 5 / 10]))
    assert (found.mse, found.fit_index) == approx((155 / 6, 1 - 155 / (table[:, 0].var() * 6)))


def test_validation_runs_on_from_the_start():
    fit = school_fit(end=8)
    predicted = sir(*fit.parameters.values(), range(14), (760, 3, 0))[1][9:]
    assert fit.validate().statistics["I"].mse == approx(np.mean((predicted - IN_BED[9:]) ** 2), rel=1e-5)
    assert fit.validate({"t": [10, 12], "in_bed": [68, 14]})["I"].mean == approx(predicted[[1, 3]], rel=1e-5)
    with pytest.raises(ec.InputError, match="no value after"):
        school_fit().validate()


def test_a_stratified_model():
    contacts = [[2, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 0.6]]
    truth = ec.stratify(TOWN, list("abc"), contacts=contacts, parameters={"gamma": [0.3, 0.2, 0.1]})
    table = ec.simulate(truth, 40, times=range(41)).to_frame()[["I_a", "I_b", "I"]]
    guess = truth.with_parameters(beta=0.2, gamma=0.5)
    table += np.random.default_rng(0).normal(0, 1, table.shape)
    fit = ec.fit(guess, table, observe=list(table), estimate=RATES, workers=1)
    assert fit.parameters == approx(dict(truth.parameters), rel=0.01)
    low, high = fit.interval("R0", level=0.999)
    assert low < ec.reproduction_number(truth).value < high < 1.02 * low
