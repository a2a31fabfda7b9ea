"""The accepted objects of a locked class, which no edit may change."""

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels


def is_locked(item: LabelObject, classes: Classes) -> bool:
    """Return whether the object is locked. A draft never is, so that it can still be reviewed."""
    return not item.draft and classes.is_locked(item.class_id)


def locked_pixels(labels: PhotoLabels, classes: Classes) -> Mask:
    return Mask.union((o.mask for o in labels.objects if is_locked(o, classes)), labels.shape)


def changed_locked(before: PhotoLabels, after: PhotoLabels, classes: Classes) -> LabelObject | None:
    """Return a locked object that is gone in `after`, or has another mask, class or crowd flag."""
    if after.objects is before.objects:
        return None
    now = {item.id: (item.mask, item.class_id, item.crowd) for item in after.objects}
    locked = (item for item in before.objects if is_locked(item, classes))
    return next((o for o in locked if now.get(o.id) != (o.mask, o.class_id, o.crowd)), None)
