"""Reading a network's foreground probabilities from an image or a NumPy file."""

import warnings
from pathlib import Path

import numpy as np

from divseg_engine.errors import InputError
from divseg_engine.images.image_file import MAX_PIXELS, open_image, upright
from divseg_engine.images.rasters import full_scale, read_raster, require_shape

PROBABILITY_SUFFIXES = (".png", ".tif", ".tiff", ".npy")

_ROUNDING = 1e-3  # by which a float probability may leave 0..1
_CLASS_NUMBERS = 32  # 8-bit values that all stay below this are labels, not probabilities


class ClassNeeded(InputError):
    """The file holds several classes' probabilities, and none was chosen."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


def read_probability(
    path: Path, shape: tuple[int, ...], class_index: int | None = None
) -> np.ndarray:
    """The float32 map of values in 0..1 for a photo of `shape`."""
    classes = _npy_classes(path, shape) if path.suffix.lower() == ".npy" else _image_classes(path)
    count = len(classes)
    if class_index is None and count > 1:
        raise ClassNeeded(
            f"{path}: it holds {count} classes; choose one from 0 to {count - 1}", count
        )
    if class_index is not None and not 0 <= class_index < count:
        raise InputError(f"{path}: it has no class {class_index}, only 0 to {count - 1}")
    values = np.array(classes[class_index or 0])
    require_shape(path, values.shape, shape)
    return _scaled(path, values)


def _npy_classes(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """A (classes, H, W) view of the file, which is mapped and not read."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of old headers, which still load
            array: np.ndarray = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror or error).lower()}") from error
    except Exception as error:  # the header's parser raises errors of many types
        raise InputError(f"{path}: not a whole NumPy array of numbers") from error
    while array.ndim > 3 and 1 in (array.shape[0], array.shape[-1]):
        array = array[0] if array.shape[0] == 1 else array[..., 0]
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf" or array.size == 0:
        raise InputError(
            f"{path}: a {array.dtype} array of shape {array.shape} is no probability map"
        )
    if array.ndim == 2:
        require_shape(path, array.shape, shape)
        return array[None]
    first, last = array.shape[1:] == shape[:2], array.shape[:2] == shape[:2]
    if first == last:
        problem = "could have its classes first or last" if first else "does not fit"
        raise InputError(
            f"{path}: shape {array.shape} {problem} for a photo of {shape[1]}x{shape[0]}"
        )
    return array if first else np.moveaxis(array, 2, 0)


def _image_classes(path: Path) -> np.ndarray:
    """One class for a grey image, and one for each channel or TIFF page otherwise."""
    if (pages := _tiff_pages(path)) is not None:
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


def _tiff_pages(path: Path) -> np.ndarray | None:
    with open_image(path) as file:
        image = file.pillow
        count = getattr(image, "n_frames", 1)
        if image is None or image.format != "TIFF" or count == 1 or len(image.getbands()) > 1:
            return None
        if count * image.width * image.height > MAX_PIXELS:
            raise InputError(f"{path}: its pages hold over {MAX_PIXELS // 10**6} megapixels")
        pages = []
        for page in range(count):
            image.seek(page)
            if image.size == file.size:  # the others are previews
                pages.append(upright(np.asarray(image), file.pending_orientation))
        return np.stack(pages)


def _scaled(path: Path, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(f"{path}: it holds values that are NaN or infinite")
    low, high = values.min().item(), values.max().item()
    whole = values.dtype.kind != "f" or (high == 255 and (values == np.rint(values)).all())
    if whole and 1 < high < _CLASS_NUMBERS:
        raise InputError(
            f"{path}: its values, {low} to {high}, look like class numbers, not probabilities"
        )
    scale = full_scale(values) if whole and high > 1 else 1
    if low < -_ROUNDING or high > scale + _ROUNDING:
        raise InputError(
            f"{path}: its values run from {low:g} to {high:g}, but probabilities from 0 to "
            f"{scale}; apply a sigmoid or softmax to logits"
        )
    return (values.astype(np.float32) / np.float32(scale)).clip(0, 1)
