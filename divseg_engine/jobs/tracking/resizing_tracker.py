"""Runs a tracker on frames that may differ in size."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from divseg_engine.core.regions import Region, Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.interfaces import Tracker, TrackerFrame, TrackPrediction


class ResizingTracker:
    """Gives a `Tracker` each frame at the size of the first, and scales its predictions back.

    `step` is 1 for tracking forwards, and -1 for backwards.
    """

    def __init__(self, tracker: Tracker, step: int, cancel: CancelToken | None) -> None:
        self._tracker, self._step, self._cancel = tracker, step, cancel
        self._shape: Shape | None = None

    @one_blas_thread()
    def predict(
        self,
        frame: int,
        photo: Pyramid,
        sought: Collection[int],
        given: Mapping[int, Mask],
        taken: Mask | None = None,
    ) -> dict[int, TrackPrediction]:
        """Return predictions for the visible `sought` tracks. See `TrackerFrame` for the masks."""
        check_cancelled(self._cancel)
        own = photo.photo.shape[0], photo.photo.shape[1]
        shape = self._shape = self._shape or own
        if own != shape:
            photo = Pyramid(resize(photo.photo, shape))
        others = self._resized(taken) if taken else Mask(shape)
        inputs = TrackerFrame(photo, frame * self._step, self._all_resized(given), others)
        found = self._tracker.predict(inputs, sought, self._cancel)
        return {track: _scaled_prediction(each, shape, own) for track, each in found.items()}

    @one_blas_thread()
    def update(self, masks: Mapping[int, Mask], accepted: Collection[int] = ()) -> None:
        self._tracker.update(self._all_resized(masks), accepted, self._cancel)

    def add_known_masks(
        self, frame: int, photo: Pyramid, masks: Mapping[int, Mask], accepted: bool
    ) -> None:
        """Put a frame's masks in the tracker's memory, and search for nothing."""
        self.predict(frame, photo, (), masks)
        self.update(masks, masks if accepted else ())

    def forget(self, track: int) -> None:
        self._tracker.forget(track)

    def _all_resized(self, masks: Mapping[int, Mask]) -> dict[int, Mask]:
        return {track: self._resized(mask) for track, mask in masks.items()}

    def _resized(self, mask: Mask) -> Mask:
        """Return the mask at the tracker's size. One that would vanish is replaced by its box."""
        shape = self._shape
        if shape is None or mask.shape == shape:
            return mask
        return mask.resized(shape) or Mask.from_box(_scaled(mask.box, mask.shape, shape), shape)


def _scaled_prediction(found: TrackPrediction, old: Shape, new: Shape) -> TrackPrediction:
    view = found.prediction.view
    scaled_view = View(_scaled(view.region, old, new), view.shape)
    return replace(found, prediction=replace(found.prediction, view=scaled_view))


def _scaled(region: Region, old: Shape, new: Shape) -> Region:
    """Return the region in a frame of another size. It keeps at least one pixel."""
    sides = np.array(new[::-1])
    start, end = np.rint(np.reshape(region, (2, 2)) * sides / old[::-1]).astype(int)
    start = np.minimum(start, sides - 1)
    x0, y0, x1, y1 = np.concatenate([start, np.maximum(end, start + 1)]).tolist()
    return x0, y0, x1, y1
