import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "designs" / "errata.py"))


def test_the_errata_of_the_five_theses(tmp_path):
    checked = SCRIPT["main"](["--out", str(tmp_path)])
    verdicts = [finding.verdict for findings in checked.values() for finding in findings]
    assert (verdicts.count("confirmed"), verdicts.count("refuted"), len(verdicts)) == (45, 14, 59)
    vesta, seir = checked["fernandes_2022"], checked["moreira_2022"]
    assert vesta["3.35: sum of the eigenvalues at P2"].witness.figures["right"] == pytest.approx(
        -2 * 0.047395, rel=1e-5
    )
    assert vesta["3.32: Jacobian entry at P2"].expected == 0
    assert str(checked["oliveira_2021_sird"]["5.19: costate of D"].expected) == "-2*D"
    assert checked["theodoro_2022_sairs"]["I*"].reason == "I lacks the factor epsilon + mu"
    assert len(SCRIPT["surprises"](seir, ["R0"])) == 3  # one that is true, and two unannounced errors
    assert "Errata of five theses" in (tmp_path / "errata.html").read_text(encoding="utf-8")
