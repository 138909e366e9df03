"""Dulac's criterion and Li and Muldowney's: what is found, and what each hypothesis stops."""

import json
import re
from dataclasses import replace
from itertools import combinations, product
from math import prod

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epicontrol.proof.checker import lemmas
from epicontrol.proof.checker.algebra import Ratio, Ring
from epicontrol.proof.checker.bendixson import check_bendixson, second_compound
from epicontrol.proof.checker.dynamics import Composite, Dynamics
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.region import NON_NEGATIVE, POSITIVE, ZERO, Fact, Region, fact_of
from epicontrol.proof.lyapunov.bendixson import find_bendixson
from epicontrol.proof.signs.lemmas import Finder
from tests.proof.forgery import waived


def flow_of(equations, *bounds, total=None, slopes=None, is_real=False):
    """A flow of positive unknowns. ``total`` gives R, and ``slopes`` is the gradient of a function T."""
    texts = " ".join([*equations.values(), *bounds, total or "", *(slopes or {}).values()])
    states = [*equations, *["R"] * bool(total)]
    names = list(dict.fromkeys([*states, *re.findall(r"[A-Za-z]\w*", texts)]))
    ring = Ring(names, [f"w{number}" for number in range(16)])
    region = Region.start(
        ring, names, [] if is_real else [Fact(gen, POSITIVE) for gen in ring.gens[: len(names)]]
    )
    read, zero = region.read, ring.number(0)
    region = region.given(fact for text in bounds for fact in fact_of(read(text), NON_NEGATIVE))
    if total:
        region = region.given([Fact(read(f"R - ({total})").num, ZERO)]).solve("R", read(total))
    field = {ring.index[name]: region.at(read(text)) for name, text in equations.items()}
    gradient = {ring.index[name]: read((slopes or {}).get(name, "0")) for name in equations}
    composites = {ring.index["T"]: Composite(read("I"), gradient, "exp", read("1"))} if slopes else {}
    return Dynamics(region, field, {ring.index[name]: zero for name in states}, composites, is_permanent=True)


def found(flow):
    """The record that the search finds, after the checker has accepted it with no search at hand."""
    finder = Finder()
    finder.states = [*flow.field, *flow.composites]
    if record := find_bendixson(flow, finder):
        finder.records.clear()
        check_bendixson(flow, record, finder)
        check_bendixson(flow, json.loads(json.dumps(record)), lemmas.Lemmas(finder.written()))
    return record


def sir(incidence, gain="A - m*S", loss="g*I"):
    return {"S": f"{gain} - {incidence}", "I": f"{incidence} - {loss}"}


def seir(incidence="b*S*I", gain="m - m*S"):
    return {"S": f"{gain} - {incidence}", "E": f"{incidence} - (e + m)*E", "I": "e*E - (g + m)*I"}


TREATED = sir("b*S*I/(1 + k*I)", loss="g*I - r*I/(1 + a*I)")
TRUE = {
    "SIS": lambda: flow_of({"I": "b*(N - I)*I - g*I"}),
    "non-monotone SIRS": lambda: flow_of(sir("b*S*I/(1 + a*I^2)", "m - m*S + d*R"), total="1 - S - I"),
    "media": lambda: flow_of(sir("b*T*S*I"), slopes={"I": "-k*T"}),
    "logistic": lambda: flow_of(sir("b*S*I/(1 + a*I)", "r*S*(1 - S/K)")),
    "treatment that saturates late": lambda: flow_of(TREATED, "k - a"),
    "SEIR": lambda: flow_of(seir("b*S*I/(1 + a*I)")),
    "SEIS": lambda: flow_of(seir(gain="m - m*S + g*I"), "1 - S - E - I", "b*e - (e + m)*(g + m)"),
    "vertical transmission": lambda: flow_of(seir("(b*S*I + p*m*E + q*m*I)"), "1 - p", "1 - q"),
    "host and vector with waning": lambda: flow_of(
        sir("b*S*V", "m - m*S + d*R", "(g + m)*I") | {"V": "c*(1 - V)*I - u*V"}, "1 - V", total="1 - S - I"
    ),
    "SEIRS with vaccination": lambda: flow_of(seir(gain="m - (m + v)*S + d*R"), total="1 - S - E - I"),
}
#: Each has a Hopf bifurcation, or several equilibria.
FALSE = {
    "saturated treatment": lambda: flow_of(TREATED),
    "Rosenzweig and MacArthur": lambda: flow_of(sir("b*S*I/(1 + a*S)", "r*S*(1 - S/K)")),
    "incidence in I squared": lambda: flow_of(seir("b*S*I^2")),
    "logistic SEIR": lambda: flow_of(seir(gain="r*S*(1 - S/K)")),
    "bistable": lambda: flow_of({"x": "x - x^3", "y": "-2*y"}, is_real=True),
}


@pytest.mark.parametrize("name", TRUE)
def test_known_results_are_proved(name):
    assert found(TRUE[name]())


@pytest.mark.parametrize("name", FALSE)
def test_false_statements_are_not(name):
    assert found(FALSE[name]()) is None


def number(value, point):
    above, below = (
        sum(int(c) * prod(x ** int(n) for x, n in zip(point, ns, strict=False)) for ns, c in poly.terms())
        for poly in (value.num, value.den)
    )
    return above / below


def test_the_norms_of_the_seirs_model_fall_along_computed_solutions():
    flow = flow_of(seir(gain="m - m*S + d*R"), total="1 - S - E - I")
    areas, rng, names = found(flow)["areas"], np.random.default_rng(0), flow.region.ring.names[:9]
    sides = set()
    for _ in range(12):
        values = dict(zip("mdbeg", 10 ** rng.uniform([-3, -1, 0, -1, -1], [-1, 1, 2, 1, 1]), strict=True))
        m, d, b, e, g = values.values()

        def rates(_, y, m=m, d=d, b=b, e=e, g=g):
            S, E, I = y[:3]
            jacobian = [[-b * I - m - d, -d, -b * S - d], [b * I, -e - m, b * S], [0, e, -g - m]]
            field = [
                m - m * S + d * (1 - S - E - I) - b * S * I,
                b * S * I - (e + m) * E,
                e * E - (g + m) * I,
            ]
            return [*field, *(jacobian @ y[3:].reshape(3, 2)).ravel()]

        start = [0.2, 0.5, 0.5 * min(e / g, 0.5), *rng.normal(size=6)]  # within the bound on I/E
        times = np.linspace(0, 3 / max(d, e, g), 12)
        path = solve_ivp(rates, times[[0, -1]], start, t_eval=times, rtol=1e-9, atol=1e-12)
        assert path.success
        norms = []
        for y in path.y.T:
            point = [(values | dict(zip("SEIR", y, strict=False)))[name] for name in names]
            side = "above" if number(flow.region.read(areas["split"]), point) >= 0 else "below"
            area = [np.linalg.det(y[3:].reshape(3, 2)[[i, j]]) for i, j in combinations(range(3), 2)]
            faces = [
                [number(flow.region.read(text), point) for text in (*face["form"], face["weight"])]
                for face in areas[side]["faces"]
            ]
            norms.append(max(abs(np.dot(face[:3], area)) / face[3] for face in faces))
            sides.add(side)
        assert (np.diff(norms) < 0).all()
    assert sides == {"above", "below"}


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_eigenvalues_of_the_compound_are_sums_of_pairs(size):
    matrix, ring = np.random.default_rng(size).integers(-9, 9, (size, size)), Ring("x")
    compound = second_compound([[ring.number(int(entry)) for entry in row] for row in matrix])
    sums = [a + b for a, b in combinations(np.linalg.eigvals(matrix), 2)]
    numbers = np.array([[number(entry, [1]) for entry in row] for row in compound])
    assert np.poly(numbers) == pytest.approx(np.poly(sums), rel=1e-9, abs=1e-6)


class Grid(lemmas.Lemmas):
    """Takes a sign as shown if it holds on a grid, so that no false statement fails for want of a lemma."""

    def show(self, region, value, wanted, cause):
        poly = value.num if len(wanted & {1, -1}) != 1 else value.num * value.den
        points = np.array([*product(np.arange(-2, 2.5, 0.5), repeat=len(region.kinds))]).T
        wrong = ~np.isin(np.sign(number(Ratio(poly), points) + 0 * points[0]), [*wanted])
        for fact, signs in [
            *region.facts,
            *((region.ring.gens[i], kind) for i, kind in region.kinds.items()),
        ]:
            wrong &= np.isin(np.sign(number(Ratio(fact), points)), [*signs])
        lemmas.require(not wrong.any(), cause)
        return region


S = "(x^2 + y^2)"


def spiral(radial, *bounds, turn=1, **more):
    """r' = radial*r, which has a closed orbit wherever that is zero."""
    equations = {"x": f"({radial})*x - {turn}*y", "y": f"({radial})*y + {turn}*x", **more}
    return flow_of(equations, *bounds, is_real=True)


def face(form="1", weight="1", others=(), **more):
    return {"form": form.split(), "weight": weight, "others": list(others), **more}


def norm(*faces, bounds=()):
    return {"bounds": list(bounds), "faces": list(faces)}


def split(text, above, below):
    return {"bounds": [], "split": text, "above": above, "below": below}


def leaning(*others):
    """The sum of the three absolute values, whose faces lean on each other in a ring."""
    forms = ["1 1 1", "1 1 -1", "1 -1 1", "1 -1 -1"]
    return norm(*(face(form, others=pair, leans=True) for form, pair in zip(forms, others, strict=True)))


SECTORS = [norm(face(weight=f"1 + {S} + {term}")) for term in ("y", "(-x)", "x", "(-y)")]
CYLINDER = spiral("0", f"1 - {S}", z="-z")
FORGED = {
    "B1a": ("convex", replace(flow_of({"x": "x - x^3"}, "2*x^2 - 1", is_real=True), is_permanent=False), {}),
    "B1b": ("saddle", FALSE["bistable"](), norm(face())),
    "B2a": ("denominator of the norm", spiral(f"{S} - 1", f"1 - {S}"), norm(face("1/(x^2+y^2-1)^2"))),
    "B2b": ("weight", spiral(f"1 - {S}"), norm(face(weight=f"2*{S} - 1"))),
    "B2c, no face": ("no faces", spiral(f"1 - {S}"), norm()),
    "B2c": (
        "enclose",
        spiral(f"1 - {S}", z="-10*z"),
        norm(face("z 0 0", others=[1, 2]), face("0 z 0", others=[0, 2]), face("0 0 z", others=[0, 1])),
    ),
    "B2d": ("shrink", spiral(f"1 - {S}"), norm(face())),
    "B2d, no margin": ("shrink", spiral("0", f"1 - {S}"), norm(face())),
    "B2e": ("approach", spiral(f"-({S} - 1)^2"), norm(face(), bounds=[f"1 - 4*{S}"])),
    "B2f": (
        "change along",
        spiral(f"-({S} - 1)^2", turn=20),
        split("x + y", split("x - y", *SECTORS[:2]), split("x - y", *SECTORS[2:])),
    ),
    "B3a": ("earlier", CYLINDER, leaning([1, 2], [3, 0], [0, 1], [2, 0])),
    "B3a, counted from the end": ("not valid", CYLINDER, leaning([-3, 2], [-1, 0], [0, 1], [2, 0])),
    "B3b": (
        "linked",
        spiral("0", f"1 - {S}", z="-2*z"),
        norm(
            face("0 1 0", others=[1, 2]),
            face("0 0 1", others=[0, 2]),
            face("1 0 0", others=[0, 1], leans=True),
        ),
    ),
}


@pytest.mark.parametrize("hypothesis", FORGED)
def test_each_hypothesis_alone_stops_a_false_statement(hypothesis):
    pattern, flow, areas = FORGED[hypothesis]
    record = {"equilibria": [], "areas": areas}
    with pytest.raises(RejectedError, match=pattern):
        check_bendixson(flow, record, Grid(()))
    with waived(pattern):
        check_bendixson(flow, record, Grid(()))


@pytest.mark.parametrize("sign", ["", "-"])
def test_a_link_of_unknown_sign_counts_with_both(sign):
    flow = flow_of({"x": f"-x + ({sign}(a - 1))*y", "y": "-y", "z": "-z"}, "a", "2 - a^2", is_real=True)
    faces = [face("1 0 0", others=[1, 2]), face("0 1 0", others=[0, 2]), face("0 0 1", "3", [0, 1])]
    with pytest.raises(RejectedError, match="shrink"):
        check_bendixson(flow, {"equilibria": [], "areas": norm(*faces)}, Grid(()))


@pytest.mark.parametrize(
    "areas",
    [
        None,
        {},
        norm(1),
        norm(face("1 1")),
        norm(face(others=[0])),
        norm(face(leans=True)),
        norm(face() | {"split": "x", "above": face()}),
        split("0", norm(face()), None),
    ],
)
def test_damaged_records_are_rejected(areas):
    check_bendixson(spiral("-1"), {"equilibria": [], "areas": norm(face())}, Grid(()))
    with pytest.raises(RejectedError):
        check_bendixson(spiral("-1"), {"equilibria": [], "areas": areas}, Grid(()))
