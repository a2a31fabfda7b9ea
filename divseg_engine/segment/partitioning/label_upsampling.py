"""Carries a label map from the cells of a view to the photo's pixels.

The size at most doubles in each step, and each step is a joint bilateral upsampling (Kopf et al.
2007) near the borders alone. So the borders follow the photo's edges, at a cost that grows with
their length and not with the photo's area.
"""

import math
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.compiled import kernel, read_only
from divseg_engine.core.regions import crop, region_shape
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.imaging.masks.morphology import near_outline
from divseg_engine.imaging.views import Pyramid, View


@dataclass(frozen=True)
class LabelUpsamplingParameters:
    """The weight of a cell's vote for a pixel. The values were set by hand."""

    # It falls with distance as a Gaussian with this standard deviation, in cells.
    sigma: float = 0.7
    # It is halved at this squared colour difference, in 8-bit units.
    colour_scale: float = 400.0


_PARAMS = LabelUpsamplingParameters()


class LabelUpsampler:
    """Holds a view's region at each size from its cells to its pixels."""

    def __init__(self, pyramid: Pyramid, view: View) -> None:
        self.view = view
        cells, pixels = np.array(view.shape), np.array(region_shape(view.region))
        steps = math.ceil(math.log2(max(view.cell)))
        shapes = (np.rint(cells * (pixels / cells) ** (step / steps)) for step in range(steps))
        views = (View(view.region, (int(height), int(width))) for height, width in shapes)
        images = [*map(pyramid.sample, views), crop(pyramid.photo, view.region)]
        self._images = [read_only(image) for image in images]

    def __call__(self, labels: np.ndarray, team: ThreadTeam) -> np.ndarray:
        """Return the uint8 labels of the region's pixels, given those of the cells."""
        for coarse, fine in zip(self._images, self._images[1:], strict=False):
            (height, width), mixed = fine.shape[:2], np.flatnonzero(near_outline(labels, 1))
            finer = cv2.resize(labels, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
            axes = (*_axis(len(coarse), height), *_axis(coarse.shape[1], width))
            vote = partial(_vote, labels, coarse, fine, *axes, _PARAMS.colour_scale, finer)
            team.run([partial(vote, cells) for cells in np.array_split(mixed, team.threads)])
            labels = finer
        return labels


def _axis(cells: int, pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's first pixel, and each pixel's weights for the three cells around it."""
    centres = (np.arange(pixels) + 0.5) * cells / pixels
    offsets = centres[:, None] % 1 - 0.5 - (-1, 0, 1)
    weights = np.exp(-0.5 * (offsets / _PARAMS.sigma) ** 2).astype(np.float32)
    return centres.searchsorted(np.arange(cells + 1)), weights


@kernel
def _vote(
    labels: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    first_rows: np.ndarray,
    row_weights: np.ndarray,
    first_columns: np.ndarray,
    column_weights: np.ndarray,
    colour_scale: float,
    out: np.ndarray,
    mixed: np.ndarray,
) -> None:
    """Give each pixel of the `mixed` cells the label with most votes from the 3 x 3 cells there."""
    height, width = labels.shape
    votes = np.zeros(256, np.float32)
    for cell in mixed:
        row, column = divmod(cell, width)
        rows = range(max(row - 1, 0), min(row + 2, height))
        columns = range(max(column - 1, 0), min(column + 2, width))
        for y in range(first_rows[row], first_rows[row + 1]):
            for x in range(first_columns[column], first_columns[column + 1]):
                best = labels[row, column]
                for v in rows:
                    for u in columns:
                        distance = np.float32(colour_scale)
                        for channel in range(3):
                            change = np.float32(fine[y, x, channel]) - coarse[v, u, channel]
                            distance += change * change
                        weight = row_weights[y, v - row + 1] * column_weights[x, u - column + 1]
                        votes[labels[v, u]] += weight / distance
                        best = labels[v, u] if votes[labels[v, u]] > votes[best] else best
                out[y, x] = best
                for v in rows:
                    for u in columns:
                        votes[labels[v, u]] = 0
