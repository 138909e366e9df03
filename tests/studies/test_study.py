"""A whole study, against closed forms and against SciPy's integration of its plans."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epicontrol as ec
from epicontrol.studies import choices

FLOWS = ["-> S: mu", "S -> I: beta*(1 - m)*S*I", "I ->: (gamma + mu)*I", "S ->: (mu + v)*S"]
BETA, GAMMA, MU = 0.6, 0.15, 0.05
R0 = BETA / (GAMMA + MU)


def model(**changes):
    given = {
        "initial": {"S": 0.99, "I": 0.01},
        "parameters": {"beta": BETA, "gamma": GAMMA, "mu": MU},
        "inputs": {"m": (0, 0.5), "v": (0, 0.2)},
        "infected": ["I"],
        "name": "<b>SI</b>",
    }
    return ec.Model.from_flows(FLOWS, **given | changes)


@pytest.fixture(scope="module")
def found():
    return ec.study(model(), cost="I + m^2 + 5*v^2", horizon=30, time_limit=900)


def test_the_analysis_is_that_of_the_textbook(found):
    assert found["reproduction_number"].value == pytest.approx(R0)
    assert found["equilibria"]["endemic"].state["S"] == pytest.approx(1 / R0)
    diagram = found["bifurcation"]
    assert (diagram.parameter, diagram.direction) == ("beta", "forward")
    assert found["direction"].direction == "forward"
    assert [str(bound) for bound in found["region"].bounds] == ["I + S <= 1"]
    assert diagram.points[0].value == pytest.approx(GAMMA + MU)
    assert found["prcc:R0"].intervals["beta"][0] > 0.9
    assert found["prcc:peak"].intervals["gamma"][1] < 0


def test_each_input_has_its_threshold_and_its_plant(found):
    assert found["elimination:v"].value == pytest.approx(MU * (R0 - 1))
    assert found["plant:v"].dc_gain == pytest.approx(-1 / BETA)
    assert found["plant:m"].dc_gain == pytest.approx(-MU / BETA)
    assert {name: p.status for name, p in found.parts.items() if p.status != "done"} == {
        "elimination:m": "infeasible"
    }
    with pytest.raises(ec.UndecidedError, match="R0 does not cross 1"):
        found["elimination:m"]
    with pytest.raises(KeyError, match="Did you mean 'equilibria'"):
        found["equilibrium"]


def test_the_certificates_verify(found, tmp_path):
    paths = found.save_certificates(tmp_path / "new")
    assert {"local-endemic", "global-endemic", "global-disease_free"} <= {path.stem for path in paths}
    assert all(ec.verify(path).valid for path in paths)


def test_the_strategies_cost_and_avert_what_scipy_finds(found):
    def totals(schedule):
        def rates(t, x):
            m, v = (schedule[name](t) if name in schedule else 0 for name in "mv")
            new = BETA * (1 - m) * x[0] * x[1]
            return MU - new - (MU + v) * x[0], new - (GAMMA + MU) * x[1], new, m**2 + 5 * v**2

        return solve_ivp(rates, (0, 30), [0.99, 0.01, 0, 0], rtol=1e-8, atol=1e-10).y[2:, -1]

    compared = found["cost_effectiveness"]
    assert sorted(s.name for s in compared) == ["m", "m + v", "none", "v"]
    assert compared.infections == pytest.approx(totals({})[0], rel=1e-5)
    for name, plan in compared.plans.items():
        infections, cost = totals(plan.schedule)
        want = (compared.infections - infections, cost)
        assert (compared[name].averted, compared[name].cost) == pytest.approx(want, rel=1e-4)
    assert min(s.objective for s in compared) == compared["v+m"].objective == found["plan"].cost


def test_the_report_opens_with_its_summary(found):
    report = ec.Report("A study").add(found)
    summary = json.loads(json.dumps(report.to_dict(), allow_nan=False))["summary"]
    verdicts = {row["title"]: row["verdict"] for row in summary["results"]}
    assert "= 3, so a small outbreak grows" in verdicts["Basic reproduction number"]
    assert verdicts["Global stability, endemic"].startswith("Proved")
    assert verdicts["Elimination by m"].startswith("Not possible")
    assert verdicts["Elimination by v"] == "R0 is under 1 with v above 0.1."
    assert str(found).splitlines()[2] == "Summary"
    assert found.plot("cost_effectiveness").get_xlabel() == "infections averted"


def test_the_command_on_rates_that_vary_and_no_inputs(cli, tmp_path):
    ec.load("sis").with_definitions({"u": 0, "beta": "0.5 + 0.1*step(t - 300)"}).save(tmp_path / "m.toml")
    done = cli("study", tmp_path / "m.toml", "--json", "--progress", "--report", tmp_path / "m.html")
    parts, page = done.json["parts"], (tmp_path / "m.html").read_text("utf-8")
    assert done.status == 0
    assert "100%" in done.err
    assert {name for name, part in parts.items() if part["status"] == "done"} >= {"conditions", "prcc:peak"}
    assert parts["simulation"]["result"]["t"][-1] > 300
    assert parts["global:endemic"]["status"] == "not_applicable"
    assert page.count(">Summary</h") == 1
    assert (
        page.index(">Summary</h2>") < page.index(">Simulation</h2>") < page.index(">What does not apply</h2>")
    )


def test_without_values_there_are_formulas_and_proofs():
    bare = model(parameters=dict.fromkeys(["beta", "gamma", "mu", "A"]), infected=[])
    found = ec.study(bare, cost="I + A*m^2 + v^2", horizon=30, time_limit=900)
    assert found.model.infected == ("I",)
    assert str(found["reproduction_number"].expression) == "beta/(gamma + mu)"
    assert found["local:endemic"].verdict == "proved"
    assert "A" in str(found["pontryagin"].control_law["m"])
    assert "needs values" in found.parts["simulation"].reason
    assert "failed" not in {part["status"] for part in found.to_dict()["parts"].values()}
    assert "R0 = beta/(gamma + mu)." in str(found)


def test_with_no_time_every_part_says_so():
    found = ec.study(model(), time_limit=1e-4, workers=1)
    assert {part.status for part in found.parts.values()} == {"undecided"}
    assert "Undecided: it did not finish" in str(found)
    assert (list(found), found.certificates) == ([], {})


@pytest.mark.parametrize(
    "options",
    [
        "--cost I",
        "--cost J --horizon 9",
        "--horizon 0",
        "--parameter bta",
        "--range bta=10%",
        "--range beta=2:1",
        "--input w=0:1",
        "--time-limit 0",
    ],
)
def test_a_bad_argument_is_an_error_and_not_a_part_that_does_not_apply(cli, options):
    done = cli("study", "seir", *options.split())
    assert (done.status, done.out) == (2, "")


@pytest.mark.parametrize("speed", [1e-3, 1, 365])
def test_the_horizon_holds_the_outbreak_in_any_unit_of_time(speed):
    sir = ec.load("sir").with_parameters(beta=0.5 * speed, gamma=0.25 * speed).with_initial(S=1, I=1e-9)
    run = choices.settled_run(sir)
    assert 0.15 < run.peak("I").time / run.t[-1] < 0.7


def test_a_share_is_not_sampled_past_one_and_an_unused_parameter_not_at_all():
    shares = model(inputs={}, parameters={"beta": 1, "gamma": 1, "mu": 0, "m": 0.9, "v": 1, "unused": 1})
    ranges = choices.sampled_ranges(shares, {})
    assert list(ranges) == ["beta", "gamma", "m", "v"]
    assert np.array([ranges["m"], ranges["v"]]) == pytest.approx(np.array([[0.675, 1], [0.75, 1.25]]))


def test_a_stratified_model_is_studied_by_its_unstratified_names():
    groups = ec.stratify(model(), ["young", "old"], contacts=[[2, 1], [1, 1]], shares=[0.6, 0.4], counts=[])
    assert (choices.controls(groups), choices.prevalence(groups)) == (["m", "v"], "I")
    assert choices.threshold_parameter(groups, ec.sensitivity_indices(groups)).parameter == "beta"
