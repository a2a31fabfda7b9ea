"""Copies of photos that every reader shows as the window does."""

from io import BytesIO
from typing import NamedTuple

from PIL import Image

from divseg_engine.errors import InputError
from divseg_engine.images.colour_spaces import srgb_conversion
from divseg_engine.images.image_file import ImageFile, open_image
from divseg_engine.images.photo import Photo
from divseg_engine.images.rasters import encode_png

_JPEG_QUALITY = 95
_JPEG_LONGEST_SIDE = 65500
_SUFFIXES = {"JPEG": ".jpg", "PNG": ".png"}
_LOSSY = ("JPEG", "MPO", "HEIF", "AVIF")
_CONVERTED = "Written anew, upright and in 8-bit sRGB, as"
_JPEG_END = b"\xff\xd9"


class PhotoCopy(NamedTuple):
    suffix: str
    content: bytes
    # What the user should know, unless it is the file itself.
    change: str = ""


def upright_copy(photo: Photo, *, jpeg: bool = False) -> PhotoCopy:
    """The file itself if it is an ordinary JPEG or PNG, or else a new one."""
    with open_image(photo.path) as file:
        kind = file.format
        ordinary = _is_ordinary(file) and (kind == "JPEG" or not jpeg)
        # Brightening a dark JPEG is an aid to the eye. Other data has no picture but the one shown.
        if not (file.depth or len(file.band_names) > len(file.own_bands)):
            photo = Photo(photo.path)
        content = photo.path.read_bytes() if ordinary else b""
    # Ultralytics takes a JPEG with anything after its end, such as a phone's video, for damaged.
    if ordinary and (kind != "JPEG" or content.endswith(_JPEG_END)):
        photo.thumbnail(1)  # a file that is cut off must not reach a trainer
        return PhotoCopy(_SUFFIXES[kind], content)
    pixels = photo.pixels()
    fits = max(pixels.shape) <= _JPEG_LONGEST_SIDE
    if jpeg and not fits:
        raise InputError(f"{photo.path}: a JPEG has no side over {_JPEG_LONGEST_SIDE:,} pixels")
    if not (jpeg or (kind in _LOSSY and fits)):
        return PhotoCopy(".png", encode_png(pixels), f"{_CONVERTED} PNG")
    buffer = BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return PhotoCopy(".jpg", buffer.getvalue(), f"{_CONVERTED} JPEG of quality {_JPEG_QUALITY}")


def _is_ordinary(file: ImageFile) -> bool:
    image = file.pillow
    return (
        image is not None
        and image.format in _SUFFIXES
        and image.mode in ("RGB", "L")
        and file.orientation == 1
        and not (file.depth or image.has_transparency_data)
        and not srgb_conversion(file.colour_space, image.mode)
        and not getattr(image, "is_animated", False)
    )
