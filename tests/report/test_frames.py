import json

import pandas as pd

import epicontrol as ec


def test_every_kind_of_missing_value_is_missing(tmp_path):
    frame = pd.DataFrame(
        {
            "stable": pd.array([True, None], dtype="boolean"),
            "cases": pd.array([3, None], dtype="Int64"),
            "date": pd.to_datetime(["2020-03-01", None]),
        }
    )
    report = ec.Report("Gaps").add(frame)
    (table,) = json.loads(report.save(tmp_path / "r.json").read_text())["tables"]
    assert table["rows"] == [[True, 3, "2020-03-01"], [None, None, None]]
    assert report.save(tmp_path / "r.md").read_text("utf-8").count("–") == 3


def test_a_named_index_and_nested_headings_are_kept(tmp_path):
    columns = pd.MultiIndex.from_product([["cases"], ["north", "south"]])
    frame = pd.DataFrame([[1, 2]], index=pd.RangeIndex(5, 6, name="day"), columns=columns)
    (table,) = json.loads(ec.Report("Days").add(frame).save(tmp_path / "r.json").read_text())["tables"]
    assert (table["header"], table["rows"]) == (["day", "cases north", "cases south"], [[5, 1, 2]])
