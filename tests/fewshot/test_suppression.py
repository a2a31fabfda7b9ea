from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.fewshot.suppression import non_max_suppression
from divseg_engine.imaging.masks.mask import Mask

SHAPE = 10, 100
NOTHING = Mask(SHAPE)


def bar(start, end):
    return Mask.from_box((start, 0, end, 10), SHAPE)


def test_two_likely_objects_beat_a_likelier_mask_around_both():
    masks = [bar(0, 40), bar(0, 20), bar(20, 40)]
    assert non_max_suppression(masks, [0.8, 0.65, 0.7], NOTHING) == [2, 1]
    assert non_max_suppression(masks, [0.8, 0.4, 0.5], NOTHING) == [0]


def test_what_is_unlikely_or_taken_is_dropped():
    masks = [bar(0, 20), bar(30, 50), bar(60, 80)]
    assert non_max_suppression(masks, [0.9, 0.05, 0.5], bar(5, 25)) == [2]


@given(st.lists(st.tuples(st.integers(0, 70), st.integers(1, 30), st.floats(0, 1)), max_size=12))
def test_kept_masks_are_separate_and_a_likely_one_is_among_them(bars):
    masks, scores = [bar(x, x + width) for x, width, _ in bars], [score for *_, score in bars]
    kept = non_max_suppression(masks, scores, NOTHING)
    for one, other in combinations((masks[index] for index in kept), 2):
        assert (one & other).area < 0.3 * min(one.area, other.area)
    assert bool(kept) == (max(scores, default=0) > 0.2)


def test_a_weak_mask_is_kept_only_among_many_likely_ones():
    masks = [bar(x, x + 3) for x in range(0, 93, 3)]
    assert 30 in non_max_suppression(masks, [0.9] * 30 + [0.1], NOTHING)
    assert 30 not in non_max_suppression(masks, [0.9] * 3 + [0] * 27 + [0.1], NOTHING)


def test_a_weak_mask_is_kept_in_a_photo_that_is_known_to_show_the_class():
    assert non_max_suppression([bar(0, 20)], [0.15], NOTHING) == []
    assert non_max_suppression([bar(0, 20)], [0.15], bar(50, 70)) == [0]
