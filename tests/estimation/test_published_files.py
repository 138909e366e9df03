"""Files as agencies published them, against a plain reading of the same cells."""

import csv
import datetime as dt
from contextlib import closing
from itertools import zip_longest

import numpy as np
import openpyxl
import pytest

import epicontrol as ec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows_of(path, separator=","):
    with open(path, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream, delimiter=separator))


def assert_same(table, rows, date, pattern, number=lambda cell: float(cell or "nan")):
    rows = sorted(rows, key=lambda row: dt.datetime.strptime(row[date], pattern))
    assert [f"{moment:{pattern}}" for moment in table.index] == [row[date] for row in rows]
    assert list(table.columns) == [name for name in rows[0] if name != date]
    for name in table.select_dtypes("number"):
        np.testing.assert_array_equal(table[name], [number(row[name]) for row in rows])


@pytest.mark.parametrize("state", ["AM", "TOTAL"])
def test_cota(data_folder, state):
    path = data_folder / "cota_cases-brazil-states_TOTAL_AM.csv"
    table = ec.read_table(path, where={"state": state})
    assert_same(table, [row for row in rows_of(path) if row["state"] == state], "date", "%Y-%m-%d")
    assert len(table.select_dtypes("number").columns) == 22
    falls = (
        "deaths looks cumulative but falls on 2020-07-20 (from 3149 to 3146), 2020-08-09 (from 3364 to 3359)"
    )
    assert (falls in table.attrs["notices"]) == (state == "AM")


def test_ecdc(data_folder):
    rows = rows_of(path := data_folder / "ecdc_casedistribution.csv")
    for code in {row["geoId"] for row in rows} | {"NA"}:
        table = ec.read_table(path, where={"geoId": code})
        assert_same(table, [row for row in rows if row["geoId"] == code], "dateRep", "%d/%m/%Y")
        assert set(table["geoId"]) == {code}
        assert (
            any(n.startswith("cases is negative") for n in table.attrs["notices"]) == (table.cases < 0).any()
        )


def test_rki(data_folder):
    rows = rows_of(path := data_folder / "rki_Nowcasting_Zahlen_csv.csv", ";")
    table = ec.read_table(path)
    assert_same(
        table, rows[:360], "Datum", "%d.%m.%Y", lambda c: float(c.replace(".", "").replace(",", ".") or "nan")
    )
    assert table.loc["2021-02-24", "Schätzer_Neuerkrankungen"] == 9220
    assert table.attrs["notices"] == []


def test_ministry_csv(data_folder):
    rows = rows_of(path := data_folder / "brazil_ms_arquivo_geral.csv", ";")
    assert_same(
        ec.read_table(path, where={"estado": "AM"}),
        [r for r in rows if r["estado"] == "AM"],
        "data",
        "%d/%m/%Y",
    )
    national = sum(int(row["casosAcumulados"]) for row in rows if row["data"] == "04/05/2020")
    assert ec.read_table(path, total=True).loc["2020-05-04", "casosAcumulados"] == national == 105222


def test_ministry_workbook(data_folder):
    path = data_folder / "brazil_ms_HIST_PAINEL_COVIDBR_20mai2020.xlsx"
    with closing(openpyxl.load_workbook(path, read_only=True)) as book:
        book.active.reset_dimensions()  # the sheet declares its size as one cell
        header, *cells = book.active.values
    rows = [dict(zip_longest(header, row)) for row in cells]
    for city in (None, "Manaus"):
        chosen = [row for row in rows if row["estado"] == "AM" and (row["municipio"] or None) == city]
        assert_same(
            ec.read_table(path, where={"estado": "AM", "municipio": city}), chosen, "data", "%Y-%m-%d"
        )
    with pytest.raises(ec.InputError, match=r"municipio \('', 'Manaus'\)"):
        ec.read_table(path, where={"estado": "AM"})


@pytest.mark.parametrize("kind", ["confirmed", "deaths", "recovered"])
def test_johns_hopkins(data_folder, kind):
    rows = rows_of(path := data_folder / f"jhu_time_series_covid19_{kind}_global.csv")
    counts = np.array([[float(cell) for cell in list(row.values())[4:]] for row in rows])
    table = ec.read_table(path)
    np.testing.assert_array_equal(table.to_numpy().T, counts)
    assert [f"{day.month}/{day.day}/{day:%y}" for day in table.index] == list(rows[0])[4:]
    for country in ("Canada", "Korea, South"):
        total = ec.read_table(path, where={"Country/Region": country}, total=True)
        np.testing.assert_array_equal(
            total["total"], counts[[r["Country/Region"] == country for r in rows]].sum(0)
        )
    assert ("2021-08-05 (from 180719 to 0)" in str(total.attrs["notices"])) == (kind == "recovered")


@pytest.mark.parametrize(
    ("start", "end", "sir", "sird"),
    [
        ("2020-08-14", "2020-09-23", (0.039141, 0.032317), (0.039176, 0.031317, 0.001048)),
        ("2021-01-01", "2021-01-31", (0.071651, 0.055694), (0.071435, 0.053217, 0.002220)),
        ("2021-03-01", "2021-03-25", (0.032183, 0.025969), (0.032202, 0.024798, 0.001194)),
    ],
)
def test_amazonas_rates(data_folder, start, end, sir, sird):
    table = ec.read_table(data_folder / "cota_cases-brazil-states_TOTAL_AM.csv", where={"state": "AM"})
    both = {"S": "4207714 - totalCases", "I": "totalCases - recovered - deaths"}
    for name, rest, rates in (
        ("sird", {"R": "recovered", "D": "deaths"}, sird),
        ("sir", {"R": "recovered + deaths"}, sir),
    ):
        model = ec.load(name)
        fit = ec.fit(
            model,
            table,
            observe=both | rest,
            estimate=list(model.parameters),
            initial="data",
            start=start,
            end=end,
        )
        assert list(fit.parameters.values()) == pytest.approx(rates, abs=1e-6)
    if start == "2020-08-14":
        indices = [found.fit_index for found in fit.validate(end="2020-11-30").statistics.values()]
        assert indices == pytest.approx([0.950, -2.15, 0.974], rel=3e-3)
