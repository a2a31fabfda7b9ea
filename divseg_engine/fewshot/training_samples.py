"""The training data that one photo gives for one class. Its size is bounded for any photo."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.annotations import (
    ClassAnnotations,
    TargetMaps,
    average_pool,
    certain_background,
    target_maps,
)
from divseg_engine.fewshot.grids import innermost_point, mask_coverage, sample_bilinear, view_around
from divseg_engine.fewshot.object_descriptor import ObjectDescriptor, describe_object
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.texture import TEXTURE_CHANNELS, TILE_SIZE, TextureFeatures, tiles
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou_from_areas
from divseg_engine.imaging.views import View
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.mask_candidates import MaskCandidate


@dataclass(frozen=True)
class SamplingParameters:
    """What is drawn from one photo. The values were chosen on the benchmark sets."""

    # The cells drawn in and around the objects, from other background, and from rejected drafts.
    near_samples: int = 2400
    far_samples: int = 1600
    rejected_samples: int = 400
    # The weight of rejected drafts until the photo is complete. Such a draft may be a real object
    # that was badly outlined.
    unconfirmed_weight: float = 0.3
    # Background is drawn more often where it differs from its mean in a window of this width,
    # since it could be mistaken for an object. The second number limits the extra weight.
    saliency_window: int = 21
    max_saliency: float = 30
    # At most this many objects, and as many rejected drafts, get a descriptor.
    max_descriptors: int = 40
    # At most this many objects are clicked for validation. For each, cells are drawn from the
    # object and the model's masks, dilated by a square of this width.
    validation_clicks: int = 4
    validation_samples: int = 1400
    validation_dilation: int = 15
    # A patch's weight is its labelled share to this power, so partly unlabelled ones hardly count.
    labelled_share_power: int = 4
    # The extra weight of a patch in a rejected draft.
    rejected_patch_weight: float = 4


_PARAMS = SamplingParameters()


class CellSamples(NamedTuple):
    """N cells of a photo."""

    positions: np.ndarray  # (N, 2): y and x, each from 0 to 1
    features: np.ndarray  # (N, C) float16: the texture, and then the model's fine features
    targets: np.ndarray  # (N, 2): `TargetMaps.inside` and `TargetMaps.core`


class ValidationClick(NamedTuple):
    """N cells drawn evenly around one example, with the model's answers to a click on it."""

    cells: CellSamples
    # (N,) bool: whether a cell belongs to this example, and not to a neighbour or the background.
    truth: np.ndarray
    # (N,) logits of the oracle mask: the model's candidate that fits the example best.
    oracle_logit: np.ndarray
    # (N,) logits of the model's top mask. That is slow to compute, so some clicks have none.
    top_logit: np.ndarray | None


@dataclass(frozen=True, eq=False)
class TrainingSamples:
    """All that training needs of one photo, so that the photo itself need not be kept."""

    # The number of cells in the grid from which the samples were drawn.
    grid_cells: float
    cells: CellSamples
    # (rows, columns, C) patch embeddings, if the model has them.
    patches: np.ndarray | None
    # (rows, columns) each: the share of a patch that is object, and the patch's weight.
    patch_targets: np.ndarray
    patch_weights: np.ndarray
    objects: tuple[ObjectDescriptor[float], ...]
    rejected: tuple[ObjectDescriptor[float], ...]
    clicks: tuple[ValidationClick, ...]


@one_blas_thread()
def extract_samples(
    photo: PreparedPhoto, annotations: ClassAnnotations, cancel: CancelToken | None = None
) -> TrainingSamples:
    """Draw labelled cells from the photo, click a few of its objects, and describe its masks."""
    rng = np.random.default_rng(0)
    grid_cells = annotations.cells_needed(photo.shape)
    grid = photo.grid(grid_cells)
    targets, rgb = target_maps(annotations, grid), photo.pyramid.sample(grid)
    patches = photo.descriptors.patches
    labelled = ~targets.ignored
    if not annotations.is_complete:
        labelled &= targets.inside | targets.rejected | certain_background(targets, rgb, patches)
    rejected_weight = 1 if annotations.is_complete else _PARAMS.unconfirmed_weight
    drawn = [
        _draw_cells(rng, targets.weight * labelled, _PARAMS.near_samples),
        _draw_cells(rng, _saliency(rgb) * (labelled & (targets.weight == 0)), _PARAMS.far_samples),
        _draw_cells(rng, targets.rejected, round(rejected_weight * _PARAMS.rejected_samples)),
    ]
    clicked = _sample_across_sizes(annotations.objects, _PARAMS.validation_clicks)
    answers = []
    for index, mask in enumerate(clicked):
        check_cancelled(cancel)
        has_median_size = abs(index + 0.5 - len(clicked) / 2) < 1
        answers.append(_click_example(photo, grid, mask, has_median_size, rng))
    groups = [np.concatenate(drawn), *(answer[0] for answer in answers)]
    cells, *around = _read_cells(photo, TextureFeatures(rgb), targets, groups, cancel)
    patch_shape = (1, 1) if patches is None else patches.shape
    return TrainingSamples(
        grid_cells,
        cells,
        patches,
        *_patch_targets_and_weights(targets, labelled, rejected_weight, patch_shape),
        _describe_masks(photo, annotations.objects),
        _describe_masks(photo, annotations.rejected),
        tuple(ValidationClick(c, *answer[1:]) for c, answer in zip(around, answers, strict=True)),
    )


def _sample_across_sizes(masks: tuple[Mask, ...], limit: int) -> list[Mask]:
    by_size = sorted(masks, key=lambda mask: mask.area)
    count = min(limit, len(masks))
    return [by_size[int((index + 0.5) * len(masks) / count)] for index in range(count)]


def _on_own_view(photo: PreparedPhoto, mask: Mask) -> tuple[View, np.ndarray]:
    """Return a view around the mask, and the mask on it. Even a thin mask keeps some cells."""
    view = view_around(mask.box, photo.shape)
    shares = mask_coverage(mask, view)
    return view, shares >= 0.5 * shares.max()


def _describe_masks(
    photo: PreparedPhoto, masks: tuple[Mask, ...]
) -> tuple[ObjectDescriptor[float], ...]:
    some = _sample_across_sizes(masks, _PARAMS.max_descriptors)
    return tuple(describe_object(photo, *_on_own_view(photo, mask)) for mask in some)


def _draw_cells(rng: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """Return flat indices by stratified sampling with these weights, or none if all are zero."""
    sums = np.cumsum(weights, dtype=float)
    if not sums[-1]:
        return np.zeros(0, int)
    return np.searchsorted(sums, (np.arange(count) + rng.random(count)) / count * sums[-1], "right")


def _saliency(rgb: np.ndarray) -> np.ndarray:
    """Return an (H, W) weight that grows from 1 with a cell's contrast to its surroundings."""
    local_mean = cv2.blur(rgb, (_PARAMS.saliency_window,) * 2)
    contrast = cv2.cvtColor(cv2.absdiff(rgb, local_mean), cv2.COLOR_RGB2GRAY)
    squares = cv2.blur(contrast.astype(np.float32) ** 2, (3, 3))
    return 1 + np.minimum(squares / (squares.mean() + 1e-3), _PARAMS.max_saliency)


def _click_example(
    photo: PreparedPhoto, grid: View, mask: Mask, with_top_mask: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """Click the example's innermost point, and draw cells around the model's answers.

    Return the cells' flat indices on `grid`, and then the other fields of a `ValidationClick`.
    """
    view, inside = _on_own_view(photo, mask)

    def iou(candidate: MaskCandidate) -> float:
        predicted = candidate.on(view) > 0
        shared = float(np.count_nonzero(predicted & inside) * np.prod(view.cell))
        return float(iou_from_areas(shared, max(candidate.area, shared), mask.area))

    point = innermost_point(view, inside)
    oracle = max(photo.click_candidates(point), key=iou).on(view)
    top = photo.top_mask(point).on(view) if with_top_mask else None
    in_any = inside | (oracle > 0) | (top is not None and top > 0)
    near = cv2.dilate(in_any.view(np.uint8), np.ones((_PARAMS.validation_dilation,) * 2, np.uint8))
    ys, xs = np.divmod(_draw_cells(rng, near, _PARAMS.validation_samples), view.shape[1])
    rows = (view.region[1] + (ys + 0.5) * view.cell[1]) / grid.cell[1]
    columns = (view.region[0] + (xs + 0.5) * view.cell[0]) / grid.cell[0]
    indices = rows.astype(int) * grid.shape[1] + columns.astype(int)
    return indices, inside[ys, xs], oracle[ys, xs], None if top is None else top[ys, xs]


def _read_cells(
    photo: PreparedPhoto,
    texture: TextureFeatures,
    targets: TargetMaps,
    groups: list[np.ndarray],
    cancel: CancelToken | None,
) -> list[CellSamples]:
    """Return the samples for each group of flat indices. Each tile is filtered at most once."""
    shape = targets.inside.shape
    ys, xs = np.divmod(np.concatenate(groups), shape[1])
    textures = np.zeros((len(ys), TEXTURE_CHANNELS), np.float32)
    for x0, y0, x1, y1 in tiles((shape[0], shape[1])):
        check_cancelled(cancel)
        in_tile = (ys // TILE_SIZE == y0 // TILE_SIZE) & (xs // TILE_SIZE == x0 // TILE_SIZE)
        if in_tile.any():
            channels = texture.channels((x0, y0, x1, y1))
            textures[in_tile] = channels[:, ys[in_tile] - y0, xs[in_tile] - x0].T
    positions = (np.column_stack([ys, xs]) + 0.5) / shape
    details = (sample_bilinear(grid, positions) for grid in photo.descriptors.details)
    features = np.hstack([textures, *details]).astype(np.float16)
    values = np.column_stack([targets.inside[ys, xs], targets.core[ys, xs]]).astype(np.float32)
    ends = np.cumsum([len(group) for group in groups])[:-1]
    parts = (np.split(array, ends) for array in (positions, features, values))
    return [CellSamples(*part) for part in zip(*parts, strict=True)]


def _patch_targets_and_weights(
    targets: TargetMaps, labelled: np.ndarray, rejected_weight: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Pool the targets to the patch grid. Patches near objects or in rejected drafts weigh more."""
    inside, known, near, rejected = (
        average_pool(values, shape)
        for values in (targets.inside, labelled, targets.weight > 0, targets.rejected)
    )
    emphasis = 1 + near + _PARAMS.rejected_patch_weight * rejected_weight**2 * rejected
    return inside, np.maximum(known**_PARAMS.labelled_share_power, inside) * emphasis
