"""Taking many steps of a loop in each call of CasADi."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array
from epicontrol.feedback.laws import PythonLaw

# Building a chain costs far more for each step than running it, so one short chain is run again and again.
BLOCK = 128


class Chain:
    """A step repeated, in which each step's ``past`` is the ``outputs`` of ``lag`` steps before."""

    def __init__(self, step: ca.Function) -> None:
        self._step = step
        self._blocks: dict[int, tuple[Any, Any]] = {}

    def __call__(self, lag: int, z: Array, before: Array, rows: Array, constants: Array) -> Array:
        """Return ``z`` and the record after each step, up to the first block that ends in NaN.

        ``before`` is the outputs at all times before the first step.
        """
        window, step = min(lag, BLOCK), self._step
        size = BLOCK // window * window
        if window not in self._blocks:
            self._blocks[window] = _block(step, window, size // window).buffer()
        (buffer, evaluate), steps = self._blocks[window], len(rows)
        rows = np.vstack([rows, np.tile(rows[-1], (-steps % size, 1))])
        table = np.empty((len(rows), step.size1_out(0) + step.size1_out(2)))
        outputs = np.empty((lag + len(rows), step.size1_out(1)))
        outputs[:lag] = np.tile(before, outputs.shape[1] // len(before))
        buffer.set_arg(3, constants.data)
        for start in range(0, steps, size):
            end = start + size
            for index, argument in enumerate((z, outputs[start : start + window], rows[start:end])):
                buffer.set_arg(index, argument.ravel().data)
            buffer.set_res(0, table[start:end].ravel().data)
            buffer.set_res(1, outputs[lag + start : lag + end].ravel().data)
            evaluate()
            z = table[end - 1, : len(z)]
            if np.isnan(z[0]):
                break
        return table[: min(end, steps)]


def _block(step: ca.Function, window: int, windows: int) -> ca.Function:
    """Chain steps into a window, and each window's outputs into the next one's past."""
    z, constants = ca.MX.sym("z", step.size1_in(0)), ca.MX.sym("constants", step.size1_in(3))
    past, rows = (ca.MX.sym("columns", step.size1_in(index) * window) for index in (1, 2))
    states, outputs, records = step.mapaccum(window)(
        z, past.reshape((-1, window)), rows.reshape((-1, window)), constants
    )
    results = [states[:, -1], ca.vec(outputs), ca.vec(ca.vertcat(states, records))]
    chained = ca.Function("window", [z, past, rows, constants], results).mapaccum("windows", windows, 2, {})
    rows = ca.MX.sym("rows", rows.numel(), windows)
    _, outputs, table = chained(z, past, rows, constants)
    return ca.Function("block", [z, past, rows, constants], [table, outputs])


class Call(ca.Callback):  # type: ignore[misc]
    """Lets the compiled loop call a Python controller, and keeps what that raises."""

    def __init__(self, law: PythonLaw) -> None:
        super().__init__()
        self.law, m, q = law, len(law.inputs), len(law.outputs)
        self._edges = np.cumsum([1, law.order, q, q, m]).tolist()
        self._failure: BaseException | None = None
        self.construct("controller", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._edges[-1])

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(len(self.law.inputs) + self.law.order)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        given, result, (a, b, c, d, _) = np.frombuffer(arguments[0]), np.frombuffer(results[0]), self._edges
        result[:] = np.nan
        try:
            if self._failure is None and abs(given @ given) < 1e100:
                result[:] = np.concatenate(
                    self.law(float(given[0]), given[a:b], given[b:c], given[c:d], given[d:])
                )
        except BaseException as failure:  # CasADi would turn it into an error of its own
            self._failure = failure
        return 0

    def raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure
