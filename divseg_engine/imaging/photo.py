"""A photo, and all that divseg reads from its file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.files.fingerprint import fingerprint
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.regions import Shape
from divseg_engine.imaging.decoding import DecodedImage, decode, shrink
from divseg_engine.imaging.display import BandChoice, Display, DisplayChoices
from divseg_engine.imaging.image_file import open_image, upright
from divseg_engine.imaging.tone_mapping import exposure_problem


class PhotoHeader(NamedTuple):
    # Of the upright photo.
    width: int
    height: int
    orientation: int  # as in EXIF

    @property
    def shape(self) -> Shape:
        return self.height, self.width


@dataclass(frozen=True)
class Photo:
    """Cheap to make, to compare and to send to another process.

    Each method reads the file as it is now, and raises an `InputError` that names it.
    """

    path: Path
    display: Display = field(default_factory=Display)

    def header(self) -> PhotoHeader:
        """Decodes no pixels."""
        with open_image(self.path) as file:
            return PhotoHeader(*file.size, file.orientation)

    def fingerprint(self) -> str:
        return fingerprint(self.path)

    def revision(self) -> tuple[int, int] | None:
        """Changes when the file is replaced. None, and no error, if it is gone."""
        try:
            facts = long_path(self.path).stat()
        except OSError:
            return None
        return facts.st_mtime_ns, facts.st_size

    def pixels(self) -> np.ndarray:
        """Upright (H, W, 3) bytes in sRGB, as the display shows them."""
        with open_image(self.path) as file:
            pixels = decode(file, self.display.bands).render(self.display)
            orientation = file.pending_orientation
        del file  # frees the decoder's copy before turning makes another
        return upright(pixels, orientation)

    def thumbnail(self, side: int) -> np.ndarray:
        """The pixels, shrunk so that the longer side is at most `side`."""
        with open_image(self.path) as file:
            if file.pillow is not None and file.format in ("JPEG", "MPO"):
                file.pillow.draft(None, (side, side))
            pixels = decode(file, self.display.bands).render(self.display)
            return upright(shrink(pixels, side), file.pending_orientation)

    def choices(self, pixels: np.ndarray) -> DisplayChoices:
        """How else the photo can be shown. `pixels` are its own, at any size."""
        with open_image(self.path) as file:
            names, own, depth = file.band_names, file.own_bands, file.depth
        count = sum(name != "Alpha" for name in names)
        noun = "pages" if names[0].startswith("Page") else "bands"
        facts = ", ".join(filter(None, (depth, f"{count:,} {noun}" * (count > len(own)))))
        reason = facts or ("adjusted" if self.display else exposure_problem(pixels))
        return DisplayChoices(names, own, reason)


class PhotoRenderer:
    """Shows one photo in many ways. It decodes the file again only when other bands are chosen."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: tuple[BandChoice, DecodedImage, int] | None = None

    def render(self, display: Display, side: int | None = None) -> np.ndarray:
        """As `Photo.pixels`. With `side`, a quick preview that has no longer side."""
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
