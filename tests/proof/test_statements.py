"""A statement says just what was checked, whatever the order of the states and the values in the file."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.proof.checker.certificate import sealed
from epicontrol.proof.documents import finished
from epicontrol.proof.local.existence import search_necessity
from tests.proof.models import build

LIMIT = 900
SAMPLES = Path(__file__).parents[1] / "samples"


def ward(order, *, cures):
    """Patients take a free bed. They recover in it, or else it only holds them for a while."""
    back = {"S": "d*H", "I": "0"} if cures else {"S": "0", "I": "d*H"}
    rates = {
        "S": f"g*I - b*S*I + {back['S']}",
        "I": f"b*S*I - g*I - k*F*I + {back['I']}",
        "H": "k*F*I - d*H",
        "F": "d*H - k*F*I",
    }
    return ec.Model.from_equations(
        {name: rates[name] for name in order},
        parameters=dict.fromkeys("bgkd", 1),
        initial=dict.fromkeys(order, 1),
        infected=["I"],
        new_infections={"I": "b*S*I"},
    )


@pytest.mark.parametrize("order", ["HFSI", "SIHF", "FHIS", "IHSF"])
def test_overlapping_totals_give_one_verdict_in_any_order(order):
    model = ward(order, cures=True)
    example = ec.prove(model, "endemic", time_limit=LIMIT).counterexample
    point = {sp.Symbol(name): value for name, value in (example.parameters | example.state).items()}
    field = sp.Matrix(list(model.equations.values()))
    assert field.xreplace(point).is_zero_matrix
    jacobian = np.array(field.jacobian(sp.symbols(model.states)).xreplace(point), float)
    assert np.linalg.eigvals(jacobian).real.max() > 1e-6
    proof = ec.prove(ward(order, cures=False), "endemic", time_limit=LIMIT)
    assert proof.verdict == "proved"
    assert "no endemic" not in proof.existence
    totals = proof.certificate.to_dict()["statement"]["totals"].values()
    assert {frozenset(total.split(" + ")) for total in totals} == {frozenset("SIH"), frozenset("HF")}


def test_every_population_is_assumed_positive_even_if_they_outnumber_the_totals():
    """Pairs swap partners, so four sums are constant, of which three are independent."""
    swap = "k*(A*D - B*C)"
    rates = {"A": f"-{swap}", "B": swap, "C": swap, "D": f"-{swap}", "I": "b*A*I - g*I"}
    model = ec.Model.from_equations(rates, parameters=dict.fromkeys("kbg", 1), infected=["I"])
    statement = ec.prove(model, "endemic", time_limit=LIMIT).statement
    assert statement.count("> 0") == 1 + 4


@pytest.mark.parametrize("reach", [ec.prove, ec.prove_global])
def test_what_a_verdict_rests_on_stands_in_its_statement(reach):
    proof = reach(ec.load("seir"), "disease_free", assume="gamma < sigma", time_limit=LIMIT)
    assert proof.statement == proof.certificate.to_dict()["text"]["claim"]
    assert "This assumes u = 0, gamma < sigma." in proof.statement


def test_the_initial_values_do_not_narrow_a_global_statement():
    model = ec.load("sis")
    proofs = [
        ec.prove_global(model.with_initial(S=size - 0.25, I=0.25), "endemic", time_limit=LIMIT)
        for size in (1, 1000)
    ]
    assert proofs[0].statement == proofs[1].statement
    assert proofs[0].verdict == "proved"


def test_an_exponent_is_not_taken_from_the_file():
    model = build("-> S: mu; S -> I: b*S^q*I; I ->: g*I", "I", dying="S I", q=1)
    for reach in (ec.prove, ec.prove_global):
        assert "q = 1" not in reach(model, "endemic", time_limit=LIMIT).statement
        assert "q = 1" in reach(model, "endemic", assume="q == 1", time_limit=LIMIT).statement


def test_a_closed_side_that_holds_the_disease_free_state_is_not_opened_in_silence():
    model = build("-> S: mu; S -> I: b*S*I; I ->: g*I", "I", dying="S I")
    verdicts = {
        domain: ec.prove_global(model, "endemic", domain=domain, time_limit=LIMIT).verdict
        for domain in ("I >= 0", "I > 0", "S >= 0")
    }
    assert verdicts == {"I >= 0": "refuted", "I > 0": "proved", "S >= 0": "proved"}


def test_r0_is_named_only_where_it_is_a_threshold():
    """With p above 1 some new infections are negative, and R0 says nothing."""
    model = build("-> S: mu; S -> I: (1 - p)*b*S*I; I ->: g*I", "I", dying="S I")
    assert "R0" in ec.prove_global(model, "disease_free", assume="p < 1", time_limit=LIMIT).statement
    proof = ec.prove_global(model, "disease_free", time_limit=LIMIT)
    assert proof.verdict != "proved" or "R0" not in proof.statement


@pytest.mark.parametrize("damping", ["3", "7"])
def test_a_function_whose_zero_set_holds_a_second_attractor_proves_nothing(damping):
    """On the invariant curve y = 1/(1 + 9x), x' = x(2 - 2x - 3y) has a stable rest point at x = 0.83."""
    growth = "x*(2 - 2*x - 3*y)"
    rates = {"x": growth, "y": f"{damping}0*(1 - y*(1 + 9*x)) - 9*y^2*{growth}"}
    model = ec.Model.from_equations(
        rates, initial={"x": 0.5, "y": 1 / 5.5}, infected=["x"], new_infections={"x": "2*x"}
    )
    assert ec.simulate(model, 100).final["x"] > 0.8
    options = {"function": "(y*(1 + 9*x) - 1)^2", "domain": ["x <= 1", "y <= 1"], "time_limit": LIMIT}
    assert ec.prove_global(model, "disease_free", **options).verdict != "proved"


def test_the_linear_programs_of_a_logistic_model_do_not_crash():
    crowding = "c*(S + E + I)"
    flows = f"-> S: r*S; S -> E: b*S*I; E -> I: k*E; S ->: {crowding}*S; E ->: (m + {crowding})*E"
    model = build(f"{flows}; I ->: (a + m + {crowding})*I", "E I")
    assert "status" not in ec.prove_global(model, "disease_free", time_limit=LIMIT).reason


@pytest.mark.parametrize("reach", [ec.prove, ec.prove_global])
def test_writing_out_vast_definitions_is_under_the_time_limit(reach):
    definitions = {"d0": "b + S"} | {
        f"d{k}": f"d{k - 1}*(d{k - 1} + {k})/(1 + I*d{k - 1})" for k in range(1, 8)
    }
    model = build("-> S: mu; S -> I: d7*S*I; I ->: g*I", "I", dying="S I", definitions=definitions)
    assert reach(model, "endemic", time_limit=0.5).verdict == "undecided"


@pytest.mark.parametrize(
    ("name", "verdict", "words"),
    [
        ("certificate.json", "confirmed", ""),
        ("certificate-global-1.json", "confirmed", ""),
        ("certificate-totals-1.json", "confirmed", ""),
        ("certificate-2.json", "confirmed", ""),
        ("certificate-global-2.json", "confirmed", ""),
        ("certificate-false-1.json", "rejected", "difference of totals"),
        ("certificate-false-global-1.json", "rejected", "LaSalle"),
    ],
)
def test_stored_certificates_open_and_only_the_true_are_confirmed(name, verdict, words):
    checked = ec.verify(SAMPLES / name, time_limit=LIMIT)
    assert (checked.verdict, words in checked.reason) == (verdict, True)
    assert "malformed" not in f"{checked}{checked.certificate}"


def test_the_words_of_format_1_are_checked_too():
    document = json.loads((SAMPLES / "certificate.json").read_text("utf-8"))
    document["text"]["claim"] = document["text"]["claim"].replace("locally", "globally")
    assert "text" in ec.verify(sealed(document), time_limit=LIMIT).reason


def test_a_total_that_holds_only_for_some_parameters_is_not_proved():
    model = build("-> S: L; S -> I: b*S*I", "I", dying="S I")
    assert ec.prove_global(model, "endemic", domain="S + I = 1", time_limit=LIMIT).verdict != "proved"
    proof = ec.prove_global(model, "endemic", domain="S + I = 1", assume="L == mu", time_limit=LIMIT)
    assert (proof.verdict, "on the totals" in proof.statement) == ("proved", True)


def test_the_range_of_a_name_that_is_held_at_a_formula_is_stated():
    model = build("S -> I: b*S*I/(S + I); I -> S: g*I; -> C: c*I", "I")
    proof = ec.prove(model, "endemic", assume="c == g - b", time_limit=LIMIT)
    assert "no endemic" in proof.existence
    assert "c = -b + g with c > 0" in proof.statement


def test_a_parameter_named_r0_is_told_from_the_threshold():
    model = build("-> S: 1; S -> I: 2*R0*S*I; S ->: S; I ->: I", "I")
    assert "not the model's name R0" in ec.prove(model, "disease_free", time_limit=LIMIT).statement


@pytest.mark.parametrize("provided", [["gamma > 0", "gamma == 0"], ["1/(gamma - 1)^2 > 0"]])
def test_a_proviso_that_fails_at_an_endemic_state_is_rejected(provided):
    document = json.loads((SAMPLES / "certificate-2.json").read_text("utf-8"))
    document["statement"] |= {"existence": ["only if"]}
    document["statement"]["disease_free"]["provided"] = provided
    evidence = document["evidence"] | search_necessity(document, ())
    assert ec.verify(finished(document, evidence), time_limit=LIMIT).verdict == "rejected"


def test_a_migration_adds_no_hypothesis():
    """At X = 0 every I is at rest, and X + Y and Y - X are positive there."""
    model = ec.Model.from_equations({"X": "0", "Y": "0", "I": "X*Y*(1 - I)"}, infected=["I"])
    document = ec.prove(model, "endemic", time_limit=LIMIT).certificate.to_dict() | {"format": 1}
    document["statement"] |= {"totals": {"N1": "X + Y", "N2": "-X + Y"}, "existence": []}
    document["statement"].pop("disease_free", None)
    reason = ec.verify(sealed(document), time_limit=LIMIT).reason
    assert "no proof was found" in reason


def test_stray_words_in_a_global_certificate_of_format_1_are_rejected():
    document = json.loads((SAMPLES / "certificate-global-1.json").read_text("utf-8"))
    assert ec.verify(sealed(document | {"text": "All is stable."}), time_limit=LIMIT).verdict == "rejected"
