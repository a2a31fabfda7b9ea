"""Decoding a COCO annotation's mask, in all the forms that converters write."""

import json
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.imaging.masks import rle
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.rasters import read_raster, require_shape
from divseg_engine.imaging.unblending import pack_colours

_BOX_TOLERANCE = 2  # pixels between a mask's box and the one that its file states
_FRACTIONS_NOTE = "Points from 0 to 1 were read as fractions of the photo's size"


def is_only_box(annotation: JsonObject) -> bool:
    return not _field(annotation, "segmentation") and bool(_field(annotation, "bbox"))


def why_no_mask(annotation: JsonObject) -> str:
    kind = "keypoints are" if annotation.get("keypoints") else "a box is"
    return f"it has no segmentation, and {kind} not a mask"


def box_of(annotation: JsonObject, shape: Shape, notes: set[str]) -> Mask:
    stated = _field(annotation, "bbox")
    if not isinstance(stated, list) or len(stated) != 4:
        raise InputError("its bbox is not [x, y, width, height]")
    x, y, width, height = shapes.to_numbers(*stated)
    if width < 0 or height < 0:
        raise InputError("its bbox has a negative width or height")
    attributes = annotation.get("attributes")  # CVAT stores the rotation here.
    rotation = attributes.get("rotation") if isinstance(attributes, dict) else 0
    [degrees] = shapes.to_numbers(rotation or 0)
    if _are_fractions(np.array([x, y, width, height])):
        notes.add(_FRACTIONS_NOTE)
        x, y, width, height = np.multiply((x, y, width, height), shape[::-1] * 2)
    return shapes.fill_box(shapes.box_corners(x, y, x + width, y + height, degrees), shape)


def _field(annotation: JsonObject, key: str) -> Any:
    value = annotation.get(key)
    if isinstance(value, str):  # Converters from tables leave JSON inside a string.
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    return None if value == [[]] else value


def mask_of(annotation: JsonObject, shape: Shape, notes: set[str]) -> Mask:
    if not (segmentation := _field(annotation, "segmentation")):
        raise InputError(why_no_mask(annotation))
    if isinstance(segmentation, dict):
        return _from_rle(segmentation, annotation, shape, notes)
    if not isinstance(segmentation, list):
        raise InputError("its segmentation is neither polygons nor RLE")
    if all(isinstance(part, dict) for part in segmentation):
        return Mask.union((_from_rle(part, {}, shape, notes) for part in segmentation), shape)
    first = segmentation[0]
    is_pair = isinstance(first, list) and len(first) == 2 and not isinstance(first[0], list)
    is_single = not isinstance(first, list) or (is_pair and _are_pairs(segmentation))
    parts = map(shapes.to_points, [segmentation] if is_single else segmentation)
    polygons = [points for points in parts if len(points) >= 3]
    if not polygons:
        raise InputError("its polygons have fewer than three points")
    if _are_fractions(np.concatenate(polygons)):
        notes.add(_FRACTIONS_NOTE)
        polygons = [points * shape[::-1] for points in polygons]
    shapes.check_outline(*polygons)
    return Mask.union((shapes.fill_polygon(points, shape) for points in polygons), shape)


def is_standard(segmentation: Any, *, crowd: bool) -> bool:
    """Return whether it is written as in COCO itself: flat polygons, or a crowd's list of runs."""
    match segmentation:
        case {"size": [int(), int()], "counts": [int(), *_]}:
            return crowd
        case [_, *_]:
            return all(
                isinstance(part, list) and len(part) >= 6 and {*map(type, part)} <= {int, float}
                for part in segmentation
            )
    return False


def rle_shape(annotation: JsonObject) -> Shape | None:
    match annotation.get("segmentation"):
        case {"size": [height, width]}:
            return shapes.shape_if_valid(height, width)
    return None


def panoptic_masks(
    source: ImportSource, file: Path, annotations: list[JsonObject], shape: Shape
) -> dict[str, Mask]:
    """Return the masks by segment id, if the annotations keep them in a PNG file."""
    masks: dict[str, Mask] = {}
    for annotation in (each for each in annotations if "segments_info" in each):
        name = PureWindowsPath(str(annotation.get("file_name"))).name
        path = file.with_suffix("") / name
        if not source.allows(path):
            raise InputError(f"{name!r} is not a file name")
        raster = read_raster(path)
        require_shape(path, raster.shape, shape)
        colours = np.dstack([raster.samples] * 3) if raster.grey else raster.samples
        masks |= {str(key): mask for key, mask in split_values(pack_colours(colours[..., ::-1]))}
    return masks


def _are_pairs(parts: list[Any]) -> bool:
    return all(isinstance(part, list) and len(part) == 2 for part in parts)


def _are_fractions(points: np.ndarray) -> bool:
    return bool(np.abs(points).max() <= 1 and (points % 1).any())


def _from_rle(encoded: JsonObject, annotation: JsonObject, shape: Shape, notes: set[str]) -> Mask:
    """Decode an RLE. If it does not fit the annotation's box, try the usual converter mistakes."""
    repaired = {key: _repaired(value) for key, value in encoded.items()}
    own, counts = rle.parse(repaired)  # This validates it before memory is allocated.
    plain = Mask.from_rle(repaired) if own == shape else None
    if plain is not None and (not annotation.get("bbox") or _fits(plain, annotation)):
        return plain
    # The stated box shows which mistake the converter made.
    if own in (shape, shape[::-1]):
        by_columns = Mask.from_rle(repaired | {"size": list(shape)})
        for mask, mistake in (
            (by_columns, "gave its width first"),
            (~by_columns, "began with the object"),
            (shapes.fill_rows(counts, shape[1], (0, 0), shape), "ran along rows"),
        ):
            if _fits(mask, annotation):
                notes.add(f"An RLE {mistake}, as its box shows, and was read so")
                return mask
    if plain is None:
        raise InputError(f"its mask is {own[1]}x{own[0]}, not {shape[1]}x{shape[0]}")
    return plain


def _repaired(value: Any) -> Any:
    """Parse numbers that were written as text, and bytes that were written with `str`."""
    if isinstance(value, str):
        if printed := re.fullmatch(r"b'(.*)'", value):
            return printed[1].replace("\\\\", "\\")
        if re.search("[ ,]", value):  # compressed counts have neither
            value = re.split(r"[\s,]+", value.strip("[]() \n"))
    if isinstance(value, list) and any(isinstance(item, str) for item in value[:2]):
        with suppress(TypeError, ValueError, OverflowError):
            return [float(item) for item in value]
    return value


def _fits(mask: Mask, annotation: JsonObject) -> bool:
    with suppress(TypeError, ValueError, OverflowError):
        x, y, width, height = map(float, annotation.get("bbox", ()))
        stated = x, y, x + width, y + height
        return all(abs(a - b) <= _BOX_TOLERANCE for a, b in zip(mask.box, stated, strict=True))
    return False
