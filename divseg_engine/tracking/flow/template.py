"""An object's appearance on one frame, and its placement on another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from divseg_engine.core.regions import Region, Shape, area, fit_shape, grow, region_shape
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.tracking.optical_flow import scaled_lab
from divseg_engine.tracking.trajectory import centroid


@dataclass(frozen=True)
class TemplateParameters:
    """The tuned numbers for templates and their colour clusters.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # The margin around the object, as a share of its size.
    margin: float = 0.35
    # A larger template is downscaled to this many cells.
    max_cells: int = 176 * 176
    # The most samples that k-means uses.
    kmeans_samples: int = 1500
    # The number of its iterations.
    kmeans_iterations: int = 4


_PARAMS = TemplateParameters()


@dataclass(frozen=True, eq=False)
class Template:
    """A crop of a frame around an object, with the object's mask."""

    view: View
    rgb: np.ndarray
    inside: np.ndarray  # (H, W), the share of each cell that is object
    box: Region
    centre: np.ndarray
    area: int

    @classmethod
    def of(cls, photo: Pyramid, mask: Mask) -> "Template":
        margin = _PARAMS.margin * np.mean(region_shape(mask.box)) + 4
        region = grow(mask.box, margin, margin, mask.shape)
        view = View(region, fit_shape(region_shape(region), min(area(region), _PARAMS.max_cells)))
        return cls(
            view, photo.sample(view), view.interpolated(mask), mask.box, centroid(mask), mask.area
        )

    @cached_property
    def colours(self) -> np.ndarray:
        return scaled_lab(self.rgb)


@dataclass(frozen=True, eq=False)
class PlacedTemplate:
    """A template on another frame, with the object's centre and scale there."""

    template: Template
    centre: np.ndarray
    scale: float
    # This is 1 if every part of the object has its colour there, and 0 for a match by chance.
    similarity: float = 0.0

    @property
    def box(self) -> Region:
        return self._moved(self.template.box)

    def on(self, view: View, values: np.ndarray, outside: float | None = None) -> np.ndarray:
        """Return a map of the template's cells, resampled to a view of the other frame."""
        source = View(self._moved(self.template.view.region), self.template.view.shape)
        if (excess := min(view.cell) / max(source.cell)) > 1.5:
            height, width = (max(1, round(side / excess)) for side in source.shape)
            source, values = View(source.region, (height, width)), resize(values, (height, width))
        return view.resample(values, source, outside)

    def silhouette(self, shape: Shape) -> Mask:
        x0, y0, _, _ = region = self._moved(self.template.view.region)
        return Mask.from_crop(
            resize(self.template.inside, region_shape(region)) > 0.5, x0, y0, shape
        )

    def _moved(self, region: Region) -> Region:
        corners = (np.reshape(region, (2, 2)) - self.template.centre) * self.scale + self.centre
        x0, y0, x1, y1 = np.rint(corners).astype(int).ravel().tolist()
        return x0, y0, max(x1, x0 + 1), max(y1, y0 + 1)


def kmeans_centres(samples: np.ndarray, count: int) -> np.ndarray:
    """Return (count, channels) cluster centres of (N, channels) samples, from a fixed start."""
    samples = samples[:: len(samples) // _PARAMS.kmeans_samples + 1]
    by_light = np.argsort(samples[:, 0], kind="stable")
    centres = samples[by_light[((np.arange(count) + 0.5) / count * len(samples)).astype(int)]]
    for _ in range(_PARAMS.kmeans_iterations):
        members = np.eye(count, dtype=np.float32)[squared_distances(samples, centres).argmin(-1)]
        centres = (members.T @ samples + 1e-3 * centres) / (members.sum(0)[:, None] + 1e-3)
    return centres


def squared_distances(features: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the (..., centres) squared distances of (..., channels) features from the centres."""
    rows = features.reshape(-1, features.shape[-1])
    distances = rows @ (-2 * centres.T)
    distances += np.einsum("nf,nf->n", rows, rows)[:, None]
    distances += np.einsum("kf,kf->k", centres, centres)
    return distances.reshape(*features.shape[:-1], len(centres))
