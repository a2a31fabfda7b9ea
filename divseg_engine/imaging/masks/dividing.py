"""Dividing a mask into parts. Every pixel of the mask ends up in exactly one part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import crop, region_shape, relative
from divseg_engine.core.report import over_limit
from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.label_maps import filled_from_nearest
from divseg_engine.imaging.masks.mask import Mask

MAX_PARTS = 5000


@dataclass(frozen=True)
class DividingParameters:
    """Which pieces are too small to be objects. They join the nearest part."""

    # In pixels. Smaller pieces are noise of the outline.
    min_area: int = 5
    # A share of the largest part. A line that grazes a rough outline cuts such crumbs off.
    min_cut_share: float = 0.005


_PARAMS = DividingParameters()


def separate_pieces(mask: Mask) -> list[Mask]:
    """Return one part for each connected component. Raises `InputError` if there are too many."""
    parts = [piece for piece in components(mask) if piece.area >= _PARAMS.min_area]
    if len(parts) > MAX_PARTS:
        raise InputError(f"the mask has {over_limit(len(parts), MAX_PARTS, 'pieces')}")
    return completed(mask, parts)


def cut_through(mask: Mask, cut: Mask) -> list[Mask]:
    """Return one part for each piece that borders on the cut, a line of two pixels' width."""
    border = cut.dilated(1)
    pieces = [piece for piece in components(mask - cut) if piece.touches(border)]
    largest = max((piece.area for piece in pieces), default=0)
    least = max(_PARAMS.min_area, _PARAMS.min_cut_share * largest)
    return completed(mask, [piece for piece in pieces if piece.area >= least])


def completed(mask: Mask, parts: Sequence[Mask]) -> list[Mask]:
    """Give each of the mask's other pixels to the nearest of its disjoint parts.

    A component of the mask that holds no part stays whole. Without two parts, the mask does.
    """
    if len(parts) < 2:
        return [mask]
    known = Mask.union(parts, mask.shape)
    if not (rest := mask - known):
        return list(parts)
    nearest, border = _nearest_part(mask, parts), known.dilated(1)
    loose = [piece for piece in components(rest) if not piece.touches(border)]
    attached = rest - Mask.union(loose, mask.shape)
    gains: list[list[Mask]] = [[part] for part in parts]
    for piece in loose:
        votes = np.bincount(crop(nearest, relative(piece.box, mask.box))[piece.crop])
        gains[votes.argmax()].append(piece)
    owners, pixels = crop(nearest, relative(attached.box, mask.box)), attached.crop
    for index in np.unique(owners[pixels]) if attached else ():
        gains[index] += [Mask.from_crop(pixels & (owners == index), *attached.box[:2], mask.shape)]
    return [Mask.union(each, mask.shape) for each in gains]


def _nearest_part(mask: Mask, parts: Sequence[Mask]) -> np.ndarray:
    """Return the index of the nearest part, for each pixel of the mask's box."""
    numbers = np.zeros(region_shape(mask.box), np.uint16)
    for number, part in enumerate(parts, 1):
        crop(numbers, relative(part.box, mask.box))[part.crop] = number
    return filled_from_nearest(numbers, numbers > 0) - 1
