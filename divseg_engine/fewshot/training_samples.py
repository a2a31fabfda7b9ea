"""The training data that one photo gives for one class. Its size is bounded for any photo.

A *site* is a point of the photo with its patch embedding. A few cells around it share that, and
have their own features. Sites are in random order, so the first few of them are a fair sample too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.annotations import ClassAnnotations, TargetMaps, target_maps
from divseg_engine.fewshot.grids import (
    average_pool,
    innermost_point,
    sample_bilinear,
    view_around,
)
from divseg_engine.fewshot.object_descriptor import ObjectDescriptor, describe_object
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.texture import TEXTURE_CHANNELS, TextureFeatures, tiles
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.masks.overlap import iou_from_areas
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.mask_candidates import MaskCandidate


@dataclass(frozen=True)
class SamplingParameters:
    """What is drawn from one photo."""

    # The sites in and around the objects, on other background, in rejected drafts, and around the
    # objects that are clicked. Together they take about 5 MB.
    near_sites: int = 260
    far_sites: int = 280
    rejected_sites: int = 60
    clicked_sites: int = 100
    # The cells of a site, and the standard deviation of their offsets from it, in patches.
    cells_per_site: int = 8
    cell_scatter: float = 0.25
    # Background is drawn more often where it differs from its mean in a window of this width,
    # since it could be mistaken for an object. The second number limits the extra weight.
    saliency_window: int = 21
    max_saliency: float = 30
    # This many objects are clicked, to learn how the segmentation model's outlines err. Below this
    # IoU the model has missed the object, which tells nothing about outlines.
    clicks: int = 4
    min_click_iou: float = 0.4
    # A clicked object is compared with the model's mask on a view of at most this many cells.
    click_cells: int = 300 * 300
    # One object is described for this many sites.
    sites_per_descriptor: int = 20


_PARAMS = SamplingParameters()
MAX_SITES = _PARAMS.near_sites + _PARAMS.far_sites + _PARAMS.rejected_sites + _PARAMS.clicked_sites


class Sites(NamedTuple):
    """N sites with K cells each. The first cell is the site itself."""

    positions: np.ndarray  # (N, 2): y and x, each from 0 to 1
    embeddings: np.ndarray  # (N, C) float16, from `PreparedPhoto.embeddings`
    patch_targets: np.ndarray  # (N, 2): `TargetMaps.inside` and `core`, at the patches' resolution
    is_far: np.ndarray  # (N,): whether the site lies beyond the objects' rings
    features: np.ndarray  # (N, K, C) float16: the texture, then `PreparedPhoto.cell_features`
    targets: np.ndarray  # (N, K, 4): `TargetMaps.inside`, `core` and `direction`, each from 0 to 1
    labelled: np.ndarray  # (N, K)
    # (N, K, 2): the logit of the model's best mask for a click on one object, and whether the cell
    # belongs to that object. Both are NaN if the site was not drawn for a click.
    clicks: np.ndarray


@dataclass(frozen=True, eq=False)
class TrainingSamples:
    """All that training needs of one photo, so that the photo itself need not be kept."""

    # The number of cells in the grid from which the samples were drawn.
    grid_cells: float
    sites: Sites
    objects: tuple[ObjectDescriptor[float], ...]
    lightness: float  # `PreparedPhoto.lightness`
    # The number of objects in the photo, if it is complete.
    object_count: int | None
    # The limit to which the sites were thinned. The photo may have given fewer.
    quota: int = MAX_SITES

    def thinned(self, quota: int) -> "TrainingSamples":
        """Return at most this many sites. Thinning in steps gives the same as thinning at once."""
        if quota >= self.quota:
            return self
        sites = Sites(*(array[:quota].copy() for array in self.sites))
        return replace(self, sites=sites, objects=self.objects[: _described(quota)], quota=quota)


@one_blas_thread()
def extract_samples(
    photo: PreparedPhoto, annotations: ClassAnnotations, cancel: CancelToken | None = None
) -> TrainingSamples:
    """Draw labelled sites from the photo, click a few of its objects, and describe them."""
    rng = np.random.default_rng(0)
    grid_cells = annotations.cells_needed(photo.shape)
    grid = photo.grid(grid_cells)
    maps = target_maps(annotations, grid, photo)
    rgb, is_far = photo.pyramid.sample(grid), maps.labelled & (maps.weight == 0)
    groups = [
        _draw_sites(rng, photo, grid, maps.weight * maps.labelled, _PARAMS.near_sites),
        _draw_sites(rng, photo, grid, _saliency(rgb) * is_far, _PARAMS.far_sites),
        _draw_sites(rng, photo, grid, maps.rejected, _PARAMS.rejected_sites),
    ]
    clicks = [np.full(cells.shape, np.nan) for cells in groups]
    objects = [annotations.objects[index] for index in rng.permutation(len(annotations.objects))]
    for mask in (clicked := objects[: _PARAMS.clicks]):
        check_cancelled(cancel)
        cells, answers = _click(rng, photo, mask, _PARAMS.clicked_sites // len(clicked))
        groups.append(cells)
        clicks.append(answers)
    order = rng.permutation(sum(map(len, groups)))
    cells, answers = np.vstack(groups)[order], np.vstack(clicks)[order].astype(np.float16)
    described = objects[: _described(MAX_SITES)]
    return TrainingSamples(
        grid_cells,
        _read_sites(photo, TextureFeatures(rgb), maps, cells, answers, cancel),
        tuple(describe_object(photo, *_on_view(x, view_around(x.box, x.shape))) for x in described),
        photo.lightness,
        len(objects) if annotations.is_complete else None,
    )


def _described(sites: int) -> int:
    return -(-sites // _PARAMS.sites_per_descriptor)


def _on_view(mask: Mask, view: View) -> tuple[View, np.ndarray]:
    """Return the view, and the mask on it. Even a thin mask keeps some cells."""
    shares = view.coverage(mask)
    return view, shares >= 0.5 * shares.max()


def _draw_sites(
    rng: np.random.Generator, photo: PreparedPhoto, view: View, weights: np.ndarray, count: int
) -> np.ndarray:
    """Draw sites by stratified sampling with these weights on a view, or none if all are zero.

    Return the (N, K, 2) y and x of their cells, from 0 to 1 across the photo.
    """
    sums = np.cumsum(weights, dtype=float)
    count *= bool(sums[-1])
    drawn = np.searchsorted(sums, (np.arange(count) + rng.random(count)) / max(count, 1) * sums[-1])
    pixels = (np.column_stack(np.divmod(drawn, view.shape[1])) + 0.5) * view.cell[::-1]
    offsets = rng.normal(0, _PARAMS.cell_scatter, (count, _PARAMS.cells_per_site, 2))
    offsets[:, 0] = 0
    sites = (pixels + view.region[1::-1]) / photo.shape
    return (sites[:, None] + offsets / photo.patches.shape[:2]).clip(0, 1 - 1e-6)


def _saliency(rgb: np.ndarray) -> np.ndarray:
    """Return an (H, W) weight that grows from 1 with a cell's contrast to its surroundings."""
    local_mean = cv2.blur(rgb, (_PARAMS.saliency_window,) * 2)
    contrast = cv2.cvtColor(cv2.absdiff(rgb, local_mean), cv2.COLOR_RGB2GRAY)
    squares = cv2.blur(contrast.astype(np.float32) ** 2, (3, 3))
    return 1 + np.minimum(squares / (squares.mean() + 1e-3), _PARAMS.max_saliency)


def _click(
    rng: np.random.Generator, photo: PreparedPhoto, mask: Mask, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Click an object, and draw sites around it. Return their cells and their `Sites.clicks`."""
    view, inside = _on_view(mask, view_around(mask.box, photo.shape, _PARAMS.click_cells))

    def iou(candidate: MaskCandidate) -> float:
        shared = float(np.count_nonzero((candidate.on(view) > 0) & inside) * np.prod(view.cell))
        return float(iou_from_areas(shared, max(candidate.area, shared), mask.area))

    best = max(photo.click_candidates(innermost_point(view, inside)), key=iou)
    logit = best.on(view)
    near = dilate(inside | (logit > 0), 1 + max(view.shape) // 16)
    cells = _draw_sites(rng, photo, view, near * (iou(best) >= _PARAMS.min_click_iou), count)
    at = ((cells * photo.shape - view.region[1::-1]) / view.cell[::-1]).astype(int)
    ys, xs = np.moveaxis(at.clip(0, np.subtract(view.shape, 1)), 2, 0)
    return cells, np.dstack([logit[ys, xs], inside[ys, xs]])


def _read_sites(
    photo: PreparedPhoto,
    texture: TextureFeatures,
    maps: TargetMaps,
    cells: np.ndarray,
    clicks: np.ndarray,
    cancel: CancelToken | None,
) -> Sites:
    """Read the features and targets at (N, K, 2) cells. Each tile is filtered at most once."""
    height, width = maps.inside.shape
    ys, xs = np.moveaxis((cells * (height, width)).astype(int), 2, 0)
    textures = np.zeros((*ys.shape, TEXTURE_CHANNELS), np.float32)
    for x0, y0, x1, y1 in tiles((height, width)):
        check_cancelled(cancel)
        if (in_tile := (ys >= y0) & (ys < y1) & (xs >= x0) & (xs < x1)).any():
            channels = texture.channels((x0, y0, x1, y1))
            textures[in_tile] = channels[:, ys[in_tile] - y0, xs[in_tile] - x0].T
    centres = (np.column_stack([ys.ravel(), xs.ravel()]) + 0.5) / (height, width)
    details = [
        sample_bilinear(grid, centres).reshape(*ys.shape, grid.shape[2])
        for grid in photo.cell_features
    ]
    pooled = np.dstack([average_pool(x, photo.patches.shape) for x in (maps.inside, maps.core)])
    # An object that fills no whole patch must still reach 1.
    pooled /= max(pooled.max(), np.float32(1e-6))
    sites = cells[:, 0]
    targets = maps.inside[ys, xs], maps.core[ys, xs], (maps.direction[ys, xs] + 1) / 2
    return Sites(
        sites.astype(np.float32),
        sample_bilinear(photo.embeddings, sites).astype(np.float16),
        sample_bilinear(pooled, sites),
        maps.weight[ys[:, 0], xs[:, 0]] == 0,
        np.dstack([textures, *details]).astype(np.float16),
        np.dstack(targets).astype(np.float16),
        maps.labelled[ys, xs],
        clicks,
    )
