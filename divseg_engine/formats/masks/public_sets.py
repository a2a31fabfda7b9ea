"""The class lists of public sets that ship without one, and how to recognise their masks."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.listed_class import ListedClass
from divseg_engine.formats.common.source import evenly_sampled
from divseg_engine.formats.masks.class_values import INSTANCES_PER_CLASS, ClassList
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.label_map import VOID, read_label_map

_SAMPLED_FILES = 24
_CITYSCAPES_NAME = re.compile(
    r".*_gt(?:Fine|Coarse)_(color|(?:label|instance)(?:Train)?Ids)", re.IGNORECASE
)

_PASCAL_NAMES = """background aeroplane bicycle bird boat bottle bus car cat chair cow diningtable
    dog horse motorbike person pottedplant sheep sofa train tvmonitor"""
PASCAL = ClassList(
    tuple(ListedClass(name, n) for n, name in enumerate(_PASCAL_NAMES.split())), "Pascal VOC"
)

# The classes that Cityscapes evaluates, in the order of their train ids, with ids and colours.
_EVALUATED = (
    ListedClass("road", 7, "#804080", region=True),
    ListedClass("sidewalk", 8, "#f423e8", region=True),
    ListedClass("building", 11, "#464646", region=True),
    ListedClass("wall", 12, "#66669c", region=True),
    ListedClass("fence", 13, "#be9999", region=True),
    ListedClass("pole", 17, "#999999", region=True),
    ListedClass("traffic light", 19, "#faaa1e", region=True),
    ListedClass("traffic sign", 20, "#dcdc00", region=True),
    ListedClass("vegetation", 21, "#6b8e23", region=True),
    ListedClass("terrain", 22, "#98fb98", region=True),
    ListedClass("sky", 23, "#4682b4", region=True),
    ListedClass("person", 24, "#dc143c"),
    ListedClass("rider", 25, "#ff0000"),
    ListedClass("car", 26, "#00008e"),
    ListedClass("truck", 27, "#000046"),
    ListedClass("bus", 28, "#003c64"),
    ListedClass("train", 31, "#005064"),
    ListedClass("motorcycle", 32, "#0000e6"),
    ListedClass("bicycle", 33, "#770b20"),
)
_IGNORED_IDS = 0, 1, 2, 3, 4, 5, 6, 9, 10, 14, 15, 16, 18, 29, 30
_IGNORED_COLOURS = "000000 6f4a00 510051 faaaa0 e6968c b4a5b4 966464 96785a 00005a 00006e"
_THING_IDS, _THING_TRAIN_IDS = range(24, 34), range(11, 19)

_CITYSCAPES_IDS = ClassList(
    (*_EVALUATED, *(ListedClass("void", n) for n in _IGNORED_IDS)), "Cityscapes", public=True
)
_CITYSCAPES_TRAIN_IDS = replace(
    _CITYSCAPES_IDS,
    entries=(*(replace(x, number=n) for n, x in enumerate(_EVALUATED)), ListedClass("void", VOID)),
)
_CITYSCAPES_COLOURS = replace(
    _CITYSCAPES_IDS,
    entries=(*_EVALUATED, *(ListedClass("void", None, f"#{x}") for x in _IGNORED_COLOURS.split())),
)

_MOTS_IGNORED = ListedClass("ignore", 10)
_MOTS = ClassList(
    (ListedClass("car", 1), ListedClass("pedestrian", 2), _MOTS_IGNORED),
    "MOTS",
    public=True,
    packed=True,
    tracked=True,
)


def cityscapes_list(file: Path) -> ClassList:
    """Return the list for a mask that is named as Cityscapes names them, or else an empty one."""
    if not (found := _CITYSCAPES_NAME.fullmatch(file.stem)):
        return ClassList()
    if (kind := found[1].lower()) == "color":
        return _CITYSCAPES_COLOURS
    listed = _CITYSCAPES_TRAIN_IDS if "train" in kind else _CITYSCAPES_IDS
    return replace(listed, packed=kind.startswith("instance"))


def packed_list(files: Sequence[Path], listed: ClassList) -> ClassList | None:
    """Return the list to read masks with, if their values are 1000 x class + instance."""
    values = _values_of_16_bit_masks(files)
    plain = {value for value in values if value < INSTANCES_PER_CLASS}
    classes = {value // INSTANCES_PER_CLASS for value in values - plain}
    path_end = "/".join(files[0].with_suffix("").parts[-3:])
    is_named = file_names.has_word(file_names.OBJECTS, path_end)
    has_instances = is_named or any(value % INSTANCES_PER_CLASS for value in values - plain)
    if listed.public or not (classes and has_instances):
        return None
    if listed.entries:
        return _with_own_list(files[0], listed, classes, plain)
    if classes <= {item.number for item in _MOTS.entries} and plain <= {0}:
        return _MOTS
    for public, things in (_CITYSCAPES_IDS, _THING_IDS), (_CITYSCAPES_TRAIN_IDS, _THING_TRAIN_IDS):
        if classes <= set(things) and plain <= {item.number for item in public.entries}:
            return replace(public, packed=True)
    return None


def _with_own_list(
    file: Path, listed: ClassList, classes: set[int], plain: set[int]
) -> ClassList | None:
    entries = listed.entries
    highest = max(len(entries), *(item.number or 0 for item in entries))
    if highest >= INSTANCES_PER_CLASS or max(plain - {VOID}, default=0) > highest:
        return None
    if max(classes - {_MOTS_IGNORED.number}, default=0) > highest:
        return None
    if plain - {0} or re.search("instance(train)?ids", file.stem, re.IGNORECASE):
        return replace(listed, packed=True)
    # In MOTS, the first name has the number 1. CVAT keeps to that even if it names the background.
    is_cvat = listed.title == "labels.txt"
    if entries[0].number is None and (is_cvat or not entries[0].is_background):
        entries = tuple(replace(item, number=n) for n, item in enumerate(entries, 1))
    elif entries[0].number is None:
        entries = tuple(replace(item, number=n) for n, item in enumerate(entries))
    if all(item.number != _MOTS_IGNORED.number for item in entries):
        entries += (_MOTS_IGNORED,)
    return replace(listed, entries=entries, packed=True, tracked=True)


def _values_of_16_bit_masks(files: Sequence[Path]) -> set[int]:
    """Return the values in a sample of those masks that have more than 8 bits."""
    values: set[int] = set()
    for file in evenly_sampled(files, _SAMPLED_FILES):
        with suppress(InputError):  # It is reported when the mask is read.
            with open_image(file) as image:
                is_16_bit = bool(image.depth)
            if is_16_bit:
                values.update(np.unique(read_label_map(file, exact=True).values).tolist())
    return values
