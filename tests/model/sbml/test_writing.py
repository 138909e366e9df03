"""Saved SBML satisfies libSBML's validator, and comes back as the same model."""

from pathlib import Path

import libsbml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.model.loading import catalogue_names

SAMPLE = Path(__file__).parents[2] / "samples" / "model-1.xml"


def awkward():
    return ec.Model.from_flows(
        [
            "S -> I: β*S*I*step(t - 2)*(1 - u)/(2*(1 + I))",
            "I -> S: gamma*I*if_else(mod(t, 7) < 5, sign(k), 1/3)^2",
            "-> S: 1e-30*max(model, population, sqrt(I))*cos(pi*t)*exp(1)",
        ],
        initial={"S": "1 - I", "I": "1/300", "idle": {"value": -1, "range": (-2, 0)}},
        parameters={"β": 0.1 + 0.2, "beta": 1, "gamma": "1/14", "k": {"value": -1, "range": (-3, None)}}
        | {"model": 1e20, "population": 0},
        inputs={"u": (0, 1)},
        definitions={"N": "S + I"},
        outputs={"share": "I/N"},
        infected=["I"],
        new_infections={"I": "β*S*I"},
        name="A & <B>",
        time_unit="fortnight",
    )


MODELS = {name: lambda name=name: ec.load(name) for name in catalogue_names()} | {
    "awkward": awkward,
    "equations": lambda: ec.Model.from_equations({"x": "-a*x*y", "y": "a*x*y - y"}, parameters={"a": None}),
    "stratified": lambda: ec.stratify(ec.load("sir"), ["young", "old"], contacts=[[2, 1], [1, 1]]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_validates_and_comes_back(name, tmp_path):
    model = MODELS[name]()
    path = model.save(tmp_path / "model.xml")
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.isError() or error.isFatal()] == []
    assert ec.load(path).to_dict() == model.to_dict()
    assert ec.load(path) == model


@given(st.floats(1e-200, 1e200))
def test_no_digit_is_lost(tmp_path_factory, number):
    model = ec.Model.from_equations({"x": f"{number}*a"}, parameters={"a": number}, initial={"x": number})
    assert ec.load(model.save(tmp_path_factory.getbasetemp() / "digits.xml")) == model


def test_another_program_can_edit_it_or_drop_the_annotation(load, tmp_path):
    model = awkward()
    document = libsbml.readSBMLFromFile(str(model.save(tmp_path / "ours.xml")))
    document.getModel().getParameter("gamma").setValue(0.25)
    edited = load(libsbml.writeSBMLToString(document))
    assert (edited.parameters["gamma"], edited.ranges["u"]) == (0.25, (0, 1))
    document.getModel().unsetAnnotation()
    runs = (load(libsbml.writeSBMLToString(document)), model.with_parameters(gamma=0.25))
    bare, ours = (ec.simulate(each, 12).final["I"] for each in runs)
    assert bare == pytest.approx(ours, rel=1e-6)


def test_the_stored_file_still_opens():
    assert ec.load(SAMPLE) == awkward()


def test_what_sbml_cannot_hold_is_not_written(tmp_path):
    fractional = ec.Model.from_dict(ec.load("sir").to_dict() | {"order": 0.9})
    for model, cause in ((fractional, "Caputo"), (ec.Model.from_equations({"x": "erf(x)"}), "erf")):
        with pytest.raises(ec.InputError, match=cause):
            model.save(tmp_path / "model.xml")
    assert not list(tmp_path.iterdir())
