import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.model.fractional import order_parameters

SAIRD = ec.load("saird")
SIR = ec.Model.from_flows(
    ["S -> I: beta*S*I", "I -> R: gamma*I"],
    parameters={"beta": 0.5, "gamma": 0.25},
    initial={"S": 0.99, "I": 0.01, "R": 0},
    infected=["I"],
)


def rates(model):
    values = {sp.Symbol(name): value for name, value in {**model.parameters, **model.initial}.items()}
    return [float(rhs.xreplace(values)) for rhs in model.equations.values()]


def saird_rates(r1, r2, a1, a2, c1, c2):
    S, A, I = 1.82e8, 2e4, 6609
    new = r1 * S * A + r2 * S * I
    return np.array([-new, new - (a1 + c1) * A, c1 * A - (a2 + c2) * I, a1 * A + a2 * I, c2 * I, c1 * A])


def derived(r1, r2, a1, alpha1, alpha2):
    c1 = alpha1 - a1
    c2 = 0.029 * alpha1 * alpha2 / c1
    return np.array([r1, r2, a1, alpha2 - c2, c1, c2])


BASIC = np.array([1.42e-9, 2.84e-14, 0.151, 1 / 5, 1 / 11])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, saird_rates(*derived(*BASIC))),
        ({"tau": 1.94}, 1.94**0.1 * saird_rates(*derived(*BASIC))),
        ({"rates": ["r1", "r2", "a1", "a2", "c1", "c2"]}, saird_rates(*derived(*BASIC) ** 0.9)),
        ({"rates": ["r1", "r2", "a1", "alpha1", "alpha2"]}, saird_rates(*derived(*BASIC**0.9))),
    ],
)
def test_each_way_of_correcting_the_units(options, expected, tmp_path):
    model = ec.fractional(SAIRD, 0.9, **options)
    assert rates(model) == pytest.approx(expected, rel=1e-12)
    assert rates(model.with_parameters(order=1)) == pytest.approx(rates(SAIRD), rel=1e-12)
    assert ec.load(model.save(tmp_path / "model.toml")) == model


def test_tau_only_rescales_time():
    q, tau = 0.7, 3
    corrected, plain = ec.fractional(SIR, q, tau=tau), ec.fractional(SIR, q)
    stretched = ec.simulate(plain, 20 * tau ** ((1 - q) / q))
    assert ec.simulate(corrected, 20).final == pytest.approx(stretched.final, abs=1e-7)


@pytest.mark.parametrize("order", [0.8, {"S": 0.9, "I": 0.6, "R": 1}])
def test_tau_leaves_r0_unchanged(order):
    assert ec.reproduction_number(ec.fractional(SIR, order, tau=7)).value == pytest.approx(2)


def test_each_state_takes_tau_to_its_own_order():
    model = ec.fractional(SIR, np.array([0.9, 0.6, 1]), tau=7)
    assert model.orders == {"S": 0.9, "I": 0.6, "R": 1}
    assert order_parameters(model) == ("order_S", "order_I", "order_R")
    assert rates(model) == pytest.approx(7 ** np.array([0.1, 0.4, 0]) * rates(SIR))


def test_an_unstratified_name_stands_for_every_group():
    aged = ec.stratify(SIR, ["young", "old"], parameters={"gamma": [0.3, 0.1]})
    orders = ec.fractional(aged, {"S": 0.9, "I": 0.8, "R": 1, "I_old": 0.7}).orders
    assert (orders["S_old"], orders["I_young"], orders["I_old"]) == (0.9, 0.8, 0.7)
    assert str(ec.fractional(aged, 0.9, rates="gamma").equations["R_old"]) == "I_old*gamma_old**order"


def test_a_second_call_keeps_the_correction():
    model = ec.fractional(SIR, 0.9, tau=2)
    assert ec.fractional(model, 0.5) == ec.fractional(SIR, 0.5, tau=2)
    assert ec.fractional(model, 0.5, tau=4) == ec.fractional(SIR, 0.5, tau=4)
    assert ec.fractional(ec.fractional(SIR, [0.9, 0.8, 0.7]), 0.5, tau=4) == ec.fractional(SIR, 0.5, tau=4)
    for options in ({"order": [0.9, 0.8, 0.7]}, {"order": 0.9, "rates": "beta"}):
        with pytest.raises(ec.InputError, match="corrected already"):
            ec.fractional(model, **options)


def test_the_names_of_the_model_are_left_alone():
    model = ec.Model.from_equations({"y": "-order*y/tau"}, parameters={"order": 2, "tau": 5, "α": 0.5})
    assert dict(ec.fractional(model, 0.9, tau=3).parameters) == {
        **model.parameters,
        "caputo_order": 0.9,
        "caputo_tau": 3,
    }
    own = ec.fractional(model, "α", tau="tau")
    assert (own.parameters, own.orders) == (model.parameters, {"y": 0.5})


def test_a_rate_that_uses_the_order_is_no_correction_to_lose():
    model = ec.Model.from_equations({"y": "-k^q*y"}, parameters={"k": 2, "q": 0.5})
    assert ec.fractional(ec.fractional(model, "q"), 0.7).parameters == {"k": 2, "q": 0.7}


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [
        (0, {}, r"\(0, 1\]"),
        (1.2, {}, r"\(0, 1\]"),
        (float("nan"), {}, "order"),
        (None, {}, "order"),
        ([0.5, 0.5], {}, "2 orders"),
        ({"S": 0.5}, {}, "nothing is given for I, R"),
        ({"X": 0.5}, {}, "unknown state"),
        (0.5, {"tau": 0}, "not positive"),
        (0.5, {"tau": 1, "rates": ["beta"]}, "twice"),
        (0.5, {"rates": ["betta"]}, "Did you mean 'beta'"),
        (0.5, {"rates": True}, "not a list"),
        ([0.5, 0.6, 0.7], {"rates": ["beta"]}, "two orders"),
    ],
)
def test_bad_arguments(order, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.fractional(SIR, order, **options)
