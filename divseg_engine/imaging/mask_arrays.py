"""Reading masks that are arrays: NumPy files, label volumes, and TIFFs with many channels."""

import math
import warnings
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import check_plane_count, plane_at, plane_names
from divseg_engine.core.regions import Shape
from divseg_engine.core.report import over_limit
from divseg_engine.imaging.image_file import MAX_PIXELS, check_size, open_image, upright
from divseg_engine.imaging.rasters import Raster, read_raster, split_alpha
from divseg_engine.imaging.stacks import stack_shape

NPY = ".npy"
_TIFF_SUFFIXES = ".tif", ".tiff"


def is_npy(path: Path) -> bool:
    return path.suffix.lower() == NPY


def open_npy(path: Path) -> np.ndarray:
    """Map a NumPy file into memory. Pickled objects are refused, because they can run code."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of old headers, which still load
            return np.lib.format.open_memmap(long_path(path), mode="r")
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror or error).lower()}") from error
    except Exception as error:  # the header's parser raises errors of many types
        if path.stem.endswith("_seg"):
            raise InputError(
                f"{path}: Cellpose's _seg.npy is a pickle, which could run code and is not read; "
                "let Cellpose save the masks as PNG or TIFF"
            ) from error
        raise InputError(f"{path}: not a whole NumPy array of numbers") from error


def read_mask_raster(path: Path) -> Raster:
    """Read a mask image, a NumPy file, or one of a label volume's `volume_planes`."""
    plane = plane_at(path)
    if plane and not stack_shape(plane.stack):
        values = _planes(plane.stack)[plane.position]
    elif is_npy(path):
        values = _npy_mask(path)
    else:
        return read_raster(path)
    check_size(str(path), values.shape[1], values.shape[0])
    if values.ndim == 2:
        return Raster(np.array(values, np.uint8 if values.dtype == bool else None))
    if values.shape[2:] in ((3,), (4,)) and values.dtype == np.uint8:
        return Raster(*split_alpha(np.array(values)))
    raise InputError(f"{path}: an array of shape {values.shape} is not one mask")


def volume_planes(path: Path) -> list[Path]:
    """Return a path for each plane, if the file is a label volume. Raises `InputError`.

    Bands count as planes, because tifffile declares a volume of three or four planes as colours.
    """
    shape = stack_shape(path) or _planes(path).shape[:-2]
    check_plane_count(str(path), math.prod(shape))
    return [path.parent / name for name in plane_names(path.name, shape)] if shape else []


def read_channels(path: Path, shape: Shape | None = None) -> np.ndarray | None:
    """Return a TIFF's or a NumPy file's channels as (C, H, W), or None if it has only one.

    The photo's `shape` tells whether an array has them first or last. Without it, they are the
    shorter of the two axes.
    """
    if is_npy(path):
        array = _npy_mask(path)
        if array.ndim != 3:
            return None
        check_total_pixels(path, array.size)
        first, last = array.shape[1:] == shape, array.shape[:2] == shape
        is_last = last if first != last else array.shape[2] < array.shape[0]
        return np.moveaxis(array, 2, 0) if is_last else array
    if path.suffix.lower() not in _TIFF_SUFFIXES:
        return None
    with open_image(path) as file:
        count = len(file.band_names)
        if not (file.tiff and file.tiff.has_bands) or count == 1:
            return None
        check_total_pixels(path, count * math.prod(file.size))
        return np.moveaxis(upright(file.tiff.samples(range(count)), file.orientation), 2, 0)


def is_declared_as_picture(path: Path) -> bool:
    """Return whether a file's channels would be read as colours, or as grey with alpha."""
    if is_npy(path):
        array = _npy_mask(path)
        return array.shape[2:] in ((3,), (4,)) and array.dtype == np.uint8
    with open_image(path) as file:
        names = file.band_names
        return (names[0] == "Red" and len(names) <= 4) or names[1:] == ("Alpha",)


def _planes(path: Path) -> np.ndarray:
    """Return the samples of a file that is no stack as (..., H, W)."""
    if is_npy(path):
        return _npy_mask(path)
    with open_image(path) as file:
        is_planar = file.tiff is not None and file.tiff.is_planar
    channels = read_channels(path) if is_planar else None
    return np.empty((0, 0)) if channels is None else channels


def _npy_mask(path: Path) -> np.ndarray:
    array = open_npy(path)
    while array.ndim > 2 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    if array.ndim < 2 or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{path}: a {array.dtype} array of shape {array.shape} is no mask")
    return array


def check_total_pixels(path: Path, pixels: int) -> None:
    if pixels > MAX_PIXELS:
        excess = over_limit(pixels, MAX_PIXELS, "megapixels", 10**6)
        raise InputError(f"{path}: its classes hold {excess}")
