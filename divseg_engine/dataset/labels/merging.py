"""Making one object out of several, and one photo's labels out of two people's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from divseg_engine.dataset.labels.photo_labels import Drawing, LabelObject, PhotoLabels
from divseg_engine.dataset.labels.strokes import Mark, Patch
from divseg_engine.masks.mask import Mask


def merge_objects(parts: Sequence[LabelObject]) -> LabelObject:
    """The union, with the first part's id and class."""
    mask = Mask.union((part.mask for part in parts), parts[0].mask.shape)
    marks = (kept for part in parts for mark in part.drawing.marks for kept in _within(mark, mask))
    return replace(
        parts[0],
        mask=mask,
        drawing=Drawing(tuple(marks), base=mask),
        crowd=any(part.crowd for part in parts),
        draft=all(part.draft for part in parts),
        hidden=False,
    )


def _within(mark: Mark, mask: Mask) -> Iterator[Mark]:
    """What still holds of a mark. One part's background strokes often lie on another part."""
    covered = mark.covers(mask.shape)
    agreed = covered & mask if mark.adds else covered - mask
    if agreed == covered:
        yield mark
    elif agreed and not mark.guides:
        yield Patch(agreed, mark.adds)


def merge_versions(base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels) -> PhotoLabels:
    """Both sides' changes to `base`. An object that both changed is kept in both forms."""
    removed = {
        item.id for item in theirs.objects if item in base.objects and item not in mine.objects
    }
    kept = theirs.without(removed)
    shared = {(item.class_id, item.mask) for item in kept.objects}
    changed = [item for item in mine.objects if item not in base.objects]
    merged = kept.with_all(item for item in changed if (item.class_id, item.mask) not in shared)
    side = theirs if mine.unfinished == base.unfinished else mine
    unfinished = side.unfinished
    if merged.find(unfinished.reopened) != side.find(unfinished.reopened):
        unfinished = replace(unfinished, reopened=None)
    done = theirs.done if mine.done == base.done else mine.done
    return replace(merged, unfinished=unfinished, done=done)
