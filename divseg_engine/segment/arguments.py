"""Checks the arguments of a `Segmenter`, and converts them to the forms that later steps use."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Region, Shape, grow, region_shape
from divseg_engine.core.tasks import run_in_strips
from divseg_engine.diverse.checks import real_array, whole_number
from divseg_engine.imaging.arrays import BACKGROUND, checked_plane, wrong_shape
from divseg_engine.imaging.masks.kernels import encode
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.scribbles import ScribbleMasks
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
    scribbles: ArrayLike | ScribbleMasks | None,
    previous: ArrayLike | Mask | None = None,
    box: ArrayLike | None = None,
    constraints: ArrayLike | ScribbleMasks | None = None,
) -> Prompt:
    """Return the prompt. Arrays are run-length encoded here, and no later step reads them."""
    mask = None if previous is None else encoded_mask("previous", previous, shape)
    prompt = Prompt.of(
        shape,
        _checked_scribbles("scribbles", scribbles, shape),
        None if box is None else _checked_box(box, shape),
        mask,
        _checked_scribbles("constraints", constraints, shape),
    )
    if prompt.extent is None and (forced := prompt.constraints.objects):
        # Nothing else points to the object, so the pixels forced to be object serve as strokes.
        backgrounds = prompt.strokes.backgrounds or Mask(shape)
        return replace(prompt, strokes=ScribbleMasks(forced - backgrounds, backgrounds))
    return prompt


def encoded_mask(name: str, mask: ArrayLike | Mask, shape: Shape) -> Mask:
    """Return the non-zero pixels of an (H, W) array. A `Mask` is returned as it is."""
    if isinstance(mask, Mask):
        return mask
    array = checked_plane(name, mask, shape)
    return encode(array if array.dtype == bool else array != 0)


def checked_probability(probability: ArrayLike, shape: Shape) -> np.ndarray:
    """Return float32 probabilities, at any size that has the photo's proportions."""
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


def _checked_scribbles(
    name: str, scribbles: ArrayLike | ScribbleMasks | None, shape: Shape
) -> np.ndarray | ScribbleMasks | None:
    if scribbles is None or isinstance(scribbles, ScribbleMasks):
        return scribbles
    array = checked_plane(name, scribbles, shape)
    fractions = array.dtype.kind == "f" and (array != np.rint(array)).any()
    highest = max(run_in_strips(lambda first, end: array[first:end].max(initial=0), shape))
    if fractions or highest > BACKGROUND or (array.dtype.kind in "if" and array.min() < 0):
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
