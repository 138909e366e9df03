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
