"""What one photo teaches about one class: a bounded sample that needs the photo no more."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.grids import at_places
from divseg_engine.learning.marking import Marking, Truth, truth_of
from divseg_engine.learning.scene import Scene
from divseg_engine.learning.texture import PLANES, TILE, Texture, tiles
from divseg_engine.learning.traits import Traits, cells_of, deepest, traits_of, view_around
from divseg_engine.learning.unknown import unlike
from divseg_engine.masks.mask import Mask
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.tasks import CancelToken, check_cancelled

_NEAR_SAMPLES, _FAR_SAMPLES, _REJECTED_SAMPLES = 2400, 1600, 400
# Until a photo is done, a rejected draft may be a real object that was badly outlined.
_UNCONFIRMED = 0.3
_MOST_TRAITS = 40
_TRIALS, _TRIAL_SAMPLES = 4, 1400


class Samples(NamedTuple):
    places: np.ndarray  # (n, 2): y and x, as shares of the photo
    features: np.ndarray  # (n, features) float16
    targets: np.ndarray  # (n, 2): whether it is object, and its `Truth.core`


class Trial(NamedTuple):
    """An even sample around one example, with the model's logits for a click on it."""

    samples: Samples
    is_own: np.ndarray
    # Of its best reading; and of its first choice, which is slow, and so not always asked for.
    best: np.ndarray
    first: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Lesson:
    cells: float
    samples: Samples
    patches: np.ndarray | None
    # (rows, columns) each: the share of a patch that is object, and how much the patch counts.
    patch_shares: np.ndarray
    patch_weights: np.ndarray
    objects: tuple[Traits[float], ...]
    rejected: tuple[Traits[float], ...]
    trials: tuple[Trial, ...]


@one_blas_thread()
def study(scene: Scene, marking: Marking, cancel: CancelToken | None = None) -> Lesson:
    rng = np.random.default_rng(0)
    cells = marking.cells_needed(scene.shape)
    grid = scene.grid(cells)
    truth, rgb = truth_of(marking, grid), scene.pyramid.sample(grid)
    patches = scene.descriptors.patches
    known = ~truth.undecided
    if not marking.is_complete:
        known &= truth.inside | truth.rejected | unlike(truth, rgb, patches)
    say = 1 if marking.is_complete else _UNCONFIRMED
    picks = [
        _drawn(rng, truth.nearness * known, _NEAR_SAMPLES),
        _drawn(rng, _boldness(rgb) * (known & (truth.nearness == 0)), _FAR_SAMPLES),
        _drawn(rng, truth.rejected, round(say * _REJECTED_SAMPLES)),
    ]
    tried = []
    for index, mask in enumerate(examples := _spread(marking.objects, _TRIALS)):
        check_cancelled(cancel)
        # The one or two of middling size.
        with_first = abs(index + 0.5 - len(examples) / 2) < 1
        tried.append(_tried(scene, grid, mask, with_first, rng))
    groups = [np.concatenate(picks), *(one[0] for one in tried)]
    samples, *around = _sampled(scene, Texture(rgb), truth, groups, cancel)
    trials = (Trial(part, *one[1:]) for part, one in zip(around, tried, strict=True))
    return Lesson(
        cells,
        samples,
        patches,
        *_patch_planes(truth, known, say, (1, 1) if patches is None else patches.shape),
        _traits(scene, marking.objects),
        _traits(scene, marking.rejected),
        tuple(trials),
    )


def _spread(masks: tuple[Mask, ...], most: int) -> list[Mask]:
    """Some of each size."""
    by_size = sorted(masks, key=lambda mask: mask.area)
    count = min(most, len(masks))
    return [by_size[int((index + 0.5) * len(masks) / count)] for index in range(count)]


def _seen(scene: Scene, mask: Mask) -> tuple[View, np.ndarray]:
    view = view_around(mask.box, scene.shape)
    shares = cells_of(mask, view)
    return view, shares >= 0.5 * shares.max()


def _traits(scene: Scene, masks: tuple[Mask, ...]) -> tuple[Traits[float], ...]:
    return tuple(traits_of(scene, *_seen(scene, mask)) for mask in _spread(masks, _MOST_TRAITS))


def _drawn(rng: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """Flat indices of cells, each as often as its weight says."""
    sums = np.cumsum(weights, dtype=float)
    if not sums[-1]:
        return np.zeros(0, int)
    return np.searchsorted(sums, (np.arange(count) + rng.random(count)) / count * sums[-1], "right")


def _boldness(rgb: np.ndarray) -> np.ndarray:
    """Background that stands out is what could be mistaken, so it is sampled more."""
    step = cv2.cvtColor(cv2.absdiff(rgb, cv2.blur(rgb, (21, 21))), cv2.COLOR_RGB2GRAY)
    squares = cv2.blur(step.astype(np.float32) ** 2, (3, 3))
    return 1 + np.minimum(squares / (squares.mean() + 1e-3), 30)


def _tried(
    scene: Scene, grid: View, mask: Mask, with_first: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """Cells around an example, which of them it holds, and the logits of a `Trial`."""
    view, inside = _seen(scene, mask)

    def fit(mask_candidate: MaskCandidate) -> float:
        taken = mask_candidate.on(view) > 0
        shared = float(np.count_nonzero(taken & inside) * np.prod(view.cell))
        return shared / (max(mask_candidate.area, shared) + mask.area - shared)

    point = deepest(view, inside)
    best = max(scene.outlines(point), key=fit).on(view)
    first = scene.first_choice(point).on(view) if with_first else None
    either = inside | (best > 0) | (first is not None and first > 0)
    near = cv2.dilate(either.view(np.uint8), np.ones((15, 15), np.uint8))
    ys, xs = np.divmod(_drawn(rng, near, _TRIAL_SAMPLES), view.shape[1])
    rows = (view.region[1] + (ys + 0.5) * view.cell[1]) / grid.cell[1]
    columns = (view.region[0] + (xs + 0.5) * view.cell[0]) / grid.cell[0]
    cells = rows.astype(int) * grid.shape[1] + columns.astype(int)
    return cells, inside[ys, xs], best[ys, xs], None if first is None else first[ys, xs]


def _sampled(
    scene: Scene,
    texture: Texture,
    truth: Truth,
    groups: list[np.ndarray],
    cancel: CancelToken | None,
) -> list[Samples]:
    shape = truth.inside.shape
    ys, xs = np.divmod(np.concatenate(groups), shape[1])
    textures = np.zeros((len(ys), PLANES), np.float32)
    for x0, y0, x1, y1 in tiles((shape[0], shape[1])):
        check_cancelled(cancel)
        if (held := np.flatnonzero((ys // TILE == y0 // TILE) & (xs // TILE == x0 // TILE))).size:
            textures[held] = texture.planes((x0, y0, x1, y1))[:, ys[held] - y0, xs[held] - x0].T
    places = (np.column_stack([ys, xs]) + 0.5) / shape
    details = (at_places(grid, places) for grid in scene.descriptors.details)
    features = np.hstack([textures, *details]).astype(np.float16)
    targets = np.column_stack([truth.inside[ys, xs], truth.core[ys, xs]]).astype(np.float32)
    ends = np.cumsum([len(group) for group in groups])[:-1]
    parts = (np.split(array, ends) for array in (places, features, targets))
    return [Samples(*part) for part in zip(*parts, strict=True)]


def _patch_planes(
    truth: Truth, known: np.ndarray, say: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    shares, decided, near, rejected = (
        cv2.resize(plane.astype(np.float32), (shape[1], shape[0]), interpolation=cv2.INTER_AREA)
        for plane in (truth.inside, known, truth.nearness > 0, truth.rejected)
    )
    return shares, np.maximum(decided**4, shares) * (1 + near + 4 * say**2 * rejected)
