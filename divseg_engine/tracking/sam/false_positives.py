"""Rejects masks that SAM puts on the background while the object is occluded.

SAM may choose something of the object's colour, and once that is in its memory, it keeps choosing
it. Optical flow shows that such a region was background before.
"""

from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.tracking.optical_flow import FlowWarp, FrameThumbnail
from divseg_engine.tracking.trajectory import Trajectory


@dataclass(frozen=True)
class FalsePositiveParameters:
    """The tuned numbers for rejecting false positives.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # A prediction with this score is never rejected.
    trusted_score: float = 0.9
    # A mask that overlaps the last one is tested only below this share of the usual area.
    min_area_share: float = 0.5
    # The flow cannot separate a mask of fewer thumbnail cells from its surroundings.
    min_cells: int = 25
    # A mask with a lower mean vote was background.
    min_flow_vote: float = -0.45


_PARAMS = FalsePositiveParameters()


def is_false_positive(
    track_prediction: TrackPrediction,
    trajectory: Trajectory,
    time: int,
    now: FrameThumbnail,
    then: FrameThumbnail,
) -> bool:
    """Return whether the mask was background on `then`, the last frame that showed the object."""
    view, inside = track_prediction.prediction.view, track_prediction.prediction.logit > 0
    area, box = np.count_nonzero(inside) * np.prod(view.cell), view.region_of(inside)
    if (
        box is None
        or track_prediction.score >= _PARAMS.trusted_score
        or area < _PARAMS.min_cells * np.prod(now.view.cell)
    ):
        return False
    has_moved_on = not trajectory.is_lost(time) and box_iou(box, trajectory.mask.box)
    if has_moved_on and area >= _PARAMS.min_area_share * trajectory.usual_area:
        return False
    vote = now.vote(FlowWarp(now.rgb, then.rgb, finest=1), trajectory.mask, view)
    return bool(vote[inside].mean() < _PARAMS.min_flow_vote)
