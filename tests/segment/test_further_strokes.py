"""What a segmenter keeps between requests saves work, and changes no mask."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Hamming, Segmenter, solve_diverse
from divseg_engine.core.regions import whole
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic import inference
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.cuts import cut_levels
from divseg_engine.segment.energy import pixel_problem
from tests.segment.scenes import ACROSS_BALL, BALL, SHAPE, clutter, disc, photo_of


def test_another_spread_runs_no_network(monkeypatch):
    segmenter = Segmenter(photo_of(BALL), "basic")
    expected = Segmenter(photo_of(BALL), "basic").propose(ACROSS_BALL, 3, spread=2)
    segmenter.propose(ACROSS_BALL)
    monkeypatch.delattr(inference, "run_network")
    found = segmenter.propose(ACROSS_BALL.copy(), 3, spread=2)
    np.testing.assert_array_equal(found.masks, expected.masks)


def test_strokes_drawn_into_the_same_array_get_what_a_new_segmenter_gives():
    photo, scribbles = clutter(SHAPE, 2), ACROSS_BALL.copy()
    segmenter, pick = Segmenter(photo, "basic"), None
    for x, y, code in (20, 20, 2), (150, 90, 1), (150, 90, 2), (60, 140, 1):
        scribbles[disc(x, y, 3)] = code
        for previous in None, pick:
            found = segmenter.propose(scribbles, previous=previous)
            expected = Segmenter(photo, "basic").propose(scribbles, previous=previous)
            np.testing.assert_array_equal(found.masks, expected.masks)
        pick = found.masks[found.default]


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.booleans())
def test_cutting_only_around_the_free_cells_gives_the_whole_energys_levels(seed, diagonals):
    rng, shape = np.random.default_rng(seed), (20, 30)
    codes = rng.integers(1, 3, shape, np.uint8)
    (top, bottom), (left, right) = (sorted(rng.integers(0, side + 1, 2)) for side in shape)
    codes[top:bottom, left:right] = 0
    logit, logit_spread = rng.normal(0, 3, shape).astype("f"), rng.uniform(0, 4, shape).astype("f")
    prediction = Prediction(View(whole(shape), shape), logit, logit_spread)
    pyramid = Pyramid(rng.integers(0, 256, (*shape, 3), np.uint8))
    problem = pixel_problem(pyramid, Prompt.of(shape, codes), prediction, diagonals=diagonals)
    gammas = np.array([4.0, 0, -4])
    expected = solve_diverse(problem.energy, 3, Hamming(2, problem.weights)).levels
    np.testing.assert_array_equal(cut_levels(problem, gammas, "bisect", ThreadTeam()), expected)
