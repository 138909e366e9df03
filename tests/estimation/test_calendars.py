"""Weeks, months and dates without a year get the dates that their calendars give them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.estimation.data import read_data
from epicontrol.estimation.tables.calendars import in_one_season, week_dates
from tests.estimation.test_reader import read


def days(table):
    return [f"{day:%Y-%m-%d}" for day in table.index]


def column(name, cells):
    return [f"{name};n", *(f"{cell};{k}" for k, cell in enumerate(cells, 1))]


@given(st.dates(dt.date(1900, 1, 9), dt.date(2100, 1, 1)))
def test_week_dates_against_the_standard_library(day):
    year, week, weekday = day.isocalendar()
    assert week_dates(np.array([year]), np.array([week]), "iso")[0] == np.datetime64(
        day - dt.timedelta(weekday - 1)
    )
    # An MMWR week belongs to the year of its Wednesday.
    sunday = day - dt.timedelta(weekday % 7)
    middle = sunday + dt.timedelta(3)
    number = (middle.timetuple().tm_yday + 6) // 7
    assert week_dates(np.array([middle.year]), np.array([number]), "mmwr")[0] == np.datetime64(sunday)


SUNDAYS, MONDAYS = ["2020-12-27", "2021-01-03"], ["2020-12-28", "2021-01-04"]


@pytest.mark.parametrize(
    ("name", "cells", "options", "expected"),
    [
        ("epiweek", [202053, 202101], {}, SUNDAYS),
        ("epiweek", ["202053.0", "202,101"], {}, SUNDAYS),
        ("SE", [202053, 202101], {}, SUNDAYS),
        ("SEM_NOT", [202053, 202101], {}, SUNDAYS),
        ("MMWR week", ["2020-W53", "2021-W01"], {}, SUNDAYS),
        ("semana epidemiológica", ["53/2020", "01/2021"], {}, SUNDAYS),
        ("week", ["2020-W53", "2021-W01"], {"weeks": "mmwr"}, SUNDAYS),
        ("epiweek", [202053, 202101], {"weeks": "iso"}, MONDAYS),
        ("yearweek", [202053, 202101], {}, MONDAYS),
        ("Meldewoche", ["KW 53/2020", "KW 1/2021"], {}, MONDAYS),
        ("semaine", ["2020-S53", "2021-S01"], {}, MONDAYS),
        ("week", [53, 1], {"year": 2020}, MONDAYS),
        ("week", ["2014-W53", "2015-W01"], {}, ["2014-12-28", "2015-01-04"]),
        ("p", ["2020-52", "2021-01"], {"dates": "%Y-%U", "time": "p"}, SUNDAYS),
        ("p", ["2020-52", "2021-01"], {"dates": "%Y-%W", "time": "p"}, MONDAYS),
        ("p", ["2020/53", "2021/01"], {"dates": "%G/%V", "time": "p"}, MONDAYS),
        ("p", ["202053", "202101"], {"dates": "%Y%V", "time": "p"}, MONDAYS),
    ],
)
def test_week_codes(tmp_path, name, cells, options, expected):
    table = read(tmp_path, column(name, cells), **options)
    assert days(table) == expected
    assert (table.attrs["time"]["unit"], table.attrs["time"]["dated_by"]) == ("week", "start")


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Ano;SE", SUNDAYS),
        ("año;semana_epidemiologica", SUNDAYS),
        ("MMWRyear;MMWRweek", SUNDAYS),
        ("epi_year;week", SUNDAYS),
        ("Berichtsjahr;Kalenderwoche", MONDAYS),
        ("Année;Semaine", MONDAYS),
        ("jaar;week", MONDAYS),
        ("年;週", MONDAYS),
        ("Год;Неделя", MONDAYS),
    ],
)
def test_year_and_week_columns(tmp_path, header, expected):
    table = read(tmp_path, f"{header};n\n2020;53;1\n2021;1;2")
    assert (days(table), list(table)) == (expected, ["n"])


def test_a_standard_error_is_no_week(tmp_path):
    assert list(read(tmp_path, "year,n,SE\n2019,30,1.5\n2020,40,2.5\n2021,9,1").index) == [2019, 2020, 2021]


def test_week_53_filed_under_january(tmp_path):
    table = read(tmp_path, "year,week,n\n2020,52,1\n2021,53,2\n2021,1,3")
    assert days(table) == ["2020-12-21", *MONDAYS]
    assert "week 53 of 2021 is taken as that of 2020" in table.attrs["notices"][0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("year,week,n\n2021,52,1\n2021,53,2", {}, "2021 has no week 53.*Correct"),
        ("iso_week,n\n201452,1\n201453,2", {}, '2014 has no week 53 in ISO.*weeks="mmwr"'),
        ("year,week,n\n2021,52,1\n2021,54,2\n2022,1,2", {}, "line 3 is not a date"),
        (column("p", ["2021-52", "2021-53", "2022-01"]), {"dates": "%Y-%U", "time": "p"}, "line 3 is not"),
        (column("date", ["30 Dec", "31 Dec"]), {}, "no year.*Give year"),
        (column("date", ["28 Feb", "29 Feb", "1 Mar"]), {"year": 2021}, "'29 Feb' on line 3 is not a date"),
        (column("week", ["2021-W01", "2021-W02"]), {"dated_by": "end"}, "Leave dated_by out"),
        (column("day", [1, 2]), {"year": 2020}, "Leave year out"),
        (column("week", [1, 2]), {"weeks": "sunday"}, "mmwr"),
    ],
)
def test_messages(tmp_path, content, options, message):
    with pytest.raises(ec.InputError, match=message):
        read(tmp_path, content, **options)


@given(first=st.integers(20, 52), size=st.integers(2, 50), long=st.booleans(), falling=st.booleans())
def test_a_season_keeps_its_order(first, size, long, falling):
    weeks = np.arange(first, first + size)[:: -1 if falling else 1]
    printed = (weeks - 1) % (52 + long) + 1.0
    np.testing.assert_array_equal(in_one_season(printed, "week"), weeks)


def test_seasons_of_several_regions(tmp_path):
    rows = [f"{place},{week},{k}" for place in "ab" for k, week in enumerate([51, 52, 1, 2])]
    assert read(tmp_path, ["place,week,n", *rows], total=True)["n"].to_dict() == {51: 0, 52: 2, 53: 4, 54: 6}


def test_the_next_region_is_no_new_year(tmp_path):
    rows = [f"{place},{week},1" for place, first in (("a", 10), ("b", 1)) for week in range(first, 53)]
    assert list(read(tmp_path, ["place,week,n", *rows], total=True).index) == list(range(1, 53))


@pytest.mark.parametrize(
    "years",
    [["2019/20"] * 4, ["2019-2020"] * 4, [2019] * 4, [2019, 2019, 2019, 2020], [2019, 2020, 2020, 2020]],
)
def test_a_week_filed_under_its_season_or_its_neighbour(tmp_path, years):
    rows = (f"{year},{week},1" for year, week in zip(years, [51, 52, 1, 2], strict=True))
    table = read(tmp_path, ["season,week,n" if isinstance(years[0], str) else "year,week,n", *rows])
    assert days(table) == ["2019-12-16", "2019-12-23", "2019-12-30", "2020-01-06"]


def test_weeks_of_several_years_count_on(tmp_path):
    table = read(tmp_path, column("week", [51, 52, *range(1, 54), 1, 2]))
    assert table["n"].to_dict() == {50 + k: k for k in range(1, 58)}


@pytest.mark.parametrize("regions", ["ab", [1, 2]])
def test_whole_years_of_two_regions_are_not_two_years(tmp_path, regions):
    rows = [(region, week, week % 5) for region in regions for week in range(1, 53)]
    frame = pd.DataFrame(rows, columns=["region", "week", "n"])
    assert list(read(tmp_path, frame.to_csv(index=False), total=True).index) == list(range(1, 53))
    with pytest.raises(ec.InputError, match="more than one row"):
        read_data(frame)


def test_a_sorted_season_is_reported(tmp_path):
    assert "new year" in read(tmp_path, column("week", [1, 2, 3, 50, 51, 52])).attrs["notices"][0]


def test_named_months(tmp_path):
    content = column("mês", ["Nov", "Dez", "Jan"])
    assert list(read(tmp_path, content).index) == [11, 12, 13]
    assert days(read(tmp_path, content, year=2019)) == ["2019-11-01", "2019-12-01", "2020-01-01"]


@pytest.mark.parametrize("form", ["%d-%b", "%b %d", "%d/%m", "%m/%d", "%d.%m.", "%d.%m"])
@pytest.mark.parametrize("order", [1, -1])
def test_dates_without_a_year(tmp_path, form, order):
    dates = [dt.date(2019, 12, 14) + dt.timedelta(7 * k) for k in range(13)]  # with 29 February
    content = column("date", [day.strftime(form) for day in dates[::order]])
    for options in ({}, {"dates": form}):
        assert days(read(tmp_path, content, year=2019, **options)) == list(map(str, dates))
    table = read(tmp_path, content, dates=form)
    assert set(np.diff(table.index)) == {np.timedelta64(7, "D")}
    assert "no year" in table.attrs["notices"][0]


def test_the_year_in_its_own_column(tmp_path):
    assert days(read(tmp_path, "year,date,n\n2020,31 Dec,1\n2021,1 Jan,2")) == ["2020-12-31", "2021-01-01"]
