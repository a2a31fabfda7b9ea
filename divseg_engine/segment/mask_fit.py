"""How well a given mask fits the photo, by the model's own masks and by the photo's edges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import union, whole
from divseg_engine.fewshot.grids import innermost_point, view_around
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import array_iou, iou_from_areas
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.mask_candidates import MaskCandidate


@dataclass(frozen=True)
class MaskFitParameters:
    """The values were chosen on `rough`, and on distorted masks of the specialist sets."""

    # Candidates are compared with a mask on a view of at most this many cells.
    max_cells: int = 128 * 128
    # A candidate is ranked by its IoU with the mask, plus this many times the model's own score.
    score_weight: float = 0.5
    # The softmax temperature that turns those ranks into the weights of a blend.
    temperature: float = 0.04
    # Chroma counts this much more than lightness in an edge, since shading changes it less.
    chroma_weight: float = 2.0
    # This is added to an outline's edge strength, so that a flat photo favours no outline.
    edge_noise: float = 0.05
    # The weight of the logarithm of the edge strength beside the IoU, in a rank and in the misfit.
    edge_weight: float = 0.5


_PARAMS = MaskFitParameters()


class EdgeMap:
    """The photo's colour gradient on a view."""

    def __init__(self, pyramid: Pyramid, view: View) -> None:
        lab = cv2.cvtColor(pyramid.sample(view), cv2.COLOR_RGB2Lab).astype(np.float32)
        lab[..., 1:] *= _PARAMS.chroma_weight
        self._across, self._down = _gradient(lab)

    def log_strength(self, inside: np.ndarray) -> float:
        """Return the logarithm of the mean edge strength along an (H, W) mask's outline.

        The strength is the square root of the colour's derivative across the outline, so that a
        few strong edges do not outweigh the rest.
        """
        normal_x, normal_y = _gradient(inside.astype(np.float32))
        lengths = np.hypot(normal_x, normal_y)
        near = lengths > lengths.max() / 8
        change = self._across[near] * normal_x[near, None] + self._down[near] * normal_y[near, None]
        total = np.sqrt(np.linalg.norm(change, axis=1) * lengths[near]).sum()
        return math.log(total / max(lengths[near].sum(), 1e-6) + _PARAMS.edge_noise)


def cells_of(mask: Mask, view: View) -> np.ndarray:
    """Return the cells that the mask mostly covers. A mask thinner than a cell still has some."""
    coverage = view.coverage(mask)
    return coverage > coverage.max() / 2


def candidates_at(photo: PreparedPhoto, mask: Mask) -> list[MaskCandidate]:
    """Return the model's masks for a click deep inside the mask, and for the mask's box."""
    view = view_around(mask.box, mask.shape, _PARAMS.max_cells)
    return photo.click_candidates(innermost_point(view, cells_of(mask, view)), mask.box)


def blend_weights(pyramid: Pyramid, candidates: Sequence[MaskCandidate], mask: Mask) -> np.ndarray:
    """Return weights that sum to 1, and favour confident candidates on edges, like the mask."""
    view = view_around(mask.box, mask.shape, _PARAMS.max_cells)
    inside, cell_area, edges = cells_of(mask, view), math.prod(view.cell), EdgeMap(pyramid, view)
    ranks = np.empty(len(candidates), np.float32)
    for index, candidate in enumerate(candidates):
        cells = candidate.on(view) > 0
        shared = np.count_nonzero(cells & inside) * cell_area
        ranks[index] = (
            iou_from_areas(shared, inside.sum() * cell_area, max(candidate.area, shared))
            + _PARAMS.score_weight * candidate.score
            + _PARAMS.edge_weight * edges.log_strength(cells)
        )
    weights = np.exp((ranks - ranks.max()) / _PARAMS.temperature)
    return weights / weights.sum()


def outline_misfit(photo: PreparedPhoto, mask: Mask) -> float:
    """Return about 0 for an outline that the model would draw too, and about 1 for a wrong one."""
    candidates = candidates_at(photo, mask)
    weights = blend_weights(photo.pyramid, candidates, mask)
    region = union(mask.box, candidates[int(weights.argmax())].region) or mask.box
    view = view_around(region, mask.shape, _PARAMS.max_cells)
    given, edges = cells_of(mask, view), EdgeMap(photo.pyramid, view)
    drawn = np.tensordot(weights, [candidate.on(view) for candidate in candidates], 1) > 0
    gain = edges.log_strength(drawn) - edges.log_strength(given)
    return 1 - array_iou(given, drawn) + _PARAMS.edge_weight * gain


def mask_embedding(photo: PreparedPhoto, mask: Mask) -> np.ndarray:
    """Return the mean of the patch embeddings under the mask, of unit length."""
    weights = View(whole(mask.shape), photo.patches.shape[:2]).coverage(mask)
    total = weights[weights > 0] @ photo.patches[weights > 0].astype(np.float32)
    return total / max(float(np.linalg.norm(total)), 1e-9)


def _gradient(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    blurred = cv2.GaussianBlur(image, (0, 0), 1)
    across, down = (cv2.Sobel(blurred, cv2.CV_32F, *x, scale=1 / 8) for x in ((1, 0), (0, 1)))
    return across, down
