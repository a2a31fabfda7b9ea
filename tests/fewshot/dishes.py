"""Synthetic photos of discs, whose masks are exact."""

import numpy as np

from tests.measures import iou

SHAPE = 120, 160
RED, BLUE, GROUND = (210, 80, 60), (60, 110, 220), (70, 90, 60)


def disc(x, y, radius=12, shape=SHAPE):
    rows, columns = np.indices(shape)
    return np.hypot(columns - x, rows - y) < radius


def dish(*layers, shape=SHAPE, seed=0):
    """Paint layers, each a colour and its masks, one over the other, and add noise."""
    photo = np.full((*shape, 3), GROUND)
    for colour, masks in layers:
        for mask in masks:
            photo[mask] = colour
    noise = np.random.default_rng(seed).integers(-8, 9, photo.shape)
    return (photo + noise).clip(0, 255).astype(np.uint8)


def dab(x, y, code=1, onto=None):
    scribbles = np.zeros(SHAPE, np.uint8) if onto is None else onto
    scribbles[y - 1 : y + 2, x - 1 : x + 2] = code
    return scribbles


def match(masks, truths, least=0.8):
    """Return whether there is one mask for each true mask, and no other."""
    return len(masks) == len(truths) and all(
        any(iou(mask, truth) > least for mask in masks) for truth in truths
    )
