"""Reading labelme's JSON files."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.names import folded
from divseg_engine.core.files.text import MEGABYTE
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import short_repr
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.attributes import parse_attributes, z_order_in
from divseg_engine.formats.common.decoding import JsonObject, decode_base64, load_json
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.common.shape_stack import ShapeStack
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.common.subsets import SubsetLists, subset_named
from divseg_engine.formats.labelme.tracks import Groups, series_of, tracked_files
from divseg_engine.formats.reading import (
    LabelCollector,
    NotAnObject,
    ObjectProperties,
    ParsedLabels,
    PhotoEntry,
    track_name,
)
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.rasters import read_raster
from divseg_engine.project.photo_index import companion_references

MAX_FILE_BYTES = 256 * MEGABYTE


CROWD_FLAG, DRAFT_FLAG = "iscrowd", "draft"
# labelme's converters give these two labels a meaning of their own.
IGNORED, BACKGROUND = "__ignore__", "_background_"
_ROTATED_BOXES = ("oriented_rectangle", "rotation")
_BOXES = ("rectangle", *_ROTATED_BOXES)
_POLYGONS = ("polygon", "quadrilateral", *_ROTATED_BOXES)
_OWN_OUTLINES = ("polygon", "rectangle", "circle")
_WITHOUT_AREA = ("point", "points", "line", "linestrip")
# How far, in pixels, an outline may reach out of the box that was drawn around it.
_BOX_TOLERANCE = 2


def recognise(source: ImportSource) -> bool:
    return source.has_text(".json", r'"(shapes|imageData|imagePath)"\s*:')


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed, lists = ParsedLabels(), SubsetLists(options.encoding)
    entries, groups = [], {}
    # Where a set states its tracks, as our own exports do, groups only join the parts of objects.
    states_tracks = source.is_own_export
    keeps_outlines = not source.is_own_export  # Our own outlines can be traced again.
    for file in source.with_suffix({".json"}):
        with parsed.part():
            content = _read_file(file, options.encoding)
            subset = lists.subset_of(file, source.folders_above(file.parent, 1))
            entries.append(replace(_entry(file, content, options, keeps_outlines), subset=subset))
            groups[file] = _group_boxes(content)
            states_tracks |= any(track_name(x.get("track_id")) for x in _records(content))
    if options.tracks:
        tracked = set(groups)
    else:
        tracked = set() if states_tracks or options.as_is else tracked_files(groups, source.photos)
    if tracked:
        parsed.notes.append("Each group_id was read as a track through the numbered files.")
    parsed.entries = [
        replace(x, collect=partial(_collect, x.file, options, keeps_outlines, True))
        if x.file in tracked
        else x
        for x in entries
    ]
    return parsed


def _records(content: JsonObject) -> list[JsonObject]:
    return [shape for shape in content["shapes"] if isinstance(shape, dict)]


def _group_boxes(content: JsonObject) -> Groups:
    parts = defaultdict(list)
    for shape in _records(content):
        if group := track_name(shape.get("group_id")):
            with suppress(InputError):  # It is reported when the shape is drawn.
                part = shapes.to_points(shape.get("points"))
                parts[str(shape.get("label")), group].append(part)
    points = {key: np.concatenate(each) for key, each in parts.items()}
    return {key: np.stack([x.min(axis=0), x.max(axis=0)]) for key, x in points.items() if len(x)}


def _entry(
    file: Path, content: JsonObject, options: ImportOptions, keeps_outlines: bool
) -> PhotoEntry:
    references = companion_references(file)[:1]
    fallbacks: tuple[str, ...] = ()
    stated = content.get("imagePath")
    if isinstance(stated, str) and PureWindowsPath(stated).suffix.lower() in PHOTO_SUFFIXES:
        paths = f"{file.parent}/{stated}", stated
        # Renaming a photo with its file leaves the path inside as it was.
        is_current = folded(PureWindowsPath(stated).stem) == folded(file.stem)
        references, fallbacks = (paths + references, ()) if is_current else (references, paths)

    def embedded_photo() -> bytes:
        # The file is read again when it is needed, so that embedded photos do not pile up.
        return decode_base64(_read_file(file, options.encoding)["imageData"], "imageData")

    photo = embedded_photo if content.get("imageData") else None
    shape = shapes.shape_if_valid(content.get("imageHeight"), content.get("imageWidth"))
    collect = partial(_collect, file, options, keeps_outlines, False)
    return PhotoEntry(
        file, references, collect, embedded_photo=photo, fallbacks=fallbacks, shape=shape
    )


def _read_file(file: Path, encoding: str) -> JsonObject:
    content = load_json(file, MAX_FILE_BYTES, encoding)
    if not isinstance(content, dict) or not isinstance(content.get("shapes"), list):
        raise InputError(f"{file}: not a labelme file, which has a list of 'shapes'")
    return content


def _drawn_shape(content: JsonObject, collector: LabelCollector) -> Shape:
    declared = shapes.declared_shape(content.get("imageHeight"), content.get("imageWidth"))
    if not content.get("imageData"):
        return collector.drawn_shape(declared)
    with open_image(decode_base64(content["imageData"], "imageData"), "its 'imageData'") as photo:
        (width, height), orientation = photo.size, photo.pending_orientation
    collector.drawn_shape((height, width))
    if orientation == 1:
        return height, width
    collector.pending_orientation = orientation  # labelme shows an embedded photo as it is stored
    return (width, height) if orientation > 4 else (height, width)


def _collect(
    file: Path,
    options: ImportOptions,
    keeps_outlines: bool,
    groups_are_tracks: bool,
    collector: LabelCollector,
) -> None:
    content = _read_file(file, options.encoding)
    size = _drawn_shape(content, collector)
    stack, boxes = ShapeStack(collector), _Boxes(content, options)
    collector.finished = content.get("checked") is True  # This is X-AnyLabeling's mark.
    collector.not_taken["flags of a whole photo"] += len(_set_flags(content))
    # The shapes of each object, which an export gives back. Later shapes join the first's list.
    drawn: dict[tuple[str, int | str], list[JsonObject]] = defaultdict(list)
    for number, shape in enumerate(content["shapes"], 1):
        with collector.part(f"shape {number}"):
            if not isinstance(shape, dict):
                raise InputError(f"{short_repr(shape)} is not a shape")
            label = class_name(shape.get("label"))
            group = number if shape.get("group_id") is None else str(shape["group_id"])
            if _kind(shape) in _POLYGONS:
                stack.count_outline(label, group, shapes.to_points(shape.get("points")))
            if not (mask := shape_mask(shape, size)):
                raise InputError("it covers no pixel of the photo")
            if label in (IGNORED, BACKGROUND):
                stack.cut_out(label, mask)
                if label == IGNORED:
                    collector.add_void(mask)
                continue
            properties = replace(_properties(shape, file), box=boxes.is_box(shape, mask, collector))
            if groups_are_tracks and not properties.track:
                # Some tools count the groups of each class from 1.
                scope = f"{file.parent if options.tracks else series_of(file)} {label}"
                track = track_name(shape.get("group_id"))
                properties = replace(properties, track=track, track_scope=scope)
            if keeps_outlines and not properties.box and _kind(shape) in _OWN_OUTLINES:
                drawn[label, group].append({"shape_type": _kind(shape), "points": shape["points"]})
                imported = {"labelme": {"shapes": drawn[label, group]}}
                properties = replace(properties, imported=imported)
            stack.add(label, group, mask, properties)
    stack.finish()


def _set_flags(record: JsonObject) -> JsonObject:
    flags = record.get("flags")
    return {name: x for name, x in flags.items() if x} if isinstance(flags, dict) else {}


def _properties(shape: JsonObject, file: Path) -> ObjectProperties:
    # X-AnyLabeling adds `attributes` and `difficult`.
    values = {key: shape[key] for key in ("description", "difficult") if shape.get(key)}
    values |= shape["flags"] if isinstance(shape.get("flags"), dict) else {}
    is_draft = values.pop(DRAFT_FLAG, None) is True
    values |= shape["attributes"] if isinstance(shape.get("attributes"), dict) else {}
    # Each folder is a video, but the frames of one video may have been split into subsets.
    scope = str(file.parent.parent if subset_named(file.parent.name) else file.parent)
    properties = parse_attributes(values, scope)
    score = shapes.score_of(shape.get("score"))
    if track := track_name(shape.get("track_id")):
        properties = replace(properties, track=track)
    score = properties.score if score is None else score
    return replace(properties, draft=is_draft, score=score, z_order=z_order_in(shape))


class _Boxes:
    """Decides whether a rectangle is a bounding box or a rectangular object.

    In a file that also has outlines, a rectangle is filled, as labelme does.
    """

    def __init__(self, content: JsonObject, options: ImportOptions) -> None:
        records = [x for x in _records(content) if x.get("label") not in (IGNORED, BACKGROUND)]
        self._fills = options.as_is or any(
            _kind(shape) not in (*_BOXES, *_WITHOUT_AREA) for shape in records
        )
        # X-AnyLabeling groups a box with the outline or the keypoints that it holds.
        self._poses = {track_name(x.get("group_id")) for x in records if _kind(x) == "point"} - {""}
        outlines = [shape for shape in records if _kind(shape) in ("polygon", "mask")]
        self._outlines = _group_boxes({"shapes": outlines})

    def is_box(self, shape: JsonObject, mask: Mask, collector: LabelCollector) -> bool:
        """Return whether the shape is a box to outline. Raises `InputError` if it is skipped."""
        if _kind(shape) not in _BOXES:
            return False
        group = track_name(shape.get("group_id"))
        if (outline := self._outlines.get((str(shape["label"]), group))) is not None:
            low, high = np.reshape(mask.box, (2, 2))
            if max(*(low - outline[0]), *(outline[1] - high)) <= _BOX_TOLERANCE:
                raise NotAnObject("it is only the box around its group's outline")
        if group in self._poses:
            collector.require_boxes("it is the box of a pose, not a mask")
        elif not self._fills:
            collector.require_boxes("a box is not a mask (--as-is fills it)")
        elif not collector.wants_boxes:
            collector.notes.add("Rectangles were filled; --boxes outlines what is in them")
        return collector.wants_boxes


def _kind(shape: JsonObject) -> str:
    return str(shape.get("shape_type") or "polygon").strip().lower()


def shape_mask(shape: JsonObject, size: Shape) -> Mask:
    kind = _kind(shape)
    if kind in _WITHOUT_AREA:
        raise NotAnObject(f"a {kind} encloses no area")
    points = shapes.to_points(shape.get("points"))
    shapes.check_outline(points)
    if kind == "mask" and len(points):
        return _embedded_mask(decode_base64(shape.get("mask"), "mask"), points, size)
    if kind in _POLYGONS and len(points) >= 3:
        return shapes.fill_with_boundary("polygon", points, size)
    if kind == "rectangle" and len(points) in (2, 4):
        corners = np.stack([points.min(axis=0), points.max(axis=0)])
        return shapes.fill_with_boundary("rectangle", corners, size)
    if kind == "circle" and len(points) == 2:
        radius = math.dist(*points)
        if radius > sum(size):
            raise InputError("its radius is far larger than the photo")
        corners = np.stack([points[0] - radius, points[0] + radius])
        return shapes.fill_with_boundary("ellipse", corners, size)
    raise InputError(f"a shape of type {short_repr(kind)} with {len(points)} points is not known")


def _embedded_mask(png: bytes, points: np.ndarray, size: Shape) -> Mask:
    """Decode a mask shape's PNG, and put it at its position in the photo."""
    raster = read_raster(png, "its 'mask'")
    values = raster.samples if raster.indices is None else raster.indices
    x0, y0 = np.rint(points.min(axis=0)).astype(int).tolist()
    return Mask.from_crop(np.atleast_3d(values).max(axis=2), x0, y0, size)
