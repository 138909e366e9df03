import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.model.loading import catalogue_names
from epicontrol.model.numeric import numeric, start_point
from epicontrol.numerics.nlp import Evaluator

SAMPLE = Path(__file__).parents[1] / "samples" / "model-1.toml"
TEXT = SAMPLE.read_text("utf-8")


def test_the_format_1_sample_opens_whole():
    model = ec.load(SAMPLE)
    S, E, I, R, beta, sigma, mu = sp.symbols("S E I R beta σ mu")
    assert model.equations["E"] == beta * S * I / (S + E + I + R) - sigma * E - mu * E
    assert model.initial == {"S": 900, "E": 50, "I": 50, "R": 0}
    assert model.parameters == {
        "beta": 0.3,
        "σ": 0.0214,
        "gamma": 1 / 14,
        "mu": 0.001,
        "efficacy": 0.9,
        "q": 1,
    }
    assert (model.ranges["I"], model.ranges["u"]) == ((0, 1000), (0, np.inf))
    assert (model.infected, model.time_unit, list(model.outputs)) == (("E", "I"), "day", ["force"])
    assert model.with_parameters(q=0.9).orders == dict.fromkeys("SEIR", 0.9)


@pytest.mark.parametrize("source", [*catalogue_names(), SAMPLE])
def test_saving_and_pickling_lose_nothing(source, tmp_path):
    model = ec.load(source)
    numeric(model)
    assert ec.load(model.save(tmp_path / "m.toml")) == model == pickle.loads(pickle.dumps(model))
    assert model != model.with_parameters({next(iter(model.parameters)): 0.123})


@pytest.mark.parametrize("name", catalogue_names())
def test_the_numeric_form_is_the_symbolic_one(name):
    model = ec.load(name)
    point = {**model.initial, **model.inputs, **model.parameters}
    expected = [float(e.subs({sp.Symbol(k): v for k, v in point.items()})) for e in model.equations.values()]
    assert Evaluator(numeric(model).rhs)(0, *start_point(model)) == pytest.approx(expected, rel=1e-12)


def test_a_model_is_immutable():
    model = ec.load("sir")
    model.with_parameters(beta=9)
    with pytest.raises(TypeError):
        model.parameters["beta"] = 9
    assert model.parameters["beta"] == 0.5


def test_sympy_objects_work_where_text_does():
    x, k = sp.symbols("x k", positive=True)
    from_text = ec.Model.from_equations({"x": "-k*x"}, parameters={"k": 0.5}, initial={"x": 1})
    assert ec.Model.from_equations({x: -k * x}, parameters={k: sp.S.Half}, initial={x: 1}) == from_text


def test_a_parameter_becomes_an_input_or_a_definition():
    model = ec.load("sis")
    assert model.with_inputs(beta=(0, 1)).inputs == {"beta": 0.5}
    seasonal = model.with_definitions({"beta": "b0*t"}, parameters={"b0": 2})
    assert sp.Symbol("t") in seasonal.equations["I"].free_symbols


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: (
            text.replace("1000 - E", "1000 − E").replace("mu*N", "mu × N").replace("->", "→").encode()
        ),
    ],
)
def test_files_as_people_save_them(encode, tmp_path):
    (tmp_path / "m.toml").write_bytes(encode(TEXT))
    assert ec.load(tmp_path / "m.toml") == ec.load(SAMPLE)


def test_a_windows_code_page(tmp_path):
    text = TEXT.replace("σ", "s").replace("a campaign", "vacinação")
    (tmp_path / "m.toml").write_bytes(text.encode("cp1252"))
    assert ec.load(tmp_path / "m.toml").name == "SEIR with vacinação"


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("I: σ*E", "I: sgima*E + gama", r"flow 3: unknown name"),
        ("R: gamma*I", "R: gama*I", r"flow 4: .*Did you mean 'gamma'"),
        ("beta = 0.3", "beta =", "line 24.*Give the key a value"),
        ("beta = 0.3", "beta = 0,3", "with a point"),
        ("beta = 0.3", "beta = -0.3", "parameters.beta: -0.3 is negative"),
        ("beta = 0.3", "beta = nan", "parameters.beta: .*not a finite number"),
        ("E = 50", "E = -50", "states.E: -50 is negative"),
        ("E = 50", "E = 5000", "states.S: -4050 is negative"),
        ("[parameters]", "[paramters]", "Did you mean 'parameters'"),
        ('"1/14"', "1/14", "in quotes"),
        ("format = 1", "format = 2", "upgrade"),
        ('"S + E + I + R"', '"N + 1"', "circular"),
        ("S -> R:", "S -> V:", "flow 5: unknown state 'V'"),
        ("value = 0.9", "value = 1.9", r"efficacy: 1.9 is outside its range \[0, 1\]"),
        ("mu = 1e-3", "mu = 1e-3\nS = 1", "already among the states"),
        ("q = { value = 1", "q = { value = 0", "order"),
    ],
)
def test_errors_name_the_file_and_the_key(old, new, says, tmp_path):
    assert old in TEXT
    (tmp_path / "m.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(ec.InputError, match=rf"m\.toml: .*{says}"):
        ec.load(tmp_path / "m.toml")


def test_a_stray_byte_is_not_taken_for_a_code_page(tmp_path):
    (tmp_path / "m.toml").write_bytes(TEXT.encode().replace(b"campaign", b"campa\xf1a"))
    with pytest.raises(ec.InputError, match="line 3 is not UTF-8"):
        ec.load(tmp_path / "m.toml")


def test_greek_names_in_a_code_page_are_not_misread(tmp_path):
    (tmp_path / "m.toml").write_bytes(TEXT.encode("cp1253"))
    with pytest.raises(ec.InputError, match="another code page"):
        ec.load(tmp_path / "m.toml")


def test_equations_need_no_table_of_states(tmp_path):
    (tmp_path / "model.toml").write_text('[equations]\nx = "1 - x"')
    assert ec.load(tmp_path / "model.toml") == ec.Model.from_equations({"x": "1 - x"})


def test_a_misspelt_catalogue_name():
    with pytest.raises(ec.InputError, match="Did you mean 'seir'"):
        ec.load("SEIR")


def test_limits_on_size(tmp_path):
    (tmp_path / "big.toml").write_text("#" * 5_000_001)
    with pytest.raises(ec.InputError, match="limit of 5 MB"):
        ec.load(tmp_path / "big.toml")
    with pytest.raises(ec.InputError, match="5,001 states"):
        ec.Model.from_equations({f"x{k}": "0" for k in range(5001)})
    doubling = {"d0": "x"} | {f"d{k}": f"d{k - 1}*(1 + d{k - 1})" for k in range(1, 60)}
    with pytest.raises(ec.InputError, match="written out"):
        ec.Model.from_equations({"x": "d59"}, definitions=doubling)


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["", "S", "beta", "1/0", "a b", "t"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["value", "range", "S"]), inner)
    ),
    max_leaves=4,
)
DOCUMENT = ec.load(SAMPLE).to_dict() | {"groups": {}, "equations": {}}
PLACES = [(key,) for key in DOCUMENT] + [
    (k, n) for k, t in DOCUMENT.items() if isinstance(t, dict) for n in t
]


@settings(max_examples=500)
@given(st.sampled_from(PLACES), JUNK)
def test_any_value_anywhere_is_read_or_refused(place, junk):
    document = copy.deepcopy(DOCUMENT)
    (document[place[0]] if len(place) == 2 else document)[place[-1]] = junk
    try:
        model = ec.Model.from_dict(document)
    except ec.InputError:
        return
    assert ec.Model.from_dict(model.to_dict()) == model


@pytest.mark.parametrize("name", catalogue_names())
def test_the_flows_add_up_to_the_equations(name):
    model = ec.load(name)
    for state, right in model.equations.items():
        net = sum(rate * ((target == state) - (source == state)) for source, target, rate in model.flows)
        assert sp.expand(net - right) == 0


def test_flows_have_definitions_written_out_and_equations_have_no_flows():
    values = {"parameters": {"k": 1}, "initial": {"x": 1}, "definitions": {"loss": "k*x"}}
    k, x = sp.symbols("k x")
    assert ec.Model.from_flows(["-> x: 2", "x ->: loss"], **values).flows == (
        (None, "x", 2),
        ("x", None, k * x),
    )
    assert ec.Model.from_equations({"x": "2 - loss"}, **values).flows == ()
