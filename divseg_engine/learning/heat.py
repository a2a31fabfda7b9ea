"""How much each cell of a photo looks like a class. It is worked out only where it is asked for."""

import threading
from functools import partial

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.kind import Kind
from divseg_engine.learning.regression import rough_heat
from divseg_engine.learning.scene import Scene
from divseg_engine.learning.texture import Texture, tiles
from divseg_engine.masks.morphology import near
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.regions import Region, bounding_box, crop, grow, overlap, region_shape, whole
from divseg_engine.tasks import CancelToken, check_cancelled, core_count, run_all

# Colour alone is asked within so many cells of where the class is possible.
_STRAY, _POSSIBLE = 4, -1.0


class Heat:
    """Threads may share it."""

    @one_blas_thread()
    def __init__(self, scene: Scene, kind: Kind) -> None:
        self.scene, self.kind = scene, kind
        self.grid = scene.grid(kind.cells)
        self._texture = Texture(scene.pyramid.sample(self.grid))
        rough = rough_heat(scene.descriptors.patches, kind.direction)
        self._rough = np.ascontiguousarray(rough[..., 0])
        # The first layer is linear, so each coarse grid's share of it is summed where it is small.
        grids = [*scene.descriptors.details, rough]
        sizes = [grid.shape[2] for grid in grids]
        starts = len(kind.network.first) - np.cumsum(sizes[::-1])[::-1]
        self._texture_weights, *weights = np.split(kind.network.first, starts)
        self._sums = [grid.astype(np.float32) @ w for grid, w in zip(grids, weights, strict=True)]
        self._planes = np.zeros((2, *self.grid.shape), np.float32)
        self._waiting = list(tiles(self.grid.shape))
        self._turn = threading.Lock()

    def whole(self, cancel: CancelToken | None = None) -> np.ndarray:
        """(2, H, W) logits on `grid`: of being the class, and of lying deep within an object."""
        self._fill(whole(self.grid.shape), cancel)
        return self._planes

    def on(self, view: View, plane: int = 0) -> np.ndarray:
        cells = bounding_box(self.grid.box_mask(view.region))
        assert cells is not None
        self._fill(grow(cells, 1, 1, self.grid.shape), None)
        return view.resample(self._planes[plane], self.grid)

    @one_blas_thread()
    def finest_on(self, view: View) -> np.ndarray:
        """The logit of being the class, read from the view's own cells if colour tells it."""
        logit, network = self.on(view), self.kind.by_colour
        if network is not None:
            cells = near(logit > _POSSIBLE, _STRAY)
            planes = self._texture.colour_planes(self.scene.pyramid.sample(view))
            logit[cells] = network(np.column_stack([plane[cells] for plane in planes]))[:, 0]
        return logit

    def rough_on(self, view: View) -> np.ndarray:
        return view.resample(self._rough, View(self.grid.region, self._rough.shape))

    def _fill(self, cells: Region, cancel: CancelToken | None) -> None:
        def fill(tile: Region) -> None:
            for plane, values in zip(self._planes, self._tile(tile), strict=True):
                crop(plane, tile)[:] = values
            self._waiting.remove(tile)

        with self._turn:
            while wanted := [tile for tile in self._waiting if overlap(tile, cells)]:
                check_cancelled(cancel)  # It may pause, which a shared thread must not.
                run_all([partial(fill, tile) for tile in wanted[: core_count()]])

    @one_blas_thread()
    def _tile(self, tile: Region) -> np.ndarray:
        planes, shape = self._texture.planes(tile), region_shape(tile)
        sums = planes.reshape(len(planes), -1).T @ self._texture_weights
        for coarse in self._sums:
            down = _interpolation(tile[1], tile[3], self.grid.shape[0], coarse.shape[0])
            across = _interpolation(tile[0], tile[2], self.grid.shape[1], coarse.shape[1])
            wide = _between(coarse[down[0][0] : down[1][-1] + 1].swapaxes(0, 1), *across)
            rows = down[0] - down[0][0], down[1] - down[0][0], down[2]
            sums += _between(np.ascontiguousarray(wide.swapaxes(0, 1)), *rows).reshape(sums.shape)
        return self.kind.network.finish(sums).T.reshape(2, *shape)


def _interpolation(
    start: int, end: int, cells: int, nodes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    exact = np.clip((np.arange(start, end) + 0.5) * nodes / cells - 0.5, 0, nodes - 1)
    low = exact.astype(int)
    return low, np.minimum(low + 1, nodes - 1), (exact - low).astype(np.float32)


def _between(grid: np.ndarray, low: np.ndarray, high: np.ndarray, share: np.ndarray) -> np.ndarray:
    values, step = grid[low], grid[high]
    step -= values
    step *= share[:, None, None]
    values += step
    return values
