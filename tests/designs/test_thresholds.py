import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "designs" / "thresholds.py"


def test_the_study_finds_its_thresholds(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT, "--out", tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    r0 = 1.13 / (1 / 156 + 0.0001 + 0.07)
    assert done.stdout.splitlines() == [
        f"critical vaccination rate: {(r0 - 1) / 156:.6g} a week; critical mask effect: {1 - 1 / r0:.6g}",
        "backward bifurcation at beta = 8.585",
        "fold at beta = 5.83993, where R0 = 0.680248",
        "Hopf points: nu = 2.06362 and 13.61693; critical order: 0.986979",
        str(tmp_path / "thresholds.html"),
    ]
    assert (tmp_path / "thresholds.html").read_text(encoding="utf-8").count("<figure") == 7
