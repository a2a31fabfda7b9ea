"""The checked input of `Segmenter.partition`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Shape, whole
from divseg_engine.imaging.arrays import checked_plane
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.segment.arguments import encoded_mask

MAX_VALUE = 255

# The pixels of each region, by its value. No mask is empty.
RegionMasks = dict[int, Mask]


@dataclass(frozen=True, eq=False)
class RegionPrompt:
    """The arguments of `Segmenter.partition`. All masks lie inside `within`."""

    within: Mask
    strokes: RegionMasks
    previous: RegionMasks
    examples: RegionMasks
    alike: bool

    @cached_property
    def values(self) -> list[int]:
        """The regions' values in rising order. A region's label is its index here."""
        return sorted({*self.strokes, *self.previous, *self.examples})

    @cached_property
    def corrections(self) -> RegionMasks:
        """The parts of the strokes that the previous map does not agree with."""
        nothing = Mask(self.within.shape)
        parts = {v: mask - self.previous.get(v, nothing) for v, mask in self.strokes.items()}
        return {value: mask for value, mask in parts.items() if mask}


def checked_region_prompt(
    shape: Shape,
    scribbles: ArrayLike | Mapping[int, Mask],
    previous: ArrayLike | Mapping[int, Mask] | None,
    within: ArrayLike | Mask | None,
    examples: ArrayLike | Mapping[int, Mask] | None,
    alike: bool,
) -> RegionPrompt:
    inside = None if within is None else encoded_mask("within", within, shape)
    strokes = _checked_regions("scribbles", scribbles, shape, inside)
    earlier = {} if previous is None else _checked_regions("previous", previous, shape, inside)
    if examples is None:
        shown = {value: mask for value, mask in earlier.items() if value not in strokes}
    else:
        shown = _checked_regions("examples", examples, shape, inside)
    if not strokes and not earlier:
        place = "" if inside is None else " inside `within`"
        raise InputError(f"scribbles mark no region{place}: draw a stroke on each region")
    inside = inside or Mask.from_box(whole(shape), shape)
    return RegionPrompt(inside, strokes, earlier, shown, alike)


def _checked_regions(
    name: str, regions: ArrayLike | Mapping[int, Mask], shape: Shape, within: Mask | None
) -> RegionMasks:
    problem = InputError(f"{name} may hold only 0 (unmarked) and whole numbers up to {MAX_VALUE}")
    if isinstance(regions, Mapping):
        if not all(value in range(1, MAX_VALUE + 1) for value in regions):
            raise problem
        masks = {int(value): encoded_mask(name, mask, shape) for value, mask in regions.items()}
    else:
        array = checked_plane(name, regions, shape)
        if array.dtype != np.uint8:
            fractions = array.dtype.kind == "f" and (array != np.rint(array)).any()
            if fractions or array.min() < 0 or array.max() > MAX_VALUE:
                raise problem
            array = array.astype(np.uint8)
        masks = {value: mask for value, mask in split_values(array) if value}
    if within is not None:
        masks = {value: mask & within for value, mask in masks.items()}
    return {value: mask for value, mask in masks.items() if mask}
