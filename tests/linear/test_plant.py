import math
import pickle

import control as ct
import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from tests.linear.oracles import coefficients

VITAL = ec.load("sir_vital")
S = sp.Symbol("s")


def head_counts(size):
    return ec.Model.from_flows(
        ["S -> E: β*(1 - u)*S*I/N", "E -> I: σ*E", "I -> R: γ*I", "R -> S: ω*R", "-> C: σ*E"],
        initial={"S": size - size / 1000, "E": 0, "I": size / 1000, "R": 0, "C": 0},
        parameters={"β": 0.5, "σ": 0.2, "γ": 0.1, "ω": 0.01},
        infected=["E", "I"],
        inputs={"u": (0, 1)},
        definitions={"N": "S + E + I + R"},
    )


def pendulum():
    return ec.Model.from_equations({"x": "v", "v": "u - sin(x) - v/10"}, inputs={"u": (None, None)})


def test_the_vesta_plant():
    plant = ec.linearize(VITAL, at="endemic", input="u", output="force")
    assert isinstance(plant.tf, ct.TransferFunction)
    assert isinstance(plant.ss, ct.StateSpace)
    above, below = coefficients(plant.tf)
    assert [*above, *below] == pytest.approx([0.0006402, 1, 0.09479, 0.006753], rel=1e-4)
    assert (plant.state["s"], plant.output_value, plant.input_value) == pytest.approx(
        (0.0677082, 0.08838, 1), rel=1e-5
    )
    assert plant.ss.state_labels == ["s", "i", "r"]
    assert plant.ss.A[1, 1] == 0
    assert (plant.at_rest, plant.controllable, plant.observable) == (True, True, False)
    assert plant.cancelled_modes == pytest.approx([-1 / 156])


def test_the_mask_plant_at_its_operating_point():
    plant = ec.linearize(VITAL, ec.operating_point(VITAL, input="mask", output="i", setpoint=0.04))
    above, below = coefficients(plant.tf)
    assert [*above, *below] == pytest.approx([-0.02365, -0.0001516, 1, 0.01226, 0.000447], rel=5e-4)
    assert plant.model.inputs["mask"] == pytest.approx(0.870588)
    assert plant.uncontrollable_modes == pytest.approx([-1 / 156])


def test_no_zero_is_invented_for_seir():
    model = ec.load("seir")
    plant = ec.linearize(model, input="u", output="I")
    assert (len(plant.zeros), len(plant.poles)) == (0, 3)
    assert len(coefficients(plant.tf)[0]) == 1


def test_head_counts_only_scale_the_gain():
    small, large = (ec.linearize(head_counts(size), output="I") for size in (1, 1.4e9))
    assert large.poles == pytest.approx(small.poles, rel=1e-10)
    assert large.zeros == pytest.approx([-0.01], rel=1e-10)
    assert large.dc_gain == pytest.approx(-1.4e9 * 0.2 / (1 + 0.5 + 10), rel=1e-10)


def test_totals_and_counters_cancel():
    plant = ec.linearize(head_counts(1.4e9), output="I")
    assert plant.at_rest
    assert list(plant.cancelled_modes) == [0, 0]
    assert (list(plant.uncontrollable_modes), list(plant.unobservable_modes)) == ([0], [0])
    assert ec.step_metrics(plant).stable
    assert ec.step_metrics(plant.ss).settling_time == pytest.approx(ec.step_metrics(plant).settling_time)
    assert ec.linearize(head_counts(1.4e9), output="C").dc_gain == -math.inf
    assert ec.linearize(head_counts(1.4e9), output="N").dc_gain == 0


def test_a_zero_at_the_origin_is_exact():
    assert list(ec.linearize(VITAL, input="v", output="s").zeros) == [0]


@pytest.mark.parametrize(("name", "output"), [("beta", "i"), ("mask", "force"), ("v", "force*s")])
def test_a_small_step_of_the_model_follows_the_plant(name, output):
    plant, t = ec.linearize(VITAL, input=name, output=output), np.linspace(1, 100, 12)
    start = VITAL.with_initial(plant.state).with_parameters({name: plant.input_value + 1e-5})
    change = (ec.simulate(start, 100, times=t, tolerance=1e-12)[output] - plant.output_value) / 1e-5
    assert ec.step_metrics(plant).response(t) == pytest.approx(change, abs=2e-3 * np.abs(change).max())


def test_points_of_every_kind():
    endemic = ec.equilibria(VITAL)["endemic"]
    for at in (endemic, endemic.state, list(endemic.state.values())):
        assert ec.linearize(VITAL, at, input="u").dc_gain == pytest.approx(0.0947987)
    assert not ec.linearize(VITAL, "initial", input="u").at_rest
    leaning = ec.linearize(pendulum(), {"x": "pi/6", "v": 0, "u": 0.5}, output="x")
    assert (leaning.at_rest, leaning.input_value) == (True, 0.5)
    assert leaning.dc_gain == pytest.approx(1 / math.cos(math.pi / 6))


def test_an_outbreak_that_the_input_cannot_reach():
    plant = ec.linearize(VITAL, "disease_free", input="v", output="s")
    assert plant.cancelled_modes[0] == pytest.approx(1.13 - 0.0701 - 1 / 156)
    assert not ec.assess(plant, -1).stable
    assert "No controller" in ec.design_pi(plant, ec.Spec(overshoot=5)).notes[0]


def test_a_delay_is_in_both_forms():
    plain, late = (ec.linearize(VITAL, input="mask", output="force", delay=delay) for delay in (0, 2))
    expected = plain.tf(0.7j) * np.exp(-1.4j)
    assert (late.tf(0.7j), late.ss(0.7j)) == pytest.approx((expected, expected), rel=1e-9)
    assert late.poles == pytest.approx(plain.poles)


@pytest.mark.parametrize(
    ("model", "name", "output"),
    [
        (VITAL, "u", "force"),
        (VITAL, "mask", "force"),
        (ec.load("seir"), "beta", "I"),
        (head_counts(1), "u", "C"),
    ],
)
def test_the_symbolic_form_is_the_numeric_one(model, name, output):
    plant = ec.linearize(model, input=name, output=output, delay=0.5)
    values = {sp.Symbol(key): value for key, value in model.parameters.items()}
    formula = plant.symbolic(time_limit=120)
    assert complex(formula.subs(values).subs(S, 0.3j)) == pytest.approx(plant.ss(0.3j), rel=1e-8)
    assert sp.degree(sp.denom(formula / sp.exp(-S / 2)), S) == len(plant.poles)


def test_a_symbolic_form_at_a_given_point():
    formula = ec.linearize(pendulum(), {"x": 0, "v": 0}, output="x").symbolic(time_limit=120)
    assert formula == 1 / (S**2 + S / 10 + sp.cos(sp.Symbol("x_eq")))


def test_identical_groups_give_the_unstratified_plant():
    seir = ec.load("seir")
    groups = ec.stratify(seir, [f"g{k}" for k in range(8)], contacts=np.full((8, 8), 1 / 8))
    whole, split = (ec.linearize(model, input="beta", output="I") for model in (seir, groups))
    assert split.ss.nstates == 32
    assert split.poles == pytest.approx(whole.poles)
    assert split.dc_gain == pytest.approx(whole.dc_gain)
    with pytest.raises(ec.UndecidedError, match="12 states"):
        split.symbolic()


def test_a_plant_pickles():
    plant = pickle.loads(pickle.dumps(ec.linearize(VITAL, input="u")))
    assert plant.dc_gain == pytest.approx(0.0947987)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ec.fractional(VITAL, 0.9), {"input": "u"}, "Caputo"),
        (VITAL.with_definitions({"beta": "1 + sin(t)"}), {"input": "u"}, "depend on t"),
        (VITAL, {}, "u, mask, v"),
        (VITAL, {"input": "masc"}, "'mask'"),
        (VITAL, {"input": "u", "output": "forse"}, "'force'"),
        (VITAL, {"input": "u", "output": "i*t"}, "depend on t"),
        (VITAL, {"input": "u", "at": "endemc"}, "'endemic'"),
        (VITAL, {"input": "u", "at": "disease_free", "output": "sqrt(i)"}, "finite derivative"),
        (VITAL, {"input": "u", "delay": "1"}, "delay"),
        (pendulum(), {"at": [0, 0]}, "no output"),
        ("sir_vital", {}, "not a model"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.linearize(model, **options)


def test_the_default_point_of_a_model_that_names_no_infected():
    def plant(equations):
        model = ec.Model.from_equations(equations, inputs={"u": (0, 1)})
        return ec.linearize(model, input=["u"], output=["x"])

    assert plant({"x": "x*(1 - x - y)", "y": "y*(4*x - 1 - u)"}).state == {"x": 0.25, "y": 0.75}
    assert plant({"x": "y", "y": "u - 2*x - y"}).dc_gain == pytest.approx(0.5)
    with pytest.raises(ec.InputError, match="names no infected"):  # an epidemic below its threshold
        plant({"x": "1 - x*y/2 - x - u*x", "y": "x*y/2 - y"})
    with pytest.raises(ec.InputError, match="one input, not 2"):
        ec.linearize(VITAL, input=["u", "mask"], output="i")
