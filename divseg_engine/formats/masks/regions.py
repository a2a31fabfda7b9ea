"""A mask image as one region for each of its shades."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.label_map import read_label_map
from divseg_engine.imaging.masks.mask import Mask

GREY = 0x010101

_DRIFT = 8  # how far compression or a colour profile moves a flat shade


class MaskValue(NamedTuple):
    """What a region is painted in. A grey or a palette's entry is both a number and a colour."""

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

    def gap(self, colour: int) -> int:
        """In the channel that differs most."""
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
    shape: Shape
    regions: dict[MaskValue, Mask]
    # Its shades were mixed, so they may be a little off.
    unblended: bool
    note: str
    # The pixels that a GeoTIFF marks as no data, which no region holds, and their value.
    void: Mask
    no_data: float | None


def read_regions(file: Path, *, exact: bool, known: Collection[int] = ()) -> MaskImage:
    if file.suffix.lower() in (".tif", ".tiff"):
        with open_image(file) as image:
            layers = sum(name != "Alpha" for name in image.band_names)
            if layers > len(image.default_bands):
                raise InputError(f"{file}: it has {layers} pages or bands; save one file for each")
    labels = read_label_map(file, exact=exact, known_colours=known)
    shape = labels.values.shape[0], labels.values.shape[1]
    void = Mask(shape) if labels.void is None else Mask.from_array(labels.void)
    regions = {}
    for value, mask in split_values(labels.values):
        if labels.binary:
            shade = WHITE if value else BLACK
        elif labels.colours:
            shade = MaskValue(value if labels.numbered else None, labels.colours[value])
        else:
            shade = MaskValue.grey(value)
        if region := mask if value else mask - void:
            regions[shade] = region
    return MaskImage(shape, regions, labels.unblended, labels.note, void, labels.no_data)


def steadied(
    image: MaskImage, listed: Collection[int], earlier: Collection[MaskValue]
) -> MaskImage:
    """With each shade moved to the listed colour, or the earlier shade, that it drifted from."""

    def origin(shade: MaskValue) -> MaskValue:
        if shade.colour in listed or not (image.unblended or shade.number is None):
            return shade
        greys = [
            MaskValue.grey(colour // GREY) for colour in listed if colour and colour % GREY == 0
        ]
        known = greys if shade.is_grey else [MaskValue(None, colour) for colour in listed if colour]
        for choices in (known, earlier if image.unblended and shade not in earlier else ()):
            close = [x for x in choices if x.colour is not None and shade.gap(x.colour) <= _DRIFT]
            if len(close) == 1 and close[0] not in image.regions:
                return close[0]
        return shade

    regions: dict[MaskValue, Mask] = {}
    for shade, mask in image.regions.items():
        key = origin(shade)
        regions[key] = regions[key] | mask if key in regions else mask
    return replace(image, regions=regions)


def split_values(values: np.ndarray) -> Iterator[tuple[int, Mask]]:
    """Each value's pixels, 0 included, in one pass over the image."""
    shape = values.shape[0], values.shape[1]
    begins = np.ones(shape, bool)
    begins[1:] = values[1:] != values[:-1]
    tops, columns = np.nonzero(begins)
    order = np.argsort(columns, kind="stable")
    tops, columns = tops[order], columns[order]
    bottoms = np.append(tops[1:], 0)
    bottoms[bottoms == 0] = shape[0]
    found = values[tops, columns]
    order = np.argsort(found, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(found[order])) + 1):
        yield int(found[runs[0]]), Mask.from_runs(columns[runs], tops[runs], bottoms[runs], shape)


def border_share(mask: Mask) -> float:
    """How much of the photo's outermost pixels the mask holds."""
    height, width = mask.shape
    columns, tops, bottoms = mask.runs
    sides = (bottoms - tops)[(columns == 0) | (columns == width - 1)].sum()
    ends = np.count_nonzero(tops == 0) + np.count_nonzero(bottoms == height)
    return float(sides + ends) / (2 * (height + width))
