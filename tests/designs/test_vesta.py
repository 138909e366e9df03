import re
import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "designs" / "vesta.py"


def test_the_vesta_study(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["vesta.py", "--out", str(tmp_path)])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    printed, page = capsys.readouterr().out, (tmp_path / "vesta.html").read_text(encoding="utf-8")
    for line in (
        "force 0.860645 in week 9.3, with 76.16 % infected",
        "thesis's plant: rise 0.461, settling 3.950, overshoot 7.73 % (met)",
        "true plant: rise 0.444, settling 4.265, overshoot 9.78 % (missed)",
        "Hand procedure: C(s) = 37849(s + 1.05)/(s + 13.436)",
        "python-control: phase margin 68.24 degrees",
        "u reaches -483 and s -0.137",
        "settling 9.66 weeks",
    ):
        assert line in printed
    assert float(re.search(r"from the exact plant by (\S+)", printed)[1]) < 1e-3
    assert re.search(r"Least gain, true plant: .* \(met\)", printed)
    assert int(re.search(r"Least gain: C\(s\) = (\d+)", printed)[1]) <= 35_000

    shown = [float(number) for number in re.findall(r">(0\.\d+)</td>", page)]
    peaks = (0.046375, 0.125155, 0.366848, 0.860645, 0.010557, 0.074619, 0.307076, 0.796676)
    for peak in (*peaks, 0.000289, 0.001022, 0.021168, 0.314721):
        assert pytest.approx(peak, abs=1e-6) in shown
    for caption in ("The linear loop", "The output and the input", "Bode plot of the open", "The root locus"):
        assert page.count(f"</b> {caption}") == 4
