"""Global stability: proofs against simulation and sympy, counterexamples against the numerical analysis."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.proof.checker.certificate import sealed
from tests.cases import CASES
from tests.proof.global_models import MODELS, flows
from tests.proof.test_checker import edited, forged

LIMIT = 900
BUILDERS = (
    {name: lambda name=name: ec.load(name) for name in ("sis", "seir", "sir_vital")}
    | {"closed_sirs": lambda: ec.load("sirs")}
    | {name: CASES[name].model for name in ("ross_macdonald", "virus_in_host")}
    | MODELS
)


def volterra(*states):
    return " + ".join(f"({x} - {x}_star - {x}_star*log({x}/{x}_star))" for x in states)


@cache
def proof_of(name, equilibrium):
    return ec.prove_global(BUILDERS[name](), equilibrium, time_limit=LIMIT)


def on_side(model, side):
    """Return the model with its parameters drawn until R0 is well below 1, or well above."""
    rng = np.random.default_rng(1)
    while True:
        drawn = model.with_parameters(
            {name: round(10 ** rng.uniform(-1, 0.3), 3) for name in model.parameters}
        )
        if side * np.log(ec.reproduction_number(drawn).value) > 0.3:
            return drawn


@pytest.mark.parametrize("equilibrium", ["disease_free", "endemic"])
@pytest.mark.parametrize("name", BUILDERS)
def test_a_constructed_function_falls_along_a_simulation(name, equilibrium):
    proof = proof_of(name, equilibrium)
    assert proof.verdict == "proved"
    assert equilibrium == "endemic" or "R0 <= 1" in proof.statement
    model = on_side(proof.model, 1 if equilibrium == "endemic" else -1)
    rest = ec.equilibria(model)[equilibrium].state
    if equilibrium == "disease_free" and model.initial:  # the linear function works below the resting levels
        model = model.with_initial(
            {s: min(v, rest[s] or v) * (1 if rest[s] else 0.01) for s, v in model.initial.items()}
        )
    elif name == "standard_incidence":
        model = model.with_initial(S=rest["S"] + rest["I"] / 2, I=rest["I"] / 2, R=rest["R"])
    run = ec.simulate(model if model.initial else model.with_initial(dict.fromkeys(model.states, 0.01)), 40)
    values = {
        **model.parameters,
        **{f"{s}_star": value for s, value in rest.items()},
        "N": sum(model.initial.values()),
    }
    function = proof.function.subs({sp.Symbol(key): value for key, value in values.items()})
    heights = sp.lambdify(sp.symbols(model.states), function)(*(run[state] for state in model.states))
    assert np.diff(heights).max() <= 1e-7 * heights[0]
    assert heights[-1] < heights[0]


def test_the_textbook_functions_are_the_ones_found():
    model = ec.load("seir")
    stars = {sp.Symbol(f"{state}_star") for state in "SEI"}
    assert proof_of("seir", "disease_free").function == model.expression("E + I*(mu + sigma)/sigma")
    proof = proof_of("seir", "endemic")
    assert stars < proof.function.free_symbols
    assert (
        proof.function.diff(sp.Symbol("I"))
        .simplify()
        .equals(model.expression("(mu + sigma)/sigma") * (1 - sp.Symbol("I_star") / sp.Symbol("I")))
    )
    assert proof.domain == ("S > 0", "E > 0", "I > 0", "R >= 0")


@pytest.mark.parametrize(
    ("name", "equilibrium"), [("seir", "disease_free"), ("seir", "endemic"), ("sirs", "endemic")]
)
def test_the_reported_derivative_is_the_derivative(name, equilibrium):
    proof = proof_of(name, equilibrium)
    model = on_side(proof.model, 1)
    values = {f"{s}_star": value for s, value in ec.equilibria(model)["endemic"].state.items()}
    values |= {
        **model.parameters,
        **model.inputs,
        **dict(zip(model.states, (0.3, 0.7, 0.2, 0.4), strict=False)),
    }
    slope = sum(proof.function.diff(sp.Symbol(state)) * rate for state, rate in model.equations.items())
    point = {sp.Symbol(key): value for key, value in values.items()}
    assert float(proof.derivative.subs(point)) == pytest.approx(float(slope.subs(point)))


@pytest.mark.parametrize(
    ("equilibrium", "function", "domain"),
    [
        ("endemic", volterra("S", "I"), ()),
        ("endemic", "S - (gamma + alpha + mu)/beta*log(S) + I - mu*(R0 - 1)/beta*log(I)", ()),
        ("endemic", f"(S - S_star)^2/2 + S_star*{volterra('I')}", ()),
        ("disease_free", f"{volterra('S')} + I", ()),
        ("disease_free", "I^2", "S + I + R <= Lam/mu"),
    ],
)
def test_a_papers_function_is_certified(equilibrium, function, domain):
    proof = ec.prove_global(MODELS["sir"](), equilibrium, function=function, domain=domain, time_limit=LIMIT)
    assert ec.verify(proof.certificate, time_limit=LIMIT).verdict == "confirmed"


def test_a_wrong_weight_is_refuted_where_the_function_really_rises():
    model = MODELS["sir"]()
    proof = ec.prove_global(
        model, "endemic", function=f"{volterra('S')} + 1.01*{volterra('I')}", time_limit=LIMIT
    )
    point = {sp.Symbol(name): value for name, value in proof.counterexample.values.items()}
    stars = {sp.Symbol(state): sp.Symbol(f"{state}_star") for state in model.states}
    assert all(rate.xreplace(stars).xreplace(point) == 0 for rate in model.equations.values())
    assert (
        sum(proof.function.diff(sp.Symbol(state)) * rate for state, rate in model.equations.items()).xreplace(
            point
        )
        > 0
    )
    assert proof.verdict == "refuted"
    assert "Witness" in str(proof)


def ode(equations, **parameters):
    return ec.Model.from_equations(equations, parameters=parameters)


def share(value):
    return {"value": value, "range": (0, 1)}


@pytest.mark.parametrize(
    ("model", "function", "domain", "verdict", "reason"),
    [
        (ode({"x": "y", "y": "-k*x - c*y - x^3"}, k=1, c=1), "2*k*x^2 + 2*y^2 + x^4", (), "proved", ""),
        (ode({"x": "y", "y": "-x - y"}), "3*x^2 + 2*x*y + 2*y^2", (), "proved", ""),
        (ode({"x": "y", "y": "-x"}), "x^2 + y^2", (), "undecided", "LaSalle"),
        (ode({"x": "y", "y": "-x - c*y"}, c=share(0.5)), "x^2 + y^2", (), "undecided", "LaSalle"),
        (ode({"x": "-x", "y": "y"}), "x^2", (), "refuted", "unstable"),
        (ode({"x": "-x", "y": "-y + x*y^2"}), "x^2", (), "undecided", "bounded"),
        (ode({"x": "-x*(1 - x)^2", "y": "-y"}), "x^2 + y^2", (), "undecided", "LaSalle"),
        (ode({"x": "x", "y": "y"}), "-x^2 - y^2", (), "refuted", "not least"),
        (ode({"x": "y - x", "y": "-y"}), "x^2 + y^2", "x <= 1", "refuted", "leave the domain"),
        (ode({"x": "-x", "y": "-y"}), "x^2 + y^2", "x >= 1", "refuted", "equilibrium breaks"),
        (ode({"x": "-x/(1 - x)^2", "y": "-y"}), "x^2 + y^2", (), "undecided", "denominator"),
        (ode({"x": "-sin(x)", "y": "-y"}), "x^2 + y^2", (), "undecided", "not rational"),
        (ode({"x": "1 - x", "y": "-y"}), "x^2 + y^2", (), "undecided", "not zero at the equilibrium"),
        # The function falls everywhere, but its level sets are unbounded, and solutions escape.
        (
            ode({"x": "-6*x/(1 + x^2)^2 + 2*y", "y": "-2*(x + y)/(1 + x^2)^2"}),
            "x^2/(1 + x^2) + y^2",
            (),
            "undecided",
            "bounded",
        ),
    ],
)
def test_each_hypothesis_of_the_theorem_is_needed(model, function, domain, verdict, reason):
    proof = ec.prove_global(model, {"x": 0, "y": 0}, function=function, domain=domain, time_limit=LIMIT)
    assert (proof.verdict, reason in proof.reason) == (verdict, True)


def test_the_closed_end_of_a_range_counts():
    text = "-> S: L; S -> I: b*S*I; I -> R: g*I; S ->: m*S; I ->: m*I; R ->: p*R"
    model = flows(text, "I", parameters={"p": share(0.5)})
    verdicts = [
        ec.prove_global(model, "disease_free", assume=a, time_limit=LIMIT).verdict for a in ((), "p > 0")
    ]
    assert verdicts[0] != "proved"
    assert verdicts[1] == "proved"


@pytest.mark.parametrize(("name", "assume"), [("sir", ()), ("seir", "R0 > 1")])
def test_another_equilibrium_refutes_the_disease_free_statement(name, assume):
    model = ec.load(name)
    proof = ec.prove_global(model, "disease_free", assume=assume, time_limit=LIMIT)
    point = {sp.Symbol(key): value for key, value in proof.counterexample.values.items()}
    assert all(rate.xreplace(point) == 0 for rate in model.equations.values())
    assert 0 < point[sp.Symbol("S")] < 1


def test_an_unstable_endemic_state_is_refuted():
    model = CASES["two_strain_superinfection"].model()
    values = ec.prove_global(model, "endemic", time_limit=LIMIT).counterexample.values
    assert (
        ec.equilibria(model.with_parameters({p: values[p] for p in model.parameters}))["endemic"].stable
        is False
    )


def _edits(document):
    statement, evidence = document["statement"], document["evidence"]
    yield ("model", "equations", "E"), "beta*S*I^2 - (mu + sigma)*E"
    yield ("model", "equations", "S"), "mu - beta*S*I - 2*mu*S"
    yield ("model",), document["model"] | {"order": "9/10"}
    yield ("statement", "function"), f"{statement['function']} + I/1000"
    yield ("statement", "held"), {}
    yield ("statement", "threshold"), "" if statement["threshold"] else "<="
    yield ("statement", "counters"), ["E"]
    yield ("statement", "domain"), [*statement["domain"], "S + E + I + R == 2"]
    yield ("statement", "equilibrium"), {"S": "2", "E": "0", "I": "0", "R": "0"}
    yield ("statement", "domain"), statement["domain"][1:]
    yield ("statement", "domain"), [*statement["domain"], "R <= 1/2"]
    yield ("statement", "domain"), [*statement["domain"][:3], "R > 0"]
    for key in ("function", "decrease"):
        for place, term in enumerate(evidence[key]):
            yield ("evidence", key, place, "weight"), f"2*({term['weight']})"
    for key in ("minors", "solved", "absorbing", "bounded", "signs"):
        if evidence[key]:
            yield ("evidence", key), evidence[key][:-1]
    yield ("evidence", "orbits"), {"steps": [], "rest": True}


@pytest.mark.parametrize("equilibrium", ["disease_free", "endemic"])
def test_the_mathematics_rejects_an_edited_certificate_even_if_it_is_sealed_again(equilibrium):
    function = proof_of("seir", equilibrium).function
    document = ec.prove_global(
        ec.load("seir"), equilibrium, function=function, time_limit=LIMIT
    ).certificate.to_dict()
    assert ec.verify(document, time_limit=LIMIT).verdict == "confirmed"
    for path, value in _edits(document):
        changed = forged(edited(document, path, lambda _, value=value: value))
        assert ec.verify(changed, time_limit=LIMIT).verdict == "rejected", (path, value)
    document["model"]["name"] = "another"
    assert "changed" in ec.verify(document, time_limit=LIMIT).reason


def _old_edits(document):
    statement = document["statement"]
    yield ("model", "flows", 1), "S -> E: beta*S*I^2"
    yield ("model", "flows", 5), "S ->: 2*mu*S"
    yield ("statement", "function"), f"{statement['function']} + I/1000"
    yield ("statement", "counters"), ["E"]
    yield ("statement", "eliminated"), {"R": "2 - S - E - I"}
    yield ("statement", "equilibrium"), {"S": "2", "E": "0", "I": "0", "R": "0"}
    yield ("statement", "domain"), statement["domain"][1:]
    yield ("evidence", "decrease", 0, "weight"), "2*S_star*mu"
    yield ("evidence", "solved"), []


def test_an_edited_certificate_of_format_1_is_not_rescued_by_its_migration():
    document = json.loads(
        (Path(__file__).parents[1] / "samples" / "certificate-global-1.json").read_text("utf-8")
    )
    for path, value in _old_edits(document):
        changed = sealed(edited(document, path, lambda _, value=value: value))
        assert ec.verify(changed, time_limit=LIMIT).verdict == "rejected", (path, value)
    assert "changed" in ec.verify(edited(document, ("model", "name"), lambda _: "another")).reason


def test_the_format_1_certificate_is_still_accepted():
    checked = ec.verify(Path(__file__).parents[1] / "samples" / "certificate-global-1.json", time_limit=LIMIT)
    assert (checked.verdict, "S > 0" in str(checked)) == ("confirmed", True)


def test_results_print_pickle_and_serialise():
    proof = pickle.loads(pickle.dumps(proof_of("seir", "endemic")))
    assert json.loads(json.dumps(proof.to_dict()))["assumptions"] == ["u = 0"]
    assert "S = S_star" in str(proof)
    assert "<math" in proof._repr_html_()


def test_the_commands(cli, tmp_path):
    made = cli(
        "prove", "sis", "endemic", "--global", "--certificate", tmp_path / "c.json", "--time-limit", LIMIT
    )
    checked = cli("verify", tmp_path / "c.json", "--time-limit", LIMIT)
    assert (made.status, checked.status, "I > 0" in checked.out) == (0, 0, True)
    assert (
        cli("prove", "sis", "disease_free", "--global", "--function", "S", "--time-limit", LIMIT).status == 1
    )


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (ec.load("sis"), {"equilibrium": "endemik"}, "Did you mean 'endemic'"),
        (ec.load("sis"), {"equilibrium": "endemic", "function": "beta"}, "must depend on the states"),
        (ec.load("sis"), {"equilibrium": "endemic", "domain": "S*I < 1"}, "not a linear condition"),
        (ec.load("seir"), {"equilibrium": {"S": 1}}, "nothing is given for E, I, R"),
        (ec.load("sir"), {"equilibrium": "endemic"}, "no endemic equilibrium"),
        (ec.fractional(ec.load("sis"), 0.9), {"equilibrium": "endemic"}, "fractional"),
        (ode({"x": "-t*x"}), {"equilibrium": {"x": 0}}, "depend on t"),
        ("sis", {"equilibrium": "endemic"}, "not a model"),
    ],
)
def test_bad_requests(model, arguments, message):
    with pytest.raises(ec.InputError, match=message):
        ec.prove_global(model, **arguments, time_limit=LIMIT)


def test_a_parameter_that_the_model_sets_to_zero_is_pointed_out():
    model = flows("-> S: L; S ->: m*S; I ->: (m + a)*I; S -> I: b*S*I", "I").with_parameters(a=0)
    assert "The model sets a to 0" in str(ec.prove_global(model, "disease_free", time_limit=600))
    assert "The model sets" not in str(
        ec.prove_global(model, "disease_free", assume="a >= 0", time_limit=600)
    )


def test_local_and_global_proofs_agree_on_a_vaccine_that_takes_time():
    model = flows(
        "-> S: m; S -> V: a*S; S -> I: b*S*I; V -> I: c*V*I; S ->: m*S; V ->: (k + m)*V; I ->: (g + m)*I", "I"
    )
    assert ec.prove(model, "endemic", time_limit=600).existence == "One exists if and only if R0 > 1."
    assert ec.prove_global(model, "endemic", time_limit=600).verdict == "proved"
