"""One pass over consecutive frames, which propagates several tracks and stores their drafts."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid
from divseg_engine.jobs.tracking.association import match_objects
from divseg_engine.jobs.tracking.clip_store import ClipStore
from divseg_engine.jobs.tracking.frame_masks import masks_from_predictions, thresholded_mask
from divseg_engine.jobs.tracking.planning import DONE_STAMP, Propagation, frames_of
from divseg_engine.jobs.tracking.resizing_tracker import ResizingTracker
from divseg_engine.jobs.tracking.stillness import StillObjects
from divseg_engine.models.interfaces import Tracker
from divseg_engine.project.changed_photo import SizeChanged
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.tracks.table import objects_by_track, untracked_objects
from divseg_engine.segment.finding import Found


class PropagationPass:
    """Runs one group of propagations with one tracker.

    `is_pending(track, frame)` returns whether that draft is still to be made again in this run.
    """

    def __init__(
        self,
        store: ClipStore,
        group: Sequence[Propagation],
        tracker: Tracker,
        is_pending: Callable[[int, int], bool],
        cancel: CancelToken | None,
    ) -> None:
        self._store, self._group, self._is_pending, self._cancel = store, group, is_pending, cancel
        self._step = group[0].frames.step
        self._tracker = ResizingTracker(tracker, self._step, cancel)
        self._started: set[Propagation] = set()
        # The propagations that cover the current frame, by track.
        self._active: dict[int, Propagation] = {}
        self._still = StillObjects()

    def steps(self) -> Iterator[int]:
        """Track one frame at a time, and then yield its index."""
        for frame in frames_of(self._group):
            check_cancelled(self._cancel)
            if (pixels := self._store.pixels(frame)) is not None:
                self._update_active(frame)
                try:
                    self._track_frame(frame, Pyramid(pixels))
                except SizeChanged as error:
                    self._store.table.put_problem(frame, str(error))
            yield frame

    def _update_active(self, frame: int) -> None:
        """Drop the propagations that have ended, and initialise those that start on this frame."""
        for track in [track for track, each in self._active.items() if frame not in each.frames]:
            del self._active[track]
            self._tracker.forget(track)
        new = [each for each in self._group if frame in each.frames and each not in self._started]
        self._started.update(new)
        # Each track must see its starting keyframe last. Tracks that share one see it together.
        for part in (slice(-1), slice(-1, None)):
            for keyframe in sorted({n for each in new for n in each.keyframes[part]}):
                sharing = [each for each in new if keyframe in each.keyframes[part]]
                added = self._add_masks(keyframe, [each.track for each in sharing], accepted=True)
                self._active |= {each.track: each for each in sharing if each.track in added}
        for earlier in sorted({n for each in new for n in each.context}, reverse=self._step < 0):
            tracks = [each.track for each in new if earlier in each.context]
            self._add_masks(earlier, self._active.keys() & tracks, accepted=False)

    def _add_masks(self, frame: int, tracks: Collection[int], accepted: bool) -> Collection[int]:
        """Give the tracker these tracks' stored masks, and return the tracks that have one."""
        objects, pixels = objects_by_track(self._store.labels(frame)), self._store.pixels(frame)
        masks = {track: objects[track].mask for track in tracks if track in objects}
        if pixels is None or not masks:
            return ()
        self._tracker.add_known_masks(frame, Pyramid(pixels), masks, accepted)
        self._note_movement(masks)
        return masks

    def _track_frame(self, frame: int, photo: Pyramid) -> None:
        """Predict, match untracked objects, store the drafts and update the tracker's memory."""
        shape, problems = (photo.photo.shape[0], photo.photo.shape[1]), self._store.table.problems
        labels = self._labels(frame, shape)
        given, sought = self._given(labels), self._sought(labels)
        if not (given or sought) or frame in problems:
            return
        classes = {self._active[track].class_id for track in sought}
        untracked = [item for item in untracked_objects(labels) if item.class_id in classes]
        taken = self._taken(frame, labels, but=untracked)
        predictions = self._tracker.predict(frame, photo, sought, given, taken)
        if untracked:
            predicted = {
                track: (self._active[track].class_id, thresholded_mask(each.prediction, shape))
                for track, each in predictions.items()
            }
            if matched := match_objects(untracked, predicted):
                self._store.assign_tracks(frame, matched)

        # The prediction may take seconds, in which a person may have worked on this frame.
        labels = self._labels(frame, shape)
        sought = [track for track in self._sought(labels) if track in sought]
        predictions = {track: predictions[track] for track in sought if track in predictions}
        found = masks_from_predictions(photo, predictions, self._taken(frame, labels), self._cancel)
        found = {track: x for track, x in found.items() if not self._still.is_jump(track, x.runs)}
        if sought and frame not in problems:
            self._store_drafts(frame, labels, sought, found)
        masks = given | {track: each.runs for track, each in found.items()}
        self._tracker.update(masks)
        self._note_movement(masks)

    def _note_movement(self, masks: Mapping[int, Mask]) -> None:
        # In a video, an object may also rest, be hidden, and show again elsewhere.
        if self._store.is_volume:
            self._still.add(masks)

    def _labels(self, frame: int, shape: Shape) -> PhotoLabels:
        labels = self._store.labels(frame) or PhotoLabels(shape[1], shape[0], "")
        if labels.shape != shape:
            raise SizeChanged(f"{self._store.names[frame]}: the photo's size has changed")
        return labels

    def _given(self, labels: PhotoLabels) -> dict[int, Mask]:
        """Return the active tracks' masks that a person has accepted or worked on."""
        return {
            track: item.mask
            for track, item in objects_by_track(labels).items()
            if track in self._active and not labels.is_untouched(item)
        }

    def _sought(self, labels: PhotoLabels) -> list[int]:
        """Return the active tracks about which no person has decided on this frame."""
        decided = {*self._given(labels), *(item.track for item in labels.rejected)}
        return [track for track in self._active if track not in decided]

    def _taken(self, frame: int, labels: PhotoLabels, but: Sequence[LabelObject] = ()) -> Mask:
        """Return the union of a person's objects, and of other tracks' drafts that will stay."""

        def stays(item: LabelObject) -> bool:
            if not labels.is_untouched(item):
                return item not in but
            track = item.track
            return bool(track and track not in self._active and not self._is_pending(track, frame))

        return Mask.union((item.mask for item in labels.objects if stays(item)), labels.shape)

    def _store_drafts(
        self, frame: int, labels: PhotoLabels, sought: list[int], found: Mapping[int, Found]
    ) -> None:
        stamps: dict[int, str | None] = {
            track: DONE_STAMP if labels.done else self._active[track].stamp for track in sought
        }
        drafts = [
            LabelObject(
                0,
                self._active[track].class_id,
                each.runs,
                crowd=self._active[track].crowd,
                score=each.score,
                disagreement=each.disagreement,
                track=track,
            )
            for track, each in sorted(found.items())
        ]
        new = Mask.union((item.mask for item in drafts), labels.shape)
        # Pending drafts are trimmed now, so that no masks overlap if the run is stopped early.
        for track, item in objects_by_track(labels).items():
            if track not in stamps and labels.is_untouched(item) and item.mask.touches(new):
                drafts.append(replace(item, mask=item.mask - new))
                stamps[track] = None
        self._store.put_drafts(frame, drafts, stamps)
