"""Nothing is cut off or stranded, on a phone or on paper."""

import re

import pytest
import sympy as sp

import epicontrol as ec
from tests.report.programs import compiled, measured, needs, pdf_text, printed

TABLES = 26
RATES = sp.symbols("beta_1:9 gamma_1:9")
LONG = sum(a * b for a, b in zip(RATES, RATES[3:], strict=False))
NAMED = sp.prod(sp.symbols("Infected_strong_immune_system transmission_rate_in_hospital Susceptible"))
FORMULAS = [
    LONG,
    sp.sqrt(LONG) / (1 + RATES[0]),
    sp.exp(-LONG),
    sp.Max(LONG, 2 * LONG + 1),
    sp.Piecewise((LONG, RATES[0] < 1), (NAMED, True)),
    LONG < 2 * LONG**2,
    NAMED / (NAMED + 1),
    sp.Matrix(4, 4, lambda i, j: sum(RATES[i + j : i + j + 8]) if (i + j) % 2 else RATES[i]),
]


@pytest.fixture(scope="module")
def report():
    report = ec.Report("Pages", question="Does it fit?").conclude("It must: ", LONG < 1, met=True)
    for formula in FORMULAS:
        report.equation(sp.Symbol("J"), formula)
    report.text("Within a line, ", sp.sqrt(LONG), " and ", "unbroken" * 20)
    report.table(["name", "formula"], [["unbroken" * 20, sp.sqrt(LONG)]])
    # Paragraphs of growing length move the tables through every place on a page.
    for k in range(TABLES):
        for _ in range(k % 7):
            report.text("filler")
        rows = [[f"row{k}x", n] for n in range(3 if k % 3 == 0 else 14 + k)]
        report.table([f"head{k}x", "n"], rows, caption=f"caption{k}x")
    return report


@pytest.fixture(scope="module")
def wide():
    """What cannot break, and is too wide for a phone at any size that can be read."""
    numbers = sp.Matrix(12, 12, lambda i, j: -1.23456e-7 * (1 + i + j))
    return ec.Report().equation("A", numbers).table([f"column{k}" for k in range(18)], [[1234.56] * 18])


def stranded(pdf):
    pages = pdf_text(pdf).split("\f")
    assert len(pages) > 10
    assert all(f"head{k}x" in "".join(pages) for k in range(TABLES))
    marks = ((page, mark) for page in pages for mark in re.finditer(r"(?:head|caption)(\d+)x", page))
    return [mark[0] for page, mark in marks if f"row{mark[1]}x" not in page]


@needs("chromium")
def test_nothing_is_wider_than_a_phone_or_a_printed_line(report, wide, tmp_path):
    page, wide_page = (r.save(tmp_path / "r.html").read_text("utf-8") for r in (report, wide))
    on_paper = [(text.replace("@media print", "@media all"), 672) for text in (page, wide_page)]  # 178 mm
    probe = """page => ({
        beyond: [...page.querySelectorAll('math, table, p')]
            .filter(e => e.getBoundingClientRect().right > page.documentElement.clientWidth + 1).length,
        scrolls: page.documentElement.scrollWidth > page.documentElement.clientWidth,
        least: Math.min(...[...page.querySelectorAll('math')]
            .map(e => parseFloat(getComputedStyle(e).fontSize))),
    })"""
    phone, paper, wide_paper, wide_phone = measured(
        [(page, 360), *on_paper, (wide_page, 360)], probe, tmp_path
    )
    assert (phone["beyond"], paper["beyond"], wide_paper["beyond"]) == (0, 0, 0)
    assert phone["least"] >= 8
    assert paper["least"] >= 11
    assert (wide_phone["beyond"], wide_phone["scrolls"], phone["scrolls"]) == (2, False, False)


@needs("chromium")
@needs("pdftotext")
def test_a_browser_leaves_no_header_at_the_foot_of_a_page(report, tmp_path):
    assert stranded(printed(report.save(tmp_path / "r.html"))) == []


@needs("pdflatex")
@needs("pdftotext")
def test_latex_leaves_no_header_alone_and_no_formula_in_the_margin(report, wide, tmp_path):
    assert stranded(compiled(report.save(tmp_path / "r.tex"))) == []
    compiled(wide.save(tmp_path / "wide.tex"))
    for name in ("r", "wide"):
        log = (tmp_path / f"{name}.log").read_text(errors="replace")
        assert [w for w in re.findall(r"Overfull .[hv]box \(([\d.]+)pt", log) if float(w) > 2] == []
