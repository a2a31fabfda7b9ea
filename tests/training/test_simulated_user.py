import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models.prompt import Prompt
from tests.segment.scenes import BALL, SHAPE, disc
from training.data.simulated_user import clicked

TRUTH, UNMARKED = Mask.from_array(BALL), Prompt.of(SHAPE, np.zeros(SHAPE, np.uint8))


@given(st.integers(0, 239), st.integers(0, 179), st.integers(1, 47), st.integers(0, 99))
def test_a_click_lies_in_an_error_and_has_the_true_label(x, y, radius, seed):
    pick = Mask.from_array(disc(x, y, radius))
    objects, backgrounds = clicked(UNMARKED, pick, TRUTH, np.random.default_rng(seed)).strokes
    assert bool(objects) != bool(backgrounds)
    assert not objects - (TRUTH - pick)
    assert not backgrounds - (pick - TRUTH)


def test_a_right_mask_gets_no_click():
    assert clicked(UNMARKED, TRUTH, TRUTH, np.random.default_rng(0)) is None
