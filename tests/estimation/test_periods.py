"""A fit gives the same rate however a table writes its time. The model is a decay, solved by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest

import epicontrol as ec
from epicontrol.estimation.data import read_data
from tests.estimation.test_reader import read

RATE, SIZE = 0.02, 1e5
SUNDAYS = pd.date_range("2020-12-13", periods=8, freq="7D")
SATURDAYS = SUNDAYS + pd.Timedelta(days=6)
CODES = [202051, 202052, 202053, 202101, 202102, 202103, 202104, 202105]
WEEKS = [code % 100 for code in CODES]

pytestmark = pytest.mark.filterwarnings("error::epicontrol.DataWarning")


def left(days):
    return SIZE * np.exp(-RATE * np.asarray(days, float))


NEW = -np.diff(left(7 * np.arange(9)))


def fitted(data, kind="new", unit="day", dated_by=None, **options):
    model = ec.Model.from_equations(
        {"x": "-k*x"}, parameters={"k": 0.05}, initial={"x": SIZE}, time_unit=unit
    )
    observe = {"x" if kind == "level" else "k*x": ec.Observation("n", kind=kind, dated_by=dated_by)}
    return ec.fit(model, data, observe=observe, estimate={"k": (0, 2)}, starts=1, **options)


def assert_exact(fit, size, rate=RATE):
    assert fit.parameters["k"] == pytest.approx(rate, rel=1e-5)
    assert len(fit.to_frame()) == size


def sentence(fit):
    return fit.to_dict()["time"]


WEEKLY = {
    "codes": {"epiweek": CODES},
    "text codes": {"week": [f"{code // 100}-W{code % 100:02}" for code in CODES]},
    "year and week": {"ano": [code // 100 for code in CODES], "SE": WEEKS},
    "week_start": {"week_start": SUNDAYS},
    "week ending": {"Week Ending Date": SATURDAYS},
    "both ends": {"week_end": SATURDAYS, "week_start": SUNDAYS},
    "from 1": {"week": range(1, 9)},
    "over new year": {"week": WEEKS},
}


@pytest.mark.parametrize("form", WEEKLY)
@pytest.mark.parametrize("saved", [False, True])
def test_weekly_counts(tmp_path, form, saved):
    data = WEEKLY[form] | {"n": NEW}
    assert_exact(fitted(read(tmp_path, pd.DataFrame(data).to_csv(index=False)) if saved else data), 8)


@pytest.mark.parametrize("form", ["codes", "week ending", "from 1"])
@pytest.mark.parametrize("method", ["least_squares", "poisson"])
def test_weekly_totals(form, method):
    assert_exact(fitted(WEEKLY[form] | {"n": NEW.cumsum()}, "cumulative", method=method), 8)


def test_a_total_that_holds_earlier_cases_starts_at_its_first_row():
    fit = fitted({"epiweek": CODES, "n": 9e5 + np.r_[0, NEW[:-1].cumsum()]}, "cumulative")
    assert_exact(fit, 8)
    assert sentence(fit).endswith("time 0 is 2020-12-20")


def test_a_total_goes_on_from_the_week_before_start():
    data = {"epiweek": CODES, "n": 9e5 + np.r_[0, NEW[:-1].cumsum()]}
    assert fitted(data, "cumulative", start="2020-12-20").parameters["k"] == pytest.approx(RATE, rel=1e-5)
    with pytest.warns(ec.DataWarning, match="cases from before time 0"):
        fitted(data, "cumulative", start="2020-12-13")


@pytest.mark.parametrize(
    "index",
    [
        SUNDAYS.to_period("W-SAT"),
        pd.Index(range(1, 9), name="Woche"),
        pd.MultiIndex.from_arrays([[code // 100 for code in CODES], WEEKS], names=["year", "week"]),
    ],
)
def test_indexes(index):
    assert_exact(fitted(pd.DataFrame({"n": NEW}, index)), 8)


@pytest.mark.parametrize(("dates", "edge"), [(SUNDAYS, "start"), (SATURDAYS, "end")])
def test_bare_weekly_dates_are_in_doubt_until_the_option_is_given(tmp_path, dates, edge):
    data = pd.DataFrame({"n": NEW}, dates)
    with pytest.warns(ec.DataWarning, match="start or the end of its week.*dated_by"):
        assert "dated_by" in " ".join(fitted(data).warnings)
    for fit in (fitted(data, dated_by=edge), fitted(read(tmp_path, data.to_csv(), dated_by=edge))):
        assert_exact(fit, 8)
        assert (
            sentence(fit)
            == "weekly counts, Sunday to Saturday, 2020-12-13 to 2021-02-06; time 0 is 2020-12-13"
        )
        assert sentence(fit) in " ".join(str(fit).split())
        assert list(fit.to_frame().index) == list(dates)


@pytest.mark.parametrize("form", ["codes", "week ending"])
def test_initial_values_from_a_weekly_total_hold_at_the_end_of_its_week(form):
    model = ec.Model.from_equations(
        {"x": "-k*x", "D": "k*x"}, parameters={"k": 0.1}, initial={"x": 1, "D": 0}
    )
    fit = ec.fit(
        model,
        WEEKLY[form] | {"n": NEW.cumsum()},
        observe={"D": ec.Observation("n", kind="cumulative")},
        initial={"D": "n", "x": f"{SIZE} - n"},
        estimate={"k": (0, 1)},
    )
    assert_exact(fit, 8)
    assert sentence(fit).endswith("time 0 is 2020-12-20")


def test_week_0_begins_at_time_0():
    with pytest.warns(ec.DataWarning, match="week 0.*dated_by"):
        assert_exact(fitted({"week": range(8), "n": NEW}), 8)
    assert_exact(fitted({"week": range(9), "n": np.r_[np.nan, NEW]}), 8)


def test_a_missing_week_lengthens_no_other():
    assert_exact(fitted(pd.DataFrame({"epiweek": CODES, "n": NEW}).drop([2, 3, 5])), 5)


@pytest.mark.parametrize("form", ["%Y-%m", "%Y-%m-%d", "last", "period"])
def test_months_have_their_own_lengths(tmp_path, form):
    firsts = pd.date_range("2020-01-01", periods=10, freq="MS")
    new = -np.diff(left((firsts - firsts[0]).days))
    index = {"last": firsts[1:7] - pd.Timedelta(days=1), "period": firsts[:6].to_period("M")}
    data = pd.DataFrame({"n": new[:6]}, index[form] if form in index else firsts[:6].strftime(form))
    fit = fitted(read(tmp_path, data.to_csv()) if "%" in form else data)
    assert_exact(fit, 6)
    assert sentence(fit) == "monthly counts, 2020-01-01 to 2020-06-30; time 0 is 2020-01-01"
    ahead = fit.predict("2020-09-30").to_frame()
    assert list(ahead.index.month) == list(range(1, 10))
    np.testing.assert_allclose(ahead["k*x"], new, rtol=1e-4)


def test_days_are_instants_unless_they_are_said_to_be_periods():
    dates, new = pd.date_range("2021-03-01", periods=9), -np.diff(left(range(10)))
    assert_exact(fitted(pd.DataFrame({"n": new}, dates), start="2021-02-28"), 9)
    assert_exact(fitted(pd.DataFrame({"n": new}, dates), dated_by="start"), 9)
    assert_exact(fitted(pd.DataFrame({"n": new}, dates.to_period("D"))), 9)


@pytest.mark.parametrize(
    ("name", "days", "unit", "factor"),
    [
        ("week", 7, "day", 1),
        ("day", 1, "weeks", 7),
        ("time (h)", 1 / 24, "day", 1),
        ("month", 365.25 / 12, "week", 7),
        ("year", 365.25, "month", 365.25 / 12),
        ("t", 7, "week", 7),
        ("week", 7, "", 7),
    ],
)
def test_a_numbered_column_is_converted(name, days, unit, factor):
    steps = np.arange(6) * (0.05 if name == "year" else 1)
    fit = fitted({name: steps, "n": left(days * steps)}, "level", unit)
    assert_exact(fit, 6, RATE * factor)
    np.testing.assert_allclose(fit.to_frame().index, steps)


def test_yearly_counts_belong_to_their_year():
    assert_exact(fitted({"year": range(1990, 1998), "n": NEW}, unit="year"), 8, 7 * RATE)


def test_validation_and_prediction_keep_the_dating():
    fit = fitted({"epiweek": CODES, "n": NEW}, end="2021-01-09")
    assert_exact(fit, 4)
    ending = {"week_ending": SATURDAYS, "n": NEW}
    for check in (fit.validate(), fit.validate(start="2021-01-10"), fit.validate(ending)):
        assert list(check.to_frame().index) == list(SUNDAYS[4:])
        np.testing.assert_allclose(check["k*x"].mean, check.observed["k*x"], rtol=1e-4)
    assert list(fit.predict("2021-01-31").to_frame().index) == list(SUNDAYS)


def test_the_calendar_survives_slicing_but_not_relabelling(tmp_path):
    table = read(tmp_path, pd.DataFrame({"epiweek": CODES, "n": NEW}).to_csv(index=False))
    for part in (table.iloc[2:], table[["n"]].loc[:"2021-01-10"], table[table.n > 6000].copy()):
        assert read_data(part).calendar.dated_by == "start"
    for changed in (table.shift(7, freq="D"), table.resample("2W").sum()):
        assert read_data(changed).calendar.dated_by is None
    numbered = read(tmp_path, pd.DataFrame({"week": range(1, 9), "n": NEW}).to_csv(index=False))
    assert_exact(fitted(numbered.set_axis(7 * numbered.index)), 8)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({"week": range(10, 26), "n": left(range(0, 112, 7))}, {}),
        ({"date": SUNDAYS, "n": left(range(0, 56, 7))}, {"start": "2019-12-13"}),
    ],
)
def test_an_origin_far_before_the_first_row_is_reported(data, options):
    with pytest.warns(ec.DataWarning, match="long before the first row.*start"):
        fitted(data, "level", **options)


SUPPRESSED = "date,a,b\n2021-03-01,<5,7\n2021-03-02,< 5,≤2\n2021-03-03,,1\n2021-03-04,9,3\n2021-03-05,<5,0"


@pytest.mark.parametrize(
    ("source", "low", "high"),
    [
        ("a", [0, 0, np.nan, 9, 0], [4, 4, np.nan, 9, 4]),
        ("a + b", [7, 0, np.nan, 12, 0], [11, 6, np.nan, 12, 4]),
        ("b - a", [3, -4, np.nan, -6, -4], [7, 2, np.nan, -6, 0]),
        ("a^2", [np.nan, np.nan, np.nan, 81, np.nan], [np.nan, np.nan, np.nan, 81, np.nan]),
    ],
)
def test_bounds_of_suppressed_cells(tmp_path, source, low, high):
    table = read(tmp_path, SUPPRESSED)
    assert table["a"].count() == 1
    np.testing.assert_equal(read_data(table).bounds(source, {}), (low, high))
    np.testing.assert_equal(read_data(table[["b", "a"]].iloc[:0:-1]).bounds(source, {}), (low[1:], high[1:]))
    as_text = pd.read_csv(tmp_path / "table.csv")
    np.testing.assert_equal(read_data(as_text).bounds(source, {}), (low, high))


def test_bounds_of_totals_and_of_spread_columns(tmp_path):
    long = "date,place,n\n2021-03-01,a,<5\n2021-03-01,b,7\n2021-03-02,a,<5\n2021-03-02,b,<5"
    wide = "place,2021-03-01,2021-03-02\na,<5,<5\nb,7,<5"
    for content, name in ((long, "n"), (wide, "total")):
        np.testing.assert_equal(
            read_data(read(tmp_path, content, total=True)).bounds(name, {}), ([7, 0], [11, 8])
        )
        np.testing.assert_equal(
            read_data(read(tmp_path, content, by="place")).bounds("b", {}), ([7, 0], [7, 4])
        )


def test_only_the_count_likelihoods_take_suppressed_cells():
    data = {"week": range(1, 9), "n": [*NEW[:6].round(), "<9000", "<9000"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        squares, counts = fitted(data), fitted(data, method="poisson")
    assert len(squares.to_frame()) == 6
    assert "leaves out the suppressed cells of n" in " ".join(squares.warnings)
    assert len(counts.to_frame()) == 8
