"""Merging several objects into one."""

from collections.abc import Sequence
from dataclasses import replace

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject
from divseg_engine.project.labels.strokes import marks_within


def merge_objects(parts: Sequence[LabelObject]) -> LabelObject:
    """Return the union of the parts, with the id and the class of the first."""
    mask = Mask.union((part.mask for part in parts), parts[0].mask.shape)
    marks = marks_within((mark for part in parts for mark in part.drawing.marks), mask)
    return replace(
        parts[0],
        mask=mask,
        drawing=Drawing(marks, base=mask),
        attributes={key: x for part in parts[::-1] for key, x in part.attributes.items()},
        crowd=any(part.crowd for part in parts),
        draft=all(part.draft for part in parts),
        hidden=False,
        score=None,
        disagreement=None,
        track=next((part.track for part in parts if part.track), None),
        edited=bool(parts[0].source) and all(part.draft for part in parts),
    )
