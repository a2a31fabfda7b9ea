"""Reading labelme's JSON files."""

import base64
import math
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from divseg_engine.dataset.exchange.formats import shapes
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.layers import ShapeStack
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.formats.reading import (
    BOXES_ADVICE,
    NoObject,
    PhotoEntry,
    Sheet,
    Source,
    Traits,
    track_name,
)
from divseg_engine.dataset.exchange.texts.decoding import load_json
from divseg_engine.dataset.exchange.texts.listed_class import class_name
from divseg_engine.dataset.project.photo_index import companion_references
from divseg_engine.errors import InputError
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.files.names import folded
from divseg_engine.files.text import MEGABYTE
from divseg_engine.images.image_file import open_image
from divseg_engine.images.rasters import read_raster
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Shape
from divseg_engine.report import shown

MAX_FILE_BYTES = 256 * MEGABYTE

Record = dict[str, Any]

CROWD_FLAG, DRAFT_FLAG = "iscrowd", "draft"
# labelme's converters give these two labels a meaning of their own.
IGNORED, BACKGROUND = "__ignore__", "_background_"
_TURNED_BOXES = ("oriented_rectangle", "rotation")
_POLYGONS = ("polygon", "quadrilateral", *_TURNED_BOXES)
_WITHOUT_AREA = ("point", "points", "line", "linestrip")


def recognise(place: Place) -> bool:
    return place.has_text(".json", r'"(shapes|imageData|imagePath)"\s*:')


def read(place: Place, options: ImportOptions) -> Source:
    source = Source()
    for file in place.with_suffix({".json"}):
        with source.part():
            source.entries.append(_entry(file, options.encoding))
    return source


def _entry(file: Path, encoding: str) -> PhotoEntry:
    # The file is read again when it is needed, so that embedded photos do not pile up.
    load = partial(_read_file, file, encoding)
    content = load()
    references = companion_references(file)[:1]
    fallbacks: tuple[str, ...] = ()
    stated = content.get("imagePath")
    if isinstance(stated, str) and PureWindowsPath(stated).suffix.lower() in PHOTO_SUFFIXES:
        paths = f"{file.parent}/{stated}", stated
        # Renaming a photo with its file leaves the path inside as it was.
        is_current = folded(PureWindowsPath(stated).stem) == folded(file.stem)
        references, fallbacks = (paths + references, ()) if is_current else (references, paths)
    photo = (
        (lambda: _decoded(load()["imageData"], "imageData")) if content.get("imageData") else None
    )
    shape = shapes.shape_if_sound(content.get("imageHeight"), content.get("imageWidth"))
    return PhotoEntry(
        file, references, lambda sheet: _draw(load(), sheet), "", "", photo, fallbacks, shape
    )


def _read_file(file: Path, encoding: str) -> Record:
    content = load_json(file, MAX_FILE_BYTES, encoding)
    if not isinstance(content, dict) or not isinstance(content.get("shapes"), list):
        raise InputError(f"{file}: not a labelme file, which has a list of 'shapes'")
    return content


def _decoded(text: Any, key: str) -> bytes:
    try:
        return base64.b64decode(text.rpartition("base64,")[2])
    except (AttributeError, ValueError):
        raise InputError(f"its '{key}' is not base64 text") from None


def _drawn_shape(content: Record, sheet: Sheet) -> Shape:
    declared = shapes.declared_shape(content.get("imageHeight"), content.get("imageWidth"))
    if not content.get("imageData"):
        return sheet.drawn_shape(declared)
    with open_image(_decoded(content["imageData"], "imageData"), "its 'imageData'") as photo:
        (width, height), turn = photo.size, photo.pending_orientation
    sheet.drawn_shape((height, width))
    if turn == 1:
        return height, width
    sheet.turn = turn  # labelme shows an embedded photo as it is stored
    return (width, height) if turn > 4 else (height, width)


def _draw(content: Record, sheet: Sheet) -> None:
    size, stack = _drawn_shape(content, sheet), ShapeStack(sheet)
    # X-AnyLabeling groups a box with the outline or the keypoints that it holds.
    records = [shape for shape in content["shapes"] if isinstance(shape, dict)]
    grouped = [shape for shape in records if shape.get("group_id") is not None]
    for number, shape in enumerate(content["shapes"], 1):
        with sheet.part(f"shape {number}"):
            if not isinstance(shape, dict):
                raise InputError(f"{shown(shape)} is no shape")
            label = class_name(shape.get("label"))
            if label == IGNORED:
                raise NoObject(f"{IGNORED} marks pixels that have no label")
            if not (mask := shape_mask(shape, size)):
                raise InputError("it covers no pixel of the photo")
            if label == BACKGROUND:
                stack.cut_out(label, mask)
                continue
            group = shape.get("group_id")
            if _kind(shape) == "rectangle":
                members = [x for x in grouped if x["group_id"] == group]
                _check_rectangle(shape, mask, members, wants_boxes=sheet.wants_boxes)
                if not sheet.wants_boxes:
                    sheet.notes.add("Rectangles were filled; --boxes outlines what is in them")
            flags = shape["flags"] if isinstance(shape.get("flags"), dict) else {}
            traits = Traits(
                crowd=bool(flags.get(CROWD_FLAG)),
                box=sheet.wants_boxes and _kind(shape) in ("rectangle", *_TURNED_BOXES),
                track=track_name(shape.get("track_id")),
                draft=flags.get(DRAFT_FLAG) is True,
                score=shapes.share_if_sound(shape.get("score")),
            )
            stack.add(label, number if group is None else str(group), mask, traits)
    stack.finish()


def _check_rectangle(shape: Record, mask: Mask, group: list[Record], *, wants_boxes: bool) -> None:
    for other in group:
        kind = _kind(other)
        if kind == "point" and not wants_boxes:
            raise InputError(f"it is the box of a pose, not a mask; {BOXES_ADVICE}")
        if kind in ("polygon", "mask") and other.get("label") == shape["label"]:
            points = shapes.to_points(other.get("points"))
            outside = (points < np.array(mask.box[:2]) - 2) | (points > np.array(mask.box[2:]) + 2)
            if not outside.any():
                raise NoObject("it is only the box around its group's outline")


def _kind(shape: Record) -> str:
    return str(shape.get("shape_type") or "polygon").strip().lower()


def shape_mask(shape: Record, size: Shape) -> Mask:
    kind = _kind(shape)
    if kind in _WITHOUT_AREA:
        raise NoObject(f"a {kind} encloses no area")
    points = shapes.to_points(shape.get("points"))
    shapes.check_outline(points)
    if kind == "mask" and len(points):
        return _placed(_decoded(shape.get("mask"), "mask"), points, size)
    if kind in _POLYGONS and len(points) >= 3:
        return _filled("polygon", points, size)
    if kind == "rectangle" and len(points) in (2, 4):
        return _filled("rectangle", np.stack([points.min(axis=0), points.max(axis=0)]), size)
    if kind == "circle" and len(points) == 2:
        radius = math.dist(*points)
        if radius > sum(size):
            raise InputError("its radius is far larger than the photo")
        return _filled("ellipse", np.stack([points[0] - radius, points[0] + radius]), size)
    raise InputError(f"a shape of type {shown(kind)} with {len(points)} points is not known")


def _placed(png: bytes, points: np.ndarray, size: Shape) -> Mask:
    raster = read_raster(png, "its 'mask'")
    values = raster.samples if raster.indices is None else raster.indices
    x0, y0 = np.rint(points.min(axis=0)).astype(int).tolist()
    return Mask.from_crop(np.atleast_3d(values).max(axis=2), x0, y0, size)


def _filled(figure: str, points: np.ndarray, size: Shape) -> Mask:
    """As labelme does: through Pillow, with the boundary included."""
    x0, y0 = (points.min(axis=0).astype(int) - 1).clip(0).tolist()
    x1, y1 = np.minimum(points.max(axis=0).astype(int) + 2, size[::-1]).tolist()
    if x1 <= x0 or y1 <= y0:
        return Mask(size)
    # Only the rows are shifted: Pillow's rounding depends on the columns' numbers.
    image = Image.new("L", (x1, y1 - y0))
    shifted = [(x, y - y0) for x, y in points.tolist()]
    getattr(ImageDraw.Draw(image), figure)(shifted, outline=1, fill=1)
    return Mask.from_crop(np.asarray(image)[:, x0:], x0, y0, size)
