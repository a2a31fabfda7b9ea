"""What the cards say and show, for proposals from a small part to a big group."""

from itertools import accumulate, pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.features.segment.distinct_proposals import DRIFT_SHARE, NEAR_SHARE, distinct_indexes
from divseg_gui.features.segment.widgets.card_image import card_contents
from tests.gui.scenes import ON_DISC

SHAPE = (1000, 1500)
PART, OBJECT, GROUP = (700, 400, 730, 420), (600, 300, 900, 500), (50, 50, 1450, 950)
NEARLY_OBJECT = (600, 300, 901, 500)
PHOTO = ScreenPyramid(np.full((*SHAPE, 3), 160, np.uint8))


def contents(*boxes):
    return card_contents(PHOTO, [Mask.from_box(box, SHAPE) for box in boxes], has_rings=False)


def pixels(content, picked=False):
    image = content.picture(Viewport(150, 100).fitted(content.crop), picked=picked)
    return np.array(image.constBits(), np.uint8).reshape(100, 150, 4)[..., 2::-1].astype(int)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=16), st.integers(0, 2000))
def test_real_choices_differ_and_all_others_are_near_one(steps, first):
    areas = [first + area for area in accumulate(steps)]
    real = distinct_indexes(areas)
    assert real[0] == 0
    assert all(areas[after] > areas[before] * (1 + NEAR_SHARE) for before, after in pairwise(real))
    for index in set(range(len(areas))) - set(real):
        last = max(each for each in real if each < index)
        assert areas[index] <= areas[index - 1] * (1 + NEAR_SHARE)
        assert areas[index] <= areas[last] * (1 + DRIFT_SHARE)


def test_small_steps_are_no_choice_until_they_add_up():
    assert distinct_indexes([1000, 1080, 1108, 1116, 1123]) == [0, 1]
    assert distinct_indexes(range(1000, 1160, 20)) == [0, 6]


def test_each_card_says_what_it_adds_and_whether_it_is_a_choice():
    shown = contents(PART, OBJECT, NEARLY_OBJECT, NEARLY_OBJECT, (600, 300, 1000, 500), GROUP)
    assert [content.growth for content in shown] == ["", "×100", "+0.3%", "", "+33%", "×16"]
    assert [content.caption for content in shown] == [
        "",
        "",
        "Almost the same as 2",
        "Same as 3",
        "",
        "",
    ]


def test_a_small_part_is_as_readable_as_its_group_and_like_masks_share_a_view(qapp):
    shown = contents(PART, OBJECT, NEARLY_OBJECT, GROUP)
    assert [content.is_closer for content in shown] == [True, True, True, False]
    assert shown[1].crop == shown[2].crop
    for content in shown:
        assert (pixels(content, picked=True)[..., 0] >= 150).mean() > 0.25


def test_a_near_copy_is_dimmed_but_its_thin_addition_shows(qapp):
    original, copy = map(pixels, contents(OBJECT, NEARLY_OBJECT))
    assert copy[50, 75].sum() < original[50, 75].sum() / 2
    yellowness = [(each[..., 0] - each[..., 2] > 100).sum() for each in (original, copy)]
    assert yellowness[0] == 0 and yellowness[1] > 50


def test_digits_reach_every_card_and_arrows_pass_over_copies(labeller):
    labeller.session.settings.update(fixed_lambda=True, lam=0.01, m=9)
    labeller.drag(ON_DISC)
    labeller.settle()
    picker, areas = labeller.features.picker, [mask.area for mask in labeller.features.picker.masks]
    assert len(set(areas)) < 9
    assert "agree" in labeller.window.status.hint.text()
    for digit in range(9, 0, -1):
        labeller.press(str(digit))
        assert picker.card == digit - 1
    visited = {0}
    for _ in range(9):
        labeller.press("Right")
        visited.add(picker.card)
    assert visited == {areas.index(area) for area in areas}
