"""Reading GeoJSON from QuPath, in pixels, and from GIS programs, in a GeoTIFF's coordinates."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.attributes import parse_attributes, z_order_in
from divseg_engine.formats.common.decoding import JsonObject, load_json
from divseg_engine.formats.common.listed_class import ListedClass, class_name, colour_of
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.geojson.geometry import as_geometry, fill, read_polygons, transformed
from divseg_engine.formats.geojson.writer import IGNORED
from divseg_engine.formats.reading import (
    LabelCollector,
    ObjectProperties,
    ParsedLabels,
    PhotoEntry,
    PlaneChoice,
)
from divseg_engine.imaging.geotiff import map_position
from divseg_engine.imaging.image_file import open_image
from divseg_engine.project.photo_index import companion_references

_SUFFIXES = ".geojson", ".json"
# Where GIS users and other programs keep the class, in lower case.
_CLASS_KEYS = "class", "class_name", "classname", "label", "category"
_READ_KEYS = {
    *("objecttype", "object_type", "classification", "color", "islocked", "childobjects"),
    *("measurements", "metadata", "attributes", "object_id", "draft", "z_order", *_CLASS_KEYS),
}
# QuPath's objects that a program has found, and those that only divide the image.
_DETECTED = re.compile("detection|cell", re.IGNORECASE)
_DIVIDERS = re.compile("root|tile|tma", re.IGNORECASE)
_REGION = "Region*"
_WGS_84 = 4326
# Coordinates of a map are computed from pixel corners. Rounding brings those corners back.
_PIXEL_DECIMALS = 3


def recognise(source: ImportSource) -> bool:
    pattern = r'"type"\s*:\s*"(Feature|FeatureCollection|Polygon|MultiPolygon)"'
    return any(source.has_text(suffix, pattern) for suffix in _SUFFIXES)


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed = ParsedLabels()
    classes: dict[str, ListedClass] = {}
    for file in source.with_suffix(_SUFFIXES):
        with parsed.part():
            content = _as_collection(load_json(file, encoding=options.encoding), file)
            planes = defaultdict(list)
            for feature in _with_children(content["features"]):
                planes[_plane(feature)].append(feature)
                if listed := _listed_class(feature):
                    classes.setdefault(listed.name, listed)
            # QuPath adds the series to the image's name, as in `a.ome.tif - Image0`.
            other = file.with_stem(file.stem.partition(" - ")[0] or file.stem)
            parsed.entries += [
                PhotoEntry(
                    file,
                    companion_references(file),
                    partial(_collect, content, features, file, options, not source.wrote(file)),
                    fallbacks=companion_references(other) if other != file else (),
                    plane=plane,
                )
                for plane, features in (planes or {PlaneChoice(0): []}).items()
            ]
    parsed.classes = [item for item in classes.values() if item.name not in (IGNORED, _REGION)]
    return parsed


def _as_collection(content: Any, file: Path) -> JsonObject:
    match content:
        case {"features": list()}:
            return content
        case {"geometry": _} | {"coordinates": _}:
            return {"features": [content], "crs": content.get("crs")}
        case list() if all(isinstance(item, dict) and "type" in item for item in content):
            return {"features": content}
    raise InputError(f"{file}: not GeoJSON, which has a list of 'features'")


def _with_children(features: list[Any]) -> Iterator[JsonObject]:
    """Yield each feature, with a record as its `properties`, and QuPath's objects inside it."""
    waiting = features[::-1]
    while waiting:
        feature = waiting.pop()
        if not isinstance(feature, dict) or "coordinates" in feature:
            feature = {"geometry": feature}
        fields = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
        if isinstance(children := fields.get("childObjects"), list):
            waiting += children[::-1]
        yield feature | {"properties": fields}


def _plane(feature: JsonObject) -> PlaneChoice:
    match feature.get("geometry"):
        case {"plane": dict(plane)}:
            depth, time = (plane[axis] if type(plane.get(axis)) is int else 0 for axis in "zt")
            return PlaneChoice(depth, time)
    return PlaneChoice(0)


def _listed_class(feature: JsonObject) -> ListedClass | None:
    """Return the feature's class. An invalid name is reported when the feature is collected."""
    try:
        name = _class_name(feature["properties"])
    except InputError:
        return None
    stated, colour = feature["properties"].get("classification"), None
    if isinstance(stated, dict):
        packed = stated.get("colorRGB")
        colour = f"#{packed & 0xFFFFFF:06x}" if type(packed) is int else stated.get("color")
    return ListedClass(name, colour=colour_of(colour)) if name else None


def _class_name(fields: JsonObject) -> str:
    match fields.get("classification"):
        case {"names": [_, *_] as names}:  # QuPath shows a derived class so.
            return class_name(": ".join(map(str, names)))
        case {"name": name} | str(name) if name:
            return class_name(name)
    stated = {key.lower(): value for key, value in fields.items() if value not in (None, "")}
    return next((class_name(stated[key]) for key in _CLASS_KEYS if key in stated), "")


def _collect(
    content: JsonObject,
    features: list[JsonObject],
    file: Path,
    options: ImportOptions,
    keeps_outlines: bool,
    collector: LabelCollector,
) -> None:
    to_pixels = _pixel_transform(content, features, collector)
    collector.finished = content.get("done") is True
    collector.complete = content.get("lacks_object") is not True
    for number, feature in enumerate(features, 1):
        with collector.part(f"feature {number}"):
            fields = feature["properties"]
            name, kind = _class_name(fields) or options.class_name, _object_type(feature)
            if name == _REGION or _DIVIDERS.search(kind):
                collector.not_taken["regions, tiles and cores that only divide the image"] += 1
                continue
            polygons = read_polygons(feature.get("geometry"))
            if to_pixels is not None:
                polygons = [[_moved(ring, to_pixels) for ring in rings] for rings in polygons]
            mask = fill(polygons, collector.shape)
            if name == IGNORED:
                collector.add_void(mask)
                continue
            collector.not_taken["nuclei inside cells"] += "nucleusGeometry" in feature
            collector.not_taken["measurements"] += bool(fields.get("measurements"))
            properties = _properties(fields, kind, str(file.parent))
            if keeps_outlines:  # in pixels, so that label files do not tell the place on the map
                imported = {"geojson": {"geometry": as_geometry(polygons)}}
                properties = replace(properties, imported=imported)
            collector.add(name, mask, properties)


def _object_type(feature: JsonObject) -> str:
    """Return QuPath's kind of object. Its old versions write that as the feature's id."""
    fields, old = feature["properties"], str(feature.get("id"))
    stated = fields.get("objectType") or fields.get("object_type")
    return str(stated or (old if re.fullmatch(r"(Path|TMA)\w+Object", old) else ""))


def _properties(fields: JsonObject, kind: str, track_scope: str) -> ObjectProperties:
    values = {k: x for k, x in fields.items() if k.lower() not in _READ_KEYS and x is not None}
    for key in "metadata", "attributes":
        values |= fields[key] if isinstance(fields.get(key), dict) else {}
    return replace(
        parse_attributes(values, track_scope),
        draft=fields.get("draft") is True or bool(_DETECTED.search(kind)),
        z_order=z_order_in(fields),
    )


def _moved(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return transformed(points, matrix).round(_PIXEL_DECIMALS)


def _pixel_transform(
    content: JsonObject, features: list[JsonObject], collector: LabelCollector
) -> np.ndarray | None:
    """Return the 3x3 matrix from the file's coordinates to pixels, or None if they are pixels.

    Without a `crs`, coordinates are degrees by the standard, but pixels in QuPath's files and in
    many others. They are taken for the map's if that puts them on the photo.
    """
    stated = content.get("crs")
    if not stated and any(map(_object_type, features)):
        return None
    with open_image(collector.photo_copy or collector.photo) as file:
        position = map_position(file)
    if position is None:
        if stated:
            raise InputError("it is in map coordinates, and its photo is no GeoTIFF")
        return None
    code = re.search(r"EPSG\D+([0-9]+)|CRS84", str(stated))
    epsg = code and int(code[1] or _WGS_84)
    advice = f"save it in the photo's coordinate system, EPSG:{position.epsg}"
    if epsg and position.epsg and epsg != position.epsg:
        raise InputError(f"its coordinates are in EPSG:{epsg}; {advice}")
    to_pixels = np.linalg.inv(np.vstack([position.matrix, (0, 0, 1)]))
    points = np.concatenate([np.empty((0, 2)), *_all_rings(features)])
    moved = _moved(points, to_pixels)
    if stated or ((moved >= 0) & (moved <= collector.shape[::-1])).all(axis=1).any():
        return to_pixels
    if len(points) and np.ptp(points, axis=0).max() < 1:
        raise InputError(f"its coordinates are degrees; {advice}")
    return None


def _all_rings(features: list[JsonObject]) -> Iterator[np.ndarray]:
    for feature in features:
        with suppress(InputError):  # It is reported when the feature is collected.
            yield from (ring for rings in read_polygons(feature.get("geometry")) for ring in rings)
