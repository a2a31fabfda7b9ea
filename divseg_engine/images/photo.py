"""A photo, and all that divseg reads from its file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.files.fingerprint import fingerprint
from divseg_engine.images.decoding import decode, shrink
from divseg_engine.images.image_file import open_image, upright
from divseg_engine.regions import Shape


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

    def header(self) -> PhotoHeader:
        """Decodes no pixels."""
        with open_image(self.path) as file:
            return PhotoHeader(*file.size, file.orientation)

    def fingerprint(self) -> str:
        return fingerprint(self.path)

    def revision(self) -> tuple[int, int] | None:
        """Changes when the file is replaced. None, and no error, if it is gone."""
        try:
            facts = self.path.stat()
        except OSError:
            return None
        return facts.st_mtime_ns, facts.st_size

    def pixels(self) -> np.ndarray:
        """Upright (H, W, 3) bytes in sRGB."""
        with open_image(self.path) as file:
            pixels, orientation = decode(file), file.pending_orientation
        del file  # frees the decoder's copy before turning makes another
        return upright(pixels, orientation)

    def thumbnail(self, side: int) -> np.ndarray:
        """The pixels, shrunk so that the longer side is at most `side`."""
        with open_image(self.path) as file:
            if file.pillow is not None and file.pillow.format in ("JPEG", "MPO"):
                file.pillow.draft(None, (side, side))
            return upright(shrink(decode(file), side), file.pending_orientation)


def load_image(path: str | os.PathLike[str]) -> np.ndarray:
    """Read a photo as a viewer shows it.

    The EXIF orientation is applied, an ICC profile is converted to sRGB, high bit depths are
    stretched to the data's range, and transparency is shown over grey. Of several frames, the
    first or primary one is read.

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
