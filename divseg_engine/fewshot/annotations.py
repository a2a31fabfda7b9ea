"""What a person has labelled for one class in one photo, and the training targets that follow."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Shape, crop, grow
from divseg_engine.fewshot.grids import average_pool, centre_directions, inner_distance
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import dilate, distance_to
from divseg_engine.imaging.views import View


@dataclass(frozen=True)
class TargetParameters:
    """How annotations become targets."""

    # The median object stays this many cells thick on the grid, so that its outline still shows.
    object_thickness: float = 16.0
    # Limits on the cells of that grid, and so on the time for a heatmap.
    min_cells: int = 250_000
    max_cells: int = 3_000_000
    # The ring of nearby background around an object is this share of the square root of its area
    # wide, and at least this many cells.
    ring_share: float = 0.25
    min_ring: float = 4.0
    # Most errors lie at outlines, so a cell at distance d has the weight 1 + outline_boost / d.
    outline_boost: float = 2
    # In a photo that is not complete, a patch less similar to the objects than this is background.
    max_similarity: float = 0.1
    # There, a colour may be that of a further object, also in a ring, if its `log_ratio` between
    # the objects and the whole photo is above this. It is then three times as common in them.
    min_colour_ratio: float = 0.18


_PARAMS = TargetParameters()


@dataclass(frozen=True)
class ClassAnnotations:
    """The masks of one class in one photo."""

    objects: tuple[Mask, ...] = ()
    # Drafts that the person rejected. They are examples of background.
    rejected: tuple[Mask, ...] = ()
    # Whether all other pixels, apart from `ignored`, are background. If not, they are unlabelled.
    is_complete: bool = False
    # Masks that are neither object nor background, such as drafts, crowds and void.
    ignored: tuple[Mask, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.objects or self.rejected or self.is_complete)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(bytes([self.is_complete]))
        for masks in (self.objects, self.rejected, self.ignored):
            digest.update(b"|".join(mask.edges.tobytes() for mask in masks) + b"/")
        return digest.hexdigest()

    def cells_needed(self, shape: Shape) -> float:
        """Return how many cells a grid over the photo needs to show these objects' outlines."""
        if not self.objects:
            return _PARAMS.min_cells
        # The mean length of a mask's vertical runs is about its thickness.
        thickness = np.median([2 * mask.area / len(mask.edges) for mask in self.objects])
        cells = shape[0] * shape[1] * (_PARAMS.object_thickness / thickness) ** 2
        return float(np.clip(cells, _PARAMS.min_cells, _PARAMS.max_cells))


class TargetMaps(NamedTuple):
    """A photo's annotations as (H, W) arrays on a grid over the whole photo."""

    inside: np.ndarray
    # The distance to the object's outline, scaled to 1 at its innermost cell. It is also low where
    # two objects touch, so a network that predicts it can separate them.
    core: np.ndarray
    # (H, W, 2): the direction to the object's centre, from `centre_directions`. It is 0 outside.
    direction: np.ndarray
    # The sampling weight of cells in an object or in its ring, and 0 elsewhere. It is higher near
    # outlines, and for small objects, which large ones would otherwise outweigh.
    weight: np.ndarray
    rejected: np.ndarray
    # The cells that are known to be object or background.
    labelled: np.ndarray


def target_maps(annotations: ClassAnnotations, grid: View, photo: PreparedPhoto) -> TargetMaps:
    def on_grid(masks: tuple[Mask, ...]) -> list[Mask]:
        return [mask if grid.native else mask.resized(grid.shape) for mask in masks]

    inside = np.zeros(grid.shape, bool)
    core, weights = np.zeros((2, *grid.shape), np.float32)
    direction = np.zeros((*grid.shape, 2), np.float32)
    for mask in filter(None, on_grid(annotations.objects)):
        ring = max(_PARAMS.ring_share * mask.area**0.5, _PARAMS.min_ring)
        region = grow(mask.box, ring, ring, grid.shape)
        own = mask.pixels(region)
        crop(inside, region)[own] = True
        # The photo's border is no outline, unless the object has no other.
        depths = cv2.distanceTransform(own.view(np.uint8), cv2.DIST_L2, 3)
        depths = inner_distance(own) if own.all() else depths
        crop(core, region)[own] = (depths / depths.max())[own]
        crop(direction, region)[own] = centre_directions(own)[own]
        to_outline = np.where(own, depths, distance_to(own))
        weight = (1 + _PARAMS.outline_boost / to_outline) * (own | (to_outline <= ring))
        weight /= np.float32(mask.area**0.5)
        np.maximum(crop(weights, region), weight, out=crop(weights, region))
    rejected, ignored = (
        Mask.union(on_grid(masks), grid.shape).to_array() & ~inside
        for masks in (annotations.rejected, annotations.ignored)
    )
    labelled = ~ignored
    if not annotations.is_complete:
        # The ring counts, since it tells the extent that the person chose.
        labelled &= (weights > 0) | _unlike_objects(inside, photo.patches.astype(np.float32))
        ratios = LabColours(photo.pyramid.sample(grid)).log_ratio(inside, np.ones_like(core))
        labelled &= dilate(inside, 1) | (ratios < _PARAMS.min_colour_ratio)
    return TargetMaps(inside, core, direction, weights, rejected, labelled | rejected)


def _unlike_objects(inside: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return the cells that are so unlike the objects that they cannot be further ones.

    Similarity is scaled to 0 for the median patch outside the objects, and to 1 for that inside.
    """
    if not inside.any():
        return inside
    shares = average_pool(inside, patches.shape)
    products = patches @ np.tensordot(shares, patches, 2)
    high = np.median(products[shares >= 0.5 * shares.max()])
    low = np.median(products[shares == shares.min()])
    return cv2.resize(products, inside.shape[::-1]) < low + _PARAMS.max_similarity * (high - low)
