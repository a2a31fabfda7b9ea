"""The flow tracker, which matches templates, warps them and refines with the basic networks."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import cv2
import numpy as np

from divseg_engine.core.regions import Region, Shape, grow, region_shape, union
from divseg_engine.core.tasks import CancelToken, check_cancelled, run_all
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.imaging.views import View
from divseg_engine.models.basic.cues import PromptMaps, shape_cues
from divseg_engine.models.basic.inference import refine_outline
from divseg_engine.models.basic.zoom import square_view
from divseg_engine.models.interfaces import Tracker, TrackerFrame, TrackPrediction
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.tracking.flow.appearance import AppearanceModel
from divseg_engine.tracking.flow.object_state import Location, ObjectState
from divseg_engine.tracking.optical_flow import FlowWarp, FrameThumbnail

T = TypeVar("T")


@dataclass(frozen=True)
class FlowTrackerParameters:
    """The tuned numbers for turning a match into a prediction.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The weight of the appearance model's logits.
    appearance_weight: float = 0.6
    # The weight of the shape network's logits.
    network_weight: float = 0.4
    # Its logits are clipped: it knows what objects look like, but not which one is tracked.
    max_network_logit: float = 6.0
    # Cells above this logit are certain enough for simulated strokes.
    stroke_logit: float = 2.5
    # The logit of a cell that belongs to another object.
    taken_logit: float = -4.0
    # A mask with a lower mean vote was background on the last frame, and is a false positive.
    min_flow_vote: float = -0.45
    # An older template that matches worse says nothing about the object's extent.
    useful_similarity: float = 0.2
    # An older template that matches worse lowers the prediction's score.
    good_similarity: float = 0.6
    # The most cells on which the outline is refined.
    outline_cells: int = 192 * 192
    # The logit spread of every cell, before the outline is refined.
    logit_spread: float = 1.5


_PARAMS = FlowTrackerParameters()


class FlowTracker(Tracker):
    name = "flow 1"

    def __init__(self) -> None:
        self._objects: dict[int, ObjectState] = {}

    def predict(
        self, frame: TrackerFrame, sought: Collection[int], cancel: CancelToken | None
    ) -> dict[int, TrackPrediction]:
        self._frame, self._thumbnail = frame, FrameThumbnail(frame.photo)
        self._locations, silhouettes = self._locate_all(sought, cancel)
        before = {self._objects[t].thumbnail for t, x in self._locations.items() if x.is_continuous}
        self._warps = {each: FlowWarp(self._thumbnail.rgb, each.rgb, finest=1) for each in before}

        def predict_one(track: int) -> TrackPrediction | None:
            check_cancelled(cancel)
            # Similar objects that touch can be separated only by their matched silhouettes.
            theirs = Mask.union(
                (silhouettes[other] for other in silhouettes if other != track), frame.shape
            )
            taken = frame.taken | (theirs - silhouettes[track])
            return self._predict_object(self._objects[track], self._locations[track], taken)

        return _for_each(self._locations, predict_one)

    def update(
        self, masks: Mapping[int, Mask], accepted: Collection[int], cancel: CancelToken | None
    ) -> None:
        for track, mask in masks.items():
            state = self._objects.setdefault(track, ObjectState())
            location = self._locations.get(track)
            state.update(self._frame, self._thumbnail, mask, track in accepted, location)

    def forget(self, track: int) -> None:
        self._objects.pop(track, None)

    def _locate_all(
        self, sought: Collection[int], cancel: CancelToken | None
    ) -> tuple[dict[int, Location], dict[int, Mask]]:
        """Return the location and the silhouette of each visible object.

        The best matches are placed first. An object that overlaps them is sought again without
        their pixels.
        """
        frame = self._frame

        def find(track: int) -> Location | None:
            check_cancelled(cancel)
            return self._objects[track].locate(frame, frame.taken)

        found = _for_each(sought, find)
        locations: dict[int, Location] = {}
        silhouettes: dict[int, Mask] = {}
        for track in sorted(found, key=lambda track: -found[track].score):
            location: Location | None = found[track]
            claimed = Mask.union(silhouettes.values(), frame.shape)
            if claimed.touches(found[track].most_reliable.silhouette(frame.shape)):
                location = self._objects[track].locate(frame, frame.taken | claimed)
            if location:
                locations[track] = location
                silhouettes[track] = location.most_reliable.silhouette(frame.shape)
        return locations, silhouettes

    def _predict_object(
        self, state: ObjectState, location: Location, taken: Mask
    ) -> TrackPrediction | None:
        """Return one object's prediction, or None if it is not visible.

        The score is the IoU of the appearance model's mask with the shape network's.
        """
        photo, prompt = self._frame.photo, Prompt(self._frame.shape)
        if (region := _surroundings(location, prompt.shape)) is None:
            return None
        view = square_view(region, prompt.shape)
        vote = self._vote(state, view) if location.is_continuous else None
        by_appearance = AppearanceModel(view, photo.sample(view)).logit(
            location.latest, location.older, vote
        )
        is_taken = view.interpolated(taken) > 0.5
        by_appearance[is_taken] = _PARAMS.taken_logit
        if by_appearance.max() <= 0:
            return None
        cues = shape_cues(photo, prompt, view, _simulated_strokes(by_appearance))
        by_network = run_network("basic", cues[None])[0, 0].clip(
            -_PARAMS.max_network_logit, _PARAMS.max_network_logit
        )
        by_network[is_taken] = _PARAMS.taken_logit
        logit = _PARAMS.appearance_weight * by_appearance + _PARAMS.network_weight * by_network
        if logit.max() <= 0:
            return None
        if vote is not None and vote[logit > 0].mean() < _PARAMS.min_flow_vote:
            return None
        prediction = Prediction(view, logit, np.full(view.shape, _PARAMS.logit_spread, np.float32))
        prediction = refine_outline(
            photo, prompt, prediction.on(outline_view(region, _PARAMS.outline_cells))
        )
        iou = array_iou(by_appearance > 0, by_network > 0)
        return TrackPrediction(
            prediction,
            iou * min(1, 0.7 + 0.3 * location.older.similarity / _PARAMS.good_similarity),
        )

    def _vote(self, state: ObjectState, view: View) -> np.ndarray:
        return self._thumbnail.vote(self._warps[state.thumbnail], state.trajectory.mask, view)


def _for_each(tracks: Collection[int], work: Callable[[int], T | None]) -> dict[int, T]:
    """Run `work` for each track in parallel, and return the results that are not None."""
    results = zip(tracks, run_all([partial(work, track) for track in tracks]), strict=True)
    return {track: result for track, result in results if result is not None}


def _surroundings(location: Location, shape: Shape) -> Region | None:
    """Return the region that the object may cover, or None if that lies outside the frame."""
    older = location.older.box if location.older.similarity > _PARAMS.useful_similarity else None
    box = union(location.latest.box, older) or location.latest.box
    height, width = region_shape(box)
    spare = 0.065 * (height + width) + 2
    region = grow(box, 0.1 * width + spare, 0.1 * height + spare, shape)
    return region if min(region_shape(region)) > 0 else None


def _simulated_strokes(logit: np.ndarray) -> PromptMaps:
    """Return a prompt with strokes along the skeleton of the confident cells."""
    depth = distance_to(logit <= min(_PARAMS.stroke_logit, 0.7 * logit.max()))
    is_ridge = depth >= cv2.dilate(depth, np.ones((5, 5), np.uint8)) - 0.5
    none, zeros = np.zeros(logit.shape, bool), np.zeros(logit.shape, np.float32)
    strokes = is_ridge & (depth >= min(2, depth.max()))
    return PromptMaps(strokes, none, none, none, zeros, zeros, np.tanh(logit / 3))
