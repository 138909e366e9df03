import json
import math

import pandas as pd
import pytest
from matplotlib.figure import Figure

import epicontrol as ec

RUN = ec.simulate(ec.load("seir"), 365)


def test_a_peak_does_not_depend_on_the_samples():
    model = ec.Model.from_equations({"x": "-x", "y": "x - 2*y"}, initial={"x": 1, "y": 0})
    assert ec.simulate(model, 1000, times=[0, 1000]).peak("y") == pytest.approx((math.log(2), 0.25), rel=1e-7)


def test_a_peak_at_either_end():
    assert RUN.peak("S") == (0, 0.9)
    assert RUN.peak("t") == (365, 365)


def test_the_csv_holds_the_table_exactly(tmp_path):
    read = pd.read_csv(RUN.to_csv(tmp_path / "run.csv"), dtype=str).map(float).set_index("t")
    pd.testing.assert_frame_equal(read, RUN.to_frame(), check_exact=True)
    assert list(read) == ["S", "E", "I", "R", "u", "force"]
    assert read.loc[100, "force"] == pytest.approx(0.3 * RUN.at(100)["I"])


def test_it_shows_itself():
    assert "0.097393" in str(RUN)
    assert json.loads(json.dumps(RUN.to_dict()))["peaks"]["E"]["value"] == pytest.approx(0.342315, abs=1e-6)
    ax = RUN.plot("I", "E + I", ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["I", "E + I"]
    assert ax.get_xlabel() == "time (days)"


def test_errors():
    with pytest.raises(KeyError, match="Did you mean 'force'"):
        RUN["forse"]
    with pytest.raises(ec.InputError, match="outside the run"):
        RUN.at(366)


def test_an_infinite_peak_is_not_given_as_a_number():
    assert ec.simulate(ec.load("sir"), 30).peak("I/R") == (0, float("inf"))
