"""The planes that the deep head reads besides: what DINOv2's patches say of the prompt."""

import math
from dataclasses import dataclass

import numpy as np

from divseg_engine.images.geodesic import geodesic, nearer
from divseg_engine.images.views import View, resize
from divseg_engine.models.basic.cues import Marks
from divseg_engine.models.basic.zoom import SIDE
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.dinov2.backbone import LAYERS, Tokens
from divseg_engine.regions import Shape

GENERIC_FEATURES = 64  # directions that are the same in every photo, and so can carry meaning
MATCH_CUES = 32
PATCH_CUES = MATCH_CUES + GENERIC_FEATURES

_OWN_FEATURES = 48  # a layer: the directions in which this photo's patches differ most
_OWN_END = len(LAYERS) * _OWN_FEATURES
_POOL = 4  # cells a side of the view to one cell of these planes
_SIDE = SIDE // _POOL
_MAX_SAMPLES = 64  # cells that stand for one kind of mark
_KERNEL_WIDTH = 0.35  # of cosine distance
_VOTE_WIDTH = 0.08  # the same, when like cells share their estimate
_RIDGE, _RIM_RIDGE = 0.1, 1.5  # the rim may well be object, so it binds less than a stroke
_FIT_RIDGE = 3.0
_STEP_COST = 0.005  # of a geodesic step between like cells

_RIM = np.pad(np.zeros((_SIDE - 2, _SIDE - 2), bool), 1, constant_values=True).ravel()


@dataclass(frozen=True, eq=False)
class Patches:
    """A photo's (rows, columns, features): each layer's own, the generic ones, then saliency."""

    grid: np.ndarray
    photo_shape: Shape
    # The last two layers whole, side by side, as unit vectors. Examples are learned from these.
    tokens: np.ndarray | None = None

    @classmethod
    def of(cls, tokens: Tokens, basis: np.ndarray, photo_shape: Shape) -> "Patches":
        """`basis` maps the layers side by side to the generic features; its last row is a bias."""
        units = unit(tokens.patches.reshape(-1, *tokens.patches.shape[2:]).astype(np.float32))
        own = [_main_directions(units[:, layer]) for layer in range(len(LAYERS))]
        generic = units.reshape(len(units), -1) @ basis[:-1] + basis[-1]
        saliency = 3 * units[:, -1] @ unit(tokens.summary.astype(np.float32))
        features = np.column_stack([*own, generic, saliency])
        grid, whole = (
            part.reshape(*tokens.patches.shape[:2], -1).astype(np.float16)
            for part in (features, units[:, -2:] / np.float32(math.sqrt(2)))
        )
        return cls(grid, photo_shape, whole)

    def across(self, view: View) -> float:
        """How many patches a side the view holds."""
        x0, y0, x1, y1 = view.region
        share = (x1 - x0) * (y1 - y0) / math.prod(self.photo_shape)
        return math.sqrt(share * math.prod(self.grid.shape[:2]))

    @one_blas_thread()
    def cues(self, view: View, marks: Marks) -> np.ndarray:
        """(PATCH_CUES, SIDE / 4, SIDE / 4) float32."""
        features = self._sample(view)
        layers = _layers(features)
        joined = _joined(layers)
        seeds, against = _samples(marks.object_seeds), _samples(marks.against)
        fitted = _regression(joined, seeds, against)
        known = marks.estimate()
        estimate = fitted.clip(-1, 1) if known is None else _pooled(known)
        planes = [
            *(plane for layer in layers for plane in _likeness(layer, seeds, against, estimate)),
            fitted,
            _linear_fit(joined, estimate),
            *_votes(joined, estimate, fitted),
            *_paths(joined, seeds, against),
            _nearest(joined, _samples(marks.added)),
            _nearest(joined, _samples(marks.removed)),
            features[:, -1],
            np.full(_SIDE**2, math.log(self.across(view) / 16), np.float32),
        ]
        stack = np.vstack([*planes, features[:, _OWN_END:-1].T], dtype=np.float32)
        return stack.reshape(PATCH_CUES, _SIDE, _SIDE)

    @one_blas_thread()
    def unlikeness(self, view: View, seeds: np.ndarray) -> np.ndarray:
        """Each cell's cosine distance from the seeds, direct and by a path."""
        joined = _joined(_layers(self._sample(view)))
        samples = np.unique(
            np.ravel_multi_index(
                tuple((np.argwhere(seeds) * _SIDE // seeds.shape).T), (_SIDE, _SIDE)
            )
        )
        starts = np.isin(np.arange(_SIDE**2), samples).reshape(_SIDE, _SIDE)
        apart = 1 - (joined @ unit(joined[samples].sum(0))).reshape(_SIDE, _SIDE)
        return resize(apart + geodesic(starts, *_steps(joined)), view.shape)

    def _sample(self, view: View) -> np.ndarray:
        """(cells, features), interpolated."""
        x0, y0, x1, y1 = view.region
        rows, down = _interpolation(y0, y1, self.photo_shape[0], self.grid.shape[0])
        columns, across = _interpolation(x0, x1, self.photo_shape[1], self.grid.shape[1])
        grid = self.grid[rows, columns].astype(np.float32)
        by_row = (down @ grid.reshape(len(grid), -1)).reshape(_SIDE, *grid.shape[1:])
        return (across @ by_row).reshape(_SIDE**2, -1)


def unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return vectors / (lengths[..., None] + np.float32(1e-6))


def _layers(features: np.ndarray) -> list[np.ndarray]:
    return [unit(part) for part in np.split(features[:, :_OWN_END], len(LAYERS), axis=1)]


def _joined(layers: list[np.ndarray]) -> np.ndarray:
    return np.hstack(layers) / np.float32(math.sqrt(len(layers)))


def _main_directions(vectors: np.ndarray) -> np.ndarray:
    centred = vectors - vectors.mean(0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_OWN_FEATURES:]


def _interpolation(start: int, end: int, pixels: int, patches: int) -> tuple[slice, np.ndarray]:
    """The patches along one axis that the cells draw on, and each cell's weights for them."""
    centres = start + (np.arange(_SIDE) + 0.5) * (end - start) / _SIDE
    places = np.clip(centres * patches / pixels - 0.5, 0, patches - 1)
    first, last = int(places[0]), math.ceil(places[-1])
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(first, last + 1)), 0)
    return slice(first, last + 1), weights.astype(np.float32)


def _pooled(plane: np.ndarray) -> np.ndarray:
    return resize(plane.astype(np.float32), (_SIDE, _SIDE)).ravel()


def _samples(cells: np.ndarray) -> np.ndarray:
    """The indices of some marked cells, evenly spread."""
    shares = _pooled(cells)
    marked = np.flatnonzero(shares > 0.3 * shares.max())
    return marked[:: max(1, math.ceil(len(marked) / _MAX_SAMPLES))]


def _nearest(features: np.ndarray, samples: np.ndarray) -> np.ndarray:
    if not samples.size:
        return np.zeros(len(features), np.float32)
    return (features[samples] @ features.T).max(0)


def _likeness(
    features: np.ndarray, seeds: np.ndarray, against: np.ndarray, estimate: np.ndarray
) -> list[np.ndarray]:
    inside, outside = np.maximum(estimate, 0), np.maximum(-estimate, 0)
    means = unit(np.stack([features[seeds].sum(0), inside @ features, outside @ features]))
    nearest = (_nearest(features, cells) for cells in (seeds, against, np.flatnonzero(_RIM)[::2]))
    return [*(means @ features.T), *nearest]


def _regression(features: np.ndarray, seeds: np.ndarray, against: np.ndarray) -> np.ndarray:
    """Kernel ridge regression from the object's cells, 1, and the background's and rim's, -1."""
    samples = np.concatenate([seeds, against, np.flatnonzero(_RIM)[::3]])
    order = np.arange(len(samples))
    ridge = np.where(order < len(seeds) + len(against), _RIDGE, _RIM_RIDGE)
    kernel = np.exp((features[samples] @ features.T - 1) / _KERNEL_WIDTH)
    weights = np.linalg.solve(
        kernel[:, samples] + np.diag(ridge), np.where(order < len(seeds), 1, -1)
    )
    return weights.astype(np.float32) @ kernel


def _linear_fit(features: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The part of the estimate that the features explain, which mends its stray parts."""
    gram = features.T @ features + _FIT_RIDGE * np.eye(features.shape[1], dtype=np.float32)
    mean = estimate.mean()
    return features @ np.linalg.solve(gram, (estimate - mean) @ features) + mean


def _votes(features: np.ndarray, *planes: np.ndarray) -> np.ndarray:
    """Each plane, averaged over the cells that are like each cell."""
    voters = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)[::2, ::2].ravel()
    likeness = np.exp((features[voters] @ features.T - 1) / _VOTE_WIDTH)
    return np.stack(planes)[:, voters] @ likeness / (likeness.sum(0) + np.float32(1e-9))


def _steps(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cost of a step to the right, and of one down."""
    grid = features.reshape(_SIDE, _SIDE, -1)
    right = np.maximum(1 - np.einsum("hwc,hwc->hw", grid[:, 1:], grid[:, :-1]), 0) + _STEP_COST
    down = np.maximum(1 - np.einsum("hwc,hwc->hw", grid[1:], grid[:-1]), 0) + _STEP_COST
    return right, down


def _paths(features: np.ndarray, seeds: np.ndarray, against: np.ndarray) -> list[np.ndarray]:
    """The change between neighbours, and distances that pay for it."""
    right, down = _steps(features)
    starts = np.zeros((3, _SIDE**2), bool)
    starts[0, seeds], starts[1, against], starts[2] = True, True, _RIM
    inward, outward, from_rim = (geodesic(row.reshape(_SIDE, _SIDE), right, down) for row in starts)
    planes = [
        2 * np.sqrt(np.pad(right, ((0, 0), (0, 1)))),
        2 * np.sqrt(np.pad(down, ((0, 1), (0, 0)))),
        1 / (1 + 2 * inward),
        1 / (1 + 2 * outward),
        1 / (1 + 2 * from_rim),
        nearer(inward, np.minimum(outward, from_rim)),
    ]
    return [plane.ravel() for plane in planes]
