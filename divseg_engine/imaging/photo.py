"""A photo, and all that divseg reads from its file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.files.fingerprint import fingerprint, plane_fingerprint, revision
from divseg_engine.core.files.planes import plane_at
from divseg_engine.core.regions import Shape
from divseg_engine.imaging.decoding import DecodedImage, decode, shrink
from divseg_engine.imaging.display import BandChoice, Display, DisplayChoices
from divseg_engine.imaging.image_file import open_image, upright
from divseg_engine.imaging.tone_mapping import exposure_problem


class PhotoHeader(NamedTuple):
    # The size is that of the upright photo.
    width: int
    height: int
    orientation: int  # as in EXIF

    @property
    def shape(self) -> Shape:
        return self.height, self.width


@dataclass(frozen=True)
class Photo:
    """A photo's path and display settings. It is cheap to create, compare and pickle.

    Each method reads the file as it is now, and raises an `InputError` that names it. The path
    may be that of a stack's plane: see `core/files/planes.py`.
    """

    path: Path
    display: Display = field(default_factory=Display)

    def header(self) -> PhotoHeader:
        """Return the size and the orientation, without decoding pixels."""
        with open_image(self.path) as file:
            return PhotoHeader(*file.size, file.orientation)

    def fingerprint(self) -> str:
        if not plane_at(self.path):
            return fingerprint(self.path)
        with open_image(self.path) as file:
            return plane_fingerprint(self.path, file.plane_digest())

    def revision(self) -> tuple[int, int] | None:
        """Return a value that changes when the file is replaced, or None if the file is gone."""
        return revision(self.path)

    def pixels(self) -> np.ndarray:
        """Return upright (H, W, 3) uint8 pixels in sRGB, with the display settings applied."""
        with open_image(self.path) as file:
            pixels = decode(file, self.display.bands).render(self.display)
            orientation = file.pending_orientation
        del file  # frees the decoder's copy before rotating makes another
        return upright(pixels, orientation)

    def thumbnail(self, side: int) -> np.ndarray:
        """Return the pixels, shrunk so that the longer side is at most `side`."""
        with open_image(self.path) as file:
            if file.pillow is not None and file.format in ("JPEG", "MPO"):
                file.pillow.draft(None, (side, side))
            pixels = decode(file, self.display.bands).render(self.display)
            return upright(shrink(pixels, side), file.pending_orientation)

    def choices(self, pixels: np.ndarray) -> DisplayChoices:
        """Return the ways to show the photo. `pixels` are its pixels, at any size."""
        with open_image(self.path) as file:
            names, own, depth = file.band_names, file.default_bands, file.depth
        count = sum(name != "Alpha" for name in names)
        noun = "pages" if names[0].startswith("Page") else "bands"
        description = ", ".join(filter(None, (depth, f"{count:,} {noun}" * (count > len(own)))))
        reason = description or ("adjusted" if self.display else exposure_problem(pixels))
        return DisplayChoices(names, own, reason)


class PhotoRenderer:
    """Renders one photo with changing display settings. Only other bands make it decode again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: tuple[BandChoice, DecodedImage, int] | None = None

    def render(self, display: Display, side: int | None = None) -> np.ndarray:
        """Return pixels as `Photo.pixels` does. With `side`, subsample to at most that size."""
        last = self._last  # read once, because threads may share this
        if last is None or last[0] != display.bands:
            with open_image(self._path) as file:
                last = display.bands, decode(file, display.bands), file.pending_orientation
            self._last = last
        _, decoded, orientation = last
        return upright(decoded.render(display, side), orientation)


def load_image(path: str | os.PathLike[str]) -> np.ndarray:
    """Read a photo as a viewer shows it.

    The EXIF orientation is applied, an ICC or nclx colour space is converted to sRGB, high bit
    depths are stretched to the data's range, and transparency is shown over grey. Of several
    frames, the first or primary one is read, and of many bands the first three.

    Parameters
    ----------
    path : str or path-like
        A JPEG, PNG, TIFF, WebP, HEIC, AVIF, BMP, GIF, JPEG 2000 or Netpbm file of at most 300
        megapixels. Its content decides the format, not its name.

    Returns
    -------
    photo : (H, W, 3) ndarray of uint8
        Upright sRGB pixels.

    Raises
    ------
    InputError
        If the file is missing, damaged, not an image, or over the limit.
    """
    return Photo(Path(path)).pixels()
