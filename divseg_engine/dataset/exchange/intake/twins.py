"""Which of the objects that come are in a photo already."""

from divseg_engine.dataset.labels.photo_labels import LabelObject
from divseg_engine.masks.mask import Mask

# Two masks of one class with this IoU are one object, which a lossy format has touched.
_SAME_OBJECT_IOU = 0.9


def not_yet_in(there: list[LabelObject], objects: list[LabelObject]) -> list[LabelObject]:
    """Each object that is there stands for one that comes, even if it has been edited since."""
    present = dict(enumerate(there))
    for same in (_equal, _edited, _alike):
        fresh = []
        for item in objects:
            twin = next((key for key, other in present.items() if same(item, other)), None)
            if twin is None:
                fresh.append(item)
            else:
                del present[twin]
        objects = fresh
    return objects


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
