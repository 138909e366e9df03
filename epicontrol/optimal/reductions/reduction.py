"""What every reduction has: an easier problem, and the ways to it and back.

The pattern is that of Agrawal, Verschueren, Diamond and Boyd (2018), A rewriting system for convex
optimization problems, Journal of Control and Decision 5, 42-60.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

from epicontrol.optimal.candidates.scales import measure_scales, total_cost
from epicontrol.optimal.curves import Curves
from epicontrol.optimal.formulation import Formulation
from epicontrol.optimal.method import RawSolution


class Reduction(ABC):
    """The problem ``original``, restated as ``reduced``."""

    def __init__(self, original: Formulation, reduced: Formulation) -> None:
        self.original, self.reduced = original, reduced

    def apply(self, guess: Curves) -> Curves:
        """Return curves of the original problem as curves of the reduced one."""
        return guess

    @abstractmethod
    def invert(self, curves: Curves) -> Curves:
        """Return an optimum of the reduced problem as curves of the original one."""

    def retrieve(self, found: RawSolution) -> RawSolution:
        """Return a method's answer inverted, with the cost and the scales of the original problem."""
        curves = self.invert(found.curves)
        cost, scales = total_cost(self.original, curves), measure_scales(self.original, curves)
        solved = found.reduced or (self.reduced, found)
        return replace(found, curves=curves, cost=cost, scales=scales, reduced=solved)
