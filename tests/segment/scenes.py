"""Clear synthetic photos, whose right masks do not depend on fine points of the weights."""

import cv2
import numpy as np

SHAPE = (180, 240)
RED, BLUE = (205, 45, 40), (40, 90, 190)


def disc(x, y, radius, shape=SHAPE):
    ys, xs = np.ogrid[: shape[0], : shape[1]]
    return (xs - x) ** 2 + (ys - y) ** 2 <= radius**2


def photo_of(mask, seed=0):
    """A red object on blue, with some noise."""
    noise = np.random.default_rng(seed).integers(0, 9, (*mask.shape, 3), np.uint8)
    return np.array([BLUE, RED], np.uint8)[mask.view(np.uint8)] + noise


def clutter(shape, seed):
    """Coloured blobs with soft edges, in which no object is clear."""
    coarse = np.random.default_rng(seed).integers(0, 256, (7, 9, 3), np.uint8)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def stroke(start, end, code=1, onto=None, shape=SHAPE):
    scribbles = np.zeros(shape, np.uint8) if onto is None else onto.copy()
    return cv2.line(scribbles, start, end, code, 4)


def first(proposals):
    return proposals.masks[proposals.default]


def assert_nested(masks):
    for index in range(1, len(masks)):
        assert not (masks[index - 1] & ~masks[index]).any()


BALL = disc(110, 90, 48)
ACROSS_BALL = stroke((90, 85), (130, 95))
