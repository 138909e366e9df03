import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import epicontrol as ec
from tests.cases import CASES

SIRWS = CASES["sirws_boosting"].model()
VACCINATION = CASES["sis_vaccination"].model()


def points(diagram):
    return [(point.kind, pytest.approx(point.value, rel=1e-7, abs=1e-8)) for point in diagram.points]


def ode(**equations):
    return ec.Model.from_equations(equations, parameters={"k": {"value": 1, "range": (None, None)}})


def crossings(diagram, name, value):
    """Return a state, and its stability, wherever a branch passes a value of the parameter."""
    found = []
    for branch in diagram.branches:
        gaps, x = branch.values - value, branch[name]
        for k in np.flatnonzero((gaps[:-1] < 0) != (gaps[1:] < 0)):
            stable = next(s for s in branch.stable[k : k + 2] if s is not None)
            found.append((x[k] + (x[k + 1] - x[k]) * gaps[k] / (gaps[k] - gaps[k + 1]), stable))
    return sorted(found)


@pytest.mark.parametrize("within", [(0, 20), (0.01, 1000), (0, 500)])
def test_the_hopf_points_of_immune_boosting(within):
    diagram = ec.bifurcation(SIRWS, "nu", within)
    assert points(diagram) == [("hopf", 2.0636238), ("hopf", 13.61693)]
    assert [point.frequency for point in diagram.points] == pytest.approx([3.1978543, 2.5788339])
    assert [branch.kind for branch in diagram.branches] == ["disease_free", "endemic"]
    assert (diagram.direction, diagram.notes) == (None, ())


def vaccination_fold(mu=0.01, gamma=1, phi=1, theta=0.01, sigma=0.1):
    """Return the beta at which sigma y^2 + (b - sigma beta) y + c - beta d, for y = beta I, has one root."""
    b, c = mu + theta + sigma * (phi + mu + gamma), (mu + gamma) * (mu + theta + phi)
    d = mu + theta + sigma * phi
    return np.roots([sigma**2, 4 * sigma * d - 2 * sigma * b, b**2 - 4 * sigma * c]).max()


def test_the_backward_bifurcation_of_vaccination():
    diagram = ec.bifurcation(VACCINATION, "beta", (2, 12))
    assert points(diagram) == [("fold", vaccination_fold()), ("transcritical", 1.01 * 1.02 / 0.12)]
    assert (diagram.direction, len(diagram.branches), diagram.notes) == ("backward", 2, ())
    levels, stable = zip(*crossings(diagram, "I", 7), strict=True)
    assert levels == pytest.approx([0, 0.0624190502, 0.6218666641], abs=1e-4)
    assert stable == (True, False, True)
    assert diagram.branches[1]["I"].min() == 0


@pytest.mark.parametrize(("setting", "direction"), [("forward", "forward"), ("backward", "backward")])
def test_reinfection_turns_the_bifurcation_of_tuberculosis(setting, direction):
    diagram = ec.bifurcation(CASES["tb_treatment"].model(setting).with_parameters(beta2=1.5), "beta1", (2, 6))
    assert diagram.direction == direction
    assert points(diagram)[-1] == ("transcritical", 3 / 0.917992656059)


def test_the_direction_does_not_depend_on_which_way_r0_runs():
    assert ec.bifurcation(VACCINATION, "phi", (0.1, 3)).direction == "backward"
    diagram = ec.bifurcation(ec.load("sir_vital"), "v", (0, 0.2))
    assert (points(diagram), diagram.direction) == (
        [("transcritical", (1.13 / (1 / 156 + 0.0701) - 1) / 156)],
        "forward",
    )


def test_two_strains_exchange_stability():
    diagram = ec.bifurcation(CASES["two_strain_superinfection"].model(), "beta2", (0, 12))
    # Strain 2 invades at 1/2; strain 1 then invades it where 0.4 S + I2 = 1/2, with S = 1/(2 beta2).
    assert points(diagram) == [("transcritical", 0.5), ("transcritical", 0.6)]
    assert [branch.kind for branch in diagram.branches] == ["disease_free", "endemic", "boundary"]
    assert [point.direction for point in diagram.points] == ["forward", None]


def test_a_badly_scaled_model_with_a_pole_at_the_end():
    model = CASES["virus_in_host"].model()
    assert points(ec.bifurcation(model, "beta", (0, 2e-6))) == [("transcritical", 1.5e-7)]
    diagram = ec.bifurcation(model, "d", (0, 1), output="T")
    assert (points(diagram), diagram.notes) == ([("transcritical", 0.26 / 3)], ())
    assert diagram.plot(ax=Figure().subplots()).get_ylim()[1] < 1e4


def test_a_closed_population_whose_size_is_the_parameter():
    model = ec.Model.from_flows(
        ["S -> I: β*S*I", "I -> R: γ*I", "R -> S: ω*R", "-> C: β*S*I"],
        parameters={"β": 4e-10, "γ": 0.2, "ω": 0.01, "N": 1e9},
        initial={"S": "N - I", "I": 10, "R": 0, "C": 0},
        infected=["I"],
    )
    diagram = ec.bifurcation(model, "N", (1e8, 2e9))
    assert points(diagram) == [("transcritical", 5e8)]
    endemic = diagram.branches[1]
    assert endemic["I"] == pytest.approx((endemic.values - 5e8) / 21, abs=0.01)


def test_a_closed_sir_model_has_a_threshold_and_no_endemic_branch():
    model = ec.Model.from_flows(
        ["S -> I: b*S*I", "I -> R: I/4"], parameters={"b": 1}, initial={"S": 1, "I": 0, "R": 0}, infected="I"
    )
    diagram = ec.bifurcation(model, "b", (0, 1))
    assert (points(diagram), diagram.direction) == ([("degenerate", 0.25)], None)
    assert "continuum" in diagram.notes[0]


def test_limited_treatment_has_a_corner():
    model = ec.Model.from_equations({"I": "b*I*(1 - I) - I - min(I, 0.1)"}, parameters={"b": 2}, infected="I")
    diagram = ec.bifurcation(model, "b", (1, 4))
    # Past the capacity b I^2 - (b - 1) I + 0.1 = 0, with a double root where (b - 1)^2 = 0.4 b.
    assert points(diagram) == [("fold", 1.2 + 0.44**0.5), ("transcritical", 2), ("degenerate", 20 / 9)]
    assert diagram.direction == "forward"
    assert [stable for _, stable in crossings(diagram, "I", 2.1)] == [False, True, False, True]


@pytest.mark.parametrize(
    ("model", "expected", "branches"),
    [
        (ode(x="k - x^2"), [("fold", 0)], 1),
        (ode(x="k*x - x^3"), [("pitchfork", 0)], 2),
        (ode(x="(x - 1 - k)*(1 - k - x)"), [("transcritical", 0)], 2),
        (ode(x="k + x - x^3"), [("fold", -2 / 27**0.5), ("fold", 2 / 27**0.5)], 1),
        (ode(x="1/4 - k^2 - x^2"), [("fold", -0.5), ("fold", 0.5)], 1),
        (ode(x="1 - (k + 3)*x + x^2*y", y="(k + 2)*x - x^2*y"), [("hopf", 0)], 1),
        (ode(x="k + 1/2 - x*exp(-x)"), [("fold", math.exp(-1) - 0.5)], None),
        (ode(x="x^2 - k^2 + 1e-6"), [("fold", -1e-3), ("fold", 1e-3)], 2),
        (ode(x="x^2 - k^2 - 1e-6"), [], 2),
        (ode(x="x^2 + k^2 + 1"), [], 0),
    ],
)
def test_normal_forms(model, expected, branches):
    diagram = ec.bifurcation(model, "k", (-1, 1))
    assert points(diagram) == expected
    assert branches in (None, len(diagram.branches))


def test_the_lorenz_system():
    diagram = ec.bifurcation(ode(x="10*(y - x)", y="k*x - y - x*z", z="x*y - 8*z/3"), "k", (0, 30))
    assert points(diagram) == [("pitchfork", 1), ("hopf", 470 / 19), ("hopf", 470 / 19)]


def test_the_order_of_a_caputo_model_as_the_parameter():
    model = ec.fractional(SIRWS.with_parameters(nu=5), 0.9)
    diagram = ec.bifurcation(model, "order", (0.5, 1))
    assert points(diagram) == [("hopf", 2 / math.pi * math.atan2(2.90011940798, 0.0593271604497))]
    assert ec.bifurcation(model, "nu", (0, 20)).points == ()
    with pytest.raises(ec.UndecidedError, match="unequal orders"):
        ec.bifurcation(ec.fractional(SIRWS, [1, 0.9, 0.8, 0.7]), "nu", (0, 20))


@settings(max_examples=5)
@given(st.integers(1, 40), st.integers(1, 30), st.integers(1, 199))
def test_the_branches_hold_exactly_the_equilibria_at_any_value(phi, sigma, place):
    model = VACCINATION.with_parameters(phi=phi / 10, sigma=sigma / 100)
    diagram, value = ec.bifurcation(model, "beta", (1, 21)), 1.0013 + place / 10
    exact = sorted((e.state["I"], e.stable) for e in ec.equilibria(model.with_parameters(beta=value)))
    assert crossings(diagram, "I", value) == [(pytest.approx(i, abs=2e-3), stable) for i, stable in exact]


def test_bad_arguments():
    with pytest.raises(ec.InputError, match="only be from 0"):
        ec.bifurcation(SIRWS, "nu", (-1, 1))
    with pytest.raises(ec.InputError, match="output"):
        ec.bifurcation(SIRWS, "nu", (0, 1), output="J")
    with pytest.raises(ec.InputError, match="depend on t"):
        ec.bifurcation(ode(x="k - t*x"), "k", (0, 1))
    with pytest.raises(ec.UndecidedError, match="time limit"):
        ec.bifurcation(SIRWS, "nu", (0, 20), time_limit=1e-3)


def test_views():
    diagram = pickle.loads(pickle.dumps(ec.bifurcation(VACCINATION, "beta", (2, 12))))
    assert "is backward" in str(diagram)
    assert [point["kind"] for point in json.loads(json.dumps(diagram.to_dict()))["points"]] == [
        "fold",
        "transcritical",
    ]
    lines = diagram.plot("beta*I", ax=Figure().subplots()).lines
    assert sorted(line.get_linestyle() for line in lines) == ["-", "-", "--", "--", "None", "None"]
    endemic = diagram.branches[1]
    assert max(line.get_ydata().max() for line in lines) == pytest.approx(12 * endemic["I"].max())
