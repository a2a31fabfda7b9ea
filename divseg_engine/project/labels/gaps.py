"""The pixels of a scene that have no label, and the edits that close them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.imaging.masks.label_maps import filled_from_nearest, split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.locking import is_locked, locked_pixels
from divseg_engine.project.labels.photo_labels import Change, LabelObject, PhotoLabels


@dataclass(frozen=True)
class GapParameters:
    """The values were set by hand."""

    # A gap is a seam where it is thinner than twice this share of the photo's diagonal. That is
    # about how far apart two outlines of the same edge lie.
    seam_radius: float = 0.004
    # A photo without regions is a scene too, if several classes cover this share of it.
    scene_share: float = 0.9


_PARAMS = GapParameters()


def unlabelled(labels: PhotoLabels, classes: Classes) -> Mask:
    """Return the pixels that are not void, and that no object or draft covers."""
    masks = [item.mask for item in labels.objects if classes.get(item.class_id)]
    return ~Mask.union(filter(None, [*masks, labels.void]), labels.shape)


def is_scene(labels: PhotoLabels, classes: Classes) -> bool:
    """Return whether every pixel should have a label. Other photos show objects on a background."""
    present = {found for item in labels.objects if (found := classes.get(item.class_id))}
    if any(found.region for found in present):
        return True
    max_unlabelled = (1 - _PARAMS.scene_share) * math.prod(labels.shape)
    return len(present) > 1 and unlabelled(labels, classes).area <= max_unlabelled


def scene_gaps(labels: PhotoLabels, classes: Classes) -> Mask:
    """Return the unlabelled pixels of a scene, and none for any other photo."""
    return unlabelled(labels, classes) if is_scene(labels, classes) else Mask(labels.shape)


def reopened_if_gapped(before: PhotoLabels, after: PhotoLabels, classes: Classes) -> PhotoLabels:
    """Return `after`, marked as incomplete if the edit has left a new gap in a scene that is done.

    Otherwise an export would teach that the gap is background.
    """
    is_same_map = after.objects is before.objects and after.void is before.void
    if is_same_map or not (before.done and after.done and is_scene(before, classes)):
        return after
    has_new_gap = unlabelled(after, classes) - unlabelled(before, classes)
    return replace(after, done=False, lacks_object=True) if has_new_gap else after


def guarding_scene(change: Change, classes: Classes) -> Change:
    """Return the change, followed by `reopened_if_gapped`."""
    return lambda labels: reopened_if_gapped(labels, change(labels), classes)


def with_rest_given(labels: PhotoLabels, classes: Classes, class_id: int) -> PhotoLabels:
    """Give all unlabelled pixels to a class: to its region if it has one, or else a new object."""
    rest, target = unlabelled(labels, classes), classes[class_id]
    for item in labels.objects if target.region and rest else ():
        if classes.get(item.class_id) is target and not (item.hidden or is_locked(item, classes)):
            return _with_masks(labels, {item.id: item.mask | rest})
    return labels.with_all([LabelObject(labels.next_id, class_id, rest)] if rest else [])


def with_seams_closed(labels: PhotoLabels, classes: Classes) -> PhotoLabels:
    """Give each pixel of a thin gap to the nearest object. A locked object does not grow."""
    gaps = unlabelled(labels, classes)
    radius = math.ceil(_PARAMS.seam_radius * math.hypot(*labels.shape))
    free = [x for x in labels.objects if classes.get(x.class_id) and not is_locked(x, classes)]
    reach = Mask.union((item.mask for item in free), labels.shape).dilated(2 * radius)
    # An opening of the gaps keeps their wide parts.
    wide = (gaps - (~gaps).dilated(radius)).dilated(radius)
    if not (seams := (gaps - wide) & reach):
        return labels
    numbers = np.zeros(labels.shape, np.min_scalar_type(len(free)))
    for number, item in enumerate(free, 1):
        item.mask.paint(numbers, number)
    gains = split_values(filled_from_nearest(numbers, numbers > 0) * seams.to_array())
    return _with_masks(labels, {free[n - 1].id: free[n - 1].mask | x for n, x in gains if n})


def with_void(labels: PhotoLabels, classes: Classes, pixels: Mask) -> PhotoLabels:
    """Make pixels void, and take them from all objects. Locked objects keep theirs."""
    pixels -= locked_pixels(labels, classes)
    touched = (x for x in labels.objects if classes.get(x.class_id) and x.mask.touches(pixels))
    labels = _with_masks(labels, {item.id: item.mask - pixels for item in touched})
    return replace(labels, void=pixels | labels.void if labels.void else pixels)


def _with_masks(labels: PhotoLabels, masks: Mapping[int, Mask]) -> PhotoLabels:
    """Return the labels with other masks for the objects of these ids. Emptied objects go."""
    objects = tuple(x.adjusted_to(masks[x.id]) if x.id in masks else x for x in labels.objects)
    return replace(labels, objects=objects).without({key for key, x in masks.items() if not x})
