"""What a photo's file says about the scene: the size of a pixel, and its position on a map."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.imaging.image_file import ImageFile

MICROMETRE = "µm"
METRES_PER_UNIT = {"nm": 1e-9, MICROMETRE: 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
_METRES_PER_INCH = 0.0254
# The other spellings of people, ImageJ and OME, in lower case. A Greek mu is not a micro sign.
_SPELLINGS = {
    MICROMETRE: r"(μ|u|\\u00b5|\\u03bc)m|microns?|micromet(er|re)s?",
    "nm": r"nanomet(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "cm": r"centimet(er|re)s?",
    "m": r"met(er|re)s?",
    "inch": r"in|inches",
}
# A comma before exactly three digits could separate thousands.
_NUMBER = r"(?![1-9]\d{0,2},\d{3}(?!\d))(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_TYPED_SIZE = re.compile(
    rf"(?P<width>{_NUMBER}) *(?:[x×] *(?P<height>{_NUMBER}) *)?(?P<unit>[^\W\d]+)"
    r"(?: *(?:/|per) *(?:px|pixel))?"
)

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: MICROMETRE}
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


@dataclass(frozen=True)
class CalibrationParameters:
    """The tuned numbers for telling whether a stated size is one of the scene."""

    # Cameras and editors write a resolution for printing, of 72 to 480 dpi. Scanners and
    # microscopes write this many or more.
    min_dpi: float = 590
    # Converters also write these resolutions for printing in centimetres, rounded by up to 2%.
    print_dpi: tuple[float, ...] = (2.54, 72, 96, 150, 180, 200, 300)
    print_dpi_tolerance: float = 0.02
    # A map has one pixel size if that changes by no more than this share from edge to edge.
    max_scale_change: float = 0.01


_PARAMS = CalibrationParameters()


class PixelSize(NamedTuple):
    width: float
    height: float
    unit: str  # a key of `METRES_PER_UNIT`

    def in_unit(self, unit: str) -> "PixelSize":
        factor = METRES_PER_UNIT[self.unit] / METRES_PER_UNIT[unit]
        return PixelSize(self.width * factor, self.height * factor, unit)

    def __str__(self) -> str:
        sides = dict.fromkeys(f"{side:.6g}" for side in (self.width, self.height))
        return f"{' × '.join(sides)} {self.unit}"


@dataclass(frozen=True, eq=False)
class MapPosition:
    """Where a GeoTIFF lies."""

    # It takes (x, y, 1) in the upright photo, with integers at pixel corners, to (east, north).
    matrix: np.ndarray
    # None if the file defines its own coordinate system, or none.
    epsg: int | None


def parse_pixel_size(text: str) -> PixelSize:
    """Read what a person typed, such as `0.65 µm`, `0,5x0,6um` or `300 dpi`."""
    if match := _TYPED_SIZE.fullmatch(" ".join(text.casefold().split())):
        sides = [float((match[x] or match["width"]).replace(",", ".")) for x in ("width", "height")]
        is_dpi = match["unit"] in ("dpi", "ppi") and all(sides)
        if is_dpi:
            sides = [1 / side for side in sides]
        if size := _checked_size(sides[0], sides[1], "inch" if is_dpi else match["unit"]):
            return size
    raise InputError(
        f"the pixel size {short_repr(text)} is not a length with a unit, such as 0.65 µm, 1200 nm, "
        "0.5x0.6 mm or 300 dpi"
    )


def pixel_size(file: ImageFile) -> PixelSize | None:
    """Return the size of the upright photo's pixels, if the file states one."""
    # Damaged metadata states nothing, and does not stop the photo from being used.
    with suppress(ArithmeticError, LookupError, TypeError, ValueError, ElementTree.ParseError):
        if position := map_position(file):
            return _size_on_the_ground(file, position)
        size = _ome_size(file) or _size_from_resolution(file)
        if size and file.orientation > 4:
            return PixelSize(size.height, size.width, size.unit)
        return size
    return None


def plane_spacing(file: ImageFile, unit: str) -> float | None:
    """Return the distance between a volume's planes in `unit`, if the file states it."""
    with suppress(LookupError, ValueError, ElementTree.ParseError):
        if (pixels := _ome_pixels(file)) is not None:
            step, spelling = pixels.attrib["PhysicalSizeZ"], pixels.get("PhysicalSizeZUnit", "um")
        else:
            fields = dict(re.findall(r"(?m)^(spacing|z?unit)=(.*)", _description(file)))
            step, spelling = fields["spacing"], fields.get("zunit") or fields["unit"]
        size = _checked_size(abs(float(step)), 1, spelling)
        return size.in_unit(unit).width if size else None
    return None


def map_position(file: ImageFile) -> MapPosition | None:
    """Return the position of a GeoTIFF that has an affine transform, and else None."""
    match _tag(file, _TRANSFORMATION), _tag(file, _TIEPOINT), _tag(file, _PIXEL_SCALE):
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


def _tag(file: ImageFile, code: int) -> Any:
    """Return the value of a TIFF's tag, or None."""
    return file.tiff.tag(code) if file.tiff else getattr(file.pillow, "tag_v2", {}).get(code)


def _checked_size(width: float, height: float, spelling: str) -> PixelSize | None:
    spelling = spelling.strip().casefold()
    unit = next((x for x, words in _SPELLINGS.items() if re.fullmatch(words, spelling)), spelling)
    if unit == "inch":
        return _metric(width * _METRES_PER_INCH, height * _METRES_PER_INCH)
    is_valid = unit in METRES_PER_UNIT and all(1e-30 < side < 1e30 for side in (width, height))
    return PixelSize(width, height, unit) if is_valid else None


def _metric(width: float, height: float) -> PixelSize | None:
    """Return a size in metres in the unit of microscopes, or in that of scanners."""
    size = _checked_size(width, height, "m")
    return size and size.in_unit(MICROMETRE if width < 2e-5 else "mm")


def _description(file: ImageFile) -> str:
    return str(_tag(file, 270) or "")


def _ome_pixels(file: ImageFile) -> ElementTree.Element | None:
    text = _description(file).strip()
    return ElementTree.fromstring(text).find(".//{*}Pixels") if text.endswith("OME>") else None


def _ome_size(file: ImageFile) -> PixelSize | None:
    pixels = _ome_pixels(file)
    if pixels is None or "PhysicalSizeX" not in pixels.attrib:
        return None
    sides = []
    for name in (
        "PhysicalSizeX",
        "PhysicalSizeY" if pixels.get("PhysicalSizeY") else "PhysicalSizeX",
    ):
        side = float(pixels.attrib[name])
        sides.append(_checked_size(side, side, pixels.get(f"{name}Unit", MICROMETRE)))
    across, down = sides
    return across and down and across._replace(height=down.in_unit(across.unit).height)


def _size_from_resolution(file: ImageFile) -> PixelSize | None:
    """Read the pixels per unit, which ImageJ pairs with a unit of its own."""
    text = _description(file)
    own_units = dict(re.findall(r"(?m)^(y?unit)=(.*)", text)) if text.startswith("ImageJ") else {}
    if file.format == "TIFF":
        unit = own_units.get("unit") or _RESOLUTION_UNITS.get(_tag(file, 296) or 2, "")
        across, down = (_ratio(_tag(file, code) or _tag(file, 282)) for code in (282, 283))
    else:
        assert file.pillow is not None
        unit, (across, down) = "inch", file.pillow.info["dpi"]
    size = _checked_size(1 / across, 1 / down, unit)
    if size and (tall := _checked_size(1 / down, 1 / down, own_units.get("yunit", ""))):
        size = size._replace(height=tall.in_unit(size.unit).height)
    if size is None or unit not in ("inch", "cm"):
        return size
    metres = size.in_unit("m")
    dpi = _METRES_PER_INCH / metres.width
    is_for_print = np.isclose(dpi, _PARAMS.print_dpi, _PARAMS.print_dpi_tolerance).any()
    if (is_for_print and not own_units) or (unit == "inch" and dpi < _PARAMS.min_dpi):
        return None
    return _metric(metres.width, metres.height)


def _ratio(value: Any) -> float:
    return value[0] / value[1] if isinstance(value, tuple) else float(value)


def _geo_keys(file: ImageFile) -> dict[int, int]:
    """Return the GeoTIFF keys whose value is one integer."""
    numbers = [int(number) for number in np.ravel(_tag(file, _GEO_KEYS) or ())]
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


def _size_on_the_ground(file: ImageFile, position: MapPosition) -> PixelSize | None:
    keys, (width, height) = _geo_keys(file), file.size
    if _is_in_degrees(keys) or position.epsg == _WEB_MERCATOR:
        north = position.matrix[1] @ [[0, 0, width, width], [0, height, 0, height], [1, 1, 1, 1]]
        scales = np.array([_metres_per_step(y, in_degrees=_is_in_degrees(keys)) for y in north])
        if (np.ptp(scales, axis=0) > _PARAMS.max_scale_change * scales.max(axis=0)).any():
            return None
        scale = scales.mean(axis=0)
    elif _LINEAR_UNITS in keys or any(position.epsg in zones for zones in _UTM_ZONES):
        scale = np.full(2, _METRES_PER_MAP_UNIT[keys.get(_LINEAR_UNITS, _METRE)])
    else:
        return None
    across, down = np.hypot(*(scale[:, None] * position.matrix[:, :2])).tolist()
    return _checked_size(across, down, "m")


def _metres_per_step(north: float, *, in_degrees: bool) -> tuple[float, float]:
    """Return the ground length of a step east and north: of a degree, or of Web Mercator."""
    latitude = math.radians(north) if in_degrees else math.atan(math.sinh(north / _EARTH_RADIUS))
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    step = math.radians(_EARTH_RADIUS) if in_degrees else 1.0
    east = step * math.cos(latitude) / flattened**0.5
    along_meridian = step * (1 - _ECCENTRICITY_SQUARED) / flattened**1.5
    return east, along_meridian * (1 if in_degrees else math.cos(latitude))
