"""The features of each cell of a view: a filter bank, and the grids of the model's descriptors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import cv2
import numpy as np

from divseg_engine.core.regions import Shape, whole
from divseg_engine.fewshot.grids import sample_bilinear
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.texture import TextureFeatures, opponent_colours
from divseg_engine.imaging.views import View


@dataclass(frozen=True)
class CellFeatureParameters:
    """How each grid of features is reduced. The values were chosen on the scene sets."""

    # A grid keeps at most this many principal components, which bounds the time of a fit.
    components: int = 64
    # Each component is divided by its standard deviation to this power. At 0 the first few would
    # decide alone, and at 1 noise would count as much as they do.
    whitening: float = 0.5
    # The components are estimated from about this many cells.
    samples: int = 2000
    # The filter bank's length, where each of the model's grids has a length of 1.
    texture_weight: float = 0.5
    # Lightness is also given as soft bins, so that a linear model can prefer a middle lightness.
    # These are their centres and their width, in the logarithm of 8-bit levels.
    lightness_bins: tuple[float, ...] = (2.0, 2.45, 2.9, 3.35, 3.8, 4.25, 4.7, 5.15, 5.6)
    bin_width: float = 0.5


_PARAMS = CellFeatureParameters()


class FeatureGrid(NamedTuple):
    """(rows, columns, C) features on the cells of a view."""

    view: View
    values: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the (N, C) features at (N, 2) points, which are y and x in photo pixels."""
        x0, y0, x1, y1 = self.view.region
        return sample_bilinear(self.values, (points - (y0, x0)) / (y1 - y0, x1 - x0))

    @property
    def sample(self) -> np.ndarray:
        """The (N, C) features of evenly spaced cells."""
        rows = self.values.reshape(-1, self.values.shape[2])
        return rows[:: len(rows) // _PARAMS.samples | 1].astype(np.float32)


class Whitening(NamedTuple):
    """An affine map to partly whitened principal components."""

    mean: np.ndarray
    matrix: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray, *, is_texture: bool) -> Self:
        """Fit the map to (N, C) features. The filter bank's channels are standardised first."""
        mean = rows.mean(0)
        scale = 1 / (rows.std(0) + 1e-3) if is_texture else np.ones_like(mean)
        centred = (rows - mean) * scale
        variances, axes = np.linalg.eigh(centred.T @ centred / len(rows))
        variances = variances[-_PARAMS.components :].clip(1e-6)
        gains = variances ** (-_PARAMS.whitening / 2)
        gains *= (_PARAMS.texture_weight if is_texture else 1) / np.sqrt(variances @ gains**2)
        return cls(mean, scale[:, None] * axes[:, -_PARAMS.components :] * gains)

    def __call__(self, grid: FeatureGrid) -> FeatureGrid:
        rows = self.rows(grid.values.reshape(-1, len(self.mean)))
        return FeatureGrid(grid.view, rows.reshape(*grid.view.shape, -1))

    def rows(self, rows: np.ndarray) -> np.ndarray:
        """Apply the map to (N, C) features."""
        return rows.astype(np.float32) @ self.matrix - self.mean @ self.matrix


def whitened(grid: FeatureGrid, *, is_texture: bool = False) -> FeatureGrid:
    """Return a grid in its own principal components."""
    return Whitening.fit(grid.sample, is_texture=is_texture)(grid)


def texture_grid(photo: PreparedPhoto, view: View) -> FeatureGrid:
    channels = TextureFeatures(photo.pyramid.sample(view)).channels(whole(view.shape))
    return FeatureGrid(view, cv2.merge(list(channels)).reshape(*view.shape, -1))


def lightness_grid(photo: PreparedPhoto, view: View) -> FeatureGrid:
    lightness = opponent_colours(photo.pyramid.sample(view))[0]
    offsets = lightness[..., None] - np.array(_PARAMS.lightness_bins, np.float32)
    return FeatureGrid(view, np.exp(-((offsets / _PARAMS.bin_width) ** 2)))


def descriptor_grids(photo: PreparedPhoto) -> list[FeatureGrid]:
    """Return the model's grids, which span the whole photo. A light model has none."""
    patches, details = photo.descriptors.patches, photo.descriptors.details
    grids = [grid for grid in (patches, *details) if grid is not None]
    return [FeatureGrid(View(whole(photo.shape), grid.shape[:2]), grid) for grid in grids]


def features_at(grids: Sequence[FeatureGrid], view: View, cells: np.ndarray) -> np.ndarray:
    """Return the (N, C) features of all grids, for N flat indices of a view's cells."""
    points = _cell_positions(cells, view.shape) * view.cell[::-1] + view.region[1::-1]
    return np.hstack([grid.at(points) for grid in grids])


def _cell_positions(cells: np.ndarray, shape: Shape) -> np.ndarray:
    return np.column_stack(np.unravel_index(cells, shape)) + 0.5
