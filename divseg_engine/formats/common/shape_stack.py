"""Combining the layered shapes of drawing tools into objects."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from divseg_engine.core.report import short_repr
from divseg_engine.formats.common import shapes
from divseg_engine.formats.reading import NO_PROPERTIES, LabelCollector, ObjectProperties
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import meeting_pairs


@dataclass
class _Object:
    properties: ObjectProperties
    # The indices of its shapes in the stack.
    parts: list[int] = field(default_factory=list)


class ShapeStack:
    """Takes shapes from bottom to top. Those with the same class and group form one object."""

    def __init__(self, collector: LabelCollector) -> None:
        self._collector = collector
        self._shapes: list[Mask] = []
        self._objects: dict[tuple[str, Hashable, bool], _Object] = {}
        # Each hole, with the number of shapes that lie below it.
        self._holes: list[tuple[Mask, int]] = []
        self._outlines: dict[tuple[str, Hashable], float] = defaultdict(float)

    def count_outline(self, name: str, group: Hashable, points: np.ndarray) -> None:
        """Raise `InputError` if this polygon makes the object's outline too long."""
        self._outlines[name, group] += shapes.outline_length(points)
        shapes.check_length(self._outlines[name, group])

    def add(
        self, name: str, group: Hashable, mask: Mask, properties: ObjectProperties = NO_PROPERTIES
    ) -> None:
        item = self._objects.setdefault((name, group, properties.box), _Object(properties))
        if item.parts:
            item.properties = _joined(item.properties, properties)
        item.parts.append(len(self._shapes))
        self._shapes.append(mask)

    def cut_out(self, name: str, mask: Mask) -> None:
        """Remove the mask from all shapes that were added so far."""
        self._holes.append((mask, len(self._shapes)))
        self._collector.notes.add(f"Shapes labelled {name} were cut out of those below them")

    def finish(self) -> None:
        """Add the objects to the collector."""
        cut = list(self._shapes)
        for index, number in meeting_pairs(cut, [hole for hole, _ in self._holes]):
            hole, below = self._holes[number]
            if index < below:
                cut[index] -= hole
        for (name, group, is_box), item in self._objects.items():
            if self._outlines[name, group] > shapes.MAX_OUTLINE:
                continue  # The shape that exceeded the limit has been reported.
            parts = [(self._shapes if is_box else cut)[index] for index in item.parts]
            with self._collector.part(short_repr(name)):
                self._collector.add(name, Mask.union(parts, parts[0].shape), item.properties)


def _joined(first: ObjectProperties, later: ObjectProperties) -> ObjectProperties:
    """Return the properties of an object with several shapes. It is a draft if any shape is."""
    return replace(
        first,
        crowd=first.crowd or later.crowd,
        draft=first.draft or later.draft,
        score=later.score if first.score is None else first.score,
        z_order=max(first.z_order, later.z_order),
        attributes={**later.attributes, **first.attributes},
    )
