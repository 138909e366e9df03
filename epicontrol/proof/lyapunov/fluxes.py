"""Lyapunov functions from the graph of fluxes: Volterra's terms, and Korobeinikov's integrals.

Let each equation be a sum of fluxes a*u, with u = 1 at the equilibrium, and let h(z) = z - 1 - log z. The
term whose slope is 1 - 1/p then changes at the rate sum(a*(h(u) - h(u/p))). So weights are wanted that leave
no h with a positive coefficient. On a strongly connected graph they are the cofactors of Guo, Li and Shuai
(2006).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicontrol.model.grammar import parse
from epicontrol.proof.checker.algebra import Ratio, factored
from epicontrol.proof.checker.dynamics import Dynamics
from epicontrol.proof.checker.region import NON_NEGATIVE, NON_POSITIVE, POSITIVE
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.conversion import from_sympy, grouped, to_text
from epicontrol.proof.lyapunov.combination import Column, nonnegative_combination
from epicontrol.proof.signs.cases import Node
from epicontrol.proof.signs.lemmas import Finder, sample_points
from epicontrol.proof.signs.points import evaluate


class Flux(NamedTuple):
    """A constant coefficient times a function of the states."""

    coefficient: Ratio
    shape: Ratio


class FluxFunction(NamedTuple):
    """A function, as a weight for each state and each p; and minus its rate, as terms of a certificate."""

    weights: Sequence[tuple[int, Ratio, Ratio]]
    decrease: list[Node]

    def step(self, flow: Dynamics) -> Node:
        """Return the step of the orbits that it makes."""
        ring, slopes = flow.region.ring, dict[int, Ratio]()
        for state, potential, weight in self.weights:
            slopes[state] = slopes.get(state, ring.number(0)) + weight - weight / potential
        return {
            "slopes": {ring.names[x]: to_text(ring, s) for x, s in slopes.items()},
            "decrease": self.decrease,
        }


def written_terms(setting: Setting) -> dict[int, list[Ratio]]:
    """Return the terms of each equation as they are written, since a common denominator hides them."""
    ring, held = setting.ring, setting.places(setting.names)
    rates = {name: parse(setting.model["equations"][name], ring.names) for name in setting.states}
    return {
        ring.index[name]: [
            from_sympy(ring, term).substitute(held) for term in sp.Add.make_args(sp.expand_mul(rate))
        ]
        for name, rate in rates.items()
    }


def fluxes_of(flow: Dynamics, terms: Sequence[Ratio]) -> list[Flux]:
    """Return the fluxes that some terms make up, each shape once."""
    ring, variables = flow.region.ring, [*flow.field, *flow.composites]
    found: dict[str, Flux] = {}
    for term in map(flow.region.at, terms):
        below = ring.one
        for factor, count in factored(term.den)[1]:
            below *= factor**count if flow.varies(Ratio(factor)) else 1
        for powers, part in grouped(term.num, variables).items():
            above = ring.one
            for variable, power in zip(variables, powers, strict=True):
                above *= ring.gens[variable] ** power
            shape, coefficient = Ratio(above, below), Ratio(part, term.den / below)
            known = found.get(_key(shape))
            found[_key(shape)] = Flux(coefficient + known.coefficient if known else coefficient, shape)
    return [flux for flux in found.values() if not flux.coefficient.is_zero]


def _key(value: Ratio) -> str:
    return f"{value.num}/{value.den}"


class FluxGraph:
    """The arguments of h that the equations bring, and their coefficients in each possible term."""

    def __init__(self, flow: Dynamics, terms: Mapping[int, Sequence[Ratio]], finder: Finder) -> None:
        self.flow, self.finder, self.one = flow, finder, flow.region.ring.number(1)
        self.arguments: dict[str, Ratio] = {}
        self.fluxes = {}
        for state in flow.field:
            own = fluxes_of(flow, terms[state])
            shapes = (Ratio(flow.region.ring.gens[state]), *(flux.shape for flux in own))
            if all(finder.signs(flow.region, shape) == POSITIVE for shape in shapes):
                self.fluxes[state] = [(a * flow.at_point(u), self._scaled(u)) for a, u in own]

    def _scaled(self, shape: Ratio) -> Ratio:
        return shape / self.flow.at_point(shape)

    def _column(self, parts: Sequence[tuple[Ratio, Ratio]]) -> Column:
        column: Column = {}
        for amount, argument in parts:
            if argument != self.one:
                self.arguments.setdefault(key := _key(argument), argument)
                column[key] = column[key] + amount if key in column else amount
        return {key: amount for key, amount in column.items() if not amount.is_zero}

    def potentials(self, state: int, *, with_integrals: bool) -> list[Ratio]:
        """Return the state over its value, and its fluxes with all other states at rest."""
        flow = self.flow
        found = [self._scaled(Ratio(flow.region.ring.gens[state]))]
        own = {
            k for k, one in flow.composites.items() if one.argument.unknowns() & flow.field.keys() == {state}
        }
        mixed = {k for k, one in flow.composites.items() if state in one.argument.unknowns()} - own
        others = {k: value for k, value in flow.point.items() if k != state and k not in own}
        for _, shape in self.fluxes[state] if with_integrals else ():
            section = shape.substitute(others)
            if shape.unknowns().isdisjoint(mixed) and flow.varies(section) and section not in found:
                rise = (section - self.one) * (found[0] - self.one)
                found += [section] * (self.finder.signs(flow.region, rise) <= NON_NEGATIVE)
        return found

    def function(self, needed: Sequence[int], *, with_integrals: bool) -> FluxFunction | None:
        """Return a function with Volterra's term in the first ``needed`` state, if weights are found."""
        if not set(needed) <= self.fluxes.keys():
            return None
        states = sorted(self.fluxes, key=lambda state: state not in needed)
        terms = [
            (x, p)
            for x in states
            for p in self.potentials(x, with_integrals=with_integrals and x not in needed)
        ]
        columns = [
            self._column([part for a, u in self.fluxes[x] for part in ((a, u), (-a, u / p))])
            for x, p in terms
        ]
        region, ring = self.flow.region, self.flow.region.ring
        samples = sample_points(region)
        for with_products in (False, True):
            products = list(self._products(samples)) if with_products else []
            atoms = [self._column(parts) for _, parts in products]
            slack = [{key: self.one} for key in self.arguments]
            weights = nonnegative_combination(
                ring,
                [*columns, *atoms, *slack],
                [0],
                samples,
                lambda w: self.finder.signs(region, w) <= NON_NEGATIVE,
            )
            if weights is not None:
                plain = [value for value, _ in products]
                return self._written(weights, terms, plain)
        return None

    def _written(
        self, weights: Mapping[int, Ratio], terms: Sequence[tuple[int, Ratio]], products: Sequence[Ratio]
    ) -> FluxFunction:
        ring, decrease = self.flow.region.ring, []
        for place, argument in enumerate(self.arguments.values(), start=len(terms) + len(products)):
            if place in weights:
                decrease.append({"weight": to_text(ring, weights[place]), "entropy": to_text(ring, argument)})
        for place, product in enumerate(products, start=len(terms)):
            if place in weights:
                decrease.append({"weight": to_text(ring, weights[place] * product)})
        return FluxFunction([(x, p, weights[k]) for k, (x, p) in enumerate(terms) if k in weights], decrease)

    def _products(
        self, samples: Sequence[Mapping[int, object]]
    ) -> Iterator[tuple[Ratio, list[tuple[Ratio, Ratio]]]]:
        """Yield each (a - 1)(b - 1) that keeps its sign, made non-negative. It is h(ab) - h(a) - h(b)."""
        arguments, seen = list(self.arguments.values()), set()
        values = [np.array([float(evaluate(z, point) or 1) for point in samples]) for z in arguments]
        for (z, at_z), (a, at_a) in itertools.permutations(zip(arguments, values, strict=True), 2):
            product = (at_a - 1) * (at_z / at_a - 1)
            if product.min(initial=0) < -1e-12 and product.max(initial=0) > 1e-12:
                continue
            value = (a - self.one) * (z / a - self.one)
            if _key(value) not in seen:
                seen.add(_key(value))
                signs = self.finder.signs(self.flow.region, value)
                if signs <= NON_NEGATIVE or signs <= NON_POSITIVE:
                    sign = self.one if signs <= NON_NEGATIVE else -self.one
                    yield sign * value, [(sign, z), (-sign, a), (-sign, z / a)]
