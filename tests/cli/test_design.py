import control
import pytest

import epicontrol as ec

SPEC = "--rise-time 2 --settling-time 4 --overshoot 10 --steady-state-error 0.01"
VESTA = f"design sir_vital --input u --output force {SPEC}".split()
MASK = "design sir_vital --input mask --output i --setpoint 0.04 --delay 1 --controller pi".split()
TANK = """
format = 1
[equations]
x = "k*u - x"
[states]
x = 1
[parameters]
k = 1
[inputs]
u = { value = 1, range = [0, 5] }
"""


@pytest.fixture
def tank(tmp_path):
    path = tmp_path / "tank.toml"
    path.write_text(TANK)
    return ["design", path, "--at", "x=1", "--settling-time", 3, "--overshoot", 10]


def test_the_vesta_lead_holds_on_paper_and_not_with_real_births(cli):
    run = cli(*VESTA, "--json")
    data = run.json
    assert (run.status, data["meets_spec"], data["decided_by"]) == (0, True, ["linear"])
    assert data["verdicts"] == {"linear": True, "nonlinear": False}
    assert data["nonlinear"]["time_at_limits"]["u"] > 0
    controller = control.tf(data["controller"]["numerator"], data["controller"]["denominator"])
    figures = ec.step_metrics(control.feedback(controller * control.tf(0.0006402, [1, 0.09479, 0.006753])))
    assert figures.settling_time <= 4
    assert data["gain"] <= 35000


def test_a_step_that_is_asked_for_counts(cli, tmp_path):
    large = cli(*VESTA, "--step", -0.1, "--report", tmp_path / "design.md")
    assert large.status == 1
    assert "Linear: the loop meets every requirement" in large.out
    assert "Nonlinear: the loop misses" in large.out
    assert "follows the linear and nonlinear verdicts" in large.out
    assert "Nonlinear loop" in (tmp_path / "design.md").read_text()
    assert cli(*VESTA, "--step", 1e-6).status == 0


def test_the_textbook_lead_misses_the_overshoot(cli):
    run = cli(*VESTA, "--method", "root-locus", "--no-nonlinear", "--json")
    assert run.status == 1
    assert "overshoot" in run.json["missed"]
    assert run.json["steps"]
    assert (run.json["nonlinear"], run.json["verdicts"]["nonlinear"]) == (None, None)


def test_a_set_point_is_approached_from_the_initial_state(cli):
    run = cli(
        *MASK, "--phase-margin", 45, "--period", 1, "--horizon", 100, "--require", "i <= 0.01", "--json"
    )
    assert (run.status, run.json["verdicts"]) == (1, {"linear": True, "nonlinear": False})
    assert run.json["plant"]["input_value"] == pytest.approx(0.870588)
    assert run.json["delay"] == 1.5
    assert run.json["nonlinear"]["signals"]["i"][0] == 0.001
    assert run.json["discrete"]["period"] == 1


@pytest.mark.parametrize("kind", ["lag", "lead-lag", "PID", "lqr"])
def test_every_kind_on_a_model_that_is_no_epidemic(cli, tank, kind):
    data = cli(*tank, "--controller", kind, "--step", 1e-3, "--json").json
    assert data["verdicts"]["linear"]
    assert data["nonlinear"]["departure"] < 1e-3


def test_long_runs_get_fewer_samples_unless_told(cli, tank, monkeypatch):
    monkeypatch.setattr("epicontrol.cli.design._STEPS_TO_VARY", 100)
    varied = [*tank, "--controller", "pi", "--vary", "k=10%", "--json"]
    assert cli(*varied).json["robustness"]["samples"] == 10
    assert cli(*varied, "--samples", 12).json["robustness"]["samples"] == 12


def test_tuning_over_a_range(cli, tank):
    run = cli(
        *tank, "--controller", "pi", "--tune", "--setpoint", 2, "--limits", "0:3", "--vary", "k=10%", "--json"
    )
    assert (run.status, run.json["verdicts"]) == (0, {"nonlinear": True, "robustness": True})
    assert max(run.json["nonlinear"]["signals"]["u"]) <= 3


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (VESTA[:6], 2, "no specification"),
        ([*VESTA, "--overshoot", "ten"], 2, "--overshoot"),
        ([*VESTA, "--input", "maks"], 2, "Did you mean 'mask'"),
        ([*VESTA, "--controller", "pi", "--method", "root_locus"], 2, "--method"),
        ([*VESTA, "--require", "i <= 1"], 2, "Give --horizon"),
        ([*VESTA, "--tune", "--no-nonlinear"], 2, "need the nonlinear model"),
        ([*VESTA, "--samples", "5"], 2, "Give --vary"),
        ([*VESTA, "--vary", "beta=1%", "--samples", "0"], 2, "--samples"),
        ([*VESTA, "--delay", "-1", "--period", "4"], 2, "negative"),
        ([*MASK, "--setpoint", "0.08", "--overshoot", "10"], 1, "outside its range"),
    ],
)
def test_refusals(cli, arguments, status, message):
    run = cli(*arguments)
    assert (run.status, run.out) == (status, "")
    assert message in run.err
