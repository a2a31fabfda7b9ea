import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.occlusion import cut_away, visible_parts

PIXELS = arrays(bool, (9, 12))


@given(st.lists(PIXELS, max_size=5))
def test_each_pixel_is_visible_in_the_last_mask_that_holds_it(layers):
    owner = np.full((9, 12), -1)
    for number, layer in enumerate(layers):
        owner[layer] = number
    parts = visible_parts([Mask.from_array(layer) for layer in layers])
    assert parts == [Mask.from_array(owner == number) for number in range(len(layers))]


@given(arrays(bool, (20, 30), fill=st.just(False)), st.integers(0, 12))
def test_dilation_agrees_with_opencv(pixels, radius):
    expected = cv2.dilate(np.uint8(pixels), np.ones((2 * radius + 1,) * 2, np.uint8))
    assert Mask.from_array(pixels).dilated(radius) == Mask.from_array(expected)


@given(PIXELS, PIXELS)
def test_a_cut_changes_a_mask_only_near_what_was_taken(pixels, other):
    mask, taken = Mask.from_array(pixels), Mask.from_array(other)
    rest = cut_away(mask, taken)
    assert not rest - (mask - taken)
    assert not mask - rest - (mask & taken).dilated(1)


def test_a_cut_leaves_no_rim_but_keeps_a_small_part():
    y, x = np.indices((200, 300))
    left, right = np.hypot(x - 100, y - 100) < 40, np.hypot(x - 170, y - 100) < 40
    hand = np.hypot(x - 216, y - 100) < 8
    taken = np.hypot(x - 170, y - 100) < 38
    rest = cut_away(Mask.from_array(left | right | hand), Mask.from_array(taken)).to_array()
    assert rest[(left | hand) & ~taken].all()
    assert not rest[:, 150:195].any()
