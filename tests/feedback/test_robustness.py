import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest, norm

import epicontrol as ec
from tests.feedback.plants import LAG, mask_loop, plant, vesta_loop

# With u = 1 - x, the state tends to k/(1 + k).
LOOP = ec.Loop(LAG, 1, setpoint=1, bias=0)


def test_the_share_the_worst_case_and_the_bands():
    found = ec.robustness(LOOP, {"k": (1, 5)}, horizon=10, requirements="x <= 0.8", samples=100, workers=1)
    assert found.share == pytest.approx(0.75, abs=0.011)
    assert found.interval == pytest.approx(binomtest(round(100 * found.share), 100).proportion_ci())
    assert found.worst == {"k": 5}
    assert found.checks[0].worst == found.worst_response.checks[0].value == pytest.approx(5 / 6, rel=1e-4)
    assert found.worst_response["k*u"][-1] == pytest.approx(5 / 6, rel=1e-4)
    k = np.array([1, 1.2, 3, 4.8, 5])
    assert [edge[-1] for edge in found.bands["x"]] == pytest.approx(k / (1 + k), abs=0.012)
    table = found.to_frame()
    assert (table["meets_spec"] == (table["k"] < 4)).all()
    copy = pickle.loads(pickle.dumps(found))
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False))["meets_spec"] is False
    assert "of 100 samples" in str(copy)
    assert all(copy.plot(kind, ax=Figure().subplots()).has_data() for kind in ("x", "u", "margin"))


def test_a_distribution_is_sampled_and_searched_to_its_tails():
    spread = norm(3.5, 0.5)
    found = ec.robustness(LOOP, {"k": spread}, horizon=10, requirements="x <= 0.8", samples=50, workers=1)
    assert found.share == pytest.approx(spread.cdf(4), abs=0.021)
    assert found.worst == pytest.approx({"k": spread.ppf(0.999)})


def test_the_search_finds_a_narrow_failure_that_the_samples_miss():
    model = plant({"x": "1/(1 + 100*(a - 0.3)^2 + 100*(b - 0.6)^2) - x + u"}, parameters={"a": 0, "b": 0})
    found = ec.robustness(
        ec.Loop(model), {"a": (0, 1), "b": (0, 1)}, horizon=9, requirements="x <= 0.95", samples=10
    )
    assert (found.share, found.meets_spec) == (1, False)
    assert found.worst == pytest.approx({"a": 0.3, "b": 0.6}, abs=0.02)


def test_the_seed_alone_fixes_the_result():
    def result(**options):
        loop = mask_loop(period=1, noise=1e-3)
        return ec.robustness(
            loop, {"beta": "20%", "i": (1e-4, 1e-2)}, horizon=30, samples=6, **options
        ).to_dict()

    with ThreadPoolExecutor(2) as pool:
        assert result(workers=1) == result(workers=2) == result(executor=pool) != result(seed=1)


def test_each_plant_starts_at_its_own_equilibrium_and_has_its_own_margins():
    spec = ec.Spec(overshoot=50, phase_margin=75)
    found = ec.robustness(vesta_loop(step=1e-4), {"beta": (2, 2)}, horizon=20, spec=spec, samples=1)
    other = ec.linearize(ec.load("sir_vital").with_parameters(beta=2), input="u", output="force")
    linear = ec.assess(other, vesta_loop().controller).figures
    assert found.worst_response["force"][0] == pytest.approx(other.output_value)
    assert [check.worst for check in found.checks[:2]] == pytest.approx(
        [linear["overshoot"], linear["phase_margin"]], rel=5e-3
    )


def test_initial_values_follow_the_parameters_that_they_use():
    model = plant({"x": "u"}, {"x": "2*a"}, parameters={"a": 1})
    found = ec.robustness(ec.Loop(model), {"a": (2, 3)}, horizon=1, requirements="x <= 9", samples=3)
    assert found.checks[0].worst == pytest.approx(6)


def test_a_range_holds_until_a_scheduled_change():
    loop = ec.Loop(plant({"x": "a + u"}, parameters={"a": 1}))
    found = ec.robustness(
        loop, {"a": (2, 3)}, horizon=2, inputs={"a": {1: 10}}, requirements="x <= 99", samples=2
    )
    assert found.checks[0].worst == pytest.approx(13)


def test_no_run_inherits_the_memory_of_another():
    memory = []

    def policy(t, y):
        memory.append(t)
        return len(memory)

    loop = ec.Loop(plant({"x": "a*u"}, parameters={"a": 1}), policy, period=1)
    found = ec.robustness(loop, {"a": (1, 1)}, horizon=3, samples=3, workers=1)
    assert [edge[-1] for edge in found.bands["x"]] == pytest.approx([6] * 5)


def test_a_run_that_cannot_be_computed_counts_as_a_miss():
    loop = ec.Loop(LAG, lambda t, y: 1 if y < 2 else math.nan, output="x", period=1)
    found = ec.robustness(loop, {"k": (1, 3)}, horizon=20, samples=10, workers=1)
    assert (found.share, found.meets_spec) == (0.5, False)
    assert "not a finite number" in found.failures[0][1]


def test_over_the_uncertainty_of_a_fit():
    import pandas as pd

    model = ec.Model.from_flows(
        ["S -> I: beta*(1 - u)*S*I/763", "I -> R: gamma*I"],
        initial={"S": 760, "I": 3, "R": 0},
        parameters={"beta": 1.5, "gamma": 0.5},
        inputs={"u": (0, 1)},
        infected=["I"],
    )
    table = pd.DataFrame({"bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]})
    fit = ec.fit(model, table, observe={"I": "bed"}, estimate={"beta": (0, 5), "gamma": (0, 2)})
    peaks = np.array([ec.simulate(drawn, 14).peak("I").value for drawn in fit.sample(20, seed=4)])
    limit = float(np.sort(peaks)[11:13].mean())
    found = ec.robustness(
        ec.Loop(fit.model), fit, horizon=14, requirements=f"I <= {limit}", samples=20, seed=4
    )
    assert found.share == 0.6
    assert found.checks[0].worst == pytest.approx(peaks.max(), rel=1e-4)
    assert "fit's uncertainty in beta, gamma" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranges": {"bta": (1, 2)}}, "Did you mean 'beta'"),
        ({"ranges": {"beta": (-1, 2)}}, "not a finite part"),
        ({"ranges": {"beta": 0.2}}, "not a range"),
        ({"ranges": {"mask": (0, 0.5)}}, "set by the run"),
        ({"inputs": {"beta": 1}}, "set by the run"),
        ({"ranges": {}}, "cannot be used"),
        ({"samples": 10**6}, "past the limit"),
        ({"level": 95}, "not a confidence level"),
        ({"loop": control.tf(1, 1)}, "not a loop"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.robustness(**{"loop": mask_loop(), "ranges": {"beta": "10%"}, "horizon": 5} | options)


def test_a_chaotic_plant_is_a_miss_without_endless_refinement():
    lorenz = {"x": "10*(y - x)", "y": "x*(r - z) - y + u", "z": "x*y - 8*z/3"}
    start = {"x": 1, "y": 1, "z": 1}
    model = ec.Model.from_equations(lorenz, parameters={"r": 2}, initial=start, inputs={"u": (-1, 1)})
    loop = ec.Loop(model, output="z")
    found = ec.robustness(loop, {"r": (28, 28)}, horizon=200, requirements="z <= 40", samples=1)
    assert (found.share, found.failures) == (0, ())
    peak = ec.simulate(model.with_parameters(r=28), 5).peak("z").value
    assert found.checks[0].worst - 40 == pytest.approx(peak - 40, rel=0.05)
