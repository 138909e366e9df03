"""An ordinary file gives the same table as a clean one."""

import datetime as dt
import gzip
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epicontrol as ec

DAYS = [dt.date(2020, 4, 9) + dt.timedelta(k) for k in range(8)]
CASES = [640, 899, 981, 1050, 1206, 1275, 1484, 11554]
RATE = [1.5, 2.25, 0.75, 3.0, 1.125, 2.5, 0.5, 1.75]
HEADER = ["date", "óbitos", "rate"]


def lines(separator=",", date=str, count=str, decimal="."):
    rows = zip(DAYS, CASES, RATE, strict=True)
    cells = [HEADER, *([date(d), count(c), str(r).replace(".", decimal)] for d, c, r in rows)]
    return [separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in cells]


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    content = "\n".join(content) + "\n" if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return ec.read_table(path, **options)


def assert_clean(table):
    assert list(table.columns) == HEADER[1:]
    assert table.index.name == "date"
    assert [moment.to_pydatetime() for moment in table.index] == [
        dt.datetime(*d.timetuple()[:3]) for d in DAYS
    ]
    assert table["óbitos"].tolist() == CASES
    assert table["rate"].tolist() == RATE


CLEAN = lines()
TEXT = "\n".join(CLEAN)
SAVED = {
    "clean": CLEAN,
    "tabs": lines("\t"),
    "bars": lines("|"),
    "spaces": [f"  {line}" for line in lines("   ")],
    "padded": [f" {line} " for line in lines(" , ")],
    "declared separator": ["sep=;", *lines(";")],
    "decimal commas": lines(";", decimal=","),
    "quoted decimal commas": lines(decimal=","),
    "thousands points": lines(";", count=lambda c: f"{c:,}".replace(",", "."), decimal=","),
    "thousands commas": lines(count="{:,}".format),
    "thousands spaces": lines("\t", count=lambda c: f"{c:,}".replace(",", "\u202f"), decimal=","),
    "thousands apostrophes": lines(";", count=lambda c: f"{c:,}".replace(",", "’")),
    "exponents": lines(count="{:.5E}".format),
    "descending": [CLEAN[0], *CLEAN[:0:-1]],
    "titles": [
        "Boletim 12, de 2020",
        "Source,Ministry",
        "Updated,2020-05-01",
        "Population,4207714",
        "",
        *CLEAN,
    ],
    "padded titles": ["Deaths by day,,", ",,", *CLEAN, ",,", "Source: Ministry,,"],
    "comments": ["# exported 2020-05-01", f"# {CLEAN[0]}", *CLEAN[1:]],
    "notes": [
        *CLEAN,
        "",
        "Notes: provisional, revised, and, in part, estimated",
        "1. See the site",
        '"Two\nlines"',
    ],
    "total row": [*CLEAN, "Total,19089,13.375"],
    "units row": [CLEAN[0], "yyyy-mm-dd,people,per day", *CLEAN[1:]],
    "group row": [",Counts,Rates", *CLEAN],
    "blank rows": "\n\n".join(CLEAN),
    "repeated header": [*CLEAN[:4], "Page 2", *CLEAN[:1], *CLEAN[4:]],
    "trailing separators": [f"{line}," for line in CLEAN],
    "empty first column": [f",{line}" for line in CLEAN],
    "pandas index": [f"{'' if k < 0 else k},{line}" for k, line in enumerate(CLEAN, -1)],
    "R row names": [CLEAN[0], *(f'"{k}",{line}' for k, line in enumerate(CLEAN[1:], 1))],
    "whole lines quoted": [f'"{line}"' for line in CLEAN],
    "date last": [",".join([*line.split(",")[1:], line.split(",")[0]]) for line in CLEAN],
    "wide": [",".join(column) for column in zip(*(line.split(",") for line in CLEAN), strict=True)],
    "CRLF": "\r\n".join(CLEAN),
    "CR": "\r".join(CLEAN),
    "gzip": gzip.compress(TEXT.encode()),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")},
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(tmp_path, form):
    assert_clean(read(tmp_path, SAVED[form]))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d", "%Y.%m.%d."),
        *(
            "%d-%b-%y",
            "%b %d, %Y",
            "%A, %d %B %Y",
            "%d%b%Y",
            "%d de abril de %Y",
            "%d. Apr. %Y",
            "%Y年%m月%d日",
        ),
        *("%Y-%m-%dT18:00:00", "%Y-%m-%d 00:00:00+00:00", "%m/%d/%Y 12:00:00 AM", "%Y/%m/%d 00:00:00+00"),
    ],
)
def test_date_spellings(tmp_path, pattern):
    assert_clean(read(tmp_path, lines(date=lambda day: day.strftime(pattern))))


def test_spreadsheet_day_numbers(tmp_path):
    assert_clean(read(tmp_path, lines(date=lambda day: str(43930 + (day - DAYS[0]).days))))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("year,month,day,n\n2020,2,29,1\n2020,3,1,2", ["2020-02-29", "2020-03-01"]),
        ("Jahr;KW;n\n2020;53;1\n2021;1;2", ["2020-12-28", "2021-01-04"]),
        ("week,n\n2020-W53,1\n2021-W01,2", ["2020-12-28", "2021-01-04"]),
        ("year_week,n\n2020-12,1\n2020-13,2", ["2020-03-16", "2020-03-23"]),
        ("YEAR,WEEK,n\n2014,53,1\n2015,1,2", ["2014-12-28", "2015-01-04"]),
        ("Region,43922,43923,43924\nn,1,2,\n", ["2020-04-01", "2020-04-02", "2020-04-03"]),
        ("geo\t2020W01 \t2020W02\nn\t1 p\t2*", ["2019-12-30", "2020-01-06"]),
        ("date,n\n2020-04-01,1\n2020-04-02,2\n\nUpdated\n2020-05-01", ["2020-04-01", "2020-04-02"]),
        ("month,n\n2020-12,1\n2021-01,2", ["2020-12-01", "2021-01-01"]),
        ("month,n\nDec 2020,1\nJan 2021,2", ["2020-12-01", "2021-01-01"]),
        ("month,n\nDec-20,1\nJan-21,2", ["2020-12-01", "2021-01-01"]),
        ("when,n\n22/01/78,1\n23/01/78,2", ["1978-01-22", "1978-01-23"]),
        ("at,n\n2020-04-01 06:00,1\n2020-04-01 6:30 pm,2", ["2020-04-01 06:00", "2020-04-01 18:30"]),
    ],
)
def test_other_calendars(tmp_path, content, expected):
    table = read(tmp_path, content)
    assert list(table.index) == list(pd.to_datetime(expected))
    assert table.dropna().to_dict("list") == {"n": [1, 2]}


@pytest.mark.parametrize(
    "content",
    [
        "day,n\n0,3\n1,8\n2,26\n3,76",
        "n;Time (weeks)\n3;0,0\n8;1,0\n26;2,0\n76;3,0",
        "x,n\n3,76\n2,26\n1,8\n0,3",
        "day,n\nDay 0,3\nDay 1,8\nDay 2,26\nDay 3,76",
        "day,n\n0,3\n1,8\n2,26\n3,76\n\n1,provisional",
        "Source,Us\nUpdated,2023-03-01\n\nName,Code,0,1,2,3,\nn,N,3,8,26,76,",
        "day,0,1,2,3\nn,3,8,26,76",
        "Influenza\n\nt n\n0 3\n1 8\n2 26\n3 76\nFrom the BMJ, 1978",
    ],
)
def test_numeric_time(tmp_path, content):
    assert read(tmp_path, content)["n"].to_dict() == {0: 3, 1: 8, 2: 26, 3: 76}


def test_columns_named_by_numbers(tmp_path):
    table = read(tmp_path, "date,0,20,65\n2020-04-01,1,2,3\n2020-04-02,4,5,6")
    assert table.to_dict("list") == {"0": [1, 4], "20": [2, 5], "65": [3, 6]}


def test_empty_cells_and_missing_days(tmp_path):
    table = read(tmp_path, "date,a,b\n2020-04-01,,NA\n2020-04-02,-,2\n2020-04-05,3\n2020-04-06,4,#N/A")
    assert list(table.index.day) == [1, 2, 5, 6]
    np.testing.assert_equal(table.to_numpy().T, [[np.nan, np.nan, 3, 4], [np.nan, 2, np.nan, np.nan]])
    assert table.attrs["notices"] == []


REGIONS = [" State ,Code,Date,New cases"] + [
    f"{state},{code},2020-04-0{day},{day * size}"
    for day in (1, 2, 3)
    for state, code, size in (("Pará", "015", 1), ("Acre", "012", 10), ("NA", "099", 100))
]


@pytest.mark.parametrize("where", [{"state": "Pará"}, {" STATE": " para"}, {"code": 15}, {"code": "015"}])
def test_where(tmp_path, where):
    assert read(tmp_path, REGIONS, where=where)["New cases"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "content",
    [
        "place,date,n\nA,2020-04-01,1\n,2020-04-02,2\nB,2020-04-01,3\n,2020-04-02,4",
        "date,place,n\n2020-04-01,A,1\n,B,3\n2020-04-02,A,2\n,B,4",
    ],
)
def test_merged_cells(tmp_path, content):
    table = read(tmp_path, content, where={"place": "B"})
    assert table["n"].tolist() == [3, 4]
    assert "repeat the one above" in table.attrs["notices"][0]


def test_na_can_be_a_name(tmp_path):
    assert read(tmp_path, REGIONS, where={"state": "NA"})["State"].tolist() == ["NA"] * 3


def test_window_total_and_columns(tmp_path):
    options = {"where": {"state": ["Pará", "Acre"]}, "columns": ["new_cases"], "total": True}
    table = read(tmp_path, REGIONS, start="2020-04-02", end=dt.date(2020, 4, 3), **options)
    assert table.to_dict("list") == {"New cases": [22, 33]}


def test_by_spreads_a_column(tmp_path):
    table = read(tmp_path, REGIONS, by="state", columns=["new cases"])
    assert table.to_dict("list") == {"Pará": [1, 2, 3], "Acre": [10, 20, 30], "NA": [100, 200, 300]}


def test_wide_regions(tmp_path):
    content = 'Province,Country,Lat,1/22/20,1/23/20\nA,X,1.5,1,2\nB,X,2.5,10,20\n,"Y, South",3,5,6'
    assert read(tmp_path, content).to_dict("list") == {"A": [1, 2], "B": [10, 20], "Y, South": [5, 6]}
    assert read(tmp_path, content, where={"country": "X"}, total=True).to_dict("list") == {"total": [11, 22]}
    assert read(tmp_path, content, by="country", total=True, start="2020-01-23").iloc[0].tolist() == [22, 6]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Москва"), ("cp1250", "Łódź"), ("cp932", "東京"), ("mac_roman", "Córdoba")],
)
def test_the_users_words_show_the_code_page(tmp_path, encoding, name):
    content = f"date,place,n\n2020-04-01,{name},5\n2020-04-01,other,6".encode(encoding)
    assert read(tmp_path, content, where={"place": name}).iloc[0].tolist() == [name, 5]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Daily")
    sheet["B2"] = "Deaths by day"
    for row in [[], HEADER, *zip(DAYS, [str(CASES[0]), *CASES[1:]], RATE, strict=True), [], ["Source: us"]]:
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    assert_clean(ec.read_table(path))
    assert_clean(ec.read_table(path, sheet="daily"))
    with pytest.raises(ec.InputError, match="Did you mean 'Daily'"):
        ec.read_table(path, sheet="Dayly")


def test_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "table.zip", "w") as archive:
        archive.writestr("folder/table.csv", TEXT)
    assert_clean(ec.read_table(path))


def test_a_large_file_reads_as_a_small_one_does(tmp_path):
    """Past 2 MB pandas converts the plain columns; what it cannot convert must not be lost."""
    days = np.datetime_as_string(np.datetime64("1800-01-01") + np.arange(100_000))
    rows = [f"{day};{k % 1000};{k},5;{k % 7}" for k, day in enumerate(days)]
    rows[-2] = f"{days[-2]};1.234;.;<5"
    table = read(tmp_path, ["date;a;b;c", *rows, "Source: us"])
    assert len(table) == 100_000
    np.testing.assert_equal(table.to_numpy()[-2:], [[1234, np.nan, np.nan], [999, 99999.5, 4]])
    assert any("'<5' in c on line 100000" in notice for notice in table.attrs["notices"])
