import json
import os
import subprocess
import sys
from html.parser import HTMLParser

import control
import matplotlib as mpl
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown import markdown
from matplotlib.figure import Figure

import epicontrol as ec
from epicontrol.report.escaping import markdown_text
from tests.report.programs import compiled, needs, pdf_text, printed

HOSTILE = r"<script>alert(1)</script> \input{x} $\bad$ %&#_^~ β 日本 =1+1"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report():
    model = ec.Model.from_dict(ec.load("seir").to_dict() | {"name": HOSTILE, "time_unit": HOSTILE})
    a, z = sp.symbols("β_1 z")
    figure = Figure()
    figure.subplots().plot([0, 1])
    return (
        ec.Report(HOSTILE, inputs={HOSTILE: 1})
        .add(ec.simulate(model, 100))
        .section(HOSTILE)
        .text(HOSTILE, a < 1)
        .equation(sp.Symbol(HOSTILE), sp.expand((1 + a + z) ** 9) / z, 2e-9)
        .table([HOSTILE, "n"], [[HOSTILE, 1.5], ["[x]", None]], caption=HOSTILE)
        .add([pd.DataFrame({"wide": [2.0]}), control.tf(1, [1, 2]), figure], HOSTILE)
    )


def test_html_is_self_contained_and_text_stays_text(report, tmp_path):
    page = Page(report.save(tmp_path / "r.html").read_text("utf-8"))
    assert {"math", "mfrac", "img", "table"} <= page.tags
    assert "script" not in page.tags
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert page.text.count(HOSTILE) >= 9
    assert f"sympy {sp.__version__}" in page.text
    assert "0.0214" in page.text  # a parameter of the model behind the result


@needs("chromium")
@needs("pdftotext")
def test_a_browser_prints_it(report, tmp_path):
    text = pdf_text(printed(report.save(tmp_path / "r.html")))
    assert "<script>alert(1)</script>" in text
    assert "Figure 2." in text


@needs("pdflatex")
@needs("pdftotext")
def test_latex_compiles_and_text_stays_text(report, tmp_path):
    assert r"\input{x}" in pdf_text(compiled(report.save(tmp_path / "my report.tex")))


def test_markdown_keeps_its_figures_beside_it(report, tmp_path):
    page = Page(markdown(report.save(tmp_path / "r.md").read_text("utf-8"), extensions=["tables"]))
    assert "script" not in page.tags
    assert [(tmp_path / link).read_bytes()[1:4] for link in page.links] == [b"PNG"] * 2


@settings(max_examples=200)
@given(st.text("<>&*_[]()!#`\\-+1. a|", min_size=1, max_size=12).map(str.strip).filter(bool))
def test_any_text_stays_text_in_markdown(text):
    page = Page(markdown(markdown_text(text), extensions=["tables"]))
    assert (page.tags, page.text) == ({"p"}, text)


def test_json_holds_the_numbers_and_the_model(report, tmp_path):
    data = json.loads(report.save(tmp_path / "r.json").read_text())
    assert data["results"][0]["data"]["peaks"]["I"]["value"] == pytest.approx(0.097393, abs=1e-6)
    assert ec.Model.from_dict(data["models"][0]).name == HOSTILE
    assert data["tables"][0]["rows"] == [[HOSTILE, 1.5], ["[x]", None]]


def test_the_same_input_gives_the_same_files(tmp_path):
    script = """
import sys, epicontrol as ec
model = ec.load("seir")
report = ec.Report().add(ec.analyze(model, time_limit=600)).add(ec.simulate(model, 50))
for kind in ("html", "tex", "md", "json"):
    report.save(f"{sys.argv[1]}/r.{kind}")
"""
    for seed in "12":
        subprocess.run(
            [sys.executable, "-c", script, tmp_path / seed],
            env=os.environ | {"PYTHONHASHSEED": seed},
            check=True,
        )
    first, second = (
        {path.name: path.read_bytes() for path in (tmp_path / seed).rglob("*.*")} for seed in "12"
    )
    assert len(first) >= 6
    assert first == second


def test_saving_changes_no_setting_of_matplotlib(report, tmp_path):
    before = mpl.rcParams.copy()
    report.save(tmp_path / "r.html")
    assert mpl.rcParams == before


def test_a_figure_that_fails_leaves_the_old_report(tmp_path):
    path = ec.Report("old").save(tmp_path / "r.html")
    with pytest.raises(ZeroDivisionError):
        ec.Report("new").figure(lambda ax: 1 / 0).save(path)
    assert "<h1>old</h1>" in path.read_text()


def test_errors(tmp_path):
    with pytest.raises(ec.InputError, match=r"\.html, \.tex"):
        ec.Report().save(tmp_path / "r.docx")
    with pytest.raises(ec.InputError, match="cannot go in a report"):
        ec.Report().add(object())
    with pytest.raises(ec.InputError, match="has no plot"):
        ec.Spec().plot()
