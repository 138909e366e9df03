"""IPOPT, made silent, kept within its bounds, and open to Ctrl-C."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from epicontrol.core.arrays import Array

_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


@dataclass(frozen=True, eq=False)
class Answer:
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


class Ipopt:
    """A nonlinear program, built once and solved as often as needed.

    ``options`` are IPOPT's own, and ``derivatives`` may hold CasADi's ``grad_f``, ``jac_g`` and ``hess_lag``.

    >>> x = ca.SX.sym("x")
    >>> float(Ipopt({"x": x, "f": x})(x0=1, lbx=0).x[0].round(8))
    0.0
    """

    def __init__(
        self,
        program: Mapping[str, Any],
        *,
        tolerance: float = 1e-9,
        iterations: int = 500,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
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
        self._solver = ca.nlpsol("program", "ipopt", dict(program), settings | dict(derivatives or {}))

    def __call__(self, **arguments: Any) -> Answer:
        found = self._solver(**arguments)
        statistics = self._solver.stats()
        status = str(statistics["return_status"])
        if status in _INTERRUPTED:
            raise KeyboardInterrupt  # IPOPT catches it, and returns as if nothing had happened
        x, f, g, lam_x, lam_g = (np.ravel(found[name].full()) for name in ("x", "f", "g", "lam_x", "lam_g"))
        return Answer(x, float(f[0]), g, lam_x, lam_g, status, int(statistics.get("iter_count", 0)))
