"""What an edit of a track does to the labels of one frame. Each function is pure."""

from collections.abc import Callable, Collection
from dataclasses import replace

from divseg_engine.project.labels.job_notes import JobNotes
from divseg_engine.project.labels.merging import merge_objects
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.tracks.table import begin_key, end_key, searched_key

_NOTE_KEYS = (searched_key, begin_key, end_key)


def with_note(labels: PhotoLabels, key: str, is_set: bool = True) -> PhotoLabels:
    """Return the labels with a job note set, or without `is_set` removed."""
    return replace(labels, job_notes=labels.job_notes | {key: "set" if is_set else None})


def reclassified(labels: PhotoLabels, track: int, class_id: int) -> PhotoLabels:
    return _with_track_changed(labels, track, lambda item: replace(item, class_id=class_id))


def without_track(labels: PhotoLabels, track: int) -> PhotoLabels:
    """Return the labels without the track's mask, its rejected draft and its job notes."""
    labels = labels.without({item.id for item in labels.objects if item.track == track})
    job_notes = labels.job_notes | {key(track): None for key in _NOTE_KEYS}
    return replace(_without_rejection(labels, track), job_notes=job_notes)


def accepted(labels: PhotoLabels, tracks: Collection[int]) -> PhotoLabels:
    """Accept these tracks' drafts, but for one that the person is still correcting."""
    ids = {item.id for item in labels.drafts if item.track in tracks}
    return labels.accepting(ids - {labels.unfinished.reopened})


def renumbered(labels: PhotoLabels, old: int, new: int) -> PhotoLabels:
    """Give track `old` the number `new`.

    A track has one mask per frame. If both tracks have one, the masks that a person has accepted or
    worked on are merged. Of two untouched drafts, the one with the lower review priority stays.
    """
    both = [item for track in (new, old) for item in labels.objects if item.track == track]
    worked_on = [item for item in both if not labels.is_untouched(item)]
    kept = worked_on or sorted(both, key=lambda item: item.review_priority)[:1]
    job_notes = dict(labels.job_notes)
    for key in _NOTE_KEYS:
        text = job_notes.pop(key(old), None)
        if text and (key(new) not in job_notes or (kept and kept[0].track == old)):
            job_notes[key(new)] = text
    if kept:
        one = merge_objects(kept) if len(kept) > 1 else kept[0]
        labels = labels.without({item.id for item in both} - {one.id}).replacing([one])
        if any(item.track == old for item in (*both, *labels.rejected)):
            labels = _without_rejection(labels, old if one.track == new else new)
    labels = _with_track_changed(labels, old, lambda item: replace(item, track=new))
    return replace(labels, job_notes=JobNotes(job_notes))


def put_in_track(
    labels: PhotoLabels, object_id: int, track: int, class_id: int, *, as_part: bool = False
) -> PhotoLabels:
    """Accept an object as the track's mask on this frame, and remove the track's draft.

    With `as_part`, the object is a part that the draft missed, and the two are merged.
    """
    drafts = [item for item in labels.drafts if item.track == track and item.id != object_id]
    labels = labels.without({item.id for item in drafts}).accepting([object_id])
    labels = _without_rejection(labels, track)

    def joined(item: LabelObject) -> LabelObject:
        whole = merge_objects([item, *drafts]) if as_part else item
        return replace(whole, track=track, class_id=class_id)

    objects = (joined(item) if item.id == object_id else item for item in labels.objects)
    return replace(labels, objects=tuple(objects))


def _without_rejection(labels: PhotoLabels, track: int) -> PhotoLabels:
    return replace(labels, rejected=tuple(item for item in labels.rejected if item.track != track))


def _with_track_changed(
    labels: PhotoLabels, track: int, change: Callable[[LabelObject], LabelObject]
) -> PhotoLabels:
    def changed(items: tuple[LabelObject, ...]) -> tuple[LabelObject, ...]:
        return tuple(change(item) if item.track == track else item for item in items)

    return replace(labels, objects=changed(labels.objects), rejected=changed(labels.rejected))
