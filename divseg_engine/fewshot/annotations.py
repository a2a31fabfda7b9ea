"""What a person has labelled for one class in one photo, and the training targets that follow."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Shape, crop, grow
from divseg_engine.fewshot.grids import inner_distance
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import View


@dataclass(frozen=True)
class TargetParameters:
    """How annotations become targets. The values were chosen on the benchmark sets."""

    # The median object stays this many cells thick on the grid, so that its outline still shows.
    object_thickness: float = 16.0
    # Limits on the cells of that grid.
    min_cells: int = 250_000
    max_cells: int = 3_000_000
    # The ring of nearby background around an object is this share of the square root of its area
    # wide, and at least this many cells.
    ring_share: float = 0.25
    min_ring: float = 4.0
    # A cell at distance d from the outline has the weight 1 + outline_boost / d.
    outline_boost: float = 2

    # The rest serves `certain_background`. Colours are compared on about this many cells, with
    # at most this many prototypes from the objects.
    colour_cells: int = 400 * 400
    prototypes: int = 48
    # Prototypes come from cells whose core target plus this is at least half of the largest.
    prototype_core_offset: float = 0.2
    # This quantile of the rings' colour distances is the unit. Some of a ring may be objects too.
    ring_quantile: float = 0.6
    # A colour further than this from all prototypes, in that unit, is background.
    min_colour_distance: float = 0.6
    # A patch less similar to the objects than this is background. Within a ring, the second holds.
    max_similarity: float = 0.2
    max_similarity_in_ring: float = 0.4


_PARAMS = TargetParameters()


@dataclass(frozen=True)
class ClassAnnotations:
    """The masks of one class in one photo."""

    objects: tuple[Mask, ...] = ()
    # Drafts that the person rejected. They are examples of background.
    rejected: tuple[Mask, ...] = ()
    # Whether all other pixels, apart from `ignored`, are background. If not, they are unlabelled.
    is_complete: bool = False
    # Masks that are neither object nor background, such as drafts and crowds.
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
    # The sampling weight of cells in an object or in its ring, and 0 elsewhere. It is higher near
    # outlines, and for small objects, which large ones would otherwise outweigh.
    weight: np.ndarray
    rejected: np.ndarray
    ignored: np.ndarray


def target_maps(annotations: ClassAnnotations, grid: View) -> TargetMaps:
    def on_grid(masks: tuple[Mask, ...]) -> list[Mask]:
        return [mask if grid.native else mask.resized(grid.shape) for mask in masks]

    inside = np.zeros(grid.shape, bool)
    core, weights = np.zeros((2, *grid.shape), np.float32)
    for mask in filter(None, on_grid(annotations.objects)):
        ring = max(_PARAMS.ring_share * mask.area**0.5, _PARAMS.min_ring)
        region = grow(mask.box, ring, ring, grid.shape)
        own = mask.pixels(region)
        crop(inside, region)[own] = True
        # The photo's border is no outline, unless the object has no other.
        depths = cv2.distanceTransform(own.view(np.uint8), cv2.DIST_L2, 3)
        depths = inner_distance(own) if own.all() else depths
        crop(core, region)[own] = (depths / depths.max())[own]
        to_outline = np.where(own, depths, distance_to(own))
        weight = (1 + _PARAMS.outline_boost / to_outline) * (own | (to_outline <= ring))
        weight /= np.float32(mask.area**0.5)
        np.maximum(crop(weights, region), weight, out=crop(weights, region))
    rejected, ignored = (
        Mask.union(on_grid(masks), grid.shape).to_array() & ~inside
        for masks in (annotations.rejected, annotations.ignored)
    )
    return TargetMaps(inside, core, weights, rejected, ignored & ~rejected)


def certain_background(
    targets: TargetMaps, rgb: np.ndarray, patches: np.ndarray | None
) -> np.ndarray:
    """Return the (H, W) cells that are so unlike the objects that they must be background.

    In a photo that is not complete, any unlabelled cell may be another object, so only these
    cells serve as background. Another object may have other colours, so patch embeddings decide
    where the model has them. They are too coarse beside an outline, where colour counts too.
    """
    shape = targets.inside.shape
    if not targets.inside.any():
        return np.zeros(shape, bool)
    step = max(1, round((targets.inside.size / _PARAMS.colour_cells) ** 0.5))
    lab = cv2.cvtColor(cv2.blur(rgb, (2, 2))[::step, ::step], cv2.COLOR_RGB2Lab)
    distance = cv2.resize(_colour_distance(lab.astype(np.float32), targets), shape[::-1])
    by_colour = distance > _PARAMS.min_colour_distance
    if patches is None:
        return by_colour
    similarity = cv2.resize(_patch_similarity(patches.astype(np.float32), targets), shape[::-1])
    in_ring = (targets.weight > 0) & (by_colour | (similarity < _PARAMS.max_similarity_in_ring))
    return in_ring | (similarity < _PARAMS.max_similarity)


def average_pool(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Shrink an (H, W) array to the rows and columns of `shape`, as float32."""
    return cv2.resize(values.astype(np.float32), shape[1::-1], interpolation=cv2.INTER_AREA)


def _patch_similarity(patches: np.ndarray, targets: TargetMaps) -> np.ndarray:
    """Return each patch's similarity to the objects' mean patch.

    It is scaled to 0 for the median patch outside the objects, and to 1 for the median inside.
    """
    shares = average_pool(targets.inside, patches.shape)
    products = patches @ np.tensordot(shares, patches, 2)
    inside = np.median(products[shares >= 0.5 * shares.max()])
    outside = np.median(products[shares == shares.min()])
    return (products - outside) / max(inside - outside, np.float32(1e-6))


def _colour_distance(lab: np.ndarray, targets: TargetMaps) -> np.ndarray:
    """Return each cell's distance to the nearest object colour, scaled to about 1 in the rings."""
    core = targets.inside * (targets.core + _PARAMS.prototype_core_offset)
    inside = average_pool(core, lab.shape).ravel()
    near = average_pool(targets.weight > 0, lab.shape).ravel()
    rows = lab.reshape(len(inside), -1)
    central = np.flatnonzero(inside >= 0.5 * inside.max())
    prototypes = rows[central[:: len(central) // _PARAMS.prototypes + 1]]
    squares = ((prototypes**2).sum(1)[:, None] - 2 * prototypes @ rows.T).min(0) + (rows**2).sum(1)
    in_rings = squares[(inside == 0) & (near > 0)]
    unit = max(
        float(np.quantile(in_rings if in_rings.size else squares, _PARAMS.ring_quantile)), 1e-6
    )
    return np.sqrt(squares.clip(0) / unit).reshape(lab.shape[:2])
