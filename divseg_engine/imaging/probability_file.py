"""Reading a network's probabilities or logits from an image or a NumPy file."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.image_file import check_size, open_image, upright
from divseg_engine.imaging.mask_arrays import check_total_pixels, is_npy, open_npy
from divseg_engine.imaging.probabilities import OVERSHOOT, class_softmax, has_proportions, sigmoid
from divseg_engine.imaging.rasters import full_scale, read_raster

PROBABILITY_SUFFIXES = (".png", ".tif", ".tiff", ".npy")


@dataclass(frozen=True)
class ValueRangeParameters:
    """How the range of a file's values tells what they mean. The values were set by hand."""

    # Floats whose maximum lies in this range are probabilities on the scale of 0..255.
    byte_scale_peaks: tuple[int, float] = 100, 255 * (1 + OVERSHOOT)
    # Integers that all stay below this are class numbers, and not probabilities.
    class_number_limit: int = 32


_PARAMS = ValueRangeParameters()


class ClassNeeded(InputError):
    """The file holds several classes' probabilities, and none was chosen."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


def read_probability(
    path: Path, shape: tuple[int, ...], class_index: int | None = None
) -> np.ndarray:
    """Return a float32 map of values in 0..1, at any size with the aspect ratio of `shape`."""
    classes = (
        _classes_first(path, open_npy(path), shape) if is_npy(path) else _image_classes(path, shape)
    )
    count = len(classes)
    check_size(str(path), classes.shape[2], classes.shape[1])
    if class_index is None and count > 1:
        raise ClassNeeded(
            f"{path}: it holds {count} classes; choose one from 0 to {count - 1}", count
        )
    if class_index is not None and not 0 <= class_index < count:
        raise InputError(f"{path}: it has no class {class_index}, only 0 to {count - 1}")
    if not has_proportions(classes.shape[1:], shape):
        raise InputError(
            f"{path}: its size is {classes.shape[2]}x{classes.shape[1]}, which has not the "
            f"proportions of the photo's {shape[1]}x{shape[0]}"
        )
    index = class_index or 0
    if not _are_logits(path, classes):
        return _scaled(path, np.array(classes[index]))
    return sigmoid(classes[0]) if count == 1 else class_softmax(classes, index)


def _classes_first(path: Path, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array as (classes, H, W). The photo's shape tells which axis is which."""
    while array.ndim > 3 and 1 in (array.shape[0], array.shape[-1]):
        array = array[0] if array.shape[0] == 1 else array[..., 0]
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf" or array.size == 0:
        raise InputError(
            f"{path}: a {array.dtype} array of shape {array.shape} is no probability map"
        )
    if array.ndim == 2:
        return array[None]
    first, last = array.shape[1:] == shape[:2], array.shape[:2] == shape[:2]
    if not (first or last):
        first, last = has_proportions(array.shape[1:], shape), has_proportions(array.shape, shape)
        if first and last:  # a map has fewer classes than rows or columns
            first, last = array.shape[0] <= array.shape[2], array.shape[2] <= array.shape[0]
    if first == last:
        problem = "could have its classes first or last" if first else "does not fit"
        raise InputError(
            f"{path}: shape {array.shape} {problem} for a photo of {shape[1]}x{shape[0]}"
        )
    return array if first else np.moveaxis(array, 2, 0)


def _image_classes(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """Return (classes, H, W): one class for a grey image, else one per channel or TIFF page."""
    if (pages := _tiff_bands(path, shape)) is not None:
        return pages
    raster = read_raster(path)
    if raster.alpha is not None and raster.samples.dtype.kind == "u":
        visible = raster.samples[raster.alpha > 0]
        if not visible.size or (visible == visible[0]).all():
            return raster.alpha[None]  # one colour on transparency
        if raster.grey:
            return _scaled(path, raster.samples)[None] * (raster.alpha / np.float32(255))
    if raster.indices is not None and not raster.grey:
        raise InputError(f"{path}: its palette's colours are no probabilities; save it as grey")
    return raster.samples[None] if raster.grey else np.moveaxis(raster.samples, 2, 0)


def _tiff_bands(path: Path, shape: tuple[int, ...]) -> np.ndarray | None:
    """Return a TIFF's bands as (classes, H, W), or None if it is an ordinary picture."""
    with open_image(path) as file:
        if (tiff := file.tiff) is None:
            return None
        if tiff.array_shape:
            check_total_pixels(path, math.prod(tiff.array_shape))
            return _classes_first(path, tiff.array(), shape)
        count = len(file.band_names)
        is_picture = not file.depth and count == len(file.default_bands)
        # tifffile declares the last of any four channels as alpha.
        has_alpha = tiff.alpha_band is not None and not (count == 4 and tiff.is_float)
        if count == 1 or is_picture or has_alpha:
            return None
        check_total_pixels(path, count * file.size[0] * file.size[1])
        classes = np.moveaxis(upright(tiff.samples(range(count)), file.pending_orientation), 2, 0)
    return classes[:1] if count == 3 and (classes == classes[0]).all() else classes


def _are_logits(path: Path, classes: np.ndarray) -> bool:
    """Return whether the values go further below zero than resized probabilities can."""
    low, high = float(classes.min()), float(classes.max())
    if np.isnan(low):
        raise InputError(f"{path}: it holds values that are NaN")
    return low < -OVERSHOOT * _float_scale(high)


def _float_scale(highest: float) -> int:
    """Return the value that means certainty, in a map of floats with this maximum."""
    return 255 if _PARAMS.byte_scale_peaks[0] < highest <= _PARAMS.byte_scale_peaks[1] else 1


def _scaled(path: Path, values: np.ndarray) -> np.ndarray:
    """Scale probabilities to 0..1. Raise `InputError` if the values cannot be probabilities."""
    low, high = values.min().item(), values.max().item()
    whole = values.dtype.kind != "f" or (high < np.inf and (values == np.rint(values)).all())
    if whole and 1 < high < _PARAMS.class_number_limit:
        raise InputError(
            f"{path}: its values, {low:g} to {high:g}, look like class numbers, not probabilities"
        )
    if values.dtype.kind == "f":
        scale = _float_scale(high)
    else:
        scale = full_scale(values) if high > 1 else 1
    if high > scale * (1 + OVERSHOOT):
        raise InputError(
            f"{path}: its values run from {low:g} to {high:g}, which is neither probabilities "
            "(0 to 1, or to 255) nor logits (some below 0)"
        )
    return (values.astype(np.float32) / np.float32(scale)).clip(0, 1)
