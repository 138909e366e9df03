"""Seeded random compartmental models of any size."""

import itertools
import random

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
