"""Making one version of a photo's labels out of two people's."""

from dataclasses import replace

from divseg_engine.dataset.labels.photo_labels import PHOTO_FACTS, PhotoLabels


def merge_versions(base: PhotoLabels, mine: PhotoLabels, theirs: PhotoLabels) -> PhotoLabels:
    """Both sides' changes to `base`. An object that both changed is kept in both forms."""
    removed = {
        item.id for item in theirs.objects if item in base.objects and item not in mine.objects
    }
    kept = theirs.without(removed)
    shared = {(item.class_id, item.mask) for item in kept.objects}
    changed = [item for item in mine.objects if item not in base.objects]
    merged = replace(kept, last_id=max(mine.last_id, theirs.last_id))
    for item in changed:
        if (item.class_id, item.mask) not in shared:
            # They may have given this id too, to an object that they have since deleted.
            is_taken = base.last_id < item.id <= theirs.last_id
            merged = merged.with_all([replace(item, id=merged.next_id) if is_taken else item])
    merged = _with_rejections(merged, base, mine)
    side = theirs if mine.unfinished == base.unfinished else mine
    unfinished = side.unfinished
    if merged.find(unfinished.reopened) != side.find(unfinished.reopened):
        unfinished = replace(unfinished, reopened=None)
    my_changes = {
        name: getattr(mine, name)
        for name in ("done", *PHOTO_FACTS)
        if getattr(mine, name) != getattr(base, name)
    }
    return replace(merged, unfinished=unfinished, **my_changes)


def _with_rejections(merged: PhotoLabels, base: PhotoLabels, mine: PhotoLabels) -> PhotoLabels:
    """Theirs, less those that I took back, and mine. An object that they kept stays an object."""
    kept = tuple(o for o in merged.rejected if o in mine.rejected or o not in base.rejected)
    merged = replace(merged, rejected=kept)
    for item in mine.rejected:
        known = {(each.class_id, each.mask) for each in (*merged.objects, *merged.rejected)}
        if item not in base.rejected and (item.class_id, item.mask) not in known:
            is_taken = any(each.id == item.id for each in (*merged.objects, *merged.rejected))
            number = merged.next_id if is_taken else item.id
            merged = replace(merged, rejected=(*merged.rejected, replace(item, id=number)))
    return merged
