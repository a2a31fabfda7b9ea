"""Searching a photo for a class: each warm spot that nothing explains yet is asked about."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.candidates import Candidate, judged
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.pieces import pieces_at
from divseg_engine.learning.traits import cells_of, pixel_of
from divseg_engine.learning.weighing import worth
from divseg_engine.masks.mask import Mask
from divseg_engine.models.pointing import Point
from divseg_engine.regions import bounding_box, crop, fit_shape, overlap, region_shape
from divseg_engine.tasks import CancelToken, check_cancelled

_SEED_CELLS = 512 * 512  # at most
_LEAST_SEED = 0.3  # of the smoothed chance of being the class
_SEED_BLUR = 0.08  # of the root of a small example's area
_MOST_SEEDS, _MOST_MISSES = 600, 8
_LEAST_SCORE, _MOST_COVERED = 0.45, 0.3
_PROMISING = 0.2
_SETTLED = 0.85  # overlap of the boxes of the best mask and of the heat's own


def objects_in(
    heat: Heat, taken: Mask, cancel: CancelToken | None
) -> list[tuple[Candidate, float]]:
    """The best candidates that are different objects, each with its score. Surest first."""
    return chosen(list(candidates(heat, taken, cancel)), heat, taken)


def chosen(found: list[Candidate], heat: Heat, taken: Mask) -> list[tuple[Candidate, float]]:
    covered = cells_of(taken, heat.grid) > 0.5
    objects = []
    for candidate in sorted(found, key=worth, reverse=True):
        if (score := worth(candidate)) < _LEAST_SCORE:
            break
        cells = bounding_box(heat.grid.box_mask(candidate.region))
        assert cells is not None
        (across, down), (x0, y0, x1, y1) = heat.grid.cell, cells
        inside = (
            View((x0 * across, y0 * down, x1 * across, y1 * down), region_shape(cells)).resample(
                candidate.inside.astype(np.float32), candidate.view, 0.0
            )
            > 0.5
        )
        if inside.any() and crop(covered, cells)[inside].mean() < _MOST_COVERED:
            crop(covered, cells)[inside] = True
            objects.append((candidate, min(float(score), 1.0)))
    return objects


def candidates(heat: Heat, taken: Mask, cancel: CancelToken | None) -> Iterator[Candidate]:
    planes = heat.whole(cancel)
    view = View(heat.grid.region, fit_shape(heat.grid.shape, min(_SEED_CELLS, planes[0].size)))
    chance, core = (
        cv2.resize((1 + np.tanh(p / 2)) / 2, view.shape[::-1], interpolation=cv2.INTER_AREA)
        for p in planes
    )
    side = math.sqrt(math.exp(np.quantile(heat.kind.objects.size, 0.25)) * chance.size)
    blur = max(_SEED_BLUR * side, 0.7)
    chance *= cells_of(taken, view) < 0.5
    open_, priority = chance.copy(), 0.5 + cv2.GaussianBlur(core, (0, 0), blur)
    warmth = cv2.GaussianBlur(open_, (0, 0), blur)
    misses = 0
    for _ in range(_MOST_SEEDS):
        check_cancelled(cancel)
        ranks = warmth * priority * (warmth > _LEAST_SEED) * (open_ > _LEAST_SEED)
        _, rank, _, (x, y) = cv2.minMaxLoc(ranks)
        if not rank or misses >= _MOST_MISSES:
            return
        found = around(heat, pixel_of(view, x, y))
        yield from found
        best = max(found, key=worth, default=None)
        is_miss = best is None or worth(best) < _PROMISING
        misses = misses + 1 if is_miss else 0
        cv2.circle(open_, (x, y), math.ceil(3 * blur), 0, cv2.FILLED)
        if best is not None:
            covered = view.resample(best.inside.astype(np.float32), best.view, 0.0) > 0.1
            open_[covered] = 0
        warmth = cv2.GaussianBlur(open_, (0, 0), blur)


def around(heat: Heat, point: Point) -> list[Candidate]:
    """The model's and the heat's readings of a point; and the model's again, in the heat's box."""
    pieces = [c for reading in pieces_at(heat, point) if (c := judged(heat, reading, True))]
    found = [c for reading in heat.scene.outlines(point) if (c := judged(heat, reading))]
    best = max(found, key=worth, default=None)
    piece = max(pieces, key=worth, default=None)
    if piece and (best is None or overlap(best.region, piece.region) < _SETTLED):
        boxed = heat.scene.outlines(point, piece.region)[:2]
        found += [c for reading in boxed if (c := judged(heat, reading))]
    return found + pieces
