"""The two local statements: proved, refuted and undecided."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.core.budget import OutOfTimeError
from epicontrol.model.grammar import parse
from tests.cases import CASES
from tests.proof.falsifier.campaign import check_verdict
from tests.proof.models import CLASSICS, FORWARD, SHARE, build

IFF = "One exists if and only if R0 > 1."
SIR = "-> S: Lambda; S -> I: beta*S*I; I -> R: gamma*I"


def prove(model, equilibrium, **options):
    return ec.prove(model, equilibrium, time_limit=900, **options)


@cache
def classic(name, equilibrium):
    return prove(CLASSICS[name](), equilibrium)


def stated_r0(proof):
    names = {*proof.model.parameters, *proof.model.inputs, "N"}
    return [
        [parse(text, names) for text in terms] for terms in proof.certificate.to_dict()["statement"]["R0"]
    ]


@pytest.mark.parametrize("name", CLASSICS)
def test_the_classic_models_are_proved_with_no_hints(name):
    for equilibrium in ("disease_free", "endemic"):
        proof = classic(name, equilibrium)
        assert proof.verdict == "proved"
        assert proof.counterexample is None
        assert ec.verify(proof.certificate, time_limit=900).valid
    assert proof.existence == IFF


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("sis", ["beta/gamma"]),
        ("sir_vital", ["beta/(mu + alpha + gamma)"]),
        ("seir", ["beta*sigma/((mu + sigma)*(mu + gamma))"]),
        ("sairs", ["rho*(r1*(a2 + c2 + mu) + r2*c1)/(mu*(a1 + c1 + mu)*(a2 + c2 + mu))"]),
        ("ross_macdonald", ["0", "m*a^2*b*c/(r*mu)"]),
        ("virus_in_host", ["beta*s*p/(d*delta*c)"]),
    ],
)
def test_the_threshold_is_the_published_r0(name, published):
    proof = classic(name, "disease_free")
    [terms] = stated_r0(proof)
    assert [sp.cancel(a - proof.model.expression(b)) for a, b in zip(terms, published, strict=True)] == [
        0
    ] * len(terms)


@pytest.mark.parametrize("name", FORWARD)
def test_common_variants_are_proved_and_agree_with_sampled_eigenvalues(name):
    model = FORWARD[name]()
    assert prove(model, "disease_free").verdict == "proved"
    proof = prove(model, "endemic")
    assert (proof.verdict, proof.existence) == ("proved", IFF)
    if not proof.certificate.to_dict()["statement"]["counters"]:
        assert check_verdict(proof)


@pytest.mark.parametrize("name", ["sirws_boosting", "sis_vaccination", "two_strain_superinfection"])
def test_an_unstable_endemic_state_is_found(name):
    model = CASES[name].model()
    assert prove(model, "disease_free").verdict == "proved"
    proof = prove(model, "endemic")
    assert (proof.verdict, proof.certificate) == ("refuted", None)
    check_verdict(proof)
    example = proof.counterexample
    assert (example.eigenvalue.imag != 0) == (name == "sirws_boosting")  # a Hopf pair, or else a saddle
    unstable = [
        e
        for e in ec.equilibria(model.with_parameters(example.parameters))
        if e.kind == "endemic" and not e.stable
    ]
    assert unstable[0].eigenvalues[0].real == pytest.approx(example.eigenvalue.real)


def test_a_counterexample_keeps_the_size_of_a_closed_population():
    model = build("S -> I: beta*S*I; I -> S: gamma*I + c*I/(1 + a*I)", "I").with_initial(S=990, I=10)
    example = prove(model, "endemic").counterexample
    assert sum(example.state.values()) == 1000
    assert example.eigenvalue.real > 0


def test_a_share_without_a_range_refutes_the_threshold_and_is_pointed_out():
    model = CASES["tb_treatment"].model()
    proof = prove(model, "disease_free")
    assert proof.verdict == "refuted"
    assert proof.counterexample.parameters["p"] > 1
    assert "'1 - p > 0'" in proof.reason
    check_verdict(proof)
    assert prove(model, "disease_free", assume="p <= 1").verdict == "proved"


def test_assumptions_narrow_the_question():
    model = CASES["sis_vaccination"].model()
    assert prove(model, "endemic", assume="sigma == 0").existence == IFF
    assert prove(model, "endemic", assume="1 < R0, sigma < 1").verdict == "proved"
    example = prove(model, "endemic", assume={"mu": "1/100", "sigma": (0.05, 0.2)}).counterexample
    assert example.parameters["mu"] == sp.Rational(1, 100)
    assert sp.Rational(1, 20) <= example.parameters["sigma"] <= sp.Rational(1, 5)


def test_an_undecided_statement_shows_the_condition_that_is_left_and_where():
    model = CASES["sis_vaccination"].model("backward")
    proof = prove(model, "endemic", assume=dict(model.parameters))
    assert (proof.verdict, "leave one parameter free" in proof.reason) == ("undecided", True)
    [left] = proof.remaining
    [level] = left.polynomial.free_symbols
    signs = [left.polynomial.subs(level, e.state[level.name]) > 0 for e in ec.equilibria(model)[1:]]
    assert sorted(map(bool, signs)) == [False, True]
    assert left.case[-1].endswith("= 0")


def test_an_endemic_state_can_be_assumed_positive():
    model = build(f"{SIR}; I ->: q*I*Z; -> Z: h*I*Z; Z ->: f*Z", "I", dying="S I R")
    assert prove(model, "endemic").counterexample.state["Z"] == 0
    proof = prove(model, "endemic", assume="Z > 0")
    assert proof.verdict == "proved"
    assert "(I > 0, Z > 0)" in proof.statement
    assert "if and only if" not in proof.existence


def test_an_input_rests_unless_an_assumption_names_it():
    assert "Inputs held constant: u = 0." in classic("seir", "disease_free").scope
    model = ec.load("seir")
    proof = prove(model, "disease_free", assume=sp.Symbol("u") >= 0)
    assert "any constant value in their range: 0 <= u <= 1" in proof.scope
    wanted = model.expression("beta*sigma*mu/((mu + sigma)*(mu + gamma)*(mu + u))")
    assert sp.cancel(stated_r0(proof)[0][0] - wanted) == 0


def test_the_ends_of_a_range_are_part_of_the_statement():
    model = build(SIR, "I", dying="S I R", mu=SHARE)
    proof = prove(model, "disease_free")
    assert proof.verdict == "undecided"
    assert "assume 'mu > 0'" in proof.reason
    assert prove(model, "disease_free", assume="mu > 0").verdict == "proved"
    # With p = 0 nobody reaches I, so there is no endemic state however large R0 is.
    flows = "-> S: b; S -> I: p*beta*S*(I + A); S -> A: (1 - p)*beta*S*(I + A)"
    assert "end of its range" in prove(build(flows, "I A", dying="S I A", p=SHARE), "endemic").existence


def test_a_parameter_that_the_model_sets_to_zero_is_pointed_out():
    proof = prove(build(SIR, "I", dying="S I R", gamma=0), "endemic")
    assert "Assume 'gamma == 0'" in proof.reason
    assert "gamma >= 0" in prove(proof.model, "endemic", assume="gamma >= 0").scope


def test_a_compartment_that_nothing_enters_does_not_make_the_statement_vacuous():
    model = build(f"{SIR}; I -> Q: u*I", "I Q", dying="S I R Q", inputs={"u": (0, 1)})
    proof = prove(model, "endemic")
    assert ("(I > 0)" in proof.statement, proof.existence) == (True, IFF)


def test_a_closed_epidemic_has_a_continuum_and_no_endemic_state():
    proof = prove(ec.load("sird"), "disease_free")
    assert proof.verdict == "proved"
    assert "not asymptotically stable" in proof.statement
    assert stated_r0(proof) == [[proof.model.expression("beta/(gamma + delta)")]]
    assert "no endemic equilibrium" in prove(proof.model, "endemic").existence


def test_logistic_growth_says_where_its_disease_free_state_exists():
    model = build("-> S: r*S*(1 - S/K); S -> I: beta*S*I", "I", dying="S I")
    [proviso] = prove(model, "disease_free").certificate.to_dict()["statement"]["disease_free"]["provided"]
    assert sp.cancel(model.expression(proviso.removesuffix("> 0")) - model.expression("K*(1 - mu/r)")) == 0


def test_many_stages_and_two_groups_are_proved_by_comparison():
    chain = "; ".join(f"I{k} -> I{k + 1}: g{k}*I{k}" for k in range(1, 6))
    stages = build(
        f"-> S: b; S -> I1: S*(b1*I3 + b2*I6); {chain}", "I1 I2 I3 I4 I5 I6", dying="S I1 I2 I3 I4 I5 I6"
    )
    flows = "-> S: b1; -> X: b2; S -> I: S*(a*I + c*Y); X -> Y: X*(d*I + e*Y); I ->: g*I; Y ->: h*Y"
    for model in (stages, build(flows, "I Y", dying="S X")):
        proof = prove(model, "endemic")
        assert "compared" in proof.certificate.to_dict()["evidence"]
        assert check_verdict(proof)


def test_existence_agrees_with_the_equilibria_on_both_sides_of_the_threshold():
    model = FORWARD["psychological"]()
    critical = 1 / ec.reproduction_number(model.with_parameters(k=1)).value
    for factor in (0.99, 1.01):
        kinds = [found.kind for found in ec.equilibria(model.with_parameters(k=critical * factor))]
        assert ("endemic" in kinds) == (factor > 1)


@pytest.mark.parametrize(("rate", "has_one"), [(0.31, True), (0.09, False)])
def test_a_model_of_numbers_alone_is_decided(rate, has_one):
    new = f"{rate}*S*I/1.4e9"
    model = ec.Model.from_equations({"S": f"(1.4e9 - S)/25550 - {new}", "I": f"{new} - I/10"}, infected=["I"])
    assert prove(model, "disease_free").verdict == "proved"
    proof = prove(model, "endemic")
    assert (proof.verdict, proof.existence == IFF) == ("proved", has_one)
    assert "Proved" in str(proof)


def test_names_that_the_prover_would_choose_may_be_taken():
    flows = "x0 -> x1: w1*x0*x1/N; x1 -> x0: lambda*x1"
    proof = prove(build(flows, "x1").with_initial(x0=1.4e9), "endemic")
    assert proof.existence == IFF
    assert "N_total = x0 + x1" in proof.scope


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: build("S -> I: beta*S*sin(I); I -> S: gamma*I", "I"), "sin(I)"),
        (lambda: ec.fractional(ec.load("seir"), 0.9), "fractional_stability"),
        (
            lambda: ec.stratify(ec.load("seir"), [f"g{k}" for k in range(16)], contacts=np.eye(16)),
            "64 states",
        ),
        (lambda: build("-> S: b; S -> I: a*S*I; S -> J: c*S*J", "I J", dying="S I J"), "eigenvalue is zero"),
    ],
)
def test_what_is_out_of_reach_is_undecided_and_says_why(make, words):
    proof = prove(make(), "endemic")
    assert (proof.verdict, proof.certificate, proof.counterexample) == ("undecided", None, None)
    assert words in proof.reason


def test_an_exponent_can_be_fixed_to_make_a_model_rational():
    model = build("S -> I: beta*S*I^p; I -> S: gamma*I", "I")
    assert prove(model, "endemic", assume="p == 1").verdict == "proved"
    assert prove(model, "endemic", assume="p == 2").verdict == "refuted"


def test_a_growing_population_has_no_disease_free_state_until_births_match_deaths():
    model = build(
        "-> S: b*N; S -> I: beta*S*I/N; I -> S: gamma*I", "I", dying="S I", definitions={"N": "S + I"}
    )
    assert "'b == mu'" in prove(model, "disease_free").reason
    assert prove(model, "disease_free", assume="b == mu").verdict == "proved"


def test_the_time_limit_gives_undecided():
    proof = ec.prove(ec.load("sairs"), "endemic", time_limit=1e-4)
    assert proof.verdict == "undecided"
    assert "time limit" in proof.reason


def test_a_search_that_is_stopped_says_which_conditions_are_left(monkeypatch):
    def stopped(*_):
        raise OutOfTimeError("")

    monkeypatch.setattr("epicontrol.proof.local.prover.search_stability", stopped)
    [left] = prove(ec.load("seir"), "endemic").remaining
    assert left.name == "the stability conditions of J[S, E, I]"


def test_immunity_that_wanes_in_three_stages_can_oscillate():
    # Hethcote, Stech and van den Driessche (1981): two stages are too few for a Hopf bifurcation.
    start = "S -> I: beta*S*I; I -> R1: gamma*I; R1 -> R2: w*R1"
    assert prove(build(f"{start}; R2 -> S: w*R2", "I"), "endemic").verdict == "proved"
    proof = prove(build(f"{start}; R2 -> R3: w*R2; R3 -> S: w*R3", "I"), "endemic")
    assert proof.counterexample.eigenvalue.imag > 0
    check_verdict(proof)


def test_a_proof_that_the_checker_rejects_is_not_called_proved(monkeypatch):
    monkeypatch.setattr("epicontrol.proof.signs.cases.evident", lambda *_: {"by": "coefficients"})
    monkeypatch.setattr("epicontrol.proof.local.refutation.Refuter.probe", lambda *_, **__: ())
    assert prove(CASES["sis_vaccination"].model(), "endemic").verdict == "undecided"


@pytest.mark.parametrize(
    ("equilibrium", "options", "words"),
    [
        ("endemc", {}, "Did you mean 'endemic'"),
        (None, {}, "unknown equilibrium"),
        ("endemic", {"assume": "bta > 1"}, "Did you mean 'beta'"),
        ("endemic", {"assume": "beta"}, "comparison is missing"),
        ("endemic", {"assume": "S < 1"}, "depends on S"),
        ("endemic", {"assume": "beta < 0"}, "no values satisfy"),
        ("endemic", {"assume": "beta == -1"}, "no values satisfy"),
        ("endemic", {"assume": "beta > 2*gamma and gamma > beta"}, "no values satisfy"),
        ("disease_free", {"assume": "R0 > beta"}, "Compare R0 with a positive number"),
        ("endemic", {"time_limit": 0}, "not positive"),
        ("endemic", {"seed": -1}, "seed"),
    ],
)
def test_bad_requests_are_refused(equilibrium, options, words):
    with pytest.raises(ec.InputError, match=words):
        ec.prove(ec.load("sis"), equilibrium, **options)


def test_models_without_the_question_are_refused():
    seasonal = ec.load("sis").with_definitions({"beta": "1 + t"})
    for model, words in (
        (seasonal, "depend on t"),
        (ec.Model.from_equations({"x": "-x"}), "infected"),
        ("sis", "not a model"),
    ):
        with pytest.raises(ec.InputError, match=words):
            ec.prove(model, "endemic")


def test_the_answer_is_repeatable_plain_and_picklable():
    proof = classic("seirs", "endemic")
    assert prove(proof.model, "endemic").certificate == proof.certificate
    assert json.loads(json.dumps(proof.to_dict())) == pickle.loads(pickle.dumps(proof)).to_dict()
