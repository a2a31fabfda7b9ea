"""Which of the objects that come are in a photo already."""

from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.masks.mask import Mask

# Two masks of one class with this IoU are one object, which a lossy format has touched.
_SAME_OBJECT_IOU = 0.9
# People draw boxes more loosely.
_SAME_BOX_IOU = 0.7


def twins_in(labels: PhotoLabels, coming: list[LabelObject]) -> dict[int, LabelObject]:
    """By a coming object's id, the one that stands for it, even if that has been edited since.

    A box that has yet to be outlined has its own pixels for a mask.
    """
    twins: dict[int, LabelObject] = {}
    drafts = [item for item in coming if item.draft]
    boxes = [item for item in drafts if item.drawing.box]
    outlined = [item for item in coming if not item.drawing.box]
    known = [*labels.objects, *labels.rejected]
    handled = [item for item in labels.objects if not labels.is_untouched(item)]
    by_pixels = _equal, _edited, _alike
    for wanted, there, tests in (
        ([item for item in outlined if not item.draft], labels.accepted, by_pixels),
        ([item for item in outlined if item.draft], known, by_pixels),
        (boxes, known, (_drafted_from, _drafted_as_other_class)),
        (boxes, [*handled, *outlined], (_fills,)),
    ):
        used = set(map(id, twins.values()))
        present = [item for item in there if id(item) not in used]
        for same in tests:
            for item in (each for each in wanted if each.id not in twins):
                place = next((n for n, other in enumerate(present) if same(item, other)), None)
                if place is not None:
                    twins[item.id] = present.pop(place)
    return twins


def _drafted_from(box: LabelObject, other: LabelObject) -> bool:
    return box.class_id == other.class_id and _drafted_as_other_class(box, other)


def _drafted_as_other_class(box: LabelObject, other: LabelObject) -> bool:
    return other.drawing.box == box.drawing.box


def _fills(box: LabelObject, other: LabelObject) -> bool:
    """Whether the other is the object that the box was drawn around."""
    (ax0, ay0, ax1, ay1), (bx0, by0, bx1, by1) = box.mask.box, other.mask.box
    shared = max(0, min(ax1, bx1) - max(ax0, bx0)) * max(0, min(ay1, by1) - max(ay0, by0))
    both = (ax1 - ax0) * (ay1 - ay0) + (bx1 - bx0) * (by1 - by0) - shared
    return box.class_id == other.class_id and shared >= _SAME_BOX_IOU * both


def _equal(item: LabelObject, other: LabelObject) -> bool:
    return item.class_id == other.class_id and _same_pixels(item.mask, other.mask)


def _edited(item: LabelObject, other: LabelObject) -> bool:
    """Whether the other is this object, refined or put in another class."""
    return any(_same_pixels(item.mask, mask) for mask in (other.mask, other.drawing.base) if mask)


def _alike(item: LabelObject, other: LabelObject) -> bool:
    small, large = sorted((item.mask.area, other.mask.area))
    if item.class_id != other.class_id or small < _SAME_OBJECT_IOU * large:
        return False
    shared = (item.mask & other.mask).area
    return shared >= _SAME_OBJECT_IOU * (small + large - shared)


def _same_pixels(first: Mask, second: Mask) -> bool:
    return first.box == second.box and first == second
