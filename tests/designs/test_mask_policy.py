import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = Path(__file__).parents[2] / "designs" / "mask_policy.py"
ROW = r"(\S.*?) +beta (\S+) +peak (\S+) +from week 120 (\S+) to (\S+) +effort (\S+) +(met|missed)"


def by_euler(kp, ki, betas, weeks=400, steps=200):
    """The loop again, with none of our code. Returns i at each step, one column for each beta."""
    s, i, integral, h = np.full(len(betas), 0.999), np.full(len(betas), 0.001), 0, 1 / steps
    history = [i]
    for k in range(weeks * steps):
        error = 0.04 - history[max(k - steps, 0)]
        command = 0.870588 + kp * error + ki * integral
        mask = command.clip(0, 0.95)
        integral = integral + h * error * ((command - mask) * ki * error <= 0)
        new = betas * (1 - mask) * s * i
        s, i = s + h * ((1 - s) / 156 + 0.0001 * i - new), i + h * (new - (0.0701 + 1 / 156) * i)
        history.append(i)
    return np.array(history)


def test_the_tuned_policy_holds_for_every_beta(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT, "--out", tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "mask = 0.870588, s = 0.5232" in done.stdout
    assert "all met: True" in done.stdout
    rows = {(name, float(beta)): rest for name, beta, *rest in re.findall(ROW, done.stdout)}
    assert [row[-1] for row in rows.values()] == ["met"] * 6 + ["missed", "met", "missed"]
    efforts = {name: float(row[3]) for (name, beta), row in rows.items() if beta == 1.13}
    assert min(efforts, key=efforts.get) == "Open-loop optimum"

    kp, ki = map(float, re.search(r"kp = (\S+), ki = (\S+)", done.stdout).groups())
    i = by_euler(kp, ki, np.linspace(0.904, 1.356, 21))
    assert i.max() <= 0.055
    assert np.abs(i[120 * 200 :] - 0.04).max() <= 0.002
    assert i.max() == pytest.approx(float(rows["Tuned PI", 1.356][0]), abs=1e-4)
    assert "<figure" in (tmp_path / "mask_policy.html").read_text(encoding="utf-8")
