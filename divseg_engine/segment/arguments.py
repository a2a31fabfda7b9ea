"""Checks what a caller hands to a `Segmenter`, and puts it in the one form the rest expects."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Region, Shape, grow, region_shape
from divseg_engine.diverse.checks import real_array, whole_number
from divseg_engine.imaging.arrays import (
    BACKGROUND,
    OBJECT,
    checked_mask,
    checked_plane,
    wrong_shape,
)
from divseg_engine.imaging.probabilities import OVERSHOOT, has_proportions, sigmoid
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment import options
from divseg_engine.segment.options import Diversity


def checked_diversity(diversity: Diversity) -> Diversity:
    whole_number("m", diversity.m, options.MAX_PROPOSALS)
    checked_choice("measure", diversity.measure, options.MEASURES)
    checked_choice("method", diversity.method, options.METHODS)
    checked_number("power", diversity.power, 1, options.MAX_POWER)
    checked_number("spread", diversity.spread, 0, options.MAX_SPREAD)
    if diversity.lam is not None:
        checked_number("lambda", diversity.lam, 0, options.MAX_LAMBDA)
    return diversity


def checked_choice(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def checked_number(name: str, value: Any, least: float, most: float) -> float:
    is_real = isinstance(value, int | float | np.integer | np.floating)
    if not is_real or not least <= value <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def checked_prompt(
    shape: Shape,
    scribbles: ArrayLike | None,
    previous: ArrayLike | None,
    box: ArrayLike | None,
    constraints: ArrayLike | None,
) -> Prompt:
    mask = None if previous is None else _checked_previous(previous, shape)
    prompt = Prompt(
        shape,
        _checked_codes("scribbles", scribbles, shape),
        None if box is None else _checked_box(box, shape),
        mask,
        _checked_codes("constraints", constraints, shape),
    )
    if prompt.extent is None and prompt.constraints is not None and prompt.constraint_box:
        # With nothing else to go on, what was painted stands in for strokes.
        strokes = (prompt.constraints == OBJECT).view(np.uint8)
        if prompt.scribbles is not None:
            np.maximum(strokes, prompt.scribbles, out=strokes)
        return replace(prompt, scribbles=strokes)
    return prompt


def checked_probability(probability: ArrayLike, shape: Shape) -> np.ndarray:
    """float32, of any size that has the photo's proportions."""
    array = np.asarray(probability)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise InputError(f"probability must be an (H, W) array of numbers, not {array.shape}")
    if not has_proportions(array.shape, shape):
        raise wrong_shape("probability", array, shape)
    if array.min() < -OVERSHOOT and array.max() > 0:
        return sigmoid(np.ascontiguousarray(array))
    if not (array.min() >= 0 and array.max() <= 1):
        raise InputError("probability must hold only numbers from 0 to 1, or logits of both signs")
    return np.ascontiguousarray(array, np.float32)


def _checked_previous(previous: ArrayLike, shape: Shape) -> np.ndarray | None:
    mask = checked_plane("previous", previous, shape)
    # A plain mask is not copied, which would take a twentieth of a stroke on a large photo.
    if mask.dtype == bool and mask.flags.c_contiguous and mask.view(np.uint8).max() == 1:
        return mask
    mask = checked_mask("previous", mask, shape)
    return mask if mask.any() else None


def _checked_codes(name: str, codes: ArrayLike | None, shape: Shape) -> np.ndarray | None:
    if codes is None:
        return None
    array = checked_plane(name, codes, shape)
    fractions = array.dtype.kind == "f" and (array != np.rint(array)).any()
    if fractions or array.max() > BACKGROUND or (array.dtype.kind in "if" and array.min() < 0):
        raise InputError(f"{name} may hold only 0 (unmarked), 1 (object) and 2 (background)")
    return np.ascontiguousarray(array, np.uint8)


def _checked_box(box: ArrayLike, shape: Shape) -> Region:
    corners = real_array("box", box)
    if corners.shape != (4,) or (corners[2:] <= corners[:2]).any():
        raise InputError(f"box must be (x0, y0, x1, y1) with x0 < x1 and y0 < y1, not {box!r}")
    region = grow(tuple(corners.tolist()), 0, 0, shape)
    if min(region_shape(region)) <= 0:
        raise InputError(f"box {box!r} lies outside the photo, which is {shape[1]} x {shape[0]}")
    return region
