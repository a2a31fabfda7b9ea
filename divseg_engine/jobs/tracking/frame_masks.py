"""From the predictions for several objects on one frame to masks that do not overlap."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from divseg_engine.core.regions import Shape, region_shape
from divseg_engine.core.tasks import CancelToken, ThreadTeam, run_all
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.models.prediction import OUTSIDE_LOGIT, Prediction
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.cuts import nested_cuts
from divseg_engine.segment.energy import pixel_problem
from divseg_engine.segment.finding import Found
from divseg_engine.segment.options import DEFAULT_POWER, Diversity
from divseg_engine.segment.proposals import full_size_proposals

# The draft, and the tighter and the looser mask between which its disagreement is measured.
_THREE_PROPOSALS = Diversity(3, "hamming", DEFAULT_POWER, None, 1.0)


@dataclass(frozen=True)
class TrackMaskParameters:
    """How a tracker's prediction becomes a mask. The values were chosen by hand."""

    # The weight of the energy's pairwise term.
    smoothness: float = 3.0
    # The share of a prediction that no other object may claim. With less, the track has drifted
    # onto that object.
    min_exclusive_share: float = 0.15


_PARAMS = TrackMaskParameters()


def masks_from_predictions(
    photo: Pyramid,
    predictions: Mapping[int, TrackPrediction],
    taken: Mask,
    cancel: CancelToken | None,
) -> dict[int, Found]:
    """Return masks by track. None of them is empty, or overlaps another or `taken`.

    Each prediction goes through the same energy as a stroke's. Pixels that two masks still share
    after that go to the one with the higher score.
    """
    ranked = sorted(predictions, key=lambda track: -predictions[track].score)

    def segment(track: int) -> Found | None:
        own = predictions[track]
        others = [predictions[other].prediction for other in ranked if other != track]
        prediction = _suppress_overlaps(own.prediction, others, ranked.index(track), taken)
        return None if prediction is None else _graph_cut(photo, prediction, own.score, cancel)

    found = {}
    for track, cut in zip(ranked, run_all([partial(segment, t) for t in ranked]), strict=True):
        if cut is not None and (mask := cut.runs - taken):
            found[track] = replace(cut, runs=mask)
            taken |= mask
    return found


def thresholded_mask(prediction: Prediction, shape: Shape) -> Mask:
    """Return the mask of positive logits. It needs no cut, and is enough to identify an object."""
    region = prediction.view.region
    return Mask.from_crop(resize(prediction.logit, region_shape(region)) > 0, *region[:2], shape)


def _suppress_overlaps(
    prediction: Prediction, others: list[Prediction], rank: int, taken: Mask
) -> Prediction | None:
    """Leave each cell to the object with the highest logit. Return None if too little remains.

    The first `rank` of the `others` have a higher score than `prediction`. Two predictions that
    nearly coincide show one object, which is not divided but goes whole to the higher score.
    """
    view, logit = prediction.view, prediction.logit
    area = float(np.count_nonzero(logit > 0))
    for index, other in enumerate(others):
        if box_iou(view.region, other.view.region):
            theirs = view.resample(other.logit, other.view, OUTSIDE_LOGIT)
            shared = np.count_nonzero((theirs > 0) & (prediction.logit > 0))
            if shared <= (1 - _PARAMS.min_exclusive_share) * max(area, _area_in(other, view)):
                logit = np.minimum(logit, prediction.logit - theirs.clip(0))
            elif index < rank:
                return None
    if taken:
        logit = np.where(view.interpolated(taken) > 0.5, np.float32(OUTSIDE_LOGIT), logit)
    if np.count_nonzero(logit > 0) <= _PARAMS.min_exclusive_share * area:
        return None
    return replace(prediction, logit=logit)


def _area_in(prediction: Prediction, view: View) -> float:
    """Return the predicted object's area, counted in the cells of another view."""
    return float((prediction.logit > 0).sum() * np.prod(prediction.view.cell) / np.prod(view.cell))


def _graph_cut(
    photo: Pyramid, prediction: Prediction, score: float, cancel: CancelToken | None
) -> Found:
    shape = photo.photo.shape[0], photo.photo.shape[1]
    problem = pixel_problem(photo, Prompt(shape), prediction, _PARAMS.smoothness)
    team = ThreadTeam(None, cancel=cancel)
    cuts = nested_cuts(problem, _THREE_PROPOSALS, team)
    return Found.of(full_size_proposals(cuts, photo, "track", team), score)
