"""What SBML means, against closed forms and libRoadRunner's runs of published models."""

import math

import libsbml
import numpy as np
import pytest

import epicontrol as ec
from tests.model.sbml.files import Sbml, decay, fill, sir

TIMES = np.linspace(0, 4, 9)
LEVELS = pytest.mark.parametrize("level", [2, 3])


def check(model, **expected):
    run = ec.simulate(model, TIMES[-1], times=TIMES)
    for name, values in expected.items():
        assert run[name] == pytest.approx(values + 0 * TIMES, rel=1e-6, abs=1e-8), name


def test_the_published_models_run_as_in_libroadrunner_and_can_be_saved(data_folder, tmp_path):
    paths = sorted(data_folder.glob("sbml/*.xml"))
    if not paths:
        pytest.skip("the published SBML files are absent")
    for path in paths:
        want = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True, deletechars="")
        model = ec.load(path)
        run = ec.simulate(model, want["time"][-1], times=want["time"])
        for name in want.dtype.names[1:]:
            assert run[name] == pytest.approx(want[name], abs=1e-7 * abs(want[name]).max()), (path, name)
        assert model.infected
        assert ec.load(model.save(tmp_path / "copy.xml")) == model


@LEVELS
def test_reactions_become_flows_in_which_the_size_cancels(load, level):
    model = load(sir(level=level, size=7))
    assert model.to_dict()["flows"] == ["S -> I: I*S*beta", "I -> R: I*gamma"]
    assert model.infected == ("I",)
    assert list(model.parameters) == ["beta", "gamma"]
    assert ec.reproduction_number(model).value == pytest.approx(2.5)


@LEVELS
def test_amounts_and_concentrations_in_two_compartments(load, level):
    sbml = Sbml(level, size=2, k=3).compartment("d", 5).species("A", initialAmount=8.0)
    sbml.species("B", 1, compartment="d").species("C", 3, compartment="d", hasOnlySubstanceUnits=True)
    gone = 8 * (1 - np.exp(-1.5 * TIMES))
    check(
        load(sbml.reaction("A -> 2 B + 0.5 C", "k*A")), A=(8 - gone) / 2, B=1 + 2 * gone / 5, C=15 + gone / 2
    )


@pytest.mark.parametrize("grow", [lambda s: s.rate("c", "1"), lambda s: s.rule("c", "2 + time")])
def test_a_growing_compartment_dilutes(load, grow):
    sbml = grow(decay("k*A*c", size=2)).species("B", 3, boundaryCondition=True)
    check(load(sbml), A=2 * np.exp(-TIMES / 2) / (2 + TIMES), B=6 / (2 + TIMES))


def test_boundary_and_constant_species_are_parameters(load):
    sbml = Sbml().species("X", 2, boundaryCondition=True).species("K", 3, constant=True).species("A", 0)
    model = load(sbml.reaction("X -> A", "X*K"))
    assert model.states == ("A",)
    check(model.with_parameters(X=5), A=15 * TIMES, X=5)


def test_conversion_factors(load):
    sbml = Sbml(f=2, g=5).species("A", 0).species("B", 0, conversionFactor="g").reaction("-> A + B", "1")
    sbml.model.setConversionFactor("f")
    check(load(sbml), A=2 * TIMES, B=5 * TIMES)


def test_stoichiometries_given_by_formulas(load):
    old, new = (Sbml(level, n=3).species("A", 0).reaction("-> A", "1") for level in (2, 3))
    fill(old.model.getReaction(0).getProduct(0).createStoichiometryMath(), math="n*time")
    new.model.getReaction(0).getProduct(0).setId("many")
    for sbml in (old, new.rule("many", "n*time")):
        check(load(sbml), A=1.5 * TIMES**2)


@LEVELS
def test_local_parameters_hide_global_ones(load, level):
    sbml = Sbml(level, k=1).species("A", 0).species("B", 0).species("C", 0)
    model = load(
        sbml.reaction("-> A", "k", k=2).reaction("-> B", "k*C*m", k=3, C=4, m=1).reaction("-> C", "k")
    )
    assert dict(model.parameters) == {"k": 1, "r1_k": 2, "r2_k": 3, "r2_C": 4, "m": 1}
    check(model, A=2 * TIMES, B=12 * TIMES, C=TIMES)


def test_a_reversible_reaction_is_two_flows(load):
    sbml = Sbml(size=3, f=1, b=2, p=0.5).species("A", 3).species("B", 0)
    model = load(sbml.reaction("A -> B", "c*(f*A - b*B)", reversible=True))
    assert model.to_dict()["flows"] == ["A -> B: A*f", "B -> A: B*b"]
    check(model, B=1 - np.exp(-3 * TIMES))
    assert len(load(sbml.reaction("A -> B", "c*(1 - p)*A", reversible=True)).flows) == 3


def test_arguments_of_functions_are_not_captured(load):
    sbml = decay("outer(A, k)").function("inner", "lambda(A, k, A^2*k)")
    check(load(sbml.function("outer", "lambda(k, A, inner(k, A))")), A=1 / (1 + TIMES / 2))


def test_rules_in_any_order_and_the_rate_of_a_reaction(load):
    sbml = decay("m*A").parameters(m=None, half=None, lost=0, shown=None)
    model = load(sbml.rule("m", "2*half").rule("half", "k/2").rate("lost", "r1 - 0").rule("shown", "2*A"))
    assert list(model.outputs) == ["shown"]
    check(model, lost=1 - np.exp(-TIMES / 2), shown=2 * np.exp(-TIMES / 2))


def test_rate_rules_alone_are_equations(load):
    model = load(Sbml(x=1, v=0, w=-2).rate("x", "v").rate("v", "-w^2*x"))
    assert not model.flows
    check(model, x=np.cos(2 * TIMES))


def test_initial_assignments_hold_at_time_0_only(load):
    sbml = decay("m*A").parameters(a=2, m=None, now=None, N=9).rule("now", "k*(1 + time)")
    model = load(sbml.initially("N", "3*A").initially("m", "now").initially("A", "a^2"))
    check(model, A=4 * np.exp(-TIMES / 2), N=12)
    check(model.with_parameters(a=3, k=1), A=9 * np.exp(-TIMES), N=27)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("log(2, 8) + log10(x*200) + ln(exponentiale)", 6),
        ("root(3, 54*x) + sqrt(8*x)", 5),
        ("rem(-7*x, 2) + quotient(-7*x, 2)", -2.5),
        ("sec(x) + coth(x) + arccos(x)", 1 / math.cos(0.5) + 1 / math.tanh(0.5) + math.acos(0.5)),
        ("arcsinh(x) + arctanh(x) + arccosh(1 + x)", math.asinh(0.5) + math.atanh(0.5) + math.acosh(1.5)),
        ("factorial(4) + ceil(x) + floor(-x) + abs(-x) + pi", 24.5 + math.pi),
        ("min(x, 1, 2) + max(x, 3)", 3.5),
        ("(x > 0) + 2*(x != 0.5) + piecewise(4, x, 0)", 5),
        ("piecewise(1, xor(x > 0, x > 1), 2) + piecewise(10, !(x < 1 || x > 3), 20)", 21),
        ("piecewise(1, 0 < x < 0.4, 2, x <= 0, 3, x >= 0.4)", 3),
        ("piecewise(1, piecewise(x, x > 1, 2*x) > 0.7, 2)", 1),
        ("1.47e-9*1e9/(x/2)/4", 1.47),
        ("+".join(["x"] * 400), 200),
    ],
    ids=lambda case: str(case)[:20],
)
def test_mathml(load, tmp_path, formula, value):
    model = load(Sbml(x=0.5, y=0).rate("y", formula))
    for copy in (model, ec.load(model.save(tmp_path / "m.toml")), ec.load(model.save(tmp_path / "m.xml"))):
        check(copy, y=value * TIMES)


def test_many_windows_of_time(load, tmp_path):
    pieces = ", ".join(f"{n}, time >= {n}/10 && time < {n + 1}/10" for n in range(40))
    model = load(Sbml(y=0).rate("y", f"piecewise({pieces}, 0)"))
    assert model.save(tmp_path / "m.toml").stat().st_size < 50_000
    check(model, y=TIMES * (10 * TIMES - 1) / 2)


def test_one_condition_with_many_windows(load):
    windows = " || ".join(f"(time > {n}/4 && time < {n}/4 + 0.1)" for n in range(16))
    check(load(Sbml(y=0).rate("y", f"piecewise(6, {windows}, 1)")), y=3 * TIMES)


def test_ids_that_mean_something_else_to_us(load, tmp_path):
    long = "k" * 100
    sbml = Sbml(t=2, t_1=3, E=1, step=1, **{"lambda": 1, long: 1, "half": 0.5}).species("I", 0)
    text = sbml.reaction("-> I", f"t*t_1*time*E*step*{long}*half*pi").text.replace("half", "pi")
    model = load(text)
    assert model.parameters["t_2"] == 2
    assert "The id t is called t_2" in str(model)
    check(ec.load(model.save(tmp_path / "m.toml")), I=1.5 * math.pi * TIMES**2)


@LEVELS
@pytest.mark.parametrize(("seconds", "unit"), [(8640, "day"), (3153600, "year"), (1, "10 s")])
def test_the_unit_of_time(load, level, seconds, unit):
    sbml = decay(level=level)
    second = fill(sbml.model.createUnitDefinition(), id="time").createUnit()
    second.initDefaults()
    fill(second, kind=libsbml.UNIT_KIND_SECOND, multiplier=seconds, scale=1)
    fill(sbml.model, timeUnits="time")
    assert load(sbml).time_unit == unit


def test_a_parameter_without_a_value_is_missing(load):
    assert load(sir(beta=None)).missing == ("beta",)


def test_commands_take_sbml_and_names_stay_text(cli, tmp_path):
    sbml, path = sir(), tmp_path / "SIR.XML"
    sbml.model.setName("<script>alert(1)</script>")
    sbml.model.getSpecies(0).setName(r"<img src=x> \input{a}")
    path.write_text(sbml.text, "utf-16")
    for report in ("r.html", "r.tex"):
        assert cli("models", path, "--report", tmp_path / report).status == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;script&gt;alert" in page
    assert "&lt;img src=x" in page
    assert "<script>alert" not in page
    assert r"\input{a}" not in (tmp_path / "r.tex").read_text("utf-8")
    assert cli("models", path, "--infected", "I, R", "--json").json["infected"] == ["I", "R"]
    assert "--infected: " in cli("analyze", path, "--infected", "X").err
    assert cli("simulate", path, "--horizon", "5", "--set", "beta=1").status == 0
