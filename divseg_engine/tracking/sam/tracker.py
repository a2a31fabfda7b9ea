"""Tracks objects with SAM's memory. One pass of the encoder serves all objects of a frame.

The features are not cached, since a long clip would evict everything else.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, crop, region_shape, whole
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.probabilities import sigmoid
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.interfaces import Tracker, TrackerFrame, TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.sam.decoder import OUTSIDE, Decoder, cells_of
from divseg_engine.models.sam.encoder import CELL, Embedding, corner_of, encode
from divseg_engine.models.sam.memory import best_mask_index, memory_networks
from divseg_engine.tracking.optical_flow import FrameThumbnail
from divseg_engine.tracking.sam.false_positives import is_false_positive
from divseg_engine.tracking.sam.identity_switches import IdentityResolver
from divseg_engine.tracking.sam.memory_bank import MemoryBank, MemoryFrame
from divseg_engine.tracking.sam.search_region import (
    memory_region_of,
    search_region_of,
    view_of,
    window_of,
)
from divseg_engine.tracking.trajectory import centroid


@dataclass(frozen=True)
class SamTrackerParameters:
    """The tuned numbers for turning SAM's output into a prediction.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The logit spread of every cell, before the gain.
    logit_spread: float = 2.0
    # A factor on the logits, because the Potts terms would smooth away legs and spokes.
    gain: float = 3.0
    # Not even a loose proposal takes a pixel with a lower logit.
    min_logit: float = -6.0
    # With a lower score, the object is also sought in a wider area.
    min_score: float = 0.5
    # SAM's own soft mask goes into the memory if it has this IoU with the final mask.
    soft_mask_iou: float = 0.9


_PARAMS = SamTrackerParameters()


class _EncodedView:
    """A view of a frame, with its embedding."""

    def __init__(
        self, photo: Pyramid, view: View, weights: Path, cancel: CancelToken | None
    ) -> None:
        self.view = view
        pixels = crop(photo.photo, view.region)
        self._embedding = encode(pixels, weights, cancel, view.shape)

    def within(self, window: Region) -> tuple[Embedding, np.ndarray]:
        """Return the embedding of a window, and the (cells, 2) positions of its cells."""
        maps = (
            np.ascontiguousarray(crop(plane, _scaled(window, 2**level)))
            for level, plane in enumerate(self._embedding)
        )
        return Embedding(*maps), cells_of(window) + corner_of(self.view.shape)

    def finer(self, times: int) -> View:
        return View(self.view.region, (times * self.view.shape[0], times * self.view.shape[1]))


@dataclass(frozen=True, eq=False)
class _WindowOutput:
    encoded: _EncodedView
    window: Region
    logit: np.ndarray  # of the window, at four times the embedding's resolution
    pointer: np.ndarray
    score: float

    def is_final(self, shape: Shape) -> bool:
        """Return whether a wider search is unlikely to do better."""
        view, inside = self.encoded.view, self.logit > 0
        is_open = np.not_equal(self.window, whole(view.shape))
        is_open |= np.not_equal(view.region, whole(shape))
        edges = inside[:, 0], inside[0], inside[:, -1], inside[-1]
        is_cut = any(edge.any() for edge, beyond in zip(edges, is_open, strict=True) if beyond)
        return not is_open.any() or (self.score >= _PARAMS.min_score and not is_cut)

    def to_prediction(self) -> TrackPrediction:
        fine = self.encoded.finer(4)
        logit = np.full(fine.shape, OUTSIDE, np.float32)
        crop(logit, _scaled(self.window, 4))[:] = self.logit
        possible = cv2.dilate((logit > _PARAMS.min_logit).view(np.uint8), np.ones((5, 5), np.uint8))
        view = View.working(fine.region_of(possible) or fine.region)
        logit_spread = np.full(view.shape, _PARAMS.gain * _PARAMS.logit_spread, np.float32)
        return TrackPrediction(
            Prediction(view, view.resample(_PARAMS.gain * logit, fine), logit_spread), self.score
        )


class SamTracker(Tracker):
    name = "sam 1"

    def __init__(self, weights: Path) -> None:
        self._weights = weights
        self._objects: dict[int, MemoryBank] = {}
        self._last_thumbnails: dict[int, FrameThumbnail] = {}
        self._resolver = IdentityResolver()

    def predict(
        self, frame: TrackerFrame, sought: Collection[int], cancel: CancelToken | None
    ) -> dict[int, TrackPrediction]:
        """Seek each object near its trajectory, then on the whole view, then on the whole frame."""
        trajectories = {track: self._objects[track].trajectory for track in sought}
        search_regions = {
            track: search_region_of(trajectory, frame.time, frame.shape)
            for track, trajectory in trajectories.items()
        }
        given = frame.given.values()
        regions = [
            *search_regions.values(),
            *(memory_region_of(mask.box, frame.shape) for mask in given),
        ]
        areas = [*(x.usual_area for x in trajectories.values()), *(mask.area for mask in given)]
        smallest = math.sqrt(min(areas))
        view = view_of(regions, smallest, frame.shape)
        self._frame, self._encoded = frame, _EncodedView(frame.photo, view, self._weights, cancel)
        self._thumbnail = FrameThumbnail(frame.photo)
        self._outputs: dict[int, _WindowOutput] = {}
        track_predictions = {}
        wide = self._encoded if view.region == whole(frame.shape) else None
        for track in sought:
            window = window_of(view, search_regions[track])
            output = self._decode(track, self._encoded, window, cancel)
            if not output.is_final(frame.shape) and window != whole(view.shape):
                output = self._decode(track, self._encoded, whole(view.shape), cancel)
            if not output.is_final(frame.shape):
                everything = view_of([whole(frame.shape)], smallest, frame.shape)
                wide = wide or _EncodedView(frame.photo, everything, self._weights, cancel)
                other = self._decode(track, wide, whole(wide.view.shape), cancel)
                output = other if other.score >= min(output.score, _PARAMS.min_score) else output
            if output.score:
                found, then = output.to_prediction(), self._last_thumbnails[track]
                if not is_false_positive(
                    found, trajectories[track], frame.time, self._thumbnail, then
                ):
                    self._outputs[track], track_predictions[track] = output, found
        return self._resolver.resolve(track_predictions, trajectories, frame.time)

    def update(
        self, masks: Mapping[int, Mask], accepted: Collection[int], cancel: CancelToken | None
    ) -> None:
        for track, mask in masks.items():
            check_cancelled(cancel)
            memory_frame = self._memory_frame(mask, self._outputs.get(track), track in accepted)
            self._objects.setdefault(track, MemoryBank()).add(memory_frame, mask, track in accepted)
            self._last_thumbnails[track] = self._thumbnail

    def forget(self, track: int) -> None:
        self._objects.pop(track, None)
        self._last_thumbnails.pop(track, None)

    def _decode(
        self, track: int, encoded: _EncodedView, window: Region, cancel: CancelToken | None
    ) -> _WindowOutput:
        bank, (embedding, positions) = self._objects[track], encoded.within(window)
        trajectory, time, centre = bank.trajectory, self._frame.time, None
        # The other object may now be where this one was, so the memory is moved to the expected
        # position.
        if self._resolver.was_confused(track, time):
            centre = trajectory.centre + trajectory.shift(time)
        frames, pointers = bank.frames(encoded.view, centre), bank.pointers(time)
        networks = memory_networks(self._weights)
        coarse = networks.attend(embedding.coarse, positions, frames, pointers, cancel)
        masks = Decoder(embedding._replace(coarse=coarse), self._weights, positions).decode([], [])
        best = best_mask_index(masks)
        is_there = masks.object_score > 0 and masks.logits[best].max() > 0
        score = float(masks.ious[best]) / (1 + math.exp(-masks.object_score)) if is_there else 0.0
        return _WindowOutput(encoded, window, masks.logits[best], networks.pointer(masks), score)

    def _memory_frame(
        self, mask: Mask, output: _WindowOutput | None, accepted: bool
    ) -> MemoryFrame:
        """Encode a mask for the memory. An accepted frame keeps the whole view, as context."""
        encoded = output.encoded if output else self._encoded
        networks = memory_networks(self._weights)
        view = encoded.view
        window = (
            whole(view.shape)
            if accepted
            else window_of(view, memory_region_of(mask.box, mask.shape))
        )
        embedding, positions = encoded.within(window)
        probabilities = _mask_probabilities(mask, encoded, output)
        probabilities = np.ascontiguousarray(crop(probabilities, _scaled(window, CELL)))
        pointer = output.pointer if output else None
        # The decoder often finds no object in a given mask, so only accepted frames get this
        # pointer.
        if accepted:
            pointer = networks.pointer_for_mask(probabilities, embedding, positions)
        centre = centroid(mask)
        return MemoryFrame(
            networks.tokens(embedding.coarse, probabilities),
            resize(probabilities, region_shape(window)),
            pointer,
            self._frame.time,
            centre,
            (centre - view.region[:2]) / view.cell - window[:2],
        )


def _mask_probabilities(
    mask: Mask, encoded: _EncodedView, output: _WindowOutput | None
) -> np.ndarray:
    """Return the mask at the encoder's input size: SAM's soft mask, unless that was overruled."""
    pixels = encoded.finer(CELL)
    probabilities = (pixels.interpolated(mask) >= 0.5).astype(np.float32)
    if output:
        final = crop(probabilities, _scaled(output.window, CELL))
        logit = resize(output.logit, final.shape)
        if array_iou(final > 0, logit > 0, if_empty=1) >= _PARAMS.soft_mask_iou:
            final[:] = sigmoid(logit)
    return probabilities


def _scaled(window: Region, factor: int) -> Region:
    x0, y0, x1, y1 = window
    return x0 * factor, y0 * factor, x1 * factor, y1 * factor
