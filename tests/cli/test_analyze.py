import subprocess
import sys

import pytest


def test_text(cli):
    done = cli("analyze", "seir", "--time-limit", 120)
    assert (done.status, done.err) == (0, "")
    assert "R0 = beta*sigma/((gamma + mu)*(mu + sigma)) = 3.95866" in done.out


def test_json_with_other_values_and_a_symbol(cli):
    data = cli("analyze", "sir_vital", "--set", "beta=0.05", "--symbol", "mask", "--json").json
    assert data["reproduction_number"]["value"] == pytest.approx(0.05 / (1 / 156 + 0.0701))
    assert "(1 - mask)" in data["reproduction_number"]["expression"]
    assert [(one["kind"], one["stable"]) for one in data["equilibria"]] == [("disease_free", True)]


def test_report(cli, tmp_path):
    assert cli("analyze", "sirs", "--report", tmp_path / "a.html").status == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Next-generation matrices" in page
    assert "Phase portrait" in page


@pytest.mark.parametrize("option", [("--symbol", "w"), ("--time-limit", "0"), ("--set", "bta=1")])
def test_bad_options(cli, option):
    done = cli("analyze", "seir", *option)
    assert (done.status, done.out) == (2, "")


def test_no_heavy_library_is_imported():
    code = (
        "import sys; from epicontrol.cli.main import main; main(['analyze', 'seir']);"
        "print([name for name in ('scipy', 'pandas', 'matplotlib', 'control') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "[]"
