"""The floating-point path, which large models and sweeps use."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.analysis.equilibria.steady import SteadyStates
from tests.analysis.builders import births_and_deaths
from tests.cases import CASES, SETTINGS

SEIR = SteadyStates(ec.load("seir"))
rates = st.floats(-3, 1).map(lambda power: 10**power)


@given(rates, rates, rates, st.floats(-5, -1).map(lambda power: 10**power))
def test_seir_at_any_values(beta, sigma, gamma, mu):
    p = np.array([beta, sigma, gamma, mu])
    r0, endemic = beta * sigma / (mu + sigma) / (mu + gamma), SEIR.endemic(p=p)
    assert SEIR.reproduction_number(p=p) == pytest.approx(r0)
    assert SEIR.stable(SEIR.disease_free(p=p), p=p) == (r0 < 1)
    if r0 < 1:
        assert endemic is None
    else:
        assert (endemic[0], endemic[2]) == pytest.approx((1 / r0, mu * (r0 - 1) / beta))
        assert SEIR.stable(endemic, p=p)


@pytest.mark.parametrize(("name", "setting"), SETTINGS)
def test_the_outbreak_settles_at_a_published_equilibrium(name, setting):
    infected = [one for one in CASES[name].sets[setting].equilibria if one.kind != "disease_free"]
    found = SteadyStates(CASES[name].model(setting)).endemic()
    if infected:
        np.testing.assert_allclose(found, max(infected, key=lambda one: one.stable).state, rtol=1e-8)
    else:
        assert found is None


def test_the_structure_follows_the_values():
    steady = SteadyStates(births_and_deaths(0.02))
    equal = np.array([0.01, 0.01, 0.5, 0.2])
    endemic = steady.endemic(p=equal, x0=np.array([1e9, 0, 0]))
    assert (endemic[0], steady.stable(endemic, p=equal)) == (pytest.approx(0.42e9), True)
    assert steady.endemic() is None


def stratified(name, groups):
    contacts = np.random.default_rng(1).uniform(0, 2 / groups, (groups, groups))
    return ec.stratify(ec.load(name), groups, contacts=contacts), np.abs(np.linalg.eigvals(contacts)).max()


def test_a_large_model_gets_numbers_and_is_told_so():
    model, radius = stratified("seir", 16)
    r0, found = ec.reproduction_number(model), ec.equilibria(model)
    assert (r0.value, r0.expression, r0.F.shape) == (pytest.approx(3.958662194 * radius), None, (32, 32))
    assert [(one.kind, one.stable) for one in found] == [("disease_free", False), ("endemic", True)]
    assert (found.complete, found["endemic"].expressions) == (False, None)
    assert "Computed instead" in found.notes[0]
    assert ec.simulate(model.with_initial(found["endemic"].state), 500).final["I_3"] == pytest.approx(
        found["endemic"].state["I_3"]
    )
    assert "sum over the groups" in str(ec.analyze(model))


def test_identical_groups_give_the_plain_model():
    plain, model = ec.equilibria(ec.load("sirs"))["endemic"], ec.stratify(ec.load("sirs"), 10)
    endemic = ec.equilibria(model)["endemic"]
    assert ec.reproduction_number(model).value == pytest.approx(2)
    assert (10 * endemic.state["I_7"], endemic.stable) == (pytest.approx(plain.state["I"]), True)
    assert np.abs(endemic.eigenvalues - plain.eigenvalues[0]).min() < 1e-10


def test_a_large_closed_model_has_one_continuum():
    model, radius = stratified("sird", 8)
    (line,) = ec.equilibria(model)
    assert (len(line.free), line.stable) == (16, False)
    assert ec.reproduction_number(model).value == pytest.approx(radius * 0.0331 / 0.0281)


def test_a_few_groups_are_still_solved_exactly():
    model, _ = stratified("sis", 3)
    found = ec.equilibria(model, time_limit=120)
    assert (found.complete, len(found)) == (True, 2)
    np.testing.assert_allclose(list(found[1].state.values()), SteadyStates(model).endemic())
