"""Recognising a photo from a copy that was saved again, resized or retouched.

An import uses this to find the photo that labels were drawn on. Unlike `near_copies`, it does not
align the images, because labels fit only a copy with the same geometry.
"""

import filecmp
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import quick_fingerprint
from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.image_file import open_image, upright
from divseg_engine.imaging.rasters import read_raster

MAX_COPY_DISTANCE = 5.0  # Saving a photo again changes its signature by at most this distance.

_SIDE = 32
_DRAFT_SIDE = 256


@dataclass(frozen=True)
class PhotoSignature:
    """An upright image shrunk to 32x32, with its full shape and its EXIF orientation."""

    pixels: np.ndarray
    shape: Shape
    orientation: int

    def distance(self, photo: "PhotoSignature") -> float:
        """Return the root mean square difference, from 0 to 255."""
        return min(_distance(each, photo.pixels) for each in self._as_shown(photo))

    def correlation(self, photo: "PhotoSignature") -> float:
        """Return the correlation of the grey levels, which ignores brightness and contrast."""
        return max(_correlation(each, photo.pixels) for each in self._as_shown(photo))

    def is_mirror_of(self, photo: "PhotoSignature") -> bool:
        """Return whether this image matches the photo better when it is flipped or rotated."""
        turned = (
            _distance(upright(self.pixels, orientation), photo.pixels)
            for orientation in range(2, 9)
        )
        return min(turned) < self.distance(photo) - 0.5

    def _as_shown(self, photo: "PhotoSignature") -> list[np.ndarray]:
        """Return the pixels, and the pixels rotated in case this copy has lost its EXIF tag."""
        return [self.pixels, upright(self.pixels, photo.orientation)]


def read_signature(path: Path) -> PhotoSignature | None:
    """Return the file's signature, or None if it is not an image."""
    with suppress(InputError):
        with open_image(path) as file:
            shape, orientation, pixels = (file.size[1], file.size[0]), file.orientation, None
            if file.pillow and file.pillow.format == "JPEG":
                file.pillow.draft(None, (_DRAFT_SIDE, _DRAFT_SIDE))
                pixels = upright(np.asarray(file.pillow.convert("RGB")), orientation)
        pixels = read_raster(path).samples if pixels is None else pixels
        usable = pixels if pixels.dtype == np.uint8 else np.nan_to_num(pixels.astype(np.float32))
        small = cv2.resize(usable, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
        if small.dtype != np.uint8:
            small = np.rint((small - small.min()) * (255 / max(np.ptp(small), 1e-9)))
        return PhotoSignature(np.atleast_3d(small).astype(np.uint8), shape, orientation)
    return None


class SignatureIndex:
    """Searches the photos of a folder. Each photo is decoded at most once."""

    def __init__(self, folder: Path, photos: Iterable[str], cancel: CancelToken | None) -> None:
        self._folder, self._photos, self._cancel = folder, list(photos), cancel
        self._signatures: dict[str, PhotoSignature | None] = {}
        self._by_fingerprint = cache(self._fingerprints_of_length)

    def of(self, photo: str) -> PhotoSignature | None:
        if photo not in self._signatures:
            check_cancelled(self._cancel)
            self._signatures[photo] = read_signature(self._folder / photo)
        return self._signatures[photo]

    def copies_of(self, photo_copy: Path) -> list[str]:
        """Return the photos that have the same bytes as this file."""
        with suppress(OSError):
            if same_length := self._by_fingerprint(photo_copy.stat().st_size):
                alike = same_length[quick_fingerprint(photo_copy)]
                return [
                    x for x in alike if filecmp.cmp(photo_copy, self._folder / x, shallow=False)
                ]
        return []

    def _fingerprints_of_length(self, length: int) -> dict[str, list[str]]:
        found = defaultdict(list)
        for photo in self._by_length.get(length, ()):
            found[quick_fingerprint(self._folder / photo)].append(photo)
        return found

    def similar_to(self, signature: PhotoSignature) -> dict[str, float]:
        """Return the photos of the same size that look the same, each with its distance."""
        sized = self._by_sides.get(tuple(sorted(signature.shape)), [])
        distances = {photo: signature.distance(own) for photo in sized if (own := self.of(photo))}
        return {
            photo: distance
            for photo, distance in distances.items()
            if distance <= MAX_COPY_DISTANCE
        }

    @cached_property
    def _by_length(self) -> dict[int, list[str]]:
        found = defaultdict(list)
        for photo in self._photos:
            with suppress(OSError):
                found[(self._folder / photo).stat().st_size].append(photo)
        return found

    @cached_property
    def _by_sides(self) -> dict[tuple[int, ...], list[str]]:
        found = defaultdict(list)
        for photo in self._photos:
            check_cancelled(self._cancel)
            with suppress(InputError), open_image(self._folder / photo) as file:
                found[tuple(sorted(file.size))].append(photo)
        return found


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    first, second = np.atleast_3d(first, second)
    if first.shape != second.shape:
        first, second = _grey(first), _grey(second)
    return float(np.sqrt(np.mean(np.square(first.astype(np.float32) - second))))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    a, b = (grey - grey.mean() for grey in (_grey(first), _grey(second)))
    return float((a * b).sum() / max(np.sqrt(np.square(a).sum() * np.square(b).sum()), 1e-9))


def _grey(pixels: np.ndarray) -> np.ndarray:
    pixels = np.atleast_3d(pixels)
    return pixels @ np.array([0.299, 0.587, 0.114] if pixels.shape[2] == 3 else [1.0])
