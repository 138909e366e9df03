"""Counterexamples where rates are not rational: exact expressions, whose signs are settled in balls."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import dropwhile
from math import prod
from typing import Any

import numpy as np
import sympy as sp
from flint import acb_poly, arb, arb_mat, ctx

from epicontrol.core.printing import to_text
from epicontrol.proof.checker.algebra import Poly, Ratio, TooLargeError, coefficients
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.setting import Condition, Setting
from epicontrol.proof.checker.stability import Matrix
from epicontrol.proof.checker.terms import General, Term
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.conversion import TermNames, to_sympy
from epicontrol.proof.local.refutation import WitnessSpectrum, violations
from epicontrol.proof.local.stability import Refutation
from epicontrol.proof.local.structure import solve_linear
from epicontrol.proof.signs.points import Array

_SPREADS = (0.7, 1.5, 2.5, *[0.0] * 8)
_SAMPLES = 400
_KEPT = 20
_ORDERS = 3
_BITS = 200
_FLOATS = {"exp": np.exp, "log": np.log, "power": np.power}
_BALLS = {"exp": arb.exp, "log": arb.log, "power": operator.pow}
# Between balls, a comparison is true only if it is certain.
_COMPARE = {">": operator.gt, ">=": operator.ge, "!=": operator.ne}


def enclosed_counterexample(document: dict[str, Any], seed: int) -> Refutation | None:
    """Return a counterexample, if sampling finds one.

    What the terms hold is given rational values, and the equilibrium equations are solved for the rest.
    """
    setting, rng = Setting(document), np.random.default_rng(seed)
    if any(isinstance(term, General) for term in setting.terms.values()):
        return None
    threshold = Threshold(setting) if document["statement"]["equilibrium"] == "disease_free" else None
    for family in _families(setting, threshold, rng):
        for point in family.suspects(rng):
            with ctx.workprec(_BITS), suppress(ValueError, ZeroDivisionError):
                if spectrum := family.spectrum(point):
                    return Refutation(family.written(point, TermNames.of(document)), spectrum)
    return None


def _families(setting: Setting, threshold: Threshold | None, rng: np.random.Generator) -> Iterator[_Family]:
    given = [*threshold.conditions(), *threshold.soundness()] if threshold else setting.endemic_conditions()
    conditions = [*given]
    matrices = [threshold.jacobian, threshold.F, threshold.V] if threshold else [setting.jacobian]
    entries = [entry for matrix in matrices for row in matrix for entry in row]
    terms = setting.terms.within([*entries, *(value for _, value, _ in conditions)])
    equations = [value for _, value, relation in conditions if relation == "=="]
    conditions = [condition for condition in conditions if condition[2] != "=="]
    conditions += [("", Ratio(value.den), "!=") for value in equations]
    conditions += [condition for term in terms for condition in term.domain(term.arguments)]
    names = [*setting.constants, *(threshold.occupied if threshold else setting.states)]
    held, seen = setting.terms.holds(term.value for term in terms), list[dict[int, Ratio]]()
    wanted = [setting.ring.index[name] for name in names if name not in held]
    for _ in range(_ORDERS):
        with suppress(RejectedError, TooLargeError):
            # Leaving some out leads to other solutions, which are positive elsewhere.
            order = rng.permutation(wanted).tolist()[: len(wanted) - len(seen)]
            solved = solve_linear(equations, order)
            if (
                solved is not None
                and solved not in seen
                and all(e.substitute(solved).is_zero for e in equations)
            ):
                seen.append(solved)
                free = [index for name in names if (index := setting.ring.index[name]) not in solved]
                yield _Family(setting, threshold, free, terms, solved, conditions, matrices)


@dataclass(frozen=True)
class _Family:
    """Equilibria in terms of some free unknowns, with what makes one admissible."""

    setting: Setting
    threshold: Threshold | None
    free: list[int]
    terms: list[Term]
    solved: dict[int, Ratio]
    conditions: list[Condition]
    matrices: Sequence[Matrix]

    @property
    def zeros(self) -> int:
        return len(self.setting.totals) + len(self.threshold.free if self.threshold else ())

    def _values(self, free: Sequence[Any], one: Any, functions: Mapping[str, Any]) -> Callable[[Ratio], Any]:
        """Return what evaluates at these values of the free unknowns, be they arrays or balls."""
        values = dict(zip(self.free, free, strict=True))

        def total(poly: Poly) -> Any:
            products = (
                prod((values[i] for i, n in enumerate(powers) for _ in range(n)), start=one * int(number))
                for powers, number in poly.terms()
            )
            return sum(products, one * 0)

        def value(ratio: Ratio) -> Any:
            return total(ratio.num) / total(ratio.den)

        for term in self.terms:
            values[self.setting.ring.index[term.name]] = functions[term.function](*map(value, term.arguments))
        values |= {index: value(ratio) for index, ratio in self.solved.items()}
        return value

    def _scores(self, logs: Array) -> Array:
        with np.errstate(all="ignore"):
            value = self._values(list(np.exp(logs.T)), np.ones(len(logs)), _FLOATS)
            matrices = [np.array([list(map(value, row)) for row in matrix]) for matrix in self.matrices]
            finite = [np.clip(np.nan_to_num(np.moveaxis(m, -1, 0)), -1e100, 1e100) for m in matrices]
            scores = violations(finite, self.zeros)
            broken = sum(~_COMPARE[relation](value(ratio), 0) for _, ratio, relation in self.conditions)
        return np.asarray(np.where(broken, -1 - broken, scores))

    def suspects(self, rng: np.random.Generator) -> Iterator[list[Fraction]]:
        """Yield points that seem to contradict the statement, the moderate and short ones first."""
        best, scores = np.empty((0, len(self.free))), np.empty(0)
        for spread in _SPREADS:
            centres = 0 if spread else best[rng.integers(len(best), size=_SAMPLES)]
            logs = np.clip(centres + rng.normal(0, spread or 0.7, (_SAMPLES, len(self.free))), -9, 9)
            new = self._scores(logs)
            places = [place for place in np.argsort(-new)[:3] if new[place] > 1e-9]
            for digits in range(3):
                yield from ([Fraction(f"{x:.{digits}e}") for x in np.exp(logs[place])] for place in places)
            best, scores = np.concatenate([best, logs]), np.concatenate([scores, new])
            kept = np.argsort(-scores)[:_KEPT]
            best, scores = best[kept], scores[kept]

    def spectrum(self, point: Sequence[Fraction]) -> WitnessSpectrum | None:
        """Return the eigenvalues at a point, if it is certainly admissible and contradicts the statement."""
        value = self._values([arb(x.numerator) / x.denominator for x in point], arb(1), _BALLS)
        if not all(_COMPARE[relation](value(ratio), 0) for _, ratio, relation in self.conditions):
            return None
        jacobian = arb_mat([list(map(value, row)) for row in self.matrices[0]])
        roots = _roots(jacobian.charpoly().coeffs()[self.zeros :])
        eigenvalues = sorted(map(complex, roots), key=lambda z: (-z.real, -z.imag))
        is_unstable, is_stable = any(r.real > 0 for r in roots), all(r.real < 0 for r in roots)
        if self.threshold is None:
            return WitnessSpectrum(eigenvalues, None) if is_unstable else None
        poly = self.threshold.generation_polynomial
        terms = dropwhile(lambda term: term.is_zero(), coefficients(poly.num, self.setting.ring.z))
        sizes = [abs(root) for root in _roots([value(Ratio(term, poly.den)) for term in terms])]
        is_wrong = (is_unstable and all(s < 1 for s in sizes)) or (is_stable and any(s > 1 for s in sizes))
        return WitnessSpectrum(eigenvalues, max(map(float, sizes), default=0.0)) if is_wrong else None

    def written(self, point: Sequence[Fraction], names: TermNames) -> dict[str, str]:
        """Return the exact value of each constant and state at a point."""
        setting, ring = self.setting, self.setting.ring
        free = {sp.Symbol(ring.names[i]): sp.Rational(x) for i, x in zip(self.free, point, strict=True)}
        values = {name: value for name, value in setting.names.items() if name not in setting.terms}
        values |= self.threshold.state if self.threshold else setting.symbols(setting.states)
        return {
            name: to_text(names.written(to_sympy(ring, value.substitute(self.solved))).xreplace(free))
            for name, value in values.items()
        }


def _roots(terms: Sequence[Any]) -> list[Any]:
    """Return a ball around each root. flint raises `ValueError` if it cannot tell them apart."""
    if not all(term.is_finite() for term in terms):
        raise ValueError
    return list(acb_poly(list(terms)).roots(tol=1e-25, maxprec=4 * _BITS)) if len(terms) > 1 else []
