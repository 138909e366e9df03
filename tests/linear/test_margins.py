import math

import control as ct
import numpy as np
import pytest
from hypothesis import assume, given

import epicontrol as ec
from tests.linear.oracles import MASK_PLANT, OGATA_LAG_PLANT, coefficients, rotated, s, systems

LOOPS = systems(unstable=0.15, integrators=(0, 0, 1, 2))


def unstable_count(loop, gain=1):
    above, below = coefficients(loop)
    return int(np.sum(np.roots(np.polyadd(below, gain * above)).real > 0))


@pytest.mark.parametrize("seed", range(8))
def test_a_rotated_double_integrator_has_no_gain_margin(seed):
    found = ec.margins(rotated((s + 0.1) / (s**2 * (s + 1)), seed))
    assert found.stable
    assert found.gain_margin == math.inf
    assert found.gain_range == (0, math.inf)


def test_good_margins_do_not_make_a_loop_stable():
    found = ec.margins(0.5 / (s**2 - s + 4))
    assert found.phase_margin == found.gain_margin == math.inf
    assert (found.stable, found.unstable_poles, found.delay_margin) == (False, 2, 0)
    assert "NOT stable" in str(found)


@pytest.mark.parametrize("a", [1e-9, 1e-5, 1, 1e6])
def test_the_nyquist_count_on_any_time_scale(a):
    found = ec.margins(10 * a**3 / (s * (s + a) * (s + 2 * a)))
    assert (found.encirclements, found.stable) == (2, False)
    assert (found.gain_margin, found.phase_crossover / a) == pytest.approx((0.6, math.sqrt(2)))


def test_an_unstable_loop_has_negative_margins():
    found = ec.margins(5 * OGATA_LAG_PLANT)
    assert (found.phase_margin, found.gain_margin_db) == pytest.approx((-12.997208, -4.436975))
    assert found.gain_crossover == pytest.approx(1.8022033)
    assert found.closed_loop_poles == pytest.approx(
        [0.15445366 + 1.731557j, 0.15445366 - 1.731557j, -3.3089073]
    )


def test_less_gain_can_be_the_danger():
    found = ec.margins(15 * (s + 1) / (s * (s - 1) * (s + 6)))
    assert (found.stable, found.encirclements) == (True, -1)
    assert found.gain_range == pytest.approx((0.5, math.inf))


def test_a_delayed_integrator():
    found = ec.margins(1 / s, delay=0.5)
    assert found.phase_margin == pytest.approx(90 - math.degrees(0.5))
    assert (found.gain_margin, found.delay_margin) == pytest.approx((math.pi, math.pi / 2 - 0.5))
    assert ec.margins(1 / s, delay=1.5707).stable
    assert not ec.margins(1 / s, delay=1.5709).stable
    assert ec.margins(1 / s, delay=100).encirclements == 32


def test_high_frequency_gain_above_one_takes_no_delay():
    loop = 2 * (s + 2) / (s + 1)
    assert (ec.margins(loop).stable, ec.margins(loop).delay_margin) == (True, 0)
    assert not ec.margins(loop, delay=1e-6).stable


def test_a_narrow_resonance_is_not_stepped_over():
    assert not ec.margins(1e-4 / (s * (s**2 + 1e-5 * s + 1))).stable
    assert ec.margins(1e-4 / (s * (s**2 + 1e-5 * s + 1))).encirclements == 2


@pytest.mark.parametrize("loop", [1386 / (s * (s + 7) * (s + 11)), -1 / (s + 1), 1 / s**2, s / (s * (s + 1))])
def test_the_edge_is_not_stable(loop):
    found = ec.margins(loop)
    assert (found.stable, found.encirclements) == (False, None)


def test_loops_that_are_not_loops():
    with pytest.raises(ec.InputError, match="zero"):
        ec.margins(ct.tf(0, [1, 1]))
    with pytest.raises(ec.InputError, match="infinite frequency"):
        ec.margins(-s / (s + 1))


@given(LOOPS)
def test_nyquist_agrees_with_the_poles(loop):
    found = ec.margins(loop)
    assert found.encirclements + found.unstable_poles == unstable_count(loop)
    assert found.stable == (unstable_count(loop) == 0)


@given(systems())
def test_the_delay_margin_is_the_edge(loop):
    loop = 0.1 * loop / (ct.dcgain(loop) * s)
    found = ec.margins(loop)
    assume(found.stable)
    assert ec.margins(loop, delay=0.999 * found.delay_margin).stable
    assert not ec.margins(loop, delay=1.001 * found.delay_margin).stable


@pytest.mark.parametrize(
    ("loop", "interval", "frequency"),
    [
        (1 / (s * (s + 7) * (s + 11)), (0, 1386), math.sqrt(77)),
        ((s + 1) / (s * (s - 1) * (s + 6)), (7.5, math.inf), math.sqrt(1.5)),
        (1 / (s + 1) ** 3, (-1, 8), math.sqrt(3)),
        (-1 / (s * (s + 1) ** 2), (-2, 0), 0),
        ((1 - s) / (1 + s), (-1, 1), math.inf),
        ((s + 1) / (s**2 + 4), (0, math.inf), 2),
    ],
)
def test_stable_gains(loop, interval, frequency):
    found = ec.stable_gains(loop)
    assert list(found.intervals) == [pytest.approx(interval, rel=1e-10)]
    assert found.boundaries[-1].frequency == pytest.approx(frequency)


def test_two_ranges_and_none():
    # Ogata's conditionally stable loop.
    found = ec.stable_gains((s**2 + 2 * s + 4) / (s * (s + 4) * (s + 6) * (s**2 + 1.4 * s + 1)))
    assert np.ravel(found.intervals) == pytest.approx([0, 15.6106, 67.5126, 163.557], rel=1e-5)
    assert ec.stable_gains(1 / s**2).intervals == ()


def test_stable_gains_with_a_delay():
    assert list(ec.stable_gains(1 / s, delay=2).intervals) == [pytest.approx((0, math.pi / 4))]
    assert list(ec.stable_gains(ct.tf(2, 1), delay=1).intervals) == [pytest.approx((-0.5, 0.5))]
    [(low, high)] = ec.stable_gains(MASK_PLANT, delay=1).intervals
    lag = ct.tf(*ct.pade(1, 8))
    assert [unstable_count(MASK_PLANT * lag, k) for k in (1.01 * low, 0.99 * low, 0.99 * high)] == [2, 0, 0]


@given(LOOPS)
def test_stable_gains_agree_with_the_roots(loop):
    found = ec.stable_gains(loop)
    for gain in np.outer([1, -1], np.geomspace(1e-3, 1e3, 12)).ravel():
        assert (gain in found) == (unstable_count(loop, gain) == 0)
