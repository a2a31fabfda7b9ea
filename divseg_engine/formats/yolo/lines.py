"""The lines of a YOLO label file, which hold an outline, a box or a pose."""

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

_OVERSHOOT = 0.5  # of the photo's side: how far outside it a point may lie
_SLACK = 0.01  # of the photo's side
_MOST_KEYPOINTS = 150
_POSE = "it holds a box and keypoints, not an outline"

_TURNED = "it is a turned box, not a polygon"

Fields = list[str]  # of a line, without its class


class Ending(NamedTuple):
    """What Ultralytics appends to a prediction."""

    confidence: float | None = None
    track: str = ""


_NO_ENDING = Ending()


class OnlyBox(InputError):
    """The line has no outline. The message says what it has."""

    def __init__(self, reason: str, values: np.ndarray, ending: Ending = _NO_ENDING) -> None:
        super().__init__(reason)
        self._values, self.ending = values, ending

    @property
    def has_keypoints(self) -> bool:
        return str(self).startswith(_POSE)

    def corners(self) -> np.ndarray:
        """From 0 to 1."""
        is_turned = str(self).startswith(_TURNED)
        values = self._values[: 8 if is_turned else 4]
        if len(values) < (8 if is_turned else 4):
            raise InputError("it has too few numbers for a box")
        if values.min() < -_OVERSHOOT or values.max() > 1 + _OVERSHOOT:
            raise InputError("its numbers are not divided by the photo's width and height")
        if is_turned:
            return values.reshape(4, 2)
        x, y, width, height = values
        return shapes.box_corners(x - width / 2, y - height / 2, x + width / 2, y + height / 2)


@dataclass(frozen=True)
class Dialect:
    """What is known of all lines of a set."""

    # The reason why none is an outline.
    refusal: str = ""
    # Lines end in a confidence and a track's id.
    tracked: bool = False
    # Lines end in a track's id alone.
    ids_only: bool = False
    # How many numbers come before a pose's ending. 0 if that is not known.
    pose_length: int = 0
    # No YAML file says what the lines are.
    unknown: bool = False


def dialect_of(yaml: dict[str, object]) -> Dialect:
    if yaml.get("kpt_shape") or yaml.get("task") == "pose":
        sides = re.findall("[0-9]{1,9}", str(yaml.get("kpt_shape")))
        length = 4 + int(sides[0]) * int(sides[1]) if len(sides) == 2 else 0
        return Dialect(f"{_POSE}, as `kpt_shape` in the YAML file says", pose_length=length)
    return Dialect(_TURNED if yaml.get("task") == "obb" else "")


def as_turned_boxes(dialect: Dialect) -> Dialect:
    return replace(dialect, refusal=f"{_TURNED}; --as-is fills it")


def are_turned_boxes(lines: list[Fields], shape: Shape) -> bool:
    """Whether every line has four corners, and some of them are those of a turned rectangle."""
    if any(
        len(fields) not in (8, 9) and not (len(fields) == 10 and is_tracked(fields))
        for fields in lines
    ):
        return False
    with suppress(InputError):  # reported when its turn comes
        boxes = [shapes.to_points(fields[:8]) for fields in lines]
        return any(is_turned_box(box, shape) for box in boxes)
    return False


def ends_in_id(fields: Fields) -> bool:
    """Whether its points are followed by just a whole number that no confidence could be."""
    return len(fields) % 2 == 1 and bool(re.fullmatch("[2-9]|[1-9][0-9]{1,8}", fields[-1]))


def is_tracked(fields: Fields) -> bool:
    """Whether it ends in a confidence and a whole number that no point could have."""
    if len(fields) % 2 or len(fields) < 6 or not re.fullmatch("[0-9]{1,9}", fields[-1]):
        return False
    try:
        return int(fields[-1]) > 1 and max(map(float, fields[:-1])) <= 1 + _OVERSHOOT
    except ValueError:
        return False


def outline(
    fields: Fields, dialect: Dialect, *, all_odd: bool, notes: set[str]
) -> tuple[np.ndarray, Ending]:
    """Return a line's polygon, from 0 to 1. `all_odd`: every line of its file has an ending."""
    values = shapes.to_points([*fields, *["0"] * (len(fields) % 2)]).ravel()[: len(fields)]
    if dialect.refusal.startswith(_TURNED):
        raise OnlyBox(dialect.refusal, values, _read_ending(fields[8:10], dialect))
    if dialect.refusal or _is_pose(values, dialect):
        rest = fields[dialect.pose_length :][:2] if dialect.pose_length else []
        raise OnlyBox(dialect.refusal or _POSE, values, _read_ending(rest, dialect))
    length = len(values) - _ending_length(fields, values, dialect, all_odd)
    points, ending = values[:length].reshape(-1, 2), _read_ending(fields[length:], dialect)
    if len(points) == 2:
        raise OnlyBox("it is a box, not a polygon", values, ending)
    if len(points) < 3:
        raise InputError("it has fewer than three points")
    if points.min() < -_OVERSHOOT or points.max() > 1 + _OVERSHOOT:
        raise InputError("its points are not divided by the photo's width and height")
    if len(points) > 4 and np.abs(_box_of(points[2:]) - points[:2]).max() <= _SLACK / 2:
        notes.add("The lines start with the outline's box, which was left off")
        return points[2:], ending
    return points, ending


def fill(points: np.ndarray, shape: Shape) -> Mask:
    """As training does: single precision, truncated, with the boundary included."""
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


def is_turned_box(points: np.ndarray, shape: Shape) -> bool:
    if len(points) != 4:
        return False
    sides = (np.roll(points, 1, axis=0) - points) * shape[::-1] @ [1, 1j]
    corners = np.angle(sides * np.roll(sides, 1).conj(), deg=True)
    return bool(
        (np.abs(np.abs(corners) - 90) < 0.5).all() and 1 < np.angle(sides[0], deg=True) % 90 < 89
    )


def _read_ending(fields: Fields, dialect: Dialect) -> Ending:
    if len(fields) == 2:
        return Ending(float(fields[0]), fields[1])
    if fields and fields[0].isdecimal() and (dialect.ids_only or ends_in_id(fields)):
        return Ending(track=fields[0])
    return Ending(float(fields[0])) if fields else _NO_ENDING


def _ending_length(fields: Fields, values: np.ndarray, dialect: Dialect, all_odd: bool) -> int:
    """How many of the last values are Ultralytics' confidence and track id."""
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
    # The id 1 is written just as a corner on the lower edge is. That would not be a lone spike.
    first, before, last = values[:2], values[-4:-2], values[-2:]
    detour = np.hypot(*(last - first)) + np.hypot(*(last - before))
    is_spike = detour > 2 * np.hypot(*(first - before)) and values[1:-2:2].max() < 1
    return 2 if dialect.tracked or is_spike else 0


def _box_of(points: np.ndarray) -> np.ndarray:
    low, high = points.min(axis=0), points.max(axis=0)
    return np.stack([(low + high) / 2, high - low])


def _is_pose(values: np.ndarray, dialect: Dialect) -> bool:
    """Whether a box comes first, and then points inside it that are no outline."""
    if not 7 <= len(values) <= 4 + 3 * _MOST_KEYPOINTS or values[:4].max() > 1 + _SLACK:
        return False
    for ending in range(3):
        rest = values[4 : len(values) - ending]
        if len(rest) and len(rest) % 3 == 0:
            points, flags = rest.reshape(-1, 3)[:, :2], rest[2::3]
            are_flags = np.isin(flags, (0, 1, 2)).all() and points.max() <= 1 + _OVERSHOOT
            if are_flags and (2 in flags[:-1] or (len(flags) > 2 and _lie_in(points, values))):
                return True
            if dialect.unknown and len(flags) > 3 and _is_scattered(points, values):
                return True
    points = values[4 : len(values) // 2 * 2].reshape(-1, 2)
    return dialect.unknown and len(points) > 1 and _is_scattered(points, values)


def _lie_in(points: np.ndarray, box: np.ndarray) -> bool:
    seen = points[points.any(axis=1)]  # a hidden keypoint is 0 0
    return bool(len(seen) and (np.abs(seen - box[:2]) <= box[2:4] / 2 + _SLACK).all())


def _is_scattered(points: np.ndarray, values: np.ndarray) -> bool:
    """Whether the points spread around the box's centre, and would cross over as a polygon."""
    if not _lie_in(points, values):
        return False
    centre, size = _box_of(points[points.any(axis=1)])
    if (size < 0.4 * values[2:4]).any() or (np.abs(centre - values[:2]) > size / 4).any():
        return False
    if np.abs(np.r_[centre, size] - values[:4]).max() <= _SLACK / 2:
        return False  # an outline after its own box
    starts = values[: len(values) // 2 * 2].reshape(-1, 2) @ [1, 1j]
    sides = np.roll(starts, -1) - starts
    left = ((starts[None] - starts[:, None]) * sides[:, None].conj()).imag
    straddles = left * np.roll(left, -1, axis=1) < -1e-12
    return bool((straddles & straddles.T).any())
