import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epicontrol as ec
from epicontrol.model.grammar import FUNCTIONS
from epicontrol.model.numeric import evaluate_along, numeric
from epicontrol.scenarios import chunk
from epicontrol.scenarios.kernel import Kernel

SIR, SEIR = ec.load("sir"), ec.load("seir")
RANGES = {"beta": (0.3, 2), "gamma": (0.05, 0.25)}


@pytest.fixture
def batch_only(monkeypatch):
    """A case that fell back on a single run would prove nothing about the batch."""
    monkeypatch.setattr(chunk, "simulate", None)


def test_against_the_closed_forms_of_sir(batch_only):
    rows = ec.sweep(SIR, RANGES, ["R0", "peak(I)", "final(S)"], horizon=2000, samples=100)
    r0 = rows.beta / rows.gamma
    assert rows.R0.to_numpy() == pytest.approx(r0, rel=1e-12)
    assert rows["peak(I)"].to_numpy() == pytest.approx(1 - (1 + np.log(0.99 * r0)) / r0, rel=1e-8)
    assert np.log(0.99 / rows["final(S)"]).to_numpy() == pytest.approx(r0 * (1 - rows["final(S)"]), rel=1e-8)


STARTING = SEIR.with_definitions({"u": "0.02*step(t - start)"}, parameters={"start": 1})
SEASONAL = SEIR.with_definitions({"beta": "b*(1 + cos(t/9)/2)"}, parameters={"b": 1})


@pytest.mark.parametrize(
    ("model", "cases", "inputs"),
    [
        (SEIR, {"beta": [0.01, 0.3, 3]}, {"u": {20: 0.05, 27: 0}}),
        (SEIR.with_initial(S="1 - I", E=0), {"I": [0, 1e-12, 0.1]}, {"beta": {0: 2, 90: 0.1}}),
        (STARTING, {"start": [0, 12.5, 60, 999]}, None),
        (SEASONAL, {"b": [0.1, 0.5]}, None),
        (ec.load("saird"), {"r1": [1e-9, 3e-9]}, None),
        (ec.stratify(SEIR, 3, contacts=np.arange(9).reshape(3, 3)), {"u": [0, 0.01]}, None),
    ],
)
def test_a_batch_is_as_accurate_as_single_runs(model, cases, inputs, batch_only):
    measures = ["peak(I)", "peak_time(I)", "final(I)", "final(S + R)"]
    rows = ec.sweep(model, cases, measures, horizon=200, inputs=inputs)
    for value, *found, error in rows.itertuples(index=False):
        change = model.with_initial if "I" in cases else model.with_parameters
        run = ec.simulate(change(dict.fromkeys(cases, value)), 200, inputs=inputs, tolerance=1e-12)
        assert not error
        assert found.pop(1) == pytest.approx(run.peak("I").time, abs=1e-4)
        assert found == pytest.approx([run.peak("I").value, run["I"][-1], run["S + R"][-1]], rel=2e-8)


def test_the_kernel_knows_every_function():
    second = {
        "mod": "mod(x, 0.3)",
        "min": "min(x, 0.5)",
        "max": "max(x, 0.5)",
        "if_else": "if_else(0.2 < x <= 0.6, 1/x, 2*x)",
    }
    texts = [second.get(name, f"{name}(x)") for name in FUNCTIONS if name != "gamma"] + ["x^x", "-x^2.5"]
    model = ec.Model.from_equations({"x": "0"})
    form, x = numeric(model), np.linspace(0.1, 0.9, 5)[:, None]
    values = form.convert(map(model.expression, texts))
    function = form.function("f", ca.densify(ca.vertcat(values, ca.jacobian(values, form.x))))
    expected = evaluate_along(function, np.zeros(5), x, np.empty(0), np.empty(0))
    found = Kernel(function)(np.zeros((1, 5)), x.T).T
    assert found == pytest.approx(expected, rel=1e-13)


def test_stiff_cases_are_finished_and_failed_ones_explained():
    model = ec.Model.from_equations(
        {"x": "k*(1 - x) + a*x^2"}, parameters={"k": 1, "a": 0}, initial={"x": 0.5}
    )
    cases = [
        {"k": 1, "a": 0},
        {"k": 1e7, "a": 0},
        {"k": 0, "a": 4},
        {"k": -1, "a": 0},
        {"k": math.nan, "a": 0},
    ]
    rows = ec.sweep(model, cases, "final(x)", horizon=2)
    assert rows["final(x)"].tolist() == pytest.approx([1 - math.exp(-2) / 2, 1, *[math.nan] * 3], nan_ok=True)
    for error, says in zip(rows.error[2:], ["blows up", "k: -1 is negative", "not a finite"], strict=True):
        assert says in error


def test_a_peak_at_a_corner():
    model = ec.Model.from_equations({"x": "a"}, parameters={"a": 1}, initial={"x": 0})
    rows = ec.sweep(model, {"a": [1, 3]}, {"top": "peak(min(x, 2 - x))"}, horizon=2)
    assert rows.top.tolist() == pytest.approx([1, 1], rel=1e-7)


def test_a_users_function_and_its_failures():
    def inverse(model):
        return 1 / model.parameters["beta"]

    rows = ec.sweep(SIR, pd.DataFrame({"beta": [0, 0.5]}), [inverse, "R0"])
    assert rows.inverse.tolist() == pytest.approx([math.nan, 2], nan_ok=True)
    assert rows.R0.tolist() == pytest.approx([0, 2])
    assert [bool(error) for error in rows.error] == [True, False]


def test_stability_by_default():
    rows = ec.sweep(SEIR, {"beta": [0.05, 0.3]})
    assert rows["stable(disease_free)"].tolist() == [True, False]
    assert rows["stable(endemic)"].tolist() == [pd.NA, True]
    growth = ec.sweep(ec.load("sir_vital"), {"beta": [1.13]}, "growth(endemic)").iloc[0, 1]
    assert growth == pytest.approx(-1 / 156)  # of the total; the spiral is faster


def test_a_fractional_model_is_not_run_as_classical():
    model = ec.fractional(ec.Model.from_equations({"x": "-k*x"}, parameters={"k": 1}, initial={"x": 1}), 0.5)
    final = ec.sweep(model, {"k": [1.0]}, "final(x)", horizon=1).iloc[0, 1]
    assert final == pytest.approx(math.e * math.erfc(1), rel=1e-4)


def test_the_table_depends_on_the_seed_alone():
    ranges = RANGES | {"beta": stats.lognorm(0.2, scale=0.5)}
    tables = [
        ec.sweep(SIR, ranges, horizon=30, samples=3000, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 3), (2, 1))
    ]
    pd.testing.assert_frame_equal(tables[0], tables[1], check_exact=True)
    assert not tables[0].equals(tables[2])
    assert tables[0].beta.median() == pytest.approx(0.5, rel=1e-3)


def test_every_analysis_reads_a_percentage():
    model = ec.load("sir")
    shares, pairs = {"beta": "20%", "gamma": "±50%"}, {"beta": ("2/5", 0.6), "gamma": (0.125, 0.375)}
    pd.testing.assert_frame_equal(*(ec.sweep(model, ranges, "R0", samples=8) for ranges in (shares, pairs)))
    first, second = (ec.sobol_indices(model, ranges, "R0", samples=8) for ranges in (shares, pairs))
    assert first.total_order == pytest.approx(second.total_order)
    assert ec.stability_map(model, shares, points=3).x == pytest.approx([0.4, 0.5, 0.6])


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"cases": {"bta": [1]}}, "Did you mean 'beta'"),
        ({"cases": {"beta": (0, 1)}}, "samples="),
        ({"cases": {"beta": "10%"}}, "samples="),
        ({"cases": {"beta": []}}, "there are none"),
        ({"cases": {"beta": ["high"]}}, "not numbers"),
        ({"cases": dict.fromkeys(["beta", "gamma"], range(10**5))}, "past the limit"),
        ({"cases": [{"beta": 1}, {"gamma": 1}]}, "case 2"),
        ({"measures": ["peek(I)"]}, "Did you mean 'peak'"),
        ({"measures": ["peak(I)"], "horizon": None}, "need a horizon"),
        ({"measures": {"beta": "R0"}}, "two columns"),
        ({"inputs": {"beta": 1}}, "both swept and driven"),
        ({"inputs": {"u": {1: 0.1}}, "measures": "R0"}, "constant inputs"),
    ],
)
def test_errors(options, says):
    with pytest.raises(ec.InputError, match=says):
        ec.sweep(SIR, **{"cases": {"beta": [1]}, "horizon": 10} | options)


@pytest.mark.parametrize(
    ("signal", "top"),
    [
        ("x*step(t - 2)", math.sin(2)),
        ("if_else(t < 1, x, 0)", math.sin(1)),
        ("step(x - 0.9)", 1),
        ("overflow", 0.001),
    ],
)
def test_a_peak_of_a_signal_that_switches(signal, top):
    model = ec.Model.from_equations(
        {"x": "y", "y": "-x"}, initial={"x": 0, "y": 1}, outputs={"overflow": "max(0, x - 0.999)"}
    )
    rows = ec.sweep(model, {"y": [1]}, {"top": f"peak({signal})", "end": "final(x)"}, horizon=3)
    assert (rows.top[0], rows.end[0]) == pytest.approx((top, math.sin(3)), rel=1e-6)
