"""Reading Label Studio's own JSON, in full or as JSON-MIN."""

import re
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from divseg_engine.dataset.exchange.formats import shapes
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.formats.reading import (
    BOX,
    PLAIN,
    NoObject,
    PhotoEntry,
    Sheet,
    Source,
)
from divseg_engine.dataset.exchange.texts.decoding import load_json
from divseg_engine.dataset.exchange.texts.listed_class import class_name
from divseg_engine.errors import InputError
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Shape

Record = dict[str, Any]

_PERCENT = 100
_CHANNELS = 4  # a brush's RLE is of RGBA pixels


def recognise(place: Place) -> bool:
    return place.has_text(".json", r'"(original_width|from_name|was_cancelled)"\s*:')


def read(place: Place, options: ImportOptions) -> Source:
    source = Source()
    for file in place.with_suffix({".json"}):
        with source.part():
            content = load_json(file, encoding=options.encoding)
            tasks = content if isinstance(content, list) else [content]
            if not any(isinstance(task, dict) and _photo_name(task) for task in tasks):
                raise InputError(f"{file}: not a Label Studio file, whose tasks name their photos")
            for number, task in enumerate(tasks, 1):
                with source.part():
                    source.entries.append(_entry(file, number, task, options.class_name))
    return source


def _entry(file: Path, number: int, task: Any, default_class: str) -> PhotoEntry:
    if not isinstance(task, dict) or not (name := _photo_name(task)):
        raise InputError(f"{file}: task {number} names no single photo")
    versions = _versions(task)
    if not versions:
        state = "has only a model's predictions" if task.get("predictions") else "is not annotated"
        raise InputError(f"{file}: {name}: the task {state}")
    references = name, f"{file.parent}/images/{name.rpartition('/')[2]}"
    return PhotoEntry(file, references, partial(_draw, versions, default_class), name)


def _photo_name(task: Record) -> str | None:
    for holder in (task.get("data"), _record(task.get("task")).get("data"), task):
        data = _record(holder)
        for value in (data.get("image"), *data.values()):
            if isinstance(value, str):
                # A local file's path is the query of its address.
                name = unquote(re.split(r"\?(?!d=)", value)[0].rpartition("?d=")[2])
                if f".{name.rpartition('.')[2].lower()}" in PHOTO_SUFFIXES:
                    return name
    return None


def _versions(task: Record) -> list[list[Record]]:
    """The regions of each person's annotation. The ground truth, or else the newest, is last."""
    if "data" not in task and "result" not in task:  # JSON-MIN has only the values
        lists = (_records(value) for value in task.values())
        regions = [item for items in lists for item in items if "original_width" in item]
        return [regions] if regions or task.get("annotation_id") else []
    given = (
        [task] if "result" in task else _records(task.get("annotations", task.get("completions")))
    )
    kept = [each for each in given if not (each.get("was_cancelled") or each.get("skipped"))]
    kept.sort(key=lambda each: (each.get("ground_truth") is True, str(each.get("created_at", ""))))
    return [_regions(_records(each.get("result"))) for each in kept]


def _regions(results: list[Record]) -> list[Record]:
    """A shape and its labels can be separate results with one id."""
    regions: dict[str, Record] = {}
    for number, result in enumerate(results):
        region = regions.setdefault(str(result.get("id") or f"#{number}"), {})
        region |= {key: value for key, value in result.items() if key.startswith("original_")}
        region |= _record(result.get("value"))
    return [
        region
        for region in regions.values()
        if region.keys() & {"x", "points", "rle", "imageDataURL"}
    ]


def _record(value: Any) -> Record:
    return value if isinstance(value, dict) else {}


def _records(value: Any) -> list[Record]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _draw(versions: list[list[Record]], default_class: str, sheet: Sheet) -> None:
    if len(versions) > 1:
        sheet.notes.add("Of several annotations, the ground truth or else the newest was read")
    for number, region in enumerate(versions[-1], 1):
        with sheet.part(f"region {number}"):
            size = region.get("original_height"), region.get("original_width")
            if is_box := _is_box(region):
                sheet.require_boxes("a box is no mask")
            mask = _mask(region, sheet.drawn_shape(shapes.declared_shape(*size)))
            lists = [value for key, value in region.items() if key.endswith("labels")]
            names = [name for each in lists if isinstance(each, list) for name in each]
            if len(names) > 1:
                sheet.notes.add("A region with several labels was given the first")
            sheet.add(
                class_name(names[0]) if names else default_class, mask, BOX if is_box else PLAIN
            )


def _is_box(region: Record) -> bool:
    return "height" in region and not region.keys() & {"rle", "points", "radiusX", "imageDataURL"}


def _mask(region: Record, shape: Shape) -> Mask:
    scale = np.array(shape[::-1]) / _PERCENT
    if "rle" in region:
        return _brushed(region["rle"], shape)
    if "points" in region:
        return shapes.fill_polygon(shapes.to_points(region["points"]) * scale, shape)
    if "radiusX" in region:
        figures = shapes.to_numbers(*map(region.get, ("x", "y", "radiusX", "radiusY")))
        turn = shapes.to_numbers(region.get("rotation") or 0)
        return shapes.fill_ellipse([*(figures * np.tile(scale, 2)), *turn], shape)
    if "imageDataURL" in region:
        raise InputError("a bitmask is not read; export it as PNG")
    if "height" in region:
        figures = shapes.to_numbers(*map(region.get, ("x", "y", "width", "height")))
        x, y, width, height = figures * np.tile(scale, 2)
        [degrees] = shapes.to_numbers(region.get("rotation") or 0)
        corners = shapes.box_corners(x, y, x + width, y + height, degrees, about_corner=True)
        return shapes.fill_box(corners, shape)
    raise NoObject("a point encloses no area")


def _brushed(encoded: Any, shape: Shape) -> Mask:
    try:
        values, lengths = _runs(bytes(list(encoded)), shape[0] * shape[1] * _CHANNELS)
    except (TypeError, ValueError):
        raise InputError("its brush strokes are damaged, or of another size") from None
    # A run holds as many alpha values as it has ends of pixels.
    lengths = np.diff(np.cumsum(lengths) // _CHANNELS, prepend=0)
    painted = 2 * values > values[lengths > 0].max()
    return Mask.from_array(np.repeat(painted, lengths)[: shape[0] * shape[1]].reshape(shape))


def _runs(data: bytes, total: int) -> tuple[np.ndarray, np.ndarray]:
    """The values and their repeats, from a stream of bit fields. Raises `ValueError`."""
    bits, at = f"{int.from_bytes(data):0{8 * len(data)}b}", 0

    def take(width: int) -> int:
        nonlocal at
        at += width
        return int(bits[at - width : at], 2)

    if take(32) != total:
        raise ValueError
    value_bits, length_bits = take(5) + 1, [take(4) + 1 for _ in range(4)]
    values, lengths = [], []
    while total > 0:
        repeats, length = take(1), take(length_bits[take(2)]) + 1
        values += [take(value_bits) for _ in range(1 if repeats else length)]
        lengths += [length] if repeats else [1] * length
        total -= length
    return np.array(values, np.int64), np.array(lengths, np.int64)
