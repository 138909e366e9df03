import math
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "designs" / "seir.py"


def test_the_study_of_moreira(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT, "--out", tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    root, r0 = math.sqrt(0.3 / 0.0714), 0.3 * 0.0214 / (0.0224 * 0.0724)
    growth = f"{0.0714 * (root - 1):.6f}"
    assert done.stdout.splitlines() == [
        "R0 = beta*sigma/((gamma + mu)*(mu + sigma)) = 3.95866",
        "R0 = 3.95866: E peaks at 0.342315 on day 67.1, I at 0.097393 on day 80.8",
        "R0 = 3.95866: E peaks at 0.255157 on day 110.0, I at 0.073288 on day 123.7",  # 123.7486 by SciPy
        "R0 = 12.24057: E peaks at 0.474634 on day 16.9, I at 0.302262 on day 26.9",
        "R0 = 1.21070: E peaks at 0.098918 on day 69.3, I at 0.050000 on day 0.0",
        "last row of the Jacobian: [0, sigma, -gamma - mu]",
        f"early growth: printed {0.0714 * root:.6f}, exact {growth}, simulated {growth}",
        f"critical vaccination rate: {0.001 * (r0 - 1):.6g} a day",
        "disease_free stability: proved",
        "endemic stability: proved",
        "error of eq. 4.10 in the decay rate: 16.2 %, 31.6 %, 1.6 %",
        str(tmp_path / "seir.html"),
    ]
    assert "Routh table" in (tmp_path / "seir.html").read_text(encoding="utf-8")
