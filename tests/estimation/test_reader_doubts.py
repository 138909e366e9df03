"""What is ambiguous or wrong gets a message, and what is suspect a notice."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.estimation.tables import sheets
from epicontrol.estimation.tables.notices import DataWarning
from tests.estimation.test_reader import CLEAN, REGIONS, SAVED, read

SHORT = "date,n\n03/04/2020,1\n04/04/2020,2"
POINTS = "date;n\n2020-04-01;5.329\n2020-04-02;6.120"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SHORT, {}, r"'03/04/2020' could be 2020-04-03 or 2020-03-04.*day-first"),
        ("date,n\n20-03-15,1\n20-03-16,2", {}, "ambiguous.*year-first"),
        ("date,n\n13/04/2020,1\n04/14/2020,2", {}, "not dates in one order"),
        ("date,n\n2020-02-28,1\n2020-02-30,2", {}, "'2020-02-30' on line 3 is not a date"),
        ("date,n\n2020-04-01,1\n2020-04-O2,2\n2020-04-03,3", {}, "line 3 is not a date"),
        ("date,n\n22-Jan,1\n23-Jan,2", {}, "line 2 is not a date"),
        (POINTS, {}, r"'5.329' in n on line 2 is ambiguous: it could be 5.329 or 5329.*decimal"),
        (REGIONS, {}, r"lines 2 and 3 are both for 2020-04-01.*where, by State.*total=True"),
        ([*CLEAN, CLEAN[1]], {}, "lines 2 and 10 are both for 2020-04-09"),
        ("x,1/22/20,1/22/20\na,1,2", {}, "two columns are for 2020-01-22"),
        ("date,a,b\n2020-04-01,1,2\n2020-04-02,1,050,3", {}, "line 3 has more cells than the header"),
        ('date,a\n2020-04-01,1\n2020-04-02,"2\n2020-04-03,3', {}, "line 3 starts a cell that never ends"),
        (CLEAN[1:], {}, "no header"),
        (CLEAN[:1], {}, "no table"),
        ("", {}, "no table"),
        ("cases,deaths\n3,0\n8,1\n26,1\n76,4", {}, "no column holds dates.*Give time"),
        ("<!DOCTYPE html><html>", {}, "a web page"),
        (bytes(range(256)) * 9, {}, "not a table"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (gzip.compress(b"date,n\n" * 99, mtime=0)[:-9], {}, "damaged"),
        (REGIONS, {"where": {"stat": "Acre"}}, "Did you mean 'State'"),
        (REGIONS, {"where": {"state": "Acer"}}, "Did you mean 'Acre'"),
        (CLEAN, {"start": "2021-01-01"}, "The rows run from 2020-04-09 to 2020-04-16"),
        (CLEAN, {"start": "03/04/2020"}, "start: the dates are ambiguous"),
        (CLEAN, {"encoding": "ascii"}, "not text in the encoding"),
        (CLEAN, {"dates": "dayfirst"}, "Did you mean 'day-first'"),
        (CLEAN, {"separator": ";;"}, "not a separator"),
        (CLEAN, {"total": "state"}, "not True or False"),
    ],
)
def test_messages(tmp_path, content, options, message):
    with pytest.raises(ec.InputError, match=message):
        read(tmp_path, content, **options)


def test_the_named_options_settle_it(tmp_path):
    assert list(read(tmp_path, SHORT, dates="day-first").index.month) == [4, 4]
    assert list(read(tmp_path, SHORT, dates="month-first").index.month) == [3, 4]
    assert list(read(tmp_path, "d,n\n2020+5,1\n2020+6,2", dates="%Y+%j", time="d").index.day) == [5, 6]
    assert read(tmp_path, POINTS, decimal=",")["n"].tolist() == [5329, 6120]
    assert read(tmp_path, POINTS, decimal=".")["n"].tolist() == [5.329, 6.12]
    assert read(tmp_path, "a,b\n3,0\n8,1\n26,1", time="a")["b"].to_dict() == {3: 0, 8: 1, 26: 1}


def test_rows_that_are_not_chosen_are_evidence(tmp_path):
    content = "date;place;n\n03/04/2020;a;1.200\n13/04/2020;b;1.200.000"
    assert read(tmp_path, content, where={"place": "a"})["n"].to_dict() == {pd.Timestamp("2020-04-03"): 1200}


def series(name, values):
    return [f"date,{name}", *(f"2020-04-{day:02},{value}" for day, value in enumerate(values, 1))]


@pytest.mark.parametrize(
    ("name", "values", "notice"),
    [
        ("deaths", [1, 4, 9, 8, 12], "deaths looks cumulative but falls on 2020-04-04 (from 9 to 8)"),
        ("new_cases", [5, 9, -3, 7, 2], "new_cases is negative on 2020-04-03 (-3)"),
    ],
)
def test_suspect_counts_are_reported_and_kept(tmp_path, name, values, notice):
    (path := tmp_path / "counts.csv").write_text("\n".join(series(name, values)))
    with pytest.warns(DataWarning, match=name) as caught:
        table = ec.read_table(path)
    assert table[name].tolist() == values
    assert table.attrs["notices"] == [notice]
    assert caught[0].filename == __file__


def test_an_epidemic_curve_is_not_suspect(tmp_path):
    assert read(tmp_path, series("in_bed", [3, 8, 26, 76, 225, 298, 258, 233, 189])).attrs["notices"] == []


@pytest.mark.parametrize(
    ("content", "options", "notice"),
    [
        (series("n", [4, "<5", 2]), {}, "'<5' in n on line 3 is not a number"),
        ("date,n\n2020-04-01,1\nunknown,7\n2020-04-02,1", {}, "line 3: numbers without a date"),
        ("date,r,n\n2020-04-01,a,1\n2020-04-01,TOTAL,1", {"total": True}, "rows whose r is 'TOTAL'"),
        (REGIONS[:-1], {"total": True}, "fewer than 3 rows on 2020-04-03"),
        ("date,r,n\n2020-04-01,a,1\n2020-04-01,b,", {"total": True}, "the total of n is left empty"),
        (series("n", ['"5,329"', '"6,120"']), {}, "read with a thousands mark"),
        ("date,onset,n\n2020-04-01,2020-03-01,1\n2020-04-02,2020-03-02,1", {}, "give time to use onset"),
        (SAVED["cp850"], {}, "read as cp850"),
    ],
)
def test_notices(tmp_path, content, options, notice):
    assert notice in " ".join(read(tmp_path, content, **options).attrs["notices"])


def workbook(cells):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for place, value in cells.items():
        book.active[place] = value
    book.save(stream)
    return stream.getvalue()


def test_dates_that_a_spreadsheet_half_converted(tmp_path):
    cells = {"A1": "date", "B1": "n", "A2": pd.Timestamp("2020-12-04"), "B2": 1, "A3": "13/04/2020", "B3": 2}
    with pytest.raises(ec.InputError, match="swapped day and month"):
        read(tmp_path, workbook(cells))


def test_limits(tmp_path, monkeypatch):
    with open(path := tmp_path / "huge.csv", "wb") as stream:
        stream.truncate(1_000_000_001)
    with pytest.raises(ec.InputError, match="limit of 1000 MB"):
        ec.read_table(path)
    with pytest.raises(ec.InputError, match="past the limit"):
        read(tmp_path, workbook({"A1": "date", "XFD1048576": 1}))
    with pytest.raises(ec.InputError, match="past the limit"):
        read(tmp_path, "date,n" + "," * 30_000 + "\n2020-04-01,1")
    monkeypatch.setattr(sheets, "MAX_BYTES", 10_000)
    with pytest.raises(ec.InputError, match="unpacked, it is larger"):
        read(tmp_path, gzip.compress(b"1" * 20_000, mtime=0))


PIECES = st.sampled_from(
    [*',;\t"\n\r .-/0%e', "", "2020-04-01", "13/04/20", "1.234", "NA", "date", "é", "\0", "9" * 30]
)


@settings(max_examples=200)
@given(
    form=st.sampled_from([form for form, content in SAVED.items() if isinstance(content, list)]),
    edits=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), PIECES), max_size=5),
    options=st.sampled_from([{}, {"total": True}, {"by": "rate"}, {"header": 2}, {"dates": "day-first"}]),
)
def test_a_damaged_file_gives_a_table_or_a_message(tmp_path_factory, form, edits, options):
    text = "\n".join(SAVED[form])
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    try:
        table = read(tmp_path_factory.getbasetemp(), text, **options)
    except ec.InputError as error:
        assert error.remedy  # noqa: PT017
    else:
        assert table.index.is_unique
        assert table.index.is_monotonic_increasing


@given(
    values=st.lists(st.integers(-(10**10), 10**10), min_size=2, max_size=9),
    marks=st.sampled_from([".,", ",.", ", ", ".'"]),
    separator=st.sampled_from(",;\t"),
)
def test_formatted_numbers_come_back(tmp_path_factory, values, marks, separator):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(".,", marks)) for value in values]
    content = [f"t{separator}x", *(f'{k}{separator}"{cell}"' for k, cell in enumerate(cells))]
    np.testing.assert_array_equal(read(tmp_path_factory.getbasetemp(), content)["x"], np.array(values) / 100)


@pytest.mark.parametrize("dates", [None, "%d/%m/%y"])
@pytest.mark.parametrize("years", [(1968, 1969), (1999, 2000), (1944, 1964, 1984, 2004), (1985, 2020)])
def test_two_digit_years_stay_in_one_run(years, dates, tmp_path):
    path = tmp_path / "flu.csv"
    path.write_text("date,n\n" + "".join(f"30/12/{year % 100:02},{year}\n" for year in years))
    table = ec.read_table(path, dates=dates or "day-first")
    assert list(table.index) == [pd.Timestamp(year, 12, 30) for year in years]
    assert tuple(table["n"]) == years
