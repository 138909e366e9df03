"""Models of four states and more: the rule of comparison, and the quick refutation of global statements."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.proof.assumptions import read_assumptions
from epicontrol.proof.checker import cover
from epicontrol.proof.checker.algebra import Ring
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import Region
from epicontrol.proof.checker.stability import stability_goals, summed
from epicontrol.proof.local.plans import holds_at
from epicontrol.proof.lyapunov.counterexamples import quick_counterexample
from tests.proof.forgery import _covering, node, waived
from tests.proof.models import SHARE, build

RING = Ring("xyz")
REALS = Region.start(RING, "x", ())
PAGE = (Path(__file__).parents[2] / "docs/theorems-comparison.md").read_text(encoding="utf-8")


def compared(rows, levels=(), sums=None, zeros=0) -> cover.Goals:
    """The goals of a matrix, whose first states have these levels."""
    matrix = [[REALS.read(str(entry)) for entry in row] for row in rows]
    vector = {name: RING.number(level) for name, level in zip("xyz", levels, strict=False)}
    return lambda region: stability_goals(region, summed(matrix, "xyz", sums or {}), "xyz", zeros, (), vector)


CASES = [
    ("M4a", "another feedback", [[-1, -2, -3], [3, -1, 3], [2, 3, -3]], {"levels": [1]}),
    ("M4b", "the decay of", [[-3, 1, -1], [-1, 3, 0], [2, 0, 2]], {"levels": [1]}),
    ("M4c", "the level of", [[3, 3, 1], [1, 3, 0], [-1, 0, -2]], {"levels": [1, -1]}),
    ("M4d", "the net loss of", [[1, 3, -3], [2, -1, -1], [2, 1, -1]], {"levels": [1, 1]}),
    ("M4e", "the damping", [[0, -3, -2], [-2, 1, -3], [-2, -3, -2]], {"levels": [1, 1]}),
    ("M4f", "the steady gain", [[1, -3, 3], [1, -2, 0], [-3, -3, -1]], {"levels": [1, 1]}),
    ("M4g", "the determinant of -J", [[-1, 1, "x"], [1, -1, 0], ["-x", 0, -1]], {"levels": [1, 1]}),
    ("M5a", "added to itself", [[1]], {"sums": {"x": ["x"]}, "zeros": 1}),
]


@pytest.mark.parametrize(("label", "message", "rows", "options"), CASES, ids=[case[0] for case in CASES])
def test_only_its_own_check_stops_an_unstable_matrix(label, message, rows, options):
    assert np.linalg.eigvals(np.array(sp.Matrix(rows).subs("x", 0), dtype=float)).real.max() > -1e-9
    with waived(message):
        check = _covering(REALS, node(), compared(rows, **options))
        check()
    with pytest.raises(RejectedError, match=message):
        check()


def test_each_hypothesis_on_the_page_has_a_case():
    assert set(re.findall(r"\bM\d[a-z]\b", PAGE)) == {case[0] for case in CASES}


def test_what_comparison_accepts_has_stable_eigenvalues():
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(400):
        rows = rng.integers([[-6, -1, -1], [-1, -6, -1], [-3, -3, -4]], [[2, 5, 4], [5, 2, 4], [2, 2, 1]])
        if holds_at(compared(rows, [1, 1]), RING, [{}]):
            accepted += 1
            assert np.linalg.eigvals(rows).real.max() < 0, rows
    assert 20 < accepted < 380


def test_sums_keep_the_eigenvalues():
    rows = np.random.default_rng(1).integers(-5, 6, (3, 3))
    matrix = [[RING.number(int(entry)) for entry in row] for row in rows]
    moved = [[int(sum(e.num.coeffs())) for e in row] for row in summed(matrix, "xyz", {"x": "yz", "y": "x"})]
    assert moved != rows.tolist()
    assert sp.Matrix(moved).charpoly() == sp.Matrix(rows).charpoly()


_GROUP = "-> S#: b#; S# -> I#: S#*(a#*I1 + c#*I2); I# -> R#: g#*I#; I# ->: d#*I#; R# -> S#: w#*R#"
_PATCH = "-> S#: b#; S# -> I#: a#*S#*I#; I# -> S#: g#*I#; S# -> S@: m*S#; I# -> I@: m*I#"


def two(flows):
    return "; ".join(flows.replace("#", own).replace("@", other) for own, other in ("12", "21"))


LARGE = {
    "two groups lose immunity": partial(build, two(_GROUP), "I1 I2", dying="S1 I1 R1 S2 I2 R2"),
    "two patches": partial(build, two(_PATCH), "I1 I2", dying="S1 I1 S2 I2"),
    "relapse": partial(
        build,
        "-> S: mu; S -> E: (1 - p)*b*S*I; S -> I: p*b*S*I; E -> I: k*E; "
        "E -> T: q*E; I -> T: r*I; T -> I: w*T",
        "E I T",
        dying="S E I T",
        p=SHARE,
    ),
    "treatment with reinfection": partial(
        build,
        "-> S: L; S -> E: b*S*I/N; T -> E: s*b*T*I/N; E -> I: k*E; E -> T: q*E; I -> T: r*I; I ->: d*I",
        "E I",
        dying="S E I T",
        definitions={"N": "S + E + I + T"},
        s=SHARE,
    ),
    "vaccination and carriers": partial(
        build,
        "-> S: mu; S -> A: S*(a*A + b*I); A -> I: k*A; A -> R: h*A; I -> R: g*I; S -> R: v*S; R -> S: w*R",
        "A I",
        dying="S A I R",
    ),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_endemic_equilibrium_is_proved_stable(name):
    proof = ec.prove(LARGE[name](), "endemic")
    assert proof.verdict == "proved"
    assert ec.verify(proof.certificate).valid
    assert "sign condition" in str(proof)


def treated():
    return build("-> S: b; S -> I: beta*S*I; I ->: r*I/(1 + a*I)", "I", dying="S I")


def rates_at(model, values):
    point = {sp.Symbol(name.removesuffix("_star")): value for name, value in values.items()}
    rates = sp.Matrix(list(model.equations.values()))
    return rates.xreplace(point), rates.jacobian(sp.symbols(list(model.states))).xreplace(point)


@pytest.mark.parametrize("assume", [(), "r < mu/1000000", "R0 > 999/1000"])
def test_a_backward_bifurcation_refutes_the_disease_free_state_in_thin_regions_too(assume):
    model = treated()
    found = quick_counterexample(model, "disease_free", read_assumptions(model, assume, "endemic"))
    values = found.witness.values
    assert rates_at(model, values)[0].is_zero_matrix
    assert min(values.values()) > 0
    assert values["beta"] * values["b"] / values["mu"] < values["mu"] + values["r"]


def test_the_condition_on_offer_is_that_of_a_forward_bifurcation():
    model = treated()
    condition = quick_counterexample(model, "disease_free", []).condition
    left, right = map(model.expression, condition.split("<"))
    # Equilibria have beta*b/(mu + beta*I) = mu + r/(1 + a*I). Compare the slopes at I = 0 and R0 = 1.
    assert sp.expand(left - right - model.expression("a*b*r - (mu + r)^2")) == 0
    assert quick_counterexample(model, "disease_free", read_assumptions(model, condition, "endemic")) is None


def test_one_strain_alone_can_refute_the_disease_free_state():
    flows = "-> S: b; S -> I: beta*S*I; S -> J: c*S*J; J ->: r*J/(1 + a*J)"
    model = build(flows, "I J", dying="S I J")
    values = quick_counterexample(model, "disease_free", []).witness.values
    assert rates_at(model, values)[0].is_zero_matrix
    assert values["I"] == 0 < values["J"]


def test_a_hopf_bifurcation_refutes_the_endemic_equilibrium():
    model = build("-> X: r*X*(1 - X/K); X -> Y: beta*X*V; Y ->: a*Y; -> V: k*Y; V ->: c*V", "Y V")
    rates, jacobian = rates_at(model, quick_counterexample(model, "endemic", []).witness.values)
    assert rates.is_zero_matrix
    assert np.linalg.eigvals(np.array(jacobian, dtype=float)).real.max() > 0


@pytest.mark.parametrize("name", ["sir", "sirs", "seir"])
@pytest.mark.parametrize("equilibrium", ["disease_free", "endemic"])
def test_no_equilibrium_is_found_against_the_classics(name, equilibrium):
    assert quick_counterexample(ec.load(name), equilibrium, []) is None
