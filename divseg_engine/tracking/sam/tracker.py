"""Follows objects with SAM's memory. One pass of the encoder serves all objects of a frame.

Its features never go to the cache, which a long clip would empty of all else.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.masks.mask import Mask
from divseg_engine.models.interfaces import Tracker, TrackerFrame, TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.sam.decoder import OUTSIDE, Decoder, cells_of
from divseg_engine.models.sam.encoder import CELL, Embedding, corner_of, encode
from divseg_engine.models.sam.memory import best_of, memory_networks
from divseg_engine.regions import Region, Shape, crop, region_shape, whole
from divseg_engine.tasks import CancelToken, check_cancelled
from divseg_engine.tracking.geometry import centroid, coverage
from divseg_engine.tracking.optical_flow import Overview
from divseg_engine.tracking.sam.false_positives import is_mirage
from divseg_engine.tracking.sam.identity_switches import Lookalikes
from divseg_engine.tracking.sam.memory_bank import Imprint, Remembered
from divseg_engine.tracking.sam.search_region import around, reach_of, view_of, window_of

_LOGIT_SPREAD = 2.0  # logits
_FIRMNESS = 3.0  # factor of the prediction, or the Potts terms would smooth away legs and spokes
_POSSIBLE = -6.0  # logit, below which not even a loose proposal takes a pixel
_UNSURE = 0.5  # score, below which the object is looked for further off too
_KEPT_SHARE = 0.9  # IoU of SAM's mask with the final one, from which SAM's own is remembered


class _Shot:
    """A view of a frame, as the encoder saw it."""

    def __init__(
        self, photo: Pyramid, view: View, weights: Path, cancel: CancelToken | None
    ) -> None:
        self.view = view
        pixels = crop(photo.photo, view.region)
        self._embedding = encode(pixels, weights, cancel, view.shape)

    def within(self, window: Region) -> tuple[Embedding, np.ndarray]:
        """A window's features, and its cells' places."""
        maps = (
            np.ascontiguousarray(crop(plane, _times(window, 2**level)))
            for level, plane in enumerate(self._embedding)
        )
        return Embedding(*maps), cells_of(window) + corner_of(self.view.shape)

    def finer(self, times: int) -> View:
        return View(self.view.region, (times * self.view.shape[0], times * self.view.shape[1]))


@dataclass(frozen=True, eq=False)
class _Answer:
    shot: _Shot
    window: Region
    logit: np.ndarray  # of the window, four times as fine
    pointer: np.ndarray
    score: float

    def is_final(self, shape: Shape) -> bool:
        """Whether a wider look could not be expected to do better."""
        view, inside = self.shot.view, self.logit > 0
        is_open = np.not_equal(self.window, whole(view.shape))
        is_open |= np.not_equal(view.region, whole(shape))
        edges = inside[:, 0], inside[0], inside[:, -1], inside[-1]
        is_cut = any(edge.any() for edge, beyond in zip(edges, is_open, strict=True) if beyond)
        return not is_open.any() or (self.score >= _UNSURE and not is_cut)

    def track_prediction(self) -> TrackPrediction:
        fine = self.shot.finer(4)
        logit = np.full(fine.shape, OUTSIDE, np.float32)
        crop(logit, _times(self.window, 4))[:] = self.logit
        possible = cv2.dilate((logit > _POSSIBLE).view(np.uint8), np.ones((5, 5), np.uint8))
        view = View.working(fine.region_of(possible) or fine.region)
        logit_spread = np.full(view.shape, _FIRMNESS * _LOGIT_SPREAD, np.float32)
        return TrackPrediction(
            Prediction(view, view.resample(_FIRMNESS * logit, fine), logit_spread), self.score
        )


class SamTracker(Tracker):
    name = "sam 1"

    def __init__(self, weights: Path) -> None:
        self._weights = weights
        self._objects: dict[int, Remembered] = {}
        self._last_seen: dict[int, Overview] = {}
        self._lookalikes = Lookalikes()

    def predict(
        self, frame: TrackerFrame, sought: Collection[int], cancel: CancelToken | None
    ) -> dict[int, TrackPrediction]:
        """Near each object first, then on all of the view, and then on the whole frame."""
        trajectories = {track: self._objects[track].trajectory for track in sought}
        reaches = {
            track: reach_of(trajectories[track], frame.time, frame.shape) for track in sought
        }
        regions = [*reaches.values(), *(around(m.box, frame.shape) for m in frame.given.values())]
        areas = [
            *(c.usual_area for c in trajectories.values()),
            *(m.area for m in frame.given.values()),
        ]
        smallest = math.sqrt(min(areas))
        view = view_of(regions, smallest, frame.shape)
        self._frame, self._shot = frame, _Shot(frame.photo, view, self._weights, cancel)
        self._overview = Overview(frame.photo)
        self._answers: dict[int, _Answer] = {}
        track_predictions = {}
        wide = self._shot if view.region == whole(frame.shape) else None
        for track in sought:
            window = window_of(view, reaches[track])
            answer = self._ask(track, self._shot, window, cancel)
            if not answer.is_final(frame.shape) and window != whole(view.shape):
                answer = self._ask(track, self._shot, whole(view.shape), cancel)
            if not answer.is_final(frame.shape):
                everything = view_of([whole(frame.shape)], smallest, frame.shape)
                wide = wide or _Shot(frame.photo, everything, self._weights, cancel)
                other = self._ask(track, wide, whole(wide.view.shape), cancel)
                answer = other if other.score >= min(answer.score, _UNSURE) else answer
            if answer.score:
                found, then = answer.track_prediction(), self._last_seen[track]
                if not is_mirage(found, trajectories[track], frame.time, self._overview, then):
                    self._answers[track], track_predictions[track] = answer, found
        return self._lookalikes.told_apart(track_predictions, trajectories, frame.time)

    def update(
        self, masks: Mapping[int, Mask], accepted: Collection[int], cancel: CancelToken | None
    ) -> None:
        for track, mask in masks.items():
            check_cancelled(cancel)
            imprint = self._imprint(mask, self._answers.get(track), track in accepted)
            self._objects.setdefault(track, Remembered()).add(imprint, mask, track in accepted)
            self._last_seen[track] = self._overview

    def forget(self, track: int) -> None:
        self._objects.pop(track, None)
        self._last_seen.pop(track, None)

    def _ask(self, track: int, shot: _Shot, window: Region, cancel: CancelToken | None) -> _Answer:
        remembered, (embedding, places) = self._objects[track], shot.within(window)
        trajectory, time, centre = remembered.trajectory, self._frame.time, None
        if self._lookalikes.was_confused(track, time):  # its double may be where it once was
            centre = trajectory.centre + trajectory.shift(time)
        frames, pointers = remembered.frames(shot.view, centre), remembered.pointers(time)
        networks = memory_networks(self._weights)
        coarse = networks.recall(embedding.coarse, places, frames, pointers, cancel)
        masks = Decoder(embedding._replace(coarse=coarse), self._weights, places).decode([], [])
        best = best_of(masks)
        is_there = masks.object_score > 0 and masks.logits[best].max() > 0
        score = float(masks.ious[best]) / (1 + math.exp(-masks.object_score)) if is_there else 0.0
        return _Answer(shot, window, masks.logits[best], networks.pointer(masks), score)

    def _imprint(self, mask: Mask, answer: _Answer | None, accepted: bool) -> Imprint:
        """An accepted frame is remembered with all its surroundings, to tell the object from."""
        shot, networks = answer.shot if answer else self._shot, memory_networks(self._weights)
        view = shot.view
        window = whole(view.shape) if accepted else window_of(view, around(mask.box, mask.shape))
        embedding, places = shot.within(window)
        chances = _chances(mask, shot, answer)
        chances = np.ascontiguousarray(crop(chances, _times(window, CELL)))
        pointer = answer.pointer if answer else None
        # The decoder often denies a mask that it is handed, which only an accepted frame outweighs.
        if accepted:
            pointer = networks.pointer_to(chances, embedding, places)
        centre = centroid(mask)
        return Imprint(
            networks.tokens(embedding.coarse, chances),
            resize(chances, region_shape(window)),
            pointer,
            self._frame.time,
            centre,
            (centre - view.region[:2]) / view.cell - window[:2],
        )


def _chances(mask: Mask, shot: _Shot, answer: _Answer | None) -> np.ndarray:
    """For each pixel that the encoder saw. SAM's own soft mask, unless it was overruled."""
    pixels = shot.finer(CELL)
    chances = (coverage(mask, pixels) >= 0.5).astype(np.float32)
    if answer:
        final = crop(chances, _times(answer.window, CELL))
        logit = resize(answer.logit, final.shape)
        ours, theirs = final > 0, logit > 0
        if np.count_nonzero(ours & theirs) >= _KEPT_SHARE * np.count_nonzero(ours | theirs):
            final[:] = 0.5 + 0.5 * np.tanh(logit / 2)
    return chances


def _times(window: Region, factor: int) -> Region:
    x0, y0, x1, y1 = window
    return x0 * factor, y0 * factor, x1 * factor, y1 * factor
