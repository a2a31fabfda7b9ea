"""A red square leaves a photo in which a red patch has been all along."""

import numpy as np
import pytest

from divseg_engine import load_image
from divseg_engine.images.views import Pyramid, View
from divseg_engine.masks.mask import Mask
from divseg_engine.models.belief import Belief
from divseg_engine.models.flow.cues import Overview
from divseg_engine.models.sam.mirages import is_mirage
from divseg_engine.models.tracker import Course, Spotting
from divseg_engine.regions import crop
from divseg_engine.resources import asset_path

BEFORE, PATCH, RETURNED = (10, 10, 60, 60), (200, 40, 230, 70), (100, 130, 150, 180)


def frame(*boxes):
    photo = load_image(asset_path("samples", "coffee.png"))[::2, ::2] // 3
    for box in boxes:
        crop(photo, box)[:] = (250, 30, 30)
    return Overview(Pyramid(photo))


@pytest.mark.parametrize(("box", "wanted"), [(PATCH, True), (RETURNED, False)])
def test_only_what_was_there_before_is_a_mirage(box, wanted):
    then, now, view = frame(PATCH, BEFORE), frame(PATCH, RETURNED), View.working(box)
    course = Course(Mask.from_box(BEFORE, then.view.shape), 0)
    ones = np.ones(view.shape, np.float32)
    assert is_mirage(Spotting(Belief(view, ones, ones), 0.7), course, 5, now, then) is wanted
