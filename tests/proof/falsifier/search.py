"""The search for a point at which a statement fails, and the check of a point that is said to be one."""

from collections import Counter

import numpy as np
import sympy as sp

from tests.proof.falsifier.formulas import Points, evaluate, gap, holds, names_in, sides, substituted

DRAWS = 160


class Trial:
    """The attacks on one answer: how many tested something, and what they found."""

    def __init__(self, system, rng):
        self.system, self.rng, self.tested, self.faults = system, rng, Counter(), []
        self.points = 0

    def report(self, kind, detail):
        if kind not in dict(self.faults):
            self.faults.append((kind, detail))

    def require(self, condition, kind, detail):
        """Report a fault unless a condition holds, and return whether it does."""
        if not (is_met := bool(np.all(condition))):
            self.report(kind, detail)
        return is_met

    def hunt(self, name, starts, place, defects, *, rounds=1):
        """Look for a point at which a defect is positive, and report it if 80 digits agree.

        ``place`` moves points to where the statement speaks, and drops those that it cannot. ``defects``
        maps the name of a fault to its measure. Each round starts again around the worst points.
        Return the points that were tested first.
        """
        first = points = place(starts)
        self.tested[name] += bool(points.count)
        self.points += points.count
        for turn in range(rounds + 1):
            if not points.count:
                break
            worst = []
            for kind, defect in defects.items():
                scores = np.nan_to_num(defect(points), nan=-np.inf)
                order = np.argsort(-scores)
                # A face on which the defect is zero throughout is no lead.
                worst.append(np.argsort(np.where(scores == 0, np.inf, -scores))[:6])
                for k in order[:2][scores[order[:2]] > points.tolerance]:
                    point = place(self.system.hold(points.take([k]).precise()))
                    if point.count and defect(point)[0] > point.tolerance:
                        self.report(kind, f"at {point.show()}")
                        return first
            if turn < rounds:
                points = place(self._around(points.take(self.rng.choice(np.concatenate(worst), DRAWS // 2))))
        return first

    def _around(self, points):
        reach = self.rng.choice([0.05, 0.3, 1, 1], points.count)
        moved = {name: v * np.exp(self.rng.normal(0, reach)) for name, v in points.items()}
        for name in self.system.shares:
            moved[name] = moved[name].clip(*self.system.ranges[name])
        return self.system.hold(Points(moved))

    def witness(self, values, stated=(), *, extra=()):
        """Return a witness as a precise point, with any admissible value for what it leaves out.

        Return ``None``, with a report, if it breaks a range, an assumption or a ``stated`` condition.
        """
        system, given = self.system, Points.exactly(values)
        self.tested["witness"] += 1
        self.points += 1
        spare = system.draw(self.rng, 64, extra=extra, spreads=[0.7], ends=0)
        spare = spare.having({name: np.full(64, float(v[0])) for name, v in given.items()})
        stated = [relation for relation in stated if names_in(relation) <= {*spare, "R0"}]
        totals = [relation for relation in stated if sides(relation)[1] == "="]
        missing = [state for state in system.states if state not in given]
        open_totals = [total for total in totals if names_in(total) & set(missing)]
        spare = system.solve(spare, missing, {}, open_totals)[0]
        best = system.admitted(spare, stated) if spare.keys() - given.keys() else spare
        point = system.hold((best if best.count else spare).take([0]).precise()).having(given)
        point = self._unrounded(system.solve(point, missing, {}, open_totals)[0], values, totals)
        conditions = [*system.limits(), *system.assume, *stated]
        if "R0" in names_in(*conditions):
            point["R0"] = system.reproduction_number(point)
            if np.isnan(float(point["R0"][0])):
                conditions = [condition for condition in conditions if "R0" not in names_in(condition)]
        broken = [condition for condition in conditions if not holds([condition], point)[0]]
        detail = f"it breaks {', '.join(broken)}: {point.show()}"
        return point if self.require(not broken, "witness not admissible", detail) else None

    def _unrounded(self, point, values, totals):
        """An irrational equilibrium comes in decimals: refine it, if that changes only the last ones."""
        for form in ("{}", "{}_star"):
            names = {state: form.format(state) for state in self.system.states}
            rounded = [name for name in names.values() if isinstance(values.get(name), sp.Float)]
            if rounded and point.keys() >= set(names.values()):
                rates = {names[s]: substituted(rate, names) for s, rate in self.system.spec.equations.items()}
                found, _ = self.system.solve(point, rounded, rates, [substituted(t, names) for t in totals])
                if all(gap(found[name], point[name])[0] < 1e-12 for name in rounded):
                    point = found
        return point


class Stated:
    """What an answer states of the states: its totals and bounds.

    A size that the answer names is whatever the states make it, so no sign is taken on trust, and
    a floor that it names may be as low as one likes.
    """

    def __init__(self, system, relations):
        known, self.sizes, self.totals, self.bounds = {*system.states, *system.ranges}, {}, [], []
        for relation in (relation for relation in relations if names_in(relation) & set(system.states)):
            left, sign, right = sides(relation)
            new = names_in(relation) - known - self.sizes.keys()
            if new == {right} and sign == "=":
                self.sizes[right] = left
            elif new == {right}:
                self.bounds.append(f"{left} > 0")
            elif not new and sign != "=":
                self.bounds.append(relation)
            elif not new and not names_in(relation) & self.sizes.keys():
                self.totals.append(relation)

    def sized(self, points):
        return points.having({name: evaluate(total, points) for name, total in self.sizes.items()})
