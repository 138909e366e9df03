import math

import pytest

AMAZONAS = ("optimize", "sird", "--cost", "I^2 + D^2 + u^2/2")
SIR = ("optimize", "sir", "--cost", "u^2", "--horizon", 60)


@pytest.mark.parametrize("method", ["direct", "shooting", "sweep", "all"])
def test_json_is_the_solution_alone(cli, method):
    done = cli(*AMAZONAS, "--method", method, "--json")
    assert (done.status, done.err) == (0, "")
    assert done.json["cost"] == pytest.approx(0.01277409, rel=1e-5)
    assert len(done.json["signals"]["u"]) == len(done.json["costates"]["S"]) == len(done.json["t"])
    assert ("comparison" in done.json) == (method == "all")


def test_the_report_and_the_table(cli, tmp_path):
    files = ("--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv")
    done = cli(*SIR, "--constraint", "I <= 0.1", "--period", 7, "--schedule", "beta=30:0.6", *files)
    assert done.status == 0
    assert "I <= 0.1" in done.out
    assert "Transversality" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (tmp_path / "a.csv").read_text().startswith("t,S,I,R,")


def test_chosen_inputs_and_a_free_horizon(cli):
    options = (
        "--input",
        "v=0:0.2",
        "--horizon",
        "0:100",
        "--final",
        "r >= 0.5",
        "--set",
        "i=0",
        "--set",
        "s=1",
    )
    found = cli("optimize", "sir_vital", "--cost", 1, *options, "--json").json
    assert set(found["signals"]["mask"]) == {0}
    assert min(found["signals"]["v"]) == pytest.approx(0.2, rel=1e-4)
    rate = 0.2 + 1 / 156
    assert found["horizon"] == pytest.approx(-math.log(1 - 2.5 * rate) / rate, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--constraint", "I <= 0.05", "--budget", "u <= 0.01"), 1, "cannot be met together"),
        (("--constraint", "J <= 0.05"), 2, "unknown name 'J'"),
        (("--constraint", "I <= 0.05", "--method", "shooting"), 3, 'Use the method "direct"'),
    ],
)
def test_exit_statuses(cli, options, status, message):
    done = cli(*SIR, *options)
    assert (done.status, done.out) == (status, "")
    assert message in done.err
