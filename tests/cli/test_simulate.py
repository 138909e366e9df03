import pytest


def test_settings_reach_the_run(cli):
    data = cli("simulate", "seir", "--set", "S=0.8", "--set", "I=0.003", "--json").json
    assert data["peaks"]["I"] == pytest.approx({"time": 123.8, "value": 0.073288}, rel=5e-4)


def test_a_schedule_as_csv(cli):
    lines = cli("simulate", "sir", "--horizon", 2.5, "--every", 1, "--input", "u=1:1/2,2:0", "--csv", "-").out
    assert [line.split(",")[::4] for line in lines.split()[1:]] == [
        ["0.0", "0.0"],
        ["1.0", "0.5"],
        ["2.0", "0.0"],
        ["2.5", "0.0"],
    ]


def test_json_stays_alone_on_stdout(cli, tmp_path):
    outcome = cli("simulate", "sir", "--json", "--report", tmp_path / "r.html", "--csv", tmp_path / "r.csv")
    assert outcome.json["model"] == "SIR"
    assert "epicontrol simulate" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--set", "bta=1"], "--set: unknown parameter, state or input 'bta'. Did you mean 'beta'?"),
        (["--set", "beta"], "Write NAME=VALUE"),
        (["--set", "I=-1"], "negative"),
        (["--horizon", "0"], "--horizon"),
        (["--every", "1e-9"], "limit"),
        (["--input", "u=1:2:3"], "TIME:VALUE"),
        (["--input", "u=2021-01-01:0.3"], "looks like a date"),
        (["--horizon", "31/12/2021"], "looks like a date"),
        (["--report", "r.pdf"], ".html"),
    ],
)
def test_bad_input(cli, arguments, says):
    outcome = cli("simulate", "sir", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert says in outcome.err
