"""Seeded random compartmental models, and a test of a verdict in floating point."""

import itertools
import random

import numpy as np
import sympy as sp
from scipy.linalg import null_space
from scipy.optimize import root

from epicontrol.model.grammar import parse
from tests.proof.models import SHARE, build


def random_model(size, seed):
    """Return a chain of infection with random shortcuts, waning, vaccination, reinfection and deaths."""
    rng = random.Random(f"{size} {seed}")
    infected = [f"I{k}" for k in range(1, rng.randint(max(1, size - 3), max(1, min(size - 1, 4))) + 1)]
    immune = [f"R{k}" for k in range(1, size - len(infected))]
    states, rates = ["S", *infected, *immune], (f"k{k}" for k in itertools.count(1))
    is_closed = rng.random() < 0.25
    moves = list(itertools.pairwise([*infected, *immune] if immune else [*infected, "S"]))
    if immune and (is_closed or rng.random() < 0.5):
        moves.append((immune[-1], "S"))
    extra = [(a, b) for a, b in itertools.permutations(states, 2) if a in infected or b not in infected]
    moves += [move for move in extra if move not in moves and rng.random() < 0.5 / size]
    force = " + ".join(
        f"b{k}*{name}" for k, name in enumerate(infected) if name == infected[-1] or rng.random() < 0.3
    )
    force = f"({force})" + rng.choice(["", "", f"/({' + '.join(states)})", f"/(1 + a*{infected[-1]})"])
    flows = [f"S -> I1: S*{force}", *(f"{a} -> {b}: {next(rates)}*{a}" for a, b in moves)]
    flows += [f"{name} -> I1: s*{name}*{force}" for name in immune if rng.random() < 0.2]
    if not is_closed:
        flows += ["-> S: Lambda", *[f"{infected[-1]} ->: alpha*{infected[-1]}"] * (rng.random() < 0.4)]
    return build(";".join(flows), " ".join(infected), dying="" if is_closed else " ".join(states), s=SHARE)


class Oracle:
    """Equilibria by Newton's method, and their eigenvalues, at any values."""

    def __init__(self, model):
        self.model, names = model, [*model.parameters, *model.inputs]
        x, p = sp.symbols(model.states), sp.symbols(names)
        f = sp.Matrix(list(model.equations.values()))
        self.f = sp.lambdify([x, p], f, dummify=True)
        self.jacobian = sp.lambdify([x, p], f.jacobian(x), dummify=True)
        self.infected = np.isin(model.states, model.infected)
        rng = np.random.default_rng(0)
        rates = [self.f(rng.uniform(1, 2, len(x)), rng.uniform(0, 1, len(p))).ravel() for _ in range(20)]
        self.totals = null_space(np.array(rates), 1e-10).T
        self.moving = null_space(self.totals) if len(self.totals) else np.eye(len(x))

    def growth(self, state, values):
        """Return the largest real part of an eigenvalue, relative to the largest modulus."""
        eigenvalues = np.linalg.eigvals(self.moving.T @ self.jacobian(state, values) @ self.moving)
        return eigenvalues.real.max() / abs(eigenvalues).max()

    def sample(self, rng):
        ranges = [self.model.ranges[name] for name in self.model.parameters]
        drawn = [
            rng.uniform(low, high) if high < np.inf else np.exp(rng.normal(0, 1.5)) for low, high in ranges
        ]
        # Stronger transmission in half the samples puts them on both sides of the threshold.
        boost = rng.choice([1, 30])
        drawn = [
            v * (boost if n in ("b0", "b1", "b2", "b3", "beta") else 1)
            for n, v in zip(self.model.parameters, drawn, strict=True)
        ]
        return [*drawn, *self.model.inputs.values()]

    def equilibria(self, values, rng, *, endemic):
        """Yield positive equilibria, or disease-free ones, with the totals of the state of all ones."""
        live = np.ones(len(self.infected), bool) if endemic else ~self.infected

        def state(unknowns):
            x = np.zeros(len(live))
            x[live] = np.exp(np.clip(unknowns, -40, 40)) if endemic else unknowns
            return x

        def residual(unknowns):
            x = state(unknowns)
            rates = self.f(x, values).ravel() / (x if endemic else 1)
            return np.concatenate([rates, self.totals @ (x - 1)])

        for _ in range(4 if endemic else 1):
            start = rng.normal(0, 1.5, live.sum()) if endemic else np.ones(live.sum())
            found = root(residual, start, method="lm", tol=1e-14).x if live.any() else start
            if abs(residual(found)).max() < 1e-10 and (not endemic or abs(found).max() < 12):
                yield state(found)


def check_verdict(proof, samples=10):
    """Assert that floating point agrees with a verdict. Return the number of equilibria that were tested."""
    model, is_endemic = proof.model, proof.equilibrium == "endemic"
    oracle, rng, tested = Oracle(model), np.random.default_rng(1), 0
    if example := proof.counterexample:
        exact = {sp.Symbol(name): value for name, value in (example.parameters | example.state).items()}
        assert all(model.equations[name].xreplace(exact) == 0 for name in example.state)
        assert all(
            low <= exact.get(sp.Symbol(name), low) <= high for name, (low, high) in model.ranges.items()
        )
        assert all(bool(example.state[name] > 0) == is_endemic for name in model.infected)
        growth = oracle.growth(
            list(example.model.initial.values()), list(map(float, example.parameters.values()))
        )
        assert growth > 0 if is_endemic or example.reproduction_number < 1 else growth < 1e-12
        return 1
    for _ in range(samples if proof.certificate else 0):
        values = oracle.sample(rng)
        for state in oracle.equilibria(values, rng, endemic=is_endemic):
            growth, tested = oracle.growth(state, values), tested + 1
            r0 = _reproduction_number(proof, values)
            if is_endemic:
                assert growth < 1e-9
                assert "no endemic" not in proof.existence
                assert "only if" not in proof.existence or r0 > 1
            else:
                assert growth < 1e-9 if r0 < 1 else growth > -1e-9
    return tested


def _reproduction_number(proof, values):
    """Return the R0 that the certificate states, at the totals of the state of all ones."""
    model, statement = proof.model, proof.certificate.to_dict()["statement"]
    known = dict(zip([*model.parameters, *model.inputs], values, strict=True))
    known |= {name: total.count("+") + 1 for name, total in statement["totals"].items()}
    point = {sp.Symbol(name): value for name, value in known.items()}
    factors = [
        [-float(parse(text, known).xreplace(point)) for text in terms] for terms in statement.get("R0", ())
    ]
    return max((abs(np.roots([1, *terms])).max() for terms in factors), default=0)
