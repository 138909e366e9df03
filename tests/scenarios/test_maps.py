import json
import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from tests.cases import CASES, HOPF_POINTS


def shows_itself(result):
    copy = pickle.loads(pickle.dumps(result))
    return (
        json.dumps(copy.to_dict(), allow_nan=False)
        and str(copy)
        and copy.plot(ax=Figure().subplots()).get_xlabel()
    )


def test_the_threshold_of_vaccination():
    found = ec.stability_map(ec.load("sir_vital"), {"beta": (0.05, 1.1), "v": (0, 0.1)}, points=7)
    rv = found.x[:, None] / (1 / 156 + 0.0701) / (1 + 156 * found.y)
    assert found.r0 == pytest.approx(rv)
    assert (found.regions == np.where(rv > 1, "endemic", "disease_free")).all()
    assert shows_itself(found)


def test_oscillation_between_two_hopf_points():
    model, ((low, _), (high, _)) = CASES["sirws_boosting"].model(), HOPF_POINTS
    boosting = [0.9 * low, 1.1 * low, 0.9 * high, 1.1 * high]
    found = ec.stability_map(model, {"nu": boosting, "beta": [model.parameters["beta"]] * 3})
    assert found.regions[:, 0].tolist() == ["endemic", "unstable", "unstable", "endemic"]


def test_sobol_indices_of_ishigamis_function():
    free = {"value": 0, "range": [None, None]}
    rate = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
    model = ec.Model.from_equations({"x": rate}, parameters=dict.fromkeys("abc", free), initial={"x": 0})
    found = ec.sobol_indices(
        model, dict.fromkeys("abc", (-math.pi, math.pi)), "final(x)", horizon=1, samples=2048
    )
    assert found.first_order == pytest.approx({"a": 0.3139, "b": 0.4424, "c": 0}, abs=0.02)
    assert found.total_order == pytest.approx({"a": 0.5576, "b": 0.4424, "c": 0.2437}, abs=0.02)
    low, high = found.total_order_intervals["c"]
    assert low < 0.2437 < high < low + 0.1
    assert shows_itself(found)


def test_sobol_indices_need_every_case():
    with pytest.raises(ec.ConvergenceError, match=r"cases have no value.*negative"):
        ec.sobol_indices(ec.load("sir"), {"beta": (-1, 1), "gamma": (1, 2)}, "R0", samples=8)
    with pytest.raises(ec.InputError, match="Give 1024"):
        ec.sobol_indices(ec.load("sir"), {"beta": (0, 1), "gamma": (1, 2)}, "R0", samples=1000)
