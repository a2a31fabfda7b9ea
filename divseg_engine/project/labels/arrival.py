"""What background work did to a photo's labels, as a change that fits any state of an editor."""

from dataclasses import dataclass, replace

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.drafts import admit
from divseg_engine.project.labels.photo_labels import (
    PHOTO_FACTS,
    LabelObject,
    PhotoLabels,
    Unfinished,
)


@dataclass(frozen=True)
class Arrival:
    """Untouched drafts that came and went, objects that were given a track, and job_notes.

    Other people's unfinished objects come this way too, since they cannot conflict with ours.
    """

    added: tuple[LabelObject, ...]
    removed: frozenset[int]
    # The old and the new track, by the object's id.
    tracks: dict[int, tuple[int | None, int | None]]
    # None for one that was removed.
    job_notes: dict[str, str | None]
    others_unfinished: dict[str, Unfinished]
    theirs: PhotoLabels
    classes: Classes
    last_id: int

    @classmethod
    def between(
        cls, base: PhotoLabels, theirs: PhotoLabels, classes: Classes, last_id: int
    ) -> "Arrival | None":
        """None if a person's work differs too. Ids up to `last_id` are the editor's own."""
        # An empty one stands for one that was removed.
        others = dict.fromkeys(base.others_unfinished, Unfinished()) | dict(
            theirs.others_unfinished
        )
        others = {k: v for k, v in others.items() if v != base.others_unfinished.get(k)}
        base, theirs = (
            replace(as_stored(x, classes), others_unfinished={}) for x in (base, theirs)
        )
        if _persons_work(base) != _persons_work(theirs):
            return None
        before, after = ({item.id: item for item in side.objects} for side in (base, theirs))
        removed = frozenset(
            item.id
            for item in base.objects
            if base.is_untouched(item) and after.get(item.id) != item
        )
        added, highest = [], max(last_id, theirs.last_id)
        for item in theirs.objects:
            if theirs.is_untouched(item) and before.get(item.id) != item:
                is_taken = item.id <= last_id and item.id not in removed
                highest += is_taken
                added.append(replace(item, id=highest) if is_taken else item)
        tracks = {
            item.id: (item.track, after[item.id].track)
            for item in base.objects
            if not base.is_untouched(item) and item.track != after[item.id].track
        }
        job_notes = {
            key: theirs.job_notes.get(key)
            for key in {*base.job_notes, *theirs.job_notes}
            if theirs.job_notes.get(key) != base.job_notes.get(key)
        }
        return cls(tuple(added), removed, tracks, job_notes, others, theirs, classes, highest)

    def onto(self, labels: PhotoLabels) -> PhotoLabels:
        """Where the two disagree, what the person did in `labels` holds."""
        others = {**labels.others_unfinished, **self.others_unfinished}
        labels = replace(labels, others_unfinished={})
        objects = tuple(
            self._with_track(item)
            for item in labels.objects
            if not (item.id in self.removed and labels.is_untouched(item))
        )
        labels = replace(labels, objects=objects, job_notes=labels.job_notes | self.job_notes)
        taken = {item.id for item in (*labels.objects, *labels.rejected)}
        is_closed = labels.done and not self.theirs.done
        offered = [] if is_closed else [item for item in self.added if item.id not in taken]
        admitted, displaced = admit(self._unseen(labels), offered, self.classes)
        staying = (item for item in objects if item.id not in displaced)
        last_id = max(labels.last_id, self.last_id)
        return replace(
            labels, objects=(*staying, *admitted), last_id=last_id, others_unfinished=others
        )

    def _with_track(self, item: LabelObject) -> LabelObject:
        old, new = self.tracks.get(item.id, (item.track, item.track))
        return replace(item, track=new) if item.track == old != new else item

    def _unseen(self, labels: PhotoLabels) -> PhotoLabels:
        """What the drafts' maker could not know of. It has weighed them against the rest."""
        labels = as_stored(labels, self.classes)
        seen = {item.id: item for item in self.theirs.objects}
        refused = {item.id for item in self.theirs.rejected}
        return replace(
            labels,
            objects=tuple(item for item in labels.objects if seen.get(item.id) != item),
            rejected=tuple(item for item in labels.rejected if item.id not in refused),
        )


def as_stored(labels: PhotoLabels, classes: Classes) -> PhotoLabels:
    """As a file gives them back: a class that was new in the window has its lasting id there."""

    def lasting(items: tuple[LabelObject, ...]) -> tuple[LabelObject, ...]:
        return tuple(
            replace(item, class_id=classes.lasting_id(item.class_id)) if item.class_id < 0 else item
            for item in items
        )

    return replace(labels, objects=lasting(labels.objects), rejected=lasting(labels.rejected))


def _persons_work(labels: PhotoLabels) -> object:
    objects = {
        item.id: replace(item, track=None)
        for item in labels.objects
        if not labels.is_untouched(item)
    }
    rejected = {item.id: item for item in labels.rejected}
    facts = [getattr(labels, name) for name in PHOTO_FACTS]
    return labels.shape, labels.done, labels.unfinished, objects, rejected, facts
