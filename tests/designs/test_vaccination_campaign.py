import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "designs" / "vaccination_campaign.py"


def test_each_limit_of_the_vaccine_raises_the_least_cost(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT, "--out", tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    costs = [float(cost) for cost in re.findall(r"J = ([\d.]+),", done.stdout)]
    steps, (*rules, weekly, best) = costs[:6], costs[6:]
    assert steps[0] == pytest.approx(0.01277409, rel=1e-5)
    assert steps == sorted(set(steps))
    assert best == pytest.approx(0.025790, abs=1e-6)
    assert best < weekly < 1.01 * best < min(rules)
    price, measured = map(
        float, re.search(r"lower J by (\S+); by solving again, (\S+)", done.stdout).groups()
    )
    assert price == pytest.approx(measured, rel=2e-3)
    foreseen, unchanged = map(float, re.search(r"J = (\S+) if foreseen, (\S+) on", done.stdout).groups())
    assert best < foreseen < unchanged
    assert "Burden against effort" in (tmp_path / "vaccination_campaign.html").read_text(encoding="utf-8")
