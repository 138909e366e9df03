"""Each method of the literature on a model that needs it, against a simulation from far away."""

import numpy as np
import pytest

import epicontrol as ec
from tests.proof.models import build
from tests.proof.test_checker import forged
from tests.proof.test_global import LIMIT, on_side


def sir(incidence):
    return build(f"-> S: A; S -> I: {incidence}; I ->: g*I", "I", dying="S I")


def patches(order="1 2"):
    flows = (
        f"-> S{i}: A{i}; S{i} -> I{i}: b{i}*S{i}*I{i}; I{i} -> S{i}: g{i}*I{i};"
        f"S{i} -> S{j}: m*S{i}; I{i} -> I{j}: m*I{i}"
        for i, j in (order.split(), order.split()[::-1])
    )
    return build("; ".join(flows), "I1 I2", dying="S1 S2 I1 I2")


def written(incidence):
    names = [
        name for name in ("A", "b", "g", "mu", "m", "q") if name in f"A g mu b {incidence}".replace("mu", "")
    ]
    return ec.Model.from_equations(
        {"S": f"A - {incidence} - mu*S", "I": f"{incidence} - (g + mu)*I"},
        parameters=dict.fromkeys([*names, "mu"], 1),
        infected=["I"],
        new_infections={"I": incidence},
    )


MODELS = {
    "beddington": lambda: sir("b*S*I/(1 + m*S + n*I)"),
    "exponential": lambda: written("b*exp(-m*I)*S*I"),
    "power": lambda: written("b*S^q*I"),
    "logarithm": lambda: written("b*S*log(1 + m*I)"),
    "groups": lambda: build(
        "S1 -> I1: S1*(a*I1 + b*I2); S2 -> I2: S2*(c*I1 + d*I2); I1 -> S1: g*I1; I2 -> S2: h*I2;"
        "-> S1: A; -> S2: C",
        "I1 I2",
        dying="S1 S2 I1 I2",
    ),
    "patches": patches,
    "patches_reversed": lambda: patches("2 1"),
    "seirs": lambda: build(
        "-> S: A; S -> E: b*S*I; E -> I: k*E; I -> R: g*I; R -> S: w*R", "E I", dying="S E I R"
    ),
}


@pytest.mark.parametrize("equilibrium", ["disease_free", "endemic"])
@pytest.mark.parametrize("name", MODELS)
def test_what_is_proved_is_what_a_simulation_does(name, equilibrium):
    proof = ec.prove_global(MODELS[name](), equilibrium, time_limit=LIMIT)
    assert proof.verdict == "proved"
    assert ec.verify(proof.certificate, time_limit=LIMIT).verdict == "confirmed"
    model = on_side(proof.model, 1 if equilibrium == "endemic" else -1)
    starts = 10 ** np.random.default_rng(0).uniform(-3, 1, (2, len(model.states)))
    runs = [ec.simulate(model.with_initial(dict(zip(model.states, x, strict=True))), 600) for x in starts]
    first, second = ([run[state][-1] for state in model.states] for run in runs)
    assert first == pytest.approx(second, abs=1e-4)
    assert (runs[0][model.infected[0]][-1] > 1e-4) == (equilibrium == "endemic")


def test_a_proof_does_not_carry_over_to_an_incidence_that_allows_cycles():
    document = ec.prove_global(MODELS["exponential"](), "endemic", time_limit=LIMIT).certificate.to_dict()
    (term,) = document["model"]["terms"].values()
    term["arguments"] = ["m*I"]
    assert ec.verify(forged(document), time_limit=LIMIT).verdict != "confirmed"
