"""Searching a photo for a class: each warm spot that nothing explains yet is asked about."""

import math
from collections.abc import Collection, Iterator
from functools import partial

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.candidates import Candidate, Source, compare, judged
from divseg_engine.learning.facts import sigmoid
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.pieces import pieces_at
from divseg_engine.learning.traits import cells_of, pixel_of
from divseg_engine.learning.weighing import worth
from divseg_engine.masks.mask import Mask
from divseg_engine.models.prompt import Point
from divseg_engine.regions import fit_shape, overlap
from divseg_engine.tasks import CancelToken, check_cancelled, core_count, run_all

_SEED_CELLS = 512 * 512  # at most
_LEAST_SEED = 0.3  # of the smoothed chance of being the class
_SEED_BLUR = 0.08  # of the root of a small example's area
_MOST_SEEDS, _MOST_MISSES = 600, 8
_PROMISING = 0.08
_RIVAL = 0.3  # of the best candidate's worth
_SETTLED = 0.85  # overlap of the boxes of the best mask and of the heat's own


def candidates(heat: Heat, taken: Mask, cancel: CancelToken | None) -> Iterator[Candidate]:
    planes = heat.whole(cancel)
    view = View(heat.grid.region, fit_shape(heat.grid.shape, min(_SEED_CELLS, planes[0].size)))
    chance, core = (
        cv2.resize(sigmoid(p), view.shape[::-1], interpolation=cv2.INTER_AREA) for p in planes
    )
    side = math.sqrt(math.exp(np.quantile(heat.kind.objects.size, 0.25)) * chance.size)
    blur = max(_SEED_BLUR * side, 0.7)
    unexplained = chance * (cells_of(taken, view) < 0.5)
    priority = 0.5 + cv2.GaussianBlur(core, (0, 0), blur)
    misses, ahead = 0, dict[Point, list[Candidate]]()
    for _ in range(_MOST_SEEDS):
        check_cancelled(cancel)
        warmth = cv2.GaussianBlur(unexplained, (0, 0), blur)
        ranks = warmth * priority * (np.minimum(warmth, unexplained) > _LEAST_SEED)
        _, rank, _, (x, y) = cv2.minMaxLoc(ranks)
        if not rank or misses >= _MOST_MISSES:
            return
        if (x, y) not in ahead:
            # Spare cores ask about spots whose turn may come. That changes no result.
            seeds = [(x, y), *_other_seeds(ranks, [(x, y), *ahead], core_count() - 1)]
            answers = run_all([partial(around, heat, pixel_of(view, *seed)) for seed in seeds])
            ahead |= zip(seeds, answers, strict=True)
        found = ahead.pop((x, y))
        yield from found
        best = max(map(worth, found), default=0)
        misses = misses + 1 if best < _PROMISING else 0
        cv2.circle(unexplained, (x, y), math.ceil(3 * blur), 0, cv2.FILLED)
        if found:
            # The best may be two objects, so what a smaller rival leaves is asked about too.
            least = min(best, max(_RIVAL * best, _PROMISING))
            one = min((x for x in found if worth(x) >= least), key=lambda x: x.cells.area)
            unexplained[view.resample(one.inside.astype(np.float32), one.view, 0.0) > 0.1] = 0


def _other_seeds(ranks: np.ndarray, asked: Collection[Point], count: int) -> Iterator[Point]:
    """The best of each warm area that holds no seed which has been asked about."""
    if not count:
        return
    areas, ranks = cv2.connectedComponents((ranks > 0).view(np.uint8))[1], ranks.copy()
    ranks[np.isin(areas, [areas[y, x] for x, y in asked])] = 0
    for _ in range(count):
        _, rank, _, (x, y) = cv2.minMaxLoc(ranks)
        if not rank:
            return
        yield x, y
        ranks[areas == areas[y, x]] = 0


def around(heat: Heat, point: Point) -> list[Candidate]:
    """The model's and the heat's readings of a point; and the model's again, in the heat's box."""
    pieces = judged(heat, pieces_at(heat, point), Source.PIECE)
    own = judged(heat, heat.scene.outlines(point), Source.MODEL)
    compare(found := own + pieces)
    best, piece = (max(some, key=worth, default=None) for some in (own, pieces))
    if piece and (best is None or overlap(best.region, piece.region) < _SETTLED):
        found += judged(heat, heat.scene.outlines(point, piece.region)[:2], Source.BOXED)
        compare(found)
    return found
