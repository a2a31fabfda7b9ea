"""Reading CVAT's own XML, for images and for video."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import MEGABYTE
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import short_repr
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.attributes import is_special, parse_attributes, parse_xml_value
from divseg_engine.formats.common.decoding import load_xml, naming
from divseg_engine.formats.common.listed_class import ListedClass, class_name, colour_of
from divseg_engine.formats.common.shape_stack import ShapeStack
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.cvat.frames import CvatTask, FrameFinder, cvat_name, read_tasks
from divseg_engine.formats.reading import (
    LabelCollector,
    NotAnObject,
    ObjectProperties,
    ParsedLabels,
    PhotoEntry,
    track_name,
)
from divseg_engine.imaging.masks.mask import Mask

MAX_FILE_BYTES = 256 * MEGABYTE

# CVAT names a video's frames so, with no suffix.
_FRAME_NAME = re.compile(r"frame_([0-9]{6,9})")


@dataclass(frozen=True)
class _CvatShape:
    kind: str
    # The XML attributes of the shape and of its track.
    fields: dict[str, str]
    # The values of its `<attribute>` elements.
    attributes: dict[str, Any]


def recognise(source: ImportSource) -> bool:
    return source.has_text(".xml", r"(?s)<annotations[\s>].*<(image|track)\s")


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed = ParsedLabels()
    for file in source.with_suffix({".xml"}):
        with parsed.part():
            root = load_xml(file, MAX_FILE_BYTES, options.encoding)
            if root.tag != "annotations":
                raise InputError(f"{file}: not a CVAT file, which starts with <annotations>")
            parsed.classes += _classes(file, root, options)
            parsed.not_taken["tags"] += len(root.findall("image/tag") + root.findall("tag"))
            parsed.entries += _FileReader(file, root, source, options).entries()
    return parsed


def _classes(file: Path, root: Element, options: ImportOptions) -> list[ListedClass]:
    labels = (
        label
        for label in root.iterfind("meta//label")
        if label.find("parent") is None and label.findtext("type") != "tag"
    )
    with naming(file):
        listed = [
            ListedClass(class_name(x.findtext("name")), None, colour_of(x.findtext("color")))
            for x in labels
        ]
    return [x for x in listed if not (x.is_background or _is_void(x.name, options))]


def _is_void(name: str, options: ImportOptions) -> bool:
    label = ListedClass(name)
    return (label.is_ignored or label.is_unlabelled) and not options.as_is


class _FileReader:
    def __init__(
        self, file: Path, root: Element, source: ImportSource, options: ImportOptions
    ) -> None:
        self._file, self._root, self._options = file, root, options
        self._tasks = read_tasks(root)
        self._finder = FrameFinder(file, self._tasks.values(), source, options.first_frame)
        self._text_attributes = {
            item.findtext("name")
            for item in root.iterfind("meta//label/attributes/attribute")
            if item.findtext("input_type") == "text"
        }

    def entries(self) -> list[PhotoEntry]:
        return [*map(self._image, self._root.iterfind("image")), *self._frames()]

    def _task(self, item: Element) -> CvatTask:
        only = next(iter(self._tasks.values())) if len(self._tasks) == 1 else CvatTask()
        task = self._tasks.get(item.get("task_id", ""), only)
        return replace(task, subset=item.get("subset", task.subset))

    def _parse_shape(self, shape: Element, inherited: dict[str, str]) -> _CvatShape:
        values = {x.get("name", ""): x.text or "" for x in shape.iterfind("attribute")}
        texts = {name for name in values if name in self._text_attributes and not is_special(name)}
        attributes = {k: x if k in texts else parse_xml_value(x) for k, x in values.items() if k}
        return _CvatShape(shape.tag, inherited | shape.attrib, attributes)

    def _image(self, image: Element) -> PhotoEntry:
        name, size = image.get("name", ""), (image.get("height"), image.get("width"))
        task = self._task(image)
        if frame := _FRAME_NAME.fullmatch(name):
            references = self._finder.references(task, int(frame[1]))
        else:
            images = self._file.parent / "images"
            references = name, f"{images / task.subset}/{name}", f"{images}/{name}"
        items = [self._parse_shape(each, {}) for each in image if each.tag != "tag"]
        collect, shape = partial(self._collect, size, items), shapes.shape_if_valid(*size)
        return PhotoEntry(self._file, references, collect, name, shape=shape, subset=task.subset)

    def _frames(self) -> list[PhotoEntry]:
        """Return an entry for each frame of a video. Each track lists its shape in every frame."""
        by_frame: dict[tuple[CvatTask, int], list[_CvatShape]] = defaultdict(list)
        for track in self._root.iterfind("track"):
            task, inherited = self._task(track), track.attrib | {"track": track.get("id", "")}
            for each in track:
                if each.get("outside") != "1" and each.get("frame"):
                    frame = self._frame_number(each.attrib["frame"])
                    by_frame[task, frame].append(self._parse_shape(each, inherited))
        height, width = (
            self._root.findtext(f"meta/original_size/{x}") for x in ("height", "width")
        )
        return [
            PhotoEntry(
                self._file,
                self._finder.references(task, frame),
                partial(self._collect, task.size if any(task.size) else (height, width), items),
                cvat_name(frame),
                subset=task.subset,
            )
            for (task, frame), items in by_frame.items()
        ]

    def _frame_number(self, text: str) -> int:
        if not re.fullmatch("[0-9]{1,9}", text.strip()):
            raise InputError(f"{self._file}: {short_repr(text)} is not a frame number")
        return int(text)

    def _collect(
        self, size: tuple[Any, Any], items: list[_CvatShape], collector: LabelCollector
    ) -> None:
        shape, stack = collector.drawn_shape(shapes.declared_shape(*size)), ShapeStack(collector)
        for number, item in sorted(enumerate(items, 1), key=lambda pair: _z_order(pair[1])):
            with collector.part(f"shape {number}"):
                name = class_name(item.fields.get("label"))
                is_void = _is_void(name, self._options)
                if item.kind == "box" and not is_void:
                    collector.require_boxes("a box is not a mask")
                group = number if (stated := item.fields.get("group_id", "0")) == "0" else stated
                if item.kind in ("polygon", "ellipse"):
                    stack.count_outline(name, group, _points(item.kind, item.fields))
                mask = _mask(item.kind, item.fields, shape)
                if is_void:
                    collector.add_void(mask)
                # CVAT's users draw a hole as a shape that is labelled as the background.
                if is_void or ListedClass(name).is_background:
                    stack.cut_out(name, mask)
                else:
                    stack.add(name, group, mask, self._properties(item))
        stack.finish()

    def _properties(self, item: _CvatShape) -> ObjectProperties:
        occluded = {"occluded": True} if item.fields.get("occluded") == "1" else {}
        properties = parse_attributes(occluded | item.attributes, str(self._file))
        return replace(
            properties,
            box=item.kind == "box",
            track=track_name(item.fields.get("track")) or properties.track,
            # CVAT calls a shape `semi-auto` if a person helped to make it, or has edited it.
            draft=item.fields.get("source") == "auto",
            score=shapes.score_of(item.fields.get("score", properties.score)),
            z_order=_z_order(item),
        )


def _z_order(item: _CvatShape) -> int:
    order = item.fields.get("z_order", "")
    return int(order) if re.fullmatch("-?[0-9]{1,9}", order) else 0


def _points(kind: str, fields: dict[str, str]) -> np.ndarray:
    if kind == "ellipse":
        numbers = *map(fields.get, ("cx", "cy", "rx", "ry")), fields.get("rotation", 0)
        return shapes.ellipse_points(shapes.to_numbers(*numbers))
    pairs = fields.get("points", "").strip("; \n").split(";")
    return shapes.to_points([pair.split(",") for pair in pairs])


def _mask(kind: str, fields: dict[str, str], shape: Shape) -> Mask:
    if kind in ("polygon", "ellipse"):
        return shapes.fill_polygon(_points(kind, fields), shape)
    if kind == "box":
        sides = *map(fields.get, ("xtl", "ytl", "xbr", "ybr")), fields.get("rotation", 0)
        x0, y0, x1, y1, degrees = shapes.to_numbers(*sides)
        return shapes.fill_box(shapes.box_corners(x0, y0, x1, y1, degrees), shape)
    if kind == "mask":
        return _from_runs(fields, shape)
    if kind in ("polyline", "points"):
        raise NotAnObject(f"a shape of type {kind} encloses no area")
    raise InputError(f"a {kind[:40]} is not a mask")


def _from_runs(fields: dict[str, str], shape: Shape) -> Mask:
    box = shapes.to_numbers(*map(fields.get, ("left", "top", "width", "height")))
    left, top, width, height = map(int, box)
    if not (0 < width <= shape[1] + 1 and 0 < height <= shape[0] + 1):
        raise InputError(f"its mask of {width}x{height} does not fit the photo")
    runs = [run.strip() for run in fields.get("rle", "").split(",")]
    if not all(re.fullmatch("[0-9]{1,10}", run) for run in runs):
        raise InputError("its 'rle' is not a list of run lengths")
    counts = np.array(runs, np.int64)
    if counts.sum() != width * height:
        raise InputError(f"the runs of its mask do not add up to its {width}x{height} pixels")
    return shapes.fill_rows(counts, width, (left, top), shape)
