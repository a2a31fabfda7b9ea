"""Rasterising the regions of Label Studio, whose coordinates are in percent."""

from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.decoding import JsonObject, decode_base64
from divseg_engine.formats.reading import NotAnObject
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.rasters import read_raster

# The keys of a result's value that describe its shape.
GEOMETRY = frozenset(
    {"x", "y", "width", "height", "radiusX", "radiusY", "rotation"}
    | {"points", "vertices", "closed", "rle", "format", "imageDataURL"}
)

_PERCENT = 100
_CHANNELS = 4  # a brush's RLE is of RGBA pixels
_CURVE_POINTS = 32
# Where only one end of a curve has a handle, Label Studio puts the other this far along the chord.
_DEFAULT_HANDLE = 0.3


def is_box(geometry: JsonObject) -> bool:
    outlines = {"rle", "points", "vertices", "radiusX", "imageDataURL"}
    return "height" in geometry and not geometry.keys() & outlines


def region_mask(geometry: JsonObject, shape: Shape) -> Mask:
    scale = np.array(shape[::-1]) / _PERCENT
    if "rle" in geometry:
        return _brush_mask(geometry["rle"], shape)
    if "imageDataURL" in geometry:
        return _bitmask(geometry["imageDataURL"], shape)
    if "vertices" in geometry:
        if not geometry.get("closed"):
            raise InputError("its outline is not closed, so it encloses no area")
        return shapes.fill_polygon(_vector_outline(geometry["vertices"]) * scale, shape)
    if "points" in geometry:
        return shapes.fill_polygon(shapes.to_points(geometry["points"]) * scale, shape)
    [degrees] = shapes.to_numbers(geometry.get("rotation") or 0)
    if "radiusX" in geometry:
        numbers = shapes.to_numbers(*map(geometry.get, ("x", "y", "radiusX", "radiusY")))
        points = shapes.ellipse_points([*(numbers * np.tile(scale, 2)), degrees])
        return shapes.fill_polygon(points, shape)
    if "height" in geometry:
        numbers = shapes.to_numbers(*map(geometry.get, ("x", "y", "width", "height")))
        x, y, width, height = numbers * np.tile(scale, 2)
        corners = shapes.box_corners(x, y, x + width, y + height, degrees, about_corner=True)
        return shapes.fill_box(corners, shape)
    raise NotAnObject("a point encloses no area")


def _bitmask(url: Any, shape: Shape) -> Mask:
    """Decode a bitmask, which Label Studio paints in black on a transparent background."""
    raster = read_raster(decode_base64(url, "imageDataURL"), "its 'imageDataURL'")
    if raster.shape != shape:
        raise InputError(
            f"its bitmask of {raster.shape[1]}x{raster.shape[0]} does not fit the photo"
        )
    if raster.alpha is not None:
        return Mask.from_array(raster.alpha > raster.alpha.max() // 2)
    if raster.samples.any():
        raise InputError("its bitmask has no transparency, so it does not show what is painted")
    return ~Mask(shape)


def _vector_outline(vertices: Any) -> np.ndarray:
    """Return the points of a closed vector, with its Bézier curves as short lines."""
    if not isinstance(vertices, list) or not all(isinstance(item, dict) for item in vertices):
        raise InputError("its 'vertices' are not a list of points")
    path = _in_path_order(vertices)
    points: list[np.ndarray] = []
    for first, second in zip(path, path[1:] + path[:1], strict=True):
        start, end = _point(first), _point(second)
        start_handle, end_handle = _handle(first, "controlPoint2"), _handle(second, "controlPoint1")
        if start_handle is None and end_handle is None:
            points.append(start)
            continue
        offset = _DEFAULT_HANDLE * (end - start)
        start_handle = start + offset if start_handle is None else start_handle
        end_handle = end - offset if end_handle is None else end_handle
        t = np.linspace(0, 1, _CURVE_POINTS, endpoint=False)[:, None]
        curve = (1 - t) ** 3 * start + t**3 * end
        points.extend(curve + 3 * t * (1 - t) * ((1 - t) * start_handle + t * end_handle))
    return np.array(points).reshape(-1, 2)


def _in_path_order(vertices: list[JsonObject]) -> list[JsonObject]:
    """Sort the vertices by their links, because one that was inserted later is listed last."""
    ids = {str(item.get("id")) for item in vertices}
    following = {
        str(item["prevPointId"]): item
        for item in vertices
        if item.get("prevPointId") is not None and str(item["prevPointId"]) in ids
    }
    if not following:
        return vertices
    linked = {id(item) for item in following.values()}
    path = [next((item for item in vertices if id(item) not in linked), vertices[0])]
    while (item := following.pop(str(path[-1].get("id")), None)) and item is not path[0]:
        path.append(item)
    if len(path) != len(vertices):
        raise InputError("its vertices branch, so they form no single outline")
    return path


def _handle(vertex: JsonObject, key: str) -> np.ndarray | None:
    return _point(vertex[key]) if vertex.get("isBezier") and vertex.get(key) else None


def _point(value: Any) -> np.ndarray:
    point = value if isinstance(value, dict) else {}
    return np.array(shapes.to_numbers(point.get("x"), point.get("y")))


def _brush_mask(encoded: Any, shape: Shape) -> Mask:
    try:
        values, lengths = _runs(bytes(list(encoded)), shape[0] * shape[1] * _CHANNELS)
    except (TypeError, ValueError):
        raise InputError("its brush strokes are damaged, or of another size") from None
    # A run holds as many alpha values as it has ends of pixels.
    lengths = np.diff(np.cumsum(lengths) // _CHANNELS, prepend=0)
    painted = 2 * values > values[lengths > 0].max()
    return Mask.from_array(np.repeat(painted, lengths)[: shape[0] * shape[1]].reshape(shape))


def _runs(data: bytes, total: int) -> tuple[np.ndarray, np.ndarray]:
    """Decode a brush's stream of bit fields into values and run lengths. Raises `ValueError`."""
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
