"""Validating the coordinates in label files, and rasterising shapes."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from pycocotools import mask as coco_masks

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import short_repr
from divseg_engine.imaging.masks.mask import Mask, expand_ranges

# In pixels. Rasterisers spend time and memory on every pixel of an outline, seen or not.
MAX_OUTLINE = 5_000_000

_ELLIPSE_CORNERS = 180


def declared_shape(height: Any, width: Any) -> Shape | None:
    """Return (height, width), or None if the file leaves the size out."""
    if not height and not width:
        return None
    try:
        return round(float(height)), round(float(width))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{short_repr(width)} by {short_repr(height)} is not a size") from None


def shape_if_valid(height: Any, width: Any) -> Shape | None:
    """Return (height, width), or None if the size is missing or invalid."""
    with suppress(InputError):
        return declared_shape(height, width)
    return None


def to_numbers(*values: Any) -> list[float]:
    """Return the values as floats. Raises `InputError` unless they could be pixel coordinates."""
    with suppress(TypeError, ValueError, OverflowError):
        numbers = [float(value) for value in values]
        if all(abs(number) <= MAX_OUTLINE for number in numbers):
            return numbers
    raise InputError(f"{short_repr(values)} are not the numbers of a shape")


def fraction_if_valid(value: Any) -> float | None:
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
    """Return the (4, 2) corners of a box rotated clockwise about its centre or its first corner."""
    corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], np.float64)
    if not degrees:
        return corners
    pivot = corners[0] if about_corner else corners.mean(axis=0)
    rotated = (corners - pivot) @ [1, 1j] * np.exp(1j * np.radians(degrees))
    return np.c_[rotated.real, rotated.imag] + pivot


def fill_box(corners: np.ndarray, shape: Shape) -> Mask:
    """Rasterise a box, with integers at pixel corners. An upright box gets at least one pixel."""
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
    """Return an (N, 2) array of x and y, from pairs or from a flat list."""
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
    """Raise `InputError` if one object's polygons together are too long to rasterise."""
    check_length(sum(map(outline_length, polygons)))


def check_length(length: float) -> None:
    if length > MAX_OUTLINE:
        raise InputError(
            f"its outline reaches {np.ceil(length):,.10g} pixels, over the limit of {MAX_OUTLINE:,}"
        )


def fill_polygon(points: np.ndarray, shape: Shape) -> Mask:
    """Rasterise an (N, 2) polygon as COCO does, with integers at pixel corners."""
    if len(points) < 3:
        raise InputError("it has fewer than three points")
    check_outline(points)
    return Mask.from_rle(coco_masks.frPyObjects([points.ravel().tolist()], *shape)[0])


def fill_with_boundary(method: str, points: np.ndarray, size: Shape) -> Mask:
    """Rasterise a shape as labelme does: with Pillow, including the boundary."""
    x0, y0 = (points.min(axis=0).astype(int) - 1).clip(0).tolist()
    x1, y1 = np.minimum(points.max(axis=0).astype(int) + 2, size[::-1]).tolist()
    if x1 <= x0 or y1 <= y0:
        return Mask(size)
    # Only the rows are shifted: Pillow's rounding depends on the columns' numbers.
    image = Image.new("L", (x1, y1 - y0))
    shifted = [(x, y - y0) for x, y in points.tolist()]
    getattr(ImageDraw.Draw(image), method)(shifted, outline=1, fill=1)
    return Mask.from_crop(np.asarray(image)[:, x0:], x0, y0, size)


def ellipse_points(parameters: list[float]) -> np.ndarray:
    """Return an (N, 2) outline, from the centre, the radii and the clockwise angle in degrees."""
    x, y, radius_x, radius_y, degrees = parameters
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
    upright = radius_x * np.cos(angles) + 1j * radius_y * np.sin(angles)
    outline = upright * np.exp(1j * np.radians(degrees))
    return np.c_[outline.real + x, outline.imag + y]


def fill_rows(counts: np.ndarray, width: int, corner: tuple[int, int], shape: Shape) -> Mask:
    """Decode row-major run lengths, background first, of a crop whose top left is `corner`."""
    flips = np.cumsum(counts)
    ends = flips[1::2]
    starts = flips[::2][: len(ends)]
    run, rows = expand_ranges(
        starts // width, np.maximum(0, (ends - 1) // width - starts // width + 1)
    )
    lefts, rights = (np.clip(edge[run] - rows * width, 0, width) for edge in (starts, ends))
    transposed = Mask.from_runs(
        rows + corner[1], lefts + corner[0], rights + corner[0], shape[::-1]
    )
    return Mask.from_crop(transposed.crop.T, transposed.box[1], transposed.box[0], shape)
