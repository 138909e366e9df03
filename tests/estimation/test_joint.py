"""Several data sets in one fit, against SciPy's fit of them all and against fits of each."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx  # noqa: PT013
from scipy.optimize import least_squares
from scipy.special import erfcx

import epicontrol as ec
from tests.estimation.outbreaks import RATES, TOWN, sir

T = {"north": np.arange(36.0), "São Paulo": np.arange(0, 50, 2.0)}
FIRST = {"north": "2020-03-01", "São Paulo": "2020-09-10"}
PEOPLE = {"north": 1e4, "São Paulo": 3e4}
MODELS = {label: TOWN.with_initial(S=f"{size} - I") for label, size in PEOPLE.items()}
UNKNOWNS = RATES | {"I": (1, 200)}


def courses(gamma, *own):
    pairs = zip(T, np.reshape(own, (2, 2)), strict=True)
    return [sir(beta, gamma, T[label], (PEOPLE[label] - seed, seed, 0))[1] for label, (beta, seed) in pairs]


COUNTS = [np.random.default_rng(2).poisson(mean) for mean in courses(0.2, 0.6, 20, 0.45, 50)]
DATA = {
    label: pd.DataFrame({"I": counts}, pd.Timestamp(FIRST[label]) + pd.to_timedelta(T[label], "D"))
    for label, counts in zip(T, COUNTS, strict=True)
}


def joint_fit(data=DATA, model=MODELS, **options):
    options = {"observe": "I", "estimate": UNKNOWNS, "separate": ["beta", "I"], "workers": 1} | options
    return ec.fit(model, data, **options)


@pytest.fixture(scope="module")
def both():
    return joint_fit()


def test_estimates_and_errors_are_scipys(both):
    best = least_squares(
        lambda z: np.concatenate(courses(*z)) - np.concatenate(COUNTS),
        [0.2, 0.6, 20, 0.45, 50],
        x_scale="jac",
    )
    names = ["gamma", "beta[north]", "I[north]", "beta[São Paulo]", "I[São Paulo]"]
    variance = 2 * best.cost / (len(best.fun) - 5)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    assert both.parameters == approx(dict(zip(names, best.x, strict=True)), rel=1e-4)
    assert both.standard_errors == approx(dict(zip(names, errors, strict=True)), rel=2e-3)
    assert both.sum_of_squares == approx(2 * best.cost, rel=1e-6)


@pytest.mark.parametrize("method", ["poisson", "weighted"])
def test_with_nothing_shared_each_set_has_its_own_fit(method):
    fit = joint_fit(separate=list(UNKNOWNS), method=method, end={"north": "2020-03-25"})
    ends = {"north": "2020-03-25", "São Paulo": None}
    alone = {k: joint_fit(DATA[k], MODELS[k], separate=(), method=method, end=ends[k]) for k in DATA}
    assert fit.aic == approx(sum(one.aic for one in alone.values()), abs=1e-4)
    for label, one in alone.items():
        part = fit.sets[label]
        assert part.parameters == approx(one.parameters, rel=1e-4)
        pd.testing.assert_frame_equal(part.to_frame(), one.to_frame(), rtol=1e-4)
        if method == "poisson":  # otherwise the degrees of freedom are pooled
            assert part.standard_errors == approx(one.standard_errors, rel=1e-4)
            assert part.interval("R0") == approx(one.interval("R0"), rel=1e-4)
            assert part.predict()["I"].mean_high == approx(one.predict()["I"].mean_high, rel=1e-4)


def test_the_order_of_the_sets_does_not_matter(both):
    assert joint_fit(dict(reversed(DATA.items()))).parameters == approx(both.parameters, rel=1e-5)


def test_one_set_of_the_fit(both):
    part, found = both.sets["São Paulo"], both.parameters
    assert part.parameters == {
        "beta": found["beta[São Paulo]"],
        "gamma": found["gamma"],
        "I": found["I[São Paulo]"],
    }
    assert part.model.initial["S"] == approx(3e4 - found["I[São Paulo]"])
    assert part.interval("beta") == both.interval("beta[São Paulo]")
    assert part.reproduction_number == approx(found["beta[São Paulo]"] / found["gamma"])
    later = part.model_at("2020-09-20")
    assert later.initial["I"] == approx(
        both.to_frame().loc[("São Paulo", "2020-09-20"), "I fitted"], rel=1e-6
    )
    assert [m.parameters["gamma"] for m in part.sample(3)] == [
        m.parameters["gamma"] for m in both.sets["north"].sample(3)
    ]


def test_a_contrast_is_the_parameter_of_another_model(both):
    scaled = MODELS["north"].with_definitions({"beta": "b*ratio"}, parameters={"b": 0.5, "ratio": 1})
    models = {"north": scaled, "São Paulo": scaled.with_initial(S="30000 - I")}
    estimate = {"b": (0, 5), "gamma": (0, 2), "I": (1, 200), "ratio[north]": (0.1, 5)}
    other = joint_fit(model=models, estimate=estimate, separate="I")
    assert both.interval("beta[north]/beta[São Paulo]") == approx(other.interval("ratio[north]"), rel=1e-4)
    assert both.interval("1/gamma") == approx([1 / end for end in both.interval("gamma")[::-1]], rel=1e-4)


def test_waves_of_one_table_with_their_own_columns_and_changes():
    first = sir(0.6, 0.2, np.arange(30), (9980, 20, 0))
    second = sir(lambda t: 0.7 if t < 12 else 0.3, 0.2, np.arange(30), (9995, 5, 0))
    table = pd.DataFrame({"ill": np.r_[first[1], second[1]]}, pd.date_range("2021-01-01", periods=60))
    fit = ec.fit(
        TOWN.with_initial(S="10000 - I"),
        {1: table, 2: table * 2},
        observe={1: {"I": "ill"}, 2: {"I": "ill/2"}},
        estimate=RATES,
        separate="beta",
        initial="data",
        start={2: "2021-01-31"},
        end={1: "2021-01-30"},
        changes={2: {"beta": "2021-02-12"}},
    )
    assert fit.parameters == approx(
        {"beta[1]": 0.6, "gamma": 0.2, "beta_1[2]": 0.7, "beta_2[2]": 0.3}, rel=1e-5
    )


def test_sets_that_each_have_many_valleys():
    model = ec.Model.from_equations(
        {"x": "v", "v": "-w^2*x"}, parameters={"w": 0.4}, initial={"x": 1, "v": 0}
    )
    t, truth = np.linspace(0, 12, 40), {"a": 2.5, "b": 1.3, "c": 3.4, "d": 1.9}
    data = {label: {"t": t, "x": np.cos(w * t)} for label, w in truth.items()}
    fit = ec.fit(model, data, observe="x", estimate={"w": (0.1, 4)}, separate="w", workers=1)
    assert list(fit.parameters.values()) == approx(list(truth.values()), rel=1e-5)


def test_predictions_and_validation_on_each_clock():
    fit = joint_fit(end={"north": "2020-03-25", "São Paulo": "2020-10-20"}, method="poisson")
    frame = fit.predict({"north": "2020-04-30"}).to_frame()
    assert [str(frame.loc[label].index[-1].date()) for label in DATA] == ["2020-04-30", "2020-10-20"]
    later = fit.validate()
    assert list(later.observed["I[north]"]) == list(COUNTS[0][25:])
    assert later["I[São Paulo]"].mean == approx(fit.sets["São Paulo"].validate(DATA["São Paulo"])["I"].mean)
    assert fit.validate(DATA).coverage == later.coverage
    assert "model of north, run on from 2020-03-01" in " ".join(str(later).split())


def test_text_data_and_pictures(both):
    both = pickle.loads(pickle.dumps(both))
    text, numbers = " ".join(str(both).split()), json.loads(json.dumps(both.to_dict(), allow_nan=False))
    assert "I(0)[north]" in text
    assert f"Data of São Paulo: {numbers['sets']['São Paulo']['time']}." in text
    assert numbers["sets"]["São Paulo"]["time"].endswith("time 0 is 2020-09-10")
    assert [row["name"] for row in numbers["reproduction_numbers"]] == ["R0[north]", "R0[São Paulo]"]
    assert both.sets["north"].to_dict()["intervals"]["beta"] == numbers["intervals"]["beta[north]"]
    dots = both.plot("São Paulo", ax=Figure().subplots()).lines[1]
    assert list(dots.get_ydata()) == list(COUNTS[1])
    assert list(dots.get_xdata()) == list(DATA["São Paulo"].index)
    assert ec.compare_fits({"apart": both, "alike": joint_fit(separate="I", starts=1)}).best == "apart"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"separate": "betta"}, "Did you mean 'beta'"),
        ({"separate": "u"}, "must be in estimate"),
        ({"start": {"nort": "2020-03-02"}}, "start: unknown data set 'nort'"),
        ({"estimate": {"beta[east]": (0, 1)}}, "unknown data set 'east'"),
        ({"end": "2020-04-01"}, "data set 'São Paulo'.*no value"),
        ({"model": {"north": TOWN}}, "data set 'São Paulo'.*not a model"),
        ({"data": DATA["north"], "model": TOWN}, "there is one table"),
        ({"data": {"a[1]": DATA["north"]}, "model": TOWN}, "cannot label"),
    ],
)
def test_messages(options, message):
    with pytest.raises(ec.InputError, match=message):
        joint_fit(**options)


@pytest.mark.parametrize(
    "ask", [lambda fit: fit.model, lambda fit: fit.interval("beta"), lambda fit: fit.reproduction_number]
)
def test_what_differs_needs_a_set(both, ask):
    with pytest.raises(ec.InputError, match="north"):
        ask(both)


def test_a_scan_of_the_order_over_two_sets():
    model, t = (
        ec.Model.from_equations({"y": "-k*y"}, parameters={"k": 1}, initial={"y": 1}),
        np.arange(1.0, 6),
    )
    data = {label: {"t": t, "y": erfcx(k * np.sqrt(t))} for label, k in (("a", 0.5), ("b", 2))}  # order 1/2
    scan = ec.scan_order(model, data, [0.7, 0.5], observe="y", estimate={"k": (0, 3)}, separate="k", starts=1)
    assert scan[scan.best].parameters == approx({"k[a]": 0.5, "k[b]": 2}, rel=1e-3)
    assert scan[0.5].interval("y[b]", at=9, method="linear") == approx([erfcx(6)] * 2, rel=1e-3)
