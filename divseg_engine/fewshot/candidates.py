"""Masks that may be an object of the class: the segmentation model's, and the heatmap's own."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import cast

import numpy as np

from divseg_engine.core.regions import Region, bounding_box, region_shape
from divseg_engine.fewshot.flow import flow_splits
from divseg_engine.fewshot.grids import view_around
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.outline import LOGIT_GAIN
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prediction import Prediction


@dataclass(frozen=True)
class ClassCandidateParameters:
    # A part of a component is noise if it is smaller than this share of the median example.
    min_area_share: float = 0.03
    # The most cells in the view on which a part is outlined.
    max_cells: int = 400 * 400
    # The logit spread where the model and the examples agree.
    base_logit_spread: float = 3.0


_PARAMS = ClassCandidateParameters()


class CandidateSource(Enum):
    MODEL = auto()  # A mask of the segmentation model, blended with the heatmap.
    HEATMAP = auto()  # A component of the heatmap, or a part of one.
    TOP = auto()  # The model's top mask for a prompt, as it would be without examples.


@dataclass(frozen=True, eq=False)
class ClassCandidate:
    """A mask candidate as an object of one class."""

    heatmap: ClassHeatmap
    unblended: MaskCandidate
    source: CandidateSource
    # A small view around the mask.
    view: View

    @cached_property
    def inside(self) -> np.ndarray:
        return self.logit(self.view) > 0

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
        logit = self.unblended.on(view)
        if self.source is not CandidateSource.MODEL:
            return logit
        return self.heatmap.class_model.blend(logit, self.heatmap.on(view))

    def prediction(self, view: View) -> Prediction:
        """Return the mask as a prediction, with more spread where the examples changed it."""
        logit = self.logit(view)
        change = np.abs(logit - self.unblended.on(view))
        return Prediction(view, logit, _PARAMS.base_logit_spread + change)


def class_candidates(
    heatmap: ClassHeatmap, masks: Iterable[MaskCandidate], source: CandidateSource
) -> list[ClassCandidate]:
    """Return the masks as candidates, without those that turn out empty."""
    shape = heatmap.photo.shape
    candidates = (
        ClassCandidate(heatmap, mask, source, view_around(region, shape))
        for mask in masks
        if (region := mask.region)
    )
    return [candidate for candidate in candidates if candidate.inside.any()]


def component_parts(
    heatmap: ClassHeatmap, view: View, component: np.ndarray, seeds: np.ndarray
) -> list[ClassCandidate]:
    """Return the ways to read a component of the heatmap on a view as objects, smallest first.

    They are the whole of it, and its parts around single centres. Each holds one of the `seeds`.
    """
    if not component.any():
        return []
    parts = {
        np.packbits(part).tobytes(): part
        for labels in flow_splits(heatmap, view, component)
        for label in np.unique(labels[seeds & component])
        if np.count_nonzero(part := component & (labels == label)) >= min_cells(heatmap, view)
    } | {np.packbits(component).tobytes(): component}
    masks = (_part_mask(heatmap, view, part) for part in parts.values())
    return class_candidates(heatmap, masks, CandidateSource.HEATMAP)


def min_cells(heatmap: ClassHeatmap, view: View) -> float:
    """Return how many of a view's cells an object has at least."""
    return _PARAMS.min_area_share * heatmap.typical_side(view) ** 2


def _part_mask(heatmap: ClassHeatmap, view: View, part: np.ndarray) -> MaskCandidate:
    """Return the heatmap's logit on a closer view, in which all other objects are background."""
    region = view.region_of(part)
    assert region is not None
    close = view_around(region, heatmap.photo.shape, _PARAMS.max_cells)
    own = close.resample(part.astype(np.float32), view, 0.0) > 0.5
    logit = LOGIT_GAIN * heatmap.on(close)
    return MaskCandidate(close, np.where(own, logit, -np.abs(logit)), 0.0)
