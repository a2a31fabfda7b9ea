"""A class model applied to a photo: each cell's logit of belonging to the class."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property, partial

import cv2
import numpy as np

from divseg_engine.core.regions import Region, bounding_box, crop, grow, intersection, region_shape
from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count, run_all
from divseg_engine.fewshot.class_model import ClassModel
from divseg_engine.fewshot.grids import soft_unit_vectors
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.texture import TextureFeatures, tiles
from divseg_engine.imaging.probabilities import sigmoid
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread


@dataclass(frozen=True)
class SlopeParameters:
    """How directions are read from the core map, for a model whose features do not show them."""

    # The map is blurred by this share of a typical object's side, so that noise makes no peaks.
    sigma_share: float = 0.12
    # A rise of less than this over that side counts as flat, and so gives a short vector.
    flat_slope: float = 0.15


_PARAMS = SlopeParameters()


class ClassHeatmap:
    """Maps on `grid`: of the class, of objects' cores, and of the direction to their centres.

    The directions diverge where objects touch, which separates them. The maps are computed one tile
    at a time, and only where they are read. Threads may share a heatmap.
    """

    @one_blas_thread()
    def __init__(self, photo: PreparedPhoto, class_model: ClassModel) -> None:
        self.photo, self.class_model = photo, class_model
        self.grid = photo.grid(class_model.grid_cells)
        # The (rows, columns, 2) outputs of the patch regression, on `patch_view`.
        self.coarse = class_model.regression(photo.embeddings)
        # Each patch's share of the class.
        self.semantic = self.coarse[..., 0].copy()
        self.patch_view = View(self.grid.region, (self.coarse.shape[0], self.coarse.shape[1]))
        self._logits = np.zeros((4, *self.grid.shape), np.float32)
        self._pending_tiles = list(tiles(self.grid.shape))
        self._lock = threading.Lock()

    @cached_property
    def typical_area(self) -> float:
        """The median of the examples' areas, in pixels of this photo."""
        return math.exp(np.median(self.class_model.objects.log_area)) * self.photo.pixel_count

    def typical_side(self, view: View) -> float:
        """Return the square root of the typical area, in cells of a view."""
        return math.sqrt(self.typical_area / math.prod(view.cell))

    def around(self, cells: np.ndarray, cancel: CancelToken | None) -> np.ndarray:
        """Return the class logits on `grid` in the tiles that hold these cells, and 0 elsewhere."""
        wanted = [tile for tile in tiles(self.grid.shape) if crop(cells, tile).any()]
        self._compute(wanted, cancel)
        logits = np.zeros(self.grid.shape, np.float32)
        for tile in wanted:
            crop(logits, tile)[:] = crop(self._logits[0], tile)
        return logits

    def on(self, view: View) -> np.ndarray:
        """Return the class logits, resampled to a view."""
        return self._resample(view, 0)

    def core_on(self, view: View) -> np.ndarray:
        """Return the core logits, resampled to a view."""
        return self._resample(view, 1)

    def direction_on(self, view: View) -> np.ndarray:
        """Return the (H, W, 2) vectors towards the centre of each cell's object, on a view."""
        if self.photo.descriptors.layout:
            return np.tanh(np.dstack([self._resample(view, 2), self._resample(view, 3)]) / 2)
        # Texture cannot tell a direction, so the slope of the core map stands in.
        side = self.typical_side(view)
        core = sigmoid(self.core_on(view)) * sigmoid(self.on(view))
        height = cv2.GaussianBlur(core, (0, 0), _PARAMS.sigma_share * min(side, max(view.shape)))
        slopes = [cv2.Sobel(height, -1, *order, scale=side / 8) for order in ((1, 0), (0, 1))]
        return soft_unit_vectors(np.dstack(slopes), _PARAMS.flat_slope)

    def semantic_on(self, view: View) -> np.ndarray:
        return view.resample(self.semantic, self.patch_view)

    def _resample(self, view: View, output: int) -> np.ndarray:
        if self._pending_tiles:
            cells = bounding_box(self.grid.box_mask(view.region))
            assert cells is not None
            self._compute([grow(cells, 1, 1, self.grid.shape)], None)
        return view.resample(self._logits[output], self.grid)

    def _compute(self, regions: list[Region], cancel: CancelToken | None) -> None:
        """Compute the pending tiles that overlap these regions of the grid, on all cores."""

        def compute(tile: Region) -> None:
            for logits, values in zip(self._logits, self._predict_tile(tile), strict=True):
                crop(logits, tile)[:] = values
            self._pending_tiles.remove(tile)

        with self._lock:
            wanted = [t for t in self._pending_tiles if any(intersection(t, r) for r in regions)]
            for start in range(0, len(wanted), core_count()):
                # The check may pause, so it must not run on one of the shared threads.
                check_cancelled(cancel)
                run_all([partial(compute, tile) for tile in wanted[start : start + core_count()]])

    @cached_property
    def _texture(self) -> TextureFeatures:
        return TextureFeatures(self.photo.pyramid.sample(self.grid))

    @one_blas_thread()
    def _predict_tile(self, tile: Region) -> np.ndarray:
        channels, mlp = self._texture.channels(tile), self.class_model.mlp
        grids = [*self.photo.cell_features, self.coarse]
        starts = np.cumsum([len(channels), *(grid.shape[2] for grid in grids[:-1])])
        texture_weights, *weights = np.split(mlp.weight1, starts)
        projected = channels.reshape(len(channels), -1).T @ texture_weights
        for grid, own in zip(grids, weights, strict=True):
            projected += _project_tile(grid, own, tile, self.grid.shape).reshape(projected.shape)
        return mlp.forward_from_projection(projected).T.reshape(-1, *region_shape(tile))


def _project_tile(
    grid: np.ndarray, weights: np.ndarray, tile: Region, shape: tuple[int, int]
) -> np.ndarray:
    """Return one tile of `grid @ weights`, upsampled bilinearly to `shape`.

    The MLP's first layer is linear, so it can be applied before the upsampling, which is less work.
    """
    rows, down = _interpolation(tile[1], tile[3], shape[0], grid.shape[0])
    columns, across = _interpolation(tile[0], tile[2], shape[1], grid.shape[1])
    wide = across @ (grid[rows, columns].astype(np.float32) @ weights)
    return down @ wide.reshape(len(wide), -1)


def _interpolation(start: int, end: int, fine: int, coarse: int) -> tuple[slice, np.ndarray]:
    """Return the coarse indices that a range of fine ones needs, and the matrix of weights."""
    places = np.clip((np.arange(start, end) + 0.5) * coarse / fine - 0.5, 0, coarse - 1)
    first, last = int(places[0]), math.ceil(places[-1])
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(first, last + 1)), 0)
    return slice(first, last + 1), weights.astype(np.float32)
