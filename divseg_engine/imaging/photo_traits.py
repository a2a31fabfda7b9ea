"""What an export needs to know of a photo beforehand. Its header tells all of that."""

from dataclasses import dataclass

from divseg_engine.imaging.band_values import value_names
from divseg_engine.imaging.calibration import PixelSize, pixel_size
from divseg_engine.imaging.colour_spaces import srgb_conversion
from divseg_engine.imaging.geotiff import MapPosition, map_position
from divseg_engine.imaging.image_file import ImageFile, open_image
from divseg_engine.imaging.photo import Photo


@dataclass(frozen=True)
class PhotoTraits:
    format: str
    longest_side: int
    is_rotated: bool
    # It has more than 8 bits, or more bands than it shows.
    is_deep_or_banded: bool
    # Every reader decodes it to the pixels that the window shows.
    is_ordinary: bool
    bands: tuple[str, ...]
    pixel_size: PixelSize | None
    position: MapPosition | None
    has_other_images: bool

    @classmethod
    def read(cls, photo: Photo) -> "PhotoTraits":
        with open_image(photo.path) as file:
            return cls.of(file)

    @classmethod
    def of(cls, file: ImageFile) -> "PhotoTraits":
        return cls(
            file.format,
            max(file.size),
            file.orientation != 1,
            bool(file.depth) or has_extra_bands(file),
            _is_ordinary(file),
            value_names(file),
            pixel_size(file),
            map_position(file),
            file.has_other_images,
        )


def has_extra_bands(file: ImageFile) -> bool:
    return sum(name != "Alpha" for name in file.band_names) > len(file.default_bands)


def _is_ordinary(file: ImageFile) -> bool:
    image = file.pillow
    return (
        image is not None
        and image.mode in ("RGB", "L")
        and file.orientation == 1
        and not (file.depth or image.has_transparency_data)
        and not srgb_conversion(file.colour_space, image.mode)
        and not (file.format == "PNG" and getattr(image, "is_animated", False))
    )
