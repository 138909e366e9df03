"""A model under a user's assumptions: its totals, equilibria, eigenvalues and R0."""

import itertools
from fractions import Fraction

import numpy as np
import sympy as sp

from tests.proof.falsifier.formulas import (
    Points,
    eigenvalues,
    evaluate,
    holds,
    mp,
    names_in,
    sides,
    slopes,
    substituted,
    symbolic,
    turnover,
)


class System:
    """The values that a question covers, read from the question alone.

    ``named`` holds the names that the question uses: an input that is not among them rests at zero.
    """

    def __init__(self, spec, assume=(), named=()):
        self.spec, self.states, self.field = spec, list(spec.equations), list(spec.equations.values())
        self.assume, self.ranges = list(assume), spec.parameters | spec.inputs
        self.held = {name: "0" for name in spec.inputs if name not in {*named, *names_in(*assume)}}
        self.may_vanish = set()
        for left, sign, right in map(sides, assume):
            if sign == "=" and left in self.ranges and not names_in(right):
                self.held[left] = right
            if sign != ">" and right == "0":
                self.may_vanish.add(left)
        self.shares = frozenset(name for name, ends in self.ranges.items() if ends)
        self.rates = [name for name in self.ranges if name not in self.shares and name not in self.held]
        self.weights = self._populations()
        self.populations = [
            " + ".join(f"{w}*{state}" for w, state in zip(row, self.states, strict=True) if w)
            for row in self.weights
        ]
        self._reduced, self._pivots = sp.Matrix(self.weights).rref() if self.weights else (None, ())

    def _populations(self):
        """Return the conserved totals of least support that have no negative weight."""
        points = self.draw(np.random.default_rng(0), 24, spreads=[0.3], ends=0)
        rates = np.array([evaluate(rate, points) for rate in self.field])
        found, size = [], len(self.states)
        for members in (c for k in range(size) for c in itertools.combinations(range(size), k + 1)):
            if any({k for k in range(size) if row[k]} <= set(members) for row in found):
                continue
            vectors, values, _ = np.linalg.svd(rates[list(members)], full_matrices=False)
            weights = vectors[:, -1] * np.sign(vectors[0, -1])
            if values[-1] <= 1e-11 * values[0] and weights.min() > 1e-6:
                exact = (Fraction(w / weights.min()).limit_denominator(100) for w in weights)
                row = dict(zip(members, exact, strict=True))
                found.append([row.get(k, 0) for k in range(size)])
        return found

    def draw(self, rng, count, *, extra=(), spreads=(0.5, 1.5, 3), ends=0.2):
        """Return random parameters and states, with a share of them at the closed ends of their ranges."""
        spread, points = rng.choice(spreads, count), Points()
        for name in [*self.ranges, *self.states, *extra]:
            points[name] = np.exp(spread * rng.normal(size=count))
            if name in self.shares:
                low, high = self.ranges[name]
                inside = low + (high - low) * points[name] / (1 + points[name])
                points[name] = np.where(rng.random(count) < 2 * ends, rng.choice([low, high], count), inside)
            elif name in self.may_vanish:
                points[name] *= rng.random(count) >= ends
        return self.hold(points)

    def hold(self, points):
        return points.having({name: evaluate(value, points) for name, value in self.held.items()})

    def limits(self):
        """Yield what every parameter, state and population must obey."""
        for name, ends in self.ranges.items():
            if name in self.held:
                yield f"{name} = {self.held[name]}"
            elif ends:
                yield from (f"{name} >= {ends[0]}", f"{name} <= {ends[1]}")
            else:
                yield f"{name} {'>=' if name in self.may_vanish else '>'} 0"
        yield from (f"{state} >= 0" for state in self.states)
        yield from (f"{population} > 0" for population in self.populations)

    def admitted(self, points, conditions=(), *, with_r0=False):
        """Return the points that obey the ranges, the assumptions and some further conditions."""
        conditions = [*self.limits(), *self.assume, *conditions]
        later = [condition for condition in conditions if "R0" in names_in(condition)]
        points = points.take(holds([c for c in conditions if c not in later], points))
        if later or with_r0:
            points = points.having({"R0": self.reproduction_number(points)})
        return points.take(holds(later, points))

    def is_admitted(self, points):
        """Return which points obey the ranges and the assumptions."""
        kept = self.admitted(points.having({"_place": np.arange(points.count, dtype=float)}))["_place"]
        return np.isin(np.arange(points.count), kept)

    def endemic(self, points, totals=(), *, move_rates=True):
        """Return equilibria near some points, with every infected state positive."""
        unknowns = self.states + self.rates * move_rates
        points, is_solved = self.solve(points, unknowns, self.spec.equations, totals)
        return points.take(is_solved & holds([f"{name} > 0" for name in self.spec.infected], points))

    def same_totals(self, points):
        """Return the points with their totals noted, and the equations that keep them so."""
        sizes = {f"_size{k}": evaluate(total, points) for k, total in enumerate(self.populations)}
        return points.having(sizes), [f"{total} = _size{k}" for k, total in enumerate(self.populations)]

    def disease_free(self, points):
        """Return the disease-free state that has each point's parameters and totals, or NaN."""
        points, totals = self.same_totals(points)
        start = {s: evaluate("0" if s in self.spec.infected else "1", points) for s in self.states}
        points, is_solved = self.solve(points.having(start), self.states, self.spec.equations, totals)
        return points.having({s: points[s] * np.where(is_solved, 1, np.nan) for s in self.states})

    def reproduction_number(self, points):
        """Return the spectral radius of the next-generation matrix."""
        points, infected = self.disease_free(points), self.spec.infected
        new = slopes([self.spec.new_infections.get(name, "0") for name in infected], points, infected)
        out = new - slopes([self.spec.equations[name] for name in infected], points, infected)
        is_regular = abs(np.linalg.det(np.nan_to_num(out.astype(float)))) > 1e-60
        matrices = np.full_like(new, np.nan)
        if points.is_precise:
            for k in np.flatnonzero(is_regular):
                matrices[k] = new[k] @ np.array(mp.inverse(mp.matrix(out[k].tolist())).tolist())
        else:
            matrices[is_regular] = new[is_regular] @ np.linalg.inv(out[is_regular])
        return abs(eigenvalues(matrices)).max(axis=1)

    def jacobian(self, points):
        return slopes(self.field, points, self.states)

    def growth(self, points):
        """Return the largest real part of an eigenvalue, on a scale from -1 to 1, with the totals held."""
        matrices = self.jacobian(points)
        if self._pivots:
            kept = [k for k in range(len(self.states)) if k not in self._pivots]
            rows = self._reduced[: len(self._pivots), kept].tolist()
            weights = np.array([[mp.mpf(w.p) / w.q for w in row] for row in rows]).astype(matrices.dtype)
            matrices = matrices[:, kept][:, :, kept] - matrices[:, kept][:, :, self._pivots] @ weights
        found = eigenvalues(matrices).astype(complex)
        # Against its own modulus, a pair that nears the imaginary axis stands out from a merely slow mode.
        return (found.real / (abs(found) + 1e-6 * abs(found).max(axis=1, keepdims=True) + 1e-12)).max(axis=1)

    def unrest(self, points):
        """Return how far each point is from being an equilibrium."""
        return np.max([abs(evaluate(rate, points)).astype(float) for rate in self.field], axis=0)

    def is_equilibrium(self, point, at):
        """Return whether one point is a ``"disease_free"`` or an ``"endemic"`` equilibrium."""
        infected = [f"{name} {'>' if at == 'endemic' else '='} 0" for name in self.spec.infected]
        return bool(self.unrest(point)[0] < point.tolerance and holds(infected, point)[0])

    def solve(self, points, unknowns, rates, equalities=()):
        """Bring the ``rates`` of some states to zero and meet some equalities; say where that worked.

        The method is Levenberg-Marquardt on log(gain/loss), in the logarithms of the unknowns. With
        parameters among the unknowns it takes the least step, so almost any start leads to an equilibrium.
        """
        differences = ["{} - ({})".format(*sides(equality)[::2]) for equality in equalities]
        texts = [f"({f})/({turnover(f, self.shares)} + 1e-100)" for f in (*rates.values(), *differences)]
        if not texts or not points.count:
            return points, np.ones(points.count, bool)
        found = points.rough()
        for _ in range(len(rates) - 1):  # a state that only loses must be empty
            for state, text in zip(rates, texts, strict=False):
                found[state] = found[state] * (evaluate(text, found) > -1 + 1e-15)
        found, error = _iterated(found, unknowns, texts, 1e-14)
        if points.is_precise:
            found = points.having({name: found.precise()[name] for name in unknowns})
            found, error = _iterated(found, unknowns, texts, 1e-55)
        values = np.array([found[name] for name in unknowns], float)
        is_moderate = ((values == 0) | ((values > 1e-7) & (values < 1e7))).all(axis=0)
        return found, is_moderate & (error < (1e-45 if points.is_precise else 1e-13))

    def has_no_endemic_state(self, point):
        """Return whether exact elimination shows that there is none, at one point's parameters and totals."""
        exact = {name: f"({Fraction(float(values[0]))})" for name, values in point.items() if name != "R0"}
        given = {name: exact[name] for name in self.ranges}
        texts = [substituted(rate, given) for rate in self.field]
        texts += [f"{total} - ({substituted(total, exact)})" for total in self.populations]
        parts = [sp.fraction(sp.together(symbolic(text))) for text in texts]
        states, (inverse, z) = sp.symbols(self.states), sp.symbols("_inverse _z")
        if not all(
            side.as_poly(*states) is not None and side.as_poly(*states).domain.is_Numerical
            for p in parts
            for side in p
        ):
            return False
        nonzero = sp.Mul(*{below for _, below in parts}, *sp.symbols(self.spec.infected))
        mixed = z - sum((k * k + 1) * state for k, state in enumerate(states))
        equations = [*(above for above, _ in parts), inverse * nonzero - 1, mixed]
        basis = sp.groebner(equations, inverse, *states, z, order="grevlex", domain="QQ")
        if basis.exprs == [1] or not basis.is_zero_dimensional:
            return basis.exprs == [1]
        _, *lines, last = basis.fglm("lex").exprs
        if [line.free_symbols - {z} for line in lines] != [{state} for state in states]:
            return False
        values = [sp.solve(line, state)[0] for line, state in zip(lines, states, strict=True)]
        roots = (root.evalf(80) for root in sp.Poly(last, z).real_roots())
        return not any(all(value.subs(z, root) > -1e-40 for value in values) for root in roots)


def _iterated(points, unknowns, texts, goal):
    points, live = Points({n: v.copy() for n, v in points.items()}), np.arange(points.count)
    error = np.full(points.count, np.inf)
    for _ in range(18):
        part = points.take(live)
        residual = np.array([evaluate(text, part) for text in texts], float).T
        error[live] = abs(residual).max(axis=1)
        goes_on = error[live] > goal
        if not goes_on.any():
            break
        live, part, residual = live[goes_on], part.take(goes_on).rough(), residual[goes_on]
        residual = residual.clip(-1 + 1e-12, 1 - 1e-12)
        matrix = slopes(texts, part, unknowns) * np.array([part[name] for name in unknowns]).T[:, None, :]
        matrix = np.nan_to_num(matrix / (1 - residual**2)[:, :, None]).clip(-1e3, 1e3)
        residual, turned = np.arctanh(residual)[:, :, None], matrix.transpose(0, 2, 1)
        normal = matrix @ turned
        damping = 1e-3 * np.minimum((residual**2).sum(axis=(1, 2)), 1) + 1e-14 * (1 + normal.max(axis=(1, 2)))
        step = -(turned @ np.linalg.solve(normal + damping[:, None, None] * np.eye(len(texts)), residual))
        step = np.expm1(step[:, :, 0] / np.maximum(1, abs(step).max(axis=1) / 3))
        for name, change in zip(unknowns, step.T, strict=True):
            points[name][live] += points[name][live] * change
    return points, error
