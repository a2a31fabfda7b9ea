"""The model of one class, and how it is fitted to the training samples of its photos."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.tasks import CancelToken
from divseg_engine.fewshot.mlp import Mlp, train_mlps
from divseg_engine.fewshot.object_descriptor import ObjectDescriptor
from divseg_engine.fewshot.outline import OutlineBlend, fit_blend
from divseg_engine.fewshot.patch_regression import PatchRegression, fit_regression
from divseg_engine.fewshot.texture import TEXTURE_CHANNELS
from divseg_engine.fewshot.training_samples import Sites, TrainingSamples
from divseg_engine.imaging.masks.overlap import array_iou
from divseg_engine.models.blas import one_blas_thread


@dataclass(frozen=True)
class ClassModelParameters:
    max_folds: int = 3
    # In the regression a far site weighs this much, since it stands for more of the photo.
    far_weight: float = 2.0
    # The MLP's input scales for the model's features and for the coarse maps. Texture has 1.
    detail_scale: float = 0.6
    coarse_scale: float = 1.5
    # The halves of one photo are more alike than two objects are. So if only one photo has objects,
    # the held-out maps are multiplied by this.
    one_photo_discount: float = 0.6


_PARAMS = ClassModelParameters()


@dataclass(frozen=True, eq=False)
class ClassModel:
    """All that has been learned about one class."""

    # The number of cells per photo at which the MLP was trained, and at which it is applied.
    grid_cells: float
    # It predicts from a patch's embedding the share of the class, and that of objects' cores.
    regression: PatchRegression
    # It reads a cell's texture, the model's features and those two coarse maps, in that order. It
    # predicts `Sites.targets`: the class, the core, and the direction to the object's centre.
    mlp: Mlp
    blend: OutlineBlend
    objects: ObjectDescriptor[np.ndarray]
    # The IoU of the held-out heatmap with the examples, which says how far it can be trusted.
    heatmap_iou: float
    # The mean of the held-out semantic map on the examples.
    semantic_level: float
    # The mean number of objects in the complete photos that have any, or infinity without those.
    objects_per_photo: float
    # The `PreparedPhoto.lightness` of each photo with objects.
    lightnesses: np.ndarray


@one_blas_thread()
def fit_class_model(
    photos: Sequence[TrainingSamples], cancel: CancelToken | None = None
) -> ClassModel | None:
    """Fit the regression, then the MLP, then the blend. Return None if there is no object.

    The stages are stacked: each is trained on held-out predictions of the stage before it, which
    it would otherwise trust too much.
    """
    photos = sorted(photos, key=lambda samples: not samples.objects)
    with_objects = [samples for samples in photos if samples.objects]
    if not any(samples.sites.labelled[:, 0].any() for samples in with_objects):
        return None
    sites = Sites(*map(np.concatenate, zip(*(samples.sites for samples in photos), strict=True)))
    folds = _folds(photos, sites.positions)
    weights = sites.labelled[:, 0] * np.where(sites.is_far, _PARAMS.far_weight, 1)
    regression, coarse = fit_regression(sites.embeddings, sites.patch_targets, weights, folds)
    coarse *= _PARAMS.one_photo_discount if len(with_objects) == 1 else 1
    mlp, heatmap = _fit_mlp(sites, coarse, folds, cancel)

    logits, truth = np.moveaxis(sites.clicks, 2, 0).astype(float)
    clicked, inside = ~np.isnan(truth), sites.targets[..., 0] > 0
    counts = [samples.object_count for samples in photos if samples.object_count]
    descriptors = zip(*(one for samples in photos for one in samples.objects), strict=True)
    return ClassModel(
        float(np.median([samples.grid_cells for samples in with_objects])),
        regression,
        mlp,
        fit_blend(logits[clicked], heatmap[clicked], truth[clicked] > 0),
        ObjectDescriptor(*(np.array(field, np.float32) for field in descriptors)),
        array_iou(heatmap[sites.labelled] > 0, inside[sites.labelled]),
        float(coarse[:, 0] @ inside[:, 0] / max(np.count_nonzero(inside[:, 0]), 1)),
        sum(counts) / len(counts) if counts else math.inf,
        np.array([samples.lightness for samples in with_objects]),
    )


def _folds(photos: Sequence[TrainingSamples], positions: np.ndarray) -> np.ndarray:
    """Return each site's fold, by photo or, if only the first has objects, by halves of those."""
    count = min(sum(bool(samples.objects) for samples in photos), _PARAMS.max_folds)
    if count > 1:
        return np.repeat(np.arange(len(photos)) % count, [len(x.sites.positions) for x in photos])
    first = photos[0].sites
    near = first.positions if first.is_far.all() else first.positions[~first.is_far]
    axis = near.std(0).argmax()
    return (positions[:, axis] > np.median(near[:, axis])).astype(int)


def _fit_mlp(
    sites: Sites, coarse: np.ndarray, folds: np.ndarray, cancel: CancelToken | None
) -> tuple[Mlp, np.ndarray]:
    """Return the MLP, and each cell's (N, K) class logit from an MLP that never saw its fold."""
    maps = np.repeat(coarse[:, None], sites.labelled.shape[1], 1)
    inputs = np.concatenate([sites.features, maps], 2, dtype=np.float16)
    scales = np.full(inputs.shape[2], _PARAMS.detail_scale)
    scales[:TEXTURE_CHANNELS], scales[-coarse.shape[1] :] = 1, _PARAMS.coarse_scale
    subsets = [sites.labelled & (folds != fold)[:, None] for fold in (-1, *np.unique(folds))]
    mlp, *fold_mlps = train_mlps(
        inputs.reshape(-1, len(scales)),
        np.concatenate(sites.targets).astype(np.float32),
        [np.flatnonzero(subset if subset.any() else subsets[0]) for subset in subsets],
        scales,
        cancel,
    )
    held_out = np.zeros(sites.labelled.shape, np.float32)
    for fold, fold_mlp in zip(np.unique(folds), fold_mlps, strict=True):
        held_out[folds == fold] = fold_mlp(inputs[folds == fold])[..., 0]
    return mlp, held_out
