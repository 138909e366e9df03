"""Each reduction is the same problem in other terms, and leads back to it."""

import numpy as np
import pytest

import epicontrol as ec
from epicontrol.optimal.candidates.guesses import guess_from_inputs
from epicontrol.optimal.candidates.scales import total_cost
from epicontrol.optimal.problem import formulation_of
from epicontrol.optimal.reductions.chords import Chord
from epicontrol.optimal.reductions.kinks import Epigraph, SmoothPiece
from epicontrol.optimal.reductions.logarithms import Logarithms
from tests.optimal import problems as known


def posed(model, inputs, cost=None, horizon=2, **parts):
    form = formulation_of(ec.OptimalControl(model, cost, horizon, **parts))
    return form, guess_from_inputs(form, {"u": inputs}, None)


def test_the_epigraph_of_nested_kinks_keeps_the_cost_and_comes_back():
    form, run = posed(known.integrator(), {0: -3, 1: 0.5}, "min(abs(u), 2)")
    epigraph = Epigraph(form)
    lifted = epigraph.apply(run)
    assert total_cost(epigraph.reduced, lifted) == pytest.approx(2 + 0.5)
    assert epigraph.reduced.along(lifted.times, lifted.x, lifted.u)[3].max() == pytest.approx(0, abs=1e-12)
    back = epigraph.invert(lifted)
    assert np.array_equal(back.u, run.u)
    assert back.multipliers.shape == run.multipliers.shape


@pytest.mark.parametrize(("first", "cost"), [(True, 3), (False, -3)])
def test_a_piece_takes_one_side_of_a_kink_and_excludes_the_other(first, cost):
    form, run = posed(known.integrator(), 2, terminal_cost="abs(x - 1)")
    piece = SmoothPiece(form, np.array([first]))
    assert piece.reduced.at_end(2, run.x[-1, -1]) == pytest.approx([cost, -2 * cost])
    assert len(piece.apply(run).multipliers) == len(piece.reduced.constraints)
    assert len(piece.invert(piece.apply(run)).multipliers) == len(form.constraints)


@pytest.mark.parametrize(("level", "cost"), [(0, 0), (1, 1), (4, 4)])
def test_the_chord_meets_a_concave_cost_at_the_limits_only(level, cost):
    form, run = posed(known.integrator(limits=(0, 4)), level, "sqrt(u)")
    assert total_cost(Chord(form, [0]).reduced, run) == pytest.approx(cost, abs=1e-7)


def test_logarithms_keep_the_cost_and_come_back():
    form, run = posed(known.distancing(share=1e-6), 0.1, "I", 100)
    logarithms = Logarithms.if_needed(form, run)
    assert logarithms.chosen.tolist() == [False, True, False]
    assert logarithms.reduced.start[1] == pytest.approx(np.log(1e-6))
    assert total_cost(logarithms.reduced, logarithms.apply(run)) == pytest.approx(total_cost(form, run))
    np.testing.assert_allclose(logarithms.invert(logarithms.apply(run)).x, run.x)
    assert Logarithms.if_needed(*posed(known.distancing(), 0.1, "I", 5)) is None
