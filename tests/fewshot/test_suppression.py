import math
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.fewshot.suppression import non_max_suppression
from divseg_engine.imaging.masks.mask import Mask

SHAPE = 10, 100
NOTHING = Mask(SHAPE)


def bar(start, end):
    return Mask.from_box((start, 0, end, 10), SHAPE)


def test_what_is_unlikely_or_taken_is_dropped():
    masks = [bar(0, 20), bar(30, 50), bar(60, 80)]
    assert non_max_suppression(masks, [0.9, 0.05, 0.5], bar(5, 25), math.inf) == [2]


@given(
    st.lists(st.tuples(st.integers(0, 70), st.integers(1, 30), st.floats(0, 1)), max_size=12),
    st.floats(1, 20),
)
def test_kept_masks_are_separate_and_every_likely_mask_meets_one(bars, usual_count):
    masks, scores = [bar(x, x + width) for x, width, _ in bars], [score for *_, score in bars]
    kept = [masks[index] for index in non_max_suppression(masks, scores, NOTHING, usual_count)]
    for one, other in combinations(kept, 2):
        assert (one & other).area < 0.3 * min(one.area, other.area)
    for mask, score in zip(masks, scores, strict=True):
        assert score < 0.5 or any(mask & other for other in kept)


def test_a_weak_mask_is_dropped_beyond_the_usual_count_and_a_likely_one_is_not():
    masks = [bar(0, 20), bar(30, 50), bar(60, 80)]
    assert non_max_suppression(masks, [0.9, 0.6, 0.25], NOTHING, 3) == [0, 1, 2]
    assert non_max_suppression(masks, [0.9, 0.6, 0.25], NOTHING, 1) == [0, 1]
