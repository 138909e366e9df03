"""Claims about bifurcations, endemic equilibria, regions and derivatives: their writers and judges.

Some writers copy what the package derives, which so comes under attack too. No judge uses a null vector, a
Hurwitz determinant or an eliminant.
"""

import random

import numpy as np
import sympy as sp

import epicontrol as ec
from tests.proof.falsifier import local
from tests.proof.falsifier.formulas import (
    evaluate,
    gap,
    holds,
    margin,
    names_in,
    sides,
    slipped,
    slopes,
    substituted,
    symbolic,
    turnover,
)
from tests.proof.falsifier.questions import build, model_arguments

#: How far along the endemic branch its direction is measured.
STEP = 1e-5


def _derived(function, spec, *arguments):
    try:
        return function(build(model_arguments(spec, random.Random(0))), *arguments, time_limit=5)
    except ec.EpicontrolError:
        return None


def _is_known(spec, text):
    return names_in(text) <= {*spec.equations, *spec.parameters, "N"}


def write_bifurcation(spec, rng):
    if rng.random() < 0.4:
        return {"value": rng.choice(["forward", "forward", "backward"])}
    found = _derived(ec.bifurcation_direction, spec, "beta")
    if found is None or not _is_known(spec, str(found.a)):
        return None
    a = slipped(found.a, spec, rng)
    return {"value": rng.choice([{"a": a}, f"{a} > 0"]), "parameter": "beta"}


def _lean(system, points):
    """Return how fast R0 rises along the endemic branch where that leaves the disease-free state."""
    points, totals = system.same_totals(points)
    first, found = system.spec.infected[0], []
    rate = "beta" if "beta" in system.ranges else "b"
    unknowns = [*(state for state in system.states if state != first), rate]
    assumed = [text for text in system.assume if "R0" not in text]
    for step in (2 * STEP, STEP):
        start = points.having({s: points[s] + step for s in system.states})
        there, is_solved = system.solve(start, unknowns, system.spec.equations, totals)
        rise = (system.reproduction_number(there) - 1).astype(float) / step
        found.append(np.where(is_solved & holds([*system.limits(), *assumed], there), rise, np.nan))
    is_clear = (abs(found[1]) > 1e-3) & (abs(found[0] - found[1]) < 0.01 * abs(found[1]))
    return np.where(is_clear, found[1], np.nan), there


def judge_bifurcation(system, claim, points):
    lean, there = _lean(system, points)
    value = claim["value"]
    if value in ("forward", "backward"):
        return lean if value == "backward" else -lean
    room = margin(f"{value['a']} > 0" if isinstance(value, dict) else value, there)
    return np.where(abs(room) > 0.5, np.sign(room) * lean, np.nan)


def write_endemic_polynomial(spec, rng):
    found = _derived(ec.endemic_polynomial, spec, "I")
    if found is None or not found.coefficients[1:] or not _is_known(spec, str(found.expression)):
        return None
    *others, last = found.coefficients
    terms = [slipped(last, spec, rng), *reversed(others)]
    return {"variable": "I", "value": " + ".join(f"({term})*I^{n}" for n, term in enumerate(terms))}


def judge_endemic_polynomial(system, claim, points):
    value = claim["value"]
    return (abs(evaluate(value, points)) / evaluate(turnover(value, system.shares), points)).astype(float)


def write_endemic_count(spec, rng):
    value, side = rng.choice([(1, ">"), (1, ">"), (0, "<"), (0, "<"), ([0, 1], "<"), (1, "<"), (2, "<")])
    return {"value": value, "assume": [f"R0 {side} {rng.choice(['1', '1', '1', '9/10', '11/10'])}"]}


def _others(system, points):
    """Return how far another endemic equilibrium, with the same parameters and totals, is found to lie."""
    points, totals = system.same_totals(points)
    distances = []
    for factor in (1e-3, 0.1, 10):
        start = points.having({name: points[name] * factor for name in system.spec.infected})
        there, is_solved = system.solve(start, system.states, system.spec.equations, totals)
        is_endemic = is_solved & holds([f"{name} > 1e-6" for name in system.spec.infected], there)
        distances += [np.where(is_endemic, gap(there[s], points[s]), 0) for s in system.states]
    return np.max(distances, axis=0)


def judge_endemic_count(system, claim, points):
    """Judge at an equilibrium, so there is one at least."""
    most = np.max(claim["value"])
    return _others(system, points) - 1e-5 if most == 1 else np.full(points.count, 1.0 if most == 0 else -1.0)


def recount(trial, claim, point, count):
    """Check the number that a witness reports."""
    found = local.endemic_at(trial, point.rough(), 48)["I"]
    seen = np.count_nonzero(np.diff(np.log(np.sort(found))) > 1e-4) + bool(len(found))
    is_absent = count and not seen and trial.system.has_no_endemic_state(point)
    is_wrong = count in np.atleast_1d(claim["value"]) or seen > count or is_absent
    trial.require(not is_wrong, "witness shows nothing", f"{count} said, {seen} found: {point.show()}")


def write_hopf(spec, rng):
    if len(spec.equations) != 2:
        return None
    first, second = (symbolic(rate).diff(sp.Symbol(state)) for state, rate in spec.equations.items())
    return {
        "parameter": rng.choice(list(spec.parameters)),
        "value": f"{slipped(first, spec, rng)} = {-second}",
    }


def judge_hopf(system, claim, points):
    if not holds([claim["value"]], points).all():
        points, is_solved = system.solve(
            points, system.states + system.rates, system.spec.equations, [claim["value"]]
        )
        is_there = is_solved & system.is_admitted(points)
        return np.where(is_there, abs(system.growth(points)), np.nan)
    return abs(system.growth(points))


def write_invariant_region(spec, rng):
    found = _derived(ec.invariant_region, spec) if rng.random() < 0.5 else None
    bounds = [b for b in found.bounds if b.rel_op == "<=" and not b.has(sp.Min)] if found else []
    value = [f"{bound.lhs} <= {slipped(bound.rhs, spec, rng)}" for bound in bounds]
    value = value or (spec.domains and rng.choice(spec.domains))
    return value and _is_known(spec, " ".join(value)) and {"value": value, "attracting": rng.random() < 0.5}


def judge_invariant_region(system, claim, points):
    """Look for a side that solutions cross and, if the region attracts, for an equilibrium outside it."""
    bounds, found = [text.replace(" > ", " >= ") for text in claim["value"]], [np.full(points.count, -1.0)]
    totals = [text for text in bounds if sides(text)[1] == "="]
    points, kept = system.same_totals(points)
    kept = kept if "R0" in names_in(*system.assume) else []
    for bound in (*bounds, *(f"{state} >= 0" for state in system.states)):
        left, sign, right = sides(bound)
        if left in system.states and right == "0":
            there, is_solved = system.solve(points.having({left: 0 * points[left]}), system.states, {}, kept)
        else:
            there, is_solved = system.solve(points, system.states, {}, [f"{left} = {right}", *kept])
        gradient = slopes([f"{left} - ({right})"], there, system.states)[:, 0].T
        net = (gradient * [evaluate(rate, there) for rate in system.field]).sum(axis=0)
        gross = abs(gradient * [evaluate(turnover(f, system.shares), there) for f in system.field]).sum(
            axis=0
        )
        outward = (-net / (1e-12 + gross)).astype(float)
        is_on = (is_solved & holds(bounds, there)) & np.isfinite(outward)
        found.append(np.where(is_on, abs(outward) if sign == "=" else outward, -1))
    if claim.get("attracting"):
        there, is_solved = system.solve(points, system.states, system.spec.equations, totals + kept)
        found += [np.where(is_solved, -margin(bound, there) - 1e-9, -1) for bound in bounds]
    return np.max(found, axis=0)


def write_persistence(spec, rng):
    return {"value": f"R0 > {rng.choice(['1', '1', '1', '2', '9/10'])}"}


def judge_persistence(system, claim, points):
    """Look for an equilibrium at which some infected state is empty, and that attracts from all sides."""
    found = [-system.growth(points)]
    for empty in [*([name] for name in system.spec.infected), system.states]:
        start, totals = system.same_totals(points)
        start |= {name: start[name] + 1 for name in system.spec.infected}
        there, is_solved = system.solve(
            start.having({s: 0 * start[s] for s in empty}), system.states, system.spec.equations, totals
        )
        found.append(np.where(is_solved, np.nan_to_num(-system.growth(there), nan=-1), -1))
    return np.minimum(np.max(found, axis=0), margin(claim["value"], points))


def write_derivative(spec, rng):
    """Write the derivative of a Volterra term, and then use the equilibrium relation of its state."""
    if spec.rest is None or "N" in spec.rest.values():
        return None
    state = rng.choice(spec.infected)
    rate, star = spec.equations[state], f"{state}_star"
    first, *others = sp.Add.make_args(symbolic(substituted(rate, {s: f"{s}_star" for s in spec.equations})))
    zero = f"{slipped(first, spec, rng)} + ({sp.Add(*others)})"
    lines = [f"(1 - {star}/{state})*({rate})", f"(1 - {star}/{state})*({rate} - {state}/{star}*({zero}))"]
    return {"at": "endemic", "function": f"{state} - {star}*log({state})", "value": lines}


def judge_derivative(system, claim, points):
    """The states of a point are the equilibrium; its spare values ``lam_S`` serve as any other state."""
    there = points.having({state: points[f"lam_{state}"] for state in system.states})
    gradient = slopes([claim["function"]], there, system.states)[:, 0].T
    rate = (gradient * [evaluate(text, there) for text in system.field]).sum(axis=0)
    return np.max([gap(evaluate(line, there), rate) for line in claim["value"]], axis=0)
