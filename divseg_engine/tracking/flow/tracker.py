"""Finds each object by its glimpses, bends them to fit, and lets the basic networks judge."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import TypeVar

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.morphology import distance_to
from divseg_engine.models.basic.cues import Marks, shape_cues
from divseg_engine.models.basic.inference import with_fine_outline
from divseg_engine.models.basic.zoom import framed
from divseg_engine.models.interfaces import Tracker, TrackerFrame, TrackPrediction
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.runtime import run_network
from divseg_engine.regions import Region, Shape, grow, region_shape, union
from divseg_engine.tasks import CancelToken, check_cancelled, run_all
from divseg_engine.tracking.flow.appearance import Comparison
from divseg_engine.tracking.flow.object_state import Followed, Whereabouts
from divseg_engine.tracking.geometry import coverage
from divseg_engine.tracking.optical_flow import Overview, Warp

T = TypeVar("T")

_CUES_SAY, _NETWORK_SAY = 0.6, 0.4
_NETWORK_LIMIT = 6.0  # logits: it knows what objects look like, but not which one this is
_STROKED = 2.5  # logit from which a cell is surely object
_TAKEN = -4.0  # logit of a cell that another object has
_WAS_BACKGROUND = -0.45  # mean vote of the overview's flow, below which a spotting is a mirage
_USEFUL_FIT = 0.2  # below which an older look says nothing of where the object ends
_GOOD_FIT = 0.6
_OUTLINE_CELLS = 192 * 192
_LOGIT_SPREAD = 1.5  # logits


class FlowTracker(Tracker):
    name = "flow 1"

    def __init__(self) -> None:
        self._objects: dict[int, Followed] = {}

    def predict(
        self, frame: TrackerFrame, sought: Collection[int], cancel: CancelToken | None
    ) -> dict[int, TrackPrediction]:
        self._frame, self._overview = frame, Overview(frame.photo)
        self._places, claims = self._placed(sought, cancel)
        before = {self._objects[t].overview for t, x in self._places.items() if x.is_continuous}
        self._warps = {each: Warp(self._overview.rgb, each.rgb, finest=1) for each in before}

        def spot(track: int) -> TrackPrediction | None:
            check_cancelled(cancel)
            # Look-alikes that touch differ in nothing but where their shapes lie.
            theirs = Mask.union((claims[other] for other in claims if other != track), frame.shape)
            taken = frame.taken | (theirs - claims[track])
            return self._spotting(self._objects[track], self._places[track], taken)

        return _for_each(self._places, spot)

    def update(
        self, masks: Mapping[int, Mask], accepted: Collection[int], cancel: CancelToken | None
    ) -> None:
        for track, mask in masks.items():
            followed, where = self._objects.setdefault(track, Followed()), self._places.get(track)
            followed.learn(self._frame, self._overview, mask, track in accepted, where)

    def forget(self, track: int) -> None:
        self._objects.pop(track, None)

    def _placed(
        self, sought: Collection[int], cancel: CancelToken | None
    ) -> tuple[dict[int, Whereabouts], dict[int, Mask]]:
        """With each one's shape there. Those that fit best go first, and stand in others' way."""
        frame = self._frame

        def find(track: int) -> Whereabouts | None:
            check_cancelled(cancel)
            return self._objects[track].whereabouts(frame, frame.taken)

        found = _for_each(sought, find)
        places: dict[int, Whereabouts] = {}
        claims: dict[int, Mask] = {}
        for track in sorted(found, key=lambda track: -found[track].merit):
            where: Whereabouts | None = found[track]
            claimed = Mask.union(claims.values(), frame.shape)
            if claimed.touches(found[track].surest.silhouette(frame.shape)):
                where = self._objects[track].whereabouts(frame, frame.taken | claimed)
            if where:
                places[track], claims[track] = where, where.surest.silhouette(frame.shape)
        return places, claims

    def _spotting(
        self, followed: Followed, where: Whereabouts, taken: Mask
    ) -> TrackPrediction | None:
        photo, prompt = self._frame.photo, Prompt(self._frame.shape)
        if (region := _surroundings(where, prompt.shape)) is None:
            return None
        view = framed(region, prompt.shape)
        vote = self._vote(followed, view) if where.is_continuous else None
        by_cues = Comparison(view, photo.sample(view)).logit(where.latest, where.older, vote)
        is_taken = coverage(taken, view) > 0.5
        by_cues[is_taken] = _TAKEN
        if by_cues.max() <= 0:
            return None
        cues = shape_cues(photo, prompt, view, _marks(by_cues))
        by_network = run_network("basic", cues[None])[0, 0].clip(-_NETWORK_LIMIT, _NETWORK_LIMIT)
        by_network[is_taken] = _TAKEN
        logit = _CUES_SAY * by_cues + _NETWORK_SAY * by_network
        if logit.max() <= 0 or (vote is not None and vote[logit > 0].mean() < _WAS_BACKGROUND):
            return None
        prediction = Prediction(view, logit, np.full(view.shape, _LOGIT_SPREAD, np.float32))
        prediction = with_fine_outline(
            photo, prompt, prediction.on(outline_view(region, _OUTLINE_CELLS))
        )
        one, other = by_cues > 0, by_network > 0
        agreement = np.count_nonzero(one & other) / np.count_nonzero(one | other)
        return TrackPrediction(
            prediction, agreement * min(1, 0.7 + 0.3 * where.older.fit / _GOOD_FIT)
        )

    def _vote(self, followed: Followed, view: View) -> np.ndarray:
        return self._overview.vote(self._warps[followed.overview], followed.trajectory.mask, view)


def _for_each(tracks: Collection[int], work: Callable[[int], T | None]) -> dict[int, T]:
    """The results that there are, worked out on several threads."""
    results = zip(tracks, run_all([partial(work, track) for track in tracks]), strict=True)
    return {track: result for track, result in results if result is not None}


def _surroundings(where: Whereabouts, shape: Shape) -> Region | None:
    """All that the object may reach, if any of that is within the frame."""
    older = where.older.box if where.older.fit > _USEFUL_FIT else None
    box = union(where.latest.box, older) or where.latest.box
    height, width = region_shape(box)
    spare = 0.065 * (height + width) + 2
    region = grow(box, 0.1 * width + spare, 0.1 * height + spare, shape)
    return region if min(region_shape(region)) > 0 else None


def _marks(logit: np.ndarray) -> Marks:
    """Strokes along the middle of all that is surely object, as a person would draw them."""
    depth = distance_to(logit <= min(_STROKED, 0.7 * logit.max()))
    is_ridge = depth >= cv2.dilate(depth, np.ones((5, 5), np.uint8)) - 0.5
    none, zeros = np.zeros(logit.shape, bool), np.zeros(logit.shape, np.float32)
    strokes = is_ridge & (depth >= min(2, depth.max()))
    return Marks(strokes, none, none, none, zeros, zeros, np.tanh(logit / 3))
