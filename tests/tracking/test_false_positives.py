"""A red square leaves a photo in which a red patch has been all along."""

import numpy as np
import pytest

from divseg_engine import load_image
from divseg_engine.core.regions import crop
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.tracking.optical_flow import FrameThumbnail
from divseg_engine.tracking.sam.false_positives import is_false_positive
from divseg_engine.tracking.trajectory import Trajectory

BEFORE, PATCH, RETURNED = (10, 10, 60, 60), (200, 40, 230, 70), (100, 130, 150, 180)


def frame(*boxes):
    photo = load_image(asset_path("samples", "coffee.png"))[::2, ::2] // 3
    for box in boxes:
        crop(photo, box)[:] = (250, 30, 30)
    return FrameThumbnail(Pyramid(photo))


@pytest.mark.parametrize(("box", "wanted"), [(PATCH, True), (RETURNED, False)])
def test_only_what_was_there_before_is_a_false_positive(box, wanted):
    then, now, view = frame(PATCH, BEFORE), frame(PATCH, RETURNED), View.working(box)
    trajectory = Trajectory(Mask.from_box(BEFORE, then.view.shape), 0)
    ones = np.ones(view.shape, np.float32)
    assert (
        is_false_positive(
            TrackPrediction(Prediction(view, ones, ones), 0.7), trajectory, 5, now, then
        )
        is wanted
    )
