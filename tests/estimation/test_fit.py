"""Estimates, against published figures and against data from another solver."""

import datetime as dt
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy import stats
from scipy.optimize import minimize

import epicontrol as ec
from tests.estimation.outbreaks import IN_BED, RATES, SCHOOL, TOWN, school_fit, sir

DATES = pd.date_range("1978-01-22", periods=14)
T = np.arange(41.0)
TRUE = {"beta": 0.6, "gamma": 0.2}
S, I, R = sir(0.6, 0.2, T)
NEW = np.r_[np.nan, -np.diff(S)]


def test_boarding_school():
    fit = school_fit()
    assert fit.parameters == approx({"beta": 1.69980, "gamma": 0.446866}, rel=2e-6)
    assert fit.standard_errors == approx({"beta": 0.0298, "gamma": 0.0151}, abs=5e-5)
    assert fit.sum_of_squares == approx(3874.36, abs=0.005)
    assert fit.warnings == ()
    assert ec.reproduction_number(fit.model).value == approx(1.69980 / 0.446866, rel=1e-5)


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({" In Bed": IN_BED}, index=DATES),
        pd.DataFrame({"in_bed": IN_BED}, index=DATES.tz_localize("Europe/London")).iloc[::-1],
        pd.DataFrame({"in_bed": IN_BED}, index=DATES.to_period()),
        pd.DataFrame({"in_bed": IN_BED}, index=DATES - DATES[0]),
        pd.DataFrame({"in_bed": IN_BED}, index=DATES.strftime("%d/%m/%Y")),
        pd.DataFrame({"in_bed": pd.array(IN_BED, "Int64"), "note": "x"}, index=DATES.date),
        pd.DataFrame({"in_bed": IN_BED}, index=range(1978, 1992)),
        pd.Series(IN_BED, DATES, name="in_bed"),
        {"day": DATES, "in_bed": IN_BED},
        {"t": range(13, -1, -1), "in_bed": IN_BED[::-1]},
    ],
)
def test_forms_of_data(data):
    assert school_fit(data).parameters["beta"] == approx(1.69980, rel=1e-5)


def test_dates_become_the_models_unit():
    weekly = ec.Model.from_dict(SCHOOL.to_dict() | {"time_unit": "weeks"})
    fit = school_fit(pd.DataFrame({"in_bed": IN_BED}, DATES), model=weekly, estimate=["beta", "gamma"])
    assert fit.parameters["beta"] == approx(7 * 1.69980, rel=1e-5)


def test_numeric_time_is_the_models_own():
    fit = ec.fit(TOWN, {"t": T[5:], "I": I[5:]}, observe="I", estimate=RATES)
    assert fit.parameters == approx(TRUE, rel=1e-6)


def test_days_counted_from_one_get_a_warning():
    data = {"day": range(1, 15), "in_bed": IN_BED}
    assert "give start=1" in school_fit(data).warnings[-1]
    assert school_fit(data, start=1).parameters["beta"] == approx(1.69980, rel=1e-5)


def test_window_and_initial_values_from_the_data():
    table = pd.DataFrame({"cases": 1e4 - S, "gone (all)": R}, pd.date_range("2020-03-01", periods=41))
    table.iloc[31:] = 0
    table.iloc[15] = np.nan
    observe = {"S": "10000 - CASES", "I": "cases - gone (all)", "R": "`gone (all)`"}
    window = {"start": "2020-03-11", "end": dt.date(2020, 3, 31)}
    fit = ec.fit(SCHOOL, table, observe=observe, estimate=RATES, initial="data", **window)
    assert fit.parameters == approx(TRUE, rel=1e-6)
    assert fit.model.initial["I"] == approx(I[10])
    assert fit.statistics["I"].count == 20


@pytest.mark.parametrize(
    ("expression", "kind", "column"),
    [
        ("beta*S*I/N", "new", NEW),
        ("I + R", "new", NEW),
        ("0.2*I", "new", np.r_[7, np.diff(R)]),
        ("R/2", "new", np.r_[7, np.diff(R) / 2]),
        ("beta*S*I/N", "cumulative", 1e4 - S),
        ("N - S", "cumulative", 1e4 - S),
        ("log(I/N)", "level", np.log(I / 1e4)),
    ],
)
def test_kinds_of_observation(expression, kind, column):
    kept = np.r_[0:12, 15:41]  # the row after the gap still counts one day
    data = pd.DataFrame({"y": column[kept]}, T[kept])
    fit = ec.fit(TOWN, data, observe={expression: ec.Observation("y", kind=kind)}, estimate=RATES)
    assert fit.parameters == approx(TRUE, rel=1e-5)


def test_weekly_counts():
    data = {"t": T[7::7], "cases": -np.diff(S[::7])}
    fit = ec.fit(TOWN, data, observe={"beta*S*I/N": ec.Observation("cases", kind="new")}, estimate=RATES)
    assert fit.parameters == approx(TRUE, rel=1e-5)
    assert fit.statistics["beta*S*I/N"].count == 5


def test_an_initial_value_carries_those_that_depend_on_it():
    model = TOWN.with_initial(S="10000 - I", I=500)
    fit = ec.fit(model, {"S": S}, observe="S", estimate=RATES | {"I(0)": (1, 1000)})
    assert fit.parameters == approx(TRUE | {"I(0)": 20}, rel=1e-5)
    assert fit.model.initial["S"] == approx(9980)


@settings(max_examples=6)
@given(size=st.sampled_from([1e-3, 1, 1e5, 1.4e9]), r0=st.floats(1.8, 5))
@example(size=1e-3, r0=3.0)
def test_any_scale(size, r0):
    model = ec.Model.from_equations(
        {"S": "-β*S*I", "I": "β*S*I - γ*I"},
        parameters={"β": 3 / size, "γ": 1},
        initial={"S": size, "I": size / 1e8},
    )
    t = np.arange(0, 150, 3.0)
    infected = sir(r0 / 4 * (1 + 1e-8), 0.25, t, (size, size / 1e8, 0))[1]
    fit = ec.fit(
        model, {"t": t, "I": infected}, observe="I", estimate={"β": (0, 9 / size), "γ": (0, 2)}, workers=1
    )
    assert fit.parameters == approx({"β": r0 / 4 / size, "γ": 0.25}, rel=1e-4, abs=0)


def test_stiff_equations_and_negative_values():
    model = ec.Model.from_equations(
        {"x": "-k*(x - y)", "y": "a*y"},
        parameters={"k": 1e6, "a": {"value": 0.5, "range": (None, None)}},
        initial={"x": 0, "y": 1},
    )
    t = np.arange(1.0, 9)
    fit = ec.fit(model, {"t": t, "x": -2 * np.exp(-0.3 * t)}, observe="x", estimate=["a", "y"], workers=1)
    assert fit.parameters == approx({"a": -0.3, "y": -2}, rel=1e-5)


def test_rates_that_change():
    days = pd.date_range("2020-03-01", periods=41)
    truth = sir(lambda t: 0.6 if t < 10 else 0.15 if t < 25 else 0.4, 0.2, T)
    changes = {"beta": ["2020-03-11", 25]}
    fit = ec.fit(TOWN, pd.DataFrame({"I": truth[1]}, days), observe="I", estimate=RATES, changes=changes)
    assert fit.parameters == approx({"beta_1": 0.6, "beta_2": 0.15, "beta_3": 0.4, "gamma": 0.2}, rel=1e-5)
    assert [row["value"] for row in fit.to_dict()["reproduction_numbers"]] == approx([3, 0.75, 2], rel=1e-5)
    later = fit.model_at("2020-03-31")
    assert later.parameters["beta"] == approx(0.4, rel=1e-5)
    assert list(later.initial.values()) == approx(truth[:, 30], rel=1e-5)


def test_the_time_of_a_switch():
    model = TOWN.with_definitions(
        {"beta": "if_else(t < onset, 0.6, low)"}, parameters={"onset": 8, "low": 0.3}
    )
    data = {"I": sir(lambda t: 0.6 if t < 11.4 else 0.15, 0.25, T)[1]}
    fit = ec.fit(model, data, observe="I", estimate={"onset": (1, 30), "low": (0, 1)}, workers=1)
    assert fit.parameters == approx({"onset": 11.4, "low": 0.15}, rel=1e-4)


def test_a_short_input_is_not_stepped_over():
    model = ec.Model.from_equations(
        {"x": "-k*u*x"}, parameters={"k": 3}, inputs={"u": (0, 1)}, initial={"x": 1}
    )
    data = {"t": [100, 300, 365], "x": [1, np.exp(-0.7), np.exp(-0.7)]}
    fit = ec.fit(model, data, observe="x", estimate="k", inputs={"u": {200: 0.1, 207: 0}})
    assert fit.parameters["k"] == approx(1, rel=1e-5)


def test_weights():
    model = ec.Model.from_equations({"x": "0"}, initial={"x": 1})
    data = {"x": [1, 2, 6], "sd": [1, 1, 2]}
    fit = ec.fit(model, data, observe={"x": ec.Observation("x", weight="1/sd^2")}, estimate="x", workers=1)
    assert fit.parameters["x"] == approx(np.average(data["x"], weights=[1, 1, 0.25]))


LIKELIHOODS = {
    "poisson": lambda y, mean, extra: stats.poisson.logpmf(y, mean).sum(),
    "negative_binomial": lambda y, mean, k: stats.nbinom.logpmf(
        y, k[:, None], 1 / (1 + mean / k[:, None])
    ).sum(),
    "weighted": lambda y, mean, sd: stats.norm.logpdf(y, mean, sd[:, None]).sum(),
}


@pytest.mark.parametrize("method", LIKELIHOODS)
def test_likelihoods_against_scipy(method):
    counts = np.random.default_rng(3).negative_binomial(12, 12 / (12 + np.array([NEW[1:], np.diff(R)])))
    observe = {"beta*S*I/N": ec.Observation("a", kind="new"), "R": ec.Observation("b", kind="new")}
    data = {"t": T[1:], "a": counts[0], "b": counts[1]}
    fit = ec.fit(TOWN, data, observe=observe, estimate=RATES, method=method, workers=1)

    def best(rates):
        mean = np.abs(np.diff(sir(*rates, T)[[0, 2]]))
        return -minimize(lambda x: -LIKELIHOODS[method](counts, mean, np.exp(x)), [3.0, 3.0]).fun

    found = np.array(list(fit.parameters.values()))
    assert fit.log_likelihood == approx(best(found), abs=1e-4)
    assert all(best(found * (1 + step)) < fit.log_likelihood for step in 1e-3 * np.r_[np.eye(2), -np.eye(2)])
    assert fit.aic == approx(2 * (2 if method == "poisson" else 4) - 2 * fit.log_likelihood)


def test_running_totals_of_counts_are_fitted_by_their_rises():
    daily = np.random.default_rng(1).poisson(NEW[1:])
    data = {"total": np.r_[20, 20 + daily.cumsum()], "new": np.r_[0, daily]}
    total, new = (
        ec.fit(
            TOWN, data, observe={"N - S": ec.Observation(column, kind=kind)}, estimate=RATES, method="poisson"
        )
        for column, kind in (("total", "cumulative"), ("new", "new"))
    )
    assert total.parameters == approx(new.parameters)
    assert total.correlated == {}


def test_many_starts_leave_a_local_minimum_whoever_runs_them():
    model = ec.Model.from_equations(
        {"x": "v", "v": "-w^2*x"}, parameters={"w": 0.4}, initial={"x": 1, "v": 0}
    )
    t = np.linspace(0, 12, 40)

    def frequency(**options):
        data = {"t": t, "x": np.cos(2.5 * t)}
        return ec.fit(model, data, observe="x", estimate={"w": (0.1, 4)}, **options).parameters["w"]

    assert frequency(starts=1) != approx(2.5, rel=0.1)
    with ThreadPoolExecutor(2) as threads:
        assert frequency(workers=1) == frequency(workers=2) == frequency(executor=threads) == approx(2.5)


def test_progress_and_silence(capfd):
    school_fit(starts=3)
    assert capfd.readouterr() == ("", "")
    school_fit(starts=3, progress=True)
    assert "starts" in capfd.readouterr().err


def test_a_fit_pickles_and_its_model_saves(tmp_path):
    fit = school_fit(changes={"beta": 6})
    assert pickle.loads(pickle.dumps(fit)).interval("gamma") == fit.interval("gamma")
    saved = ec.load(fit.model.save(tmp_path / "fitted.toml"))
    assert ec.simulate(saved, 13, times=range(14))["I"] == approx(
        fit.to_frame()["I fitted"].to_numpy(), rel=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": {"I": "in_bad"}}, "unknown column 'in_bad'. Did you mean 'in_bed'"),
        ({"observe": {"I": "2*in_bad"}}, "unknown column 'in_bad'"),
        ({"observe": {"in_bed": "I"}}, "unknown name 'in_bed'"),
        ({"observe": {"I": "1/(in_bed - 3)"}}, "infinite at t = 0"),
        ({"observe": {}}, "observes nothing"),
        ({"estimate": {"bet": (0, 1)}}, "Did you mean 'beta'"),
        ({"estimate": {"beta": (2, 1)}}, "empty"),
        ({"estimate": {"beta": 0.5}}, "not a range"),
        ({"estimate": {"beta": (-1, 5)}}, "leave the model's range"),
        ({"estimate": ["N"]}, "computed from other names"),
        ({"estimate": ["R0"]}, "no parameter R0"),
        ({"method": "poison"}, "Did you mean 'poisson'"),
        ({"changes": {"beta": 20}}, "not inside the data"),
        ({"changes": {"u": 5}}, "changes but is not estimated"),
        ({"inputs": {"u": lambda t: 0.0}}, "Python function"),
        ({"inputs": {"beta": 1}}, "both given and estimated"),
        ({"start": 20}, "no value after t = 20"),
        ({"start": "1978-01-22"}, "indexed by number"),
        ({"data": {"in_bed": [3, 8, -1, 9]}, "method": "poisson"}, "negative on t = 2"),
        ({"data": {"in_bed": [3, "eight", 9]}}, "'eight', which is not a number"),
        ({"data": {"t": [0, 1, 1], "in_bed": [3, 8, 9]}}, "more than one row"),
        ({"data": {"t": [1], "in_bed": [3]}, "start": 0}, "1 values cannot give 2 unknowns"),
        ({"data": IN_BED}, "not a table"),
    ],
)
def test_messages(options, message):
    with pytest.raises(ec.InputError, match=message):
        school_fit(**options)


def test_a_model_that_blows_up_is_an_error():
    model = ec.Model.from_equations({"x": "k*x^2"}, parameters={"k": 1}, initial={"x": 1})
    with pytest.raises(ec.ConvergenceError, match="cannot be integrated"):
        ec.fit(model, {"x": [1, 2, 3, 4]}, observe="x", estimate={"k": (1, 2)}, starts=2, workers=1)


@pytest.mark.parametrize("observed", ["rho*(1 - S)", "rho*k*S"])
def test_what_has_left_a_state_is_a_count(observed):
    model = ec.Model.from_flows(["S ->: k*S"], parameters={"k": 1, "rho": 0.5}, initial={"S": 1})
    data = {"t": T[1:], "cases": -0.3 * np.diff(np.exp(-0.2 * T))}
    fit = ec.fit(model, data, observe={observed: ec.Observation("cases", kind="new")}, estimate=["k", "rho"])
    assert fit.parameters == approx({"k": 0.2, "rho": 0.3}, rel=1e-5)


@pytest.mark.parametrize("method", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("guess", [-1e-9, -50, -1e6])
def test_a_count_fit_does_not_stop_at_negative_predictions(method, guess):
    model = ec.Model.from_equations({"x": "x/5"}, initial={"x": guess})
    counts, growth = np.array([19, 26, 28, 37, 47, 52, 68, 80]), np.exp(np.arange(8) / 5)
    options = {"observe": "x", "method": method, "starts": 1}
    fit = ec.fit(model, {"x": counts}, estimate=["x"], **options)
    assert fit.parameters["x"] == pytest.approx(counts.sum() / growth.sum(), rel=1e-4)
    with pytest.raises(ec.ConvergenceError, match="predicts negative counts"):
        ec.fit(model, {"x": counts}, estimate={"x": (2 * guess, guess / 2)}, **options)


def test_a_negative_prediction_of_an_empty_count_is_reported():
    model = ec.Model.from_equations({"x": "-k"}, parameters={"k": 5}, initial={"x": 40})
    fit = ec.fit(model, {"x": [40, 31, 19, 11, 0, 0, 0]}, observe="x", estimate=["k"], method="poisson")
    assert any("negative counts of x" in warning for warning in fit.warnings)
