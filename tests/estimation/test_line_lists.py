"""A line list is counted as a plain tally of its rows counts it."""

import datetime as dt
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from tests.estimation.test_reader import read

FIRST = {
    ("day", None): lambda day: day,
    ("week", None): lambda day: day - dt.timedelta(day.weekday()),
    ("week", "mmwr"): lambda day: day - dt.timedelta(day.isoweekday() % 7),
    ("month", None): lambda day: day.replace(day=1),
}
CASES = """id,birth_date,reported,onset,sex,age
1,1950-06-01,2021-03-05,2021-03-01,F,70
2,1990-01-17,2021-03-05,2021-03-03,M,31
3,1984-11-30,2021-03-06,,M,36
4,2001-02-02,2021-03-08,2021-03-03,,20
5,1977-08-09,2021-03-08,2021-03-05,F,43
"""


@settings(max_examples=40, deadline=None)
@given(
    days=st.lists(st.dates(dt.date(2019, 11, 1), dt.date(2021, 2, 1)), min_size=1, max_size=30),
    period=st.sampled_from(list(FIRST)),
    line=st.sampled_from(["{k},{day}", "{day}", "P{k};{day:%d %b %Y};x", "{k},{day} 14:30"]),
)
def test_against_a_tally(tmp_path_factory, days, period, line):
    header = "id;date;note" if ";" in line else "id,date" if "," in line else "date"
    content = [header, *(line.format(k=k, day=day) for k, day in enumerate(days))]
    table = read(tmp_path_factory.getbasetemp(), content, count=period[0], weeks=period[1])
    tally, span = Counter(map(FIRST[period], days)), range((max(days) - min(days)).days + 1)
    every = sorted({FIRST[period](min(days) + dt.timedelta(k)) for k in span})
    assert list(zip(table.index.date, table["count"], strict=True)) == [(day, tally[day]) for day in every]


def test_onset_is_preferred_and_a_case_without_it_is_reported(tmp_path):
    table = read(tmp_path, CASES, count="day")
    assert table.to_dict("list") == {"count": [1, 0, 2, 0, 1]}
    assert table.attrs["notices"] == [
        "the dates are those of onset; give time to use reported",
        "rows without a date in onset are not counted: line 4",
    ]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"time": "reported"}, {"count": [2, 1, 0, 2]}),
        ({"where": {"sex": "M"}}, {"count": [1]}),
        ({"where": {"sex": "M"}, "start": "2021-03-02", "end": "2022-01-01"}, {"count": [0, 1, 0, 0]}),
        ({"by": "sex"}, {"F": [1, 0, 0, 0, 1], "M": [0, 0, 1, 0, 0], "": [0, 0, 1, 0, 0]}),
        ({"by": "sex", "columns": ["f"], "end": "2021-03-02"}, {"F": [1, 0]}),
    ],
)
def test_options(tmp_path, options, expected):
    assert read(tmp_path, CASES, count="day", **options).to_dict("list") == expected


def test_cases_known_by_week_or_by_day_number(tmp_path):
    table = read(tmp_path, "id,SEM_PRI\n1,202053\n2,202102\n3,202053", count="week")
    assert (table["count"].tolist(), str(table.index[0].date())) == ([2, 0, 1], "2020-12-27")
    assert read(tmp_path, "id,day\n1,0\n2,6.5\n3,15", count="week")["count"].to_dict() == {0: 2, 1: 0, 2: 1}


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (
            "id,date\n1,2021-03-01\n2,2021-03-02\n3,2012-03-02",
            "no case lies between 2012-03-02 and 2021-03-01",
        ),
        ("date,cases\n2021-03-01,4\n2021-03-01,1\n2021-03-02,1", "one case, whatever cases says"),
    ],
)
def test_notices(tmp_path, content, notice):
    assert notice in " ".join(read(tmp_path, content, count="day").attrs["notices"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CASES, {"count": "weekly"}, "Did you mean 'week'"),
        (CASES, {"time": "reported"}, 'If each row is a case, give count="day"'),
        (CASES, {"count": "day", "start": "2022-01-01"}, "no row lies between"),
        (CASES.replace("03-01", "02-30"), {"count": "day"}, "'2021-02-30' on line 2 is not a date"),
        ("id,week\n1,2021-W01\n2,2021-W01", {"count": "day"}, "weeks cannot be counted by day"),
        ("id,age\n1,30\n2,41\n3,9\n4,77", {"count": "day"}, "no column holds dates"),
        ("id,day\n1,0\n2,1e12", {"count": "day"}, "past the limit"),
    ],
)
def test_messages(tmp_path, content, options, message):
    with pytest.raises(ec.InputError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize(
    ("cases", "options", "incomplete"),
    [
        (["2021-03-01", "2021-03-14"], {}, []),  # a Monday and a Sunday
        (["2021-03-02", "2021-03-14"], {}, ["first"]),
        (["2021-03-01 09:30", "2021-03-13 23:30"], {}, ["last"]),
        (["2021-03-01", "2021-03-14"], {"weeks": "mmwr"}, ["first", "last"]),
        (["2021-03-02", "2021-03-17"], {"start": "2021-03-08", "end": "2021-03-14"}, []),
        (["2021-03-02", "2021-03-17"], {"count": "day"}, []),
        (["2021-01-01", "2021-02-28"], {"count": "month"}, []),
        (["2020-01-02", "2020-02-28"], {"count": "month"}, ["first", "last"]),
        (["2021-W09", "2021-W10"], {}, []),
        ([0, 12], {}, ["last"]),
    ],
)
def test_an_incomplete_first_or_last_period_is_reported(tmp_path, cases, options, incomplete):
    content = ["id,day", *(f"{k},{case}" for k, case in enumerate(cases))]
    notices = read(tmp_path, content, **{"count": "week"} | options).attrs["notices"]
    assert [notice.split()[1] for notice in notices if "may be incomplete" in notice] == incomplete


def test_the_whole_file_shows_how_far_a_period_is_covered(tmp_path):
    content = "sex,date\nF,2021-03-01\nM,2021-03-03\nM,2021-03-10\nF,2021-03-14"
    assert read(tmp_path, content, count="week", where={"sex": "M"}).attrs["notices"] == []
