import subprocess
import sys

import pytest

import epicontrol as ec
from epicontrol.cli.main import COMMANDS


def test_help_loads_no_heavy_library():
    script = """
import sys
from epicontrol.cli.main import COMMANDS, main
for arguments in ([], *([name] for name in COMMANDS)):
    assert main([*arguments, "--help"]) == 0
print("loaded:", *sorted({"numpy", "sympy", "casadi", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1] == "loaded:"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_takes_the_common_options(cli, name):
    assert {"--json", "--report", "--set"} <= set(cli(name, "--help").out.split())


def test_the_status_reaches_the_shell():
    done = subprocess.run([sys.executable, "-m", "epicontrol", "analyse"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "Error: unknown command 'analyse'. Did you mean 'analyze'?\n"


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (ec.InfeasibleError("no"), 1),
        (ec.UndecidedError("no"), 3),
        (KeyError("no"), 3),
        (KeyboardInterrupt(), 130),
    ],
)
def test_no_error_is_a_traceback(cli, monkeypatch, error, status):
    def fail(source):
        raise error

    monkeypatch.delenv("EPICONTROL_DEBUG")
    monkeypatch.setattr(ec, "load", fail, raising=False)
    outcome = cli("simulate", "sir")
    assert (outcome.status, outcome.out) == (status, "")
    assert outcome.err.strip().startswith("Error: ")
