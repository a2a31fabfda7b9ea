"""What an edit of a track does to the labels of one frame. Each function is pure."""

from collections.abc import Callable, Collection
from dataclasses import replace

from divseg_engine.project.labels.job_notes import JobNotes
from divseg_engine.project.labels.merging import merge_objects
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.tracks.table import begin_key, end_key, searched_key

Change = Callable[[PhotoLabels], PhotoLabels]

_STAMPS = (searched_key, begin_key, end_key)


def stamped(labels: PhotoLabels, key: str, holds: bool = True) -> PhotoLabels:
    return replace(labels, job_notes=labels.job_notes | {key: "set" if holds else None})


def reclassified(labels: PhotoLabels, track: int, class_id: int) -> PhotoLabels:
    return _mapped(labels, track, lambda item: replace(item, class_id=class_id))


def without_track(labels: PhotoLabels, track: int) -> PhotoLabels:
    labels = labels.without({item.id for item in labels.objects if item.track == track})
    job_notes = labels.job_notes | {stamp(track): None for stamp in _STAMPS}
    return replace(_unrejected(labels, track), job_notes=job_notes)


def accepted(labels: PhotoLabels, tracks: Collection[int]) -> PhotoLabels:
    """A draft that is being corrected is left for the person to finish."""
    ids = {item.id for item in labels.drafts if item.track in tracks}
    return labels.accepting(ids - {labels.unfinished.reopened})


def renumbered(labels: PhotoLabels, old: int, new: int) -> PhotoLabels:
    """A track has one mask in a frame, so where `new` has one too, a person's word decides.

    Masks that a person has accepted or worked on are merged. Of plain drafts the surer stays.
    """
    both = [item for track in (new, old) for item in labels.objects if item.track == track]
    worked_on = [item for item in both if not labels.is_untouched(item)]
    kept = worked_on or sorted(both, key=lambda item: item.review_priority)[:1]
    job_notes = dict(labels.job_notes)
    for stamp in _STAMPS:
        text = job_notes.pop(stamp(old), None)
        if text and (stamp(new) not in job_notes or (kept and kept[0].track == old)):
            job_notes[stamp(new)] = text
    if kept:
        one = merge_objects(kept) if len(kept) > 1 else kept[0]
        labels = labels.without({item.id for item in both} - {one.id})
        objects = tuple(one if item.id == one.id else item for item in labels.objects)
        labels = replace(labels, objects=objects)
        if any(item.track == old for item in (*both, *labels.rejected)):
            labels = _unrejected(labels, old if one.track == new else new)
    labels = _mapped(labels, old, lambda item: replace(item, track=new))
    return replace(labels, job_notes=JobNotes(job_notes))


def put_in_track(
    labels: PhotoLabels, object_id: int, track: int, class_id: int, *, as_part: bool = False
) -> PhotoLabels:
    """Accept an object as the track's mask on this frame. The track's draft goes.

    With `as_part`, the object is a part that the draft missed, and the two are merged.
    """
    drafts = [item for item in labels.drafts if item.track == track and item.id != object_id]
    labels = _unrejected(labels.without({item.id for item in drafts}), track).accepting([object_id])

    def joined(item: LabelObject) -> LabelObject:
        whole = merge_objects([item, *drafts]) if as_part else item
        return replace(whole, track=track, class_id=class_id)

    objects = (joined(item) if item.id == object_id else item for item in labels.objects)
    return replace(labels, objects=tuple(objects))


def _unrejected(labels: PhotoLabels, track: int) -> PhotoLabels:
    return replace(labels, rejected=tuple(item for item in labels.rejected if item.track != track))


def _mapped(
    labels: PhotoLabels, track: int, change: Callable[[LabelObject], LabelObject]
) -> PhotoLabels:
    def changed(items: tuple[LabelObject, ...]) -> tuple[LabelObject, ...]:
        return tuple(change(item) if item.track == track else item for item in items)

    return replace(labels, objects=changed(labels.objects), rejected=changed(labels.rejected))
