"""From the predictions about several objects on one frame to masks that do not overlap."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from divseg_engine.core.tasks import CancelToken, ThreadTeam, run_all
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.cuts import nested_cuts
from divseg_engine.segment.energy import pixel_problem
from divseg_engine.segment.options import DEFAULT_POWER, Diversity
from divseg_engine.segment.proposals import full_size_proposals
from divseg_engine.tracking.geometry import coverage

# The draft, and the tighter and the looser mask that its disagreement is measured on.
_THREE = Diversity(3, "hamming", DEFAULT_POWER, None, 1.0)
_SMOOTHNESS = 3.0
_LEAST_SHARE = 0.15  # of a spotting that must be its own, or it has only strayed onto another


@dataclass(frozen=True)
class Outline:
    mask: Mask
    score: float
    disagreement: float


def outlines(
    photo: Pyramid,
    track_predictions: Mapping[int, TrackPrediction],
    taken: Mask,
    cancel: CancelToken | None,
) -> dict[int, Outline]:
    """None is empty, and none has a pixel of another or of `taken`."""
    ranked = sorted(track_predictions, key=lambda track: -track_predictions[track].score)

    def outline(track: int) -> Outline | None:
        rivals = [track_predictions[other].prediction for other in ranked if other != track]
        prediction = _contested(
            track_predictions[track].prediction, rivals, ranked.index(track), taken
        )
        return (
            None
            if prediction is None
            else _cut(photo, prediction, track_predictions[track].score, cancel)
        )

    found = {}
    for track, cut in zip(ranked, run_all([partial(outline, t) for t in ranked]), strict=True):
        if cut is not None and (mask := cut.mask - taken):
            found[track] = replace(cut, mask=mask)
            taken |= mask
    return found


def _contested(
    prediction: Prediction, rivals: list[Prediction], surer: int, taken: Mask
) -> Prediction | None:
    """Each cell goes to whoever believes in it most. The first `surer` rivals score higher."""
    view, logit = prediction.view, prediction.logit
    own = float(np.count_nonzero(logit > 0))
    for rank, rival in enumerate(rivals):
        if box_iou(view.region, rival.view.region):
            theirs = view.resample(rival.logit, rival.view, OUTSIDE_LOGIT)
            shared = np.count_nonzero((theirs > 0) & (prediction.logit > 0))
            if shared <= (1 - _LEAST_SHARE) * max(own, _cells_of(rival, view)):
                logit = np.minimum(logit, prediction.logit - theirs.clip(0))
            elif rank < surer:  # both mean the same object, which is not to be torn in two
                return None
    if taken:
        logit = np.where(coverage(taken, view) > 0.5, np.float32(OUTSIDE_LOGIT), logit)
    if np.count_nonzero(logit > 0) <= _LEAST_SHARE * own:
        return None
    return replace(prediction, logit=logit)


def _cells_of(prediction: Prediction, view: View) -> float:
    """The believed object's area, in the cells of another view."""
    return float((prediction.logit > 0).sum() * np.prod(prediction.view.cell) / np.prod(view.cell))


def _cut(
    photo: Pyramid, prediction: Prediction, score: float, cancel: CancelToken | None
) -> Outline:
    shape = photo.photo.shape[0], photo.photo.shape[1]
    problem = pixel_problem(photo, Prompt(shape), prediction, _SMOOTHNESS)
    team = ThreadTeam(None, cancel=cancel)
    proposals = full_size_proposals(nested_cuts(problem, _THREE, team), photo, "track", team)
    mask = Mask.from_crop(proposals.levels <= proposals.default, *proposals.region[:2], shape)
    return Outline(mask, score, 1 - proposals.areas[0] / max(proposals.areas[-1], 1))
