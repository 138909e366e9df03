"""The whole analysis, and how it is shown."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from tests.analysis.builders import equations, with_incidence
from tests.cases import CASES


def shown(result):
    return " ".join(str(result).split())


def axes():
    return Figure().subplots()


def test_seir_as_text_and_as_data():
    analysis = pickle.loads(pickle.dumps(ec.analyze(ec.load("seir"), time_limit=120)))
    for words in ("Endemic, stable spiral", "mu*(R0 - 1)/beta", "just when R0 > 1", "list is complete"):
        assert words in shown(analysis)
    data = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert data["reproduction_number"]["value"] == pytest.approx(3.95866, rel=1e-6)
    assert [one["characteristic_polynomial"]["conditions"] for one in data["equilibria"]] == [
        ["R0 < 1"],
        ["R0 > 1"],
    ]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: ec.load("saird"), "There is one for each value of S, R"),
        (lambda: ec.load("si"), "It is infinite"),
        (lambda: ec.load("sis").with_parameters(beta=0.1), "Not feasible at these values"),
        (lambda: ec.fractional(ec.load("sis"), 0.8), "stable (matignon)"),
        (CASES["sis_vaccination"].model, "Here I is a root of"),
        (lambda: with_incidence("S*(I + 0.001)"), "There is no R0"),
        (lambda: with_incidence("S*sqrt(I)"), "no derivative here"),
        (lambda: equations({"x": "y", "y": "-x"}), "centre (linearization undecided)"),
        (lambda: equations({"x": "x^2 + 1"}), "No feasible equilibrium"),
    ],
)
def test_each_kind_of_answer_is_put_in_words(build, words):
    analysis = ec.analyze(build(), time_limit=120)
    assert words.lower() in shown(analysis).lower()
    assert json.loads(json.dumps(analysis.to_dict(), allow_nan=False))["states"] == list(
        analysis.model.states
    )


def test_the_phase_plane_marks_equilibria_and_nullclines():
    found = ec.equilibria(ec.load("sir_vital"))
    ax = found.plot("s", "i", ax=axes(), limits=((0, 1), (0, 0.5)))
    marks = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert marks["endemic, stable spiral"] == [[found[1].state["s"], found[1].state["i"]]]
    assert (ax.get_xlabel(), ax.get_ylim(), ax.get_title()) == ("s", (0, 0.5), "")
    upright = ax.collections[-1].get_paths()[0].vertices
    np.testing.assert_allclose(upright[:, 0], found[1].state["s"], rtol=1e-6)


def test_a_slice_says_that_it_is_one():
    assert "E held fixed" in ec.equilibria(ec.load("seir")).plot(ax=axes()).get_title()
    assert ec.equilibria(ec.load("sird")).plot(ax=axes()).get_title() == ""


def test_one_state_gives_a_phase_line():
    x, rate = ec.analyze(ec.load("sis")).plot(ax=axes()).lines[1].get_data()
    np.testing.assert_allclose(rate, 0.5 * x * (1 - x) - 0.25 * x, atol=1e-12)


def test_an_equilibrium_plots_its_eigenvalues():
    endemic = ec.equilibria(ec.load("sirs"))["endemic"]
    assert endemic.plot(ax=axes()).lines[-1].get_ydata().tolist() == endemic.eigenvalues.imag.tolist()


@pytest.mark.parametrize(
    ("names", "limits", "message"),
    [
        ("Sx", None, "unknown state"),
        ("SS", None, "both axes"),
        ("SI", (0, 1), "each axis"),
        ("SI", ((0, 1), (1, 0)), "empty"),
    ],
)
def test_a_bad_plot_is_refused(names, limits, message):
    with pytest.raises(ec.InputError, match=message):
        ec.equilibria(ec.load("sirs")).plot(*names, ax=axes(), limits=limits)
