import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "designs" / "classic.py"


def test_the_study_of_brito(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT, "--out", tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    logistic, *lines = done.stdout.splitlines()
    assert float(logistic.split()[-1]) < 1e-7
    assert lines == [
        "SIS: endemic I = (R0 - 1)/R0, stability proved",
        "SIR: R0 = 21.9; I peaks at 81.334 % of N on day 5.346",
        "SIR by the closed form: 81.334 %",
        "SIR by one-day steps: peak 102.7 %, final population 113.4 %",
        f"sensitivity indices: distancing {-0.6 / 0.4:.4g}, isolation {-0.2 / 0.3:.4g}, "
        f"masks {-0.3 / 0.7:.4g}, immunized {-0.2 / 0.8:.4g}",
        str(tmp_path / "classic.html"),
    ]
    assert (tmp_path / "classic.html").read_text(encoding="utf-8").count("<figure") == 6
