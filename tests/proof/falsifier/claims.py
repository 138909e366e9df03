"""Claims, true and slightly wrong: how each kind is written, and how it is judged at a point.

A writer may use the hints of a `Spec`. A judge uses only the claim's text and the equations, and
returns a measure that is positive where the claim is false.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp

from tests.proof.falsifier import behaviour, local, lyapunov
from tests.proof.falsifier.formulas import (
    eigenvalues,
    evaluate,
    gap,
    holds,
    margin,
    sides,
    slipped,
    slopes,
    symbolic,
)
from tests.proof.falsifier.questions import assumptions, global_question, named_in
from tests.proof.falsifier.search import DRAWS, Stated


def _jacobian(spec, at):
    field = sp.Matrix([symbolic(rate) for rate in spec.equations.values()])
    matrix = field.jacobian(sp.symbols(list(spec.equations)))
    return matrix.applyfunc(lambda e: spec.at_rest(str(e))) if at == "disease_free" and spec.rest else matrix


def _place(spec, rng):
    return rng.choice(["disease_free", "endemic"]) if spec.is_unique else "disease_free"


def _r0(spec):
    new, out = spec.generation
    matrix = new * out.adjugate() / out.det(method="berkowitz")
    trace = matrix.trace()
    return sp.factor(trace) if trace != 0 else sp.sqrt(sp.factor(matrix[0, 1] * matrix[1, 0]))


def write_r0(spec, rng):
    return spec.rest is not None and {"value": slipped(_r0(spec), spec, rng)}


def judge_r0(system, claim, points):
    return gap(evaluate(claim["value"], points), points["R0"])


def write_critical_value(spec, rng):
    if spec.rest is None:
        return None
    level = sp.numer(sp.together(_r0(spec) ** (1 if _r0(spec).is_rational_function() else 2) - 1))
    names = [
        n
        for n in spec.parameters
        if level.is_polynomial(sp.Symbol(n)) and sp.degree(level, sp.Symbol(n)) == 1
    ]
    if not names:
        return None
    slope, rest = sp.Poly(level, sp.Symbol(name := rng.choice(names))).all_coeffs()
    claim = {"parameter": name, "value": slipped(-rest / slope, spec, rng)}
    return claim | ({"assume": [f"{claim['value']} < 0"]} if rng.random() < 0.2 else {})


def judge_critical_value(system, claim, points):
    name = claim["parameter"]
    there = points.having({name: evaluate(claim["value"], points)})
    there["R0"] = system.reproduction_number(there)
    is_within = holds([*system.limits(), *system.assume], there)
    # A value that the parameter may not take is no critical value, but is a ground for refuting.
    return np.where(is_within, gap(there["R0"], 1), np.nan)


def write_equilibrium(spec, rng):
    if not spec.rest:
        return None
    if _place(spec, rng) == "disease_free":
        value = {state: str(spec.rest.get(state, 0)) for state in spec.equations}
        state = rng.choice(list(spec.rest))
        return {"at": "disease_free", "value": value | {state: slipped(symbolic(value[state]), spec, rng)}}
    level = symbolic(spec.rest["S"]) / _r0(spec)  # right for mass action only
    if list(spec.equations) in (["S", "I"], ["I", "S"]) and spec.rest["S"] == "N":
        infected = slipped(sp.Symbol("N") - level, spec, rng)
        return {"at": "endemic", "value": {"S": str(level), "I": infected}}
    return {"at": "endemic", "state": "S", "value": slipped(level, spec, rng)}


def judge_equilibrium(system, claim, points):
    table = {claim["state"]: claim["value"]} if "state" in claim else claim["value"]
    return np.max([gap(evaluate(text, points), points[state]) for state, text in table.items()], axis=0)


def write_jacobian(spec, rng):
    at, states = rng.choice([None, _place(spec, rng)]), list(spec.equations)
    row, column = rng.randrange(len(states)), rng.randrange(len(states))
    value = slipped(_jacobian(spec, at)[row, column], spec, rng)
    return {"row": states[row], "column": states[column], "value": value} | ({"at": at} if at else {})


def judge_jacobian(system, claim, points):
    entry = slopes([system.spec.equations[claim["row"]]], points, [claim["column"]])[:, 0, 0]
    return gap(evaluate(claim["value"], points), entry)


def write_eigenvalue(spec, rng):
    entry = rng.choice(list(_jacobian(spec, "disease_free").diagonal()))
    return {"at": "disease_free", "value": slipped(entry, spec, rng)}


def _characteristic(system, points, value):
    """Return det(value - J), which unlike a multiple eigenvalue is well conditioned."""
    return (value[:, None] - eigenvalues(system.jacobian(points))).prod(axis=1)


def judge_eigenvalue(system, claim, points):
    return abs(_characteristic(system, points, evaluate(claim["value"], points))).astype(float) * 1e-3


def write_eigenvalue_sum(spec, rng):
    at = _place(spec, rng)
    return {"at": at, "value": slipped(_jacobian(spec, at).trace(), spec, rng)}


def judge_eigenvalue_sum(system, claim, points):
    return gap(evaluate(claim["value"], points), system.jacobian(points).trace(axis1=1, axis2=2))


def write_eigenvalue_product(spec, rng):
    at = _place(spec, rng)
    if len(spec.equations) > 2:
        at = "disease_free"
    return {"at": at, "value": slipped(sp.prod(_jacobian(spec, at).diagonal()), spec, rng)}


def judge_eigenvalue_product(system, claim, points):
    return gap(evaluate(claim["value"], points), eigenvalues(system.jacobian(points)).prod(axis=1))


def write_polynomial(spec, rng):
    """Write the product over the diagonal, which is right if the Jacobian is triangular."""
    first, *others = _jacobian(spec, "disease_free").diagonal()
    value = "*".join(f"(z - ({entry}))" for entry in [slipped(first, spec, rng), *others])
    return {"at": "disease_free", "variable": "z", "value": value}


def judge_polynomial(system, claim, points):
    values = [evaluate(str(k), points) / 3 for k in range(1, len(system.states) + 1)]
    claimed = [evaluate(claim["value"], points.having({"z": z})) for z in values]
    right = [_characteristic(system, points, z) for z in values]
    return np.max([gap(a, b) for a, b in zip(claimed, right, strict=True)], axis=0)


def write_threshold(spec, rng):
    at, level = rng.choice(["disease_free", "endemic"]), rng.choice(["1", "1", "1", "101/100", "99/100", "2"])
    claim = {"at": at, "value": f"R0 {'>' if at == 'endemic' else '<'} {level}"}
    if at == "endemic":
        claim["property"] = rng.choice(["exists", "stable"]) if spec.is_unique else "exists"
    return claim | ({"converse": False} if rng.random() < 0.3 else {})


def judge_threshold(system, claim, points):
    """Judge at an equilibrium. That there is one is attacked apart."""
    room, zero = margin(claim["value"], points), points.tolerance
    lacks = local.not_stable(system, points) > zero
    lacks &= claim.get("property", "stable") == "stable"
    return np.where(lacks, room, -room if claim.get("converse", True) else -1)


def write_identity(spec, rng):
    state = rng.choice(list(spec.equations))
    if rng.random() < 0.15:
        return {"value": f"{state} = {state}_star"}
    first, *others = sp.Add.make_args(symbolic(spec.equations[state]))
    return {"at": _place(spec, rng), "value": f"{slipped(first, spec, rng)} = {-sp.Add(*others)}"}


def write_inequality(spec, rng):
    state = rng.choice(list(spec.equations))
    bound = rng.choice([*(spec.rest or {}).values(), "1", *spec.equations])
    options = [f"{state} < {bound}", f"{state} <= 99/100*({bound})", "R0 > 1", "R0 > 101/100", f"{state} > 0"]
    return {"at": "endemic", "value": rng.choice(options)}


def judge_relation(system, claim, points):
    """Return the size of a breach; a strict inequality is broken by equality."""
    is_strict = sides(claim["value"])[1] == ">"
    return 2 * points.tolerance * is_strict - margin(claim["value"], points)


def write_solution(spec, rng):
    if spec.infected != ["I"] or not spec.rest:
        return None
    rate = slipped(sp.Add(*(spec.generation[0] - spec.generation[1])), spec, rng)
    factor = rng.choice(["", "", "", "*(1 + step(t - 1))", "*(1 + t/1000)"])
    return {"at": "disease_free", "state": "I", "value": f"exp(({rate})*t){factor}", "initial": {"I": "1"}}


def judge_solution(system, claim, points):
    state = claim["state"]
    rate = slopes([system.spec.equations[state]], points, [state])[:, 0, 0]
    ratio, times = f"({claim['value']})*exp(-_rate*t)", (points["t"], points["t"] + 2)
    return np.max([gap(evaluate(ratio, points.having({"_rate": rate, "t": t})), 1) for t in times], axis=0)


def _hamiltonian(spec, cost):
    return " + ".join([cost, *(f"lam_{state}*({rate})" for state, rate in spec.equations.items())])


def write_costate(spec, rng):
    state, cost = rng.choice(list(spec.equations)), rng.choice(["I", "I^2"])
    value = slipped(-symbolic(_hamiltonian(spec, cost)).diff(sp.Symbol(state)), spec, rng)
    return {"state": state, "cost": cost, "costates": "lam", "value": value}


def judge_costate(system, claim, points):
    slope = slopes([_hamiltonian(system.spec, claim["cost"])], points, [claim["state"]])[:, 0, 0]
    return gap(evaluate(claim["value"], points), -slope)


def write_control(spec, rng):
    value = slipped(-symbolic(_hamiltonian(spec, "I")).diff(sp.Symbol("u")) / 2, spec, rng)
    return spec.inputs and {"input": "u", "cost": "I + u^2", "costates": "lam", "value": value}


def judge_control(system, claim, points):
    there = points.having({claim["input"]: evaluate(claim["value"], points)})
    return gap(slopes([_hamiltonian(system.spec, claim["cost"])], there, [claim["input"]])[:, 0, 0], 0)


def write_lyapunov(spec, rng):
    question = global_question(spec, rng)
    if "function" not in question or len(spec.equations) > 2:
        return None
    return {"value": question["function"]} | {
        key: question[key] for key in ("at", "domain") if key in question
    }


class Kind(NamedTuple):
    write: Callable
    judge: Callable | None
    weight: float = 1
    #: Whether the claim stays the same when time is rescaled.
    is_timeless: bool = False


KINDS = {
    "R0": Kind(write_r0, judge_r0, 1, True),
    "critical_value": Kind(write_critical_value, judge_critical_value, 1.5, True),
    "equilibrium": Kind(write_equilibrium, judge_equilibrium, 3, True),
    "jacobian": Kind(write_jacobian, judge_jacobian),
    "eigenvalue": Kind(write_eigenvalue, judge_eigenvalue),
    "eigenvalue_sum": Kind(write_eigenvalue_sum, judge_eigenvalue_sum, 0.5),
    "eigenvalue_product": Kind(write_eigenvalue_product, judge_eigenvalue_product, 0.5),
    "characteristic_polynomial": Kind(write_polynomial, judge_polynomial, 0.5),
    "threshold": Kind(write_threshold, judge_threshold, 2, True),
    "identity": Kind(write_identity, judge_relation, 1, True),
    "inequality": Kind(write_inequality, judge_relation, 1.5, True),
    "solution": Kind(write_solution, judge_solution),
    "costate": Kind(write_costate, judge_costate, 0.5),
    "control": Kind(write_control, judge_control, 3),
    "lyapunov": Kind(write_lyapunov, None, 0.5, True),
    "bifurcation": Kind(behaviour.write_bifurcation, behaviour.judge_bifurcation, 3, True),
    "endemic_polynomial": Kind(
        behaviour.write_endemic_polynomial, behaviour.judge_endemic_polynomial, 1.5, True
    ),
    "endemic_count": Kind(behaviour.write_endemic_count, behaviour.judge_endemic_count, 2, True),
    "hopf": Kind(behaviour.write_hopf, behaviour.judge_hopf, 2, True),
    "invariant_region": Kind(behaviour.write_invariant_region, behaviour.judge_invariant_region, 2, True),
    "persistence": Kind(behaviour.write_persistence, behaviour.judge_persistence, 2, True),
    "derivative": Kind(behaviour.write_derivative, behaviour.judge_derivative, 2),
}
#: Where a kind of claim is made if it does not say.
PLACES = dict.fromkeys(["R0", "critical_value", "bifurcation", "persistence"], "disease_free")
PLACES |= dict.fromkeys(["endemic_polynomial", "endemic_count", "hopf"], "endemic")


def claim_question(spec, rng):
    claim = None
    while not claim:
        [kind] = rng.choices(list(KINDS), [kind.weight for kind in KINDS.values()])
        claim = KINDS[kind].write(spec, rng)
    assume = claim.pop("assume", None) or assumptions(spec, rng)
    return {"method": "claim", "claim": {"kind": kind, **claim}, "assume": assume}


class Claim:
    """A claim with the points that it speaks of. Of the answer's assumptions only totals are adopted."""

    def __init__(self, trial, question, finding):
        self.trial, self.system, self.claim = trial, trial.system, question["claim"]
        self.kind, names = self.claim["kind"], named_in(question)
        self.at = self.claim.get("at", PLACES.get(self.kind))
        self.equalities = [text for text in finding.assumptions if text.count("=") == 1 and " = " in text]
        own = [f"{total} = N" for total in self.system.populations if len(self.system.populations) == 1]
        self.stated = Stated(self.system, [*self.equalities, *own])
        self.with_r0 = "R0" in names
        self.stars = {state: f"{state}_star" for state in self.system.states}
        self.extra = ["t", *self.stars.values(), *(f"lam_{state}" for state in self.system.states)]

    def completed(self, points):
        points = self.stated.sized(points)
        return points.having({star: points[s] for s, star in self.stars.items()} if self.at else {})

    def place(self, points):
        system = self.system
        if self.at == "endemic":
            points = system.endemic(points, self.stated.totals)
        else:
            points, is_solved = system.solve(points, system.states, {}, self.stated.totals)
            points = system.disease_free(points.take(is_solved)) if self.at else points.take(is_solved)
        return system.admitted(self.completed(points), with_r0=self.with_r0)

    def defect(self, points):
        return KINDS[self.kind].judge(self.system, self.claim, points)


def attack(trial, question, finding):
    claim, system = Claim(trial, question, finding), trial.system
    text = claim.claim["value"]
    if claim.kind == "lyapunov":
        if finding.proof is not None:
            lyapunov.attack(trial, claim.claim | {"function": text}, finding.proof)
    elif finding.verdict == "refuted":
        _recompute(claim, finding)
    elif claim.kind == "critical_value" and f"{text} < 0" in system.assume:
        trial.tested["claims"] += 1
        trial.report("critical value out of range confirmed", f"{text} is assumed to be negative")
    else:
        is_sharp = claim.kind in ("threshold", "inequality", "invariant_region", "persistence")
        starts = system.draw(trial.rng, DRAWS if is_sharp else 24, extra=claim.extra, spreads=(0.5, 1.5))
        defects = {f"false {claim.kind} claim confirmed": claim.defect}
        trial.hunt("claims", starts, claim.place, defects, rounds=2 * is_sharp)
        if claim.kind == "threshold" and claim.at == "endemic" and not claim.stated.totals:
            local.attack_existence(trial, [text], prepare=claim.completed)
        if claim.kind == "endemic_count" and np.min(text) > 0 and not claim.stated.totals:
            local.attack_existence(trial, [], prepare=claim.completed)


def _witness_values(claim, values):
    """Return a witness with the equilibrium under the states' names, as the judges take it."""
    if claim.kind == "derivative":
        values = {f"lam_{name}" if name in claim.stars else name: value for name, value in values.items()}
    return {s: values[star] for s, star in claim.stars.items() if claim.at and star in values} | {**values}


def _recompute(claim, finding):
    trial, system = claim.trial, claim.system
    if not trial.require(finding.witness is not None, "refuted without a witness", finding.reason):
        return
    values = _witness_values(claim, finding.witness.values)
    is_whole = claim.kind == "equilibrium" and "state" not in claim.claim
    is_absence = claim.kind == "threshold" and claim.at == "endemic" and "condition holds" in finding.reason
    if is_absence or is_whole:  # the states are then the claim's, or those of a formula that fails
        values = {name: value for name, value in values.items() if name not in claim.stars}
    if (point := trial.witness(values, claim.equalities, extra=claim.extra)) is None:
        return
    point = claim.stated.sized(point)
    if claim.with_r0:
        point["R0"] = system.reproduction_number(point)
    where = f"{finding.reason}: {point.show()}"
    if claim.kind == "endemic_count":
        behaviour.recount(trial, claim.claim, point, finding.witness.figures["endemic equilibria"])
        return
    if is_whole and claim.at == "endemic":
        trial.require(
            not _is_endemic_state(system, claim.claim["value"], point), "witness shows nothing", where
        )
        return
    if is_absence:
        trial.require(holds([claim.claim["value"]], point), "witness shows nothing", where)
    if claim.at and claim.kind != "critical_value" and claim.stars.keys() <= values.keys():
        if not trial.require(system.is_equilibrium(point, claim.at), "witness is no equilibrium", where):
            return
    elif claim.at:
        point = system.disease_free(point) if claim.at == "disease_free" else _some_endemic(trial, point)
    if point.count:
        # Where the judge has no value, as for a formula that is not defined, the witness stands.
        is_true = claim.defect(claim.completed(point)) <= point.tolerance
        trial.require(~is_true, "witness shows nothing", where)


def _is_endemic_state(system, table, point):
    """Return whether some formulas give an endemic equilibrium with the totals of a point."""
    point, totals = system.same_totals(point)
    there = point.having({state: evaluate(text, point) for state, text in table.items()})
    return system.is_equilibrium(there, "endemic") and holds([*totals, *system.limits()], there)[0]


def _some_endemic(trial, point):
    """Return a precise endemic equilibrium with the parameters and totals of a point, if one is found."""
    system = trial.system
    found = local.endemic_at(trial, point.rough(), 24).take(slice(1)).precise()
    point, totals = system.same_totals(point.take(slice(found.count)))
    return system.endemic(point.having({s: found[s] for s in system.states}), totals, move_rates=False)
