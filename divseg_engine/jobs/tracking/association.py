"""Data association: each accepted object joins the track of the same object, or starts one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import intersection_over_smaller, iou
from divseg_engine.imaging.views import Pyramid
from divseg_engine.jobs.tracking.clip_store import ClipStore
from divseg_engine.jobs.tracking.frame_masks import thresholded_mask
from divseg_engine.jobs.tracking.resizing_tracker import ResizingTracker
from divseg_engine.models.interfaces import Tracker
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.tracks.table import (
    FrameState,
    TrackRow,
    TrackSegment,
    objects_by_track,
    untracked_objects,
)


@dataclass(frozen=True)
class AssociationParameters:
    """When an accepted object belongs to a track. The values were chosen by hand."""

    # The IoU from which a track's mask and an accepted mask show the same object.
    match_iou: float = 0.3
    # They also match if this share of the smaller mask lies inside the larger one.
    match_containment: float = 0.7
    # That second rule needs this IoU too, so that a tiny mask does not match a large one.
    min_contained_iou: float = 0.1
    # An object is tracked this many frames towards a track's confident mask, and then jumps there.
    max_back_tracked_frames: int = 8
    # The IoU from which an object that was tracked in this way has met a track's mask.
    back_tracked_iou: float = 0.5


_PARAMS = AssociationParameters()


def match_objects(
    objects: Sequence[LabelObject], tracks: Mapping[int, tuple[int, Mask]]
) -> dict[int, int]:
    """Match objects to tracks one to one, greedily by IoU, and return the tracks by object id.

    `tracks` has each track's class id and its mask on the objects' frame.
    """
    pairs = [
        (-iou(item.mask, mask), item.id, track)
        for item in objects
        for track, (class_id, mask) in tracks.items()
        if class_id == item.class_id and _is_match(item.mask, mask)
    ]
    found: dict[int, int] = {}
    for _, object_id, track in sorted(pairs):
        if object_id not in found and track not in found.values():
            found[object_id] = track
    return found


class TrackAssigner:
    """Gives tracks to the accepted objects of a clip that have none.

    An object joins the track whose mask it matches on its frame. If there is none, it may be the
    object of a track that is lost or uncertain there, so it is tracked back to where such a track
    was confident. Otherwise it starts a new track. With `only`, objects may join only those
    tracks, and start none.
    """

    def __init__(
        self,
        store: ClipStore,
        make_tracker: Callable[[], Tracker],
        only: Collection[int] | None,
        cancel: CancelToken | None,
    ) -> None:
        self._store, self._table, self._make_tracker = store, store.table, make_tracker
        self._only, self._cancel = only, cancel

    def assign(self, wait: bool = True) -> bool:
        """Assign the tracks that can be decided now, and return whether there were any.

        An object waits until the tracks of its class have reached its frame, because it may belong
        to one of them. Without `wait`, the objects of the first such frame are decided anyway.
        """
        changed, segments = False, self._table.segments(self._only)
        for frame in sorted(self._table.untracked):
            labels = self._store.labels(frame)
            if labels and (tracks := self._choose_tracks(frame, labels, segments, wait or changed)):
                self._store.assign_tracks(frame, tracks)
                changed, segments = True, self._table.segments(self._only)
        return changed

    def _choose_tracks(
        self, frame: int, labels: PhotoLabels, segments: Sequence[TrackSegment], wait: bool
    ) -> dict[int, int]:
        """Return tracks for a frame's untracked objects, by object id."""
        objects = untracked_objects(labels)
        free = {
            each.track: each
            for each in segments
            if frame in each.frames and each.row.state(frame) is not FrameState.ACCEPTED
        }
        classes = {t: int(each.row.class_ids[each.keyframes[0]]) for t, each in free.items()}
        here = {x.track: x for x in labels.rejected if x.track} | objects_by_track(labels)
        chosen = match_objects(objects, {t: (classes[t], here[t].mask) for t in free if t in here})
        new = []
        for item in objects:
            if item.id in chosen:
                continue
            candidates = [
                each
                for track, each in free.items()
                if classes[track] == item.class_id and track not in chosen.values()
            ]
            if wait and any(x.track not in here and frame not in x.row.stamps for x in candidates):
                continue
            lost = [each for each in candidates if not _is_confident(each.row, frame)]
            if track := self._track_back(frame, item, lost):
                chosen[item.id] = track
            elif self._only is None:
                new.append(item.id)
        new_tracks = self._store.project.new_tracks(len(new)) if new else ()
        return chosen | dict(zip(new, new_tracks, strict=True))

    def _track_back(
        self, frame: int, item: LabelObject, lost: Sequence[TrackSegment]
    ) -> int | None:
        """Track an object to where a `lost` track is confident, and return the track it meets."""
        confident = [n for each in lost for n in each.frames if _is_confident(each.row, n)]
        if not confident or (pixels := self._store.pixels(frame)) is None:
            return None
        goal = min(confident, key=lambda other: abs(other - frame))
        step = 1 if goal > frame else -1
        tracker = ResizingTracker(self._make_tracker(), step, self._cancel)
        tracker.add_known_masks(frame, Pyramid(pixels), {0: item.mask}, accepted=True)
        for other in [*range(frame + step, goal, step)[: _PARAMS.max_back_tracked_frames], goal]:
            if (pixels := self._store.pixels(other)) is None:
                continue
            found = tracker.predict(other, Pyramid(pixels), [0], {}).get(0)
            if found and (mask := thresholded_mask(found.prediction, pixels.shape[:2])):
                there = objects_by_track(self._store.labels(other))
                for track in (each.track for each in lost if other in each.frames):
                    if track in there and iou(there[track].mask, mask) >= _PARAMS.back_tracked_iou:
                        return track
                tracker.update({0: mask})
        return None


def _is_confident(row: TrackRow, frame: int) -> bool:
    """Return whether the track has a mask there that is not uncertain, or that a person chose."""
    is_uncertain = row.state(frame) is FrameState.UNCERTAIN and row.has_untouched_draft(frame)
    return row.has_mask(frame) and not is_uncertain


def _is_match(one: Mask, other: Mask) -> bool:
    is_contained = intersection_over_smaller(one, other) >= _PARAMS.match_containment
    return iou(one, other) >= (_PARAMS.min_contained_iou if is_contained else _PARAMS.match_iou)
