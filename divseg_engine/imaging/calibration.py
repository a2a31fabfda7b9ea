"""The size of a pixel in the scene, as a photo's file states it or a person types it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from PIL.ExifTags import Base as Tag

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.imaging.geotiff import map_position, metres_per_pixel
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


@dataclass(frozen=True)
class CalibrationParameters:
    """The tuned numbers for telling whether a stated size is one of the scene."""

    # Cameras and editors write a resolution for printing, of 72 to 480 dpi. Scanners and
    # microscopes write this many or more.
    min_dpi: float = 590
    # Converters also write these resolutions for printing in centimetres, rounded by up to 2%.
    print_dpi: tuple[float, ...] = (2.54, 72, 96, 144, 150, 180, 200, 240, 300, 350)
    print_dpi_tolerance: float = 0.02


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
            metres = metres_per_pixel(file, position)
            return _checked_size(*metres, "m") if metres else None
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
    return str(file.tag(Tag.ImageDescription) or "")


def _ome_pixels(file: ImageFile) -> ElementTree.Element | None:
    text = _description(file).strip()
    return ElementTree.fromstring(text).find(".//{*}Pixels") if text.endswith("OME>") else None


def _ome_size(file: ImageFile) -> PixelSize | None:
    pixels = _ome_pixels(file)
    if pixels is None or "PhysicalSizeX" not in pixels.attrib:
        return None
    sides = []
    for axis in "XY" if pixels.get("PhysicalSizeY") else "XX":
        name = f"PhysicalSize{axis}"
        side = float(pixels.attrib[name])
        sides.append(_checked_size(side, side, pixels.get(f"{name}Unit", MICROMETRE)))
    across, down = sides
    return across and down and across._replace(height=down.in_unit(across.unit).height)


def _size_from_resolution(file: ImageFile) -> PixelSize | None:
    """Read the pixels per unit, which ImageJ pairs with a unit of its own."""
    text = _description(file)
    own_units = dict(re.findall(r"(?m)^(y?unit)=(.*)", text)) if text.startswith("ImageJ") else {}
    if file.format == "TIFF":
        unit = own_units.get("unit") or _RESOLUTION_UNITS.get(file.tag(Tag.ResolutionUnit) or 2, "")
        across = _ratio(file.tag(Tag.XResolution))
        down = _ratio(file.tag(Tag.YResolution) or across)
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
