"""One pass over some frames, which carries several tracks at once and stores their drafts."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid
from divseg_engine.jobs.tracking.following import Follower
from divseg_engine.jobs.tracking.identities import matches
from divseg_engine.jobs.tracking.ledger import Ledger, loose, tracked
from divseg_engine.jobs.tracking.outlining import Outline, outlines
from divseg_engine.jobs.tracking.planning import DONE_STAMP, Leg, places_of
from divseg_engine.models.interfaces import Tracker
from divseg_engine.project.changed_photo import SizeChanged
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.tracking.geometry import thresholded_mask


class Sweep:
    """`waiting` says whether a track's draft on a frame is still to be made again."""

    def __init__(
        self,
        ledger: Ledger,
        legs: Sequence[Leg],
        tracker: Tracker,
        waiting: Callable[[int, int], bool],
        cancel: CancelToken | None,
    ) -> None:
        self._ledger, self._legs, self._waiting, self._cancel = ledger, legs, waiting, cancel
        self._step = legs[0].places.step
        self._follower = Follower(tracker, self._step, cancel)
        self._begun: set[Leg] = set()
        self._active: dict[int, Leg] = {}

    def steps(self) -> Iterator[int]:
        """Works on one frame at a time, and then yields its place."""
        for place in places_of(self._legs):
            check_cancelled(self._cancel)
            if (pixels := self._ledger.pixels(place)) is not None:
                self._change_legs(place)
                try:
                    self._carry(place, Pyramid(pixels))
                except SizeChanged as error:
                    self._ledger.pass_over(place, error)
            yield place

    def _change_legs(self, place: int) -> None:
        for track in [track for track, leg in self._active.items() if place not in leg.places]:
            del self._active[track]
            self._follower.tracker.forget(track)
        new = [leg for leg in self._legs if place in leg.places and leg not in self._begun]
        self._begun.update(new)
        # Each object must meet its own frames in order, and those that share one meet it together.
        for turn in (slice(-1), slice(-1, None)):
            for source in sorted({source for leg in new for source in leg.sources[turn]}):
                legs = [leg for leg in new if source in leg.sources[turn]]
                shown = self._show(source, [leg.track for leg in legs], accepted=True)
                self._active |= {leg.track: leg for leg in legs if leg.track in shown}
        for earlier in sorted({p for leg in new for p in leg.recalled}, reverse=self._step < 0):
            tracks = [leg.track for leg in new if earlier in leg.recalled]
            self._show(earlier, self._active.keys() & tracks, accepted=False)

    def _show(self, place: int, tracks: Collection[int], accepted: bool) -> Collection[int]:
        objects, pixels = tracked(self._ledger.labels(place)), self._ledger.pixels(place)
        masks = {track: objects[track].mask for track in tracks if track in objects}
        if pixels is None or not masks:
            return ()
        self._follower.show(place, Pyramid(pixels), masks, accepted)
        return masks

    def _carry(self, place: int, photo: Pyramid) -> None:
        shape = photo.photo.shape[0], photo.photo.shape[1]
        labels = self._labels(place, shape)
        given, sought = self._given(labels), self._sought(labels)
        if not (given or sought) or place in self._ledger.problems:
            return
        classes = {self._active[track].class_id for track in sought}
        unnamed = [item for item in loose(labels) if item.class_id in classes]
        taken = self._taken(place, labels, but=unnamed)
        track_predictions = self._follower.look(place, photo, sought, given, taken)
        seen = {
            track: (
                self._active[track].class_id,
                thresholded_mask(track_prediction.prediction, shape),
            )
            for track, track_prediction in (track_predictions.items() if unnamed else ())
        }
        if numbers := matches(unnamed, seen):
            self._ledger.number(place, numbers)

        # Looking took seconds, in which a person may have worked on this frame.
        labels = self._labels(place, shape)
        sought = [track for track in self._sought(labels) if track in sought]
        track_predictions = {
            track: track_predictions[track] for track in sought if track in track_predictions
        }
        found = outlines(photo, track_predictions, self._taken(place, labels), self._cancel)
        if sought and place not in self._ledger.problems:
            self._store(place, labels, sought, found)
        self._follower.learn(given | {track: each.mask for track, each in found.items()})

    def _labels(self, place: int, shape: Shape) -> PhotoLabels:
        labels = self._ledger.labels(place) or PhotoLabels(shape[1], shape[0], "")
        if labels.shape != shape:
            raise SizeChanged(f"{self._ledger.names[place]}: the photo's size has changed")
        return labels

    def _given(self, labels: PhotoLabels) -> dict[int, Mask]:
        return {
            track: item.mask
            for track, item in tracked(labels).items()
            if track in self._active and not labels.is_untouched(item)
        }

    def _sought(self, labels: PhotoLabels) -> list[int]:
        settled = {*self._given(labels), *(item.track for item in labels.rejected)}
        return [track for track in self._active if track not in settled]

    def _taken(self, place: int, labels: PhotoLabels, but: Sequence[LabelObject] = ()) -> Mask:
        """A person's objects, and the drafts of other tracks that are to stay."""

        def stays(item: LabelObject) -> bool:
            if not labels.is_untouched(item):
                return item not in but
            track = item.track
            return bool(track and track not in self._active and not self._waiting(track, place))

        return Mask.union((item.mask for item in labels.objects if stays(item)), labels.shape)

    def _store(
        self, place: int, labels: PhotoLabels, sought: list[int], found: Mapping[int, Outline]
    ) -> None:
        stamps: dict[int, str | None] = {
            track: DONE_STAMP if labels.done else self._active[track].stamp for track in sought
        }
        drafts = [
            LabelObject(
                0,
                self._active[track].class_id,
                each.mask,
                crowd=self._active[track].crowd,
                score=each.score,
                disagreement=each.disagreement,
                track=track,
            )
            for track, each in sorted(found.items())
        ]
        new = Mask.union((item.mask for item in drafts), labels.shape)
        # Drafts that are about to be made again give way now, in case it does not come to that.
        for track, item in tracked(labels).items():
            if track not in stamps and labels.is_untouched(item) and item.mask.touches(new):
                drafts.append(replace(item, mask=item.mask - new))
                stamps[track] = None
        self._ledger.put(place, drafts, stamps)
