"""The boundary to CasADi and IPOPT: quick calls of compiled functions, calls back to Python, and solves.

Nothing here prints, and whatever Python raises on the far side, such as Ctrl-C, comes back as itself.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epicontrol.core.arrays import Array

IpoptOptions: TypeAlias = Mapping[str, str | float]
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


class Buffers:
    """The memory of one caller of a function: fill ``arguments``, call ``run()``, read ``results``.

    Each array is flat, and holds the nonzeros of its matrix column by column.
    """

    def __init__(self, function: ca.Function) -> None:
        self.memory, self.run = function.buffer()
        self.arguments = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self.results = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for attach, arrays in ((self.memory.set_arg, self.arguments), (self.memory.set_res, self.results)):
            for k, array in enumerate(arrays):
                if array.size:
                    attach(k, array.data)
        self.run.owns = self.memory, self.arguments, self.results  # it holds only raw pointers to them


class Evaluator(threading.local):
    """Calls a CasADi function on NumPy arrays in about a microsecond; its own call takes fifty.

    The function has dense arguments and one result, returned flat, column by column. Each thread gets
    `buffers` of its own, and a pickle holds the function alone.

    >>> x = ca.SX.sym("x", 2)
    >>> Evaluator(ca.Function("square", [x], [x**2]))(np.array([2.0, 3.0]))
    array([4., 9.])
    """

    def __init__(self, function: ca.Function) -> None:
        self.function, self.buffers = function, Buffers(function)

    def __reduce__(self) -> tuple[type[Evaluator], tuple[ca.Function]]:
        return type(self), (self.function,)

    def __call__(self, *arguments: Array | float) -> Array:
        buffers = self.buffers
        for slot, argument in zip(buffers.arguments, arguments, strict=True):
            slot[...] = argument
        buffers.run()
        return buffers.results[0].copy()

    def vector_field(
        self, *constants: Array | float, span: tuple[float, float] | None = None
    ) -> Callable[[float, Array], Array]:
        """Return a function of ``(t, y, *constants)`` as one of ``(t, y)``, with ``t`` held within ``span``.

        It is for integrators that copy each slope, as LSODA does: every call overwrites the last result.
        It serves this thread, until the evaluator is called or asked again.
        """
        (time, state, *slots), (slope,), run = self.buffers.arguments, self.buffers.results, self.buffers.run
        for slot, constant in zip(slots, constants, strict=True):
            slot[...] = constant
        clock = time.data

        def field(t: float, y: Array) -> Array:
            clock[0] = t if span is None else min(max(t, span[0]), span[1])  # type: ignore[call-overload]
            state[...] = y
            run()
            return slope

        return field


class Callbacks:
    """Python functions of vectors, for CasADi to call within a ``with`` block.

    CasADi would turn what they raise into an error of its own, or ignore it. So after a failure all of them
    give NaN, and the end of the block raises it. Keep this object for as long as its functions are in use.
    """

    def __init__(self) -> None:
        self._functions: list[_Callback] = []
        self._failures: list[BaseException] = []

    def function(self, work: Callable[..., ArrayLike], sizes: Sequence[int], size: int) -> ca.Function:
        """Return ``work``, which takes vectors of ``sizes`` and gives one of ``size``, as a function."""
        self._functions.append(_Callback(work, sizes, size, self._failures))
        return self._functions[-1]

    def __enter__(self) -> None:
        self._failures.clear()

    def __exit__(self, *_: object) -> None:
        if self._failures:
            raise self._failures.pop()


class _Callback(ca.Callback):  # type: ignore[misc]
    def __init__(
        self, work: Callable[..., ArrayLike], sizes: Sequence[int], size: int, failures: list[BaseException]
    ) -> None:
        super().__init__()
        self._work, self._sizes, self._size, self._failures = work, sizes, size, failures
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview], results: Sequence[memoryview]) -> int:
        if self._size:
            try:
                value = np.nan if self._failures else self._work(*map(np.frombuffer, arguments))
                np.frombuffer(results[0])[:] = value
            except BaseException as failure:
                self._failures.append(failure)
                np.frombuffer(results[0])[:] = np.nan
        return 0


@dataclass(frozen=True, eq=False)
class NlpSolution:
    """Where IPOPT stopped, in CasADi's names, and why."""

    x: Array
    f: float
    g: Array
    lam_x: Array
    lam_g: Array
    status: str
    iterations: int

    @property
    def converged(self) -> bool:
        """Whether this is a local minimum, to the tolerance."""
        return self.status in _CONVERGED

    @property
    def reason(self) -> str:
        """The status in plain words."""
        return self.status.replace("_", " ").lower()


class IpoptSettings(TypedDict):
    """The arguments of `Ipopt` that do not describe the program, for functions that pass them on."""

    tolerance: float
    iterations: int
    time_limit: float
    options: IpoptOptions


class Ipopt:
    """A nonlinear program, built once and solved as often as needed.

    ``options`` are IPOPT's own, and ``derivatives`` may hold CasADi's ``grad_f``, ``jac_g`` and ``hess_lag``.
    The method is that of Wächter and Biegler (2006), Mathematical Programming 106, 25-57.

    >>> x = ca.SX.sym("x")
    >>> float(Ipopt({"x": x, "f": x})(x0=1, lbx=0).x[0].round(8))
    0.0
    """

    def __init__(
        self,
        program: Mapping[str, ca.SX | ca.MX],
        *,
        tolerance: float = 1e-9,
        iterations: int = 500,
        time_limit: float | None = None,
        options: IpoptOptions | None = None,
        derivatives: Mapping[str, ca.Function] | None = None,
    ) -> None:
        ipopt = {
            "print_level": 0,
            "sb": "yes",
            "option_file_name": "",  # or an ipopt.opt in the working folder would be obeyed
            "honor_original_bounds": "yes",
            "tol": tolerance,
            "max_iter": iterations,
            # By default "acceptable" allows the constraints to be off by 0.01.
            "acceptable_tol": 100 * tolerance,
            "acceptable_constr_viol_tol": 100 * tolerance,
            "acceptable_compl_inf_tol": 100 * tolerance,
        }
        if time_limit is not None:
            ipopt["max_wall_time"] = max(time_limit, 1e-3)
        settings = {
            "print_time": False,
            "show_eval_warnings": False,
            "error_on_fail": False,
            "inputs_check": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "ipopt": ipopt | dict(options or {}),
        }
        solver = ca.nlpsol("program", "ipopt", dict(program), settings | dict(derivatives or {}))
        self._defaults = {name: solver.default_in(k) for k, name in enumerate(solver.name_in())}
        self._names, self._buffers = solver.name_out(), Buffers(solver)

    def __call__(self, **arguments: ArrayLike) -> NlpSolution:
        """Solve, given ``x0``, ``p``, ``lbx``, ``ubx``, ``lbg``, ``ubg``, ``lam_x0`` and ``lam_g0``."""
        buffers = self._buffers
        for slot, value in zip(buffers.arguments, (self._defaults | arguments).values(), strict=True):
            slot[...] = np.ravel(value)
        # CasADi runs signal handlers during a solve, and stops if one raises. Its ordinary call then discards
        # the exception. A call through buffers leaves it set, which Python reports as the cause of another.
        try:
            buffers.run()
        except SystemError as error:
            raise (error.__cause__ or error) from None
        statistics = buffers.memory.stats()
        status = str(statistics["return_status"])
        if status in _INTERRUPTED:
            raise KeyboardInterrupt  # on its way into a callback, where CasADi clears it
        found = {name: result.copy() for name, result in zip(self._names, buffers.results, strict=True)}
        x, f, g, lam_x, lam_g = (found[name] for name in ("x", "f", "g", "lam_x", "lam_g"))
        return NlpSolution(x, float(f[0]), g, lam_x, lam_g, status, int(statistics.get("iter_count", 0)))
