"""A class model applied to a photo: each cell's logit of belonging to the class."""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np

from divseg_engine.core.regions import Region, bounding_box, crop, grow, region_shape, whole
from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count, run_all
from divseg_engine.fewshot.class_model import ClassModel
from divseg_engine.fewshot.patch_regression import coarse_map
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.texture import TextureFeatures, tiles
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread


@dataclass(frozen=True)
class HeatmapParameters:
    """Where the colour MLP may overrule the full one. Both were chosen on the benchmark sets."""

    # It decides within this many cells of any cell whose logit exceeds `colour_min_logit`.
    colour_radius: int = 4
    colour_min_logit: float = -1.0


_PARAMS = HeatmapParameters()


class ClassHeatmap:
    """Two maps of logits on `grid`: of being the class, and of lying in an object's core.

    The core map is low where objects touch, which separates them. Both are computed one tile at a
    time, and only where they are read. Threads may share a heatmap.
    """

    @one_blas_thread()
    def __init__(self, photo: PreparedPhoto, class_model: ClassModel) -> None:
        self.photo, self.class_model = photo, class_model
        self.grid = photo.grid(class_model.grid_cells)
        self._texture = TextureFeatures(photo.pyramid.sample(self.grid))
        coarse = coarse_map(photo.descriptors.patches, class_model.regression)
        self._coarse = np.ascontiguousarray(coarse[..., 0])
        # The MLP's first layer is linear, so it is applied to the low-resolution inputs before
        # they are upsampled, which is less work.
        grids, weight1 = [*photo.descriptors.details, coarse], class_model.mlp.weight1
        starts = len(weight1) - np.cumsum([grid.shape[2] for grid in reversed(grids)])[::-1]
        self._texture_weights, *weights = np.split(weight1, starts)
        self._projected = [g.astype(np.float32) @ w for g, w in zip(grids, weights, strict=True)]
        self._logits = np.zeros((2, *self.grid.shape), np.float32)
        self._pending_tiles = list(tiles(self.grid.shape))
        self._lock = threading.Lock()

    def whole(self, cancel: CancelToken | None = None) -> np.ndarray:
        """Return the class logits and the core logits on `grid`, as (2, H, W)."""
        self._compute(whole(self.grid.shape), cancel)
        return self._logits

    def on(self, view: View) -> np.ndarray:
        """Return the class logits, resampled to a view."""
        return self._resample(view, 0)

    def core_on(self, view: View) -> np.ndarray:
        """Return the core logits, resampled to a view."""
        return self._resample(view, 1)

    def coarse_on(self, view: View) -> np.ndarray:
        """Return the patch regression's map, resampled to a view."""
        return view.resample(self._coarse, View(self.grid.region, self._coarse.shape))

    @one_blas_thread()
    def sharpest_on(self, view: View) -> np.ndarray:
        """Return the class logits, computed at the view's resolution if there is a colour MLP."""
        logit, mlp = self.on(view), self.class_model.colour_mlp
        if mlp is not None:
            cells = dilate(logit > _PARAMS.colour_min_logit, _PARAMS.colour_radius)
            channels = self._texture.colour_channels(self.photo.pyramid.sample(view))
            logit[cells] = mlp(np.column_stack([channel[cells] for channel in channels]))[:, 0]
        return logit

    def _resample(self, view: View, output: int) -> np.ndarray:
        cells = bounding_box(self.grid.box_mask(view.region))
        assert cells is not None
        self._compute(grow(cells, 1, 1, self.grid.shape), None)
        return view.resample(self._logits[output], self.grid)

    def _compute(self, cells: Region, cancel: CancelToken | None) -> None:
        """Compute the pending tiles that overlap a region of the grid, on all cores."""

        def compute(tile: Region) -> None:
            for logits, values in zip(self._logits, self._predict_tile(tile), strict=True):
                crop(logits, tile)[:] = values
            self._pending_tiles.remove(tile)

        with self._lock:
            while wanted := [tile for tile in self._pending_tiles if box_iou(tile, cells)]:
                # The check may pause, so it must not run on one of the shared threads.
                check_cancelled(cancel)
                run_all([partial(compute, tile) for tile in wanted[: core_count()]])

    @one_blas_thread()
    def _predict_tile(self, tile: Region) -> np.ndarray:
        channels = self._texture.channels(tile)
        projected = channels.reshape(len(channels), -1).T @ self._texture_weights
        for coarse in self._projected:
            projected += _upsample_tile(coarse, tile, self.grid.shape).reshape(projected.shape)
        logits = self.class_model.mlp.forward_from_projection(projected)
        return logits.T.reshape(2, *region_shape(tile))


def _upsample_tile(coarse: np.ndarray, tile: Region, shape: tuple[int, int]) -> np.ndarray:
    """Return one tile of the bilinear upsampling of a (rows, columns, C) grid to `shape`."""
    above, below, fractions = _neighbours(tile[1], tile[3], shape[0], coarse.shape[0])
    across = _neighbours(tile[0], tile[2], shape[1], coarse.shape[1])
    first = above[0]
    wide = _interpolate(coarse[first : below[-1] + 1].swapaxes(0, 1), *across).swapaxes(0, 1)
    return _interpolate(np.ascontiguousarray(wide), above - first, below - first, fractions)


def _neighbours(
    start: int, end: int, fine_size: int, coarse_size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coarse indices on both sides of each fine index, and the second one's weight."""
    exact = (np.arange(start, end) + 0.5) * coarse_size / fine_size - 0.5
    exact = np.clip(exact, 0, coarse_size - 1)
    low = exact.astype(int)
    return low, np.minimum(low + 1, coarse_size - 1), (exact - low).astype(np.float32)


def _interpolate(
    grid: np.ndarray, low: np.ndarray, high: np.ndarray, fractions: np.ndarray
) -> np.ndarray:
    """Interpolate linearly along the first of three axes."""
    values, step = grid[low], grid[high]
    step -= values
    step *= fractions[:, None, None]
    values += step
    return values
