"""The arrays that callers pass in: the values of scribbles, and checks of shapes and types."""

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape

# The values in an array of scribbles or constraints. Unmarked pixels are 0.
OBJECT, BACKGROUND = 1, 2


def checked_photo(photo: ArrayLike) -> np.ndarray:
    """Return a contiguous (H, W, 3) uint8 array, or raise `InputError`."""
    array = np.asarray(photo)
    if array.dtype != np.uint8 or array.ndim != 3 or array.shape[2] != 3 or not array.size:
        raise InputError(
            f"the photo must be a uint8 array of shape (H, W, 3), not {array.dtype} {array.shape}"
        )
    return np.ascontiguousarray(array)


def checked_mask(name: str, mask: ArrayLike, shape: Shape) -> np.ndarray:
    """Return a contiguous boolean array that is true where `mask` is not zero."""
    array = checked_plane(name, mask, shape)
    # Pillow's bool arrays hold 255 for true, which the kernels would not take for 1.
    return np.not_equal(array.view(np.uint8) if array.dtype == bool else array, 0, order="C")


def checked_plane(name: str, values: ArrayLike, shape: Shape) -> np.ndarray:
    """Return an array of finite real numbers with this shape, or raise `InputError`."""
    array = np.asarray(values)
    if array.shape != shape:
        raise wrong_shape(name, array, shape)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is NaN or infinite")
    return array


def wrong_shape(name: str, array: np.ndarray, shape: Shape) -> InputError:
    return InputError(f"{name} has shape {array.shape}, but the photo has {shape}")
