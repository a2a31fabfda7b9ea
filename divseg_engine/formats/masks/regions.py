"""Reading a mask image as one region for each of its values."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.planes import plane_at
from divseg_engine.core.regions import Shape
from divseg_engine.formats.masks.parameters import PARAMS
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.label_map import read_label_map
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.stacks import stack_shape

GREY = 0x010101


class MaskValue(NamedTuple):
    """The value of a region. A grey level or a palette entry is both a number and a colour."""

    number: int | None
    colour: int | None  # 0xRRGGBB

    @classmethod
    def grey(cls, number: int) -> "MaskValue":
        return cls(number, number * GREY if number < 256 else None)

    @property
    def is_grey(self) -> bool:
        return self.number is not None and self == MaskValue.grey(self.number)

    @property
    def is_zero(self) -> bool:
        return self.number == 0 or (self.number is None and self.colour == 0)

    def distance(self, colour: int) -> int:
        """Return the largest difference from a colour in any channel."""
        if self.colour is None:
            return 255
        return max(
            abs(a - b) for a, b in zip(self.colour.to_bytes(3), colour.to_bytes(3), strict=True)
        )

    def __str__(self) -> str:
        return f"#{self.colour:06x}" if self.number is None else str(self.number)


BLACK, WHITE = MaskValue.grey(0), MaskValue.grey(255)


@dataclass(frozen=True)
class MaskImage:
    """A mask file, split into regions."""

    shape: Shape
    regions: dict[MaskValue, Mask]
    # Its values were blended, as by JPEG, so they may be slightly off.
    unblended: bool
    # The pixels that a GeoTIFF marks as no data, which no region holds, and their value.
    void: Mask
    no_data: float | None


def read_regions(file: Path, *, exact: bool, known: Collection[int] = ()) -> MaskImage:
    """Read a mask file. Unless `exact`, compression noise and anti-aliasing are removed."""
    is_band = (plane := plane_at(file)) and not stack_shape(plane.stack)
    if file.suffix.lower() in (".tif", ".tiff") and not is_band:
        with open_image(file) as image:
            layers = sum(name != "Alpha" for name in image.band_names)
            if layers > len(image.default_bands):
                raise InputError(f"{file}: it has {layers} pages or bands; save one file for each")
    labels = read_label_map(file, exact=exact, known_colours=known)
    shape = labels.values.shape[0], labels.values.shape[1]
    void = Mask(shape) if labels.void is None else Mask.from_array(labels.void)
    regions = {}
    for raw, mask in split_values(labels.values):
        if labels.binary:
            value = WHITE if raw else BLACK
        elif labels.colours:
            value = MaskValue(raw if labels.numbered else None, labels.colours[raw])
        else:
            value = MaskValue.grey(raw)
        if region := mask if raw else mask - void:
            regions[value] = region
    return MaskImage(shape, regions, labels.unblended, void, labels.no_data)


def snap_values(
    image: MaskImage, listed: Collection[int], earlier: Collection[MaskValue]
) -> MaskImage:
    """Return the image with shifted values moved to a listed colour or an earlier value."""

    def snapped(value: MaskValue) -> MaskValue:
        if value.colour in listed or not (image.unblended or value.number is None):
            return value
        greys = [
            MaskValue.grey(colour // GREY) for colour in listed if colour and colour % GREY == 0
        ]
        known = greys if value.is_grey else [MaskValue(None, colour) for colour in listed if colour]
        for choices in (known, earlier if image.unblended and value not in earlier else ()):
            coloured = ((x, x.colour) for x in choices if x.colour is not None)
            close = [x for x, each in coloured if value.distance(each) <= PARAMS.max_colour_shift]
            if len(close) == 1 and close[0] not in image.regions:
                return close[0]
        return value

    regions: dict[MaskValue, Mask] = {}
    for value, mask in image.regions.items():
        key = snapped(value)
        regions[key] = regions[key] | mask if key in regions else mask
    return replace(image, regions=regions)


def border_share(mask: Mask) -> float:
    """Return the share of the image's border pixels that the mask covers."""
    height, width = mask.shape
    columns, tops, bottoms = mask.runs
    sides = (bottoms - tops)[(columns == 0) | (columns == width - 1)].sum()
    ends = np.count_nonzero(tops == 0) + np.count_nonzero(bottoms == height)
    return float(sides + ends) / (2 * (height + width))
