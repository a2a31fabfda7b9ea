"""GeoJSON's polygons: from a geometry to a mask, and back."""

from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import short_repr
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.reading import NotAnObject
from divseg_engine.imaging.masks.mask import Mask

# Each polygon is a list of (N, 2) rings. All but its first are holes.
Polygons = list[list[np.ndarray]]


def read_polygons(geometry: Any) -> Polygons:
    match geometry:
        case {"type": "Polygon", "coordinates": list(rings)}:
            return [list(map(_ring, rings))]
        case {"type": "MultiPolygon", "coordinates": list(polygons)}:
            parts = ({"type": "Polygon", "coordinates": rings} for rings in polygons)
            return [rings for part in parts for rings in read_polygons(part)]
        case {"type": "GeometryCollection", "geometries": list(geometries)}:
            areas = (
                x for x in geometries if isinstance(x, dict) and "Polygon" in str(x.get("type"))
            )
            return [rings for part in areas for rings in read_polygons(part)]
        case {"type": "Point" | "MultiPoint" | "LineString" | "MultiLineString" as kind}:
            raise NotAnObject(f"a {kind} encloses no area")
    raise InputError(f"{short_repr(geometry)} is not a polygon")


def _ring(points: Any) -> np.ndarray:
    if not isinstance(points, list) or not all(isinstance(point, list) for point in points):
        raise InputError("its points are not pairs of numbers")
    return shapes.to_points([point[:2] for point in points])  # A third number is a height.


def fill(polygons: Polygons, shape: Shape) -> Mask:
    shapes.check_outline(*(ring for rings in polygons for ring in rings))
    parts = []
    for rings in filter(None, polygons):
        outside, *holes = (shapes.fill_polygon(ring, shape) for ring in rings)
        parts.append(outside - Mask.union(holes, shape))
    return Mask.union(parts, shape)


def transformed(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply an affine matrix to (N, 2) points."""
    # A matrix product may round one point in two ways, and touching rings would then cross.
    return points[:, :1] * matrix[:2, 0] + points[:, 1:] * matrix[:2, 1] + matrix[:2, 2]


def as_geometry(polygons: Polygons) -> JsonObject:
    coordinates = [list(map(_closed, rings)) for rings in polygons if rings]
    if len(coordinates) == 1:
        return {"type": "Polygon", "coordinates": coordinates[0]}
    return {"type": "MultiPolygon", "coordinates": coordinates}


def _closed(ring: np.ndarray) -> list[list[float]]:
    points = ring.tolist()
    return points if points[0] == points[-1] else [*points, points[0]]
