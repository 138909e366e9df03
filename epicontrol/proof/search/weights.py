"""Weights for a quadratic Lyapunov function at the endemic equilibrium.

They are those of Volterra's function by the matrix-tree theorem (Guo, Li and Shuai 2006), and suit
mass action without loss of immunity. The minors that they call for stay small where the Hurwitz
determinants of many stages or groups do not.
"""

from __future__ import annotations

from epicontrol.proof.checker.algebra import determinant
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.stability import WEIGHTED_SIZE, blocks
from epicontrol.proof.conversion import to_text

_MAX_TERMS = 2000


def volterra_weights(setting: Setting) -> dict[str, str] | None:
    """Return a weight for each state, or ``None`` if the model is too small or of the wrong form."""
    ring, states, jacobian = setting.ring, setting.states, setting.jacobian
    core, zero = max(blocks(jacobian), key=len), ring.number(0)
    inside = [i for i in core if states[i] in setting.infected]
    # Three states are hard for Hurwitz only when two of them are susceptible, as with a leaky vaccine.
    if not inside or len(core) < WEIGHTED_SIZE - (len(inside) == 1) or setting.totals:
        return None
    sizes = {i: ring.symbol(states[i]) for i in inside}
    # The cofactors of a column of the infected block are its left null vector.
    left = {
        i: determinant([[-jacobian[r][c] for c in inside[1:]] for r in inside if r != i])
        * ring.number((-1) ** k)
        if inside[1:]
        else ring.number(1)
        for k, i in enumerate(inside)
    }
    weights = dict.fromkeys(range(len(states)), ring.number(1)) | {i: left[i] / sizes[i] for i in inside}
    for s in sorted(set(core) - set(inside)):
        # This cancels the cross terms of a susceptible state with all the infected together.
        gain = sum((left[i] * jacobian[i][s] for i in inside), zero)
        loss = sum((-jacobian[s][i] * sizes[i] for i in inside), zero)
        if gain.is_zero or loss.is_zero:
            return None
        weights[s] = gain / loss
    if sum(len(weight.num) + len(weight.den) for weight in weights.values()) > _MAX_TERMS:
        return None
    return {name: to_text(ring, weights[i]) for i, name in enumerate(states)}
