"""What a person has said about one class in one photo, and which cells that decides."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.grids import depth
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.morphology import distance_to
from divseg_engine.regions import Shape, crop, grow

_THICKNESS = 16.0  # cells that the usual object should keep when the photo is shrunk
_FEWEST_CELLS, _MOST_CELLS = 250_000, 3_000_000
_RING = 0.25  # around an object, as a share of the root of its area
_LEAST_RING = 4.0  # cells


@dataclass(frozen=True)
class Marking:
    objects: tuple[Mask, ...] = ()
    rejected: tuple[Mask, ...] = ()
    # Whether all else is background, but for `undecided`. Otherwise all else is unknown.
    is_complete: bool = False
    undecided: tuple[Mask, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.objects or self.rejected or self.is_complete)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(bytes([self.is_complete]))
        for masks in (self.objects, self.rejected, self.undecided):
            digest.update(b"|".join(mask.edges.tobytes() for mask in masks) + b"/")
        return digest.hexdigest()

    def cells_needed(self, shape: Shape) -> float:
        """How fine a grid over the photo must be to show these objects' outlines."""
        if not self.objects:
            return _FEWEST_CELLS
        # A mask's mean run down a column is about its thickness.
        thickness = np.median([2 * mask.area / len(mask.edges) for mask in self.objects])
        cells = shape[0] * shape[1] * (_THICKNESS / thickness) ** 2
        return float(np.clip(cells, _FEWEST_CELLS, _MOST_CELLS))


class Truth(NamedTuple):
    """Planes on a grid over the whole photo."""

    inside: np.ndarray
    # From 0 at an object's outline, also where it touches another, to 1 at its deepest.
    core: np.ndarray
    # How much each cell in or near an object counts, so that small objects are not drowned.
    nearness: np.ndarray
    rejected: np.ndarray
    undecided: np.ndarray


def truth_of(marking: Marking, grid: View) -> Truth:
    inside = np.zeros(grid.shape, bool)
    core, nearness = np.zeros((2, *grid.shape), np.float32)
    for mask in filter(None, (_on(grid, mask) for mask in marking.objects)):
        ring = max(_RING * mask.area**0.5, _LEAST_RING)
        region = grow(mask.box, ring, ring, grid.shape)
        own = mask.pixels(region)
        crop(inside, region)[own] = True
        depths = cv2.distanceTransform(own.view(np.uint8), cv2.DIST_L2, 3)
        depths = depth(own) if own.all() else depths
        crop(core, region)[own] = (depths / depths.max())[own]
        apart = np.where(own, depths, distance_to(own))
        weight = (1 + 2 / apart) * (own | (apart <= ring)) / np.float32(mask.area**0.5)
        np.maximum(crop(nearness, region), weight, out=crop(nearness, region))
    rejected, undecided = (
        Mask.union((_on(grid, mask) for mask in masks), grid.shape).to_array() & ~inside
        for masks in (marking.rejected, marking.undecided)
    )
    return Truth(inside, core, nearness, rejected, undecided & ~rejected)


def _on(grid: View, mask: Mask) -> Mask:
    return mask if grid.native else mask.resized(grid.shape)
