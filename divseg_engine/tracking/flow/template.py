"""An object as one frame showed it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from divseg_engine.images.views import Pyramid, View, resize
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Region, Shape, area, fit_shape, grow, region_shape
from divseg_engine.tracking.geometry import centroid, coverage
from divseg_engine.tracking.optical_flow import colours_of

_MARGIN = 0.35  # around the object, as a share of its size
_MAX_CELLS = 176 * 176
_SAMPLES, _ROUNDS = 1500, 4  # of k-means


@dataclass(frozen=True, eq=False)
class Glimpse:
    view: View
    rgb: np.ndarray
    inside: np.ndarray  # each cell's share of object
    box: Region
    centre: np.ndarray
    area: int

    @classmethod
    def of(cls, photo: Pyramid, mask: Mask) -> "Glimpse":
        margin = _MARGIN * np.mean(region_shape(mask.box)) + 4
        region = grow(mask.box, margin, margin, mask.shape)
        view = View(region, fit_shape(region_shape(region), min(area(region), _MAX_CELLS)))
        return cls(
            view, photo.sample(view), coverage(mask, view), mask.box, centroid(mask), mask.area
        )

    @cached_property
    def colours(self) -> np.ndarray:
        return colours_of(self.rgb)


@dataclass(frozen=True, eq=False)
class Placed:
    """A glimpse laid on another frame: its object's centre there, and how much it has grown."""

    glimpse: Glimpse
    centre: np.ndarray
    scale: float
    fit: float = 0.0  # 1 if every part has its colour there, and 0 if that is no more than chance

    @property
    def box(self) -> Region:
        return self._moved(self.glimpse.box)

    def on(self, view: View, values: np.ndarray, outside: float | None = None) -> np.ndarray:
        """Values of the glimpse's cells, on a view of that frame."""
        source = View(self._moved(self.glimpse.view.region), self.glimpse.view.shape)
        if (excess := min(view.cell) / max(source.cell)) > 1.5:
            height, width = (max(1, round(side / excess)) for side in source.shape)
            source, values = View(source.region, (height, width)), resize(values, (height, width))
        return view.resample(values, source, outside)

    def silhouette(self, shape: Shape) -> Mask:
        x0, y0, _, _ = region = self._moved(self.glimpse.view.region)
        return Mask.from_crop(
            resize(self.glimpse.inside, region_shape(region)) > 0.5, x0, y0, shape
        )

    def _moved(self, region: Region) -> Region:
        corners = (np.reshape(region, (2, 2)) - self.glimpse.centre) * self.scale + self.centre
        x0, y0, x1, y1 = np.rint(corners).astype(int).ravel().tolist()
        return x0, y0, max(x1, x0 + 1), max(y1, y0 + 1)


def palette(samples: np.ndarray, count: int) -> np.ndarray:
    """Typical rows of (N, features), by k-means from a fixed start."""
    samples = samples[:: len(samples) // _SAMPLES + 1]
    by_light = np.argsort(samples[:, 0], kind="stable")
    centres = samples[by_light[((np.arange(count) + 0.5) / count * len(samples)).astype(int)]]
    for _ in range(_ROUNDS):
        members = np.eye(count, dtype=np.float32)[squared_distances(samples, centres).argmin(-1)]
        centres = (members.T @ samples + 1e-3 * centres) / (members.sum(0)[:, None] + 1e-3)
    return centres


def squared_distances(features: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(..., centres) from (..., features)."""
    rows = features.reshape(-1, features.shape[-1])
    distances = rows @ (-2 * centres.T)
    distances += np.einsum("nf,nf->n", rows, rows)[:, None]
    distances += np.einsum("kf,kf->k", centres, centres)
    return distances.reshape(*features.shape[:-1], len(centres))
