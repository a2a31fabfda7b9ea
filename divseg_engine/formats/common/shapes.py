"""Turning other tools' numbers into sizes, points and masks."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from pycocotools import mask as coco_masks

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import short_repr
from divseg_engine.imaging.masks.mask import Mask, count_up

# In pixels. Rasterisers spend time and memory on every pixel of an outline, seen or not.
MAX_OUTLINE = 5_000_000

_ELLIPSE_CORNERS = 180


def declared_shape(height: Any, width: Any) -> Shape | None:
    """None if the file leaves the size out."""
    if not height and not width:
        return None
    try:
        return round(float(height)), round(float(width))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{short_repr(width)} by {short_repr(height)} is no size") from None


def shape_if_sound(height: Any, width: Any) -> Shape | None:
    with suppress(InputError):
        return declared_shape(height, width)
    return None


def to_numbers(*values: Any) -> list[float]:
    """Numbers of a size that a photo could have."""
    with suppress(TypeError, ValueError, OverflowError):
        numbers = [float(value) for value in values]
        if all(abs(number) <= MAX_OUTLINE for number in numbers):
            return numbers
    raise InputError(f"{short_repr(values)} are not the numbers of a shape")


def share_if_sound(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) and 0 <= value <= 1 else None


def score_of(value: Any) -> float | None:
    """Return a file's score as a float: None if it is empty, and NaN if it is not a number."""
    if value is None or value == "":
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def box_corners(
    x0: float, y0: float, x1: float, y1: float, degrees: float = 0, *, about_corner: bool = False
) -> np.ndarray:
    """Of a box that is turned clockwise about its centre, or about its first corner."""
    corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], np.float64)
    if not degrees:
        return corners
    pivot = corners[0] if about_corner else corners.mean(axis=0)
    turned = (corners - pivot) @ [1, 1j] * np.exp(1j * np.radians(degrees))
    return np.c_[turned.real, turned.imag] + pivot


def fill_box(corners: np.ndarray, shape: Shape) -> Mask:
    """Whole numbers are pixels' corners. An upright box with any extent gets a pixel."""
    check_outline(corners)
    low, high = corners.min(axis=0), corners.max(axis=0)
    if (high <= low).any():
        raise InputError("its box has no width or no height")
    if not ((corners == low) | (corners == high)).all():
        return fill_polygon(corners, shape)
    first, after = np.rint(low), np.rint(high)
    first = np.where(after > first, first, np.floor((low + high) / 2))
    bounds = np.r_[first, np.maximum(after, first + 1)].clip(0, shape[::-1] * 2)
    x0, y0, x1, y1 = map(int, bounds)
    return Mask.from_box((x0, y0, x1, y1), shape)


def to_points(values: Any) -> np.ndarray:
    """An (n, 2) array of x and y, from pairs or from a flat list."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("its points are not pairs of numbers") from None
    if array.size % 2 or (array.ndim != 1 and array.shape[1:] != (2,)):
        raise InputError("its points are not pairs of numbers")
    points = array.reshape(-1, 2)
    if not np.isfinite(points).all():
        raise InputError("its points are not all finite numbers")
    return points


def outline_length(points: np.ndarray) -> float:
    """Return how many pixels a rasteriser visits along a closed polygon, or on its way there."""
    reach = np.abs(points).max(initial=0)
    if reach > MAX_OUTLINE:  # such numbers could overflow below
        return float(reach)
    return float(np.abs(points - np.roll(points, 1, axis=0)).max(axis=1).sum())


def check_outline(*polygons: np.ndarray) -> None:
    """The limit is for all polygons of one object together."""
    check_length(sum(map(outline_length, polygons)))


def check_length(length: float) -> None:
    if length > MAX_OUTLINE:
        raise InputError(
            f"its outline reaches {np.ceil(length):,.10g} pixels, over the limit of {MAX_OUTLINE:,}"
        )


def fill_polygon(points: np.ndarray, shape: Shape) -> Mask:
    """As COCO does: whole numbers are pixels' corners."""
    if len(points) < 3:
        raise InputError("it has fewer than three points")
    check_outline(points)
    return Mask.from_rle(coco_masks.frPyObjects([points.ravel().tolist()], *shape)[0])


def fill_ellipse(figures: list[float], shape: Shape) -> Mask:
    return fill_polygon(ellipse_points(figures), shape)


def ellipse_points(figures: list[float]) -> np.ndarray:
    """Return its outline, from its centre, its two radii, and its clockwise turn in degrees."""
    x, y, across, down, degrees = figures
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
    rim = (across * np.cos(angles) + 1j * down * np.sin(angles)) * np.exp(1j * np.radians(degrees))
    return np.c_[rim.real + x, rim.imag + y]


def fill_rows(counts: np.ndarray, width: int, corner: tuple[int, int], shape: Shape) -> Mask:
    """From lengths of runs, background first, that go along the rows of a crop at `corner`."""
    flips = np.cumsum(counts)
    ends = flips[1::2]
    starts = flips[::2][: len(ends)]
    run, rows = count_up(starts // width, np.maximum(0, (ends - 1) // width - starts // width + 1))
    lefts, rights = (np.clip(edge[run] - rows * width, 0, width) for edge in (starts, ends))
    turned = Mask.from_runs(rows + corner[1], lefts + corner[0], rights + corner[0], shape[::-1])
    return Mask.from_crop(turned.crop.T, turned.box[1], turned.box[0], shape)
