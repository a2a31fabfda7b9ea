"""Searching a photo for a class: each heatmap peak that no candidate covers is used as a click."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.regions import fit_shape
from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count, run_all
from divseg_engine.fewshot.annotations import average_pool
from divseg_engine.fewshot.candidates import (
    CandidateSource,
    ClassCandidate,
    add_agreement_features,
    class_candidates,
    heatmap_candidates,
)
from divseg_engine.fewshot.grids import cell_centre, mask_coverage, sigmoid
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Point


@dataclass(frozen=True)
class PeakSearchParameters:
    """The values were chosen on the benchmark sets."""

    # Peaks are looked for on a grid of at most this many cells.
    max_cells: int = 512 * 512
    # The heatmap is blurred first. The sigma is this share of the square root of a small example's
    # area, where "small" is this quantile, and at least this many cells.
    sigma_share: float = 0.08
    small_example_quantile: float = 0.25
    min_sigma: float = 0.7
    # A peak needs this class probability, both before and after the blur.
    min_peak_probability: float = 0.3
    # Peaks are ranked by their probability times the sum of this and their core value.
    core_offset: float = 0.5
    # The search ends after this many clicks, or after this many misses in a row. A miss is a click
    # whose best candidate scores below `hit_score`.
    max_clicks: int = 600
    max_misses: int = 8
    hit_score: float = 0.08
    # After a click, peaks within this many sigmas are erased, and those in cells of which more than
    # this share is covered by the smallest plausible candidate.
    erase_sigmas: float = 3
    erase_coverage: float = 0.1
    # A candidate is plausible if it has this share of the best score. The best may cover two
    # objects, so what a smaller candidate leaves is clicked too.
    plausible_share: float = 0.3
    # If the boxes of the model's best mask and the heatmap's overlap less than this, the model is
    # prompted again with the heatmap's box, and this many of its masks are added.
    min_box_overlap: float = 0.85
    box_masks: int = 2


_PARAMS = PeakSearchParameters()


def search_candidates(
    heatmap: ClassHeatmap, taken: Mask, cancel: CancelToken | None
) -> Iterator[ClassCandidate]:
    """Yield overlapping candidates for all objects of the class outside `taken`.

    Each round clicks the highest remaining peak, yields that click's candidates, and erases what
    they explain from the map of peaks.
    """
    peaks = _PeakMap(heatmap, taken, cancel)
    misses, prefetched = 0, dict[Point, list[ClassCandidate]]()
    for _ in range(_PARAMS.max_clicks):
        check_cancelled(cancel)
        ranks = peaks.ranks()
        _, rank, _, peak = cv2.minMaxLoc(ranks)
        if not rank or misses >= _PARAMS.max_misses:
            return
        seed = peak[0], peak[1]
        if seed not in prefetched:
            # Spare cores click peaks that may come later. That changes no result.
            seeds = [seed, *_later_peaks(ranks, [seed, *prefetched], core_count() - 1)]
            jobs = [partial(_candidates_at, heatmap, cell_centre(peaks.view, *s)) for s in seeds]
            prefetched |= zip(seeds, run_all(jobs), strict=True)
        candidates = prefetched.pop(seed)
        yield from candidates
        is_hit = any(one.score >= _PARAMS.hit_score for one in candidates)
        misses = 0 if is_hit else misses + 1
        peaks.erase(seed, candidates)


class _PeakMap:
    """The class probability that no candidate explains yet, on a small grid over the photo."""

    def __init__(self, heatmap: ClassHeatmap, taken: Mask, cancel: CancelToken | None) -> None:
        logits, grid = heatmap.whole(cancel), heatmap.grid
        self.view = View(grid.region, fit_shape(grid.shape, min(_PARAMS.max_cells, logits[0].size)))
        probability, core = (average_pool(sigmoid(logit), self.view.shape) for logit in logits)
        log_area = np.quantile(heatmap.class_model.objects.log_area, _PARAMS.small_example_quantile)
        side = math.sqrt(math.exp(log_area) * probability.size)
        self._sigma = max(_PARAMS.sigma_share * side, _PARAMS.min_sigma)
        self._remaining = probability * (mask_coverage(taken, self.view) < 0.5)
        self._priority = _PARAMS.core_offset + cv2.GaussianBlur(core, (0, 0), self._sigma)

    def ranks(self) -> np.ndarray:
        """Return a map whose maximum is the next click. It is 0 where no click is worthwhile."""
        blurred = cv2.GaussianBlur(self._remaining, (0, 0), self._sigma)
        is_likely = np.minimum(blurred, self._remaining) > _PARAMS.min_peak_probability
        return blurred * self._priority * is_likely

    def erase(self, seed: Point, candidates: list[ClassCandidate]) -> None:
        """Erase a disc around a clicked cell, and the smallest of its plausible candidates."""
        radius = math.ceil(_PARAMS.erase_sigmas * self._sigma)
        cv2.circle(self._remaining, seed, radius, 0, cv2.FILLED)
        if candidates:
            best = max(one.score for one in candidates)
            threshold = min(best, max(_PARAMS.plausible_share * best, _PARAMS.hit_score))
            plausible = (one for one in candidates if one.score >= threshold)
            smallest = min(plausible, key=lambda one: one.grid_mask.area)
            self._remaining[smallest.coverage(self.view) > _PARAMS.erase_coverage] = 0


def _later_peaks(ranks: np.ndarray, clicked: Collection[Point], count: int) -> Iterator[Point]:
    """Yield the peaks of the best `count` connected components that hold no clicked cell."""
    if not count:
        return
    labels, ranks = cv2.connectedComponents((ranks > 0).view(np.uint8))[1], ranks.copy()
    ranks[np.isin(labels, [labels[y, x] for x, y in clicked])] = 0
    for _ in range(count):
        _, rank, _, (x, y) = cv2.minMaxLoc(ranks)
        if not rank:
            return
        yield x, y
        ranks[labels == labels[y, x]] = 0


def _candidates_at(heatmap: ClassHeatmap, point: Point) -> list[ClassCandidate]:
    """Return the model's masks for a click and the heatmap's components at the same point.

    Where the two disagree, the model's masks for the best component's box are added.
    """
    photo = heatmap.photo
    components = heatmap_candidates(heatmap, point)
    from_model = class_candidates(heatmap, photo.click_candidates(point), CandidateSource.MODEL)
    candidates = from_model + components
    add_agreement_features(candidates)
    best, component = (
        max(group, key=lambda one: one.score, default=None) for group in (from_model, components)
    )
    if component and (not best or box_iou(best.region, component.region) < _PARAMS.min_box_overlap):
        masks = photo.click_candidates(point, component.region)[: _PARAMS.box_masks]
        candidates += class_candidates(heatmap, masks, CandidateSource.BOX)
        add_agreement_features(candidates)
    return candidates
