"""Opening an image file safely: its limits, its orientation and its raw samples."""

import os
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
import pillow_heif
from PIL import ExifTags, Image, PngImagePlugin, TiffImagePlugin

from divseg_engine.errors import InputError

MAX_PIXELS = 300_000_000

_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP", "GIF", "AVIF", "HEIF", "PPM", "JPEG2000")
_SIDEWAYS = (5, 6, 7, 8)  # the EXIF orientations that swap width and height


class ImageFile:
    """An open image of which only the header has been read."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.name = name
        self._file = file
        # None for the TIFFs that only OpenCV decodes, such as colour floats and doubles.
        self.pillow = _identify(file)
        if self.pillow is None:
            self.size, self.orientation = self._tiff_header()
        else:
            self.orientation = _orientation(self.pillow, file)
            self.size = self.pillow.size
            if self.pending_orientation in _SIDEWAYS:
                self.size = self.size[::-1]
        check_size(name, *self.size)

    @property
    def pending_orientation(self) -> int:
        """The EXIF orientation that decoded pixels still need. TIFF decoders apply it."""
        return 1 if self.pillow is None or self.pillow.format == "TIFF" else self.orientation

    @property
    def deep(self) -> bool:
        """Whether a sample has more than 8 bits."""
        if self.pillow is None or self.pillow.mode.startswith(("I", "F")):
            return True
        if self.pillow.mode not in ("RGB", "RGBA"):
            return False
        if isinstance(self.pillow, TiffImagePlugin.TiffImageFile):
            return max(self.pillow.tag_v2.get(ExifTags.Base.BitsPerSample, (1,))) > 8
        if isinstance(self.pillow, PngImagePlugin.PngImageFile):
            return any(";16" in str(tile[3]) for tile in self.pillow.tile)
        return False

    def deep_samples(self) -> np.ndarray:
        """A deep image at its own depth, as (H, W), RGB or RGBA, not yet turned upright."""
        if self.pillow is not None:
            self.pillow.load()  # reports damage as an exception, where OpenCV would print it
            if self.pillow.mode not in ("RGB", "RGBA"):
                greys = np.asarray(self.pillow)
                return greys.astype(greys.dtype.newbyteorder("="), copy=False)
        # Pillow keeps only the high byte of 16-bit colour, which is black for 12-bit data.
        self._file.seek(0)
        samples = cv2.imdecode(np.frombuffer(self._file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
        if samples is None or (samples.ndim == 3 and samples.shape[2] < 3):
            raise InputError(f"{self.name}: the image is damaged, or of a kind that is not read")
        if samples.ndim == 3:
            samples[..., [0, 2]] = samples[..., [2, 0]]
        return samples

    def _tiff_header(self) -> tuple[tuple[int, int], int]:
        self._file.seek(0)
        start = self._file.read(16)
        if not start:
            raise InputError(f"{self.name}: the file is empty")
        if start[:4] not in TiffImagePlugin.PREFIXES:
            raise InputError(f"{self.name}: not an image, or its header is damaged")
        tags = TiffImagePlugin.ImageFileDirectory_v2(start if start[2] == 43 else start[:8])
        self._file.seek(tags.next)
        tags.load(self._file)
        size = int(tags[ExifTags.Base.ImageWidth]), int(tags[ExifTags.Base.ImageLength])
        orientation = tags.get(ExifTags.Base.Orientation, 1)
        return (size[::-1] if orientation in _SIDEWAYS else size), orientation


@contextmanager
def open_image(source: str | os.PathLike[str] | bytes, name: str = "") -> Iterator[ImageFile]:
    """Open a path, or bytes called `name`. Any failure inside the block becomes an InputError."""
    name = name or str(source)
    # Pillow warns of odd metadata, which does not stop a picture from being used.
    warnings.filterwarnings("ignore", module=r"PIL\.")
    try:
        with BytesIO(source) if isinstance(source, bytes) else _open_regular(Path(source)) as file:
            yield ImageFile(file, name)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name}: there is not enough memory to open it") from None
    except Exception as error:  # decoders raise errors of every type on damaged files
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name}: {error.strerror.lower()}") from error
        detail = " ".join(str(error).split())[:120]
        raise InputError(f"{name}: the image is damaged or cut off ({detail})") from error


def check_size(name: str, width: int, height: int) -> None:
    """Refuse a declared size before any memory is spent on it."""
    if width < 1 or height < 1:
        raise InputError(f"{name}: its size of {width}x{height} holds no pixels")
    if width * height > MAX_PIXELS:
        raise InputError(
            f"{name}: {width}x{height} is {width * height // 10**6:,} megapixels; "
            f"the limit is {MAX_PIXELS // 10**6} megapixels"
        )


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Apply an EXIF orientation to an array of the stored pixels."""
    if orientation in _SIDEWAYS:
        # OpenCV is several times faster on photos, and does not take every dtype.
        pixels = cv2.transpose(pixels) if pixels.dtype == np.uint8 else pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = cv2.flip(pixels, 1) if pixels.dtype == np.uint8 else pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels)


def _open_regular(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():  # opening a pipe would wait for ever
        raise InputError(f"{path}: not a file")
    return path.open("rb")


@cache
def _prepare_decoders() -> None:
    Image.init()
    pillow_heif.register_heif_opener()
    # Level 0 is silence. OpenCV 4.13 moved this function.
    getattr(cv2.utils, "logging", cv2).setLogLevel(0)
    if Image.MAX_IMAGE_PIXELS is not None:
        Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)


def _identify(file: BinaryIO) -> Image.Image | None:
    # Not Image.open: it refuses a huge image without telling its width and height.
    _prepare_decoders()
    start = file.read(16)
    for name in _FORMATS:
        factory, accepts = Image.OPEN.get(name, (None, None))
        if factory and accepts and accepts(start) is True:
            file.seek(0)
            try:
                return factory(file, "")
            except SyntaxError:
                continue
    return None


def _orientation(image: Image.Image, file: BinaryIO) -> int:
    if image.format == "PNG" and "exif" not in image.info and (late := _late_png_exif(file)):
        image.info["exif"] = late
    try:
        # The base method, because the PNG one decodes the whole image first.
        orientation = Image.Image.getexif(image).get(ExifTags.Base.Orientation, 1)
    except (SyntaxError, ValueError, TypeError, OSError, struct.error):
        return 1  # viewers show a photo whose EXIF block is damaged
    return int(orientation) if orientation in range(1, 9) else 1


def _late_png_exif(file: BinaryIO) -> bytes:
    """The eXIf chunk, which some writers put after the pixels."""
    file.seek(8)
    while len(head := file.read(8)) == 8 and head[4:].isalpha():
        length = int.from_bytes(head[:4])
        if head[4:] == b"eXIf":
            return file.read(min(length, 1 << 20))
        file.seek(length + 4, os.SEEK_CUR)
    return b""
