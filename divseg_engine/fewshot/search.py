"""Searching a photo for a class: the heatmap's components, and the model's masks at its peaks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import cv2
import numpy as np

from divseg_engine.core.regions import Region, fit_shape, region_shape
from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count, run_all
from divseg_engine.fewshot.candidates import (
    CandidateSource,
    ClassCandidate,
    class_candidates,
    component_parts,
    min_cells,
)
from divseg_engine.fewshot.grids import cell_centre, innermost_point, view_around
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import connected_to
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.prompt import Point


@dataclass(frozen=True)
class PeakSearchParameters:
    """Where the segmentation model is prompted. A prompt costs most of a search's time."""

    # A photo is searched if the semantic map reaches the level that it has on held-out examples,
    # kept within this range. A patch is searched for at most this many classes.
    threshold_range: tuple[float, float] = (0.2, 0.3)
    classes_per_patch: int = 3
    # Nor may the photo's log brightness be this far from that of every example. The embeddings
    # hardly tell bright cells on black from dark cells on white.
    max_lightness_gap: float = 2.0
    # A component needs at least this share of the photo's threshold, however good the heatmap is.
    min_support: float = 0.25
    # The searched patches are interpolated to cells, and cut at this level, which adds a margin.
    min_searched_share: float = 0.25
    # At most this many components are examined, the largest first.
    max_components: int = 600
    # At most this many peaks of the semantic map are clicked, and none below this share of the
    # highest. A peak's box holds the patches above the second share of it.
    max_peaks: int = 6
    min_peak_share: float = 0.6
    peak_box_share: float = 0.55
    # A place is not clicked if an earlier mask has this IoU with the box that is expected there.
    min_box_overlap: float = 0.75


_PARAMS = PeakSearchParameters()


def search_areas(heatmaps: list[ClassHeatmap]) -> list[np.ndarray]:
    """Return the patches in which each class is sought. So the photo bounds the work for all."""
    if not heatmaps:
        return []
    maps = np.array([heatmap.semantic for heatmap in heatmaps])
    is_likeliest = maps >= np.sort(maps, 0)[-_PARAMS.classes_per_patch :][0]
    maps *= is_likeliest
    return [
        (values >= _part_threshold(heatmap)) & _may_show_class(heatmap, values)
        for heatmap, values in zip(heatmaps, maps, strict=True)
    ]


def _may_show_class(heatmap: ClassHeatmap, semantic: np.ndarray) -> bool:
    gap = np.abs(heatmap.class_model.lightnesses - heatmap.photo.lightness).min()
    return bool(semantic.max() >= _threshold(heatmap) and gap <= _PARAMS.max_lightness_gap)


def _threshold(heatmap: ClassHeatmap) -> float:
    return float(np.clip(heatmap.class_model.semantic_level, *_PARAMS.threshold_range))


def _part_threshold(heatmap: ClassHeatmap) -> float:
    """Small objects hardly show in the semantic map, so a reliable heatmap needs less support."""
    return _threshold(heatmap) * max(1 - heatmap.class_model.heatmap_iou**2, _PARAMS.min_support)


def search_candidates(
    heatmap: ClassHeatmap, area: np.ndarray, taken: Mask, cancel: CancelToken | None
) -> list[ClassCandidate]:
    """Return overlapping candidates for the class's objects in these patches, outside `taken`."""
    if not area.any():
        return []
    grid, patches = heatmap.grid, heatmap.patch_view
    searched = grid.resample(area.astype(np.float32), patches) > _PARAMS.min_searched_share
    foreground = (heatmap.around(searched, cancel) > 0) & (grid.coverage(taken) < 0.5)
    _, numbers, stats, _ = cv2.connectedComponentsWithStats(foreground.view(np.uint8))
    areas = stats[:, cv2.CC_STAT_AREA]
    is_wanted = np.bincount(numbers[searched & foreground], minlength=len(areas)) > 0
    is_wanted &= areas >= min_cells(heatmap, grid)
    largest = [n for n in np.argsort(-areas, kind="stable") if is_wanted[n]]
    jobs = [
        partial(_at_component, heatmap, numbers, number, stats[number])
        for number in largest[: _PARAMS.max_components]
    ]
    candidates: list[ClassCandidate] = []
    for start in range(0, len(jobs), core_count()):
        # The check may pause, so it must not run on one of the shared threads.
        check_cancelled(cancel)
        candidates += chain(*run_all(jobs[start : start + core_count()]))
    for point, box in _semantic_peaks(heatmap, area & (patches.coverage(taken) < 0.5)):
        check_cancelled(cancel)
        candidates += _at_point(heatmap, point, box, None, candidates)
    return candidates


def _semantic_peaks(heatmap: ClassHeatmap, area: np.ndarray) -> Iterator[tuple[Point, Region]]:
    """Yield the highest peaks of the semantic map, each with the box of the patches around it.

    They find the objects whose colours and texture the examples did not show.
    """
    values, view = heatmap.semantic, heatmap.patch_view
    lowest = max(_PARAMS.min_peak_share * values[area].max(initial=0), _threshold(heatmap))
    is_peak = area & (values >= lowest) & (values == cv2.dilate(values, np.ones((3, 3), np.uint8)))
    for y, x in np.argwhere(is_peak)[np.argsort(-values[is_peak])[: _PARAMS.max_peaks]]:
        point = cell_centre(view, x, y)
        seed = np.zeros(view.shape, bool)
        seed[y, x] = True
        box = view.region_of(connected_to(values >= _PARAMS.peak_box_share * values[y, x], seed))
        assert box is not None
        yield point, box


@one_blas_thread()
def _at_component(
    heatmap: ClassHeatmap, numbers: np.ndarray, number: int, stats: np.ndarray
) -> list[ClassCandidate]:
    """Return a component's parts, and the model's masks for each of them."""
    grid, (x, y, width, height, _) = heatmap.grid, stats.tolist()
    corner = cell_centre(grid, x + width, y + height)
    region = view_around((*cell_centre(grid, x, y), *corner), heatmap.photo.shape).region
    shape = region_shape(region)
    view = View(region, fit_shape(shape, max(math.prod(shape) / math.prod(grid.cell), 1)))
    component = view.resample((numbers == number).astype(np.float32), grid) > 0.5
    candidates: list[ClassCandidate] = []
    for part in component_parts(heatmap, view, component, component):
        if heatmap.semantic_on(part.view)[part.inside].max() >= _part_threshold(heatmap):
            point = innermost_point(part.view, part.inside)
            candidates += [part, *_at_point(heatmap, point, part.region, part.region, candidates)]
    return candidates


@one_blas_thread()
def _at_point(
    heatmap: ClassHeatmap,
    point: Point,
    box: Region,
    near: Region | None,
    earlier: list[ClassCandidate],
) -> list[ClassCandidate]:
    """Return the model's masks for a click, or none if an earlier one fills the expected box.

    `near` is the region to which the masks are limited, roughly, if there is one.
    """
    known = (one.region for one in earlier if one.source is CandidateSource.MODEL)
    if any(box_iou(region, box) >= _PARAMS.min_box_overlap for region in known):
        return []
    masks = heatmap.photo.click_candidates(point, near=near)
    return class_candidates(heatmap, masks, CandidateSource.MODEL)
