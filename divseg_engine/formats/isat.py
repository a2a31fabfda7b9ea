"""Reading the JSON files of ISAT, which hold one photo's polygons each."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.decoding import JsonObject, load_json
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.common.shape_stack import ShapeStack
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.reading import LabelCollector, ObjectProperties, ParsedLabels, PhotoEntry
from divseg_engine.project.photo_index import companion_references

_BACKGROUND = "__background__"


def recognise(source: ImportSource) -> bool:
    keys = "objects", "category", "group", "segmentation"
    return any(
        re.search(r'"description"\s*:\s*"ISAT"', text) or all(f'"{key}"' in text for key in keys)
        for text in source.text_samples(".json")
    )


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed = ParsedLabels()
    for file in source.with_suffix({".json"}):
        with parsed.part():
            info = _read_file(file, options.encoding)["info"]
            # ISAT finds the file by its photo's name. The name inside may be out of date.
            stated = (name,) if isinstance(name := info.get("name"), str) and name else ()
            parsed.entries.append(
                PhotoEntry(
                    file,
                    companion_references(file)[:1],
                    partial(_collect, file, options.encoding),
                    fallbacks=stated,
                    shape=shapes.shape_if_valid(info.get("height"), info.get("width")),
                )
            )
    return parsed


def _read_file(file: Path, encoding: str) -> JsonObject:
    match content := load_json(file, encoding=encoding):
        case {"info": dict(), "objects": list()}:
            return content
    raise InputError(f"{file}: not an ISAT file, which has 'info' and a list of 'objects'")


def _collect(file: Path, encoding: str, collector: LabelCollector) -> None:
    content, stack = _read_file(file, encoding), ShapeStack(collector)
    info = content["info"]
    size = collector.drawn_shape(shapes.declared_shape(info.get("height"), info.get("width")))
    collector.not_taken["notes on a whole photo"] += bool(info.get("note"))
    for number, item in sorted(enumerate(content["objects"], 1), key=lambda x: _layer(x[1])):
        with collector.part(f"object {number}"):
            if not isinstance(item, dict):
                raise InputError(f"{short_repr(item)} is not an object")
            name = class_name(item.get("category"))
            # The group 0 is ISAT's default, and joins nothing.
            group = number if item.get("group") in (None, 0, "0", "") else str(item["group"])
            if len(points := shapes.to_points(item.get("segmentation"))) < 3:
                raise InputError("it has fewer than three points")
            stack.count_outline(name, group, points)
            # Its vertices are the outermost pixels, as labelme's are.
            mask = shapes.fill_with_boundary("polygon", points, size)
            if name == _BACKGROUND:
                stack.cut_out(name, mask)
                continue
            properties = ObjectProperties(
                crowd=item.get("iscrowd") in (1, "1"),
                z_order=_layer(item),
                attributes={"note": item["note"]} if item.get("note") else {},
            )
            stack.add(name, group, mask, properties)
    stack.finish()


def _layer(item: Any) -> int:
    layer = item.get("layer") if isinstance(item, dict) else None
    return int(layer) if isinstance(layer, int | float) and abs(layer) < 1e9 else 0
