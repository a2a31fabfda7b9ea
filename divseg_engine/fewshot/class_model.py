"""The model of one class, and how it is fitted to the training samples of a few photos."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.fewshot.grids import sample_bilinear
from divseg_engine.fewshot.mlp import Mlp, train_mlps
from divseg_engine.fewshot.object_descriptor import ObjectDescriptor
from divseg_engine.fewshot.patch_regression import coarse_map, fit_regressions
from divseg_engine.fewshot.texture import COLOUR_CHANNELS, TEXTURE_CHANNELS
from divseg_engine.fewshot.training_samples import CellSamples, TrainingSamples, ValidationClick
from divseg_engine.fewshot.validation import Folds, ValidationScores, outline_advantage, validate
from divseg_engine.models.blas import one_blas_thread


@dataclass(frozen=True)
class ClassModelParameters:
    """The values were chosen on the benchmark sets."""

    # The MLP's input scales for the model's fine features and for the coarse map. Texture has 1.
    detail_scale: float = 0.3
    coarse_scale: float = 2.0
    # In training the coarse map is multiplied by a random factor from this range, or from the
    # second if only one photo has objects. An object unlike all examples gets a weaker coarse map,
    # and its texture must then count.
    coarse_jitter: tuple[float, float] = (0.8, 1.1)
    coarse_jitter_one_photo: tuple[float, float] = (0.5, 1.1)
    # At most this many objects, and as many rejected drafts, are kept for comparison.
    max_descriptors: int = 96
    # The colour MLP is kept if it loses less IoU than this against the full MLP. It may fit the
    # examples a little worse, because it cannot learn their blunt outlines.
    colour_tolerance: float = 0.06


_PARAMS = ClassModelParameters()


@dataclass(frozen=True, eq=False)
class ClassModel:
    """All that has been learned about one class."""

    # The number of cells per photo at which the MLP was trained, and at which it is applied.
    grid_cells: float
    # The coefficients of the patch regression, if the segmentation model has patch embeddings.
    regression: np.ndarray | None
    # It reads a cell's texture, the model's fine features and the coarse map, in that order. It
    # predicts whether the cell is of the class, and whether it lies in an object's core.
    mlp: Mlp
    # It reads a cell's colour alone, and is present only if that is enough to outline the class.
    colour_mlp: Mlp | None
    validation: ValidationScores
    objects: ObjectDescriptor[np.ndarray]
    # (N, C): the mean embeddings of rejected drafts.
    rejected_embeddings: np.ndarray


@one_blas_thread()
def fit_class_model(
    photos: Sequence[TrainingSamples], cancel: CancelToken | None = None
) -> ClassModel | None:
    """Fit the patch regression, then the MLP, then the blends. Return None if there is no object.

    The stages are stacked: each is trained on held-out predictions of the stage before it, which
    it would otherwise trust too much.
    """
    photos = sorted(photos, key=lambda samples: not samples.objects)
    with_objects = [samples for samples in photos if samples.objects]
    if not with_objects:
        return None
    folds = Folds(photos)
    regression, *fold_regressions = fit_regressions(photos, folds)
    check_cancelled(cancel)

    # With a regression fitted to half of an object, the MLP would expect too weak a coarse map.
    regressions = [regression] * folds.count if folds.are_halves else fold_regressions
    cell_folds = [folds.assign(index, x.cells.positions) for index, x in enumerate(photos)]
    inputs = np.vstack(
        [_mlp_inputs(x, x.cells, at, regressions) for x, at in zip(photos, cell_folds, strict=True)]
    )
    if not len(inputs):
        return None
    jitter = _PARAMS.coarse_jitter_one_photo if folds.are_halves else _PARAMS.coarse_jitter
    inputs[:, -1] *= np.random.default_rng(0).uniform(*jitter, len(inputs))
    targets = np.vstack([samples.cells.targets for samples in photos])
    subsets = _training_subsets(np.concatenate(cell_folds), folds.count)
    mlp, *fold_mlps = train_mlps(inputs, targets, subsets, _input_scales(inputs.shape[1]), cancel)

    clicks = [click for samples in photos for click in samples.clicks]
    validation = validate(clicks, _held_out_heatmaps(photos, folds, fold_regressions, fold_mlps))
    colour_mlp = None
    if validation.heatmap_outlines_better:
        colour_mlp = _fit_colour_mlp(inputs, targets, clicks, validation, cancel)

    objects = _stack_descriptors([one for samples in photos for one in samples.objects])
    rejected = [one.embedding for x in photos for one in x.rejected][: _PARAMS.max_descriptors]
    return ClassModel(
        float(np.median([samples.grid_cells for samples in with_objects])),
        regression,
        mlp,
        colour_mlp,
        validation,
        objects,
        np.reshape(rejected, (len(rejected), objects.embedding.shape[1])),
    )


def _mlp_inputs(
    photo: TrainingSamples,
    cells: CellSamples,
    cell_folds: np.ndarray,
    regressions: list[np.ndarray | None],
) -> np.ndarray:
    """Return (N, C + 1): each cell's features, and the coarse map from its fold's regression."""
    coarse = np.zeros((len(cell_folds), 1), np.float32)
    for fold in np.unique(cell_folds):
        grid = coarse_map(photo.patches, regressions[fold])
        coarse[cell_folds == fold] = sample_bilinear(grid, cells.positions[cell_folds == fold])
    return np.hstack([cells.features, coarse], dtype=np.float32)


def _training_subsets(row_folds: np.ndarray, count: int) -> list[np.ndarray]:
    """Return all row indices, and then those outside each fold, or all again if there are none."""
    subsets = [np.flatnonzero(row_folds != held_out) for held_out in range(-1, count)]
    return [subset if len(subset) else subsets[0] for subset in subsets]


def _input_scales(count: int) -> np.ndarray:
    scales = np.full(count, _PARAMS.detail_scale)
    scales[:TEXTURE_CHANNELS], scales[-1] = 1, _PARAMS.coarse_scale
    return scales


def _held_out_heatmaps(
    photos: Sequence[TrainingSamples],
    folds: Folds,
    regressions: list[np.ndarray | None],
    mlps: list[Mlp],
) -> list[np.ndarray]:
    """Return the class logits at each validation click's cells, from models that never saw them."""
    heatmaps = []
    for index, samples in enumerate(photos):
        for click in samples.clicks:
            cell_folds = folds.assign(index, click.cells.positions)
            inputs = _mlp_inputs(samples, click.cells, cell_folds, regressions)
            heatmaps.append(np.choose(cell_folds, [mlp(inputs)[:, 0] for mlp in mlps]))
    return heatmaps


def _fit_colour_mlp(
    inputs: np.ndarray,
    targets: np.ndarray,
    clicks: Sequence[ValidationClick],
    validation: ValidationScores,
    cancel: CancelToken | None,
) -> Mlp | None:
    """Return an MLP that reads colour alone, if it outlines nearly as well as the full one."""
    all_rows, scales = [np.arange(len(inputs))], np.ones(COLOUR_CHANNELS)
    (mlp,) = train_mlps(inputs[:, :COLOUR_CHANNELS], targets, all_rows, scales, cancel)
    heatmaps = [mlp(click.cells.features[:, :COLOUR_CHANNELS])[:, 0] for click in clicks]
    required = validation.outline_advantage - _PARAMS.colour_tolerance
    return mlp if outline_advantage(clicks, heatmaps) > required else None


def _stack_descriptors(descriptors: list[ObjectDescriptor[float]]) -> ObjectDescriptor[np.ndarray]:
    some = descriptors[:: len(descriptors) // _PARAMS.max_descriptors + 1]
    return ObjectDescriptor(*(np.array(field, np.float32) for field in zip(*some, strict=True)))
