import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import InputError, Segmenter
from tests.cli.scenes import DISC, PHOTO, RADIUS, SHAPE
from tests.measures import iou


def refined(mask, photo=PHOTO, **options):
    proposals = Segmenter(photo, "basic").refine(mask, **options)
    return proposals.masks[proposals.default]


@pytest.mark.parametrize("rough", [RADIUS < 34, RADIUS < 23, np.roll(DISC, 6, 1)])
def test_a_rough_mask_gets_the_outline_of_the_photo(rough):
    assert iou(rough, DISC) < 0.8 and iou(refined(rough), DISC) > 0.96


def test_a_right_mask_is_the_default_to_the_pixel():
    proposals = Segmenter(PHOTO, "basic").refine(DISC)
    assert len(proposals) == 5 and (proposals.masks[proposals.default] == DISC).all()


def test_two_objects_in_one_mask_both_stay():
    rough = np.hstack([RADIUS < 33] * 2)
    assert iou(refined(rough, np.hstack([PHOTO] * 2)), np.hstack([DISC] * 2)) > 0.95


@settings(max_examples=8)
@given(st.integers(0, 2**16), st.sampled_from([1, 2, 3, 40, 128]), st.booleans())
def test_any_mask_gives_nested_proposals_that_keep_the_constraints(seed, side, force):
    random, mask = np.random.default_rng(seed), np.zeros(SHAPE, bool)
    x, y = random.integers(0, SHAPE[::-1])
    mask[y : y + side, x : x + side] = True
    constraints = random.choice(3, SHAPE, p=(0.99, 0.005, 0.005))
    masks = Segmenter(PHOTO, "basic").refine(mask, 3, constraints=constraints, force=force).masks
    assert (masks[0] <= masks[1]).all() and (masks[1] <= masks[2]).all()
    assert masks[0][constraints == 1].all() and not masks[2][constraints == 2].any()


@pytest.mark.parametrize("mask", [np.zeros(SHAPE, bool), np.ones((5, 5), bool)])
def test_an_empty_mask_or_one_of_another_size_is_refused(mask):
    with pytest.raises(InputError, match="mask"):
        refined(mask)
