import json

import control as ct
import pytest

import epicontrol as ec

s = ct.tf("s")


@pytest.fixture(scope="module")
def missed():
    return ec.assess(1 / s, 2, ec.Spec(settling_time=1))


def test_it_gathers_verdicts_and_figures(missed):
    report = ec.Report().add(ec.reproduction_number(ec.load("sir"))).section("Loop").add(missed, "Too slow")
    summary = report.to_dict()["summary"]
    r0, loop = summary["results"]
    assert "meet the specification?" in summary["question"]
    assert r0["figures"] == {"R0": pytest.approx(2)}
    assert (loop["title"], loop["tone"]) == ("Too slow", "bad")
    assert loop["figures"] == {"Settling time": pytest.approx(1.956, abs=1e-3)}  # log(50)/2


@pytest.mark.parametrize("kind", ["html", "tex", "md", "json"])
def test_every_format_opens_with_it(kind, tmp_path):
    report = ec.Report("Title", question="Is it <b>safe?").text("Body").add(ec.routh([1, -1, 1]))
    report.conclude("Hardly", met=False, figures={"Spare beds": 1234.5})
    text = report.save(tmp_path / f"r.{kind}").read_text("utf-8")
    marks = ["safe?", "Hardly", "Spare beds", "Not every root", "versions" if kind == "json" else "Body"]
    assert [text.index(mark) for mark in marks] == sorted(map(text.index, marks))
    assert (
        json.loads(text)["summary"]["figures"] == {"Spare beds": 1234.5}
        if kind == "json"
        else "<b>" not in text
    )


def test_a_bad_verdict_is_not_lost_among_many(tmp_path):
    report = ec.Report().add([ec.routh([1, 1])] * 30).add(ec.routh([1, -1]), "The last")
    head = report.save(tmp_path / "r.md").read_text("utf-8").split("## Routh")[0]
    assert "The last" in head
    assert "7 more results" in head


def test_a_warning_reaches_it():
    plant = ec.linearize(ec.load("sir_vital"), input="u", at="disease_free")
    (entry,) = ec.Report().add(plant).to_dict()["summary"]["results"]
    assert entry["tone"] == "warning"
    assert "does not move the output" in entry["warnings"][0]


def test_with_nothing_to_say_there_is_none(tmp_path):
    assert "Summary" not in ec.Report().text("Only words").save(tmp_path / "r.md").read_text("utf-8")
    with pytest.raises(ec.InputError, match="nothing to conclude"):
        ec.Report().conclude()
