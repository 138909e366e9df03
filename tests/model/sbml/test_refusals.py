"""What cannot be represented is refused by name, and hostile files before libSBML sees them."""

import sys

import pytest

import epicontrol as ec
from tests.model.sbml.files import decay, fill


def algebraic(sbml):
    fill(sbml.model.createAlgebraicRule(), math="k - A")
    return sbml


def constrained(sbml):
    fill(sbml.model.createConstraint(), id="positive", math="A > 0")
    return sbml


def doubling_functions(sbml):
    sbml.function("f0", "lambda(x, x + sin(x))")
    for n in range(40):
        sbml.function(f"f{n + 1}", f"lambda(x, f{n}(f{n}(x)))")
    return sbml.rule("k", "f40(A)")


def doubling_rules(sbml):
    for n in range(40):
        sbml.parameters(**{f"a{n}": None}).rule(f"a{n}", f"a{n + 1} + sin(a{n + 1})")
    return sbml.parameters(a40=1, q=1).event("time > a0", k=1)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (algebraic, "algebraic rule 1, '0 = k - A'"),
        (constrained, "constraint 'positive'"),
        (lambda s: s.rule("k", "delay(A, 1)"), "'k': the function delay"),
        (lambda s: s.rule("k", "rateOf(A)"), "the function rateOf"),
        (lambda s: s.event("A < 0.5", k=1), "event 'e1': an event that depends on the state A"),
        (lambda s: s.event("time > 1", k="A"), "event 'e1': an event that depends on the state A"),
        (lambda s: s.event("time > 1", A=2), "event 'e1': a jump in A"),
        (lambda s: s.event("sin(time) > 0", k=2), "event 'e1': a trigger that is not linear"),
        (lambda s: s.event("time > k", k="k + 1"), "more than 300 firings .event 'e1'"),
        (lambda s: s.event("time > 1", delay=-1, k=1), "delay is negative"),
        (lambda s: s.rule("k", "piecewise(1, time < 1, 2, time > 3)"), "no value for some cases"),
        (lambda s: s.rule("k", "nobody"), "'nobody' is not declared"),
        (lambda s: s.rule("k", "f(1)"), "'f' is not defined"),
        (lambda s: s.rule("k", "2*k"), "circular"),
        (lambda s: s.rule("k", "1").rate("k", "1"), "another rule sets it"),
        (lambda s: s.rate("A", "1"), "both a rule and a reaction"),
        (lambda s: s.rule("k", "9^9^9^9"), "too large"),
        (lambda s: s.rule("k", "NaN"), "not a finite number"),
        (lambda s: s.function("f", "lambda(x, f(x))").rule("k", "f(1)"), "call itself"),
        (doubling_functions, "past the limit"),
        (doubling_rules, "past the limit"),
    ],
)
def test_models(load, add, message):
    with pytest.raises(ec.InputError, match=rf"model\.xml: .*{message}"):
        load(add(decay()))


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"<sbml": '<!DOCTYPE sbml [<!ENTITY a "aaaa">]><sbml'}, "line 2: a DOCTYPE"),
        ({"<sbml": '<!DOCTYPE sbml SYSTEM "absent.dtd"><sbml'}, "DOCTYPE"),
        ({"<ci> k": "<ci> &k;"}, "undefined entity"),
        ({"<ci> k </ci>": "<apply>" * 5000}, "200 levels"),
        ({"<ci> k </ci>": "<ci>k</ci>" * 20_000}, "elements in a formula"),
        ({"</sbml>": " " * 10_000_000}, "limit of 10 MB"),
        ({"</sbml>": ""}, "not valid XML"),
        ({"<sbml": "<html"}, "not SBML"),
        ({'level="3"': 'level="1"'}, "level '1'"),
        ({"listOfParameters": "listOfThings"}, "not valid SBML"),
        ({'value="0.5"': 'value="0,5"'}, "not valid SBML"),
        (
            {'level="3"': f'level="3" {COMP}', "</model>": "<comp:listOfSubmodels/></model>"},
            "listOfSubmodels",
        ),
        (
            {"<model>": '<model><annotation><model xmlns="urn:epicontrol:model:1">[</model></annotation>'},
            "damaged",
        ),
    ],
)
def test_files(load, edits, message):
    text = decay().text
    for old, new in edits.items():
        text = text.replace(old, new)
    with pytest.raises(ec.InputError, match=message):
        load(text)


def test_a_fast_reaction(load):
    sbml = decay(level=2)
    sbml.model.getReaction(0).setFast(True)
    with pytest.raises(ec.InputError, match="fast reaction 'r1'"):
        load(sbml)


def test_without_libsbml_the_extra_is_named(load, monkeypatch):
    text = decay().text
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ec.InputError, match=r"epicontrol\[sbml\]"):
        load(text)
