"""A partially separable program: its only nonlinearity is a few small functions, applied at many points.

With ``v = F(gather @ w)``, the objective and the constraints are ``linear @ w + scatter @ v``. Their
derivatives follow from those of each ``F``, so that the work of building grows with the mesh only in
sparse products, and no automatic differentiation ever sees the mesh.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epicontrol.core.arrays import Array


class ElementFunction:
    """``(z, data, p) -> values``, with its Jacobian in ``z`` and the Hessian of ``weights . values``."""

    def __init__(self, z: ca.SX, data: ca.SX, p: ca.SX, values: ca.SX) -> None:
        weights = ca.SX.sym("weights", values.numel())
        hessian = ca.hessian(ca.dot(weights, values), z)[0]
        self.value = ca.Function("value", [z, data, p], [ca.densify(values)])
        self.jacobian = ca.Function("jacobian", [z, data, p], [ca.jacobian(values, z)])
        self.hessian = ca.Function("hessian", [z, data, p, weights], [hessian])
        self.width, self.height = z.numel(), values.numel()


class Entries:
    """A sparse matrix, filled by broadcasting rows, columns and values against each other. Repeats add up."""

    def __init__(self) -> None:
        self._parts: list[list[Array]] = []

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._parts.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def matrix(self, height: int, width: int) -> ca.DM:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        kept = values != 0
        keys, which = np.unique(
            columns[kept].astype(int) * height + rows[kept].astype(int), return_inverse=True
        )
        starts = np.searchsorted(keys, height * np.arange(width + 1))
        pattern = ca.Sparsity(height, width, starts.tolist(), (keys % height).tolist())
        return ca.DM(pattern, np.bincount(which, values[kept]).tolist())


@dataclass(frozen=True, eq=False)
class Element:
    """An element function, and its data at each of its points, one to a row."""

    function: ElementFunction
    data: Array


def program(
    elements: Sequence[Element], gather: ca.DM, linear: ca.DM, scatter: ca.DM
) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
    """Return the program and its derivatives, for `Ipopt`. Row 0 is the objective."""
    w, p = ca.MX.sym("w", gather.size2()), ca.MX.sym("p", elements[0].function.value.numel_in(2))
    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", linear.size1() - 1)
    z, weights = ca.densify(gather @ w), ca.densify(scatter.T @ ca.vertcat(lam_f, lam_g))
    values, jacobians, hessians = [], [], []
    first_z = first_value = 0
    for element in elements:
        function, count = element.function, len(element.data)
        own = ca.reshape(z[first_z : first_z + count * function.width], -1, count)
        weight = ca.reshape(weights[first_value : first_value + count * function.height], -1, count)
        first_z, first_value = first_z + own.numel(), first_value + weight.numel()
        arguments = (own, ca.DM(element.data.T), p)
        values.append(ca.vec(function.value.map(count)(*arguments)))
        jacobians.append(_diagonal(function.jacobian, count, arguments))
        hessians.append(_diagonal(function.hessian, count, (*arguments, weight)))
    v, jacobian = ca.vertcat(*values), ca.diagcat(*jacobians)
    f, g = (
        ca.densify(linear[0, :] @ w + scatter[0, :] @ v),
        ca.densify(linear[1:, :] @ w + scatter[1:, :] @ v),
    )
    gradient = ca.densify((linear[0, :] + (scatter[0, :] @ jacobian) @ gather).T)
    hessian = ca.triu(gather.T @ (ca.diagcat(*hessians) @ gather))
    return {"x": w, "p": p, "f": f, "g": g}, {
        "grad_f": ca.Function("grad_f", [w, p], [f, gradient]),
        "jac_g": ca.Function("jac_g", [w, p], [g, linear[1:, :] + scatter[1:, :] @ (jacobian @ gather)]),
        "hess_lag": ca.Function("hess_lag", [w, p, lam_f, lam_g], [hessian]),
    }


def _diagonal(function: ca.Function, count: int, arguments: Sequence[ca.MX | ca.DM]) -> ca.MX:
    """Matrices side by side and along a diagonal hold their entries in the same order."""
    pattern = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
    return ca.sparsity_cast(function.map(count)(*arguments), pattern)
