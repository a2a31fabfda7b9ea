"""Painting a photo's objects into a label map, which has one value per pixel."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np

from divseg_engine.core.regions import Shape
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject, paint_order

COVERED = "is wholly covered by other objects, so the mask does not show it"


def flatten(
    objects: Sequence[LabelObject],
    values: Mapping[int, int],
    void: Mask | None,
    shape: Shape,
    dtype: type[np.unsignedinteger] = np.uint8,
) -> np.ndarray:
    """Return an (H, W) label map in which each object has the value for its id.

    The highest value of `dtype` means void. An object that has no value becomes void.
    """
    array, void_value = np.zeros(shape, dtype), np.iinfo(dtype).max
    if void:
        void.paint(array, void_value)
    for item in paint_order(objects):
        item.mask.paint(array, values.get(item.id, void_value))
    return array


def pixels_showing(array: np.ndarray, mask: Mask, value: int) -> int:
    """Count the mask's pixels at which the array has this value."""
    x0, y0, x1, y1 = mask.box
    return int(np.count_nonzero(array[y0:y1, x0:x1][mask.crop] == value))


def covered_ids(objects: Sequence[LabelObject], *, by_class: bool = False) -> list[int]:
    """Return the objects that own no pixel, or with `by_class` have no pixel of their class."""
    if len(objects) < 2:
        return []
    keys = {item.id: item.class_id if by_class else item.id for item in objects}
    numbers = {key: number for number, key in enumerate(set(keys.values()), 1)}
    values = {object_id: numbers[key] for object_id, key in keys.items()}
    dtype = np.min_scalar_type(len(numbers)).type
    array = flatten(objects, values, None, objects[0].mask.shape, dtype)
    return [item.id for item in objects if not pixels_showing(array, item.mask, values[item.id])]


def instances(objects: Sequence[LabelObject]) -> list[LabelObject]:
    """Return the objects that get a value in an instance mask: no crowds, and none covered."""
    covered = set(covered_ids(objects))
    return [item for item in objects if not item.crowd and item.id not in covered]


def instance_values(ids: Iterable[int], highest: int) -> dict[int, int]:
    """Give each object its id as its value, which stays the same when others are deleted.

    An id over `highest` gets the lowest free value instead, and no value if none is free.
    """
    ids = sorted(ids)
    values = {number: number for number in ids if number <= highest}
    taken = set(values)
    free = (value for value in count(1) if value not in taken)
    rest = zip(ids[len(values) : highest], free, strict=False)
    return values | dict(rest)
