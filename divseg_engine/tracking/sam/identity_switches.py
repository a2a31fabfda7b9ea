"""Tells apart by their motion two objects that SAM takes for one another.

It knows where each was, but not where it was heading, so look-alikes that cross would bounce off
each other. It is overruled only once it has given two objects of like size the same pixels.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.masks.morphology import distance_to
from divseg_engine.models.interfaces import TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.regions import overlap, union
from divseg_engine.tracking.geometry import Trajectory, centroid, coverage

_LIKE_SIZE = 2.0  # ratio of two areas, at most
_CONFUSED = 0.5  # share of the smaller mask that the other has too
_WARY_FOR = 3  # frames after that, in which the two may come out exchanged
_CLEARLY_NEARER = 0.5  # ratio of distances from the expected outlines
_SLACK = 0.05  # of its size, by which the one in front may be off its expected place
_LEAST_SHARE = 0.1  # of its usual area, below which the one behind counts as hidden
_TRUST = 0.6  # factor of the scores, so that a person is sent to look


class Lookalikes:
    def __init__(self) -> None:
        self._confused_at: dict[frozenset[int], int] = {}

    def was_confused(self, track: int, time: int) -> bool:
        """Whether it was lately taken for another."""
        return any(
            track in pair and time - at <= _WARY_FOR for pair, at in self._confused_at.items()
        )

    def told_apart(
        self,
        track_predictions: Mapping[int, TrackPrediction],
        trajectories: Mapping[int, Trajectory],
        time: int,
    ) -> dict[int, TrackPrediction]:
        found = dict(track_predictions)

        def prominence(track: int) -> tuple[bool, float]:
            trajectory = trajectories[track]
            return trajectory.is_whole and not trajectory.is_lost(time), track_predictions[
                track
            ].score

        for front, back in combinations(sorted(found, key=prominence, reverse=True), 2):
            areas = sorted(trajectories[track].usual_area for track in (front, back))
            if front in found and back in found and areas[1] <= _LIKE_SIZE * areas[0]:
                self._settle(found, (front, back), trajectories, time)
        return found

    def _settle(
        self,
        found: dict[int, TrackPrediction],
        pair: tuple[int, int],
        trajectories: Mapping[int, Trajectory],
        time: int,
    ) -> None:
        one, other = (found[track].prediction.view.region for track in pair)
        is_wary = time - self._confused_at.get(frozenset(pair), -np.inf) <= _WARY_FOR
        if not (is_wary or overlap(one, other)):
            return
        view = View.working(union(one, other) or one)
        predictions = [found[track].prediction.on(view) for track in pair]
        masks = [prediction.logit > 0 for prediction in predictions]
        least = min(np.count_nonzero(mask) for mask in masks)
        is_confused = np.count_nonzero(masks[0] & masks[1]) > _CONFUSED * least
        if not least or not (is_confused or is_wary):
            return
        offs = [_off_course(trajectories[track], time, view) for track in pair]
        if is_confused:
            self._confused_at[frozenset(pair)] = time
            is_front = offs[0] <= offs[1] + _SLACK * trajectories[pair[0]].size
            either = np.maximum(*(prediction.logit for prediction in predictions))
            logit_spread = np.maximum(*(prediction.logit_spread for prediction in predictions))
            for track, own in zip(pair, (is_front, ~is_front), strict=True):
                logit, score = np.where(own, either, -np.abs(either)), found.pop(track).score
                area = np.count_nonzero(logit > 0) * np.prod(view.cell)
                if area >= _LEAST_SHARE * trajectories[track].usual_area:
                    found[track] = TrackPrediction(
                        Prediction(view, logit, logit_spread), _TRUST * score
                    )
            return
        kept, exchanged = (
            sum(off[mask].mean() for off, mask in zip(offs, order, strict=True))
            for order in (masks, masks[::-1])
        )
        if exchanged < _CLEARLY_NEARER * kept:
            others = [replace(found[track], score=_TRUST * found[track].score) for track in pair]
            found.update(zip(pair, others[::-1], strict=True))


def _off_course(trajectory: Trajectory, time: int, view: View) -> np.ndarray:
    """Each cell's distance in pixels from the object, had it kept its shape and its speed."""
    then = View.working(trajectory.whole.box)
    move = np.rint(trajectory.centre + trajectory.shift(time) - centroid(trajectory.whole)).astype(
        int
    )
    x0, y0, x1, y1 = (np.reshape(then.region, (2, 2)) + move).ravel().tolist()
    inside = view.resample(coverage(trajectory.whole, then), View((x0, y0, x1, y1), then.shape), 0)
    return distance_to(inside > 0.5).clip(max=sum(view.shape)) * max(view.cell)
