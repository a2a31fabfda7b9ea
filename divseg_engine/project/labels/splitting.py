"""Splitting one object into several."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from divseg_engine.imaging.masks.dividing import cut_through
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import meeting_pairs
from divseg_engine.project.labels.photo_labels import (
    MAX_Z_ORDER,
    LabelObject,
    PhotoLabels,
    paint_order,
)
from divseg_engine.project.labels.strokes import Stroke, StrokeKind

# In pixels. A line of this radius separates even pixels that meet at a corner.
_CUT_RADIUS = 0.75
# The direction of a line's end is taken over this share of its length, since hands wobble.
_END_SHARE = 0.25


def with_split(labels: PhotoLabels, object_id: int, parts: Sequence[Mask]) -> PhotoLabels:
    """Return the labels with an object replaced by its parts.

    The largest part stays the object, with its id, its track and its imported record, since each
    of those names one object. All parts get its class, flags and attributes, and the marks that
    still hold for them. They lie above and below the same objects as it did.
    """
    whole = labels.find(object_id)
    if whole is None or len(parts) < 2:
        return labels
    largest, *others = (whole.edited_to(mask) for mask in sorted(parts, key=lambda m: -m.area))
    new = [largest] + [
        replace(item, id=number, track=None, imported={}, dismissed=frozenset())
        for number, item in enumerate(others, labels.next_id)
    ]

    def with_parts(objects: Sequence[LabelObject]) -> list[LabelObject]:
        return [each for item in objects for each in (new if item is whole else [item])]

    listed = with_parts(labels.objects)
    z_orders = _z_orders_for(with_parts(paint_order(labels.objects)), listed)
    objects = (replace(item, z_order=z_orders[item.id]) for item in listed)
    return replace(labels, objects=tuple(objects))


def parts_by_line(mask: Mask, line: Stroke) -> list[Mask]:
    """Return the parts into which a line cuts the mask. An end that stops short is continued."""
    points = np.array(line.points)
    ends = _continued(mask, points[::-1]), _continued(mask, points)
    cut = Stroke(StrokeKind.ERASER, (ends[0], *line.points, ends[1]), _CUT_RADIUS)
    return cut_through(mask, cut.covers(mask.shape))


def _continued(mask: Mask, points: np.ndarray) -> tuple[float, float]:
    """Return where the line would leave the mask after its last point, within its own length."""
    end, distances = points[-1], np.linalg.norm(points - points[-1], axis=1)
    if mask.contains(*end) and distances.max():
        earlier = np.flatnonzero(distances >= _END_SHARE * distances.max())[-1]
        direction = (end - points[earlier]) / distances[earlier]
        for step in range(1, math.ceil(distances.max()) + 1):
            if not mask.contains(*(end + step * direction)):
                return tuple(end + (step + 1) * direction)
    return tuple(end)


def _z_orders_for(upwards: Sequence[LabelObject], listed: Sequence[LabelObject]) -> dict[int, int]:
    """Return by id the `z_order` values with which overlapping objects keep the order of `upwards`.

    Among equal values the smaller object lies on top, so a part could rise above what covered the
    whole. Such a part is lowered, and so is whatever must stay under it.
    """
    masks, above = [item.mask for item in upwards], defaultdict(list)
    for lower, upper in meeting_pairs(masks, masks):
        is_comparable = lower < upper and upwards[lower].draft == upwards[upper].draft
        if is_comparable and masks[lower].touches(masks[upper]):
            above[lower].append(upper)
    z_orders = [item.z_order for item in upwards]
    level = paint_order(replace(item, z_order=0) for item in listed)
    rank = {item.id: place for place, item in enumerate(level)}
    for lower in sorted(above, reverse=True):
        for upper in above[lower]:
            would_rise = rank[upwards[lower].id] > rank[upwards[upper].id]
            z_orders[lower] = max(min(z_orders[lower], z_orders[upper] - would_rise), -MAX_Z_ORDER)
    return {item.id: z_order for item, z_order in zip(upwards, z_orders, strict=True)}
