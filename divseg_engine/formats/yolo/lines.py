"""Parsing the lines of a YOLO label file, which hold a polygon, a box or a pose."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.formats.common import shapes
from divseg_engine.imaging.masks.mask import Mask

_POSE = "it holds a box and keypoints, not an outline"
_ROTATED = "it is a rotated box, not a polygon"

Fields = list[str]  # The numbers of a line, after its class.


@dataclass(frozen=True)
class YoloLineParameters:
    """The numbers that tell polygons, boxes and poses apart. They were chosen by hand."""

    # A point may lie this far outside the photo, as a share of its side. Beyond that, the
    # coordinates are not normalised.
    max_overshoot: float = 0.5
    # A keypoint may lie this far outside its box, as a share of the photo's side.
    box_tolerance: float = 0.01
    # A line with more points than this is a polygon.
    max_keypoints: int = 150
    # Keypoints span at least this share of their box's width and height.
    min_keypoint_spread: float = 0.4
    # Four points are a rectangle if each corner is within this many degrees of a right angle.
    right_angle_tolerance: float = 0.5


_PARAMS = YoloLineParameters()


class PredictionFields(NamedTuple):
    """The confidence and the track id that Ultralytics appends to a prediction."""

    confidence: float | None = None
    track: str = ""


class YoloLine(NamedTuple):
    """One object. Its (N, 2) points are fractions of the photo's width and height."""

    points: np.ndarray
    ending: PredictionFields
    # What the line holds if it is no polygon. The points are then the corners of its box.
    why_no_polygon: str = ""
    has_keypoints: bool = False


@dataclass(frozen=True)
class YoloDialect:
    """What is known about all lines of a dataset."""

    # Why no line is a polygon. It is empty if they may be.
    why_no_polygon: str = ""
    are_rotated_boxes: bool = False
    # Lines end in a confidence and a track's id.
    tracked: bool = False
    # Lines end in a track's id alone.
    ids_only: bool = False
    # How many numbers come before a pose's ending. 0 if that is not known.
    pose_length: int = 0
    # No YAML file says what the lines are.
    unknown: bool = False


def dialect_of(yaml: dict[str, object]) -> YoloDialect:
    if yaml.get("kpt_shape") or yaml.get("task") == "pose":
        sides = re.findall("[0-9]{1,9}", str(yaml.get("kpt_shape")))
        length = 4 + int(sides[0]) * int(sides[1]) if len(sides) == 2 else 0
        return YoloDialect(f"{_POSE}, as `kpt_shape` in the YAML file says", pose_length=length)
    is_rotated = yaml.get("task") == "obb"
    return YoloDialect(_ROTATED if is_rotated else "", are_rotated_boxes=is_rotated)


def as_rotated_boxes(dialect: YoloDialect) -> YoloDialect:
    return replace(dialect, why_no_polygon=f"{_ROTATED}; --as-is fills it", are_rotated_boxes=True)


def are_rotated_boxes(lines: list[Fields], shape: Shape) -> bool:
    """Return whether every line has four corners, and some form a rotated rectangle."""
    if any(
        len(fields) not in (8, 9) and not (len(fields) == 10 and is_tracked(fields))
        for fields in lines
    ):
        return False
    with suppress(InputError):  # It is reported when the file is imported.
        boxes = [shapes.to_points(fields[:8]) for fields in lines]
        return any(_is_rotated_box(box, shape) for box in boxes)
    return False


def ends_in_id(fields: Fields) -> bool:
    """Return whether its points are followed by just a whole number that no confidence could be."""
    return len(fields) % 2 == 1 and bool(re.fullmatch("[2-9]|[1-9][0-9]{1,8}", fields[-1]))


def is_tracked(fields: Fields) -> bool:
    """Return whether it ends in a confidence and a whole number that no point could have."""
    if len(fields) % 2 or len(fields) < 6 or not re.fullmatch("[0-9]{1,9}", fields[-1]):
        return False
    try:
        return int(fields[-1]) > 1 and max(map(float, fields[:-1])) <= 1 + _PARAMS.max_overshoot
    except ValueError:
        return False


def parse_line(fields: Fields, dialect: YoloDialect, *, all_odd: bool, notes: set[str]) -> YoloLine:
    """Return a line's polygon or box. `all_odd` says that each line of the file has an ending."""
    values = shapes.to_points([*fields, *["0"] * (len(fields) % 2)]).ravel()[: len(fields)]
    if dialect.are_rotated_boxes:
        corners = _box_values(values, 8).reshape(4, 2)
        return YoloLine(corners, _read_ending(fields[8:10], dialect), dialect.why_no_polygon)
    if dialect.why_no_polygon or _is_pose(values, dialect):
        rest = fields[dialect.pose_length :][:2] if dialect.pose_length else []
        ending, reason = _read_ending(rest, dialect), dialect.why_no_polygon or _POSE
        return YoloLine(_box_corners(values), ending, reason, has_keypoints=True)
    length = len(values) - _ending_length(fields, values, dialect, all_odd)
    points, ending = values[:length].reshape(-1, 2), _read_ending(fields[length:], dialect)
    if len(points) == 2:
        return YoloLine(_box_corners(values), ending, "it is a box, not a polygon")
    if len(points) < 3:
        raise InputError("it has fewer than three points")
    _check_normalised(points, "points")
    is_boxed = np.abs(_box_of(points[2:]) - points[:2]).max() <= _PARAMS.box_tolerance / 2
    if is_boxed and len(points) > 4:
        notes.add("The lines start with the outline's box, which was left off")
        return YoloLine(points[2:], ending)
    return YoloLine(points, ending)


def _box_corners(values: np.ndarray) -> np.ndarray:
    x, y, width, height = _box_values(values, 4)
    return shapes.box_corners(x - width / 2, y - height / 2, x + width / 2, y + height / 2)


def _box_values(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) < count:
        raise InputError("it has too few numbers for a box")
    _check_normalised(values[:count], "numbers")
    return values[:count]


def _check_normalised(values: np.ndarray, noun: str) -> None:
    if values.min() < -_PARAMS.max_overshoot or values.max() > 1 + _PARAMS.max_overshoot:
        raise InputError(f"its {noun} are not divided by the photo's width and height")


def fill(points: np.ndarray, shape: Shape) -> Mask:
    """Rasterise a polygon as Ultralytics does: in float32, truncated, including the boundary."""
    size = np.array(shape[::-1], np.float32)
    pixels = (points.astype(np.float32) * size).astype(np.int32)
    shapes.check_outline(pixels)
    x0, y0 = pixels.min(axis=0).clip(0).tolist()
    x1, y1 = np.minimum(pixels.max(axis=0) + 1, shape[::-1]).tolist()
    if x1 <= x0 or y1 <= y0:
        return Mask(shape)
    crop = np.zeros((y1 - y0, x1 - x0), np.uint8)
    cv2.fillPoly(crop, [pixels], (1,), offset=(-x0, -y0))
    return Mask.from_crop(crop, x0, y0, shape)


def _is_rotated_box(points: np.ndarray, shape: Shape) -> bool:
    if len(points) != 4:
        return False
    sides = (np.roll(points, 1, axis=0) - points) * shape[::-1] @ [1, 1j]
    corners = np.angle(sides * np.roll(sides, 1).conj(), deg=True)
    return bool(
        (np.abs(np.abs(corners) - 90) < _PARAMS.right_angle_tolerance).all()
        and 1 < np.angle(sides[0], deg=True) % 90 < 89
    )


def _read_ending(fields: Fields, dialect: YoloDialect) -> PredictionFields:
    if len(fields) == 2:
        return PredictionFields(float(fields[0]), fields[1])
    if fields and fields[0].isdecimal() and (dialect.ids_only or ends_in_id(fields)):
        return PredictionFields(track=fields[0])
    return PredictionFields(float(fields[0])) if fields else PredictionFields()


def _ending_length(fields: Fields, values: np.ndarray, dialect: YoloDialect, all_odd: bool) -> int:
    """Return how many of the last values are a confidence and a track id."""
    is_id = bool(fields) and fields[-1].isdecimal()
    if len(fields) % 2:
        is_confidence = all_odd and 0 <= values[-1] <= 1
        if not (is_confidence or is_id or len(fields) == 5):
            raise InputError("its points are not pairs of numbers")
        return 1
    if is_tracked(fields):
        return 2
    if len(fields) < 6 or fields[-1] != "1":
        return 0
    # The track id 1 looks like a vertex on the lower edge, but would make an isolated spike.
    first, before, last = values[:2], values[-4:-2], values[-2:]
    detour = np.hypot(*(last - first)) + np.hypot(*(last - before))
    is_spike = detour > 2 * np.hypot(*(first - before)) and values[1:-2:2].max() < 1
    return 2 if dialect.tracked or is_spike else 0


def _box_of(points: np.ndarray) -> np.ndarray:
    low, high = points.min(axis=0), points.max(axis=0)
    return np.stack([(low + high) / 2, high - low])


def _is_pose(values: np.ndarray, dialect: YoloDialect) -> bool:
    """Return whether the values are a box followed by keypoints, and not a polygon."""
    has_pose_length = 7 <= len(values) <= 4 + 3 * _PARAMS.max_keypoints
    if not has_pose_length or values[:4].max() > 1 + _PARAMS.box_tolerance:
        return False
    for ending in range(3):
        rest = values[4 : len(values) - ending]
        if len(rest) and len(rest) % 3 == 0:
            points, flags = rest.reshape(-1, 3)[:, :2], rest[2::3]
            are_normalised = points.max() <= 1 + _PARAMS.max_overshoot
            are_flags = are_normalised and np.isin(flags, (0, 1, 2)).all()
            if are_flags and (2 in flags[:-1] or (len(flags) > 2 and _lie_in(points, values))):
                return True
            if dialect.unknown and len(flags) > 3 and _is_scattered(points, values):
                return True
    points = values[4 : len(values) // 2 * 2].reshape(-1, 2)
    return dialect.unknown and len(points) > 1 and _is_scattered(points, values)


def _lie_in(points: np.ndarray, box: np.ndarray) -> bool:
    seen = points[points.any(axis=1)]  # a hidden keypoint is 0 0
    return bool(
        len(seen) and (np.abs(seen - box[:2]) <= box[2:4] / 2 + _PARAMS.box_tolerance).all()
    )


def _is_scattered(points: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the points spread around the box's centre, and self-intersect as a polygon."""
    if not _lie_in(points, values):
        return False
    centre, size = _box_of(points[points.any(axis=1)])
    is_narrow = (size < _PARAMS.min_keypoint_spread * values[2:4]).any()
    if is_narrow or (np.abs(centre - values[:2]) > size / 4).any():
        return False
    if np.abs(np.r_[centre, size] - values[:4]).max() <= _PARAMS.box_tolerance / 2:
        return False  # an outline after its own box
    starts = values[: len(values) // 2 * 2].reshape(-1, 2) @ [1, 1j]
    sides = np.roll(starts, -1) - starts
    left = ((starts[None] - starts[:, None]) * sides[:, None].conj()).imag
    straddles = left * np.roll(left, -1, axis=1) < -1e-12
    return bool((straddles & straddles.T).any())
