import itertools
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import epicontrol as ec
from tests.analysis.builders import at_values, births_and_deaths, equations, same, with_incidence
from tests.cases import CASES, SETTINGS


def solved(model):
    found = ec.equilibria(model, time_limit=120)
    assert (found.complete, found.method) == (True, "exact")
    return found


def points(found):
    return np.array([list(one.state.values()) for one in found])


@pytest.mark.parametrize(("name", "setting"), SETTINGS)
def test_published_lists(name, setting):
    found = sorted(solved(CASES[name].model(setting)), key=lambda one: list(one.state.values()))
    expected = sorted(CASES[name].sets[setting].equilibria, key=lambda one: one.state)
    assert [(one.kind, one.stable) for one in found] == [(one.kind, one.stable) for one in expected]
    for one, reference in zip(found, expected, strict=True):
        np.testing.assert_allclose(list(one.state.values()), reference.state, rtol=1e-9)
        np.testing.assert_allclose(one.eigenvalues, reference.eigenvalues, rtol=1e-9)
        assert one.residual < 1e-13


@pytest.mark.parametrize("name", CASES)
def test_closed_forms_give_the_published_points(name):
    model = CASES[name].model()
    found = solved(model)
    for state, formula in CASES[name].disease_free.items():
        assert same(found[0].expressions[state], formula)
    for one in found:
        assert {s: at_values(e, model) for s, e in one.expressions.items()} == pytest.approx(one.state)


def test_seir_reads_in_terms_of_r0_even_below_the_threshold():
    found = solved(ec.load("seir").with_parameters(beta=0.05))
    (negative,) = found.infeasible
    assert ([one.kind for one in found], negative.feasible) == (["disease_free"], False)
    written = [str(negative.formulas[state]) for state in "SIR"]
    assert written == ["1/R0", "mu*(R0 - 1)/beta", "gamma*(R0 - 1)/beta"]


def test_a_system_on_which_sympy_stalls():
    endemic = solved(with_incidence("0.5*S*I/(1 + (100*I)^4)"))["endemic"]
    assert endemic.state == pytest.approx({"S": 0.795763, "I": 0.00972559}, rel=1e-6)
    assert (endemic.expressions, sp.degree(endemic.polynomial, sp.Symbol("I"))) == (None, 4)


def test_a_system_of_which_sympy_drops_solutions():
    """Five of its nine solutions are real: the origin, and those with y = (5 + 2x^2)/10."""
    found = solved(equations({"x": "20*x*y - 10*x - 4*x^3", "y": "10*x^2 - 8*y - 8*y^3"}))
    heights = [y.real for y in np.roots([-8, 0, 42, -25]) if y.real > 0.5]
    expected = sorted([(0, 0), *((sign * math.sqrt(5 * y - 2.5), y) for y in heights for sign in (1, -1))])
    np.testing.assert_allclose(points(found), expected, atol=1e-12)


def test_no_real_root_is_an_empty_list():
    found = solved(equations({"x": "x^2 + 1"}))
    assert found == []
    with pytest.raises(ec.InputError, match="no endemic equilibrium"):
        found["endemic"]


@given(
    st.lists(st.sets(st.sampled_from([-3, 1, 2, 3]), min_size=1, max_size=2), min_size=2, max_size=2),
    st.integers(-2, 2),
)
def test_every_point_of_a_hidden_grid_is_found(squares, mix):
    """The roots in u and v are known; a change of variables and a mixing of equations hide them."""
    x, y = sp.symbols("x y")
    f, g = (
        sp.prod(w**2 - square for square in chosen)
        for w, chosen in zip((x + mix * y, y), squares, strict=True)
    )
    found = solved(equations({"x": sp.expand(f + x * g), "y": sp.expand(g)}))
    roots = [[sign * math.sqrt(q) for q in chosen if q > 0 for sign in (1, -1)] for chosen in squares]
    expected = [(round(u - mix * v, 9), round(v, 9)) for u, v in itertools.product(*roots)]
    assert sorted(map(tuple, points(found).round(9).tolist())) == sorted(expected)


@pytest.mark.parametrize(
    ("rates", "kind", "stable"),
    [
        ({"x": "-x", "y": "-2*y"}, "node", True),
        ({"x": "x", "y": "x + y"}, "node", False),
        ({"x": "y", "y": "x"}, "saddle", False),
        ({"x": "y", "y": "-x - y"}, "spiral", True),
        ({"x": "y", "y": "-x"}, "centre", None),
        ({"x": "y", "y": "-x - 1e-30*y"}, "spiral", True),
        ({"x": "y", "y": "-x + 1e-30*y"}, "spiral", False),
        ({"x": "-x^3", "y": "-y"}, "degenerate", None),
    ],
)
def test_types(rates, kind, stable):
    (origin,) = solved(equations(rates))
    assert (origin.kind, origin.type, origin.stable) == ("equilibrium", kind, stable)


@pytest.mark.parametrize(("nudge", "stable"), [("0", None), ("-1e-25", True), ("1e-25", False)])
def test_a_hopf_point_at_an_irrational_equilibrium_is_decided(nudge, stable):
    rates = {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8*z/3"}
    wing = solved(equations(rates, parameters={"r": f"470/19 + {nudge}"}))[-1]
    assert (wing.stable, wing.exact) == (stable, None)
    assert wing.eigenvalues[0].imag == pytest.approx(math.sqrt(8 / 3 * (10 + 470 / 19)))


def test_the_threshold_itself_is_undecided():
    (free,) = solved(with_incidence("beta*S*I", beta=0.21))
    assert (free.stable, free.eigenvalues.tolist()) == (None, [0, -0.01])


def test_the_vesta_model():
    free, endemic = solved(ec.load("sir_vital"))
    assert (endemic.state["s"], 1.13 * endemic.state["i"]) == pytest.approx((0.0677082, 0.0883800), rel=1e-6)
    assert endemic.eigenvalues[1] == pytest.approx(-0.047395 + 0.067133j, rel=1e-5)
    assert (free.type, endemic.type, free.exact) == ("saddle", "spiral", {"s": 1, "i": 0, "r": 0})


def test_a_conserved_total_leaves_no_zero_eigenvalue():
    found = solved(ec.load("sirs").with_initial(S=1.4e9 - 7, I=7))
    assert found.totals == {sp.Add(*sp.symbols("S I R")): 1.4e9}
    assert (found["endemic"].stable, len(found["endemic"].eigenvalues)) == (True, 2)
    assert (found["endemic"].state["S"], str(found["endemic"].formulas["S"])) == (7e8, "N/R0")


def test_a_total_that_is_conserved_at_these_values_only():
    endemic = solved(births_and_deaths(0.01))["endemic"]
    assert (endemic.state["S"], endemic.stable, str(endemic.formulas["S"])) == (420, True, "N/R0")
    assert solved(births_and_deaths(0.0100001)) == []


def test_a_weighted_total_of_any_equations():
    rates = {"A": "-2*A^2 + 2*B", "B": "A^2 - B"}
    found = solved(equations(rates, initial={"A": 3, "B": 0}))
    assert (points(found).tolist(), [one.stable for one in found]) == ([[-1.5, 2.25], [1, 1]], [False, True])


def test_a_loss_that_is_switched_off_at_first_still_breaks_a_total():
    rates = {"S": "g*I - b*S*I", "I": "b*S*I - g*I - max(I - 1e9, 0)"}
    assert solved(equations(rates, parameters={"b": 2, "g": 1}, infected=["I"])).totals == {}


@pytest.mark.parametrize(("name", "free"), [("sir", ("S",)), ("sird", ("S", "R")), ("saird", ("S", "R"))])
def test_a_closed_epidemic_ends_on_one_continuum(name, free):
    model = ec.load(name)
    (line,) = solved(model)
    assert (line.kind, line.free, line.stable) == ("disease_free", free, False)
    assert line.state["S"] == pytest.approx(sum(v for state, v in model.initial.items() if state != "C"))
    assert solved(ec.load("sir").with_parameters(beta=0.1))[0].stable is None


def test_other_continua():
    rates = {"S": "m - m*S - b*S*(I + J)", "I": "b*S*I - g*I", "J": "b*S*J - g*J"}
    _, line = solved(equations(rates, parameters={"m": 0.01, "b": 0.5, "g": 0.2}, infected=["I", "J"]))
    assert (line.kind, len(line.free), line.stable) == ("endemic", 1, None)
    assert line.state["I"] + line.state["J"] == pytest.approx(0.03)
    assert len(solved(equations(rates, parameters={"m": 0.01, "b": 0.1, "g": 0.2}, infected=["I", "J"]))) == 1
    circle, origin = solved(equations({"x": "x*(1 - x^2 - y^2)", "y": "y*(1 - x^2 - y^2)"}))
    assert (math.hypot(*circle.state.values()), len(circle.free), origin.free) == (pytest.approx(1), 1, ())


def test_a_family_with_no_point_found_is_not_called_complete():
    found = ec.equilibria(equations({"x": "x^2 + y^2", "y": "x*(x^2 + y^2)"}))
    assert not found.complete
    assert "may be incomplete" in found.notes[0]


def test_counters_do_not_hide_the_endemic_state():
    flows = ["-> S: m", "S -> I: b*S*I", "I -> D: d*I", "-> C: b*S*I", "S ->: m*S", "I ->: g*I"]
    start = {"S": 1, "I": 0.1, "D": 0, "C": 5}
    values = {"m": 0.1, "b": 2, "d": 0.25, "g": 0.75}
    found = solved(ec.Model.from_flows(flows, parameters=values, initial=start, infected=["I"]))
    endemic = found["endemic"]
    assert (found.counters, endemic.stable, len(endemic.eigenvalues)) == (("D", "C"), True, 2)
    assert endemic.growth == pytest.approx({"D": 0.0125, "C": 0.05})


def test_a_compartment_that_nothing_enters_does_not_make_a_boundary():
    rates = {"S": "m - m*S - b*S*I", "I": "b*S*I - (g + q)*I", "Q": "q*I - g*Q"}
    model = equations(rates, parameters={"m": 0.1, "b": 2, "g": 1}, inputs={"q": (0, 1)}, infected=["I", "Q"])
    assert [one.kind for one in solved(model)] == ["disease_free", "endemic"]


def endemic_level(incidence, low, high):
    """S follows from I by the sum of the two equations of `with_incidence`."""
    return brentq(lambda i: incidence(1 - 21 * i, i) - 0.21 * i, low, high, xtol=1e-15)


def test_fractional_powers_are_exact():
    _, low, high = solved(with_incidence("5*S*I^1.5"))
    levels = [endemic_level(lambda s, i: 5 * s * i**1.5, *ends) for ends in ((1e-9, 0.01), (0.01, 0.047))]
    assert [low.state["I"], high.state["I"]] == pytest.approx(levels)
    free, endemic = solved(with_incidence("S*sqrt(2*I)"))
    assert (free.stable, np.isnan(free.eigenvalues).all(), endemic.stable) == (None, True, True)


def test_a_capacity_of_treatment_gives_two_endemic_states():
    """Past the capacity S = 100/(1 + I/10), which leaves I^2 - 35 I + 50 = 0."""
    rates = {"S": "10 - S/10 - S*I/100", "I": "S*I/100 - I/5 - min(I, 1)"}
    found = solved(equations(rates, infected=["I"]))
    assert [one.state["I"] for one in found] == pytest.approx([0, *sorted(np.roots([1, -35, 50]))])
    assert [one.stable for one in found] == [True, False, True]


def test_other_rates_fall_back_to_a_search_and_say_so():
    found = ec.equilibria(with_incidence("beta*S*I*exp(-k*I)", beta=0.5, k=20), time_limit=120)
    assert (found.complete, found.method, [one.stable for one in found]) == (False, "numeric", [False, True])
    assert found[1].state["I"] == pytest.approx(
        endemic_level(lambda s, i: s * i * math.exp(-20 * i) / 2, 1e-9, 1)
    )
    assert "not algebraic" in found.notes[0]
    assert (found[0].expressions, found[1].expressions) == ({"S": 1, "I": 0}, None)


def test_the_search_reports_a_continuum_once():
    flows, start = ["S -> I: S*I*exp(-I)", "I -> R: I/2"], {"S": 0.9, "I": 0.1, "R": 0}
    (line,) = ec.equilibria(ec.Model.from_flows(flows, initial=start, infected=["I"]))
    assert (line.free, line.state["S"]) == (("S",), 1)


@pytest.mark.parametrize(("name", "setting"), SETTINGS[1:6])
def test_with_no_time_the_search_finds_the_published_lists(name, setting):
    found = ec.equilibria(CASES[name].model(setting), time_limit=1e-9)
    assert not found.complete
    assert "time limit" in found.notes[0]
    expected = sorted(one.state for one in CASES[name].sets[setting].equilibria)
    np.testing.assert_allclose(sorted(points(found).tolist()), expected, rtol=1e-8)


@pytest.mark.parametrize(("order", "stable"), [(0.98, True), (0.99, False)])
def test_a_caputo_model_is_judged_by_matignon(order, stable):
    """The unstable pair 0.0593 ± 2.9001j has the argument 0.98698 pi/2."""
    model = CASES["sirws_boosting"].model("unstable_endemic")
    endemic = solved(ec.fractional(model, order, tau=1.94))["endemic"]
    assert endemic.stable is stable
    assert endemic.state == pytest.approx(solved(model)["endemic"].state)


def test_it_behaves_as_a_list():
    found = pickle.loads(pickle.dumps(solved(CASES["sis_vaccination"].model())))
    assert (len(found), found[1:], found.index(found[-1])) == (3, list(found)[1:], 2)
    assert (found["endemic"], found["disease-free"]) == (found[2], found[0])
    with pytest.raises(IndexError):
        found[3]
    with pytest.raises(ec.InputError, match="Did you mean 'endemic'"):
        found["endmic"]


def test_changing_a_result_does_not_change_the_next():
    model = ec.load("sis")
    solved(model)[1].state["I"] = 7
    assert solved(model)[1].state["I"] == 0.5


def test_bad_requests():
    with pytest.raises(ec.InputError, match="depend on t"):
        ec.equilibria(equations({"x": "sin(t) - x"}))
    with pytest.raises(ec.InputError, match="time_limit"):
        ec.equilibria(ec.load("sir"), time_limit=0)


def test_standard_incidence_is_solved_for_the_force_of_infection():
    model = CASES["tb_treatment"].model("backward")
    _, low, high = solved(model)
    assert (str(low.formulas["S"]), low.expressions) == ("Lam/(d + lambda)", None)
    polynomial = low.polynomial.subs(sp.Symbol("R0"), CASES["tb_treatment"].sets["backward"].r0)
    terms = [at_values(term, model) for term in sp.Poly(polynomial, sp.Symbol("lambda")).all_coeffs()]
    assert sorted(np.roots(terms))[1:] == pytest.approx([3 * low.state["I"], 3 * high.state["I"]])


def test_an_empty_population_is_named():
    with pytest.raises(ec.InputError, match="population S, I, R is empty"):
        ec.equilibria(ec.load("sir").with_initial(S=0, I=0))


def test_parallel_lines_are_separate_and_complex_ones_are_none():
    lines = solved(equations({"x": "x^2 - 2", "y": "y*(x^2 - 2)"}))
    assert [(one.state["x"], one.free) for one in lines] == [
        (pytest.approx(s * 2**0.5), ("y",)) for s in (-1, 1)
    ]
    assert solved(equations({"x": "x^2 + 2", "y": "y*(x^2 + 2)"})) == []


OPTIONAL = ["R -> S: c*R", "S -> V: b*S", "V -> S: c*V", "V -> E: c*V*I/N", "R -> E: a*R*I/N", "I -> D: d*I"]


@given(st.sets(st.sampled_from(OPTIONAL)), st.sampled_from(["", "m", "m*N"]), st.sampled_from([0.2, 3]))
def test_flows_and_equations_agree_and_r0_is_the_threshold(extras, births, rate):
    vital = [f"-> S: {births}", *(f"{state} ->: m*{state}" for state in "SEIRV")] if births else []
    tables = {
        "parameters": {"a": rate, "b": 0.13, "c": 0.31, "d": 0.07, "g": 0.43, "k": 0.59, "m": 0.011},
        "initial": {"S": 0.8, "E": 0.05, "I": 0.05, "R": 0.1, "V": 0, "D": 0},
        "definitions": {"N": "S + E + I + R + V"},
        "infected": ["E", "I"],
    }
    model = ec.Model.from_flows(
        ["S -> E: a*S*I/N", "E -> I: k*E", "I -> R: g*I", *sorted(extras), *vital], **tables
    )
    r0 = ec.reproduction_number(equations(model.equations, **tables), time_limit=120)
    assert r0.value == pytest.approx(ec.reproduction_number(model).value)
    assert at_values(r0.expression, model, **r0.constants) == pytest.approx(r0.value)
    free = solved(model)[0]
    assert (free.state, free.stable is False) == (pytest.approx(r0.state), r0.value > 1)
