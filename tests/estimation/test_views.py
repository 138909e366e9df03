import json
import pickle

import pandas as pd
import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from tests.estimation.outbreaks import IN_BED, RATES, school_fit


@pytest.fixture(scope="module")
def results():
    table = pd.DataFrame({"in_bed": IN_BED}, pd.date_range("1978-01-22", periods=14))
    fit = school_fit(table, end="1978-02-01", estimate=RATES | {"I": (4, 9)})
    counts = school_fit(table, end="1978-02-01", method="negative_binomial", changes={"beta": "1978-01-27"})
    return {
        "fit": fit,
        "counts": counts,
        "prediction": counts.predict("1978-02-10"),
        "validation": fit.validate(),
        "comparison": ec.compare_fits({"$x^": fit, "counts": counts}),
    }


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("fit", "I(0) is at its lower bound, 4"),
        ("counts", "R0 from 1978-01-27"),
        ("prediction", "1978-02-10"),
        ("validation", "from 1978-02-02 to 1978-02-04"),
        ("comparison", "Lowest AIC"),
    ],
)
def test_text_data_and_picture(results, name, words):
    result = pickle.loads(pickle.dumps(results[name]))
    assert words in " ".join(str(result).split())
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == results[name].to_dict()
    ax = result.plot(ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.has_data()
    assert ax.get_xlabel()


def test_residuals_are_data_less_model(results):
    frame = results["fit"].to_frame()
    shown = results["fit"].plot("residuals", ax=Figure().subplots()).lines[0].get_ydata()
    residuals = (frame["I observed"] - frame["I fitted"]).to_numpy()
    assert shown == pytest.approx(residuals / (residuals @ residuals / (11 - 3)) ** 0.5)


def test_a_prediction_as_a_table(results):
    frame = results["prediction"].to_frame()
    assert list(frame.index) == list(pd.date_range("1978-01-22", "1978-02-10"))
    assert (frame["I low"] <= frame["I"]).all()
    assert (frame["I"] <= frame["I high"]).all()
