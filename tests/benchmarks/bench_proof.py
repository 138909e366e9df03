"""Proofs: the classic models, the plain sympy route beside us, and the share of random models decided."""

from collections import Counter
from functools import partial

import sympy as sp

import epicontrol as ec
from epicontrol.core.budget import Budget, OutOfTimeError
from tests.benchmarks.harness import Row, timed
from tests.proof.falsifier.campaign import check_verdict
from tests.proof.models import CLASSICS
from tests.proof.random_models import random_model

EQUILIBRIA = ("disease_free", "endemic")
SPEED_UP = 50
RANDOM_MODELS = {2: 8, 3: 8, 4: 8, 5: 8, 6: 6}
RANDOM_TIME_LIMIT = 8


def rows():
    seconds = {}
    for name, make in CLASSICS.items():
        runs = [timed(partial(ec.prove, make(), equilibrium), repeats=2) for equilibrium in EQUILIBRIA]
        seconds[name] = runs[1][0]
        yield Row(
            f"Prove {name}: disease-free, endemic",
            ", ".join(f"{time:.2f} s" for time, _ in runs),
            "proved, each under 5 s",
            all(time < 5 and proof.verdict == "proved" for time, proof in runs),
            "ec.prove with no hints, with the proof of existence and the check of the certificate; best of 2",
        )
    yield _against_sympy(seconds["sairs"])
    yield from map(_share_decided, RANDOM_MODELS)


def plain_route(model):
    """Solve for the endemic state, and factor the Routh-Hurwitz conditions. Their signs are left open."""
    states, rates = sp.symbols(model.states), sp.Matrix(list(model.equations.values()))
    [point] = [found for found in sp.solve(rates, states, dict=True) if all(found.values())]
    _, a1, a2, a3, a4 = map(sp.factor, rates.jacobian(states).subs(point).charpoly().all_coeffs())
    return sp.count_ops(sp.factor(a1 * a2 * a3 - a3**2 - a1**2 * a4))


def _against_sympy(ours):
    cap = 1.1 * SPEED_UP * ours
    try:
        theirs, _ = timed(lambda: Budget(cap).run(partial(plain_route, ec.load("sairs")), "sympy"), repeats=1)
        measured = f"{theirs / ours:.0f} times: {ours:.2f} s against {theirs:.1f} s"
    except OutOfTimeError:
        theirs = cap
        measured = f"over {cap / ours:.0f} times: {ours:.2f} s, and sympy unfinished after {cap:.0f} s"
    method = "solve, charpoly and factor on the same equations, stopped once the target is passed"
    return Row(
        "Endemic SAIRS against plain sympy", measured, f"{SPEED_UP} times", theirs >= SPEED_UP * ours, method
    )


def _share_decided(size):
    models, shares, tested = [random_model(size, seed) for seed in range(RANDOM_MODELS[size])], [], 0
    for equilibrium in EQUILIBRIA:
        proofs = [ec.prove(model, equilibrium, time_limit=RANDOM_TIME_LIMIT) for model in models]
        tested += sum(check_verdict(proof) for proof in proofs)  # raises on a contradiction
        counts = Counter(proof.verdict for proof in proofs)
        decided = len(models) - counts["undecided"]
        shares.append(
            f"{equilibrium.replace('_', '-')} {decided}/{len(models)} ({counts['refuted']} refuted)"
        )
    method = (
        f"Seeded random compartmental models, {RANDOM_TIME_LIMIT} s for each statement; the verdicts agree "
        f"with the eigenvalues at {tested} sampled equilibria and counterexamples"
    )
    return Row(f"Share decided, {size} states", "; ".join(shares), "none contradicted", True, method)
