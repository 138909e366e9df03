import json
import pickle
from functools import cache

import control as ct
import numpy as np
import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from tests.linear.oracles import VESTA_LEAD, VESTA_PLANT, VESTA_SPEC, s

LOOP = ("bode", "nyquist", "root_locus")


@cache
def plant(name="u", **options):
    return ec.linearize(ec.load("sir_vital"), input=name, **options)


RESULTS = {
    "plant": (plant, "does not show 1 mode", ("step", "poles", *LOOP)),
    "delayed plant": (lambda: plant("mask", delay=1), "exp(-s)", LOOP),
    "zero plant": (lambda: plant(at="disease_free"), "does not move", ("step", "poles")),
    "step": (lambda: ec.step_metrics(1 / (s + 1)), "2.1972", ()),
    "unstable step": (lambda: ec.step_metrics(1 / s), "not stable", ()),
    "margins": (lambda: ec.margins((s + 1) / (s**2 + 4)), "is stable", LOOP),
    "static margins": (lambda: ec.margins(ct.tf(0.5, 1)), "is stable", LOOP),
    "gains": (lambda: ec.stable_gains(1 / (s * (s + 7) * (s + 11))), "0 < K < 1386", ()),
    "spec": (lambda: VESTA_SPEC, "≤ 0.01", ()),
    "missed": (lambda: ec.assess(plant(), VESTA_LEAD, VESTA_SPEC), "MISSED", ("step", "input", *LOOP)),
    "unstable": (lambda: ec.assess(plant(delay=1), VESTA_LEAD), "NOT stable", ("step", *LOOP)),
    "by hand": (lambda: ec.design_lead(plant(), VESTA_SPEC, method="root_locus"), "angle condition", ()),
    "lqr": (lambda: ec.design_lqr(plant("mask"), input_weight=1e-3), "one way only", ("step",)),
    "discrete": (lambda: ec.discretize(ec.assess(VESTA_PLANT, 10 + 0.1 / s), 1), "+ 10.05 e[k] − 9.95", ()),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_print_plot_and_travel(name):
    make, phrase, kinds = RESULTS[name]
    result = pickle.loads(pickle.dumps(make()))
    assert phrase in " ".join(str(result).split())
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for kind in kinds:
        ax = result.plot(kind, ax=Figure().subplots())
        assert ax.lines or ax.texts
        assert ax.get_xlabel()


def test_the_root_locus_crosses_the_axis_where_it_should():
    ax = ec.stable_gains(1 / (s * (s + 7) * (s + 11))).plot(ax=Figure().subplots())
    branches = [line.get_xydata() for line in ax.lines if len(line.get_xdata()) > 10]
    branch = max(branches, key=lambda points: np.nanmax(points[:, 1]))
    upper = branch[branch[:, 1] > 1]
    assert np.interp(0, *upper.T) == pytest.approx(77**0.5, rel=1e-3)


@pytest.mark.parametrize("rate", [1e-6, 1])
def test_the_bode_and_nyquist_plots_have_the_exact_delay(rate):
    margins = ec.margins(rate / s, delay=2 / rate)
    magnitude, phase = margins.plot("bode", ax=Figure().subplots()).figure.axes
    omega, degrees = phase.lines[0].get_xydata().T
    assert magnitude.lines[0].get_ydata() == pytest.approx(-20 * np.log10(omega / rate))
    assert degrees == pytest.approx(-90 - np.degrees(2 * omega / rate))
    curve = margins.plot("nyquist", ax=Figure().subplots()).lines[0].get_xydata() @ [1, 1j]
    curve = curve[abs(curve) < 2]
    assert len(curve) > 100
    assert curve == pytest.approx(-1j * abs(curve) * np.exp(-2j / abs(curve)))


def test_a_misspelt_plot():
    with pytest.raises(ec.InputError, match="'bode'"):
        plant().plot("bod", ax=Figure().subplots())
