import math

import pandas as pd
import pytest

import epicontrol as ec
from tests.estimation.outbreaks import IN_BED, sir

SCHOOL = (
    "--set",
    "S=760",
    "--set",
    "I=3",
    "--observe",
    "I=in bed",
    "--estimate",
    "beta=0:5",
    "--estimate",
    "gamma",
)


@pytest.fixture
def school(tmp_path):
    rows = (
        f"{day:%d/%m/%Y};{count}"
        for day, count in zip(pd.date_range("1978-01-22", periods=14), IN_BED, strict=True)
    )
    (path := tmp_path / "school.csv").write_text("\n".join(["Influenza", "Date;In bed", *rows]))
    return path


def test_json_report_and_model_file(cli, school, tmp_path):
    done = cli(
        "fit",
        "sir",
        school,
        *SCHOOL,
        "--json",
        "--save",
        tmp_path / "m.toml",
        "--report",
        tmp_path / "r.html",
    )
    assert done.status == 0
    assert done.json["parameters"] == pytest.approx({"beta": 1.69980, "gamma": 0.446866}, rel=1e-5)
    assert done.json["start"] == "1978-01-22"
    assert dict(ec.load(tmp_path / "m.toml").parameters) == done.json["parameters"]
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<figure") == 2


def test_validation_and_prediction(cli, school):
    done = cli(
        "fit", "sir", school, *SCHOOL, "--end", "1978-01-30", "--validate", "1978-02-04", "--predict", "20"
    )
    assert done.status == 0
    assert "against the data from 1978-01-31 to 1978-02-04" in " ".join(done.out.split())
    assert "1978-02-11" in done.out


def test_new_counts_of_regions_with_a_change_and_a_notice(cli, tmp_path):
    new = -pd.Series(sir(lambda t: 0.6 if t < 10 else 0.3, 0.25, range(31))[0]).diff()
    rows = [f"{t},{place},{n / 2},{5 - 9 * (t == 4)}" for t, n in new.items() for place in "abc"]
    (path := tmp_path / "towns.csv").write_text("\n".join(["day,place,cases,deaths", *rows]))
    done = cli(
        *(
            "fit",
            "sir",
            path,
            "--set",
            "S=9980",
            "--set",
            "I=20",
            "--where",
            "place=a",
            "--where",
            "place=B",
            "--total",
        ),
        *(
            "--new",
            "beta*S*I/N=cases",
            "--estimate",
            "beta",
            "--change",
            "beta=10",
            "--input",
            "u=40:0.5",
            "--json",
        ),
    )
    assert done.json["parameters"] == pytest.approx({"beta_1": 0.6, "beta_2": 0.3}, rel=1e-5)
    assert done.json["notices"] == ["deaths is negative on t = 4 (-8)"]
    assert "deaths is negative on t = 4" in done.err


def test_a_scan_of_the_order(cli, school):
    found = cli("fit", "sir", school, *SCHOOL, "--order", "1,0.9", "--starts", "1", "--json").json
    assert [fit["label"] for fit in found["scan"]["fits"]] == [1, 0.9]
    assert found["aic"] == min(fit["aic"] for fit in found["scan"]["fits"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SCHOOL[:6], "nothing is estimated"),
        (SCHOOL[6:], "nothing is observed"),
        ((*SCHOOL, "--new", "I=in_bed"), "observed twice"),
        ((*SCHOOL, "--weight", "R=2"), "'R' is not observed"),
        ((*SCHOOL, "--where", "AM"), "COLUMN=VALUE"),
        ((*SCHOOL, "--validate", "1978-02-04"), "--end"),
        ((*SCHOOL, "--dates", "month-first"), "is not a date"),
    ],
)
def test_bad_input(cli, school, arguments, message):
    done = cli("fit", "sir", school, *arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.fixture
def decay(tmp_path):
    """A line list whose cases leave at the rates 0.05 and 0.08, each at its quantile of the exponential."""
    first = pd.Timestamp("2021-01-03")
    rows = (
        f"{place},{first + pd.Timedelta(days=-math.log((k + 0.5) / 2000) / rate):%Y-%m-%d}"
        for place, rate in (("north", 0.05), ("south/east", 0.08))
        for k in range(2000)
    )
    (tmp_path / "cases.csv").write_text("\n".join(["place,onset", *rows]))
    model = ec.Model.from_equations(
        {"x": "-k*x"}, parameters={"k": 0.1}, initial={"x": 2000}, time_unit="day"
    )
    model.save(tmp_path / "decay.toml")
    counting = ("--count", "week", "--weeks", "mmwr", "--estimate", "k=0:1", "--json")
    return "fit", tmp_path / "decay.toml", tmp_path / "cases.csv", "--new", "k*x=count", *counting


def test_a_line_list(cli, decay):
    found = cli(*decay, "--where", "place=north").json
    assert found["parameters"]["k"] == pytest.approx(0.05, rel=2e-3)
    assert found["time"].startswith("weekly counts, Sunday to Saturday, 2021-01-03 to ")


def test_sets_are_fitted_together_and_saved_apart(cli, decay, tmp_path):
    assert cli(*decay, "--sets", "place", "--separate", "k", "--save", tmp_path / "m.toml").status == 0
    rates = [ec.load(tmp_path / f"m-{name}.toml").parameters["k"] for name in ("north", "south_east")]
    assert rates == pytest.approx([0.05, 0.08], rel=2e-3)


def test_a_start_between_two_dates(cli, decay):
    done = cli(*decay, "--where", "place=north", "--estimate", "start=2020-12-01:2021-01-03")
    assert done.json["parameters"]["k"] == pytest.approx(0.05, rel=5e-3)


def test_dated_by_settles_weekly_dates(cli, decay, tmp_path):
    ends = pd.date_range("2021-01-09", periods=6, freq="7D")
    rows = (f"{end:%F},{2000 * (1 - math.exp(-0.35 * k))}" for k, end in enumerate(ends, 1))
    (path := tmp_path / "weeks.csv").write_text("\n".join(["date,total", *rows]))
    command = ("fit", decay[1], path, "--cumulative", "k*x=total", "--estimate", "k=0:1", "--json")
    assert "--dated-by" in " ".join(cli(*command).json["warnings"])
    found = cli(*command, "--dated-by", "end").json
    assert found["parameters"]["k"] == pytest.approx(0.05, rel=1e-5)
