"""Making objects from a photo's class mask, its instance mask, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.formats.masks.class_values import INSTANCES_PER_CLASS
from divseg_engine.formats.masks.interpreter import ValueInterpreter
from divseg_engine.formats.reading import NO_PROPERTIES, LabelCollector, ObjectProperties
from divseg_engine.imaging.masks.mask import Mask


@dataclass(frozen=True)
class MaskFile:
    path: Path
    interpreter: ValueInterpreter


def collect_mask_objects(
    collector: LabelCollector,
    classes: MaskFile | None,
    objects: MaskFile | None,
    default_class: Callable[[], str],
    listed: Sequence[tuple[str, ObjectProperties]] = (),
) -> None:
    """Add the objects of a class mask, an instance mask, or both.

    An instance gets the class that covers most of it, or else the class at its position in
    `listed`.
    """
    named = []
    if classes:
        for value, mask in classes.interpreter.regions(classes.path, collector).items():
            name = classes.interpreter.name(value, collector, alone=False)
            named.append((name or default_class(), mask))
    if not objects:
        for name, mask in named:
            collector.add(name, mask)
        return
    numbered, void = objects.interpreter.regions_and_void(objects.path, collector)
    if named and named[0][1].shape != void.shape:
        raise InputError("its class mask and its object mask differ in size")
    collector.add_void(void - Mask.union((mask for _, mask in named), void.shape))
    # Each pixel holds the position of its class in `named`, counted from 1.
    class_map = np.zeros(void.shape, np.min_scalar_type(len(named)))
    for position, (_, mask) in enumerate(named, 1):
        mask.paint(class_map, position)
    for value, mask in numbered.items():
        x0, y0, x1, y1 = mask.box
        votes = np.bincount(class_map[y0:y1, x0:x1][mask.crop])[1:]
        number = value.number or 0
        name, properties = listed[number - 1] if 0 < number <= len(listed) else ("", NO_PROPERTIES)
        if votes.any():
            voted = named[votes.argmax()][0]
            collector.add(voted, mask, properties if voted == name else NO_PROPERTIES)
        elif name:
            collector.add(name, mask, properties)
        elif not (classes and classes.interpreter.is_listed_as_no_class(value)):
            if classes:
                collector.notes.add(
                    f"Objects that no class mask covers were put in {default_class()!r}"
                )
            collector.add(default_class(), mask)
    covered = Mask.union(numbered.values(), void.shape)
    for name, mask in named:
        # The class is known there, but the object mask does not tell its objects apart.
        if crowd := mask & void:
            collector.notes.add("A class that is void in the object mask became a crowd")
            collector.add(name, crowd, ObjectProperties(crowd=True))
        if rest := mask - covered - void:
            collector.notes.add(
                "Pixels that no object mask covers became one object for each class"
            )
            collector.add(name, rest)


def collect_packed_objects(collector: LabelCollector, file: MaskFile, *, as_tracks: bool) -> None:
    """Add the objects of a mask whose values each hold a class and an object's number."""
    listed = file.interpreter.listed
    countable = {item.name for item in listed.entries if listed.public and not item.region}
    for value, mask in file.interpreter.regions(file.path, collector).items():
        name = file.interpreter.name(value, collector, alone=False) or ""
        is_instance = (value.number or 0) >= INSTANCES_PER_CLASS
        properties = ObjectProperties(
            crowd=name in countable and not is_instance,
            track=str(value) if is_instance and (listed.tracked or as_tracks) else "",
            track_scope=str(file.path.parent),
        )
        collector.add(name, mask, properties)
