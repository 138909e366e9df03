"""Explicit Runge-Kutta methods: one step from a Butcher tableau, and many runs at once.

References
----------
E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I: Nonstiff Problems,
2nd edition, Springer, 1993, chapter II. The 8(5,3) pair is that of their code DOP853.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from epicontrol.core.arrays import Array, Mask

Indices: TypeAlias = NDArray[np.intp]
#: A NumPy array or a CasADi expression.
State = TypeVar("State")

_MAX_STEPS = 3000
_FLOOR = 1e-60  # as in a single run, so that a deep trough keeps its next wave


class Tableau(NamedTuple):
    """The Butcher tableau of an explicit method.

    Attributes
    ----------
    a
        For each stage after the first, the weights of the stages before it.
    b
        The weights of the stages in the result.
    c
        The fraction of the step at which each stage is.
    """

    a: Sequence[Sequence[float]]
    b: Sequence[float]
    c: Sequence[float]


HEUN = Tableau(a=((1,),), b=(1 / 2, 1 / 2), c=(0, 1))
RK4 = Tableau(a=((1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6), c=(0, 1 / 2, 1 / 2, 1))
# fmt: off
DOP853 = Tableau(
    a=(
        (0.05260015195876773,),
        (0.0197250569845379, 0.0591751709536137),
        (0.02958758547680685, 0, 0.08876275643042054),
        (0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792),
        (0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242),
        (0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125),
        (0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
         0.008273789163814023),
        (0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671,
         20.154067550477894, -43.48988418106996),
        (0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193,
         15.279233632882423, -33.28821096898486, -0.020331201708508627),
        (-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927,
         -18.52006565999696, 22.739487099350505, 2.4936055526796523, -3.0467644718982196),
        (2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
         27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303,
         0.6433927460157636),
    ),
    b=(0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
       0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259),
    c=(0, 0.05260015195876773, 0.0789002279381516, 0.1183503419072274, 0.2816496580927726,
       0.3333333333333333, 0.25, 0.3076923076923077, 0.6512820512820513, 0.6, 0.8571428571428571,
       1.0),
)
#: The weights of DOP853 less those of its embedded methods of orders 5 and 3.
DOP853_ERRORS = np.array([
    (0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
     -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294),
    (-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     -0.4226823213237919, -0.1521609496625161, 0.20136540080403034, 0.02265179219836082),
])
# fmt: on


def step(
    tableau: Tableau,
    slope: Callable[[int, State], State],
    y: State,
    h: float | State,
    stages: Array | None = None,
) -> State:
    """Take one step, in numbers or in symbols.

    Parameters
    ----------
    tableau
        The method.
    slope
        Given the number ``i`` of a stage and the state there, returns the right-hand side. It is called
        once for each stage, in order; the stage is at the fraction ``tableau.c[i]`` of the step.
    y, h
        The state, and the length of the step.
    stages
        An array in which to keep the slopes. Each weighted sum of them is then one matrix product.

    Returns
    -------
    ndarray or CasADi expression
        The state after the step.

    Examples
    --------
    >>> print(f"{step(RK4, lambda i, y: -y, 1.0, 0.1):.7f}")
    0.9048375
    """
    slopes: Any = [None] * len(tableau.b) if stages is None else stages
    slopes[0] = slope(0, y)
    for i, weights in enumerate(tableau.a, 1):
        slopes[i] = slope(i, _advanced(y, h, weights, slopes))
    return _advanced(y, h, tableau.b, slopes)


def _advanced(y: State, h: Any, weights: Sequence[float], slopes: Any) -> State:
    """Return ``y + h * sum(weights * slopes)``."""
    moved: Any
    if isinstance(slopes, np.ndarray):
        moved = np.dot(weights, slopes[: len(weights)].reshape(len(weights), -1)).reshape(slopes.shape[1:])
        moved *= h
        moved += y
    else:
        # Taking the first weight out, as in h/6 (k1 + 2 k2 + 2 k3 + k4), keeps an expression short.
        (first, total), *rest = ((w, k) for w, k in zip(weights, slopes, strict=False) if w)
        moved = y + h * first * sum((w / first * k for w, k in rest), total)
    return moved  # type: ignore[no-any-return]


@dataclass
class Runs:
    """Where some runs stand. A subclass adds what its right-hand side needs to know of each.

    The last axis of every field goes over the runs, and ``index`` numbers them.
    """

    index: Indices
    t: Array
    x: Array

    def pick(self, chosen: Indices | Mask) -> Self:
        """Return a copy of some of the runs."""
        return type(self)(*(array[..., chosen] for array in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the runs of all the parts together."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))


R = TypeVar("R", bound=Runs)
#: ``(runs, t, x, out) -> slopes``, which it writes into ``out`` if that is given.
BatchField: TypeAlias = Callable[[R, Array, Array, Array | None], Array]


def step_batch(rhs: BatchField[R], runs: R, slope: Array, h: Array) -> tuple[Array, Array]:
    """Return the states after one step of DOP853, and its stages; ``slope`` is that at the start."""
    stages, times = np.empty((len(DOP853.b), *slope.shape)), runs.t + np.outer(DOP853.c, h)
    x = step(DOP853, lambda i, x: rhs(runs, times[i], x, stages[i]) if i else slope, runs.x, h, stages)
    return x, stages


def integrate_batch(
    rhs: BatchField[R],
    runs: R,
    ends: Array,
    *,
    tolerance: float,
    first_step: float,
    min_step: float,
    max_step: float,
    observe: Callable[[R, Array, Array, Mask], None] | None = None,
) -> Array:
    """Integrate many runs together by Dormand and Prince's 8(5,3) pair, each with its own steps.

    Parameters
    ----------
    rhs
        The right-hand side, which must be smooth until the ends.
    runs, ends
        Where each run starts, and the later time at which it ends.
    tolerance
        The relative error allowed in a step.
    first_step, min_step, max_step
        The step to try first, that under which a run is given up, and the longest.
    observe
        Called at each attempt with the runs still going, the lengths of their steps, the states after
        these, and which are accepted.

    Returns
    -------
    ndarray
        The final states, one column for each run. A run that this explicit method cannot finish, because
        it is stiff or undefined, gives NaN.
    """
    final, columns = np.full(runs.x.shape, np.nan), np.arange(len(ends))
    runs, h = runs.pick(columns), np.full(len(ends), first_step)
    floor = _FLOOR * np.maximum(np.abs(runs.x).max(axis=0), 1e-100)
    with np.errstate(all="ignore"):
        slope = rhs(runs, runs.t, runs.x, None)
        for _ in range(_MAX_STEPS):
            if not len(h):
                break
            left = ends - runs.t
            h = np.minimum(np.minimum(h, max_step), left)
            x, stages = step_batch(rhs, runs, slope, h)
            error = _error(stages, h, np.maximum(np.abs(runs.x), np.abs(x)) * tolerance + floor)
            following = rhs(runs, runs.t + h, x, None)
            error[~np.isfinite(following).all(axis=0)] = np.nan  # the step left the domain
            accepted = error < 1
            if observe:
                observe(runs, h, x, accepted)
            runs.t, runs.x = np.where(accepted, runs.t + h, runs.t), np.where(accepted, x, runs.x)
            slope, arrived = np.where(accepted, following, slope), accepted & (h == left)
            h = h * np.clip(np.nan_to_num(0.85 * error**-0.125, nan=0.2), 0.2, 6)
            if (stopped := arrived | (h < min_step)).any():
                final[:, columns[arrived]] = runs.x[:, arrived]
                runs, columns = runs.pick(~stopped), columns[~stopped]
                h, floor, slope, ends = (array[..., ~stopped] for array in (h, floor, slope, ends))
    return final


def _error(stages: Array, h: Array, scale: Array) -> Array:
    """Return DOP853's estimate of each run's error, as a multiple of ``scale`` in its worst state."""
    estimates = DOP853_ERRORS @ stages.reshape(len(stages), -1)
    fifth, third = np.square(estimates.reshape(2, *scale.shape) / scale).max(axis=1)
    error: Array = h * fifth / np.sqrt(fifth + 0.01 * third + 1e-300)
    return error
