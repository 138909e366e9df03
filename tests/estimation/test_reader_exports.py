"""What agencies' systems export: TabNet's tables, East Asian code pages, codes beside counts, workbooks."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epicontrol as ec
from epicontrol.estimation.data import read_data
from epicontrol.model.strata.contacts import read_contacts
from tests.estimation.test_reader import read


def tabnet(*times):
    lines = [
        " Doença - Notificações registradas",
        "Casos por Município e Semana epidem.",
        "Período:2020",
        ";".join(f'"{name}"' for name in ("Município de residência", *times, "Total")),
        '"130260 ALFA";4;-;12;16',
        '"130420 BETA";-;-;3;3',
        '"Total";4;-;15;19',
        " Fonte: exemplo",
        " Notas:",
        " 1. Dados de 2020 atualizados em 01/02/2021.",
    ]
    return "\r\n".join(lines).encode("cp1252")


@pytest.mark.parametrize(
    ("times", "options", "index", "unit"),
    [
        (["2018", "2019", "2020"], {}, [2018, 2019, 2020], "year"),
        (["Semana 01", "Semana 02", "Semana 03"], {}, [1, 2, 3], "week"),
        (
            ["Semana 01", "Semana 02", "Semana 03"],
            {"year": 2020},
            ["2019-12-29", "2020-01-05", "2020-01-12"],
            "week",
        ),
        (["Jan", "Fev", "Mar"], {}, [1, 2, 3], "month"),
        (["2019/Dez", "2020/Jan", "2020/Fev"], {}, ["2019-12-01", "2020-01-01", "2020-02-01"], "month"),
        (["30/Dez", "31/Dez", "01/Jan"], {"year": 2019}, ["2019-12-30", "2019-12-31", "2020-01-01"], "day"),
    ],
)
def test_tabnet_wide(tmp_path, times, options, index, unit):
    table = read(tmp_path, tabnet(*times), **options)
    assert table.to_dict("list") == {"130260 ALFA": [4, 0, 12], "130420 BETA": [0, 0, 3], "Total": [4, 0, 15]}
    assert list(table.index.astype(str) if isinstance(index[0], str) else table.index) == index
    assert table.attrs["time"]["unit"] == unit
    assert read(tmp_path, tabnet(*times), total=True, **options).to_dict("list") == {"total": [4, 0, 15]}


def test_tabnet_with_a_column_for_unknown_weeks(tmp_path):
    table = read(tmp_path, tabnet("Em Branco/ign", "Semana 01", "Semana 02"))
    assert table["130260 ALFA"].to_dict() == {1: 0, 2: 12}


def test_tabnet_long(tmp_path):
    content = 'Casos por semana\n"Semana epidem. 1º Sintomas(s)";"Casos"\n"Semana 01";3\n"Semana 02";-\n'
    table = read(tmp_path, content + '"Semana 03";8\n"Total";11\n Fonte: exemplo')
    assert (table["Casos"].to_dict(), table.attrs["time"]["unit"]) == ({1: 3, 2: 0, 3: 8}, "week")


def test_a_dash_beside_zeros_is_no_value(tmp_path):
    table = read(tmp_path, "place,2018,2019,2020,Total\na,0,-,3,3")
    np.testing.assert_equal(table["a"].to_numpy(), [0, np.nan, 3])


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", ("日期", "省份", "确诊", "湖北")),
        ("shift_jis", ("日付", "都道府県", "陽性者数", "東京都")),
        ("euc_kr", ("날짜", "지역", "확진자", "서울")),
        ("big5", ("日期", "縣市", "確定病例數", "台北市")),
        ("cp1251", ("дата", "регион", "случаи", "Москва")),
    ],
)
def test_code_pages(tmp_path, encoding, words):
    date, region, cases, place = words
    content = f"{date},{region},{cases}\n2020-04-01,{place},5\n2020-04-02,{place},6".encode(encoding)
    assert read(tmp_path, content).to_dict("list") == {region: [place] * 2, cases: [5, 6]}
    with pytest.raises(ec.InputError, match=r"not UTF-8.*give encoding"):
        read(tmp_path, content, columns=["deaths"])


def places(name, codes, labelled=False):
    rows = [
        f"2021-03-0{day},{code},{day * k},{90_000 + k}" + f",p{k}" * labelled
        for day in (1, 2)
        for k, code in enumerate(codes, 1)
    ]
    return [f"date,{name},n,population" + ",place" * labelled, *rows]


@pytest.mark.parametrize(
    ("name", "codes", "labelled"),
    [
        ("codmun", (130260, 130420), True),
        ("IdLandkreis", (1001, 11001), False),
        ("FIPS", ("01001", "36061"), True),
        ("Lat", (-3.1, 2.8), True),
        ("municipio", (130260, 130420), True),
        ("UF", (13, 14), False),
        ("region", (9, 10), False),
    ],
)
def test_a_total_leaves_codes_out(tmp_path, name, codes, labelled):
    content = places(name, codes, labelled)
    assert read(tmp_path, content, total=True).to_dict("list") == {"n": [3, 6], "population": [180_003] * 2}
    assert list(read(tmp_path, content, total=True, columns=[name])) == [name]


def test_a_constant_count_is_no_code(tmp_path):
    assert read(tmp_path, places("beds", (120, 450), True), total=True)["beds"].tolist() == [570, 570]


def test_an_age_group_is_no_suppressed_count(tmp_path):
    content = "date,age,n\n2021-03-01,<5,1\n2021-03-01,5-14,2\n2021-03-02,<5,3\n2021-03-02,5-14,4"
    assert read(tmp_path, content, where={"age": "<5"}).to_dict("list") == {"age": ["<5"] * 2, "n": [1, 3]}
    assert list(read(tmp_path, "date,<5,5-14\n2021-03-01,1,2\n2021-03-02,3,4")) == ["<5", "5-14"]


MATRIX, GROUPS = [[1.5, 2, 0.25], [3, 4, 0], [0.5, 1, 6]], ["young", "adult", "old"]
LABELLED = [[None, *GROUPS[::-1]], *([name, *row[::-1]] for name, row in zip(GROUPS, MATRIX, strict=True))]


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["About these matrices, 2017"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "contacts.xlsx")
    return path


@pytest.mark.parametrize(
    "rows",
    [
        MATRIX,
        [["X1", "X2", "X3"], *MATRIX],
        LABELLED,
        [[*row[1:], row[0]] for row in LABELLED],
        [*([*row, 9 if row[0] else "Total"] for row in LABELLED), ["Total", 6.25, 7, 5, 27]],
        [["Contacts a day"], [], *([None, *row] for row in LABELLED), [], ["Source: survey", 2017]],
    ],
)
def test_contacts_in_a_workbook(tmp_path, rows):
    np.testing.assert_array_equal(read_contacts(workbook(tmp_path, all=rows), GROUPS), MATRIX)


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path, Peru=np.eye(3).tolist(), Chile=MATRIX)
    np.testing.assert_array_equal(read_contacts(f"{path}#chile", GROUPS), MATRIX)
    for source, message in ((path, r"contacts\.xlsx#Peru"), (f"{path}#Chili", "Did you mean 'Chile'")):
        with pytest.raises(ec.InputError, match=message):
            read_contacts(source, GROUPS)


@pytest.mark.parametrize("times", [("2018", "2019", "2020"), ("Semana 01", "Semana 02", "Semana 03")])
@pytest.mark.parametrize(
    "units",
    [
        ";-;-;-;-",
        ";;;-;-",
        ";casos;casos;casos;casos",
        "Unidade;n;n;n;n",
        ";por 100 mil;por 100 mil;por 100 mil;",
    ],
)
def test_a_row_of_units_changes_nothing_in_a_wide_table(tmp_path, times, units):
    content = tabnet(*times).replace(b'"130260', f'{units}\r\n"130260'.encode())
    for total in (False, True):
        table, clean = (read(tmp_path, one, total=total) for one in (content, tabnet(*times)))
        assert (table.to_dict(), table.attrs) == (clean.to_dict(), clean.attrs)


def test_a_wide_total_says_where_a_cell_is_empty(tmp_path):
    table = read(tmp_path, "place,2018,2019,2020\na,0,,3\nb,1,2,3", total=True)
    np.testing.assert_equal(table["total"].to_numpy(), [1, np.nan, 6])
    assert "left empty where one of its rows is" in table.attrs["notices"][0]


YEARS_BY_MONTHS = """ Doença - Notificações registradas
Casos por Ano e Mês
"Ano 1º Sintoma(s)";"Ign/Em Branco";"Jan";"Fev";"Mar";"Abr";"Mai";"Jun";"Jul";"Ago";"Set";"Out";"Nov";"Dez";"Total"
"Em Branco/ign";2;-;-;-;-;-;-;1;-;-;-;-;-;3
"2019";-;1;2;3;-;5;6;7;8;9;10;11;12;74
"2020";-;13;14;15;16;17;18;19;20;21;22;-;-;175
"Total";2;14;16;18;16;22;24;27;28;30;32;11;12;252
 Fonte: exemplo
"""  # noqa: E501


def test_years_by_months_are_one_monthly_series(tmp_path):
    table = read(tmp_path, YEARS_BY_MONTHS.encode("cp1252"))
    assert table.to_dict("list") == {"value": [1, 2, 3, 0, *range(5, 23), 0, 0]}
    assert list(table.index) == list(pd.date_range("2019-01-01", periods=24, freq="MS"))
    assert (table.attrs["time"]["unit"], table.attrs["time"]["dated_by"]) == ("month", "start")
    notices = " ".join(table.attrs["notices"])
    assert "line 4: numbers without a year" in notices
    assert "every month after 2020-10 is '-'" in notices
    window = read(tmp_path, YEARS_BY_MONTHS, start="2019-12-01", end="2020-02-01")
    assert window["value"].tolist() == [12, 13, 14]
    assert "every month" not in " ".join(window.attrs["notices"])


def test_years_by_months_of_several_places(tmp_path):
    content = "state,year,Jan,Feb\nAM,2020,1,2\nRR,2020,10,20\nTotal,2020,11,22\nAM,2019,3,4\nRR,2019,30,<5"
    assert read(tmp_path, content, where={"state": "AM"})["value"].tolist() == [3, 4, 1, 2]
    assert read(tmp_path, content, by="state")["AM"].tolist() == [3, 4, 1, 2]
    total = read(tmp_path, content, total=True)
    np.testing.assert_equal(read_data(total).bounds("total", {}), [[33, 4, 11, 22], [33, 8, 11, 22]])
    with pytest.raises(ec.InputError, match=r"both for 2020-01-01.*by state"):
        read(tmp_path, content)


@pytest.mark.parametrize("options", [{"time": "year"}, {"columns": ["jan"]}])
def test_years_by_months_can_stay_a_yearly_table(tmp_path, options):
    assert read(tmp_path, "year,Jan,Feb\n2019,1,2\n2020,3,4", **options)["Jan"].to_dict() == {
        2019: 1,
        2020: 3,
    }
