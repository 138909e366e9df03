"""Estimated starts and changes, and quantities at a time, against runs of SciPy alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy.optimize import least_squares, minimize_scalar
from scipy.stats import poisson

import epicontrol as ec
from tests.estimation.outbreaks import RATES, TOWN, sir

T = np.arange(41.0)
DAYS = pd.date_range("2020-03-01", periods=41)
KNOWN = TOWN.with_parameters(gamma=0.2)


def timed(start, change, before, after, t=T):
    """Return S, I and R of an outbreak whose initial values hold at ``start``, and until then."""
    early = sir(before, 0.2, np.r_[t[(t > start) & (t < change)], change] - start)
    late = sir(after, 0.2, t[t >= change] - change, early[:, -1])
    return np.c_[np.tile([[9980], [20], [0]], np.sum(t <= start)), early[:, :-1], late]


def timed_fit(data, model=KNOWN, **options):
    estimate = {"beta": (0, 3), "start": (-20, 8), "lockdown": (9, 30)}
    options = {"observe": "I", "estimate": estimate, "changes": {"beta": "lockdown"}, "workers": 1} | options
    return ec.fit(model, data, **options)


@settings(max_examples=4, derandomize=True)
@given(start=st.floats(-5, 6), change=st.floats(10, 20))
def test_known_times_are_recovered(start, change):
    fit = timed_fit({"I": timed(start, change, 0.5, 0.15)[1]})
    assert fit.parameters == approx(
        {"beta_1": 0.5, "beta_2": 0.15, "start": start, "lockdown": change}, abs=1e-4
    )


def test_estimates_and_errors_are_scipys():
    noisy = timed(-3.4, 12.5, 0.5, 0.15)[1] + np.random.default_rng(0).normal(0, 10, 41)
    best = least_squares(lambda z: timed(*z)[1] - noisy, [-3.4, 12.5, 0.5, 0.15], x_scale="jac")
    errors = np.sqrt(2 * best.cost / 37 * np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    fit, names = timed_fit({"I": noisy}), ["start", "lockdown", "beta_1", "beta_2"]
    assert fit.parameters == approx(dict(zip(names, best.x, strict=True)), rel=1e-4)
    assert fit.standard_errors == approx(dict(zip(names, errors, strict=True)), rel=2e-3)
    assert fit.interval("lockdown") == approx(fit.interval("lockdown", method="linear"), abs=0.1 * errors[1])
    assert np.mean(fit.interval("lockdown - start", method="linear")) == approx(
        best.x[1] - best.x[0], rel=1e-4
    )
    assert np.std([m.parameters["lockdown"] for m in fit.sample(60)]) == approx(errors[1], rel=0.3)
    first, second = fit.to_dict()["reproduction_numbers"]
    assert [first["since"], second["since"]] == approx(best.x[:2], rel=1e-4)
    assert second["standard_error"] == approx(errors[3] / 0.2, rel=2e-3)


def test_dates_and_the_fitted_model():
    truth = timed(-4.25, 12.75, 0.5, 0.15)
    times = {"start": ("2020-02-01", "2020-03-01"), "lockdown": ("2020-03-05", "2020-03-25")}
    fit = timed_fit(pd.DataFrame({"I": truth[1]}, DAYS), estimate={"beta": (0, 3)} | times)
    found = {name: str(date.round("min")) for name, date in fit.dates.items()}
    assert found == {"start": "2020-02-25 18:00:00", "lockdown": "2020-03-13 18:00:00"}
    assert "start is 2020-02-26" in str(fit)
    assert ec.simulate(fit.model, 44.25, times=T + 4.25)["I"] == approx(truth[1], rel=1e-5)
    later = fit.model_at("2020-03-21")
    assert [later.parameters["beta"], *later.initial.values()] == approx([0.15, *truth[:, 20]], rel=1e-5)


@pytest.mark.parametrize("observed", ["I", "beta*S*I/N"])
def test_an_optimum_on_the_time_of_a_row(observed):
    """The cost has a corner there, or for a rate a jump, and this outlier holds the optimum on it."""
    s, i, _ = timed(0, 12, 0.5, 0.15)
    values = i.copy() if observed == "I" else np.where(T < 12, 0.5, 0.15) * s * i / 1e4
    values[12] *= 1.1
    values[13:] *= 1 if observed == "I" else 0.98
    model = KNOWN.with_definitions({"beta": "b"}, parameters={"b": 0.5})
    estimate = {"b_2": (0, 1), "lockdown": (5, 30)}
    fit = timed_fit(
        {"y": values}, model, observe={observed: "y"}, estimate=estimate, changes={"b": "lockdown"}
    )
    assert fit.parameters["lockdown"] == approx(12, abs=1e-6)
    low, high = fit.interval("lockdown")
    assert 11.5 < low < 12 - 1e-4 < high < 12.5


@pytest.mark.parametrize("first", [9.5, 15.5])
def test_a_change_is_not_trapped_between_two_rows(first):
    s, i, _ = timed(0, 12.5, 0.5, 0.15)
    data = {"y": np.where(T < 12.5, 0.5, 0.15) * s * i / 1e4}
    estimate = {"beta": (0, 3), "lockdown": {"range": (5, 30), "value": first}}
    fit = timed_fit(data, observe={"beta*S*I/N": "y"}, estimate=estimate, starts=1)
    assert fit.parameters["lockdown"] == approx(12.5, abs=1e-4)


def test_a_profile_beside_a_jump_of_the_cost():
    s, i, _ = timed(-4, 15.999, 0.45, 0.15)
    counts = np.random.default_rng(8).poisson(np.where(T < 16, 0.45, 0.15) * s * i / 1e4)
    options = {"observe": {"beta*S*I/N": "y"}, "method": "poisson", "starts": 1}
    free, held = (
        timed_fit({"y": counts}, estimate={"beta": (0, 3), "start": (-9, 0), "lockdown": bounds}, **options)
        for bounds in ({"range": (9, 30), "value": 15.5}, (15.001, 15.999999))
    )
    assert free.interval("start") == approx(held.interval("start"), abs=0.01)


def test_counts_that_begin_with_zeros():
    counts = np.random.default_rng(5).poisson(-np.diff(timed(6.4, 39, 0.6, 0.6)[0]))
    observe = {"beta*S*I/N": ec.Observation("cases", kind="new")}
    estimate = {"beta": (0, 3), "start": (-10, 20)}
    fit = timed_fit(
        {"t": T[1:], "cases": counts}, observe=observe, estimate=estimate, changes=None, method="poisson"
    )
    assert fit.parameters["start"] == approx(6.4, abs=3 * fit.standard_errors["start"])
    for start in fit.interval("start"):
        best = minimize_scalar(
            lambda beta, s=start: -poisson.logpmf(counts, -np.diff(timed(s, 39, beta, beta)[0])).sum(),
            bounds=(0.5, 0.7),
        )
        assert 2 * (fit.log_likelihood + best.fun) == approx(1.96**2, rel=5e-3)


def test_forcing_and_inputs_keep_their_dates_before_time_0():
    def beta(t):
        return 0.5 * (1 + np.cos(t / 5) / 3) * (0.2 if -4 <= t < -3.9 else 1) * (0.5 if t >= -2 else 1)

    model = KNOWN.with_definitions(
        {"beta": "b*(1 + cos(t/5)/3)*if_else(t < -2, 1, 0.5)*m"}, parameters={"b": 0.3, "m": 1}
    )
    state = (9980, 20, 0)
    for begin, end in [(-7.5, -4), (-4, -3.9), (-3.9, -2), (-2, 0)]:
        state = sir(lambda t, a=begin, b=end: beta(min(a + t, b - 1e-12)), 0.2, [end - begin], state)[:, 0]
    options = {
        "estimate": {"b": (0, 2), "start": (-15, 0)},
        "inputs": {"m": {-4: 0.2, -3.9: 1}},
        "changes": None,
    }
    fit = timed_fit({"I": sir(beta, 0.2, T, state)[1]}, model, **options)
    assert fit.parameters == approx({"b": 0.5, "start": -7.5}, rel=1e-5)


def test_two_changes_within_the_same_bounds_on_a_table_of_years():
    truth = sir(lambda t: 0.6 if t < 8.5 else 0.1 if t < 22.3 else 0.5, 0.2, T)[1]
    estimate = {"beta": (0, 2), "close": (1981, 2019), "reopen": (1981, 2019)}
    fit = timed_fit({"t": 1980 + T, "I": truth}, estimate=estimate, changes={"beta": ["close", "reopen"]})
    assert list(fit.parameters.values()) == approx([0.6, 0.1, 0.5, 1988.5, 2002.3], abs=1e-4)


def test_one_date_on_two_clocks():
    data = {
        "a": pd.DataFrame({"I": timed(-2, 15.5, 0.5, 0.15)[1]}, DAYS),
        "b": pd.DataFrame({"I": timed(-6, 10.5, 0.5, 0.15)[1]}, DAYS + pd.Timedelta(days=5)),
    }
    estimate = {"beta": (0, 3), "start": (-10, 0), "lockdown": ("2020-03-10", "2020-03-30")}
    fit = timed_fit(data, estimate=estimate, separate="start", starts=1)
    assert [fit.parameters[name] for name in ("start[a]", "start[b]", "lockdown")] == approx(
        [-2, -6, 15.5], abs=1e-4
    )
    assert str(fit.sets["b"].dates["lockdown"].round("min")) == "2020-03-16 12:00:00"
    assert fit.sets["b"].parameters["lockdown"] == approx(10.5, abs=1e-4)
    assert fit.sets["b"].interval("lockdown") == approx((10.5, 10.5), abs=1e-3)
    assert fit.sets["b"].to_dict()["intervals"]["lockdown"] == approx((10.5, 10.5), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": ["beta", "lockdown"]}, "needs both its bounds"),
        ({"estimate": {"beta": None, "lockdown": (20, 10)}}, "is not before"),
        ({"estimate": {"beta": None, "lockdown": (20, 90)}}, "not inside the data"),
        ({"estimate": ["beta"]}, 'add "lockdown"'),
        ({"estimate": RATES, "changes": {"beta": "gamma"}}, "another meaning"),
        ({"estimate": {"start": (0, 50)}, "changes": None}, "no data follow"),
        ({"initial": "data"}, "fix the start"),
        ({"order": 0.9}, "fractional model"),
    ],
)
def test_messages(options, message):
    with pytest.raises(ec.InputError, match=message):
        timed_fit({"I": T}, **options)


def _masked(**inputs):
    document = KNOWN.to_dict()
    document["flows"][0], document["inputs"]["m"] = "S -> I: beta*m*S*I/N", {"value": 1, "range": [0, 2]}
    return ec.Model.from_dict(document), {"inputs": inputs}


@pytest.mark.parametrize(
    ("model", "options", "factor"),
    [
        (*_masked(m={10: 0.4}), lambda t: 0.4 if t >= 10 else 1),
        (*_masked(m="exp(-t/30)"), lambda t: np.exp(-t / 30)),
        (_masked()[0].with_definitions({"m": "1 + sin(t/4)/2"}), {}, lambda t: 1 + np.sin(t / 4) / 2),
        (
            _masked()[0].with_definitions({"m": "k"}, parameters={"k": 1}),
            {"inputs": {"k": {10: 0.4}}},
            lambda t: 0.4 if t >= 10 else 1,
        ),
    ],
)
def test_r0_at_a_time_has_the_rates_of_that_time_and_no_depletion(model, options, factor):
    truth = sir(lambda t: 0.6 * factor(t), 0.2, T)
    noisy = truth[1] + np.random.default_rng(1).normal(0, 0.05, 41)
    fit = ec.fit(model, {"I": noisy}, observe="I", estimate={"beta": (0, 3)}, workers=1, **options)
    rate = np.array(fit.interval("beta"))
    for t in (0, 10, 25):
        assert fit.interval("R0", at=t) == approx(rate * factor(t) / 0.2, rel=1e-6)
    assert fit.interval("R0*S/N", at=25) == approx([3 * factor(25) * truth[0, 25] / 1e4] * 2, rel=1e-3)
    assert "without the depletion of susceptibles" in " ".join(str(fit).split())


def test_r0_of_a_forced_model_needs_a_time():
    model = KNOWN.with_definitions({"beta": "b*(1 + sin(t))"}, parameters={"b": 0.5})
    fit = ec.fit(model, {"I": sir(0.6, 0.2, T[:9])[1]}, observe="I", estimate="b", starts=1)
    with pytest.raises(ec.InputError, match="at=10"):
        fit.interval("R0")


def test_states_and_inputs_at_a_time():
    model, options = _masked(m={10: 0.4})
    truth = sir(lambda t: 0.6 if t < 10 else 0.24, 0.2, T)
    fit = ec.fit(model, {"I": truth[1]}, observe="I", estimate=["beta", "I"], **options)
    assert fit.interval("I") == fit.interval("I", at=0) == approx((20, 20), rel=1e-4)
    assert fit.interval("I", at=15) == approx([truth[1, 15]] * 2, rel=1e-4)
    assert ec.reproduction_number(fit.model_at(15)).value == approx(1.2, rel=1e-4)


def test_an_estimated_start_is_not_doubted_for_lying_long_before_the_first_row():
    t = np.arange(12.0, 41)
    data, options = {"t": t, "I": sir(0.6, 0.2, t - 5)[1]}, {"observe": "I", "workers": 1, "starts": 1}
    with pytest.warns(ec.DataWarning, match="long before the first row") as caught:
        ec.fit(TOWN, data, estimate=RATES, **options)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = ec.fit(TOWN, data, estimate=RATES | {"start": (0, 11)}, **options)
    assert fit.parameters["start"] == pytest.approx(5, abs=1e-4)
    assert fit.warnings == ()
