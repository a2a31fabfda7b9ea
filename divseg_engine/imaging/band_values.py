"""The values that a photo's file holds, with no stretching and no colour management."""

from typing import NamedTuple

import numpy as np
from PIL.ExifTags import Base as Tag

from divseg_engine.imaging.image_file import ImageFile, open_image, upright
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo


class BandValues(NamedTuple):
    names: tuple[str, ...]
    samples: np.ndarray  # (H, W, bands), upright
    # The value, and the (H, W) pixels, that stand for no measurement.
    no_data: float | None = None
    absent: np.ndarray | None = None

    def means(self, mask: Mask) -> list[float | None]:
        """Return each band's mean over the mask's measured pixels, or None if it has none."""
        x0, y0, x1, y1 = mask.box
        inside = mask.crop if self.absent is None else mask.crop & ~self.absent[y0:y1, x0:x1]
        means: list[float | None] = []
        for band in np.moveaxis(self.samples[y0:y1, x0:x1], 2, 0):
            values = band[inside]
            with np.errstate(over="ignore"):  # `no_data` may lie beyond the type's range.
                values = values[np.isfinite(values) & (values != self.no_data)]
            means.append(float(values.mean(dtype=np.float64)) if values.size else None)
        return means


def value_names(file: ImageFile) -> tuple[str, ...]:
    """Return the names of the bands that `read_band_values` gives."""
    return ("Grey",) if len(file.band_names) == 1 or _has_lookup_table(file) else file.band_names


def read_band_values(photo: Photo) -> BandValues:
    with open_image(photo.path) as file:
        names, tiff, orientation = value_names(file), file.tiff, file.pending_orientation
        if tiff and (tiff.has_bands or _has_lookup_table(file)):
            absent = tiff.absent()
            return BandValues(
                names,
                upright(tiff.samples(range(len(names))), orientation).reshape(*file.size[::-1], -1),
                tiff.no_data,
                None if absent is None else upright(absent, orientation),
            )
        if file.depth:
            samples = file.deep_samples()
        else:
            samples = np.asarray(file.picture().convert("LA" if len(names) == 1 else "RGBA"))
        return BandValues(names, np.atleast_3d(upright(samples, orientation))[..., : len(names)])


def _has_lookup_table(file: ImageFile) -> bool:
    """Return whether the file has a palette that only colours its intensities, as in ImageJ."""
    has_palette = file.tiff is not None and file.tag(Tag.ColorMap) is not None
    return has_palette and "ImageJ" in str(file.tag(Tag.ImageDescription))
