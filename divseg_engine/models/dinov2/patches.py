"""The deep network's further input channels, which compare DINOv2's patches with the prompt.

The shipped weights were trained on exactly these channels, so a change to any number in this module
needs a new training.
"""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import Shape
from divseg_engine.imaging.geodesic import geodesic_distance, relative_closeness
from divseg_engine.imaging.views import View, resize
from divseg_engine.models.basic.cues import PromptMaps
from divseg_engine.models.basic.zoom import SIDE
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.dinov2.backbone import LAYERS, WIDTH, Tokens

GENERIC_FEATURES = 64  # principal components that are the same for all photos
MATCH_CUES = 32
PATCH_CUES = MATCH_CUES + GENERIC_FEATURES
LAST_LAYER = slice(WIDTH, 2 * WIDTH)  # its channels in `PatchFeatures.tokens`

_PHOTO_COMPONENTS = 48  # principal components of this photo's own patches, per layer
_PHOTO_COMPONENTS_END = len(LAYERS) * _PHOTO_COMPONENTS
_POOL = 4  # the stride of these channels, in cells of the view
_SIDE = SIDE // _POOL
_MAX_SAMPLES = 64  # cells that are sampled from each kind of mark
_KERNEL_WIDTH = 0.35  # of the regression's kernel, in cosine distance
_VOTE_WIDTH = 0.08  # the same for `_affinity_averages`
_RIDGE, _BORDER_RIDGE = 0.1, 1.5  # the view's border may be object, so it counts less than a stroke
_FIT_RIDGE = 3.0
_STEP_COST = 0.005  # the cost of a geodesic step between equal features

_BORDER = np.pad(np.zeros((_SIDE - 2, _SIDE - 2), bool), 1, constant_values=True).ravel()


@dataclass(frozen=True, eq=False)
class PatchFeatures:
    """The DINOv2 features of a photo.

    `grid` is (rows, columns, channels): each layer's principal components within this photo, then
    the generic components, then the similarity to the class token.
    """

    grid: np.ndarray
    photo_shape: Shape
    # The last two layers, concatenated to vectors of unit length, for few-shot learning.
    tokens: np.ndarray | None = None

    @classmethod
    def of(cls, tokens: Tokens, basis: np.ndarray, photo_shape: Shape) -> "PatchFeatures":
        """Reduce the tokens to the features of a photo.

        `basis` projects them to the generic components, and its last row is a bias.
        """
        units = l2_normalise(
            tokens.patches.reshape(-1, *tokens.patches.shape[2:]).astype(np.float32)
        )
        per_photo = [_principal_components(units[:, layer]) for layer in range(len(LAYERS))]
        generic = units.reshape(len(units), -1) @ basis[:-1] + basis[-1]
        saliency = 3 * units[:, -1] @ l2_normalise(tokens.class_token.astype(np.float32))
        features = np.column_stack([*per_photo, generic, saliency])
        grid, whole = (
            part.reshape(*tokens.patches.shape[:2], -1).astype(np.float16)
            for part in (features, units[:, -2:] / np.float32(math.sqrt(2)))
        )
        return cls(grid, photo_shape, whole)

    def patches_across(self, view: View) -> float:
        """Return how many patches per side the view would hold if it were square."""
        x0, y0, x1, y1 = view.region
        share = (x1 - x0) * (y1 - y0) / math.prod(self.photo_shape)
        return math.sqrt(share * math.prod(self.grid.shape[:2]))

    @one_blas_thread()
    def cues(self, view: View, marks: PromptMaps) -> np.ndarray:
        """Return the (PATCH_CUES, SIDE / 4, SIDE / 4) float32 input."""
        features = self._sample(view)
        layers = _layers(features)
        joined = _joined(layers)
        seeds, negatives = _samples(marks.object_seeds), _samples(marks.background_seeds)
        fitted = _kernel_ridge_regression(joined, seeds, negatives)
        known = marks.estimate()
        estimate = fitted.clip(-1, 1) if known is None else _pooled(known)
        planes = [
            *(
                plane
                for layer in layers
                for plane in _similarities(layer, seeds, negatives, estimate)
            ),
            fitted,
            _linear_fit(joined, estimate),
            *_affinity_averages(joined, estimate, fitted),
            *_geodesic_cues(joined, seeds, negatives),
            _max_similarity(joined, _samples(marks.added)),
            _max_similarity(joined, _samples(marks.removed)),
            features[:, -1],
            np.full(_SIDE**2, math.log(self.patches_across(view) / 16), np.float32),
        ]
        stack = np.vstack([*planes, features[:, _PHOTO_COMPONENTS_END:-1].T], dtype=np.float32)
        return stack.reshape(PATCH_CUES, _SIDE, _SIDE)

    @one_blas_thread()
    def feature_distance(self, view: View, seeds: np.ndarray) -> np.ndarray:
        """Return the (H, W) sum of the cosine distance and the geodesic distance to the seeds."""
        joined = _joined(_layers(self._sample(view)))
        samples = np.unique(
            np.ravel_multi_index(
                tuple((np.argwhere(seeds) * _SIDE // seeds.shape).T), (_SIDE, _SIDE)
            )
        )
        starts = np.isin(np.arange(_SIDE**2), samples).reshape(_SIDE, _SIDE)
        cosine_distance = 1 - (joined @ l2_normalise(joined[samples].sum(0))).reshape(_SIDE, _SIDE)
        return resize(cosine_distance + geodesic_distance(starts, *_step_costs(joined)), view.shape)

    def unit_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each patch's features with unit length, and its similarity to the class token."""
        features = self.grid.reshape(-1, self.grid.shape[2]).astype(np.float32)
        return _joined(_layers(features)), features[:, -1]

    def _sample(self, view: View) -> np.ndarray:
        """Return the (cells, channels) features of the view, by bilinear interpolation."""
        x0, y0, x1, y1 = view.region
        rows, down = _interpolation(y0, y1, self.photo_shape[0], self.grid.shape[0])
        columns, across = _interpolation(x0, x1, self.photo_shape[1], self.grid.shape[1])
        grid = self.grid[rows, columns].astype(np.float32)
        by_row = (down @ grid.reshape(len(grid), -1)).reshape(_SIDE, *grid.shape[1:])
        return (across @ by_row).reshape(_SIDE**2, -1)


def l2_normalise(vectors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return vectors / (lengths[..., None] + np.float32(1e-6))


def _layers(features: np.ndarray) -> list[np.ndarray]:
    return [
        l2_normalise(part)
        for part in np.split(features[:, :_PHOTO_COMPONENTS_END], len(LAYERS), axis=1)
    ]


def _joined(layers: list[np.ndarray]) -> np.ndarray:
    return np.hstack(layers) / np.float32(math.sqrt(len(layers)))


def _principal_components(vectors: np.ndarray) -> np.ndarray:
    centred = vectors - vectors.mean(0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_PHOTO_COMPONENTS:]


def _interpolation(start: int, end: int, pixels: int, patches: int) -> tuple[slice, np.ndarray]:
    """Return the patches along one axis that the cells need, and (cells, patches) weights."""
    centres = start + (np.arange(_SIDE) + 0.5) * (end - start) / _SIDE
    places = np.clip(centres * patches / pixels - 0.5, 0, patches - 1)
    first, last = int(places[0]), math.ceil(places[-1])
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(first, last + 1)), 0)
    return slice(first, last + 1), weights.astype(np.float32)


def _pooled(plane: np.ndarray) -> np.ndarray:
    return resize(plane.astype(np.float32), (_SIDE, _SIDE)).ravel()


def _samples(cells: np.ndarray) -> np.ndarray:
    """Return the flat indices of an even sample of the marked cells."""
    shares = _pooled(cells)
    marked = np.flatnonzero(shares > 0.3 * shares.max())
    return marked[:: max(1, math.ceil(len(marked) / _MAX_SAMPLES))]


def _max_similarity(features: np.ndarray, samples: np.ndarray) -> np.ndarray:
    if not samples.size:
        return np.zeros(len(features), np.float32)
    return (features[samples] @ features.T).max(0)


def _similarities(
    features: np.ndarray, seeds: np.ndarray, negatives: np.ndarray, estimate: np.ndarray
) -> list[np.ndarray]:
    """Return six maps of cosine similarity.

    Three are to the mean features of the seeds and of each side of the estimate. Three are to the
    most similar object seed, background seed and border cell.
    """
    inside, outside = np.maximum(estimate, 0), np.maximum(-estimate, 0)
    means = l2_normalise(np.stack([features[seeds].sum(0), inside @ features, outside @ features]))
    nearest = (
        _max_similarity(features, cells)
        for cells in (seeds, negatives, np.flatnonzero(_BORDER)[::2])
    )
    return [*(means @ features.T), *nearest]


def _kernel_ridge_regression(
    features: np.ndarray, seeds: np.ndarray, negatives: np.ndarray
) -> np.ndarray:
    """Return a fit to 1 at the object seeds, and to -1 at the background seeds and the border."""
    samples = np.concatenate([seeds, negatives, np.flatnonzero(_BORDER)[::3]])
    order = np.arange(len(samples))
    ridge = np.where(order < len(seeds) + len(negatives), _RIDGE, _BORDER_RIDGE)
    kernel = np.exp((features[samples] @ features.T - 1) / _KERNEL_WIDTH)
    weights = np.linalg.solve(
        kernel[:, samples] + np.diag(ridge), np.where(order < len(seeds), 1, -1)
    )
    return weights.astype(np.float32) @ kernel


def _linear_fit(features: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Return a ridge regression of the estimate on the features, which removes its outliers."""
    gram = features.T @ features + _FIT_RIDGE * np.eye(features.shape[1], dtype=np.float32)
    mean = estimate.mean()
    return features @ np.linalg.solve(gram, (estimate - mean) @ features) + mean


def _affinity_averages(features: np.ndarray, *planes: np.ndarray) -> np.ndarray:
    """Return each map, averaged for each cell over the cells that have similar features."""
    anchors = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)[::2, ::2].ravel()
    affinity = np.exp((features[anchors] @ features.T - 1) / _VOTE_WIDTH)
    return np.stack(planes)[:, anchors] @ affinity / (affinity.sum(0) + np.float32(1e-9))


def _step_costs(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost of a geodesic step to the right, and of a step down."""
    grid = features.reshape(_SIDE, _SIDE, -1)
    right = np.maximum(1 - np.einsum("hwc,hwc->hw", grid[:, 1:], grid[:, :-1]), 0) + _STEP_COST
    down = np.maximum(1 - np.einsum("hwc,hwc->hw", grid[1:], grid[:-1]), 0) + _STEP_COST
    return right, down


def _geodesic_cues(
    features: np.ndarray, seeds: np.ndarray, negatives: np.ndarray
) -> list[np.ndarray]:
    """Return maps of the feature change between neighbours, and of the geodesic distances."""
    right, down = _step_costs(features)
    starts = np.zeros((3, _SIDE**2), bool)
    starts[0, seeds], starts[1, negatives], starts[2] = True, True, _BORDER
    from_object, from_background, from_border = (
        geodesic_distance(row.reshape(_SIDE, _SIDE), right, down) for row in starts
    )
    planes = [
        2 * np.sqrt(np.pad(right, ((0, 0), (0, 1)))),
        2 * np.sqrt(np.pad(down, ((0, 1), (0, 0)))),
        1 / (1 + 2 * from_object),
        1 / (1 + 2 * from_background),
        1 / (1 + 2 * from_border),
        relative_closeness(from_object, np.minimum(from_background, from_border)),
    ]
    return [plane.ravel() for plane in planes]
