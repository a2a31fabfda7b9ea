"""What an edit did to one frame, kept so that it can be taken back after other work."""

from dataclasses import dataclass, fields, replace

from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels

_FIELDS = [each.name for each in fields(LabelObject)]
# Once a person has redrawn an object, these are all that an undo still takes back.
_IDENTITY = ["track", "class_id"]


@dataclass(frozen=True)
class Difference:
    # Each as it was, and as it became. None for one that was removed.
    objects: tuple[tuple[LabelObject, LabelObject | None], ...]
    rejected: tuple[tuple[LabelObject, LabelObject | None], ...]
    # The earlier text of each stamp that changed. None for one that was added.
    job_notes: dict[str, str | None]

    @classmethod
    def between(cls, before: PhotoLabels, after: PhotoLabels) -> "Difference":
        keys = {key for key, _ in before.job_notes.items() ^ after.job_notes.items()}
        return cls(
            _pairs(before.objects, after.objects),
            _pairs(before.rejected, after.rejected),
            {key: before.job_notes.get(key) for key in keys},
        )

    def __bool__(self) -> bool:
        return bool(self.objects or self.rejected or self.job_notes)

    def undone(self, labels: PhotoLabels) -> PhotoLabels:
        """What a person has done since stays. Drafts that tracking has made since give way."""
        objects = {item.id: item for item in labels.objects}
        rejected = {item.id: item for item in labels.rejected}
        lost = []
        for old, new in (*self.objects, *self.rejected):
            holder = objects if old.id in objects else rejected
            if now := holder.get(old.id):
                holder[old.id] = _reverted(now, old, new or old)
            elif new is None:
                lost.append(old)
            elif heir := _heir(new, labels):
                is_ours = labels.is_untouched(heir)
                objects[heir.id] = (
                    replace(old, id=heir.id) if is_ours else _reverted(heir, old, new)
                )
        were_rejected = {old.id for old, _ in self.rejected}
        for old in lost:
            rivals = [item for item in objects.values() if item.track == old.track]
            if old.id in were_rejected:
                rejected[old.id] = old
            elif not old.draft or all(map(labels.is_untouched, rivals)):
                for rival in filter(labels.is_untouched, rivals):
                    del objects[rival.id]
                # A track has one mask in a frame, and no accepted mask is lost.
                is_taken = any(rival.id in objects for rival in rivals)
                objects[old.id] = replace(old, track=None) if is_taken else old
        return replace(
            labels,
            objects=tuple(sorted(objects.values(), key=lambda item: item.id)),
            rejected=tuple(rejected.values()),
            job_notes=labels.job_notes | self.job_notes,
        )


def _pairs(
    before: tuple[LabelObject, ...], after: tuple[LabelObject, ...]
) -> tuple[tuple[LabelObject, LabelObject | None], ...]:
    now = {item.id: item for item in after}
    return tuple((item, now.get(item.id)) for item in before if now.get(item.id) != item)


def _heir(gone: LabelObject, labels: PhotoLabels) -> LabelObject | None:
    """The object that has taken another's place in its track."""
    return next((item for item in labels.objects if item.track == gone.track), None)


def _reverted(now: LabelObject, old: LabelObject, new: LabelObject) -> LabelObject:
    names = _FIELDS if (now.id, now.mask) == (new.id, new.mask) else _IDENTITY
    unchanged = (name for name in names if getattr(now, name) == getattr(new, name))
    return replace(now, **{name: getattr(old, name) for name in unchanged})
