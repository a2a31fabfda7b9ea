"""Gives each accepted object its track: one that is already there if it is the same object."""

from collections.abc import Callable, Collection, Mapping, Sequence

from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import intersection_over_smaller, iou
from divseg_engine.imaging.views import Pyramid
from divseg_engine.jobs.tracking.following import Follower
from divseg_engine.jobs.tracking.ledger import Footing, Ledger, loose, tracked
from divseg_engine.jobs.tracking.planning import Stretch, stretches
from divseg_engine.models.interfaces import Tracker
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.tracking.geometry import thresholded_mask

_SAME = 0.3  # IoU from which a track's mask and an accepted one are the same object
_WITHIN = 0.7  # or the share of the smaller that lies in the larger,
_LEAST_IOU = 0.1  # unless that is a mere speck of it
_DOUBTFUL = 0.3  # a draft's doubt from which its track may really be elsewhere
_RETRACED = 8  # frames that an object is followed back for, before it is looked for further off


def matches(objects: Sequence[LabelObject], seen: Mapping[int, tuple[int, Mask]]) -> dict[int, int]:
    """Tracks by object id, each once. `seen` has each track's class and mask on their frame."""
    pairs = [
        (-iou(item.mask, mask), item.id, track)
        for item in objects
        for track, (class_id, mask) in seen.items()
        if class_id == item.class_id and _are_one(item.mask, mask)
    ]
    found: dict[int, int] = {}
    for _, number, track in sorted(pairs):
        if number not in found and track not in found.values():
            found[number] = track
    return found


class Identities:
    """With `only`, objects may join those tracks, and no new ones are begun."""

    def __init__(
        self,
        ledger: Ledger,
        make_tracker: Callable[[], Tracker],
        only: Collection[int] | None,
        cancel: CancelToken | None,
    ) -> None:
        self._ledger, self._make_tracker = ledger, make_tracker
        self._only, self._cancel = only, cancel

    def settle(self, waiting: bool = True) -> bool:
        """Number the objects that can be, and say whether there were any.

        An object waits until the tracks of its class have reached its frame, since it may be one
        of them. Without `waiting`, those of the first such frame wait no longer.
        """
        ledger, changed = self._ledger, False
        known = stretches(ledger.entries, self._only)
        for place in [place for place, entry in enumerate(ledger.entries) if entry.loose]:
            labels = ledger.labels(place)
            if labels and (numbers := self._numbers(place, labels, known, waiting or changed)):
                ledger.number(place, numbers)
                known, changed = stretches(ledger.entries, self._only), True
        return changed

    def _numbers(
        self, place: int, labels: PhotoLabels, known: Sequence[Stretch], waiting: bool
    ) -> dict[int, int]:
        entries, objects = self._ledger.entries, loose(labels)
        entry = entries[place]
        free = {
            each.track: each
            for each in known
            if place in each.places
            and not (each.track in entry.standings and entry.standings[each.track].is_accepted)
        }
        classes = {t: entries[each.sources[0]].standings[t].class_id for t, each in free.items()}
        here = {item.track: item for item in labels.rejected if item.track} | tracked(labels)
        numbers = matches(objects, {t: (classes[t], here[t].mask) for t in free if t in here})
        new = []
        for item in objects:
            if item.id in numbers:
                continue
            rivals = [t for t in free if classes[t] == item.class_id and t not in numbers.values()]
            if waiting and any(t not in here and entry.stamp(t) is None for t in rivals):
                continue
            unsure = [free[t] for t in rivals if not self._is_sure(t, place)]
            if track := self._retraced(place, item, unsure):
                numbers[item.id] = track
            elif self._only is None:
                new.append(item.id)
        fresh = self._ledger.project.new_tracks(len(new)) if new else ()
        return numbers | dict(zip(new, fresh, strict=True))

    def _is_sure(self, track: int, place: int) -> bool:
        standing = self._ledger.entries[place].standings.get(track)
        return bool(
            standing and standing.footing is not Footing.REJECTED and standing.doubt < _DOUBTFUL
        )

    def _retraced(self, place: int, item: LabelObject, unsure: Sequence[Stretch]) -> int | None:
        """The track that an object leads to, if followed to where one was last seen clearly."""
        clear = [p for each in unsure for p in each.places if self._is_sure(each.track, p)]
        if not clear or (pixels := self._ledger.pixels(place)) is None:
            return None
        goal = min(clear, key=lambda other: abs(other - place))
        step = 1 if goal > place else -1
        follower = Follower(self._make_tracker(), step, self._cancel)
        follower.show(place, Pyramid(pixels), {0: item.mask}, accepted=True)
        for other in [*range(place + step, goal, step)[:_RETRACED], goal]:
            if (pixels := self._ledger.pixels(other)) is None:
                continue
            track_prediction = follower.look(other, Pyramid(pixels), [0], {}).get(0)
            if track_prediction and (
                mask := thresholded_mask(track_prediction.prediction, pixels.shape[:2])
            ):
                objects = tracked(self._ledger.labels(other))
                for track in (each.track for each in unsure if other in each.places):
                    if track in objects and iou(objects[track].mask, mask) >= 0.5:
                        return track
                follower.learn({0: mask})
        return None


def _are_one(one: Mask, other: Mask) -> bool:
    likeness = iou(one, other)
    is_within = intersection_over_smaller(one, other) >= _WITHIN
    return likeness >= _SAME or (is_within and likeness >= _LEAST_IOU)
