"""A tracker at work on a clip's frames, whatever their sizes."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from divseg_engine.core.regions import Region, Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.interfaces import Tracker, TrackerFrame, TrackPrediction


class Follower:
    """Shows the tracker each frame at the size of the first, and answers at the frame's own."""

    def __init__(self, tracker: Tracker, step: int, cancel: CancelToken | None) -> None:
        self.tracker = tracker
        self._step, self._cancel = step, cancel
        self._shape: Shape | None = None

    @one_blas_thread()
    def look(
        self,
        place: int,
        photo: Pyramid,
        sought: Collection[int],
        given: Mapping[int, Mask],
        taken: Mask | None = None,
    ) -> dict[int, TrackPrediction]:
        check_cancelled(self._cancel)
        own = photo.photo.shape[0], photo.photo.shape[1]
        shape = self._shape = self._shape or own
        if own != shape:
            photo = Pyramid(resize(photo.photo, shape))
        others = self._fitted(taken) if taken else Mask(shape)
        frame = TrackerFrame(photo, place * self._step, self._all_fitted(given), others)
        track_predictions = self.tracker.predict(frame, sought, self._cancel)
        return {track: _stretched(found, shape, own) for track, found in track_predictions.items()}

    @one_blas_thread()
    def learn(self, masks: Mapping[int, Mask], accepted: Collection[int] = ()) -> None:
        self.tracker.update(self._all_fitted(masks), accepted, self._cancel)

    def show(self, place: int, photo: Pyramid, masks: Mapping[int, Mask], accepted: bool) -> None:
        """Have it learn masks that are known."""
        self.look(place, photo, (), masks)
        self.learn(masks, masks if accepted else ())

    def _all_fitted(self, masks: Mapping[int, Mask]) -> dict[int, Mask]:
        return {track: self._fitted(mask) for track, mask in masks.items()}

    def _fitted(self, mask: Mask) -> Mask:
        shape = self._shape
        if shape is None or mask.shape == shape:
            return mask
        return mask.resized(shape) or Mask.from_box(_scaled(mask.box, mask.shape, shape), shape)


def _stretched(track_prediction: TrackPrediction, old: Shape, new: Shape) -> TrackPrediction:
    view = track_prediction.prediction.view
    prediction = replace(
        track_prediction.prediction, view=View(_scaled(view.region, old, new), view.shape)
    )
    return replace(track_prediction, prediction=prediction)


def _scaled(region: Region, old: Shape, new: Shape) -> Region:
    sides = np.array(new[::-1])
    start, end = np.rint(np.reshape(region, (2, 2)) * sides / old[::-1]).astype(int)
    start = np.minimum(start, sides - 1)
    x0, y0, x1, y1 = np.concatenate([start, np.maximum(end, start + 1)]).tolist()
    return x0, y0, x1, y1
