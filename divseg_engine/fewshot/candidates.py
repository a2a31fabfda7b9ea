"""Masks that may be an object of the class: where they come from, and their scores."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import cast

import cv2
import numpy as np

from divseg_engine.core.regions import Region, area, bounding_box, fit_shape, grow, region_shape
from divseg_engine.fewshot.grids import view_around
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.scoring import FeatureValues, mask_features, weighted_sum
from divseg_engine.fewshot.validation import HEATMAP_GAIN
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import connected_to, dilate
from divseg_engine.imaging.masks.overlap import box_iou, iou
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prompt import Point


@dataclass(frozen=True)
class ComponentParameters:
    """How masks are taken from the heatmap alone. The values were chosen on the benchmark sets."""

    # A component reaches at most this far from the point: these pixels, plus this multiple of the
    # square root of the largest example's area.
    radius_pixels: int = 8
    radius_factor: float = 2.5
    # The most cells in the views on which a component is found and outlined.
    max_cells: int = 400 * 400
    # A cell is in an object's core from this predicted core value on, after a blur of this sigma.
    core_threshold: float = 0.55
    core_sigma: float = 1
    # At the finer resolution, the outline may move outwards by this many cells.
    outline_slack: int = 3
    # This stands in for the score that a segmentation model gives to its own masks.
    score: float = 0.75


_PARAMS = ComponentParameters()


class CandidateSource(Enum):
    MODEL = auto()  # A mask of the segmentation model, blended with the heatmap.
    BOX = auto()  # The same, after the model was prompted with a heatmap component's box.
    HEATMAP = auto()  # A component of the heatmap alone.
    TOP = auto()  # The model's top mask, as it would be without examples.
    BLENDED_TOP = auto()  # The model's top mask, blended with the heatmap.


@dataclass(frozen=True, eq=False)
class ClassCandidate:
    """A mask candidate as an object of one class, with the features that score it.

    The scores can be read once `add_agreement_features` has completed the features.
    """

    heatmap: ClassHeatmap
    unblended: MaskCandidate
    source: CandidateSource
    # A small view around the mask, and the blended mask on it.
    view: View
    inside: np.ndarray
    features: FeatureValues

    @property
    def score(self) -> float:
        """The probability that this is a well outlined object of the class."""
        logit = weighted_sum("detection", self.features, self.heatmap.photo.model.name)
        return (1 + math.tanh(logit / 2)) / 2

    @property
    def prompt_logit(self) -> float:
        """The logit, in a softmax over one prompt's candidates, that this is the best answer."""
        return weighted_sum("prompt", self.features, self.heatmap.photo.model.name)

    @cached_property
    def region(self) -> Region:
        return self.view.region_of(self.inside) or self.view.region

    @cached_property
    def grid_mask(self) -> Mask:
        """The mask on the heatmap's grid, where candidates are compared with each other."""
        grid = self.heatmap.grid
        box = bounding_box(grid.box_mask(self.region))
        assert box is not None
        (across, down), (x0, y0, x1, y1) = grid.cell, box
        # A view's arithmetic also holds for a region with fractional coordinates.
        exact = cast("Region", (x0 * across, y0 * down, x1 * across, y1 * down))
        inside = self.coverage(View(exact, region_shape(box))) > 0.5
        return Mask.from_crop(inside, x0, y0, grid.shape)

    def coverage(self, view: View) -> np.ndarray:
        """Return the share of each of the view's cells that the mask covers."""
        return view.resample(self.inside.astype(np.float32), self.view, 0.0)

    def logit(self, view: View) -> np.ndarray:
        """Return the logit on a view, blended with the heatmap if the source calls for that."""
        return _blend(self.heatmap, self.unblended.on(view), self.source, view)


@one_blas_thread()
def class_candidates(
    heatmap: ClassHeatmap, masks: list[MaskCandidate], source: CandidateSource
) -> list[ClassCandidate]:
    """Blend each mask with the heatmap and compute its features. Empty results are dropped."""
    candidates = []
    for mask in masks:
        if (region := mask.region) is None:
            continue
        view = view_around(region, heatmap.photo.shape)
        logit = mask.on(view)
        inside = connected_to(_blend(heatmap, logit, source, view) > 0, logit > 0)
        if inside.any():
            features = mask_features(heatmap, view, inside, logit)
            features |= _source_features(heatmap, mask, source)
            candidates.append(ClassCandidate(heatmap, mask, source, view, inside, features))
    return candidates


def add_agreement_features(group: list[ClassCandidate]) -> np.ndarray:
    """Record in each of one point's N candidates how well the others agree with it.

    Return their (N, N) IoU matrix.
    """
    ious = _iou_matrix(group)
    from_heatmap = np.array([one.source is CandidateSource.HEATMAP for one in group])
    for index, one in enumerate(group):
        others_from_model = (np.arange(len(group)) != index) & ~from_heatmap
        one.features.update(
            iou_with_model=float(ious[index, others_from_model].max(initial=0)),
            iou_with_heatmap=float(ious[index, from_heatmap].max(initial=0)),
            mean_squared_iou=float(np.mean(ious[index] ** 2)),
        )
    return ious


def _iou_matrix(group: list[ClassCandidate]) -> np.ndarray:
    ious = np.eye(len(group))
    for row, one in enumerate(group):
        for column, other in enumerate(group[:row]):
            if box_iou(one.region, other.region):
                ious[row, column] = ious[column, row] = iou(one.grid_mask, other.grid_mask)
    return ious


def _blend(
    heatmap: ClassHeatmap, logit: np.ndarray, source: CandidateSource, view: View
) -> np.ndarray:
    if source in (CandidateSource.HEATMAP, CandidateSource.TOP):
        return logit
    validation = heatmap.class_model.validation
    blend = validation.top_blend if source is CandidateSource.BLENDED_TOP else validation.blend
    return blend(logit, heatmap.on(view))


def _source_features(
    heatmap: ClassHeatmap, mask: MaskCandidate, source: CandidateSource
) -> FeatureValues:
    """Describe the mask's source, and how well that source did on the examples."""
    validation = heatmap.class_model.validation
    few_examples = len(heatmap.class_model.objects.log_area) ** -0.5
    from_heatmap = source is CandidateSource.HEATMAP
    top_advantages = {
        CandidateSource.TOP: validation.top_advantage,
        CandidateSource.BLENDED_TOP: validation.blended_top_advantage,
    }
    return {
        "model_score": float(mask.score),
        "few_examples": few_examples,
        "from_box": float(source is CandidateSource.BOX),
        "from_heatmap": float(from_heatmap),
        "from_heatmap_advantage": from_heatmap * validation.heatmap_advantage,
        "from_heatmap_few_examples": from_heatmap * few_examples,
        "top_mask_advantage": top_advantages.get(source, 0.0),
    }


def heatmap_candidates(
    heatmap: ClassHeatmap, point: Point, excluded: Mask | None = None
) -> list[ClassCandidate]:
    """Return candidates from the heatmap alone, for objects that the segmentation model misses.

    The first is the connected component of positive logits that holds the point. If it has several
    cores, the second is the part that is nearest to the same core as the point. Both end at
    `excluded`, and so do not reach through a neighbour that is already outlined.
    """
    photo, (x, y) = heatmap.photo, point
    largest_area = math.exp(heatmap.class_model.objects.log_area.max()) * photo.pixel_count
    radius = _PARAMS.radius_pixels + _PARAMS.radius_factor * math.sqrt(largest_area)
    region = grow((x, y, x + 1, y + 1), radius, radius, photo.shape)
    cells = min(area(region) / math.prod(heatmap.grid.cell), _PARAMS.max_cells)
    view = View(region, fit_shape(region_shape(region), cells))
    positive, seed = heatmap.on(view) > 0, view.box_mask((x, y, x + 1, y + 1))
    free = positive if excluded is None else positive & ~dilate(view.coverage(excluded) > 0.5, 1)
    component = _label_at(cv2.connectedComponents(free.view(np.uint8))[1], seed)
    if not component.any():
        return []
    core_logit = cv2.GaussianBlur(heatmap.core_on(view), (0, 0), _PARAMS.core_sigma)
    threshold = math.log(_PARAMS.core_threshold / (1 - _PARAMS.core_threshold))
    cores = component & (core_logit > threshold)
    parts = [component]
    if cores.any():
        _, nearest_core = cv2.distanceTransformWithLabels((~cores).view(np.uint8), cv2.DIST_L2, 3)
        if nearest_core.max() > 1:
            parts.append(_label_at(nearest_core * component, seed))
    masks = [_refine_component(heatmap, view, part, positive) for part in parts]
    return class_candidates(heatmap, masks, CandidateSource.HEATMAP)


def _label_at(labels: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """Return the cells that have the seed's label, or none if that label is 0."""
    label = labels[seed].max()
    return (labels == label) & (label > 0)


def _refine_component(
    heatmap: ClassHeatmap, view: View, part: np.ndarray, positive: np.ndarray
) -> MaskCandidate:
    """Read the heatmap again on a closer view for a finer outline, and suppress other objects."""
    region = view.region_of(part)
    assert region is not None
    close = view_around(region, heatmap.photo.shape, _PARAMS.max_cells)
    allowed = part | (dilate(part, _PARAMS.outline_slack) & ~positive)
    ceiling = np.where(allowed, MAX_LOGIT, -MAX_LOGIT * (1 - positive / 2))
    ceiling = close.resample(ceiling.astype(np.float32), view, -MAX_LOGIT)
    logit = np.minimum(HEATMAP_GAIN * heatmap.on(close), ceiling)
    return MaskCandidate(close, logit, _PARAMS.score)
