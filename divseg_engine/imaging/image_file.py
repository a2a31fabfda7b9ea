"""Opening an image file safely: its limits, its orientation and its raw samples."""

import logging
import os
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import fingerprint, revision
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import Plane, check_plane_count, plane_at
from divseg_engine.core.report import over_limit
from divseg_engine.imaging import png_chunks
from divseg_engine.imaging.animation import Animation
from divseg_engine.imaging.colour_spaces import ColourSpace
from divseg_engine.imaging.other_files import why_not_read

if TYPE_CHECKING:
    from divseg_engine.imaging.tiff import TiffImage
    from divseg_engine.imaging.tiff_layout import TiffLayout

MAX_PIXELS = 300_000_000

# The formats in the order in which they are tried, with their Pillow plugins, which load on demand.
_FORMATS = {
    "JPEG": "Jpeg",
    "PNG": "Png",
    "TIFF": "Tiff",
    "WEBP": "WebP",
    "BMP": "Bmp",
    "GIF": "Gif",
    "AVIF": "Avif",
    "HEIF": None,
    "PPM": "Ppm",
    "JPEG2000": "Jpeg2K",
}
_TIFF_STARTS = (b"MM\0*", b"II*\0", b"MM*\0", b"II\0*", b"MM\0+", b"II+\0")
_TRANSPOSED = (5, 6, 7, 8)  # the EXIF orientations that swap width and height
# The axes that an EXIF orientation then reverses, and OpenCV's code for that.
_FLIPPED_AXES = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}
_FLIP_CODES = {(0,): 0, (1,): 1, (0, 1): -1}
_HEAD_BYTES = 32
_JPEG_END = b"\xff\xd9"
_ANIMATED = ("GIF", "PNG", "WEBP", "AVIF")
_DECODER_BLOCK_BYTES = 1 << 22
_BIG_ENDIAN_BIGTIFF = b"MM\0+"  # which Pillow misreads
_UNSUPPORTED = "the image is damaged, or of a kind that is not read"

# These log oddities of metadata, which would otherwise reach the terminal.
for _library in "imagecodecs", "tifffile":
    logging.getLogger(_library).addHandler(logging.NullHandler())


class ImageFile:
    """An open image of which only the header has been read.

    Exactly one of `tiff` and `pillow` is set, and decodes it. `size` is the upright (width,
    height). With `plane`, it is that plane of the stack in `file`.
    """

    def __init__(self, file: BinaryIO, name: str, plane: Plane | None = None) -> None:
        self.name, self.plane = name, plane
        self.layout: TiffLayout | None = None
        self.tiff: TiffImage | None = None
        self.pillow: Image.Image | None = None
        start = file.read(_HEAD_BYTES)
        self._is_deep_png = start.startswith(png_chunks.SIGNATURE) and start[24:25] == b"\x10"
        self._file = file
        extra_info: dict[str, Any] = {}
        if start.startswith(png_chunks.SIGNATURE):
            self._file, extra_info = png_chunks.without_bad_chunks(file)
        if start[:4] in _TIFF_STARTS:
            self._open_tiff(start)
        elif image := _identify(self._file, start):
            self.pillow = image
            image.info.update(extra_info.items())
            self.format, self.orientation = str(image.format), _orientation(image)
            self.size = image.size[::-1] if self.orientation in _TRANSPOSED else image.size
            check_size(name, *self.size)
            if plane:
                self._is_deep_png = False  # Only Pillow reads a PNG's later frames.
                _check_position(name, plane, self.stack_shape)
            elif self.format in _ANIMATED and self.format != "GIF":  # A GIF states no count.
                check_plane_count(name, getattr(image, "n_frames", 1))
        else:
            cause = "not an image, or its header is damaged" if start else "the file is empty"
            raise InputError(f"{name}: {why_not_read(file) or cause}")

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The number of planes on each axis of the file's stack, or () if it has one plane."""
        if self.format not in _ANIMATED:
            return self.layout.shape if self.layout else ()
        if self.plane:  # Counting a GIF's frames reads all of it.
            return (_animation(self.plane.stack, revision(self.plane.stack)).length,)
        check_plane_count(self.name, count := getattr(self.pillow, "n_frames", 1))
        return (count,) if count > 1 else ()

    @property
    def has_other_images(self) -> bool:
        """Whether the file holds an image that no photo shows, such as a page of another size."""
        if self.format == "TIFF":
            return self._pages.has_other_images(self.layout)
        # A phone's MPO has previews and depth maps after the photo.
        return not self.plane and self.format != "MPO" and getattr(self.pillow, "n_frames", 1) > 1

    def tag(self, code: int) -> Any:
        """Return the value of a tag of a TIFF's first page, or None."""
        return self.tiff.tag(code) if self.tiff else getattr(self.pillow, "tag_v2", {}).get(code)

    def plane_digest(self) -> bytes:
        """Return bytes that identify the plane's content. No other plane is decoded for them."""
        assert self.plane is not None
        if self.layout:
            return self._pages.plane_digest()
        stack, position = self.plane
        return f"{_whole_fingerprint(stack, revision(stack))}{position}".encode()

    @property
    def pending_orientation(self) -> int:
        """The EXIF orientation that decoded pixels still need. Pillow applies a TIFF's itself."""
        return 1 if self.pillow and self.format == "TIFF" else self.orientation

    @property
    def depth(self) -> str:
        """The bit depth as text, such as "16-bit". It is empty for 8 bits or fewer."""
        if self.tiff:
            return self.tiff.depth
        image = self._pillow
        if image.mode == "F":
            return "floating-point"
        return "16-bit" if self._is_deep_png or image.mode.startswith("I") else ""

    @property
    def band_names(self) -> tuple[str, ...]:
        if self.tiff and self.tiff.has_bands:
            return self.tiff.band_names
        grey = self.pillow and Image.getmodebase(self.pillow.mode) == "L"
        return ("Grey",) if grey else ("Red", "Green", "Blue")

    @property
    def default_bands(self) -> tuple[int, ...]:
        """The bands that are shown by default."""
        if self.tiff and self.tiff.has_bands:
            return self.tiff.default_bands
        return tuple(range(len(self.band_names)))

    @property
    def colour_space(self) -> ColourSpace:
        info = {"icc_profile": self.tiff.profile} if self.tiff else self._pillow.info
        if isinstance(profile := info.get("icc_profile"), bytes) and profile:
            return profile
        if nclx := info.get("nclx_profile"):
            return nclx["color_primaries"], nclx["transfer_characteristics"]
        return _avif_colour_codes(self._file) if self.format == "AVIF" else info.get("cicp")

    def picture(self) -> Image.Image:
        """Decode an image of up to 8 bits. The `pending_orientation` is not applied."""
        if self.tiff:
            return self.tiff.picture()
        if self.plane and not self.layout:
            stack, (index,) = self.plane
            return _animation(stack, revision(stack)).frame(index)
        self._pillow.load()
        return self._pillow

    def rgb_samples(self) -> np.ndarray | None:
        """Decode a JPEG or TIFF of opaque 8-bit colours straight to (H, W, 3), or return None.

        `picture` gives the same pixels, but takes four more bytes for each.
        """
        if tiff := self.tiff:
            return tiff.default_samples() if tiff.is_plain_colour else None
        image = self._pillow
        is_shrunk = bool(getattr(image, "decoderconfig", ()))  # by `draft`, for a thumbnail
        if self.format not in ("JPEG", "MPO") or image.mode != "RGB" or is_shrunk:
            return None
        if "progressive" in image.info or not (content := self._content()).endswith(_JPEG_END):
            return None  # It may lack scans or rows, which only Pillow reports.
        import imagecodecs

        pixels = np.empty((image.height, image.width, 3), np.uint8)
        return imagecodecs.jpeg8_decode(content, outcolorspace="RGB", out=pixels)

    def deep_samples(self) -> np.ndarray:
        """Decode an image of more than 8 bits, as (H, W) or (H, W, channels).

        The channels are grey and alpha, RGB, or RGBA.
        """
        if self.tiff:
            samples = self.tiff.default_samples()
            return samples[..., 0] if samples.shape[2] == 1 else samples
        if self._pillow.mode not in ("RGB", "RGBA"):
            greys = np.asarray(self.picture())
            return greys.astype(greys.dtype.newbyteorder("="), copy=False)
        # Pillow keeps only the high byte of 16-bit colour, which is black for 12-bit data.
        import imagecodecs

        colours = imagecodecs.png_decode(self._content())
        # Pillow calls grey with alpha RGBA, and so do `band_names`.
        return colours.take([0, 0, 0, 1], axis=2) if colours.shape[2] == 2 else colours

    def _content(self) -> bytes:
        self._file.seek(0)
        return self._file.read()

    @property
    def _pillow(self) -> Image.Image:
        assert self.pillow is not None
        return self.pillow

    def _open_tiff(self, start: bytes) -> None:
        from divseg_engine.imaging.tiff import TiffImage  # slow to load, and seldom needed

        tiff = self._pages = TiffImage(self._file, self.name)
        self.format, self.orientation = "TIFF", tiff.orientation
        self.size = tiff.size[::-1] if self.orientation in _TRANSPOSED else tiff.size
        check_size(self.name, *self.size)
        tiff.check_limits()
        plane = self.plane
        self.layout = _layout(plane.stack, revision(plane.stack)) if plane else tiff.read_layout()
        if plane:
            _check_position(self.name, plane, self.stack_shape)
            assert self.layout is not None
            tiff.select(self.layout, plane.position)
        if tiff.needs_pillow and start[:4] != _BIG_ENDIAN_BIGTIFF:
            self.pillow = _identify(self._file, start)
        if self.pillow is None and not tiff.is_readable:
            raise InputError(f"{self.name}: {_UNSUPPORTED}")
        self.tiff = None if self.pillow else tiff
        if self.pillow and self.layout and plane:
            self.pillow.seek(int(self.layout.pages[plane.position][0]))


@contextmanager
def open_image(source: str | os.PathLike[str] | bytes, name: str = "") -> Iterator[ImageFile]:
    """Open a path, or bytes called `name`. Any failure inside the block becomes an InputError."""
    name = name or str(source)
    # Pillow warns of odd metadata, which does not stop a picture from being used.
    warnings.filterwarnings("ignore", module=r"PIL\.")
    try:
        if isinstance(source, bytes):
            yield ImageFile(BytesIO(source), name)
        else:
            plane = plane_at(Path(source))
            with _open_regular(plane.stack if plane else Path(source)) as file:
                yield ImageFile(file, name, plane)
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
        excess = over_limit(width * height, MAX_PIXELS, "megapixels", 10**6)
        raise InputError(f"{name}: {width}x{height} is {excess}")


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Apply an EXIF orientation to an array of the stored pixels."""
    transposed, axes = orientation in _TRANSPOSED, _FLIPPED_AXES.get(orientation, ())
    if orientation == 1 or pixels.dtype != np.uint8 or pixels.shape[2:] not in ((), (3,)):
        return np.ascontiguousarray(np.flip(pixels.swapaxes(0, 1) if transposed else pixels, axes))
    import cv2  # It is several times faster on photos and masks.

    if not transposed:
        return cv2.flip(pixels, _FLIP_CODES[axes])
    turned = cv2.transpose(pixels)
    return cv2.flip(turned, _FLIP_CODES[axes], dst=turned) if axes else turned


def _open_regular(path: Path) -> BinaryIO:
    """Open a file, but refuse folders, pipes and devices."""
    reachable = long_path(path)
    if reachable.exists() and not reachable.is_file():  # opening a pipe would wait for ever
        raise InputError(f"{path}: not a file")
    return reachable.open("rb")


def _check_position(name: str, plane: Plane, shape: tuple[int, ...]) -> None:
    if len(shape) != len(plane.position) or not all(
        0 <= index < size for index, size in zip(plane.position, shape, strict=True)
    ):
        raise InputError(f"{name}: the file has no such plane")


# These three keep what all planes of a stack share, until its `revision` changes.
@lru_cache(maxsize=16)
def _layout(stack: Path, revision: object) -> "TiffLayout | None":
    with open_image(stack) as file:
        return file.layout


@lru_cache(maxsize=2)
def _animation(stack: Path, revision: object) -> Animation:
    # It decodes from memory, because an open file could not be renamed or deleted on Windows.
    with open_image(long_path(stack).read_bytes(), str(stack)) as file:
        if not file.stack_shape or file.pillow is None:
            raise InputError(f"{stack}: it is not animated")
        return Animation(file.pillow)


@lru_cache(maxsize=16)
def _whole_fingerprint(stack: Path, revision: object) -> str:
    return fingerprint(stack)


@cache
def _prepare_decoder(name: str) -> None:
    if plugin := _FORMATS[name]:
        import_module(f"PIL.{plugin}ImagePlugin")
    else:
        import pillow_heif

        pillow_heif.register_heif_opener()
    if Image.MAX_IMAGE_PIXELS is not None:
        Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)


def _identify(file: BinaryIO, start: bytes) -> Image.Image | None:
    """Return the image as opened by the first Pillow plugin that accepts it, or None."""
    # Image.open is not used, because it refuses a huge image without telling its width and height.
    for name in _FORMATS:
        _prepare_decoder(name)
        factory, accepts = Image.OPEN.get(name, (None, None))
        if factory and accepts and accepts(start) is True:
            file.seek(0)
            try:
                image = factory(file, "")
            except SyntaxError:
                continue
            # After each block, the decoder has to wait for the GIL.
            image.decodermaxblock = max(image.decodermaxblock, _DECODER_BLOCK_BYTES)
            return image
    return None


def _orientation(image: Image.Image) -> int:
    try:
        # Call the base class, because the PNG plugin decodes the whole image first.
        orientation = Image.Image.getexif(image).get(ExifTags.Base.Orientation, 1)
    except (SyntaxError, ValueError, TypeError, OSError, struct.error):
        return 1  # viewers show a photo whose EXIF block is damaged
    return int(orientation) if orientation in range(1, 9) else 1


def _avif_colour_codes(file: BinaryIO) -> tuple[int, int] | None:
    """Return the primaries and transfer curve of the first `colr` box, which Pillow omits."""
    file.seek(0)
    head = file.read(1 << 16).partition(b"mdat")[0]
    codes = head.partition(b"colrnclx")[2][:4]
    return (int.from_bytes(codes[:2]), int.from_bytes(codes[2:])) if codes else None
