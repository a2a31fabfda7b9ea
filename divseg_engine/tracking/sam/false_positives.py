"""When an object goes out of sight, SAM may settle on something of its colour in the background.

Once that is remembered it confirms itself. But it was there before, and optical flow shows that.
"""

import numpy as np

from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.regions import overlap
from divseg_engine.tracking.geometry import Trajectory
from divseg_engine.tracking.optical_flow import Overview, Warp

_CERTAIN = 0.9  # score from which SAM is believed anyway
_SHRUNKEN = 0.5  # of its usual area, below which an object is suspect
_LEAST_CELLS = 25  # of the overview, below which flow cannot tell it from its surroundings
_WAS_BACKGROUND = -0.45  # mean vote of the flow


def is_mirage(
    track_prediction: TrackPrediction,
    trajectory: Trajectory,
    time: int,
    now: Overview,
    then: Overview,
) -> bool:
    """`then` is the frame on which the object was last seen."""
    view, inside = track_prediction.prediction.view, track_prediction.prediction.logit > 0
    area, box = np.count_nonzero(inside) * np.prod(view.cell), view.region_of(inside)
    if (
        box is None
        or track_prediction.score >= _CERTAIN
        or area < _LEAST_CELLS * np.prod(now.view.cell)
    ):
        return False
    has_moved_on = not trajectory.is_lost(time) and overlap(box, trajectory.mask.box)
    if has_moved_on and area >= _SHRUNKEN * trajectory.usual_area:
        return False
    vote = now.vote(Warp(now.rgb, then.rgb, finest=1), trajectory.mask, view)
    return bool(vote[inside].mean() < _WAS_BACKGROUND)
