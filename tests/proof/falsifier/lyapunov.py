"""Attacks on the answers of ``prove_global``. A point holds a state, and the equilibrium as ``S_star``."""

import re
import warnings
from functools import partial

import numpy as np
from scipy.integrate import odeint, solve_ivp

from tests.proof.falsifier.formulas import (
    as_function,
    evaluate,
    excess,
    gap,
    holds,
    margin,
    names_in,
    sides,
    slopes,
    substituted,
    turnover,
)
from tests.proof.falsifier.search import DRAWS, Stated


def closure(relations):
    return [re.sub("([<>])=?", r"\1=", relation) for relation in relations]


class Statement:
    """That an equilibrium attracts a domain, as the question and the first line of the answer put it."""

    def __init__(self, trial, question, proof):
        self.trial, self.system, self.at = trial, trial.system, question["at"]
        self.asked = list(question.get("domain", ()))
        self.stated = Stated(self.system, dict.fromkeys([*self.asked, *proof.domain]))
        self.threshold = re.findall(r"if (R0 <=? 1)\b(?![/.]\d)", proof.statement)
        self.stars = {state: f"{state}_star" for state in self.system.states}
        self.function = question.get("function") or (proof.function is not None and str(proof.function))
        if self.function and "Integral" in self.function:  # it has no formula to evaluate
            self.function = False
        self.with_r0 = "R0" in names_in(self.function or "")

    def draw(self, count=DRAWS, **options):
        points = self.system.draw(self.trial.rng, count, extra=self.stars.values(), **options)
        for state in self.stars:
            points[state] *= self.trial.rng.random(count) > 0.08
        return points

    def home(self, points):
        return points.having({state: points[star] for state, star in self.stars.items()})

    def place(self, points, *, at_rest=False, side=None, move_rates=True, is_closed=False):
        """Return points of the domain, each with its equilibrium; if asked, at rest or on a side."""
        system, equalities = self.system, [*self.stated.totals, *([side] if side else [])]
        rates, unknowns = dict(system.spec.equations) if at_rest else {}, list(system.states)
        if self.at == "endemic":
            rates |= {self.stars[s]: substituted(f, self.stars) for s, f in system.spec.equations.items()}
            equalities += [f"{total} = {substituted(total, self.stars)}" for total in system.populations]
            unknowns += self.stars.values()
        points, is_solved = system.solve(points, unknowns + system.rates * move_rates, rates, equalities)
        points = self.stated.sized(points.take(is_solved))
        points = points.take(holds(closure(self.stated.bounds) if is_closed else self.stated.bounds, points))
        if self.at == "endemic":
            conditions = [f"{self.stars[name]} > 0" for name in system.spec.infected]
        else:
            free = system.disease_free(points)
            points = points.having({star: free[state] for state, star in self.stars.items()})
            conditions = [f"{star} >= 0" for star in self.stars.values()]
        return system.admitted(points, conditions + self.threshold, with_r0=self.with_r0)

    def rate_of(self, text, points):
        """Return the derivative of a formula along solutions, on a scale from -1 to 1."""
        system, gradient = self.system, slopes([text], points, self.system.states)[:, 0].T
        net = gradient * [evaluate(rate, points) for rate in system.field]
        gross = gradient * [evaluate(turnover(rate, system.shares), points) for rate in system.field]
        return (net.sum(axis=0) / (1e-12 + abs(gross).sum(axis=0))).astype(float)

    def distance(self, points):
        return np.max([gap(points[state], points[star]) for state, star in self.stars.items()], axis=0)

    def rise(self, points):
        return self.rate_of(self.function, points)

    def dip(self, points):
        return excess(evaluate(self.function, self.home(points)), evaluate(self.function, points)) - 1e-8

    def outflow(self, bound, points):
        return -self.rate_of("{} - ({})".format(*sides(bound)[::2]), points)

    def trap(self, points):
        """An equilibrium on an open side is outside the domain, but draws solutions from it if stable."""
        return np.minimum(self.distance(points) - 1e-7, -self.system.growth(points) - 1e-9)

    def on_open_sides(self):
        """Return starts at which the states of some open sides are empty."""
        points, rng = self.draw(), self.trial.rng
        for left, sign, right in map(sides, self.stated.bounds):
            is_empty = (rng.random(points.count) < 0.7) & (sign == ">" and right == "0")
            points |= {state: points[state] * ~is_empty for state in names_in(left) & self.stars.keys()}
        return points

    def instability(self, points):
        """On the boundary an unstable direction may point out of the domain, so only the inside counts."""
        home, faces = self.home(points), [*self.stated.bounds, *(f"{s} > 0" for s in self.stars)]
        is_inside = np.all([margin(face, home) > 1e-9 for face in faces], axis=0)
        return np.where(is_inside, self.system.growth(home), -1)


def attack(trial, question, proof):
    statement = Statement(trial, question, proof)
    if proof.verdict == "refuted":
        return _recompute(statement, proof)
    apart = {"second equilibrium in the domain": lambda points: statement.distance(points) - 1e-7}
    trial.hunt("other equilibria", statement.draw(), partial(statement.place, at_rest=True), apart, rounds=0)
    defects = {"globally stable equilibrium is unstable": statement.instability}
    # Unless the user gives the domain, a function need only work within bounds that absorb every solution.
    is_everywhere = statement.asked or statement.at == "endemic"
    known = {*statement.draw(1), *statement.stated.sizes, "R0"}
    if statement.function and is_everywhere and names_in(statement.function) <= known:
        defects |= {"function rises": statement.rise, "function not least": statement.dip}
    points = trial.hunt("function and eigenvalues", statement.draw(), statement.place, defects, rounds=2)
    for bound in statement.stated.bounds:
        left, sign, right = sides(bound)
        if sign == ">=" and not (left in statement.stars and right == "0"):
            leaves = {"solutions leave the domain": partial(statement.outflow, bound)}
            place = partial(statement.place, side=f"{left} = {right}")
            trial.hunt("sides of the domain", statement.draw(), place, leaves | defects, rounds=2)
        elif sign == ">" and not (left in statement.stars and right == "0"):
            leaves = {"solutions leave the domain": partial(statement.outflow, bound)}
            place = partial(statement.place, side=f"{left} = {right}", is_closed=True)
            trial.hunt("open sides of the domain", statement.draw(), place, leaves, rounds=1)
    traps = {"stable equilibrium on an open side": statement.trap}
    on_closure = partial(statement.place, at_rest=True, is_closed=True)
    if any(sides(bound)[1] == ">" for bound in statement.stated.bounds):
        trial.hunt("equilibria on open sides", statement.on_open_sides(), on_closure, traps, rounds=1)
    for k in range(0 if trial.faults else min(points.count, 2)):
        if (end := follow(statement, points.take([k]))) is not None:
            settle = partial(statement.place, at_rest=True, move_rates=False)
            trial.hunt("ends of trajectories", end, settle, apart, rounds=0)
            trial.hunt("ends of trajectories", end, partial(on_closure, move_rates=False), traps, rounds=0)
    return None


def follow(statement, point):
    """Follow one solution. Report a cycle, and return where it ends if that is not the equilibrium."""
    states, trial = statement.system.states, statement.trial
    constants = {name: float(values[0]) for name, values in point.items() if name not in states}
    field = as_function(statement.system.field, states, constants)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start, times = [point[state][0] for state in states], np.linspace(0, 400, 201)
        path, info = odeint(lambda x, _: field(*x), start, times, rtol=1e-6, mxstep=2000, full_output=True)
    if "successful" not in info["message"]:
        return None
    trial.tested["trajectories"] += 1
    end = point.having({state: abs(path[-1:, k]) for k, state in enumerate(states)})
    if statement.distance(end)[0] < 1e-4:
        return None
    before, after = np.ptp(path[100:150], axis=0), np.ptp(path[150:], axis=0)
    k = after.argmax()
    turns = np.count_nonzero(np.diff(np.sign(np.diff(path[100:, k]))))
    if turns > 3 and after[k] > max(0.9 * before[k], 1e-2 * abs(path[-1]).max()):
        period = _period(field, path[-1], k, path[150:, k].mean())
        trial.require(not period, "cycle in the domain", f"of period {period}, from {point.show()}")
    return end


def _period(field, start, k, level):
    """Return the period of an orbit that closes to nine digits, which a slow spiral does not; or zero."""

    def section(_, x):
        return x[k] - level

    section.direction = 1
    run = solve_ivp(lambda _, x: field(*x), (0, 600), start, "LSODA", events=section, rtol=1e-12, atol=1e-14)
    times, returns = run.t_events[0], run.y_events[0]
    if run.status != 0 or len(times) < 4:
        return 0
    swing = np.ptp(run.y[k, run.t > times[-2]])
    is_closed = swing > 1e-3 and abs(returns[-3:] - returns[-4]).max() < 1e-9 * swing
    return times[-1] - times[-2] if is_closed else 0


def _recompute(statement, proof):
    trial, system, values = statement.trial, statement.system, dict(proof.counterexample.values)
    if not values.keys() & statement.stars.keys():  # the witness is the equilibrium itself
        values |= {state: values[star] for state, star in statement.stars.items() if star in values}
    is_outside = "breaks" in proof.reason
    domain = [*statement.asked, *proof.domain]
    domain = [relation for relation in domain if sides(relation)[1] == "=" or not is_outside]
    point = trial.witness(values, closure(domain) + statement.threshold, extra=statement.stars.values())
    if point is None:
        return
    if statement.at == "disease_free":
        free = system.disease_free(point)
        point |= {star: free[state] for state, star in statement.stars.items() if star not in values}
    if statement.with_r0:
        point["R0"] = system.reproduction_number(point)
    home, zero, where = statement.home(point), point.tolerance, point.show()
    totals = [f"{total} = {substituted(total, statement.stars)}" for total in system.populations]
    if not (
        trial.require(system.is_equilibrium(home, statement.at), "witness is no equilibrium", where)
        and trial.require(holds(totals, point), "witness lies off a total", where)
    ):
        return
    bounds = [bound for bound in statement.asked if sides(bound)[1] != "="]
    facts = {
        "increases": lambda: statement.function and statement.rise(point)[0] > zero,
        "not least": lambda: statement.function and statement.dip(point)[0] + 1e-8 > 0,
        "another equilibrium": lambda: system.unrest(point)[0] < zero < statement.distance(point)[0],
        "unstable": lambda: system.growth(home)[0] > zero,
        "breaks": lambda: not holds(bounds, home)[0],
        "leave": lambda: any(
            abs(margin(bound, point)[0]) < zero < statement.outflow(bound, point)[0] for bound in bounds
        ),
    }
    said = [fact for words, fact in facts.items() if words in proof.reason] or facts.values()
    trial.require(any(fact() for fact in said), "witness shows nothing", f"{proof.reason}: {where}")
