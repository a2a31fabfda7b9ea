"""The correction network's view and its reach, for any marks on any photo."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from divseg_engine.core.regions import union, whole
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.correction import SIDE, change_logit, correction_cues
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt
from tests.measures import iou
from tests.segment.scenes import clutter, disc, photo_of


def prediction_of(mask):
    logit = np.where(mask, 8, -8).astype(np.float32)
    return Prediction(View(whole(mask.shape), mask.shape), logit, np.ones_like(logit))


@settings(max_examples=40, deadline=None)
@given(st.integers(1, 300), st.integers(1, 300), st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_the_view_lies_in_the_photo_and_holds_the_marks(height, width, shares):
    shape = height, width
    previous, marks = (
        disc(int(x * (width - 1)), int(y * (height - 1)), radius * limit, shape)
        for (x, y, radius), limit in zip(np.reshape(shares, (2, 3)), (400, 20), strict=True)
    )
    sign = -1 if (marks & previous).any() else 1
    prompt = Prompt.of(shape, marks * np.uint8(1 if sign > 0 else 2), previous=previous)
    assume(prompt.is_correction)
    pyramid = Pyramid(clutter(shape, 0))
    view, reached, maps, shared = correction_cues(pyramid, prompt, prediction_of(previous), sign)
    assert union(view.region, whole(shape)) == whole(shape)
    assert union(view.region, prompt.contradictions.box) == view.region
    assert reached.any()
    assert np.isfinite(maps).all()
    assert np.isfinite(shared).all()


def test_a_small_dent_in_a_large_object_is_seen_closely_and_mended():
    shape = 900, 1200
    ball, dent = disc(600, 450, 400, shape), disc(1000, 450, 14, shape)
    prompt = Prompt.of(shape, disc(993, 450, 2, shape).astype(np.uint8), previous=ball & ~dent)
    # The model has not noticed the mark, so the colours must tell.
    pyramid = Pyramid(photo_of(ball))
    view, logit, reached = change_logit(pyramid, prompt, prediction_of(ball & ~dent), 1)
    assert view.native
    assert max(view.shape) < 2 * SIDE
    change = view.mask_of(reached & (logit > 0), shape).to_array() & ~prompt.previous.to_array()
    assert iou(change, ball & dent) > 0.8
