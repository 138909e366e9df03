"""Quick calls of CasADi functions, from any thread."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.numerics.nlp import Evaluator


class Quick:
    """A function with its buffers, which each thread has for itself and which are not pickled."""

    def __init__(self, function: ca.Function) -> None:
        self.function, self._own = function, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Quick, (self.function,)

    def __call__(self, *arguments: Array | float) -> Array:
        if not hasattr(self._own, "evaluator"):
            self._own.evaluator = Evaluator(self.function)
        found: Array = self._own.evaluator(*arguments)
        return found

    def field(self, z: Array, span: tuple[float, float] | None) -> Callable[[Array, float], Array]:
        """Return a function of ``(t, y, z)`` as LSODA calls it, with the time held within ``span``.

        These calls are most of a fit, so nothing is copied that LSODA copies itself.
        """
        if not hasattr(self._own, "buffers"):
            buffer, run = self.function.buffer()
            arrays = [
                np.zeros(size) for size in (1, self.function.nnz_in(1), len(z), self.function.nnz_out(0))
            ]
            for place, array in enumerate(arrays[:3]):
                buffer.set_arg(place, array.data)
            buffer.set_res(0, arrays[3].data)
            self._own.buffers = buffer, run, *arrays
        _, run, time, state, unknowns, slope = self._own.buffers
        unknowns[:], clock = z, time.data

        def rhs(y: Array, t: float) -> Any:
            clock[0] = t if span is None else min(max(t, span[0]), span[1])
            state[...] = y
            run()
            return slope

        return rhs
