import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "designs" / "brazil.py"


def run(folder, *arguments):
    done = subprocess.run(
        [sys.executable, SCRIPT, "--out", folder, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout, (folder / "brazil.html").read_text(encoding="utf-8")


def test_the_printed_parameters(tmp_path):
    out, page = run(tmp_path)
    assert "github.com/wcota/covid19br" in out
    assert "order 0.994   day 60: 513,079 cases, 37,047 deaths" in out
    rho, mu, alpha1, alpha2 = 7420, 3.5e-5, 0.2, 0.091
    r0 = rho * (1.42e-9 * (alpha2 + mu) + 2.84e-14 * 0.049) / (mu * (alpha1 + mu) * (alpha2 + mu))
    assert f"SAIRS: R0 = {r0:.4f}" in out
    assert page.count("<figure") == 4


def test_the_six_strategies(tmp_path, data_folder):
    out, page = run(tmp_path, "--data", data_folder / "cota_cases-brazil-states_TOTAL_AM.csv")
    errors = {name: float(mse) for name, mse in re.findall(r"Fitted (\w+) .* MSE (\S+)", out)}
    assert list(errors) == ["A", "B", "A1", "A2", "B1", "B2"]
    assert max(errors.values()) <= 2.10e7
    assert (errors["A"], errors["A2"]) == pytest.approx((2.0894e7, 2.0896e7), rel=6e-5)
    assert "A: S0 is at its lower bound" in out
    assert "A: The data cannot separate S0 and r1" in out
    assert "B: The data cannot separate S0, r1" in out
    assert "no reason to leave order 1" in page
