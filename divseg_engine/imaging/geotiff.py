"""Where a GeoTIFF lies on the map, and how large its pixels are on the ground."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.imaging.image_file import ImageFile

_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CRS, _PROJECTED_CRS = 1024, 1025, 2048, 3072
_LINEAR_UNITS, _METRE = 3076, 9001
_METRES_PER_MAP_UNIT = {_METRE: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1e3}
_GEOGRAPHIC_MODEL = _PIXEL_IS_POINT = 2
_USER_DEFINED, _WEB_MERCATOR = 32767, 3857
# These are in metres. Of other systems, only the file can say whether they are in feet.
_UTM_ZONES = range(32601, 32761), range(25828, 25839), range(26901, 26924)
# WGS 84's radius at the equator in metres, and its squared eccentricity.
_EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014
# A map has one pixel size if that changes by no more than this share from edge to edge.
_MAX_SCALE_CHANGE = 0.01


@dataclass(frozen=True, eq=False)
class MapPosition:
    """Where a GeoTIFF lies."""

    # It takes (x, y, 1) in the upright photo, with integers at pixel corners, to (east, north).
    matrix: np.ndarray
    # None if the file defines its own coordinate system, or none.
    epsg: int | None


def map_position(file: ImageFile) -> MapPosition | None:
    """Return the position of a GeoTIFF that has an affine transform, and else None."""
    match file.tag(_TRANSFORMATION), file.tag(_TIEPOINT), file.tag(_PIXEL_SCALE):
        case (a, b, _, c, d, e, _, f, *_), _, _:
            matrix = np.array([[a, b, c], [d, e, f]], float)
        case _, (column, row, _, x, y, *_), (across, down, *_):
            matrix = np.array([[across, 0, x - column * across], [0, -down, y + row * down]], float)
        case _:
            return None
    if not np.isfinite(matrix).all() or not np.linalg.det(matrix[:, :2]):
        return None
    keys = _geo_keys(file)
    if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT:
        matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
    code = keys.get(_GEOGRAPHIC_CRS if _is_in_degrees(keys) else _PROJECTED_CRS, 0)
    return MapPosition(
        matrix @ _upright_to_stored(file), code if 0 < code < _USER_DEFINED else None
    )


def _geo_keys(file: ImageFile) -> dict[int, int]:
    """Return the GeoTIFF keys whose value is one integer."""
    numbers = [int(number) for number in np.ravel(file.tag(_GEO_KEYS) or ())]
    entries = zip(numbers[4::4], numbers[5::4], numbers[7::4], strict=False)
    return {key: value for key, location, value in entries if not location}


def _is_in_degrees(keys: dict[int, int]) -> bool:
    if _MODEL_TYPE in keys:
        return keys[_MODEL_TYPE] == _GEOGRAPHIC_MODEL
    return _GEOGRAPHIC_CRS in keys and _PROJECTED_CRS not in keys


def _upright_to_stored(file: ImageFile) -> np.ndarray:
    """Return the 3x3 matrix that undoes the orientation, which GIS programs ignore."""
    (width, height), orientation = file.size, file.orientation
    x = (-1, 0, width) if orientation in (2, 3, 6, 7) else (1, 0, 0)
    y = (0, -1, height) if orientation in (3, 4, 7, 8) else (0, 1, 0)
    return np.array([*((y, x) if orientation > 4 else (x, y)), (0, 0, 1)])


def metres_per_pixel(file: ImageFile, position: MapPosition) -> tuple[float, float] | None:
    """Return a pixel's width and height on the ground, if known. Bad keys raise `LookupError`."""
    keys, (width, height) = _geo_keys(file), file.size
    if _is_in_degrees(keys) or position.epsg == _WEB_MERCATOR:
        north = position.matrix[1] @ [[0, 0, width, width], [0, height, 0, height], [1, 1, 1, 1]]
        scales = np.array([_metres_per_step(y, in_degrees=_is_in_degrees(keys)) for y in north])
        if (np.ptp(scales, axis=0) > _MAX_SCALE_CHANGE * scales.max(axis=0)).any():
            return None
        scale = scales.mean(axis=0)
    elif _LINEAR_UNITS in keys or any(position.epsg in zones for zones in _UTM_ZONES):
        scale = np.full(2, _METRES_PER_MAP_UNIT[keys.get(_LINEAR_UNITS, _METRE)])
    else:
        return None
    across, down = np.hypot(*(scale[:, None] * position.matrix[:, :2])).tolist()
    return across, down


def _metres_per_step(north: float, *, in_degrees: bool) -> tuple[float, float]:
    """Return the ground length of a step east and north: of a degree, or of Web Mercator."""
    latitude = math.radians(north) if in_degrees else math.atan(math.sinh(north / _EARTH_RADIUS))
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    step = math.radians(_EARTH_RADIUS) if in_degrees else 1.0
    east = step * math.cos(latitude) / flattened**0.5
    along_meridian = step * (1 - _ECCENTRICITY_SQUARED) / flattened**1.5
    return east, along_meridian * (1 if in_degrees else math.cos(latitude))
