"""Reference systems, and checks that share no code with the package: dense grids and plain simulation."""

import control as ct
import numpy as np
from hypothesis import strategies as st
from scipy import linalg

import epicontrol as ec

s = ct.tf([1.0, 0.0], 1.0)

VESTA_SPEC = ec.Spec(rise_time=2, settling_time=4, overshoot=10, steady_state_error=0.01)
VESTA_LEAD = 54735 * (s + 0.4795) / (s + 11.56)
VESTA_PLANT = 0.0006402 / (s**2 + 0.09479 * s + 0.006753)
THESIS_PLANT = 0.000636 / (s**2 + 0.1704 * s + 0.007164)
MASK_PLANT = -(0.02365 * s + 0.0001516) / (s**2 + 0.01226 * s + 0.000447)
OGATA_LEAD_PLANT = 4 / (s * (s + 2))
OGATA_LAG_PLANT = 1 / (s * (s + 1) * (0.5 * s + 1))


def coefficients(system):
    return system.num[0][0], system.den[0][0]


def read_off(t, y, final):
    """Rise time, settling time and overshoot, to the nearest sample and to 1e-8 of the final value."""
    share = np.asarray(y) / final
    outside = np.flatnonzero(np.abs(share - 1) > 0.02)
    return {
        "rise_time": t[np.argmax(share >= 0.9)] - t[np.argmax(share >= 0.1)],
        "settling_time": t[min(outside[-1] + 1, len(t) - 1)] if len(outside) else 0.0,
        "overshoot": max(round(100 * (share.max() - 1), 6), 0),
    }


def grid_step(system, horizon, doublings=15):
    """The step response on an even grid, from powers of one matrix exponential."""
    form, count = ct.tf2ss(system, method="scipy"), 2**doublings
    whole, units = linalg.matrix_balance(np.block([[form.A, form.B], [0 * form.C, 0]]), permute=False)
    step, states = linalg.expm(whole * horizon / count), np.linalg.inv(units)[:, -1:]
    for _ in range(doublings):
        step, states = step @ step, np.hstack([states, step @ states])
    return np.arange(count) * horizon / count, (np.hstack([form.C, form.D]) @ units @ states)[0]


def grid_figures(plant, controller, horizon, delay=0):
    """Every figure of a stable loop, from python-control on a fine grid."""
    lag = ct.tf(*ct.pade(delay, 6))
    loop = controller * plant * lag
    closed = ct.feedback(loop)
    assert closed.poles().real.max() < 0
    final = ct.dcgain(closed)
    t, y = grid_step(ct.feedback(controller * plant, lag), horizon)
    figures = read_off(t + delay, y, final)
    omega = np.geomspace(1e-4, 1e6, 50_001) / horizon
    response = (controller * plant)(1j * omega) * np.exp(-1j * omega * delay)
    crossovers = np.flatnonzero(np.diff(np.abs(response) > 1))
    lags = np.angle(-response[crossovers]) % (2 * np.pi)
    opposite = np.diff(response.imag > 0) & (response.real[1:] < 0)
    return figures | {
        "steady_state_error": round(abs(1 - final), 12),
        "phase_margin": np.degrees(np.minimum(lags, 2 * np.pi - lags)).min(initial=np.inf),
        "delay_margin": (lags / omega[crossovers]).min(initial=np.inf),
        "gain_margin_db": np.abs(20 * np.log10(np.abs(response[1:][opposite]))).min(initial=np.inf),
        "velocity_constant": abs(1e-9 / horizon * (controller * plant)(1e-9j / horizon)),
        "effort": np.abs(grid_step(ct.feedback(controller, plant * lag), horizon)[1]).max(),
    }


def assert_truly_met(design, plant, horizon, delay=0):
    assert design.meets_spec
    figures = grid_figures(plant, design.controller, horizon, delay)
    for name, limit in design.spec.limits.items():
        at_least = "margin" in name or "constant" in name
        assert figures[name] >= limit if at_least else figures[name] <= limit + 1e-9, (name, figures[name])


def random_roots(random, count, unstable, decades=1.0):
    roots = []
    while len(roots) < count:
        size = 10 ** random.uniform(-decades, decades) * (1 if random.random() < unstable else -1)
        if count - len(roots) > 1 and random.random() < 0.5:
            turn = np.exp(1j * np.arccos(random.uniform(0.1, 0.95)))
            roots += [size * turn, size / turn]
        else:
            roots.append(size)
    return roots


@st.composite
def systems(draw, unstable=0.0, integrators=(0,), decades=1.0):
    """Proper systems of up to six poles, of either sign, with some zeros on the right."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    order = random.integers(1, 7)
    poles = random_roots(random, order, unstable, decades) + [0] * random.choice(integrators)
    zeros = random_roots(random, random.integers(0, order + 1), 0.2, decades)
    gain = random.choice([-1, 1, 1]) * 10 ** random.uniform(-1, 2)
    return ct.tf(gain * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real)


def rotated(system, seed=0):
    """A state-space form with no zero entries."""
    form = ct.tf2ss(system, method="scipy")
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=form.A.shape))[0]
    return ct.similarity_transform(form, turn)
