"""Checks of a caller's arguments. Each error names the argument and the faulty entry."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError

Shape = tuple[int, ...]


def real_array(name: str, values: ArrayLike, *, allow_infinity: bool = False) -> np.ndarray:
    """Return a copy that holds only real numbers. Negative infinity is never allowed."""
    try:
        array = np.array(values, order="C")
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        refuse_any(np.isnan(array), name, "is NaN")
        refuse_any(np.isneginf(array) if allow_infinity else np.isinf(array), name, "is infinite")
    return array


def node_array(name: str, values: ArrayLike, node_count: int) -> np.ndarray:
    """Return a copy that holds only valid node indices."""
    array = real_array(name, values)
    if array.dtype.kind == "b":
        raise InputError(f"{name} must hold node indices, not bool")
    if array.dtype.kind == "f":
        refuse_any(array != np.floor(array), name, "is not a whole number")
    outside = (array < 0) | (array >= node_count)
    refuse_any(outside, name, f"is not a node: indices run from 0 to {node_count - 1}")
    return array.astype(np.int64, copy=False)


def require_shape(name: str, array: np.ndarray, *allowed: Shape) -> None:
    if array.shape not in allowed:
        expected = " or ".join(map(str, allowed))
        raise InputError(f"{name} has shape {array.shape}, and should have {expected}")


def refuse_any(faults: np.ndarray, name: str, reason: str) -> None:
    """Raise an `InputError` that names the first true entry of `faults`, if there is one."""
    if faults.any():
        index = np.unravel_index(np.argmax(faults), faults.shape)
        position = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{name}{position} {reason}")


def real_number(name: str, value: Any, least: float = -math.inf) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if float(value) < least:
        raise InputError(f"{name} must be {least} or more, not {value}")
    return float(value)


def whole_number(name: str, value: Any, most: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
    return int(value)


def rounding_noise(tables: np.ndarray) -> np.ndarray:
    """Return the rounding error that a difference within each table may have in its dtype."""
    precision = np.finfo(tables.dtype).eps if tables.dtype.kind == "f" else 0
    largest = np.abs(tables.astype(np.float64)).max(axis=-1, keepdims=True, initial=0)
    return 4 * float(precision) * largest
