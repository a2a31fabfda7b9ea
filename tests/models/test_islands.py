import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.core.regions import whole
from divseg_engine.imaging.views import View
from divseg_engine.models.basic.islands import _reconstruct, suppress_islands
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from tests.segment.scenes import ACROSS_BALL, BALL, SHAPE, disc

ISLAND = disc(210, 30, 15)
PREDICTION = Prediction(
    View(whole(SHAPE), SHAPE),
    np.where(BALL | ISLAND, 4, -4).astype(np.float32),
    np.full(SHAPE, 2, np.float32),
)


def test_a_part_that_is_not_joined_to_a_stroke_is_left_out():
    assert np.array_equal(
        suppress_islands(PREDICTION, Prompt.of(SHAPE, ACROSS_BALL)).logit > 0, BALL
    )


def test_a_box_a_stroke_or_the_previous_mask_keeps_it():
    for prompt in (
        Prompt.of(SHAPE, ACROSS_BALL, box=whole(SHAPE)),
        Prompt.of(SHAPE, ACROSS_BALL | disc(210, 30, 1)),
        Prompt.of(SHAPE, ACROSS_BALL, previous=ISLAND),
    ):
        assert np.array_equal(suppress_islands(PREDICTION, prompt).logit > 0, BALL | ISLAND)


@given(st.integers(0, 2**32).map(np.random.default_rng))
def test_the_reconstruction_is_where_repeated_dilation_ends(rng):
    limit = rng.normal(size=rng.integers(1, 30, 2)).astype(np.float32)
    reached = np.where(rng.random(limit.shape) < 0.02, limit, limit.min())
    expected, cross = reached.copy(), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    for _ in range(limit.size):
        expected = np.minimum(cv2.dilate(expected, cross), limit)
    _reconstruct(reached, limit)
    np.testing.assert_array_equal(reached, expected)
