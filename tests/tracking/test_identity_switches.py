"""Two squares head for each other, and SAM's answers are made up."""

import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import View
from divseg_engine.jobs.tracking.frame_masks import thresholded_mask
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.tracking.sam.identity_switches import IdentityResolver
from divseg_engine.tracking.trajectory import Trajectory

SHAPE = (60, 200)


def squares(time):
    lefts = {1: (50 + 15 * time, 5), 2: (120 - 15 * time, 20)}
    return {n: Mask.from_box((x, y, x + 30, y + 30), SHAPE) for n, (x, y) in lefts.items()}


def resolve(resolver, time, one, other):
    trajectories = {n: Trajectory(mask, 0) for n, mask in squares(0).items()}
    for number, trajectory in trajectories.items():
        trajectory.add(squares(1)[number], 1)
    view, logit_spread = View(whole(SHAPE), SHAPE), np.ones(SHAPE, np.float32)
    track_predictions = {
        number: TrackPrediction(
            Prediction(view, np.float32(16) * mask.to_array() - 8, logit_spread), score
        )
        for number, mask, score in ((1, one, 0.8), (2, other, 0.9))
    }
    found = resolver.resolve(track_predictions, trajectories, time)
    return {number: thresholded_mask(each.prediction, SHAPE) for number, each in found.items()}


def test_one_mask_of_both_is_divided_and_they_come_out_as_they_were_heading():
    resolver, (one, other) = IdentityResolver(), squares(2).values()
    found = resolve(resolver, 2, one | other, one | other)
    assert not other - found[2]
    assert found[1] | found[2] == one | other
    assert (found[1] & one).area > 0.85 * (one - other).area
    assert resolve(resolver, 4, squares(4)[2], squares(4)[1]) == squares(4)


def test_objects_that_were_never_confused_may_turn_back():
    one, other = squares(4).values()
    assert resolve(IdentityResolver(), 4, other, one) == {1: other, 2: one}


def test_an_object_stays_with_the_track_that_expected_it_even_if_another_is_surer():
    one = squares(5)[1]
    assert resolve(IdentityResolver(), 5, one, one) == {1: one}
