"""Prevents identity switches between similar objects, by their motion.

SAM knows where each object was, but not its velocity, so similar objects that cross would swap
tracks. SAM is overruled only after it has given the same pixels to two objects of similar size.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from divseg_engine.core.regions import union
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import View
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.tracking.trajectory import Trajectory, centroid


@dataclass(frozen=True)
class IdentityParameters:
    """The tuned numbers for resolving confused objects.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # Objects whose areas differ by more are never treated as confused.
    max_area_ratio: float = 2.0
    # Two objects are confused if they share more than this part of the smaller mask.
    confused_overlap: float = 0.5
    # For this many frames afterwards, their tracks may be swapped.
    watch_frames: int = 3
    # They are swapped if that multiplies the distance from the expected masks by less than this.
    swap_ratio: float = 0.5
    # The object in front may be this share of its size away from its expected mask.
    front_tolerance: float = 0.05
    # An object that keeps less of its usual area counts as occluded.
    min_visible_share: float = 0.1
    # This lowers the scores of overruled objects, so that a person reviews them.
    score_factor: float = 0.6


_PARAMS = IdentityParameters()


class IdentityResolver:
    def __init__(self) -> None:
        self._confused_at: dict[frozenset[int], int] = {}

    def was_confused(self, track: int, time: int) -> bool:
        """Return whether the object was recently confused with another."""
        return any(
            track in pair and time - at <= _PARAMS.watch_frames
            for pair, at in self._confused_at.items()
        )

    def resolve(
        self,
        track_predictions: Mapping[int, TrackPrediction],
        trajectories: Mapping[int, Trajectory],
        time: int,
    ) -> dict[int, TrackPrediction]:
        """Return the predictions, with shared pixels divided and swapped tracks restored."""
        found = dict(track_predictions)

        def priority(track: int) -> tuple[bool, float]:
            trajectory = trajectories[track]
            is_in_view = trajectory.is_fully_visible and not trajectory.is_lost(time)
            return is_in_view, track_predictions[track].score

        for front, back in combinations(sorted(found, key=priority, reverse=True), 2):
            areas = sorted(trajectories[track].usual_area for track in (front, back))
            if front in found and back in found and areas[1] <= _PARAMS.max_area_ratio * areas[0]:
                self._resolve_pair(found, (front, back), trajectories, time)
        return found

    def _resolve_pair(
        self,
        found: dict[int, TrackPrediction],
        pair: tuple[int, int],
        trajectories: Mapping[int, Trajectory],
        time: int,
    ) -> None:
        """Correct two objects in `found`, in place. The first of the pair is in front.

        Shared pixels go to the object whose expected mask is nearer.
        """
        one, other = (found[track].prediction.view.region for track in pair)
        confused_at = self._confused_at.get(frozenset(pair), -np.inf)
        was_confused = time - confused_at <= _PARAMS.watch_frames
        if not (was_confused or box_iou(one, other)):
            return
        view = View.working(union(one, other) or one)
        predictions = [found[track].prediction.on(view) for track in pair]
        masks = [prediction.logit > 0 for prediction in predictions]
        smaller_area = min(np.count_nonzero(mask) for mask in masks)
        shared_area = np.count_nonzero(masks[0] & masks[1])
        is_confused = shared_area > _PARAMS.confused_overlap * smaller_area
        if not smaller_area or not (is_confused or was_confused):
            return
        distances = [_distance_from_expected(trajectories[track], time, view) for track in pair]
        if is_confused:
            self._confused_at[frozenset(pair)] = time
            tolerance = _PARAMS.front_tolerance * trajectories[pair[0]].size
            is_front = distances[0] <= distances[1] + tolerance
            either = np.maximum(*(prediction.logit for prediction in predictions))
            logit_spread = np.maximum(*(prediction.logit_spread for prediction in predictions))
            for track, own in zip(pair, (is_front, ~is_front), strict=True):
                logit, score = np.where(own, either, -np.abs(either)), found.pop(track).score
                area = np.count_nonzero(logit > 0) * np.prod(view.cell)
                if area >= _PARAMS.min_visible_share * trajectories[track].usual_area:
                    found[track] = TrackPrediction(
                        Prediction(view, logit, logit_spread), _PARAMS.score_factor * score
                    )
            return
        kept, exchanged = (
            sum(distance[mask].mean() for distance, mask in zip(distances, order, strict=True))
            for order in (masks, masks[::-1])
        )
        if exchanged < _PARAMS.swap_ratio * kept:
            others = [
                replace(found[track], score=_PARAMS.score_factor * found[track].score)
                for track in pair
            ]
            found.update(zip(pair, others[::-1], strict=True))


def _distance_from_expected(trajectory: Trajectory, time: int, view: View) -> np.ndarray:
    """Return each cell's distance in pixels from the object, had it kept its shape and velocity."""
    mask = trajectory.last_full_mask
    then = View.working(mask.box)
    move = np.rint(trajectory.centre + trajectory.shift(time) - centroid(mask)).astype(int)
    x0, y0, x1, y1 = (np.reshape(then.region, (2, 2)) + move).ravel().tolist()
    inside = view.resample(then.interpolated(mask), View((x0, y0, x1, y1), then.shape), 0)
    return distance_to(inside > 0.5).clip(max=sum(view.shape)) * max(view.cell)
