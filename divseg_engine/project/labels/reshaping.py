"""Edits that compute a mask from a mask: growing, shrinking, smoothing and subtracting.

They can take longer than a frame, so the window runs them on a worker, on an editor of their own.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from divseg_engine.core.regions import union
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.occlusion import cut_away
from divseg_engine.imaging.masks.overlap import meeting_pairs
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject
from divseg_engine.project.labels.strokes import Patch, apply_marks, covered_by

Reshape = Callable[[Mask], Mask]


def reshape(editor: Editor, ids: Collection[int], change: Reshape) -> bool:
    """Change the mask of the unfinished object, or if there is none, those of these objects.

    No mask takes pixels from an accepted object, unless overlap is allowed. One that the change
    would leave empty stays as it is.
    """
    if editor.unfinished:
        return _reshape_unfinished(editor, change)
    wanted = {item.id: change(item.mask) for item in editor.objects if item.id in ids}
    masks = {item.id: item.mask for item in editor.objects}
    for number, neighbours in _neighbours(editor, wanted).items():
        taken = Mask.union((masks[other] for other in neighbours), editor.shape) - masks[number]
        masks[number] = (wanted[number] - taken) or masks[number]
    objects = tuple(
        _reshaped(item, masks.get(item.id, item.mask)) for item in editor.stored.objects
    )
    return editor.apply(lambda labels: replace(labels, objects=objects))


def subtract(editor: Editor, ids: Sequence[int]) -> bool:
    """Take the unfinished mask, or else the last of these objects, out of the others.

    Without others, it is taken out of all shown objects that are not locked. The unfinished mask
    is used up.
    """
    if editor.unfinished:
        cutter, others = editor.mask, set(ids)
    elif ids and (last := editor.labels.find(ids[-1])):
        cutter, others = last.mask, set(ids[:-1])
    else:
        return False
    others = others or {item.id for item in editor.shown_objects} - set(ids)
    changed = False
    for item in editor.objects:
        if item.id in others and item.mask.touches(cutter):
            # A drawn mask never follows the object's edge. The rim that it leaves goes too.
            lost = item.mask - cut_away(item.mask, cutter) if editor.unfinished else cutter
            changed |= editor.touch_up(item.id, Patch(item.mask & lost, adds=False))
    if changed:
        editor.discard()
    return changed


def _reshape_unfinished(editor: Editor, change: Reshape) -> bool:
    work, old = editor.unfinished, editor.mask
    others = () if editor.allow_overlap else editor.labels.accepted
    taken = Mask.union((item.mask for item in others if item.id != work.reopened), editor.shape)
    mask = old and change(old) - (taken - old)
    if not mask or mask == old:
        return False
    work = replace(work, pick=mask, drawing=_drawing_for(work.drawing, mask))
    return editor.apply(lambda labels: replace(labels, unfinished=work))


def _neighbours(editor: Editor, wanted: dict[int, Mask]) -> dict[int, list[int]]:
    """Return for each wanted mask the ids of the objects from which it might take pixels."""
    ids = list(wanted)
    found: dict[int, list[int]] = {number: [] for number in ids}
    rivals = [
        o for o in editor.objects if not editor.allow_overlap and (o.id in wanted or not o.draft)
    ]
    reaches = [item.mask | wanted.get(item.id, item.mask) for item in rivals]
    for index, rival in meeting_pairs(list(wanted.values()), reaches):
        found[ids[index]].append(rivals[rival].id)
    return found


def _reshaped(item: LabelObject, mask: Mask) -> LabelObject:
    return item if mask == item.mask else item.edited_to(mask, _drawing_for(item.drawing, mask))


def _drawing_for(drawing: Drawing, mask: Mask) -> Drawing:
    """Return a drawing that refines `mask`. Patches overrule the marks where they contradict it."""
    added = apply_marks(Mask(mask.shape), drawing.marks)
    removed = covered_by(drawing.marks, mask.shape) - added
    patches = Patch(added - mask, adds=False), Patch(removed & mask, adds=True)
    marks = (*drawing.marks, *(patch for patch in patches if patch.mask))
    return Drawing(marks, drawing.box and union(drawing.box, mask.box), mask)
