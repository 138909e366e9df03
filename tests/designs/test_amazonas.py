import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "designs" / "amazonas.py"
FITTED = [
    *(0.039141, 0.032317, 0.039176, 0.031317, 0.001048),
    *(0.071651, 0.055694, 0.071435, 0.053217, 0.002220),
    *(0.032183, 0.025969, 0.032202, 0.024798, 0.001194),
]


def study(*arguments):
    done = subprocess.run([sys.executable, SCRIPT, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def numbers(pattern, text):
    return [float(number) for found in re.findall(pattern, text, re.MULTILINE) for number in found.split(",")]


def test_the_printed_rates_give_the_recomputed_optima(tmp_path):
    out = study("--out", tmp_path)
    assert "github.com/wcota/covid19br" in out
    assert numbers(r"^SIR by .*J = (.*)", out) == pytest.approx([0.00790099] * 4, rel=1e-5)
    assert numbers(r"^SIRD by .*J = (.*)", out) == pytest.approx([0.01277409] * 4, rel=1e-5)
    assert numbers(r"(\S+) % vaccinated", out) == pytest.approx([40.4186, 43.5927], abs=1e-3)
    assert (tmp_path / "amazonas.html").read_text(encoding="utf-8").count("control.</figcaption>") == 2


def test_the_data_lead_through_the_fits_to_an_optimum(tmp_path, data_folder):
    out = study("--out", tmp_path, "--data", data_folder / "cota_cases-brazil-states_TOTAL_AM.csv")
    assert numbers(r"^SIRD? from \S+ (.*)", out) == pytest.approx(FITTED, rel=1e-3)
    index = re.search(r"fit index: S (\S+), I (\S+), R (\S+)", out).groups()
    assert list(map(float, index)) == pytest.approx([0.950, -2.15, 0.974], rel=3e-3)
    first, *others = numbers(r"^SIR by .*J = (.*)", out)
    assert others == pytest.approx([first] * 3, rel=1e-5)
    assert first > 1.05 * 0.00790099  # the fitted rates spread faster than the printed ones
